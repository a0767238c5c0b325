"""The chance that any of some scores of normal numbers is at most a target, by subset simulation.

The method is Au and Beck's, with the conditional sampling of Papaioannou, Betz, Zwirglmaier and
Straub. Each level keeps a tenth of its samples, and grows a chain from each. The descendants of
two first samples are as good as independent, which gives the interval.

To keep only the least scores would lose a way to fail that starts from high ones. So part of each
level is kept for the least of each score by itself, and for the extremes of each coordinate.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

Points = Float[np.ndarray, "points size"]
Scores = Float[np.ndarray, "points scores"]
Score = Callable[[Points], Scores]

CHAIN = 10
_ACCEPTED = 0.44
_REDRAWN = 0.3
"""The share of proposals that draw the opaque coordinates anew."""

_SHARES = 0.5, 0.3, 0.2
"""Of a level, for the least score, the single scores and the coordinates."""

_MOST_WATCHED = 100
_COOLING_CHAINS, _COOLING_STEPS = 64, 40


class Level(NamedTuple):
    """The chance of a score below `threshold`, and how well the chains that sampled it moved."""

    threshold: float
    probability: float
    acceptance: float


class Estimate(NamedTuple):
    """`points`, their least `scores` and their first `ancestors` are those of the last level."""

    probability: float | None
    interval: tuple[float, float] | None
    families: float
    """How many independent samples the failures amount to."""
    levels: list[Level]
    points: Points
    scores: Float[np.ndarray, " points"]
    ancestors: Int[np.ndarray, " points"]
    first_scores: Float[np.ndarray, " samples"]

    def chance_below(self, threshold: float) -> float:
        """Of a score below this, by the first samples or else between the levels."""
        if not self.levels or threshold >= self.levels[0].threshold:
            return float(np.mean(self.first_scores <= threshold))
        thresholds, chances, _ = np.array(self.levels[::-1]).T
        return float(np.exp(np.interp(threshold, thresholds, np.log(chances), left=-np.inf)))


def subset_simulation(
    score: Score,
    first: Points,
    opaque: Bool[np.ndarray, " size"],
    target: float,
    least_probability: float,
    random: np.random.Generator,
) -> Estimate:
    """From the independent samples `first`, until the target or `least_probability` is reached."""
    count, points, scores = len(first), first, score(first)
    family, weight, reach, acceptance = np.arange(count), 1 / count, 0.6, 1.0
    levels: list[Level] = []
    first_scores = scores.min(axis=1)
    watched = np.flatnonzero(~opaque)[: _MOST_WATCHED * (np.sum(~opaque) <= _MOST_WATCHED)]
    counts = np.array([1, scores.shape[1], 2 * len(watched)])
    shares, thresholds = np.repeat(_SHARES / np.maximum(counts, 1), counts), np.array([np.inf])

    def criteria(points: Points, scores: Scores) -> Scores:
        own = points[:, watched]
        return np.column_stack([scores.min(axis=1), scores, own, -own])

    def inside(points: Points, scores: Scores) -> Bool[np.ndarray, " points"]:
        return np.c_[criteria(points, scores) < thresholds, scores <= target].any(axis=1)

    while True:
        least = scores.min(axis=1)
        thresholds = np.minimum(thresholds, _thresholds(criteria(points, scores), shares, count))
        kept = np.flatnonzero(inside(points, scores))
        rare = weight * np.sum(least < thresholds[0])
        if np.sum(least <= target) >= count // CHAIN or weight * kept.size < least_probability:
            break
        if rare and thresholds[0] > target:
            levels.append(Level(float(thresholds[0]), rare, acceptance))
        # Ties may leave few, and then each starts several chains.
        copies = max(1, round(count / (CHAIN * kept.size)))
        kept, weight = np.repeat(kept, copies), weight / (copies * CHAIN)
        chain = [(points[kept], scores[kept])]
        spread, rates = np.maximum(chain[0][0].std(axis=0), 0.01), []
        for step in range(1, CHAIN):
            (now, own), width = chain[-1], np.minimum(reach * spread, 1.0)
            tried = _proposed(now, width, opaque, random)
            moved = inside(tried, found := score(tried))[:, None]
            chain.append((np.where(moved, tried, now), np.where(moved, found, own)))
            rates.append(moved.mean())
            reach = np.clip(reach * np.exp((rates[-1] - _ACCEPTED) / step**0.5), 0.02, 5.0)
        points, scores = map(np.concatenate, zip(*chain, strict=True))
        family, acceptance = np.tile(family[kept], CHAIN), float(np.mean(rates))
    if not (failed := least <= target).any():
        return Estimate(None, None, 0.0, levels, points, least, family, first_scores)
    probability = weight * int(failed.sum())
    interval, families = _interval(probability, np.bincount(family[failed], minlength=count))
    levels.append(Level(target, probability, acceptance))
    return Estimate(probability, interval, families, levels, points, least, family, first_scores)


def _thresholds(criteria: Scores, shares: np.ndarray, count: int) -> np.ndarray:
    """Those below which lies a tenth of `count` in all, in proportion to the `shares`."""
    order = np.argsort(criteria, axis=0)[: count // CHAIN + 1]
    turns, first_turn = (
        np.arange(1, len(order) + 1)[:, None] / shares,
        np.full(len(criteria), np.inf),
    )
    np.minimum.at(first_turn, order, turns)
    places = np.sum(turns <= np.sort(first_turn)[count // CHAIN - 1], axis=0)
    columns = np.arange(len(shares))
    return criteria[order[np.minimum(places, len(order) - 1), columns], columns]


def _proposed(
    points: Points,
    width: np.ndarray,
    opaque: np.ndarray,
    random: np.random.Generator,
    heat: float = 1.0,
) -> Points:
    """A move that keeps the normal distribution of the deviation `heat`."""
    noise = random.standard_normal(points.shape)
    anew = random.random((len(points), 1)) < (1.0 if opaque.all() else _REDRAWN)
    moved = np.sqrt(1 - width**2) * points + heat * width * noise
    return np.where(opaque, np.where(anew, noise, points), moved)


def _interval(
    probability: float, descendants: Int[np.ndarray, " families"]
) -> tuple[tuple[float, float], float]:
    from scipy.special import betaincinv, stdtrit

    count, shares = len(descendants), descendants / descendants.sum()
    families = float(1 / np.sum(shares**2))
    if np.isclose(probability * count, hits := descendants.sum()) and descendants.max() == 1:
        # The samples are independent, so the interval is Clopper and Pearson's.
        high = betaincinv(hits + 1, count - hits, 0.975) if hits < count else 1.0
        return (float(betaincinv(hits, count - hits + 1, 0.025)), float(high)), families
    error = np.sqrt(max(1 / families - 1 / count, 0.0))
    # A few large families decide the error, and so it is itself uncertain.
    freedom = max(1.0, np.sqrt(families * np.sum(shares**2) ** 2 / np.sum(shares**4)) - 1)
    factor = float(np.exp(stdtrit(freedom, 0.975) * error))
    return (probability / factor, min(1.0, probability * factor)), families


def likeliest(
    score: Score, failures: Points, opaque: np.ndarray, target: float, random: np.random.Generator
) -> tuple[Points, Float[np.ndarray, " ways"]]:
    """For each way to fail the failure that is nearest the origin, and that way's share.

    Chains from some of the failures are cooled until they settle. Two have found different
    ways if they end more than 45° apart, and the point midway between them does not fail.
    """
    points = failures[random.choice(len(failures), _COOLING_CHAINS)]
    width = np.full((len(points), 1), 0.3)
    for heat in np.geomspace(1.0, 0.05, _COOLING_STEPS):
        # Each coordinate moves at its own pace, so those that do not matter can reach 0.
        own = np.where(random.random(points.shape) < 0.5, width, 0.0)
        tried = np.where(opaque, points, _proposed(points, own, opaque, random, heat))
        moved = (score(tried) <= target).any(axis=1, keepdims=True)
        points, width = (
            np.where(moved, tried, points),
            np.minimum(np.where(moved, 1.5, 0.7) * width, 0.9),
        )

    def directions(some: Points) -> Points:
        return some[:, ~opaque] / (np.linalg.norm(some[:, ~opaque], axis=1, keepdims=True) + 1e-9)

    points = points[np.argsort(np.linalg.norm(points[:, ~opaque], axis=1))]
    ways = points[:1]
    for point in points[np.linalg.norm(points[:, ~opaque], axis=1) > 1]:
        apart = (directions(ways) @ directions(point[None]).T < np.sqrt(0.5)).all()
        if apart and not (score(np.where(opaque, ways, 0.51 * (ways + point))) <= target).any():
            ways = np.vstack([ways, point])
    nearest = np.argmax(directions(failures) @ directions(ways).T, axis=1)
    shares = np.bincount(nearest, minlength=len(ways)) / len(failures)
    # At the very edge another solver might see no failure.
    beyond = np.where(opaque, ways, 1.02 * ways)
    ways, order = (
        np.where((score(beyond) <= target).any(axis=1, keepdims=True), beyond, ways),
        np.argsort(-shares),
    )
    return ways[order], shares[order]
