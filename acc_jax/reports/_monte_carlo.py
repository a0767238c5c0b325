import contextlib
from typing import Any

import numpy as np

from .. import plot
from .._core._text import agreeing, brief, count
from ..laws._base import set_speed
from ..monitors._measure_table import label, over_vehicles
from ..scenarios._cautions import found_no_room
from ..scenarios._platoon import Platoon
from ..scenarios._samplers import UniformPlatoons
from ..scenarios._scenario import Scenario
from ..solve._status import Status
from ..studies.ensemble._result import MonteCarlo
from ..vehicles._fleet import parts_of
from ._contents import Contents, grid_for
from ._inputs import arguments_of, controller_of, events_of, introduce, list_events, scenarios_of
from ._replay import write_replay

_CHECKS = {
    "spacing": "No collision (2.7)",
    "speed": "Speed within [0, v_max] (2.7)",
    "energy": "Energy never rises (2.11)",
    "spacing_bound": "Spacing bound (2.12)",
}
_MOST_SHOWN = 8


def drawn_from(found: Any, report: Contents) -> tuple[Any, Any]:
    """Introduce a study of many samples, and give its starts and any recording."""
    given, controller = arguments_of(found)["platoons"], controller_of(found)
    scenarios = scenarios_of(found, "platoons") if isinstance(given, Scenario) else []
    drawn = list(arguments_of(found)["vary"] or ())
    introduce(controller, scenarios, report, main=True, drawn=drawn)
    list_events(events_of(found, "platoons"), report, drawn)
    report.controller("controller.json", controller)
    return (given.initial, given.recording) if scenarios else (given, None)


def list_draws(found: Any, report: Contents, **spans: Any) -> None:
    """Say what `vary` and `shuffle` draw, after any `spans` of the starts."""

    def told(name: str, draw: Any) -> str:
        if callable(draw):
            return f"{name} by a function"
        if any(np.ndim(end) for end in draw):
            return f"{name} from a range for each entry"
        return "{} from {:.4g} to {:.4g}".format(name, *map(float, draw))

    given = arguments_of(found)
    parts = [told(*x) for x in (spans | dict(given["vary"] or {})).items()]
    if parts := parts + ["the order of the fleet"] * given["shuffle"]:
        report.say(f"Each run draws {', '.join(parts)}.")


def write_monte_carlo(found: MonteCarlo, report: Contents) -> None:
    starts, recording = drawn_from(found, report)
    list_draws(found, report)
    report.results |= check_of_starts(found, starts, recording, report)


def check_of_starts(
    found: MonteCarlo, starts: Any, recording: Any, report: Contents, whose: str = ""
) -> dict[str, Any]:
    """Add the findings, tables and files, and return the numbers for the record."""
    summary, (controller, case) = found.summary(), found.case(found.worst)
    # Any imperfect car is checked for its spacing and its speed, whatever its law claims.
    laws = list(parts_of(controller).laws.examples())
    claimed = [name for name in found.guarantees if all(name in law.guarantees for law in laws)]
    is_fixed = found._steady or (isinstance(starts, Platoon) and starts.speed.ndim == 1)
    _judge(found, summary, noun := "run" if is_fixed else "random start", report, whose)
    start = ", from their steady states" * bool(found._steady)
    if isinstance(starts, UniformPlatoons):
        spacing, speed = (
            "{:.4g} to {:.4g}".format(*x.tolist()) for x in (starts.spacing, starts.speed)
        )
        start = f", from spacings of {spacing} m and speeds of {speed} m/s"
    columns: dict[str, Any] = {"Check": [_CHECKS[name] for name in summary["breaches"]]}
    if claimed:
        columns["Guaranteed by the law, in an ideal car"] = [
            x in claimed for x in summary["breaches"]
        ]
    columns["Samples that break it"] = summary["breaches"].values()
    title = (
        f"{count(found.status.size, 'platoon')} of {case.vehicles} for {case.horizon:g} s{start}"
    )
    report.table(title, list(columns), zip(*columns.values(), strict=True))

    within = arguments_of(found)["settle_within"]
    target = "v*" if case.leader is None and set_speed(controller) is not None else "each other"
    bounded = "rate, upper bound at 95% confidence (%)"
    rows = [
        ("Collisions", summary["collisions"]),
        (f"Collision {bounded}", 100 * summary["collision_bound"]),
    ]
    if found.unavoidable is not None:
        rows.append(("Collisions that no braking could have avoided", found.unavoidable))
    rows.append(("Samples that need more than 1 g (%)", 100 * summary["harsh_share"]))
    rows.append((label("peak_acceleration"), summary["peak_acceleration"]))
    if claimed:
        rows.append(("Samples that violate a guarantee", summary["violations"]))
        rows.append((f"Violation {bounded}", 100 * summary["violation_bound"]))
    rows += [
        ("Solver failures", summary["failures"]),
        (f"Samples whose speeds are not yet within {within} m/s of {target}", summary["unsettled"]),
        ("Median settling time of the other samples (s)", summary["median_settling_time"]),
        ("Longest settling time of the other samples (s)", summary["max_settling_time"]),
        *((label(name), summary[name]) for name in ("min_spacing", "min_gap")),
    ]
    report.table("Outcome", ["", "Value"], rows)
    measures = _write_measures(found, report)

    has_script = write_replay(found, found.worst, "worst", recording, report)
    again = (
        "`sh replay_worst.sh` runs it again" if has_script else f"`case({found.worst})` gives it"
    )
    report.say(f"The worst sample is number {found.worst}; {again}.")
    if report.parquet:
        report.files["samples.parquet"] = lambda path, _: found.to_frame().to_parquet(
            path, index=False
        )
    else:
        report.csv("samples.csv", found.to_frame())

    @report.figure("monte_carlo", count(found.status.size, noun), 1, 3)
    def _(left: Any, middle: Any, right: Any) -> None:
        plot.least_spacings(found, ax=left)
        plot.peak_accelerations(found, ax=middle)
        plot.settling(found, ax=right)

    worst = found.initial[found.worst]
    return summary | {"worst_spacing": worst.spacing, "worst_speed": worst.speed} | measures


def _judge(
    found: MonteCarlo, summary: dict[str, Any], noun: str, report: Contents, whose: str
) -> None:
    samples, hits, peak = found.status.size, found.collisions, summary["peak_acceleration"]
    starts, colliding = count(samples, noun), f"{hits:,}" if hits else "none"
    text = f"{whose}Of {starts}, {colliding} {agreeing(hits or 1, 'collide')}."
    if hits and (doomed := found.unavoidable):
        text += f" {doomed:,} of those {agreeing(doomed, 'start')} too close for any braking."
    if misfits := int(np.sum(found_no_room(found.min_gap))):
        text += f" In {misfits:,} of the collisions a vehicle cuts in where it does not fit."
    report.judge("collision" if hits else "no_collision", not hits, text, collisions=hits)
    if others := int(np.sum(found.violated & ~found.breaches["spacing"])):
        report.find(
            "violation",
            "fail",
            f"{count(others, noun)} {agreeing(others, 'fail')} another check, with no collision.",
            violations=others,
        )
    if found.harsh:
        who = f"All {starts}" if found.harsh == samples > 1 else f"{found.harsh:,} of the {starts}"
        report.find(
            "harsh_starts",
            "warning",
            f"{who} {agreeing(found.harsh, 'need')} braking or acceleration above 1 g, up to "
            f"{brief(peak)} m/s², which no car has.",
        )
    if found.failures:
        sentence = f"The solver failed on {count(found.failures, 'sample')}, with no result."
        report.find("solver_failed", "warning", sentence)


def _write_measures(found: MonteCarlo, report: Contents) -> dict[str, Any]:
    if not found._measures:
        return {}
    if not (whole := found.status == Status.OK).any():
        return {}
    names, shares = ("least", "5%", "median", "95%", "greatest"), (0, 0.05, 0.5, 0.95, 1)
    each = {
        x.name: np.nanquantile(
            over_vehicles(x, found.measures[x.name][whole]), shares, method="nearest"
        )
        for x in found._measures
    }
    rows = [(label(x), *each[x.name]) for x in found._measures]
    title = f"The measures, over the {count(whole.sum(), 'sample')} that ran to the end"
    report.table(title, ["", *map(str.capitalize, names)], rows)
    tables = {}
    for measure in found._measures[:_MOST_SHOWN]:
        with contextlib.suppress(ValueError):  # It may be the same in every sample.
            tables[label(measure)] = found.drivers(measure)
    if tables := {name: x for name, x in tables.items() if len(x)}:

        @report.figure(
            "drivers",
            "Which inputs set the worst tenth of the samples apart",
            *grid_for(len(tables)),
        )
        def _(*panels: Any) -> None:
            from ..plot._style import literal

            for (name, table), ax in zip(tables.items(), panels, strict=False):
                plot.drivers(table, ax).set_title(literal(name), fontsize=10)

    return {"measures": {name: dict(zip(names, x, strict=True)) for name, x in each.items()}}
