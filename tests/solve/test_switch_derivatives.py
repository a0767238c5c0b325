"""Derivatives through every switch of an imperfect car, against finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import acc_jax as acc

POTENTIAL = acc.CubicPotential(5.1, 61)
NAMES = "acceleration", "braking", "jerk", "delay", "lag", "mu", "lowest"


def outcome(values, period, lowest_time, tolerance):
    acceleration, braking, jerk, delay, lag, mu, lowest = values
    law, limits = (
        acc.Bidirectional(mu, 2, 30, 35, POTENTIAL),
        acc.Limits(acceleration, braking, jerk),
    )
    car = acc.Vehicle(law, delay=delay, lag=lag, period=period, limits=limits)
    leader = acc.SpeedProfile(
        jnp.array([0, 1, lowest_time, lowest_time + 3, lowest_time + 6]),
        jnp.array([30, 30, lowest, lowest, 30]),
    )
    run = acc.simulate(
        car,
        acc.Platoon([61, 61], [30, 30, 30]),
        [lowest_time + 8.03],
        leader=leader,
        tolerance=tolerance,
    )
    return run.spacing[0, 0] + run.speed[0, 1], run.status


@jax.jit
def slope(values, unit, *rest):
    return jax.jvp(lambda x: outcome(x, *rest), (values,), (unit,), has_aux=True)


@pytest.mark.slow
def test_the_derivative_by_a_limit_that_a_ramp_runs_into():
    values = np.array([1, 2, 2.5, 0.13, 0, 1, 20])
    for tolerance in np.geomspace(1e-6, 1e-12, 25).tolist():
        found = slope(values, np.eye(7)[0], 0.0, 4.0, tolerance)[1]
        assert found == pytest.approx(-0.33256, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("values", "period", "lowest_time"),
    [
        ([1, 2, 2.5, 0.13, 0.01, 1, 20], 0.0, 4.0),
        ([1.5, 2.5, 1.5, 0.07, 0.3, 0.6, 22], 0.0, 4.0),
        ([1, 2, 2.5, 0.13, 0.1, 1, 20], 0.25, 4.0),
        ([2, 6, 1e3, 0.21, 0.2, 0.3, 0.01], 0.0, 7.0),
        ([2, 6, 8, 0.31, 0.05, 0.3, 0.01], 0.1, 7.0),
    ],
    ids=["ramps", "lagged ramps", "sampled ramps", "a stop", "a sampled stop"],
)
def test_limits_and_standstill(values, period, lowest_time):
    values, found, expected = np.array(values, float), {}, {}
    for name, unit in zip(NAMES, np.eye(7), strict=True):
        ends = [slope(values + h * unit, unit, period, lowest_time, 1e-9) for h in (0, 1e-3, -1e-3)]
        assert all(x[2] == acc.Status.OK for x in ends)
        found[name], expected[name] = float(ends[0][1]), float(ends[1][0] - ends[2][0]) / 2e-3
    assert found == pytest.approx(expected, rel=5e-3, abs=1e-3)
