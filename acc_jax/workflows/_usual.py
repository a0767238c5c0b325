"""The controller, the leaders and the spacing floor that a job has unless its user gives others."""

from collections.abc import Sequence
from typing import Any

from ..laws._base import AbstractController, set_speed
from ..laws._bidirectional import Bidirectional
from ..laws._parameters import parameters, with_parameters
from ..recordings._recording import Recording
from ..recordings._settings import Setting
from ..scenarios._leaders import Sinusoid, outline
from ..scenarios._presets import SECTION_5_AMPLITUDE, SECTION_5_OMEGAS, usual_speed
from ..scenarios._scenario import Scenario
from ..vehicles._catalog import section_5_controller

OF_THE_LAW = ("v_star", "v_max", "L", "lam")
"""The settings of a recording that are parameters of the paper's law."""
_FLOOR_SHARE = (45.0 - 5.1) / (61.0 - 5.1)


def suited_controller(recording: Recording | None, **given: float) -> Bidirectional:
    """The paper's law of Section 5, with the settings that suit any recording."""
    if recording is None:
        return section_5_controller()
    settings = recording.settings(**given)
    return with_parameters(section_5_controller(), **{x: settings[x].value for x in OF_THE_LAW})


def section_5_leaders(
    controller: AbstractController,
    omegas: Sequence[float] = SECTION_5_OMEGAS,
    amplitudes: Sequence[float] = (SECTION_5_AMPLITUDE,),
    mean: float | None = None,
) -> list[Sinusoid]:
    mean = usual_speed(controller) if mean is None else mean
    return [Sinusoid(mean, amplitude, omega) for amplitude in amplitudes for omega in omegas]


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
