import dataclasses
import enum
import tempfile
from pathlib import Path
from typing import Annotated, Any

import typer

from ..reports._contents import Contents
from ._controller_flags import CHOICES, ControllerFlags
from ._flags import flag, law_flag

VehicleOption = Annotated[int | None, law_flag("Which vehicle of a fleet, from 1.", "N")]


class Destination(enum.StrEnum):
    C = "c"
    FMU = "fmu"


def chosen_vehicle(law: ControllerFlags, number: int | None, report: Contents) -> Any:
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
        Destination, flag("C99 with a header, or an FMU.", case_sensitive=False)
    ] = Destination.C,
    name: Annotated[
        str | None,
        flag("The name of the files, which also starts each name in C.", default="the law's"),
    ] = None,
    law_only: Annotated[bool, flag("Leave out a car's limits and lag.")] = False,
    vehicle: VehicleOption = None,
    law: ControllerFlags,
    report: Contents,
) -> object:
    """Write a law as C, or as an FMU for co-simulation, with its tuned values as defaults.

    The code comes from the trace of the law's JAX code, so a law of your own exports too.
    """
    if source is not None and law.controller not in (ControllerFlags.controller, source):
        raise ValueError("The controller is named twice; give CONTROLLER or --controller.")
    from ..export._c_files import CLaw, write_c
    from ..export._fmu import variables_of, write_fmu
    from ..reports._inputs import describe

    law = dataclasses.replace(law, controller=source or law.controller)
    written = CLaw(controller := chosen_vehicle(law, vehicle, report), name, law_only)
    with tempfile.TemporaryDirectory() as name_of_folder:
        folder, binary = Path(name_of_folder), None
        if to is Destination.C:
            files = [x.name for x in write_c(written, folder)]
        else:
            binary = write_fmu(written, folder / (files := [f"{written.name}.fmu"])[0])
        report.copies({file: (folder / file).read_bytes() for file in files})
    report.title = "A law as code"
    if to is Destination.C:
        report.find(
            "exported",
            "info",
            f"{' and '.join(files)} are C99, and need only math.h. {written.holds}",
        )
    else:
        has = f"a binary for {binary}" if binary else "no binary"
        report.find(
            "exported",
            "info",
            f"{files[0]} is for co-simulation (FMI 2.0), with its sources and {has}. "
            f"{written.holds}",
        )
    report.find(
        "spacing",
        "info",
        f"Give the code each spacing as the gap plus L, which is {written.contact:g} m.",
    )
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
