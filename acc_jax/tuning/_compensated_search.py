"""Tune a wrapped law in a noisy car, and judge it on noise that the search has not seen."""

import dataclasses

import numpy as np

from ..backends._backend import Differentiated
from ..backends._blocks import Progress
from ..studies._following import left_behind
from ._box import starting_points
from ._descent import descend
from ._real_car_trial import RADAR_NOISE, SEEDS, Trial
from ._search import Search, faults_of, is_whole
from ._tune import conclude, usual_optimizer
from ._tune_result import Tuning

_ROUNDS, _STARTS, _RATE = 3, 4, 0.03
_ROOM = 0.01
"""The share of a limit by which the search first stays inside it, for other seeds' sake."""


def tuned_for_noise(
    trial: Trial, steps: int, seed: int, progress: Progress | None
) -> tuple[Tuning, list[int]]:
    """The result, and the seeds that judged it. What fails a judging joins the next search."""
    given, whole = trial.car, trial.search
    settings = whole.settings[sorted({0, len(whole.settings) - 1})]
    room = [RADAR_NOISE / -x.scale if x.scale < 0 else _ROOM for x in whole.limits]
    points = whole.box.points(whole.box.own(given))[None]
    before = trial.scores(given)
    for attempt in range(_ROUNDS):
        limits = [
            x._replace(value=x.value - y * x.scale) for x, y in zip(whole.limits, room, strict=True)
        ]
        search = whole.changed(settings, limits)
        start = search.settled(search.box.values(points), rough=True, gradients=False)
        if not search.violation(start)[0] < _ROOM * 2:
            own = search.box.values(points[0])
            points = search.most_promising(starting_points(search.box, own, _STARTS, seed))
        optimizer = usual_optimizer(search.box, steps, _RATE)
        descent = descend(search.evaluator(), points, optimizer, steps, progress)
        best = conclude(given, search, descent, before)
        seeds = list(range(1 + attempt * SEEDS, 1 + (attempt + 1) * SEEDS))
        scores = trial.scores(best.controller, seeds)
        judged = _judged(best, trial, scores)
        if judged.feasible or not best.feasible:
            break
        room = [
            y + 2 * max(0.0, x.breach(scores.values).max())
            for x, y in zip(whole.limits, room, strict=True)
        ]
        settings = np.vstack([settings, _worst_row(whole.with_seeds(seeds), scores)])
        points = search.box.points(search.box.own(best.controller))[None]
    return judged, seeds  # pyright: ignore[reportPossiblyUnboundVariable]


def _worst_row(search: Search, scores: Differentiated) -> np.ndarray:
    breaches = [np.where(is_whole(scores.found), -np.inf, np.inf)]
    breaches += [limit.breach(scores.values) for limit in search.limits]
    return search.settings[
        np.max(breaches, axis=0).reshape(len(search.settings), -1).max(1).argmax()
    ]


def _judged(best: Tuning, trial: Trial, scores: Differentiated) -> Tuning:
    """The search's result, with the outcome of these scores in place of its own."""
    search, found = trial.search, scores.found
    violated = [name for name, where in faults_of(found).items() if where.any()]
    broken = [x for x in search.limits if x.breach(scores.values).max() > 0]
    failure = trial.failure(scores)
    feasible = not (failure or broken)
    message = best.message
    if feasible and not best.feasible:
        message = "Feasible, with little room for other noise."
    elif best.feasible and not feasible:
        how = failure[1][0].lower() + failure[1][1:] if failure else f"{broken[0]} is not kept."
        message = f"Infeasible: with noise that the search had not seen, {how}"
    is_led = search.sweep.is_led
    return dataclasses.replace(
        best,
        objective=float(search.worst(scores)),
        feasible=feasible,
        violated=(*violated, *(x.name for x in broken)),
        message=message,
        after=dataclasses.replace(found, backend=search.backend),
        converged=best.converged and feasible,
        gamma=float(np.where(is_whole(found), found.last_gamma, np.inf).max()) if is_led else None,
        left_behind=left_behind(best.controller, search.sweep, found) if is_led else None,
    )
