"""Requirements, as they are held once their file has been read."""

import dataclasses
from typing import Any, NamedTuple

from ...laws._base import AbstractController
from ...monitors._measure import Measure
from ...scenarios._events import Events

STRING_GAIN, RISK = "string_gain", "collision_probability"


class Requirement(NamedTuple):
    """`measure` is None for the string gain and for a risk."""

    name: str
    comparison: str
    limit: float
    measure: Measure | None

    def __str__(self) -> str:
        return f"{self.name} {self.comparison} {self.limit:g}"

    @property
    def side(self) -> int:
        """1 for a ceiling, and −1 for a floor."""
        return 1 if "<" in self.comparison else -1

    def margin(self, value: Any) -> Any:
        return self.side * (self.limit - value)

    def holds(self, value: float) -> bool:
        return bool(self.margin(value) >= 0 if "=" in self.comparison else self.margin(value) > 0)


@dataclasses.dataclass(frozen=True)
class RequiredScenario:
    """One [[scenario]] table. `kind` is the key that says what happens in it.

    Attributes:
        leaders: by name. Those from recordings are scenarios.
        numbers: what the table gives for its kind, if that has no leader.
        others: with `automated`, the vehicles that do not have the law. They are used in turn.
        settings: values of the law's parameters in this scenario alone.
    """

    name: str
    kind: str
    requirements: tuple[Requirement, ...]
    vehicles: int
    leaders: dict[str, Any]
    held_out: dict[str, Any]
    numbers: Any
    horizon: float | None
    events: Events
    others: list[AbstractController]
    automated: list[int]
    settings: dict[str, float]
    stretches: float | None

    @property
    def is_driven(self) -> bool:
        """Whether it consists of runs whose measures are taken."""
        return self.kind not in ("speeds", "tests")


class Goal(NamedTuple):
    """The [design] table. `side` is 1 to minimise the measure, and −1 to maximise it."""

    bounds: dict[str, tuple[float, float]]
    measure: Measure | None
    side: int
    over: str
    scenarios: list[str]
    steps: int


class CarRange(NamedTuple):
    """The [car] table: the keywords of `Vehicle`, and the (low, high) of those that are ranges.

    `fixed` has the high end of each range. Limits go by names such as "limits.braking".
    """

    fixed: dict[str, Any]
    ranges: dict[str, tuple[float, float]]
    inside: int
    seeds: int


class Requirements:
    """What a controller must do, in which cars and scenarios. `load_requirements` makes one."""

    def __init__(
        self, car: CarRange, scenarios: list[RequiredScenario], goal: Goal | None, files: list[Any]
    ) -> None:
        self._car, self._scenarios, self._goal, self._files = car, scenarios, goal, files

    def __repr__(self) -> str:
        each = (
            f"{x.name}: {', '.join(map(str, x.requirements)) or x.kind}" for x in self._scenarios
        )
        return f"Requirements({'; '.join(each)})"
