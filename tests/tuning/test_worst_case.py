import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import acc_jax as acc
from acc_jax.tuning._worst_case import manoeuvres
from tests.cases import section_5_controller

LAW = section_5_controller()
SMALL = {"vehicles": 2, "pieces": 2, "duration": 8.0, "starts": 3, "steps": 15}
SPACE = manoeuvres(LAW, 30.0, (22.0, 33.0), 6, acceleration=2.0, braking=3.5, duration=9.0)
leader_at = jax.jit(lambda point: SPACE.leader(point))


@given(st.lists(st.floats(0, 1), min_size=6, max_size=6))
def test_every_manoeuvre_is_within_the_limits(point):
    leader = jax.device_get(leader_at(np.array(point)))
    slopes = np.diff(leader.speed) / np.diff(leader.time)
    assert np.all((leader.speed >= 22 - 1e-12) & (leader.speed <= 33 + 1e-12))
    assert np.all((slopes >= -3.5 - 1e-12) & (slopes <= 2 + 1e-12))


def test_the_search_does_at_least_as_much_harm_as_the_hardest_braking():
    worst = acc.worst_case(LAW, speed_range=(20.0, 35.0), **SMALL)
    assert worst.leader.speed[-1] == pytest.approx(20.0)
    hardest = acc.SpeedProfile([0, 4, 8], [30, 20, 20])
    plain = acc.simulate(LAW, worst.initial, worst.run.time, leader=hardest)
    assert worst.value <= plain.spacing.min() + 1e-5
    assert (worst.confirmed, worst.collided, worst.found_by) == (True, False, "gradient")
    assert "no proof" in worst.message
    gradient, as_many, same_cost = worst.searches.to_dict("records")
    assert gradient["solves"] == as_many["solves"]
    assert gradient["cost"] == same_cost["cost"] == 3 * gradient["solves"]
    assert gradient["value"] <= same_cost["value"] <= as_many["value"]


def test_the_greatest_gamma_is_found_or_the_better_search_is_named():
    worst = acc.worst_case(LAW, objective="speed", **SMALL | {"starts": 1, "steps": 1})
    best = worst.history.loc[worst.history["value"].idxmax()]
    assert worst.found_by == best["search"]
    assert worst.value == pytest.approx(best["value"], rel=1e-4)
    assert worst.confirmed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"braking": -3.5}, "the leader's braking must be positive"),
        ({"speed_range": (33, 20)}, r"speed_range must be \(low, high\)"),
        ({"speed_range": (10, 20)}, "hold the starting speed 30"),
        ({"speed_range": (10, 40)}, "v_max = 35"),
        ({"horizon": 5}, "horizon must be at least the duration"),
        ({"objective": "gamma"}, "objective must be"),
        ({"pieces": 1000}, "pieces must be from 1 to 64"),
    ],
)
def test_contradictory_limits_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        acc.worst_case(LAW, **options)
