"""The front of two measures: the gains that can gain on one only by losing on the other."""

import inspect
from typing import Any, Unpack

import equinox as eqx
import numpy as np
import pandas as pd

from .._core._checks import added_field, require_count
from .._core._html import html_table
from .._core._notices import warn
from .._core._origin import study
from .._core._readable import Readable
from ..backends._backend import Differentiated
from ..backends._blocks import Progress, concatenate, take
from ..laws._base import AbstractController
from ..laws._parameters import with_parameters
from ..monitors._measure import sign
from ..monitors._measure_table import MeasureLike, as_measures, label
from ..scenarios._resolve import ScenariosLike
from ..studies._amplification import AVAILABLE
from ._box import MAX_STARTS, Box, Points, even_points
from ._cases import FIRST_OTHER
from ._descent import MAX_STEPS, descend
from ._pose import TradeoffOptions, pose
from ._search import Limit, Search
from ._tune import usual_optimizer

MAX_SIDE = 200
_RIVAL = FIRST_OTHER
_RATE = 0.04
_PAST = np.array([0.0, 0.25, 0.5, 1.0, -0.25, -0.5])
_LIMITED = {"max_acceleration": "peak_acceleration"}


class Tradeoff(Readable):
    """The result of `tradeoff`: the controllers that best balance two measures.

    The front holds the controllers for which neither measure can improve unless the other worsens.
    Each measure is taken at its worst over the leaders.

    Attributes:
        measures: the names of the two measures, which are columns of `front` and `map`.
        names: the names of the tuned parameters, which are columns of `front` and `map` too.
        front: a table with a row for each point of the front, from the best value of the first
            measure to the best value of the second.
        controllers: the controller at each point of the front.
        map: a table with a row for each point of a grid over the bounds. For more than two
            parameters an even sample replaces the grid. The column `feasible` says whether the
            point keeps every limit. A failed run has no measures.
        limits: the limits that were given, by the name of their measure.
        labels: the title and the unit of each of the two measures, by name.
        backend: the backend that ran: "native", "xla" or "diffrax".
    """

    measures: tuple[str, str] = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    front: pd.DataFrame
    controllers: tuple[AbstractController, ...]
    map: pd.DataFrame
    limits: dict[str, float]
    backend: str = eqx.field(static=True)
    labels: dict[str, str] = added_field()

    def to_frame(self) -> pd.DataFrame:
        """The table `front`, with one row for each point of the front."""
        return self.front

    def _repr_html_(self) -> str:
        return html_table("Front", self.front)


@study
def tradeoff(
    controller: AbstractController,
    leaders: ScenariosLike | None,
    vehicles: int | None = None,
    *,
    measures: tuple[MeasureLike, MeasureLike] = ("speed", "min_spacing"),
    points: int = 12,
    map_size: int = 20,
    steps: int = 20,
    progress: Progress | None = None,
    **options: Unpack[TradeoffOptions],
) -> Tradeoff:
    """Find the controllers that best balance two measures, which form the Pareto front.

    By default the measures are the amplification factor γ and the least spacing. A map over the
    parameters' bounds gives the range of the second measure. At evenly spaced levels of the second
    measure, the first is then optimised by gradients, from the map's best point. A limit on one of
    the two measures only marks which points are feasible. The front keeps every other limit.

    Args:
        controller: the law, the vehicle or the fleet whose parameters are varied.
        leaders: a leader, a `Sinusoid` of arrays, a `Scenario`, or a list of leaders or scenarios.
            For traffic with no leader, give a starting `Platoon`, such as a ring.
        vehicles: the number of vehicles, with the leader. By default it is a fleet's own number, or
            5.
        measures: two `Measure`s or names, such as "gamma", "delta", "min_spacing", "max_spacing",
            "peak_acceleration", "fuel", "discomfort" and "time_to_collision".
        points: the greatest number of points on the front.
        map_size: the number of points along each side of the map.
        steps: the greatest number of search steps. Each step evaluates all starting points once.
        progress: a function that is called with the number of steps done and the number in all.
        options: the keyword arguments of `tune` that pose the problem, such as `bounds` and
            `min_spacing`.

    Returns:
        A `Tradeoff`, with the front as a table and the controller at each of its points.

    Example:
        A longer time gap damps the wave more, but needs more road.

        >>> import acc_jax as acc
        >>> wave = acc.Scenario(leader=acc.Sinusoid(20, -2, 0.5), horizon=30, vehicles=2)
        >>> found = acc.tradeoff(
        ...     acc.IDM(), wave, measures=("gamma", "max_spacing"), bounds={"time_gap": (1, 2)},
        ...     points=3, map_size=5, steps=5,
        ... )
        >>> print(found.front["time_gap"].round(1).tolist())
        [2.0, 1.5, 1.0]
    """
    if not isinstance(measures, list | tuple) or len(measures) != 2:
        raise ValueError(
            f"measures must be two of {', '.join(AVAILABLE)} or Measures, but it is "
            f"{measures!r:.80}."
        )
    chosen = as_measures(measures, AVAILABLE)
    names = [x if isinstance(x, str) else x.name for x in measures]
    if unknown := sorted(
        set(options) - set(inspect.signature(pose).parameters)
        | set(options) & {"objective", "others", "over", "seeded", "as_measured"}
    ):
        raise TypeError(f"tradeoff() got an unexpected keyword argument {unknown[0]!r}")
    points = require_count("points", points, 2, MAX_STARTS)
    map_size = require_count("map_size", map_size, 2, MAX_SIDE)
    steps = require_count("steps", steps, 1, MAX_STEPS)
    given, whole = pose(
        controller, leaders, vehicles, objective=measures[0], others=measures[1:], **options
    )
    box, limits = whole.box, {_LIMITED.get(x.name, x.name): x for x in whole.limits}
    search = whole.changed(limits=[x for name, x in limits.items() if name not in names])
    grid = _grid(box, box.own(given), map_size)
    search.require_size(max(len(grid), points * len(_PAST)))
    mapped = search.settled(box.values(grid), gradients=False)
    best, scores = _front(search, grid, mapped, points, steps, progress)
    if not len(best):
        warn("no_front", "No point of the map keeps the limits, so there is no front.")

    def frame(points: Points, scores: Differentiated) -> pd.DataFrame:
        pairs = zip(names, chosen, _pair(search, scores).T, strict=True)
        found = {name: np.where(np.isfinite(x), sign(kind) * x, np.nan) for name, kind, x in pairs}
        feasible = {"feasible": whole.violation(scores) == 0}
        return pd.DataFrame(box.named(box.values(points)) | found | feasible)

    return Tradeoff(
        (names[0], names[1]),
        tuple(filter(None, box.labels)),
        frame(best, scores),
        tuple(with_parameters(given, **box.as_parameters(given, x)) for x in box.values(best)),
        frame(grid, mapped),
        {name: limit.value for name, limit in limits.items()},
        search.backend,
        labels={name: label(x) for name, x in zip(names, chosen, strict=True)},
    )


def _grid(box: Box, own: Points, side: int) -> Points:
    size = len(box.labels)
    if size > 2 or not all(box.labels):
        # The arrays of a network stay as they are, as in `starting_points`.
        points = np.where(np.array(box.labels) == "", box.points(own), even_points(side**2, size))
        return np.unique(points, axis=0)
    return np.indices((side,) * size).reshape(size, -1).T / (side - 1)


def _pair(search: Search, scores: Differentiated) -> np.ndarray:
    """Both measures, such that less is better. They are infinite for a run that failed."""
    first = search.worst(scores)
    second = np.where(np.isfinite(first), scores.values[..., _RIVAL].max(axis=1), np.inf)
    return np.column_stack([first, second])


def _front(
    search: Search, grid: Points, mapped: Differentiated, count: int, steps: int, progress: Any
) -> tuple[Points, Differentiated]:
    def usable(scores: Differentiated) -> np.ndarray:
        return np.where((search.violation(scores) == 0)[:, None], _pair(search, scores), np.inf)

    def best_within(pairs: np.ndarray, levels: np.ndarray) -> np.ndarray:
        return np.where(pairs[:, 1] <= levels[:, None], pairs[:, 0], np.inf).argmin(axis=1)

    pairs = usable(mapped)
    if np.isinf(pairs).all():
        return grid[:0], take(mapped, slice(0))
    loosest, tightest = pairs[pairs[:, 0].argmin(), 1], pairs[:, 1].min()
    levels, width = (
        np.linspace(loosest, tightest, count),
        max(loosest - tightest, 1e-3 * abs(loosest), 1e-9),
    )
    levels[0] += 10 * width  # The first point is the best of the first measure, at any cost.
    # Each level also starts from points to either side of it, which may lie in a better valley.
    beyond = np.add.outer(_PAST * width / count, levels).ravel()
    limit = Limit("", "", np.tile(levels, len(_PAST))[:, None], _RIVAL, width)
    held = search.changed(limits=[*search.limits, limit])
    optimizer = usual_optimizer(search.box, steps, _RATE)
    descent = descend(
        held.evaluator(), grid[best_within(pairs, beyond)], optimizer, steps, progress
    )
    found, scores = held.confirm(descent)
    scores, mapped = (x._replace(gradients=None) for x in (scores, mapped))
    found, scores = concatenate([(found, scores), (grid, mapped)])
    pairs = usable(scores)
    chosen = np.unique(best_within(pairs, levels))
    chosen = chosen[np.lexsort((pairs[chosen, 1], pairs[chosen, 0]))]
    second = pairs[chosen, 1]
    chosen = chosen[second < np.minimum.accumulate(np.r_[np.inf, second[:-1]])]
    return found[chosen], take(scores, chosen)
