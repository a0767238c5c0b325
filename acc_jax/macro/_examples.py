import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from .._core._checks import as_float
from ._exact import Profile
from ._fluid import FreeFlow


def example_3() -> tuple[FreeFlow, Profile, Profile]:
    """The model and the initial state of the paper's Example 3: a slow, dense belt on 0 < x < 1.

    Returns:
        A `FreeFlow` with ω = 1.2 /s and v* = 1 m/s; the initial density ρ₀(x), in vehicles per
        metre; and the initial speed v₀(x), in m/s. Both profiles are functions of the position, in
        m, as `exact` takes them.

    Example:
        >>> import acc_jax as acc
        >>> model, density, speed = acc.macro.example_3()
        >>> print(f"{density(0.5):.4f} {speed(0.5):.3f}")  # in the middle of the belt
        0.4125 0.875
        >>> print(f"{density(2.0):.4f} {speed(2.0):.3f}")  # outside the belt
        0.1000 1.000
    """
    return FreeFlow(omega=as_float(1.2), v_star=as_float(1.0)), _density, _speed


def _belt(x: ArrayLike) -> Array:
    x = jnp.asarray(x)
    return jnp.where((x > 0) & (x < 1), x * (x - 1), 0.0)


@jax.jit
def _density(x: ArrayLike) -> Array:
    return 0.1 + 5 * _belt(x) ** 2


@jax.jit
def _speed(x: ArrayLike) -> Array:
    return 1 + 8 * _belt(x) ** 3
