"""All the requirements as one problem for the descent: an objective, and limits with gradients."""

import dataclasses
import functools
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from ..._core._checks import as_host_float, replaced
from ...backends._backend import FEW_DIRECTIONS
from ...laws._base import AbstractController
from ...laws._parameters import by_name, substitute
from ...monitors._measure import sign
from ...scenarios._platoon import Platoon
from ...scenarios._scenario import Scenario
from ...tuning._box import Box, Points
from ...tuning._descent import Evaluation
from ._analyses import string_breach, test_breach
from ._cars import Case, Lineup, cases_of
from ._check import naming
from ._result import Judgement
from ._runs import NO_COLLISION, NO_OSCILLATION, ScenarioRuns, starts_of
from ._spec import Goal, RequiredScenario, Requirements

Label = tuple[str, str]
"""A scenario's name, and a requirement in it."""

_ROOM, _NOISY_ROOM, _GAP_ROOM = 5e-4, 0.02, 0.02
"""The share of a limit by which the search first stays inside it, for other cases' sake."""
_STARTS = 16
_STEP = 1e-4
_FEW = 2 * FEW_DIRECTIONS
"""With more parameters, what has no derivative is only judged at the end."""
_DIFFERENCED, _NEAR = 3, 0.2
_AFTER_A_STRETCH = 30.0
_SHORT_REST = 1.0
"""Two stretches that would start within so many seconds of each other are one."""


class _Cell(NamedTuple):
    """One number that has no derivative: a string gain or a test's margin, in one car."""

    label: Label
    lineup: Lineup
    case: Case
    breach: Callable[[AbstractController], float]


class DesignProblem:
    """The cases that the search sees. `add` gives it those that a check has found to be worse."""

    def __init__(
        self, law: AbstractController, requirements: Requirements, box: Box, seed: int, backend: str
    ) -> None:
        assert requirements._goal is not None
        self.box, self._backend = box, backend
        self._goal: Goal = requirements._goal
        self._scenarios = {x.name: x for x in requirements._scenarios}
        self._lineups, self._cases, self._given = {}, {}, {}
        self._rooms: dict[Label, float] = {}
        self._tests: list[_Cell] = []
        self._is_strict = self.is_exact = False
        """While it `is_exact`, the limits are the file's own, with no room for other cases."""
        for name, scenario in self._scenarios.items():
            with naming(scenario):
                lineup = self._lineups[name] = Lineup(law, requirements._car, scenario)
                is_noisy = lineup.is_noisy and scenario.kind != "speeds"
                self._cases[name] = cases_of(requirements._car, is_noisy, seed, 0, 1)
                self._given[name] = self._first_given(scenario, lineup, seed)
        self._names = {k: list(map(x.of_the_law, box.names)) for k, x in self._lineups.items()}
        self._pose()

    def _first_given(self, scenario: RequiredScenario, lineup: Lineup, seed: int) -> dict[str, Any]:
        if scenario.kind in ("starts", "ring"):
            return starts_of(scenario, lineup, seed, _STARTS)
        return _stretches(scenario) if scenario.stretches else dict(scenario.leaders)

    def _pose(self) -> None:
        self._runs, self._cells, goal = [], list(self._tests), self._goal
        for name, scenario in self._scenarios.items():
            lineup, cases = self._lineups[name], self._cases[name]
            if scenario.kind == "speeds" and len(self.box.labels) <= _FEW:
                for asked in scenario.requirements:
                    for speed in scenario.numbers:
                        given = scenario.vehicles, asked, self._is_strict, speed
                        breach = functools.partial(string_breach, *given)
                        self._cells += [_Cell((name, str(asked)), lineup, x, breach) for x in cases]
            if not self._given[name]:
                continue
            if scenario.stretches and self._given[name].keys().isdisjoint(scenario.leaders):
                horizon = scenario.horizon or scenario.stretches + _AFTER_A_STRETCH
                scenario = dataclasses.replace(scenario, horizon=horizon)
            objective = self._objective() if name in goal.scenarios else None
            with naming(scenario):
                options = self._backend, goal.bounds, objective
                self._runs.append(
                    ScenarioRuns(scenario, lineup, self._given[name], cases, *options)
                )
        self.labels: list[Label] = [(x.scenario.name, y) for x in self._runs for y in x.labels()]
        self.labels += [cell.label for cell in self._cells]

    def _objective(self) -> Any:
        """The goal's measure, with the sign that makes less better."""
        measure = self._goal.measure
        return measure and replaced(measure, better="less" if self._goal.side > 0 else "more")

    def _room(self, label: Label) -> float:
        if self.is_exact:
            return 0.0
        is_noisy = self._lineups[label[0]].is_noisy and self._scenarios[label[0]].is_driven
        usual = _GAP_ROOM if label[1] == NO_COLLISION else _NOISY_ROOM if is_noisy else _ROOM
        return self._rooms.get(label, usual)

    def breaks_a_limit(self, point: Points) -> bool:
        """Whether it does so even with no room for other cases."""
        self.is_exact = True
        found, failed = self.evaluate(point[None], gradients=False)
        self.is_exact = False
        return bool(failed[0] or (found.limits > 0).any())

    def add(self, rows: list[Judgement], draw_in: bool) -> bool:
        """Take in the worst case of each row, and say whether the problem has changed.

        With `draw_in`, the limit of a row whose case it had already is drawn in further.
        """
        changed = False
        for row in rows:
            name, label = row.scenario, (row.scenario, row.requirement)
            scenario, case = self._scenarios[name], Case(row.car, row.seed or 0)
            if row._handle is None or (not scenario.is_driven and len(self.box.labels) > _FEW):
                continue
            before = len(self._tests), len(self._cases[name]), len(self._given[name])
            if scenario.kind == "tests":
                breach = functools.partial(test_breach, self._backend, row._handle)  # pyright: ignore[reportArgumentType]
                if (label, case.car) not in [(x.label, x.case.car) for x in self._tests]:
                    self._tests.append(_Cell(label, self._lineups[name], case, breach))
            elif case not in self._cases[name]:
                self._cases[name].append(case)
            if isinstance(row._handle, Platoon):
                self._given[name][f"added {len(self._given[name])}"] = row._handle
            elif scenario.leaders:
                self._given[name].setdefault(row._handle, scenario.leaders[str(row._handle)])
            is_new = before != (len(self._tests), len(self._cases[name]), len(self._given[name]))
            if scenario.kind == "speeds" and np.isinf(row.value) and not self._is_strict:
                self._is_strict = is_new = True
            is_limit = label in self.labels and row.requirement != NO_OSCILLATION
            if is_limit and draw_in and (row.seed is not None or not is_new):
                # Fresh noise, or a peak between two frequencies, would break it again.
                missed = np.nan_to_num(-row.margin / (abs(row.limit) or 10.0), posinf=0.0)
                self._rooms[label], is_new = 1.5 * self._room(label) + min(missed, 0.02), True
            changed |= is_new
        self._pose()
        return changed

    def evaluate(
        self, points: Points, only: Collection[Label] | None = None, gradients: bool = True
    ) -> tuple[Evaluation, np.ndarray]:
        """With `only`, those limits alone and no objective. Then come the counts of failed runs."""
        parts, aims, failed = [], [], np.zeros(len(points))
        for runs in self._runs:
            name = runs.scenario.name
            is_aim = only is None and name in self._goal.scenarios
            rooms = [self._room((name, x)) for x in runs.labels()[:: runs.count]]
            found, lost = runs.evaluated(points, rooms, self._goal.over * is_aim, gradients)
            parts.append(found[2:4])
            aims += [(runs.count, found)] * is_aim
            failed += lost
        parts.append(self._differenced(points, failed == 0, gradients, only))
        limits, slopes = map(np.hstack, zip(*parts, strict=True))
        if only is not None:
            is_asked = np.array([label in only for label in self.labels])
            limits, slopes = np.where(is_asked, limits, -1.0), slopes * is_asked[:, None]
        objective, gradient = self._combined(aims, points)
        failed += np.isinf(limits).any(axis=1) * (failed == 0)
        return Evaluation(np.where(failed, np.inf, objective), gradient, limits, slopes), failed

    def _combined(self, aims: list[tuple[int, Evaluation]], points: Points) -> tuple[Any, Points]:
        if not aims:
            return np.zeros(len(points)), np.zeros_like(points)
        values, gradients = (np.stack([x[at] for _, x in aims]) for at in (0, 1))
        if self._goal.over == "worst":
            worst = values.argmax(axis=0), np.arange(len(points))
            return values[worst], gradients[worst]
        weights = [count for count, _ in aims]
        return np.average(values, 0, weights), np.average(gradients, 0, weights)

    def _differenced(
        self, points: Points, wanted: np.ndarray, gradients: bool, only: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cells' breaches, with finite differences for the few that are worst."""
        breaches = np.full((len(points), len(self._cells)), -1.0)
        slopes = np.zeros((*breaches.shape, points.shape[1]))
        asked = [at for at, x in enumerate(self._cells) if only is None or x.label in only]

        cars: dict[Any, AbstractController] = {}

        def breach(cell: _Cell, point: Points) -> float:
            # The bounds have been checked, and this is asked thousands of times.
            if (key := (id(car := cell.lineup.in_case(cell.case)), *point)) not in cars:
                values = as_host_float(self.box.values(point), "the parameters")
                names = self._names[cell.label[0]]
                is_flat = all(self.box.labels)
                own = (
                    dict(zip(names, values, strict=True))
                    if is_flat
                    else by_name(car, names, values)
                )
                cars[key] = substitute(car, own)
            return cell.breach(cars[key]) + self._room(cell.label)

        for start in np.flatnonzero(wanted):
            point, found = points[start], breaches[start]
            found[asked] = [breach(self._cells[at], point) for at in asked]
            worst = sorted(asked, key=lambda at, found=found: -found[at])[
                : _DIFFERENCED + len(self._tests)
            ]
            for at in worst if gradients and np.isfinite(found).all() else ():
                for axis in np.flatnonzero((self.box.low < self.box.high) & (found[at] > -_NEAR)):
                    step = _STEP if point[axis] < 0.5 else -_STEP
                    moved = breach(self._cells[at], point + step * (np.arange(len(point)) == axis))
                    slopes[start, at, axis] = np.nan_to_num(
                        (moved - found[at]) / step, posinf=0, neginf=0
                    )
        return breaches, slopes

    def in_the_measure(self, objective: float) -> float | None:
        """The objective as the measure's own value."""
        return None if self._goal.measure is None else sign(self._objective()) * float(objective)


def _stretches(scenario: RequiredScenario) -> dict[str, Scenario]:
    """Each recording in parts of that length, but for parts in which the leader hardly moves."""
    length, found = scenario.stretches or np.inf, {}
    for name, whole in scenario.leaders.items():
        last = whole.recording.duration - length
        # The last part overlaps the one before, since a drive's end often holds its only stop.
        for start in [*np.arange(0, last - _SHORT_REST, length), last] if last >= 0 else []:
            part = whole.recording.window(start, start + length)
            if np.nanmax(part.speed[:, 0]) > 1 and np.nanstd(part.speed[:, 0]) > 0.01:
                found[f"{name}, from {start:g} s"] = Scenario.from_recording(part)
    if scenario.leaders and not found:
        raise ValueError(f"No recording is as long as its stretches of {length:g} s.")
    return found
