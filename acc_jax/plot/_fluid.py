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
    """The density or the speed along the road, at up to `moments` of the saved moments."""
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
    """The density or the speed as a colour, over time and position."""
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
    """The platoon's distance from the fluid against the number of vehicles, with the orders."""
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
