"""Draw the samples. Each depends on the seed and on its index alone."""

import contextlib
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, UInt32

from ...backends._backend import FEWEST_IN_A_ROW, map_on_xla
from ...backends._blocks import map_blocks
from ...backends._kernels import map_natively
from ...backends.native._program import Unsupported
from ...scenarios._leaders import require_lawful
from ...scenarios._platoon import Platoon
from ...scenarios._samplers import AbstractSampler, UniformPlatoons
from ...solve._noise import as_key
from ._variation import Drawn, Variation, drawn


def draw(sampler: AbstractSampler, seed: int, indices: np.ndarray, vehicles: int) -> Platoon:
    shared = sampler, _words(seed)
    indices = indices.astype(np.uint32)
    # A start's bits seed its noise. Other samplers call functions that two compilers round apart.
    if type(sampler) is UniformPlatoons and vehicles < FEWEST_IN_A_ROW:
        with contextlib.suppress(Unsupported):
            return map_natively(_draw_one, shared, indices)
    return _on_xla(_draw_one, shared, indices, vehicles)


def draw_the_rest(
    variation: Variation,
    seed: int,
    indices: np.ndarray,
    starts: Platoon | None,
    horizon: Any,
    vehicles: int,
) -> Drawn:
    """All else that is random in these samples."""
    shared = variation, _words(seed), horizon, vehicles
    found = _on_xla(drawn, shared, (indices.astype(np.uint32), starts), vehicles)
    require_valid_draws(variation, found, indices)
    return found


def require_valid_draws(variation: Variation, found: Drawn, indices: np.ndarray) -> None:
    variation.require_valid(found.values)
    if found.leader is not None:
        require_lawful(variation.base.controller, found.leader)
    if (unsteady := np.isnan(found.initial.spacing).any(axis=1)).any():
        raise ValueError(
            f"Sample {indices[unsteady][0]} has no steady state at its leader's first speed, "
            f"{found.initial.speed[unsteady][0, 0]:g} m/s; give a starting platoon."
        )


def _words(seed: int) -> UInt32[np.ndarray, "2"]:
    return np.array([seed >> 32, seed & 0xFFFFFFFF], np.uint32)


def _on_xla(function: Any, shared: Any, rows: Any, vehicles: int) -> Any:
    return map_blocks(
        map_on_xla, (function, shared), rows, block=max(1, min(4096, 2**18 // vehicles))
    )


def _draw_one(shared: tuple[AbstractSampler, Any], index: UInt32[Array, ""]) -> Platoon:
    sampler, words = shared
    return sampler.sample(jax.random.fold_in(as_key(words), index))
