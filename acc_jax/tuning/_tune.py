import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np
import optax
import pandas as pd

from .._core._checks import added_field, require_count
from .._core._html import html_table
from ..backends._blocks import Progress, take
from ..laws._base import AbstractController
from ..laws._parameters import with_parameters
from ..scenarios._platoon import Platoon
from ..solve._status import Status, failure
from ..studies._survival import FAULTS, Verdict
from ._box import Box, starting_points
from ._descent import MAX_STEPS, Descent, default_optimizer, descend
from ._learn import ALL_STEPS, Learning, learned
from ._pose import pose
from ._search import Search, faults_of

OUT_OF_STEPS = (
    "The search ran out of steps before it converged, so more steps may find a better controller."
)
_AT_LIMIT = 2e-3
_FAULTS = {
    x.name.lower(): FAULTS[x] for x in (Verdict.COLLISION, Verdict.RINGING, Verdict.SPEEDING)
}
_RATE, _RATE_FOR_ARRAYS = 0.12, 0.02


class Tuning(eqx.Module):
    """The best controller that was found. Its numbers come from a fresh, settled evaluation.

    Attributes:
        parameters: the tuned values, by name. For arrays it is all their entries in a row.
        objective: the worst over the leaders; `start_objective` is that of the given controller.
        feasible: whether every limit is kept. If not, the controller is the one that came closest.
        violated: the names of the limits that could not be kept, or "collision", "ringing" or
            "speeding".
        active: the bounds and limits on which the result lies.
        message: all that in a sentence.
        after: the factors behind each leader, with each member of a spread in turn. With no
            leader it is the `Waves` from each start.
        before: the same for the given controller.
        history: one row for each step and start, with its parameters, objective and violation.
        learning: with `learn_potential`, how the result compares with the given potential.
        converged: whether the gradients show that no better controller lies near this one. If
            not, the search merely ran out of steps, or the limits cannot be kept.
    """

    controller: AbstractController
    parameters: dict[str, Any]
    objective: float
    start_objective: float
    feasible: bool
    violated: tuple[str, ...]
    active: tuple[str, ...]
    message: str
    before: Any
    after: Any
    history: pd.DataFrame
    learning: Learning | None = added_field()
    converged: bool = added_field()

    @property
    def backend(self) -> str:
        """The one that ran: "native", "xla" or "diffrax"."""
        return self.after.backend

    def to_frame(self) -> pd.DataFrame:
        """The factors before and after, with one row for each leader and follower."""
        stages = {"before": self.before.to_frame(), "after": self.after.to_frame()}
        return pd.concat(stages, names=["stage"]).reset_index("stage").reset_index(drop=True)

    def _repr_html_(self) -> str:
        single = {name: x for name, x in self.parameters.items() if np.ndim(x) == 0}
        rows = {"objective before": self.start_objective, "objective": self.objective}
        return html_table(self.message, single | rows)


def tune(
    controller: AbstractController,
    leaders: Any,
    vehicles: int | None = None,
    *,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    min_spacing: float | None = None,
    max_acceleration: float | None = None,
    objective: Any = "speed",
    spread: Sequence[Mapping[str, float]] | None = None,
    starts: int | Sequence[Mapping[str, float]] = 8,
    steps: int = 40,
    optimizer: optax.GradientTransformation | None = None,
    seed: int = 0,
    initial: Platoon | None = None,
    horizon: Any = None,
    events: Any = None,
    progress: Progress | None = None,
    backend: str = "auto",
    max_spacing: float | None = None,
    survive: bool = False,
    learn_potential: bool = False,
    held_out: Any = None,
) -> Tuning:
    """Minimise the worst amplification factor over some leaders, by gradients through the solver.

    On a ring, or with no leader, it minimises the size of the waves: `Waves.speed_std`.

    Give a spacing floor: without one, followers do best by ignoring the leader and closing in.
    The search is local from each start. If no start keeps the limits, the result says so and a
    warning names the limit.

    Args:
        controller: the law, the vehicle or the fleet, whose values are the first start.
        leaders: as in `amplification`. Or a `Scenario`, or a `Platoon` such as a ring.
        vehicles: n, with the leader.
        bounds: (low, high) for each parameter to tune. By default μ in (0.1, 10), ε in (0.01, 20).
            A name is as in `with_parameters`, so "2,4.mu" tunes two vehicles of a fleet alike. One
            that reaches arrays, such as a network's weights, tunes every entry; with many
            numbers the gradients of ideal cars are taken in reverse mode.
        min_spacing: the least spacing allowed, in m.
        max_acceleration: the largest acceleration or braking allowed, in m/s².
        objective: "speed" for the last vehicle's γ, "spacing" for its δ, a mapping of those two
            to weights, "fuel", "discomfort", or a function from one leader's `Amplification` to a
            number. That has the costs too.
        spread: several settings of other parameters, all of which the result must cope with.
            Those of an `Imperfect` car, such as "lag", may be named for any controller.
        starts: how many, or a list of their values.
        steps: the most evaluations of the batch.
        optimizer: any of optax's. It sees the bounds as a unit box, logarithmic if positive.
        seed: for the starts.
        initial: this, `horizon` and `events` are as in `amplification`. With no leader the horizon
            is 300 s by default.
        progress: called with the number of steps done, and `steps`.
        backend: as in `amplification`.
        max_spacing: the greatest spacing allowed, in m.
        survive: whether a run fails if a vehicle rings on or passes v_max, as it does in a
            collision. Without it, the best gains for an imperfect car may well ring.
        learn_potential: whether to shape V too, as a `SplinePotential`; see `Tuning.learning`.
            Unless `max_acceleration` is given, the peak of the best given V is the limit.
        held_out: the leaders that judge the learned V, as a list or by name. By default they are
            sinusoids of other frequencies and amplitudes, and a dip in speed.
    """
    steps = require_count("steps", steps, 1, MAX_STEPS)
    problem = {"vehicles": vehicles, "bounds": bounds, "objective": objective, "spread": spread}
    problem |= {"min_spacing": min_spacing, "max_spacing": max_spacing, "survive": survive}
    problem |= {"max_acceleration": max_acceleration, "initial": initial, "horizon": horizon}
    problem |= {"events": events, "backend": backend}

    def minimise(
        given: Any, search: Search, first: Any = None, most: int = steps, done: int = 0
    ) -> Tuning:
        """In at `most` so many steps, after those `done` in earlier searches."""
        points = starting_points(search.box, search.box.own(given), first or starts, seed)
        search.require_size(len(points))
        listed = isinstance(first or starts, list | tuple)
        if search.cases.experiment.extras.survival and not listed:
            points = search.most_promising(points)
        total = steps * (ALL_STEPS if learn_potential else 1)

        def tell(step: int, _: int) -> None:
            if progress is not None:
                progress(done + step, total)

        chosen = usual_optimizer(search.box, most) if optimizer is None else optimizer
        return conclude(given, search, descend(search.evaluator(), points, chosen, most, tell))

    if learn_potential:
        best = learned(controller, leaders, held_out, problem, steps, minimise)
    elif held_out is not None:
        raise ValueError("held_out judges a learned potential, so it needs learn_potential=True.")
    else:
        best = minimise(*pose(controller, leaders, **problem))
    if not best.feasible:
        warnings.warn(best.message, stacklevel=2)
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
        if np.isinf(search.cases.experiment.horizon) and not after.found.settled.all():
            warnings.warn("A run never settled, so the objective may be too low.", stacklevel=3)
    step, start = np.indices(descent.objective.shape).reshape(2, -1)
    tried = box.named(box.values(descent.points).reshape(len(step), -1))
    history = {"step": step, "start": start} | tried
    history |= {"objective": descent.objective.ravel(), "violation": descent.violation.ravel()}
    return Tuning(
        with_parameters(given, **values),
        values,
        objective,
        float(search.worst(before)),
        not violated,
        tuple(violated),
        tuple(active),
        message,
        dataclasses.replace(before.found, backend=search.backend.name),
        dataclasses.replace(after.found, backend=search.backend.name),
        pd.DataFrame(history),
        converged=converged,
    )
