"""One step of imperfect cars: collocation, solved by a few sweeps from sensors to motion."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from .._core._derivatives import being_differentiated
from .._core._tracing import in_any_sample
from ..laws._base import Surroundings, elementwise_slope
from ..monitors._step import Rows
from ..scenarios._leaders import Scalar
from ..vehicles._drive_line import bias_at
from ..vehicles._limits import depend_on_speed
from ..vehicles._memory import Packed
from ..vehicles._model import FleetModel
from ._actuator import limited
from ._field import State, movement
from ._lag import (
    Nodal,
    Offsets,
    Quartic,
    first_crossing,
    fit,
    integrate,
    off_cubic,
    offsets,
    respond,
    response,
    worst,
)
from ._law_memory import (
    SWEEPS,
    LawMemory,
    after_tick,
    at_nodes,
    idle_memory,
    integrated,
    memory_errors,
    reading_of,
    run_on,
    with_reading,
)
from ._noise import tick, time_blur
from ._problem import Problem
from ._sensors import Receivers, Sensors, contact_gap, rows_of_body

_AT_A_KINK = 300.0


class Drive(NamedTuple):
    """What the cars carry beside their states: at one moment, or at every node."""

    command: Any
    demand: Any
    """The command, within the limits."""
    acceleration: Any
    """What the actuator gives, even to a car that its brakes hold at rest."""
    law: LawMemory | None


def idle_drive(fleet: FleetModel, view: Surroundings) -> Drive:
    zero = jnp.zeros_like(view.speed)
    return Drive(zero, zero, zero, idle_memory(fleet, view))


class Motion(NamedTuple):
    """All that decides the motion from the start of a step to its end."""

    time: Scalar
    length: Scalar
    state: State
    acceleration: Rows
    demand: Quartic
    lead: Quartic | None
    """The leader's speed."""
    parked: Bool[Array, " driven"]
    law_rate: Packed
    """At the nodes."""

    def at(self, problem: Problem, x: Offsets, response: Array) -> tuple[State, Nodal]:
        """The states and the accelerations, given what `respond` gives for these offsets."""
        acceleration, gain, distance = jnp.where(self.parked[:, None], 0.0, response)
        start = self.state.momentum[:, None]
        moved = x[None] * start + distance
        front = None if self.lead is None else integrate(self.lead, x, self.length)[0]
        spacing = self.state.spacing[:, None] + problem.road.range_rate(moved, front)
        position = self.state.position
        if position is not None:
            position = position[:, None] + movement(moved, front, position)
        law_state = integrated(self.state.law_state, self.law_rate, x, self.length)
        return State(spacing, start + gain, law_state, position), acceleration


class Collocation(NamedTuple):
    motion: Motion
    states: State
    range_rate: Nodal
    acceleration: Nodal
    drive: Drive
    """At the end."""
    sent: Packed
    """The messages, if any may come late."""
    error: Scalar
    """Over what the tolerance allows."""
    event: Scalar
    """The offset of the first contact, stop, start or end of a ramp; infinite if there is none."""


def collocate(
    problem: Problem,
    t: Scalar,
    length: Scalar,
    state: State,
    last: Drive,
    sensors: Sensors,
    receivers: Receivers | None,
    holding: Bool[Array, " rows"],
    due: Bool[Array, " rows"],
    reversible: bool,
) -> Collocation:
    """Try a step. A car that is `holding` is between two samples, and one that is `due` ticks."""
    fleet, road, body, x = problem.fleet, problem.road, rows_of_body(problem), offsets(length)
    lagged, lead = response(body.lag, x, length), problem.lead(t + x)
    leader = lead and lead.speed
    lead_fit = None if leader is None else fit(leader[None])
    at_rest, sampled = state.momentum <= 0, (body.period > 0)[:, None]
    outdated, bias = holding | sensors.lost, _bias_at_nodes(problem, t, x)

    def held(values: Nodal, last: Rows, keeping: Array) -> Nodal:
        return jnp.where(keeping[:, None], last[:, None], jnp.where(sampled, values[:, :1], values))

    def motion_of(drive: Drive) -> Motion:
        quartic = fit(drive.demand)
        push = respond(lagged[:1, ..., :2], last.acceleration, quartic)[0]
        parked = at_rest & ((push[:, 0] * length < -problem.tolerance) | (push[:, 1] <= 0))
        law_rate = () if drive.law is None else drive.law.rate
        return Motion(t, length, state, last.acceleration, quartic, lead_fit, parked, law_rate)

    def sensed(states: State, felt: Nodal, before: LawMemory) -> Surroundings:
        """The view of laws that have a memory. They run on between two readings."""
        # A sample finds the acceleration that the last command gave, not the one it leads to.
        felt = jnp.where(sampled, jnp.where(at_rest, 0.0, last.acceleration)[:, None], felt)
        view = dataclasses.replace(
            sensors.read(problem, x, states, felt),
            state=states.law_state,
            is_stale=sensors.lost[:, None],
        )
        pairs = zip(reading_of(view), before.reading, strict=True)
        return with_reading(view, (held(*pair, outdated) for pair in pairs))

    if fleet.is_digital and last.law is not None and receivers is not None:
        view = sensed(at_nodes(state, x), at_nodes(last.acceleration, x), last.law)
        state = state._replace(
            law_state=after_tick(problem, x, view, receivers, last.law.heard, due)
        )

    def sweep(_: Any, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        motion = motion_of(guess := carry[0])
        states, felt = motion.at(
            problem, x, moved := respond(lagged, last.acceleration, motion.demand)
        )
        if last.law is None or receivers is None:
            view, memory, sent = sensors.read(problem, x, states, None), None, ()
            command = held(fleet.demand(view), last.command, outdated)
        else:
            view, heard = sensed(states, felt, last.law), last.law.heard
            view, memory, sent = run_on(problem, x, view, receivers, heard, state.law_state)
            command = held(fleet.demand(view), last.command, holding)
        command, speed = road.if_present(command), state.momentum[:, None] + moved[1]
        demand, *course = limited(body.limits, command, speed, last.demand, x)
        demand = demand if bias is None else demand + bias
        return Drive(command, demand, None, memory), _driving(guess), sent, course

    # A command that is held, or comes from earlier steps alone, is right at the first sweep.
    direct = jnp.all(sampled[:, 0] | ~sensors.delay.within(x)[:, -1])
    direct &= last.law is None and not depend_on_speed(body.limits)
    flat = at_nodes(last._replace(acceleration=None), x)
    course = [last.demand, flat.demand, jnp.zeros_like(at_rest)]
    first = flat, _driving(flat), () if flat.law is None else flat.law.heard, course
    sweeps = SWEEPS if reversible else jnp.where(in_any_sample(~direct), SWEEPS, 1)
    drive, before, sent, (demand, trailing, switches) = jax.lax.fori_loop(0, sweeps, sweep, first)

    motion = motion_of(drive)
    push, gain, _ = moved = respond(lagged, last.acceleration, motion.demand)
    states, acceleration = motion.at(problem, x, moved)
    range_rate = road.range_rate(states.momentum, leader)
    speed, parked = states.momentum, motion.parked[:, None]

    sent, rates = sent if fleet.radio else (), _driving(drive)[1:]
    errors = [
        jnp.where(direct, 0.0, 0.25 * length * (drive.demand - before[0])),
        off_cubic(gain, push, x),
        jnp.where(parked, length * jnp.maximum(push, 0.0), jnp.minimum(speed, 0.0)),
        *memory_errors(problem, x, states.law_state, rates, before[1:], sent),
    ]
    allowed = _allowance(problem, t, state.momentum, gain[:, -1], push[:, -1])[:, None]
    # Across a kink the error of a derivative is about the square root of that of the value.
    strictness = 1 + _AT_A_KINK * (reversible or being_differentiated(speed)) * switches[:, None]
    error = jnp.maximum(
        worst(sum(jnp.abs(part) for part in errors) * (strictness / allowed)),
        worst(off_cubic(states.spacing, range_rate, x) / (1 + 1e-3 * jnp.abs(states.spacing)))
        / problem.tolerance,
    )
    turning = jnp.where(parked, -push, speed + 0.5 * allowed)
    # The last sliver of a ramp does no harm, and is not worth a step.
    trailing = jnp.where(trailing[:, :1] * length > problem.tolerance, trailing, 0.0)
    gap = states.spacing - fleet.L - 0.5 * contact_gap(problem, t, range_rate[:, 0])[:, None]
    event = first_crossing(jnp.concatenate([gap, turning, trailing]), x)
    error, event = jax.lax.stop_gradient((error, event))
    drive = jax.tree.map(lambda x: x[..., -1], drive._replace(acceleration=push))
    drive = drive._replace(demand=demand)
    return Collocation(motion, states, range_rate, acceleration, drive, sent, error, event)


def _bias_at_nodes(problem: Problem, t: Scalar, x: Offsets) -> Nodal | None:
    """A sampled car's bias is that of its latest tick, as in the tick stepper."""
    body = jax.tree.map(lambda rows: rows[:, None], rows_of_body(problem))
    when = jnp.where(body.period > 0, tick(t, body.period)[0] * body.period, t + x[None])
    if (bias := bias_at(body, when)) is None:
        return None
    return problem.road.if_present(jnp.broadcast_to(bias, (len(problem.initial.momentum), len(x))))


def _allowance(problem: Problem, t: Scalar, speed: Rows, gain: Rows, acceleration: Rows) -> Rows:
    """The error that each speed may have."""
    floats = jnp.finfo(t.dtype)
    speed, gain, acceleration = jax.lax.stop_gradient((speed, gain, acceleration))
    # How close a pseudo-relativistic car comes to a limit decides when it returns, so the error
    # counts in the law's own momentum. An unstable car's numbers grow, and so must its allowance.
    fineness = jnp.maximum(elementwise_slope(problem.fleet.law_momentum, speed), 1.0)
    share = (1 + 0.01 * speed + jnp.abs(gain)) / fineness
    # Nothing is found more finely than the floats, or the clock, can tell.
    blur = (
        floats.tiny / floats.eps**2 + floats.eps * speed + 8 * time_blur(t) * jnp.abs(acceleration)
    )
    # Six digits of a vanishing speed are plenty, and more would take too many steps.
    blur += jnp.where(speed < 1e-6, 1e-6 * speed, 0.0)
    return jax.lax.stop_gradient(problem.tolerance * share + blur)


def _driving(drive: Drive) -> tuple[Nodal, ...]:
    """What one sweep hands to the next."""
    return (drive.demand,) if drive.law is None else (drive.demand, *drive.law.rate)
