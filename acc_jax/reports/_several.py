"""One study behind each of several recordings: a summary, and each one's own report as details."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._core._text import brief, count
from ..monitors._measure_table import definition, label
from ._contents import Contents, ShownTable

_WORST = "amplification", "min_gap", "max_gap", "time_to_collision", "acceleration", "jerk"
_MEAN = "fuel", "flow"


def write_several(
    found: dict[str, Any], write_one: Callable[[Any, Contents], None], report: Contents
) -> None:
    report.results["recordings"] = {}
    for number, (name, result) in enumerate(found.items(), 1):
        write_one(result, own := Contents())
        report.name, report.title = report.name or own.name, report.title or own.title
        report.results["recordings"][name] = own.results
        report.sources += [
            x for x in own.sources if x not in report.sources and "a recording" not in x
        ]
        for x in own.findings:
            if x.severity in ("fail", "warning"):
                report.find(x.code, x.severity, f"{name}: {x.sentence}", **x.numbers)
                report.heard |= {x.sentence, f"{name}: {x.sentence}"}
        report.blocks += [
            x._replace(title=_titled(name, x.title), main=False)
            for x in own.blocks
            if isinstance(x, ShownTable)
        ]
        report.files |= {f"{number}-{stem}": x for stem, x in own.files.items()}
        for stem, x in own.drawings.items():
            report.drawings[f"{number}-{stem}"] = x._replace(title=_titled(name, x.title))
    details, report.blocks = report.blocks, []
    are_comparisons = hasattr(next(iter(found.values())), "runs")
    (_sum_up_comparisons if are_comparisons else _sum_up_fits)(found, report)
    report.say("A recording's own files start with its number in this table.")
    report.blocks += details


def _titled(name: str, title: str) -> str:
    return title if name in title else f"{name}: {title}"


def _stacked(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, names=["recording"]).reset_index(0).reset_index(drop=True)


def _sum_up_comparisons(found: dict[str, Any], report: Contents) -> None:
    frame = _stacked({name: x.summary().reset_index() for name, x in found.items()})
    report.csv("summary.csv", frame.assign(gamma=frame["amplification"]))
    laws: Any = dict(list(frame.groupby("controller", sort=False)))
    if not frame["collision_vehicle"].any():
        report.find(
            "no_collision", "pass", f"No law collides behind {count(len(found), 'recording')}."
        )
    rows = []
    for name in (*_WORST, *_MEAN):
        fold = np.mean if name in _MEAN else np.min if definition(name).better == "more" else np.max
        # A NaN stays, since the drive that lacks a value may be the worst.
        values = (fold(x[name].to_numpy()) for x in laws.values())
        rows.append((f"{label(name)}, {'mean' if name in _MEAN else 'worst'}", *values))
    rows.append(("Recordings", *map(len, laws.values())))
    rows.append(("Collisions", *(np.count_nonzero(x["collision_vehicle"]) for x in laws.values())))
    report.table("Over all the recordings", ["", *laws], rows)
    gamma = frame.set_index(["recording", "controller"])["amplification"]
    rows = [
        (f"{at}: {name}", x.reference_speed, *(gamma.get((name, law)) for law in laws))
        for at, (name, x) in enumerate(found.items(), 1)
    ]
    report.table("γ at the last car", ["Recording", "v* (m/s)", *laws], rows)


def _sum_up_fits(found: dict[str, Any], report: Contents) -> None:
    frame = _stacked({name: x.to_frame() for name, x in found.items()})
    report.csv("fits.csv", frame)
    names = list(dict.fromkeys(name for x in found.values() for name in x.parameters))
    numbers = {name: f"{at}: {name}" for at, name in enumerate(found, 1)}
    rows = [
        (numbers[x["recording"]], str(x["follower"]), *map(x.get, [*names, "gap_rmse", "verdict"]))
        for x in frame.to_dict("records")
    ]
    report.table("The fits", ["Recording", "Vehicle", *names, "Gap error (m)", "Small waves"], rows)
    errors = frame["gap_rmse"].to_numpy()
    report.find(
        "fit",
        "info",
        f"{count(len(frame), 'fit')} to {count(len(found), 'recording')} match the gap to between "
        f"{brief(errors.min())} and {brief(errors.max())} m. If the recordings are of the same "
        "cars, --pooled (pooled=True in Python) fits one law for each car to them all.",
    )
