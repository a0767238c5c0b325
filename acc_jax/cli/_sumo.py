from pathlib import Path
from typing import Annotated

import typer

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._controller_flags import ControllerFlags
from ._export import VehicleOption, chosen_vehicle
from ._flags import panel

_flag = panel("SUMO")


def sumo(
    config: Annotated[
        Path | None, typer.Argument(help="A .sumocfg file.", show_default="a built-in on-ramp")
    ] = None,
    *,
    types: Annotated[
        list[str] | None,
        _flag("A vehicle type to drive. Repeatable.", "NAME", default="all", name="--type"),
    ] = None,
    safe_speed: Annotated[
        bool,
        _flag(
            "Let SUMO's safe speed cap the law, which sees no junction, signal, stop or limit. "
            "It also caps the acceleration, at that of the vehicle's type."
        ),
    ] = True,
    step: Annotated[
        float, _flag("SUMO's step in both runs. It is shortened to suit the car.", "S")
    ] = 0.1,
    horizon: Annotated[
        float | None, _flag("The most to run.", "S", default="the configuration's, or 3600")
    ] = None,
    sensor_range: Annotated[float, _flag("How far the law sees.", "M")] = 250.0,
    seed: Annotated[int | None, _flag("SUMO's seed.", default="the configuration's")] = None,
    vehicle: VehicleOption = None,
    law: ControllerFlags,
    report: Contents,
) -> object:
    """Drive vehicles of a SUMO scenario with a law, and compare that with SUMO's own drivers.

    Any output files that the configuration names get the prefixes with_law. and without_law.
    """
    with _console.progress("Running SUMO with the law, and without") as progress:
        found = acc.compare_in_sumo(
            chosen_vehicle(law, vehicle, report),
            config,
            types=types,
            safe_speed=safe_speed,
            step=step,
            horizon=horizon,
            sensor_range=sensor_range,
            seed=seed,
            progress=progress,
        )
    if config is not None:
        report.source(config)
    return found
