"""The one optax loop: several starts in a unit box, under inequality limits.

The optimiser sees the gradient projected onto what the bounds and the linearised limits allow, and
each of its steps is projected back onto them. So no limit needs a penalty weight, and every value
in the history is the true one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from .._core._checks import require_count
from ..backends._blocks import Progress
from ._gauss_newton import GaussNewton
from ._stationarity import NEGLIGIBLE, promised_gain

Points = Float[np.ndarray, "starts parameters"]

MAX_STEPS = 100_000
_PROBE = 0.02
_REACH = 0.25
_MARGIN = 3e-5
_LEVEL = 2e-5
_LEVEL_STEPS = 4
_SLACK_WEIGHT = 1e3
_OVERTAKING = 5
"""A start that falls steeply is taken to gain so many times what lies close by."""


class Evaluation(NamedTuple):
    """A start whose objective is not finite has failed, and is moved back toward a good point."""

    objective: Float[np.ndarray, " starts"]
    gradient: Points
    limits: Float[np.ndarray, "starts limits"]
    """Each must be at most 0, and is scaled so that 1 is a large breach."""
    limit_gradients: Float[np.ndarray, "starts limits parameters"]
    curvature: Float[np.ndarray, "starts parameters parameters"] = np.zeros(0)
    """If it is known. An optimiser gets the whole evaluation as its extra argument `found`."""


def unconstrained(objective: Any, gradient: Any) -> Evaluation:
    starts, size = np.shape(gradient)
    return Evaluation(objective, gradient, np.zeros((starts, 0)), np.zeros((starts, 0, size)))


class Descent(NamedTuple):
    """Every point that was evaluated."""

    points: Float[np.ndarray, "steps starts parameters"]
    objective: Float[np.ndarray, "steps starts"]
    violation: Float[np.ndarray, "steps starts"]
    evaluations: tuple[Evaluation, ...] = ()

    def best(self) -> Points:
        """For each start its least objective within the limits, or else its least violation."""
        steps = self._best_steps()
        return self.points[steps, np.arange(len(steps))]

    def has_converged(self, start: int) -> bool:
        """Whether the gradients show that little is to be gained on this start's best point.

        Nor may another start that keeps the limits still be falling fast enough to overtake it.
        """
        steps, starts = self._best_steps(), np.arange(self.objective.shape[1])
        objective, kept = self.objective[steps, starts], self.violation[steps, starts] == 0
        negligible = NEGLIGIBLE * abs(objective[start])

        def gain(at: int) -> float:
            own = [Evaluation(*(x[at] if x.size else x for x in y)) for y in self.evaluations]
            return promised_gain(self.points[:, at], own, steps[at])

        def may_overtake(at: int) -> bool:
            lag = max(objective[at] - objective[start], 0.0)
            return gain(at) > max(_OVERTAKING * negligible, lag / _OVERTAKING)

        # The starts of a least-squares fit lie in long valleys, whose slopes promise too much.
        rivals = starts[kept & (starts != start) & (not self.evaluations[0].curvature.size)]
        return bool(
            kept[start] and gain(start) <= negligible and not any(map(may_overtake, rivals))
        )

    def _best_steps(self) -> np.ndarray:
        return np.lexsort((self.objective, self.violation), axis=0)[0]


def default_optimizer(steps: int, rate: float = 0.12) -> Any:
    import optax

    # Little momentum, since the worst of several cases has ridges.
    return optax.adam(
        optax.cosine_decay_schedule(rate, steps, alpha=0.01), b1=0.5, b2=0.9, eps=1e-14
    )


def descend(
    evaluate: Callable[[Points], Evaluation],
    points: Points,
    optimizer: Any,
    steps: int,
    progress: Progress | None = None,
) -> Descent:
    """Minimise from each of `points`, with at most `steps` evaluations of the whole batch."""
    steps = require_count("steps", steps, 1, MAX_STEPS)
    changes = (
        optimizer.changes
        if isinstance(optimizer, GaussNewton)
        else _by_optax(optimizer, evaluate, points)
    )
    trail, evaluations = [], []

    def so_far() -> Descent:
        tried, objective, violation = map(np.stack, zip(*trail, strict=True))
        return Descent(tried, objective, violation, tuple(evaluations))

    for step in range(steps):
        found = _screened(evaluate(points))
        failed = np.isinf(found.objective)
        violation = np.where(failed, np.inf, found.limits.max(axis=1, initial=0.0))
        trail.append((points, found.objective, violation))
        evaluations.append(found)
        if progress is not None:
            progress(step + 1, steps)
        if step + 1 == steps or (_has_levelled(trail) and _best_has_converged(so_far())):
            break
        moved = _projected(
            points, changes(points, found), found.limits + _MARGIN, found.limit_gradients
        )
        if failed.any():
            moved[failed] = 0.5 * (points + _safe_points(so_far()))[failed]
        points = moved
    return so_far()


def _best_has_converged(descent: Descent) -> bool:
    """An optimiser whose steps are tiny levels off anywhere, so the gradient must agree."""
    start = _best_start(descent)
    return bool(descent.violation[:, start].min() > 0) or descent.has_converged(start)


def _best_start(descent: Descent) -> int:
    return int(np.lexsort((descent.objective.min(axis=0), descent.violation.min(axis=0)))[0])


def _has_levelled(trail: list[tuple[Points, np.ndarray, np.ndarray]]) -> bool:
    """Whether the objective and the violation of every start have stopped changing."""
    if len(trail) < _LEVEL_STEPS:
        return False
    objective, violation = (np.array([row[at] for row in trail[-_LEVEL_STEPS:]]) for at in (1, 2))
    same = np.isclose(objective, objective[-1], rtol=_LEVEL, atol=0.0)
    # One that keeps failing is still on its way back to its own good point.
    same &= np.isfinite(objective[-1]) | np.isinf([row[1] for row in trail]).all(axis=0)
    return bool(np.all(same & np.isclose(violation, violation[-1], rtol=1e-3, atol=0.0)))


def _screened(found: Evaluation) -> Evaluation:
    found = Evaluation(*(np.asarray(part, float) for part in found))
    good: Any = np.all(
        [np.isfinite(x).reshape(len(x), -1).all(axis=1) for x in found if x.size], axis=0
    )
    cleared = Evaluation(*(np.where(good, x.T, 0.0).T if x.size else x for x in found))
    return cleared._replace(objective=np.where(good, found.objective, np.inf))


def _safe_points(so_far: Descent) -> Points:
    """Each start's best point, or the best of any start for one that has never had a good one."""
    best = so_far.best()
    return np.where(
        np.isinf(so_far.objective.min(axis=0))[:, None], best[_best_start(so_far)], best
    )


def _allowed_gradient(points: Points, found: Evaluation) -> Points:
    """The gradient, less the part that pushes against a bound or a limit. It is 0 at an optimum."""
    size = np.linalg.norm(found.gradient, axis=1, keepdims=True)
    probe = -_PROBE * found.gradient / np.where(size > 0, size, 1.0)
    room = np.minimum(found.limits + _MARGIN, 0.0)
    return (points - _projected(points, probe, room, found.limit_gradients)) * size / _PROBE


def _projected(points: Points, changes: Points, limits: Any, limit_gradients: Any) -> Points:
    """The nearest point to `points + changes` in the box that keeps the linearised limits."""
    low, high = np.maximum(points - _REACH, 0.0), np.minimum(points + _REACH, 1.0)
    wanted = points + np.nan_to_num(changes)
    moved = np.clip(wanted, low, high)
    breach = limits + np.einsum("slp,sp->sl", limit_gradients, moved - points)
    for at in np.flatnonzero((breach > 0).any(axis=1)):
        rows = limit_gradients[at]
        excess = limits[at] + rows @ (wanted[at] - points[at])
        size = np.linalg.norm(rows, axis=1)
        movable = size > 1e-9
        nudge = _least_nudge(
            rows[movable] / size[movable, None],
            # A limit that is out of reach in one step is approached as fast as `_REACH` allows.
            np.clip(excess[movable] / size[movable], -1e3, 1.0),
            low[at] - wanted[at],
            high[at] - wanted[at],
        )
        moved[at] = np.clip(wanted[at] + nudge, low[at], high[at])
    return moved


def _least_nudge(rows: Any, excess: Any, low: Any, high: Any) -> Float[np.ndarray, " parameters"]:
    """The shortest z in [low, high] with rows·z + excess ≤ 0, or the one that comes closest.

    This is the least-distance problem of Lawson and Hanson, with one costly slack variable.
    """
    from scipy.optimize import nnls

    size = len(low)
    identity = np.eye(size, size + 1)
    soft = np.column_stack([-rows, np.full(len(rows), 1 / _SLACK_WEIGHT)])
    system = np.column_stack([np.vstack([soft, identity, -identity]), np.r_[excess, low, -high]]).T
    target = np.eye(size + 2)[-1]
    residual = system @ nnls(system, target, maxiter=100 * system.shape[1])[0] - target
    return -residual[:size] / residual[-1]


def _by_optax(
    optimizer: Any, evaluate: Callable[[Points], Evaluation], first: Points
) -> Callable[..., Any]:
    """`optimizer.update`: compiled, unless it has a line search that calls the objective itself."""
    import optax

    if not isinstance(optimizer, optax.GradientTransformation):
        raise ValueError(f"optimizer must be one of optax's, but it is {optimizer!r:.80}.")
    optimizer = optax.with_extra_args_support(optimizer)
    state = jax.jit(optimizer.init)(first)
    compiled = jax.jit(
        lambda g, state, x, value, found: optimizer.update(
            g, state, x, value=value, grad=g, found=found
        )
    )

    def total(found: Evaluation) -> Any:
        return found.objective[np.isfinite(found.objective)].sum()

    def forward(points: Any) -> tuple[Any, Any]:
        with jax.disable_jit(False):
            inside = np.clip(np.asarray(points), 0.0, 1.0)
            found = _screened(evaluate(inside))
        return total(found), _allowed_gradient(inside, found)

    value_fn = jax.custom_vjp(lambda points: forward(points)[0])
    value_fn.defvjp(forward, lambda gradient, weight: (weight * gradient,))

    def update(gradient: Points, state: Any, points: Points, found: Evaluation) -> Any:
        try:
            return compiled(gradient, state, points, total(found), found)
        except TypeError as error:
            if "value_fn" not in str(error):
                raise
        with jax.disable_jit():
            extras = {"value": total(found), "grad": gradient, "value_fn": value_fn}
            return optimizer.update(gradient, state, points, **extras)

    def changes(points: Points, found: Evaluation) -> Points:
        nonlocal state
        change, state = update(_allowed_gradient(points, found), state, points, found)
        return np.asarray(change)

    return changes
