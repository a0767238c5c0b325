"""The states and the messages of laws in imperfect cars, over one step. Both steppers use this."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from .._core._rows import select, total
from ..laws._base import Surroundings
from ..monitors._step import Rows
from ..scenarios._leaders import Scalar
from ..vehicles._memory import Packed, each_number
from ..vehicles._model import FleetModel
from ._field import Slopes
from ._lag import NODES, Nodal, Offsets, end_slopes, fit, integrate, off_cubic
from ._problem import Problem
from ._sensors import Receivers, rows_of_radio

SWEEPS = 4
_READ = (*Slopes._fields, "has_ahead", "has_behind", "acceleration")


class LawMemory(NamedTuple):
    """Of laws that keep a state or send a message. They run on between two readings."""

    reading: tuple[Any, ...]
    """The fields `_READ` of the view."""
    heard: Packed
    rate: Packed


def idle_memory(fleet: FleetModel, view: Surroundings) -> LawMemory | None:
    """The memory of laws that have seen `view` for ever; None if they need none."""
    rate = tuple(map(jnp.zeros_like, view.state)) if fleet.has_rates else ()
    return LawMemory(reading_of(view), view.message_ahead, rate) if fleet.has_memory else None


def reading_of(view: Surroundings) -> tuple[Any, ...]:
    return tuple(jnp.broadcast_to(getattr(view, name), view.speed.shape) for name in _READ)


def with_reading(view: Surroundings, reading: Iterable[Any]) -> Surroundings:
    return dataclasses.replace(view, **dict(zip(_READ, reading, strict=True)))


def at_nodes(tree: Any, x: Offsets) -> Any:
    """The same rows at every node."""
    return jax.tree.map(lambda row: jnp.broadcast_to(row[..., None], (*row.shape, len(x))), tree)


def at_node(view: Surroundings, node: int) -> Surroundings:
    shape = view.speed.shape
    return jax.tree.map(
        lambda x: jnp.broadcast_to(x, (*jnp.shape(x)[:-2], *shape))[..., node], view
    )


def listening(
    problem: Problem, x: Offsets, view: Surroundings, receivers: Receivers, heard: Packed
) -> tuple[Surroundings, Packed]:
    """The view with what the laws hear at each node, and what they send."""
    sent = problem.fleet.message(view)
    return receivers.hear(problem, x, view, sent, heard), sent


def after_tick(
    problem: Problem,
    x: Offsets,
    view: Surroundings,
    receivers: Receivers,
    heard: Packed,
    due: Bool[Array, " clocks"],
) -> Packed:
    """The states, once the digital laws that are `due` have run. They hear what was sent before."""
    now = at_node(listening(problem, x, view, receivers, heard)[0], 0)
    runs = problem.road.if_present(due + 0 * now.speed) > 0
    return select(runs, problem.fleet.next_state(now), now.state)


def run_on(
    problem: Problem,
    x: Offsets,
    view: Surroundings,
    receivers: Receivers,
    heard: Packed,
    first: Any,
) -> tuple[Surroundings, LawMemory, Packed]:
    """One sweep from a guess of the states at the nodes, which start at `first`, to a better one.

    It gives the view with the better states, the memory at each node, and what the laws send.
    """
    view, sent = listening(problem, x, view, receivers, heard)
    rate = ()
    if problem.fleet.has_rates:
        rate = each_number(problem.road.if_present, 2, problem.fleet.state_rate(view))
        view = dataclasses.replace(view, state=integrated(first, rate, x, x[-1]))
    return view, LawMemory(reading_of(view), view.message_ahead, rate), sent


def integrated(first: Packed | None, rates: Packed, x: Offsets, length: Scalar) -> Any:
    """The states at the offsets `x`, from their rates at the nodes. Without rates they stay."""
    if not rates:
        return at_nodes(first, x)
    weights = integrate(fit(np.eye(len(NODES), dtype=x.dtype)), x, length)

    def one(start: Rows, rate: Nodal) -> Nodal:
        return start[:, None] + sum(rate[:, at, None] * y[None] for at, y in enumerate(weights))

    return each_number(one, 1, first or (), rates)


def memory_errors(
    problem: Problem, x: Offsets, states: Any, rates: Packed, earlier: Packed, sent: Packed
) -> list[Nodal]:
    """The errors of the states, whose rates were `earlier` a sweep ago, and of late messages."""

    def error(value: Nodal, rate: Nodal, before: Nodal) -> Nodal:
        size = jnp.abs(0.25 * x[-1] * (rate - before)) + jnp.abs(off_cubic(value, rate, x))
        return size / (1 + 0.01 * jnp.abs(value))

    each, radio = (
        each_number(error, 2, states if rates else (), rates, earlier),
        rows_of_radio(problem),
    )
    errors = [total(y) if y.ndim > 2 else y for y in each]
    for message in sent if radio else ():
        off = off_cubic(message, end_slopes(message, x[-1]), x) / (1 + 0.01 * jnp.abs(message))
        errors.append(jnp.where(jnp.any(radio.radio_delay > 0), off, 0.0))  # pyright: ignore[reportOptionalMemberAccess]
    return errors
