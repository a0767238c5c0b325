"""The platoon against its fluid, as the vehicles grow many and light."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike, Float, Int

from .._core._checks import Numbers, require_count, require_positive
from .._core._notices import quietly, warn
from .._core._origin import study
from .._core._readable import Readable
from ..laws._base import AbstractController
from ..laws._scaled import Scaled
from ..macro._fluid import Fluid
from ..macro._grid import MIN_CELLS, Grid, as_number, require_grid
from ..macro._solve import solve
from ..vehicles._fleet import MAX_VEHICLES
from ._continuum import interpolate, on_grid, to_vehicles
from ._simulate import simulate

if TYPE_CHECKING:
    import pandas as pd


class ContinuumLimit(Readable):
    """The result of `continuum_limit`: how far platoons of several sizes are from the fluid.

    Each error is a mean absolute difference at the horizon, with an entry for each platoon.

    Attributes:
        vehicles: n, the number of vehicles in each platoon.
        density_error: the error of the platoon's density (m/n)/sᵢ, midway between vehicles, in
            vehicles per metre. m is the number of ordinary vehicles on the road, and sᵢ a spacing.
        speed_error: the error of the vehicles' speeds, in m/s.
        fluid_error: an estimate of the fluid's own error in density and in speed, from a run on
            half the cells. The platoons' errors cannot fall below these two numbers.
        free: whether the traffic starts and ends too thin to interact. Each vehicle then has the
            fluid's speed exactly, whatever n, and `speed_order` is NaN.
    """

    vehicles: Int[np.ndarray, " platoons"]
    density_error: Float[np.ndarray, " platoons"]
    speed_error: Float[np.ndarray, " platoons"]
    fluid_error: Float[np.ndarray, "2"]
    free: bool

    @property
    def density_order(self) -> float:
        """The order p in a least-squares fit of `density_error` = C/nᵖ, for n vehicles."""
        return self._order(self.density_error)

    @property
    def speed_order(self) -> float:
        """The order p in a least-squares fit of `speed_error` = C/nᵖ; NaN in free flow."""
        return float("nan") if self.free else self._order(self.speed_error)

    def _order(self, error: Any) -> float:
        if not np.all(error > 0):
            return float("nan")
        return -float(np.polyfit(np.log(self.vehicles), np.log(error), 1)[0])

    def to_frame(self) -> "pd.DataFrame":
        """One row for each platoon."""
        import pandas as pd

        names = ("vehicles", "density_error", "speed_error")
        return pd.DataFrame({name: getattr(self, name) for name in names})


@study
def continuum_limit(
    controller: AbstractController,
    grid: Grid,
    density: Numbers,
    speed: Numbers,
    horizon: ArrayLike,
    vehicles: Sequence[int] = (25, 50, 100, 200),
) -> ContinuumLimit:
    """Check that platoons of more and more, lighter and lighter vehicles approach the fluid model.

    The fluid and each platoon start from the same density and speed. With m ordinary vehicles on
    the road, each of a platoon's n vehicles has the mass m/n. The paper derives this limit only
    formally, and the limit is meant for smooth solutions.

    Args:
        controller: a `Bidirectional`, `PseudoRelativistic` or `Viscous` law.
        grid: a ring road, with several times as many cells as the largest platoon has vehicles.
        density: the initial density at `grid.x`, in vehicles per metre.
        speed: the initial speed at `grid.x`, in m/s.
        horizon: the time at which the platoons are compared with the fluid, in s.
        vehicles: the sizes n of the platoons; two or more.

    Returns:
        A `ContinuumLimit`, with each platoon's errors and the order at which the errors fall.

    Example:
        >>> import acc_jax as acc
        >>> import numpy as np
        >>> law = acc.Bidirectional(0.5, 0.2, 30.0, 35.0, acc.CubicPotential(5.0, 20.0))
        >>> grid = acc.macro.Grid(0.0, 1000.0, cells=128)
        >>> speed = 30 + np.sin(2 * np.pi * grid.x / 1000)
        >>> found = acc.continuum_limit(law, grid, 0.06, speed, horizon=2.0, vehicles=[8, 16])
        >>> print(found.speed_error[1] < found.speed_error[0])
        True
    """
    fluid, horizon = Fluid(controller), as_number(horizon, "horizon")
    require_positive("horizon", horizon)
    require_grid(grid)
    if not grid.ring:
        raise ValueError("grid must be a ring, where a platoon has no ends, but it is open.")
    require_count("cells", grid.cells, 2 * MIN_CELLS, 10**9)
    counts = sorted({require_count("vehicles", n, 2, MAX_VEHICLES) for n in np.ravel(vehicles)})
    if len(counts) < 2:
        raise ValueError(f"vehicles must hold two sizes or more, but it is {vehicles!r:.80}.")
    initial = on_grid(grid, density, "density"), on_grid(grid, speed, "speed")
    flow = solve(fluid, grid, *initial, [horizon])
    final = np.asarray(flow.density[0]), np.asarray(flow.speed[0])

    def distance(field: Any, x: Any, values: Any) -> float:
        return float(np.mean(np.abs(interpolate(grid, x, field) - values)))

    errors = []
    for count in counts:
        platoon, start, mass = to_vehicles(grid, *initial, count)
        light = Scaled(law=fluid.controller, mass=mass)  # pyright: ignore
        run = simulate(light, platoon, [horizon])
        position, spacing = np.asarray(run.position[0]) + start[0], np.asarray(run.spacing[0])
        errors.append(
            (
                distance(final[0], position - spacing / 2, mass / spacing),
                distance(final[1], position, np.asarray(run.speed[0])),
            )
        )

    half = Grid(grid.start, grid.end, grid.cells // 2)
    with quietly():  # The finer run has told of any shock.
        thinned = [interpolate(grid, half.x, field) for field in initial]
        rough = solve(fluid, half, thinned[0], thinned[1], [horizon])
    # A second-order error is four times as large there, so the runs differ by three times it.
    pairs = zip(final, (rough.density[0], rough.speed[0]), strict=True)
    own = np.array([distance(fine, half.x, np.asarray(coarse)) / 3 for fine, coarse in pairs])
    free = bool(max(initial[0].max(), final[0].max()) <= fluid.rho_bar)
    blurred = own > 0.5 * np.array(errors[-1]) + 1e-12
    if blurred[0] or (blurred[1] and not free):
        warn(
            "coarse_grid",
            f"On {grid.cells:,} cells the fluid's own error is nearly as large as the error of the "
            f"platoon of {counts[-1]:,} vehicles, so the fitted orders mislead; use more cells.",
        )
    density_error, speed_error = np.transpose(errors)
    return ContinuumLimit(np.array(counts), density_error, speed_error, own, free)
