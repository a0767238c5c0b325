"""Amplification along a platoon."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike
from matplotlib.axes import Axes

from ._style import (
    axes,
    from_zero,
    legend,
    literal,
    mark_collision,
    note,
    series,
    styled,
    vehicle_axis,
)

if TYPE_CHECKING:
    from ..studies._factors import Amplification

_AXIS = {"speed": "Speed factor γ", "spacing": "Spacing factor δ (1/s)"}


class _Line(NamedTuple):
    label: str
    values: np.ndarray
    collision_vehicle: int = 0


@styled
def factors(
    results: "Amplification | Mapping[str, Amplification]",
    ax: Axes | None = None,
    *,
    quantity: str = "speed",
    measured: ArrayLike | Sequence[float] | None = None,
) -> Axes:
    """Draw how much each follower amplifies the leader's disturbance.

    The speed factor γ is a follower's largest deviation from the reference speed, divided by the
    leader's. Above the line at γ = 1 the disturbance has grown. A collision cuts a run short, so
    the legend marks such a run, whose factors may be too low.

    Args:
        results: a result of `amplification`, or a dict of such results whose keys name the lines. A
            result for several leaders has a line for each leader.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.
        quantity: "speed" for γ, or "spacing" for the spacing factor δ, in 1/s. A vehicle that
            collided has no δ.
        measured: the factors of real cars, from vehicle 2 on, to draw as a further line.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: if `quantity` is neither "speed" nor "spacing".

    Example:
        >>> import acc_jax as acc
        >>> found = acc.amplification(acc.LinearACC(), acc.Sinusoid(20, -2, 0.5), 4)
        >>> acc.plot.factors({"Linear ACC": found}).get_ylabel()
        'Speed factor γ'
    """
    if quantity not in _AXIS:
        raise ValueError(f'quantity must be "speed" or "spacing", but it is {quantity!r}.')
    ax = axes(ax)
    lines = _labelled(results, quantity)
    lines += [] if measured is None else [_Line("Measured", np.asarray(measured, float))]
    for at, (label, values, collided) in enumerate(lines):
        if collided and quantity == "spacing":
            values[collided - 2] = np.nan  # The potential is infinite at contact.
        ax.plot(2 + np.arange(len(values)), values, label=label, **_look(at, values))
    drawn = np.concatenate([np.zeros(0), *(x.values for x in lines)])
    if quantity == "speed":
        ax.axhline(1.0, color="#555555", linewidth=0.8)
    from_zero(ax, np.r_[drawn, float(quantity == "speed")])
    if not np.isfinite(drawn).any():
        crashed = any(x.collision_vehicle for x in lines)
        note(ax, "No factor to show" + ", because of a collision" * crashed)
    ax.set_ylabel(_AXIS[quantity])
    return _finish(ax, lines)


@styled
def spacing_ranges(
    results: "Amplification | Mapping[str, Amplification]",
    ax: Axes | None = None,
    *,
    floor: float | None = None,
) -> Axes:
    """Draw the least and the greatest spacing of each follower behind a leader.

    Filled markers are the least spacings, and hollow markers the greatest. A cross marks a vehicle
    that collided.

    Args:
        results: a result of `amplification`, or a dict of such results whose keys name the lines. A
            result for several leaders has a line for each leader.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.
        floor: the least spacing that is allowed, in m, to draw as a dotted line.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import acc_jax as acc
        >>> found = acc.amplification(acc.LinearACC(), acc.Sinusoid(20, -2, 0.5), 4)
        >>> acc.plot.spacing_ranges(found, floor=20.0).get_ylabel()
        'Least and greatest spacing (m)'
    """
    ax = axes(ax)
    lines = _labelled(results, "min_spacing")
    pairs = zip(lines, _labelled(results, "max_spacing"), strict=True)
    for at, ((label, least, collided), (_, greatest, _)) in enumerate(pairs):
        vehicle, look = 2 + np.arange(len(least)), _look(at, least)
        ax.fill_between(vehicle, least, greatest, color=look["color"], alpha=0.08, linewidth=0)
        ax.plot(vehicle, least, label=label, **look)
        ax.plot(vehicle, greatest, markerfacecolor="white", **look)
        if collided:
            mark_collision(ax, collided, least[collided - 2], look["color"])
    if floor is not None:
        ax.axhline(floor, color="black", linewidth=1.0, linestyle=":", label="Floor")
    ax.set(ylabel="Least and greatest spacing (m)")
    return _finish(ax, lines)


def _labelled(results: Any, field: str) -> list[_Line]:
    lines = []
    for name, found in (results if isinstance(results, Mapping) else {"": results}).items():
        values = np.array(getattr(found, field), float)
        rows = values.reshape(-1, values.shape[-1])
        for at, collided in enumerate(np.ravel(found.collision_vehicle).tolist()):
            label = f"{name} leader {at}".strip() if len(rows) > 1 else str(name)
            if collided:
                label = f"{label} (collided)" if label else "Collided"
            lines.append(_Line(literal(label), rows[at], collided))
    return lines


def _look(index: int, values: Any) -> dict[str, Any]:
    return series(index, marker=len(values) <= 40)


def _finish(ax: Axes, lines: list[_Line]) -> Axes:
    vehicle_axis(ax, 2, 1 + max((len(x.values) for x in lines), default=1))
    legend(ax)
    return ax
