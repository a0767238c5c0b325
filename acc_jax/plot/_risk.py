"""The chance of ever smaller gaps, and the inputs that drive it."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from .._core._checks import require_count
from ..monitors._measure_table import in_a_sentence
from ._style import COLOURS, axes, legend, literal, make_room, note, series, styled, wrapped

if TYPE_CHECKING:
    import pandas as pd

    from ..studies.ensemble._risk_result import Risk

_BELOW_FLOOR = "#BDBDBD"
_MOST_BARS = 200


@styled
def risk(found: "Risk", ax: Axes | None = None) -> Axes:
    """Draw the chance that the least gap of a run falls below each of several gaps.

    A vertical line marks the gap that counts as a failure, and a square with an error bar is the
    estimated chance of failure with its 95% interval. If the study had an `event`, the horizontal
    axis is how far a run stayed short of the event's threshold, and the failure is at 0.

    Args:
        found: the result of `collision_probability`.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import acc_jax as acc
        >>> starts = acc.UniformPlatoons(2, spacing=(15, 40), speed=(15, 25))
        >>> found = acc.collision_probability(acc.LinearACC(), starts, samples=2000, horizon=10)
        >>> acc.plot.risk(found).get_xlabel()
        'Gap (m)'
    """
    ax = axes(ax)
    levels = found.levels
    ax.plot(levels["gap"], levels["probability"], label="Levels", **series(0, marker=True))
    if found.probability is not None:
        reach = np.abs(np.subtract(found.interval or (), found.probability))[:, None]
        look = {"fmt": "s", "color": COLOURS[1], "capsize": 4}
        ax.errorbar(found.min_gap, found.probability, reach, label="Estimate, 95%", **look)  # pyright: ignore[reportArgumentType]
    ax.axvline(found.min_gap, color="black", linewidth=0.8)
    if found.event is None:
        ax.set(xlabel="Gap (m)", ylabel="Chance of a smaller gap in a run")
    else:
        threshold = f"{found.threshold:g} {found.event.unit}".rstrip()
        title = f"Shortfall of {in_a_sentence(found.event)} from the threshold of {threshold}"
        ax.set(xlabel=wrapped(literal(title), 70), ylabel="Chance of a smaller shortfall in a run")
    if levels.empty and found.probability is None:
        note(ax, "No levels to show")
        ax.set_ylim(0.1, 1)
    ax.set_yscale("log")
    if len(levels) == 1:  # A common failure needs no search, and one point gives no scale.
        ax.set(xlim=(found.min_gap - 0.05, found.min_gap + 1), ylim=(ax.get_ylim()[0] / 10, 1.2))
    legend(ax, drop=0.15 * ax.get_xlabel().count("\n"))
    return ax


@styled
def drivers(table: "pd.DataFrame", ax: Axes | None = None, *, most: int = 8) -> Axes:
    """Draw a bar for each random input, to show which inputs lead to the worst runs.

    A bar's length is the input's influence: 0 if the input is distributed in the worst runs as in
    the other runs, and 1 if the two distributions do not overlap. A black tick marks each input's
    noise floor, the influence that chance alone can give. A bar that does not pass its floor is
    grey.

    Args:
        table: the result of `MonteCarlo.drivers(name)`, or `Risk.drivers`. The columns "input",
            "influence" and "noise_floor" are used.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.
        most: how many rows to draw from the top of the table, from 1 to 200. Both tables list the
            most influential inputs first.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: if `table` lacks one of the three columns, or `most` is out of range.

    Example:
        >>> import acc_jax as acc
        >>> starts = acc.UniformPlatoons(3, spacing=(25, 40), speed=(18, 22))
        >>> found = acc.monte_carlo(acc.LinearACC(), starts, samples=200, horizon=20)
        >>> acc.plot.drivers(found.drivers("min_gap"), most=4).get_xlabel()
        'Influence (0 to 1)'
    """
    if not {"input", "influence", "noise_floor"} <= set(getattr(table, "columns", ())):
        raise ValueError(
            "table must have the columns input, influence and noise_floor, as the result of "
            f"MonteCarlo.drivers() and Risk.drivers do, but it is {table!r:.80}."
        )
    shown, ax = table.head(require_count("most", most, 1, _MOST_BARS)), axes(ax)
    influence, floor = (np.asarray(shown[x], float) for x in ("influence", "noise_floor"))
    place, real = np.arange(len(shown)), influence > floor
    for rows, colour, label in (
        (real, COLOURS[0], "Above the floor"),
        (~real, _BELOW_FLOOR, "May be chance"),
    ):
        if rows.any():
            ax.barh(place[rows], influence[rows], 0.6, color=colour, label=label)
    if len(shown):
        ax.vlines(floor, place - 0.42, place + 0.42, color="black", label="Noise floor")
    else:
        note(ax, "No inputs to show")
    names = [wrapped(literal(x), 30) for x in shown["input"]]
    ax.set_yticks(place, names)
    ax.set(xlabel="Influence (0 to 1)", xlim=(0, 1.02), ylim=(max(len(shown), 3) - 0.4, -0.6))
    if len(shown) < len(table):
        ax.set_title(f"The top {len(shown)} of {len(table)} inputs", loc="right", fontsize=8)
    ax.grid(False, axis="y")
    lines = 1 + max((x.count("\n") for x in names), default=0)
    make_room(ax, len(names) * (0.08 + 0.15 * lines) - 2.5)
    legend(ax)
    return ax
