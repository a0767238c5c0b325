from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Shaped

from .._core._origin import study
from .._core._readable import Readable
from ..backends._blocks import Progress
from ..laws._base import AbstractController
from ..scenarios._scenario import Scenario
from ._amplification import name_of
from ._grid import as_sides, cells
from ._margins import require_values
from ._survival import SafetyRuns, Verdict, Verdicts

if TYPE_CHECKING:
    import pandas as pd


class SafetyMap(Readable):
    """What becomes of a scenario over a grid of two imperfections.

    Attributes:
        axes: the values of each, by name. The first is the first axis of every array.
        safe: where nothing collided and no speed passed v_max.
        verdict: the worst that happened: "collision", "speeding" or "safe"; or "unsolved" where
            the solver gave up.
        min_spacing: the least spacing of the run, in m.
        backend: the one that ran: "native" or "xla".
    """

    axes: dict[str, Float[np.ndarray, "..."]]
    _verdicts: Verdicts
    backend: str = eqx.field(static=True, default="")

    @property
    def safe(self) -> Bool[np.ndarray, "first second"]:
        """Whether each run was safe."""
        return self._verdicts.verdict == Verdict.SAFE

    @property
    def verdict(self) -> Shaped[np.ndarray, "first second"]:
        """The verdict on each run, in words."""
        return self._verdicts.columns()["verdict"]

    @property
    def min_spacing(self) -> Float[np.ndarray, "first second"]:
        """The least spacing of each run, in m."""
        return self._verdicts.min_spacing

    def to_frame(self) -> "pd.DataFrame":
        """One row for each cell, with the time and the vehicle of any failure."""
        import pandas as pd

        columns = cells(self.axes) | self._verdicts.columns()
        return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})


@study
def safety_map(
    controller: AbstractController,
    scenario: Scenario | Sequence[Scenario],
    axes: Mapping[str, Any],
    *,
    tolerance: Any = None,
    progress: Progress | None = None,
    backend: str = "auto",
) -> SafetyMap:
    """Run a scenario for every pair of values of two imperfections, as one batch.

    Args:
        controller: any law, vehicle or fleet, which keeps its other imperfections.
        scenario: the `Scenario` in which the cars must be safe, or a list of scenarios.
        axes: increasing values for each of two of "lag", "delay", "period" and "braking".
        tolerance: this, `progress` and `backend` are as in `margins`.
    """
    test = SafetyRuns(controller, scenario, tolerance, backend)
    sides = as_sides(axes)
    for name, values in sides.items():
        require_values(name, values)
    verdicts = test.run(cells(sides), progress, whole=True)
    shape = tuple(len(values) for values in sides.values())
    return SafetyMap(sides, Verdicts(*(x.reshape(shape) for x in verdicts)), name_of(test.backends))
