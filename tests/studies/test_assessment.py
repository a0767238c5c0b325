"""The scorecard, with a law whose every result has a closed form."""

import jax.numpy as jnp
import numpy as np
import pytest

import acc_jax as acc

KMH = 1 / 3.6


class Blind(acc.AbstractController):
    """It holds its speed down to a gap of 10 m, and then brakes at 4 m/s² to the speed ahead."""

    L: float = 5.0

    def acceleration(self, view):
        near = jnp.clip((15.0 - view.spacing_ahead) * 1e3, 0, 1)
        return -4 * near * jnp.clip((view.speed - view.speed_ahead) * 50, 0, 1)


def by_name(card):
    return {check.test: check for check in card.checks}


def test_gaps_and_impacts_of_a_law_that_brakes_late():
    checks, slower = by_name(acc.assess(Blind())), 20 * KMH
    assert checks["Cut-in 30 m ahead"][2:5] == (
        True,
        pytest.approx(10 - slower**2 / 8, abs=0.01),
        "m",
    )
    closest = slower * (slower / 12 + 0.35) - slower**2 / 8
    assert checks["Closest cut-in to avoid"].margin == pytest.approx(closest, abs=0.01)
    for name, kmh in (("Standing car, from 10–50 km/h", 50), ("Cut-out shows an obstacle", 60)):
        impact = np.sqrt((kmh * KMH) ** 2 - 80) / KMH
        assert checks[name][2:5] == (False, pytest.approx(-impact, abs=0.02), "km/h")
    assert "2 of 5 cases fail" in checks["Standing car, from 10–50 km/h"].remark


def test_steady_gaps_limits_and_margins():
    law = acc.LinearACC(0.25, 0.9, 1.2, 3.0)
    card = acc.assess(law)
    checks = by_name(card)
    assert checks["Time gap of 0.8 s"].margin == pytest.approx(1.2 + 3 / 30 - 0.8)
    assert checks["Following distance"][2:4] == (False, pytest.approx(3 - 0.4 * 60 * KMH))
    speed = card.stop.speed[:, 1]
    hardest = np.max(speed[:-80] - speed[80:]) / 2
    assert 3.5 - hardest <= checks["Braking, over 2 s"].margin < 5 - hardest
    # The string is stable if k_gap·T² + 2·k_speed·T ≥ 2.
    assert all(found.stable for found in card.stability.values())
    assert 0 < card.margins["lag"].safe < 3 and "certifies nothing" in card._repr_html_()


@pytest.mark.slow
def test_no_pass_rests_on_more_than_1_g_and_a_late_sensor_counts():
    ideal = by_name(acc.assess(acc.IDM()))["Closest cut-in to avoid"]
    assert not ideal.passed and ideal.unit == "m/s²"
    late = by_name(acc.assess(acc.Imperfect(Blind(), delay=0.1)))["Closest cut-in to avoid"]
    slower = 20 * KMH
    assert late.margin == pytest.approx(slower * (slower / 12 + 0.25) - slower**2 / 8, abs=0.02)


@pytest.mark.slow
def test_a_test_above_v_max_is_not_judged_and_a_fleet_is():
    slow = acc.Bidirectional(1, 1, 10, 15, acc.CubicPotential(5, 20))
    check = by_name(acc.assess(acc.Fleet([slow] * 3)))
    assert (
        check["Cut-in 30 m ahead"].passed is None and "v_max" in check["Cut-in 30 m ahead"].remark
    )
    assert check["Standing car, from 10–50 km/h"].passed is not None


class Filtered(Blind):
    """The same, through a filter on its radar that is as good as blind for the first second."""

    def initial_state(self, view):
        return view.spacing_ahead

    def state_rate(self, view):
        return 0.5 * (view.spacing_ahead - view.state)

    def acceleration(self, view):
        near = jnp.clip((15.0 - view.state) * 1e3, 0, 1)
        return -9 * near * jnp.clip((view.speed - view.speed_ahead) * 50, 0, 1)


@pytest.mark.slow
def test_a_filter_does_not_know_a_car_before_it_has_cut_in():
    check = by_name(acc.assess(Filtered()))["Closest cut-in to avoid"]
    assert check[2:5] == (False, pytest.approx(-20, abs=1e-3), "km/h")


@pytest.mark.slow
def test_a_test_that_full_braking_fails_is_not_held_against_the_law():
    card = acc.assess(acc.Vehicle(acc.LinearACC(), limits=acc.Limits.iso_15622()))
    beyond = {x.test: x for x in card.checks if x.remark.startswith("beyond this car")}
    assert {"Closest cut-in to avoid", "Braking car, at 50 km/h"} <= set(beyond)
    assert all(x.passed is None for x in beyond.values())
    assert "12 m, 6 m/s²" in beyond["Braking car, at 50 km/h"].remark
    assert f"of {card.judged} tests" in card._repr_html_()
    assert card.judged <= len(card.checks) - len(beyond)
    # Shedding 20 km/h within the closest cut-in's 4.517 m takes 3.417 m/s².
    for braking, passed in ((3.40, None), (3.43, True)):
        car = acc.Vehicle(acc.LinearACC(), limits=acc.Limits(braking=braking))
        assert by_name(acc.assess(car))["Closest cut-in to avoid"].passed is passed


def test_the_braking_car_of_2026():
    """From 80 km/h the gap of 22.2 m is 10 m after 2.47 s, and both then brake at 4 m/s²."""
    check = by_name(acc.assess(Blind()))["Braking car, from 30–80 km/h"]
    closing = 4 * np.sqrt((80 * KMH - 10) / 2)
    assert check[2:5] == (False, pytest.approx(-closing / KMH, abs=0.02), "km/h")


class Cruising(acc.AbstractController):
    """It holds the speed that it is set to, whatever is ahead."""

    cruise: float = 35.0
    L: float = 5.0
    set_speed_name = "cruise"

    def acceleration(self, view):
        return self.cruise - view.speed


@pytest.mark.parametrize(
    "law",
    [
        Cruising(),
        pytest.param(acc.MilanesShladover(k_gap=1e-3, k_speed=0.0), marks=pytest.mark.slow),
    ],
)
def test_no_law_with_a_set_speed_hits_faster_than_the_test_drives(law):
    check = by_name(acc.assess(law))["Standing car, from 10–50 km/h"]
    assert check.unit == "km/h" and check.margin == pytest.approx(-50, abs=0.2)


def test_a_set_speed_that_is_no_parameter_is_refused():
    class Misnamed(Cruising):
        set_speed_name = "cruse"

    with pytest.raises(ValueError, match="set_speed_name must name one of the law's parameters"):
        acc.assess(Misnamed())
