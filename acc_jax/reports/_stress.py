import dataclasses
from typing import Any

from .. import plot
from .._core._text import brief, count
from ..laws._base import set_speed
from ..scenarios._resolve import ready_to_run, resolve
from ..scenarios._scenario import start_of
from ..studies._margins import Margins
from ..studies._margins_map import SafetyMap
from ..tuning._worst_case import WorstCase
from ..vehicles._limits import MOST_GRIP
from ..workflows._stress import Stress
from ._contents import Contents, grid_for
from ._inputs import arguments_of, controller_of, events_of, introduce, list_events, situation
from ._replay import Beside, event_flags, write_script
from ._stability import find_cells

_TITLES = {
    "lag": "Longest lag (s)",
    "delay": "Longest delay (s)",
    "period": "Longest period (s)",
    "braking": "Weakest brakes (m/s²)",
}
_SAFE_WITH = {
    "lag": "a lag of {:.3g} s",
    "delay": "a delay of {:.3g} s",
    "period": "a sampling period of {:.3g} s",
    "braking": "brakes of {:.3g} m/s²",
}
_CAUSES = {"collision": "collides", "speeding": "passes v_max"}


def write_stress(found: Stress, report: Contents) -> None:
    write_margins(found.margins, report)
    write_map(found.map, report)
    if (starts := start_of(found.scenario)).speed.ndim > 1:
        report.csv("starts.csv", starts.to_frame())
    report.results["worst_case"] = None
    if found.worst_case is not None:
        write_worst_case(found.worst_case, report)


def write_margins(found: Margins, report: Contents) -> None:
    given = arguments_of(found)
    posed = resolve(given["controller"], given["scenario"])
    controller = posed.controller
    scenarios = [ready_to_run(controller, x) for x in posed.scenarios]
    first, horizon = scenarios[0], max(float(x.horizon or 0) for x in scenarios)
    title = f"{first.vehicles} vehicles for {horizon:.4g} s, {situation(first)}"
    title = f"the worst of {len(scenarios)} scenarios" if scenarios[1:] else title
    _judge(found, title, report)
    introduce(controller, scenarios, report, main=True)
    report.controller("controller.json", controller)

    rows = []
    for name, margin in found.items():
        failure = "nothing fails in the range"
        if margin.cause is not None:
            failure = "the solver gives up"
            if margin.cause in _CAUSES:
                failure = f"vehicle {margin.vehicle} {_CAUSES[margin.cause]}"
            failure += f" at {margin.time:.4g} s"
        safe = "none" if margin.safe is None else margin.safe
        rows.append((_TITLES[name], safe, margin.peak_acceleration, margin.unsafe, failure))
    header = ["", "Safe", "Peak |a| there (m/s²)", "Fails", "How it fails"]
    report.table(f"Margins: {title}", header, rows)
    for name, margin in found.items():
        if margin.safe is None:
            ideal = "unlimited brakes" if name == "braking" else f"no {name}"
            report.say(f"This car fails even with {ideal}.")
        elif margin.time is not None and margin.time > 0.9 * horizon:
            report.say(f"The {name} margin is set late in the run; a longer horizon may shrink it.")
        if again := margin.safe_again:
            values = ", ".join(f"{x:.4g}" for x in again[:6]) + " and more" * (len(again) > 6)
            report.say(f"Safety is not monotonic in {name}: the cars are safe again at {values}.")

    # JSON has no infinity, and null already says that there is no such value.
    report.results["margins"] = {
        name: {k: "inf" if x == float("inf") else x for k, x in dataclasses.asdict(margin).items()}
        for name, margin in found.items()
    }
    report.results |= {"backend": found.backend, "criteria": found.criteria}
    report.csv("margins.csv", found.to_frame())

    @report.figure("margins", f"Margins: {title}", *grid_for(len(found)))
    def _(*panels: Any) -> None:
        for name, ax in zip(found, panels, strict=False):
            plot.margin(found, name, ax)


def _judge(found: Margins, title: str, report: Contents) -> None:
    safe = {name: margin for name, margin in found.items() if margin.safe is not None}
    parts = "; ".join(_SAFE_WITH[name].format(margin.safe) for name, margin in safe.items())
    outcome = (
        f"nothing collides and no speed passes v_max with any one of: {parts}."
        if parts
        else "the cars fail whichever one imperfection is taken away."
    )
    numbers = {_TITLES[name]: margin.safe for name, margin in safe.items()}
    report.find("margins", "info" if parts else "fail", f"With {title}, {outcome}", **numbers)
    harsh = {
        name: x.peak_acceleration
        for name, x in safe.items()
        if (x.peak_acceleration or 0) > MOST_GRIP
    }
    report.results["warnings"] = ["harsh"] * bool(harsh)
    if harsh:
        peaks = ", ".join(f"{brief(x)} m/s² at the {name} margin" for name, x in harsh.items())
        report.find(
            "harsh",
            "warning",
            f"The cars need {peaks}, which is more than tyres give. Give the car limits, such as "
            "--iso-limits (acc.Limits.iso_15622() in Python), for margins that a real car has.",
        )


def write_map(found: SafetyMap, report: Contents) -> None:
    find_cells(found.axes, found.safe, "safe", report)
    if unsolved := int((found.verdict == "unsolved").sum()):
        sentence = f"The solver gave up in {count(unsolved, 'cell')} of the map, with no result."
        report.find("solver_failed", "warning", sentence)
    report.results["map"] = {"axes": found.axes, "safe": found.safe, "verdict": found.verdict}
    report.csv("map.csv", found.to_frame())
    title = "The worst that happens in each car"
    report.figure("map", title, size=(6, 4.6))(lambda ax: plot.safety_map(found, ax))


def write_worst_case(found: WorstCase, report: Contents) -> None:
    given, controller = arguments_of(found), controller_of(found)
    report.judge("worst_leader", not found.collided, found.message)
    measure = "Least spacing (m)" if found.objective == "spacing" else "Greatest γ"
    report.table(
        f"Worst leader: {given['duration']:g} s of accelerations from −{given['braking']:g} to "
        f"+{given['acceleration']:g} m/s²",
        ["Search", "Solves", "Cost, with derivatives", measure, "Collisions"],
        [(*row[:3], f"{row[3]:.6g}", row[4]) for row in found.searches.itertuples(index=False)],
        main=False,
    )
    check = "confirms it" if found.confirmed else "does NOT agree with the search"
    report.say(
        f"{found.found_by.capitalize()} search found the worst leader, and a plain simulation "
        f"{check}. It is saved as worst_leader.csv, and replay_worst.sh runs it again."
    )
    report.csv("worst_leader.csv", found.to_frame())
    report.csv("searches.csv", found.history)
    report.controller("controller.json", controller)
    list_events(events := events_of(found, "vehicles"), report)
    flags = [Beside("worst_leader.csv"), "--controller", Beside("controller.json")]
    flags += ["--vehicles", found.initial.vehicles, "--horizon", float(found.run.time[-1])]
    flags += ["--v-star", found.reference_speed] * (set_speed(controller) is None)
    write_script("replay_worst.sh", flags + event_flags(events, report), report)
    report.results["worst_case"] = {
        **{
            k: getattr(found, k)
            for k in ("value", "collided", "confirmed", "found_by", "message", "gamma")
        },
        "objective": "spacing" if found.objective == "spacing" else "gamma",
        "collision_time": found.run.collision_time,
        "collision_vehicle": int(found.run.collision_vehicle) or None,
        "time": found.leader.time,
        "speed": found.leader.speed,
        "searches": found.searches.to_dict("records"),
    }

    @report.figure("worst_case", "The worst leader that was found", 2, 2)
    def _(*panels: Any) -> None:
        from ..plot._run import overview

        overview(found.run, *panels[:3])
        plot.searches(found, ax=panels[3])
