"""What a digital law remembers of its last few ticks, to bridge a delay."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core._checks import is_traced, require, require_count

Recent = Float[Array, " ticks"]
"""One number for each of the last ticks, newest first."""

_USUAL_TICKS, _MOST_TICKS = 12, 200


def ticks_for(ticks: int | None, delay: Any, period: Any) -> int:
    """As many as asked for, or else enough for the delay and for some tuning of it."""
    if ticks is None:
        is_known = not is_traced(delay, period) and float(period) > 0 and math.isfinite(delay)
        needed = math.ceil(float(delay) / float(period) - 1e-6) + 1 if is_known else 0
        ticks = max(min(needed, _MOST_TICKS), _USUAL_TICKS)
    return require_count("ticks", ticks, 1, _MOST_TICKS)


def require_remembered(name: str, delay: Any, period: Any, ticks: int) -> None:
    rule = (
        f"at most {{}} s, since the law remembers {ticks} ticks; build the law with a larger "
        f"`ticks`, of up to {_MOST_TICKS}"
    )
    require(name, delay, lambda t, most: t <= most * (1 + 1e-6), rule, (ticks - 1) * period)


def shares_within(span: Any, period: Any, ticks: int) -> Recent:
    """The share of each tick that lies in the last `span` seconds; NaN if the ticks are too few."""
    inside = span / period - np.arange(ticks, dtype=jnp.result_type(span))
    shares = jnp.where(inside < 0, 0.0, jnp.where(inside < 1, inside, 1.0))
    return jnp.where(span <= ticks * period * (1 + 1e-5), shares, jnp.nan)


def with_newest(recent: Recent, newest: Any) -> Recent:
    return jnp.concatenate([newest[None], recent[:-1]])
