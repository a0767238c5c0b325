"""The tables and figures of `acc-jax tune`. The command imports this only when it runs."""

import dataclasses
from typing import Any

import numpy as np

from .. import plot
from ..backends._blocks import take
from ..laws._parameters import has_parameter, parameters, value_of, with_parameters
from ..studies._factors import Amplification
from ..tuning._learn import SHAPE_BOUNDS
from ..tuning._measures import MEASURES, label
from ..tuning._search import is_whole
from ..tuning._tune import Tuning
from ..vehicles._fleet import parts_of
from ..vehicles._imperfect import admitting
from . import _console
from ._controller_flags import describe
from ._leader_flags import LeaderCase
from ._report import Report
from ._tune_costs import (
    RunCosts,
    costs_of,
    hardest_first,
    measured_costs,
    report_costs,
    report_set_speed,
    watched_for,
)
from ._tune_learning import report_learning
from ._tune_real_car import RealCarStep, real_car_verdict, report_real_car
from ._tune_verdict import AMPLIFIES, common_warnings, paper_verdict

_TITLES = {
    "measured": "Measured",
    "before": "Before",
    "after": "Paper gains",
    "in_real_car": "Paper gains, real car",
    "real_car": "Real-car gains, real car",
}


def report_tuning(
    best: Tuning,
    step: RealCarStep,
    scenario: LeaderCase,
    options: dict[str, Any],
    backend: str,
    report: Report,
) -> dict[str, str]:
    """Report all but the random starts, and return the warnings by their codes."""
    labels = [
        ", ".join([leader, *(f"{name} = {value:g}" for name, value in member.items())])
        for member in options["spread"]
        for leader in scenario.labels
    ]
    stages = {"Before": best.before, "After": best.after}
    envelopes = {stage: _envelope(found) for stage, found in stages.items()}
    measured = scenario.measured_factors()
    report.results |= tuning_results(best, labels, measured)
    leaders, measure = (
        hardest_first(best.after, scenario),
        objective_name(options["objective"], "γ"),
    )
    costs = _costs_on_paper(best, scenario, options["spread"][-1], leaders, backend)
    if (car := step.car()) is not None:
        costs_of(car, best.after, scenario, leaders[:1], backend)  # It compiles during the wait.
    if (tried := step.finish(best, report)) is not None:
        costs["in_real_car"] = costs_of(tried.car, tried.found, scenario, leaders, backend)
        if (tuned := tried.tuning) is not None and tuned.feasible:
            costs["real_car"] = costs_of(tuned.controller, tuned.after, scenario, leaders, backend)
    if best.learning is not None:
        report_learning(best.learning, measure, scenario.min_spacing, report)
    is_ideal = parts_of(admitting(best.controller, options["spread"][-1])).body is None
    warnings = paper_verdict(best, scenario, costs, measure, is_ideal, report)
    warnings |= common_warnings(best, tried, costs["after"].values["peak_acceleration"])

    report.say(f"Start: {describe(scenario.controller)}")
    _print_summary(best, scenario, options, envelopes, report)
    unusable = costs["after"].values["gamma"] > AMPLIFIES or not (
        is_ideal or tried is None or tried.survives
    )
    kept = "The limits are kept, but see the warnings"
    report.say(best.message.replace("Feasible", kept) if unusable else best.message)
    report.say("")
    report_real_car(best, tried, measure, report)
    report_costs(costs, _TITLES, watched_for(scenario, leaders), report)
    report_set_speed(best.controller, scenario, backend, report)
    for line in real_car_verdict(tried, measure) if tried else ():
        report.verdict(line)
    _draw_speeds(costs, scenario, scenario.labels[leaders[0]], report)
    if len(labels) > 1:
        columns = [
            _whole(found, getattr(found, name)[:, scenario.vehicles - 2])
            for name in ("speed", "spacing")
            for found in stages.values()
        ]
        header = ["Leader", "γ before", "γ after", "δ before", "δ after"]
        report.table(
            "The last vehicle", header, _console.ends(list(zip(labels, *columns, strict=True)))
        )
    _print_vehicles(envelopes, measured, len(labels), report)

    frame = best.to_frame()
    frame["leader"] = np.array(labels)[frame["leader"]]
    if measured is not None:
        frame["measured_gamma"] = measured[frame["vehicle"] - 2]
    report.csv("factors.csv", frame)
    report.csv("history.csv", best.history)
    return warnings


def draw_tuning(best: Tuning, scenario: LeaderCase, report: Report) -> None:
    envelopes = {"Before": _envelope(best.before), "After": _envelope(best.after)}
    figure, (left, middle, right) = plot.figure(1, 3)
    plot.factors(envelopes, measured=scenario.measured_factors(), ax=left)
    plot.spacing_ranges(envelopes, floor=scenario.min_spacing, ax=middle)
    plot.search(best, ax=right)
    report.figure("tuning", figure, "Tuning: each follower at its worst, and the search")


def objective_name(objective: Any, of_speed: str) -> str:
    """For the middle of a sentence."""
    if isinstance(objective, str):
        name = label(objective)[0].lower() + label(objective)[1:]
        name = f"minus the {name}" if MEASURES[objective].sign < 0 else name
        return {"speed": of_speed, "spacing": "δ"}.get(objective, name)
    return "your objective" if callable(objective) else "the mix of γ and δ"


def _costs_on_paper(
    best: Tuning, case: LeaderCase, member: dict[str, float], leaders: list[int], backend: str
) -> dict[str, RunCosts]:
    """With a spread, the runs are those of one `member`."""
    costs = {"measured": measured} if (measured := measured_costs(case)) else {}
    given = admitting(case.controller, best.parameters)
    for name, law, found in (
        ("before", given, best.before),
        ("after", best.controller, best.after),
    ):
        car = with_parameters(admitting(law, member), **member)
        costs[name] = costs_of(car, found, case, leaders, backend)
    return costs


def tuning_results(best: Tuning, labels: list[str], measured: Any) -> dict[str, Any]:
    """What `--json` shows."""
    named, stages = parameters(best.controller), {"before": best.before, "after": best.after}
    return {
        **{name: named.get(name) for name in ("mu", "eps")},
        **{name: getattr(best, name) for name in _REPORTED},
        "leaders": labels,
        **{
            stage: {k: x for k, x in vars(found).items() if x is not None}
            for stage, found in stages.items()
        },
        "measured": measured,
    }


_REPORTED = (
    "parameters",
    "objective",
    "start_objective",
    "feasible",
    "converged",
    "violated",
    "active",
    "message",
    "backend",
)


def _whole(found: Amplification, values: Any) -> Any:
    """NaN for a run that was cut short, whose factors would look better than they are."""
    return np.where(is_whole(found), np.transpose(values), np.nan).T


def _envelope(found: Amplification) -> Amplification:
    """Each follower's worst over the leaders."""
    worst = {
        name: getattr(found, name).max(axis=0) for name in ("max_spacing", "peak_acceleration")
    }
    worst |= {
        name: _whole(found, getattr(found, name)).max(axis=0) for name in ("speed", "spacing")
    }
    return dataclasses.replace(take(found, 0), min_spacing=found.min_spacing.min(axis=0), **worst)


def _print_summary(
    best: Tuning, scenario: LeaderCase, options: dict[str, Any], envelopes: Any, report: Report
) -> None:
    given, bounds = (
        admitting(scenario.controller, best.parameters),
        SHAPE_BOUNDS | options["bounds"],
    )
    rows: list[tuple[Any, ...]] = [
        (
            name,
            value_of(given, name) if np.ndim(x) == 0 and has_parameter(given, name) else "",
            x if np.ndim(x) == 0 else f"{np.size(x):,} numbers",
            "{:g} to {:g}".format(*bounds[name]),
        )
        for name, x in best.parameters.items()
    ]
    names = {"speed": "Worst γ of the last vehicle", "spacing": "Worst δ of the last vehicle"}
    objective = names.get(str(options["objective"]))
    objective = objective or f"Objective: {objective_name(options['objective'], 'γ')}"
    ceiling, widest = options["max_acceleration"], options["max_spacing"]
    ceiling = best.learning.max_acceleration if best.learning else ceiling
    stages = envelopes.values()
    rows += [
        (objective, best.start_objective, best.objective, ""),
        (
            "Least spacing (m)",
            *(x.min_spacing.min() for x in stages),
            f"≥ {scenario.min_spacing:g}",
        ),
        (
            "Greatest spacing until settled (m)",
            *(x.max_spacing.max() for x in stages),
            "" if widest is None else f"≤ {widest:g}",
        ),
        (
            "Peak acceleration (m/s²)",
            *(x.peak_acceleration.max() for x in stages),
            "" if ceiling is None else f"≤ {ceiling:g}",
        ),
    ]
    report.table("Tuning", ["", "Before", "After", "Allowed"], rows)


def _print_vehicles(envelopes: Any, measured: Any, leaders: int, report: Report) -> None:
    before, after = envelopes.values()
    columns = {"γ measured": measured} if measured is not None else {}
    columns |= {
        "γ before": before.speed,
        "γ after": after.speed,
        "δ after": after.spacing,
        "Spacing after (m)": [
            f"{low:.1f} to {high:.1f}"
            for low, high in zip(after.min_spacing, after.max_spacing, strict=True)
        ],
        "Peak |a| after (m/s²)": after.peak_acceleration,
    }
    rows = list(zip(range(2, len(after.speed) + 2), *columns.values(), strict=True))
    title = "Each follower" + ", at its worst over the leaders" * (leaders > 1)
    report.table(title, ["Vehicle", *columns], _console.ends(rows))


def _draw_speeds(costs: dict[str, RunCosts], case: LeaderCase, leader: str, report: Report) -> None:
    runs = {name: x.run for name, x in costs.items() if x.run is not None}
    count = len(runs) + ("measured" in costs)
    figure, panels = plot.figure(-(-count // 2) or 1, 2, squeeze=False)
    free = list(panels.flat)
    if case.recording is not None and "measured" in costs:
        plot.recording(case.recording, ax=free.pop(0)).set_title("The recorded cars", fontsize=10)
    for name, run in runs.items():
        title = f"{_TITLES[name]}" + f": γ = {costs[name].values['gamma']:.3g}" * bool(
            np.isfinite(costs[name].values["gamma"])
        )
        plot.speeds(run, ax=free.pop(0)).set_title(title, loc="left", fontsize=10)
    for ax in free:
        ax.remove()
    # Those that came through share a scale, which one that failed would flatten.
    drawn = zip(["measured"] * ("measured" in costs) + list(runs), panels.flat, strict=False)
    calm = [ax for name, ax in drawn if np.isfinite(costs[name].values["gamma"])]
    ends = np.array([ax.get_ylim() for ax in calm])
    for ax in calm:
        ax.set_ylim(ends.min(), ends.max())
    for legend in list(filter(None, (ax.get_legend() for ax in figure.axes)))[1:]:
        legend.remove()  # The first is the key to them all.
    report.figure(
        "speeds", figure, f"Speeds behind {leader if case.recording else f'a wave of {leader}'}"
    )
