"""One platoon over time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ._style import (
    COLOURS,
    LINE_COLOURS,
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
    """Draw each vehicle's speed against time.

    The lines run from dark for the front vehicle to light for the last. If two vehicles collide,
    the lines end at that moment and a cross marks the rear vehicle.

    Args:
        run: the result of `simulate`, for one platoon.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import acc_jax as acc
        >>> law, wave = acc.LinearACC(), acc.Sinusoid(20, -2, 0.5)
        >>> run = acc.simulate(law, acc.equilibrium(law, 3, 20.0), range(21), leader=wave)
        >>> acc.plot.speeds(run).get_ylabel()
        'Speed (m/s)'
    """
    return _against_time(ax, run, run.speed, 1, "Speed (m/s)")


@styled
def spacings(run: "Run", ax: Axes | None = None, *, limits: Sequence[float] | None = None) -> Axes:
    """Draw each follower's spacing against time.

    The spacing is the distance from a vehicle's front to the front of the vehicle ahead. If two
    vehicles collide, the lines end at that moment and a cross marks the rear vehicle.

    Args:
        run: the result of `simulate`, for one platoon.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.
        limits: values at which to draw dashed lines, in m. The lines share the legend entry
            "Limit". An infinite limit is left out.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: if `limits` holds anything but numbers.

    Example:
        >>> import acc_jax as acc
        >>> law, wave = acc.LinearACC(), acc.Sinusoid(20, -2, 0.5)
        >>> run = acc.simulate(law, acc.equilibrium(law, 3, 20.0), range(21), leader=wave)
        >>> acc.plot.spacings(run, limits=[20.0]).get_ylabel()
        'Spacing (m)'
    """
    spacing = np.roll(run.spacing, 1, axis=1) if run.ring else run.spacing
    return _against_time(ax, run, spacing, 1 if run.ring else 2, "Spacing (m)", limits)


@styled
def accelerations(
    run: "Run", ax: Axes | None = None, *, limits: Sequence[float] | None = None
) -> Axes:
    """Draw each vehicle's acceleration against time.

    Braking is negative. If any value exceeds 100 m/s², the scale is logarithmic beyond 10 m/s². If
    two vehicles collide, the lines end at that moment and a cross marks the rear vehicle.

    Args:
        run: the result of `simulate`, for one platoon.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.
        limits: values at which to draw dashed lines, in m/s². The lines share the legend entry
            "Limit". An infinite limit is left out. Give a limit on braking as a negative number.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: if `limits` holds anything but numbers.

    Example:
        >>> import acc_jax as acc
        >>> law, wave = acc.LinearACC(), acc.Sinusoid(20, -2, 0.5)
        >>> run = acc.simulate(law, acc.equilibrium(law, 3, 20.0), range(21), leader=wave)
        >>> acc.plot.accelerations(run, limits=[-3.5, 2.0]).get_ylabel()
        'Acceleration (m/s²)'
    """
    ax = _against_time(ax, run, run.acceleration, 1, "Acceleration (m/s²)", limits)
    if np.nanmax(np.abs(run.acceleration)) > 100:
        ax.set_yscale("symlog", linthresh=10)
    return ax


def overview(run: "Run", left: Axes, middle: Axes, right: Axes, limits: Any = None) -> None:
    """Speeds, spacings and accelerations. A collision is marked once, where the spacing closes."""
    spacings(run, middle)
    for ax in (speeds(run, left), accelerations(run, right, limits=limits)):
        unmark_collision(ax)


def unmark_collision(ax: Axes) -> None:
    """For a panel whose neighbour shows the same collision."""
    for cross in [x for x in ax.lines if x.get_marker() == "X"]:
        cross.remove()
    ax.set_xlabel("Time (s)")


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
    """Draw each vehicle's position against time, coloured by the vehicle's speed.

    A traffic wave shows as a dark band across the paths. If two vehicles collide, the lines end at
    that moment and a cross marks the rear vehicle.

    Args:
        run: the result of `simulate`, for one platoon.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.
        speed_range: the speeds at the two ends of the colour scale, in m/s. Give several diagrams
            the same range to compare them. By default the least and the greatest speed of the run.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import acc_jax as acc
        >>> law, wave = acc.LinearACC(), acc.Sinusoid(20, -2, 0.5)
        >>> run = acc.simulate(law, acc.equilibrium(law, 3, 20.0), range(21), leader=wave)
        >>> acc.plot.time_space(run, speed_range=(0, 25)).get_ylabel()
        'Position (m)'
    """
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
    lines = LineCollection(list(segments), cmap=LINE_COLOURS, linewidths=1.0, rasterized=True)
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
