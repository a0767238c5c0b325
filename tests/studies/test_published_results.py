"""Results from other papers on string stability, each also against its transfer function."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc

SPEED = 20.0
OMEGA = np.geomspace(1e-3, 30.0, 4001)
S = 1j * OMEGA


def checked_stability(car, transfer):
    """The car's `string_stability`, once its gains and its verdict agree with `transfer` at S."""
    found, gain = acc.string_stability(car, SPEED, omega=OMEGA), np.abs(transfer)
    assert_allclose(found.gain, gain, rtol=1e-8)
    assert found.stable == (gain.max() <= 1)
    return found


def test_gunters_commercial_car_amplifies_slow_waves():
    """Gunter and others, 2020: a linear ACC fitted to a commercial car at its longest setting.

    The four parameters are second hand, as a third party quotes them. The peak gain of 0.386 dB
    at 0.062 rad/s is computed from those parameters, and was not read in the paper.
    """
    k_1, k_2, tau, eta = 0.0131, 0.2692, 1.6881, 7.5699
    law = acc.LinearACC(k_gap=k_1, k_speed=k_2, time_gap=tau, standstill_gap=eta)
    found = checked_stability(law, (k_2 * S + k_1) / (S * S + (k_2 + k_1 * tau) * S + k_1))
    assert found.verdict == "unstable"
    assert 20 * np.log10(found.peak) == pytest.approx(0.386, abs=5e-4)
    assert found.peak_omega == pytest.approx(0.062, abs=5e-4)
    assert found.spacing - law.L == pytest.approx(eta + tau * SPEED)


@pytest.mark.parametrize(
    ("radio_delay", "least_time_gap"), [(0.05, 0.385), (0.1, 0.547), (0.15, 0.672), (None, 3.162)]
)
def test_ploegs_cacc_is_string_stable_from_its_least_time_gap(radio_delay, least_time_gap):
    """Ploeg's CACC, with k_p = 0.2, k_d = 0.7 and a lag of 0.1 s. None stands for no radio.

    The four time gaps are computed, and were not read in a paper. Ploeg's published 0.67 s for
    a delay of 0.15 s is only recalled. With no radio the least time gap is √(2 / k_p).
    """
    loop = (0.2 + 0.7 * S) / (S * S * (1 + 0.1 * S))
    radio = {"packet_loss": 1.0} if radio_delay is None else {"radio_delay": radio_delay}
    received = 0.0 if radio_delay is None else np.exp(-radio_delay * S)

    def verdict(time_gap):
        car = acc.Vehicle(acc.CACC(time_gap, k_p=0.2, k_d=0.7, **radio), lag=0.1)
        return checked_stability(car, (loop + received) / ((1 + time_gap * S) * (1 + loop))).verdict

    # These are the ends of the range that rounds to the figure.
    assert verdict(least_time_gap - 5e-4) == "unstable"
    assert verdict(least_time_gap + 5e-4) == "stable"


class ConstantTimeGap(acc.AbstractController):
    """v̇ = (w − v + rate·e) / h with e = gap − 2 m − h·v, so that ė = −rate·e in an ideal car."""

    time_gap: float
    rate: float
    L: float = 5.0

    def acceleration(self, view):
        error = view.spacing_ahead - self.L - 2.0 - self.time_gap * view.speed
        demand = (view.speed_ahead - view.speed + self.rate * error) / self.time_gap
        return jnp.where(view.has_ahead, demand, 0.0)


def is_string_stable(time_gap, rate, delay, lag):
    car = acc.Vehicle(ConstantTimeGap(time_gap, rate), delay=delay, lag=lag)
    plant = np.exp(-delay * S) / (time_gap * S * S * (1 + lag * S))
    transfer = plant * (S + rate) / (1 + plant * ((1 + time_gap * rate) * S + rate))
    return checked_stability(car, transfer).stable


@pytest.mark.parametrize(("delay", "lag"), [(0.2, 0.2), (0.1, 0.4), (0.3, 0.0), (0.0, 0.5)])
def test_a_constant_time_gap_can_be_string_stable_above_twice_the_sum_of_delay_and_lag(delay, lag):
    """Xiao, Darbha and Gao, 2008: string stability can be had if h > 2·(delay + lag).

    The condition is from the abstract of "Stability of String of Adaptive Cruise Control Vehicles
    with Parasitic Delays and Lags". Only an excerpt was read, so the law is the usual one for a
    constant time gap, and was not compared with the paper's.

    The condition promises some stable rate above the boundary, and nothing below the boundary.
    That the rates here all fail 1% below the boundary is computed from the transfer function.
    """
    boundary = 2 * (delay + lag)
    assert is_string_stable(1.01 * boundary, 0.005, delay, lag)
    for rate in (0.005, 0.05, 0.5):
        assert not is_string_stable(0.99 * boundary, rate, delay, lag)


def test_above_that_boundary_a_high_rate_is_string_stable_with_a_lag_but_not_with_a_delay():
    """Computed: Xiao, Darbha and Gao's condition on the time gap does not cover every rate."""
    assert is_string_stable(1.01, 1.0, delay=0.0, lag=0.5)
    assert not is_string_stable(1.01, 1.0, delay=0.2, lag=0.3)
