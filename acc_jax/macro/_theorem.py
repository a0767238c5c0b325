"""Theorem 3.2, checked: its conditions on the initial data, and its estimates along a run."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._core._checks import numbers_for, on_host
from .._core._identity import compiled
from ..backends._blocks import Progress
from ._batch import over_samples
from ._breakdown import least_slope
from ._fluid import Fluid, FreeFlow
from ._grid import Grid
from ._inputs import checked_run

if TYPE_CHECKING:
    import pandas as pd


class TheoremCheck(eqx.Module):
    """Margins, each positive where its inequality holds. Leading axes, if any, count samples.

    (3.11) is an equality for the exact solution, so its margin shows the scheme's error.

    Attributes:
        slope_condition: (3.14), as 1 + inf v₀'/ω.
        density_condition: (3.15), as its right side less its left, over ρ̄. Infinite for
            `FreeFlow`, which has no ρ̄.
        density_margin: (3.10) at each moment, as 1 − sup ρ / bound. NaN once there is no bound.
        speed_margin: (3.11) at each moment, as its right side less its left, over sup|v₀ − v*|.
        least_density: (3.12) at each moment, as inf ρ.
        status: a `macro.Status`. The margins of a run that failed are NaN.
    """

    slope_condition: Float[Array, "*samples"]
    density_condition: Float[Array, "*samples"]
    time: Float[Array, "*samples moments"]
    density_margin: Float[Array, "*samples moments"]
    speed_margin: Float[Array, "*samples moments"]
    least_density: Float[Array, "*samples moments"]
    status: Int[Array, "*samples"]

    @property
    def applies(self) -> Bool[Array, "*samples"]:
        """Whether (3.14) and (3.15) hold, so that the theorem promises its estimates."""
        return (self.slope_condition > 0) & (self.density_condition >= 0)

    def estimates_hold(self, tolerance: float = 1e-3) -> Bool[Array, "*samples"]:
        """Whether (3.10)–(3.12) hold at every moment, allowing this much for the scheme's error."""
        bounded = (self.density_margin >= -tolerance) & (self.speed_margin >= -tolerance)
        return (bounded & (self.least_density > 0)).all(axis=-1)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each moment, and for each sample of a batch."""
        import pandas as pd

        moments = self.time.shape[-1]
        once = {"sample": np.arange(self.status.size)} if self.status.ndim else {}
        once |= {name: getattr(self, name) for name in ("slope_condition", "density_condition")}
        along = ("time", "density_margin", "speed_margin", "least_density")
        columns = {name: np.ravel(values).repeat(moments) for name, values in once.items()}
        return pd.DataFrame(columns | {name: np.ravel(getattr(self, name)) for name in along})


def check_theorem(
    model: Fluid | FreeFlow,
    grid: Grid,
    density: Any,
    speed: Any,
    times: Any,
    *,
    scheme: str = "muscl",
    progress: Progress | None = None,
    backend: str = "auto",
) -> TheoremCheck:
    """Test the conditions of Theorem 3.2 on any initial data, and its estimates along the run.

    The arguments are those of `solve`. Data that break the conditions give negative margins, and
    raise nothing.
    """
    require_theorem_model(model)
    stepper, times, density, speed = checked_run(model, grid, density, speed, times, scheme)
    outcome = over_samples(stepper, times, density, speed, backend, progress)[0]
    moments = numbers_for(times).broadcast_to(on_host(times), outcome.density.shape[:-1])
    found = margins(model, grid, (density, speed), moments, outcome[:2], outcome.status)
    return on_host(found) if density.ndim > 1 else found


def require_theorem_model(model: Any) -> None:
    if not isinstance(model, Fluid | FreeFlow):
        raise ValueError(
            "model must be a macro.Fluid or a macro.FreeFlow for Theorem 3.2, "
            f"but it is a {type(model).__name__}."
        )


@compiled
def margins(
    model: Any,
    grid: Grid,
    initial: tuple[Array, Array],
    times: Array,
    later: tuple[Array, Array],
    status: Array,
) -> TheoremCheck:
    # Beyond the grid the road repeats or is uniform, so inf v₀' is never positive.
    steepness = jnp.maximum(-least_slope(initial[1], grid.dx, grid.ring) / model.omega, 0.0)
    densest = initial[0].max(axis=-1)
    room = (1 - steepness) - densest / model.rho_bar if isinstance(model, Fluid) else jnp.inf

    decay = jnp.exp(-model.omega * times)
    squeeze = 1 - (1 - decay) * steepness[..., None]
    growth = later[0].max(axis=-1) / densest[..., None]
    first = jnp.abs(initial[1] - model.v_star).max(axis=-1, keepdims=True)
    now = jnp.abs(later[1] - model.v_star).max(axis=-1)
    return TheoremCheck(
        slope_condition=1 - steepness,
        density_condition=room + jnp.zeros_like(densest),
        time=times,
        density_margin=jnp.where(squeeze > 0, 1 - growth * squeeze, jnp.nan) + _nan_unless(status),
        speed_margin=(decay * first - now) / jnp.where(first > 0, first, 1.0) + _nan_unless(status),
        least_density=later[0].min(axis=-1) + _nan_unless(status),
        status=status,
    )


def _nan_unless(status: Array) -> Array:
    """A maximum may drop the NaN of a failed run, so it is put back."""
    return jnp.where(status == 0, 0.0, jnp.nan)[..., None]
