"""Which requirements stand in each other's way, when a search cannot meet them all."""

from collections.abc import Callable

import numpy as np

from ...tuning._descent import Descent, descend
from ...tuning._tune import usual_optimizer
from ._problem import DesignProblem, Label

_NEAR = -0.05
_MOST_SUSPECTS, _STEPS = 6, 12


def conflicts_of(problem: DesignProblem, last: Descent, tell: Callable[..., None]) -> list[Label]:
    """Requirements that were not met together, though they were with any one of them left out.

    The suspects are those that are broken, or nearly so, at the point that came nearest.
    """
    if np.isinf(last.violation).all():
        return []
    step, start = np.unravel_index(last.violation.argmin(), last.violation.shape)
    problem.is_exact, point = True, last.points[step, start][None]
    breaches: dict[Label, float] = {}
    limits = problem.evaluate(point, gradients=False)[0].limits[0]
    for label, breach in zip(problem.labels, limits, strict=True):
        breaches[label] = max(breaches.get(label, -np.inf), breach)
    suspects = sorted((x for x in breaches if breaches[x] > _NEAR), key=breaches.__getitem__)
    suspects = suspects[-_MOST_SUSPECTS:]

    def can_meet(labels: list[Label]) -> bool:
        if all(breaches[label] <= 0 for label in labels):
            return True
        optimizer = usual_optimizer(problem.box, _STEPS)
        found = descend(lambda x: problem.evaluate(x, labels)[0], point, optimizer, _STEPS, tell)
        return bool((found.violation == 0).any())

    if len(suspects) > 1 and can_meet(
        suspects
    ):  # Then a requirement further off is in the way too.
        suspects = sorted(breaches, key=breaches.__getitem__)[-_MOST_SUSPECTS:]
        if can_meet(suspects):
            return []
    for label in list(suspects):
        if not can_meet(rest := [x for x in suspects if x != label]):
            suspects = rest
    return suspects[::-1]
