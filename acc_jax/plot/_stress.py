"""How much imperfection a controller survives, and the worst manoeuvre for it."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..studies._survival import UNITS
from ._style import COLOURS, FIELD_COLOURS, axes, axes_second, legend, series, styled, widened

if TYPE_CHECKING:
    from ..studies._margins import Margins
    from ..studies._margins_map import SafetyMap
    from ..tuning._worst_case import WorstCase

_FAILURES: dict[str, dict[str, Any]] = {
    "collision": {"marker": "x", "color": COLOURS[1]},
    "speeding": {"marker": "^", "color": COLOURS[3], "markerfacecolor": "none"},
    "unsolved": {"marker": "$?$", "color": COLOURS[4]},
}
_MEANINGS = {"collision": "Collision", "speeding": "Above v_max", "unsolved": "Not solved"}


def _label(name: str) -> str:
    words = {"period": "Sampling period", "braking": "Braking limit"}
    return f"{words.get(name, name.capitalize())} ({UNITS[name]})"


def _mark_failures(ax: Axes, x: Any, y: Any, verdict: Any, size: float) -> list[Line2D]:
    return [
        ax.plot(x[at], y[at], ls="", ms=size, mew=0.8, label=_MEANINGS[name], **look)[0]
        for name, look in _FAILURES.items()
        if (at := verdict == name).any()
    ]


@styled
@axes_second
def margin(found: "Margins", quantity: str = "lag", ax: Axes | None = None) -> Axes:
    """The least spacing at each value of one quantity that was tried, and the margin."""
    if quantity not in found:
        raise ValueError(f"quantity must be one of {', '.join(found)}, but it is {quantity!r}.")
    ax, tried = axes(ax), found.to_frame()
    tried = tried[(tried["value"] > 0) & (tried["value"] < np.inf)]
    every = np.asarray(tried["min_spacing"])
    tried = tried[tried["quantity"] == quantity]
    value, spacing, verdict = (np.asarray(tried[x]) for x in ("value", "min_spacing", "verdict"))
    safe = np.where(verdict == "safe", spacing, np.nan)
    ax.plot(
        value,
        safe,
        label="Safe" if np.isfinite(safe).any() else None,
        ms=2.5,
        **series(0, marker=True),
    )
    _mark_failures(ax, value, spacing, verdict, 4.5)
    edge = found[quantity].safe
    if edge is not None and 0 < edge < np.inf and found[quantity].unsafe is not None:
        ax.axvline(edge, color=COLOURS[7], ls="--", lw=1, label=f"Margin, {edge:.3g}")
    ax.set(xscale="log", xlabel=_label(quantity), ylabel="Least spacing (m)")
    if (every := every[np.isfinite(every)]).size:
        # One scale for all quantities. When every run collides, the spread is round-off.
        low, high = widened(every.min(), every.max(), 1.0 if np.ptp(every) < 1e-3 else 0.0)
        ax.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    legend(ax)
    return ax


@styled
def safety_map(found: "SafetyMap", ax: Axes | None = None) -> Axes:
    """Safe cells coloured by their least spacing, and the others marked by how they fail."""
    ax = axes(ax)
    (across, x), (up, y) = found.axes.items()
    if found.safe.any():
        spacing = np.ma.masked_where(~found.safe, found.min_spacing)
        mesh = ax.pcolormesh(x, y, spacing.T, shading="nearest", cmap=FIELD_COLOURS)
        ax.figure.colorbar(mesh, ax=ax, label="Least spacing where safe (m)")
    grid = np.meshgrid(x, y, indexing="ij")
    size = min(5.0, 100 / max(found.safe.shape))
    if marks := _mark_failures(ax, grid[0], grid[1], found.verdict, size):
        ax.legend(handles=marks, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    ax.grid(False)
    ax.set(xlabel=_label(across), ylabel=_label(up))
    return ax


@styled
def searches(found: "WorstCase", ax: Axes | None = None) -> Axes:
    """The worst value that each search had reached, against its cost."""
    ax = axes(ax)
    so_far = np.fmin if found.objective == "spacing" else np.fmax
    for at, (name, rows) in enumerate(found.history.groupby("search")):
        best = so_far.accumulate(rows["value"].to_numpy())
        ax.step(rows["cost"], best, where="post", label=f"{name} search".capitalize(), **series(at))
    ylabel = "Least spacing so far (m)" if found.objective == "spacing" else "Greatest γ so far"
    ax.set(xscale="log", xlabel="Cost (solves, with one for each derivative)", ylabel=ylabel)
    legend(ax)
    return ax
