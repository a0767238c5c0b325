"""Score many controllers behind many leaders, with derivatives."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core._checks import replaced
from ..backends._backend import FEW_DIRECTIONS, Backend, Differentiated
from ..backends._blocks import row_count, take
from ..backends._trust import Fleets
from ..laws._base import AbstractController
from ..laws._parameters import by_name, substitute
from ..scenarios._events import Events, with_newcomers
from ..scenarios._scenario import FLOOR, Scenario
from ..scenarios._sweeps import Batch, Sweep
from ..solve._method import Scheme
from ..solve._status import Status
from ..studies._factors import FactorOptions, factors
from ..vehicles._fleet import as_fleet
from ..vehicles._model import FleetModel
from ._objectives import Objective

FIRST_OTHER = 4
"""The column of a score at which the `others` begin."""
SEED = "the seed of the noise"
"""As the last of the names, it stands for a number that is added to each vehicle's seed."""


class Cases(eqx.Module):
    """The `names` take each sample's values. The first `tuned` numbers get derivatives."""

    controller: AbstractController
    options: FactorOptions
    objective: Objective
    names: tuple[str, ...] = eqx.field(static=True)
    tuned: int = eqx.field(static=True)
    measure: Callable[..., Any] = eqx.field(static=True, default=factors)
    others: tuple[Objective, ...] = ()
    """Further measures, for limits of their own."""


def score(
    backends: list[Backend],
    cases: Cases,
    sweep: Sweep,
    values: Float[np.ndarray, "controllers names"],
    resolution: Float[np.ndarray, "controllers 2"],
    wanted: Callable[[np.ndarray], np.ndarray] | None,
) -> Differentiated:
    """The objective, the least spacing, the peak acceleration, the greatest spacing and the others.

    They are by (controller, leader). `wanted` marks, given those numbers, the ones whose gradients
    matter; the others' may be 0.
    """
    dtype, columns = cases.options.tolerance.dtype, FIRST_OTHER + len(cases.others)
    values, resolution = values.astype(dtype), resolution.astype(dtype)
    batches = list(zip(backends, sweep.batches, strict=True))
    for backend, batch in dict(batches).items():
        backend.expect(
            fleets_with(
                cases.controller, cases.names, values, sweep.vehicles, batch.scenario.events
            )
        )
    backward = all(x.goes_backward(cases.tuned) for x in backends)
    at_once = not backward and cases.tuned <= FEW_DIRECTIONS

    def runs(batch: Batch, leader: np.ndarray, controller: np.ndarray) -> tuple[Any, Any, Any, Any]:
        return (
            _score,
            (cases, batch.scenario),
            (take(batch.rows, leader), resolution[controller]),
            values[controller],
        )

    results = []
    for backend, batch in batches:
        # Runs behind one leader take about as many steps, so XLA should have them in one block.
        job = runs(batch, *np.indices((row_count(batch.rows), len(values))).reshape(2, -1))
        # With no gradient wanted, the code that takes them still serves, and needs no compiling.
        if not cases.tuned:
            found = backend.solve(_values_alone, job[1], job[2:])
        elif backward:
            found = backend.pull_back(*job, np.zeros((len(job[-1]), columns), dtype))
        else:
            found = backend.differentiate(*job, cases.tuned if wanted and at_once else 1)
        results.append(jax.tree.map(lambda x: x.reshape(-1, len(values), *x.shape[1:]), found))
    by_leader = sweep._replace(shape=(sweep.order.size,)).gather(results)
    scores = jax.tree.map(lambda x: x.swapaxes(0, 1), by_leader)
    if at_once or not wanted:
        return scores
    gradients, first = np.zeros((*scores.values.shape, cases.tuned), dtype), 0
    marked = wanted(scores.values) & (scores.status == Status.OK)[..., None]
    for backend, batch in batches:
        given = np.argsort(sweep.order)[first : (first := first + row_count(batch.rows))]
        if not (own := marked[:, given].swapaxes(0, 1)).any():
            continue
        if backward:
            leader, controller, column = np.nonzero(own)
            units = np.eye(columns, dtype=dtype)[column]
            found = backend.pull_back(*runs(batch, leader, controller), units)
            gradients[controller, given[leader], column] = found.gradients[:, : cases.tuned]
        else:
            leader, controller = np.nonzero(own.any(axis=-1))
            found = backend.differentiate(*runs(batch, leader, controller), cases.tuned)
            gradients[controller, given[leader]] = found.gradients
    return scores._replace(gradients=gradients)


def _score(
    shared: tuple[Cases, Scenario], row: Any, values: Array, scheme: Scheme
) -> tuple[Array, Any]:
    (cases, scenario), (leader, resolution) = shared, row
    raised = (getattr(leader, "settings", None) or {}).get(FLOOR, 0.0)
    fleet = fleet_with(as_set_behind(leader, cases.controller), cases.names, values)
    found = cases.measure(fleet, scenario, leader, cases.options, scheme, resolution)
    own = [measure(found) for measure in (cases.objective, *cases.others)]
    for value in filter(jnp.ndim, own):
        raise ValueError(f"objective must give one number, not the shape {jnp.shape(value)}.")
    least = found.min_spacing.min() - raised
    limited = least, found.peak_acceleration.max(), found.max_spacing.max()
    return jnp.stack([own[0], *limited, *own[1:]]), found


def as_set_behind(row: Any, controller: AbstractController) -> AbstractController:
    """The controller with the settings of this leader's own scenario."""
    settings = getattr(row, "settings", None) or {}
    return substitute(controller, {name: x for name, x in settings.items() if name != FLOOR})


def _values_alone(shared: tuple[Cases, Scenario], row: Any, scheme: Scheme) -> Differentiated:
    values, found = _score(shared, row[0], row[1], scheme)
    return Differentiated(values, None, found)  # pyright: ignore[reportArgumentType]


def fleet_with(controller: AbstractController, names: tuple[str, ...], values: Array) -> FleetModel:
    """The controller's fleet, with one row of `values` for the parameters `names`."""
    own = [name for name in names if name != SEED]
    fleet = as_fleet(substitute(controller, by_name(controller, own, values)))
    if SEED not in names or fleet.is_ideal:
        return fleet
    seed = fleet.body.seed + values[-1].astype(np.int32).astype(np.uint32)
    return fleet.with_body(replaced(fleet.body, seed=seed))


def fleets_with(
    controller: AbstractController,
    names: tuple[str, ...],
    values: np.ndarray,
    vehicles: int,
    events: Events = (),
) -> Fleets:
    """`fleet_with` for each row of `values`, with the vehicles that cut in."""
    shared = controller, names, vehicles, events
    return Fleets(shared, values, _with_newcomers)


def _with_newcomers(shared: tuple[Any, ...], values: Array) -> FleetModel:
    return with_newcomers(fleet_with(*shared[:2], values), *shared[2:])  # pyright: ignore[reportCallIssue]
