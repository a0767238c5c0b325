"""A collision's moment moves with the parameters, and so does all that is measured up to it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc

pytestmark = pytest.mark.filterwarnings("ignore:.*(ran into|collided)")


class Braking(acc.AbstractController):
    braking: float = 2.0
    fading: float = 0.0
    L: float = 5.0

    def acceleration(self, view):
        return -self.braking + self.fading * (view.spacing_ahead - 21)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(("car", "mode"), [({}, jax.jacfwd), slow({"delay": 0.1}, jax.jacrev)])
def test_the_time_and_the_speed_of_an_impact_against_their_closed_forms(car, mode):
    """Closing at 10 m/s from 16 m, contact is at T = (10 − w)/b with w = √(100 − 2·b·gap)."""

    def impact(braking, gap):
        law = acc.Vehicle(Braking(braking), **car)
        start = acc.Platoon(jnp.stack([5 + gap]), [20.0, 30.0])
        run = acc.simulate(law, start, [1.0, 5.0], leader=acc.SpeedProfile([0], [20]))
        return jnp.stack([run.collision_time, -run.range_rate[1, 0], run.gap[1, 0], run.gap[0, 0]])

    truth = [[1 / 3, -8 / 3, 0, 0.5], [1 / 6, -1 / 3, 0, 1]]
    assert_allclose(mode(impact, (0, 1))(2.0, 16.0), truth, atol=1e-6)


def by_differences(function, point, step=1e-4):
    return np.stack(
        [
            (function(point + x) - function(point - x)) / (2 * step)
            for x in step * np.eye(len(point))
        ],
        axis=-1,
    )


@pytest.mark.slow
@pytest.mark.parametrize("car", [{}, {"lag": 0.3}, {"lag": 0.2, "period": 0.07}])
@pytest.mark.parametrize("study", ["simulate", "amplification"])
def test_every_result_of_a_crash_against_finite_differences(study, car):
    start, leader = acc.Platoon([21.0, 30.0], [20.0, 30.0, 28.0]), acc.Sinusoid(20, -2, 0.4)

    def results(point):
        law = acc.Vehicle(Braking(point[0], point[1], point[2]), **car)
        if study == "simulate":
            run = acc.simulate(law, start, [6.0], leader=leader)
            parts = run.collision_time, run.speed, run.spacing, run.position, run.acceleration
        else:
            found = acc.amplification(law, leader, initial=start, horizon=6.0, costs=True)
            parts = found.horizon, found.speed, found.min_gap, found.peak_acceleration
            parts += found.discomfort, found.max_spacing
        return jnp.concatenate([jnp.ravel(x) for x in parts])

    point = np.array([1.5, 0.05, 5.0])
    assert results(point)[0] < 3
    assert_allclose(
        jax.jacfwd(results)(point), by_differences(results, point), rtol=1e-3, atol=1e-3
    )
