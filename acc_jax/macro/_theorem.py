"""Theorem 3.2, checked: its conditions on the initial data, and its estimates along a run."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._core._checks import Numbers, numbers_for, on_host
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
    """By how much a run meets the conditions and the estimates of the paper's Theorem 3.2.

    Each margin is positive where its inequality holds. ρ₀ and v₀ are the initial density and speed,
    and the numbers in brackets are the paper's equations. In a batch, leading axes count samples.

    Attributes:
        slope_condition: 1 + inf v₀'/ω, the margin of the condition (3.14) that the initial speed
            nowhere falls so steeply that vehicles meet.
        density_condition: `slope_condition` − sup ρ₀/ρ̄, the margin of the condition (3.15) that
            traffic stays too thin for any pressure. Infinite for `FreeFlow`, which has no pressure.
        time: the moments at which the estimates are checked, in s.
        density_margin: 1 − sup ρ / bound at each moment, for the bound (3.10) on the density. NaN
            from the moment at which that bound becomes infinite.
        speed_margin: exp(−ωt) − sup|v − v*| / sup|v₀ − v*| at each moment, the margin of (3.11).
            The exact solution gives 0, so this margin shows the scheme's error, of either sign.
        least_density: inf ρ at each moment, in vehicles per metre, which (3.12) says is positive.
        status: how the run ended, as a `macro.Status`. After a failed run `density_margin`,
            `speed_margin` and `least_density` are NaN.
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
        """Whether the initial state meets both conditions, so that the theorem applies."""
        return (self.slope_condition > 0) & (self.density_condition >= 0)

    def estimates_hold(self, tolerance: float = 1e-3) -> Bool[Array, "*samples"]:
        """Whether all three estimates hold at every moment.

        `density_margin` and `speed_margin` may be as low as −`tolerance`, for the scheme's error.
        """
        bounded = (self.density_margin >= -tolerance) & (self.speed_margin >= -tolerance)
        return (bounded & (self.least_density > 0)).all(axis=-1)

    def to_frame(self) -> "pd.DataFrame":
        """A table of the margins, with a row for each moment of each sample."""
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
    density: Numbers,
    speed: Numbers,
    times: Numbers,
    *,
    scheme: str = "muscl",
    progress: Progress | None = None,
    backend: str = "auto",
) -> TheoremCheck:
    """Check the paper's Theorem 3.2 on a run of the fluid.

    The theorem says that if the initial traffic is thin enough, and its speed nowhere falls too
    steeply, then the density stays positive and bounded and the speed tends exponentially to v*. An
    initial state that breaks these conditions gives negative margins, and no error.

    Args:
        model: a `Fluid` or a `FreeFlow`.
        grid: the road and its cells.
        density: the initial density at `grid.x`, in vehicles per metre, or one number for the whole
            road. Leading axes make a batch of samples, which runs on every core or device.
        speed: the initial speed, in m/s, given in the same way as `density`.
        times: the moments to check, in s, in increasing order. The initial state is at time 0.
        scheme: "muscl" (second order), or "upwind" or "lax-friedrichs" (both first order).
        progress: a function that is called, as a batch runs, with the number of samples done and
            the number in all.
        backend: "native" or "xla". "auto" takes the fastest backend that can do the job.

    Returns:
        A `TheoremCheck`, with the margin of each condition and each estimate.

    Raises:
        ValueError: for any other model, or an initial state outside the model's bounds.

    Example:
        >>> import acc_jax as acc
        >>> model, density, speed = acc.macro.example_3()
        >>> grid = acc.macro.Grid(-1.0, 7.0, cells=400)
        >>> check = acc.macro.check_theorem(model, grid, density(grid.x), speed(grid.x), [1.0, 5.0])
        >>> print(check.applies, check.estimates_hold())
        True True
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
    """NaN for a failed run and 0 otherwise, to add back a NaN that a maximum may drop."""
    return jnp.where(status == 0, 0.0, jnp.nan)[..., None]
