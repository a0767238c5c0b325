"""The runs of one scenario, in each car and behind each leader: their rows, and their gradients."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from ..._core._checks import replaced
from ...backends._blocks import take
from ...laws._base import AbstractController
from ...monitors._measure import Measure, sign
from ...monitors._measure_table import NEVER, named_measure
from ...scenarios._platoon import Platoon
from ...scenarios._resolve import resolve
from ...scenarios._ring import ring
from ...scenarios._samplers import require_admissible_draws
from ...scenarios._scenario import Scenario, as_set_in, steady_start
from ...solve._status import Status, failure
from ...studies.ensemble._draw import draw
from ...tuning._box import Points
from ...tuning._cases import FIRST_OTHER
from ...tuning._descent import Evaluation
from ...tuning._pose import pose
from ...tuning._search import Limit, is_whole
from .._several_recordings import OF_THE_ROAD, with_own_settings
from ._cars import Case, Lineup
from ._result import Judgement
from ._spec import RequiredScenario, Requirement

NO_COLLISION, NO_OSCILLATION = "no collision", "no speed keeps oscillating"
_HORIZONS = {"starts": 60.0, "ring": 300.0}
_LEAST_GAP = Requirement("min_gap", ">", 0.0, named_measure("min_gap"))
_GAP_SCALE = 10.0
"""The gap, in m, that counts as much as the whole of another limit."""


def starts_of(
    scenario: RequiredScenario, lineup: Lineup, seed: int, most: int | None = None
) -> Any:
    """The starting platoons of a scenario with no leader, by name."""
    if scenario.kind == "ring":
        return {"": ring(lineup.controller, scenario.vehicles, scenario.numbers)}
    sampler, samples = scenario.numbers
    require_admissible_draws(lineup.controller, sampler)
    drawn = draw(sampler, seed, np.arange(min(samples, most or samples)), scenario.vehicles)
    return {f"start {at + 1}": drawn[at] for at in range(len(drawn.speed))}


class ScenarioRuns:
    """Each of the `cases` with each of the `given` leaders or starts.

    With `bounds` it has gradients by those parameters of the law, and may have an `objective`.
    """

    def __init__(
        self,
        scenario: RequiredScenario,
        lineup: Lineup,
        given: Mapping[str, Any],
        cases: list[Case],
        backend: str,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        objective: Measure | None = None,
    ) -> None:
        self.scenario, self._lineup, self._cases, self._names = scenario, lineup, cases, list(given)
        self._given = self._with_own_settings(list(given.values()), bounds or {})
        self.requirements = [*(x for x in scenario.requirements if x.measure), _LEAST_GAP]
        self._setting: Any = {"horizon": scenario.horizon or _HORIZONS.get(scenario.kind)}
        self._setting["events"] = scenario.events
        names = list(map(lineup.of_the_car, lineup.ranges))
        search = pose(
            lineup.controller,
            self._batched(),
            scenario.vehicles if scenario.kind not in _HORIZONS else None,
            bounds={lineup.of_the_law(name): x for name, x in (bounds or {}).items()},
            objective=objective or _LEAST_GAP.measure,
            others=[x.measure for x in self.requirements],
            spread=[dict(zip(names, cases[0].car.values(), strict=True))],
            survive=True,
            seeded=lineup.is_noisy,
            as_measured=True,
            backend=backend,
            **self._setting,
        )[1]
        rows = [[*x.car.values(), *[x.seed] * lineup.is_noisy] for x in cases]
        self._search = search.changed(np.array(rows, float).reshape(len(cases), -1))
        self._search.require_size(1)
        self.count = len(cases) * len(given)

    def _with_own_settings(self, given: list[Any], tuned: Mapping[str, Any]) -> list[Any]:
        if self.scenario.kind != "recordings":
            return given
        derived = [x for x in OF_THE_ROAD if x not in (*tuned, *self.scenario.settings)]
        return with_own_settings(given, self._lineup.controller, derived)[0]

    def _batched(self) -> Any:
        if not isinstance(self._given[0], Platoon):
            return self._given
        return jax.tree.map(lambda *rows: np.stack(rows), *self._given)

    def rows(self, held_out: bool = False) -> list[Judgement]:
        scores = take(self._search.settled(np.zeros((1, 0)), gradients=False), 0)
        found, whole = scores.found, is_whole(scores.found)
        if (
            unsolved := ~np.isin(found.status, (Status.OK, Status.COLLISION, Status.RUNAWAY))
        ).any():
            raise failure(found.status[unsolved][0], found.horizon[unsolved][0])
        row = functools.partial(self._row, found, held_out)
        rows, signs = [], [sign(x.measure) for x in self.requirements]  # pyright: ignore[reportArgumentType]
        *each, gaps = (scores.values[:, FIRST_OTHER:] * signs).T
        collided = found.status == Status.COLLISION
        gaps = np.where(collided, np.fmin(gaps, 0.0), gaps)
        for asked, values in zip(self.requirements, each, strict=False):
            values = gaps if asked.name == "min_gap" else values
            # A run that ended early would look better than it is, but for its least gap.
            known = whole | (collided & (asked.name == "min_gap"))
            values = (
                np.where(values >= NEVER, np.inf, values)
                if asked.name == "time_to_collision"
                else values
            )
            margins = np.where(
                known, np.nan_to_num(asked.margin(values), nan=-np.inf, posinf=1e300), np.inf
            )
            at = int(margins.argmin())
            value = float(values[at]) if known[at] else np.nan
            passed = asked.holds(value) if known[at] else None
            remark = "the measure is NaN" * bool(known[at] and np.isnan(value))
            if not known.all():
                passed = passed and None
                remark = f"{np.sum(~known):,} of {self.count:,} runs ended early, and have no value"
            numbers = value, asked.limit, float(asked.margin(value)), asked.measure.unit  # pyright: ignore
            rows.append(row(at, str(asked), passed, *numbers, remark=remark))
        at = int(np.lexsort((gaps, ~collided))[0])
        remark = f"{collided.sum():,} of {self.count:,} runs collide" * bool(collided.any())
        gap = float(gaps[at]) if np.isfinite(gaps[at]) else np.nan
        rows.append(row(at, NO_COLLISION, not collided.any(), gap, 0.0, gap, "m", remark=remark))
        swinging = ~whole & ~collided
        if not swinging.any():
            calm = {"cases": self.count, "held_out": held_out}
            return [*rows, Judgement(self.scenario.name, NO_OSCILLATION, True, **calm)]
        remark = f"{swinging.sum():,} of {self.count:,} runs keep oscillating"
        return [*rows, row(int(swinging.argmax()), NO_OSCILLATION, False, remark=remark)]

    def _row(self, found: Any, held_out: bool, at: int, *fields: Any, remark: str) -> Judgement:
        case, run = self._cases[at // len(self._names)], at % len(self._names)
        # A little past a collision, so that round-off cannot hide it.
        horizon = float(found.horizon[at]) + (found.status[at] == Status.COLLISION)
        given = self._given[run]
        return Judgement(
            self.scenario.name,
            *fields,
            car=case.car,
            where=self._names[run],
            seed=case.seed if self._lineup.is_noisy else None,
            cases=self.count,
            held_out=held_out,
            remark=remark,
            _replay=functools.partial(self._replay, case, given, horizon),
            _handle=given if isinstance(given, Platoon) else self._names[run],
        )

    def _replay(
        self, case: Case, given: Any, horizon: float
    ) -> tuple[AbstractController, Scenario]:
        controller, count = self._lineup.in_case(case), self.scenario.vehicles
        if isinstance(given, Scenario):
            controller = as_set_in(given, controller)
        setting = self._setting | {"horizon": horizon, "events": self.scenario.events or None}
        (scenario,) = resolve(controller, [given], count, **setting).scenarios
        start = scenario.initial or steady_start(controller, count, scenario.leader)
        return controller, replaced(scenario, initial=start)

    def least_gaps(self) -> np.ndarray:
        """For each case, the mean over its starts."""
        found = take(self._search.settled(np.zeros((1, 0)), gradients=False), 0).found
        return np.reshape(found.min_gap, (len(self._cases), -1)).mean(axis=1)

    def labels(self) -> list[str]:
        """The requirement behind each limit of an evaluation."""
        names = [*map(str, self.requirements[:-1]), NO_COLLISION]
        return [name for name in names for _ in range(self.count)]

    def evaluated(self, points: Points, rooms: list[float], over: str, gradients: bool) -> Any:
        """An `Evaluation` with each limit drawn in by its room, and how many runs failed."""
        limits = []
        for at, (asked, room) in enumerate(zip(self.requirements, rooms, strict=True)):
            size, turn = abs(asked.limit) or _GAP_SCALE, sign(asked.measure)  # pyright: ignore[reportArgumentType]
            value = turn * (asked.limit - asked.side * room * size)
            limits.append(Limit(str(at), "", value, FIRST_OTHER + at, turn * asked.side * size))
        search = self._search.changed(limits=limits)
        search.over = over
        scores = search.settled(search.box.values(points), rough=True, gradients=gradients)
        slopes = np.zeros((*scores.values.shape, points.shape[1]))
        # The time to collision of a gap that never closes has no use for a gradient.
        scores = scores._replace(gradients=np.nan_to_num(scores.gradients) if gradients else slopes)
        found: Evaluation = search.linearised(points, scores)
        return found._replace(limits=np.maximum(found.limits, -1e3)), np.sum(
            ~is_whole(scores.found), axis=1
        )
