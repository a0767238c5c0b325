"""Where a string of vehicles is stable."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.patches import Patch
from matplotlib.ticker import NullLocator

from .._core._text import with_unit
from ._style import axes, literal, stop_at_zero, styled

if TYPE_CHECKING:
    from ..studies._stability_map import StabilityMap

_PLAIN = {
    "stable": "#8CC5E8",
    "unstable loop": "#3A3A3A",
    "no coupling": "#BDBDBD",
    "no steady state": "#F2F2F2",
}


@styled
def stability_map(found: "StabilityMap", ax: Axes | None = None) -> Axes:
    """Draw where a platoon is string stable, over the values of two parameters.

    In the blue region no small wave grows along the platoon. Where a wave grows, the colour gives
    the largest gain from one vehicle to the next. The legend names any other verdicts.

    Args:
        found: the result of `acc.stability_map`.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import acc_jax as acc
        >>> values = {"time_gap": [1.0, 2.0, 3.0], "k_speed": [0.1, 0.5, 1.0]}
        >>> found = acc.stability_map(acc.LinearACC(), values, 20.0)
        >>> acc.plot.stability_map(found).get_xlabel()
        'time_gap (s)'
    """
    ax, handles = axes(ax), []
    (across, x), (up, y) = found.axes.items()
    for verdict, colour in _PLAIN.items():
        if (cells := found.verdict == verdict).any():
            mask = np.ma.masked_where(~cells, cells).T
            ax.pcolormesh(x, y, mask, shading="nearest", cmap=ListedColormap([colour]))
            handles.append(Patch(facecolor=colour, edgecolor="grey", label=verdict.capitalize()))
    if (grows := found.verdict == "unstable").any():
        top = float(np.clip(found.peak[grows].max(), 1.05, 10.0))
        look: Any = {"cmap": "YlOrRd", "norm": LogNorm(1.0, top), "shading": "nearest"}
        mesh = ax.pcolormesh(x, y, np.ma.masked_where(~grows, found.peak).T, **look)
        ticks = {
            "ticks": np.geomspace(1.0, top, 5),
            "format": "%.3g",
            "extend": "max" if top == 10 else "neither",
        }
        ax.figure.colorbar(
            mesh, ax=ax, label="Peak gain where unstable", **ticks
        ).ax.yaxis.set_minor_locator(NullLocator())
    if handles:
        ax.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(handles))
    stop_at_zero(ax, x, y)
    ax.grid(False)
    ax.set(xlabel=literal(with_unit(across)), ylabel=literal(with_unit(up)))
    return ax
