import enum
from pathlib import Path
from typing import Annotated

import typer

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._controller_flags import ControllerFlags
from ._flags import BackendOption, numbers, panel
from ._macro_flags import EXAMPLE_3, CaseFlags
from ._output import loading_matplotlib


class Scheme(enum.StrEnum):
    MUSCL = "muscl"
    UPWIND = "upwind"
    LAX_FRIEDRICHS = "lax-friedrichs"


_solver_flag = panel("Solver")
_check_flag = panel("Further checks")


def macro(
    case: Annotated[
        str,
        typer.Argument(
            metavar="[CASE|FILE]",
            help="example-3 (the paper's), ring (congested), jam (one that dissolves), "
            "motorway (20 km, with congestion), or a CSV of x, density, speed in m, vehicles/m "
            "and m/s.",
        ),
    ] = EXAMPLE_3,
    *,
    setting: CaseFlags,
    law: ControllerFlags,
    scheme: Annotated[Scheme, _solver_flag("muscl is of second order, the others of first.")] = (
        Scheme.MUSCL
    ),
    dt: Annotated[
        float | None, _solver_flag("A fixed time step, in s.", default="from the wave speeds")
    ] = None,
    moments: Annotated[int, _solver_flag("How many moments to save, evenly from 0.")] = 101,
    platoons: Annotated[
        str | None,
        _check_flag("Compare the fluid on a ring with platoons of these sizes.", "N,N,…"),
    ] = None,
    monte_carlo: Annotated[
        int | None, _check_flag("Check Theorem 3.2 on this many random profiles.", "SAMPLES")
    ] = None,
    seed: Annotated[int, _check_flag("The seed of those profiles.", "N")] = 0,
    backend: BackendOption = "auto",
    report: Contents,
) -> object:
    """Solve the traffic as a fluid, and draw its profiles and a time-space diagram."""
    from ..workflows._fluid_cases import CASES

    if seed and monte_carlo is None:
        _console.warn("--seed has no effect without --monte-carlo.")
    options = setting.options(case, law, report) | {
        "scheme": scheme.value,
        "dt": dt,
        "moments": moments,
    }
    options["platoons"] = None if platoons is None else numbers(platoons, "--platoons")
    report.inputs |= {"case": case, "scheme": scheme.value, "dt": dt, "inflow": setting.inflow}
    with _console.progress("Solving") as progress, loading_matplotlib():
        found = acc.fluid_study(
            case, samples=monte_carlo, seed=seed, progress=progress, backend=backend, **options
        )
    if case not in CASES:
        report.source(Path(case))
    return found
