"""The chance of a collision that is too rare for plain Monte Carlo."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from ..._core._checks import (
    as_scalar,
    require,
    require_count,
    require_finite,
    require_non_negative,
)
from ..._core._notices import warn
from ..._core._origin import study
from ..._core._text import count
from ...backends._backend import Backend
from ...backends._blocks import Progress
from ...laws._base import AbstractController
from ...monitors._jumps import Nearness
from ...monitors._measure import Measure
from ...monitors._measure_table import FOLDED, MeasureLike, as_measure, is_own
from ...scenarios._events import EventsLike
from ...scenarios._leaders import LeaderLike
from ...scenarios._platoon import Platoon
from ...scenarios._resolve import for_each, is_list_of_scenarios
from ...scenarios._samplers import AbstractSampler
from ...scenarios._scenario import Scenario
from ...solve._method import Method
from ._drivers import COLUMNS, Inputs, drivers, named_inputs
from ._ensemble import as_ensemble, with_vehicles
from ._result import MonteCarlo
from ._risk_result import Risk
from ._risk_runs import Runs, space_of
from ._strata import Stratum, stratified
from ._subset_simulation import CHAIN, Estimate, Level, Points, likeliest, subset_simulation

if TYPE_CHECKING:
    import pandas as pd

MAX_NUMBERS = 50_000_000
"""Of samples × random inputs."""

_TOLERANCE = 5e-7
_FEWEST_FAMILIES = 15
_MOST_CASES = 5
_NEGLIGIBLE, _MINOR = 1e-3, 0.05
"""A stratum is followed down to the first share of the risk, and checked from the second."""

_RECHECKED, _FINER = 500, 0.01


@study
def collision_probability(
    controller: AbstractController,
    platoons: AbstractSampler | Platoon | int | Scenario | Sequence[Scenario] | None = None,
    samples: int = 40_000,
    *,
    horizon: ArrayLike | None = None,
    min_gap: ArrayLike = 0.0,
    leader: LeaderLike | None = None,
    events: EventsLike | None = None,
    vary: Mapping[str, Any] | None = None,
    shuffle: bool = False,
    seed: int = 0,
    least_probability: float = 1e-12,
    tolerance: ArrayLike | None = None,
    progress: Progress | None = None,
    backend: str = "auto",
    event: MeasureLike | None = None,
    threshold: float | None = None,
    vehicles: int | None = None,
) -> Risk:
    """Estimate the chance, however small, that a gap falls to `min_gap` or below within one run.

    The method is subset simulation: level by level, the search moves towards runs in which a
    vehicle's least gap is smaller, and towards the extremes of each random input. The search can
    miss a way to fail that needs several rare inputs at once, if the gaps do not shrink as those
    inputs are approached. A rare outcome of a discrete draw, such as `jax.random.choice` makes,
    gets a search of its own.

    Args:
        controller: the law or the `Vehicle` of every vehicle, or a `Fleet`.
        platoons: the starts: a sampler, a batch of equally likely platoons, one `Platoon`, a
            `Scenario`, or a list of scenarios. A number of vehicles, or None for a fleet's own
            number, may be given instead. Behind a leader each sample then starts in its steady
            state. With no leader the starts are drawn like the start of the paper's Example 1.
        samples: the number of runs at each level. There is one level for each power of ten in the
            probability. The confidence interval narrows as the square root of `samples`.
        horizon: the length of each run, in s. By default it is a scenario's own. A `Scenario` with
            no horizon runs to 30 s past its leader's manoeuvre or past three periods of a
            sinusoid, or for 60 s with no leader. Without a `Scenario` the default is 60 s, with a
            warning if the leader's manoeuvre lasts longer.
        min_gap: the bumper gap that counts as a failure, in m. 0 is a collision.
        leader: the speed of vehicle 1, as a `Sinusoid`, a `SpeedProfile`, a recording or a function
            of time. With no leader, vehicle 1 follows the law too.
        events: a list of `CutIn` and `CutOut`.
        vary: what to draw at random besides the start. Each name, such as "lag" or
            "leader.amplitude", maps to (low, high) or to a function of a JAX key, as in
            `monte_carlo`.
        shuffle: whether each sample puts the fleet's vehicles in a random order. A leader stays in
            front.
        seed: the seed of every random draw.
        least_probability: the search gives up on gaps that are rarer than this probability.
        tolerance: the largest error of one solver step, in m and m/s.
        progress: a function that is called with the number of runs so far and an estimate of the
            most runs that the search can need.
        backend: "native", "xla" or "diffrax". "auto" takes the fastest backend that can do the job.
        event: a `Measure`, or a name such as "time_to_collision", to take the place of the gap. The
            event is then that some follower's measure passes `threshold`: upward, or downward for a
            measure of which more is better. A collision counts as the event too.
        threshold: the value that the measure `event` must pass, in the measure's unit. For an
            integral it is 0 by default, so that the event is that a condition ever holds.
        vehicles: the number of vehicles, with any leader, unless `platoons` says it.

    Returns:
        A `Risk`, with the probability, its confidence interval and the likeliest failing runs. A
        list of scenarios gives a list of results.

    Example:
        Cars of 5 m start 10 to 60 m apart, front to front, so one gap in ten is below 10 m.

        >>> import acc_jax as acc
        >>> starts = acc.UniformPlatoons(vehicles=2, spacing=(10, 60), speed=(20, 20.1))
        >>> risk = acc.collision_probability(acc.IDM(), starts, 2000, horizon=1, min_gap=10.0)
        >>> print(round(risk.probability, 1))
        0.1
    """
    if is_list_of_scenarios(platoons):
        return for_each(collision_probability, "platoons", locals())
    import pandas as pd

    platoons = with_vehicles(platoons, vehicles)
    measures, threshold = _as_event(event, threshold, min_gap)

    require_non_negative("min_gap", target := float(as_scalar(min_gap, "min_gap")))
    floor = float(as_scalar(least_probability, "least_probability"))
    require("least_probability", floor, lambda p: (p >= 1e-30) & (p < 1), "from 1e-30 to below 1")
    random = np.random.default_rng(require_count("seed", seed, 0, 2**64 - 1))
    if tolerance is None and jnp.result_type(float) == jnp.float64:
        tolerance = _TOLERANCE
    drawing = controller, platoons, None, leader, events, vary, shuffle
    ensemble = as_ensemble(*drawing, horizon, tolerance, Method(), varied=True, measures=measures)
    space = space_of(ensemble)
    if not (size := len(space.opaque)):
        raise ValueError("Nothing is random here; give a sampler of platoons, or `vary`.")
    samples = require_count("samples", samples, 20 * CHAIN, max(20 * CHAIN, MAX_NUMBERS // size))
    most = int(samples * np.ceil(1 - np.log10(floor)))
    runs = Runs(ensemble, space, Backend(backend, *ensemble.everyone), samples, progress, most)
    runs.threshold = threshold

    searches = _searched(runs, _strata_of(runs, samples), samples, target, floor, random)
    failing = [x for x in searches if x.found.probability is not None]
    probability, interval, families = _in_total(failing)
    cases, shares, influences = None, np.zeros(0), pd.DataFrame(columns=COLUMNS)
    if failing:
        cases, shares = _likeliest_cases(runs, failing, target, random)
        influences = _drivers(runs, searches[0], failing, target)
    for search in failing:
        if search.probability > _MINOR * (probability or 0.0):
            _tell_of_doubts(search, runs, target, random)
    if measures and runs.undefined:
        warn(
            "measure_is_nan",
            f"The measure {measures[0].name!r} is NaN for some follower in {runs.undefined:,} "
            "runs. Such a follower counts as having no event, so the risk may be too low.",
        )
    if runs.unsolved:
        warn(
            "solver_failed",
            f"The solver failed in {count(runs.unsolved, 'run')}, so the risk may be too low.",
        )
    return Risk(
        probability,
        interval,
        runs.solves,
        target,
        runs.least_gap,
        pd.DataFrame(
            _levels(searches, target, probability), columns=["gap", "probability", "acceptance"]
        ),
        cases,
        shares,
        influences,
        families,
        runs.unsolved,
        runs.backend.name,
        event=measures[0] if measures else None,
        threshold=threshold,
    )


def _as_event(event: Any, threshold: Any, min_gap: Any) -> tuple[tuple[Measure, ...], float | None]:
    """The event's measure and any that guides the search toward it; and its threshold."""
    if event is None:
        if threshold is not None:
            raise ValueError("threshold is for an event of your own; for a gap, give min_gap.")
        return (), None
    if min_gap != 0:
        raise ValueError("Give either min_gap or an event with its threshold, and not both.")
    measure = as_measure(event, FOLDED)
    if threshold is None and measure.over_time != "integral":
        raise ValueError(
            f"The event {measure.name!r} needs a threshold: the value that the measure must pass."
        )
    require_finite("threshold", threshold := float(as_scalar(threshold or 0.0, "threshold")))
    if not is_own(measure) or measure.better == "more":
        return (measure,), threshold
    guide = Measure(f"{measure.name}, nearness", Nearness(measure.function), "max")  # pyright: ignore[reportArgumentType]
    return (measure, guide), threshold


class _Search(NamedTuple):
    """Subset simulation within one stratum, whose points are that stratum's own."""

    stratum: Stratum
    first: Points
    found: Estimate

    @property
    def probability(self) -> float:
        return self.stratum.chance * (self.found.probability or 0.0)

    def gaps(self, runs: Runs) -> Callable[..., np.ndarray]:
        return lambda points, *finer: runs.gaps(self.stratum.placed(points), *finer)


def _strata_of(runs: Runs, samples: int) -> list[Stratum]:
    smooth, ensemble = ~runs.space.opaque, runs.ensemble
    strata, unseen = stratified(lambda points: runs.choices(points)[0], smooth)
    outcomes = float(runs.choices(np.zeros((1, len(smooth))))[1][0])
    if isinstance(ensemble.platoons, Platoon) and ensemble.platoons.speed.ndim == 2:
        outcomes = max(outcomes, len(ensemble.platoons.speed))
    if _FEWEST_FAMILIES * outcomes > samples:
        unseen = min(unseen or 1.0, 1 / outcomes)
    if unseen is not None:
        warn(
            "rare_outcome",
            f"A discrete draw has an outcome with a chance of about {unseen:.1g}, which the search "
            "cannot aim for, so the risk may be far too low. Use more samples, or find the risk of "
            "each such outcome by itself and add these up, weighted by their chances.",
        )
    return strata


def _searched(
    runs: Runs,
    strata: list[Stratum],
    samples: int,
    target: float,
    least_probability: float,
    random: np.random.Generator,
) -> list[_Search]:
    searches, opaque = [], runs.space.opaque
    for stratum in strata:
        # A stratum is followed only as far as it could add to what has been found.
        floor = max(least_probability, _NEGLIGIBLE * sum(x.probability for x in searches))
        search = _Search(stratum, random.standard_normal((samples, len(opaque))), None)  # pyright: ignore[reportArgumentType]
        found = subset_simulation(
            search.gaps(runs), search.first, opaque, target, floor / stratum.chance, random
        )
        searches.append(search._replace(found=found))
    return searches


def _in_total(failing: list[_Search]) -> tuple[float | None, tuple[float, float] | None, float]:
    """The probability, its interval and the families. The strata's errors are independent."""
    if not failing:
        return None, None, 0.0
    parts = np.array([x.probability for x in failing])
    ends = np.array([x.stratum.chance * np.array(x.found.interval) for x in failing])
    total, (below, above) = float(parts.sum()), np.linalg.norm(ends - parts[:, None], axis=0)
    families = 1 / np.sum((parts / total) ** 2 / [x.found.families for x in failing])
    return total, (float(total - below), min(1.0, float(total + above))), float(families)


def _levels(searches: list[_Search], target: float, probability: float | None) -> list[Level]:
    """Those of the common stratum, with the chances of all strata."""
    if len(searches) == 1:
        return searches[0].found.levels

    def chance(gap: float) -> float:
        return sum(x.stratum.chance * x.found.chance_below(gap) for x in searches)

    own = [x for x in searches[0].found.levels if x.threshold > target]
    levels = [x._replace(probability=max(chance(x.threshold), probability or 0.0)) for x in own]
    if probability is None:
        return levels
    main = max(searches, key=lambda x: x.probability)
    return [*levels, main.found.levels[-1]._replace(probability=probability)]


def _likeliest_cases(
    runs: Runs, failing: list[_Search], target: float, random: np.random.Generator
) -> tuple[MonteCarlo, np.ndarray]:
    total, points, shares = sum(x.probability for x in failing), [], []
    for search in failing:
        failures = search.found.points[search.found.scores <= target]
        ways, own = likeliest(search.gaps(runs), failures, runs.space.opaque, target, random)
        points.append(search.stratum.placed(ways))
        shares.append(own * search.probability / total)
    order = np.argsort(-np.concatenate(shares), kind="stable")[:_MOST_CASES]
    return runs.cases(np.concatenate(points)[order]), np.concatenate(shares)[order]


def _drivers(runs: Runs, common: _Search, failing: list[_Search], target: float) -> "pd.DataFrame":
    """Each stratum gives failures in proportion to its share of the risk."""
    failed = [np.flatnonzero(x.found.scores <= target) for x in failing]
    main = int(np.argmax([x.probability for x in failing]))
    points, families = [], []
    for at, (search, own) in enumerate(zip(failing, failed, strict=True)):
        count = round(len(failed[main]) * search.probability / failing[main].probability)
        own = own[np.arange(count) * len(own) // max(count, 1)]
        points.append(search.stratum.placed(search.found.points[own]))
        families.append(search.found.ancestors[own] + at * len(search.first))

    def inputs(points: Points) -> Inputs:
        drawn, ensemble = runs.drawn(points), runs.ensemble
        start = None if ensemble.platoons is None else drawn.initial
        return named_inputs(start, drawn.values, ensemble.given.leader is not None)

    return drivers(inputs(common.first), inputs(np.concatenate(points)), np.concatenate(families))


def _tell_of_doubts(
    search: _Search, runs: Runs, target: float, random: np.random.Generator
) -> None:
    found = search.found
    if len(found.levels) > 1 and found.families < _FEWEST_FAMILIES:
        warn(
            "few_families",
            f"The failures descend from only about {found.families:.0f} of the first samples, so "
            "neither the estimate nor its interval is to be trusted; use more samples.",
        )
    if runs.ensemble.horizon.dtype != np.float64:
        return
    some = random.choice(len(found.points), min(_RECHECKED, len(found.points)), replace=False)
    again, before = (
        search.gaps(runs)(found.points[some], _FINER).min(axis=1),
        found.scores[some] <= target,
    )
    changed = np.sum((again <= target) != before)
    if changed > max(2, 0.1 * before.sum()):
        warn(
            "coarse_tolerance",
            f"With a finer tolerance {changed} of {len(some)} borderline runs change their "
            "outcome, so the estimate depends on the solver's error; "
            "give a smaller tolerance.",
        )
