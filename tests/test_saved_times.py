"""No result depends on the saved times, and none skips a short input."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import acc_jax as acc
from acc_jax import macro

EMPTY = 1e-4
ROAD = macro.Grid(0, 1000, 400, "open")
moments = st.lists(st.floats(0.1, 59.9), min_size=7, max_size=7, unique=True).map(sorted)


def entered(times, time, scheme="muscl"):
    density, speed = [EMPTY, EMPTY, 0.04, 0.04, EMPTY], [0, 0, 20, 20, 0]
    inflow = macro.Inflow(density, speed, time=time)
    flow = macro.solve(macro.ARZ(30, 0.2), ROAD, EMPTY, 0.0, times, inflow=inflow, scheme=scheme)
    return float(flow.entered[-1])


@pytest.mark.parametrize("scheme", ["muscl", "upwind"])
def test_the_fluid_takes_in_an_inflow_that_starts_late(scheme):
    assert entered([60], [0, 10, 11, 40, 41], scheme) == pytest.approx(23.73, abs=0.01)


@settings(max_examples=8)
@given(moments, st.floats(1.0, 50.0), st.floats(-3.0, 0.5))
def test_a_burst_of_any_length_enters_whole_whatever_is_saved(saved, start, exponent):
    length = 10**exponent
    time = [0, *(start + length * np.array([0, 1, 2, 3]))]
    truth = length * (0.8 + 2 * 20 * (0.04 / 3 + EMPTY / 6))
    for times in ([60], [*saved, 60]):
        assert entered(times, time) == pytest.approx(truth, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("body", [{}, {"delay": 0.1}], ids=["ideal", "delayed"])
@pytest.mark.parametrize("kind", ["profile", "function"])
def test_a_platoon_sees_a_leaders_brief_dip_whatever_is_saved(kind, body):
    """A follower that holds its speed loses just the area of the dip."""
    car, random = acc.Vehicle(acc.LinearACC(1e-12, 0.0), **body), np.random.default_rng(0)
    for start, length in zip(random.uniform(1, 50, 4), [0.01, 0.03, 0.1, 0.6], strict=True):
        leader = acc.SpeedProfile(start + length * np.arange(3), [20, 15, 20])
        if kind == "function":
            leader = acc.SpeedFunction(Dip(start + length, length))
        finals = [
            acc.simulate(car, acc.Platoon([30.0], [20.0, 20.0]), times, leader=leader).spacing[
                -1, 0
            ]
            for times in ([60.0], np.sort([*random.uniform(0, 60, 9), 60.0]))
        ]
        assert finals[0] == finals[1] == pytest.approx(30 - 5 * length, abs=1e-5)


class Dip(eqx.Module):
    middle: float
    length: float

    def __call__(self, t):
        return 20 - 5 * jnp.maximum(1 - jnp.abs(t - self.middle) / self.length, 0.0)
