from pathlib import Path
from typing import Annotated, Any

import typer

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._controller_flags import CHOICES, ControllerFlags, OwnLawOption
from ._flags import BackendOption, assignments, panel
from ._output import arguments_used
from ._recording_flags import RecordingFlags

_flag = panel("Fit")


def calibrate(
    file: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Measured runs with speeds and gaps, or folders."),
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
    pooled: Annotated[
        bool, _flag("Fit one law for each car to all the files at once, and not to each file.")
    ] = False,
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
    from ..tuning._calibrate_defaults import settings_to_fit

    law = ControllerFlags(model, settings=settings, own_laws=own_laws)
    fixed, asked = law.given(), assignments(bound, "--bound", 2)
    if both := sorted(set(fixed) & set(asked)):
        raise ValueError(f"{both[0]} has both --set and --bound; it can have only one.")
    read = reading.read_all(file, report)
    recording = read if len(read) > 1 else next(iter(read.values()))

    def controller(drive: "acc.Recording") -> "acc.AbstractController":
        return law.build(settings_to_fit(drive), report)

    cars = follower and [car.strip() for text in follower for car in text.split(",")]
    options: Any = {"hold_out": hold_out, "starts": starts, "steps": steps, "seed": seed}
    options["pooled"] = pooled
    bounds: Any = {"extra_bounds": dict.fromkeys(fixed) | asked, "lag_and_delay": timing}
    with _console.progress("Fitting") as progress:
        found = acc.calibrate(
            controller, recording, cars, progress=progress, backend=backend, **bounds, **options
        )
    used = arguments_used(
        next(iter(found.values())) if isinstance(found, dict) else found, "bounds"
    )["bounds"]
    report.inputs |= {"followers": cars, "bounds": used or {}} | options
    return found
