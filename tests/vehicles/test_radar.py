"""A radar's noise, steps and range, a bias in the acceleration, and whole production cars."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import acc_jax as acc


class Reporter(acc.AbstractController):
    """Its command is a small multiple of one reading, which the acceleration then shows."""

    weights: jax.Array
    L: float = 5.0

    def acceleration(self, view):
        rate, gap = view.speed_ahead - view.speed, view.spacing_ahead - self.L
        seen = [view.speed, gap, rate, 1.0 * view.has_ahead, 1.0 * view.has_behind]
        return 1e-9 * (self.weights @ jnp.stack(seen))


def readings(which, gaps=(30.04, 50.0), seconds=100.0, **sensors):
    """What the middle car reads at each tick, while the leader is 0.33 m/s faster."""
    law = Reporter(jnp.eye(5)[["speed", "gap", "rate", "ahead", "behind"].index(which)])
    usual = dict(
        range_rate_noise=0, spacing_step=0, speed_step=0, range_ahead=1e3, range_behind=1e3
    )
    car = acc.Vehicle(law, period=0.1, **usual | sensors)
    start = acc.Platoon(5 + np.array(gaps), [20.37, 20.04, 20.04])
    times = np.arange(0.05, seconds, 0.1)
    run = acc.simulate(car, start, times, leader=acc.SpeedProfile([0, 1], [20.37, 20.37]))
    return 1e9 * np.asarray(run.acceleration[:, 1]), times - 0.05


def test_a_radar_has_its_own_noise_on_the_range_rate_whatever_the_speedometer_has():
    noisy = {"speed_noise": 0.5, "range_rate_noise": 0.05}
    assert readings("rate", **noisy)[0].std() == pytest.approx(0.05, rel=0.1)
    assert readings("speed", **noisy)[0].std() == pytest.approx(0.5, rel=0.1)
    assert readings("rate", speed_noise=0.5)[0].std() == pytest.approx(0.5 * 2**0.5, rel=0.1)


def test_a_radar_leaves_the_noise_of_the_other_readings_as_it_was():
    plain = readings("gap", spacing_noise=0.2)[0]
    assert_allclose(readings("gap", spacing_noise=0.2, range_rate_noise=0.1)[0], plain, atol=1e-4)


def test_readings_come_in_steps():
    seen, ticks = readings("gap", spacing_step=0.125, seconds=5.0)
    assert_allclose(seen, np.round((30.04 + 0.33 * ticks) / 0.125) * 0.125, atol=1e-6)
    assert_allclose(readings("speed", speed_step=0.1)[0], 20.0, atol=1e-6)
    assert_allclose(readings("rate", speed_step=0.1)[0], 0.4, atol=1e-6)
    assert_allclose(readings("rate", speed_step=0.1, range_rate_noise=1e-4)[0], 0.3, atol=1e-6)


def test_nothing_is_seen_beyond_the_range():
    seen, ticks = readings("ahead", range_ahead=40.0)
    assert_allclose(seen, 30.04 + 0.33 * ticks <= 40, atol=1e-6)
    assert_allclose(readings("behind", range_behind=49.0)[0], 0, atol=1e-6)
    assert_allclose(readings("behind", range_behind=51.0)[0], 1, atol=1e-6)


def test_linear_theory_knows_that_a_car_cannot_see_the_one_ahead():
    law = acc.Bidirectional(2.0, 2.0, 30.0, 35.0, acc.CubicPotential(5.1, 61.0))
    with pytest.raises(ValueError, match="is not steady"):
        acc.string_stability(acc.Vehicle(law, period=0.01, range_ahead=20.0), 25.0, vehicles=3)


@pytest.mark.parametrize("period", [0.1, pytest.param(0.0, marks=pytest.mark.slow)])
def test_a_bias_is_added_after_the_limits(period):
    law, limits = acc.LinearACC(0.3, 0.8, 1.4), acc.Limits(0.5, 3.0)
    bias = {"acceleration_bias": -0.2, "bias_swing": 0.3, "bias_cycle": 8.0}
    car = acc.Vehicle(law, lag=0.3, period=period, limits=limits, **bias)
    steady = acc.SpeedProfile([0, 1], [20, 20])
    run = acc.simulate(car, acc.Platoon([45.0], [20.0, 20.0]), [0, 12], leader=steady)

    def demand(t, y):
        command = 0.3 * (y[0] - 7 - 1.4 * y[1]) + 0.8 * (20 - y[1])
        return np.clip(command, -3, 0.5) - 0.2 + 0.3 * np.sin(2 * np.pi * t / 8)

    y, step = [45.0, 20.0, 0.0], period or 12.0
    for start in np.arange(0, 11.99, step):

        def rates(t, y, held=demand(start, y)):  # noqa: B008
            return [20 - y[1], y[2], ((held if period else demand(t, y)) - y[2]) / 0.3]

        y = solve_ivp(rates, (start, start + step), y, rtol=1e-10, atol=1e-10).y[:, -1]
    assert_allclose([run.spacing[-1, 0], run.speed[-1, 1]], y[:2], atol=2e-6)


@pytest.mark.slow
def test_both_steppers_agree_on_a_radar_and_a_bias_under_limits_that_follow_the_speed():
    settings = {"acceleration_bias": 0.3, "bias_swing": 0.2, "limits": acc.Limits.iso_15622()}
    car = acc.Vehicle(acc.IDM(), preset="typical", spacing_step=0, speed_step=0, **settings)
    start, stop = acc.Platoon([35.0] * 2, [18.0] * 3), acc.SpeedProfile([0, 5], [18, 3])
    cut_in = [acc.CutIn(1.0, 3, None, 18.0, 14.0)]

    def final(period):
        sampled = acc.with_parameters(car, period=period)
        return acc.simulate(sampled, start, [0, 15], leader=stop, events=cut_in).position[-1]

    # A traced period takes the collocation stepper.
    assert_allclose(final(0.05), jax.jit(final)(0.05), atol=1e-5)


def test_the_new_settings_are_parameters_of_any_vehicle_and_of_some_in_a_fleet(tmp_path):
    fleet = acc.Fleet([acc.IDM(), acc.Vehicle(acc.IDM(), preset="slow"), acc.LinearACC()])
    assert fleet.range_behind.tolist() == [np.inf, 30, np.inf]
    fleet = acc.with_parameters(fleet, **{"3.acceleration_bias": -0.2})
    assert fleet.acceleration_bias.tolist() == [0, 0, -0.2]
    old = acc.with_parameters(acc.Imperfect(acc.IDM(), period=0.1), range_ahead=90)
    for car, name in ((fleet, "acceleration_bias"), (old, "range_ahead")):
        acc.save_controller(car, path := tmp_path / f"{name}.json")
        assert json.loads(path.read_text())["version"] == 3
        assert np.all(getattr(acc.load_controller(path), name) == getattr(car, name))


def test_a_typed_fleet_takes_a_preset(tmp_path):
    (path := tmp_path / "fleet.toml").write_text(
        '[[vehicle]]\nlaw = "idm"\ncount = 2\npreset = "quick"\nlag = 0.2\nrange_behind = 20'
    )
    fleet = acc.load_controller(path)
    assert (fleet.lag[0], fleet.period[1], fleet.range_behind[0]) == (0.2, 0.02, 20)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"preset": "fast"}, "one of quick, typical, slow"),
        ({"range_ahead": -1}, "range_ahead must be zero or more"),
        ({"acceleration_bias": 9}, "within ±5"),
        ({"spacing_step": 0.1}, "needs a sampled car"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        acc.amplification(acc.Vehicle(acc.IDM(), **settings), acc.Sinusoid(20, -1, 0.5))


def test_a_car_that_samples_faster_than_its_noise_is_drawn_says_so(cli):
    flags = "simulate --controller idm --vehicles 2 --horizon 1 --period 0.05 --spacing-noise 0.1"
    found = cli(*flags.split(), "--json").json["findings"]
    assert "drawn every 0.1 s" in next(x["sentence"] for x in found if x["code"] == "slow_noise")
    found = cli(*flags.split(), "--refresh", 0.05, "--json").json["findings"]
    assert "slow_noise" not in [x["code"] for x in found]


def test_each_flag_of_the_radar_and_the_road_reaches_the_car(cli):
    given = {
        "--range-rate-noise": 0.11,
        "--spacing-step": 0.12,
        "--speed-step": 0.13,
        "--range-ahead": 140,
        "--range-behind": 15,
        "--acceleration-bias": -0.16,
        "--bias-swing": 0.17,
    }
    flags = [x for pair in given.items() for x in pair]
    cli("export", "idm", "--car", "slow", *flags, "--out", "out")
    with open("out/record.json", encoding="utf-8") as file:
        car = json.load(file)["inputs"]["controller"]
    assert {flag: car[flag[2:].replace("-", "_")] for flag in given} == given and car["lag"] == 0.5


def test_cacc_falls_back_to_a_longer_gap_without_messages():
    law = acc.with_parameters(acc.CACC(), fallback_time_gap=1.5)
    fleet = acc.Fleet([acc.IDM(), acc.IDM(), law, law])
    assert_allclose(acc.equilibrium(fleet, 4, 20.0).spacing[1:], [7 + 30, 7 + 10], atol=1e-6)


@pytest.mark.slow
def test_cacc_that_falls_back_damps_a_wave_in_which_it_would_collide_without_its_packets():
    def behind_a_wave(**more):
        car = acc.Vehicle(acc.CACC(packet_loss=0.99, **more), lag=0.2)
        return acc.amplification(car, acc.Sinusoid(20, -5, 0.4), 6, horizon=100)

    with pytest.warns(UserWarning, match="collided"):
        behind_a_wave()
    with pytest.warns(UserWarning, match="had not settled"):
        assert behind_a_wave(fallback_time_gap=3.5).last_gamma < 1
