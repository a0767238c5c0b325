"""The law, the leaders and the starts of the paper's examples, for a study that is given none."""

from collections.abc import Sequence
from typing import Any

from ..laws._base import AbstractController
from ..laws._bidirectional import Bidirectional
from ..laws._parameters import with_parameters
from ..recordings._recording import Recording
from ..scenarios._leaders import Sinusoid
from ..scenarios._presets import (
    SECTION_5_AMPLITUDE,
    SECTION_5_OMEGAS,
    example_1_platoons,
    usual_speed,
)
from ..scenarios._samplers import UniformPlatoons
from ..vehicles._catalog import section_5_controller
from ..vehicles._fleet import usual_count

OF_THE_LAW = ("v_star", "v_max", "L", "lam")
"""The settings of a recording that are parameters of the paper's law."""


def suited_controller(recording: Recording | None, **given: float) -> Bidirectional:
    """The paper's law of Section 5, with the settings that suit any recording."""
    if recording is None:
        return section_5_controller()
    settings = recording.settings(**given)
    return with_parameters(section_5_controller(), **{x: settings[x].value for x in OF_THE_LAW})


def section_5_leaders(
    controller: AbstractController,
    omegas: Sequence[float] | None = None,
    amplitudes: Sequence[float] | None = None,
    mean: float | None = None,
) -> list[Sinusoid]:
    mean = usual_speed(controller) if mean is None else mean
    omegas, amplitudes = omegas or SECTION_5_OMEGAS, amplitudes or [SECTION_5_AMPLITUDE]
    return [Sinusoid(mean, amplitude, omega) for amplitude in amplitudes for omega in omegas]


def example_1_starts(
    controller: AbstractController, vehicles: int | None, spacing: Any = None, speed: Any = None
) -> UniformPlatoons:
    """The random starts of Example 1, by default of a fleet's own number of vehicles, or of 6."""
    return example_1_platoons(usual_count(controller, vehicles, 6), controller, spacing, speed)
