"""The events of a run in the order of time, and the road between them. All shapes are static."""

import functools
import itertools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._core._rows import larger, smaller, smallest, total
from ..monitors._step import Rows
from ..scenarios._events import CutIn, Events
from ..scenarios._leaders import Scalar
from ._field import State
from ._noise import time_blur
from ._road import NOBODY, AbstractRoad, ChangingRoad, Road, picked

_UNLINKED = 100.0
"""The gap that is kept for a vehicle with nobody ahead. No law sees it."""


class _Order(NamedTuple):
    """Of all vehicles, with any leader."""

    front: Int[Array, "... vehicles"]
    rear: Int[Array, "... vehicles"]
    present: Bool[Array, "... vehicles"]


class _Change(NamedTuple):
    time: Array
    enters: Any
    vehicle: Any
    """The index of the one that enters or leaves."""
    follower: Any
    gap: Array


class Timeline(eqx.Module):
    """Epoch k is the time after k events.

    Attributes:
        orders: a row for each epoch.
        possible: for each event, whether its vehicles are in the lane. If not, the run fails.
        length: of every vehicle.
        entry: when each driven vehicle enters the lane; 0 for those that start in it.
    """

    ring: bool = eqx.field(static=True)
    led: bool = eqx.field(static=True)
    changes: _Change
    orders: _Order
    possible: Bool[Array, " events"]
    length: Float[Array, " vehicles"]
    entry: Float[Array, " driven"]

    def passed(self, t: Array, delay: Any = 0.0) -> Bool[Array, "events rows"]:
        """Which events have been seen by the time `t`, with each delay."""
        return self.changes.time[:, None] + jnp.reshape(delay, (1, -1)) <= t + time_blur(t)

    def road(self, t: Array, delay: Any = 0.0) -> ChangingRoad:
        """As each vehicle knows it at the time `t`."""
        epoch = self.passed(t, delay).sum(axis=0, dtype=jnp.int32)
        vehicles = np.arange(self.led, len(self.length))
        return ChangingRoad(self.ring, self.led, *(picked(x, epoch, vehicles) for x in self.orders))

    def occupancy(self, t: Scalar) -> tuple[Bool[Array, " driven"], Bool[Array, " vehicles"]]:
        """Which vehicles have one ahead, and which are in the lane."""
        front, _, present = (picked(x, self.passed(t).sum(dtype=jnp.int32)) for x in self.orders)
        return front[self.led :] != NOBODY, present

    def next_event(self, t: Scalar) -> Scalar:
        return smallest(jnp.where(self.passed(t)[:, 0], jnp.inf, self.changes.time))

    def next_sighting(self, t: Scalar, delay: Array) -> tuple[Rows, Bool[Array, " driven"]]:
        """When each vehicle will next see a new neighbour, and whether it has one already."""
        front, rear, _ = (x[:, self.led :] for x in self.orders)
        unseen = ((front[1:] != front[:-1]) | (rear[1:] != rear[:-1])) & ~self.passed(t, delay)
        when = jnp.where(unseen, self.changes.time[:, None] + delay[None], jnp.inf)
        return functools.reduce(smaller, when), jnp.any(unseen & self.passed(t), axis=0)

    @property
    def is_newcomer(self) -> Bool[Array, " driven"]:
        return ~self.orders.present[0, self.led :]

    def entering(self, t: Scalar) -> Bool[Array, " driven"]:
        return jnp.abs(t - self.entry) <= time_blur(t)

    def surplus(self, road: ChangingRoad, contact: Any) -> Rows:
        return picked(self.length, jnp.maximum(road.front, 0)) - contact

    def moved(self, state: State, due: Bool[Array, " events"], contact: Any) -> State:
        """The spacings and the positions after these events."""
        index = np.arange(len(self.length))

        def apply(now: tuple[Array, Any], event: Any) -> tuple[tuple[Array, Any], None]:
            (gap, position), (change, front, possible, due) = now, event
            own, next_ = index == change.vehicle, index == change.follower
            room = total(jnp.where(jnp.where(change.enters, next_, own), gap, 0.0))
            length = picked(self.length, change.vehicle)
            new = jnp.where(own, room - change.gap - length, jnp.where(next_, change.gap, gap))
            new = jnp.where(change.enters, new, jnp.where(next_, gap + length + room, gap))
            new = jnp.where(possible, jnp.where(front == NOBODY, _UNLINKED, new), jnp.nan)
            if position is not None:
                place = total(jnp.where(next_, position, 0.0)) + change.gap + length
                position = jnp.where(due & change.enters & own, place, position)
            return (jnp.where(due, new, gap), position), None

        gap = jnp.pad(state.spacing - contact, (int(self.led), 0))
        events = self.changes, self.orders.front[1:], self.possible, due
        new, position = jax.lax.scan(apply, (gap, state.position), events)[0]
        spacing = jnp.where((new == gap)[self.led :], state.spacing, new[self.led :] + contact)
        return state._replace(spacing=spacing, position=position)


def timeline(road: Road, events: Events, vehicles: int, length: Array) -> Timeline:
    """`vehicles` start in the lane, and `length` is of these and of those that cut in."""
    listed, numbers = [], itertools.count(vehicles)
    for at, event in enumerate(events):
        # A step's end carries the derivative of one time alone, so an event comes just before any
        # tick, saved time or other event that it would coincide with.
        margin = 2e-10 + 64 * jnp.finfo(event.time.dtype).eps * jax.lax.stop_gradient(event.time)
        time = larger(0.0, event.time - (len(events) - at) * margin)
        if isinstance(event, CutIn):
            listed.append(_Change(time, True, next(numbers), event.ahead_of - 1, event.gap))
        else:
            listed.append(_Change(time, False, event.vehicle - 1, NOBODY, 0 * time))
    changes = jax.tree.map(lambda *x: jnp.stack(x), *listed)
    time, place = changes.time, np.arange(len(events))
    earlier = (time[None] < time[:, None]) | (
        (time[None] == time[:, None]) & np.tri(len(time), k=-1, dtype=bool)
    )
    by_time = jnp.argmax(earlier.sum(axis=1)[None] == place[:, None], axis=1)
    entry = jnp.hstack(
        [jnp.zeros(vehicles - road.led, time.dtype), *(x.time for x in listed if x.enters)]
    )

    index = np.arange(len(length), dtype=np.int32)
    there = index < vehicles
    ends = (there & ((index != end) | road.ring) for end in (0, vehicles - 1))
    front, rear = (
        np.where(x, (index + by) % vehicles, NOBODY) for x, by in zip(ends, (-1, 1), strict=True)
    )
    first = _Order(front, rear, there)  # pyright: ignore[reportArgumentType]

    def after(order: _Order, change: _Change) -> tuple[_Order, Any]:
        named = jnp.where(change.enters, change.follower, change.vehicle)
        front, rear, possible = (picked(x, jnp.clip(named, 0, len(index) - 1)) for x in order)
        possible &= (named >= (change.enters & road.led)) & (named < len(index))
        follower, own = jnp.where(change.enters, named, rear), index == change.vehicle
        fronts = jnp.where(
            index == follower, jnp.where(change.enters, change.vehicle, front), order.front
        )
        rears = jnp.where(
            index == front, jnp.where(change.enters, change.vehicle, rear), order.rear
        )
        fronts = jnp.where(own, jnp.where(change.enters, front, NOBODY), fronts)
        rears = jnp.where(own, jnp.where(change.enters, follower, NOBODY), rears)
        present = jnp.where(own, change.enters, order.present)
        order = _Order(fronts.astype(jnp.int32), rears.astype(jnp.int32), present)
        return order, (order, change._replace(follower=follower), possible)

    changes = jax.tree.map(lambda x: picked(x, by_time), changes)
    later, changes, possible = jax.lax.scan(after, first, changes)[1]
    orders = jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), first, later)
    return Timeline(road.ring, road.led, changes, orders, possible, length, entry)


def by_vehicle(road: Road, links: Array, newcomers: int, contact: Any) -> Rows:
    """A platoon's spacings, as the links of a `ChangingRoad`."""
    blank = jnp.full(1, contact + _UNLINKED, links.dtype)
    first = [links[-1:], links[:-1]] if road.ring else [blank] * (not road.led) + [links]
    return jnp.concatenate(first + [blank] * newcomers)


def as_links(road: AbstractRoad, rows: Array) -> Array:
    """The reverse: the entries of vehicles 2, 3, … and then, on a ring, that of vehicle 1."""
    if isinstance(road, Road) or road.led:
        return rows
    return jnp.roll(rows, -1) if road.ring else rows[1:]
