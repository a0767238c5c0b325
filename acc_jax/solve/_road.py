"""Who is next to whom. A vehicle is `driven` if its law sets its acceleration, and so no leader is.

Vehicles lie on the first axis. Further axes, such as the nodes of a step, are left alone.
"""

import abc
import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..laws._base import FAR, Surroundings
from ..scenarios._leaders import Lead

NOBODY = -1


class Neighbours(NamedTuple):
    """Of each driven vehicle. Where there is no such row or link, the index is any valid one."""

    ahead: Int[Any, " driven"]
    link_ahead: Int[Any, " driven"]
    behind: Int[Any, " driven"]
    link_behind: Int[Any, " driven"]
    has_ahead: Bool[Any, " driven"]
    has_behind: Bool[Any, " driven"]
    follows_leader: Bool[Any, " driven"]


class AbstractRoad(eqx.Module):
    ring: eqx.AbstractVar[bool]
    led: eqx.AbstractVar[bool]

    @abc.abstractmethod
    def neighbours(self, driven: int) -> Neighbours: ...

    @abc.abstractmethod
    def ahead(self, rows: Array, leader: Any, missing: Any) -> Array:
        """For each driven vehicle, the entry of the one ahead."""

    @abc.abstractmethod
    def behind(self, rows: Array) -> Array:
        """The same for the one behind, or its own."""

    @abc.abstractmethod
    def around(self, links: Array, missing: float) -> tuple[Array, Array]:
        """The entries of the links ahead of and behind each driven vehicle."""

    @abc.abstractmethod
    def range_rate(self, speed: Array, leader: Any) -> Float[Array, "links ..."]:
        """The rate at which each spacing grows."""

    @abc.abstractmethod
    def follower(self, link: Array, driven: int) -> Int[Array, ""]:
        """The number of the vehicle that has this link ahead of it."""

    def links(self, rows: Array) -> Float[Array, "links ..."]:
        """For each link, the entry of the driven vehicle that has this link ahead of it."""
        return rows

    def occupancy(self) -> tuple[Any, Any] | None:
        """Which links have two vehicles, and which vehicles are in the lane, unless all do."""
        return None

    def if_present(self, rows: Array) -> Array:
        """0 for a vehicle that is not in the lane."""
        return rows

    def view(self, spacing: Array, speed: Array, lead: Lead | None) -> Surroundings:
        ahead, behind = self.around(spacing, FAR)
        speed_ahead = self.ahead(speed, lead and lead.speed, speed)
        return self.view_of((speed, ahead, speed_ahead, behind, self.behind(speed)), lead)

    def view_of(self, sensed: Any, lead: Lead | None) -> Surroundings:
        """From the first five fields of a view."""
        speed = sensed[0]
        *_, has_ahead, has_behind, first = (column(x, speed) for x in self.neighbours(len(speed)))
        vehicle = column(np.arange(self.led, self.led + len(speed)), speed)
        view = Surroundings(*sensed, *map(jnp.asarray, (has_ahead, has_behind, vehicle)))  # pyright: ignore[reportCallIssue]
        if lead is None:
            return view
        message = jnp.where(first, lead.acceleration, jnp.zeros_like(speed))
        view = dataclasses.replace(view, message_ahead=message, has_message=jnp.asarray(first))
        if lead.trailing is None:
            return view
        there, its_speed, room = lead.trailing
        return dataclasses.replace(
            view,
            spacing_behind=jnp.where(there, room - view.spacing_ahead, view.spacing_behind),
            speed_behind=jnp.where(there, its_speed, view.speed_behind),
            has_behind=there | view.has_behind,
        )


class Road(AbstractRoad):
    """The vehicles keep their order. The links are those of a `Platoon`."""

    ring: bool = eqx.field(static=True, default=False)
    led: bool = eqx.field(static=True, default=False)

    def __check_init__(self) -> None:
        if self.ring and self.led:
            raise ValueError("A platoon on a ring has no leader; give one or the other.")

    def neighbours(self, driven: int) -> Neighbours:
        row, links = np.arange(driven), driven - (not (self.ring or self.led))
        link = row - (not self.led)
        places = (row - 1) % driven, link % links, (row + 1) % driven, (link + 1) % links
        first = row == 0
        flags = ~first | self.ring | self.led, (row < driven - 1) | self.ring, first & self.led
        return Neighbours(*places, *flags)

    def ahead(self, rows: Array, leader: Any, missing: Any) -> Array:
        if self.ring:
            return jnp.roll(rows, 1, axis=0)
        first = jnp.broadcast_to(leader if self.led else missing, rows.shape)[:1]
        return jnp.concatenate([first.astype(rows.dtype), rows[:-1]])

    def behind(self, rows: Array) -> Array:
        return jnp.concatenate([rows[1:], rows[:1] if self.ring else rows[-1:]])

    def around(self, links: Array, missing: float) -> tuple[Array, Array]:
        blank = jnp.full_like(links[:1], missing)
        parts = [links[-1:], links] if self.ring else [blank] * (not self.led) + [links, blank]
        padded = jnp.concatenate(parts)
        return padded[:-1], padded[1:]

    def range_rate(self, speed: Array, leader: Any) -> Float[Array, "links ..."]:
        if self.ring:
            return speed - jnp.roll(speed, -1, axis=0)
        if self.led:
            speed = jnp.concatenate([jnp.broadcast_to(leader, speed[:1].shape), speed])
        return speed[:-1] - speed[1:]

    def links(self, rows: Array) -> Float[Array, "links ..."]:
        return jnp.roll(rows, -1, axis=0) if self.ring else rows[int(not self.led) :]

    def follower(self, link: Array, driven: int) -> Int[Array, ""]:
        return (link + 1) % (driven + self.led) + 1


class ChangingRoad(AbstractRoad):
    """The road between two events. Every driven vehicle has a link, which is the one ahead of it.

    Attributes:
        front: the index of the vehicle ahead, among all with any leader, or `NOBODY`.
        rear: the same for the one behind.
    """

    ring: bool = eqx.field(static=True)
    led: bool = eqx.field(static=True)
    front: Int[Array, " driven"]
    rear: Int[Array, " driven"]
    present: Bool[Array, " driven"]

    def neighbours(self, driven: int) -> Neighbours:
        ahead, behind = (jnp.maximum(x - self.led, 0) for x in (self.front, self.rear))
        flags = self.front != NOBODY, self.rear != NOBODY, (self.front == 0) & self.led
        return Neighbours(ahead, np.arange(driven), behind, behind, *flags)

    def ahead(self, rows: Array, leader: Any, missing: Any) -> Array:
        near = self.neighbours(len(rows))
        found = jnp.where(column(near.has_ahead, rows), picked(rows, near.ahead), missing)
        return jnp.where(column(near.follows_leader, rows), leader, found) if self.led else found

    def behind(self, rows: Array) -> Array:
        return self._behind(rows, rows)

    def around(self, links: Array, missing: float) -> tuple[Array, Array]:
        linked = column(self.front != NOBODY, links)
        return jnp.where(linked, links, missing), self._behind(links, missing)

    def range_rate(self, speed: Array, leader: Any) -> Float[Array, "links ..."]:
        return self.ahead(speed, leader, speed) - speed

    def follower(self, link: Array, driven: int) -> Int[Array, ""]:
        return link + 1 + self.led

    def occupancy(self) -> tuple[Any, Any]:
        return self.front != NOBODY, self.present

    def if_present(self, rows: Array) -> Array:
        return jnp.where(column(self.present, rows), rows, 0.0)

    def _behind(self, rows: Array, missing: Any) -> Array:
        near = self.neighbours(len(rows))
        return jnp.where(column(near.has_behind, rows), picked(rows, near.behind), missing)


def column(rows: Any, like: Array) -> Any:
    """One value for each row of `like`, ready to broadcast along its other axes."""
    return rows.reshape(-1, *[1] * (like.ndim - 1))


def picked(table: Array, *index: Any) -> Array:
    """Indexing by indices that are known to be valid."""
    return jnp.asarray(table).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
