"""The front of two measures, and the first of them over the parameters."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from ..monitors._measure_table import label
from ._search import SYMBOLS
from ._style import (
    COLOURS,
    FIELD_COLOURS,
    axes,
    legend,
    literal,
    log_where_wide,
    note,
    styled,
    wrapped,
)

if TYPE_CHECKING:
    from ..tuning._tradeoff import Tradeoff


@styled
def front(found: "Tradeoff", ax: Axes | None = None) -> Axes:
    """Draw the best value of one measure that gains can reach for each value of another.

    The points are numbered from 1, in the order of the rows of `found.front`. Grey dots are the
    other gains that were tried, and a dashed line is a limit on a measure that the front is near.

    Args:
        found: the result of `tradeoff`.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import acc_jax as acc
        >>> law, wave = acc.LinearACC(), acc.Sinusoid(20, -2, 0.5)
        >>> bounds = {"k_gap": (0.05, 1.0), "k_speed": (0.05, 1.0)}
        >>> small = {"points": 3, "map_size": 4, "steps": 3, "horizon": 20}
        >>> found = acc.tradeoff(law, wave, 2, bounds=bounds, **small)
        >>> acc.plot.front(found).get_xlabel()
        'Least spacing (m)'
    """
    ax, (first, second) = axes(ax), found.measures
    ax.plot(found.front[second], found.front[first], "o-", color=COLOURS[0], label="Front")
    for at, point in enumerate(zip(found.front[second], found.front[first], strict=True), 1):
        ax.annotate(str(at), point, xytext=(-5, 4), textcoords="offset points", ha="right", size=7)
    shown = ax.axis()
    ax.plot(
        found.map[second], found.map[first], ".", color="#AAAAAA", zorder=1, label="Other gains"
    )
    if len(found.front):
        ax.axis(shown)
    else:
        note(ax, "No front, because no gains keep the limits")
        ax.autoscale()
        if not np.isfinite(found.map[first]).any():
            ax.set_yticks([])
    sides = (first, ax.axhline, ax.get_ylim()), (second, ax.axvline, ax.get_xlim())
    for name, line, (low, high) in sides:
        # A limit that is out of view would be in the legend alone.
        if name in found.limits and (found.front.empty or low <= found.limits[name] <= high):
            line(found.limits[name], color=COLOURS[1], ls="--", lw=1, label="Limit")
    ax.set(xlabel=_label(found, second), ylabel=_label(found, first))
    legend(ax)
    return ax


@styled
def objective_map(found: "Tradeoff", ax: Axes | None = None) -> Axes:
    """Draw the first measure of a trade-off as a colour, over the first two tuned parameters.

    Gains that break a limit are hatched or crossed out, and dots mark the gains on the front. With
    one parameter, the measure is drawn against that parameter.

    Args:
        found: the result of `tradeoff`.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import acc_jax as acc
        >>> law, wave = acc.LinearACC(), acc.Sinusoid(20, -2, 0.5)
        >>> bounds = {"k_gap": (0.05, 1.0), "k_speed": (0.05, 1.0)}
        >>> small = {"points": 3, "map_size": 4, "steps": 3, "horizon": 20}
        >>> found = acc.tradeoff(law, wave, 2, bounds=bounds, **small)
        >>> acc.plot.objective_map(found).get_xlabel()
        'k_gap'
    """
    ax, table, first = axes(ax), found.map, found.measures[0]
    x, y = [*found.names, first][:2]
    bad, value = table[~table["feasible"]], table[first].where(np.isfinite(table[first]))
    wide = bool(value.min() > 0 and value.max() > 20 * value.min())
    if len(found.names) == 2:
        cells = table.assign(value=value, bad=1.0 - table["feasible"])
        value, shade = (cells.pivot_table(z, y, x, dropna=False) for z in ("value", "bad"))
        sides = value.columns, value.index
        drawn = ax.pcolormesh(
            *sides, value, shading="gouraud", cmap=FIELD_COLOURS, norm=LogNorm() if wide else None
        )
        drawn.set_rasterized(True)
        if len(bad) and min(value.shape) > 1:
            ax.contourf(*sides, shade, [0.5, 2], colors="white", alpha=0.55, hatches=["///"])
            ax.fill([], [], facecolor="#DDDDDD", hatch="///", label="Infeasible")
    else:
        drawn = ax.scatter(table[x], table[y], c=value, cmap=FIELD_COLOURS, s=12)
        ax.plot(bad[x], bad[y], "x", color="black", label="Infeasible" if len(bad) else None)
    if np.isfinite(table[first]).any():
        ax.figure.colorbar(drawn, ax=ax, label=_label(found, first))
    if len(found.front):
        look: Any = {"color": COLOURS[1], "clip_on": False, "in_layout": False}
        ax.plot(found.front[x], found.front[y], "o", label="Front", **look)
    log_where_wide(ax, table[x], table[y])
    ax.grid(False)
    ax.set(xlabel=SYMBOLS.get(x, literal(x)), ylabel=SYMBOLS.get(y, _label(found, y)))
    legend(ax)
    return ax


def _label(found: "Tradeoff", name: str) -> str:
    return wrapped(literal((found.labels or {}).get(name) or label(name)), 40)
