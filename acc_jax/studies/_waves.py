"""The waves in a platoon that has no leader, as on a ring: what `tune` minimises there."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._core._checks import added_field
from .._core._readable import Readable
from .._core._rows import largest, smaller
from ..monitors._base import Monitors
from ..monitors._extremes import OverallExtremes, PeakAcceleration
from ..monitors._measure_table import named_measure
from ..scenarios._platoon import Platoon
from ..scenarios._scenario import Scenario, unchecked_scenario
from ..solve._method import Scheme, Stepping
from ..solve._solve import solve
from ..solve._status import Status
from ..vehicles._model import FleetModel
from ._extras import longest_step, measured
from ._factors import FactorOptions, stable_step

if TYPE_CHECKING:
    import pandas as pd


class Waves(Readable):
    """What a platoon without a leader did, as `tune` measures it. Leading axes count the starts.

    Attributes:
        speed_std: the standard deviation of all speeds in the second half of the run, pooled over
            vehicles and times, in m/s: the size of the waves. Infinite after a collision.
        mean_speed: the mean of all speeds in the second half of the run, in m/s.
        min_spacing: the least spacing of the whole run, in m.
        min_gap: the least bumper gap of the whole run, in m.
        max_spacing: the greatest spacing of the whole run, in m.
        peak_acceleration: the largest acceleration or braking, in m/s².
        horizon: how long the run was, in s. A collision ends the run.
        status: how the run ended, as a `Status`.
        collision_vehicle: the number of the vehicle that ran into the vehicle ahead, or 0.
        backend: the backend that ran: "native", "xla" or "diffrax".
        fuel: each vehicle's fuel, in g/km, if costs were measured.
        discomfort: each vehicle's root mean square acceleration, in m/s², if costs were measured.
        time_to_collision: the least ratio of each gap to its closing speed, in s, if costs were
            measured.
        rings: whether a vehicle's speed kept oscillating, if survival was checked.
        speeding: whether a speed passed v_max, if survival was checked.
        measures: each `Measure` that was asked for, by name, with an entry for each follower.
    """

    speed_std: Float[Array, "*starts"]
    mean_speed: Float[Array, "*starts"]
    min_spacing: Float[Array, "*starts"]
    min_gap: Float[Array, "*starts"]
    max_spacing: Float[Array, "*starts"]
    peak_acceleration: Float[Array, "*starts"]
    horizon: Float[Array, "*starts"]
    status: Int[Array, "*starts"]
    collision_vehicle: Int[Array, "*starts"]
    backend: str = eqx.field(static=True, default="")
    fuel: Float[Array, "*starts vehicles"] = added_field()
    discomfort: Float[Array, "*starts vehicles"] = added_field()
    time_to_collision: Float[Array, "*starts links"] = added_field()
    rings: Bool[Array, "*starts"] = added_field()
    speeding: Bool[Array, "*starts"] = added_field()
    measures: dict[str, Float[Array, "*starts followers"]] = added_field()

    def to_frame(self) -> "pd.DataFrame":
        """One row for each start."""
        import pandas as pd

        each = {name: x for name, x in vars(self).items() if hasattr(x, "shape")}
        return pd.DataFrame(
            {k: np.ravel(x) for k, x in each.items() if x.shape == self.status.shape}
        )


def waves(
    fleet: FleetModel,
    shared: Scenario,
    start: Platoon,
    options: FactorOptions,
    scheme: Scheme,
    _: Any,
) -> Waves:
    horizon: Any = shared.horizon
    scenario = unchecked_scenario(start, horizon, None, shared.events)
    pooled = named_measure("mean_speed"), named_measure("speed_std")
    spread = measured(pooled, fleet, scenario, scheme, since=0.5 * horizon)
    extras = options.extras.monitors(fleet, scenario, scheme, horizon)
    longest = smaller(stable_step(fleet, start, None, scheme), longest_step(extras))
    end = solve(
        fleet,
        scenario,
        Monitors(
            {"spread": spread, "ranges": OverallExtremes(), "acceleration": PeakAcceleration()}
            | extras
        ),
        Stepping(options.tolerance, scheme, options.method, longest),
    )
    whole, ranges = end.status == Status.OK, end.record["ranges"]
    mean, deviation = spread.pooled(end.record["spread"]).values()
    return Waves(
        jnp.where(whole, deviation, jnp.inf),
        jnp.where(whole, mean, jnp.inf),
        ranges.min_spacing,
        ranges.closest - fleet.L,
        ranges.max_spacing,
        largest(end.record["acceleration"]),
        end.time,
        end.status,
        end.collision_vehicle,
        **options.extras.fields(extras, scenario, end, fleet, ranges, options.tolerance),
    )
