"""The chance of a collision that is too rare for plain Monte Carlo."""

import functools
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core._checks import (
    as_float,
    as_scalar,
    replaced,
    require,
    require_count,
    require_non_negative,
)
from ..._core._html import html_table
from ...backends._backend import Backend, map_on_xla
from ...backends._blocks import Progress, map_blocks, take
from ...laws._base import AbstractController
from ...scenarios._platoon import Platoon, require_admissible
from ...scenarios._samplers import AbstractSampler
from ...solve._method import Method
from ...solve._status import Status
from ._draw import require_valid_draws
from ._ensemble import Ensemble, as_ensemble
from ._normal_space import NormalSpace
from ._result import MonteCarlo
from ._subset_simulation import CHAIN, Estimate, Points, likeliest, subset_simulation
from ._trial import least_gaps, run_varied_trial
from ._variation import Drawn, Range, completed

if TYPE_CHECKING:
    import pandas as pd

METHOD = "subset simulation"
MAX_NUMBERS = 50_000_000
"""Of samples × random inputs."""

_TOLERANCE = 5e-7
_FEWEST_FAMILIES = 15
_MOST_CASES = 5
_RECHECKED, _FINER = 500, 0.01


class Risk(eqx.Module):
    """How likely a gap is to fall to `min_gap` within one run.

    Attributes:
        probability: the estimate. None if no such run was found, which does not show that there
            is none.
        interval: (low, high), with 95% confidence; or None.
        solves: all the runs that were spent.
        least_gap: the least that any run came to, in m.
        levels: the chance of coming below each of several gaps on the way.
        cases: the likeliest failure of each way to fail, as a `MonteCarlo`; or None.
            `cases.case(0)` gives the vehicles and the scenario for `simulate`.
        shares: for each of those, the share of the risk that is most like it.
        drivers: for each input, its `usual` median, its median when `failing`, and its
            `influence`: the greatest distance between those two distributions, from 0 to 1.
        families: how many independent samples the failures amount to.
        unsolved: the runs that the solver could not finish. They count by their gap until then.
        backend: the one that ran: "native", "xla" or "diffrax".
    """

    probability: float | None
    interval: tuple[float, float] | None
    solves: int
    min_gap: float
    least_gap: float
    levels: "pd.DataFrame"
    cases: MonteCarlo | None
    shares: Float[np.ndarray, " cases"]
    drivers: "pd.DataFrame"
    families: float
    unsolved: int
    backend: str
    method: str = METHOD

    @property
    def message(self) -> str:
        """The result in a sentence."""
        event = f"gap of {self.min_gap:g} m or less" if self.min_gap else "collision"
        spent = f"{self.solves:,} solves of {self.method}"
        if self.probability is None or self.interval is None:
            return (
                f"No {event} was found in {spent}, so there is no estimate. The least gap was "
                f"{self.least_gap:.4g} m."
            )
        return (
            f"The chance of a {event} in one run is {self.probability:.3g}, and with 95% "
            f"confidence from {self.interval[0]:.3g} to {self.interval[1]:.3g} ({spent})."
        )

    def summary(self) -> dict[str, Any]:
        """The figures, as plain numbers."""
        tables = "levels", "cases", "shares", "drivers"
        return {name: x for name, x in vars(self).items() if name not in tables}

    def to_frame(self) -> "pd.DataFrame":
        """One row for each level."""
        return self.levels

    def _repr_html_(self) -> str:
        return html_table(self.message, self.drivers.head(8) if self.cases else self.levels)


def collision_probability(
    controller: AbstractController,
    platoons: AbstractSampler | Platoon | int | None = None,
    samples: int = 40_000,
    *,
    horizon: Any = 60.0,
    min_gap: Any = 0.0,
    leader: Any = None,
    events: Any = None,
    vary: Mapping[str, Any] | None = None,
    shuffle: bool = False,
    seed: int = 0,
    least_probability: float = 1e-12,
    tolerance: Any = None,
    progress: Progress | None = None,
    backend: str = "auto",
) -> Risk:
    """The chance that a gap falls to `min_gap` or below within one run, by subset simulation.

    The search follows each vehicle's least gap down, and each input out to its extremes. It can
    miss a way to fail that needs several rare inputs at once, and gives no warning in smaller gaps.

    Args:
        controller: this, `platoons`, `leader`, `events`, `vary` and `shuffle` are as in
            `monte_carlo`. The samples of a batch count as equally likely.
        samples: at each level, of which there is one for each power of ten. The interval narrows
            as their square root.
        horizon: the length of each run, in s.
        min_gap: from bumper to bumper, in m.
        seed: of all that is random.
        least_probability: the search gives up on gaps that are rarer than this.
        tolerance: the largest error of one step, in m and m/s.
        progress: called with the solves so far, and about the most that there can be.
        backend: "native", "xla" or "diffrax". By default the fastest that can do the job.
    """
    import pandas as pd

    require_non_negative("min_gap", target := float(as_scalar(min_gap, "min_gap")))
    floor = float(as_scalar(least_probability, "least_probability"))
    require("least_probability", floor, lambda p: (p >= 1e-30) & (p < 1), "from 1e-30 to below 1")
    random = np.random.default_rng(require_count("seed", seed, 0, 2**64 - 1))
    if tolerance is None and jnp.result_type(float) == jnp.float64:
        tolerance = _TOLERANCE
    drawing = controller, platoons, None, leader, events, vary, shuffle
    ensemble = as_ensemble(*drawing, horizon, tolerance, Method(), varied=True)
    space = _space_of(ensemble)
    if not (size := len(space.opaque)):
        raise ValueError("Nothing is random here; give a sampler of platoons, or `vary`.")
    samples = require_count("samples", samples, 20 * CHAIN, max(20 * CHAIN, MAX_NUMBERS // size))
    most = int(samples * np.ceil(1 - np.log10(floor)))
    runs = _Runs(ensemble, space, Backend(backend, *ensemble.everyone), samples, progress, most)

    first = random.standard_normal((samples, size))
    found = subset_simulation(runs.gaps, first, space.opaque, target, floor, random)
    cases, shares = None, np.zeros(0)
    drivers = pd.DataFrame(columns=["input", "influence", "usual", "failing"])
    if found.probability is not None:
        failures = found.points[found.scores <= target]
        ways, shares = likeliest(runs.gaps, failures, space.opaque, target, random)
        cases, shares = runs.cases(ways[:_MOST_CASES]), shares[:_MOST_CASES]
        drivers = _drivers(*(_inputs(ensemble, runs.drawn(x)) for x in (first, failures)))
        _tell_of_doubts(found, runs, target, random)
    if runs.unsolved:
        warnings.warn(
            f"The solver failed in {runs.unsolved:,} runs, so the risk may be too low.",
            stacklevel=2,
        )
    return Risk(
        found.probability,
        found.interval,
        runs.solves,
        target,
        runs.least_gap,
        pd.DataFrame(found.levels, columns=["gap", "probability", "acceptance"]),
        cases,
        shares,
        drivers,
        found.families,
        runs.unsolved,
        runs.backend.name,
    )


class _Runs:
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
        self.ensemble, self.backend, self._space = ensemble, backend, space
        self._block = max(1, min(samples // CHAIN, 2**18 // ensemble.vehicles))
        self._progress, self._most = progress, most
        self.solves, self.unsolved, self.least_gap = 0, 0, np.inf

    def drawn(self, points: Points) -> Drawn:
        ensemble = self.ensemble
        shared = self._space, ensemble.variation, as_float(ensemble.trial.horizon)
        fixed = None if "start" in self._space.names else ensemble.platoons
        job = _drawn, (*shared, ensemble.vehicles, fixed)
        found = map_blocks(map_on_xla, job, self._space.words(points), block=self._block)
        try:
            if "start" in self._space.names:
                require_admissible(ensemble.variation.base.controller, found[1])
            require_valid_draws(ensemble.variation, found[0], np.arange(len(points)))
        except ValueError as error:
            raise ValueError(
                f"Rare draws must be valid too, so bound each distribution. {error}"
            ) from None
        return found[0]

    def cases(self, points: Points) -> MonteCarlo:
        drawn, shared = self.drawn(points), (self.ensemble.trial, self.ensemble.variation)
        solved = self.backend.solve(run_varied_trial, shared, drawn[:2])
        self.solves += len(points)
        return self.ensemble.judged(drawn, solved, self.backend.name)

    def gaps(self, points: Points, finer: float = 1.0) -> Float[np.ndarray, "points links"]:
        trial = self.ensemble.trial
        trial = replaced(trial, tolerance=np.asarray(trial.tolerance * finer, trial.horizon.dtype))
        shared, rows = (trial, self.ensemble.variation), self.drawn(points)[:2]
        found = self.backend.solve(least_gaps, shared, rows)
        gaps = np.nan_to_num(found.gaps, nan=np.inf, posinf=np.inf)
        self.solves += len(points)
        self.unsolved += int(np.sum(found.status > Status.COLLISION))
        self.least_gap = min(self.least_gap, float(gaps.min()))
        if self._progress is not None:
            self._progress(self.solves, max(self._most, self.solves))
        return gaps


def _drawn(shared: tuple[Any, ...], words: Array) -> tuple[Drawn, Platoon | None]:
    space, variation, horizon, vehicles, fixed = shared
    values = space(words)
    start = values.pop("start", fixed)
    return completed(variation, values, start, horizon, vehicles), start


def _space_of(ensemble: Ensemble) -> NormalSpace:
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


def _inputs(ensemble: Ensemble, drawn: Drawn) -> dict[str, np.ndarray]:
    """Each number that was drawn, by a name with the number of its vehicle."""
    start, found = drawn.initial, {}
    if ensemble.platoons is not None:
        behind = np.arange(1, start.spacing.shape[1] + 1) % start.vehicles + 1
        found |= {f"spacing_{n}": x for n, x in zip(behind, start.spacing.T, strict=True)}
        found |= {f"speed_{n}": x for n, x in enumerate(start.speed.T, 1)}
    for path, values in jax.tree.leaves_with_path(drawn.values):
        name = jax.tree_util.keystr(path, simple=True, separator=".")
        columns = enumerate(values.reshape(len(values), -1).T, 1)
        found |= {f"{name}_{n}" if values.ndim > 1 else name: x for n, x in columns}
    return {name: x.astype(float) for name, x in found.items() if name != "seed"}


def _drivers(usual: dict[str, np.ndarray], failing: dict[str, np.ndarray]) -> "pd.DataFrame":
    """The influence is the statistic of Kolmogorov and Smirnov."""
    import pandas as pd

    rows = []
    for name, values in usual.items():
        both = np.sort(values), np.sort(failing[name])
        if both[0][0] < both[0][-1]:
            below = [np.searchsorted(x, np.concatenate(both), "right") / len(x) for x in both]
            rows.append((name, np.abs(below[0] - below[1]).max(), *map(np.median, both)))
    table = pd.DataFrame(rows, columns=["input", "influence", "usual", "failing"])
    return table.sort_values("influence", ascending=False, ignore_index=True)


def _tell_of_doubts(
    found: Estimate, runs: _Runs, target: float, random: np.random.Generator
) -> None:
    if len(found.levels) > 1 and found.families < _FEWEST_FAMILIES:
        warnings.warn(
            f"The failures descend from only about {found.families:.0f} of the first samples, so "
            "neither the estimate nor its interval is to be trusted; use more samples.",
            stacklevel=3,
        )
    if runs.ensemble.trial.horizon.dtype != np.float64:
        return
    some = random.choice(len(found.points), min(_RECHECKED, len(found.points)), replace=False)
    again, before = runs.gaps(found.points[some], _FINER).min(axis=1), found.scores[some] <= target
    changed = np.sum((again <= target) != before)
    if changed > max(2, 0.1 * before.sum()):
        warnings.warn(
            f"With a finer tolerance {changed} of {len(some)} runs near the edge end otherwise, so "
            "the estimate depends on the solver's error; give a smaller tolerance.",
            stacklevel=3,
        )
