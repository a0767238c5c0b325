"""A rising share of one law among cars with another: behind a leader, and on a ring."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from .. import plot
from .._core._origin import origin_of
from .._core._text import brief, count
from ..backends._blocks import take
from ..laws._base import set_speed, speed_limit
from ..laws._entry import as_controller
from ..scenarios._resolve import one_by_one, resolve
from ..scenarios._scenario import Scenario
from ..studies._share_sweep import TIME_STEP, ShareSweep
from ..vehicles._fleet import parts_of
from ..workflows._ring_study import RingStudy
from ._contents import Contents, grid_for
from ._inputs import describe, events_of, introduce, list_events

_MOST_DRAWN = 6
_DRAWN_SECONDS = 300.0
_CALM = 0.02
"""Traffic is smooth when the deviation of its speeds is below this share of their mean."""
_STANDING = 0.1
_COSTS = {"flow": "Flow (1/h)", "min_gap": "Least gap (m)", "peak_acceleration": "Peak |a| (m/s²)"}
_WAVES = {
    "outcome": "Outcome",
    "mean_speed": "Mean (m/s)",
    "speed_std": "Deviation (m/s)",
    "min_speed": "Least (m/s)",
}


def write_shares(sweep: ShareSweep, report: Contents) -> None:
    given, cars = origin_of(sweep).arguments, sweep.equipped.shape[1]
    if np.isnan(sweep.reference_speed):
        _write_waves(sweep, report)
        return
    leader = "the leader"
    if given:
        scenario = given["platoon"] if isinstance(given["platoon"], Scenario) else given["leader"]
        scenarios = one_by_one(resolve(given["other"], scenario, cars).scenarios)
        introduce(None, scenarios, report)
        leader = scenarios[0].name
    _judge(sweep, "the last car's γ", sweep.amplification, report)
    title = f"{count(cars - 1, 'car')} behind {leader}, for {sweep.run.time[0, -1]:.4g} s"
    titles = {"amplification": "γ, last car"} | _COSTS
    _write_table(sweep, sweep.to_frame().assign(gamma=sweep.gamma), title, titles, report)

    @report.figure("shares", f"{_mixture(sweep)}: {title}", 2, 2)
    def _(*panels: Any) -> None:
        for quantity, ax in zip(titles, panels, strict=True):
            plot.shares(sweep, ax, quantity=quantity)


def write_ring(found: RingStudy, report: Contents) -> None:
    _write_waves(found.sweep, report)
    if found.stability:
        report.say(f"The base law alone, by linear theory: {found.stability.message}")
    speed = float(found.start.speed[0])
    if set_speed(found.controller) == speed:
        report.say(
            "v* is exactly this ring's steady speed, which a real car would not know. "
            "Try another, such as --v-star "
            f"{min(1.5 * speed, 0.5 * (speed + float(speed_limit(found.controller)))):.2g}."
        )
    report.results |= {"base_string_stable": found.stability and found.stability.stable}
    report.results["switch_on"] = found.switch_on
    if (switch := found.switch_on) is None or (run := found.switched_run) is None:
        return
    ending = f"cars collide at {switch['collision_time']:.4g} s"
    if (after := switch["speed_std_after"]) is not None:
        ending = (
            f"the speeds' deviation goes from {switch['speed_std_before']:.2g} m/s to {after:.2g} "
            f"m/s after {run.time[-1] - switch['time']:g} s"
        )
    title = f"{switch['share']:.0%} of the cars switch at {switch['time']:g} s"
    report.find("switch_on", "info", f"If {title}, {ending}.")

    @report.figure("switch_on", f"{title}, at the dashed line", 1, 2)
    def _(*panels: Any) -> None:
        from ..plot._run import unmark_collision

        for draw, ax in zip((plot.time_space, plot.speeds), panels, strict=True):
            draw(run, ax).axvline(switch["time"], color="black", linestyle="--", linewidth=1)
        unmark_collision(panels[1])


def _judge(sweep: ShareSweep, name: str, values: np.ndarray, report: Contents) -> None:
    if (crashed := sweep.share[sweep.collisions > 0]).size:
        listed = ", ".join(f"{x:.0%}" for x in crashed)
        report.find("collision", "fail", f"Cars collide with a share of {listed}.")
    else:
        report.find("no_collision", "pass", "No cars collide, at any of the shares.")
    if (known := np.flatnonzero(np.isfinite(values))).size > 1:
        ends = known[np.argsort(sweep.share[known])][[0, -1]]
        low, high = (f"{brief(values[at])} with {sweep.share[at]:.0%}" for at in ends)
        report.find(
            "shares",
            "info",
            f"As the law is mixed in, {name} goes from {low} to {high} of the cars.",
        )


def _write_waves(sweep: ShareSweep, report: Contents) -> None:
    _judge(sweep, "the deviation of the speeds (m/s)", sweep.speed_std, report)
    frame = sweep.to_frame()
    frame["outcome"] = [_outcome(row) for row in frame.to_dict("records")]
    title = "Speeds and flow in the second half of each run; gap and acceleration in all of it"
    _write_table(sweep, frame, title, _WAVES | _COSTS, report)
    drawn = np.unique(np.linspace(0, len(sweep.share) - 1, _MOST_DRAWN).round().astype(int))

    title = f"{_mixture(sweep)}: paths of the cars, at the end of each run"

    @report.figure("time_space", title, *grid_for(len(drawn)))
    def _(*panels: Any) -> None:
        speeds = (0.0, float(np.nanmax(sweep.run.speed[drawn])))
        for at, ax in zip(drawn, panels, strict=False):
            run, cars = take(sweep.run, at), sweep.equipped[at]
            end = min(run.time[-1], run.collision_time + TIME_STEP)
            last = (run.time >= end - _DRAWN_SECONDS) & (run.time <= end)
            shown = jax.tree.map(lambda x, rows=last: x[rows] if x.ndim else x, run)
            plot.time_space(shown, ax, speed_range=speeds)
            ax.set_title(f"{cars.sum()} of {len(cars)} cars mixed in", fontsize=10)

    title = f"{_mixture(sweep)}: speeds, by the share mixed in"
    report.figure("shares", title)(lambda ax: plot.shares(sweep, ax))


def _mixture(sweep: ShareSweep) -> str:
    """The two laws, for a figure that is seen without the text."""
    if not (given := origin_of(sweep).arguments):
        return "One law mixed in with another"
    laws = (parts_of(as_controller(given[x])).laws.examples() for x in ("other", "base"))
    other, base = (" and ".join(dict.fromkeys(type(x).__name__ for x in own)) for own in laws)
    return f"{other} mixed in with {base}"


def _outcome(row: dict[Any, Any]) -> str:
    if row["collisions"] and "flow_low" in row:
        return "collisions"
    if row["collision_vehicle"]:
        return f"car {row['collision_vehicle']} collides at {row['collision_time']:.4g} s"
    if row["speed_std"] <= _CALM * row["mean_speed"]:
        return "smooth"
    return "stop-and-go" if row["min_speed"] < _STANDING else "waves"


def _write_table(
    sweep: ShareSweep, frame: Any, title: str, titles: dict[str, str], report: Contents
) -> None:
    """The table of `frame`, in which the first measure of `titles` that has a band shows it."""
    given, orders = origin_of(sweep).arguments, len(sweep.by_order["flow"])
    for role, name in (("Base", "base"), ("Mixed in", "other")) if given else ():
        report.say(f"{role}: {describe(as_controller(given[name]))}")
    list_events(events_of(sweep, "platoon"), report)
    labels = {"share": "Share", "cars": "Cars"} | titles
    shown = frame[list(labels)].round(4).rename(columns=labels)
    if orders > 1:
        name = next(x for x in ("amplification", "speed_std") if x in titles)
        ends = (x.round(4) for x in sweep.band(name))
        band = [f"{a:.3g}–{b:.3g}" if a <= b else "–" for a, b in zip(*ends, strict=True)]
        shown.insert(list(shown).index(titles[name]) + 1, "Its range", band)
        shown = shown.drop(columns=[titles[x] for x in ("mean_speed", "min_speed") if x in titles])
        shown["Collisions"] = sweep.collisions
        title += f"; medians of {orders} random orders"
    report.table(title, list(shown), shown.itertuples(index=False))
    report.results |= {str(name): list(column) for name, column in frame.items()}
    report.csv("shares.csv", frame)
    each = {name: x.ravel() for name, x in sweep.by_order.items()}
    places = pd.MultiIndex.from_product([range(orders), sweep.share], names=["order", "share"])
    report.csv("orders.csv", pd.DataFrame(each, places).reset_index())
