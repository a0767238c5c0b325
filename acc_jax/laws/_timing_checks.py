"""Checks of delays, intervals, probabilities and seeds, for vehicles and radios."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, UInt32

from .._core._checks import is_traced, require, require_count

MAX_DELAY = 5.0
SHORTEST_INTERVAL = 1e-4
"""The solver stops at every tick of a clock, so a faster one would never finish."""


def as_seed(seed: ArrayLike) -> UInt32[Array, ""]:
    if is_traced(seed):
        return jnp.asarray(seed).astype(jnp.uint32)
    seed = np.asarray(seed).item() if eqx.is_array(seed) and np.ndim(seed) == 0 else seed
    with jax.ensure_compile_time_eval():
        return jnp.asarray(np.uint32(require_count("seed", seed, 0, 2**32 - 1)))


def require_scalars(module: eqx.Module) -> None:
    for name, value in vars(module).items():
        if eqx.is_array(value) and value.ndim:
            raise ValueError(
                f"{name} must be one number, but its shape is {value.shape}; "
                "use jax.vmap to run several cars."
            )


def require_delay(name: str, delay: Any) -> None:
    require(name, delay, lambda t: (t >= 0) & (t <= MAX_DELAY), f"from 0 to {MAX_DELAY:g} s")


def require_interval(name: str, interval: Any) -> None:
    require(name, interval, lambda t: t >= SHORTEST_INTERVAL, f"at least {SHORTEST_INTERVAL:g} s")


def require_probability(name: str, share: Any) -> None:
    require(name, share, lambda p: (p >= 0) & (p <= 1), "a probability, from 0 to 1")
