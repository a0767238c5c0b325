import dataclasses
import warnings
from typing import Any

import equinox as eqx
import jax
import numpy as np

from .._core._checks import (
    as_float,
    as_host_float,
    on_host,
    require_count,
    require_non_negative,
    require_positive,
    with_array_leaves,
)
from .._core._derivatives import both_modes
from .._core._identity import compiled
from .._core._tracing import is_concrete
from ..backends._backend import Backend
from ..backends._blocks import Progress
from ..laws._base import AbstractController, set_speed
from ..laws._entry import as_controller
from ..laws._potential import AbstractPotential
from ..scenarios._equilibrium import cruising_spacing, require_steady
from ..scenarios._events import everyone, possible_events
from ..scenarios._platoon import Platoon, require_admissible
from ..scenarios._sweeps import Leaders, Sweep, as_sweep
from ..solve._method import Scheme, as_method, as_tolerance
from ..solve._solve import require_horizon
from ..solve._status import Status, failure
from ..vehicles._fleet import MAX_VEHICLES, as_fleet, own_vehicles, require_vehicles
from ..vehicles._model import FleetModel
from ._extras import Extras
from ._factors import Amplification, Experiment, disturbance_of, factors

MAX_FACTORS = 20_000_000


def amplification(
    controller: AbstractController,
    leader: Any,
    vehicles: int | None = None,
    *,
    horizon: Any = None,
    initial: Platoon | None = None,
    events: Any = None,
    reference_speed: Any = None,
    potential: AbstractPotential | None = None,
    tolerance: Any = None,
    solver: Any = None,
    stepsize_controller: Any = None,
    dt0: Any = None,
    max_steps: int | None = None,
    progress: Progress | None = None,
    backend: str = "auto",
    costs: bool = False,
) -> Amplification:
    """The factors γ (5.3) and δ (5.4) of vehicles 2..n, with their spacings and accelerations.

    Both are suprema over all time, so by default a run goes on until its peaks have settled.
    One that has not settled, or that ends in a collision, gives a warning.

    Args:
        controller: the law or the `Vehicle` of every follower, or a `Fleet`.
        leader: any that `simulate` takes, a `Sinusoid` of arrays, or a list. They run as a batch.
        vehicles: n, with the leader.
        horizon: a fixed length for the run, in s.
        initial: the starting state. By default it is the equilibrium at v*, or at the leader's
            first speed for a law that has no v*.
        events: a list of `CutIn` and `CutOut`.
        reference_speed: the speed from which deviations count. By default it is that same speed.
        potential: the V of δ. By default it is the law's own, or else that of Section 5.
        tolerance: the largest error of one step, for each m/s of the disturbance.
        solver: this and `stepsize_controller`, `dt0` and `max_steps` are as in `simulate`.
        progress: called with the number of leaders done, and their number in all.
        backend: "native", "xla" or "diffrax". By default the fastest that can do the job.
        costs: whether to measure fuel, discomfort and time to collision too.

    Raises:
        ValueError: for a leader outside (5.2), one that never leaves v*, or other bad input.
        SolverError: if the solve for a single leader fails outside `jit`, `vmap` and `grad`.
    """
    controller = as_controller(controller)
    method = as_method(solver, stepsize_controller, dt0, max_steps)
    sweep, experiment = prepare(
        controller,
        leader,
        vehicles,
        horizon=horizon,
        initial=initial,
        events=events,
        tolerance=tolerance,
        method=method,
        reference_speed=reference_speed,
        potential=with_array_leaves(potential),
        extras=Extras(costs=bool(costs)),
    )
    fleet = as_fleet(controller)
    concrete = is_concrete(fleet, sweep.groups, experiment)
    whole, count = everyone(controller, experiment.vehicles, experiment.events)
    runner = Backend(backend, whole, count, method, concrete=concrete)
    if not concrete:
        scheme = "diffrax" if runner.name == "diffrax" else "explicit, then stiff"
        experiment = dataclasses.replace(experiment, follows_contact=True)
        parts = [
            _traced(fleet, group, experiment, scheme, whole.is_ideal) for group in sweep.groups
        ]
        return dataclasses.replace(sweep.gather(parts), backend=runner.name)

    parts = [runner.solve(_behind, (fleet, experiment), group, progress) for group in sweep.groups]
    result = dataclasses.replace(sweep.gather(parts), backend=runner.name)
    _tell_of_trouble(result, bool(on_host(whole).is_random))
    return jax.device_put(result)


def prepare(
    controller: AbstractController,
    leaders: Any,
    vehicles: int | None,
    *,
    horizon: Any = None,
    initial: Platoon | None = None,
    events: Any = None,
    tolerance: Any = None,
    reference_speed: Any = None,
    **rest: Any,
) -> tuple[Sweep, Experiment]:
    """Check all that a user has given."""
    if leaders is None or getattr(initial, "ring", False):
        raise ValueError(
            "An amplification factor compares each follower with a leader, and a ring or a free "
            "platoon has none; `share_sweep`, `compare` and `tune` measure the waves there."
        )
    if initial is not None:
        require_admissible(controller, initial)
        if initial.speed.ndim != 1 or vehicles not in (None, initial.vehicles):
            raise ValueError(
                f"initial must be one platoon of {vehicles or 'any number of'} vehicles on an open "
                f"road, but its speeds have the shape {initial.speed.shape}."
            )
        vehicles = initial.vehicles
    vehicles = own_vehicles(controller) if vehicles is None else vehicles
    vehicles = require_count("vehicles", vehicles, 2, MAX_VEHICLES)
    require_vehicles(controller, vehicles)
    if horizon is not None:
        horizon = as_float(horizon, "horizon")
        require_positive("horizon", horizon)
        require_horizon(horizon)
    if reference_speed is not None:
        reference_speed = as_float(reference_speed, "reference_speed")
        require_non_negative("reference_speed", reference_speed)
    sweep = as_sweep(controller, leaders, horizon)
    require_count("leaders × vehicles", sweep.order.size * vehicles, 1, MAX_FACTORS)
    experiment = Experiment(
        vehicles,
        as_host_float(np.inf, "horizon") if horizon is None else horizon,
        as_tolerance(tolerance, 5e-8, 1e-4),
        initial=initial,
        reference_speed=reference_speed,
        events=possible_events(controller, events, vehicles, led=True),
        **rest,
    )
    if is_concrete(controller, sweep.groups, experiment):
        for group in sweep.groups:
            _require_disturbed_equilibrium(*on_host((as_fleet(controller), group, experiment)))
    return sweep, experiment


def _require_disturbed_equilibrium(
    fleet: FleetModel, leaders: Leaders, experiment: Experiment
) -> None:
    if experiment.initial is None:
        cruise: Any = np.unique(set_speed(fleet, leaders.outline.first_speed))
        require_steady(fleet, cruise, cruising_spacing(fleet, cruise, experiment.vehicles))
    reference, size = np.broadcast_arrays(*disturbance_of(fleet, leaders.outline, experiment))
    if np.any(size == 0):
        raise ValueError(
            f"The leader never leaves the speed {reference[np.argmin(size)]:g} m/s, "
            "so there is no disturbance to amplify."
        )


def _behind(
    shared: tuple[FleetModel, Experiment], leader: Leaders, scheme: Scheme
) -> Amplification:
    return factors(shared[0], leader, shared[1], scheme)


@compiled
def _traced(
    fleet: FleetModel, leaders: Leaders, experiment: Experiment, scheme: Scheme, ideal: bool
) -> Amplification:
    def by(scheme: Scheme) -> Any:
        return lambda inputs: eqx.filter_vmap(lambda x: _behind(inputs[0], x, scheme))(inputs[1])

    taped = by("diffrax, taped") if ideal else None
    return both_modes(by(scheme), taped, ((fleet, experiment), leaders))


def _tell_of_trouble(result: Amplification, noisy: bool) -> None:
    status = np.ravel(result.status)
    horizon = np.ravel(result.horizon)
    if result.status.shape == () and status[0] > Status.COLLISION:
        raise failure(status[0], horizon[0])
    unsettled = "had not settled, as with noise they never do" if noisy else "had not settled"
    troubles = {
        "the solver failed": status > Status.COLLISION,
        "two vehicles collided": status == Status.COLLISION,
        f"the peaks {unsettled}, so the factors may be too low": (status == Status.OK)
        & ~np.ravel(result.settled),
    }
    for trouble, where in troubles.items():
        if where.any():
            which = f", behind {where.sum()} of {where.size} leaders" if where.size > 1 else ""
            warnings.warn(f"At t = {horizon[where][0]:.6g} s {trouble}{which}.", stacklevel=3)
