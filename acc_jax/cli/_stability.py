from typing import Annotated, Any

import typer

from . import _console
from ._command import assignments
from ._controller_flags import ControllerFlags
from ._output import OutputFlags, reporting, show

_MAP_SIZE = 40


def _flag(text: str, *names: str, **option: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Steady state", **option)


def stability(
    *,
    speed: Annotated[
        float | None, _flag("The steady speed, in m/s.", show_default="v*, or 30")
    ] = None,
    vehicles: Annotated[
        int | None,
        _flag(
            "Judge the gain from a leader to the last of N vehicles.",
            metavar="N",
            show_default="from car to car",
        ),
    ] = None,
    axes: Annotated[
        list[str] | None,
        _flag(
            "A parameter, or speed, to map the stable region over. Give two.",
            "--map",
            metavar="NAME=LOW,HIGH",
        ),
    ] = None,
    map_size: Annotated[int, _flag("The cells along each side.", metavar="N")] = _MAP_SIZE,
    law: ControllerFlags,
    output: OutputFlags,
) -> None:
    """Tell by linear theory whether a small wave grows on its way back.

    Lag, delay, sampling, a law's state and its radio all count. With two --map flags it draws
    the stable region.
    """
    with reporting("stability", output) as report:
        import numpy as np

        from .._core._checks import require_count
        from ..scenarios._presets import usual_speed
        from ..studies._grid import MAX_SIDE
        from ..studies._stability_map import stability_map
        from ..studies._string_stability import string_stability
        from ..vehicles._catalog import section_5_controller

        ranges = assignments(axes, "--map", 2)
        if len(ranges) not in (0, 2):
            raise ValueError(
                f"--map must be given for two names, but it is given for {len(ranges)}."
            )
        require_count("--map-size", map_size, 2, MAX_SIDE)
        controller = law.build(section_5_controller(), report)
        speed = usual_speed(controller) if speed is None else speed
        report.inputs |= {"speed": speed, "vehicles": vehicles, "map": ranges}
        show(string_stability(controller, speed, vehicles=vehicles), report)
        if ranges:
            sides = {name: np.linspace(low, high, map_size) for name, (low, high) in ranges.items()}
            with _console.progress("Mapping") as progress:
                at = None if "speed" in sides else speed
                show(
                    stability_map(controller, sides, at, vehicles=vehicles, progress=progress),
                    report,
                )
        elif map_size != _MAP_SIZE:
            _console.warn("--map-size has no effect without --map.")
