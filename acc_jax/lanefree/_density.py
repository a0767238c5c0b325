"""The flow on a periodic road without lanes, against the density."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from .._core._checks import as_host_float, require, require_count
from .._core._origin import study
from .._core._readable import Readable
from ..backends._blocks import Progress, concatenate
from ._controller import Controller, as_controller
from ._monte_carlo import MAX_PAIRED, CheckedRoads, monte_carlo
from ._traffic import random_traffic

Densities = Float[np.ndarray, " densities"]


class DensitySweep(Readable):
    """The result of `acc.lanefree.density_sweep`. Each array has an entry for each density.

    Attributes:
        density: the vehicles on each km, over the road's whole width.
        mean_speed: the mean speed along the road, over the second half of the run, in m/s. It is
            NaN if the run broke a rule or was not solved to its end.
        flow: the density times that speed, in vehicles per hour.
        free_speed: the mean of the vehicles' set speeds, in m/s.
        halves: the checks of the first and of the second half of the runs.
    """

    density: Densities
    mean_speed: Densities
    flow: Densities
    free_speed: Densities
    halves: tuple[CheckedRoads, CheckedRoads]

    def to_frame(self) -> pd.DataFrame:
        """One row for each density, with the extremes of the whole run."""
        columns = {name: x for name, x in vars(self).items() if name != "halves"}
        for name, fold in (
            ("min_distance", np.min),
            ("peak_along", np.max),
            ("peak_across", np.max),
        ):
            columns[name] = fold([getattr(half, name) for half in self.halves], axis=0)
        return pd.DataFrame(columns)


@study
def density_sweep(
    controller: Controller,
    densities: Sequence[float] = (20, 40, 60, 80, 100, 125, 150, 175),
    *,
    vehicles: int = 10,
    set_speed: tuple[float, float] | None = None,
    horizon: float = 200.0,
    seed: int = 0,
    progress: Progress | None = None,
    backend: str = "auto",
) -> DensitySweep:
    """Measure the flow on a periodic road without lanes, at each of several densities.

    Each density is one run from a random start, on a road whose length gives that density. With
    one common set speed the vehicles end at it, however dense they are.

    Args:
        controller: the `Controller`.
        densities: the vehicles on each km. The road must stay at least 2·λ long.
        vehicles: the number of vehicles on each road.
        set_speed: the (low, high) from which each vehicle's own set speed is drawn, in m/s.
        horizon: the length of each run, in s. Its second half is measured.
        seed: the random seed of the starts.
        progress: a function that is called with the number of roads done and the number in all.
        backend: "native" or "xla". "auto" takes the fastest backend that can do the job.

    Returns:
        The `DensitySweep`.

    Example:
        >>> import acc_jax as acc
        >>> acc.lanefree.density_sweep(acc.lanefree.Controller(), [10, 20], vehicles=2).flow.round()
        array([1080., 2160.])
    """
    law, density = as_controller(controller), np.ravel(as_host_float(densities, "densities"))
    require_count("the number of densities", density.size, 1, 1000)
    most = 1000 * require_count("vehicles", vehicles, 1, MAX_PAIRED) / (2 * float(law.lam))
    rule = (
        f"above 0, and with {vehicles} vehicles at most {most:.4g} a km; use more vehicles for more"
    )
    require("densities", density, lambda x: (x > 0) & (x <= most), rule)
    drawing = {"set_speed": set_speed, "periodic": True, "seed": seed}
    starts = concatenate(
        [random_traffic(law, vehicles, 1, span=1000 * vehicles / x, **drawing) for x in density]
    )
    first = monte_carlo(law, starts, horizon=0.5 * horizon, backend=backend)
    second = monte_carlo(
        law, first.final, horizon=0.5 * horizon, progress=progress, backend=backend
    )
    speed = np.mean(np.asarray(second.final.x) - np.asarray(first.final.x), axis=1) / (
        0.5 * horizon
    )
    speed = np.where(first.violated | second.violated, np.nan, speed)
    own = np.full((density.size, 1), law.v_star) if set_speed is None else starts.set_speed
    return DensitySweep(density, speed, 3.6 * density * speed, own.mean(axis=1), (first, second))
