"""How much imperfection a controller survives, and the worst manoeuvre for it."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..studies._survival import UNITS
from ._style import (
    COLOURS,
    FIELD_COLOURS,
    axes,
    axes_second,
    legend,
    series,
    stop_at_zero,
    styled,
    widened,
)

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
    whole: Any = {"ls": "", "ms": size, "mew": 0.8, "clip_on": False, "in_layout": False}
    return [
        ax.plot(x[at], y[at], label=_MEANINGS[name], **whole, **look)[0]
        for name, look in _FAILURES.items()
        if (at := verdict == name).any()
    ]


@styled
@axes_second
def margin(found: "Margins", quantity: str = "lag", ax: Axes | None = None) -> Axes:
    """Draw the least spacing against one imperfection of the car, such as its lag.

    Markers show how the unsafe runs failed, and a dashed line marks the margin: the last value that
    was safe. All quantities of one result share the same scale of spacing.

    Args:
        found: the result of `margins`.
        quantity: "lag", "delay" or "period", in s, or "braking", in m/s².
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: if `found` did not scan `quantity`.

    Example:
        >>> import acc_jax as acc
        >>> stop = acc.SpeedProfile([0, 5, 10], [20, 20, 10])
        >>> scenario = acc.Scenario(leader=stop, vehicles=2, horizon=20)
        >>> found = acc.margins(acc.LinearACC(k_speed=0.8), scenario, {"lag": (0.1, 1.0)}, points=4)
        >>> acc.plot.margin(found, "lag").get_xlabel()
        'Lag (s)'
    """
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
    """Draw where cars are safe, over the values of two imperfections such as lag and delay.

    A safe cell is coloured by its least spacing. An unsafe cell has a marker that shows how the run
    failed.

    Args:
        found: the result of `acc.safety_map`.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import acc_jax as acc
        >>> stop = acc.SpeedProfile([0, 5, 10], [20, 20, 10])
        >>> scenario = acc.Scenario(leader=stop, vehicles=2, horizon=20)
        >>> values = {"lag": [0.1, 0.5], "delay": [0.1, 0.5]}
        >>> found = acc.safety_map(acc.LinearACC(k_speed=0.8), scenario, values)
        >>> acc.plot.safety_map(found).get_ylabel()
        'Delay (s)'
    """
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
    stop_at_zero(ax, x, y)
    ax.grid(False)
    ax.set(xlabel=_label(across), ylabel=_label(up))
    return ax


@styled
def searches(found: "WorstCase", ax: Axes | None = None) -> Axes:
    """Draw the worst value that each search for a bad leader had found, against the cost so far.

    The value is the least spacing or the greatest γ, whichever the search had as its objective. The
    cost counts solves of the platoon, and a derivative counts as one solve.

    Args:
        found: the result of `worst_case`.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import acc_jax as acc
        >>> law = acc.LinearACC(k_speed=0.8)
        >>> found = acc.worst_case(law, 2, speed=20.0, pieces=3, starts=2, steps=3)
        >>> acc.plot.searches(found).get_ylabel()
        'Least spacing so far (m)'
    """
    ax = axes(ax)
    so_far = np.fmin if found.objective == "spacing" else np.fmax
    for at, (name, rows) in enumerate(found.history.groupby("search")):
        best = so_far.accumulate(rows["value"].to_numpy())
        ax.step(rows["cost"], best, where="post", label=f"{name} search".capitalize(), **series(at))
    ylabel = "Least spacing so far (m)" if found.objective == "spacing" else "Greatest γ so far"
    cost = found.history["cost"]
    ax.set_xscale("log" if cost.max() > 10 * cost.min() else "linear")
    ax.set(xlabel="Cost (solves, with one for each derivative)", ylabel=ylabel)
    legend(ax)
    return ax
