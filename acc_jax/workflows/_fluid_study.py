"""`fluid_study`: solve a road of traffic as a fluid, and hold the result against the theory."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import macro
from .._core._checks import as_float, on_host, require_count, require_positive
from .._core._notices import warn
from .._core._origin import study
from .._core._readable import Readable
from ..backends._blocks import Progress
from ..laws._base import AbstractController
from ..laws._parameters import with_parameters
from ..macro._model import AbstractModel
from ..macro._theorem import margins
from ..scenarios._presets import example_1_controller
from ..studies._continuum_limit import ContinuumLimit, continuum_limit
from ..studies.ensemble._fluid_monte_carlo import FluidMonteCarlo, fluid_monte_carlo, require_draws
from ._fluid_cases import EXAMPLE_3, traffic_of

MODELS = ("fluid", "free-flow", "lwr", "arz")
FIELDS = ("density", "speed")
_MOST_ROWS = 20_000_000


class FluidStudy(Readable):
    """A road of traffic solved as a fluid, with the checks that apply to it.

    Attributes:
        flow: the density and the speed along the road, at each saved moment.
        model: the model that was solved, and `model_name` is its name.
        theorem: the margins of Theorem 3.2; None for a model or a road that it does not cover.
        exact_error: for the paper's Example 3, the largest error in "density" and in "speed" at
            the end; or None.
        platoons: how platoons of a growing size tend to the fluid, if that was asked for.
        monte_carlo: Theorem 3.2 on random profiles, if that was asked for.
    """

    flow: macro.Flow
    model: AbstractModel
    model_name: str
    theorem: macro.TheoremCheck | None
    exact_error: dict[str, float] | None
    platoons: ContinuumLimit | None
    monte_carlo: FluidMonteCarlo | None


@study
def fluid_study(
    case: str | os.PathLike[str] = EXAMPLE_3,
    model: str | None = None,
    *,
    controller: AbstractController | None = None,
    omega: float | None = None,
    horizon: float | None = None,
    cells: int | None = None,
    boundary: str | None = None,
    inflow: macro.Inflow | None = None,
    scheme: str = "muscl",
    dt: float | None = None,
    moments: int = 101,
    platoons: Sequence[int] | None = None,
    samples: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    backend: str = "auto",
) -> FluidStudy:
    """Solve a ready-made road, or one from a file, as a fluid: `acc-jax macro`.

    For fields of your own in Python, use `acc.macro.solve`.

    Args:
        case: "example-3" (the paper's), "ring" (congested), "jam" (one that dissolves), "motorway"
            (20 km, with congestion), or the path of a table of x, density and speed.
        model: "fluid" (3.4), "free-flow" (3.8), "lwr" or "arz". By default "free-flow" for
            example-3, and else "fluid".
        controller: the law that gives the model its parameters; by default the paper's of Example
            1. In example-3, "free-flow" takes only its v*, and by default has the example's own.
        omega: the relaxation rate ω of "free-flow" or "arz", in 1/s.
        horizon: how long to run, in s. By default 5; or 30 for jam, and 300 for motorway.
        cells: the number of cells along the road; by default one that suits the case.
        boundary: "periodic" for a ring, or "open". By default only the case ring is periodic.
        inflow: what enters an open road; by default more of what is at its start.
        scheme: "muscl", "upwind" or "lax-friedrichs".
        dt: a fixed time step, in s. By default the wave speeds set the step.
        moments: how many moments to save, evenly from 0.
        platoons: sizes of platoons to compare with the fluid, on a ring. That check uses the
            default scheme, step and backend.
        samples: the number of random profiles on which to check Theorem 3.2. Those have a road and
            a horizon of their own.
        seed: for those profiles.
        progress: called with the number of those profiles done, and their number in all.
        backend: "native" or "xla". By default the faster one that can do the job.

    Returns:
        A `FluidStudy`.

    Example:
        >>> import acc_jax as acc
        >>> found = acc.fluid_study("example-3", cells=400, moments=3)
        >>> bool(found.theorem.applies), found.exact_error["speed"] < 1e-2
        (True, True)
    """
    name = os.fspath(case)
    kind = model or ("free-flow" if name == EXAMPLE_3 else "fluid")
    if horizon is not None:
        require_positive("horizon", horizon)
    fluid = macro.Fluid(example_1_controller() if controller is None else controller)
    chosen = _model(kind, fluid, omega, name == EXAMPLE_3, controller is not None)
    traffic = traffic_of(name, chosen, fluid, horizon, boundary)
    grid = macro.Grid(
        *traffic.ends, traffic.cells if cells is None else cells, boundary or traffic.boundary
    )
    density, horizon = traffic.density(grid.x), horizon or traffic.horizon
    speed: Any = None if kind == "lwr" or traffic.speed is None else traffic.speed(grid.x)

    # All is checked first, so that a mistake shows before the long work.
    if platoons is not None and not (kind == "fluid" and grid.ring):
        raise ValueError(
            "A comparison with platoons needs the model fluid on a ring, as in the case ring."
        )
    chosen_solver = {
        "scheme": scheme != "muscl",
        "dt": dt is not None,
        "backend": backend != "auto",
    }
    if platoons is not None and any(chosen_solver.values()):
        listed = " and ".join(name for name, is_given in chosen_solver.items() if is_given)
        warn(
            "platoons_solver",
            f"The choice of {listed} does not apply to the comparison with platoons, which solves "
            "the fluid again with the default scheme, time step and backend.",
        )
    if samples is not None:
        require_draws(chosen, samples, seed, name="the number of random profiles")
    times = np.linspace(
        0.0, horizon, require_count("moments", moments, 2, _MOST_ROWS // grid.cells)
    )

    found = macro.solve(
        chosen, grid, density, speed, times, scheme=scheme, inflow=inflow, dt=dt, backend=backend
    )
    flow, theorem, errors, limit, sampled = on_host(found), None, None, None, None
    if kind in ("fluid", "free-flow") and inflow is None:
        initial, later = (flow.density[0], flow.speed[0]), (flow.density[1:], flow.speed[1:])
        theorem = on_host(margins(chosen, grid, initial, flow.time[1:], later, flow.status))
        if name == EXAMPLE_3 and kind == "free-flow":
            truth = on_host(macro.exact(chosen, *macro.example_3()[1:], grid.x, flow.time[-1:]))
            errors = {
                x: float(np.abs(getattr(flow, x)[-1] - getattr(truth, x)[0]).max()) for x in FIELDS
            }
    if platoons is not None:
        limit = continuum_limit(fluid.controller, grid, density, speed, horizon, platoons)
    if samples is not None:
        sampled = fluid_monte_carlo(
            chosen, samples, scheme=scheme, seed=seed, backend=backend, progress=progress
        )
    return FluidStudy(found, chosen, kind, theorem, errors, limit, sampled)


def _model(
    kind: str, fluid: macro.Fluid, omega: float | None, is_example: bool, has_law: bool
) -> Any:
    if kind not in MODELS:
        raise ValueError(f"model must be one of {', '.join(MODELS)}, but it is {kind!r:.80}.")
    if omega is not None and kind in ("fluid", "lwr"):
        raise ValueError(f"omega cannot be set for the model {kind}, which has no use for it.")
    rate = fluid.omega if omega is None else as_float(omega)
    if kind == "free-flow" and is_example:
        given = {"omega": omega, "v_star": fluid.v_star if has_law else None}
        return with_parameters(
            macro.example_3()[0], **{k: x for k, x in given.items() if x is not None}
        )
    if kind == "free-flow":
        return macro.FreeFlow(rate, fluid.v_star)
    if kind == "lwr":
        return macro.LWR(fluid.v_max, fluid.rho_max)
    return macro.ARZ(fluid.v_max, fluid.rho_max, omega=rate) if kind == "arz" else fluid
