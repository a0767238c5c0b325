"""The gains that settle soonest under a limit on acceleration."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from .._core._checks import on_host, replaced, require_count, require_positive
from .._core._errors import SolverError
from .._core._notices import warn
from .._core._origin import chose, study
from .._core._readable import Readable
from .._core._rows import larger
from ..backends._blocks import Progress, take
from ..laws._parameters import with_parameters
from ..solve._status import Status
from ..tuning._box import Points, as_box, starting_points
from ..tuning._descent import Evaluation, default_optimizer, descend
from ._controller import Controller, as_controller
from ._monte_carlo import CheckedRoads, monte_carlo, prepared
from ._traffic import Traffic, random_traffic
from ._watched_run import Watched, watched_run

USUAL_BOUNDS = {"mu": (0.02, 2.0), "mu_lateral": (0.05, 5.0), "strength": (1e-4, 0.03)}
_GAINS = "mu", "mu_lateral", "eps", "strength", "lam", "heading_barrier", "edge_reach"
_ROOM = 1e-3


class TunedGains(Readable):
    """The result of `acc.lanefree.tune`.

    Attributes:
        controller: the tuned controller; or, if none kept the limit, the one that came nearest.
        parameters: the tuned values, by name.
        feasible: whether the controller keeps the limit from every start that it was tuned on.
        converged: whether the gradients show that no better gains lie near these.
        active: the bounds on which a parameter ended.
        max_acceleration: the limit, in m/s².
        before: the check of the given controller, from the starts that were tuned on.
        after: the same for the tuned controller.
        held_out: the same from the held-out starts, or None.
        history: one row for each step and starting point, with the gains, the mean settling time
            and the share by which the limit was exceeded.
    """

    controller: Controller
    parameters: dict[str, float]
    feasible: bool
    converged: bool
    active: tuple[str, ...]
    max_acceleration: float
    before: CheckedRoads
    after: CheckedRoads
    held_out: CheckedRoads | None
    history: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """The search's `history`."""
        return self.history


@study
def tune(
    controller: Controller,
    traffic: Traffic | None = None,
    *,
    max_acceleration: float = 4.0,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    held_out: Traffic | None = None,
    horizon: float = 60.0,
    settle_within: float = 0.5,
    starts: int = 2,
    steps: int = 30,
    seed: int = 0,
    progress: Progress | None = None,
    backend: str = "auto",
) -> TunedGains:
    """Find the gains with the least mean settling time, under a limit on acceleration.

    The gradients go through the solver. To the search, a road that has not settled by the horizon
    counts as the horizon times 1 + ln r, where r is how many times too far it is from settling.

    Args:
        controller: the `Controller` to start from.
        traffic: the starts to tune on. By default `random_traffic` draws 32 roads of 10 vehicles,
            and 1,024 more to hold out.
        max_acceleration: the limit along the road, and also across it, in m/s².
        bounds: (low, high) for each gain to tune. By default `mu` is from 0.02 to 2, `mu_lateral`
            from 0.05 to 5, and `strength` from 0.0001 to 0.03.
        held_out: starts that the search never sees, from which the result is checked too.
        horizon: the length of each run, in s.
        settle_within: how close a velocity must stay to its aim to count as settled, in m/s.
        starts: the number of starting points of the search, of which the first is `controller`.
        steps: the greatest number of steps of the search.
        seed: the random seed of the starting points and of the default traffic.
        progress: a function that is called with the number of steps done and with `steps`.
        backend: "native" or "xla". "auto" takes the fastest backend that can do the job.

    Returns:
        The `TunedGains`.

    Example:
        A lone vehicle that is 4 m/s too slow accelerates at 4·(μ + 0.023) m/s².

        >>> import acc_jax as acc
        >>> alone, bounds = acc.lanefree.Traffic([0], 0, 0, 26), {"mu": (0.02, 2)}
        >>> best = acc.lanefree.tune(acc.lanefree.Controller(), alone, bounds=bounds)
        >>> round(best.parameters["mu"], 2)
        0.98
    """
    law = as_controller(controller)
    require_positive("max_acceleration", max_acceleration)
    if traffic is None:
        traffic = random_traffic(law, samples=32, seed=seed)
        held_out = (
            random_traffic(law, samples=1024, seed=seed + 1) if held_out is None else held_out
        )
    roads, settings, runner = prepared(law, traffic, horizon, settle_within, None, backend)
    if held_out is not None:
        prepared(law, held_out, horizon, settle_within, None, backend)
    box = as_box(law, bounds := USUAL_BOUNDS if bounds is None else bounds)
    if others := [name for name in box.names if name not in _GAINS]:
        raise ValueError(f"bounds may name {', '.join(_GAINS)}; {others[0]} is no gain.")
    chose(traffic=roads, bounds=bounds, held_out=held_out)
    points, count = starting_points(box, box.own(law), starts, seed), len(roads.x)
    require_count("roads × starts", count * len(points), 1, 1_000_000)
    shared = on_host(law), box.names, settings

    def evaluate(points: Points) -> Evaluation:
        point, road = np.indices((len(points), count)).reshape(2, -1)
        inputs = box.values(points).astype(roads.x.dtype)[point]
        found = runner.differentiate(_scores, shared, take(roads, road), inputs, len(box.names))
        values = np.where(found.status[:, None] == Status.OK, found.values, np.inf)
        values = values.reshape(len(points), count, 3)
        slopes = found.gradients.reshape(*values.shape, -1) * box.slopes(points)[:, None, None]
        return Evaluation(
            values[..., 0].mean(axis=1),
            slopes[:, :, 0].mean(axis=1),
            values[..., 1:].reshape(len(points), -1) / max_acceleration - 1 + _ROOM,
            slopes[:, :, 1:].reshape(len(points), 2 * count, -1) / max_acceleration,
        )

    descent = descend(evaluate, points, default_optimizer(steps), steps, progress)
    if np.isinf(descent.objective).all():
        raise SolverError("With none of the gains that were tried did every run reach its end.")
    excess = np.maximum(descent.violation - _ROOM, 0.0)
    step, start = divmod(
        int(np.lexsort((descent.objective.ravel(), excess.ravel()))[0]), len(points)
    )
    values = box.as_parameters(law, box.values(best := descent.points[step, start]))
    tuned = with_parameters(law, **values)
    options: Any = {"horizon": horizon, "settle_within": settle_within, "backend": backend}
    before, after = (monte_carlo(x, roads, **options) for x in (law, tuned))
    feasible = max(after.peak_along.max(), after.peak_across.max()) <= max_acceleration
    if not (converged := descent.has_converged(start)) and feasible:
        warn("out_of_steps", "The search had not converged, so more steps may find better gains.")
    columns = dict(zip(("step", "start"), np.indices(excess.shape).reshape(2, -1), strict=True))
    columns |= box.named(box.values(descent.points).reshape(excess.size, -1))
    columns |= {"settling_time": descent.objective.ravel(), "excess": excess.ravel()}
    unseen = None if held_out is None else monte_carlo(tuned, held_out, **options)
    verdicts = bool(feasible), converged, box.active(best), float(max_acceleration)
    return TunedGains(tuned, values, *verdicts, before, after, unseen, pd.DataFrame(columns))


def _scores(
    shared: Any, traffic: Traffic, gains: Array, _: Any
) -> tuple[Float[Array, "3"], Watched]:
    law, names, settings = shared
    found = watched_run(replaced(law, **dict(zip(names, gains, strict=True))), traffic, settings)
    late = found.peaks.settling_time * (1 + jnp.log(larger(1.0, found.peaks.unrest)))
    return jnp.stack([late, found.peaks.along, found.peaks.across]), found
