"""The entry point, which also says what went wrong."""

import math
import warnings
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core._checks import as_float, on_host
from .._core._errors import SolverError
from .._core._tracing import is_concrete
from ..backends._blocks import Progress
from ._batch import over_samples
from ._breakdown import breakdown, least_slope
from ._flow import Flow
from ._grid import Grid, Inflow
from ._inputs import checked_run
from ._integrate import FluidOutcome
from ._model import AbstractModel
from ._status import Status
from ._stepping import Stepper


def solve(
    model: AbstractModel,
    grid: Grid,
    density: Any,
    speed: Any,
    times: Any,
    *,
    scheme: str = "muscl",
    inflow: Inflow | None = None,
    dt: Any = None,
    progress: Progress | None = None,
    backend: str = "auto",
) -> Flow:
    """Solve a traffic model by finite volumes.

    A plain call raises if the run fails, and warns if a shock forms. In a batch, or under `jit`,
    `vmap` or `grad`, `Flow.status` and `Flow.shock_time` say so for each sample.

    Args:
        model: a `Fluid`, `FreeFlow`, `LWR` or `ARZ`.
        grid: the road.
        density: ρ at `grid.x` and time 0, in vehicles per metre, or one number. Leading axes make
            a batch, which runs on every core or device.
        speed: v likewise, in m/s. None for `LWR`.
        times: the moments to save, in s. The clock starts at 0.
        scheme: "muscl" (second order), "upwind" or "lax-friedrichs" (first order).
        inflow: what arrives at the start of an open road. By default the road goes on upstream
            as it is in its first cell.
        dt: a fixed time step, in s. By default each step follows from the wave speeds and the
            relaxation rate. One that breaks the CFL limit is refused. Steps are shorter where an
            inflow changes.
        progress: called with the samples done and their total, as a batch runs.
        backend: "native" or "xla". By default the fastest that can do the job.
    """
    stepper, times, density, speed = checked_run(
        model, grid, density, speed, times, scheme, inflow, dt
    )
    outcome, backend = over_samples(stepper, times, density, speed, backend, progress)
    concrete, samples = is_concrete(outcome), density.shape[:-1]
    if concrete:
        _refuse_long_step(stepper, times, density, speed, outcome, backend)
        if not samples:
            _raise_failure(stepper, speed, outcome)
        _warn_of_trouble(outcome)
    # NumPy repeats the axes of a large batch without copying them, and compiles nothing.
    outcome, times, x = on_host((outcome, times, grid.x)) if concrete else (outcome, times, grid.x)
    repeat: Any = np.broadcast_to if concrete else jnp.broadcast_to
    flow = Flow(
        time=repeat(times, outcome.density.shape[:-1]),
        x=repeat(x, outcome.density.shape),
        density=outcome.density,
        speed=outcome.speed,
        entered=outcome.passed[..., 0],
        left=outcome.passed[..., 1],
        shock_time=outcome.shock_time,
        steps=outcome.steps,
        status=outcome.status,
        backend=backend,
    )
    return jax.device_put(flow) if concrete and not samples else flow


def _refuse_long_step(
    stepper: Stepper,
    times: Array,
    density: Array,
    speed: Array,
    outcome: FluidOutcome,
    backend: str,
) -> None:
    """The limit changes along the run, so the value to suggest is found by running."""

    def too_long(outcome: FluidOutcome) -> bool:
        return bool(np.any(np.asarray(outcome.status) == Status.STEP_TOO_LONG))

    def with_step(dt: float) -> FluidOutcome:
        other = eqx.tree_at(lambda s: s.dt, stepper, as_float(dt))
        return over_samples(other, times, density, speed, backend)[0]

    if not too_long(outcome):
        return
    outcome, safe = with_step(0.0), float(stepper.dt)
    while True:
        safe = min(1 / float(np.max(outcome.peak_rate)), safe * (1 - 1e-6))
        digit = 10.0 ** (math.floor(math.log10(safe)) - 1)
        safe = math.floor(safe / digit) * digit
        if not too_long(outcome := with_step(safe)):
            raise ValueError(
                f"dt must be at most {safe:.2g} s, the largest step that keeps the CFL limit "
                f"all along this run, but it is {float(stepper.dt):g}."
            )


def _raise_failure(stepper: Stepper, speed: Array, outcome: FluidOutcome) -> None:
    status, grid = Status(int(outcome.status)), stepper.road.grid
    if status == Status.BREAKDOWN:
        raise breakdown(stepper.model._relaxation, least_slope(speed, grid.dx, grid.ring))
    if status == Status.TOO_MANY_STEPS:
        raise SolverError(
            f"The fluid reached only t = {outcome.reached:.4g} s in {outcome.steps:,} steps, which "
            f"were as short as {1 / outcome.peak_rate:.2g} s. Waves are that fast near jam density."
        )
    if status != Status.OK:
        raise SolverError(
            f"The fluid left the bounds (3.6), or was not a number, by t = {outcome.reached:.4g} "
            "s. Either a stretch of road has emptied to less than the smallest float, or the "
            "potential or the law is not finite somewhere within those bounds."
        )


def _warn_of_trouble(outcome: FluidOutcome) -> None:
    status, shock_time = np.asarray(outcome.status), np.asarray(outcome.shock_time)
    if failed := np.count_nonzero(status):
        kinds = ", ".join(Status(code).name for code in np.unique(status) if code)
        warnings.warn(
            f"{failed:,} of {status.size:,} samples failed ({kinds}), and their fields are NaN.",
            RuntimeWarning,
            stacklevel=3,
        )
    shocked = np.isfinite(shock_time) & (status == Status.OK)
    if shocked.any():
        where = f" in {shocked.sum():,} of {status.size:,} samples" if status.ndim else ""
        warnings.warn(
            f"A shock, or a front too steep for this grid, appears{where} at t = "
            f"{shock_time[shocked].min():.3g} s. The model defines no solution past a shock: the "
            "mass and the bounds (3.6) still hold, but the profile may depend on the scheme.",
            RuntimeWarning,
            stacklevel=3,
        )
