"""One sample of a Monte Carlo run: a platoon, watched for what Theorem 2.1 promises."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core._checks import replaced
from ..._core._rows import larger, smaller
from ...laws._base import GUARANTEES, Traits
from ...monitors._base import Monitors
from ...monitors._extremes import Extremes, OverallExtremes, OverallPeak
from ...monitors._guarantees import EnergyRise, SettlingTime
from ...monitors._measure import Measure, sign
from ...scenarios._events import Events
from ...scenarios._platoon import Platoon
from ...scenarios._scenario import unchecked_scenario
from ...solve._field import inner_spacing
from ...solve._method import Method, Scheme, Stepping
from ...solve._solve import solve
from ...solve._status import Status
from ...vehicles._fleet import as_fleet
from ...vehicles._limits import limit_at
from ...vehicles._model import FleetModel
from .._extras import measured, of_followers
from ._variation import Values, Variation


class Trial(eqx.Module):
    """All that decides what becomes of a starting state."""

    fleet: FleetModel
    horizon: Float[Array, ""]
    tolerance: Float[Array, ""]
    settle_within: Float[Array, ""]
    method: Method
    measures: tuple[Measure, ...] = ()


class Solved(NamedTuple):
    """A checkpoint stores these by name. What has no meaning for a law is None."""

    spacing: Any
    speed: Any
    min_spacing: Any
    min_speed: Any
    max_speed: Any
    settling_time: Any
    end_time: Any
    status: Any
    collision_vehicle: Any
    spacing_excess: Any = None
    energy_rise: Any = None
    min_gap: Any = None
    peak_acceleration: Any = None
    too_close_to_brake: Any = None
    measures: Any = None
    """A row for each of the trial's measures, with an entry for each follower."""


def run_trial(
    trial: Trial, platoon: Platoon, scheme: Scheme, leader: Any = None, events: Events = ()
) -> Solved:
    fleet, law = trial.fleet, Traits(trial.fleet)
    checks = checks_of(fleet, leader, events)
    bounded, surplus = "spacing_bound" in checks, fleet.surplus(len(platoon.spacing))
    reach = law.potential.lam + (0.0 if surplus is None else surplus) if bounded else None
    monitors = {
        "ranges": OverallExtremes(larger(platoon.spacing, reach) if bounded else 0.0),
        "settling": SettlingTime(law.set_speed if leader is None else None, trial.settle_within),
        "peak": OverallPeak(),
    }
    if "energy" in checks:
        monitors["energy"] = EnergyRise(fleet, trial.tolerance)
    scenario = unchecked_scenario(platoon, trial.horizon, leader, events)
    if trial.measures:
        monitors["measured"] = measured(trial.measures, fleet, scenario, scheme)
    outcome = solve(
        fleet,
        scenario,
        Monitors(monitors),
        Stepping(trial.tolerance, scheme, trial.method),
    )
    ranges, settling = outcome.record["ranges"], outcome.record["settling"]
    settled = (settling.deviation <= trial.settle_within) & (outcome.status == Status.OK)
    min_spacing, closest = ranges.min_spacing, ranges.min_inner_spacing
    if events:
        # A vehicle that found no room overlaps another, which no step has seen.
        closest = smaller(ranges.closest, fleet.L + jnp.nanmin(outcome.platoon.gap))
        min_spacing = smaller(min_spacing, jnp.nanmin(outcome.platoon.spacing))
    measures = None
    if trial.measures:
        each = of_followers(monitors["measured"].values(outcome.record["measured"]), scenario)
        measures = jnp.stack([each[x.name] for x in trial.measures])
    return Solved(
        outcome.platoon.spacing,
        outcome.platoon.speed,
        min_spacing,
        ranges.min_speed,
        ranges.max_speed,
        jnp.where(settled, settling.time, jnp.inf),
        outcome.time,
        outcome.status,
        outcome.collision_vehicle.astype(jnp.int32),
        ranges.max_spacing - law.v_max / law.relaxation_rate if bounded else None,
        outcome.record["energy"].rise if "energy" in monitors else None,
        None if closest is None else closest - fleet.L,
        outcome.record["peak"],
        None if fleet.parts.body is None else _too_close_to_brake(fleet, platoon, leader),
        measures,
    )


def _too_close_to_brake(fleet: FleetModel, start: Platoon, leader: Any) -> Array:
    """Whether full braking from time 0 would not keep some car off one that holds its speed."""
    speed = (
        start.speed
        if leader is None
        else start.speed.at[0].set(leader(0.0).astype(start.speed.dtype))
    )
    limits, links = fleet.body.limits, len(start.spacing)

    def behind(values: Any) -> Array:
        return jnp.roll(jnp.broadcast_to(values, speed.shape), -1)[:links]

    ahead, own = speed[:links], behind(speed)
    usual, slow = jax.tree.map(behind, (limits.braking, limits.slow_braking))
    braking = larger(limit_at(usual, slow, ahead), limit_at(usual, slow, own))
    gap = inner_spacing(fleet, start) - fleet.L
    return jnp.any(larger(0.0, own - ahead) ** 2 > 2 * braking * gap)


def run_varied_trial(
    shared: tuple[Trial, Variation], row: tuple[Platoon, Values], scheme: Scheme
) -> Solved:
    (trial, variation), (platoon, values) = shared, row
    controller, leader, events = variation.arrangement(values)
    solved = run_trial(replaced(trial, fleet=as_fleet(controller)), platoon, scheme, leader, events)
    if solved.min_gap is None:
        return solved._replace(min_gap=solved.min_spacing - controller.L)
    return solved


class LeastGaps(NamedTuple):
    gaps: Float[Array, " links"]
    status: Any


def least_gaps(
    shared: tuple[Trial, Variation], row: tuple[Platoon, Values], scheme: Scheme
) -> LeastGaps:
    """Of each vehicle, with nothing else watched. That of one that collides is 0."""
    (trial, variation), (platoon, values) = shared, row
    controller, leader, events = variation.arrangement(values)
    fleet, scenario = (
        as_fleet(controller),
        unchecked_scenario(platoon, trial.horizon, leader, events),
    )
    end = solve(fleet, scenario, Extremes(), Stepping(trial.tolerance, scheme, trial.method))
    gaps = end.record.closest - fleet.L
    crashed = (end.status == Status.COLLISION) & (jnp.arange(len(gaps)) == jnp.argmin(gaps))
    return LeastGaps(jnp.where(crashed, 0.0, gaps), end.status)


def shortfalls(
    shared: tuple[Trial, Variation, Array], row: tuple[Platoon, Values], scheme: Scheme
) -> LeastGaps:
    """By how much each follower stays short of a threshold of the trial's first measure.

    It is 0 or less once the threshold is passed, or a vehicle collides. Any second measure says
    how near the first came to changing, and tells apart the runs in which that stayed flat.
    """
    (trial, variation, threshold), (platoon, values) = shared, row
    controller, leader, events = variation.arrangement(values)
    fleet, scenario = (
        as_fleet(controller),
        unchecked_scenario(platoon, trial.horizon, leader, events),
    )
    monitor = measured(trial.measures, fleet, scenario, scheme)
    end = solve(fleet, scenario, monitor, Stepping(trial.tolerance, scheme, trial.method))
    value, *nearness = of_followers(monitor.values(end.record), scenario).values()
    short = sign(trial.measures[0]) * (threshold - value)
    further = sum(larger(0.0, -x) for x in nearness)
    short = jnp.where(short < 0, short, short + further + jnp.finfo(short.dtype).tiny)
    crashed = (end.status == Status.COLLISION) & (jnp.arange(len(short)) == 0)
    return LeastGaps(jnp.where(crashed, smaller(0.0, short), short), end.status)


def checks_of(fleet: FleetModel, leader: Any, events: Events) -> tuple[str, ...]:
    """The energy and (2.12) are those of a free platoon, which a leader or an event works on."""
    return GUARANTEES[:2] if leader is not None or events else Traits(fleet).checkable
