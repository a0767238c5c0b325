"""Figures of the fluid."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from .._core._checks import on_host
from ..macro._flow import Flow
from ._style import DASHES, FIELD_COLOURS, axes, axes_second, legend, series, styled

if TYPE_CHECKING:
    from ..studies._continuum_limit import ContinuumLimit

_LABELS = {"density": "Density (vehicles/m)", "speed": "Speed (m/s)"}
_POSITION = "Position on the road (m)"


@styled
@axes_second
def fluid_profiles(
    flow: Flow, field: str = "density", ax: Axes | None = None, *, moments: int = 6
) -> Axes:
    """Draw the density or the speed of traffic along the road, with a line for each moment.

    Args:
        flow: the result of `macro.solve` or `macro.exact`, for one run.
        field: "density", in vehicles per metre, or "speed", in m/s.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.
        moments: the most lines to draw. The lines are spread evenly over the saved moments.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: if `field` is unknown, or `flow` is a batch.

    Example:
        >>> import acc_jax as acc
        >>> grid = acc.macro.Grid(0.0, 1000.0, cells=50)
        >>> queue = 0.02 + 0.16 * (grid.x < 250)
        >>> flow = acc.macro.solve(acc.macro.LWR(30.0, 0.2), grid, queue, None, [0.0, 10.0, 20.0])
        >>> len(acc.plot.fluid_profiles(flow).lines)
        3
    """
    values, ax, flow = _values(flow, field), axes(ax), on_host(flow)
    chosen = np.unique(np.linspace(len(values) - 1, 0, min(moments, len(values))).round())
    for line, at in enumerate(chosen.astype(int)):
        ax.plot(flow.x[at], values[at], label=f"{float(flow.time[at]):.4g}", **series(line))
    ax.set(xlabel=_POSITION, ylabel=_LABELS[field])
    ax.legend(
        title="Time (s)",
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        title_fontsize=8,
        ncols=1 + len(chosen) // (2 * len(DASHES)),
    )
    return ax


@styled
@axes_second
def fluid_time_space(flow: Flow, field: str = "density", ax: Axes | None = None) -> Axes:
    """Draw the density or the speed of traffic as a colour, over time and position.

    Args:
        flow: the result of `macro.solve` or `macro.exact`, for one run.
        field: "density", in vehicles per metre, or "speed", in m/s.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: if `field` is unknown, or `flow` is a batch or has only one saved moment.

    Example:
        >>> import acc_jax as acc
        >>> grid = acc.macro.Grid(0.0, 1000.0, cells=50)
        >>> queue = 0.02 + 0.16 * (grid.x < 250)
        >>> flow = acc.macro.solve(acc.macro.LWR(30.0, 0.2), grid, queue, None, [0.0, 10.0, 20.0])
        >>> acc.plot.fluid_time_space(flow, "speed").get_xlabel()
        'Time (s)'
    """
    values = _values(flow, field)
    if len(values) < 2:
        raise ValueError("A time-space diagram needs two moments or more, but the flow has one.")
    ax, time = axes(ax), np.asarray(flow.time)
    mesh = ax.pcolormesh(time, np.asarray(flow.x)[0], values.T, cmap=FIELD_COLOURS, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=_LABELS[field])
    ax.set(xlabel="Time (s)", ylabel=_POSITION, xlim=(time[0], time[-1]))
    ax.grid(False)
    return ax


@styled
def continuum_limit(study: "ContinuumLimit", ax: Axes | None = None) -> Axes:
    """Draw how the difference between a platoon and its fluid falls as vehicles are added.

    Both axes are logarithmic. The legend gives the order of convergence of the density and of the
    speed: at order 2, twice the vehicles give a quarter of the difference.

    Args:
        study: the result of `acc.continuum_limit`.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import acc_jax as acc
        >>> import numpy as np
        >>> law = acc.Bidirectional(0.5, 0.2, 30.0, 35.0, acc.CubicPotential(L=5.0, lam=20.0))
        >>> grid = acc.macro.Grid(0.0, 1000.0, cells=200)
        >>> density = 0.06 + 0.005 * np.sin(2 * np.pi * grid.x / 1000)
        >>> study = acc.continuum_limit(law, grid, density, 30.0, 2.0, vehicles=(10, 20))
        >>> acc.plot.continuum_limit(study).get_xlabel()
        'Vehicles'
    """
    ax = axes(ax)
    for line, (field, label) in enumerate(_LABELS.items()):
        order = getattr(study, f"{field}_order")
        label += f", order {order:.2f}" if np.isfinite(order) else ""
        errors = getattr(study, f"{field}_error")
        ax.loglog(study.vehicles, errors, label=label, **series(line, marker=True))
    ax.set_xticks(study.vehicles, [f"{count:,}" for count in study.vehicles])
    ax.set_xticks([], minor=True)
    ax.set(xlabel="Vehicles", ylabel="Mean distance from the fluid")
    legend(ax)
    return ax


def _values(flow: Flow, field: Any) -> np.ndarray:
    if field not in tuple(_LABELS):
        raise ValueError(f"field must be 'density' or 'speed', but it is {field!r:.80}.")
    if flow.density.ndim != 2:
        raise ValueError("flow must be one run, but it is a batch; draw flow[i].")
    return np.asarray(getattr(flow, field))
