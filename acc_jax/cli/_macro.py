import enum
from pathlib import Path
from typing import Annotated, Any

import typer

from . import _console
from ._command import BackendOption, numbers
from ._controller_flags import ControllerFlags
from ._macro_flags import EXAMPLE_3, CaseFlags
from ._output import OutputFlags, loading_matplotlib, reporting, show


class Scheme(enum.StrEnum):
    MUSCL = "muscl"
    UPWIND = "upwind"
    LAX_FRIEDRICHS = "lax-friedrichs"


def _solver(text: str, **option: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="Solver", **option)


def _evidence(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Further checks")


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
    scheme: Annotated[Scheme, _solver("muscl is of second order, the others of first.")] = (
        Scheme.MUSCL
    ),
    dt: Annotated[
        float | None, _solver("A fixed time step, in s.", show_default="from the wave speeds")
    ] = None,
    moments: Annotated[int, _solver("How many moments to save, evenly from 0.")] = 101,
    platoons: Annotated[
        str | None, _evidence("Compare the fluid on a ring with platoons of these sizes.", "N,N,…")
    ] = None,
    monte_carlo: Annotated[
        int | None, _evidence("Check Theorem 3.2 on this many random profiles.", "SAMPLES")
    ] = None,
    seed: Annotated[int, _evidence("The seed of those profiles.", "N")] = 0,
    backend: BackendOption = "auto",
    output: OutputFlags,
) -> None:
    """Solve the traffic as a fluid, and draw its profiles and a time-space diagram."""
    with reporting("macro", output) as report:
        from ..workflows._fluid_cases import CASES
        from ..workflows._fluid_study import fluid_study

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
            found = fluid_study(
                case, samples=monte_carlo, seed=seed, progress=progress, backend=backend, **options
            )
        if case not in CASES:
            report.source(Path(case))
        show(found, report)
