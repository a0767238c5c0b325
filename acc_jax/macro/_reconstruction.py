"""From the averages of cells to the values on either side of each face."""

from typing import Any

from .._core._rows import larger, quick_maximum, quick_minimum, smaller
from ._barrier import materialize
from ._model import Field

_STEEPEST = 0.95
"""The monotonised central limiter has 1 here, with which rounding can pass a neighbour's value."""


def constant(padded: Field) -> tuple[Field, Field]:
    """The values behind and ahead of each face, from a field with two ghost cells at each end."""
    return padded[1:-2], padded[2:-1]


def linear(padded: Field) -> tuple[Field, Field]:
    """The same to second order, and never beyond the neighbouring averages."""
    return faces(padded, _half_rise(padded, 0.0))


def peaked_rise(wide: Field, top: Any) -> Field:
    """A rise for `faces`, from three ghost cells, with which a smooth extreme keeps its slopes.

    The faces stay within [0, top]. The density follows the slope of the speed, so a flattened
    extreme of the speed would leave a dent in it.
    """
    step = wide[1:] - wide[:-1]
    bend = step[1:] - step[:-1]
    least = quick_minimum(quick_minimum(bend[:-2], bend[1:-1]), bend[2:])
    most = quick_maximum(quick_maximum(bend[:-2], bend[1:-1]), bend[2:])
    # Positive only where three cells in a row bend the same way, as they do not at a jump.
    smooth, centre = quick_maximum(least, -most), wide[2:-2]
    leeway = quick_minimum(smooth, quick_minimum(centre, top - centre))
    return _half_rise(wide[1:-1], quick_maximum(leeway, 0.0))


def faces(padded: Field, rise: Field) -> tuple[Field, Field]:
    return padded[1:-2] + rise[:-1], padded[2:-1] - rise[1:]


def _half_rise(field: Field, leeway: Any) -> Field:
    """The limited rise from the centre of each inner cell to the face ahead of it."""
    behind, ahead = field[1:-1] - field[:-2], field[2:] - field[1:-1]
    central = 0.25 * (behind + ahead)
    high = _STEEPEST * quick_maximum(quick_minimum(behind, ahead), leeway)
    low = _STEEPEST * quick_minimum(quick_maximum(behind, ahead), -leeway)
    # A uniform field takes the central slope, so its derivative is that of a stable linear
    # scheme. `clip` would blend the three slopes into an unstable one.
    return materialize(smaller(larger(central, low), high))
