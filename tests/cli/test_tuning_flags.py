"""The flags of `tune` and `tradeoff`, on one linear ACC, against SciPy's solution for that car."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.optimize import brentq

import acc_jax as acc
from tests.linear_car import linear_follower

pytestmark = pytest.mark.slow

PROBLEM = (
    "--controller linear --vehicles 2 --mean-speed 20 --amplitude 1 --omega 0.5 "
    "--bound time_gap=1,3 --min-spacing 10"
)
TUNE = f"tune {PROBLEM} --starts 2 --samples 2 --horizon 5 --no-compensate"
TIMES = np.linspace(0, 100, 5001)
LENGTH = 5.1


def run(cli, command):
    done = cli(*command.split(), "--json")
    assert done.exit_code == 0, done.stderr
    return done.json


def peaks(time_gap, **car):
    gap, speed, acceleration = linear_follower(TIMES, 20 + np.sin(0.5 * TIMES), time_gap, **car)
    return {
        "gamma": np.abs(speed - 20).max(),
        "max_spacing": LENGTH + gap.max(),
        "peak_acceleration": np.abs(acceleration).max(),
    }


@pytest.mark.parametrize(
    ("flags", "measure", "limit"),
    [
        ("--max-spacing 50", "max_spacing", 50.0),
        ("--objective max-spacing --max-acceleration 0.4", "peak_acceleration", 0.4),
    ],
)
def test_the_tuned_time_gap_is_where_the_limit_binds(cli, flags, measure, limit):
    """A longer time gap lowers γ and the acceleration, and raises the spacing."""
    found = run(cli, f"{TUNE} --no-real-car {flags}")
    binding = brentq(lambda time_gap: peaks(time_gap)[measure] - limit, 1, 3, xtol=1e-6)
    assert found["feasible"] and found["real_car"] is None
    assert found["parameters"]["time_gap"] == pytest.approx(binding, rel=1e-3)


def test_the_real_car_has_the_given_lags_and_delay(cli):
    flags = "--real-car --real-lag 0.15,0.4 --real-delay 0.1 --real-limits inf,inf,inf"
    real = run(cli, f"{TUNE} {flags}")["real_car"]
    assert real["cases"] == [{"lag": 0.15, "delay": 0.1}, {"lag": 0.4, "delay": 0.1}]
    time_gap = real["parameters"]["time_gap"]
    worst = max(peaks(time_gap, lag=lag, delay=0.1)["gamma"] for lag in (0.15, 0.4))
    assert real["objective"] == pytest.approx(worst, rel=1e-3)


def test_the_real_car_has_the_given_limits(cli):
    """With no limits the car would reach 0.3 m/s² and 0.15 m/s³, so all three limits bind."""
    flags = "--real-lag 0.15,0.4 --real-delay 0.1 --real-limits 0.2,0.25,0.1"
    real = run(cli, f"{TUNE} {flags}")["real_car"]
    expected = acc.real_car(
        acc.LinearACC(**real["parameters"], L=LENGTH),
        acc.Sinusoid(20.0, 1.0, 0.5),
        2,
        lags=[0.15, 0.4],
        delay=0.1,
        limits=acc.Limits(acceleration=0.2, braking=0.25, jerk=0.1),
        bounds={"time_gap": (1, 3)},
        min_spacing=10,
    )
    assert real["objective"] == pytest.approx(expected.objective, rel=1e-6)
    assert real["margins"]["lag"]["peak_acceleration"] <= 0.25


def test_measures_are_the_two_sides_of_the_front(cli):
    flags = "--bound k_speed=0.05,0.1 --points 3 --map-size 3 --max-spacing 50"
    front = run(cli, f"tradeoff {PROBLEM} {flags} --measures max-spacing,peak-acceleration")[
        "front"
    ]
    gains = zip(front["time_gap"], front["k_speed"], strict=True)
    points = [peaks(time_gap, k_speed=k_speed) for time_gap, k_speed in gains]
    for name in ("max_spacing", "peak_acceleration"):
        assert_allclose(front[name], [point[name] for point in points], rtol=1e-3)
    assert front["feasible"] == [point["max_spacing"] <= 50 for point in points]
    assert set(front["feasible"]) == {True, False}


def test_ring_tunes_on_a_ring_of_that_length(cli):
    """Three cars share 90 m, and the first starts 1 m ahead of its place."""
    ring = "--controller linear --vehicles 3 --ring 90 --horizon 10"
    found = run(cli, f"tune {ring} --bound k_speed=0.05,1 --starts 2 --no-real-car")
    assert_allclose(found["after"]["mean_speed"], (30 - 5 - 2) / 1.1)

    def deviation(k_speed):
        """The root mean square of the speeds about their mean, over the second half."""
        same = np.eye(3)
        ahead = np.roll(same, 1, axis=0) - same
        rates = np.block([[0 * same, same], [0.23 * ahead, k_speed * ahead - 0.23 * 1.1 * same]])
        speeds = [expm(rates * t)[3:, 0] for t in 5 + (np.arange(500) + 0.5) / 100]
        return np.std(speeds)

    assert found["start_objective"] == pytest.approx(deviation(0.07), rel=1e-3)
    assert found["objective"] == pytest.approx(deviation(found["parameters"]["k_speed"]), rel=1e-3)
    assert found["objective"] < 0.2 * found["start_objective"]
