"""One platoon over time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ._style import (
    COLOURS,
    FIELD_COLOURS,
    axes,
    hide_round_off,
    legend,
    mark_collision,
    styled,
    vehicle_key,
    vehicle_lines,
    widened,
)

if TYPE_CHECKING:
    from ..studies._run import Run

_MOST_SEGMENTS = 200_000


@styled
def speeds(run: "Run", ax: Axes | None = None) -> Axes:
    """Each vehicle's speed against time. A collision ends the lines, with a mark."""
    return _against_time(ax, run, run.speed, 1, "Speed (m/s)")


@styled
def spacings(run: "Run", ax: Axes | None = None, *, limits: Sequence[float] | None = None) -> Axes:
    """The spacing ahead of each vehicle against time."""
    spacing = np.roll(run.spacing, 1, axis=1) if run.ring else run.spacing
    return _against_time(ax, run, spacing, 1 if run.ring else 2, "Spacing (m)", limits)


@styled
def accelerations(
    run: "Run", ax: Axes | None = None, *, limits: Sequence[float] | None = None
) -> Axes:
    """Each vehicle's acceleration against time, on a logarithmic scale if one far exceeds 1 g."""
    ax = _against_time(ax, run, run.acceleration, 1, "Acceleration (m/s²)", limits)
    if np.nanmax(np.abs(run.acceleration)) > 100:
        ax.set_yscale("symlog", linthresh=10)
    return ax


def _against_time(
    ax: Axes | None, run: "Run", values: Any, first: int, label: str, limits: Any = None
) -> Axes:
    limits, ax = _finite_limits(limits), axes(ax)
    time, values = _until_contact(run, values)
    vehicle_lines(ax, time, values, first + np.arange(values.shape[1]))
    _finish_time_axis(ax, run, time[-1], values[-1], first)
    _draw_limits(ax, limits)
    hide_round_off(ax, values)
    ax.set_ylabel(label)
    return ax


def _until_contact(run: "Run", *values: Any) -> tuple[np.ndarray, ...]:
    """The times and the values, without the frozen rows that follow a collision."""
    rows = run._rows_until_contact()
    return tuple(np.asarray(x)[rows] for x in (np.minimum(run.time, run.collision_time), *values))


def _finish_time_axis(ax: Axes, run: "Run", end: float, last: np.ndarray, first: int) -> None:
    """A collision is told under the axis, which leaves the title free for a long name."""
    ax.set_xlabel("Time (s)")
    if (vehicle := int(run.collision_vehicle)) and end == run.collision_time:
        mark_collision(ax, end, last[vehicle - first])
        ax.set_xlabel(f"Time (s), until vehicle {vehicle} collides (✕) at {end:.4g} s")


def _finite_limits(limits: Any) -> np.ndarray:
    try:
        values = np.ravel(np.asarray(() if limits is None else limits, float))
    except (TypeError, ValueError):
        raise ValueError(f"limits must be a list of numbers, but it is {limits!r:.80}.") from None
    return values[np.isfinite(values)]


def _draw_limits(ax: Axes, limits: np.ndarray) -> None:
    for at, limit in enumerate(limits):
        ax.axhline(limit, color=COLOURS[1], ls="--", lw=1, label=None if at else "Limit")
    if limits.size:
        ax.autoscale(axis="y")
        (vehicle_key if ax.get_legend() else legend)(ax)


@styled
def time_space(
    run: "Run", ax: Axes | None = None, *, speed_range: tuple[float, float] | None = None
) -> Axes:
    """Each vehicle's path, coloured by its speed. One `speed_range` lets diagrams be compared."""
    ax = axes(ax)
    time, position, speed = _until_contact(run, run.position, run.speed)
    count = len(time) // -(-speed.size // _MOST_SEGMENTS)
    rows = np.linspace(0, len(time) - 1, max(2, count)).round().astype(int)
    time, position, speed = time[rows], position[rows], speed[rows]
    points = np.stack(np.broadcast_arrays(time[:, None], position), axis=-1)
    segments = np.stack([points[:-1], points[1:]], axis=2)
    drawn = np.isfinite(segments).all(axis=(2, 3))
    segments, shades = segments[drawn], speed[:-1][drawn]
    if run.ring:
        length = float(np.nansum(run.spacing[0]))
        position = position % length
        segments[..., 1] -= length * (segments[:, :1, 1] // length)
        # A vehicle that comes round the ring leaves at the top and enters again at the bottom.
        again = segments[:, 1, 1] > length
        segments = np.concatenate([segments, segments[again] - (0, length)])
        shades = np.concatenate([shades, shades[again]])
        ax.set_ylim(0, length)
    lines = LineCollection(list(segments), cmap=FIELD_COLOURS, linewidths=1.0, rasterized=True)
    lines.set_array(shades)
    finite = speed[np.isfinite(speed)]
    lines.set_clim(*(speed_range or widened(finite.min(), finite.max())))
    ax.add_collection(lines)
    ax.margins(0)
    ax.autoscale_view()
    ax.grid(False)
    ax.figure.colorbar(lines, ax=ax, label="Speed (m/s)")
    _finish_time_axis(ax, run, time[-1], position[-1], 1)
    ax.set_ylabel("Position on the ring (m)" if run.ring else "Position (m)")
    return ax
