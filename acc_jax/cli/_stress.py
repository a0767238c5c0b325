import dataclasses
import shlex
from typing import TYPE_CHECKING, Any

from . import _console
from ._command import BackendOption, tell_of_unused
from ._controller_flags import ControllerFlags, code_flags, describe
from ._event_flags import event_flags
from ._leader_flags import RecordingArgument
from ._report import OutputFlags, Report, reporting
from ._stress_flags import ScanFlags, ScenarioFlags, StressCase, WorstFlags, WorstObjective

if TYPE_CHECKING:
    from ..studies._margins import Margin, Margins
    from ..studies._margins_map import SafetyMap
    from ..tuning._worst_case import WorstCase

_TITLES = {
    "lag": "Longest lag (s)",
    "delay": "Longest delay (s)",
    "period": "Longest period (s)",
    "braking": "Weakest brakes (m/s²)",
}
_SURVIVED = {
    "lag": "a lag of {:.3g} s",
    "delay": "a delay of {:.3g} s",
    "period": "a sampling period of {:.3g} s",
    "braking": "brakes of {:.3g} m/s²",
}
_CAUSES = {"collision": "collides", "speeding": "passes v_max"}


def stress(
    recording: RecordingArgument = None,
    *,
    situation: ScenarioFlags,
    scan: ScanFlags,
    search: WorstFlags,
    law: ControllerFlags,
    backend: BackendOption = "auto",
    output: OutputFlags,
) -> None:
    """Find how much lag, delay and sampling a controller survives, and its worst leader.

    To survive, nothing may collide and no speed may pass v_max. Each imperfection is varied by
    itself, in the car that the flags describe. By default this is the paper's Section 5.
    """
    with reporting("stress", output, page=True) as report:
        from ..studies._margins import margins
        from ..studies._margins_map import safety_map
        from ..tuning._worst_case import worst_case
        from ..vehicles._storage import save_controller

        ranges, pair = scan.checked()
        case = situation.build(recording, law, report)
        controller, scenario = case.controller, case.scenario
        options = None if search.worst == WorstObjective.NONE else search.options(case)
        if options is None:
            tell_of_unused("with --worst none", dataclasses.replace(search, worst=WorstFlags.worst))
        vehicles, horizon = scenario.initial.vehicles, float(scenario.horizon)
        asked = {name: x for name, x in vars(situation).items() if name != "leader"}
        report.inputs |= asked | {"vehicles": vehicles, "horizon": horizon, "worst_case": options}
        report.inputs |= {"ranges": ranges, "resolution": scan.resolution}
        save_controller(controller, report.path("controller.json"))

        with _console.progress("Scanning for margins") as progress:
            found = margins(
                controller,
                scenario,
                ranges,
                resolution=scan.resolution,
                progress=progress,
                backend=backend,
            )
        report.say(describe(controller))
        title = f"{vehicles} vehicles for {horizon:.4g} s, {case.label}"
        _report_margins(found, title, horizon, report)

        sides = {name: _side(name, found[name], ranges[name], scan.map_size) for name in pair}
        with _console.progress("Mapping") as progress:
            _report_map(
                safety_map(controller, scenario, sides, progress=progress, backend=backend), report
            )

        report.results["worst_case"] = None
        if options is not None:
            with _console.progress("Searching for the worst leader") as progress:
                worst = worst_case(
                    controller,
                    vehicles,
                    events=scenario.events,
                    seed=situation.seed,
                    progress=progress,
                    backend=backend,
                    **options,
                )
            _report_worst(worst, case, options, report)


def _side(name: str, margin: "Margin", ends: Any, cells: int) -> Any:
    """Values that show the margin, and some way past it."""
    import numpy as np

    edge = margin.unsafe if margin.safe is not None else None
    if name == "braking":
        return np.linspace(0.0, 3 * edge if edge else 10.0, cells + 1)[1:]
    # No cell of a period is so short that it would take most of the time.
    return np.linspace(
        0.0, min(max(1.5 * edge, 0.005 * cells), ends[1]) if edge else ends[1], cells
    )


def _report_margins(found: "Margins", title: str, horizon: float, report: Report) -> None:
    from .. import plot

    rows = []
    for name, margin in found.items():
        failure = "nothing fails in the range"
        if margin.cause is not None:
            failure = "the solver gives up"
            if margin.cause in _CAUSES:
                failure = f"vehicle {margin.vehicle} {_CAUSES[margin.cause]}"
            failure += f" at {margin.time:.4g} s"
        safe = "none" if margin.safe is None else margin.safe
        peak = margin.peak_acceleration
        rows.append((_TITLES[name], safe, peak, margin.unsafe, margin.resolution, failure))
    header = ["", "Survives", "Peak |a| there (m/s²)", "Fails", "Resolution", "How it fails"]
    report.table(f"Margins: {title}", header, rows)
    _give_verdict(found, title, report)
    for name, margin in found.items():
        if margin.safe is None:
            ideal = "unlimited brakes" if name == "braking" else f"no {name}"
            report.say(f"This car fails even with {ideal}.")
        elif margin.time is not None and margin.time > 0.9 * horizon:
            report.say(
                f"The {name} margin is set late in the run; a longer --horizon may shrink it."
            )
        if again := margin.safe_again:
            values = ", ".join(f"{x:.4g}" for x in again[:6]) + " and more" * (len(again) > 6)
            report.say(f"Safety is not monotonic in {name}: it is safe again at {values}.")
    # JSON has no infinity, and null already says that there is no such value.
    report.results["margins"] = {
        name: {k: "inf" if x == float("inf") else x for k, x in dataclasses.asdict(margin).items()}
        for name, margin in found.items()
    }
    report.results["backend"] = found.backend
    report.csv("margins.csv", found.to_frame())
    figure, panels = plot.figure(2, 2)
    for name, ax in zip(found, panels.flat, strict=True):
        plot.margin(found, name, ax)
    report.figure("margins", figure, f"Margins: {title}")


def _give_verdict(found: "Margins", title: str, report: Report) -> None:
    from ..vehicles._limits import MOST_GRIP

    survived = {name: margin for name, margin in found.items() if margin.safe is not None}
    parts = [_SURVIVED[name].format(margin.safe) for name, margin in survived.items()]
    report.verdict(
        f"With {title}, "
        + (
            f"the cars survive, one at a time: {'; '.join(parts)}."
            if parts
            else "the cars fail whichever one imperfection is taken away."
        )
    )
    harsh = [name for name, x in survived.items() if (x.peak_acceleration or 0) > MOST_GRIP]
    report.results["warnings"] = ["harsh"] * bool(harsh)
    if harsh:
        peaks = (
            f"{_console.brief(found[x].peak_acceleration)} m/s² at the {x} margin" for x in harsh
        )
        report.verdict(
            f"Warning: they need {', '.join(peaks)}, which is more than tyres give. Use "
            "--iso-limits for the margins of a car with real limits."
        )


def _report_map(found: "SafetyMap", report: Report) -> None:
    from .. import plot

    spans = " and ".join(f"{name} from {x[0]:.3g} to {x[-1]:.3g}" for name, x in found.axes.items())
    report.say(f"Over {spans}, {found.safe.sum():,} of {found.safe.size:,} cells are safe.")
    report.say("")
    if unsolved := int((found.verdict == "unsolved").sum()):
        _console.warn(f"The solver gave up in {unsolved:,} cells of the map, which show nothing.")
    report.results["map"] = {"axes": found.axes, "safe": found.safe, "verdict": found.verdict}
    report.csv("map.csv", found.to_frame())
    figure, ax = plot.figure()
    figure.set_size_inches(6, 4.6)
    plot.safety_map(found, ax)
    report.figure("map", figure, "The worst that happens in each car")


def _report_worst(
    worst: "WorstCase", case: StressCase, options: dict[str, Any], report: Report
) -> None:
    from .. import plot
    from ..laws._parameters import has_parameter

    low, high = options["speed_range"]
    measure = "Least spacing (m)" if worst.objective == "spacing" else "Greatest γ"
    report.table(
        f"Worst leader: {options['duration']:g} s within {low:.4g} to {high:.4g} m/s and "
        f"−{options['braking']:g} to +{options['acceleration']:g} m/s²",
        ["Search", "Solves", "Cost, with derivatives", measure, "Collisions"],
        [(*row[:3], f"{row[3]:.6g}", row[4]) for row in worst.searches.itertuples(index=False)],
    )
    report.verdict(worst.message)
    check = "confirms it" if worst.confirmed else "does NOT agree with the search"
    report.say(f"{worst.found_by.capitalize()} search found it, and a plain simulation {check}.")

    report.csv("worst_leader.csv", worst.to_frame())
    report.csv("searches.csv", worst.history)
    replay = ["acc-jax", "simulate", report.folder / "worst_leader.csv"]
    replay += ["--controller", report.folder / "controller.json"]
    replay += ["--vehicles", worst.initial.vehicles, "--horizon", float(worst.run.time[-1])]
    replay += code_flags(report) + event_flags(case.scenario.events, report)
    if not has_parameter(case.controller, "v_star"):
        replay += ["--v-star", case.cruise]
    report.path("replay_worst.sh").write_text(shlex.join(map(str, replay)) + "\n", encoding="utf-8")
    report.say("It is saved as worst_leader.csv, and replay_worst.sh runs it again.")
    figure, panels = plot.figure(2, 2)
    for draw, ax in zip(
        (plot.speeds, plot.spacings, plot.accelerations), panels.flat, strict=False
    ):
        draw(worst.run, ax)
    plot.searches(worst, ax=panels[1, 1])
    report.figure("worst_case", figure, "The worst leader that was found")
    report.results["worst_case"] = {
        **{k: getattr(worst, k) for k in ("value", "collided", "confirmed", "found_by", "message")},
        "objective": "spacing" if worst.objective == "spacing" else "gamma",
        "collision_time": worst.run.collision_time,
        "collision_vehicle": int(worst.run.collision_vehicle) or None,
        "time": worst.leader.time,
        "speed": worst.leader.speed,
        "searches": worst.searches.to_dict("records"),
    }
