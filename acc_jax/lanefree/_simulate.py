"""One road through time, on diffrax."""

import functools
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Float, Int

from .._core._checks import as_float, require, require_count, require_times
from .._core._errors import SolverError
from .._core._identity import compiled
from .._core._origin import chose, study
from .._core._readable import Readable
from .._core._tracing import is_concrete
from ..solve._method import as_tolerance
from ..solve._status import Status
from ..solve._step_control import FIRST_STEP
from ._controller import Controller, as_controller
from ._field import AT_A_BARRIER, MAX_HORIZON, RULES, RoadState, Surface, longest_step, read
from ._pairs import nearest
from ._traffic import Numbers, Traffic, posed, random_traffic, require_admissible

MAX_SAVED, MAX_PAIRS = 20_000_000, 20_000_000
_USUAL_LIST, _ALL_PAIRS = 9, 32
_SHORTEST_STEP, _MOST_STEPS, _CHECKPOINTS = 1e-12, 2_000_000, 256
_MISSED = "A vehicle has more others within reach than its list of neighbours holds"

Series = Float[Array, "times vehicles"]


class Paths(Readable):
    """The result of `acc.lanefree.simulate`: every vehicle at every saved time.

    Attributes:
        time: the saved times, in s.
        x: the positions along the road, in m. On a periodic road they keep growing.
        y: the positions across the road, in m.
        heading: the angles to the road, in rad.
        speed: the speeds, in m/s.
        acceleration_along: the accelerations along the road, in m/s².
        acceleration_across: the accelerations across the road, in m/s².
        energy: the energy H at each time, in m²/s².
        min_distance: the least distance √(Δx² + p·Δy²) at each time, in m, up to at most λ.
        status: `Status.OK`. Under `jit`, `vmap` or `grad` a failed run has `Status.SOLVER_FAILED`
            here, and NaN for its numbers.
        controller: the controller that drove.
        initial: the start.
    """

    time: Float[Array, " times"]
    x: Series
    y: Series
    heading: Series
    speed: Series
    acceleration_along: Series
    acceleration_across: Series
    energy: Float[Array, " times"]
    min_distance: Float[Array, " times"]
    status: Int[Array, ""]
    controller: Controller
    initial: Traffic

    def to_frame(self) -> pd.DataFrame:
        """One row for each time and vehicle."""
        at, vehicle = np.indices(self.x.shape).reshape(2, -1)
        series = {name: np.ravel(x) for name, x in vars(self).items() if np.ndim(x) == 2}
        return pd.DataFrame({"time": np.asarray(self.time)[at], "vehicle": vehicle + 1} | series)


@study
def simulate(
    controller: Controller,
    traffic: Traffic | None = None,
    times: Numbers | None = None,
    *,
    tolerance: ArrayLike | None = None,
    neighbours: int | None = None,
    adjoint: diffrax.AbstractAdjoint | None = None,
) -> Paths:
    """Drive the vehicles of one road without lanes. It composes with `jit`, `vmap` and `grad`.

    A step that would cross a barrier is rejected and tried shorter; no state is ever clipped.

    Args:
        controller: the `Controller`.
        traffic: the start, on an open or a periodic road. By default 10 random vehicles.
        times: the times to save, in s. By default every 0.1 s for 60 s.
        tolerance: the largest error that a step may add, in m and m/s. By default 1e-8.
        neighbours: how many vehicles ahead, and how many behind, each one watches. By default that
            is all of up to 32 vehicles. On a longer road it is 9, doubled whenever that is too
            few. Under `jit`, `vmap` or `grad` it cannot be doubled, and too few is an error.
        adjoint: one of diffrax's. The default has reverse mode; `diffrax.ForwardMode()` has `jvp`.

    Returns:
        The `Paths`.

    Raises:
        ValueError: if the start is outside the state space, or `neighbours` is too few.
        SolverError: if the run cannot go on, as when vehicles come within round-off of a barrier.

    Example:
        >>> import acc_jax as acc
        >>> road = acc.lanefree.Traffic([0, -20], [1, -1], 0, [25, 33])
        >>> print(acc.lanefree.simulate(acc.lanefree.Controller(), road, [0, 90]).speed[-1].round())
        [30. 30.]
    """
    law = as_controller(controller)
    traffic = random_traffic(law) if traffic is None else traffic
    require_admissible(law, traffic)
    if traffic.x.ndim > 1:
        raise ValueError("simulate takes one road; use traffic[0], jax.vmap or monte_carlo.")
    require_times(
        "times", times := as_float(np.arange(601) / 10 if times is None else times, "times")
    )
    require("times", times, lambda t: t <= MAX_HORIZON, f"at most {MAX_HORIZON:,.0f} s")
    require_count("times × vehicles", times.size * (count := traffic.vehicles), 1, MAX_SAVED)
    usual = count if count <= _ALL_PAIRS else _USUAL_LIST
    listed = usual if neighbours is None else require_count("neighbours", neighbours, 1, 2**31)
    given = law, traffic, times, as_tolerance(tolerance, 1e-8, 1e-3)
    chose(traffic=traffic)
    while True:
        require_count("vehicles × neighbours", count * min(count, 2 * listed), 1, MAX_PAIRS)
        paths, (end, missed, margins) = _solved(*given, listed, adjoint)
        if not is_concrete(paths):
            return eqx.error_if(paths, missed, f"{_MISSED}; give simulate more `neighbours`.")
        if not missed:
            break
        if neighbours is not None:
            raise ValueError(f"{_MISSED} at t = {end:.4g} s; neighbours must exceed {listed}.")
        listed *= 2
    if paths.status != Status.OK:
        rules = [x for x, gap in zip(RULES.values(), margins, strict=True) if gap < AT_A_BARRIER]
        why = f"it is at the limit of the rule that {rules[0]}" if rules else "it is too stiff"
        raise SolverError(f"The run stopped at t = {end:.6g} s, because {why}.")
    return paths


class _Listing(diffrax.Tsit5):
    """It lists the neighbours once for each step, and not for each stage."""

    listed: int = eqx.field(static=True, default=0)

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, *rest: Any) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        return super().step(terms, t0, t1, y0, _with_list(args[0], y0, self.listed), *rest)


def _with_list(surface: Surface, now: RoadState, listed: int) -> tuple[Surface, Any]:
    x, length = jax.lax.stop_gradient((now.x, surface.length))
    return surface, nearest(x, length, listed)


def _largest(tree: Any) -> Array:
    return functools.reduce(jnp.maximum, (jnp.abs(x).max() for x in jax.tree.leaves(tree)))


@compiled
def _solved(
    law: Controller, traffic: Traffic, times: Array, tolerance: Array, listed: int, adjoint: Any
) -> tuple[Paths, tuple[Array, Array, Any]]:
    surface, start = posed(law, traffic)

    def reading(now: RoadState) -> Any:
        return read(surface, now, _with_list(surface, now, listed)[1])

    is_inside = (reading(start).rate.breach == 0) & jnp.all(jnp.abs(traffic.heading) < np.pi / 2)
    limits: Any = {"dtmin": _SHORTEST_STEP, "dtmax": jax.lax.stop_gradient(longest_step(law))}
    solution: Any = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda _, now, args: read(args[0], now, args[1]).rate),
        _Listing(listed=listed),
        0.0,
        jax.lax.stop_gradient(jnp.where(is_inside, times[-1], 0.0)),
        FIRST_STEP,
        start,
        _with_list(surface, start, listed),
        saveat=diffrax.SaveAt(
            subs=[
                diffrax.SubSaveAt(ts=jnp.where(is_inside, times, 0.0)),
                diffrax.SubSaveAt(t1=True),
            ]
        ),
        stepsize_controller=diffrax.PIDController(
            0.0, tolerance, norm=_largest, force_dtmin=False, **limits
        ),
        adjoint=adjoint or diffrax.RecursiveCheckpointAdjoint(_CHECKPOINTS),
        max_steps=_MOST_STEPS,
        throw=False,
    )
    saved, last = solution.ys[0], jax.tree.map(lambda x: x[0], solution.ys[1])
    is_whole = is_inside & (solution.result == diffrax.RESULTS.successful)
    seen = jax.lax.map(reading, saved)
    nearest_pair = jnp.minimum(seen.margins[0] + law.L, law.lam)
    series = saved.x, saved.y, jnp.arcsin(saved.sine), saved.speed, *seen[1:4], nearest_pair
    status = jnp.where(is_whole, int(Status.OK), int(Status.SOLVER_FAILED))
    # A product, so that the derivatives of a failed run are NaN too.
    numbers = (x * jnp.where(is_whole, 1.0, jnp.nan) for x in series)
    neighbours = _with_list(surface, last, listed)[1]
    is_short = neighbours is not None and neighbours.room < law.lam + 1e3 * AT_A_BARRIER
    ending = solution.ts[1][0], ~is_whole & is_short, reading(last).margins
    return Paths(times, *numbers, status, law, traffic), ending  # pyright: ignore[reportCallIssue]
