"""The motion within one step, for a demand that is a quartic in time.

τ·ȧ = demand − a is solved exactly, so a lag of any size, 0 included, never limits the step.
"""

import functools
import math
import operator
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core._rows import largest, smallest
from .._core._tracing import in_any_sample
from ..monitors._step import Rows, hermite
from ..scenarios._leaders import Scalar

NODES = np.array([0.0, 0.5 - (3 / 28) ** 0.5, 0.5, 0.5 + (3 / 28) ** 0.5, 1.0])
"""Lobatto's five points, as shares of a step."""

_POWERS = range(len(NODES))
_TOP_ORDER = len(NODES) + 1
_TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))
_SERIES = [1 / math.perm(_TOP_ORDER + m + 1, m + 1) for m in range(14)]

Nodal = Float[Array, "rows nodes"]
Offsets = Float[Array, " nodes"]
Quartic = Float[Array, "rows powers"]
"""The coefficients of the powers of the share of the step."""
Response = Float[Array, "3 terms lags nodes"]
"""Weights on the starting acceleration, and on each coefficient of the demand."""


def offsets(length: Scalar) -> Offsets:
    return length * NODES.astype(length.dtype)


@jax.jit
def fit(values: Nodal) -> Quartic:
    """The quartic through the nodes. A constant comes out exactly."""
    table, first = _TO_POWERS[1:].astype(values.dtype), values[:, :1]
    rises = _total(table[:, j] * (values[:, j : j + 1] - first) for j in _POWERS[1:])
    return jnp.concatenate([first, rises], axis=1)


@jax.jit
def integrate(quartic: Quartic, x: Offsets, length: Scalar) -> Nodal:
    terms = [quartic[:, k : k + 1] * (1 / (k + 1)) for k in _POWERS]
    return x[None] * _horner(terms, x[None] / length)


@jax.jit
def evaluate(quartics: Float[Array, "... powers"], shares: Array) -> Float[Array, "... nodes"]:
    return _horner([quartics[..., k : k + 1] for k in _POWERS], shares)


@jax.jit
def end_slopes(values: Nodal, length: Scalar) -> Float[Array, "rows 2"]:
    """The rates of the quartic through the nodes, at the first and the last."""
    quartic = fit(values)
    last = _total(k * quartic[:, k] for k in _POWERS[1:])
    return jnp.stack([quartic[:, 1], last], axis=1) / length


@jax.jit
def response(lag: Float[Array, "*lags"], x: Offsets, length: Scalar) -> Response:
    """There is one lag for all rows, or one for each."""
    passed, share = _passed(jnp.reshape(lag, (-1, 1)), x[None]), x[None] / length
    powers = jnp.stack([share**k for k in _POWERS])
    weights = []
    for order in range(3):
        shrink = np.array([[[1 / math.perm(k + order, order)]] for k in _POWERS], x.dtype)
        fading = (1 - passed[order, None]) * shrink[:1]
        forced = powers * passed[order : order + len(NODES)] * shrink
        weights.append(x[None, None] ** order * jnp.concatenate([fading, forced]))
    return jnp.stack(weights)


@jax.jit
def respond(weights: Response, acceleration: Rows, demand: Quartic) -> Float[Array, "3 rows nodes"]:
    """The acceleration, the speed that it has added, and the distance that this has added."""
    forced = _total(weights[:, k + 1] * demand[None, :, k, None] for k in _POWERS)
    return weights[:, 0] * acceleration[None, :, None] + forced


def _passed(lag: Array, x: Array) -> Float[Array, "orders lags nodes"]:
    """ψⱼ, the share of a demand tʲ that has passed the lag by the time x.

    With z = x/τ, ψ₀ = 1 − exp(−z) and ψⱼ = 1 − j·ψⱼ₋₁/z. For small z that loses every digit, and
    it is run backward from a power series instead.
    """
    short = x < lag
    # z if it is below 1, and else 1/z.
    small = jnp.where(short, x, lag) / jnp.where(short, lag, jnp.where(x > 0, x, 1.0))
    fades = small > 1 / 40
    upward = [1 - jnp.where(fades, jnp.exp(-1 / jnp.where(fades, small, 1.0)), 0.0)]
    downward = [small * _horner(_SERIES, -small)]
    for order in range(1, _TOP_ORDER + 1):
        upward.append(1 - order * small * upward[-1])
        downward.append((1 - downward[-1]) * (small * (1 / (_TOP_ORDER + 1 - order))))
    return jnp.where(short, jnp.stack(downward[::-1]), jnp.stack(upward))


def first_crossing(values: Nodal, x: Offsets) -> Scalar:
    """About when any row first falls through 0; infinite if none does."""
    before, after = values[:, :-1], values[:, 1:]
    falls = (before > 0) & (after <= 0)

    def when() -> Scalar:
        at = x[:-1] + (x[1:] - x[:-1]) * before / jnp.where(falls, before - after, 1.0)
        return smallest(jnp.where(falls, at, jnp.inf))

    return jax.lax.cond(in_any_sample(falls), when, lambda: jnp.full_like(x[0], jnp.inf))


def off_cubic(values: Nodal, rates: Nodal, x: Offsets) -> Nodal:
    """How far the nodes are from the cubic that the monitors and the history take for them.

    That is more than the error at the end of the step, and it shows any kink inside.
    """
    ends = values[:, :1], rates[:, :1], values[:, -1:], rates[:, -1:]
    return values - hermite(*ends, x[None], x[-1])


def worst(errors: Array) -> Scalar:
    """The largest size, which is infinite if there is a NaN."""
    size = jnp.abs(errors)
    return jnp.where(size.sum() < jnp.inf, largest(size), jnp.inf)


def _total(terms: Iterable[Any]) -> Array:
    return functools.reduce(operator.add, terms)


def _horner(coefficients: list[Any], x: Array) -> Array:
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = coefficient + x * value
    return value
