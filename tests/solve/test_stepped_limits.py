"""The paper's controller in a limited car, behind a leader that stops. One compiled run serves."""

import warnings

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import expit

import acc_jax as acc
from tests.cases import section_5_controller

LAW = section_5_controller()
START = acc.equilibrium(LAW, 3)
TIMES = np.linspace(0.0, 12.0, 1201)
BRAKING = acc.SpeedProfile([0, 4], [30, 20])
STOP = acc.SpeedProfile([0, 5], [30, 0])


def limits(acceleration=1e9, braking=1e9, jerk=1e30):
    """Of the same form as ISO 15622's, so that one compiled run serves both."""
    return acc.Limits(acceleration, braking, jerk, acceleration, braking, jerk)


def drive(leader, start=START, tolerance=1e-9, **car):
    car = acc.Imperfect(LAW, **({"limits": limits()} | car))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Vehicle . ran into")
        return jax.device_get(acc.simulate(car, start, TIMES, leader=leader, tolerance=tolerance))


def law(spacing, speed):
    depth = np.maximum(61.0 - spacing, 0.0)
    slope = -3 * depth**2 / (spacing - 5.1) - depth**3 / (spacing - 5.1) ** 2
    force = slope - np.append(slope[1:], 0.0)
    smooth = np.where(force < 0, np.maximum(force + 2, 0) ** 2 / 4, force + 1)
    return force - (2 + 35 / 150 * smooth - force / 30) * (speed - 30)


def opening(leader, t, speed):
    return -np.diff(np.r_[np.interp(t, leader.time, leader.speed), speed])


@pytest.fixture(scope="module")
def ideal():
    leader = jax.device_get(BRAKING)

    def rates(t, y):
        return np.r_[opening(leader, t, y[2:]), law(y[:2], y[2:])]

    start = [61.0, 61.0, 30.0, 30.0]
    return solve_ivp(rates, (0, 12), start, "DOP853", TIMES, rtol=1e-12, atol=1e-12).y[2:].T


def test_with_no_imperfection_it_is_the_ideal_car(ideal):
    np.testing.assert_allclose(drive(BRAKING).speed[:, 1:], ideal, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lag", "delay", "period", "spacing_noise", "speed_noise"])
def test_each_imperfection_vanishes_at_the_first_order(ideal, name):
    large, small = (
        np.abs(drive(BRAKING, **{name: size}).speed[:, 1:] - ideal).max() for size in (1e-2, 1e-3)
    )
    assert large / small == pytest.approx(10, rel=0.05)


def test_a_collision_has_its_closed_form_time_and_vehicle():
    # Vehicle 3 comes up at 35 m/s on one that stands, and is at its limit from the start.
    start = acc.Platoon([500.0, 25.1], [30.0, 0.0, 35.0])
    car = acc.Imperfect(LAW, limits=limits(acceleration=1.0, braking=3.0))
    with pytest.warns(UserWarning, match="Vehicle 3 ran into"):
        run = acc.simulate(car, start, TIMES, leader=BRAKING)
    assert (run.status, run.collision_vehicle) == (acc.Status.COLLISION, 3)
    assert run.collision_time == pytest.approx(min(np.roots([2.0, -35.0, 20.0])), abs=1e-9)
    assert run.spacing[-1, 1] == pytest.approx(5.1, abs=1e-8)


@pytest.mark.parametrize("car", [{"delay": 0.5}, {"period": 1.0}, {"lag": 0.1, "delay": 0.7}])
def test_the_time_of_a_collision_with_an_unlimited_force_converges(car):
    coarse, fine = (drive(STOP, tolerance=tolerance, **car) for tolerance in (1e-7, 1e-10))
    assert coarse.status == fine.status == acc.Status.COLLISION
    assert coarse.collision_vehicle == fine.collision_vehicle
    assert coarse.collision_time == pytest.approx(fine.collision_time, abs=1e-4)


def test_iso_limits_agree_with_tiny_euler_steps():
    leader, step, lag = jax.device_get(acc.SpeedProfile([0, 8], [30, 6])), 4e-4, 0.1
    spacing, speed, demand, acceleration = np.full(2, 61.0), np.full(2, 30.0), 0.0, 0.0
    speeds = []
    for t in np.arange(30_000) * step:
        if spacing.min() <= 5.1:
            break
        speeds.append(speed)
        slow = np.minimum(np.maximum((20 - speed) / 15, 0), 1)
        wanted = np.minimum(np.maximum(law(spacing, speed), -3.5 - 1.5 * slow), 2 + 2 * slow)
        reach = (2.5 + 2.5 * slow) * step
        demand = demand + np.minimum(np.maximum(wanted - demand, -reach), reach)
        acceleration = acceleration + step * (demand - acceleration) / lag
        spacing, speed = spacing + step * opening(leader, t, speed), speed + step * acceleration
    run = drive(acc.SpeedProfile(*vars(leader).values()), limits=acc.Limits.iso_15622(), lag=lag)
    assert run.speed[:, 1].min() < 10
    assert run.collision_time == pytest.approx(t, abs=5e-3)
    np.testing.assert_allclose(run.speed[:1190, 1:], speeds[::25][:1190], atol=0.02)


def test_limits_are_reached_and_kept():
    run = drive(BRAKING, limits=limits(0.3, 1.5, 1.0))
    acceleration = run.acceleration[:, 1:]
    assert acceleration.min() == pytest.approx(-1.5, abs=1e-4)
    assert acceleration.max() <= 0.3 + 1e-4
    assert np.abs(np.diff(acceleration, axis=0)).max() / 0.01 == pytest.approx(1.0, abs=1e-2)


def test_a_car_stops_at_zero_speed_and_moves_off_again():
    close, away = acc.Platoon([15.0, 500.0], [0.0, 12.0, 0.0]), acc.SpeedProfile([2, 9], [0, 20])
    run = drive(away, close, lag=0.3)
    standing = run.speed[:, 1] == 0
    assert run.status == acc.Status.OK
    assert run.speed.min() == 0
    assert standing.any()
    assert np.all(run.acceleration[standing, 1] == 0)
    assert run.speed[np.argmax(standing) :, 1].max() > 0.1
    assert np.diff(run.position, axis=0).min() > -1e-8
    coarse = drive(away, close, lag=0.3, tolerance=1e-6)
    np.testing.assert_allclose(coarse.speed, run.speed, atol=1e-4)


def test_diffrax_options_are_refused():
    with pytest.raises(ValueError, match="set tolerance instead"):
        acc.simulate(acc.Imperfect(LAW), START, TIMES, max_steps=10)


def test_a_pseudo_relativistic_car_returns_from_a_speed_of_1e_minus_14():
    # SciPy solves for log(v / (v_max − v)). The car that all but stopped is pushed on, and crashes.
    def rates(t, y):
        spacing, logit = y[:4], y[4:]
        speed, depth, gap = 35 * expit(logit), np.maximum(61 - spacing, 0), spacing - 5.1
        slope = -3 * depth**2 / gap - depth**3 / gap**2
        push = (slope - np.append(slope[1:], 0) - 2 * (speed - 30)) * 35 / 150
        closing = np.diff(np.r_[max(30 - 6 * t, 0), speed])
        return np.r_[-closing, np.maximum(push, -6.5 / (speed * expit(-logit)))]

    def contact(t, y):
        return y[:4].min() - 5.101

    contact.terminal = True
    start = np.repeat([61.0, np.log(6)], 4)
    truth = solve_ivp(rates, (0, 12), start, "LSODA", events=contact, rtol=1e-10, atol=1e-10)
    assert truth.y[4:].min() < -33
    law = acc.PseudoRelativistic(2.0, 30.0, 35.0, LAW.potential)
    car = acc.Imperfect(law, limits=acc.Limits(braking=6.5))
    with pytest.warns(UserWarning, match="ran into"):
        run = acc.simulate(car, acc.equilibrium(law, 5), TIMES, leader=STOP, tolerance=1e-7)
    assert run.collision_time == pytest.approx(truth.t[-1], abs=2e-3)
