import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike

from .._core._checks import (
    as_host_float,
    on_host,
    replaced,
    require_count,
    with_array_leaves,
)
from .._core._derivatives import both_modes
from .._core._identity import compiled
from .._core._notices import warn
from .._core._origin import study
from .._core._tracing import is_concrete
from ..backends._backend import Backend
from ..backends._blocks import Progress
from ..laws._base import AbstractController, set_speed
from ..laws._potential import AbstractPotential
from ..monitors._measure_table import FOLDED, MeasureLike, as_measures, tell_of_nan
from ..monitors._windowed import WINDOWED
from ..scenarios._cautions import found_no_room, tell_if_no_follower_is_left, tell_of_late_events
from ..scenarios._equilibrium import cruising_spacing, require_steady
from ..scenarios._events import EventsLike, cut_ins, event_time, everyone
from ..scenarios._platoon import Platoon
from ..scenarios._resolve import ScenariosLike, resolve
from ..scenarios._scenario import Scenario, count_of
from ..scenarios._sweeps import Batch, Leaders, Sweep, as_sweep
from ..solve._method import Method, Scheme, as_method, as_tolerance
from ..solve._solve import require_horizon
from ..solve._status import Status, failure
from ..vehicles._model import FleetModel
from ._extras import Extras
from ._factors import Amplification, FactorOptions, disturbance_of, factors

if TYPE_CHECKING:
    import diffrax

MAX_FACTORS = 20_000_000
AVAILABLE = ("gamma", "delta", "min_spacing", "max_spacing", *FOLDED, *WINDOWED)
"""The names of the measures that a run behind a leader can give."""


@study
def amplification(
    controller: AbstractController,
    leader: ScenariosLike,
    vehicles: int | None = None,
    *,
    horizon: ArrayLike | None = None,
    initial: Platoon | None = None,
    events: EventsLike | None = None,
    reference_speed: ArrayLike | None = None,
    potential: AbstractPotential | None = None,
    tolerance: ArrayLike | None = None,
    solver: "diffrax.AbstractSolver | None" = None,
    stepsize_controller: "diffrax.AbstractStepSizeController | None" = None,
    dt0: ArrayLike | None = None,
    max_steps: int | None = None,
    progress: Progress | None = None,
    backend: str = "auto",
    costs: bool = False,
    measures: Sequence[MeasureLike] | None = None,
) -> Amplification:
    """Measure how much each follower amplifies a disturbance in the leader's speed.

    The factor γ, the paper's (5.3), is a follower's largest deviation from the reference speed,
    divided by the leader's. Below 1 the disturbance is damped. The factor δ, (5.4), is the largest
    force |V'(s)| of a follower's spacing, divided by the leader's largest deviation.

    Both factors are peaks over all time, so by default a run goes on until its peaks have stopped
    growing. A run that has not settled, or that ends in a collision, gives a warning.

    Args:
        controller: the law or the `Vehicle` of every follower, or a `Fleet`.
        leader: any leader that `simulate` takes, a `Sinusoid` of arrays, or a `Scenario`. A list of
            leaders or scenarios runs as one batch. A bare recording is replayed with no ramp from
            the set speed v*; `Scenario.from_recording` adds the ramps, as the `acc-jax` commands
            do.
        vehicles: the number of vehicles, with the leader. By default it is a scenario's or a
            fleet's own number, or 5.
        horizon: a fixed length for the run, in s.
        initial: the starting state. By default it is the equilibrium at v*, or at the leader's
            first speed for a law that has no v*.
        events: a list of `CutIn` and `CutOut`.
        reference_speed: the speed from which deviations count, in m/s. By default it is v*, or the
            leader's first speed for a law that has no v*.
        potential: the potential V in δ. By default it is the law's own, or else the potential of
            the paper's Section 5.
        tolerance: the largest error of one solver step, for each m/s of the disturbance.
        solver: a diffrax solver in place of the default.
        stepsize_controller: a diffrax step size controller in place of `tolerance`.
        dt0: the first solver step, in s, or every step with a constant step size controller.
        max_steps: the greatest number of solver steps in a run.
        progress: a function that is called with the number of leaders done and the number in all.
        backend: "native", "xla" or "diffrax". "auto" takes the fastest backend that can do the job.
        costs: whether to measure fuel, discomfort and time to collision too.
        measures: a list of `Measure`s, and of names such as "fuel", to report in
            `Amplification.measures`.

    Returns:
        An `Amplification`, whose `gamma` and `delta` have an entry for each of vehicles 2 to n. A
        sweep or a list of leaders adds leading axes.

    Raises:
        ValueError: for a leader whose speed is outside the bounds (5.2) or never differs from the
            reference speed, or for other bad input.
        SolverError: if the solve for a single leader fails outside `jit`, `vmap` and `grad`.

    Example:
        Each follower's speed swings less than the speed of the car ahead.

        >>> import acc_jax as acc
        >>> wave = acc.Sinusoid(mean=20, amplitude=-2, omega=0.5)
        >>> print(acc.amplification(acc.IDM(), wave, vehicles=3).gamma.round(2))
        [0.69 0.51]
    """
    method = as_method(solver, stepsize_controller, dt0, max_steps)
    fleet, sweep = behind_leaders(
        controller,
        leader,
        vehicles,
        horizon=horizon,
        initial=initial,
        events=events,
        reference_speed=reference_speed,
    )
    extras = Extras(costs=bool(costs), measures=as_measures(measures, AVAILABLE))
    options = FactorOptions(
        usual_tolerance(tolerance), method, with_array_leaves(potential), extras
    )
    concrete = is_concrete(fleet, sweep.batches, options)
    runners = backends_for(fleet, sweep, backend, method, concrete=concrete)
    jobs = list(zip(runners, sweep.batches, strict=True))
    if not concrete:
        options = dataclasses.replace(options, follows_contact=True)
        parts = [
            _traced(fleet, batch, options, x.traced_scheme(True), x.is_ideal) for x, batch in jobs
        ]
        return dataclasses.replace(sweep.gather(parts, np.nan), backend=name_of(runners))

    for runner in runners:
        runner.expect_only(sweep.order.size)
    parts = [
        x.solve(_behind, (fleet, shared, options), rows, progress) for x, (shared, rows) in jobs
    ]
    result = dataclasses.replace(sweep.gather(parts, np.nan), backend=name_of(runners))
    fleets = (everyone(fleet, sweep.vehicles, x.scenario.events)[0] for x in sweep.batches)
    _tell_of_trouble(result, any(on_host(x).is_random for x in fleets))
    if len({len(cut_ins(x.scenario.events)) for x in sweep.batches}) == 1:
        tell_of_nan(extras.measures, result.measures)
    return jax.device_put(result)


def usual_tolerance(given: Any = None) -> Any:
    return as_tolerance(given, 5e-8, 1e-4)


def behind_leaders(
    controller: AbstractController, given: Any, vehicles: int | None, **keywords: Any
) -> tuple[FleetModel, Sweep]:
    """Resolve scenarios in which a leader disturbs one platoon. With no horizon it is infinite."""
    controller, fleet, scenarios = resolve(controller, given, vehicles, **keywords)
    # Bare leaders share their settings, so a long list of them is checked once.
    for scenario in {
        (id(x.initial), id(x.horizon), id(x.events), x.leader is None): x for x in scenarios
    }.values():
        if scenario.leader is None or getattr(scenario.initial, "ring", False):
            raise ValueError(
                "An amplification factor compares each follower with a leader, and a ring or a "
                "free platoon has none; `share_sweep`, `compare` and `tune` measure the waves "
                "there."
            )
        initial = scenario.initial
        if initial is not None and not (isinstance(initial, Platoon) and initial.speed.ndim == 1):
            raise ValueError("initial must be one platoon on an open road, and not many starts.")
        if scenario.horizon is not None:
            require_horizon(scenario.horizon)
        tell_of_late_events(scenario.events, scenario.leader, scenario.horizon)
        until = event_time(scenario.horizon, scenario.leader)
        tell_if_no_follower_is_left(scenario.events, count_of(scenario), until)
    sweep = as_sweep(controller, scenarios, isinstance(given, list | tuple))
    require_count("leaders × vehicles", sweep.order.size * sweep.vehicles, 1, MAX_FACTORS)
    endless = as_host_float(np.inf, "horizon")
    batches = [
        x._replace(scenario=replaced(x.scenario, horizon=endless))
        if x.scenario.horizon is None
        else x
        for x in sweep.batches
    ]
    if is_concrete(controller, batches):
        for batch in batches:
            _require_disturbed_equilibrium(on_host(fleet), *on_host(batch))
    return fleet, sweep._replace(batches=batches)


def backends_for(
    fleet: FleetModel, sweep: Sweep, asked: str, *method: Method, concrete: bool = True
) -> list[Backend]:
    """One for each batch. Batches with the same events have the same vehicles, and share theirs."""
    keys = [tuple(map(id, x.scenario.events)) for x in sweep.batches]
    made = {
        key: Backend(
            asked,
            *everyone(fleet, sweep.vehicles, x.scenario.events),
            *method,
            concrete=concrete,
        )
        for key, x in dict(zip(keys, sweep.batches, strict=True)).items()
    }
    return [made[key] for key in keys]


def name_of(backends: list[Backend]) -> str:
    """Of the backend that ran; if some batch fell back from native code, of that one's."""
    return next((x.name for x in backends if x.name != "native"), "native")


def _require_disturbed_equilibrium(fleet: FleetModel, scenario: Scenario, leaders: Leaders) -> None:
    if leaders.settings:  # The fleet has another set speed there.
        return
    if scenario.initial is None:
        cruise: Any = np.unique(set_speed(fleet, leaders.outline.first_speed))
        require_steady(fleet, cruise, cruising_spacing(fleet, cruise, count_of(scenario)))
    reference, size = np.broadcast_arrays(*disturbance_of(fleet, leaders.outline, scenario))
    if np.any(size == 0):
        raise ValueError(
            f"The leader never leaves the speed {reference[np.argmin(size)]:g} m/s, "
            "so there is no disturbance to amplify."
        )


def _behind(
    shared: tuple[FleetModel, Scenario, FactorOptions], leader: Leaders, scheme: Scheme
) -> Amplification:
    fleet, scenario, options = shared
    return factors(fleet, scenario, leader, options, scheme)


@compiled
def _traced(
    fleet: FleetModel, batch: Batch, options: FactorOptions, scheme: Scheme, ideal: bool
) -> Amplification:
    def by(scheme: Scheme) -> Any:
        return lambda inputs: eqx.filter_vmap(lambda x: _behind(inputs[0], x, scheme))(inputs[1])

    general = by(Scheme("diffrax", "both") if ideal else scheme.taking("reverse"))
    inputs = (fleet, batch.scenario, options), batch.rows
    return both_modes(by(scheme), general, inputs, reverse_only=not ideal)


def _tell_of_trouble(result: Amplification, noisy: bool) -> None:
    status = np.ravel(result.status)
    horizon = np.ravel(result.horizon)
    if result.status.shape == () and status[0] > Status.COLLISION:
        raise failure(status[0], horizon[0])
    unsettled = "had not settled (with noise, peaks never settle)" if noisy else "had not settled"
    misfit = np.ravel(found_no_room(np.min(np.asarray(result.min_gap), axis=-1)))
    troubles = {
        ("solver_failed", "the solver failed"): status > Status.COLLISION,
        ("collision", "two vehicles collided"): (status == Status.COLLISION) & ~misfit,
        ("no_room", "a vehicle cut in where it did not fit, which counts as a collision"): misfit,
        ("unsettled", f"the peaks {unsettled}, so the factors may be too low"): (
            status == Status.OK
        )
        & ~np.ravel(result.settled),
    }
    for (code, trouble), where in troubles.items():
        if where.any():
            which = f", behind {where.sum()} of {where.size} leaders" if where.size > 1 else ""
            warn(code, f"At t = {horizon[where][0]:.6g} s {trouble}{which}.")
