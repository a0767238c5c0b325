"""What each car's sensors and radio tell it during one step.

A step's nodes that see back to before its start are read from the history, and the others from the
step itself. The history's columns are the spacings, the speeds, and any messages that come late.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._core._rows import larger, smallest
from .._core._tracing import in_any_sample
from ..laws._base import FAR, Radio, Surroundings
from ..monitors._step import Rows
from ..scenarios._leaders import Lead, Scalar, lead_at, smooth_piece
from ..vehicles._body import Body
from ..vehicles._memory import Packed
from ..vehicles._radar import CONTACT, as_measured, noise_sizes
from ._field import Slopes, State, received
from ._history import History
from ._lag import Nodal, Offsets, evaluate, fit
from ._noise import Words, folded, normal_quantile, sample_words, tick, time_blur, uniforms
from ._problem import Problem, as_seen_before
from ._road import AbstractRoad, column, picked

Readings = Float[Array, "driven some nodes"]


class Delay(NamedTuple):
    """A delay, as seen from the start of a step. Arrays have an entry for each car, or one for all.

    Attributes:
        early: whether it reaches back to before the car was in the lane.
        outdated: whether it reaches back to before that, or to before the car had a new neighbour.
        stop: when the next kink of the leader, the next event or the car's start comes through.
    """

    time: Scalar
    length: Rows
    early: Bool[Array, " rows"]
    outdated: Bool[Array, " rows"]
    road: AbstractRoad
    stop: Scalar

    def lead(self, problem: Problem, x: Offsets) -> Lead | None:
        def seen(length: Scalar) -> Any:
            leader = _piece_then(problem, self.time, length)[0]
            return lead_at(leader, larger(self.time + x - length, 0.0))

        return problem.leader and jax.vmap(seen)(_of_watchers(problem, self.length))

    def within(self, x: Offsets) -> Bool[Array, "rows nodes"]:
        """Which nodes see this very step."""
        return (x[None] >= self.length[:, None]) & ~self.outdated[:, None]

    def recall(
        self, history: History, x: Offsets, columns: Any, later: Any
    ) -> tuple[Readings, Readings]:
        """Values and rates at the other nodes. At a jump the first may take the `later`."""
        times, blur = self.time + x[None] - self.length[:, None], time_blur(self.time)
        side = jnp.where(later[:, None] & (np.arange(len(x)) == 0)[None], blur, -blur)

        def read() -> tuple[Readings, Readings]:
            return jax.jvp(history.at(times + side, columns), (times,), (jnp.ones_like(times),))

        unused = jnp.zeros((*columns.shape, len(x)), x.dtype)
        return jax.lax.cond(in_any_sample(self.length > 0), read, lambda: (unused, unused))

    def merged(self, x: Offsets, past: Readings, now: Nodal, columns: Any) -> Readings:
        """`past`, and where the nodes see this step, its own values `now`."""
        shares = (x[None] - self.length[:, None]) * (1 / x[-1])
        return jnp.where(
            self.within(x)[:, None], evaluate(picked(fit(now), columns), shares[:, None]), past
        )


def delay_at(problem: Problem, t: Scalar, length: Rows, sampled: Any) -> Delay:
    timeline, blur = problem.timeline, time_blur(t)
    begins = length if timeline is None else timeline.entry + length
    # A sample that coincides with time 0 just misses what happens then.
    early = jnp.where(sampled, t - blur <= begins, t + blur < begins)
    stops, road, outdated = [jnp.where(early, begins, jnp.inf)], problem.road, early
    if timeline is not None:
        sighting, unseen = timeline.next_sighting(t, length)
        stops, road, outdated = [sighting, *stops], timeline.road(t, length), early | unseen
    passes = [~sampled & (length > 0)] * len(stops)
    if problem.leader is not None:
        watching = _of_watchers(problem, length)
        kink = jax.vmap(lambda length: _piece_then(problem, t, length)[1])(watching)
        stops.append(jax.lax.stop_gradient(kink) + watching)
        sees = _of_watchers(problem, road.neighbours(len(problem.initial.momentum)).follows_leader)
        passes.append(_of_watchers(problem, passes[0]) & sees)
    stop = first_stop(
        t, [jnp.where(x, stop, jnp.inf) for x, stop in zip(passes, stops, strict=True)]
    )
    return Delay(t, length, early, outdated, road, stop)


def first_stop(t: Scalar, stops: list[Array]) -> Scalar:
    """Of two that coincide the first counts, since it carries the derivative of its clock."""
    first, *others = (smallest(jnp.where(stop > t, stop, jnp.inf)) for stop in stops)
    for other in others:
        first = jnp.where(other < first - time_blur(t), other, first)
    return first


def _of_watchers(problem: Problem, rows: Any) -> Any:
    """The entries of the cars that may have the leader ahead of them."""
    return rows[:1] if problem.timeline is None else rows


def _piece_then(problem: Problem, t: Scalar, delay: Scalar) -> tuple[Any, ...]:
    return smooth_piece(problem.leader, larger(t + 2 * time_blur(t) - delay, 0.0))  # pyright: ignore[reportArgumentType]


def first_view(problem: Problem, t: Scalar, state: State, is_start: bool = True) -> Surroundings:
    """What a car that starts at `t` has seen until then. Every array has an entry for each car."""
    view = jax.tree.map(
        lambda x: jnp.broadcast_to(x, (*jnp.shape(x)[:-1], *state.momentum.shape)),
        problem.view(t, state),
    )
    if problem.leader is None:
        return view
    if is_start:
        view = as_seen_before(view, problem.leader, problem.surplus)
    # Until then the leader did not accelerate.
    first = problem.road.neighbours(len(view.speed)).follows_leader
    quiet = jax.tree.map(lambda x: jnp.where(first, 0.0, x), view.message_ahead)
    return dataclasses.replace(view, message_ahead=quiet)


class Sensors(NamedTuple):
    """All that is known of the readings before the step's own motion is."""

    delay: Delay
    first: Surroundings
    columns: Int[Any, "driven 5"]
    past: Readings
    past_acceleration: Readings
    lead: Lead | None
    noise: Float[Array, "5 driven"]
    lost: Bool[Array, " driven"]

    def read(self, problem: Problem, x: Offsets, states: State, acceleration: Any) -> Surroundings:
        """Each car's view, with its own acceleration if that is given."""
        delay, rows = self.delay, np.arange(len(self.columns))[:, None]
        now = jnp.concatenate([states.spacing, states.momentum])
        speed, *others = delay.merged(x, self.past, now, self.columns).swapaxes(0, 1)
        near = delay.road.neighbours(len(speed))
        has_ahead, has_behind, first = (x[:, None] for x in near[-3:])
        if self.lead is not None:
            others[1] = jnp.where(first, self.lead.speed, others[1])
        others[::2] = (
            jnp.where(x, y, FAR) for x, y in zip((has_ahead, has_behind), others[::2], strict=True)
        )
        view = delay.road.view_of((speed, *others), self.lead)
        if acceleration is not None:
            felt = delay.merged(x, self.past_acceleration, acceleration, rows)[:, 0]
            view = dataclasses.replace(view, acceleration=felt)
        view = until_started(view, self.first, delay.early)
        return with_noise(problem, view, self.noise[..., None])


def until_started(view: Surroundings, first: Surroundings, early: Any) -> Surroundings:
    """The view, with what a car saw at its start while its delay reaches back to before that."""
    names, early = (
        [*Slopes._fields, "has_ahead", "has_behind", "acceleration"],
        column(early, view.speed),
    )
    seen = {
        x: jnp.where(early, column(getattr(first, x), view.speed), getattr(view, x)) for x in names
    }
    return dataclasses.replace(view, **seen)


def with_noise(problem: Problem, view: Surroundings, noise: Array) -> Surroundings:
    body = jax.tree.map(lambda x: column(x, view.speed), rows_of_body(problem))
    return as_measured(view, body, noise, problem.fleet.L)


def sensor_errors(problem: Problem, t: Scalar) -> tuple[Float[Array, "5 driven"], Any]:
    """The noise on each reading at the time `t`, and which cars have lost their readings."""
    body, like = rows_of_body(problem), problem.initial.momentum

    def shares() -> Array:
        return uniforms(_words(problem), tick(t, body.refresh)[0], len(like), 6)

    def noise() -> Array:
        return jnp.stack(noise_sizes(body)) * normal_quantile(shares()[:5])

    is_noisy, loses = body.has_noise, body.dropout > 0
    return (
        jax.lax.cond(in_any_sample(is_noisy), noise, lambda: jnp.zeros((5, len(like)), like.dtype)),
        jax.lax.cond(
            in_any_sample(loses),
            lambda: shares()[5] < body.dropout,
            lambda: jnp.zeros(len(like), bool),
        ),
    )


def contact_gap(problem: Problem, t: Scalar, range_rate: Rows) -> Rows:
    """The gap that counts as a collision. It allows for round-off, in space and in time."""
    return CONTACT + 16 * jnp.finfo(t.dtype).eps * (problem.fleet.L + jnp.abs(range_rate) * t)


def sensors(
    problem: Problem, history: History, first: Surroundings, delay: Delay, x: Offsets
) -> Sensors:
    body, cars = rows_of_body(problem), len(problem.initial.momentum)
    links = len(problem.initial.spacing)
    near, numbers = delay.road.neighbours(cars), np if problem.timeline is None else jnp
    own = links + np.arange(cars)
    sources = own, near.link_ahead, links + near.ahead, near.link_behind, links + near.behind
    columns = numbers.stack(sources, axis=1)
    values, rates = delay.recall(history, x, columns, body.period == 0)
    noise = sensor_errors(problem, delay.time)
    return Sensors(delay, first, columns, values, rates[:, :1], delay.lead(problem, x), *noise)


class Receivers(NamedTuple):
    """All that is known of the messages before the step's own are."""

    delay: Delay
    first: Packed
    columns: Int[Any, "driven numbers"]
    past: Readings
    lead: Lead | None
    lost: Bool[Array, " driven"]

    def hear(
        self, problem: Problem, x: Offsets, view: Surroundings, sent: Packed, last: Packed
    ) -> Any:
        delay = self.delay
        heard = list(delay.merged(x, self.past, jnp.concatenate(sent), self.columns).swapaxes(0, 1))
        if self.lead is not None:
            first = delay.road.neighbours(len(self.lost)).follows_leader[:, None]
            heard = [
                jnp.where(first, self.lead.acceleration * (at == 0), y)
                for at, y in enumerate(heard)
            ]
        for kept, values in ((delay.early, self.first), (self.lost, last)):
            heard = [
                jnp.where(kept[:, None], a[:, None], b) for a, b in zip(values, heard, strict=True)
            ]
        if problem.fleet.radio is not None:
            view = dataclasses.replace(view, _packet_lost=self.lost[:, None])
        return received(problem.fleet, delay.road, view, tuple(heard))


def radio_at(problem: Problem, t: Scalar) -> tuple[Delay | None, list[Array]]:
    """The delay of messages, if the laws have a memory; and when the radio next changes."""
    if not problem.fleet.has_memory:
        return None, []
    if (radio := rows_of_radio(problem)) is None:
        return delay_at(problem, t, 0 * t[None], np.False_), []
    delay = delay_at(problem, t, radio.radio_delay, np.False_)
    return delay, [
        delay.stop,
        tick(t, jnp.where(radio.packet_loss > 0, radio.packet_interval, 0.0))[1],
    ]


def receivers(
    problem: Problem, history: Any, start: int, first: Packed, delay: Delay, x: Offsets
) -> Receivers:
    """The history has the messages from its column `start` on, if the laws have a radio."""
    cars = len(problem.initial.momentum)
    columns = delay.road.neighbours(cars).ahead[:, None] + cars * np.arange(len(first))[None]
    past, lost = jnp.zeros((*columns.shape, len(x)), x.dtype), jnp.zeros(cars, bool)
    if (radio := rows_of_radio(problem)) is not None:
        past = delay.recall(history, x, start + columns, np.ones(1, bool))[0]

        def draw() -> Array:
            count = tick(delay.time, radio.packet_interval)[0]
            return (
                uniforms(folded(_words(problem), ~radio.seed), count, cars, 1)[0]
                < radio.packet_loss
            )

        lost = jax.lax.cond(in_any_sample(radio.packet_loss > 0), draw, lambda: lost)
    return Receivers(delay, first, columns, past, delay.lead(problem, x), lost)


def rows_of_body(problem: Problem) -> Body:
    """With an entry for each car in every field, or one for all."""
    return jax.tree.map(jnp.ravel, problem.fleet.body)


def rows_of_radio(problem: Problem) -> Radio | None:
    return jax.tree.map(jnp.ravel, problem.fleet.radio)


def _words(problem: Problem) -> Words:
    return sample_words(
        rows_of_body(problem).seed, None if problem.road.led else problem.initial[:2]
    )
