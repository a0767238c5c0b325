"""Vehicles that enter and leave the lane during a run."""

import itertools
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from .._core._checks import (
    as_scalar,
    is_traced,
    numbers_for,
    replaced,
    require,
    require_count,
    require_non_negative,
    require_positive,
)
from .._core._readable import Readable
from ..laws._base import AbstractController, speed_limit
from ..laws._entry import as_controller
from ..vehicles._fleet import MAX_VEHICLES, own_vehicles, parts_of
from ..vehicles._model import FleetModel, joined, modelled
from ._leaders import AbstractLeader
from ._recorded_leaders import RampedProfile, lead_in

MAX_EVENTS = 100


class CutIn(Readable):
    """An event in which a new vehicle enters the lane.

    New vehicles are numbered after the starting platoon, in the order of the list of events.

    Args:
        time: when the new vehicle enters, in s.
        ahead_of: the number of the vehicle that the new vehicle enters in front of. The front
            vehicle is number 1.
        vehicle: the new vehicle, as a `Vehicle` or a law. None copies the vehicle `ahead_of`.
        speed: the new vehicle's speed as it enters, in m/s.
        gap: the bumper gap between the new vehicle and the vehicle behind, in m. A new vehicle that
            does not fit causes a collision, with a gap that is negative by the overlap.
    """

    time: Float[Array, ""]
    ahead_of: Int[Array, ""]
    vehicle: AbstractController | None
    speed: Float[Array, ""]
    gap: Float[Array, ""]

    def __init__(
        self,
        time: ArrayLike,
        ahead_of: ArrayLike,
        vehicle: AbstractController | None,
        speed: ArrayLike,
        gap: ArrayLike,
    ) -> None:
        self.time, self.ahead_of = as_scalar(time, "time"), _as_number(ahead_of, "ahead_of")
        self.vehicle = None if vehicle is None else as_controller(vehicle)
        self.speed, self.gap = as_scalar(speed, "speed"), as_scalar(gap, "gap")

    def __check_init__(self) -> None:
        require_non_negative("time", self.time)
        require_non_negative("speed", self.speed)
        require_positive("gap", self.gap)
        if self.vehicle is not None and (count := own_vehicles(self.vehicle)):
            raise ValueError(f"vehicle must be one vehicle, but it is a fleet of {count}.")


class CutOut(Readable):
    """An event in which a vehicle leaves the lane. The leader may leave, as may a car that cut in.

    Args:
        time: when the vehicle leaves, in s.
        vehicle: the number of the vehicle that leaves. The front vehicle is number 1.
    """

    time: Float[Array, ""]
    vehicle: Int[Array, ""]

    def __init__(self, time: ArrayLike, vehicle: ArrayLike) -> None:
        self.time, self.vehicle = as_scalar(time, "time"), _as_number(vehicle, "vehicle")

    def __check_init__(self) -> None:
        require_non_negative("time", self.time)


Events = tuple[CutIn | CutOut, ...]
EventsLike = CutIn | CutOut | Sequence[CutIn | CutOut]


def _as_number(value: Any, name: str) -> Int[Array, ""]:
    if is_traced(value):
        return jnp.asarray(value).astype(jnp.int32)
    value = value.item() if eqx.is_array(value) and value.ndim == 0 else value
    return np.asarray(require_count(name, value, 1, MAX_VEHICLES + MAX_EVENTS), np.int32)  # pyright: ignore[reportReturnType]


def as_events(events: Any) -> Events:
    events = () if events is None else (events,) if isinstance(events, CutIn | CutOut) else events
    if not isinstance(events, list | tuple) or not all(
        isinstance(x, CutIn | CutOut) for x in events
    ):
        raise ValueError(f"events must be a list of CutIn and CutOut, but it is {events!r:.80}.")
    require_count("the number of events", len(events), 0, MAX_EVENTS)
    return tuple(events)


def cut_ins(events: Events) -> list[CutIn]:
    return [event for event in events if isinstance(event, CutIn)]


def on_the_run_clock(events: Events, leader: AbstractLeader | None) -> Events:
    """An event's time counts from the start of any recording, and so after the ramp into it."""
    if not isinstance(leader, RampedProfile):
        return events
    return tuple(replaced(event, time=event.time + leader.lead_in) for event in events)


def event_time(horizon: Any, leader: AbstractLeader | None) -> float:
    """A run's end on the clock of its events; infinite if the end is open or traced."""
    if horizon is None or is_traced(horizon, before := lead_in(leader)):
        return np.inf
    return float(horizon) - float(before)


def require_possible(
    controller: AbstractController, events: Events, vehicles: int, led: bool
) -> None:
    """Refuse a cut-in that is too fast, and an event that names a vehicle which is not there."""
    for event in cut_ins(events):
        limit = speed_limit(controller if event.vehicle is None else event.vehicle)
        require("a cut-in's speed", event.speed, np.less_equal, "at most v_max = {} (2.7)", limit)
    _lane_after(events, vehicles, led)


def last_vehicle(events: Events, vehicles: int, until: float = np.inf) -> int:
    """The number of the follower at the back after the events up to the time `until`.

    It is the last of the first `vehicles` if no follower is left, or if the events are traced.
    """
    return last_follower(events, vehicles, until) or vehicles


def last_follower(events: Events, vehicles: int, until: float) -> int | None:
    """As `last_vehicle`, but None if no follower is left."""
    if (lane := _lane_after(events, vehicles, False, until)) is None:
        return vehicles
    return lane[-1] if lane and lane[-1] > 1 else None


def _lane_after(
    events: Events, vehicles: int, led: bool, until: float = np.inf
) -> list[int] | None:
    """The vehicles' numbers, front first, after the events. None if there are none to follow."""
    named = [event.ahead_of if isinstance(event, CutIn) else event.vehicle for event in events]
    if not events or is_traced(named, [event.time for event in events]):
        return None
    lane = list(range(1, vehicles + 1))
    numbers = vehicles + np.cumsum([isinstance(event, CutIn) for event in events])
    for at in sorted(range(len(events)), key=lambda at: float(events[at].time)):
        event, number = events[at], int(named[at])
        if float(event.time) > until:
            break
        what = f"The {type(event).__name__} at {float(event.time):g} s"
        if number not in lane:
            raise ValueError(f"{what} names vehicle {number}, which is not in the lane then.")
        if isinstance(event, CutOut):
            lane.remove(number)
        elif led and number == 1:
            raise ValueError(
                f"{what} is ahead of the leader, whose speed is given, so it would change nothing; "
                "ahead_of=2 puts it just behind the leader."
            )
        else:
            lane.insert(lane.index(number), int(numbers[at]))
    return lane


def with_newcomers(fleet: FleetModel, vehicles: int, events: Events) -> FleetModel:
    """The fleet, followed by the vehicles that cut in."""
    newcomers = cut_ins(events)
    named = [parts_of(event.vehicle) for event in newcomers if event.vehicle is not None]
    if not newcomers or (not named and fleet.parts.vehicles is None):
        return fleet
    places = itertools.count(vehicles)
    own = [-1 if event.vehicle is None else next(places) for event in newcomers]
    numbers = numbers_for(ahead_of := [event.ahead_of for event in newcomers])
    source = numbers.asarray([*range(vehicles), *own], np.int32)
    like = numbers.concatenate([np.arange(vehicles), numbers.stack(ahead_of) - 1])
    # A newcomer may be like one that is listed after it, and that one like a third.
    for _ in range(own.count(-1)):
        source = numbers.where(source < 0, source[like], source)
    whole = joined([fleet.parts, *named], [vehicles] + [1] * len(named))
    # What was made up for the newcomers gets the precision of the rest.
    dtype = fleet.L.dtype
    rows = jax.tree.map(
        lambda x: x.astype(dtype) if eqx.is_inexact_array(x) else x, whole.rows(source)
    )
    return modelled(rows, fleet.L)


def everyone(fleet: FleetModel, vehicles: int, events: Events) -> tuple[FleetModel, int]:
    """The fleet with the vehicles that cut in, and the number of vehicles in all."""
    return with_newcomers(fleet, vehicles, events), vehicles + len(cut_ins(events))
