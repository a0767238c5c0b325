"""Laws that the package does not ship, on every fast path and against a plain one."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import acc_jax as acc

STARTS = acc.UniformPlatoons(7, (25, 45), (18, 26))


def scheduled(numbers, gap, speed, ahead):
    gain = numbers.interp(speed, numbers.array([0.0, 10, 40]), numbers.array([1.6, 1.2, 0.8]))
    wanted = 14 * (numbers.tanh(numbers.minimum(gap, 200) / 12 - 1.5) + 0.905)
    return gain * (wanted - speed) + 3 * numbers.arctan(ahead - speed)


class Scheduled(acc.AbstractController):
    """XLA compiled this wrongly, by metres, with a forced vector width and passes turned off."""

    L: float = 5.0

    def acceleration(self, view):
        return scheduled(jnp, view.spacing_ahead - self.L, view.speed, view.speed_ahead)


def exact(spacing, speed):
    def rate(_, y):
        s, v = y[:6], y[6:]
        return np.r_[-np.diff(v), scheduled(np, np.r_[1e6, s - 5], v, np.r_[v[0], v[:-1]])]

    return solve_ivp(rate, (0, 60), np.r_[spacing, speed], rtol=1e-9, atol=1e-9).y[:6, -1]


@pytest.mark.slow
def test_a_law_with_a_table_and_library_functions_matches_scipy():
    found = acc.monte_carlo(Scheduled(), STARTS, 64)
    truth = list(map(exact, found.initial.spacing, found.initial.speed))
    assert_allclose(found.final.spacing, truth, atol=1e-3, rtol=0)
