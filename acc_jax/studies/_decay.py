"""Tell algebraic decay from exponential."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from .._core._readable import Readable

if TYPE_CHECKING:
    import pandas as pd

_WINDOW = 5.0
_FEWEST_POINTS = 5
_CLEARLY_BETTER = 3.0
# Over a small fall, any smooth curve is as straight as an exponential.
_LEAST_FALL = {"algebraic": 2.0, "exponential": 100.0}


class Decay(Readable):
    """The result of `decay_envelope`: a falling curve, and whether its fall is exponential.

    An algebraic decay C·t⁻ᵖ and an exponential decay C·exp(−rt) are both fitted to the logarithm of
    the curve's tail. The tail is the last four fifths of the time for which the curve stays above
    the solver's error. The verdict holds for that window only: an exponential fall may turn
    algebraic later. `exponent`, `rate` and the two errors are None if the tail has fewer than five
    points.

    Attributes:
        time: the moments of the curve, in s.
        envelope: the curve at each `time`.
        kind: "algebraic" if that fit is three times closer than the other and the tail falls by a
            factor of 2; "exponential" if that fit is three times closer and the tail falls by a
            factor of 100; otherwise "undecided".
        exponent: p, of the algebraic fit.
        rate: r, of the exponential fit, in 1/s.
        algebraic_error: the root mean square error of the algebraic fit to the logarithm.
        exponential_error: the root mean square error of the exponential fit to the logarithm.
        window: the tail's first and last time, in s.
    """

    time: Float[np.ndarray, " times"]
    envelope: Float[np.ndarray, " times"]
    window: tuple[float, float]
    kind: str = eqx.field(static=True, default="undecided")
    exponent: float | None = None
    rate: float | None = None
    algebraic_error: float | None = None
    exponential_error: float | None = None

    def to_frame(self) -> "pd.DataFrame":
        """One row for each time."""
        import pandas as pd

        fitted = (self.time >= self.window[0]) & (self.time <= self.window[1])
        return pd.DataFrame({"time": self.time, "envelope": self.envelope, "fitted": fitted})


def fit_decay(time: Any, values: Any, floor: float) -> Decay:
    """Values from the first one at or below `floor` are taken for noise."""
    time, values = np.asarray(time, float), np.asarray(values, float)
    resolved = np.logical_and.accumulate(values > floor)
    end = float(np.max(time[resolved], initial=0.0))
    window = (end / _WINDOW, end)
    tail = resolved & (time > 0) & (time >= window[0])
    if tail.sum() < _FEWEST_POINTS:
        return Decay(time, values, window)

    logarithm = np.log(values[tail])
    exponent, algebraic_error = _line(np.log(time[tail]), logarithm)
    rate, exponential_error = _line(time[tail], logarithm)
    (best, kind), (worst, _) = sorted(
        [(algebraic_error, "algebraic"), (exponential_error, "exponential")]
    )
    clear = (
        _CLEARLY_BETTER * best < worst and values[tail][0] >= _LEAST_FALL[kind] * values[tail][-1]
    )
    kind = kind if clear else "undecided"
    return Decay(time, values, window, kind, exponent, rate, algebraic_error, exponential_error)


def _line(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """How fast the best straight line falls, and how far it misses."""
    line = np.polyfit(x, y, 1)
    return -float(line[0]), float(np.sqrt(np.mean((np.polyval(line, x) - y) ** 2)))
