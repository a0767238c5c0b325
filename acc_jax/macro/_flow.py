from typing import TYPE_CHECKING

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from .._core._readable import Readable

if TYPE_CHECKING:
    import pandas as pd


class Flow(Readable):
    """Density and speed along the road at each saved moment, from `solve` or `exact`.

    In a batch every array has leading axes that count the samples, and `flow[i]` is one sample.

    Attributes:
        time: the saved moments, in s.
        x: positions on the road, in m, with a row for each moment. All rows are the same.
        density: in vehicles per metre, with a row for each moment and a column for each position.
        speed: in m/s, in the same shape as `density`.
        entered: how many vehicles have come in at the start of an open road by each moment.
        left: how many vehicles have gone out at the end of an open road by each moment. `entered`
            and `left` are 0 on a ring, and in a result of `exact`.
        shock_time: when the speed first fell too steeply for the grid to tell the fall from a jump,
            in s, or infinity if it never did. After that time `Fluid` and `FreeFlow` still keep the
            number of vehicles and the bounds on density and speed, but the profile may depend on
            the scheme. Always infinity for `LWR` and `ARZ`, whose equations define their shocks.
        steps: how many time steps were tried.
        status: how the run ended, as a `macro.Status`.
        backend: the backend that ran: "native" or "xla".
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

    def __getitem__(self, samples: ArrayLike | slice | tuple[int | slice, ...]) -> "Flow":
        """The flow of one sample of a batch, or a smaller batch."""
        if self.status.ndim == 0:
            raise ValueError("This is one flow, not a batch, so it has no samples to index.")
        if isinstance(samples, int) and not -len(self.status) <= samples < len(self.status):
            raise IndexError(f"There is no sample {samples} in a batch of {len(self.status)}.")
        return jax.tree.map(lambda leaf: leaf[samples], self)

    def to_frame(self) -> "pd.DataFrame":
        """A table of time, x, density and speed, with a row for each cell at each moment.

        A batch also has the column `sample`.
        """
        import pandas as pd

        rows = self.density.shape[-2] * self.density.shape[-1]
        columns = {"sample": np.arange(self.status.size).repeat(rows)} if self.status.ndim else {}
        columns["time"] = np.ravel(self.time).repeat(self.density.shape[-1])
        fields = {name: np.ravel(getattr(self, name)) for name in ("x", "density", "speed")}
        return pd.DataFrame(columns | fields)
