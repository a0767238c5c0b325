import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core._checks import (
    Numbers,
    as_float,
    as_host_float,
    on_host,
    replaced,
    require_count,
    require_positive,
    require_times,
)
from .._core._derivatives import both_modes
from .._core._identity import compiled
from .._core._notices import warn
from .._core._origin import chose, study
from .._core._tracing import is_concrete
from ..backends._backend import FEWEST_IN_A_ROW, Backend
from ..backends._blocks import take
from ..laws._base import AbstractController
from ..laws._entry import as_controller
from ..recordings._recording import Recording
from ..scenarios._cautions import found_no_room, no_room
from ..scenarios._events import EventsLike, everyone
from ..scenarios._leaders import LeaderLike, Scalar, Sinusoid, duration
from ..scenarios._platoon import Platoon, require_admissible
from ..scenarios._presets import example_1_controller
from ..scenarios._resolve import for_each, is_list_of_scenarios, ready_to_run, resolve_one
from ..scenarios._scenario import Scenario, bare, count_of, start_of, unchecked_scenario
from ..solve._method import Scheme, Stepping, as_method, as_tolerance
from ..solve._snapshot import Snapshot
from ..solve._solve import require_horizon, solve_at
from ..solve._status import Status, failure
from ..vehicles._model import FleetModel
from ._paper_defaults import example_1_starts, suited_controller
from ._run import Run, least_gap
from .ensemble._draw import draw

if TYPE_CHECKING:
    import diffrax

MAX_SAVED_VALUES = 50_000_000
_HORIZON = 60.0
_MOST_ROWS = 5_000_000
_MOST_PADDED = 200_000


@study
def simulate(
    controller: AbstractController | None = None,
    platoon: Platoon | Scenario | Sequence[Scenario] | None = None,
    times: Numbers | None = None,
    *,
    leader: LeaderLike | None = None,
    events: EventsLike | None = None,
    tolerance: ArrayLike | None = None,
    solver: "diffrax.AbstractSolver | None" = None,
    stepsize_controller: "diffrax.AbstractStepSizeController | None" = None,
    dt0: ArrayLike | None = None,
    max_steps: int | None = None,
    horizon: ArrayLike | None = None,
    time_step: float = 0.1,
    seed: int | None = None,
    backend: str = "auto",
) -> Run:
    """Simulate a platoon from time 0, behind a leader or with none.

    The equations are the paper's (2.6), or (5.1) behind a leader. The default solver handles stiff
    runs too, and needs no step limit. A collision ends the run with a warning, and is reported in
    the result.

    Args:
        controller: the law or the `Vehicle` of every vehicle but a leader, or a `Fleet`. By default
            the paper's law: that of Example 1 with no leader, and else that of Section 5, with any
            recording's `settings`.
        platoon: the state at time 0, a `Scenario`, or a list of scenarios. A leader's speed
            replaces the speed that the state gives to vehicle 1. By default the platoon starts
            steady behind a leader, and at random with none; a recording is then replayed as by
            `Scenario.from_recording`.
        times: the moments to save, in s. The solver's steps do not depend on these moments. By
            default every `time_step` up to `horizon`.
        leader: the speed of vehicle 1, as a `Sinusoid`, a `SpeedProfile`, a recording or a function
            of time. With no leader, vehicle 1 follows the law too.
        events: a list of `CutIn` and `CutOut`.
        tolerance: the largest error of one solver step, in m and m/s. By default it is 1e-9, or
            1e-4 in float32.
        solver: a diffrax solver in place of the default.
        stepsize_controller: a diffrax step size controller in place of `tolerance`.
        dt0: the first solver step, in s, or every step with a constant step size controller.
        max_steps: the greatest number of solver steps in a run.
        horizon: the length of the run, in s, unless `times` is given. By default the scenario's
            own. Without one it is 60 s with no leader or behind a sinusoid, the whole of a
            recording, or 30 s more than any other leader's manoeuvre.
        time_step: the time between the saved moments, in s, unless `times` is given.
        seed: the seed of a random start, as in the paper's Example 1. With a seed, a scenario that
            has neither a start nor a leader starts at random, and not in its steady state.
        backend: "native", "xla" or "diffrax". "auto" takes diffrax for ideal cars, and for
            imperfect cars whichever of the others is likely to answer first.

    Returns:
        A `Run`, whose arrays have a row for each saved time. A list of scenarios gives a list of
        runs.

    Raises:
        ValueError: for a starting state outside the law's bounds on spacing and speed (2.7), a
            leader whose speed is outside the bounds (5.2), or other bad input.
        SolverError: if the solve fails outside `jit`, `vmap` and `grad`.

    Example:
        The leader slows from 20 to 15 m/s, and both followers do the same.

        >>> import acc_jax as acc
        >>> start = acc.equilibrium(acc.IDM(), vehicles=3, speed=20.0)
        >>> slowing = acc.SpeedProfile(time=[0, 5], speed=[20, 15])
        >>> run = acc.simulate(acc.IDM(), start, times=[0, 5, 60], leader=slowing)
        >>> print(run.speed.round(1))
        [[20.  20.  20. ]
         [15.  17.  18.6]
         [15.  15.  15. ]]

        With no arguments this is `acc-jax simulate`: six vehicles, for 60 s.

        >>> acc.simulate().speed.shape
        (601, 6)
    """
    if is_list_of_scenarios(platoon):
        return for_each(simulate, "platoon", locals())
    if platoon is None and isinstance(leader, Recording):
        platoon, leader = Scenario.from_recording(leader), None
    elif platoon is None:
        platoon, seed = Scenario(), seed or 0
    is_led = leader is not None or getattr(platoon, "leader", None) is not None
    if controller is None:
        recording = getattr(platoon, "recording", None)
        controller = suited_controller(recording) if is_led else example_1_controller()
    controller = as_controller(controller)
    if not isinstance(platoon, Scenario):
        require_admissible(controller, platoon)
    if (
        seed is not None
        and isinstance(platoon, Scenario)
        and platoon.initial is None
        and not is_led
    ):
        platoon = replaced(platoon, initial=_random_start(controller, platoon.vehicles, seed))
    elif seed:
        warn("unused_seed", "The seed has no effect unless the start is random.")
    if times is not None:
        times = as_float(times, "times")
        require_times("times", times, strict=False)
        require_horizon(times, "times")
    controller, fleet, given = resolve_one(
        controller, platoon, leader=leader, events=events, horizon=horizon
    )
    horizon = _horizon_of(given) if times is None else on_host(times)[-1]
    given = ready_to_run(controller, replaced(given, horizon=horizon))
    chose(controller=controller, platoon=given if isinstance(platoon, Scenario) else platoon)
    platoon, events = start_of(given), given.events
    times = _saved_times(given.horizon, time_step, platoon.vehicles) if times is None else times
    if platoon.speed.ndim != 1:
        raise ValueError(
            f"platoon must be one state, but its speeds have the shape {platoon.speed.shape}; "
            "use monte_carlo or jax.vmap for a batch."
        )
    whole, count = everyone(fleet, platoon.vehicles, events)
    if times.size * count > MAX_SAVED_VALUES:
        raise ValueError(
            f"times × vehicles must be at most {MAX_SAVED_VALUES:,}, "
            f"but it is {times.size:,} × {count:,}."
        )
    scenario = unchecked_scenario(platoon, on_host(times)[-1], given.leader, events)
    method = as_method(solver, stepsize_controller, dt0, max_steps)
    allowed = as_tolerance(tolerance, 1e-9, 1e-4)
    concrete = is_concrete(fleet, scenario, times, allowed, method)
    saved = padded_times(times, count) if concrete else times
    if backend == "auto":
        is_long = saved.size * count > _MOST_PADDED
        backend = "diffrax" if whole.is_ideal else "xla" if is_long else backend
    runner = Backend(backend, whole, count, method, concrete=concrete)
    if concrete and backend != "diffrax":
        run, reached = _on_a_backend(
            fleet, scenario, saved, allowed, None if backend == "auto" else backend
        )
    else:
        scheme = runner.traced_scheme(given.leader is not None)
        # Nothing can redo a stiff run here, so the stiff method takes it from the start.
        scheme = scheme if backend == "diffrax" else dataclasses.replace(scheme, method="stiff")
        stepping = Stepping(allowed, scheme, method, follows_contact=not concrete)
        run, reached = _simulate(fleet, scenario, saved, stepping, whole.is_ideal)
        run = replaced(run, backend=runner.name)
    if not concrete:
        return run
    if int(run.status) == Status.COLLISION:
        vehicle, when = int(run.collision_vehicle), f"t = {float(reached):.6g} s"
        what = f"Vehicle {vehicle} ran into the one ahead at {when}"
        if found_no_room(gap := least_gap(run)):
            what = f"At {when} {no_room(vehicle, gap)}"
        warn("collision", f"{what}; later saved times repeat the state at the collision.")
    elif int(run.status) != Status.OK:
        raise failure(int(run.status), float(reached))
    run = on_host(run)
    asked = {x: getattr(run, x)[: times.size] for x in ("time", *Snapshot._fields)}
    return jax.device_put(replaced(run, **asked))


def _random_start(controller: AbstractController, vehicles: int | None, seed: int) -> Platoon:
    starts = example_1_starts(controller, vehicles)
    return draw(starts, require_count("seed", seed, 0, 2**64 - 1), np.arange(1), starts.vehicles)[0]


def _horizon_of(scenario: Scenario) -> Any:
    """None leaves the choice to `ready_to_run`."""
    if scenario.horizon is not None or scenario.leader is None:
        return scenario.horizon
    if scenario.recording is not None:
        return as_float(duration(scenario.leader))
    return as_float(_HORIZON) if isinstance(scenario.leader, Sinusoid) else None


def _saved_times(horizon: Any, step: float, vehicles: int) -> Float[Array, " times"]:
    """Every `step` seconds from 0, and the horizon."""
    require_positive("the time step", step)
    require_horizon(horizon := float(horizon))
    count = np.ceil(horizon / step - 1e-9) + 1
    require_count("the number of rows (saved times × vehicles)", count * vehicles, 1, _MOST_ROWS)
    return as_float(np.minimum(np.round(np.arange(int(count)) * step, 12), horizon))


def quick_run(
    fleet: FleetModel,
    scenario: Scenario,
    times: np.ndarray,
    tolerance: float = 1e-6,
    backend: str | None = None,
) -> Run:
    """Of checked input, without the wait for diffrax. By default it is good to about 0.1 mm."""
    times, tolerance = as_host_float(times, "times"), as_tolerance(None, tolerance, 1e-4)
    run, reached = _on_a_backend(fleet, scenario, times, tolerance, backend)
    if run.status > Status.COLLISION:
        raise failure(int(run.status), float(reached))
    return run


class Saved(NamedTuple):
    run: Run
    reached: Scalar

    @property
    def status(self) -> Any:
        return self.run.status


def padded_times(times: Float[Array, " times"], vehicles: int) -> Any:
    """Repeat the last time up to one of a few lengths, so that new times seldom recompile."""
    length = 8 ** max(3, math.ceil(math.log(times.size, 8)))
    if length * vehicles > _MOST_PADDED:
        return times
    return np.pad(np.asarray(times), (0, length - times.size), mode="edge")


def save(fleet: FleetModel, scenario: Scenario, times: Any, stepping: Stepping) -> Saved:
    end, seen = solve_at(fleet, scenario, times, stepping)
    crash_time = jnp.where(end.status == Status.COLLISION, end.time, jnp.inf)
    ending = {
        "status": end.status,
        "collision_time": crash_time,
        "collision_vehicle": end.collision_vehicle,
        "fail_safe_share": end.fail_safe_share,
    }
    return Saved(
        Run(times, **seen._asdict(), **ending, ring=start_of(scenario).ring, backend=""), end.time
    )


def _on_a_backend(
    fleet: FleetModel, scenario: Scenario, times: Any, tolerance: Any, asked: str | None = None
) -> Saved:
    whole, count = everyone(fleet, count_of(scenario), scenario.events)
    # One run repays only a short compilation, and a short platoon's native code is written out.
    is_continuous = whole.has_memory and (whole.has_rates or not whole.is_digital)
    is_plain = not (scenario.events or is_continuous or whole.parts.vehicles)
    is_small = is_plain or count >= FEWEST_IN_A_ROW
    backend = Backend(asked or ("auto" if is_small else "xla"), whole, count)
    shared = fleet, bare(scenario, _vehicles=None, _last=None), times
    run, reached = take(backend.solve(_save_row, shared, np.asarray(tolerance)[None]), 0)
    return Saved(replaced(run, backend=backend.name), reached)


def _save_row(shared: tuple[FleetModel, Scenario, Any], tolerance: Scalar, scheme: Scheme) -> Saved:
    return save(*shared, Stepping(tolerance, scheme))


@compiled
def _simulate(
    fleet: FleetModel, scenario: Scenario, times: Any, stepping: Stepping, ideal: bool
) -> Saved:
    def taped(inputs: Any) -> Saved:
        fleet, scenario, times, stepping = inputs
        scheme = Scheme("diffrax", "both") if ideal else stepping.scheme.taking("reverse")
        return save(fleet, scenario, times, dataclasses.replace(stepping, scheme=scheme))

    inputs = fleet, scenario, times, stepping
    return both_modes(lambda inputs: save(*inputs), taped, inputs, reverse_only=not ideal)
