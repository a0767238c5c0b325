from typing import Any

from .. import plot
from .._core._text import with_unit
from ..monitors._measure_table import label
from ..scenarios._cautions import found_no_room
from ..studies.ensemble._risk_result import Risk
from ._contents import Contents
from ._monte_carlo import drawn_from, list_draws
from ._replay import write_replay

_INFLUENTIAL, _MOST_SHOWN = 0.2, 8


def write_risk(found: Risk, report: Contents) -> None:
    report.find("risk", "info", found.message, probability=found.probability, solves=found.solves)
    starts, recording = drawn_from(found, report)
    spans = {
        x: getattr(starts, x)
        for x in ("spacing", "speed")
        if hasattr(starts, "sample") and hasattr(starts, x)
    }
    list_draws(found, report, **spans)
    report.results |= found.summary() | {
        "levels": found.levels.to_dict("records"),
        "drivers": found.drivers.to_dict("records"),
        "cases": _write_cases(found, recording, report),
    }
    level = "Gap (m)" if found.event is None else f"Short of the threshold: {label(found.event)}"
    header = [level, "Chance of a smaller one", "Share of moves accepted"]
    report.table("Levels of the search", header, found.levels.itertuples(index=False), main=False)
    report.csv("levels.csv", found.levels)
    if len(found.levels):
        report.figure("risk", "The chance of each level of the search")(
            lambda ax: plot.risk(found, ax=ax)
        )


def _write_cases(found: Risk, recording: Any, report: Contents) -> list[dict[str, Any]]:
    if (cases := found.cases) is None:
        return []
    if found_no_room(cases.min_gap).any():
        sentence = "The risk includes runs in which a vehicle cuts in where it does not fit."
        report.find("no_room", "warning", sentence)
    drivers = found.drivers
    strong = drivers[drivers["influence"] > drivers["noise_floor"].clip(lower=_INFLUENTIAL)]
    ways = [
        f"{'high' if x['failing'] > x['usual'] else 'low'} {x['input']}"
        for x in strong.head(4).to_dict("records")
    ]
    if ways:
        report.find("drivers", "info", f"The risk is driven most by: {', '.join(ways)}.")
    header = ["Input", "Influence, 0 to 1", "Usual median", "Median in failures", "Noise floor"]
    shown = drivers.head(_MOST_SHOWN).itertuples(index=False)
    report.table("What drives the risk", header, ((with_unit(x), *rest) for x, *rest in shown))
    report.say("An influence below its noise floor may be chance alone.")
    report.csv("drivers.csv", drivers)
    if len(drivers):
        report.figure("drivers", "Which inputs set the failures apart")(
            lambda ax: plot.drivers(drivers, ax)
        )

    rows = []
    for at, share in enumerate(found.shares):
        has_script = write_replay(cases, at, name := f"case_{at + 1}", recording, report)
        crashed = cases.collision_vehicle[at] > 0
        rows.append(
            {
                "script": f"replay_{name}.sh" if has_script else None,
                "share": share,
                "min_gap": max(cases.min_gap[at], 0.0),
                "collision_vehicle": cases.collision_vehicle[at] if crashed else None,
                "collision_time": cases.end_time[at] if crashed else None,
            }
        )
    header = ["Run with sh", "Share of the risk", "Least gap (m)", "Who collides", "When (s)"]
    report.table("The likeliest failure of each kind", header, (list(x.values()) for x in rows))
    report.csv("cases.csv", cases.to_frame())
    return rows
