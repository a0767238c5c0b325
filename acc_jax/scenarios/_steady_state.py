"""The steady value of a law's own state. A car that `echoes` hears what it sends itself."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._elimination import solve_linear
from ..laws._base import Surroundings
from ..vehicles._memory import Packed
from ..vehicles._model import FleetModel

_LONG_TIME = 1e9
_NEWTON_STEPS = 8

Vector = Float[Array, "... unknowns"]
"""The spacing ahead and the numbers of the state; or the demand and the rates of those numbers."""


def steady_push(fleet: FleetModel, view: Surroundings, echoes: Any) -> Array:
    """What the laws would demand if this view lasted long, as far as its sign goes."""
    if not fleet.state_size:
        return fleet.momentum_rate(_knowing(fleet, view, (), echoes))
    value, linear = jax.linearize(lambda x: _residual(fleet, view, x, echoes), _start(fleet, view))

    def by_state(change: Array) -> Vector:
        return linear(jnp.concatenate([jnp.zeros_like(change[..., :1]), change], axis=-1))

    change = _newton_step(lambda x: by_state(x)[..., 1:], value[..., 1:])
    return value[..., 0] + by_state(change)[..., 0]


def settled(fleet: FleetModel, view: Surroundings, echoes: Any) -> Surroundings:
    """The view with a steady state, and the spacing ahead that goes with it, by Newton's method.

    Where there is none, as for a clock, the spacing stays and the state is the initial one.
    """
    if not fleet.state_size:
        return _knowing(fleet, view, (), echoes)

    def residual(x: Vector) -> Vector:
        return _residual(fleet, view, x, echoes)

    def improved(_: Any, x: Vector) -> Vector:
        value, linear = jax.linearize(residual, x)
        return x + _newton_step(linear, value)

    start = _start(fleet, view)
    found = jax.lax.fori_loop(0, _NEWTON_STEPS, improved, start)
    is_steady = jnp.abs(residual(found)).sum(axis=-1) < jnp.finfo(found.dtype).eps ** 0.5
    spacing, *state = jnp.unstack(jnp.where(is_steady[..., None], found, start), axis=-1)
    return _knowing(fleet, dataclasses.replace(view, spacing_ahead=spacing), tuple(state), echoes)


def _knowing(fleet: FleetModel, view: Surroundings, state: Packed, echoes: Any) -> Surroundings:
    if not fleet.has_memory:
        return view
    view = dataclasses.replace(view, state=state)
    heard = tuple(jnp.where(echoes, x, 0.0) for x in fleet.message(view))
    return dataclasses.replace(view, message_ahead=heard)


def _start(fleet: FleetModel, view: Surroundings) -> Vector:
    return _vector(view.spacing_ahead + 0 * view.speed, fleet.initial_state(view, stacked=True))


def _residual(fleet: FleetModel, view: Surroundings, x: Vector, echoes: Any) -> Vector:
    """The demand and the state's rates, at the spacing ahead and the state that `x` holds."""
    state = jnp.moveaxis(x[..., 1:], -1, 0) if fleet.state_size > 1 else x[..., 1]
    view = _knowing(fleet, dataclasses.replace(view, spacing_ahead=x[..., 0]), (state,), echoes)
    return _vector(fleet.demand(view), fleet.state_change(view))


def _vector(first: Array, stacked: Packed) -> Vector:
    rest = jnp.moveaxis(stacked[0].reshape(-1, *first.shape), 0, -1)
    return jnp.concatenate([first[..., None], rest], axis=-1)


def _newton_step(linear: Callable[[Array], Array], value: Array) -> Array:
    """A slow leak keeps the Jacobian regular for a state that integrates."""
    return solve_linear(lambda x: linear(x) - x * (1 / _LONG_TIME), -value)
