"""The steady value of a law's own state. A car that `echoes` hears what it sends itself."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._derivatives import frozen
from .._core._elimination import solve_linear
from ..laws._base import Surroundings
from ..vehicles._memory import Packed
from ..vehicles._model import FleetModel

_LONG_TIME = 1e9
_NEWTON_STEPS = 8
_TICKS = 256

Vector = Float[Array, "... unknowns"]
"""The spacing ahead and the numbers of the state; or the demand and the rates of those numbers."""


def steady_push(fleet: FleetModel, view: Surroundings, echoes: Any, final: bool = False) -> Array:
    """What the laws would demand if this view lasted long, as far as its sign goes.

    A `final` answer is one that `settled` will not correct. Digital laws then run for a while.
    """
    if not fleet.state_size:
        return fleet.momentum_rate(_knowing(fleet, view, (), echoes))
    start = _start(fleet, view)
    if final and fleet.is_digital:
        start = _after_ticks(fleet, view, start, echoes)
    value, linear = jax.linearize(lambda x: _residual(fleet, view, x, echoes), start)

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

    def if_steady(x: Vector, otherwise: Vector) -> Vector:
        size = jnp.abs(residual(x)).sum(axis=-1, keepdims=True)
        return jnp.where(size < jnp.finfo(x.dtype).eps ** 0.5, x, otherwise)

    def attempt(x: Vector, otherwise: Vector) -> tuple[Vector, None]:
        return if_steady(jax.lax.fori_loop(0, _NEWTON_STEPS, improved, x), otherwise), None

    start = _start(fleet, view)
    # A rate limit that binds at the start hides the law's slopes, until the command has caught up.
    fallbacks = [_after_ticks(fleet, view, start, echoes), start] if fleet.is_digital else [start]
    spacing, *state = jnp.unstack(jax.lax.scan(attempt, start, jnp.stack(fallbacks))[0], axis=-1)
    return _knowing(fleet, dataclasses.replace(view, spacing_ahead=spacing), tuple(state), echoes)


def _knowing(fleet: FleetModel, view: Surroundings, state: Packed, echoes: Any) -> Surroundings:
    if not fleet.has_memory:
        return view
    view = dataclasses.replace(view, state=state)
    heard = tuple(jnp.where(echoes, x, 0.0) for x in fleet.message(view))
    return dataclasses.replace(view, message_ahead=heard)


def _start(fleet: FleetModel, view: Surroundings) -> Vector:
    return _vector(view.spacing_ahead + 0 * view.speed, fleet.initial_state(view, stacked=True))


def _view_at(fleet: FleetModel, view: Surroundings, x: Vector, echoes: Any) -> Surroundings:
    state = jnp.moveaxis(x[..., 1:], -1, 0) if fleet.state_size > 1 else x[..., 1]
    return _knowing(fleet, dataclasses.replace(view, spacing_ahead=x[..., 0]), (state,), echoes)


def _after_ticks(fleet: FleetModel, view: Surroundings, x: Vector, echoes: Any) -> Vector:
    """Where digital laws get to from `x`, while the view stays as it is."""
    fleet, view, x = frozen((fleet, view, x))

    def tick(_: Any, x: Vector) -> Vector:
        return _vector(x[..., 0], fleet.next_state(_view_at(fleet, view, x, echoes)))

    return jax.lax.fori_loop(0, _TICKS, tick, x)


def _residual(fleet: FleetModel, view: Surroundings, x: Vector, echoes: Any) -> Vector:
    """The demand and the state's rates, at the spacing ahead and the state that `x` holds."""
    view = _view_at(fleet, view, x, echoes)
    return _vector(fleet.demand(view), fleet.state_change(view))


def _vector(first: Array, stacked: Packed) -> Vector:
    rest = jnp.moveaxis(stacked[0].reshape(-1, *first.shape), 0, -1)
    return jnp.concatenate([first[..., None], rest], axis=-1)


def _newton_step(linear: Callable[[Array], Array], value: Array) -> Array:
    """A slow leak keeps the Jacobian regular for a state that integrates."""
    return solve_linear(lambda x: linear(x) - x * (1 / _LONG_TIME), -value)
