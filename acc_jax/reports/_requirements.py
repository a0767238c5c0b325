"""The reports of `check` and `design`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import plot
from .._core._origin import origin_of
from .._core._text import count
from ..workflows.requirements._cars import in_the_car
from ..workflows.requirements._design import Design
from ..workflows.requirements._result import Compliance, Judgement, public_fields
from ..workflows.requirements._runs import NO_COLLISION, NO_OSCILLATION
from ._contents import Contents
from ._fail_safe import write_fail_safe
from ._inputs import arguments_of, describe
from ._recording import credit
from ._replay_in_python import write_python_replay
from ._text import cell
from ._tuning import gains

_ANSWERS = {True: "yes", False: "NO", None: "not judged"}
_MOST_NAMED = 3
_ALONE = "The controller"


def write_compliance(given: Compliance | Mapping[str, Compliance], report: Contents) -> None:
    found = dict(given) if isinstance(given, Mapping) else {_ALONE: given}
    for name, each in found.items():
        _judge(name, each, report)
    first = next(iter(found.values()))
    _write_scope(first, report)
    if len(found) > 1:
        _write_columns(found, report)
    frames = []
    for number, (name, each) in enumerate(found.items(), 1):
        report.is_part = len(found) > 1
        report.say(f"{name}: {describe(each.controller)}", main=False)
        rows = _write_rows(each, report, f"{number}_" * (len(found) > 1), name * (len(found) > 1))
        report.results.setdefault("controllers", {})[name] = {"passes": each.passes, "rows": rows}
        frames.append(_frame(rows).assign(controller=name))
    report.is_part = False
    report.csv("requirements.csv", pd.concat(frames))
    report.results |= {"passes": all(x.passes for x in found.values()), "cases": first.cases}
    _draw_margins(found, report)


def write_design(best: Design, report: Contents) -> None:
    given = arguments_of(best)
    goal, unmet = given["requirements"]._goal, best.check.unmet
    if best.passes:
        sentence = (
            f"Yes: with {gains(best.parameters)}, every requirement is met (controller.json)."
        )
    else:
        sentence = f"No. {best.message} The nearest has {gains(best.parameters)}."
    report.judge(
        "designed",
        best.passes,
        sentence,
        **{k: x for k, x in best.parameters.items() if not np.ndim(x)},
    )
    if unmet:
        report.find("nearest", "info", f"It misses {_listed(unmet)}.")
    if goal.measure is not None and np.isfinite(best.objective or 0.0):
        before = f"from {best.start_objective:.4g} " * bool(
            np.isfinite(best.start_objective or 0.0)
        )
        report.find(
            "objective",
            "info",
            f"The {goal.over} {goal.measure.name} goes {before}to "
            f"{best.objective:.4g} {goal.measure.unit}".rstrip()
            + ", over the search's own cases.",
        )
    _write_scope(
        best.check, report, f", with fresh seeds, after {count(best.rounds, 'round')} of search"
    )
    rows = _write_rows(best.check, report, "", "")
    table = [
        (
            name,
            x if np.ndim(x) == 0 else count(np.size(x), "number"),
            "{:g} to {:g}".format(*goal.bounds[name]),
        )
        for name, x in best.parameters.items()
    ]
    report.table("Parameters", ["", "Tuned", "Bounds"], table, main=False)
    report.controller("controller.json", best.controller)
    report.csv("requirements.csv", _frame(rows))
    report.csv("history.csv", best.history)
    names = "passes parameters objective start_objective conflicts converged rounds message"
    report.results |= {name: getattr(best, name) for name in names.split()}
    report.results |= {"rows": rows, "cases": best.check.cases}
    _draw_margins({"": best.check}, report)
    report.hear(origin_of(best.check).notices)


def _judge(name: str, found: Compliance, report: Contents) -> None:
    counted = sum(row.counts for row in found.rows)
    who = name.lower() if name == _ALONE else name
    if found.passes:
        sentence = f"Yes: {who} meets all {count(counted, 'requirement')}."
    else:
        sentence = f"No: {who} misses {len(found.unmet)} of {counted}: {_listed(found.unmet)}."
    report.judge("requirements", found.passes, sentence)


def _listed(rows: list[Judgement]) -> str:
    def told(row: Judgement) -> str:
        by = (
            f", at {row.value:.4g} {row.unit}".rstrip()
            if row.passed is False and row.limit and np.isfinite(row.value)
            else ""
        )
        return f'"{row.requirement}" in {_place(row)}{by}'

    rows = sorted(rows, key=lambda row: row.passed is None)
    more = [f"and {len(rows) - _MOST_NAMED} more"] * (len(rows) > _MOST_NAMED)
    return "; ".join([*map(told, rows[:_MOST_NAMED]), *more])


def _place(row: Judgement) -> str:
    return row.scenario + " (held out)" * row.held_out


def _write_scope(found: Compliance, report: Contents, when: str = "") -> None:
    requirements = arguments_of(found)["requirements"]
    report.find(
        "evidence",
        "info",
        f"The check ran {count(found.cases, 'case')} in {count(found.cars, 'car')}{when}. That is "
        "evidence, and no proof.",
        cases=found.cases,
    )
    for path in requirements._files:
        if path.is_file():
            report.source(path)
    for scenario in requirements._scenarios:
        for name, leader in (scenario.leaders | scenario.held_out).items():
            if scenario.kind == "recordings":
                credit(leader.recording, name, report, several=True)
    write_fail_safe(in_the_car(found.controller, requirements._car), None, "", report)


def _worst_case(row: Judgement) -> str:
    parts = [f"{name.removeprefix('limits.')} {x:.3g}" for name, x in row.car.items()]
    return ", ".join(
        filter(None, [row.where, *parts, "" if row.seed is None else f"seed {row.seed}"])
    )


def _answer(row: Judgement) -> str:
    return _ANSWERS[row.passed] if row.counts else "beyond the car"


def _write_rows(
    found: Compliance, report: Contents, prefix: str, name: str
) -> list[dict[str, Any]]:
    """The tables and the replays, and the rows for the record."""
    rows = []
    for number, row in enumerate(found.rows, 1):
        replay = write_python_replay(row, f"replay_{prefix}{number}", report)
        rows.append(public_fields(row) | {"number": number, "replay": replay})

    def line(number: int, row: Judgement) -> list[Any]:
        numbers = (
            None if np.isnan(x) else f"{cell(float(x))} {row.unit}".strip()
            for x in (row.value, row.margin)
        )
        return [number, _place(row), row.requirement, _answer(row), *numbers, _worst_case(row)]

    header = ["", "Scenario", "Requirement", "Met", "Value", "Margin", "Worst case"]
    numbered, of = list(enumerate(found.rows, 1)), f" of {name}" * bool(name)
    # What every scenario requires, and the many standard tests, are shown first only if they fail.
    shown = [x for x in numbered if x[1] in found.unmet or not _is_routine(x[1])]
    if shown:
        report.table(f"Requirements{of}", header, [line(*x) for x in shown])
    if rest := [x for x in numbered if x not in shown]:
        beyond = ", or beyond the car: no law could pass in it" * any(not x.counts for _, x in rest)
        report.say(
            f"{count(len(rest), 'more row')}, for collisions, oscillation and any standard tests, "
            f"{'is' if len(rest) == 1 else 'are'} met{beyond}. "
            f"`python replay_{prefix}N.py` runs the worst case of row N again."
        )
        report.table(f"The other requirements{of}", header, [line(*x) for x in rest], main=False)
    if remarks := [(at, row.requirement, row.remark) for at, row in numbered if row.remark]:
        report.table(f"Remarks{of}", ["", "Requirement", "Remark"], remarks, main=False)
    return rows


def _is_routine(row: Judgement) -> bool:
    return row.requirement in (NO_COLLISION, NO_OSCILLATION) or row._handle == row.requirement


def _write_columns(found: dict[str, Compliance], report: Contents) -> None:
    def shown(row: Judgement) -> str:
        value = "" if np.isnan(row.value) else f": {cell(float(row.value))} {row.unit}".rstrip()
        return _answer(row) + value

    lines = [
        [_place(rows[0]), rows[0].requirement, *map(shown, rows)]
        for rows in zip(*(x.rows for x in found.values()), strict=True)
        if not _is_routine(rows[0]) or any(x.counts and not x.passed for x in rows)
    ]
    report.table("Is it met, and at what value?", ["Scenario", "Requirement", *found], lines)


def _frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    cars = pd.DataFrame([row["car"] for row in rows]).add_prefix("car_")
    return pd.DataFrame(rows).drop(columns="car").join(cars)


def _draw_margins(found: dict[str, Compliance], report: Contents) -> None:
    limits = np.array([row.limit for row in next(iter(found.values())).rows])
    rows = np.count_nonzero(np.nan_to_num(limits))
    if rows:
        size = 8.0, 1.6 + 0.3 * rows * len(found) ** 0.5
        report.figure("margins", "How far inside each limit the worst case is", size=size)(
            lambda ax: plot.requirement_margins(found, ax)
        )
