from typing import Any

import numpy as np

from .. import plot
from .._core._checks import on_host
from .._core._origin import origin_of
from .._core._text import agreeing, count
from ..laws._parameters import parameters
from ..macro import Flow, Fluid
from ..studies._continuum_limit import ContinuumLimit
from ..studies.ensemble._fluid_monte_carlo import FluidMonteCarlo
from ..workflows._fluid_study import FIELDS, FluidStudy
from ._contents import Contents
from ._inputs import arguments_of, describe

_SHOWN_MOMENTS = 6


def write_fluid_study(found: FluidStudy, report: Contents) -> None:
    write_flow(found.flow, report)
    report.results["model"] = found.model_name
    grid = arguments_of(found.flow)["grid"]
    report.inputs |= {"model": found.model_name, "horizon": float(found.flow.time[-1])}
    report.inputs |= {
        "road": (grid.start, grid.end),
        "cells": grid.cells,
        "boundary": grid.boundary,
    }
    if not isinstance(found.model, Fluid):
        report.inputs["parameters"] = parameters(found.model)
    if (check := found.theorem) is not None:
        _write_theorem(check, report)
    if (errors := found.exact_error) is not None:
        report.results["exact_error"] = errors
        report.find(
            "exact_error",
            "info",
            f"The largest error against the exact solution at the end is {errors['density']:.2g} "
            f"in density and {errors['speed']:.2g} in speed.",
        )
    if found.platoons is not None:
        write_continuum_limit(found.platoons, report)
    if found.monte_carlo is not None:
        write_fluid_monte_carlo(found.monte_carlo, report)


def write_flow(found: Flow, report: Contents) -> None:
    given, flow = arguments_of(found), on_host(found)
    grid, model, density, speed = given["grid"], given["model"], flow.density, flow.speed
    if density.ndim != 2:
        raise ValueError("A report shows one flow, and this is a batch.")
    mass = density.sum(axis=1) * float(grid.dx)
    drift = np.abs(mass - mass[0] - np.asarray(flow.entered - flow.left)).max() / mass.max()
    columns = {"time": np.asarray(flow.time), "vehicles": mass}
    for name, field in zip(FIELDS, (density, speed), strict=True):
        columns |= {f"min_{name}": field.min(axis=1), f"max_{name}": field.max(axis=1)}
    shown = np.unique(np.linspace(0, len(mass) - 1, _SHOWN_MOMENTS).round().astype(int))
    columns = {name: values[shown] for name, values in columns.items()}
    report.results |= {"scheme": given["scheme"], "cells": grid.cells, "backend": flow.backend}
    report.results |= {"steps": flow.steps, "shock_time": flow.shock_time, "mass_error": drift}
    report.results |= columns | {"entered": flow.entered[-1], "left": flow.left[-1]}
    passed = "" if grid.ring else f"{flow.entered[-1]:.4g} came in and {flow.left[-1]:.4g} left; "
    report.find(
        "flow",
        "info",
        f"{'A ring' if grid.ring else 'An open road'} from {grid.start:.6g} to {grid.end:.6g} m in "
        f"{grid.cells:,} cells; {count(flow.steps, 'step')} of {given['scheme']}. Vehicles: "
        f"{passed}the count balances to {drift:.1g} of the total.",
    )
    values = ", ".join(f"{name} = {float(x):.4g}" for name, x in parameters(model).items())
    report.say(
        describe(model.controller)
        if isinstance(model, Fluid)
        else f"{type(model).__name__}: {values}"
    )
    report.table(
        "Along the road (density in vehicles/m, speed in m/s)",
        ["Time (s)", "Vehicles", "Least density", "Most density", "Least speed", "Most speed"],
        zip(*columns.values(), strict=True),
    )
    report.csv("fields.csv", flow.to_frame())
    for name, draw in (("profiles", "fluid_profiles"), ("time_space", "fluid_time_space")):

        @report.figure(name, "Density and speed of the fluid", 1, 2)
        def _(*panels: Any, draw: str = draw) -> None:
            for field, ax in zip(FIELDS, panels, strict=True):
                getattr(plot, draw)(flow, field, ax)


def _write_theorem(check: Any, report: Contents) -> None:
    found = {"applies": check.applies, "estimates_hold": check.estimates_hold()}
    for field in ("slope_condition", "density_condition", "density_margin", "speed_margin"):
        found[field] = np.min(getattr(check, field))
    report.results["theorem"] = found
    if check.applies:
        sentence = (
            f"Theorem 3.2 applies. The least margins are {found['density_margin']:.2g} for (3.10) "
            f"and {found['speed_margin']:.2g} for (3.11), which is exactly 0 but for the scheme's "
            f"error; the density stays at {check.least_density.min():.4g} or more (3.12)."
        )
    else:
        conditions = {"(3.14)": check.slope_condition > 0, "(3.15)": check.density_condition >= 0}
        broken = " and ".join(label for label, holds in conditions.items() if not holds)
        sentence = f"Theorem 3.2 does not apply: the initial fields break {broken}."
    report.find("theorem", "info", sentence)


def write_continuum_limit(found: ContinuumLimit, report: Contents) -> None:
    frame = found.to_frame()
    orders = {"density_order": found.density_order, "speed_order": found.speed_order}
    report.results["platoons"] = frame.to_dict("list") | orders
    report.find(
        "continuum_limit",
        "info",
        "As the platoon grows, its distance from the fluid falls with the order "
        f"{found.density_order:.2g} in density and {found.speed_order:.2g} in speed.",
    )
    report.table(
        "Mean distance of the platoon from the fluid at the end",
        ["Vehicles", "Density (vehicles/m)", "Speed (m/s)"],
        frame.itertuples(index=False),
    )
    report.csv("platoons.csv", frame)
    report.figure("platoons", "The platoon tends to its fluid")(
        lambda ax: plot.continuum_limit(found, ax)
    )


def write_fluid_monte_carlo(found: FluidMonteCarlo, report: Contents) -> None:
    frame, violations = found.to_frame(), int(found.violations.sum())
    least = {name: frame[name].min() for name in ("density_margin", "speed_margin")}
    report.inputs["seed"] = origin_of(found).arguments.get("seed")
    report.results["monte_carlo"] = {"samples": len(frame), "violations": violations} | least
    report.judge(
        "theorem_sampled",
        not violations,
        f"Of {count(len(frame), 'random profile')} within (3.14) and (3.15), {violations:,} "
        f"{agreeing(violations, 'break')} (3.10)–(3.12) by more than {found.tolerance:g}. "
        "The least margins are "
        f"{least['density_margin']:.2g} for (3.10) and {least['speed_margin']:.2g} for (3.11).",
        violations=violations,
    )
    report.csv("monte_carlo.csv", frame)
