"""The flags that make a car imperfect."""

import dataclasses
from typing import Annotated, Any

import acc_jax as acc

from ._flags import only_given, panel

_LIMITS = ("acceleration", "braking", "jerk")
_flag = panel("Imperfect car")


@dataclasses.dataclass
class CarFlags:
    lag: Annotated[float | None, _flag("The actuator's time constant.", "S")] = None
    delay: Annotated[float | None, _flag("The age of all that is sensed.", "S")] = None
    period: Annotated[float | None, _flag("The time between samples.", "S")] = None
    iso_limits: Annotated[
        bool, _flag("The three limits below, as commonly quoted from ISO 15622.")
    ] = False
    acceleration_limit: Annotated[float | None, _flag("The most acceleration.", "M/S²")] = None
    braking_limit: Annotated[
        float | None, _flag("The most braking, as a positive number.", "M/S²")
    ] = None
    jerk_limit: Annotated[float | None, _flag("The most jerk.", "M/S³")] = None
    spacing_noise: Annotated[
        float | None, _flag("The standard deviation of a sensed spacing.", "M")
    ] = None
    speed_noise: Annotated[
        float | None, _flag("The standard deviation of a sensed speed.", "M/S")
    ] = None
    dropout: Annotated[float | None, _flag("The probability of losing 0.1 s of readings.", "P")] = (
        None
    )
    noise_seed: Annotated[
        int | None, _flag("The seed of noise, dropouts and lost packets.", "N")
    ] = None

    def apply(self, controller: "acc.AbstractController") -> "acc.AbstractController":
        """The controller in this car, or the controller itself if no flag is set."""
        if self == CarFlags():
            return controller
        from ..vehicles._body import IDEAL
        from ..vehicles._imperfect import in_car

        given = {name: value for name, value in vars(self).items() if name in IDEAL}
        return in_car(controller, limits=self._limits(), seed=self.noise_seed, **given)

    def _limits(self) -> Any:
        given = only_given({name: getattr(self, f"{name}_limit") for name in _LIMITS})
        if self.iso_limits and given:
            raise ValueError(
                f"--iso-limits sets all three limits, so --{next(iter(given))}-limit contradicts "
                "it; give one or the other."
            )
        return acc.Limits.iso_15622() if self.iso_limits else given
