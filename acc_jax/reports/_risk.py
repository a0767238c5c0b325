from typing import Any

from .. import plot
from .._core._text import with_unit
from ..monitors._measure_table import label
from ..studies.ensemble._risk_result import Risk
from ._contents import Contents
from ._inputs import arguments_of
from ._monte_carlo import drawn_from
from ._replay import write_replay

_INFLUENTIAL, _MOST_SHOWN = 0.2, 8


def write_risk(found: Risk, report: Contents) -> None:
    report.find("risk", "info", found.message, probability=found.probability, solves=found.solves)
    starts, recording = drawn_from(found, report)
    given = arguments_of(found)
    spans = {
        x: getattr(starts, x)
        for x in ("spacing", "speed")
        if hasattr(starts, "sample") and hasattr(starts, x)
    }
    parts = [
        f"{name} by a function"
        if callable(x)
        else "{} from {:.4g} to {:.4g}".format(name, *map(float, x))
        for name, x in (spans | dict(given["vary"] or {})).items()
        if callable(x) or all(isinstance(y, int | float) or not y.ndim for y in x)
    ]
    if parts := parts + ["the order of the fleet"] * given["shuffle"]:
        report.say(f"Each run draws {', '.join(parts)}.")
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
