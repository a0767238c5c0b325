"""Cut-ins where they meet a law's state, a fleet and each other."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc

TIMES = np.linspace(0, 6, 13)


class Smoothed(acc.AbstractController):
    """A time-gap law whose radar is filtered."""

    L: float = 5.0

    def initial_state(self, view):
        return view.spacing_ahead, view.speed_ahead

    def state_rate(self, view):
        return view.spacing_ahead - view.state[0], view.speed_ahead - view.state[1]

    def acceleration(self, view):
        spacing, ahead = view.state
        return 0.2 * (spacing - 7 - 1.5 * view.speed) + 0.7 * (ahead - view.speed)


class Steady(acc.AbstractController):
    L: float = 5.0

    def acceleration(self, view):
        return 0.0


@pytest.mark.parametrize("car", [{}, {"delay": 0.3, "lag": 0.2}])
@pytest.mark.slow
def test_a_cut_in_at_time_0_is_the_limit_of_later_ones_and_so_is_the_scenarios(car):
    law = acc.Vehicle(Smoothed(), **car)
    start, ahead = acc.equilibrium(law, 3, 20.0), acc.SpeedProfile([0], [20])
    at_once, soon = (
        acc.simulate(law, start, TIMES, leader=ahead, events=acc.CutIn(t, 2, Steady(), 17, 16))
        for t in (0.0, 1e-7)
    )
    scenario = acc.Scenario.cut_in(law, 3, speed=20.0)
    staged = acc.simulate(law, scenario.initial, TIMES, leader=scenario.leader)
    for run in (at_once, staged):
        assert_allclose(run.speed[:, 1:3], soon.speed[:, 1:3], atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*had not settled")
def test_the_law_of_a_cut_in_scenario_starts_from_steady_following():
    scenario = acc.Scenario.cut_in(Smoothed(), 2, speed=20.0)
    found = acc.amplification(
        Smoothed(), scenario.leader, initial=scenario.initial, horizon=1e-3, reference_speed=20
    )
    # Its filters take in 16 m and 3 m/s at a rate of 1/s.
    assert found.peak_acceleration[0] == pytest.approx((0.2 * 16 + 0.7 * 3) * 1e-3, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("law", [acc.Fleet([acc.IDM()] * 3), acc.IDM()], ids=["fleet", "law"])
def test_a_newcomer_is_like_the_vehicle_behind_it_though_that_is_listed_later(law):
    truck = acc.Vehicle(acc.IDM(a=0.3), length=12.0)
    start = acc.Platoon([120.0, 120.0], [21.0, 21.0, 21.0])
    like, named = (
        acc.simulate(
            law, start, [12.0], events=[acc.CutIn(9, 5, x, 21, 20), acc.CutIn(2, 3, truck, 21, 8)]
        )
        for x in (None, truck)
    )
    assert_allclose(like.position, named.position, atol=1e-9)
    assert_allclose(like.spacing[0, 3] - like.gap[0, 3], 12.0)
