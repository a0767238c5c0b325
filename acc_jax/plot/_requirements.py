"""How far inside its requirements a law is."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from .._core._text import printable
from ._style import COLOURS, axes, legend, styled

if TYPE_CHECKING:
    from ..workflows.requirements._result import Compliance

_WIDEST = 100.0


@styled
def requirement_margins(
    found: "Compliance | Mapping[str, Compliance]", ax: Axes | None = None
) -> Axes:
    """Draw the margin of each requirement in its worst case, as a share of its limit.

    A bar to the left of zero is a failure, and is hatched. Bars end at ±100%. Requirements whose
    limit is 0, such as the standard tests, are left out.

    Args:
        found: the result of `check`, for one law or for several by name.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import acc_jax as acc
        >>> asked = acc.load_requirements({"scenario": [{"speeds": [10, 20]}]})
        >>> acc.plot.requirement_margins(acc.check(acc.IDM(), asked)).get_xlabel()
        'Margin (% of the limit)'
    """
    laws, ax = found if isinstance(found, Mapping) else {"": found}, axes(ax)
    height, names = 0.8 / len(laws), []
    for at, (name, each) in enumerate(laws.items()):
        rows = [row for row in each.rows if row.limit and np.isfinite(row.limit)]
        shares = np.array([100 * row.margin / abs(row.limit) for row in rows])
        places = np.arange(len(rows)) - 0.4 + (at + 0.5) * height
        lengths = np.nan_to_num(shares.clip(-_WIDEST, _WIDEST))
        bars = ax.barh(places, lengths, height, color=COLOURS[at % len(COLOURS)], label=name)
        for bar, row in zip(bars, rows, strict=True):
            bar.set(hatch="////" * (not row.passed), edgecolor="white")
        labels = [f"{float(f'{x:.2g}'):,g}%" if np.isfinite(x) else "" for x in shares]
        ax.bar_label(
            bars,
            [
                x if row.passed is not None else "not judged"
                for x, row in zip(labels, rows, strict=True)
            ],
            padding=3,
            fontsize=8,
        )
        names = [f"{x.scenario}{' (held out)' * x.held_out}: {x.requirement}" for x in rows]
    ax.set_yticks(range(len(names)), [printable(x).replace("$", r"\$") for x in names])
    ax.axvline(0.0, color="black", linewidth=1.0)
    ax.use_sticky_edges = False
    ax.margins(x=0.15)
    ax.set(xlabel="Margin (% of the limit)", ylim=(len(names) - 0.5, -0.5))
    ax.grid(False, axis="y")
    if len(laws) > 1:
        legend(ax)
    return ax
