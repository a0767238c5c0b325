from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from .._core._checks import added_field
from .._core._readable import Readable
from ..scenarios._platoon import spacing_ahead

if TYPE_CHECKING:
    import pandas as pd


class Run(Readable):
    """The result of `simulate`: a platoon's motion, with a row for each saved time.

    Vehicle 1 is in front, and starts at position 0. After a collision every quantity keeps the
    value that it had at the collision. Under `jit` or `vmap` a failed solve cannot raise: `status`
    reports the failure, and the values at times that the solver did not reach are infinite. A
    vehicle that cuts in gets the next column. A vehicle's columns are NaN while the vehicle is not
    in the lane.

    Attributes:
        time: the saved times, in s.
        speed: each vehicle's speed, in m/s.
        acceleration: each vehicle's acceleration, in m/s².
        spacing: the distance from a vehicle's front to the front of the vehicle ahead, in m. The
            columns are vehicles 2, 3, … and then, on a ring, vehicle 1.
        gap: each spacing less the length of the vehicle ahead, and so from bumper to bumper, in m.
        range_rate: the rate at which each gap grows, in m/s.
        position: the position of each vehicle's front, in m. On a ring the position keeps growing
            from lap to lap.
        status: how the run ended, as a `Status`.
        collision_time: the time of the collision, in s; infinite if there was none.
        collision_vehicle: the number of the vehicle that ran into the vehicle ahead, or 0.
        ring: whether the road is a ring.
        backend: the backend that ran: "native", "xla" or "diffrax".
        fail_safe_share: for each vehicle but a leader, the share of its ticks in which its
            `FailSafe` lowered the command of a moving car. None if no vehicle has a fail-safe.
    """

    time: Float[Array, " times"]
    spacing: Float[Array, "times links"]
    speed: Float[Array, "times vehicles"]
    position: Float[Array, "times vehicles"]
    acceleration: Float[Array, "times vehicles"]
    status: Int[Array, ""]
    collision_time: Float[Array, ""]
    collision_vehicle: Int[Array, ""]
    ring: bool = eqx.field(static=True)
    gap: Float[Array, "times links"] = added_field()
    range_rate: Float[Array, "times links"] = added_field()
    backend: str = eqx.field(static=True, default="", kw_only=True)
    fail_safe_share: Float[Array, " driven"] | None = added_field()

    def _rows_until_contact(self) -> slice:
        """All of them, or those up to the first that shows the collision."""
        return slice(int(np.searchsorted(self.time, self.collision_time)) + 1)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each time and vehicle, and for each sample of a batch."""
        import pandas as pd

        shape = self.speed.shape
        sample, _, vehicle = np.indices((int(np.prod(shape[:-2])), *shape[-2:]))
        columns = {
            "time": np.broadcast_to(np.asarray(self.time)[..., None], shape),
            "vehicle": vehicle + 1,
            "position": self.position,
            "spacing": spacing_ahead(self.spacing, self.ring),
            "speed": self.speed,
            "acceleration": self.acceleration,
        }
        columns |= {} if self.gap is None else {"gap": spacing_ahead(self.gap, self.ring)}
        columns = ({"sample": sample} if len(shape) > 2 else {}) | columns
        return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})


def least_gap(run: Run) -> float:
    """Of one run, at its saved times, in m."""
    return float(np.fmin.reduce(np.asarray(run.gap), axis=None))
