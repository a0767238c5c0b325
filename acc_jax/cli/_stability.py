from typing import Annotated

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._controller_flags import ControllerFlags
from ._flags import assignments, panel
from ._output import show

_MAP_SIZE = 40
_flag = panel("Steady state")


def stability(
    *,
    speed: Annotated[float | None, _flag("The steady speed, in m/s.", default="v*, or 30")] = None,
    vehicles: Annotated[
        int | None,
        _flag(
            "Judge the gain from a leader to the last of N vehicles.",
            "N",
            default="from car to car",
        ),
    ] = None,
    axes: Annotated[
        list[str] | None,
        _flag(
            "A parameter, or speed, to map the stable region over. Give two.",
            "NAME=LOW,HIGH",
            name="--map",
        ),
    ] = None,
    map_size: Annotated[int, _flag("The cells along each side.", "N")] = _MAP_SIZE,
    law: ControllerFlags,
    report: Contents,
) -> object:
    """Tell by linear theory whether a small wave grows on its way back.

    Lag, delay, sampling, a law's state and its radio all count. With two --map flags it draws
    the stable region.
    """
    import numpy as np

    from .._core._checks import require_count
    from ..scenarios._presets import usual_speed
    from ..studies._grid import MAX_SIDE
    from ..vehicles._catalog import section_5_controller

    ranges = assignments(axes, "--map", 2)
    if len(ranges) not in (0, 2):
        raise ValueError(f"--map must be given for two names, but it is given for {len(ranges)}.")
    require_count("--map-size", map_size, 2, MAX_SIDE)
    controller = law.build(section_5_controller(), report)
    speed = usual_speed(controller) if speed is None else speed
    report.inputs |= {"speed": speed, "vehicles": vehicles, "map": ranges}
    show(acc.string_stability(controller, speed, vehicles=vehicles), report)
    if not ranges:
        if map_size != _MAP_SIZE:
            _console.warn("--map-size has no effect without --map.")
        return None
    sides = {name: np.linspace(low, high, map_size) for name, (low, high) in ranges.items()}
    at = None if "speed" in sides else speed
    with _console.progress("Mapping") as progress:
        return acc.stability_map(controller, sides, at, vehicles=vehicles, progress=progress)
