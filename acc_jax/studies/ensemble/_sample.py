"""One sample of a Monte Carlo run: a platoon, watched for what Theorem 2.1 promises."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core._rows import larger, largest, smaller
from ...laws._base import GUARANTEES, Traits
from ...monitors._base import Monitors
from ...monitors._extremes import Extremes, OverallExtremes, OverallPeak
from ...monitors._guarantees import EnergyRise, SettlingTime
from ...monitors._measure import Measure, sign
from ...scenarios._events import Events
from ...scenarios._leaders import AbstractLeader, Sinusoid, duration, keeps_moving
from ...scenarios._platoon import Platoon
from ...scenarios._scenario import Scenario, start_of, unchecked_scenario
from ...solve._field import inner_spacing
from ...solve._method import Method, Scheme, Stepping
from ...solve._solve import solve
from ...solve._status import Status
from ...vehicles._fleet import as_fleet
from ...vehicles._limits import limit_at
from ...vehicles._model import FleetModel
from .._extras import measured, of_followers
from ._variation import Values, Variation


class SampleOptions(eqx.Module):
    """How each sample is solved, and what is measured along it."""

    tolerance: Float[Array, ""]
    settle_within: Float[Array, ""]
    method: Method
    measures: tuple[Measure, ...] = ()

    def stepping(self, scheme: Scheme) -> Stepping:
        return Stepping(self.tolerance, scheme, self.method)


Varied = tuple[Variation, Float[Array, ""], SampleOptions]
"""What all samples share: what is drawn, the horizon and the options."""
Row = tuple[Platoon, Values]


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
    """A row for each of the options' measures, with an entry for each follower."""
    fail_safe_share: Any = None


def run_free(
    shared: tuple[FleetModel, Float[Array, ""], SampleOptions], platoon: Platoon, scheme: Scheme
) -> Solved:
    """A sample that has no leader, and differs from the others only in its start."""
    fleet, horizon, options = shared
    return _watched(fleet, unchecked_scenario(platoon, horizon), options, scheme)


def _watched(
    fleet: FleetModel, scenario: Scenario, options: SampleOptions, scheme: Scheme
) -> Solved:
    law, platoon, leader, events = (
        Traits(fleet),
        start_of(scenario),
        scenario.leader,
        scenario.events,
    )
    checks = checks_of(fleet, leader, events)
    bounded, surplus = "spacing_bound" in checks, fleet.surplus(len(platoon.spacing))
    reach = law.potential.lam + (0.0 if surplus is None else surplus) if bounded else None
    monitors = {
        "ranges": OverallExtremes(larger(platoon.spacing, reach) if bounded else None),
        "settling": SettlingTime(law.set_speed if leader is None else None, options.settle_within),
        "peak": OverallPeak(),
    }
    if "energy" in checks:
        monitors["energy"] = EnergyRise(fleet, options.tolerance)
    if options.measures:
        monitors["measured"] = measured(options.measures, fleet, scenario, scheme)
    outcome = solve(fleet, scenario, Monitors(monitors), options.stepping(scheme))
    ranges, settling = outcome.record["ranges"], outcome.record["settling"]
    settled = (settling.deviation <= options.settle_within) & (outcome.status == Status.OK)
    if leader is not None:
        settled &= outcome.time - settling.time >= _least_calm(leader, outcome.time)
    min_spacing, closest = ranges.min_spacing, ranges.min_inner_spacing
    if events:
        # A vehicle that found no room overlaps another, which no step has seen.
        closest = smaller(ranges.closest, fleet.L + jnp.nanmin(outcome.platoon.gap))
        min_spacing = smaller(min_spacing, jnp.nanmin(outcome.platoon.spacing))
    measures = None
    if options.measures:
        each = of_followers(monitors["measured"].values(outcome.record["measured"]), scenario)
        measures = jnp.stack([each[x.name] for x in options.measures])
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
        None if outcome.fail_safe_share is None else largest(outcome.fail_safe_share),
    )


def _least_calm(leader: AbstractLeader, horizon: Array) -> Array:
    """How long the speeds must agree. Behind a changing speed they also cross by chance."""
    if isinstance(leader, Sinusoid):
        return jnp.where(leader.amplitude == 0, 0.0, jnp.pi / leader.omega)
    return jnp.where(keeps_moving(leader) | (duration(leader) > horizon), 0.1 * horizon, 0.0)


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


def _sample(shared: Varied, row: Row) -> tuple[FleetModel, Scenario]:
    (variation, horizon, _), (platoon, values) = shared, row
    controller, leader, events = variation.arrangement(values)
    return as_fleet(controller), unchecked_scenario(platoon, horizon, leader, events)


def run_varied(shared: Varied, row: Row, scheme: Scheme) -> Solved:
    fleet, scenario = _sample(shared, row)
    solved = _watched(fleet, scenario, shared[2], scheme)
    if solved.min_gap is None:
        return solved._replace(min_gap=solved.min_spacing - fleet.L)
    return solved


class LeastGaps(NamedTuple):
    gaps: Float[Array, " links"]
    status: Any


def least_gaps(shared: Varied, row: Row, scheme: Scheme) -> LeastGaps:
    """Each vehicle's least gap, with nothing else watched. It is 0 for a vehicle that collides."""
    fleet, scenario = _sample(shared, row)
    end = solve(fleet, scenario, Extremes(), shared[2].stepping(scheme))
    gaps = end.record.closest - fleet.L
    crashed = (end.status == Status.COLLISION) & (jnp.arange(len(gaps)) == jnp.argmin(gaps))
    return LeastGaps(jnp.where(crashed, 0.0, gaps), end.status)


def shortfalls(shared: tuple[Varied, Array], row: Row, scheme: Scheme) -> LeastGaps:
    """By how much each follower stays short of a threshold of the first measure.

    It is 0 or less once the threshold is passed, or a vehicle collides. Any second measure says
    how near the first came to changing, and tells apart the runs in which that stayed flat.
    """
    (varied, threshold), options = shared, shared[0][2]
    fleet, scenario = _sample(varied, row)
    monitor = measured(options.measures, fleet, scenario, scheme)
    end = solve(fleet, scenario, monitor, options.stepping(scheme))
    value, *nearness = of_followers(monitor.values(end.record), scenario).values()
    short = sign(options.measures[0]) * (threshold - value)
    further = sum(larger(0.0, -x) for x in nearness)
    short = jnp.where(short < 0, short, short + further + jnp.finfo(short.dtype).tiny)
    crashed = (end.status == Status.COLLISION) & (jnp.arange(len(short)) == 0)
    return LeastGaps(jnp.where(crashed, smaller(0.0, short), short), end.status)


def checks_of(fleet: FleetModel, leader: Any, events: Events) -> tuple[str, ...]:
    """The energy and (2.12) are those of a free platoon, which a leader or an event works on."""
    return GUARANTEES[:2] if leader is not None or events else Traits(fleet).checkable
