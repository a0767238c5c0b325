"""The road without lanes: its paths from above, and its flow against the density."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from ._style import axes, legend, series, styled

if TYPE_CHECKING:
    from ..lanefree._density import DensitySweep
    from ..lanefree._simulate import Paths

_MOST_PATHS, _MOST_NAMED = 200, 20


@styled
def paths(run: "Paths", ax: Axes | None = None) -> Axes:
    """Draw the path of each vehicle on a road without lanes, as seen from above.

    The view travels at the set speed v*, so a vehicle that has settled stands still in it. A ring
    marks each start and a dot each end. Of more than 200 vehicles, the first 200 are drawn.

    Args:
        run: the result of `acc.lanefree.simulate`.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import acc_jax as acc
        >>> acc.plot.paths(acc.lanefree.simulate(acc.lanefree.Controller())).get_ylabel()
        'Across the road (m)'
    """
    ax, law = axes(ax), run.controller
    x = np.asarray(run.x) - float(law.v_star) * np.asarray(run.time)[:, None]
    y, edge = np.asarray(run.y), float(law.half_width)
    for at in range(min(x.shape[1], _MOST_PATHS)):
        colour = series(at % 8)["color"]
        ax.plot(x[:, at], y[:, at], color=colour, linewidth=1.0)
        ax.plot(x[0, at], y[0, at], "o", color=colour, mfc="white", label="Start" * (at == 0))
        ax.plot(x[-1, at], y[-1, at], "o", color=colour, label="End" * (at == 0))
        if x.shape[1] <= _MOST_NAMED:
            end = x[-1, at], y[-1, at]
            ax.annotate(str(at + 1), end, (4, 3), textcoords="offset points", color=colour)
    ax.axhline(edge, color="black", linewidth=2, label="Edge of the road")
    ax.axhline(-edge, color="black", linewidth=2)
    ax.set(xlabel=f"Along the road, less {float(law.v_star):g} m/s × time (m)")
    ax.set(ylabel="Across the road (m)", ylim=(-1.2 * edge, 1.2 * edge))
    legend(ax)
    return ax


@styled
def flow_density(sweep: "DensitySweep", ax: Axes | None = None) -> Axes:
    """Draw the flow on a periodic road without lanes against the density.

    A line shows the flow that the vehicles would have if each drove at its own set speed.

    Args:
        sweep: the result of `acc.lanefree.density_sweep`.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import acc_jax as acc
        >>> sweep = acc.lanefree.density_sweep(acc.lanefree.Controller(), [10, 20], vehicles=2)
        >>> acc.plot.flow_density(sweep).get_ylabel()
        'Flow (vehicles/h)'
    """
    ax, order = axes(ax), np.argsort(sweep.density)
    density, free = sweep.density[order], 3.6 * (sweep.density * sweep.free_speed)[order]
    ax.plot(density, free, label="Each at its set speed", **series(1))
    ax.plot(density, sweep.flow[order], "o", color=series(0)["color"], label="Simulated")
    ax.set(xlabel="Density (vehicles/km, over the whole width)", ylabel="Flow (vehicles/h)")
    ax.set(xlim=(0, None), ylim=(0, None))
    legend(ax)
    return ax
