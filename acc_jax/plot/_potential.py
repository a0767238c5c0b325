"""Potentials side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..laws._potential import AbstractPotential
from ..laws._spline_potential import SplinePotential
from ._style import axes, legend, literal, series, styled


@styled
def potentials(
    named: Mapping[str, AbstractPotential], ax: Axes | None = None, *, floor: float | None = None
) -> Axes:
    """Draw the repelling force −V'(s) of each potential against the spacing s.

    The force is per unit of mass, in m/s². Dots mark the knots of a `SplinePotential`.

    Args:
        named: a dict of potentials, whose keys name the lines.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.
        floor: the least spacing that is allowed, in m. With a floor the view starts a little below
            that spacing, on a linear scale. By default the view covers nearly all spacings, on a
            logarithmic scale.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import acc_jax as acc
        >>> cubic = acc.CubicPotential(L=5.0, lam=20.0)
        >>> acc.plot.potentials({"Cubic": cubic}).get_xlabel()
        'Spacing s (m)'
    """
    ax = axes(ax)
    contact = max(float(x.L) for x in named.values())
    reach = max(float(x.lam) for x in named.values())
    least = contact + 0.02 * (reach - contact)
    if floor is not None:
        least = max(least, floor - 0.2 * (reach - floor))
    spacing: Any = np.linspace(least, reach, 400)[:-1]
    for at, (name, potential) in enumerate(named.items()):
        ax.plot(spacing, -np.asarray(potential.slope(spacing)), label=literal(name), **series(at))
        if isinstance(potential, SplinePotential) and np.ptp(potential.log_stiffness) > 0:
            knots: Any = np.asarray(potential.knots)
            knots = knots[knots >= least]
            ax.plot(knots, -np.asarray(potential.slope(knots)), "o", color=series(at)["color"])
    if floor is None:
        ax.set_yscale("log")
    else:
        ax.axvline(floor, color="black", linewidth=0.8, label="Spacing floor")
    ax.set(xlabel="Spacing s (m)", ylabel="Force −V'(s) (m/s²)")
    legend(ax)
    return ax
