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
    """A platoon at the saved times. Vehicle 1 is in front, and starts at position 0.

    After a collision everything keeps its value at that moment. Under `jit` or `vmap` a failed
    solve cannot raise: `status` tells of it, and what the solver did not reach is infinite.

    A vehicle that cuts in has the next column. While one is not in the lane, its columns are NaN.

    Attributes:
        spacing: front to front, ahead of vehicles 2, 3, … and then, on a ring, of vehicle 1; in m.
        gap: the same less the length of the vehicle ahead, and so from bumper to bumper.
        range_rate: the rate at which each grows, in m/s.
        position: each vehicle's front, in m. On a ring it is not wrapped.
        status: a `Status`.
        collision_time: infinite if there was none.
        collision_vehicle: the number of the vehicle that ran into the one ahead, or 0.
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
