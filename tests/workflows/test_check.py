"""`check`, against closed forms and a plain NumPy run."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import acc_jax as acc
from tests.cli.test_pinned_json import write_drive
from tests.linear_car import linear_follower

TIMES = np.linspace(0, 100, 10_001)
WAVE = {"mean": 20, "amplitude": 1, "omega": 0.5}


def rows_of(law, scenario, car=None, vehicles=2, **options):
    content = {"vehicles": vehicles, "scenario": [scenario], "car": car or {}}
    found = acc.check(law, acc.load_requirements(content, options.pop("measures", ())), **options)
    return found, {row.requirement: row for row in found.rows}


def plain_gamma(lag):
    return np.abs(linear_follower(TIMES, 20 + np.sin(0.5 * TIMES), 2.5, lag=lag)[1] - 20).max()


@pytest.mark.parametrize("slack", [1e-3, -1e-3])
def test_a_law_that_only_just_passes_and_one_that_only_just_fails(slack):
    text = f"gamma <= {(limit := round(plain_gamma(0.4) + slack, 5))}"
    scenario = {"sinusoid": WAVE, "require": [text]}
    found, rows = rows_of(acc.LinearACC(time_gap=2.5), scenario, {"lag": [0.1, 0.4]})
    assert found.passes == (slack > 0) and (found.cars, found.cases) == (10, 10)
    assert rows[text].car == {"lag": 0.4} and rows[text].limit == limit
    assert rows[text].margin == pytest.approx(slack, abs=2e-5)


def test_the_worst_car_is_found_inside_the_range():
    """The gain at this frequency peaks at a lag of 1.37 s."""
    law, omega = acc.LinearACC(0.2, 0.6, 1.0), 0.9

    def gain(lag):
        z = 1j * omega
        return abs((0.2 + 0.6 * z) / (z * z * (1 + lag * z) + 0.2 + 0.8 * z))

    scenario = {"sinusoid": WAVE | {"omega": omega}, "require": ["gamma <= 0.9"]}
    row = rows_of(law, scenario, {"lag": [0.2, 2.2], "inside": 16})[1]["gamma <= 0.9"]
    assert 0.5 < row.car["lag"] < 2 and row.value >= gain(row.car["lag"]) > max(
        gain(0.2), gain(2.2)
    )


def test_the_windowed_measures_are_those_of_compare_and_a_measure_of_ones_own_counts():
    law, close = acc.LinearACC(0.2, 0.6, 1.2), acc.Measure("close", lambda m: m.gap < 20, unit="s")
    points = {"time": [0, 2, 6, 12], "speed": [20, 20, 12, 20]}
    names = "jerk", "acceleration", "distance_lost"
    require = [*(f"{name} <= 9" for name in names), "close < 1 s"]
    scenario = {"manoeuvre": points, "horizon": 40, "require": require}
    rows = rows_of(law, scenario, vehicles=3, measures=[close])[1]
    summary = acc.compare({"x": law}, acc.SpeedProfile(**points), 3, horizon=40, measures=[close])
    for name, row in zip((*names, "close"), rows.values(), strict=False):
        assert row.value == pytest.approx(summary.summary()[name]["x"], rel=2e-3, abs=1e-3)
    assert rows["close < 1"].passed is False


def test_the_string_gain_turns_at_the_closed_forms_time_gap():
    k, c = 0.23, 0.5
    edge = brentq(lambda h: k * h * h + 2 * c * h - 2, 0.1, 5)
    verdicts = [
        rows_of(acc.LinearACC(k, c, edge + x), {"speeds": [10, 20]})[0].passes
        for x in (-1e-3, 1e-3)
    ]
    assert verdicts == [False, True]


def test_a_collision_fails_and_its_script_runs_it_again(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    stop = {"stop": {"speed": [5, 25], "braking": 8}, "require": ["peak_acceleration <= 9"]}
    found, rows = rows_of(acc.LinearACC(0.2, 0.4, 1.0, 6.0), stop, {"lag": [0.1, 0.4], "inside": 0})
    assert not found.passes and rows["no collision"].where == "from 25 m/s"
    assert rows["peak_acceleration <= 9"].passed is None  # The runs that collided have no value.
    with pytest.warns(UserWarning, match="ran into"):
        runpy.run_path(str(acc.report(found).save("out") / "replay_2.py"))
    assert "COLLISION" in capsys.readouterr().out


@pytest.mark.slow
def test_a_noisy_case_among_other_drivers_replays_to_its_value():
    car = {"period": 0.1, "lag": [0.1, 0.3], "spacing_noise": 0.3, "inside": 1, "seeds": 2}
    others = {"others": {"law": "idm", "period": 0.1, "time_gap": 1.0}, "automated": [3]}
    scenario = {"sinusoid": WAVE, "horizon": 40, "require": ["min_gap >= 1"]} | others
    found, rows = rows_of(acc.LinearACC(0.2, 0.6, 0.8), scenario, car, 4, seed=3)
    fleet, case = (row := rows["min_gap >= 1"]).case()
    assert (
        found.cases == 6 and row.seed >= 30_000 and fleet.lag.tolist() == [0, 0, row.car["lag"], 0]
    )
    assert fleet[1].law.time_gap == 1.0 and fleet[2].law.time_gap == 0.8
    again = acc.simulate(fleet, case, time_step=0.01)
    assert again.gap.min() == pytest.approx(row.value, abs=1e-5)


@pytest.mark.slow
def test_a_law_with_a_set_speed_starts_with_its_leader_and_each_recording_sets_its_own(tmp_path):
    law = acc.Bidirectional(2, 2, 30, 35, acc.CubicPotential(5.1, 61))
    row = rows_of(law, {"sinusoid": WAVE, "horizon": 30, "require": "gamma < 1"})[1]["gamma < 1"]
    start = acc.equilibrium(law, 2, 20.0)
    run = acc.simulate(law, start, np.linspace(0, 30, 3001), leader=acc.Sinusoid(**WAVE))
    assert row.value == pytest.approx(float(abs(run.speed[:, 1] - 20).max()), rel=1e-4)

    write_drive(path := tmp_path / "drive.csv")
    drive = acc.read_recording(path)
    row = rows_of(law, {"held_out": str(path), "require": "gamma < 1"})[1]["gamma < 1"]
    own = acc.with_parameters(law, **{x: drive.settings()[x].value for x in ("v_star", "v_max")})
    expected = acc.amplification(own, acc.Scenario.from_recording(drive, 2)).gamma[0]
    assert row.held_out and row.value == pytest.approx(float(expected), rel=1e-6)


@pytest.mark.slow
def test_a_ring_random_starts_and_a_risk_that_is_known():
    class Coasting(acc.AbstractController):
        L: float = 5.0

        def acceleration(self, view):
            return 0 * view.speed

    starts = {"starts": {"spacing": [6, 106], "speed": [20, 21]}, "horizon": 2}
    row = rows_of(Coasting(), starts | {"require": "risk <= 1e-4"})[1][
        "collision_probability <= 0.0001"
    ]
    # The closing speed is triangular on ±1, so the chance is the mean of (2·Δv − 1)⁺ over 100 m.
    assert row.passed is False and 1 <= row.value / (1 / 24 / 100) < 1.6
    ring = {"ring": {"length": 90}, "horizon": 20, "require": "mean_speed >= 1"}
    row = rows_of(acc.LinearACC(k_speed=0.8), ring, vehicles=3)[1]["mean_speed >= 1"]
    assert row.value == pytest.approx((30 - 7) / 1.1, rel=1e-6)


@pytest.mark.slow
def test_a_standard_test_has_the_margin_of_assess():
    name, law = "Standing car, from 10–50 km/h", acc.IDM()
    row = rows_of(law, {"tests": [name]}, {"lag": [0.1, 0.5], "inside": 0})[1][name]
    card = {x.test: x for x in acc.assess(acc.Vehicle(law, lag=row.car["lag"])).checks}
    assert row.passed and row.margin == card[name].margin


def test_the_command_has_a_column_for_each_law_and_a_strict_no_is_code_3(cli):
    Path("mine.py").write_text(
        "import acc_jax as acc\nfast = acc.Measure('fast', lambda m: m.speed, 'max', 'm/s')\n"
    )
    Path("r.toml").write_text(
        "vehicles = 2\n[[scenario]]\nsinusoid = { mean = 20, amplitude = 1, omega = 0.5 }\n"
        'require = ["fast <= 21"]'
    )
    laws = "--controller", "idm", "--controller", "linear", "--measure", "mine.py:fast"
    done = cli("check", "r.toml", *laws, "--strict", "--json")
    assert done.exit_code == 3 and [x["passes"] for x in done.json["controllers"].values()] == [
        True,
        False,
    ]
    assert cli("check", "r.toml", *laws, "--set", "k_speed=1", "--strict", "--json").json["passes"]
    assert cli("check", "r.toml", *laws, "--out", "out").exit_code == 0
    assert (
        json.loads(Path("out/record.json").read_text("utf-8"))["inputs"]["files"][0]["path"]
        == "r.toml"
    )
