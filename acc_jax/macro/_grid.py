"""The road, cut into cells, and the traffic that enters it."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._core._checks import (
    Numbers,
    as_float,
    is_traced,
    numbers_for,
    on_host,
    require,
    require_count,
    require_finite,
    require_times,
)
from .._core._readable import Readable

MIN_CELLS = 4
MAX_CELLS = 1_000_000
BOUNDARIES = ("periodic", "open")


def as_number(value: Any, name: str) -> Float[Array, ""]:
    number = as_float(value, name)
    if number.ndim:
        raise ValueError(f"{name} must be one number, but its shape is {number.shape}.")
    require_finite(name, number)
    return number


class Grid(Readable):
    """A fixed stretch of road in cells of one width. Traffic drives from `start` toward `end`.

    Args:
        start: the upstream end, in m.
        end: the downstream end, in m.
        cells: the number of cells, from 4 to 1,000,000.
        boundary: "periodic" for a ring, or "open" for a road that traffic enters and leaves.
    """

    start: Float[Array, ""]
    end: Float[Array, ""]
    cells: int = eqx.field(static=True)
    boundary: str = eqx.field(static=True)

    def __init__(
        self, start: ArrayLike, end: ArrayLike, cells: int, boundary: str = "periodic"
    ) -> None:
        self.start, self.end = as_number(start, "start"), as_number(end, "end")
        require("end", self.end, lambda end, start: end > start, "beyond start = {}", self.start)
        self.cells = require_count("cells", cells, MIN_CELLS, MAX_CELLS)
        if boundary not in BOUNDARIES:
            raise ValueError(f"boundary must be 'periodic' or 'open', but it is {boundary!r:.80}.")
        self.boundary = boundary

    @property
    def length(self) -> Float[Array, ""]:
        """The length of the road, in m."""
        return _on_device(on_host(self.end) - on_host(self.start))

    @property
    def dx(self) -> Float[Array, ""]:
        """The width of a cell, in m."""
        return _on_device(on_host(self.length) / self.cells)

    @property
    def x(self) -> Float[Array, " cells"]:
        """The position of each cell's centre, in m."""
        start, dx = on_host((self.start, self.dx))
        middles = numbers_for(start, dx).arange(self.cells, dtype=start.dtype) + 0.5
        return _on_device(start + middles * dx)

    @property
    def ring(self) -> bool:
        """Whether the road is a ring, so that traffic leaving at `end` comes back at `start`."""
        return self.boundary == "periodic"


def _on_device(value: Any) -> Array:
    """A JAX array of a value that NumPy worked out, since each JAX operation would compile."""
    return value if is_traced(value) else as_float(value)


def require_grid(grid: Any) -> None:
    if not isinstance(grid, Grid):
        raise ValueError(f"grid must be a macro.Grid, but it is {grid!r:.80}.")


class Inflow(Readable):
    """The traffic that arrives at the start of an open road.

    density × speed vehicles enter each second, or fewer if a queue reaches back to the start.
    `Flow.entered` counts the vehicles that did enter.

    Args:
        density: the arriving density, in vehicles per metre: one number, or one for each moment of
            `time`.
        speed: the arriving speed, in m/s: one number, or one for each moment of `time`. Leave the
            speed out for `LWR`, in which the density sets the speed.
        time: the moments at which `density` and `speed` are given, in s. Both are linear between
            the moments, and constant before the first and after the last.
    """

    density: Float[Array, " moments"]
    speed: Float[Array, " moments"] | None
    time: Float[Array, " moments"]

    def __init__(
        self, density: Numbers, speed: Numbers | None = None, time: Numbers = (0.0,)
    ) -> None:
        self.time = as_float(time, "the inflow's time")
        require_times("time", self.time)
        self.density = self._series(density, "the inflow's density")
        self.speed = None if speed is None else self._series(speed, "the inflow's speed")

    def _series(self, values: Any, name: str) -> Float[Array, " moments"]:
        values = as_float(values, name)
        if values.shape not in ((), self.time.shape):
            raise ValueError(
                f"{name} must be one number, or one for each of the {len(self.time)} moments of "
                f"the inflow's time, but its shape is {values.shape}."
            )
        return jnp.broadcast_to(values, self.time.shape)
