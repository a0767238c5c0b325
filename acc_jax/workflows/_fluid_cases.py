"""The roads and the traffic that `fluid_study` knows by name, or reads from a file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import macro
from .._core._notices import warn
from ._fluid_file import read_fields

EXAMPLE_3, RING, JAM, MOTORWAY = CASES = ("example-3", "ring", "jam", "motorway")
_FILE_CELLS = (400, 20_000)
"""A file's grid resolves its closest rows, as far as this range allows."""


class FluidCase(NamedTuple):
    """Initial fields as functions of the position, with the settings that suit them."""

    density: Callable[[Any], Any]
    speed: Callable[[Any], Any] | None
    ends: tuple[float, float]
    cells: int
    boundary: str
    horizon: float


def traffic_of(
    name: str, model: Any, fluid: macro.Fluid, horizon: float | None, boundary: str | None
) -> FluidCase:
    """The v* and the jam density of `fluid` size the built-in cases."""
    jam, cruise = float(fluid.rho_max), float(fluid.v_star)
    if name == EXAMPLE_3:
        _, density, speed = macro.example_3()
        end = 2 + float(getattr(model, "v_star", 1.0)) * (horizon or 5.0)
        return FluidCase(density, speed, (-1.0, end), round(200 * (end + 1)), "open", 5.0)
    if name == RING:
        return FluidCase(
            lambda x: jam * (0.325 + 0.06 * np.sin(2 * np.pi * x / 1000)),
            lambda x: cruise * (14 + np.cos(2 * np.pi * x / 1000)) / 15,
            (0.0, 1000.0),
            800,
            "periodic",
            5.0,
        )
    if name == JAM:
        return FluidCase(
            lambda x: jam * (0.05 + 0.6 * _plateau(x, 400, 700, 40)),
            lambda x: cruise * (1 - 0.9 * _plateau(x, 400, 700, 40)),
            (0.0, 2500.0),
            2000,
            "open",
            30.0,
        )
    if name == MOTORWAY:
        # With the defaults: 18 vehicles/km at 108 km/h, and 3 km of 70 vehicles/km at 54 km/h.
        return FluidCase(
            lambda x: jam * (0.09 + 0.26 * _plateau(x, 4000, 7000, 500)),
            lambda x: cruise * (1 - 0.5 * _plateau(x, 4000, 7000, 500)),
            (0.0, 20_000.0),
            2000,
            "open",
            300.0,
        )
    return _from_file(Path(name), model, boundary)


def _plateau(x: Any, start: float, end: float, edge: float) -> Any:
    """1 from `start` to `end` and 0 elsewhere, with smooth edges of about the width `edge`."""
    return 0.5 * (np.tanh((x - start) / edge) - np.tanh((x - end) / edge))


def _from_file(path: Path, model: Any, boundary: str | None) -> FluidCase:
    if not path.is_file():
        raise ValueError(f"The case {str(path)!r} is neither a file nor {', '.join(CASES)}.")
    fields = read_fields(path)
    if isinstance(model, macro.LWR) and fields.pop("speed", None) is not None:
        warn("unused_speeds", "The file's speeds are not used, since in LWR the density sets them.")
    # Every row is checked, since the cells could miss one.
    x, density, speed = fields["x"], fields["density"], fields.get("speed")
    model._checked_speed(density, speed)

    # The rows are the centres of cells, so the road reaches half a gap beyond them.
    gaps = np.diff(x)
    ends = x[0] - gaps[0] / 2, x[-1] + gaps[-1] / 2
    length, (fewest, most) = ends[1] - ends[0], _FILE_CELLS
    cells = max(len(x), min(round(length / gaps.min()), most))
    # An odd multiple keeps a cell's centre on each row of an even table.
    cells *= -(-fewest // cells) | 1
    period = length if boundary == "periodic" else None

    def between(values: Any) -> Callable[[Any], Any]:
        return lambda at: np.interp(at, x, values, period=period)

    speed = None if speed is None else between(speed)
    return FluidCase(between(density), speed, ends, cells, "open", 5.0)
