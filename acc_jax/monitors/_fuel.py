"""The fuel that a petrol sedan burns on a flat road.

This is the simplified model of the CIRCLES project (Khoudari and others, 2023). Its switches are
blended, so that a derivative sees them. No acceleration is clipped to what an engine can give.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

_STEADY = 0.19829, 0.021122, 2.7801e-5
_LINEAR = 0.23956, 0.0080592, 0.0027737
_QUADRATIC = 0.050556
_IDLE, _IDLE_BELOW = 0.1271, 5.07
_CUT_BELOW = -0.15742, -3.7876e-4, -2.2957e-4
CUT_WIDTH, IDLE_WIDTH = 0.1, 0.5
"""Over how many m/s² the fuel cut sets in, and over how many m/s idling gives way to it."""
_STANDING = 0.1


def fuel_rate(speed: ArrayLike, acceleration: ArrayLike) -> Float[np.ndarray | Array, "..."]:
    """The fuel that a petrol sedan burns on a flat road, by the CIRCLES project's simple model.

    The function takes JAX arrays too, so you can use it inside a `Measure` or under `grad`.

    Args:
        speed: the car's speed, in m/s; a number or an array.
        acceleration: the car's acceleration, in m/s²; a number or an array.

    Returns:
        The rate of fuel in g/s, in the shape to which the two arguments broadcast.

    Example:
        >>> import acc_jax as acc
        >>> round(float(acc.fuel_rate(25.0, 0.0)), 2)
        1.16
    """
    is_jax = isinstance(speed, Array) or isinstance(acceleration, Array)
    numbers: Any = jnp if is_jax else np
    speed, acceleration = numbers.asarray(speed), numbers.asarray(acceleration)

    def rising(x: Any, width: float) -> Any:
        share = numbers.clip(x * (1 / width) + 0.5, 0.0, 1.0)
        return share * share * (3 - 2 * share)

    v, a = numbers.maximum(speed, 1e-6), acceleration
    steady = _STEADY[0] + v * (_STEADY[1] + _STEADY[2] * v * v)
    linear, quadratic = _LINEAR[0] + v * (_LINEAR[1] + _LINEAR[2] * v), _QUADRATIC * v
    floored = numbers.maximum(a, -linear / (2 * quadratic))
    rate = steady + linear * a + quadratic * floored * floored
    cut = _CUT_BELOW[0] + v * (_CUT_BELOW[1] + _CUT_BELOW[2] * v)
    slow, fast = (
        numbers.maximum(rate, _IDLE),
        numbers.maximum(rate, 0.0) * rising(a - cut, CUT_WIDTH),
    )
    moving = slow + (fast - slow) * rising(v - _IDLE_BELOW, IDLE_WIDTH)
    return _IDLE + (moving - _IDLE) * rising(v - 0.5 * _STANDING, _STANDING)
