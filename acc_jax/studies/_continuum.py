"""Between the two scales: fields to vehicles, and vehicles to fields."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float

from .._core._checks import Numbers, require, require_count, require_finite, require_positive
from ..macro._grid import Grid, as_number, require_grid
from ..scenarios._platoon import Platoon
from ..vehicles._fleet import MAX_VEHICLES

Values = Float[np.ndarray, "..."]


def to_vehicles(
    grid: Grid, density: Numbers, speed: Numbers, vehicles: int
) -> tuple[Platoon, Float[np.ndarray, " vehicles"], float]:
    """Turn a fluid's density and speed into a platoon of n vehicles that share its mass equally.

    The mass m is the number of ordinary vehicles on the road. Simulate the platoon with
    `Scaled(controller, mass)`. A run starts vehicle 1 at position 0, so the positions on the road
    are `run.position + positions[0]`.

    Args:
        grid: the road. A periodic grid gives a platoon on a ring.
        density: the density at `grid.x`, in vehicles per metre, or one number for the whole road.
            The density is taken as linear between those points.
        speed: the speed, in m/s, given in the same way as `density`.
        vehicles: n, the number of vehicles to make.

    Returns:
        `(platoon, positions, mass)`: the `Platoon`, each vehicle's position on the road in m, and
        the mass m/n for which each vehicle stands.

    Example:
        >>> import acc_jax as acc
        >>> grid = acc.macro.Grid(0.0, 100.0, cells=10)
        >>> platoon, positions, mass = acc.to_vehicles(grid, density=0.08, speed=20.0, vehicles=4)
        >>> print(platoon.spacing.round(1), round(mass, 2))
        [25. 25. 25. 25.] 2.0
    """
    require_grid(grid)
    vehicles = require_count("vehicles", vehicles, 2, MAX_VEHICLES)
    density, speed = on_grid(grid, density, "density"), on_grid(grid, speed, "speed")
    require_positive("density", density)
    knots = np.concatenate([[grid.start], grid.x, [grid.end]])
    height, width = interpolate(grid, knots, density), np.diff(knots)
    behind = np.append(0.0, np.cumsum(0.5 * (height[:-1] + height[1:]) * width))
    mass = behind[-1] / vehicles

    wanted = (np.arange(vehicles)[::-1] + 0.5) * mass
    at = np.searchsorted(behind, wanted) - 1
    rest, slope = wanted - behind[at], np.diff(height)[at] / width[at]
    root = np.sqrt(np.maximum(height[at] ** 2 + 2 * slope * rest, 0.0))
    position = knots[at] + 2 * rest / (height[at] + root)
    train = np.append(position, position[0] - grid.length) if grid.ring else position
    return (
        Platoon(-np.diff(train), interpolate(grid, position, speed), ring=grid.ring),
        position,
        mass,
    )


def to_fields(
    grid: Grid, position: Numbers, speed: Numbers, mass: ArrayLike = 1.0
) -> tuple[Values, Values]:
    """Turn the positions and speeds of vehicles into a fluid's density and speed on a grid.

    The density is each cell's average, so no vehicle is lost, whether cells are longer or shorter
    than the spacings. On an open road the traffic reaches from the last vehicle to the first.
    Outside that stretch the density is 0 and the speed is NaN.

    Args:
        grid: the road and its cells.
        position: each vehicle's position on the road, front vehicle first, in m. Leading axes, such
            as time, are kept.
        speed: each vehicle's speed, in m/s, in the shape of `position`.
        mass: how many ordinary vehicles each given vehicle stands for.

    Returns:
        `(density, speed)`, in vehicles per metre and in m/s, with an entry for each cell.

    Example:
        >>> import acc_jax as acc
        >>> grid = acc.macro.Grid(0.0, 100.0, cells=4)
        >>> density, speed = acc.to_fields(grid, position=[75.0, 25.0], speed=[20.0, 20.0])
        >>> print(density.round(3), speed.round(1))
        [0.02 0.02 0.02 0.02] [20. 20. 20. 20.]
    """
    require_grid(grid)
    position, speed = np.asarray(position, float), np.asarray(speed, float)
    if position.shape != speed.shape or position.ndim == 0 or position.shape[-1] < 2:
        raise ValueError(
            "position and speed must have one shape, with two vehicles or more on the last axis, "
            f"but their shapes are {position.shape} and {speed.shape}."
        )
    mass = as_number(mass, "mass")
    require_positive("mass", mass)
    require_finite("speed", speed)
    require("the spacing between positions", -np.diff(position), lambda s: s > 0, "positive")
    if grid.ring:
        extent, rule = position[..., 0] - position[..., -1], "less than the ring's {} m"
        require("the platoon's length", extent, np.less, rule, grid.length)
    x, dx, length = np.asarray(grid.x), float(grid.dx), float(grid.length)
    faces = np.append(x - dx / 2, x[-1] + dx / 2)

    def fields(position: Values, speed: Values) -> tuple[Values, Values]:
        if grid.ring:
            position = position - (position[0] - faces[0]) // length * length
            position = np.concatenate([position + lap * length for lap in (-2, -1, 0, 1, 2)])
            speed = np.tile(speed, 5)
        density = float(mass) * np.diff(_count_behind(faces, position)) / dx
        inside = np.interp(x, position, speed)
        return density, np.where(density > 0, inside, np.nan)

    return np.vectorize(fields, signature="(n),(n)->(c),(c)")(position[..., ::-1], speed[..., ::-1])


def _count_behind(x: Values, position: Values) -> Values:
    """A monotone cubic through (position, number), whose slope is the density to second order."""
    spacing = np.diff(position)
    slope = 1 / np.gradient(position)
    at = np.clip(np.searchsorted(position, x) - 1, 0, len(spacing) - 1)
    share = np.clip((x - position[at]) / spacing[at], 0.0, 1.0)
    first, last = slope[at] * spacing[at] - 1, slope[at + 1] * spacing[at] - 1
    return at + share + share * (1 - share) * (first * (1 - share) - last * share)


def on_grid(grid: Grid, field: Any, name: str) -> Values:
    field = np.asarray(field, float)
    if field.shape not in ((), (grid.cells,)):
        raise ValueError(
            f"{name} must hold one value for each of the {grid.cells} cells, "
            f"but its shape is {field.shape}."
        )
    require_finite(name, field)
    return np.broadcast_to(field, grid.cells)


def interpolate(grid: Grid, x: Any, field: Any) -> Values:
    return np.interp(x, grid.x, field, period=float(grid.length) if grid.ring else None)
