from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._core._checks import as_float
from ._exact import Profile
from ._fluid import FreeFlow


def example_3() -> tuple[FreeFlow, Profile, Profile]:
    """The model of the paper's Example 3, and its ρ₀ and v₀: a slow, dense belt on 0 < x < 1."""
    return FreeFlow(omega=as_float(1.2), v_star=as_float(1.0)), _density, _speed


def _belt(x: Any) -> Array:
    x = jnp.asarray(x)
    return jnp.where((x > 0) & (x < 1), x * (x - 1), 0.0)


@jax.jit
def _density(x: Any) -> Array:
    return 0.1 + 5 * _belt(x) ** 2


@jax.jit
def _speed(x: Any) -> Array:
    return 1 + 8 * _belt(x) ** 3
