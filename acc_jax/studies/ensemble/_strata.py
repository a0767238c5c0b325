"""Split the normal space where a draw has a rare discrete outcome, as `jax.random.choice` can.

Such an outcome is a thin slab of one coordinate, and nothing beside the slab leads a
Markov chain toward it. The slabs are found from the comparisons that the draw makes, and each group
of them is then sampled by itself.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ._subset_simulation import Points

RARE = 0.02
"""A discrete outcome with a smaller chance than this is sampled by itself."""

MOST_STRATA = 12
_MOST_EDGES = 2000
_HALVINGS = 60
_GRID = np.linspace(-7.5, 7.5, 61)
_THINNEST = 1e-14
_SUSPECT = 1e-4

Slabs = Float[np.ndarray, "slabs 2"]
"""Where each starts and ends, as values of the coordinate's distribution function."""

Choices = Callable[[Points], Float[np.ndarray, "points choices"]]
"""The outcome of each comparison and rounding that the draw of a point makes."""


class Stratum(NamedTuple):
    """The points that lie within the given slabs of each of some coordinates."""

    slabs: dict[int, Slabs]

    @property
    def chance(self) -> float:
        return float(np.prod([np.diff(x).sum() for x in self.slabs.values()]))

    def placed(self, points: Points) -> Points:
        """Standard normal points, as points of this stratum with its own distribution."""
        from scipy.special import ndtr, ndtri

        points = points.copy()
        for at, slabs in self.slabs.items():
            widths = np.diff(slabs)[:, 0]
            ends = np.cumsum(widths)
            along = ndtr(points[:, at]) * ends[-1]
            slab = np.minimum(np.searchsorted(ends, along), len(slabs) - 1)
            inside = np.clip((ends[slab] - along) / widths[slab], 0, 1)
            share = slabs[slab, 1] - inside * widths[slab]
            points[:, at] = ndtri(np.clip(share, 1e-300, 1 - 2.0**-53))
        return points


def stratified(
    choices: Choices, smooth: Bool[np.ndarray, " size"]
) -> tuple[list[Stratum], float | None]:
    """Strata that share the space out, the common one first; and any chance that they leave unseen.

    That is the chance of a rare outcome that has no stratum, because other draws move its slab or
    because there are too many.
    """
    bases = np.random.default_rng(0).standard_normal((3, len(smooth)))
    strata, common, unseen = [], {}, []
    if not choices(bases).shape[1]:
        return [Stratum({})], None
    for at in np.flatnonzero(smooth).tolist():
        scans = np.stack([choices(_along(base, at, _GRID)) for base in bases])
        varies = (scans != scans[:, :1]).any(axis=(0, 1))
        alone = (scans == scans[:1]).all(axis=(0, 1))
        if (varies & ~alone).any():
            slabs = (_rare_slabs(choices, base, at, slice(None)) for base in bases)
            thinnest = [np.diff(x).min(initial=1) for x in slabs]
            unseen += [float(np.median(thinnest))] * bool(max(thinnest) < _SUSPECT)
        if not (varies & alone).any() or not len(
            slabs := _rare_slabs(choices, bases[0], at, alone)
        ):
            continue
        # Slabs of about one size go together, so that each is as likely to be drawn as the others.
        sizes = np.floor(np.log10(np.diff(slabs)[:, 0]))
        if len(strata) + len(np.unique(sizes)) >= MOST_STRATA:
            unseen.append(float(np.diff(slabs).min()))
            continue
        strata += [Stratum(common | {at: slabs[sizes == size]}) for size in np.unique(sizes)[::-1]]
        rest = np.r_[0.0, slabs.ravel(), 1.0].reshape(-1, 2)
        common = common | {at: rest[rest[:, 1] > rest[:, 0]]}
    return [Stratum(common), *strata], min(unseen, default=None)


def _along(base: np.ndarray, at: int, values: np.ndarray) -> Points:
    points = np.tile(base, (len(values), 1))
    points[:, at] = values
    return points


def _rare_slabs(choices: Choices, base: np.ndarray, at: int, which: np.ndarray | slice) -> Slabs:
    """Between the places along one coordinate where any of `which` choices changes."""
    from scipy.special import ndtr

    def chosen(values: np.ndarray) -> np.ndarray:
        return choices(_along(base, at, values))[:, which]

    seen = chosen(_GRID)
    low, high, below, above = _GRID[:-1], _GRID[1:], seen[:-1], seen[1:]
    for _ in range(_HALVINGS):
        changes = (below != above).any(axis=1)
        low, high, below, above = (x[changes] for x in (low, high, below, above))
        if not 0 < len(low) <= _MOST_EDGES:  # So many steps are as good as a smooth function.
            return np.zeros((0, 2))
        between = chosen(middle := 0.5 * (low + high))
        low, high = np.r_[low, middle], np.r_[middle, high]
        below, above = np.r_[below, between], np.r_[between, above]
    edges = np.unique(np.r_[0.0, ndtr(high[(below != above).any(axis=1)]), 1.0])
    slabs = np.column_stack([edges[:-1], edges[1:]])
    widths = np.diff(edges)
    return slabs[(widths > _THINNEST) & (widths < RARE)]
