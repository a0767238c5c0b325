"""Give each of several recordings the settings that suit it, such as its own set speed."""

from collections.abc import Collection, Iterable
from typing import Any

from .._core._checks import replaced
from ..laws._base import AbstractController
from ..laws._parameters import has_parameter, parameters
from ..scenarios._resolve import USUAL_VEHICLES
from ..scenarios._scenario import FLOOR, Scenario
from ..studies._paper_defaults import OF_THE_LAW

OF_THE_ROAD = "v_star", "v_max"
"""The settings that a driver would change from one road to another."""


def with_own_settings(
    scenarios: list[Scenario],
    controller: AbstractController,
    derived: Collection[str],
    floor: float | None = None,
    derives_floor: bool = False,
) -> tuple[list[Scenario], float | None]:
    """The scenarios, with the `derived` parameters from their recordings; and the least floor."""
    if unknown := set(derived) - set(OF_THE_LAW):
        raise ValueError(f"derive may name {', '.join(OF_THE_LAW)}, but it has {min(unknown)!r}.")
    own = {name: float(x) for name, x in parameters(controller).items() if name in OF_THE_LAW}
    given = {name: x for name, x in own.items() if name not in derived}
    names = [name for name in OF_THE_LAW if name in derived and has_parameter(controller, name)]
    settings = [x.recording and x.recording.settings(**given) for x in scenarios]
    floors = [x["min_spacing"].value if x and derives_floor else floor for x in settings]
    least = min((x for x in floors if x is not None), default=None)
    found = []
    for scenario, values, own_floor in zip(scenarios, settings, floors, strict=True):
        pairs = [(name, values[name].value) for name in names] if values else []
        pairs += [(FLOOR, own_floor - least)] if derives_floor and own_floor and least else []
        found.append(replaced(scenario, _settings=tuple(pairs)))
    return found, least


def cars_in(recordings: Iterable[Any]) -> int:
    """As many as the smallest recording has, if that has a follower."""
    fewest = min(len(x.vehicles) for x in recordings)
    return fewest if fewest > 1 else USUAL_VEHICLES
