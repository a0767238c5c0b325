import dataclasses
import enum
from pathlib import Path
from typing import Annotated, Any

import typer

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._controller_flags import ControllerFlags
from ._flags import BackendOption, numbers, numbers_if_given, panel
from ._output import loading_matplotlib

EXAMPLE_3 = "example-3"


class Model(enum.StrEnum):
    FLUID = "fluid"
    FREE_FLOW = "free-flow"
    LWR = "lwr"
    ARZ = "arz"


class Boundary(enum.StrEnum):
    PERIODIC = "periodic"
    OPEN = "open"


class FluidScheme(enum.StrEnum):
    MUSCL = "muscl"
    UPWIND = "upwind"
    LAX_FRIEDRICHS = "lax-friedrichs"


_solver_flag = panel("Solver")
_check_flag = panel("Further checks")
_flag = panel("Model and road")


@dataclasses.dataclass
class CaseFlags:
    model: Annotated[
        Model | None,
        _flag(
            "The controller's fluid (3.4), free flow (3.8), or LWR or ARZ with its v_max and L.",
            default="free-flow for example-3, else fluid",
        ),
    ] = None
    omega: Annotated[
        float | None,
        _flag("ω of free-flow or arz, in 1/s.", default="1.2 for example-3, else the controller's"),
    ] = None
    horizon: Annotated[
        float | None, _flag("How long to run, in s.", default="5; 30 for jam; 300 for motorway")
    ] = None
    cells: Annotated[int | None, _flag("Cells along the road.", default="to suit the case")] = None
    boundary: Annotated[
        Boundary | None,
        _flag("A ring, or a road with two ends.", default="periodic for ring, else open"),
    ] = None
    inflow: Annotated[
        str | None,
        _flag(
            "What enters an open road. lwr takes the density alone.",
            "DENSITY,SPEED",
            default="more of what is at its start",
        ),
    ] = None

    def options(self, name: str, law: ControllerFlags, report: Contents) -> dict[str, Any]:
        """The keyword arguments of `acc.fluid_study`."""
        from ..scenarios._presets import example_1_controller

        kind = self.model or (Model.FREE_FLOW if name == EXAMPLE_3 else Model.FLUID)
        controller = law.build(example_1_controller(), report)
        given = {*law.given(), *["omega"] * (self.omega is not None)}
        given |= {"controller"} if law.controller != ControllerFlags.controller else set()
        unused = {
            Model.FLUID: given & {"omega"},
            Model.LWR: given - {"v_max", "v_star", "L"},
            Model.FREE_FLOW: given - {"omega", "v_star"}
            if name == EXAMPLE_3
            else given & {"lam", "kappa"},
        }.get(kind, given & {"lam", "kappa"})
        if unused:
            raise ValueError(
                f"{', '.join(sorted(unused))} cannot be set for the model {kind} in the case "
                f"{name}, which has no use for it; choose another case or --model."
            )
        if kind != Model.FLUID:
            del report.inputs["controller"]
        inflow = self.inflow and numbers(self.inflow, "--inflow", 1 if kind == Model.LWR else 2)
        return vars(self) | {
            "model": kind.value,
            "controller": None if law == ControllerFlags() else controller,
            "boundary": self.boundary and self.boundary.value,
            "inflow": acc.macro.Inflow(*inflow) if inflow else None,  # pyright: ignore[reportArgumentType]
        }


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
    scheme: Annotated[
        FluidScheme, _solver_flag("muscl is of second order, the others of first.")
    ] = (FluidScheme.MUSCL),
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
    options = setting.options(case, law, report)
    options |= {"scheme": scheme.value, "dt": dt, "moments": moments}
    options["platoons"] = numbers_if_given(platoons, "--platoons")
    report.inputs |= {"case": case, "scheme": scheme.value, "dt": dt, "inflow": setting.inflow}
    with _console.progress("Solving") as progress, loading_matplotlib():
        found = acc.fluid_study(
            case, samples=monte_carlo, seed=seed, progress=progress, backend=backend, **options
        )
    if case not in CASES:
        report.source(Path(case))
    return found
