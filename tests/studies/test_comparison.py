import numpy as np
import pytest

import acc_jax as acc
from acc_jax.monitors._series import measure
from tests.car_following import recording_of, write_csv

CALM = acc.LinearACC(0.25, 0.7, 1.6, 3.0)
LAZY = acc.LinearACC(0.01, 0.02, 0.5, 2.0)
DIP = [0, 5, 10, 15, 20], [15, 15, 9, 9, 15]


@pytest.fixture(scope="module")
def cars():
    return recording_of([CALM] * 2, [27.0] * 2, DIP, np.linspace(0, 60, 601))


def test_measures_of_a_sine_wave_with_blanks():
    time, omega = np.linspace(0, 8 * np.pi, 4001), 0.5
    wave = np.sin(omega * time)
    speed = np.column_stack([10 + wave, 10 + 3 * wave, np.full_like(time, np.nan)])
    gap = np.column_stack([12 + 4 * np.cos(omega * time), np.full_like(time, np.nan)])
    speed[1000, 1] = np.nan
    named = measure(time, speed, gap, None, 10.0, 5.0)
    first = "amplification", "speed_std", "min_gap", "max_gap", "time_to_collision"
    first += "peak_acceleration", "acceleration", "jerk", "mean_speed", "mean_spacing"
    found = [*map(named.pop, first), *named.values()]
    window = 2 * np.sin(omega / 2)
    expected = 3, 3 / 2**0.5, 8, 16, 128**0.5 / 2, np.nan, 3 * window, 3 * window**2, 10, 17
    np.testing.assert_allclose(np.array(found)[:10, 0], expected, rtol=2e-4)
    assert np.isnan(np.array(found)[:, 1]).all()


def test_the_law_that_drove_the_cars_scores_as_they_do_and_a_crash_scores_nothing(cars):
    with pytest.warns(UserWarning, match="With lazy, vehicle 2 ran into"):
        found = acc.compare({"calm": CALM, "lazy": LAZY}, cars)
    table = found.summary()
    shared = table.drop(columns="peak_acceleration")
    np.testing.assert_allclose(shared.loc["calm"], shared.loc["measured"], rtol=3e-3)
    assert table.loc["calm", "amplification"] == pytest.approx(cars.amplification(15)[-1], rel=1e-4)
    assert table.loc["calm", "flow"] == pytest.approx(
        3600 * cars.speed[:, 1:].mean() / (cars.gap.mean() + 5), rel=1e-3
    )
    crash = table.loc["lazy"]
    assert (crash["min_gap"], crash["time_to_collision"], crash["collision_vehicle"]) == (0, 0, 2)
    assert np.isnan(crash[["amplification", "flow"]]).all()
    assert len(found.to_frame()) == 3 * 2


def test_the_command_names_costs_as_well_as_gains(cli, cars, tmp_path):
    acc.save_controller(acc.LinearACC(1.0, 0.3, 0.9, 3.0), tmp_path / "close.json")
    file = write_csv(cars, tmp_path / "cars.csv")
    result = cli("compare", file, "--controller", "close.json", "--out", "out")
    verdict = next(line for line in result.stdout.splitlines() if "close against measured" in line)
    better, worse = verdict.split("; ")
    assert "flow" in better
    assert "least gap" in worse
    assert {"summary.csv", "comparison.png"} <= {path.name for path in (tmp_path / "out").iterdir()}
    mistake = cli("compare", file, "--controller", "linear", "--set", "k_d=1")
    assert mistake.exit_code == 2
    assert "None of the controllers has a parameter 'k_d'" in mistake.stderr


@pytest.mark.parametrize(
    ("laws", "leader", "message"),
    [
        ([CALM], acc.Sinusoid(15, 1, 1), "must map names"),
        ({"a": CALM}, acc.Sinusoid(15, 0, 1), "nothing to compare on"),
        ({"a": CALM}, acc.Sinusoid(15, 1, [1, 2]), "one leader"),
        ({"slow": acc.IDM(v0=10)}, acc.Sinusoid(15, 1, 1), "slow: IDM has no steady state"),
    ],
)
def test_bad_input_is_named(laws, leader, message):
    with pytest.raises(ValueError, match=message):
        acc.compare(laws, leader, 4, horizon=10)


@pytest.mark.slow
def test_a_speed_profile_needs_no_count_of_vehicles_and_any_name_is_in_the_legend():
    found = acc.compare({"_calm": CALM}, acc.SpeedProfile(*DIP))
    alone = acc.amplification(CALM, acc.SpeedProfile(*DIP), 5)
    np.testing.assert_allclose(found.amplification[0], alone.speed, rtol=1e-3)
    legend = acc.plot.comparison(found, acc.plot.figure()[1]).get_legend()
    assert [text.get_text().strip() for text in legend.texts] == ["_calm"]
