from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core._checks import is_traced
from .._core._readable import Readable
from ..laws._base import Parameter, optional_parameter, parameter

SLOW, FAST = 5.0, 20.0
"""The speeds, in m/s, between which a limit passes from its slow value to its usual one."""

MOST_GRIP = 9.81
"""1 g, in m/s². Ordinary tyres give no more, so a run that needs more is called harsh."""

UNLIMITED = 1e30
"""Stands for an infinite limit, whose derivatives would be NaN."""


class Limits(Readable):
    """Limits on a car's acceleration, braking and jerk. Each is positive, and by default infinite.

    A limit may depend on the speed. Its slow value then holds up to 5 m/s and its usual value from
    20 m/s, and between the two speeds the limit is linear in the speed.

    Args:
        acceleration: the greatest acceleration, in m/s².
        braking: the greatest deceleration, in m/s².
        jerk: how fast the demanded acceleration may change, in m/s³.
        slow_acceleration: the greatest acceleration up to 5 m/s, in m/s², if it differs.
        slow_braking: the greatest deceleration up to 5 m/s, in m/s², if it differs.
        slow_jerk: the greatest jerk up to 5 m/s, in m/s³, if it differs.

    Example:
        >>> import acc_jax as acc
        >>> acc.Limits(acceleration=2.0, braking=8.0)
        Limits(acceleration=2, braking=8, jerk=inf)
    """

    acceleration: Parameter = parameter("acceleration", default=np.inf)
    braking: Parameter = parameter("braking", default=np.inf)
    jerk: Parameter = parameter("jerk", default=np.inf)
    slow_acceleration: Float[Array, ""] | None = optional_parameter("slow_acceleration")
    slow_braking: Float[Array, ""] | None = optional_parameter("slow_braking")
    slow_jerk: Float[Array, ""] | None = optional_parameter("slow_jerk")

    @classmethod
    def iso_15622(cls) -> "Limits":
        """The figures commonly quoted from ISO 15622, as limits at every instant."""
        return cls(2.0, 3.5, 2.5, 4.0, 5.0, 5.0)  # pyright: ignore[reportArgumentType]

    def __check_init__(self) -> None:
        for name, limit in vars(self).items():
            if limit is None or is_traced(limit):
                continue
            if np.ndim(limit) or not np.asarray(limit) > 0:
                raise ValueError(
                    f"The {name} limit must be one positive number, but it is {np.asarray(limit)}."
                )
            usual = getattr(self, name.removeprefix("slow_"))
            if not is_traced(usual) and np.isinf(usual) != np.isinf(limit):
                raise ValueError(
                    f"{name} and {name.removeprefix('slow_')} must both be finite, since the limit "
                    f"passes from one to the other, but they are {limit:g} and {usual:g}."
                )


def has_limits(limits: Limits) -> bool:
    return any(x is not None and np.isfinite(x).any() for x in vars(limits).values())


def depend_on_speed(limits: Limits) -> bool:
    slow = (limits.slow_acceleration, limits.slow_braking, limits.slow_jerk)
    return any(limit is not None for limit in slow)


def limit_at(usual: Array, slow: Array | None, speed: Any) -> Float[Array, "..."]:
    usual = jnp.where(usual < UNLIMITED, usual, UNLIMITED)
    if slow is None:
        return usual
    slow = jnp.where(usual < UNLIMITED, slow, usual)
    return usual + (slow - usual) * jnp.clip((FAST - speed) * (1 / (FAST - SLOW)), 0.0, 1.0)
