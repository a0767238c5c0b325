"""The one definition of γ (5.3). It needs no JAX, so that reading a recording does not."""

from typing import Any

import numpy as np
from jaxtyping import Float

Columns = Float[np.ndarray, " columns"]
RowsOfCars = Float[np.ndarray, "times cars"]


def peak_deviation(least: Any, greatest: Any, reference: Any, larger: Any = np.maximum) -> Any:
    """The largest |v − v*| of a speed with these extremes. γ (5.3) is a ratio of two of these."""
    return larger(greatest - reference, reference - least)


def gamma_of_rows(speed: RowsOfCars, reference: Any) -> Columns:
    """γ (5.3) of each column after the first. It is NaN if the first never leaves `reference`."""
    peaks = peak_deviation(-most(-speed), most(speed), reference)
    return peaks[1:] / (peaks[0] if peaks[0] >= 1e-9 else np.nan)


def most(values: RowsOfCars) -> Columns:
    """The greatest entry of each column. Blanks are skipped."""
    return np.fmax.reduce(values, axis=0, initial=np.nan)
