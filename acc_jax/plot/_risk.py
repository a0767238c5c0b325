"""The chance of ever smaller gaps."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from ._style import COLOURS, axes, legend, series, styled

if TYPE_CHECKING:
    from ..studies.ensemble._risk import Risk


@styled
def risk(found: "Risk", ax: Axes | None = None) -> Axes:
    """The chance that the least gap of a run is below each gap, with the estimate's interval."""
    ax = axes(ax)
    levels = found.levels
    ax.plot(levels["gap"], levels["probability"], label="Levels", **series(0, marker=True))
    if found.probability is not None:
        reach = np.abs(np.subtract(found.interval or (), found.probability))[:, None]
        look = {"fmt": "s", "color": COLOURS[1], "capsize": 4}
        ax.errorbar(found.min_gap, found.probability, reach, label="Estimate, 95%", **look)  # pyright: ignore[reportArgumentType]
    ax.axvline(found.min_gap, color="black", linewidth=0.8)
    ax.set(xlabel="Gap (m)", ylabel="Chance of a smaller one in a run", yscale="log")
    legend(ax)
    return ax
