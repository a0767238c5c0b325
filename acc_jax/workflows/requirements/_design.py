"""`design`: tune a law until it meets all its requirements, and then minimise one measure."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd

from ..._core._checks import require_count
from ..._core._html import html_table
from ..._core._notices import quietly, warn
from ..._core._origin import study
from ...backends._blocks import Progress
from ...laws._base import AbstractController
from ...laws._parameters import has_parameter, with_parameters
from ...tuning._box import Points, as_box, starting_points
from ...tuning._descent import Descent, descend
from ...tuning._search import most_promising
from ...tuning._tune import usual_optimizer
from ...vehicles._catalog import NAMED, with_defaults
from ._cars import require_parameters
from ._check import checked, checked_inputs
from ._conflicts import conflicts_of
from ._problem import DesignProblem
from ._result import Compliance
from ._spec import Requirements

ROUNDS = 5
_STARTS, _GENTLE = 3, 0.03
_FIRST_DRAW = 500
"""So that no case is one that `check` has by default."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Design:
    """The result of `design`.

    Attributes:
        controller: the tuned law, with any wrappers and without the file's car. If the requirements
            are not met, it is the one that came nearest.
        parameters: the tuned values, by name.
        check: the last `check` of `controller`, on cases that the search had not seen.
        objective: the measure that was minimised or maximised, over the search's own cases. None if
            the file names none.
        start_objective: the same for the given law; infinite if one of its runs ended early.
        conflicts: requirements that the search could not meet together, as "scenario: requirement".
            It could meet the rest of them once any one was left out. Empty if it met them all.
        converged: whether the gradients show that no better law lies near the result.
        rounds: how many times it searched and checked.
        history: one row for each round, step and start, with the objective and the violation.
        message: the outcome in a sentence.
    """

    controller: AbstractController
    parameters: dict[str, Any]
    check: Compliance
    objective: float | None
    start_objective: float | None
    conflicts: list[str]
    converged: bool
    rounds: int
    history: pd.DataFrame
    message: str

    @property
    def passes(self) -> bool:
        """Whether `controller` passed its last check, held-out recordings included."""
        return self.check.passes

    def to_frame(self) -> pd.DataFrame:
        """One row for each requirement, from the last check."""
        return self.check.to_frame()

    def __repr__(self) -> str:
        return f"Design({self.message} {self.controller!r})"

    def _repr_html_(self) -> str:
        single = {name: x for name, x in self.parameters.items() if np.ndim(x) == 0}
        return html_table(self.message, single | {"objective": self.objective})


@study
def design(
    controller: AbstractController,
    requirements: Requirements,
    *,
    seed: int = 0,
    compensate: bool = False,
    fail_safe: bool = False,
    progress: Progress | None = None,
    backend: str = "auto",
) -> Design:
    """Tune a law until it meets every requirement, and then minimise the file's chosen measure.

    The search sees the corners of the range of cars. It ends with `check` on fresh cars and seeds
    and on the held-out recordings, and only that decides the answer. A worse case that the check
    finds joins the search, up to five rounds in all; a held-out recording never does. The search is
    local, so a no is no proof that no law would do.

    Args:
        controller: the law to start from.
        requirements: from `load_requirements`. Its [design] table has the bounds and the measure.
        seed: the random seed of the search and its checks.
        compensate: whether to wrap the law in `Compensated` first, with figures from the range.
        fail_safe: the same for `FailSafe`.
        progress: a function that is called with the number of steps done and the number planned.
        backend: "native" or "xla". "auto" takes the fastest backend that can do the job.

    Returns:
        A `Design`, whose `passes` is the answer and whose `controller` is the tuned law.

    Example:
        The shortest time gap that damps this wave.

        >>> import acc_jax as acc
        >>> wave = {"mean": 20, "amplitude": -1, "omega": 0.3}
        >>> goal = {"minimise": "max_gap", "bounds": {"time_gap": [0.5, 4]}}
        >>> waves = {"sinusoid": wave, "require": ["gamma <= 1"]}
        >>> asked = acc.load_requirements({"vehicles": 2, "scenario": [waves], "design": goal})
        >>> best = acc.design(acc.LinearACC(), asked)
        >>> print(best.passes, round(best.parameters["time_gap"], 1))
        True 2.4
    """
    law = checked_inputs("design", controller, requirements, compensate, fail_safe)
    if (goal := requirements._goal) is None:
        raise ValueError("design needs a [design] table with bounds, and the file has none.")
    require_parameters(law, goal.bounds, "the bounds of [design]")
    box, seed = as_box(law, goal.bounds), require_count("seed", seed, 0, 2**20)
    draw = _FIRST_DRAW + seed * (ROUNDS + 1)
    problem = DesignProblem(law, requirements, box, draw, backend)
    search = _Search(problem, goal.steps, progress)
    points = starting_points(box, box.own(law), _STARTS, seed)
    before = problem.evaluate(points[:1], gradients=False)[0].objective[0]
    point, conflicts = search.from_afar(points), []

    def judged(point: Points, rounds: int, hasty: bool) -> Compliance:
        tuned = with_parameters(law, **box.as_parameters(law, box.values(point)))
        with quietly("slow_noise"):
            return checked(tuned, requirements, draw + rounds, False, False, None, backend, hasty)

    rounds, found = 1, judged(point, 1, True)
    while unmet := [row for row in found.unmet if not row.held_out]:
        is_hopeless = not search.is_feasible and problem.breaks_a_limit(point)
        if is_hopeless:
            conflicts = [": ".join(x) for x in conflicts_of(problem, search.last, search.tell)]
        if is_hopeless or rounds == ROUNDS or not problem.add(unmet, search.is_feasible):
            if {x.name for x in requirements._scenarios} - {x.scenario for x in found.rows}:
                found = judged(point, rounds, False)
            break
        point, rounds = search.from_near(point), rounds + 1
        found = judged(point, rounds, True)
    values = box.as_parameters(law, box.values(point))
    best = Design(
        found.controller,
        values,
        found,
        problem.in_the_measure(search.objective),
        problem.in_the_measure(before),
        conflicts,
        search.converged,
        rounds,
        search.history(),
        _message(found, conflicts),
    )
    if best.passes and not best.converged:
        warn(
            "out_of_steps",
            "The search ran out of steps before it converged, so a larger `steps` in [design] may "
            "find a better controller.",
        )
    return best


def usual_law(requirements: Requirements) -> str:
    """The name of the first shipped law that has every parameter of the file's bounds."""
    names = list(requirements._goal.bounds if requirements._goal else ())
    counts = {x: sum(has_parameter(with_defaults(x), name) for name in names) for x in NAMED}
    return max(counts, key=counts.__getitem__)


class _Search:
    """The descents of one design, of which the `last` has the result."""

    def __init__(self, problem: DesignProblem, steps: int, progress: Progress | None) -> None:
        self._problem, self._steps, self._progress = problem, steps, progress
        self._descents: list[tuple[int, Descent]] = []
        self._done, self._planned, self._round = 0, steps + 2, 0

    def tell(self, *_: int) -> None:
        self._done += 1
        self._planned = max(self._planned, self._done + 2)
        if self._progress is not None:
            self._progress(self._done, self._planned)

    def from_afar(self, points: Points) -> Points:
        """Several promising starts go part of the way, and the best of them the rest."""
        self._round += 1
        points = most_promising(self._problem.box, points, self._ranked)
        if len(points) == 1:
            return self._descend(points, self._steps)
        best = self._descend(points, first := max(self._steps * 2 // 5, 1))
        return self._descend(best[None], max(self._steps - first, 1), 2 * _GENTLE)

    def from_near(self, point: Points) -> Points:
        self._planned, self._round = self._done + self._steps // 3 + 2, self._round + 1
        found = self._descend(point[None], max(self._steps // 3, 2), _GENTLE)
        if (
            self.is_feasible
            or not self._problem.breaks_a_limit(found)
            or not all(self._problem.box.labels)
        ):
            return found
        self._round -= 1
        box = self._problem.box
        return self.from_afar(starting_points(box, box.values(found), _STARTS, self._round))

    def _ranked(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        found, failed = self._problem.evaluate(points, gradients=False)
        breach = np.nan_to_num(found.limits, nan=1e3, posinf=1e3).max(axis=1, initial=0.0)
        breach = np.where(failed, 1e3 * (1 + failed) + np.minimum(breach, 999), breach)
        self.tell()
        return np.c_[np.where(breach > 0, breach, found.objective), breach], breach > 0

    def _descend(self, points: Points, steps: int, *rate: float) -> Points:
        optimizer = usual_optimizer(self._problem.box, steps, *rate)
        evaluate = functools.partial(_evaluation, self._problem)
        self.last = descend(evaluate, points, optimizer, steps, self.tell)
        self._descents.append((self._round, self.last))
        at = np.lexsort((self.last.objective.ravel(), self.last.violation.ravel()))[0]
        step, start = divmod(int(at), len(points))
        self.objective = float(self.last.objective[step, start])
        self.is_feasible = bool(self.last.violation[step, start] == 0)
        self.converged = self.last.has_converged(start)
        return self.last.points[step, start]

    def history(self) -> pd.DataFrame:
        frames, box, done = [], self._problem.box, 0
        for number, descent in self._descents:
            step, start = np.indices(descent.objective.shape).reshape(2, -1)
            tried = box.named(box.values(descent.points).reshape(len(step), -1))
            objective = list(map(self._problem.in_the_measure, descent.objective.ravel()))
            columns = {"round": number, "step": done + step, "start": start} | tried
            frames.append(
                pd.DataFrame(
                    columns | {"objective": objective, "violation": descent.violation.ravel()}
                )
            )
            done += len(descent.objective)
        return pd.concat(frames, ignore_index=True)


def _evaluation(problem: DesignProblem, points: Points) -> Any:
    return problem.evaluate(points)[0]


def _message(found: Compliance, conflicts: list[str]) -> str:
    if found.passes:
        return "Every requirement is met."
    if len(conflicts) > 1:
        return f"No law was found that meets these together: {'; '.join(conflicts)}."
    if conflicts:
        return f"No law was found within the bounds that meets even this alone: {conflicts[0]}."
    failed = "; ".join(dict.fromkeys(f"{x.scenario}: {x.requirement}" for x in found.unmet))
    if all(row.held_out for row in found.unmet):
        return f"The law meets all that it was tuned on, but not the held-out {failed}."
    return f"The last check still fails {failed}."
