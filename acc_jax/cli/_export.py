import dataclasses
import enum
import tempfile
from typing import Annotated, Any

import typer

import acc_jax as acc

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
    law = dataclasses.replace(law, controller=source or law.controller)
    write = acc.export_c if to is Destination.C else acc.export_fmu
    # The report keeps the files, and saves them with its own.
    with tempfile.TemporaryDirectory() as folder:
        return write(chosen_vehicle(law, vehicle, report), folder, name=name, law_only=law_only)
