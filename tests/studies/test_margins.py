"""Free pairs of Example 1 cars, whose margins have closed forms. One compiled function serves."""

import numpy as np
import pytest
from scipy.optimize import brentq

import acc_jax as acc
from acc_jax.studies._margins import _margin
from acc_jax.studies._survival import Verdicts
from tests.cases import example_1_controller

LAW = example_1_controller()
# Far apart, a car obeys v̇ = −k·(v − 30), with k = μ + g(0).
RATE = 0.5 + 35 / 150 * 0.1
APART = acc.Scenario(acc.Platoon([2000.0], [30.0, 10.0]), 20.0)
WIDE = {"lag": (0.1, 50.0), "delay": (0.1, 5.0), "period": (0.1, 5.0)}


@pytest.fixture(scope="module")
def found():
    return acc.margins(LAW, APART, WIDE, resolution=1e-4)


def overshoot_with_lag(lag):
    damping = 1 / (2 * np.sqrt(RATE * lag))
    return 20 * np.exp(-np.pi * damping / np.sqrt(1 - damping**2))


def overshoot_with_delay(delay):
    # By the method of steps, the speed's error is a polynomial on each stretch of one delay.
    error, peak = np.polynomial.Polynomial([-20.0]), 0.0
    for _ in range(6):
        error = error(delay) - RATE * error.integ()
        peak = max(peak, error(np.linspace(0, delay, 2001)).max())
    return peak


def test_margins_bracket_their_closed_forms(found):
    truths = {
        "lag": brentq(lambda lag: overshoot_with_lag(lag) - 5, 1, 10),
        "delay": brentq(lambda delay: overshoot_with_delay(delay) - 5, 1, 2.5),
        "period": 1.25 / RATE,
    }
    for name, truth in truths.items():
        margin = found[name]
        assert margin.safe <= truth <= margin.unsafe
        assert 0 < margin.resolution == margin.unsafe - margin.safe <= 1e-4 * margin.safe
        assert (margin.cause, margin.vehicle, margin.safe_again) == ("speeding", 2, ())
    assert found["period"].time == pytest.approx(1.25 / RATE, abs=2e-3)
    assert set(found.to_frame()["verdict"]) == {"safe", "speeding"}


def test_the_weakest_brakes_are_those_of_kinematics_and_the_worst_start_decides():
    # Within 8 m the law asks for more than these limits, and the front car cannot get away.
    starts = acc.Platoon([[100.0], [9.0]], [[30.0, 30.0], [28.0, 32.0]])
    car = acc.Imperfect(LAW, limits=acc.Limits(acceleration=0.5))
    margin = acc.margins(car, acc.Scenario(starts, 3.0), {"braking": (0.1, 9.0)})["braking"]
    assert margin.unsafe <= 4**2 / (2 * 4) - 0.5 <= margin.safe
    assert (margin.cause, margin.vehicle, margin.start) == ("collision", 2, 1)


def test_a_car_keeps_its_other_imperfections():
    found = acc.margins(acc.Imperfect(LAW, period=3.0), APART, {"lag": (0.1, 1), "period": (1, 2)})
    assert (found["lag"].safe, found["lag"].unsafe) == (None, 0.0)
    assert (found["period"].safe, found["period"].unsafe) == (2.0, None)


def test_the_first_failure_counts_when_safety_is_not_monotonic():
    verdict = np.array([0, 0, 1, 0, 3, 0])
    margin = _margin(np.arange(6.0), Verdicts(verdict, *np.ones((5, 6))))
    assert (margin.safe, margin.unsafe, margin.safe_again) == (1.0, 2.0, (3.0, 5.0))


def test_the_map_agrees_with_the_margins_along_its_edges(found, compilations):
    axes = {"period": np.linspace(0, 3, 7), "lag": np.linspace(0, 4, 9)}
    with compilations() as seen:
        chart = acc.safety_map(LAW, APART, axes)
    assert not any("block" in name for name in seen)
    np.testing.assert_array_equal(chart.safe[:, 0], axes["period"] <= found["period"].safe)
    np.testing.assert_array_equal(chart.safe[0], axes["lag"] <= found["lag"].safe)
    assert chart.to_frame().loc[10, ["period", "lag"]].tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: acc.margins(LAW, APART, {"mu": (1, 2)}), "Only lag, delay, period, braking"),
        (lambda: acc.margins(LAW, APART, {"lag": (-1, 2)}), "both positive"),
        (lambda: acc.margins(LAW, APART, {"delay": (1, 9)}), "delay must be from 0 to 5 s"),
        (lambda: acc.margins(LAW, APART, resolution=0), "resolution must be from"),
        (lambda: acc.margins(LAW, acc.Sinusoid(30, 1, 1)), "must be a Scenario"),
        (lambda: acc.safety_map(LAW, APART, {"lag": [0, 1]}), "two names"),
        (lambda: acc.safety_map(LAW, APART, {"lag": [1, 0], "delay": [0, 1]}), "must increase"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
