"""The steady value of a law's own state. A car that `echoes` hears what it sends itself."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._rows import select
from ..laws._base import Surroundings
from ..vehicles._memory import Packed
from ..vehicles._model import FleetModel

_LONG_TIME = 1e9
_NEWTON_STEPS = 8

Vector = Float[Array, "unknowns ..."]


def steady_push(fleet: FleetModel, view: Surroundings, echoes: Any) -> Array:
    """What the laws would demand if this view lasted long, as far as its sign goes."""
    state = fleet.initial_state(view)
    if not state:
        return fleet.momentum_rate(_knowing(fleet, view, state, echoes))
    start = jnp.stack([view.spacing_ahead + 0 * view.speed, *state])
    value, slopes = _linearised(lambda x: _residual(fleet, view, x, echoes), start)
    return value[0] + jnp.sum(slopes[0, 1:] * _solve(slopes[1:, 1:], -value[1:]), axis=0)


def settled(fleet: FleetModel, view: Surroundings, echoes: Any) -> Surroundings:
    """The view with a steady state, and the spacing ahead that goes with it, by Newton's method.

    Where there is none, as for a clock, the spacing stays and the state is the initial one.
    """
    if not (state := fleet.initial_state(view)):
        return _knowing(fleet, view, state, echoes)

    def residual(x: Vector) -> Vector:
        return _residual(fleet, view, x, echoes)

    def improved(_: Any, x: Vector) -> Vector:
        value, slopes = _linearised(residual, x)
        return x + _solve(slopes, -value)

    start = jnp.stack([view.spacing_ahead + 0 * view.speed, *state])
    found = jax.lax.fori_loop(0, _NEWTON_STEPS, improved, start)
    small = jnp.finfo(found.dtype).eps ** 0.5
    spacing, *state = jnp.where(jnp.abs(residual(found)).sum(axis=0) < small, found, start)
    return _knowing(fleet, dataclasses.replace(view, spacing_ahead=spacing), tuple(state), echoes)


def _knowing(fleet: FleetModel, view: Surroundings, state: Packed, echoes: Any) -> Surroundings:
    if not fleet.has_memory:
        return view
    view = dataclasses.replace(view, state=state)
    heard = tuple(jnp.where(echoes, x, 0.0) for x in fleet.message(view))
    return dataclasses.replace(view, message_ahead=heard)


def _residual(fleet: FleetModel, view: Surroundings, x: Vector, echoes: Any) -> Vector:
    """The demand and the state's rates, at the spacing ahead and the state that `x` holds."""
    view = _knowing(fleet, dataclasses.replace(view, spacing_ahead=x[0]), tuple(x[1:]), echoes)
    return jnp.stack([fleet.demand(view), *fleet.state_change(view)])


def _linearised(function: Callable[[Vector], Vector], x: Vector) -> tuple[Vector, Array]:
    """The value and the Jacobian. A slow leak keeps that regular for a state that integrates."""
    units = (
        jnp.eye(len(x), dtype=x.dtype).reshape(len(x), len(x), *[1] * (x.ndim - 1)) + 0 * x[None]
    )
    value, slopes = jax.vmap(lambda unit: jax.jvp(function, (x,), (unit,)), out_axes=(None, 1))(
        units
    )
    return value, slopes - units * (1 / _LONG_TIME)


def _solve(matrix: Array, right: Vector) -> Vector:
    """Gauss-Jordan elimination with pivoting, entry by entry, which every backend can run."""
    rows = list(jnp.concatenate([matrix, right[:, None]], axis=1))
    for at in range(len(rows)):
        for other in range(at + 1, len(rows)):
            swap = (jnp.abs(rows[other][at]) > jnp.abs(rows[at][at]))[None]
            pair = rows[at], rows[other]
            rows[at], rows[other] = select(swap, pair[::-1], pair)
        pivot = rows[at] / rows[at][at][None]
        rows = [
            pivot if place == at else row - row[at][None] * pivot for place, row in enumerate(rows)
        ]
    return jnp.stack(rows)[:, -1]
