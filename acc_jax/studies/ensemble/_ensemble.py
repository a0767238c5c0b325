"""All that is drawn and solved in a study of many samples, checked once."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..._core._checks import (
    as_float,
    as_host_float,
    replaced,
    require_concrete,
    require_count,
    require_positive,
    with_array_leaves,
)
from ...laws._base import AbstractController, Traits, speed_limit
from ...monitors._guarantees import BREACH_TOLERANCES
from ...monitors._measure import Measure
from ...scenarios._cautions import tell_of_late_events, tell_of_short_default
from ...scenarios._events import Events, everyone
from ...scenarios._leaders import lawful_leader
from ...scenarios._platoon import Platoon, require_admissible, unchecked_platoon
from ...scenarios._presets import example_1_platoons
from ...scenarios._resolve import resolve_one
from ...scenarios._samplers import AbstractSampler, require_admissible_draws
from ...scenarios._scenario import Scenario, count_of, usual_horizon
from ...solve._method import Method
from ...solve._solve import require_horizon
from ...solve._status import Status
from ...vehicles._fleet import MAX_VEHICLES, as_fleet, require_vehicles, usual_count
from ...vehicles._model import FleetModel
from ._result import MonteCarlo
from ._sample import SampleOptions, Solved, Varied, checks_of
from ._variation import Arrangement, Drawn, Range, Variation, as_arrangement, as_variation

MAX_SAMPLED_VEHICLES = 200_000_000
SETTLED_WITHIN, HORIZON = 0.1, 60.0
_TOLERANCES = {"float64": 5e-6, "float32": 1e-5}


class Ensemble(NamedTuple):
    """The samples of a study, before any is drawn.

    Attributes:
        given: the controller, the leader and the events, as a user gave them.
        fleet: of the given controller, in the precision of the run, as is `horizon`.
        example: a controller of the form that every sample has.
        is_plain: whether the samples are free platoons that differ only in their starts.
    """

    given: Arrangement
    platoons: Any
    samples: int
    vehicles: int
    fleet: FleetModel
    horizon: Any
    options: SampleOptions
    variation: Variation
    example: AbstractController
    guarantees: tuple[str, ...]
    is_plain: bool

    @property
    def everyone(self) -> tuple[FleetModel, int]:
        if self.is_plain:
            return self.fleet, self.vehicles
        return everyone(as_fleet(self.example), self.vehicles, self.given.events)

    @property
    def varied(self) -> Varied:
        return self.variation, self.horizon, self.options

    @property
    def is_one_run(self) -> bool:
        """Whether every sample is the same."""
        starts, variation = self.platoons, self.variation
        differ = starts is not None and not (isinstance(starts, Platoon) and starts.speed.ndim == 1)
        return not (differ or variation.draws or variation.shuffle or self.everyone[0].is_random)

    def judged(self, drawn: Drawn, solved: Solved, backend: str) -> MonteCarlo:
        options, variation, guarantees = self.options, self.variation, self.guarantees
        slack, initial = BREACH_TOLERANCES * float(options.tolerance), drawn.initial
        limit = float(speed_limit(self.fleet)) if drawn.speed_limit is None else drawn.speed_limit
        breaches = {
            "spacing": solved.status == Status.COLLISION,
            "speed": (solved.min_speed < -slack) | (solved.max_speed > limit + slack),
        }
        if solved.energy_rise is not None:
            breaches["energy"] = solved.energy_rise > slack
        if solved.spacing_excess is not None:
            breaches["spacing_bound"] = solved.spacing_excess > slack
        gap = solved.min_spacing - float(self.fleet.L) if solved.min_gap is None else solved.min_gap
        numbers = solved._asdict() | {
            "min_gap": np.where(breaches["spacing"], np.fmin(gap, 0), gap)
        }
        rows = numbers["measures"]
        numbers["measures"] = {x.name: rows[:, at] for at, x in enumerate(options.measures)}
        numbers |= {"_measures": options.measures, "_steady": self.platoons is None}
        final = unchecked_platoon(numbers.pop("spacing"), numbers.pop("speed"), initial.ring)
        cases = {"drawn": drawn.values, "_variation": variation, "_horizon": self.horizon}
        return MonteCarlo(
            initial,
            final,
            **numbers,
            **cases,
            breaches=breaches,
            guarantees=guarantees,
            backend=backend,
        )


def as_ensemble(
    controller: AbstractController,
    platoons: Any,
    samples: int | None,
    leader: Any,
    events: Any,
    vary: Mapping[str, Any] | None,
    shuffle: bool,
    horizon: Any,
    tolerance: Any,
    method: Method,
    settle_within: Any = SETTLED_WITHIN,
    dtype: Any = None,
    varied: bool = False,
    measures: tuple[Measure, ...] = (),
) -> Ensemble:
    """From the arguments of `monte_carlo`. One that is to be `varied` is never plain."""
    given = platoons if isinstance(platoons, Scenario) else None
    if given is not None:
        leader = given.leader if leader is None else leader
        events = given.events if events is None else events
    (controller, leader, events), draws = as_arrangement(controller, leader, events, vary)
    require_concrete(
        "monte_carlo", controller, leader, events, platoons, instead="use vmap over simulate"
    )
    plain = not (leader or events or draws or shuffle or varied)
    if given is not None:
        horizon = given.horizon if horizon is None else horizon
        platoons = given.initial or count_of(resolve_one(controller, given)[2])
    if leader is None and isinstance(platoons, int | None):
        platoons = example_1_platoons(usual_count(controller, platoons, 6), controller)
    platoons, samples, vehicles = as_source(
        controller, platoons, samples, not plain, leader is not None
    )
    stated = vehicles if given is None else given.vehicles or vehicles
    _, fleet, scenario = resolve_one(controller, given, stated, leader=leader, events=events)
    arrangement = Arrangement(controller, leader := scenario.leader, events)
    if horizon is None and given is None:
        tell_of_short_default(leader, horizon := HORIZON, "horizon=")
    elif horizon is None:
        horizon = usual_horizon(leader)
    precision = _as_precision(dtype)
    tolerance = _TOLERANCES[precision] if tolerance is None else tolerance
    horizon, tolerance, settle_within = _positive(
        horizon=horizon, tolerance=tolerance, settle_within=settle_within
    )
    require_horizon(horizon)
    options = SampleOptions(tolerance, settle_within, method, measures)
    solved, horizon, options = in_precision((fleet, horizon, options), precision)
    variation, example = Variation(arrangement, {}, False, False), controller
    if not plain:
        lawful_leader(controller, leader, as_float(horizon))
        variation = as_variation(arrangement, draws, shuffle, vehicles)
        tell_of_late_events(_latest_events(variation), leader, horizon)
        fleet = as_fleet(example := variation.example().controller)
    guarantees = _as_guarantees(example, fleet, leader, events)
    return Ensemble(
        arrangement,
        platoons,
        samples,
        vehicles,
        solved,
        horizon,
        options,
        variation,
        example,
        guarantees,
        plain,
    )


def with_vehicles(platoons: Any, vehicles: int | None) -> Any:
    """The argument `platoons` of a study that was also told the number of vehicles."""
    if vehicles is None:
        return platoons
    vehicles = require_count("vehicles", vehicles, 2, MAX_VEHICLES)
    own = platoons if isinstance(platoons, int) else getattr(platoons, "vehicles", None)
    if own not in (None, vehicles):
        raise ValueError(f"vehicles is {vehicles}, but the starts in platoons have {own} vehicles.")
    if isinstance(platoons, Scenario):
        return replaced(platoons, _vehicles=vehicles)
    return vehicles if platoons is None else platoons


def _latest_events(variation: Variation) -> Events:
    """Each at the latest time that it can draw. One whose time a function draws is left out."""
    events = []
    for at, event in enumerate(variation.base.events):
        if isinstance(drawn := variation.draws.get(f"events.{at}.time"), Range):
            events.append(replaced(event, time=drawn.high))
        elif drawn is None:
            events.append(event)
    return tuple(events)


def as_source(
    controller: AbstractController,
    platoons: Any,
    samples: Any,
    varied: bool = False,
    led: bool = False,
) -> tuple[Any, int, int]:
    """The sampler or the batch, the number of samples, and the number of vehicles in each.

    If more than the start is `varied`, the start may be one for all, or steady.
    """
    if isinstance(platoons, AbstractSampler):
        platoons = with_array_leaves(platoons)
        require_admissible_draws(controller, platoons)
        vehicles = getattr(platoons, "vehicles", None)
        vehicles = vehicles or eqx.filter_eval_shape(platoons.sample, jax.random.key(0)).vehicles
    elif isinstance(platoons, Platoon):
        is_batch = platoons.speed.ndim == 2 and samples in (None, len(platoons.speed))
        if not is_batch and not (varied and platoons.speed.ndim == 1):
            raise ValueError(
                f"A batch must have the shape ({samples or 'samples'}, vehicles), "
                f"but its speeds have the shape {platoons.speed.shape}."
                + " One start for all samples needs something else that is random: a leader, "
                "events or `vary`." * (platoons.speed.ndim == 1)
            )
        require_admissible(controller, platoons)
        platoons, vehicles = jax.tree.map(np.asarray, platoons), platoons.vehicles
        samples = len(platoons.speed) if is_batch else samples
    elif led and isinstance(platoons, int | None):
        count = usual_count(controller, platoons)
        platoons, vehicles = None, require_count("the number of vehicles", count, 2, MAX_VEHICLES)
    else:
        raise ValueError(f"platoons must be a sampler or a Platoon, but it is {platoons!r:.80}.")
    require_vehicles(controller, vehicles)
    samples, most = 4096 if samples is None else samples, MAX_SAMPLED_VEHICLES // vehicles
    return platoons, require_count("samples", samples, jax.process_count(), most), vehicles


def _as_guarantees(
    controller: AbstractController, fleet: FleetModel, leader: Any, events: Events
) -> tuple[str, ...]:
    claimed, checkable = controller.guarantees, Traits(fleet).checkable
    if unknown := set(claimed) - set(checkable):
        raise ValueError(
            f"{type(controller).__name__} claims {', '.join(sorted(unknown))}, but only "
            f"{', '.join(checkable)} can be checked with this law's fields."
        )
    checked = checks_of(fleet, leader, events) if leader is not None or events else checkable
    return tuple(name for name in claimed if name in checked)


def _as_precision(dtype: Any) -> str:
    default = jnp.result_type(float).name
    name = default if dtype is None else dtype if isinstance(dtype, str) else np.dtype(dtype).name
    if name not in (default, "float32"):
        raise ValueError(f"dtype must be float32, or float64 if JAX allows it, but it is {name}.")
    return name


def _positive(**given: Any) -> list[Any]:
    numbers = {label: as_host_float(number, label) for label, number in given.items()}
    for label, number in numbers.items():
        require_positive(label, number)
        if number.ndim:
            raise ValueError(f"{label} must be one number, but it is {given[label]!r:.80}.")
    return list(numbers.values())


def in_precision(tree: Any, dtype: Any) -> Any:
    return jax.tree.map(lambda x: np.asarray(x, dtype) if eqx.is_inexact_array(x) else x, tree)
