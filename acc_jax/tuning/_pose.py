"""From a user's arguments to the problem that `tune`, `tradeoff` and `real_car` search."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from .._core._checks import as_scalar, is_traced, require_positive
from ..backends._backend import Backend
from ..laws._base import AbstractController
from ..laws._entry import as_controller
from ..laws._parameters import parameters, value_of, with_parameters
from ..scenarios._events import everyone, possible_events
from ..scenarios._scenario import Scenario
from ..scenarios._platoon import Platoon, require_admissible
from ..scenarios._sweeps import Sweep, as_sweep
from ..solve._method import as_tolerance
from ..solve._solve import require_horizon
from ..studies._amplification import prepare
from ..studies._extras import Extras
from ..studies._factors import Experiment, factors
from ..studies._waves import waves
from ..vehicles._imperfect import admitting
from ._box import Box, as_box, require_separate
from ._cases import Cases
from ._measures import as_objective, needs_costs
from ._search import Search, as_limits

_USUAL_BOUNDS = {"mu": (0.1, 10.0), "eps": (0.01, 20.0)}
_RING_HORIZON = 300.0


def pose(
    controller: AbstractController,
    leaders: Any,
    vehicles: int | None = None,
    *,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    min_spacing: float | None = None,
    max_acceleration: float | None = None,
    max_spacing: float | None = None,
    objective: Any = "speed",
    rival: Any = None,
    spread: Sequence[Mapping[str, float]] | None = None,
    survive: bool = False,
    initial: Platoon | None = None,
    horizon: Any = None,
    events: Any = None,
    backend: str = "auto",
) -> tuple[AbstractController, Search]:
    """The controller in a form that has every tuned parameter, and the search. See `tune`."""
    controller = as_controller(controller)
    if is_traced(controller):
        raise ValueError("tune cannot run under jit, vmap or grad; `amplification` can.")
    bounds = default_bounds(controller) if bounds is None else bounds
    given = admitting(controller, bounds) if isinstance(bounds, Mapping) else controller
    box = as_box(given, bounds)
    controller, others, settings = _as_spread(given, spread, box)
    if isinstance(leaders, Scenario):
        horizon, events = leaders.horizon if horizon is None else horizon, events or leaders.events
        leaders, initial = leaders.leader, leaders.initial
    elif isinstance(leaders, Platoon):
        leaders, initial = None, leaders
    extras = Extras(needs_costs(objective) or needs_costs(rival), bool(survive))
    if leaders is None:
        sweep, experiment = _without_a_leader(controller, initial, horizon, events, extras)
        last, measure = None, waves
    else:
        options = {"initial": initial, "horizon": horizon, "events": events, "extras": extras}
        sweep, experiment = prepare(controller, leaders, vehicles, **options)
        last, measure = experiment.vehicles - 2, factors
        if "v_max" in box.names:
            as_sweep(with_parameters(controller, v_max=bounds["v_max"][0]), leaders, None)
    whole, count = everyone(controller, experiment.vehicles, experiment.events)
    goal = as_objective(objective, last, count - (last is not None))
    rival = rival and as_objective(rival, last)
    cases = Cases(controller, experiment, goal, box.names + others, len(box.labels), measure, rival)
    limits = as_limits(controller, min_spacing, max_acceleration, max_spacing)
    runner = Backend(backend, whole, count)
    return given, Search(runner, cases, sweep, box, settings, limits)


def default_bounds(controller: AbstractController) -> dict[str, tuple[float, float]]:
    return {name: pair for name, pair in _USUAL_BOUNDS.items() if name in parameters(controller)}


def _without_a_leader(
    controller: AbstractController, starts: Any, horizon: Any, events: Any, extras: Extras
) -> tuple[Sweep, Experiment]:
    if starts is None:
        raise ValueError("With no leader, tune needs a starting platoon, such as acc.ring(law).")
    require_admissible(controller, starts)
    require_positive(
        "horizon", horizon := as_scalar(_RING_HORIZON if horizon is None else horizon, "horizon")
    )
    require_horizon(horizon)
    batch = jax.tree.map(lambda x: np.asarray(x).reshape(-1, x.shape[-1]), starts)
    events = possible_events(controller, events, starts.vehicles, led=False)
    experiment = Experiment(
        starts.vehicles, horizon, as_tolerance(None, 1e-7, 1e-4), events=events, extras=extras
    )
    return Sweep([batch], np.arange(len(batch.speed)), (len(batch.speed),)), experiment


def _as_spread(controller: AbstractController, spread: Any, box: Box) -> tuple[Any, tuple, Any]:
    """The controller, in a car if the spread needs one; the names set; and a row of values each."""
    spread = [{}] if spread is None else spread
    if not (
        isinstance(spread, Sequence) and spread and all(isinstance(s, Mapping) for s in spread)
    ):
        raise ValueError(f"spread must be a list of mappings to values, but it is {spread!r:.80}.")
    names = tuple(dict.fromkeys(name for member in spread for name in member))
    controller = admitting(controller, names)
    if both := [name for name in names if name in box.names]:
        raise ValueError(f"{both[0]} is both tuned and set by the spread; it can be only one.")
    require_separate(controller, [*box.names, *names])
    members = [with_parameters(controller, **member) for member in spread]
    values = np.array([[value_of(m, name) for name in names] for m in members], float)
    return controller, names, values
