"""One step of many vehicles that another program moves, in one call."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..vehicles._drive_line import shifted
from ..vehicles._model import FleetModel
from ._sampled import LONGEST_SUBSTEP, DriveLine, respond, view_of

SENSED = "speed", "spacing_ahead", "spacing_behind", "speed_ahead", "speed_behind"
"""The first rows of what is sensed. Then come has_ahead, has_behind and the acceleration."""


class Carried(NamedTuple):
    """What each driven vehicle carries from one step to the next, along the last axis."""

    state: Any
    command: Any
    demand: Any
    acceleration: Any
    heard: Any


class Batched:
    """A function of arrays with the vehicles last, called with one array in and one out.

    Each further array would cost as much time as the law does for a hundred vehicles.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._compiled = function, jax.jit(self._on_rows)
        self._given: Any = None
        self._found: Any = None

    def __call__(self, arguments: Any) -> Any:
        count = arguments[-1].shape[-1]
        self._given, rows = arguments, [np.atleast_2d(x) for x in jax.tree.leaves(arguments)]
        size = 4 ** max(3, math.ceil(math.log(count, 4)))  # Few sizes, so few compilations.
        padded = np.zeros((sum(map(len, rows)), size))
        np.concatenate(rows, out=padded[:, :count])
        found = np.asarray(self._compiled(padded))[:, :count]
        return _unstacked(found, self._found)

    def _on_rows(self, rows: Array) -> Array:
        types = jax.tree.map(lambda x: jax.dtypes.canonicalize_dtype(x.dtype), self._given)
        found = self._function(*jax.tree.map(jnp.astype, _unstacked(rows, self._given), types))
        self._found = jax.tree.map(lambda x: np.empty((*x.shape[:-1], 0)), found)
        return jnp.vstack(jax.tree.leaves(found))


def _unstacked(rows: Any, like: Any) -> Any:
    leaves, structure = jax.tree.flatten(like)
    ends = itertools.accumulate(len(x) if x.ndim > 1 else 1 for x in leaves)
    return structure.unflatten(
        rows[end - len(x) : end] if x.ndim > 1 else rows[end - 1]
        for x, end in zip(leaves, ends, strict=True)
    )


def advance(
    model: FleetModel,
    line: DriveLine,
    dt: float,
    live: bool,
    cars: Carried,
    sensed: Array,
    stale: Array,
    speed: Array,
    bias: Array | None,
    ahead: Array,
    fresh: Array,
    due: Array,
    late: Array,
    lost: Array,
) -> tuple[Carried, Array, Array, Array]:
    """The cars after one step, their change of speed, what they send, and what they had sent."""
    readings = dict(zip(SENSED, sensed, strict=False))
    readings |= {"has_ahead": sensed[5] > 0, "has_behind": sensed[6] > 0, "acceleration": sensed[7]}
    readings |= {"vehicle": sensed[5].astype(jnp.int32), "has_message": ahead >= 0}
    readings |= {"is_stale": stale} if model.is_digital else {}

    def rows(numbers: tuple[Array, ...]) -> Array:
        return jnp.stack(numbers) if numbers else jnp.zeros((0, len(speed)), speed.dtype)

    def view_at(state: Array) -> tuple[Any, Array]:
        sent = rows(model.message(view := view_of(readings, state)))
        heard = jnp.where(ahead >= 0, sent[:, ahead] if live else late, 0.0)
        return dataclasses.replace(
            view, message_ahead=tuple(jnp.where(lost, cars.heard, heard))
        ), sent

    def substep(_: Any, state: Array) -> Array:
        rates = [jnp.zeros_like(state)]
        for node in (0.0, 0.5, 0.5, 1.0):
            rates.append(rows(model.state_rate(view_at(state + node * h * rates[-1])[0])))
        return state + h / 6 * (rates[1] + 2 * (rates[2] + rates[3]) + rates[4])

    state = jnp.where(fresh, rows(model.initial_state(view_of(readings))), cars.state)
    before = view_at(state)[1]
    if model.is_digital:
        late = jnp.where(fresh[ahead], before[:, ahead], late)
        state = jnp.where(due, rows(model.next_state(view_at(state)[0])), state)
    view, sent = view_at(state)
    command = jnp.where(due, model.demand(view), cars.command)
    if model.has_rates:
        h = dt / (count := math.ceil(dt / LONGEST_SUBSTEP * (1 - 1e-12)))
        state = jax.lax.fori_loop(0, count, substep, state)
    extra = 0.0 if bias is None else bias
    line = line if bias is None else line._replace(limits=shifted(line.limits, bias))
    demand, step = cars.demand + extra, jnp.asarray(dt)
    moved = respond(line, command + extra, speed, demand, cars.acceleration, step)
    heard = rows(view_at(state)[0].message_ahead)
    after = Carried(state, command, moved.demand - extra, moved.acceleration, heard)
    return after, moved.speed_change, sent, before
