"""Fuel, comfort and harshness, against closed forms and plain sums."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from acc_jax import fuel_rate
from acc_jax.monitors._series import measure

CALM = acc.LinearACC(0.25, 0.7, 1.6, 3.0)


def unblended(v, a):
    """The published model, with its jumps."""
    P, Q = 0.23956 + 0.0080592 * v + 0.0027737 * v**2, 0.050556 * v
    f = 0.19829 + 0.021122 * v + 2.7801e-5 * v**3 + P * a + Q * np.maximum(a, -P / (2 * Q)) ** 2
    cut = a <= -0.15742 - 3.7876e-4 * v - 2.2957e-4 * v**2
    return np.where(v <= 5.07, np.maximum(f, 0.1271), np.where(cut, 0, np.maximum(f, 0)))


def test_fuel_at_steady_speeds_at_rest_and_in_a_wave():
    steady = fuel_rate(np.array([10.0, 20, 30, 0]), 0.0)
    assert_allclose(steady, [0.437311, 0.843138, 1.582577, 0.1271], atol=1e-6)
    phase = np.linspace(0, 2 * np.pi, 100_000, endpoint=False)
    wave = 20 + 3 * np.sin(phase), 3 * 2 * np.pi / 30 * np.cos(phase)
    assert fuel_rate(*wave).mean() / steady[1] == pytest.approx(1.09, abs=0.005)
    assert_allclose(fuel_rate(*wave).mean(), unblended(*wave).mean(), rtol=1e-3)


def test_only_the_switches_are_blended_and_no_acceleration_is_clipped():
    v, a = np.random.default_rng(0).uniform((0.2, -6), (40, 12), (10_000, 2)).T
    clear = (abs(v - 5.07) > 0.25) & (abs(a + 0.15742 + 3.7876e-4 * v + 2.2957e-4 * v**2) > 0.05)
    assert_allclose(fuel_rate(v, a)[clear], unblended(v, a)[clear], atol=1e-12)
    assert jax.grad(lambda a: fuel_rate(20.0, a))(-0.257) > 5


@pytest.mark.slow
@pytest.mark.parametrize(
    "car", [CALM, acc.Imperfect(CALM, lag=0.3, delay=0.1)], ids=["ideal", "real"]
)
def test_costs_agree_with_sums_over_a_dense_run(car):
    leader, time = acc.Sinusoid(20, -3, 0.3), np.linspace(0, 4 * np.pi / 0.3, 20_001)
    found = acc.amplification(car, leader, 3, costs=True)
    run = jax.device_get(acc.simulate(car, acc.equilibrium(car, 3, 20), time, leader=leader))
    v, a = run.speed[:, 1:], run.acceleration[:, 1:]
    fuel = 1000 * np.trapezoid(unblended(v, a), axis=0) / np.trapezoid(v, axis=0)
    assert_allclose(found.fuel, fuel, rtol=3e-3)
    assert_allclose(found.discomfort, np.sqrt(np.mean(a**2, axis=0)), rtol=1e-3)
    assert_allclose(found.time_to_collision, 1 / (-run.range_rate / run.gap).max(axis=0), rtol=2e-3)
    series = measure(time, run.speed, run.gap, run.acceleration, 20.0, 5.0)
    assert_allclose(series["fuel"], fuel, rtol=5e-3)
    lost = (run.position[:, :1] - run.position[:, 1:] + run.position[0, 1:]).max(axis=0)
    assert_allclose(series["distance_lost"], lost, atol=1e-4)


def test_monte_carlo_has_each_samples_peak_acceleration():
    law = acc.Bidirectional(2, 2, 30, 35, acc.CubicPotential(5.1, 61))
    starts = acc.Platoon([[61.0], [20.0], [62.0]], [[30, 29], [30, 30], [20, 34]])
    found = acc.monte_carlo(law, starts, horizon=5)
    time = np.linspace(0, 5, 5001)
    peaks = [abs(acc.simulate(law, starts[at], time).acceleration).max() for at in range(3)]
    assert_allclose(found.to_frame()["peak_acceleration"], peaks, rtol=1e-3)
    assert (found.harsh, found.unavoidable) == (2, None)


def test_starts_that_no_braking_could_save_are_counted_apart():
    car = acc.Imperfect(CALM, limits=acc.Limits(braking=5))
    # At 10 m/s over the car ahead, full braking takes 10 m.
    starts = acc.Platoon([[14.9], [15.1], [80.0]], [[10, 20]] * 3)
    found = acc.monte_carlo(car, starts, horizon=20, leader=acc.SpeedProfile([0, 1], [10, 10]))
    assert found.too_close_to_brake.tolist() == [True, False, False]
    assert found.summary()["unavoidable_collisions"] == 1 <= found.collisions
