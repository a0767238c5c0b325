"""The result of `collision_probability`."""

from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from ..._core._html import html_table
from ..._core._readable import Readable
from ...monitors._measure import Measure
from ...monitors._measure_table import in_a_sentence
from ._result import MonteCarlo

if TYPE_CHECKING:
    import pandas as pd

METHOD = "subset simulation"


class Risk(Readable):
    """The result of `collision_probability`: how likely a gap is to fall to `min_gap` in one run.

    A failure, below, is a run in which a gap falls that far.

    Attributes:
        probability: the estimated chance of a failure. None if no failure was found, which does not
            show that failure is impossible.
        interval: the 95% confidence interval (low, high) of the probability, or None.
        solves: how many runs the search simulated.
        min_gap: the bumper gap that counts as a failure, in m.
        least_gap: the least gap of any run, in m.
        levels: a table of the chance of coming below each of several gaps on the way to `min_gap`.
        cases: the likeliest failing run for each way to fail, as a `MonteCarlo`; or None.
            `cases.case(0)` gives the controller and the scenario for `simulate`.
        shares: for each of `cases`, the share of the risk that is most like that case.
        drivers: a table that gives, for each random input, its `usual` median, its median when
            `failing`, and its `influence`: the greatest distance between the usual and the failing
            distribution, from 0 to 1. An influence below the input's `noise_floor` may be chance
            alone, and is listed last.
        families: how many independent samples the failures amount to.
        unsolved: how many runs the solver could not finish. Each such run counts with its least gap
            up to the time when the solver stopped.
        backend: the backend that ran: "native", "xla" or "diffrax".
        event: the measure that took the place of the gap, or None. With an event, `least_gap` and
            the gaps of `levels` say how far a run stayed short of `threshold`.
        threshold: the value that the measure `event` must pass, in the measure's unit; or None.
    """

    probability: float | None
    interval: tuple[float, float] | None
    solves: int
    min_gap: float
    least_gap: float
    levels: "pd.DataFrame"
    cases: MonteCarlo | None
    shares: Float[np.ndarray, " cases"]
    drivers: "pd.DataFrame"
    families: float
    unsolved: int
    backend: str
    method: str = METHOD
    event: Measure | None = None
    threshold: float | None = None

    @property
    def message(self) -> str:
        """The result in a sentence."""
        event = f"gap of {self.min_gap:g} m or less" if self.min_gap else "collision"
        if self.event is not None:
            side = "below" if self.event.better == "more" else "above"
            limit = f"{self.threshold:g} {self.event.unit}".rstrip()
            event = f"value of {in_a_sentence(self.event)} {side} {limit}"
        spent = f"{self.solves:,} solves of {self.method}"
        if self.probability is None or self.interval is None:
            return (
                f"No {event} was found in {spent}, so there is no estimate."
                + f" The least gap was {self.least_gap:.4g} m." * (self.event is None)
            )
        return (
            f"The chance of a {event} in one run is {self.probability:.3g}, and with 95% "
            f"confidence from {self.interval[0]:.3g} to {self.interval[1]:.3g} ({spent})."
        )

    def summary(self) -> dict[str, Any]:
        """The figures, as plain numbers."""
        tables = "levels", "cases", "shares", "drivers"
        plain = {name: x for name, x in vars(self).items() if name not in tables}
        return plain | {"event": self.event and self.event.name}

    def to_frame(self) -> "pd.DataFrame":
        """The table `levels`, with one row for each level of the search."""
        return self.levels

    def _repr_html_(self) -> str:
        return html_table(self.message, self.drivers.head(8) if self.cases else self.levels)
