from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

if TYPE_CHECKING:
    import pandas as pd


class Flow(eqx.Module):
    """Density and speed along the road at each saved moment. Leading axes, if any, count samples.

    Attributes:
        time: the saved moments, in s.
        x: positions on the road, in m. They are the same at every moment.
        density: in vehicles per metre.
        speed: in m/s.
        entered: the vehicles that have come in at the start of an open road.
        left: those that have gone out at its end. Both are 0 on a ring, and from `exact`.
        shock_time: when the speed first fell too steeply for the grid to tell it from a jump, or
            infinity. From then on the paper's models promise only (3.6) and the mass. `LWR` and
            `ARZ` define their shocks, and are not watched.
        steps: the time steps that were tried.
        status: a `macro.Status`.
        backend: the one that ran: "native" or "xla".
    """

    time: Float[Array, "*samples moments"]
    x: Float[Array, "*samples moments cells"]
    density: Float[Array, "*samples moments cells"]
    speed: Float[Array, "*samples moments cells"]
    entered: Float[Array, "*samples moments"]
    left: Float[Array, "*samples moments"]
    shock_time: Float[Array, "*samples"]
    steps: Int[Array, "*samples"]
    status: Int[Array, "*samples"]
    backend: str = eqx.field(static=True, default="")

    def __getitem__(self, samples: Any) -> "Flow":
        """One sample of a batch, or several."""
        if self.status.ndim == 0:
            raise ValueError("This is one flow, not a batch, so it has no samples to index.")
        if isinstance(samples, int) and not -len(self.status) <= samples < len(self.status):
            raise IndexError(f"There is no sample {samples} in a batch of {len(self.status)}.")
        return jax.tree.map(lambda leaf: leaf[samples], self)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each cell at each moment, and for each sample of a batch."""
        import pandas as pd

        rows = self.density.shape[-2] * self.density.shape[-1]
        columns = {"sample": np.arange(self.status.size).repeat(rows)} if self.status.ndim else {}
        columns["time"] = np.ravel(self.time).repeat(self.density.shape[-1])
        fields = {name: np.ravel(getattr(self, name)) for name in ("x", "density", "speed")}
        return pd.DataFrame(columns | fields)
