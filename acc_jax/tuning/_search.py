"""The tuning problem as the descent sees it: the worst case of each start, and its limits."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from .._core._checks import as_float, replaced, require, require_count, require_positive
from ..backends._backend import Backend, Differentiated
from ..backends._blocks import concatenate
from ..laws._base import AbstractController
from ..scenarios._sweeps import Sweep
from ..solve._status import Status
from ..studies._amplification import MAX_FACTORS, name_of
from ._box import Box, Points, even_points
from ._cases import SEED, Cases, score
from ._descent import Descent, Evaluation, default_optimizer, descend
from ._objectives import Mix

_RESOLUTION = 1e-3
"""While searching, a run ends once its factors grow by less than this share of the objective."""

_SEARCH_TOLERANCE = 20
"""While searching, a step may add this many times the usual error."""

_NEAR_LIMIT = 0.3, 0.08
"""As a share of a limit, and of the floor: one step of the search seldom goes further."""

_REPAIR_STEPS = 6
_SCREENED = 40
_REACHES = 0.15, 0.1, 0.05, 0.03, 0.0


class Limit(NamedTuple):
    name: str
    unit: str
    value: Any
    """One number, or a column with one for each start."""
    column: int
    scale: float
    """Negative for a floor."""

    def __str__(self) -> str:
        return f"{self.name} = {self.value:g} {self.unit}"

    def breach(self, values: np.ndarray) -> np.ndarray:
        return (values[..., self.column] - self.value) / self.scale


def as_limits(controller: AbstractController, floor: Any, ceiling: Any, widest: Any) -> list[Limit]:
    limits = []
    if floor is not None:
        floor = float(as_float(floor, "min_spacing"))
        require("min_spacing", floor, lambda s, L: s >= L, "at least L = {}", controller.L)
        limits.append(Limit("min_spacing", "m", floor, 1, -floor))
    if ceiling is not None:
        ceiling = float(as_float(ceiling, "max_acceleration"))
        require_positive("max_acceleration", ceiling)
        limits.append(Limit("max_acceleration", "m/s²", ceiling, 2, ceiling))
    if widest is not None:
        widest = float(as_float(widest, "max_spacing"))
        least = controller.L if floor is None else floor
        require("max_spacing", widest, np.greater, "above the least spacing, {} m", least)
        limits.append(Limit("max_spacing", "m", widest, 3, widest))
    return limits


def faults_of(found: Any) -> dict[str, np.ndarray]:
    """For each run, whether it failed in each way that is checked."""
    faults = {"collision": found.status == Status.COLLISION}
    if found.rings is not None:
        faults |= {"ringing": found.rings, "speeding": found.speeding}
    return faults


def is_whole(found: Any) -> np.ndarray:
    return (found.status == Status.OK) & ~np.any(list(faults_of(found).values()), axis=0)


def _worst_case(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values[..., 0], nan=np.inf).argmax(axis=1)


class Search:
    """A case is one leader with one member of the spread, whose values are a row of `settings`."""

    def __init__(
        self,
        backends: list[Backend],
        cases: Cases,
        sweep: Sweep,
        box: Box,
        settings: np.ndarray,
        limits: list[Limit],
        over: str = "worst",
    ) -> None:
        self.over = over
        """How the cases' objectives become one: "worst" or "mean". "" asks for no gradient."""

        self.backends, self.cases, self.box, self.limits = backends, cases, box, limits
        loose = np.asarray(cases.options.tolerance * _SEARCH_TOLERANCE)
        self._rough_cases = eqx.tree_at(lambda c: c.options.tolerance, cases, loose)
        self.sweep, self.settings = sweep, settings
        self.closest = {limit.name: np.inf for limit in limits}
        """The least breach of each limit at any point that was tried."""

        self.faults: set[str] = set()
        """Why runs have failed: of "collision", "ringing", "speeding" and the names of limits."""

    @property
    def backend(self) -> str:
        return name_of(self.backends)

    def require_size(self, points: int) -> None:
        runs = points * len(self.settings) * self.sweep.order.size
        size = runs * self.sweep.vehicles
        require_count("starts × spread × leaders × vehicles", size, 1, MAX_FACTORS)

    def changed(self, settings: Any = None, limits: list[Limit] | None = None) -> "Search":
        """The same problem, and so the same compiled code, with other members or limits."""
        settings = self.settings if settings is None else settings
        limits = self.limits if limits is None else limits
        return Search(self.backends, self.cases, self.sweep, self.box, settings, limits, self.over)

    def without_gradients(self) -> "Search":
        """For a problem that is only scored. Its code is far quicker to compile."""
        cases = replaced(self.cases, tuned=0)
        problem = self.sweep, self.box, self.settings, self.limits, self.over
        return Search(self.backends, cases, *problem)

    @property
    def is_seeded(self) -> bool:
        return SEED in self.cases.names

    def with_seeds(self, seeds: Sequence[int]) -> "Search":
        """Each member of a seeded problem, with each of these seeds in turn."""
        settings = np.repeat(self.settings, len(seeds), axis=0)
        settings[:, -1] = np.tile(seeds, len(self.settings))
        return self.changed(settings)

    def settled(
        self, values: Points, *, rough: bool = False, gradients: bool = True, expected: Any = None
    ) -> Differentiated:
        """The scores of these parameter values, with the axes (start, case).

        Given the `expected` objective of each start, a run ends once it barely adds to that.
        """
        start, member = np.indices((len(values), len(self.settings))).reshape(2, -1)
        resolution = np.broadcast_to(self._resolution(expected), (len(values), 2))[start]
        members = np.hstack([values[start], self.settings[member]])
        scores = score(
            self.backends,
            self._rough_cases if rough else self.cases,
            self.sweep,
            members,
            resolution,
            self._deciding if gradients else None,
        )
        scores = jax.tree.map(lambda x: x.reshape(len(values), -1, *x.shape[2:]), scores)
        self.faults |= {name for name, where in faults_of(scores.found).items() if where.any()}
        whole = np.isfinite(self.worst(scores))
        for limit in self.limits:
            breach = limit.breach(scores.values).max(axis=1)
            self.closest[limit.name] = breach.min(where=whole, initial=self.closest[limit.name])
            self.faults |= {limit.name} if (whole & (breach > 0)).any() else set()
        return scores

    def worst(self, scores: Differentiated) -> Float[np.ndarray, "*starts"]:
        """The objective. A run that ends early has none, and counts as infinitely bad."""
        each = np.where(is_whole(scores.found), scores.values[..., 0], np.inf)
        return each.mean(axis=-1) if self.over == "mean" else each.max(axis=-1)

    def violation(self, scores: Differentiated) -> Float[np.ndarray, " starts"]:
        breaches = [limit.breach(scores.values).max(axis=1) for limit in self.limits]
        most = np.max([np.zeros(len(scores.values)), *breaches], axis=0)
        return np.where(np.isfinite(self.worst(scores)), most, np.inf)

    def most_promising(self, points: Points) -> Points:
        def ranked(points: Points) -> tuple[np.ndarray, np.ndarray]:
            scores = self.settled(self.box.values(points), rough=True, gradients=False)
            # Near the island both the objective and the peak acceleration of a failed run fall.
            solved = (scores.status == Status.OK)[..., None]
            seen = np.where(solved, scores.values[..., [0, 2]], np.inf).max(axis=1)
            return seen, self.violation(scores) > 0

        return most_promising(self.box, points, ranked)

    def evaluator(self) -> Callable[[Points], Evaluation]:
        """For one descent, in which each start's last objective says how finely to solve it."""
        last = None

        def evaluate(points: Points) -> Evaluation:
            nonlocal last
            scores = self.settled(self.box.values(points), rough=True, expected=last)
            found = self.linearised(points, scores)
            last = np.where(np.isfinite(found.objective), found.objective, 0.0)
            return found

        return evaluate

    def confirm(self, descent: Descent) -> tuple[Points, Differentiated]:
        """Each start's best point, by an evaluation that takes no short cut."""
        points = descent.best()
        scores = self.settled(self.box.values(points), gradients=False)
        believed = descent.violation.min(axis=0) == 0
        if (believed & (self.violation(scores) > 0)).any():
            # A slow case that the search cut short has crossed a limit after all.
            def exact(points: Points) -> Evaluation:
                return self.linearised(points, self.settled(self.box.values(points)))

            gentle = default_optimizer(_REPAIR_STEPS, rate=1e-3)
            points = descend(exact, points, gentle, _REPAIR_STEPS).best()
            scores = self.settled(self.box.values(points), gradients=False)
        return points, scores

    def _deciding(self, values: np.ndarray) -> np.ndarray:
        """Each start's worst objective, and whatever is near a limit or past it."""
        shape = values.shape
        values = values.reshape(-1, len(self.settings) * shape[1], shape[2])
        marked = np.zeros(values.shape, bool)
        marked[np.arange(len(values)), _worst_case(values), 0] = bool(self.over)
        marked[..., 0] |= self.over == "mean"
        for limit in self.limits:
            marked[..., limit.column] |= limit.breach(values) > -_NEAR_LIMIT[limit.scale < 0]
        return marked.reshape(shape)

    def _resolution(self, expected: Any) -> Any:
        mix = self.cases.objective
        if not isinstance(mix, Mix) or expected is None:
            return 0.0
        weights = np.array([mix.speed, mix.spacing], float)
        # A factor without weight need not settle at all.
        return np.where(
            weights > 0,
            _RESOLUTION * expected[:, None] / np.maximum(weights, 1e-30),
            1e30,
        )

    def linearised(self, points: Points, scores: Differentiated) -> Evaluation:
        gradients = scores.gradients * self.box.slopes(points)[:, None, None]
        none = np.zeros((len(points), 0, points.shape[1]))
        of_the_worst = gradients[np.arange(len(points)), _worst_case(scores.values), 0]
        return Evaluation(
            self.worst(scores),
            gradients[:, :, 0].mean(axis=1) if self.over == "mean" else of_the_worst,
            np.hstack([none[..., 0], *(limit.breach(scores.values) for limit in self.limits)]),
            np.hstack([none, *(gradients[:, :, c.column] / c.scale for c in self.limits)]),
        )


def most_promising(
    box: Box, points: Points, ranked: Callable[[Points], tuple[np.ndarray, np.ndarray]]
) -> Points:
    """As many starts, from these and a sample of the box that closes in on its best points.

    The gains that survive may be a small island, and a run that fails has no gradient. For each
    point, `ranked` gives two numbers for which less is better, and whether the point fails. The
    second number counts only if it does.
    """
    count, single = len(points), (np.array(box.labels) != "") & (box.low < box.high)
    if count == 1 or not single.any():
        return points
    # Arrays stay as they are, as in `starting_points`.
    cloud, near = np.full((_SCREENED, len(single)), 0.5), np.arange(_SCREENED // 2)
    cloud[:, single] = even_points(_SCREENED, single.sum())
    best, points, trail = points, np.vstack([points, np.where(single, cloud, points[0])]), []
    for at, reach in enumerate(_REACHES):
        trail.append((points, *ranked(points)))
        tried, seen, fails = concatenate(trail)
        ranks = seen.argsort(axis=0).argsort(axis=0)
        best = tried[np.lexsort((ranks[:, 0] + fails * ranks[:, 1], fails))]
        if at and not fails.all():
            break
        points = np.clip(best[near % 3] + reach * (2 * cloud[near] - 1), 0.0, 1.0)
    return best[:count]
