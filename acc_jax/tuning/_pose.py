"""From a user's arguments to the problem that `tune`, `tradeoff` and `real_car` search."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
from jaxtyping import ArrayLike

from .._core._checks import as_scalar, replaced, require_concrete
from ..laws._base import AbstractController, set_speed
from ..laws._entry import as_controller
from ..laws._parameters import parameters, value_of, with_parameters
from ..scenarios._events import EventsLike, cut_ins
from ..scenarios._leaders import require_lawful
from ..scenarios._platoon import Platoon
from ..scenarios._resolve import resolve
from ..scenarios._sweeps import Sweep, as_sweep
from ..solve._method import as_tolerance
from ..solve._solve import require_horizon
from ..studies._amplification import backends_for, behind_leaders, usual_tolerance
from ..studies._factors import FactorOptions, factors
from ..studies._waves import waves
from ..vehicles._imperfect import admitting
from ..vehicles._model import FleetModel
from ._box import NOTHING_TO_TUNE, Box, as_box, require_separate
from ._cases import SEED, Cases
from ._objectives import ObjectiveLike, as_objective, extras_for
from ._search import Search, as_limits

_USUAL_BOUNDS = {"mu": (0.1, 10.0), "eps": (0.01, 20.0)}
_RING_HORIZON = 300.0


class ProblemOptions(TypedDict, total=False):
    """The keyword arguments of `tune` that both `tradeoff` and `real_car` pass on."""

    bounds: Mapping[str, tuple[float, float]] | None
    min_spacing: float | None
    max_acceleration: float | None
    max_spacing: float | None
    spread: Sequence[Mapping[str, float]] | None
    initial: Platoon | None
    horizon: ArrayLike | None
    events: EventsLike | None
    backend: str


class TradeoffOptions(ProblemOptions, total=False):
    survive: bool


class RealCarOptions(ProblemOptions, total=False):
    objective: ObjectiveLike
    over: str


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
    others: Sequence[Any] = (),
    over: str = "worst",
    spread: Sequence[Mapping[str, float]] | None = None,
    survive: bool = False,
    initial: Platoon | None = None,
    horizon: Any = None,
    events: Any = None,
    backend: str = "auto",
    seeded: bool = False,
    as_measured: bool = False,
) -> tuple[AbstractController, Search]:
    """The controller in a form that has every tuned parameter, and the search. See `tune`.

    If it is `seeded`, the last column of its settings changes the seed of the noise. The
    `others` are scored beside the objective. With `as_measured`, costs cover the time that
    `amplification`'s measures do, a platoon starts at its leader's speed, and `bounds` may be
    empty.
    """
    controller = as_controller(controller)
    require_concrete("tune", controller, instead="`amplification` can")
    bounds = default_bounds(controller) if bounds is None else bounds
    given = admitting(controller, bounds) if isinstance(bounds, Mapping) else controller
    box = NOTHING_TO_TUNE if as_measured and not bounds else as_box(given, bounds)
    if over not in ("worst", "mean"):
        raise ValueError(f'over must be "worst" or "mean", but it is {over!r:.40}.')
    controller, varied, settings = _as_spread(given, spread, box)
    if seeded:
        varied, settings = (*varied, SEED), np.pad(settings, ((0, 0), (0, 1)))
    keywords = {"initial": initial, "horizon": horizon, "events": events or None}
    first = leaders[0] if isinstance(leaders, list | tuple) and leaders else leaders
    led = not isinstance(getattr(first, "leader", first), Platoon | None)
    if led:
        fleet, sweep = behind_leaders(controller, leaders, vehicles, keep_settings=True, **keywords)
        if "v_max" in box.names:
            slowest = with_parameters(controller, v_max=bounds["v_max"][0])
            for batch in sweep.batches:
                require_lawful(slowest, batch.rows.outline)
    else:
        fleet, sweep = _without_a_leader(controller, leaders, keywords)
    followers = sweep.vehicles + len(cut_ins(sweep.batches[0].scenario.events)) - led
    goal = as_objective(objective, led, followers)
    rest = tuple(as_objective(x, led) for x in others)
    tolerance = usual_tolerance() if led else as_tolerance(None, 1e-7, 1e-4)
    extras = extras_for([goal, *rest], led, bool(survive), as_measured)
    is_slower = as_measured and led and _starts_off_the_set_speed(fleet, sweep)
    options = FactorOptions(tolerance, extras=extras, with_the_leader=is_slower)
    names, measure = box.names + varied, factors if led else waves
    cases = Cases(controller, options, goal, names, len(box.labels), measure, rest)
    limits = as_limits(controller, min_spacing, max_acceleration, max_spacing)
    backends = backends_for(fleet, sweep, backend)
    return given, Search(backends, cases, sweep, box, settings, limits, over)


def _starts_off_the_set_speed(fleet: FleetModel, sweep: Sweep) -> bool:
    rows = [x.rows for x in sweep.batches if not x.rows.settings]
    firsts = [x.outline.first_speed for x in rows]
    return any(np.any(x != np.asarray(set_speed(fleet, x))) for x in firsts)


def default_bounds(controller: AbstractController) -> dict[str, tuple[float, float]]:
    return {name: pair for name, pair in _USUAL_BOUNDS.items() if name in parameters(controller)}


def _without_a_leader(
    controller: AbstractController, given: Any, keywords: dict[str, Any]
) -> tuple[FleetModel, Sweep]:
    _, fleet, scenarios = resolve(controller, given, **keywords)
    usual = as_scalar(_RING_HORIZON, "horizon")
    if not all(isinstance(x.initial, Platoon) for x in scenarios):
        raise ValueError("With no leader, tune needs a starting platoon, such as acc.ring(law).")
    scenarios = [replaced(x, horizon=usual) if x.horizon is None else x for x in scenarios]
    for scenario in scenarios:
        require_horizon(scenario.horizon)
    return fleet, as_sweep(controller, scenarios, True)


def _as_spread(controller: AbstractController, spread: Any, box: Box) -> tuple[Any, tuple, Any]:
    """The controller, in a car if the spread needs one; the names set; and a row of values each."""
    spread = [{}] if spread is None else spread
    if not (
        isinstance(spread, Sequence) and spread and all(isinstance(s, Mapping) for s in spread)
    ):
        raise ValueError(
            "spread must be a list of mappings from parameter names to values, such as "
            f"[{{'lag': 0.1}}, {{'lag': 0.3}}], but it is {spread!r:.80}."
        )
    names = tuple(dict.fromkeys(name for member in spread for name in member))
    controller = admitting(controller, names)
    if both := [name for name in names if name in box.names]:
        raise ValueError(
            f"{both[0]} is both tuned and set by the spread. Remove it from bounds or from spread."
        )
    require_separate(controller, [*box.names, *names])
    members = [with_parameters(controller, **member) for member in spread]
    values = np.array([[value_of(m, name) for name in names] for m in members], float)
    return controller, names, values
