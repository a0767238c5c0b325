"""The stepper for fleets in which every driven car is sampled.

A law is asked once in each tick, and the motion up to the next tick has a closed form. A step is a
whole tick, unless another car's tick, an event, a kink of the leader, a stop or a contact falls in
it. Only a law's continuous state, a limit that follows the speed and a leader that is any function
are approximated, and there error control cuts the tick into parts.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from .._core._derivatives import perturbed_with
from .._core._rows import larger, largest, select, smaller, smallest, total
from .._core._tracing import in_any_sample
from ..laws._base import Surroundings
from ..monitors._exact_step import ExactStep
from ..monitors._step import Moment, Rows, Step
from ..scenarios._leaders import Scalar, distance_error
from ..vehicles._drive_line import Hold, bent, bias_at, hold, may_bend, shifted, straight
from ..vehicles._limits import UNLIMITED, depend_on_speed
from ..vehicles._memory import Packed
from ._contacts_and_stops import first_break, is_parked
from ._field import State
from ._held_motion import Cars, HeldMotion
from ._history import History, empty_history
from ._lag import end_slopes, offsets, worst
from ._law_memory import (
    SWEEPS,
    LawMemory,
    after_tick,
    at_node,
    at_nodes,
    idle_memory,
    integrated,
    memory_errors,
    reading_of,
    run_on,
    with_reading,
)
from ._looks import Looks, first_looks, slots_needed, view_of
from ._loop import LONGEST_REAL_STEP, AbstractRealStepper, Attempt, LoopState
from ._noise import time_blur
from ._problem import Problem
from ._sensors import (
    Receivers,
    delay_at,
    first_stop,
    first_view,
    radio_at,
    receivers,
    rows_of_body,
    rows_of_radio,
    sensor_errors,
    until_started,
    with_noise,
)
from ._status import REDO, Status
from ._step_control import FIRST_STEP, next_step, step_end

_GROWTH, _AT_A_CORNER = 4.0, 0.05


class _Drive(NamedTuple):
    """What each car carries from one step to the next."""

    sample: Rows
    """The number of its latest tick."""
    command: Rows
    demand: Rows
    acceleration: Rows
    """What the actuator gives, even to a car that its brakes hold at rest."""
    law: LawMemory | None
    first: Surroundings | None
    """With events, what it saw as it entered the lane."""


class _Memory(NamedTuple):
    drive: _Drive
    looks: Looks
    messages: History | None
    last_step: tuple[Scalar, State, Cars] | None
    cut: Scalar
    """The length to which the step that was last rejected must be cut."""


class _Decided(NamedTuple):
    """What the laws do in a step."""

    command: Rows
    law_state: Packed | None = None
    law: LawMemory | None = None
    sent: Packed = ()
    error: Any = None


@dataclasses.dataclass(frozen=True)
class TickStepper(AbstractRealStepper):
    """Steps a fleet from tick to tick.

    Attributes:
        slots: the length of the ring in which readings wait out their delay.
        history_slots: the length of the history of messages, if they come by radio.
        dense: whether `dense_output` will be called.
        hands_over: whether a fleet that it cannot step ends with `REDO`, and not as a failure.
    """

    slots: int
    history_slots: int
    dense: bool
    hands_over: bool

    def first_length(self) -> float:
        return LONGEST_REAL_STEP

    def start(self, problem: Problem, state: State) -> tuple[Moment, _Memory]:
        t, zero, body = jnp.zeros_like(problem.horizon), 0 * state.momentum, rows_of_body(problem)
        first = first_view(problem, t, problem.initial)
        law = idle_memory(problem.fleet, first)
        idle = Hold(body.lag, zero, zero, zero, zero)
        cars = Cars(
            state.momentum, zero > 0, straight(idle) if depend_on_speed(body.limits) else idle
        )
        memory = _Memory(
            _Drive(0 * body.period - 1, zero, zero, zero, law, problem.timeline and first),
            first_looks(problem, first, self.slots),
            empty_history(jnp.concatenate(law.heard), self.history_slots)
            if law and problem.fleet.radio
            else None,
            (t, state, cars) if self.dense else None,
            t + jnp.inf,
        )
        return _moment(problem.during(t), t, state, zero), memory

    def primed(self, problem: Problem, now: LoopState) -> LoopState:
        memory, drive = now.memory, now.memory.drive
        moving = now.outcome.state, drive._replace(sample=None), memory.looks.ring
        state, moved, ring = perturbed_with(moving, problem.fleet)
        memory = memory._replace(
            drive=moved._replace(sample=drive.sample), looks=memory.looks._replace(ring=ring)
        )
        return now._replace(outcome=now.outcome._replace(state=state), memory=memory)

    def attempt(self, problem: Problem, now: LoopState, running: Bool[Array, ""]) -> Attempt:
        body, (t, state, *_), memory = rows_of_body(problem), now.outcome, now.memory
        # A closed form is stable at any length, so the problem's own limit on steps is not needed.
        unlimited = dataclasses.replace(problem, max_step=jnp.full_like(t, jnp.inf))
        smooth, kink, longest = unlimited.piece(t + time_blur(t))
        due = (memory.drive.sample + 1) * body.period <= t + time_blur(t)
        drive = memory.drive._replace(sample=memory.drive.sample + due)
        drive, asked = _with_newcomers(problem, smooth, t, state, drive, due)

        radio, radio_stops = radio_at(problem, t)
        stop = first_stop(t, [(drive.sample + 1) * body.period, *radio_stops, kink])
        stop = jnp.where(stop < problem.horizon - time_blur(t), stop, problem.horizon)
        usual = smaller(smaller(0.5 * longest, LONGEST_REAL_STEP), _smooth_for(problem, t, drive))
        wanted = smaller(usual, now.length)
        t1 = smaller(step_end(t, wanted, stop), t + memory.cut)
        length = jnp.where(running & (t1 > t), t1 - t, FIRST_STEP)

        view, lost = _sensed(problem, t, drive, memory.looks)
        if drive.law is None:
            command = jnp.where(asked & ~lost, problem.fleet.demand(view), drive.command)
            decided = _Decided(command)
        else:
            reading = select(asked & ~lost, reading_of(view), drive.law.reading)
            view = dataclasses.replace(
                with_reading(view, reading), state=state.law_state, is_stale=lost
            )
            # A late message may be from an earlier piece of the leader than `smooth` has.
            before = drive.first or first_view(problem, 0 * t, problem.initial)
            heard: Any = memory.messages, 0, before.message_ahead, radio, offsets(length)
            hearing = receivers(problem, *heard)
            decided = _remembering(smooth, view, drive, hearing, length, due, asked)
        command = smooth.road.if_present(decided.command)
        bias = bias_at(body, drive.sample * body.period)
        bias = None if bias is None else smooth.road.if_present(bias + 0 * command)
        held, errors = _held(problem, command, bias, state.momentum, drive, length)
        errors += [] if decided.error is None else [decided.error]
        if smooth.leader is not None:
            errors += distance_error(smooth.leader, t, length)

        first, last = held.opening(), held.at(length, jnp.all(body.period <= body.lag))
        parked = is_parked(state.momentum, first, last, length, problem.tolerance)
        cars = Cars(state.momentum, parked, held)
        motion = HeldMotion(t, state, cars, smooth.road, smooth.leader)
        moved, speed, acceleration = cars.after(length, last)
        new = motion.state(length, moved, speed)._replace(law_state=decided.law_state)
        start = _moment(smooth, t, state, jnp.where(parked, 0.0, first.acceleration))
        end = _moment(smooth, t1, new, acceleration)
        jerks: Any = tuple(jnp.where(parked, 0.0, x.jerk) for x in (first, last))
        step = ExactStep.of(start, end, motion, jerks, problem.tolerance)

        cut, collided = first_break(problem, step, cars, first, last)
        valid = self._suits(problem) & (abs(total(last.gain) + smallest(new.spacing)) < jnp.inf)
        ratio = jnp.where(valid, sum(errors, 0 * t) * (1 / problem.tolerance), jnp.inf)
        keep = running & (ratio <= 1) & (cut >= length)
        next_length = jax.lax.stop_gradient(
            jnp.where(valid, t * 0 + LONGEST_REAL_STEP, 0.2 * length)
        )
        if errors:
            next_length = next_step(now.length, length, ratio, _GROWTH)
            is_cut_short = (ratio <= 1) & (length < 0.9 * now.length)
            next_length = smaller(
                jnp.where(is_cut_short, now.length, next_length), LONGEST_REAL_STEP
            )

        demand = last.demand if bias is None else last.demand - bias
        drive = drive._replace(
            command=command, demand=demand, acceleration=last.acceleration, law=decided.law
        )
        memory = _Memory(
            select(keep, drive, memory.drive),
            memory.looks.after(smooth, drive.sample, motion, end, keep),
            _with_messages(problem, memory.messages, keep, step, decided.sent, length),
            select(keep, (t, state, cars), memory.last_step) if self.dense else None,
            jnp.where(running, jnp.where(keep, jnp.inf, cut), memory.cut),
        )
        scheduled = (t1 == stop) | ((usual <= now.length) & (now.memory.cut == jnp.inf))
        return Attempt(step, new, keep, memory, next_length, collided, scheduled)

    def dense_output(self, problem: Problem, memory: Any, t: Scalar) -> tuple[State, Rows]:
        began, state, cars = memory.last_step
        smooth = problem.piece(began + time_blur(began))[0]
        motion = HeldMotion(began, state, cars, smooth.road, smooth.leader)
        moved, speed, acceleration = cars.at(x := larger(t - began, 0.0))
        return motion.state(x, moved, speed), acceleration

    def failure(self, problem: Problem, step: Step, stuck: Any, spent: Any) -> Int[Array, ""]:
        refused = REDO if self.hands_over else int(Status.SOLVER_FAILED)
        usual = super().failure(problem, step, stuck, spent)
        return jnp.where(self._suits(problem), usual, refused)

    def _suits(self, problem: Problem) -> Bool[Array, ""]:
        body = rows_of_body(problem)
        return jnp.all(slots_needed(body.period, body.delay) < self.slots)


def _with_newcomers(
    problem: Problem, smooth: Problem, t: Scalar, state: State, drive: _Drive, due: Any
) -> tuple[_Drive, Any]:
    """The drive with any car that enters now, and which laws are asked. A newcomer's is."""
    if (timeline := problem.timeline) is None:
        return drive, due
    new = timeline.entering(t) & ~problem.road.occupancy()[1]  # pyright: ignore[reportOptionalSubscript]
    first, zero = first_view(smooth, t, state, is_start=False), 0 * state.momentum
    fresh = zero, zero, zero, idle_memory(problem.fleet, first), first
    return _Drive(drive.sample, *select(new, fresh, drive[1:])), due | new


def _smooth_for(problem: Problem, t: Scalar, drive: _Drive) -> Scalar:
    """The longest step over which a few points can sum a measure. The motion needs no limit.

    Steps double from a short lag, and stay short where no lag rounds off the end of a ramp.
    """
    body = rows_of_body(problem)
    first = jnp.where(body.lag > 1e-3 * body.period, larger(body.lag, body.period / 32), jnp.inf)
    cornered = jnp.where(
        body.limits.jerk < UNLIMITED, larger(0.5 * body.lag, _AT_A_CORNER), jnp.inf
    )
    longest = smaller(larger(first, t - drive.sample * body.period), cornered)
    return jax.lax.stop_gradient(smallest(longest))


def _sensed(problem: Problem, t: Scalar, drive: _Drive, looks: Looks) -> tuple[Surroundings, Any]:
    """What each law would sense if it ran now, and which of these readings are lost."""
    body = rows_of_body(problem)
    delay = delay_at(problem, t, body.delay, jnp.array(True))
    view = view_of(problem, looks.reading(body, drive.sample), delay)
    if drive.first is not None:
        view = until_started(view, drive.first, delay.early)
    noise, lost = sensor_errors(problem, t)
    return with_noise(problem, view, noise), lost


def _remembering(
    problem: Problem,
    view: Surroundings,
    drive: Any,
    hearing: Receivers,
    length: Scalar,
    due: Any,
    asked: Any,
) -> _Decided:
    """The step of laws that keep a state or send a message, from the reading that they hold."""
    fleet, last, x, first = problem.fleet, drive.law, offsets(length), view.state
    view = at_nodes(view, x)
    if fleet.is_digital:
        first = after_tick(problem, x, view, hearing, last.heard, due)

    def guessed(rate: Packed) -> Surroundings:
        return dataclasses.replace(view, state=integrated(first, rate, x, length))

    def sweep(rate: Packed, _: None) -> tuple[Packed, None]:
        return run_on(problem, x, guessed(rate), hearing, last.heard, first)[1].rate, None

    earlier = at_nodes(last.rate, x)
    if fleet.has_rates:
        earlier = jax.lax.scan(sweep, earlier, length=SWEEPS - 1)[0]
    found, law, sent = run_on(problem, x, guessed(earlier), hearing, last.heard, first)
    errors = memory_errors(problem, x, found.state, law.rate, earlier, sent)
    error = jax.lax.stop_gradient(worst(sum(map(jnp.abs, errors)))) if errors else None  # pyright: ignore[reportArgumentType]
    command = jnp.where(asked, fleet.demand(at_node(found, 0)), drive.command)
    state, law = jax.tree.map(lambda y: y[..., -1], (found.state, law))
    return _Decided(command, state, law, sent, error)


def _held(
    problem: Problem, command: Rows, bias: Rows | None, speed: Rows, drive: _Drive, length: Scalar
) -> tuple[Hold, list[Scalar]]:
    """The hold of each command, with any bias added to its demand, and its error if it has any."""
    body, demand = rows_of_body(problem), drive.demand
    limits = body.limits
    if bias is not None:
        limits, command, demand = shifted(limits, bias), command + bias, demand + bias
    held = hold(body.lag, limits, command, speed, demand, drive.acceleration)
    if not depend_on_speed(limits):
        return held, []
    bends, exact = may_bend(held, limits, command, speed, length), (straight(held), 0 * speed)

    def bend() -> tuple[Hold, Rows]:
        found, error = bent(held, limits, command, speed, length)
        found = Hold(held.lag, *select(bends, found[1:], exact[0][1:]))
        return found, jnp.where(bends, error, 0.0)

    held, error = jax.lax.cond(in_any_sample(bends), bend, lambda: exact)
    return held, [jax.lax.stop_gradient(worst(error))]


def _moment(problem: Problem, t: Scalar, state: State, acceleration: Rows) -> Moment:
    lead = problem.lead(t)
    range_rate = problem.road.range_rate(state.momentum, lead and lead.speed)
    return problem.moment(t, state, State(range_rate, acceleration))


def _with_messages(
    problem: Problem, history: History | None, keep: Any, step: Step, sent: Packed, length: Scalar
) -> History | None:
    if history is None or (radio := rows_of_radio(problem)) is None:
        return None
    values = jnp.concatenate(sent)
    rates = end_slopes(values, length)
    ends = (
        (x.time, values[:, node], rates[:, node]) for node, x in zip((0, -1), step, strict=True)
    )
    return history.extended(keep, largest(radio.radio_delay), *ends)
