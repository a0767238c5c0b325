"""Attempts to make a car collide under a fail-safe, with its assumptions kept and then broken."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import acc_jax as acc
from benchmarks.fail_safe import CLEARANCE, Misread, Reckless, attack

LAG, DELAY, ERROR = 0.4, 0.25, 0.3


def guarded(jerk=np.inf, leader_braking=8.0, **more):
    figures = {"spacing_error": ERROR, "speed_error": ERROR, "clearance": 0.01} | more
    emergency = acc.Limits(2.0, 8.0, jerk)
    return acc.FailSafe(
        Reckless(), LAG, DELAY, emergency=emergency, leader_braking=leader_braking, **figures
    )


def stopping(braking):
    def draw(key):
        when, speed = jax.random.uniform(key, (2,)) * jnp.array([25.0, 30.0]) + 0.01
        times = jnp.stack([0 * when, when, when + speed / braking])
        return acc.SpeedProfile(times, jnp.stack([speed, speed, 0 * speed]))

    return draw


def attacked(law, samples=512, braking=None, car=None, **vary):
    """From the least safe gap or a little more, the leader brakes to rest at a random time."""
    limits = acc.Limits(2.0, 8.0, law.emergency.jerk)
    vehicle = acc.Vehicle(Misread(law, ERROR, ERROR), limits=limits, refresh=0.05, **(car or {}))
    start = acc.Platoon([5.0 + float(law.safe_gap(20.0, 0.0))], [20.0, 20.0])
    drawn = {"2.lag": (0, LAG), "2.delay": (0, DELAY), "2.mode": (0, 3), "2.dropout": (0, 0.5)}
    drawn |= {"leader": stopping(braking or float(law.leader_braking))} | vary
    return acc.monte_carlo(vehicle, start, samples, horizon=45, vary=drawn)


WORST = {"2.lag": (LAG, LAG), "2.delay": (DELAY, DELAY), "2.mode": (0, 0), "2.dropout": (0, 0)}


@pytest.mark.slow
@pytest.mark.parametrize("jerk", [np.inf, 10.0])
@pytest.mark.parametrize("leader_braking", [3.0, 8.0, 10.0])
def test_no_law_collides_within_the_assumptions(jerk, leader_braking):
    for vary in ({}, WORST):
        found = attacked(guarded(jerk, leader_braking), **vary)
        assert (found.status == acc.Status.OK).all()
        assert found.min_gap.min() > 0.01 - 1e-6
    # The bound is tight enough for the attack to come near it.
    assert found.min_gap.min() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    "broken",
    [
        {"2.lag": (0.6, 0.6)},
        {"2.delay": (0.35, 0.35)},
        {"2.spacing_off": (0.6, 0.6), "2.speed_off": (0.6, 0.6)},
        {"braking": 9.5},
    ],
    ids=["lag", "delay", "sensors", "leader"],
)
def test_it_collides_once_an_assumption_is_broken(broken):
    assert attacked(guarded(), **WORST | broken).collisions > 0


@pytest.mark.slow
def test_random_fail_safes_hold_from_the_safe_gap_unless_the_bias_or_the_range_is_worse():
    for seed in range(8):
        found = attack(seed, 250)
        assert (found.status == acc.Status.OK).all()
        assert found.min_gap.min() > CLEARANCE - 1e-6
    for broken in ("bias", "range"):
        assert any(attack(seed, 250, broken).collisions for seed in range(20))


@pytest.mark.slow
def test_a_row_of_equipped_cars_holds_with_coarse_steps_a_short_range_and_hills():
    radar = {"spacing_step": 2.0, "speed_step": 1.0, "range_ahead": 40.0, "dropout": 0.2}
    line = {"lag": 0.3, "limits": acc.Limits(2.0, 7.0, 12.0), "acceleration_bias": 0.3}
    car = acc.Vehicle(Reckless(), delay=0.12, period=0.05, bias_swing=0.6, **radar, **line)
    car = acc.equip(car, compensate=False)
    start = acc.Platoon(np.full(3, 5.0 + float(car.law.safe_gap(20.0, 0.0))), np.full(4, 20.0))
    vary = {"leader": stopping(8.0), "bias_cycle": (2, 60), "mode": (-3, 3)}

    def least_gap(**changes):
        changed = acc.with_parameters(car, **changes)
        return acc.monte_carlo(changed, start, 128, horizon=40, vary=vary).min_gap.min()

    assert least_gap() > 0.5 - 1e-6
    for ignored in ({"spacing_error": 0.0, "speed_error": 0.0}, {"sensor_range": np.inf}):
        assert least_gap(**ignored) < 1e-6


def test_the_safe_gap_is_that_of_the_stopping_distances():
    law = acc.FailSafe(acc.IDM(), 0.3, 0.2, spacing_error=0.3, speed_error=0.3)
    # It is blind for the delay, and its brakes are as late again as the lag.
    expected = 25.3 * 0.5 + (25.3**2 - 24.7**2) / 16 + 0.3 + 0.5
    assert float(law.safe_gap(25.0, 25.0)) == pytest.approx(expected)
    # Behind weaker brakes the gap is least when the speeds are level, 0.92 s after the reading.
    weak, t = acc.with_parameters(law, leader_braking=3.0), np.linspace(0, 3, 300_001)
    lost = 25.3 * t - 4 * np.maximum(t - 0.5, 0) ** 2 - (24.7 * t - 1.5 * t**2)
    assert float(weak.safe_gap(25.0, 25.0)) == pytest.approx(lost.max() + 0.8)


@pytest.mark.slow
def test_it_is_not_timid():
    law = acc.FailSafe(Reckless(), 0.3, 0.2, spacing_error=0.3, speed_error=0.3)
    car = acc.Vehicle(law, lag=0.3, delay=0.2, limits=acc.Limits(2.0, 8.0))
    steady = acc.SpeedProfile([0.0], [25.0])
    run = acc.simulate(car, acc.Platoon([60.0], [25.0, 25.0]), np.arange(50, 60), leader=steady)
    assert run.gap.max() < 18
    np.testing.assert_allclose(run.spacing[-1], acc.equilibrium(car, 2, 25.0).spacing, atol=0.5)


@pytest.mark.slow
def test_only_an_emergency_exceeds_the_comfort_limits():
    law = acc.FailSafe(acc.LinearACC(0.2, 0.8, 1.4), 0.3, 0.2, comfort=acc.Limits(1.0, 3.0, 2.0))
    car = acc.Vehicle(law, lag=0.3, delay=0.2)

    def hardest(braking):
        stop = acc.Scenario.emergency_stop(car, 2, speed=25.0, braking=braking, horizon=30)
        run = acc.simulate(car, stop)
        assert run.status == acc.Status.OK
        return -float(run.acceleration[:, 1].min())

    assert hardest(1.0) <= 3 and 5 < hardest(8.0) <= 8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"emergency": acc.Limits(2.0)}, "emergency braking must be finite"),
        ({"comfort": 3.0}, "comfort must be a Limits"),
        ({"longest_delay": 1.0, "ticks": 12}, "remembers 12 ticks"),
        ({"acceleration_error": 8.0}, "below the emergency braking"),
        ({"speed_error": -1}, "speed_error"),
    ],
)
def test_bad_figures_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        acc.FailSafe(acc.IDM(), **arguments)
