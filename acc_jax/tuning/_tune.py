import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import optax
import pandas as pd
from jaxtyping import ArrayLike

from .._core._checks import require_count
from .._core._notices import warn
from .._core._origin import study
from ..backends._blocks import Progress, take
from ..laws._base import AbstractController
from ..laws._parameters import with_parameters
from ..scenarios._events import EventsLike
from ..scenarios._platoon import Platoon
from ..scenarios._resolve import ScenarioLike, ScenariosLike
from ..solve._status import Status, failure
from ..studies._following import left_behind
from ..studies._survival import FAULTS, Verdict
from ._box import Box, starting_points
from ._descent import MAX_STEPS, Descent, default_optimizer, descend
from ._held_out import judged_behind, unseen
from ._learn import ALL_STEPS, learned
from ._objectives import ObjectiveLike
from ._pose import pose
from ._search import Search, faults_of, is_whole
from ._tune_result import Tuning

OUT_OF_STEPS = (
    "The search ran out of steps before it converged, so more steps may find a better controller."
)
_AT_LIMIT = 2e-3
_FAULTS = {
    x.name.lower(): FAULTS[x] for x in (Verdict.COLLISION, Verdict.RINGING, Verdict.SPEEDING)
}
_RATE, _RATE_FOR_ARRAYS = 0.12, 0.02


@study
def tune(
    controller: AbstractController,
    leaders: ScenariosLike | None,
    vehicles: int | None = None,
    *,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    min_spacing: float | None = None,
    max_acceleration: float | None = None,
    objective: ObjectiveLike = "speed",
    spread: Sequence[Mapping[str, float]] | None = None,
    starts: int | Sequence[Mapping[str, float]] = 8,
    steps: int = 40,
    optimizer: optax.GradientTransformation | None = None,
    seed: int = 0,
    initial: Platoon | None = None,
    horizon: ArrayLike | None = None,
    events: EventsLike | None = None,
    progress: Progress | None = None,
    backend: str = "auto",
    max_spacing: float | None = None,
    survive: bool = False,
    learn_potential: bool = False,
    held_out: ScenariosLike | Mapping[str, ScenarioLike] | None = None,
    over: str = "worst",
) -> Tuning:
    """Tune a law's parameters to damp the leader's disturbances, by gradients through the solver.

    By default the objective is the last vehicle's amplification factor γ, at its worst over the
    leaders. On a ring, or with no leader, the objective is the size of the waves,
    `Waves.speed_std`.

    Give `min_spacing`: without that floor, followers do best by ignoring the leader and closing in.
    The search is local from each starting point. If no search keeps the limits, the result says so
    and a warning names the limit.

    Args:
        controller: the law, the vehicle or the fleet to tune. Its values are the first starting
            point.
        leaders: a leader, a `Sinusoid` of arrays, a `Scenario`, or a list of leaders or scenarios.
            For traffic with no leader, give a starting `Platoon`, such as a ring.
        vehicles: the number of vehicles, with the leader. By default it is a fleet's own number, or
            5.
        bounds: (low, high) for each parameter to tune, by name. By default "mu" is tuned in (0.1,
            10) and "eps" in (0.01, 20). A name is any that `with_parameters` takes, so "2,4.mu"
            tunes two vehicles of a fleet alike. A name that refers to arrays, such as a network's
            weights, tunes every entry. With many numbers to tune, the gradients of ideal cars are
            taken in reverse mode.
        min_spacing: the least spacing allowed, in m.
        max_acceleration: the largest acceleration or braking allowed, in m/s².
        objective: what to optimise. "gamma" (or "speed") is the last vehicle's γ, "delta" (or
            "spacing") is its δ, and a mapping from those names to weights combines the two. The
            name of another measure, such as "fuel", may be given too, or a `Measure`, which is
            taken at the worst follower. A function receives one leader's `Amplification`, with the
            costs filled in, and returns the number to minimise.
        spread: a list of settings of other parameters, such as `[{"lag": 0.1}, {"lag": 0.3}]`. The
            result must cope with every setting. The parameters of an `Imperfect` car, such as
            "lag", may be named for any controller.
        starts: how many starting points to search from, or a list of starting points, each of which
            maps parameter names to values.
        steps: the greatest number of search steps. Each step evaluates all starting points once.
        optimizer: an optax optimizer in place of the default. The optimizer sees the bounds as a
            unit box, on a logarithmic scale where the bounds are positive.
        seed: the random seed of the starting points.
        initial: the platoon's state at time 0. By default each controller starts in its own steady
            state.
        horizon: a fixed length for each run, in s. By default a run lasts until its peaks have
            settled, or for 300 s with no leader.
        events: a list of `CutIn` and `CutOut`.
        progress: a function that is called with the number of steps done and with `steps`.
        backend: "native", "xla" or "diffrax". "auto" takes the fastest backend that can do the job.
        max_spacing: the greatest spacing allowed, in m.
        survive: whether a run also counts as failed, like a collision, if a speed keeps oscillating
            or passes v_max. Without this check, the best gains for an imperfect car may well leave
            the speeds oscillating.
        learn_potential: whether to shape the potential V too, as a `SplinePotential`; see
            `Tuning.learning`. Unless `max_acceleration` is given, the limit on acceleration is the
            peak that the given potential reaches with its best gains.
        held_out: leaders that the tuning does not see, on which the result is judged, as a list or
            by name; see `Tuning.held_out`. With `learn_potential` they are by default sinusoids of
            other frequencies and amplitudes, and a dip in speed.
        over: "worst" to minimise the objective's greatest value over the leaders and the spread, or
            "mean" to minimise its mean. The limits hold behind every leader either way.

    Returns:
        A `Tuning`, with the best `controller`, its `parameters` and `objective`, and whether the
        limits were kept.

    Example:
        >>> import acc_jax as acc
        >>> wave = acc.Scenario(leader=acc.Sinusoid(20, -2, 0.5), horizon=30, vehicles=2)
        >>> found = acc.tune(acc.IDM(), wave, bounds={"time_gap": (1.0, 2.0)}, starts=1)
        >>> print(f"γ falls from {found.start_objective:.2f} to {found.objective:.2f}")
        γ falls from 0.69 to 0.61
        >>> print(round(found.parameters["time_gap"], 1))
        2.0
    """
    steps = require_count("steps", steps, 1, MAX_STEPS)
    problem = {"vehicles": vehicles, "bounds": bounds, "objective": objective, "spread": spread}
    problem |= {"min_spacing": min_spacing, "max_spacing": max_spacing, "survive": survive}
    problem |= {"max_acceleration": max_acceleration, "initial": initial, "horizon": horizon}
    problem |= {"events": events, "backend": backend, "over": over}

    def minimise(
        given: Any, search: Search, first: Any = None, most: int = steps, done: int = 0
    ) -> Tuning:
        """In at `most` so many steps, after those `done` in earlier searches."""
        points = starting_points(search.box, search.box.own(given), first or starts, seed)
        search.require_size(len(points))
        listed = isinstance(first or starts, list | tuple)
        if search.cases.options.extras.survival and not listed:
            points = search.most_promising(points)
        total = steps * (ALL_STEPS if learn_potential else 1)

        def tell(step: int, _: int) -> None:
            if progress is not None:
                progress(done + step, total)

        chosen = usual_optimizer(search.box, most) if optimizer is None else optimizer
        return conclude(given, search, descend(search.evaluator(), points, chosen, most, tell))

    if learn_potential:
        best = learned(controller, leaders, held_out, problem, steps, minimise)
    else:
        given, search = pose(controller, leaders, **problem)
        # It is posed first, so that a mistake shows before the long work.
        others = None if held_out is None else unseen(given, held_out, search.sweep, problem)
        best = minimise(given, search)
        if others is not None:
            stages = {"before": given, "after": best.controller}
            best = dataclasses.replace(best, held_out=judged_behind(others, held_out, stages))
    if not best.feasible:
        warn("infeasible", best.message)
    if best.left_behind:
        warn("left_behind", best.left_behind)
    return best


def usual_optimizer(box: Box, steps: int, rate: float = _RATE) -> Any:
    return default_optimizer(steps, rate if all(box.labels) else _RATE_FOR_ARRAYS)


def _why_infeasible(search: Search, violated: list[str]) -> str:
    if set(violated) & set(_FAULTS):
        ways = [text for name, text in _FAULTS.items() if name in search.faults]
        ways += [f"break {limit}" for limit in search.limits if limit.name in search.faults]
        ways = " or ".join(filter(None, [", ".join(ways[:-1]), ways[-1]]))
        return f"vehicles {ways} at every point that was tried within the bounds"
    never = [limit for limit in search.limits if search.closest[limit.name] > 0]
    if not never:
        limits = " and ".join(map(str, search.limits))
        return f"{limits} cannot be kept{' together' * (len(search.limits) > 1)} within the bounds"
    return "; ".join(
        f"{limit} cannot be kept within the bounds, where the closest found is "
        f"{limit.value + limit.scale * search.closest[limit.name]:.5g} {limit.unit}"
        for limit in never
    )


def _never_settled(search: Search, found: Any) -> bool:
    endless = any(np.isinf(batch.scenario.horizon) for batch in search.sweep.batches)  # pyright: ignore[reportCallIssue, reportArgumentType]
    # Noisy peaks never settle, and have a horizon of their own.
    return endless and not found.settled.all() and not search.is_seeded


def conclude(given: Any, search: Search, descent: Descent, before: Any = None) -> Tuning:
    """`before` has the scores of the given controller, if they are known."""
    points, scores = search.confirm(descent)
    best = np.lexsort((search.worst(scores), search.violation(scores)))[0]
    point, after = points[best], take(scores, best)
    before = before or take(search.settled(search.box.own(given)[None], gradients=False), 0)
    faults = [name for name, where in faults_of(after.found).items() if where.any()]
    status, horizon = after.status, after.found.horizon
    if (status > Status.COLLISION).any() and not faults:
        raise failure(status.max(), horizon[status.argmax()])
    box, objective = search.box, float(search.worst(after))
    if np.isnan(objective):
        raise ValueError(
            "The objective is NaN at every point that was tried, so nothing can be tuned."
        )
    values = box.as_parameters(given, box.values(point))
    breaches = {limit.name: limit.breach(after.values).max() for limit in search.limits}
    violated = faults + [name for name, breach in breaches.items() if breach > 0]
    active = [
        *box.active(point),
        *(n for n, breach in breaches.items() if -_AT_LIMIT < breach <= 0),
    ]
    converged = not violated and descent.has_converged(int(best))
    if violated:
        message = f"Infeasible: {_why_infeasible(search, violated)}."
    else:
        message = f"Feasible; active: {', '.join(active) or 'no bound or limit'}."
        message += f" {OUT_OF_STEPS}" * (not converged)
        if _never_settled(search, after.found):
            warn("unsettled", "A run never settled, so the objective may be too low.")
    step, start = np.indices(descent.objective.shape).reshape(2, -1)
    tried = box.named(box.values(descent.points).reshape(len(step), -1))
    history = {"step": step, "start": start} | tried
    history |= {"objective": descent.objective.ravel(), "violation": descent.violation.ravel()}
    tuned, is_led = with_parameters(given, **values), search.sweep.is_led
    whole = is_whole(after.found)
    gamma = np.where(whole, after.found.last_gamma, np.inf).max() if is_led else None
    return Tuning(
        tuned,
        values,
        objective,
        float(search.worst(before)),
        not violated,
        tuple(violated),
        tuple(active),
        message,
        dataclasses.replace(before.found, backend=search.backend),
        dataclasses.replace(after.found, backend=search.backend),
        pd.DataFrame(history),
        converged=converged,
        gamma=None if gamma is None else float(gamma),
        left_behind=left_behind(tuned, search.sweep, after.found) if is_led else None,
    )
