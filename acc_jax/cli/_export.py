import dataclasses
import enum
from typing import Annotated, Any

import typer

from ._controller_flags import CHOICES, ControllerFlags, describe
from ._report import OutputFlags, Report, reporting

VehicleOption = Annotated[
    int | None,
    typer.Option(
        help="Which vehicle of a fleet, from 1.",
        metavar="N",
        show_default=False,
        rich_help_panel="Controller",
    ),
]


class Destination(enum.StrEnum):
    C = "c"
    FMU = "fmu"


def chosen_vehicle(law: ControllerFlags, number: int | None, report: Report) -> Any:
    from ..export._sampled import one_vehicle
    from ..vehicles._catalog import section_5_controller
    from ..vehicles._fleet import own_vehicles

    controller = law.build(section_5_controller(), report)
    vehicle = one_vehicle(controller, number)
    return vehicle if own_vehicles(controller) else controller


def export(
    source: Annotated[
        str | None, typer.Argument(help=CHOICES, metavar="CONTROLLER", show_default=False)
    ] = None,
    *,
    to: Annotated[
        Destination, typer.Option(help="C99 with a header, or an FMU.", case_sensitive=False)
    ] = Destination.C,
    name: Annotated[
        str | None,
        typer.Option(help="Of the files, and the start of each C name.", show_default="the law's"),
    ] = None,
    law_only: Annotated[
        bool, typer.Option("--law-only", help="Leave out a car's limits and lag.")
    ] = False,
    vehicle: VehicleOption = None,
    law: ControllerFlags,
    output: OutputFlags,
) -> None:
    """Write a law as C, or as an FMU for co-simulation, with its tuned values as defaults.

    The code comes from the trace of the law's JAX code, so a law of your own exports too.
    """
    if source is not None and law.controller not in (ControllerFlags.controller, source):
        raise ValueError("The controller is named twice; give CONTROLLER or --controller.")
    with reporting("export", output) as report:
        from ..export._c_files import CLaw, write_c
        from ..export._fmu import variables_of, write_fmu

        law = dataclasses.replace(law, controller=source or law.controller)
        written = CLaw(controller := chosen_vehicle(law, vehicle, report), name, law_only)
        if to is Destination.C:
            files, binary = [x.name for x in write_c(written, report.path(""))], None
            report.verdict(f"{' and '.join(files)} are C99, and need only math.h. {written.holds}")
        else:
            binary = write_fmu(written, report.path((files := [f"{written.name}.fmu"])[0]))
            has = f"a binary for {binary}" if binary else "no binary"
            report.verdict(
                f"{files[0]} is for co-simulation (FMI 2.0), with its sources and {has}. "
                f"{written.holds}"
            )
        report.verdict(f"Give it each spacing as the gap plus L, which is {written.contact:g} m.")
        report.say(describe(controller))
        rows = [
            (x.name, x.value if not x.value.ndim else f"{x.value.size:,} numbers", x.unit)
            for x in written.parameters
        ]
        report.table("Parameters", ["Name", "Default", "Unit"], rows)
        report.results = {
            "files": files,
            "name": written.name,
            "holds": ["law", *["limits", "lag"] * bool(written.drive_line)],
            "parameters": {x.name: x.value for x in written.parameters},
            "inputs": list(written.inputs)
            if to is Destination.C
            else [x.name for x in variables_of(written) if x.causality == "input"],
            "binary": binary,
        }
