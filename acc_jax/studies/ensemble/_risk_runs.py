"""From points of the normal space to the platoons that they stand for, and their least gaps."""

import functools
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core._checks import (
    as_float,
    replaced,
)
from ...backends._backend import Backend, map_on_xla
from ...backends._blocks import Progress, map_blocks, take
from ...scenarios._platoon import Platoon, require_admissible
from ...scenarios._samplers import AbstractSampler
from ...solve._status import Status
from ._draw import require_valid_draws
from ._ensemble import Ensemble
from ._normal_space import NormalSpace
from ._result import MonteCarlo
from ._sample import least_gaps, run_varied, shortfalls
from ._subset_simulation import CHAIN, Points
from ._variation import Drawn, Range, completed, fleets_of

if TYPE_CHECKING:
    pass

_CHOICES_AT_ONCE = 64


class Runs:
    """Solves the platoon of each point in the normal space, and keeps count."""

    def __init__(
        self,
        ensemble: Ensemble,
        space: NormalSpace,
        backend: Backend,
        samples: int,
        progress: Progress | None,
        most: int,
    ) -> None:
        self.ensemble, self.backend, self.space = ensemble, backend, space
        self._block = max(1, min(samples // CHAIN, 2**18 // ensemble.vehicles))
        self._progress, self._most = progress, most
        self.solves, self.unsolved, self.least_gap = 0, 0, np.inf
        self.threshold: float | None = None
        self.undefined = 0

    def drawn(self, points: Points) -> Drawn:
        ensemble = self.ensemble
        shared = self.space, ensemble.variation, as_float(ensemble.horizon)
        fixed = None if "start" in self.space.names else ensemble.platoons
        job = _drawn, (*shared, ensemble.vehicles, fixed)
        found = map_blocks(map_on_xla, job, self.space.words(points), block=self._block)
        try:
            if "start" in self.space.names:
                require_admissible(ensemble.variation.base.controller, found[1])
            require_valid_draws(ensemble.variation, found[0], np.arange(len(points)))
        except ValueError as error:
            raise ValueError(
                f"Rare draws must be valid too, so bound each distribution. {error}"
            ) from None
        self.backend.expect(fleets_of(ensemble.variation, found[0].values, ensemble.vehicles))
        return found[0]

    def choices(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        job = _choices, self.space
        return map_blocks(map_on_xla, job, self.space.words(points), block=_CHOICES_AT_ONCE)

    def cases(self, points: Points) -> MonteCarlo:
        options = replaced(self.ensemble.options, measures=self.ensemble.options.measures[:1])
        drawn, ensemble = self.drawn(points), self.ensemble._replace(options=options)
        solved = self.backend.solve(run_varied, ensemble.varied, drawn[:2])
        self.solves += len(points)
        return ensemble.judged(drawn, solved, self.backend.name)

    def gaps(self, points: Points, finer: float = 1.0) -> Float[np.ndarray, "points links"]:
        variation, horizon, options = self.ensemble.varied
        options = replaced(options, tolerance=np.asarray(options.tolerance * finer, horizon.dtype))
        shared, rows = (variation, horizon, options), self.drawn(points)[:2]
        if self.threshold is None:
            found = self.backend.solve(least_gaps, shared, rows)
        else:
            threshold = np.asarray(self.threshold, horizon.dtype)
            found = self.backend.solve(shortfalls, (shared, threshold), rows)
        self.undefined += int(np.isnan(found.gaps[found.status == Status.OK]).any(axis=1).sum())
        gaps = np.nan_to_num(found.gaps, nan=np.inf, posinf=np.inf)
        self.solves += len(points)
        self.unsolved += int(np.sum(found.status > Status.COLLISION))
        self.least_gap = min(self.least_gap, float(gaps.min()))
        if self._progress is not None:
            self._progress(self.solves, max(self._most, self.solves))
        return gaps


def _choices(space: NormalSpace, words: Array) -> tuple[Array, Array]:
    return space.choices(words)


def _drawn(shared: tuple[Any, ...], words: Array) -> tuple[Drawn, Platoon | None]:
    space, variation, horizon, vehicles, fixed = shared
    values = space(words)
    start = values.pop("start", fixed)
    return completed(variation, values, start, horizon, vehicles), start


def space_of(ensemble: Ensemble) -> NormalSpace:
    variation, platoons = ensemble.variation, ensemble.platoons
    # JAX draws a whole number as a remainder, which a small step would send anywhere.
    ordered = {
        name: functools.partial(_whole_number, x.low, x.high + 1)
        for name, x in variation.draws.items()
        if isinstance(x, Range) and x.low.dtype.kind == "i"
    }
    draws = variation.parts() | ordered
    if isinstance(platoons, AbstractSampler):
        draws["start"] = platoons.sample
    elif platoons is not None and platoons.speed.ndim == 2:
        rows, count = jax.tree.map(jnp.asarray, platoons), np.int32(len(platoons.speed))
        draws["start"] = lambda key: take(rows, _whole_number(0 * count, count, key))
    opaque = ("seed",) if isinstance(platoons, AbstractSampler) else ("seed", "start")
    return NormalSpace(draws, opaque)


def _whole_number(low: Any, end: Any, key: PRNGKeyArray) -> Array:
    steps = jnp.floor((end - low) * jax.random.uniform(key, low.shape)).astype(low.dtype)
    return jnp.minimum(low + steps, end - 1)
