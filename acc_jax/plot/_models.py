"""Laws beside each other, and beside measured cars."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from ._style import COLOURS, axes, axes_second, legend, literal, series, styled, whole_ticks

if TYPE_CHECKING:
    from ..studies._comparison import Comparison
    from ..studies._share_sweep import ShareSweep
    from ..studies._string_stability import StringStability
    from ..tuning._calibrate_result import Calibration

_MEASURES = {
    "amplification": "Amplification γ",
    "speed_std": "Deviation of the speed (m/s)",
    "min_gap": "Least gap (m)",
    "max_gap": "Greatest gap (m)",
    "time_to_collision": "Least time to collision (s)",
    "peak_acceleration": "Peak |acceleration| (m/s²)",
    "acceleration": "Peak |acceleration| over 1 s (m/s²)",
    "fuel": "Fuel (g/km)",
    "distance_lost": "Distance lost to the leader (m)",
    "jerk": "Peak |jerk| over 1 s (m/s³)",
}
_SWEPT = {
    "amplification": "Amplification γ of the last car",
    "flow": "Flow (vehicles/h)",
    "min_gap": "Least gap (m)",
    "peak_acceleration": "Peak |acceleration| (m/s²)",
}
_UNITS = {"gap": "Gap (m)", "speed": "Speed (m/s)"}
_WIDE_RANGE = 30


@styled
def gains(results: Mapping[str, "StringStability"], ax: Axes | None = None) -> Axes:
    """The gain against frequency of each named result. Above the grey line a wave grows."""
    ax = axes(ax)
    ax.axhline(1, color=COLOURS[-1], linewidth=0.8)
    for at, (name, found) in enumerate(results.items()):
        ax.plot(found.omega, found.gain, label=literal(f"{name}: {found.verdict}"), **series(at))
    ax.set(xscale="log", xlabel="Frequency (rad/s)", ylabel="Gain", ylim=(0, None))
    legend(ax)
    return ax


@styled
@axes_second
def fit(
    found: "Calibration",
    follower: int | None = None,
    ax: Axes | None = None,
    *,
    quantity: str = "gap",
) -> Axes:
    """One follower's measured and fitted "gap" or "speed". The part held out is shaded."""
    follower = found.followers[0] if follower is None else follower
    _require_choice("follower", follower, found.followers)
    _require_choice("quantity", quantity, tuple(_UNITS))
    ax = axes(ax)
    rows = found.traces[found.traces["follower"] == follower]
    drivers = found.drivers[(at := found.followers.index(follower)) : at + 1]
    ax.plot(rows["time"], rows[quantity], label=_with_drivers("Measured", drivers), **series(0))
    ax.plot(rows["time"], rows[f"fitted_{quantity}"], label="Fitted", **series(1))
    held = np.asarray(rows["time"])[rows["part"] == "held out"]
    if held.size:
        ax.axvspan(held[0], held[-1], color=COLOURS[-1], alpha=0.15, linewidth=0, label="Held out")
    ax.set(xlabel="Time (s)", ylabel=_UNITS[quantity], title=f"Vehicle {follower}")
    legend(ax)
    return ax


@styled
def comparison(
    found: "Comparison", ax: Axes | None = None, *, quantity: str = "amplification"
) -> Axes:
    """One measure of each law along the platoon: an attribute of `Comparison`, or "speed".

    "speed" is the last car's against time.
    """
    _require_choice("quantity", quantity, (*_MEASURES, "speed"))
    ax = axes(ax)
    for at, name in enumerate(found.names):
        label = literal(name) + " (collided)" * bool(found.collision_vehicle[at])
        if at == 0 and found.recording is not None:
            label = _with_drivers(label, found.recording.drivers[1:])
        if quantity == "speed":
            ax.plot(*_last_speed(found, name), label=label, linewidth=1.0, **series(at))
        else:
            values = getattr(found, quantity)[at]
            ax.plot(found.vehicles, values, label=label, **series(at, marker=True))
    legend(ax)
    if quantity == "speed":
        ax.set(xlabel="Time (s)", ylabel="The last car's speed (m/s)")
        return ax
    finite = getattr(found, quantity)[np.isfinite(getattr(found, quantity))]
    if finite.size and 0 < _WIDE_RANGE * finite.min() < finite.max():
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=finite.min(initial=0.0))
    ax.set(xlabel="Vehicle", ylabel=_MEASURES[quantity])
    whole_ticks(ax.xaxis)
    return ax


def _with_drivers(label: str, drivers: tuple[str, ...]) -> str:
    known = sorted(set(drivers) - {""})
    return f"{label} ({', '.join(known)})" if known else label


def _last_speed(found: "Comparison", name: str) -> tuple[np.ndarray, np.ndarray]:
    if name in found.runs:
        run = found.runs[name]
        before = np.asarray(run.time <= run.collision_time)
        return np.asarray(run.time)[before], np.asarray(run.speed)[
            before, found.vehicles[found._last] - 1
        ]
    assert found.recording is not None
    time, speed = found.recording._bridged()
    return time, speed[:, : found.amplification.shape[1] + 1][:, -1]


@styled
def shares(sweep: "ShareSweep", ax: Axes | None = None, *, quantity: str = "speed") -> Axes:
    """A measure of `ShareSweep` against the share mixed in, with its band over the orders.

    "speed" is the mean speed, the least, and the size of the waves.
    """
    _require_choice("quantity", quantity, ("speed", *_SWEPT))
    ax, order = axes(ax), np.argsort(sweep.share)
    speeds = {"mean_speed": "Mean", "min_speed": "Least", "speed_std": "Deviation"}
    percent, orders = 100 * sweep.share[order], len(sweep.by_order["flow"])
    for at, (name, label) in enumerate(
        (speeds if quantity == "speed" else {quantity: "Median"}).items()
    ):
        ax.plot(percent, getattr(sweep, name)[order], label=label, **series(at, marker=True))
        if orders > 1:
            look: Any = {
                "color": COLOURS[at],
                "alpha": 0.2,
                "label": None if at else f"All {orders} orders",
            }
            low, high = sweep.band(name)
            ax.fill_between(percent, low[order], high[order], linewidth=0, **look)
    for at, share in enumerate(sweep.share[sweep.collisions > 0]):
        ax.axvline(100 * share, label=None if at else "Collision", **series(3))
    ax.set(
        xlabel="Share of the cars (%)",
        ylabel=_SWEPT.get(quantity, "Speed in the second half (m/s)"),
    )
    legend(ax)
    return ax


def _require_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        listed = ", ".join(map(str, choices))
        raise ValueError(f"{name} must be one of {listed}, but it is {value!r:.40}.")
