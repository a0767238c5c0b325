"""Theorem 2.3 in practice: how fast the slowest of many platoons nears equilibrium."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, ArrayLike

from ..._core._checks import (
    Numbers,
    as_float,
    require_concrete,
    require_count,
    require_times,
)
from ..._core._errors import SolverError
from ..._core._identity import compiled
from ...backends._blocks import Progress, map_blocks
from ...laws._base import AbstractController
from ...laws._entry import with_energy
from ...scenarios._platoon import Platoon, require_admissible
from ...scenarios._samplers import AbstractSampler
from ...solve._method import as_tolerance
from ...solve._solve import require_horizon
from ...solve._status import Status
from .._decay import Decay, fit_decay
from .._energy import distance_to_equilibrium
from .._simulate import MAX_SAVED_VALUES, simulate
from ._draw import draw
from ._ensemble import as_source

_BLOCK = 16
_NOISE = {"float64": 1000, "float32": 10}
"""A distance below this many solver tolerances is left out of the fit."""


def decay_envelope(
    controller: AbstractController,
    platoons: AbstractSampler | Platoon,
    times: Numbers,
    samples: int | None = None,
    *,
    seed: int = 0,
    tolerance: ArrayLike | None = None,
    progress: Progress | None = None,
) -> Decay:
    """Find how fast the worst of many platoons approaches equilibrium.

    The envelope is the greatest `distance_to_equilibrium` over all starts, at each time. The
    paper's Theorem 2.3 bounds that distance for all starts of one energy together, and
    `EqualEnergyPlatoons` draws such starts. An envelope of samples approaches the true worst case
    from below.

    Args:
        controller: a law with the fields `potential` and `v_star`.
        platoons: the starts: a sampler, or a `Platoon` with the samples on its first axis.
        times: increasing moments, in s. `np.geomspace(0.1, 1e4, 200)` suits both kinds of decay.
        samples: how many starts to draw from a sampler; 256 by default.
        seed: the random seed. A seed draws the same samples here as in `monte_carlo`.
        tolerance: the largest error of one solver step, in m and m/s.
        progress: a function that is called with the number of samples done and the number in all.

    Returns:
        A `Decay`, with the envelope and with algebraic and exponential fits to its tail.

    Raises:
        SolverError: if any start does not reach the last time.

    Example:
        >>> import acc_jax as acc
        >>> law = acc.Bidirectional(0.5, 0.2, 30.0, 35.0, acc.CubicPotential(5.0, 20.0))
        >>> starts = acc.EqualEnergyPlatoons(law, vehicles=3, energy=5.0)
        >>> found = acc.decay_envelope(law, starts, times=[1.0, 5.0, 10.0], samples=8)
        >>> print(found.envelope.round(1))
        [3.8 0.6 0. ]
    """
    controller = with_energy(controller)
    require_concrete("decay_envelope", controller, platoons, times)
    times = as_float(times, "times")
    require_times("times", times)
    require_horizon(times, "times")
    seed = require_count("seed", seed, 0, 2**64 - 1)
    tolerance = as_tolerance(tolerance, 1e-9, 1e-4)
    if samples is None and isinstance(platoons, AbstractSampler):
        samples = 256
    platoons, samples, vehicles = as_source(controller, platoons, samples)
    values = times.size * max(samples, _BLOCK * vehicles)
    require_count(f"times × samples, or times × {_BLOCK} × vehicles", values, 1, MAX_SAVED_VALUES)
    if isinstance(platoons, AbstractSampler):
        platoons = draw(platoons, seed, np.arange(samples), vehicles)
        require_admissible(controller, platoons)

    shared = controller, times, tolerance
    distance, status = map_blocks(_distances, shared, platoons, block=_BLOCK, progress=progress)
    if (unfinished := np.flatnonzero(status != Status.OK)).size:
        raise SolverError(
            f"{unfinished.size:,} of {samples:,} starts did not reach the last time; "
            f"sample {unfinished[0]} ended as {Status(status[unfinished[0]]).name}."
        )
    return fit_decay(times, distance.max(axis=0), _NOISE[times.dtype.name] * float(tolerance))  # pyright: ignore[reportArgumentType]


@compiled
def _distances(shared: Any, platoons: Platoon) -> tuple[Array, Array]:
    controller, times, tolerance = shared
    runs = jax.vmap(lambda start: simulate(controller, start, times, tolerance=tolerance))(platoons)
    return distance_to_equilibrium(controller, runs), runs.status
