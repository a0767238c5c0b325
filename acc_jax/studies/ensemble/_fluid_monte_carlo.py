"""Theorem 3.2 on many random smooth profiles."""

from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from ..._core._checks import (
    Numbers,
    require,
    require_concrete,
    require_count,
    require_non_negative,
    require_positive,
)
from ..._core._origin import study
from ..._core._readable import Readable
from ...backends._blocks import Progress
from ...macro._fluid import Fluid, FreeFlow
from ...macro._grid import Grid, as_number, require_grid
from ...macro._inputs import MAX_VALUES
from ...macro._theorem import TheoremCheck, check_theorem, require_theorem_model
from ...scenarios._samplers import as_range

if TYPE_CHECKING:
    import pandas as pd

_MODES = 4
_MOMENTS = 10
_CELLS = 256


class FluidMonteCarlo(Readable):
    """The result of `fluid_monte_carlo`: whether the paper's Theorem 3.2 held on each sample.

    To replay sample i, give `grid`, `density[i]` and `speed[i]` to `macro.solve`.

    Attributes:
        grid: the road and its cells.
        density: each sample's initial density, in vehicles per metre.
        speed: each sample's initial speed, in m/s.
        check: the theorem's conditions and margins for each sample, as a `macro.TheoremCheck`.
        tolerance: how far below 0 a margin may be before it counts as a violation.
    """

    grid: Grid
    density: Float[np.ndarray, "samples cells"]
    speed: Float[np.ndarray, "samples cells"]
    check: TheoremCheck
    tolerance: float

    @property
    def violations(self) -> Bool[np.ndarray, " samples"]:
        """Whether each sample contradicts Theorem 3.2.

        Such a sample meets the conditions (3.14) and (3.15), and yet its run fails or breaks one of
        the estimates (3.10)–(3.12).
        """
        return np.asarray(self.check.applies & ~self.check.estimates_hold(self.tolerance))

    def to_frame(self) -> "pd.DataFrame":
        """One row for each sample, with the least of each margin along its run."""
        frame = self.check.to_frame().drop(columns="time").groupby("sample", as_index=False).min()
        status, applies = np.asarray(self.check.status), np.asarray(self.check.applies)
        return frame.assign(status=status, applies=applies, violation=self.violations)


@study
def fluid_monte_carlo(
    model: Fluid | FreeFlow,
    samples: int = 2048,
    *,
    grid: Grid | None = None,
    horizon: ArrayLike | None = None,
    steepness: Numbers = (0.05, 0.8),
    load: Numbers = (0.2, 0.99),
    scheme: str = "muscl",
    tolerance: float = 1e-3,
    seed: int = 0,
    progress: Progress | None = None,
    backend: str = "auto",
) -> FluidMonteCarlo:
    """Check the paper's Theorem 3.2, on the decay of waves in the fluid, on random initial states.

    Each initial profile is made of four random Fourier modes, and each run is checked at ten
    moments. ω is the rate at which the model's speed relaxes to the set speed, in 1/s.

    Args:
        model: a `macro.Fluid`, which is solved in full, or a `macro.FreeFlow`.
        samples: how many initial profiles to draw.
        grid: the road. By default it is a ring of 256 cells, so short that any steepness fits
            within the speed limit. On a longer road a profile is only as steep as the limit allows.
        horizon: the length of each run, in s; 5/ω by default.
        steepness: the range (low, high) of −inf v₀'/ω: the steepest fall of the initial speed along
            the road, divided by ω. A steepness above 1 breaks the condition (3.14).
        load: the range (low, high) of the greatest initial density, as a share of the most that the
            condition (3.15) allows. A load above 1 breaks that condition.
        scheme: "muscl" (second order), or "upwind" or "lax-friedrichs" (both first order).
        tolerance: how far below 0 the margin of an estimate may be, to allow for the scheme's
            error.
        seed: the random seed. Sample i depends on the seed and on i alone.
        progress: a function that is called with the number of samples done and the number in all.
        backend: "native" or "xla". "auto" takes the fastest backend that can do the job.

    Returns:
        A `FluidMonteCarlo`, whose `violations` marks the samples that contradict the theorem.

    Example:
        >>> import acc_jax as acc
        >>> law = acc.Bidirectional(0.5, 0.2, 30.0, 35.0, acc.CubicPotential(5.0, 20.0))
        >>> found = acc.fluid_monte_carlo(acc.macro.Fluid(law), samples=4)
        >>> print(found.violations)
        [False False False False]
    """
    samples, seed = require_draws(model, samples, seed, grid)
    omega = float(model.omega)
    # Free flow has no limits, and scales with the density.
    top, thin = float(getattr(model, "v_max", 2 * model.v_star)), getattr(model, "rho_bar", 1.0)
    steepness, load = (
        np.asarray(as_range(steepness, "steepness")),
        np.asarray(as_range(load, "load")),
    )
    require_positive("load", load)
    if isinstance(model, Fluid):
        require("load", load, np.less, "below rho_max/rho_bar = {}", model.rho_max / thin)
    grid = Grid(0.0, 2 * top / (omega * max(1.0, steepness[1])), _CELLS) if grid is None else grid
    horizon = as_number(5 / omega if horizon is None else horizon, "horizon")
    require_positive("horizon", horizon)
    require_non_negative("tolerance", as_number(tolerance, "tolerance"))
    random = np.random.default_rng(seed)
    shares, modes = np.split(random.random((samples, 4 + 4 * _MODES)), [4], axis=1)
    steep, heavy, level, floor = shares.T[..., None]
    bumps, swell = (_shapes(half, grid.cells) for half in np.split(modes, 2, axis=1))

    fall = -np.diff(swell, append=swell[:, :1]).min(axis=1, keepdims=True) / float(grid.dx)
    spread = np.minimum(np.interp(steep, (0, 1), steepness) * omega / fall, 0.999 * top)
    speed = level * (top - spread) + spread * swell
    # Where (3.14) fails (3.15) allows nothing, and a thin road shows the breakdown.
    allowed = float(thin) * np.maximum(1 - spread * fall / omega, 0.01)
    floor = 0.2 + 0.8 * floor
    density = np.interp(heavy, (0, 1), load) * allowed * (floor + (1 - floor) * bumps)

    times = np.linspace(0, float(horizon), _MOMENTS + 1)[1:]
    check = check_theorem(
        model, grid, density, speed, times, scheme=scheme, progress=progress, backend=backend
    )
    return FluidMonteCarlo(grid, density, speed, check, float(tolerance))


def require_draws(
    model: Any, samples: int, seed: int, grid: Grid | None = None, name: str = "samples"
) -> tuple[int, int]:
    require_theorem_model(model)
    require_concrete("fluid_monte_carlo", model, instead="use check_theorem")
    if grid is not None:
        require_grid(grid)
    most = MAX_VALUES // (_MOMENTS * (_CELLS if grid is None else grid.cells))
    return require_count(name, samples, 1, most), require_count("seed", seed, 0, 2**64 - 1)


def _shapes(shares: Float[np.ndarray, "samples modes"], cells: int) -> np.ndarray:
    """Smooth periodic profiles that run from 0 to 1."""
    size, phase = np.split(shares, 2, axis=1)
    wave = np.arange(1, _MODES + 1)
    basis = np.exp(2j * np.pi * np.outer(wave, (np.arange(cells) + 0.5) / cells))
    shapes = ((size / wave * np.exp(2j * np.pi * phase)) @ basis).real
    shapes -= shapes.min(axis=1, keepdims=True)
    return shapes / shapes.max(axis=1, keepdims=True)
