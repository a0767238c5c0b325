"""Turn a user's arguments into a run, and refuse what is wrong or too large."""

import math
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from .._core._checks import as_float, numbers_for, on_host, require_positive, require_times
from .._core._tracing import is_concrete
from ._boundary import Boundaries
from ._grid import Grid, Inflow, as_number, require_grid
from ._integrate import step_limit
from ._model import AbstractModel, require_model
from ._scheme import MOVING_SCHEMES, SCHEMES
from ._stepping import Stepper

MAX_VALUES = 100_000_000
"""The most samples × moments × cells in one call."""


def checked_run(
    model: AbstractModel,
    grid: Grid,
    density: Any,
    speed: Any,
    times: Any,
    scheme: str,
    inflow: Inflow | None = None,
    dt: Any = None,
) -> tuple[Stepper, Array, Array, Array]:
    """The stepper, the moments, and the two fields in one shape."""
    stepper = _stepper(model, grid, scheme, inflow, dt)
    times = as_float(times, "times")
    require_times("times", times)
    density, speed = _initial_fields(model, grid, density, speed, len(times))
    if is_concrete(stepper, times):
        _require_affordable(stepper, times)
    return stepper, times, density, speed


def _stepper(
    model: AbstractModel, grid: Grid, scheme: str, inflow: Inflow | None, dt: Any
) -> Stepper:
    require_model(model)
    require_grid(grid)
    if not isinstance(scheme, str) or scheme not in SCHEMES:
        raise ValueError(f"scheme must be one of {', '.join(SCHEMES)}, but it is {scheme!r:.80}.")
    if inflow is not None:
        if not isinstance(inflow, Inflow):
            raise ValueError(f"inflow must be a macro.Inflow, but it is {inflow!r:.80}.")
        if grid.ring:
            raise ValueError("inflow needs a grid whose boundary is 'open', but this is a ring.")
        arriving = model._checked_speed(inflow.density, inflow.speed, "the inflow's ")
        inflow = eqx.tree_at(lambda i: i.speed, inflow, arriving, is_leaf=lambda x: x is None)
    if dt is not None:
        dt = as_number(dt, "dt")
        require_positive("dt", dt)
    road = Boundaries(grid, inflow, model._cruise if inflow is None else None)
    schemes = SCHEMES if road.frame_speed is None else MOVING_SCHEMES
    return Stepper(model, road, as_float(0.0) if dt is None else dt, schemes[scheme])


def _initial_fields(
    model: AbstractModel, grid: Grid, density: Any, speed: Any, moments: int
) -> tuple[Float[Array, "*samples cells"], Float[Array, "*samples cells"]]:
    fields = {"density": as_float(density, "density")}
    if speed is not None:
        fields["speed"] = as_float(speed, "speed")
    for name, field in fields.items():
        if field.ndim and (field.shape[-1] != grid.cells or field.size == 0):
            raise ValueError(
                f"{name} must hold one value for each of the {grid.cells} cells, "
                f"but its shape is {field.shape}."
            )
    shapes = [field.shape for field in fields.values()]
    try:
        shape = np.broadcast_shapes((grid.cells,), *shapes)
    except ValueError:
        raise ValueError(
            f"density and speed must hold the same samples, but their shapes are {shapes}."
        ) from None
    if math.prod(shape) * moments > MAX_VALUES:
        raise ValueError(
            f"samples × moments × cells must be at most {MAX_VALUES:,}, but it is "
            f"{math.prod(shape[:-1]):,} × {moments:,} × {grid.cells:,}."
        )
    speed = model._checked_speed(fields["density"], fields.get("speed"))
    both = on_host((fields["density"], speed))
    density, speed = (numbers_for(both).broadcast_to(x, shape) for x in both)
    return density, speed


def _require_affordable(stepper: Stepper, times: Array) -> None:
    cells, horizon, dt = stepper.road.grid.cells, float(np.asarray(times).max()), float(stepper.dt)
    steps = horizon / dt if dt else horizon * float(stepper.least_rate)
    if steps > step_limit(cells):
        raise ValueError(
            f"A run on {cells:,} cells may take {step_limit(cells):,} steps, but reaching "
            f"t = {horizon:g} s needs at least {steps:,.0f}; use fewer cells or a shorter time."
        )
