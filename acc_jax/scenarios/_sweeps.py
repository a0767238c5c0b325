"""Lay scenarios out as batches: those that differ only in their leaders' numbers run together."""

import itertools
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from .._core._checks import as_host_float, is_traced, numbers_for, on_host, replaced, require_count
from ..laws._base import AbstractController
from ._leaders import AbstractLeader, Outline, outline, require_lawful, sweep_shape, watched
from ._recorded_leaders import RampedProfile
from ._scenario import Scenario, as_set_in, bare, count_of, start_of

MAX_LEADERS = 1_000_000

_NEVER_IN_THE_LANE = {
    "min_spacing": np.inf,
    "min_gap": np.inf,
    "max_spacing": -np.inf,
    "time_to_collision": np.inf,
    "measures": np.nan,
}
"""What a result has for a vehicle that only another scenario's cut-in brings; or else 0."""


class Leaders(NamedTuple):
    """Leaders of one kind and size. Every array has a row for each."""

    leader: AbstractLeader
    outline: Outline
    settings: dict[str, Any] | None = None
    """Those of each leader's scenario."""


class Batch(NamedTuple):
    """`rows` are `Leaders`, or with no leader starts. `scenario` has all that they share."""

    scenario: Scenario
    rows: Any


class Sweep(NamedTuple):
    batches: list[Batch]
    order: np.ndarray
    """For each run as it was given, its place among the rows of all batches."""
    shape: tuple[int, ...]

    @property
    def vehicles(self) -> int:
        return count_of(self.batches[0].scenario)

    @property
    def is_led(self) -> bool:
        return isinstance(self.batches[0].rows, Leaders)

    def gather(self, results: list[PyTree], blank: float | None = None) -> PyTree:
        """One result for each batch, back in the order and shape that the runs were given in.

        `blank` is for a vehicle that only another batch has. By default it changes no extreme.
        """

        def gathered(path: Any, *parts: Any) -> Any:
            names = [getattr(key, "name", None) for key in path]
            fill = next((_NEVER_IN_THE_LANE[x] for x in names if x in _NEVER_IN_THE_LANE), 0)
            whole = _join(*_equally_wide(parts, fill if blank is None else blank))
            return whole[self.order].reshape(self.shape + whole.shape[1:])

        return jax.tree.map_with_path(gathered, *results)


def _equally_wide(parts: tuple[Any, ...], fill: float) -> list[Any]:
    if len({x.shape[1:] for x in parts}) == 1:
        return list(parts)
    width, pad = max(x.shape[-1] for x in parts), numbers_for(parts).pad
    return [
        pad(x, [(0, 0)] * (x.ndim - 1) + [(0, width - x.shape[-1])], constant_values=fill)
        for x in parts
    ]


def as_sweep(controller: AbstractController, scenarios: list[Scenario], listed: bool) -> Sweep:
    """From resolved scenarios. A `listed` sweep is flat, with any sweeps of sinusoids in it."""
    if len({(count_of(x), x.leader is None) for x in scenarios}) > 1:
        raise ValueError(
            "The scenarios of one list must start with the same number of vehicles, and either "
            "all or none of them must have a leader."
        )
    shapes = [
        start_of(x).speed.shape[:-1] if x.leader is None else sweep_shape(x.leader)
        for x in scenarios
    ]
    counts = list(map(math.prod, shapes))
    require_count("the number of leaders", sum(counts), 1, MAX_LEADERS)

    longest = max(
        (x.leader.time.size for x in scenarios if isinstance(x.leader, RampedProfile)), default=0
    )
    kinds: dict[Any, tuple[Scenario, list[Any], list[range]]] = {}
    for scenario, shape, end in zip(scenarios, shapes, itertools.accumulate(counts), strict=True):
        count, led = math.prod(shape), scenario.leader is not None
        leaves, structure = jax.tree.flatten(_row(controller, scenario, longest))
        rows = [x.reshape(count, *x.shape[len(shape) :]) if eqx.is_array(x) else x for x in leaves]
        shared = scenario.initial if led else None, scenario.horizon, scenario.reference_speed
        kind = structure, *(x.shape[1:] if eqx.is_array(x) else id(x) for x in rows)
        kind += tuple(map(id, (*shared, *scenario.events)))
        if kind not in kinds:
            kinds[kind] = bare(scenario, leader=None, initial=shared[0]), [], []
        kinds[kind][1].append(structure.unflatten(rows))
        kinds[kind][2].append(range(end - count, end))

    batches = [Batch(shared, jax.tree.map(_join, *rows)) for shared, rows, _ in kinds.values()]
    given = np.concatenate([own for *_, places in kinds.values() for own in places])
    is_flat = listed or scenarios[0].leader is None
    return Sweep(batches, np.argsort(given), (sum(counts),) if is_flat else shapes[0])


def _row(controller: AbstractController, scenario: Scenario, points: int) -> Any:
    """A recording's last point is repeated up to so many `points`, so that all share their code."""
    if scenario.leader is None:
        return on_host(scenario.initial)
    leader = on_host(watched(scenario.leader, scenario.horizon))
    if isinstance(leader, RampedProfile) and (lacking := points - leader.time.size):
        pad = numbers_for(leader).pad
        time, speed = (pad(x, (0, lacking), "edge") for x in (leader.time, leader.speed))
        leader = replaced(leader, time=time, speed=speed)
    settings = {name: as_host_float(x, name) for name, x in scenario._settings}
    row = Leaders(leader, outline(leader, scenario.horizon), settings or None)
    require_lawful(as_set_in(scenario, controller), row.outline)
    return row


def _join(*parts: Any) -> Any:
    if len(parts) == 1 or not eqx.is_array(parts[0]):
        return parts[0]
    return jnp.concatenate(parts) if is_traced(parts) else np.concatenate(parts)
