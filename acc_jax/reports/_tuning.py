"""What one search found. The report of a recommendation adds the checks that follow it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import plot
from .._core._text import count
from ..backends._blocks import take
from ..laws._entry import as_controller
from ..laws._parameters import has_parameter, parameters, value_of
from ..monitors._measure import Measure
from ..monitors._measure_table import RELEASED_NAMES, definition, in_a_sentence, label
from ..scenarios._scenario import FLOOR, Scenario
from ..studies._factors import Amplification, of_the_last
from ..tuning._learn import SHAPE_BOUNDS
from ..tuning._pose import default_bounds
from ..tuning._search import is_whole
from ..tuning._tune_result import Tuning
from ..vehicles._fleet import is_real
from ..vehicles._imperfect import admitting
from ..workflows._cautions import cautions_of
from ..workflows._costs import AMPLIFIES, measured_gamma
from ._amplification import effect_of
from ._contents import Contents
from ._inputs import arguments_of, introduce, scenarios_of
from ._learning import write_learning
from ._text import ends

_NEGATED = "minus "
_RECORDED = (
    "parameters",
    "objective",
    "start_objective",
    "feasible",
    "converged",
    "violated",
    "active",
    "message",
    "backend",
    "gamma",
)


def write_tuning(best: Tuning, report: Contents) -> None:
    write_search(best, report)
    for code, sentence in cautions_of(best).items():
        report.find(code, "warning", sentence)


def write_search(best: Tuning, report: Contents, measured: float = np.nan) -> None:
    """All but the warnings. `measured` is the γ of the last recorded car."""
    given, scenarios = arguments_of(best), scenarios_of(best, "leaders")
    is_led, controller = scenarios[0].leader is not None, as_controller(given["controller"])
    measure = objective_name(given["objective"], is_led)
    spread = given["spread"] or [{}]
    _judge(
        best,
        measure,
        not is_real(admitting(best.controller, spread[-1])),
        measured,
        report,
    )
    if best.learning is not None:
        write_learning(best.learning, measure, given["min_spacing"], report)
    if best.held_out is not None:
        _write_held_out(best.held_out, measure, report)
    introduce(controller, scenarios, report, given["min_spacing"])
    report.controller("controller.json", best.controller)
    report.csv("history.csv", best.history)

    named, stages = parameters(best.controller), {"before": best.before, "after": best.after}
    report.results |= {name: named.get(name) for name in ("mu", "eps")}
    report.results |= {name: getattr(best, name) for name in _RECORDED}
    for stage, found in stages.items():
        report.results[stage] = {k: x for k, x in vars(found).items() if x is not None}
    report.results |= {"leaders": [], "measured": None}
    _write_summary(best, given, measure, is_led, report)
    if is_led:
        _write_factors(best, scenarios, spread, given["min_spacing"], report)
    else:
        report.csv("waves.csv", best.to_frame())
        report.figure("tuning", "The course of the search")(lambda ax: plot.search(best, ax=ax))


def _write_held_out(rows: Any, measure: str, report: Contents) -> None:
    titles = {"before": "before tuning", "after": "tuned", "real_car": "in the real car"}
    stages = {titles[name]: x for name, x in rows.groupby("stage", sort=False)}
    *_, last = stages.values()
    columns = [last["leader"], *(x["objective"] for x in stages.values()), last["feasible"]]
    header = ["Leader", *(x.capitalize() for x in stages), "Within the limits"]
    was_part, report.is_part = report.is_part, False
    report.table(
        f"Behind the held-out leaders: {measure}", header, ends(list(zip(*columns, strict=True)))
    )
    report.is_part = was_part
    report.csv("held_out.csv", rows)
    report.results["held_out"] = rows.to_dict("records")


def objective_name(objective: Any, is_led: bool) -> str:
    """For the middle of a sentence."""
    if not isinstance(objective, str | Measure):
        return "the mix of γ and δ" if isinstance(objective, Mapping) else "your objective"
    name = (
        RELEASED_NAMES.get(objective, objective) if isinstance(objective, str) else objective.name
    )
    if not is_led and name in ("gamma", "speed_std"):
        return "the deviation of the speeds (m/s)"
    known = definition(objective)
    words = in_a_sentence(objective) + f" ({known.unit})" * bool(known.unit)
    return {"gamma": "γ", "delta": "δ"}.get(name) or _NEGATED * (known.better == "more") + words


def gains(values: dict[str, Any]) -> str:
    shaped = "log_stiffness" in values
    named = [
        f"{name} = {x:.4g}" if np.ndim(x) == 0 else f"{count(np.size(x), 'number')} of {name}"
        for name, x in values.items()
        if not (shaped and name in SHAPE_BOUNDS)
    ]
    listed = " and ".join(filter(None, [", ".join(named[:-1]), *named[-1:]]))
    if not shaped:
        return listed
    moved = np.ptp(values["log_stiffness"]) > 0.05
    return listed + (" with a learned potential" if moved else " with a cubic")


def _judge(best: Tuning, measure: str, is_ideal: bool, measured: float, report: Contents) -> None:
    where = "In an ideal car" if is_ideal else "In the given car"
    least = arguments_of(best)["min_spacing"]
    floor = "" if least is None else f" that keep every spacing above {least:g} m"
    if any(FLOOR in dict(x._settings) for x in scenarios_of(best, "leaders")):
        floor = " that keep each recording's own floor"
    side = -1 if measure.startswith(_NEGATED) else 1
    mean = "the mean of " * (arguments_of(best)["over"] == "mean")
    change = (
        f"{mean}{measure.removeprefix(_NEGATED)} from {side * best.start_objective:.4g} to "
        f"{side * best.objective:.4g}"
    )
    if best.feasible:
        report.find(
            "gains",
            "pass",
            f"{where}, the best gains{floor} are {gains(best.parameters)}. They bring {change}.",
            **{name: x for name, x in best.parameters.items() if not np.ndim(x)},
        )
    else:
        report.find(
            "infeasible",
            "fail",
            f"{where}, no gains will do: {best.message.removeprefix('Infeasible: ')} The closest "
            f"are {gains(best.parameters)}.",
        )
    if best.left_behind:
        report.find("not_following", "fail", "The tuned cars do not follow their leader.")
    elif best.feasible and best.gamma is not None and np.isfinite(best.gamma):
        report.judge(
            effect_of(best.gamma).replace(" ", "_"),
            best.gamma <= AMPLIFIES,
            f"The tuned controller {effect_of(best.gamma)} the wave: at the last vehicle it is "
            f"γ = {best.gamma:.3g} times the leader's."
            + f" The measured car in that place had {measured:.3g}."
            * bool(np.isfinite(measured)),
            gamma=best.gamma,
        )


def _write_summary(
    best: Tuning, given: dict[str, Any], measure: str, is_led: bool, report: Contents
) -> None:
    start = admitting(as_controller(given["controller"]), best.parameters)
    bounds = SHAPE_BOUNDS | dict(given["bounds"] or default_bounds(start))
    rows: list[tuple[Any, ...]] = [
        (
            name,
            value_of(start, name) if np.ndim(x) == 0 and has_parameter(start, name) else "",
            x if np.ndim(x) == 0 else count(np.size(x), "number"),
            "{:g} to {:g}".format(*bounds[name]),
        )
        for name, x in best.parameters.items()
    ]
    rows.append((f"Objective: {measure}", best.start_objective, best.objective, ""))
    ceiling = best.learning.max_acceleration if best.learning else given["max_acceleration"]
    limits = {
        "min_spacing": ("≥", given["min_spacing"], np.min),
        "max_spacing": ("≤", given["max_spacing"], np.max),
        "peak_acceleration": ("≤", ceiling, np.max),
    }
    if not is_led:
        limits |= {"min_gap": ("", None, np.min), "mean_speed": ("", None, np.min)}
    for name, (side, limit, worst) in limits.items():
        values = (worst(getattr(found, name)) for found in (best.before, best.after))
        rows.append((label(name), *values, "" if limit is None else f"{side} {limit:g}"))
    report.table("Tuning", ["", "Before", "After", "Allowed"], rows)
    report.say(best.message, main=False)


def _whole(found: Amplification, values: Any) -> Any:
    """NaN for a run that was cut short, whose factors would look better than they are."""
    return np.where(is_whole(found), np.transpose(values), np.nan).T


def _envelope(found: Amplification) -> Amplification:
    """Each follower's worst over the leaders."""
    worst = {x: getattr(found, x).max(axis=0) for x in ("max_spacing", "peak_acceleration")}
    worst |= {x: _whole(found, getattr(found, x)).max(axis=0) for x in ("speed", "spacing")}
    closest = take(found, int(found.min_spacing.min(axis=1).argmin()))
    return dataclasses.replace(closest, min_spacing=found.min_spacing.min(axis=0), **worst)


def _write_factors(
    best: Tuning, scenarios: list[Scenario], spread: Any, floor: Any, report: Contents
) -> None:
    labels = [
        ", ".join([str(scenario.name), *(f"{name} = {value:g}" for name, value in member.items())])
        for member in spread
        for scenario in scenarios
    ]
    stages: dict[str, Any] = {"Before": best.before, "After": best.after}
    measured = measured_gamma(scenarios, float(stages["Before"].reference_speed[0]))
    report.results |= {"leaders": labels, "measured": measured}
    if len(labels) > 1:
        each = [
            _whole(x, of_the_last(x, getattr(x, name)))
            for name in ("speed", "spacing")
            for x in stages.values()
        ]
        header = ["Leader", "γ before", "γ after", "δ before", "δ after"]
        report.table("The last vehicle", header, ends(list(zip(labels, *each, strict=True))), False)

    envelopes = {stage: _envelope(found) for stage, found in stages.items()}
    before, after = envelopes.values()
    columns: dict[str, Any] = {"γ measured": measured} if measured is not None else {}
    columns |= {"γ before": before.speed, "γ after": after.speed, "δ after": after.spacing}
    spans = zip(after.min_spacing, after.max_spacing, strict=True)
    columns["Spacing after (m)"] = [f"{low:.1f} to {high:.1f}" for low, high in spans]
    columns["Peak |a| after (m/s²)"] = after.peak_acceleration
    rows = list(zip(range(2, len(after.speed) + 2), *columns.values(), strict=True))
    title = "Each follower" + ", at its worst over the leaders" * (len(labels) > 1)
    report.table(title, ["Vehicle", *columns], ends(rows), main=False)

    frame = best.to_frame()
    frame["leader"] = np.array(labels)[frame["leader"]]
    if measured is not None:
        frame["measured_gamma"] = measured[frame["vehicle"] - 2]
    report.csv("factors.csv", frame)

    @report.figure("tuning", "Tuning: each follower at its worst, and the search", 1, 3)
    def _(left: Any, middle: Any, right: Any) -> None:
        plot.factors(envelopes, measured=measured, ax=left)
        plot.spacing_ranges(envelopes, floor=floor, ax=middle)
        plot.search(best, ax=right)
