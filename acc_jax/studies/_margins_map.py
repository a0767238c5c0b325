from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Shaped

from .._core._checks import Numbers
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
    """The result of `safety_map`: how a scenario ends over a grid of two imperfections.

    Attributes:
        axes: the values of each imperfection, by name. The first name is the first axis of every
            array.
        safe: whether nothing collided and no speed passed v_max, in each cell.
        verdict: the worst that happened in each cell: "collision", "speeding" or "safe"; or
            "unsolved" where the solver gave up.
        min_spacing: the least spacing in each cell, in m.
        backend: the backend that ran: "native" or "xla".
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
    axes: Mapping[str, Numbers],
    *,
    tolerance: ArrayLike | None = None,
    progress: Progress | None = None,
    backend: str = "auto",
) -> SafetyMap:
    """Run a scenario for every pair of values of two imperfections, as one batch.

    Args:
        controller: any law, vehicle or fleet, which keeps its other imperfections.
        scenario: the `Scenario` in which the cars must be safe, or a list of scenarios.
        axes: two of the names "lag", "delay", "period" (all in s) and "braking" (in m/s²), each
            with its values in increasing order. For a digital law the period is the law's own,
            which must be above 0.
        tolerance: the largest error of one solver step, in m and m/s.
        progress: a function that is called with the number of runs done and the number in all.
        backend: "native" or "xla". "auto" takes the fastest backend that can do the job.

    Returns:
        A `SafetyMap`, with a row for each value of the first name and a column for each value of
        the second.

    Example:
        >>> import acc_jax as acc
        >>> stop = acc.Scenario.emergency_stop(acc.IDM(), vehicles=2, speed=20.0)
        >>> found = acc.safety_map(acc.IDM(), stop, {"lag": [0.1, 0.3], "braking": [2.0, 8.0]})
        >>> print(found.verdict)
        [['collision' 'safe']
         ['collision' 'safe']]
    """
    test = SafetyRuns(controller, scenario, tolerance, backend)
    sides = as_sides(axes)
    for name, values in sides.items():
        require_values(name, values)
    verdicts = test.run(cells(sides), progress, whole=True)
    shape = tuple(len(values) for values in sides.values())
    return SafetyMap(sides, Verdicts(*(x.reshape(shape) for x in verdicts)), name_of(test.backends))
