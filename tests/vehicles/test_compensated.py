"""The paper's law behind an observer and a predictor, against the same law in an ideal car."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import acc_jax as acc
from tests.own_laws import Integral

LAW = acc.Bidirectional(3.6, 20.0, 30.0, 35.0, acc.CubicPotential(5.1, 61.0))
WAVES = acc.Sinusoid(30.0, -2.5, [0.1, 0.25, 0.5, 1.0])
RADAR = {"spacing_noise": 0.1, "speed_noise": 0.1, "refresh": 0.05}
LINEAR = acc.LinearACC(0.2, 0.8, 1.4)
STEADY = acc.SpeedProfile([0.0], [20.0])


class Downhill(acc.AbstractWrapper):
    """Stands for a car that accelerates more than it is told. The law is not told of that."""

    law: acc.AbstractController
    pull: float = 0.5

    def acceleration(self, view):
        return self.inner(view) + self.pull

    def inner_view(self, view):
        return acc.Surroundings(**vars(view) | {"command": view.command - self.pull})


@pytest.mark.slow
def test_as_the_period_shrinks_a_lagging_platoon_is_the_papers_through_a_filter():
    law, lag = acc.Bidirectional(0.5, 0.2, 30.0, 35.0, acc.CubicPotential(5.0, 20.0)), 1.0
    spacing, speed = np.array([17.0, 19.0]), np.array([29.0, 33.0, 27.0])
    times = np.linspace(0, 10, 101)

    def rates(_, y):
        """The paper's platoon, and the true spacings and speeds that trail it by the lag."""
        ideal = acc.vector_field(law, acc.Platoon(y[:2], y[2:5]))
        return np.r_[ideal.spacing, ideal.speed, (y[:5] - y[5:]) / lag]

    start = np.r_[spacing - lag * np.diff(speed), speed, spacing, speed]
    expected = solve_ivp(rates, (0, 10), start, t_eval=times, rtol=1e-8, atol=1e-8).y[5:].T
    errors = []
    for period in (2e-3, 5e-4):
        exact = {"speed_filter": 0, "spacing_filter": 0, "neighbour_filter": 0}
        car = acc.Vehicle(acc.Compensated(law, lag, 0.0, period, ticks=1, **exact), lag=lag)
        run = acc.simulate(car, acc.Platoon(spacing, speed), times)
        errors.append(np.abs(np.c_[run.spacing, run.speed] - expected).max())
        assert run.spacing.min() > 5 and run.speed.min() > 0 and run.speed.max() < 35
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1) and errors[1] < 0.01


@pytest.mark.slow
def test_it_damps_section_5_in_every_car_of_a_range_under_a_fail_safe():
    law = acc.FailSafe(acc.Compensated(LAW), comfort=acc.Limits.iso_15622())
    for lag, delay in ((0.1, 0.1), (0.1, 0.3), (0.5, 0.1), (0.5, 0.3)):
        car = acc.Vehicle(law, lag=lag, delay=delay, limits=acc.Limits(2.0, 8.0), **RADAR)
        with pytest.warns(UserWarning, match="had not settled"):
            found = acc.amplification(car, WAVES, 5, horizon=200.0)
        assert found.last_gamma.max() < 0.345 and found.min_spacing.min() > 45
    assert acc.simulate(car, acc.Scenario.emergency_stop(car, braking=8.0)).gap.min() > 0.5


@pytest.mark.slow
def test_with_the_right_figures_the_delay_and_the_lag_leave_the_own_speed_loop():
    # This loop oscillates for ever in the bare car. Compensated, it decays as an ideal car's does.
    law = acc.Compensated(LAW, 0.8, 0.53, 0.01)
    car, times = acc.Vehicle(law, lag=0.8, delay=0.53), np.array([1.0, 2.0, 4.0])
    run = acc.simulate(car, acc.Platoon([500.0], [29.9, 29.9]), times)
    rate = -float(acc.vector_field(LAW, acc.Platoon([500.0], [31.0, 31.0])).speed[0])
    filtered = (rate * 0.8 * np.exp(-times / 0.8) - np.exp(-rate * times)) / (rate * 0.8 - 1)
    np.testing.assert_allclose(run.speed[:, 0], 30 - 0.1 * filtered, atol=5e-4)


@pytest.mark.slow
def test_it_learns_a_constant_error_in_the_cars_response():
    start, gaps = acc.equilibrium(LINEAR, 2, 20.0), []
    for bias_filter in (10.0, 1e9):
        law = Downhill(acc.Compensated(LINEAR, bias_filter=bias_filter))
        run = acc.simulate(acc.Vehicle(law, lag=0.3, delay=0.2), start, [150.0], leader=STEADY)
        gaps.append(float(run.spacing[0, 0] - start.spacing[0]))
    assert abs(gaps[0]) < 1e-3 and abs(gaps[1]) > 2


@pytest.mark.slow
def test_it_copes_with_cut_ins_lost_readings_clipping_and_a_standstill():
    leader = acc.SpeedProfile([0, 30, 40, 70, 75], [20, 20, 0, 0, 20])
    events = [acc.CutIn(5.0, 2, None, 20.0, 14.0), acc.CutOut(15.0, 3)]
    body = {"lag": 0.3, "delay": 0.2, "dropout": 0.3, "limits": acc.Limits(1.0, 5.0)}
    start, times = acc.equilibrium(LINEAR, 2, 20.0), [29.0, 69.0, 200.0]
    car = acc.Vehicle(acc.Compensated(LINEAR), **body, **RADAR)
    run = acc.simulate(car, start, times, leader=leader, events=events)
    assert run.status == acc.Status.OK
    np.testing.assert_allclose(run.speed[1:, 1], [0, 20], atol=0.15)
    np.testing.assert_allclose(run.gap[1:, 0], [2, 30], atol=1.0)


def test_both_wrappers_keep_the_laws_parameters_and_are_saved_whole(tmp_path):
    law = acc.FailSafe(acc.Compensated(LAW, ticks=20), comfort=acc.Limits.iso_15622())
    law = acc.with_parameters(law, mu=2.0, assumed_lag=0.4, period=0.1)
    acc.save_controller(law, tmp_path / "law.json")
    again = acc.load_controller(tmp_path / "law.json")
    assert repr(again) == repr(law) and again.law.ticks == 20
    assert (float(again.mu), float(again.law.period)) == (2.0, 0.1)
    with pytest.raises(ValueError, match="remembers 20 ticks"):
        acc.with_parameters(law, assumed_delay=2.0)


@pytest.mark.slow
def test_the_steady_state_is_the_laws_unless_the_fail_safe_wants_more():
    close = acc.Compensated(acc.LinearACC(time_gap=0.3))
    fleet = acc.Fleet([acc.IDM(), acc.FailSafe(acc.Compensated(Integral())), acc.FailSafe(close)])
    # A command of 0 keeps the speed for one tick more than full braking does.
    wanted = 5 + float(acc.FailSafe(close).safe_gap(20.0, 20.0)) + 20.4 * 0.05
    np.testing.assert_allclose(acc.equilibrium(fleet, speed=20.0).spacing, [31, wanted], atol=1e-3)


@pytest.mark.slow
def test_string_stability_and_the_tuner_see_the_wrapped_law():
    law = acc.FailSafe(acc.Compensated(LINEAR, 0.3, 0.2), 0.3, 0.2)
    car, wave = acc.Vehicle(law, lag=0.4, delay=0.1), acc.Sinusoid(20.0, 0.01, 0.5)
    run = acc.simulate(car, acc.equilibrium(car, 2, 20.0), np.arange(80, 120, 0.05), leader=wave)
    found = acc.string_stability(car, 20.0, omega=[0.5])
    assert float(np.ravel(found.gain)[0]) == pytest.approx(np.ptp(run.speed[:, 1]) / 0.02, rel=2e-3)
    bounds = {"assumed_lag": (0.0, 1.0), "assumed_delay": (0.0, 0.5)}
    tuned = acc.tune(car, wave, 2, bounds=bounds, horizon=100.0, starts=1, steps=5)
    assert tuned.gamma < acc.amplification(car, wave, 2, horizon=100.0).gamma[0]
