"""`solve`, and the errors and warnings that say what went wrong in a run."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .._core._checks import Numbers, as_float, on_host
from .._core._errors import SolverError
from .._core._notices import warn
from .._core._origin import study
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


@study
def solve(
    model: AbstractModel,
    grid: Grid,
    density: Numbers,
    speed: Numbers | None,
    times: Numbers,
    *,
    scheme: str = "muscl",
    inflow: Inflow | None = None,
    dt: ArrayLike | None = None,
    progress: Progress | None = None,
    backend: str = "auto",
) -> Flow:
    """Follow the density and the speed of traffic along a road through time, by finite volumes.

    A plain call raises if the run fails, and warns if a shock forms. In a batch, or under `jit`,
    `vmap` or `grad`, `Flow.status` and `Flow.shock_time` report both for each sample.

    Args:
        model: the equations: a `Fluid`, `FreeFlow`, `LWR` or `ARZ`.
        grid: the road and its cells.
        density: the initial density at `grid.x`, in vehicles per metre, or one number for the whole
            road. Leading axes make a batch of samples, which runs on every core or device.
        speed: the initial speed, in m/s, given in the same way as `density`. None for `LWR`.
        times: the moments to save, in s, in increasing order. The initial state is at time 0.
        scheme: "muscl" (second order), or "upwind" or "lax-friedrichs" (both first order).
        inflow: the traffic that arrives at the start of an open road. By default the arriving
            traffic has the density and the speed of the first cell.
        dt: a fixed time step, in s, which is cut short at each saved moment and each change of the
            inflow. By default each step follows from the wave speeds and the relaxation rate.
        progress: a function that is called, as a batch runs, with the number of samples done and
            the number in all.
        backend: "native" or "xla". "auto" takes the fastest backend that can do the job.

    Returns:
        A `Flow` whose `density` and `speed` have a row for each moment and a column for each cell.

    Raises:
        ValueError: if the initial state is outside the model's bounds, if `dt` is too long for the
            scheme to be stable (the CFL limit), or if vehicles meet in `FreeFlow`.
        SolverError: if the run needs too many steps, or the state leaves the model's bounds.

    Example:
        A queue on a ring of 1 km dissolves, and all 60 vehicles stay on the road.

        >>> import numpy as np
        >>> import acc_jax as acc
        >>> grid = acc.macro.Grid(0.0, 1000.0, cells=100)
        >>> queue = np.where(grid.x < 250, 0.18, 0.02)
        >>> flow = acc.macro.solve(acc.macro.LWR(30.0, 0.2), grid, queue, None, times=[0.0, 60.0])
        >>> print(flow.density.max(axis=1).round(2))
        [0.18 0.09]
        >>> print((flow.density.sum(axis=1) * grid.dx).round(3))
        [60. 60.]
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
    """Raise if `dt` broke the CFL limit. The limit varies, so trial runs find a safe `dt`."""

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
            f"were as short as {1 / outcome.peak_rate:.2g} s. Steps become so short near the jam "
            "density, where waves are very fast."
        )
    if status != Status.OK:
        raise SolverError(
            f"The density or the speed left the model's bounds, or was not a number, by t = "
            f"{outcome.reached:.4g} s. Either a stretch of road has emptied to a density below "
            "the smallest float, or the potential or the law is not finite at some allowed state."
        )


def _warn_of_trouble(outcome: FluidOutcome) -> None:
    status, shock_time = np.asarray(outcome.status), np.asarray(outcome.shock_time)
    if failed := np.count_nonzero(status):
        kinds = ", ".join(Status(code).name for code in np.unique(status) if code)
        warn(
            "solver_failed",
            f"{failed:,} of {status.size:,} samples failed ({kinds}), so their density and speed "
            "are NaN.",
            RuntimeWarning,
        )
    shocked = np.isfinite(shock_time) & (status == Status.OK)
    if shocked.any():
        where = f" in {shocked.sum():,} of {status.size:,} samples" if status.ndim else ""
        warn(
            "shock",
            f"A shock, or a front too steep for this grid, appears{where} at t = "
            f"{shock_time[shocked].min():.3g} s. The model defines no solution past a shock: the "
            "number of vehicles and the bounds on density and speed are still kept, but the "
            "profile may depend on the scheme.",
            RuntimeWarning,
        )
