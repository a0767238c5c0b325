"""The settings of the paper's examples."""

import math
from typing import Any

import numpy as np

from .._core._checks import as_float
from .._core._notices import warn
from ..laws._base import AbstractController, set_speed, speed_limit
from ..laws._bidirectional import Bidirectional
from ..laws._potential import CubicPotential
from ..vehicles._fleet import as_fleet, own_vehicles, parts_of
from ._equilibrium import equilibrium, steady_spacing
from ._samplers import UniformPlatoons

SECTION_5_AMPLITUDE = -2.5
SECTION_5_OMEGAS = (0.1, 0.25, 0.5, 1.0)


def example_1_controller() -> Bidirectional:
    return Bidirectional(0.5, 0.2, 30.0, 35.0, CubicPotential(L=5.0, lam=20.0))


def example_1_platoons(
    vehicles: int = 6,
    controller: AbstractController | None = None,
    spacing: Any = None,
    speed: Any = None,
) -> UniformPlatoons:
    """Spacings of 16 to 24 m and speeds of 27 to 34 m/s, or the like for another controller.

    A `spacing` or a `speed` that is given is the (low, high) to use in place of that.
    """
    controller = controller or example_1_controller()
    cruise = usual_speed(controller) if spacing is None or speed is None else 0.0
    if spacing is None:
        length, gap = longest(controller), _usual_gap(controller, cruise)
        spacing = length + gap * 11 / 15, length + gap * 19 / 15
    if speed is None:
        speed = 0.9 * cruise, cruise + 0.8 * min(float(speed_limit(controller)) - cruise, 5.0)
    return UniformPlatoons(vehicles, spacing, speed)


def harsh_platoons(
    controller: AbstractController,
    vehicles: int,
    cruise: Any,
    spacing: Any = None,
    speed: Any = None,
) -> UniformPlatoons:
    """Any legal speed, and gaps from a tenth of the one at the speed `cruise` to a little more.

    A `spacing` or a `speed` that is given is the (low, high) to use in place of that.
    """
    if spacing is None:
        length, gap = longest(controller), _usual_gap(controller, cruise)
        spacing = length + 0.1 * gap, length + 1.2 * gap
    if speed is None:
        limit = float(speed_limit(controller))
        speed = 0.0, limit if math.isfinite(limit) else 1.2 * float(cruise)
    return UniformPlatoons(vehicles, spacing, speed)


def usual_speed(controller: AbstractController) -> float:
    """v*, or else the paper's 30 m/s. A law that cannot hold that, as a fitted one, gets less."""
    if (v_star := set_speed(controller)) is not None:
        return float(v_star)
    speeds = as_float([30.0, 20.0, 10.0, 5.0])
    steady = np.isfinite(
        steady_spacing(as_fleet(controller), speeds, own_vehicles(controller) or 2)
    )
    speed = float(speeds[np.argmax(steady.all(axis=0) & (speeds < speed_limit(controller)))])
    if speed < 30:
        warn("slow_cruise", f"The law cannot hold 30 m/s, so it cruises at {speed:g} m/s.")
    return speed


def _usual_gap(controller: AbstractController, cruise: Any) -> float:
    platoon = equilibrium(controller, own_vehicles(controller) or 2, cruise)
    contact = as_fleet(controller).contact_spacing(platoon.vehicles - 1)
    return float(np.mean(np.asarray(platoon.spacing) - np.asarray(contact)))


def longest(controller: AbstractController) -> float:
    """The length of the longest vehicle."""
    return float(np.max(parts_of(controller).lengths))
