"""What `check` returns."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..._core._html import html_table
from ...laws._base import AbstractController
from ...scenarios._scenario import Scenario

Replay = Callable[[], tuple[AbstractController, Scenario | None]]


@dataclasses.dataclass(frozen=True)
class Judgement:
    """One requirement in one scenario, at its worst case.

    Attributes:
        scenario: the scenario's name.
        requirement: the requirement as the file has it, or in words.
        passed: whether it held in every case. None if it could not be judged; `remark` says why.
        value: the value in the worst case, in `unit`; NaN if there is none.
        limit: the value that is required.
        margin: how far inside its limit the worst case is, in `unit`; negative for a failure.
        unit: the unit of those three.
        car: the value of each range of the car in the worst case.
        where: that case's leader, start or speed.
        seed: what was added to the seed of the noise in that case; None without noise.
        cases: how many cases were run.
        held_out: whether the cases were held-out recordings, on which nothing is tuned.
        counts: whether the answer depends on it. A standard test that is beyond the car does not.
        remark: anything more that there is to say.
    """

    scenario: str
    requirement: str
    passed: bool | None
    value: float = np.nan
    limit: float = np.nan
    margin: float = np.nan
    unit: str = ""
    car: dict[str, float] = dataclasses.field(default_factory=dict)
    where: str = ""
    seed: int | None = None
    cases: int = 0
    held_out: bool = False
    counts: bool = True
    remark: str = ""
    _replay: Replay | None = dataclasses.field(default=None, repr=False, compare=False)
    _handle: object = dataclasses.field(default=None, repr=False, compare=False)
    """What `design` needs to add the case: a leader's name, a start, a speed or a test's name."""

    def case(self) -> tuple[AbstractController, Scenario | None]:
        """The vehicles of the worst case, and its scenario for `simulate`, if it is a run."""
        if self._replay is None:
            raise ValueError(f"{self.requirement!r} has no worst case: {self.remark}")
        return self._replay()


def public_fields(row: Judgement) -> dict[str, Any]:
    return {name: x for name, x in vars(row).items() if not name.startswith("_")}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Compliance:
    """The result of `check`: whether a law meets its requirements. It is evidence, and no proof.

    Attributes:
        rows: a `Judgement` for each requirement of each scenario.
        controller: the law that was checked, with any wrappers, and without the file's car.
        cars: in how many cars of the range it was tried.
        cases: how many runs, standard tests and linear analyses were made in all.
    """

    rows: tuple[Judgement, ...]
    controller: AbstractController
    cars: int
    cases: int

    @property
    def passes(self) -> bool:
        """Whether every requirement held in every case."""
        return not self.unmet

    @property
    def unmet(self) -> list[Judgement]:
        """The rows that failed, or that could not be judged."""
        return [row for row in self.rows if row.counts and not row.passed]

    def to_frame(self) -> pd.DataFrame:
        """One row for each requirement."""
        return pd.DataFrame(list(map(public_fields, self.rows)))

    def __repr__(self) -> str:
        unmet = [f"{row.scenario}: {row.requirement}" for row in self.unmet]
        return f"Compliance(passes={self.passes}, cases={self.cases}, unmet={unmet})"

    def _repr_html_(self) -> str:
        shown = ["scenario", "requirement", "passed", "value", "margin", "unit", "where"]
        return html_table("Yes" if self.passes else "No", self.to_frame()[shown])
