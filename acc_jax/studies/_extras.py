"""The measures that a run takes only when asked, since they slow it down."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp

from .._core._rows import largest, smaller
from ..laws._base import speed_limit
from ..monitors._base import AbstractMonitor
from ..monitors._extremes import Ranges
from ..monitors._guarantees import BREACH_TOLERANCES
from ..monitors._measure import Measure
from ..monitors._measure_table import NEVER, named_measure
from ..monitors._measured import Measured
from ..monitors._ringing import NOISY_SWING, SWING, Ringing
from ..monitors._windowed import WINDOWED, Windowed
from ..scenarios._recorded_leaders import lead_in
from ..scenarios._scenario import Scenario, start_of
from ..solve._method import Scheme
from ..solve._solve import Ending
from ..solve._status import Status
from ..vehicles._model import FleetModel

COSTS = ("fuel", "discomfort", "time_to_collision")

Watched = dict[str, AbstractMonitor]


def measured(
    measures: tuple[Measure, ...],
    fleet: FleetModel,
    scenario: Scenario,
    scheme: Scheme,
    **span: Any,
) -> Measured:
    """The monitor of these measures for one run. `span` may give `since` and `until`."""
    return Measured(
        measures,
        fleet.L,
        centre=jnp.mean(start_of(scenario).speed),
        time_zero=lead_in(scenario.leader),
        ring=start_of(scenario).ring,
        reversible=scheme.derivatives != "forward",
        **span,
    )


def of_followers(values: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    """Without the front vehicle of a free platoon, which follows no other."""
    is_free = scenario.leader is None and not start_of(scenario).ring
    found = {name: x[int(is_free) :] for name, x in values.items()}
    if "time_to_collision" in found:
        found["time_to_collision"] = smaller(found["time_to_collision"], NEVER)
    return found


class Extras(eqx.Module):
    """`costs` asks for the `COSTS`, and `survival` for the checks of oscillation and speeding."""

    costs: bool = eqx.field(static=True, default=False)
    survival: bool = eqx.field(static=True, default=False)
    measures: tuple[Measure, ...] = ()
    allows_speeding: bool = eqx.field(static=True, default=False)
    """Whether only a speed that grows without bound fails the check of survival."""

    @property
    def folded(self) -> tuple[Measure, ...]:
        """The measures for the monitor. Every run has the others anyway."""
        return tuple(x for x in self.measures if x.function and x.name not in _ALWAYS_TAKEN)

    @property
    def windowed(self) -> tuple[str, ...]:
        return tuple(x.name for x in self.measures if x.name in WINDOWED)

    def monitors(
        self,
        fleet: FleetModel,
        scenario: Scenario,
        scheme: Scheme,
        until: Any,
        disturbance: Any = None,
        measured_for: Any = None,
    ) -> Watched:
        """The costs end at `until`. Without a `disturbance` there is no leader."""
        found: Watched = {}
        if self.costs:
            costs = tuple(map(named_measure, COSTS))
            found["costs"] = measured(costs, fleet, scenario, scheme, until=until)
        end = until if measured_for is None else measured_for
        if self.folded:
            found["measured"] = measured(self.folded, fleet, scenario, scheme, until=end)
        if self.windowed:
            if "distance_lost" in self.windowed and (scenario.leader is None or scenario.events):
                raise ValueError("distance_lost needs a leader, and no cut-in or cut-out.")
            found["windowed"] = Windowed(self.windowed, end, scheme.derivatives != "forward")
        if self.survival:
            # A small wave that the cars amplify is still the leader's.
            led = disturbance is not None
            swing = jnp.where(fleet.is_random, NOISY_SWING, SWING)
            small = 0.25 * smaller(SWING, disturbance if led else SWING)
            found["ringing"] = Ringing(swing, small, until, led)
        return found

    def fields(
        self,
        monitors: Any,
        scenario: Scenario,
        end: Ending,
        fleet: FleetModel,
        ranges: Ranges,
        tolerance: Any,
    ) -> dict[str, Any]:
        """Those of the result. Its `measures` are only the folded ones."""
        found: dict[str, Any] = {}
        if self.costs:
            costs = monitors["costs"].values(end.record["costs"], blanks=False)
            until = smaller(costs["time_to_collision"], NEVER)
            if scenario.leader is None and not scenario.events:  # By link, as a `Platoon` has them.
                until = jnp.roll(until, -1) if start_of(scenario).ring else until[1:]
            found = {name: costs[name] for name in COSTS} | {"time_to_collision": until}
        if self.measures:
            folded = monitors["measured"].values(end.record["measured"]) if self.folded else {}
            folded |= end.record["windowed"].peaks if self.windowed else {}
            asked = {x.name: folded[x.name] for x in self.measures if x.name in folded}
            found["measures"] = of_followers(asked, scenario)
        if self.survival:
            limit = speed_limit(fleet) + BREACH_TOLERANCES * tolerance
            limit = jnp.inf if self.allows_speeding else limit
            found["rings"] = end.record["ringing"].rang
            found["speeding"] = (largest(ranges.max_speed) > limit) | (end.status == Status.RUNAWAY)
        return found


_ALWAYS_TAKEN = ("min_gap", "peak_acceleration")


def longest_step(monitors: Watched) -> float:
    return min([getattr(x, "longest_step", jnp.inf) for x in monitors.values()], default=jnp.inf)
