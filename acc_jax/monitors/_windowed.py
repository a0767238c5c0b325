"""The measures that compare a car's motion at different times, folded over a run."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._rows import larger, select, smaller
from .._core._tracing import in_any_sample
from ..scenarios._leaders import Scalar
from ._base import AbstractMonitor
from ._series import WINDOW
from ._step import Moment, Rows, Step

WINDOWED = "acceleration", "jerk", "distance_lost"
_PER_WINDOW = 10
_INTERVAL = WINDOW / _PER_WINDOW
_FIXED_LOOKS = 3


class Looked(NamedTuple):
    looks: Scalar
    speeds: Float[Array, "looks driven"]
    """Those of the last two windows, newest first."""
    peaks: dict[str, Rows]
    first_spacing: Rows


class Windowed(AbstractMonitor):
    """Any of `WINDOWED`, as `_series.measure` has them for a row every 0.1 s up to `until`.

    If it is `reversible`, no step may be longer than `longest_step`.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    until: Any
    reversible: bool = eqx.field(static=True)

    @property
    def longest_step(self) -> float:
        return (_FIXED_LOOKS - 0.5) * _INTERVAL if self.reversible else jnp.inf

    def start(self, moment: Moment) -> Looked:
        speeds = jnp.stack([moment.speed] * (2 * _PER_WINDOW + 1))
        peaks = dict.fromkeys(self.names, 0 * moment.speed)
        return Looked(0 * moment.time + 1, speeds, peaks, moment.spacing)

    def update(self, record: Looked, step: Step) -> Looked:
        end = jax.lax.stop_gradient(smaller(step.end.time, self.until)) + 1e-6 * _INTERVAL

        def is_due(record: Looked) -> Any:
            return record.looks * _INTERVAL <= end

        def look(record: Looked) -> Looked:
            offset = smaller(record.looks * _INTERVAL, step.end.time) - step.start.time
            spacing, _, speed, _ = step.motion(offset)
            v = jnp.concatenate([speed[None], record.speeds[:-1]])
            half, is_full = _PER_WINDOW // 2, record.looks >= 2 * _PER_WINDOW
            now = {
                "acceleration": lambda: is_full * abs(v[half] - v[3 * half]) / WINDOW,
                "jerk": lambda: is_full * abs(v[0] - 2 * v[2 * half] + v[-1]) / WINDOW**2,
                "distance_lost": lambda: jnp.cumsum(spacing - record.first_spacing),
            }
            peaks = {name: larger(x, now[name]()) for name, x in record.peaks.items()}
            return select(is_due(record), Looked(record.looks + 1, v, peaks, record[3]), record)

        if self.reversible:
            return jax.lax.fori_loop(0, _FIXED_LOOKS, lambda _, x: look(x), record)
        return jax.lax.while_loop(lambda x: in_any_sample(is_due(x)), look, record)
