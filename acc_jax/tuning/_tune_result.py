"""What `tune` returns."""

from typing import Any

import numpy as np
import pandas as pd

from .._core._checks import added_field
from .._core._html import html_table
from .._core._readable import Readable
from ..laws._base import AbstractController
from ..studies._factors import Amplification
from ..studies._waves import Waves


class Learning(Readable):
    """How a learned potential compares with the given potential, each with its best gains.

    Three potentials are compared: "given", "scaled" (the given potential, rescaled) and "learned".

    Attributes:
        controllers: the controller with each of the three potentials, by name.
        runs: a table with a row for each potential and leader, and the columns `objective`,
            `min_spacing` and `peak_acceleration`. `held_out` marks the leaders that no tuning saw.
            A run that ended early has an infinite objective. With a `spread`, each number is the
            worst over the spread's settings.
        max_acceleration: the limit under which "scaled" and "learned" were tuned, in m/s².
    """

    controllers: dict[str, AbstractController]
    runs: pd.DataFrame
    max_acceleration: float | None

    def summary(self, held_out: bool = True) -> pd.DataFrame:
        """Each potential's worst results, and behind how many leaders it is the best of the three.

        Args:
            held_out: whether to cover the leaders that no tuning saw, or else the leaders of the
                tuning.
        """
        runs = self.runs[self.runs["held_out"] == held_out]
        worst = {"objective": "max", "min_spacing": "min", "peak_acceleration": "max"}
        least = runs.groupby("leader")["objective"].transform("min")
        runs = runs.assign(best_behind=(runs["objective"] == least) & np.isfinite(least))
        return pd.DataFrame(
            runs.groupby("potential", sort=False).agg(worst | {"best_behind": "sum"})
        )

    def to_frame(self) -> pd.DataFrame:
        """The table `runs`, with one row for each potential and leader."""
        return self.runs

    def _repr_html_(self) -> str:
        return html_table("Behind the held-out leaders", self.summary().reset_index())


class Tuning(Readable):
    """The result of `tune`: the best controller that was found.

    The numbers come from a fresh evaluation after the search, in which the peaks have settled.

    Attributes:
        controller: the tuned law, vehicle or fleet.
        parameters: the tuned values, by name. A name that refers to arrays has all their entries in
            one row.
        objective: the tuned controller's objective, at its worst over the leaders, or its mean.
        start_objective: the same for the given controller.
        feasible: whether every limit is kept. If not, `controller` is the controller that came
            closest.
        violated: the names of the limits that could not be kept, or "collision", "speeding" or
            "ringing", which is a speed that keeps oscillating.
        active: the bounds and limits on which the result lies.
        message: the outcome in a sentence.
        after: the tuned controller's `Amplification` behind each leader, for each setting of a
            `spread` in turn. With no leader it is the `Waves` from each start.
        before: the given controller's `Amplification` or `Waves`, laid out like `after`.
        history: one row for each step and start, with its parameters, objective and violation.
        learning: with `learn_potential`, how the result compares with the given potential.
        converged: whether the gradients show that no better controller lies near the result. If
            not, the search merely ran out of steps, or the limits cannot be kept.
        gamma: the last vehicle's γ with the tuned controller, at its worst over the leaders,
            whatever the objective was. It is infinite if a run failed, and None with no leader.
        left_behind: the text of a warning if the tuned cars have stopped following their leader, in
            which case a low γ does not mean that they damp the wave; or None.
        held_out: a table with a row for each held-out leader, "before" and "after" tuning: its
            `objective`, `min_spacing` and `peak_acceleration`, and whether it is `feasible` under
            the limits. None without such leaders; a learned potential has its table in `learning`.
    """

    controller: AbstractController
    parameters: dict[str, Any]
    objective: float
    start_objective: float
    feasible: bool
    violated: tuple[str, ...]
    active: tuple[str, ...]
    message: str
    before: Amplification | Waves
    after: Amplification | Waves
    history: pd.DataFrame
    learning: Learning | None = added_field()
    converged: bool = added_field()
    gamma: float | None = added_field()
    left_behind: str | None = added_field()
    held_out: pd.DataFrame | None = added_field()

    @property
    def backend(self) -> str:
        """The backend that ran: "native", "xla" or "diffrax"."""
        return self.after.backend

    def to_frame(self) -> pd.DataFrame:
        """The factors before and after, with one row for each leader and follower."""
        stages = {"before": self.before.to_frame(), "after": self.after.to_frame()}
        return pd.concat(stages, names=["stage"]).reset_index("stage").reset_index(drop=True)

    def _repr_html_(self) -> str:
        single = {name: x for name, x in self.parameters.items() if np.ndim(x) == 0}
        rows = {"objective before": self.start_objective, "objective": self.objective}
        return html_table(self.message, single | rows)
