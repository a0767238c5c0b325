"""The settings and the spacing floor that a job has unless its user gives others."""

from typing import Any

from ..laws._base import AbstractController, set_speed
from ..laws._parameters import parameters
from ..recordings._settings import Setting
from ..scenarios._leaders import outline
from ..scenarios._scenario import Scenario
from ..studies._paper_defaults import OF_THE_LAW
from ..vehicles._catalog import section_5_controller

_FLOOR_SHARE = (45.0 - 5.1) / (61.0 - 5.1)


def settings_in_use(
    scenario: Scenario, controller: AbstractController, min_spacing: float | None = None
) -> dict[str, Setting]:
    """The settings of a scenario's recording, with the controller's values where they differ."""
    assert scenario.recording is not None
    own: dict[str, Any] = {x: y for x, y in parameters(controller).items() if x in OF_THE_LAW}
    own.setdefault("v_star", scenario.reference_speed)
    given: dict[str, float] = {}
    settings = scenario.recording.settings()
    for name, value in ({x: own.get(x) for x in OF_THE_LAW} | {"min_spacing": min_spacing}).items():
        derived = settings[name].value
        if value is not None and abs(float(value) - derived) > 1e-6 * derived:
            given[name] = float(value)
            settings = scenario.recording.settings(**given)
    return settings


def usual_floor(controller: AbstractController, scenario: Scenario) -> float | None:
    """A recording's own floor; or the share of λ − L that gives 45 m in Section 5."""
    if scenario.recording is not None:
        return settings_in_use(scenario, controller)["min_spacing"].value
    if scenario.leader is None:
        return None
    potential: Any = getattr(controller, "potential", None) or section_5_controller().potential
    length = float(controller.L)
    return round(length + (float(potential.lam) - length) * _FLOOR_SHARE, 2)


def cruising_speed(controller: AbstractController, scenario: Scenario) -> float:
    """The controller's v*, or else the first speed of a resolved scenario's leader."""
    assert scenario.leader is not None
    return float(set_speed(controller, outline(scenario.leader).first_speed))
