"""The stepper for vehicles with a body or a radio, each of which may have its own.

Steps are under error control. They end exactly on every sample, every new draw of noise, every
event and every kink of the leader, delayed or not, and they home in on a stop or a collision. A
delay may be shorter than a step.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from .._core._checks import require_count
from .._core._derivatives import with_derivative_of
from .._core._rows import larger, largest, select, smaller
from ..laws._base import Surroundings
from ..monitors._extremes import ranges_within
from ..monitors._step import Moment, Rows, Step
from ..scenarios._leaders import Scalar, duration
from ..vehicles._memory import Packed
from ._collocation import Drive, Motion, collocate, idle_drive
from ._field import State
from ._history import History, empty_history
from ._lag import end_slopes, offsets, respond, response
from ._law_memory import at_nodes
from ._loop import LONGEST_REAL_STEP, AbstractRealStepper, Attempt, LoopState
from ._noise import tick, time_blur
from ._problem import Problem
from ._sensors import (
    contact_gap,
    delay_at,
    first_stop,
    first_view,
    radio_at,
    receivers,
    rows_of_body,
    rows_of_radio,
    sensors,
)
from ._step_control import FIRST_STEP, next_step, step_end

MAX_IMPERFECT_VEHICLES = 10_000
"""Each has a history of 16 kB."""

_GROWTH = 4.0
_OVERTIME = 4000


class _Memory(NamedTuple):
    drive: Drive
    sample: Rows
    """The number of each car's latest sample."""
    motion: Motion
    history: History
    first: Surroundings | None
    """With events, what each car saw as it entered the lane."""
    event: Scalar
    """When the step that was last rejected met an event."""
    overtime: Scalar
    """How many steps error control has taken since long after the leader's manoeuvre."""


@dataclasses.dataclass(frozen=True)
class DelayedStepper(AbstractRealStepper):
    history_slots: int = 256
    reversible: bool = False

    def start(self, problem: Problem, state: State) -> tuple[Moment, _Memory]:
        t, speed, fleet = jnp.zeros_like(problem.horizon), state.momentum, problem.fleet
        vehicles = len(speed) + problem.road.led
        require_count(
            "the number of imperfect or CACC vehicles", vehicles, 2, MAX_IMPERFECT_VEHICLES
        )
        first, zero, lead = (
            first_view(problem, t, problem.initial),
            jnp.zeros_like(speed),
            problem.lead(t),
        )
        drive, flat = idle_drive(fleet, first), zero[:, None] + offsets(t)[None]
        sent = drive.law.heard if drive.law and fleet.radio else ()
        still = (
            None if lead is None else flat[:1],
            zero > 0,
            at_nodes(drive.law.rate, offsets(t)) if drive.law else (),
        )
        memory = _Memory(
            drive,
            jnp.full(jnp.size(fleet.body.period), t - 1),
            Motion(t, t + 1, state, zero, flat, *still),
            empty_history(jnp.concatenate([state.spacing, speed, *sent]), self.history_slots),
            problem.timeline and first,
            t + jnp.inf,
            t,
        )
        now = problem.during(t)
        return now.moment(
            t, state, State(now.road.range_rate(speed, lead and lead.speed), zero)
        ), memory

    def attempt(self, problem: Problem, now: LoopState, running: Bool[Array, ""]) -> Attempt:
        body, radio, timeline = rows_of_body(problem), rows_of_radio(problem), problem.timeline
        (t, state, *_), memory, sampled = now.outcome, now.memory, body.period > 0
        smooth, kink, longest = problem.piece(t + time_blur(t))
        sample, next_sample = tick(t, body.period)
        due, last = sampled & (sample != memory.sample), memory.drive
        holding = sampled & ~due
        first = first_view(problem, 0 * t, problem.initial) if timeline is None else memory.first
        if timeline is not None:
            new = timeline.entering(t) & ~problem.road.occupancy()[1]  # pyright: ignore[reportOptionalSubscript]
            first = select(new, first_view(smooth, t, state, is_start=False), first)
            holding, last = holding & ~new, select(new, idle_drive(problem.fleet, first), last)

        delay = delay_at(problem, t, body.delay, sampled)
        new_noise = tick(t, jnp.where(body.is_noisy & ~sampled, body.refresh, 0.0))[1]
        radio_delay, radio_stops = radio_at(problem, t)
        oldest = largest(body.delay if radio is None else larger(body.delay, radio.radio_delay))
        stop = first_stop(t, [next_sample, *radio_stops, delay.stop, new_noise, kink])
        stop = jnp.where(stop < problem.horizon - time_blur(t), stop, problem.horizon)

        wanted = smaller(now.length, smaller(0.5 * longest, LONGEST_REAL_STEP))
        t1 = smaller(step_end(t, wanted, stop), memory.event)
        length = jnp.where(running & (t1 > t), t1 - t, FIRST_STEP)
        x = offsets(length)
        readings = sensors(problem, memory.history, first, delay, x)
        sent_from = len(state.spacing) + len(state.momentum)
        messages = radio_delay and receivers(
            problem, memory.history, sent_from, first.message_ahead, radio_delay, x
        )
        drivers = readings, messages, holding, due
        tried = collocate(smooth, t, length, state, last, *drivers, self.reversible)

        def at(node: int, time: Scalar) -> tuple[Moment, State]:
            there = _stopped(jax.tree.map(lambda x: x[..., node], tried.states))
            rate = State(tried.range_rate[:, node], tried.acceleration[:, node])
            return smooth.moment(time, there, rate), there

        (start, _), (end, new_state) = at(0, t), at(-1, t1)
        step = Step(start, end)
        apart = jnp.all(ranges_within(step).closest > problem.fleet.L)
        ratio = jnp.where(apart, tried.error, jnp.inf)
        keep = running & (ratio <= 1)

        # A step that an event spoils is tried again up to that event, before it is made shorter.
        event = jnp.where(~keep & (tried.event > time_blur(t)), t + tried.event, jnp.inf)
        retry = (event < t1) & jnp.isinf(memory.event)
        next_length = next_step(wanted, length, ratio, _GROWTH)
        next_length = jnp.where(retry | (keep & (length < 0.9 * wanted)), wanted, next_length)

        manoeuvre = problem.horizon if problem.leader is None else duration(problem.leader)
        drive, sample, motion = select(keep, (tried.drive, sample, tried.motion), memory[:3])
        # The cubic of a step that ends at a stop needs the derivative from before the stop.
        arriving = with_derivative_of(end.momentum, tried.states.momentum[:, -1])
        seen = Step(start, end._replace(momentum=arriving))
        memory = _Memory(
            drive,
            sample,
            motion,
            memory.history.extended(keep, oldest, *_entries(seen, tried.sent, length)),
            timeline and select(keep, first, memory.first),
            jnp.where(running, event, memory.event),
            memory.overtime + (running & (t1 != stop) & (t > 2 * manoeuvre)),
        )
        touches = end.spacing - problem.fleet.L <= contact_gap(problem, t1, end.range_rate)
        collided = jnp.any(touches & (end.range_rate < 0))
        rings_on = memory.overtime > _OVERTIME * (4 + len(state.momentum))
        return Attempt(step, new_state, keep, memory, next_length, collided, t1 == stop, rings_on)

    def dense_output(self, problem: Problem, memory: _Memory, t: Scalar) -> tuple[State, Rows]:
        body, motion = problem.fleet.body, memory.motion
        problem = problem.during(motion.time)
        x = larger(t - motion.time, 0.0)[None]
        weights = response(body.lag, x, motion.length)
        state, acceleration = motion.at(
            problem, x, respond(weights, motion.acceleration, motion.demand)
        )
        return jax.tree.map(lambda x: x[..., 0], (_stopped(state), acceleration))


def _stopped(state: State) -> State:
    """A step that ends within the tolerance past zero speed has found the stop."""
    return state._replace(momentum=larger(state.momentum, 0.0))


def _entries(step: Step, sent: Packed, length: Scalar) -> Iterator[tuple[Scalar, Rows, Rows]]:
    """The two ends of a step, for the history."""
    for node, moment in zip((0, -1), step, strict=True):
        values = moment.spacing, moment.momentum, *(x[:, node] for x in sent)
        rates = (
            moment.range_rate,
            moment.acceleration,
            *(end_slopes(x, length)[:, node] for x in sent),
        )
        yield moment.time, jnp.concatenate(values), jnp.concatenate(rates)
