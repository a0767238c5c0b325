"""Laws beside each other, and beside measured cars."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from ..monitors._measure_table import is_own
from ..monitors._measure_table import label as measure_label
from ._style import (
    COLOURS,
    axes,
    axes_second,
    from_zero,
    hide_round_off,
    legend,
    literal,
    mark_collision,
    note,
    series,
    styled,
    vehicle_axis,
    wrapped,
)

if TYPE_CHECKING:
    from ..studies._comparison import Comparison
    from ..studies._run import Run
    from ..studies._share_sweep import ShareSweep
    from ..studies._string_stability import StringStability
    from ..tuning._calibrate_result import Calibration

_COMPARED = (
    "gamma",
    "amplification",
    "speed_std",
    "mean_speed",
    "min_gap",
    "max_gap",
    "time_to_collision",
    "peak_acceleration",
    "acceleration",
    "fuel",
    "distance_lost",
    "jerk",
)
_SWEPT = ("gamma", "amplification", "flow", "min_gap", "peak_acceleration")
_UNITS = {"gap": "Gap (m)", "speed": "Speed (m/s)"}
_MOST_WAVES = 8
_WIDE_RANGE = 30
_ROUND_OFF = 1e-6


@styled
def gains(results: Mapping[str, "StringStability"], ax: Axes | None = None) -> Axes:
    """Draw how much a small wave grows from one vehicle to the next, against its frequency.

    Where the gain is above the grey line at 1, a wave grows along the platoon. The legend gives
    each result's verdict.

    Args:
        results: a dict of results of `string_stability`, whose keys name the lines.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import acc_jax as acc
        >>> found = acc.string_stability(acc.LinearACC(), 20.0)
        >>> acc.plot.gains({"Linear ACC": found}).get_legend().texts[0].get_text()
        'Linear ACC: unstable'
    """
    ax = axes(ax)
    ax.axhline(1, color=COLOURS[-1], linewidth=0.8)
    for at, (name, found) in enumerate(results.items()):
        ax.plot(found.omega, found.gain, label=literal(f"{name}: {found.verdict}"), **series(at))
    if not any(np.isfinite(x.gain).any() for x in results.values()):
        note(ax, "No gain to show")
        ax.set_xlim(0.01, 10)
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
    """Draw one measured car and the law that was fitted to that car, against time.

    Any part of the recording that was held out of the fit is shaded. The recordings of a pooled fit
    are drawn one after the other.

    Args:
        found: the result of `calibrate`.
        follower: the number of the vehicle, from `found.followers`. By default the first.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.
        quantity: "gap", in m, or "speed", in m/s.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: if `follower` was not fitted, or `quantity` is unknown.

    Example:
        >>> import acc_jax as acc
        >>> law, wave = acc.LinearACC(), acc.Sinusoid(20, -2, 0.5)
        >>> run = acc.simulate(law, acc.equilibrium(law, 2, 20.0), range(61), leader=wave)
        >>> found = acc.calibrate(law, run, starts=1)
        >>> acc.plot.fit(found, quantity="speed").get_title()
        'Vehicle 2'
    """
    follower = found.followers[0] if follower is None else follower
    _require_choice("follower", follower, found.followers)
    _require_choice("quantity", quantity, tuple(_UNITS))
    ax = axes(ax)
    rows = found.traces[found.traces["follower"] == follower]
    drivers = found.drivers[(at := found.followers.index(follower)) : at + 1]
    drives = (
        [x for _, x in rows.groupby("recording", sort=False)] if "recording" in rows else [rows]
    )
    start = 0.0
    for at, drive in enumerate(drives):
        time, hidden = start + np.asarray(drive["time"]), "_" * (at > 0)
        measured = hidden + _with_drivers("Measured", drivers)
        ax.plot(time, drive[quantity], label=measured, **series(0))
        ax.plot(time, drive[f"fitted_{quantity}"], label=f"{hidden}Fitted", **series(1))
        if (held := time[drive["part"] == "held out"]).size:
            shade = {"color": COLOURS[-1], "alpha": 0.15, "linewidth": 0}
            ax.axvspan(held[0], held[-1], label=f"{hidden}Held out", **shade)
        if len(drives) > 1:
            ax.axvline(start, color="black", linewidth=0.6)
            name, place = literal(drive["recording"].iloc[0]), ax.get_xaxis_transform()
            ax.text(start, 0.99, f" {name}", transform=place, va="top", fontsize=7)
        start = time[-1]
    ax.set(xlabel="Time (s)", ylabel=_UNITS[quantity], title=f"Vehicle {follower}")
    legend(ax)
    return ax


@styled
def comparison(
    found: "Comparison", ax: Axes | None = None, *, quantity: str = "amplification"
) -> Axes:
    """Draw one measure for each vehicle of a platoon, with a line for each law.

    The legend marks a law that collided. Such a law has values only for the least gap and the time
    to collision. A measure other than a gap gets a logarithmic scale if its values differ by a
    factor of more than 30.

    Args:
        found: the result of `compare`.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.
        quantity: "gamma" (also called "amplification"), "speed_std", "mean_speed", "min_gap",
            "max_gap", "time_to_collision", "peak_acceleration", "acceleration", "jerk", "fuel" or
            "distance_lost", as `Comparison` describes them, or the name of any measure in
            `found.measures`. "speed" draws the speeds of the last car and of the leader against
            time instead.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: if `found` has no such `quantity`.

    Example:
        >>> import acc_jax as acc
        >>> laws = {"Short gap": acc.LinearACC(), "Long gap": acc.LinearACC(time_gap=2.0)}
        >>> found = acc.compare(laws, acc.Sinusoid(20, -2, 0.5), 3, horizon=20)
        >>> acc.plot.comparison(found, quantity="min_gap").get_ylabel()
        'Least gap (m)'
    """
    asked = {x.name: x for x in found._asked or ()}
    _require_choice("quantity", quantity, tuple(dict.fromkeys((*_COMPARED, "speed", *asked))))
    ax, labels = axes(ax), []
    for at, name in enumerate(found.names):
        label = literal(name) + " (collided)" * bool(found.collision_vehicle[at])
        if at == 0 and found.recording is not None:
            label = _with_drivers(label, found.recording.drivers[1:])
        labels.append(label)
    if quantity == "speed":
        _last_speeds(ax, found, labels)
    else:
        values = found.measures[quantity] if quantity in asked else getattr(found, quantity)
        _along_platoon(ax, found, labels, np.asarray(values), quantity)
        # The table's titles of γ and δ speak of the last vehicle, and here every vehicle is drawn.
        title = measure_label(asked.get(quantity, quantity))
        title = title if quantity in asked and is_own(asked[quantity]) else _of_any_vehicle(title)
        ax.set_ylabel(wrapped(literal(title), 40))
    legend(ax)
    return ax


def _of_any_vehicle(title: str) -> str:
    shorter = title.replace(" of the last vehicle", "")
    return title if shorter == title else f"Amplification {shorter}"


def _along_platoon(
    ax: Axes, found: "Comparison", labels: list[str], values: np.ndarray, quantity: str
) -> None:
    # A collision is found to within round-off, so its gap is nearly 0, and on either side of 0.
    if quantity in ("min_gap", "time_to_collision"):
        values = np.where(np.abs(values) < _ROUND_OFF, 0.0, values)
    order = np.argsort(found.vehicles)
    for at, label in enumerate(labels):
        look = series(at, marker=True)
        ax.plot(np.array(found.vehicles)[order], values[at, order], label=label, **look)
    vehicle_axis(ax, min(found.vehicles), max(found.vehicles))
    finite = values[np.isfinite(values)]
    least = finite[finite > _ROUND_OFF].min(initial=np.inf)
    wide = _WIDE_RANGE * least < finite.max(initial=0.0) and quantity not in ("min_gap", "max_gap")
    if wide and finite.min() == least:
        ax.set_yscale("log")
    elif wide and finite.min() >= 0:
        linear = 10 ** np.floor(np.log10(least))
        ax.set_yscale("symlog", linthresh=linear, linscale=0.5)
        ax.set_ylim(-0.2 * linear, 2 * finite.max())
    else:
        from_zero(ax, finite)
    if not finite.size:
        note(ax, _why_empty(found, values, quantity))
        ax.set_yticks([])


def _why_empty(found: "Comparison", values: np.ndarray, quantity: str) -> str:
    if quantity == "time_to_collision" and np.isinf(values).any():
        return "No vehicle closes in on the vehicle ahead"
    if np.all(found.collision_vehicle):
        return "No values, because every law collided"
    return "This measure has no value in these runs"


def _last_speeds(ax: Axes, found: "Comparison", labels: list[str]) -> None:
    for at, (name, label) in enumerate(zip(found.names, labels, strict=True)):
        time, speed = _last_speed(found, name)
        ax.plot(time, speed, label=label, linewidth=1.0, **series(at))
        if found.collision_vehicle[at] and len(time):
            mark_collision(ax, time[-1], speed[-1], series(at)["color"])
    if leader := _leader_speed(found):
        is_measured = found.recording is not None
        ax.plot(*leader, color="#C8C8C8", linewidth=2.5, zorder=1.9)
        # Not in the legend, which is then the same for every quantity and can be shared.
        ending = "; ✕ is when a car of the platoon collides" * bool(np.any(found.collision_vehicle))
        if not (ending or is_measured) and (until := _after_a_few_waves(*leader)) < leader[0][-1]:
            ax.set_xlim(leader[0][0], until)
            ending = f"; the run goes on to {leader[0][-1]:.0f} s"
        ax.set_title(f"The wide grey line is the leader{ending}", loc="right", fontsize=8)
    hide_round_off(ax, np.concatenate([np.ravel(x.get_ydata()) for x in ax.lines]))
    ax.set(xlabel="Time (s)", ylabel="The last car's speed (m/s)")


def _after_a_few_waves(time: np.ndarray, speed: np.ndarray) -> float:
    """More waves than these would fill a panel solidly."""
    rises = np.flatnonzero(np.diff((speed > speed.mean()).astype(int)) > 0)
    return float(time[rises[_MOST_WAVES] if len(rises) > 2 * _MOST_WAVES else -1])


def _leader_speed(found: "Comparison") -> tuple[np.ndarray, np.ndarray] | None:
    """None if the front car drives by each law, as on a ring."""
    if found.recording is not None:
        time, speed = found.recording._bridged()
        return time, speed[:, 0]
    if any(run.ring for run in found.runs.values()):
        return None
    fronts = [_before_contact(run, 0) for run in found.runs.values()]
    time, speed = max(fronts, key=lambda x: x[0].max(initial=-np.inf))
    for own_time, own_speed in fronts:
        _, here, there = np.intersect1d(time, own_time, return_indices=True)
        if not np.allclose(speed[here], own_speed[there], atol=0.01):
            return None
    return time, speed


def _before_contact(run: "Run", column: int) -> tuple[np.ndarray, np.ndarray]:
    before = np.asarray(run.time) <= float(run.collision_time)
    return np.asarray(run.time)[before], np.asarray(run.speed)[before, column]


def _with_drivers(label: str, drivers: tuple[str, ...]) -> str:
    known = sorted(set(drivers) - {""})
    return f"{label} ({', '.join(known)})" if known else label


def _last_speed(found: "Comparison", name: str) -> tuple[np.ndarray, np.ndarray]:
    if name in found.runs:
        return _before_contact(found.runs[name], found.vehicles[found._last] - 1)
    assert found.recording is not None
    time, speed = found.recording._bridged()
    return time, speed[:, : found.amplification.shape[1] + 1][:, -1]


@styled
def shares(sweep: "ShareSweep", ax: Axes | None = None, *, quantity: str = "speed") -> Axes:
    """Draw a measure of mixed traffic against the share of the cars that have the second law.

    If the cars were placed in several orders, the line is the median and a band covers all the
    orders. A dotted vertical line marks each share at which cars collided.

    Args:
        sweep: the result of `share_sweep`.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.
        quantity: "gamma" (also called "amplification"), "flow", "min_gap" or "peak_acceleration",
            as `ShareSweep` describes them. "speed" draws the mean, the least value and the standard
            deviation of the speeds in the second half of the run.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: if `quantity` is unknown.

    Example:
        >>> import acc_jax as acc
        >>> base, other = acc.LinearACC(), acc.LinearACC(k_speed=0.8)
        >>> ring = acc.ring(base, 4, length=120.0)
        >>> sweep = acc.share_sweep(base, other, [0.0, 0.5, 1.0], ring, range(21))
        >>> acc.plot.shares(sweep, quantity="flow").get_ylabel()
        'Flow (vehicles/h)'
    """
    _require_choice("quantity", quantity, ("speed", *_SWEPT))
    quantity = "amplification" if quantity == "gamma" else quantity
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
    values = getattr(sweep, "mean_speed" if quantity == "speed" else quantity)
    if not np.isfinite(values).any():
        crashed = np.all(sweep.collisions > 0)
        note(ax, "No values" + ", because the cars collided at every share" * bool(crashed))
        ax.set_yticks([])
    if quantity == "min_gap":
        from_zero(ax, np.where(sweep.by_order[quantity] < _ROUND_OFF, 0, sweep.by_order[quantity]))
    hide_round_off(ax, values)
    room = 0.05 * np.ptp(percent) or 5.0
    ax.set(
        xlabel="Share of the cars (%)",
        xlim=(percent[0] - room, percent[-1] + room),
        ylabel="Speed in the second half (m/s)" if quantity == "speed" else measure_label(quantity),
    )
    legend(ax)
    return ax


def _require_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        listed = ", ".join(map(str, choices))
        raise ValueError(f"{name} must be one of {listed}, but it is {value!r:.40}.")
