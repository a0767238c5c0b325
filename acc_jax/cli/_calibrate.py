from pathlib import Path
from typing import Annotated, Any

import typer

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._controller_flags import CHOICES, ControllerFlags, OwnLawOption
from ._flags import BackendOption, assignments, panel
from ._recording_flags import RecordingFlags

_flag = panel("Fit")


def calibrate(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A measured run with speeds and gaps.")
    ],
    *,
    follower: Annotated[
        list[str] | None,
        _flag("A car's number or name. Repeatable.", "CAR", default="all with a gap"),
    ] = None,
    model: Annotated[str, _flag(CHOICES, "NAME|FILE", name="--model --controller")] = "linear",
    own_laws: OwnLawOption = None,
    timing: Annotated[
        bool, _flag("Fit each car's lag and delay too.", name="--lag-and-delay")
    ] = False,
    hold_out: Annotated[
        float, _flag("The share of the run, at its end, kept back as a test.", "SHARE")
    ] = 0.0,
    bound: Annotated[
        list[str] | None, _flag("A parameter's bounds. Repeatable.", "NAME=LOW,HIGH")
    ] = None,
    settings: Annotated[
        list[str] | None, _flag("Hold a parameter fixed. Repeatable.", "NAME=VALUE", name="--set")
    ] = None,
    starts: Annotated[int, _flag("How many starting points for each car.")] = 8,
    steps: Annotated[int, _flag("The most steps from each starting point.")] = 60,
    seed: Annotated[int, _flag("The seed of the starting points.")] = 0,
    reading: RecordingFlags,
    backend: BackendOption = "auto",
    report: Contents,
) -> object:
    """Fit a law to measured cars, each driven by the measured car ahead of it.

    The fit is by least squares on the gap. It is saved as a file that --controller takes.
    """
    from ..laws._parameters import parameters
    from ..tuning._calibrate import TIMING_BOUNDS, default_fit_bounds
    from ..vehicles._fleet import own_vehicles
    from ..workflows._usual import suited_controller

    law = ControllerFlags(model, settings=settings, own_laws=own_laws)
    fixed, asked = law.given(), assignments(bound, "--bound", 2)
    if both := sorted(set(fixed) & set(asked)):
        raise ValueError(f"{both[0]} has both --set and --bound; it can have only one.")
    recording = reading.read(file, report)
    # Until it is fitted, any v* will do, and this one is valid even if the leader stands still.
    settings_of_file = recording.settings()
    suited = {x: settings_of_file[x].value for x in ("v_max", "L", "lam")}
    controller = law.build(
        suited_controller(recording, v_star=0.5 * suited["v_max"], **suited), report
    )
    # The laws of a fleet may differ, and then each has its own defaults.
    usual = {} if own_vehicles(controller) else default_fit_bounds(controller)
    bounds = {
        name: x
        for name, x in (usual | (TIMING_BOUNDS if timing else {})).items()
        if name not in fixed
    }
    bounds |= {name: (low, high) for name, (low, high) in asked.items()}
    if own_vehicles(controller) and (fixed or timing) and not asked:
        raise ValueError(
            "With a fleet, --set and --lag-and-delay need --bound for each "
            "of its laws' parameters to fit."
        )
    if not bounds and not own_vehicles(controller):
        raise ValueError(
            f"Name the parameters to fit, as in --bound NAME=LOW,HIGH; "
            f"choose from {', '.join(parameters(controller))}."
        )
    cars = follower and [car.strip() for text in follower for car in text.split(",")]
    options: Any = {"hold_out": hold_out, "starts": starts, "steps": steps, "seed": seed}
    report.inputs |= {"followers": cars, "bounds": bounds} | options
    with _console.progress("Fitting") as progress:
        found = acc.calibrate(
            controller,
            recording,
            cars,
            bounds=bounds or None,
            progress=progress,
            backend=backend,
            **options,
        )
    return found
