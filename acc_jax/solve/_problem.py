"""What a stepper is given, and what a solve gives back."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree

from .._core._rows import select, smaller
from .._core._tracing import in_any_sample, is_for_xla
from ..laws._base import Surroundings
from ..monitors._step import Moment, Rows
from ..scenarios._events import cut_ins, on_the_run_clock, with_newcomers
from ..scenarios._leaders import AbstractLeader, Lead, Scalar, lead_at, seen_before, smooth_piece
from ..scenarios._scenario import Scenario, start_of
from ..vehicles._laws import repeated
from ..vehicles._model import FleetModel
from ._field import State, driven_part, guarded_rates, harmless, informed, inner_spacing
from ._method import Stepping
from ._road import AbstractRoad, Road
from ._timeline import Timeline, by_vehicle, timeline


class Problem(eqx.Module):
    """One platoon.

    Attributes:
        fleet: the driven vehicles, with those that are yet to cut in.
        road: at some time; see `during`.
        surplus: by how much each true spacing on it exceeds the state's, if by anything.
        initial: before any event at time 0.
    """

    fleet: FleetModel
    road: AbstractRoad
    surplus: Rows | None
    leader: AbstractLeader | None
    timeline: Timeline | None
    initial: State
    horizon: Scalar
    tolerance: Scalar
    max_step: Scalar

    def lead(self, t: Any) -> Lead | None:
        return lead_at(self.leader, t)

    def guarded_rates(self, t: Scalar, state: State) -> State:
        return guarded_rates(self.fleet, self.road, state, self.lead(t))

    def view(self, t: Scalar, state: State) -> Surroundings:
        """What is so at the time `t`, whatever the sensors make of it."""
        view = self.road.view(state.spacing, self.fleet.speed(state.momentum), self.lead(t))
        return informed(self.fleet, self.road, view, state.law_state)

    def during(self, t: Scalar) -> "Problem":
        """With the road as it is from the time `t` on."""
        if self.timeline is None:
            return self
        road = self.timeline.road(t)
        surplus = None if self.surplus is None else self.timeline.surplus(road, self.fleet.L)
        return dataclasses.replace(self, road=road, surplus=surplus)

    def piece(self, t: Scalar) -> tuple["Problem", Scalar, Scalar]:
        """This problem from `t` on, the time to which it is smooth, and the longest step."""
        problem, stop, longest = self.during(t), self.horizon, self.max_step
        if self.leader is not None:
            leader, end, most = smooth_piece(self.leader, t)
            stop, longest = jax.lax.stop_gradient((smaller(stop, end), smaller(longest, most)))
            problem = dataclasses.replace(problem, leader=leader)
        return problem, smaller(stop, self.next_event(t)), longest

    def next_event(self, t: Scalar) -> Any:
        return jnp.inf if self.timeline is None else self.timeline.next_event(t)

    def after_events(self, state: State, start: Scalar | None, end: Scalar) -> tuple[State, Any]:
        """The state after those that fall in a step, and whether a newcomer has found no room."""
        if (timeline := self.timeline) is None:
            return state, False
        due = timeline.passed(end)[:, 0]
        due = due if start is None else due & ~timeline.passed(start)[:, 0]

        def apply() -> State:
            moved = timeline.moved(state, due, self.fleet.L)
            road, safe = timeline.road(end), harmless(self.fleet, moved)
            fresh = self.fleet.initial_state(
                road.view(safe.spacing, self.fleet.speed(safe.momentum), self.lead(end)),
                stacked=is_for_xla(),
            )
            # A vehicle that starts in the lane keeps its state through an event at time 0.
            enters = timeline.entering(end) & timeline.is_newcomer & jnp.any(due)
            return moved._replace(law_state=select(enters, fresh or None, state.law_state))

        state = jax.lax.cond(in_any_sample(due), apply, lambda: state)
        return state, jnp.any(due) & jnp.any(state.spacing <= self.fleet.L)

    def moment(self, t: Scalar, state: State, rate: State) -> Moment:
        speed, acceleration = jax.jvp(self.fleet.speed, (state.momentum,), (rate.momentum,))
        motion = state.spacing, rate.spacing, speed, acceleration, state.momentum
        return Moment(t, *motion, self.surplus, self.road.occupancy())


def posed(fleet: FleetModel, scenario: Scenario, stepping: Stepping, positions: bool) -> Problem:
    platoon, leader = start_of(scenario), scenario.leader
    events = on_the_run_clock(scenario.events, leader)
    road: Any = Road(platoon.ring, leader is not None)
    spacing, speed = inner_spacing(fleet, platoon), platoon.speed[road.led :]
    limits = scenario.horizon, stepping.tolerance, stepping.max_step
    limits = [jnp.asarray(limit, spacing.dtype) for limit in limits]
    zero, surplus, times = jnp.zeros_like(limits[0]), fleet.surplus(len(spacing)), None
    position = zero[None]
    if events:
        speeds = [event.speed for event in cut_ins(events)]
        fleet, count = (
            with_newcomers(fleet, platoon.vehicles, events),
            platoon.vehicles + len(speeds),
        )
        times = timeline(
            road, events, platoon.vehicles, repeated(fleet.parts.lengths + zero, count)
        )
        behind = jnp.cumulative_sum(platoon.spacing, include_initial=True)[: platoon.vehicles]
        position = jnp.pad(-behind, (0, len(speeds)))
        spacing, speed = (
            by_vehicle(road, spacing, len(speeds), fleet.L),
            jnp.hstack([speed, *speeds]),
        )
        road = times.road(zero, 1.0)
        surplus = None if fleet.surplus(count) is None else times.surplus(road, fleet.L)
    fleet = driven_part(fleet, road.led)
    view = road.view(spacing, speed, lead_at(leader, zero))
    # Native code writes each number out anyway, and would take a long stack for a row of cars.
    law_state = fleet.initial_state(as_seen_before(view, leader, surplus), stacked=is_for_xla())
    initial = State(
        spacing, fleet.momentum(speed), law_state or None, position if positions else None
    )
    return Problem(fleet, road, surplus, leader, times, initial, *limits)


def as_seen_before(
    view: Surroundings, leader: AbstractLeader | None, surplus: Rows | None
) -> Surroundings:
    """The view just before time 0, at which a new leader may have entered the lane."""
    if leader is None:
        return view
    extra = 0.0 if surplus is None else surplus[0]
    now = view.spacing_ahead[0] + extra, view.speed_ahead[0]
    if (before := seen_before(leader, *now))[0] is now[0]:
        return view
    return dataclasses.replace(
        view,
        spacing_ahead=view.spacing_ahead.at[0].set(before[0] - extra),
        speed_ahead=view.speed_ahead.at[0].set(before[1]),
    )


class Outcome(NamedTuple):
    """How and where a run ended."""

    time: Scalar
    state: State
    record: PyTree
    status: Int[Array, ""]
