"""Whole cars, from the range of production figures. docs/real-cars.md gives the sources."""

from typing import Any

from ._limits import Limits

CARS = "quick", "typical", "slow"
_FIGURES = {
    "lag": (0.05, 0.3, 0.5),
    "delay": (0.06, 0.1, 0.1),
    "period": (0.02, 0.05, 0.07),
    "spacing_noise": (0.1, 0.2, 0.4),
    "range_rate_noise": (0.03, 0.07, 0.12),
    "spacing_step": (0.01, 0.05, 0.125),
    "speed_step": (0.01, 0.05, 0.125),
    "range_ahead": (300.0, 250.0, 250.0),
    "range_behind": (100.0, 70.0, 30.0),
}
_ACCELERATION = 2.0, 2.0, 1.5
FULL_BRAKING = 8.0
"""What the brakes of a car give on a dry road, in m/s²."""


def preset_settings(name: Any, period: Any = None) -> dict[str, Any]:
    """The keywords of `Vehicle` for one of the `CARS`, with any other `period` for its own."""
    if name not in CARS:
        raise ValueError(f"The preset must be one of {', '.join(CARS)}, but it is {name!r:.40}.")
    at = CARS.index(name)
    found: dict[str, Any] = {setting: values[at] for setting, values in _FIGURES.items()}
    found["period"] = found["period"] if period is None else period
    return found | {"refresh": found["period"], "limits": Limits(_ACCELERATION[at], FULL_BRAKING)}  # pyright: ignore[reportArgumentType]
