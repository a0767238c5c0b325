"""The cars of a range in which a law is tried, and the platoons that they make."""

import itertools
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ..._core._checks import on_host, replaced
from ...laws._base import AbstractController
from ...laws._digital import is_digital, period_of
from ...laws._parameters import has_parameter, locate, parameters, with_parameters
from ...tuning._box import even_points
from ...vehicles._equip import equip
from ...vehicles._fleet import Fleet, Vehicle, as_fleet, own_vehicles, parts_of
from ...vehicles._imperfect import admitting, in_car
from ._spec import CarRange, RequiredScenario
from ._table import nearest

_SEEDS_APART = 10_000
"""Between the first seeds of the noise of two draws of cases."""


class Case(NamedTuple):
    """One car of the range, by the values of its ranges, and what is added to its noise's seed."""

    car: dict[str, float]
    seed: int


def path_of(name: str) -> str:
    """A key of [car] as a parameter's name that no law's own parameter can have."""
    return name if name == "length" else f"body.{name}"


def in_the_car(law: AbstractController, cars: CarRange) -> AbstractController:
    """The law in the car that has the high end of each range."""
    if own_vehicles(law) is not None:
        raise ValueError(
            "Give one law or one vehicle, and no fleet. The file's `others` and `automated` put "
            "that law among other vehicles."
        )
    settings = {key: x for key, x in cars.fixed.items() if not key.startswith("limits.")}
    limits = {
        key.removeprefix("limits."): x for key, x in cars.fixed.items() if key not in settings
    }
    own = parts_of(law).laws.shared[0]
    period = cars.ranges.get("period", [settings.get("period")])[0]
    period = period_of(own) if is_digital(own) else period
    if is_digital(own) and "period" in cars.ranges:
        raise ValueError("A digital law has its own period, so [car] cannot have a range of them.")
    has_noise = any(key.endswith(("_noise", "dropout")) for key in settings)
    if period and has_noise and "preset" not in settings:
        settings.setdefault("refresh", period)
    car = in_car(Vehicle(law, **settings), limits=limits) if cars.fixed else law
    return admitting(Vehicle(car), ["lag"]) if as_fleet(car).is_random else car


def equipped(law: AbstractController, cars: CarRange, compensate: bool, fail_safe: bool) -> Any:
    """The law with the wrappers that suit the whole range, in any vehicle that it came in."""
    if not (compensate or fail_safe):
        return law
    spread = [{path_of(key): x for key, x in car.items()} for car in _corners(cars)]
    car = equip(in_the_car(law, cars), compensate=compensate, fail_safe=fail_safe, spread=spread)
    wrapped, parts = parts_of(car).laws, parts_of(law)
    return (
        wrapped.shared[0]
        if parts.laws.shared[0] is law
        else car._holding(replaced(parts, laws=wrapped))
    )


def cases_of(cars: CarRange, is_noisy: bool, draw: int, inside: int, seeds: int) -> list[Case]:
    """The corners, and so many other cars. Each `draw` has its own, and its own seeds."""
    found, size = _corners(cars), len(cars.ranges)
    if size and inside:
        random = np.random.default_rng(draw)
        shares = (even_points(inside, size) + random.random(size)) % 1
        # The worst car is often at one end of all ranges but one.
        for at in range(1, inside if size > 1 else 0, 2):
            shares[at] = np.where(np.arange(size) == at // 2 % size, shares[at], shares[at].round())
        low, high = np.array(list(cars.ranges.values())).T
        values = (low + shares * (high - low)).tolist()
        found += [dict(zip(cars.ranges, x, strict=True)) for x in values]
    pairs = itertools.product(found, range(seeds if is_noisy else 1))
    first = draw % 1000 * _SEEDS_APART
    return [Case(car, (first + at) * is_noisy) for at, (car, _) in enumerate(pairs)]


def _corners(cars: CarRange) -> list[dict[str, float]]:
    ends = itertools.product(*cars.ranges.values())
    return [dict(zip(cars.ranges, x, strict=True)) for x in ends]


class Lineup:
    """The vehicles of one scenario: the law in its car, and any others around it."""

    def __init__(self, law: AbstractController, cars: CarRange, scenario: RequiredScenario) -> None:
        require_parameters(law, scenario.settings, f"the set of the scenario {scenario.name!r}")
        self._law, self.ranges = law, list(cars.ranges)
        car = in_the_car(with_parameters(law, **scenario.settings), cars)
        self._numbers = ",".join(map(str, scenario.automated)) + "." * bool(scenario.automated)
        others = itertools.cycle(range(1, 1 + len(scenario.others)))
        self.controller, self._made = car, {}
        if scenario.others:
            numbers = range(1, 1 + scenario.vehicles)
            order = [0 if n in scenario.automated else next(others) for n in numbers]
            self.controller = Fleet([car, *scenario.others], order)
        self.is_noisy = bool(on_host(as_fleet(self.controller)).is_random)

    def of_the_car(self, name: str) -> str:
        return self._numbers + path_of(name)

    def of_the_law(self, name: str) -> str:
        """The name by which a parameter of the law alone is reached among all the vehicles."""
        slot = locate(self._law, name)[0]
        if self.controller is self._law or not slot.is_scalar:
            return name
        is_bare = parts_of(self._law).laws.shared[0] is self._law
        in_a_car = parts_of(self.controller).laws.shared[0] is not self.controller
        return self._numbers + "law." * (is_bare and in_a_car) + slot.path

    def in_case(self, case: Case) -> AbstractController:
        """The concrete vehicles."""
        key = *case.car.values(), case.seed
        if key not in self._made:
            self._made[key] = self._made_for(case)
        return self._made[key]

    def _made_for(self, case: Case) -> AbstractController:
        values = {self.of_the_car(name): x for name, x in case.car.items()}
        found: Any = with_parameters(self.controller, **values) if values else self.controller
        if not case.seed:
            return found
        body: Any = (parts := parts_of(found := admitting(found, ["lag"]))).body
        return found._holding(
            replaced(parts, body=replaced(body, seed=body.seed + np.uint32(case.seed)))
        )


def require_parameters(law: AbstractController, names: Collection[str], where: str) -> None:
    for name in names:
        if not has_parameter(law, name):
            raise ValueError(
                f"In {where}, {name!r:.60} is no parameter of {type(law).__name__}"
                f"{nearest(name, parameters(law))}"
            )
