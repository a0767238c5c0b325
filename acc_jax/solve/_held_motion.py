"""The motion of sampled cars within one step, in which every command is held."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from .._core._rows import larger
from ..laws._base import FAR
from ..monitors._step import Rows
from ..scenarios._leaders import AbstractLeader, Scalar, distance_driven
from ..vehicles._drive_line import Course, Hold
from ._field import State, movement
from ._road import AbstractRoad, Road


class Cars(NamedTuple):
    """The driven cars at the start of the step. The brakes hold a `parked` car at rest."""

    speed: Rows
    parked: Bool[Array, " driven"]
    hold: Hold

    def at(self, x: Any) -> tuple[Rows, Rows, Rows]:
        return self.after(x, self.hold.at(x))

    def after(self, x: Any, course: Course) -> tuple[Rows, Rows, Rows]:
        """The distance driven, the speed and the acceleration, from the course up to `x`."""
        acceleration, gain, distance = (jnp.where(self.parked, 0.0, y) for y in course[2:])
        # A step that ends within the tolerance past zero speed has found the stop.
        return x * self.speed + distance, larger(self.speed + gain, 0.0), acceleration


class HeldMotion(eqx.Module):
    """An offset `x` from `time` has one entry for all rows, or one for each."""

    time: Scalar
    start: State
    cars: Cars
    road: AbstractRoad
    leader: AbstractLeader | None

    def state(self, x: Scalar, moved: Rows, speed: Rows) -> State:
        """The state at `x`, by when the cars have moved so far. The laws' states stay."""
        front = None if self.leader is None else distance_driven(self.leader, self.time, x)
        spacing, position = self.start.spacing, self.start.position
        if position is not None:
            position = position + movement(moved, front, position)
        spacing = spacing + self.road.range_rate(moved, front)
        return State(spacing, speed, self.start.law_state, position)

    def speed(self, x: Rows) -> tuple[Rows, Rows]:
        return self.cars.at(x)[1:]

    def acceleration(self, x: Rows) -> tuple[Rows, Rows]:
        course = self.cars.hold.at(x)
        return jax.tree.map(lambda y: jnp.where(self.cars.parked, 0.0, y), course[2:0:-1])

    def spacing(self, x: Rows) -> tuple[Rows, Rows]:
        """Each link's spacing and range rate."""
        road = self.road
        if x.size == 1:
            (moved, speed, _), leader = self.cars.at(x), self.leader
            front = None if leader is None else leader(self.time + x[0])
            return self.state(x[0], moved, speed).spacing, road.range_rate(speed, front)
        x = road.around(x, 0.0)[0]
        (spacing, ahead), own = self.ahead(x), self.cars.at(x)[1]
        return road.links(spacing), road.links(ahead - own)

    def ahead(self, x: Rows) -> tuple[Rows, Rows]:
        """The spacing and the speed ahead of each car, at that car's own offset."""
        road, near = self.road, self.road.neighbours(len(self.cars.speed))
        front = self._others(lambda y: road.ahead(y, jnp.zeros((), y.dtype), y)).at(x)[:2]
        if self.leader is not None:
            late = x[:1] if isinstance(road, Road) else x
            lead = distance_driven(self.leader, self.time, late), self.leader(self.time + late)
            front = [jnp.where(near.follows_leader, *y) for y in zip(lead, front, strict=True)]
        spacing = road.around(self.start.spacing, FAR)[0]
        return jnp.where(near.has_ahead, spacing + (front[0] - self.cars.at(x)[0]), FAR), front[1]

    def behind(self, x: Rows) -> tuple[Rows, Rows]:
        road, near = self.road, self.road.neighbours(len(self.cars.speed))
        moved, speed, _ = self._others(road.behind).at(x)
        spacing = road.around(self.start.spacing, FAR)[1]
        return jnp.where(near.has_behind, spacing + (self.cars.at(x)[0] - moved), FAR), speed

    def _others(self, neighbour: Any) -> Cars:
        rows = len(self.cars.speed)
        return jax.tree.map(lambda y: neighbour(y) if len(y) == rows else y, self.cars)
