import enum
import importlib
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Annotated, Any

import typer

from . import _console
from ._command import BackendOption, numbers
from ._controller_flags import ControllerFlags
from ._macro_cases import EXAMPLE_3, Case, CaseFlags
from ._report import OutputFlags, Report, reporting

if TYPE_CHECKING:
    from ..macro import Flow

_MOST_ROWS = 20_000_000
_SHOWN_MOMENTS = 6
_FIELDS = ("density", "speed")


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
        import numpy as np

        from .._core._checks import on_host, require_count
        from ..macro import Fluid, solve
        from ..studies.ensemble._fluid_monte_carlo import require_draws

        chosen = setting.build(case, law, report)
        model, grid, density, speed, inflow, horizon = chosen
        if platoons is not None and not (isinstance(model, Fluid) and grid.ring):
            raise ValueError("--platoons needs the model fluid on a ring, as in the case ring.")
        sizes = None if platoons is None else numbers(platoons, "--platoons")
        if monte_carlo is not None:
            require_draws(model, monte_carlo, seed, name="--monte-carlo")
        moments = require_count("--moments", moments, 2, _MOST_ROWS // grid.cells)
        report.inputs |= {"scheme": scheme.value, "dt": dt, "inflow": setting.inflow}
        times = np.linspace(0.0, horizon, moments)
        with _console.progress("Solving"), warnings.catch_warnings(), ThreadPoolExecutor() as pool:
            # These load while the solver compiles, which needs no Python.
            pool.submit(list, map(importlib.import_module, ("acc_jax.plot._fluid", "pandas")))
            warnings.simplefilter("always", RuntimeWarning)
            flow = solve(
                model,
                grid,
                density,
                speed,
                times,
                scheme=scheme.value,
                inflow=inflow,
                dt=dt,
                backend=backend,
            )
        flow = on_host(flow)
        _summarize(chosen, flow, scheme, report)
        _compare_with_theorem(case, chosen, flow, report)
        if sizes is not None:
            _compare_with_platoons(chosen, sizes, report)
        if monte_carlo is not None:
            _sample_theorem(model, monte_carlo, scheme, seed, backend, report)
        report.csv("fields.csv", flow.to_frame())
        _draw(flow, report)


def _summarize(case: Case, flow: "Flow", scheme: Scheme, report: Report) -> None:
    import numpy as np

    grid, density, speed = case.grid, np.asarray(flow.density), np.asarray(flow.speed)
    mass = density.sum(axis=1) * float(grid.dx)
    drift = np.abs(mass - mass[0] - np.asarray(flow.entered - flow.left)).max() / mass.max()
    columns = {
        "time": np.asarray(flow.time),
        "vehicles": mass,
        "min_density": density.min(axis=1),
        "max_density": density.max(axis=1),
        "min_speed": speed.min(axis=1),
        "max_speed": speed.max(axis=1),
    }
    shown = np.unique(np.linspace(0, len(mass) - 1, _SHOWN_MOMENTS).round().astype(int))
    columns = {name: values[shown] for name, values in columns.items()}
    report.results |= {"model": report.inputs["model"], "scheme": scheme.value, "cells": grid.cells}
    report.results |= {"backend": flow.backend}
    report.results |= {"steps": flow.steps, "shock_time": flow.shock_time, "mass_error": drift}
    report.results |= columns | {"entered": flow.entered[-1], "left": flow.left[-1]}
    report.say(
        f"{'A ring' if grid.ring else 'An open road'} from {grid.start:.6g} to {grid.end:.6g} m in "
        f"{grid.cells:,} cells; {int(flow.steps):,} steps of {scheme}."
    )
    report.say("")
    report.table(
        "Along the road (density in vehicles/m, speed in m/s)",
        ["Time (s)", "Vehicles", "Least density", "Most density", "Least speed", "Most speed"],
        zip(*columns.values(), strict=True),
    )
    passed = "" if grid.ring else f"{flow.entered[-1]:.4g} came in and {flow.left[-1]:.4g} left; "
    report.say(f"Vehicles: {passed}the count balances to {drift:.1g} of the total.")


def _compare_with_theorem(name: str, case: Case, flow: "Flow", report: Report) -> None:
    import numpy as np

    from .. import macro
    from .._core._checks import on_host
    from ..macro._theorem import margins

    if not isinstance(case.model, macro.Fluid | macro.FreeFlow) or case.inflow is not None:
        return
    initial, later = (flow.density[0], flow.speed[0]), (flow.density[1:], flow.speed[1:])
    check = on_host(margins(case.model, case.grid, initial, flow.time[1:], later, flow.status))
    conditions = {"(3.14)": check.slope_condition > 0, "(3.15)": check.density_condition >= 0}
    found = {"applies": check.applies, "estimates_hold": check.estimates_hold()}
    for field in ("slope_condition", "density_condition", "density_margin", "speed_margin"):
        found[field] = np.min(getattr(check, field))
    report.results["theorem"] = found
    if check.applies:
        report.say(
            f"Theorem 3.2 applies. The least margins are {found['density_margin']:.2g} for (3.10) "
            f"and {found['speed_margin']:.2g} for (3.11), which is exactly 0 but for the scheme's "
            f"error; the density stays at {check.least_density.min():.4g} or more (3.12)."
        )
    else:
        broken = " and ".join(label for label, holds in conditions.items() if not holds)
        report.say(f"Theorem 3.2 does not apply: the initial fields break {broken}.")

    if name == EXAMPLE_3 and isinstance(case.model, macro.FreeFlow):
        truth = on_host(
            macro.exact(case.model, *macro.example_3()[1:], case.grid.x, flow.time[-1:])
        )
        errors = [np.abs(getattr(flow, f)[-1] - getattr(truth, f)[0]).max() for f in _FIELDS]
        report.results["exact_error"] = dict(zip(_FIELDS, errors, strict=True))
        report.say(
            f"The largest error against the exact solution at the end is {errors[0]:.2g} in "
            f"density and {errors[1]:.2g} in speed."
        )


def _compare_with_platoons(case: Case, sizes: list[Any], report: Report) -> None:
    from .. import plot
    from ..studies._continuum_limit import continuum_limit

    with _console.progress("Running the platoons"):
        study = continuum_limit(
            case.model.controller, case.grid, case.density, case.speed, case.horizon, sizes
        )
    frame = study.to_frame()
    orders = {"density_order": study.density_order, "speed_order": study.speed_order}
    report.results["platoons"] = frame.to_dict("list") | orders
    report.say("")
    report.table(
        "Mean distance of the platoon from the fluid at the end",
        ["Vehicles", "Density (vehicles/m)", "Speed (m/s)"],
        [*frame.itertuples(index=False), ("Fitted order", *orders.values())],
    )
    report.csv("platoons.csv", frame)
    figure, ax = plot.figure()
    plot.continuum_limit(study, ax)
    report.figure("platoons", figure, "The platoon tends to its fluid")


def _sample_theorem(
    model: Any, samples: int, scheme: Scheme, seed: int, backend: str, report: Report
) -> None:
    from ..studies.ensemble._fluid_monte_carlo import fluid_monte_carlo

    with _console.progress("Random profiles") as progress:
        found = fluid_monte_carlo(
            model, samples, scheme=scheme.value, seed=seed, backend=backend, progress=progress
        )
    frame = found.to_frame()
    least = {name: frame[name].min() for name in ("density_margin", "speed_margin")}
    violations = found.violations.sum()
    report.inputs["seed"] = seed
    report.results["monte_carlo"] = {"samples": samples, "violations": violations} | least
    report.say(
        f"Of {samples:,} random profiles that meet (3.14) and (3.15), {violations:,} break "
        f"(3.10)–(3.12) by more than {found.tolerance:g}. The least margins are "
        f"{least['density_margin']:.2g} for (3.10) and {least['speed_margin']:.2g} for (3.11)."
    )
    report.csv("monte_carlo.csv", frame)


def _draw(flow: "Flow", report: Report) -> None:
    from .. import plot

    for name, draw in (("profiles", plot.fluid_profiles), ("time_space", plot.fluid_time_space)):
        figure, panels = plot.figure(1, 2)
        for field, ax in zip(_FIELDS, panels, strict=True):
            draw(flow, field, ax)
        report.figure(name, figure, f"Density and speed of the fluid: {report.inputs['case']}")
