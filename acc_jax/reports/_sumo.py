from typing import Any

import pandas as pd

from .._core._text import brief, count
from ..monitors._measure_table import label
from ..vehicles._limits import MOST_GRIP
from ..workflows._sumo import SumoComparison
from ._contents import Contents
from ._inputs import controller_of, introduce

_POOLED = (
    "mean_speed",
    "speed_std",
    "discomfort",
    "peak_acceleration",
    "min_gap",
    "time_to_collision",
    "fuel",
)
_MEASURES = {"arrived": "Vehicles that arrived", "travel_time": "Their mean travel time (s)"}
_MEASURES |= {name: label(name) for name in _POOLED}
_MEASURES["conflict_time"] = "Time with a time to collision under 3 s (s)"
_EVENTS = {
    "collisions": "Collisions",
    "teleports": "Teleports",
    "emergency_stops": "Emergency stops",
    "unfinished": "Vehicles still to arrive",
    "duration": "Length of the run (s)",
}
_RUNS = {"without_law": "Without the law", "with_law": "With the law"}
_OFTEN = 0.05
_SLOWER = 0.95
"""The share of the speed of SUMO's drivers below which the report says why a law may be slower."""


def write_sumo(found: SumoComparison, report: Contents) -> None:
    runs = {name: getattr(found, name) for name in _RUNS}
    _judge(found, report)
    introduce(controller_of(found), [], report)
    report.sources.append(f"Simulated by {found.settings['version']}, with acc-jax.")
    report.inputs["sumo"] = found.settings
    report.copies(found._files)
    groups = {"all_vehicles": "All vehicles", "chosen_vehicles": "The vehicles of the chosen types"}
    if found.with_law.events["chosen"] == found.with_law.events["vehicles"]:
        del groups["chosen_vehicles"]
    for group, title in groups.items():
        rows = [
            (text, *(x.measures[group][key] for x in runs.values()))
            for key, text in _MEASURES.items()
        ]
        if is_all := group == "all_vehicles":
            rows += [
                (text, *(x.events[key] for x in runs.values())) for key, text in _EVENTS.items()
            ]
        report.table(title, ["", *_RUNS.values()], rows, main=is_all)
    frames = {name: pd.DataFrame(run.series) for name, run in runs.items()}
    report.csv("mean_speeds.csv", pd.concat(frames, names=["run"]).reset_index(0))
    report.results |= {name: run.measures | run.events for name, run in runs.items()}
    report.results |= {
        x: getattr(found, x) for x in ("safe_speed", "capped_steps", "vehicle_steps")
    }

    @report.figure("speeds", "The mean speed in SUMO", 1, len(groups), sharey=True)
    def _(*panels: Any) -> None:
        from ..plot._style import legend, series, style

        with style():
            for (group, title), ax in zip(groups.items(), panels, strict=True):
                for at, (name, run) in enumerate(runs.items()):
                    ax.plot(run.series["time"], run.series[group], label=_RUNS[name], **series(at))
                ax.set(title=title, xlabel="Time (s)", ylabel="Mean speed (m/s)")
            # Only now, since a legend fixes the limits that the panels share.
            for ax in panels:
                legend(ax)
            panels[0].autoscale(axis="y")


def _judge(found: SumoComparison, report: Contents) -> None:
    before, after = found.without_law, found.with_law
    old, new = before.measures["all_vehicles"], after.measures["all_vehicles"]
    report.judge(
        "sumo",
        not after.events["collisions"],
        f"With the law in {after.events['chosen']:,} of "
        f"{count(after.events['vehicles'], 'vehicle')}, the mean speed is {new['mean_speed']:.3g} "
        f"m/s against {old['mean_speed']:.3g} without it, and its deviation {new['speed_std']:.3g} "
        f"m/s against {old['speed_std']:.3g}. The run has "
        f"{count(after.events['collisions'], 'collision')} against "
        f"{before.events['collisions']:,}.",
        mean_speed=new["mean_speed"],
        collisions=after.events["collisions"],
    )
    share = found.capped_steps / max(1, found.vehicle_steps)
    report.find(
        "safe_speed",
        "info",
        f"SUMO's safe speed is in force. It capped the law in {found.capped_steps:,} of "
        f"{count(found.vehicle_steps, 'step')} ({share:.1%})"
        + (", so much of this result is SUMO's doing." if share > _OFTEN else ".")
        if found.safe_speed
        else "SUMO's safe speed is off: the law alone sets the speeds, and ignores junctions, "
        "signals, stops and speed limits.",
    )
    driven, usual = (x.measures["chosen_vehicles"]["mean_speed"] for x in (after, before))
    if driven < _SLOWER * usual:
        report.find(
            "slower",
            "info",
            f"The driven vehicles average {driven:.3g} m/s, against {usual:.3g} with SUMO's "
            "drivers. SUMO's drivers aim for the speed limit, and make room for vehicles that "
            "merge. A law aims for its own set speed and sees only its own lane, so a queue can "
            "form at a merge. In mean_speeds.csv, a lower set speed shows from the start, and a "
            "queue as a later fall.",
        )
    if limited := after.events["limited_steps"]:
        report.find(
            "emergency_braking",
            "warning",
            f"In {count(limited, 'step')} the law asked for harder braking than the emergencyDecel "
            "of the vehicle's type in SUMO, and got only that. Give the car limits, such as "
            "--iso-limits (acc.Limits.iso_15622() in Python).",
            limited_steps=limited,
        )
    if (peak := after.measures["chosen_vehicles"]["peak_acceleration"]) > MOST_GRIP:
        report.find(
            "harsh",
            "warning",
            f"The driven vehicles reach {brief(peak)} m/s², which is more than tyres give. Give "
            "the car limits, such as --iso-limits (acc.Limits.iso_15622() in Python); a stiff law "
            "may also need a shorter step.",
        )
