"""Lag, delay, sampling and the radio against closed forms. Each law compiles once."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import acc_jax as acc

K_GAP, K_SPEED, TIME_GAP = 0.5, 0.8, 1.2
LAW = acc.LinearACC(K_GAP, K_SPEED, TIME_GAP)
TIMES = np.linspace(0.0, 120.0, 2401)
OMEGA = 0.7


def drive(law, times=TIMES, omega=OMEGA, tolerance=1e-8, **car):
    start, wave = acc.equilibrium(law, 3, 20.0), acc.Sinusoid(20.0, 1.0, omega)
    run = acc.simulate(acc.Imperfect(law, **car), start, times, leader=wave, tolerance=tolerance)
    return jax.device_get(run)


def phasors(run, every=1):
    """The complex amplitude of each speed, once the start has died away."""
    t, speed = run.time[1800::every], run.speed[1800::every] - 20.0
    basis = np.column_stack([np.sin(OMEGA * t), np.cos(OMEGA * t)])
    return np.array([1, 1j]) @ np.linalg.lstsq(basis, speed)[0]


def loop(s, lag, delay):
    """From the demand, round the car and the law, back to the demand."""
    return (K_GAP + (K_SPEED + K_GAP * TIME_GAP) * s) * np.exp(-delay * s) / (s * s * (1 + lag * s))


times_of_a_car = st.sampled_from([0.0, 1e-7, 1e-3]) | st.floats(0.01, 0.3)


@given(times_of_a_car, times_of_a_car)
def test_lag_and_delay_have_the_closed_form_gain(lag, delay):
    s = 1j * OMEGA
    ahead = (K_GAP + K_SPEED * s) * np.exp(-delay * s) / (s * s * (1 + lag * s))
    gain = ahead / (1 + loop(s, lag, delay))
    found = phasors(drive(LAW, lag=lag, delay=delay))
    np.testing.assert_allclose(found, [1, gain, gain**2], atol=1e-7)


@pytest.mark.parametrize("every", [1, 3, 10])
def test_sampling_has_the_gain_of_the_z_transform(every):
    period, s = 0.05 * every, 1j * OMEGA
    z = np.exp(s * period)
    speed, position = period / (z - 1), period**2 * (z + 1) / (2 * (z - 1) ** 2)
    demand = (K_GAP / s + K_SPEED) / (1 + K_GAP * position + (K_SPEED + K_GAP * TIME_GAP) * speed)
    assert phasors(drive(LAW, period=period), every)[1] == pytest.approx(speed * demand, abs=1e-8)


@pytest.mark.parametrize("delay", [0.03, 0.2, 0.27])
def test_sampling_composes_with_lag_and_delay(delay):
    period, lag, s = 0.2, 0.15, 1j * OMEGA
    aliases = s + 2j * np.pi / period * np.arange(-20_000, 20_001)
    hold = (1 - np.exp(-s * period)) / (aliases * period)
    demand = (K_GAP / s + K_SPEED) * np.exp(-delay * s) / (1 + hold @ loop(aliases, lag, delay))
    expected = demand * np.sum(hold / (aliases * (1 + lag * aliases)))
    found = phasors(drive(LAW, period=period, lag=lag, delay=delay), 4)[1]
    assert found == pytest.approx(expected, abs=1e-8)


def test_a_command_is_held_from_each_sample_exactly():
    run = drive(LAW, period=0.3)
    held = run.acceleration[:-1, 1:].reshape(-1, 6, 2)
    gap, speed = run.spacing[:-1:6] - 5.0, run.speed[:-1:6]
    law = K_GAP * (gap - 2.0 - TIME_GAP * speed[:, 1:]) - K_SPEED * np.diff(speed)
    np.testing.assert_allclose(held, np.repeat(law[:, None], 6, axis=1), atol=1e-11)


def method_of_steps(delay, end):
    """The second car's gap error and speed, by SciPy on one delay at a time."""
    past, y = (lambda t: np.zeros(2)), np.zeros(2)
    for start in np.arange(0.0, end - 1e-9, delay):

        def rates(t, y, past=past):
            gap, speed = past(t - delay)
            ahead = np.sin(OMEGA * max(t - delay, 0.0))
            demand = K_GAP * (gap - TIME_GAP * speed) + K_SPEED * (ahead - speed)
            return np.sin(OMEGA * t) - y[1], demand

        span = start, start + delay
        piece = solve_ivp(rates, span, y, "DOP853", dense_output=True, rtol=1e-13, atol=1e-14)
        past, y = piece.sol, piece.y[:, -1]
    return y


def test_a_delay_converges_at_the_fourth_order():
    # With no error control every step is 0.25 s, so to slow the world down is to refine them.
    truth, errors = method_of_steps(0.5, 6.0)[1], []
    for slow in (1.5, 3, 6):
        law = acc.LinearACC(K_GAP / slow**2, K_SPEED / slow, TIME_GAP * slow)
        run = drive(law, TIMES * slow / 20, OMEGA / slow, 1e3, delay=0.5 * slow)
        errors.append(abs(run.speed[-1, 1] - 20.0 - truth))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([4, 4], abs=0.35)
    assert drive(LAW, TIMES / 20, delay=0.5).speed[-1, 1] - 20.0 == pytest.approx(truth, abs=1e-8)


def test_a_crowded_history_still_reaches_back_far_enough():
    # A delay of 0.4 s is 4,000 samples, which is more than half the ring.
    times = TIMES / 100
    sampled, smooth = drive(LAW, times, delay=0.4, period=1e-4), drive(LAW, times, delay=0.40005)
    np.testing.assert_allclose(sampled.speed, smooth.speed, atol=1e-8)


def test_new_values_do_not_recompile(compilations):
    drive(LAW)
    with compilations() as seen:
        car = {"lag": 0.1, "delay": 0.2, "period": 0.1, "dropout": 0.1, "seed": 3}
        drive(LAW, TIMES / 20, limits=acc.Limits(1, 2, 3), **car)
    assert not seen


def test_noise_has_its_stated_size_and_ignores_the_steps():
    run = drive(LAW, spacing_noise=0.3, speed_noise=0.1, seed=1)
    gap, speed = run.spacing - 5.0, run.speed
    law = K_GAP * (gap - 2.0 - TIME_GAP * speed[:, 1:]) - K_SPEED * np.diff(speed)
    error = (run.acceleration[:-1, 1:] - law[:-1]).reshape(-1, 2, 2)
    np.testing.assert_allclose(error[:, 0], error[:, 1], atol=1e-5)
    size = np.linalg.norm([0.3 * K_GAP, 0.1 * K_SPEED, 0.1 * (K_SPEED + K_GAP * TIME_GAP)])
    draws = error[:, 0] / size
    assert draws.std(axis=0) == pytest.approx([1, 1], abs=0.07)
    assert np.abs([*draws.mean(axis=0), np.mean(draws[:, 0] * draws[:, 1])]).max() < 0.1
    assert abs(np.mean(draws[1:] * draws[:-1])) < 0.07

    coarse = drive(LAW, spacing_noise=0.3, speed_noise=0.1, seed=1, tolerance=1e-5)
    np.testing.assert_allclose(coarse.speed, run.speed, atol=1e-4)
    other = drive(LAW, spacing_noise=0.3, speed_noise=0.1, seed=2)
    assert np.abs(other.speed - run.speed).max() > 0.05


def test_a_dropout_holds_the_command_for_its_share_of_the_time():
    slots = drive(LAW, dropout=0.3).acceleration[:-1, 1:].reshape(-1, 2, 2)
    assert np.mean(slots[:, 0] == slots[:, 1]) == pytest.approx(0.3, abs=0.03)
    assert np.all(drive(LAW, dropout=1.0, times=TIMES / 20).speed[:, 1:] == 20.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lag", "delay", "radio_delay"), [(0, 0, 0), (0.1, 0, 0.02), (0, 0.004, 0.3), (0.2, 0.15, 0.15)]
)
def test_cacc_has_ploegs_transfer_function(lag, delay, radio_delay):
    s = 1j * OMEGA
    closed = (0.2 + 0.7 * s) * np.exp(-delay * s) / (s * s * (1 + lag * s))
    radio, rest = np.exp(-radio_delay * s), (1 + 0.5 * s) * (1 + closed)
    # The leader sends an acceleration that has no lag behind it.
    first, second = (closed + radio / (1 + lag * s)) / rest, (closed + radio) / rest
    found = phasors(drive(acc.CACC(radio_delay=radio_delay), lag=lag, delay=delay))
    np.testing.assert_allclose(found, [1, first, first * second], atol=1e-7)


@pytest.mark.slow
def test_cacc_without_any_packet_is_plain_acc():
    s = 1j * OMEGA
    closed = (0.2 + 0.7 * s) / (s * s)
    gain = closed / ((1 + 0.5 * s) * (1 + closed))
    found = phasors(drive(acc.CACC(packet_loss=1.0)))
    np.testing.assert_allclose(found, [1, gain, gain**2], atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["packet_loss", "period"])
def test_cacc_tends_to_the_ideal_one(name):
    def error(value):
        law = acc.CACC(packet_loss=value * (name == "packet_loss"))
        run = drive(law, TIMES / 4, period=value * (name == "period"))
        return np.abs(run.speed - drive(acc.CACC(), TIMES / 4).speed).mean()

    assert 0 < error(0.02) < 0.2 * error(0.2)
