import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Shaped

from .._core._checks import Numbers, as_scalar, require_concrete, require_count
from .._core._origin import study
from .._core._readable import Readable
from ..backends._backend import map_on_xla
from ..backends._blocks import Progress, map_blocks, take
from ..laws._base import AbstractController, set_speed
from ..laws._entry import as_controller
from ..laws._parameters import substitute, with_parameters
from ..scenarios._equilibrium import steady_or_cruising
from ..scenarios._platoon import unchecked_platoon
from ..solve._field import inner_spacing
from ..vehicles._fleet import as_fleet, own_vehicles, require_vehicles
from ..vehicles._imperfect import admitting
from ._grid import as_sides, cells
from ._linearisation import Linearised, endless_string, finite_string, on_the_host
from ._string_stability import MAX_LINEARISED_VEHICLES, judged, unsteadiness

if TYPE_CHECKING:
    import pandas as pd


class StabilityMap(Readable):
    """The result of `stability_map`: string stability over a grid of two parameters.

    Attributes:
        axes: the values of each parameter, by name. The first name is the first axis of every
            array.
        verdict: for each cell, "stable", "unstable", "unstable loop" or "no coupling", as
            `StringStability` explains them, or "no steady state".
        peak: each cell's greatest gain at any frequency, to about 1% unless a resonance is sharp;
            NaN where there is no steady wave.
    """

    axes: dict[str, Float[np.ndarray, "..."]]
    verdict: Shaped[np.ndarray, "first second"]
    peak: Float[np.ndarray, "first second"]

    @property
    def stable(self) -> Bool[np.ndarray, "first second"]:
        """Whether each point is string stable."""
        return self.verdict == "stable"

    def to_frame(self) -> "pd.DataFrame":
        """One row for each cell."""
        import pandas as pd

        return pd.DataFrame(
            cells(self.axes) | {"verdict": self.verdict.ravel(), "peak": self.peak.ravel()}
        )


@study
def stability_map(
    controller: AbstractController,
    axes: Mapping[str, Numbers],
    speed: ArrayLike | None = None,
    *,
    vehicles: int | None = None,
    progress: Progress | None = None,
) -> StabilityMap:
    """Map where a law is string stable, by `string_stability`, over any two parameters.

    Args:
        controller: the law, the vehicle or the fleet, which keeps its other parameters.
        axes: two names, each with its values in increasing order. A name is any that
            `with_parameters` takes, a parameter of a `Vehicle` such as "lag", or "speed".
        speed: the steady speed, in m/s, unless "speed" is an axis. By default it is the law's set
            speed v*.
        vehicles: the number of vehicles, with the leader, to judge the gain from the leader to the
            last car. By default it is a fleet's own number, or else the string is endless.
        progress: a function that is called with the number of cells done and the number in all.

    Returns:
        A `StabilityMap`, with a row for each value of the first name and a column for each value of
        the second.

    Example:
        >>> import acc_jax as acc
        >>> found = acc.stability_map(acc.IDM(), {"time_gap": [1.0, 2.5], "a": [0.5, 2.0]}, 15.0)
        >>> print(found.stable)
        [[False  True]
         [False  True]]
    """
    sides = as_sides(axes)
    names = [name for name in sides if name != "speed"]
    controller = admitting(as_controller(controller), names)
    require_concrete("stability_map", controller)
    for corner in itertools.product(*(sides[name][[0, -1]] for name in names)):
        with_parameters(controller, **dict(zip(names, corner, strict=True)))
    if "speed" in sides and speed is not None:
        raise ValueError("speed is an axis of the map, so it cannot also be given.")
    if "speed" not in sides and speed is None and set_speed(controller) is None:
        raise ValueError(f"speed must be given, since {type(controller).__name__} has no v_star.")
    if (vehicles := own_vehicles(controller) if vehicles is None else vehicles) is not None:
        vehicles = require_count("vehicles", vehicles, 2, MAX_LINEARISED_VEHICLES)
        require_vehicles(controller, vehicles)
    shared = controller, None if speed is None else as_scalar(speed, "speed"), vehicles
    strings = on_the_host(map_blocks(map_on_xla, (_string_at, shared), cells(sides), block=256))
    found, total = [], len(strings.speed)
    for cell in range(total):
        cars = take(strings, cell)
        unsteady = ("no steady state", None, np.nan, None)
        found.append(
            (unsteady if unsteadiness(cars, "") else judged(cars, np.zeros(0), not vehicles))[::2]
        )
        if progress is not None:
            progress(cell + 1, total)
    shape = tuple(map(len, sides.values()))
    return StabilityMap(sides, *(np.reshape(x, shape) for x in zip(*found, strict=True)))


def _string_at(shared: Any, values: dict[str, Array]) -> Linearised:
    (controller, speed, vehicles), values = shared, dict(values)
    speed = values.pop("speed", speed)
    fleet = as_fleet(substitute(controller, values))
    speed = set_speed(fleet) if speed is None else speed
    platoon = unchecked_platoon(
        steady_or_cruising(fleet, speed, vehicles or 2), jnp.full(vehicles or 2, speed)
    )
    if vehicles:
        return finite_string(fleet, platoon)
    return endless_string(fleet, inner_spacing(fleet, platoon)[0], speed)
