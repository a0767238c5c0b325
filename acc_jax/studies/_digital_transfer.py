"""The exact response of digital laws to a small wave, in the form that `_transfer` takes.

A held command moves a car at the wave's frequency and at all its aliases, z + 2πin/T. A law that
samples that motion with the same period T folds the aliases back onto the wave. So in a string of
one period the first harmonics obey exact equations, which are those of the z-transform. A neighbour
on any other clock is read by its first harmonic alone.
"""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.special
from jaxtyping import Complex

from ._linearisation import SENSED, Linearised

Responses = Complex[np.ndarray, "cars points"]

_ORDERS = np.arange(26)
_FACTORIALS = scipy.special.factorial(_ORDERS)
_BERNOULLI = np.r_[1.0, -0.5, np.zeros(len(_ORDERS) - 2)]
"""Bₖ/k!, from ζ(k), which SciPy gives to full precision."""
_BERNOULLI[2::2] = -2 * scipy.special.zeta(_ORDERS[2::2]) / (-4 * np.pi**2) ** (_ORDERS[2::2] // 2)
_ON_A_TICK = 1e-6
"""A delay within this share of a period from a whole number of ticks is that number."""


def hold(x: Responses) -> Responses:
    """The first harmonic of a hold, at x = z·T."""
    return np.where(x == 0, 1.0, -np.expm1(-x) / np.where(x == 0, 1.0, x))


def digital_outputs(
    cars: Linearised, z: Responses, reading: Responses, hearing: Responses
) -> tuple[Complex[np.ndarray, "cars points outputs inputs"], Responses]:
    """The first harmonic of each law's outputs, by that of each input; and `Terms.scale`.

    `reading` is what the delay and the dropouts do to a wave, and `hearing` what lost packets do.
    """
    k, first = cars.states, len(SENSED)
    period, lag = cars.body.period[:, None], cars.body.lag[:, None]
    x, own = z * period, slice(first, first + k)
    slopes = cars.slopes.copy()
    slopes[:, 1 : 1 + k] -= cars.drift
    at_tick, between_ticks = _heard(cars, z)
    inputs = np.concatenate(
        [
            slopes[:, None, :, :first] * reading[..., None, None],
            slopes[:, None, :, first + k :] * (hearing * at_tick)[..., None, None],
        ],
        axis=-1,
    )
    change, pushed = slopes[:, 1 : 1 + k, own], inputs[..., 1 : 1 + k, :]
    if cars.drift.any():
        drifted = _integral(cars, cars.drift, period, 0 * period)
        change = change + drifted[:, 0, :, own] @ (np.eye(k) + change)
        pushed = pushed + drifted[..., own] @ pushed
        pushed[..., :first] += drifted[..., :first] * reading[..., None, None]
        pushed[..., first:] += between_ticks * hearing[..., None, None]
    loop = np.expm1(x)[..., None, None] * np.eye(k) - change[:, None]
    outputs = inputs + slopes[:, None, :, own] @ np.linalg.solve(loop, pushed)

    # With this scale, A + M is a polynomial in e⁻ˣ whose constant term is positive.
    faded = np.exp(-period / np.where(lag > 0, lag, 1.0)) * (lag > 0)
    scale = hold(x) ** 2 * (1 - faded * np.exp(-x)) / (1 + z * lag)
    scale = scale * np.linalg.det(loop * np.exp(-x)[..., None, None])
    return _with_aliases(cars, z, outputs * hold(x)[..., None, None]), scale


def _heard(cars: Linearised, z: Responses) -> tuple[Responses, Any]:
    """For a message whose first harmonic is 1: what a tick hears, and how far a state drifts."""
    period, delay = cars.body.period[:, None], cars.radio.radio_delay[:, None]
    x, is_held = z * period, cars.in_step[:, :1] > 0
    # Even with no delay, a tick hears what was sent at the tick before.
    age = np.maximum(1, np.ceil(delay / period - _ON_A_TICK))
    sampled, smooth = np.exp(-x * age) / hold(x), np.exp(-z * delay)
    at_tick = np.where(is_held, sampled, smooth)
    if not (listens := cars.drift[..., len(SENSED) + cars.states :]).any():
        return at_tick, 0.0
    whole, newer = (
        _integral(cars, listens, time, 0 * time) for time in (period, age * period - delay)
    )
    steps = (whole + newer * np.expm1(x)[..., None, None]) * sampled[..., None, None]
    waves = _integral(cars, listens, period, z) * smooth[..., None, None]
    return at_tick, np.where(is_held[..., None, None], steps, waves)


def _integral(cars: Linearised, push: np.ndarray, time: Any, z: Any) -> np.ndarray:
    """Where a continuous state is after `time`, from 0, if `push`·exp(z·t) is added to its rate."""
    k, count = push.shape[1:]
    whole = np.zeros((*z.shape, k + count, k + count), z.dtype)
    whole[..., :k, :k] = cars.drift[:, None, :, len(SENSED) : len(SENSED) + k]
    whole[..., :k, k:], whole[..., k:, k:] = push[:, None], z[..., None, None] * np.eye(count)
    return scipy.linalg.expm(whole * time[..., None, None])[..., :k, k:]


def _with_aliases(cars: Linearised, z: Responses, outputs: np.ndarray) -> np.ndarray:
    """The outputs once the laws read the aliases too, with the first input as the shared speed."""
    period, ticks = cars.body.period[:, None], (cars.body.delay / cars.body.period)[:, None]
    phase = np.minimum(np.floor(ticks + _ON_A_TICK) + 1 - ticks, 1.0)
    lags = np.c_[cars.body.lag, cars.neighbour_lags].T[..., None] / period
    counted = np.c_[np.ones(len(period)), cars.in_step].T[..., None]
    (a, _, _), (v, v_ahead, v_behind), (s, s_ahead, s_behind) = (
        (counted * share)[..., None] for share in _aliases(z * period, lags, phase)
    )
    speed, gap, ahead, gap_behind, behind, felt, *heard = np.moveaxis(outputs, -1, 0)
    shared = speed * (1 + v) + ahead * (1 + v_ahead) + behind * (1 + v_behind)
    shared += (gap * (s_ahead - s) + gap_behind * (s - s_behind)) / z[..., None]
    sides = gap * (1 + s_ahead), ahead * (1 + v_ahead), gap_behind * (1 + s_behind)
    return np.stack([shared, *sides, behind * (1 + v_behind), felt * (1 + a), *heard], axis=-1)


def _aliases(x: Responses, lag: np.ndarray, phase: np.ndarray) -> list[np.ndarray]:
    """The aliases of a car's acceleration, speed and position, as shares of the first harmonic.

    The car is read `phase` periods after a tick, and `lag` is in periods too.
    """
    # By partial fractions, each sum with a lag follows from the sum with one integration fewer.
    found, rest = [], _sums(x + 1 / np.where(lag > 0, lag, 1.0), phase)[0] * (lag > 0)
    for power, plain in enumerate(_sums(x, phase), 1):
        found.append(x**power * (1 + lag * x) * (plain - rest))
        rest = lag * (plain - rest)
    return found


def _sums(x: np.ndarray, phase: np.ndarray) -> list[np.ndarray]:
    """Σ exp(2πin·phase)/(x + 2πin)ᵖ over all n but 0, for p = 1, 2 and 3."""
    is_small = np.abs(x) < 1
    small, x = np.where(is_small, x, 0.0), np.where(is_small, 1.0, x)
    whole, later = np.exp(-x * phase) / -np.expm1(-x), np.exp(-x) / -np.expm1(-x)
    closed = whole, whole * (phase + later), whole * ((phase + later) ** 2 + later + later**2) / 2
    # Near 0 the term of n = 0 would cancel all digits, so Bernoulli's series is summed there.
    growing = (1 - phase) ** _ORDERS / _FACTORIALS
    series = (growing @ scipy.linalg.toeplitz(_ORDERS == 0, _BERNOULLI)).T[1:, :, None]
    found = []
    for power, value in enumerate(closed, 1):
        near = np.polynomial.polynomial.polyval(small, series, tensor=False)
        found.append(np.where(is_small, near, value - x**-power))
        series = np.polynomial.polynomial.polyder(series, scl=-1 / power)
    return found
