"""The flags that make a car imperfect, and those that equip its law for that."""

import dataclasses
from typing import Annotated, Any

import acc_jax as acc

from ._flags import only_given, panel

_LIMITS = ("acceleration", "braking", "jerk")
_flag, _sensor = panel("Imperfect car"), panel("Sensors")
Number = float | None


@dataclasses.dataclass
class CarFlags:
    preset: Annotated[
        str | None,
        _flag(
            "A whole production car, with its radar. The other flags override its figures.",
            "quick|typical|slow",
            name="--car",
        ),
    ] = None
    compensate: Annotated[
        bool | None,
        _flag(
            "Wrap the law in an observer and a predictor that undo the car's lag, delay and noise.",
            name="--compensate/--no-compensate",
            default=False,
        ),
    ] = None
    fail_safe: Annotated[
        bool, _flag("Wrap the law in a check that keeps this car from running into the one ahead.")
    ] = False
    lag: Annotated[Number, _flag("The actuator's time constant.", "S")] = None
    delay: Annotated[Number, _flag("The age of all that is sensed.", "S")] = None
    period: Annotated[Number, _flag("The time between samples.", "S")] = None
    iso_limits: Annotated[
        bool, _flag("The three limits below, as commonly quoted from ISO 15622.")
    ] = False
    acceleration_limit: Annotated[Number, _flag("The most acceleration.", "M/S²")] = None
    braking_limit: Annotated[Number, _flag("The most braking, as a positive number.", "M/S²")] = (
        None
    )
    jerk_limit: Annotated[Number, _flag("The most jerk.", "M/S³")] = None
    acceleration_bias: Annotated[
        Number, _flag("Acceleration beyond the demand: about 0.1 for each 1% downhill.", "M/S²")
    ] = None
    bias_swing: Annotated[
        Number, _flag("The amplitude of a slow sine in that bias, as on hills.", "M/S²")
    ] = None
    spacing_noise: Annotated[
        Number, _sensor("The standard deviation of a sensed spacing.", "M")
    ] = None
    speed_noise: Annotated[Number, _sensor("The standard deviation of a sensed speed.", "M/S")] = (
        None
    )
    range_rate_noise: Annotated[
        Number, _sensor("The standard deviation of a radar's range rate.", "M/S")
    ] = None
    spacing_step: Annotated[Number, _sensor("The step in which gaps are read.", "M")] = None
    speed_step: Annotated[Number, _sensor("The step in which speeds are read.", "M/S")] = None
    range_ahead: Annotated[Number, _sensor("The gap beyond which no car ahead is seen.", "M")] = (
        None
    )
    range_behind: Annotated[Number, _sensor("The gap beyond which no car behind is seen.", "M")] = (
        None
    )
    dropout: Annotated[Number, _sensor("The probability that a reading is lost.", "P")] = None
    refresh: Annotated[
        Number, _sensor("How long one draw of noise, or one dropout, lasts.", "S", default="0.1")
    ] = None
    noise_seed: Annotated[
        int | None, _sensor("The seed of noise, dropouts and lost packets.", "N")
    ] = None

    def apply(self, controller: "acc.AbstractController") -> "acc.AbstractController":
        """The controller in this car, or the controller itself if no flag describes a car."""
        if self == CarFlags(compensate=self.compensate, fail_safe=self.fail_safe):
            return controller
        from ..vehicles._body import SETTINGS
        from ..vehicles._imperfect import in_car, in_production_car

        if self.preset is not None:
            controller = in_production_car(controller, self.preset, self.period)
        given = {name: value for name, value in vars(self).items() if name in SETTINGS}
        return in_car(controller, limits=self._limits(), seed=self.noise_seed, **given)

    def with_settings(
        self, controller: "acc.AbstractController", given: dict[str, float], strict: bool = True
    ) -> "acc.AbstractController":
        """The controller in this car, with these parameters and any wrappers.

        Unless it is `strict`, it skips a parameter that the controller does not have.
        """
        from ..laws._parameters import has_parameter
        from ..vehicles._imperfect import admitting

        car = admitting(self.apply(controller), given)
        if self.compensate or self.fail_safe:
            # The wrappers take their figures from the car as it has been set.
            own = {name: x for name, x in given.items() if has_parameter(car, name)}
            car, given = acc.with_parameters(car, **own), {x: given[x] for x in given - own.keys()}
            car = acc.equip(car, compensate=bool(self.compensate), fail_safe=self.fail_safe)
        given = {name: x for name, x in given.items() if strict or has_parameter(car, name)}
        return acc.with_parameters(car, **given)

    def _limits(self) -> Any:
        given = only_given({name: getattr(self, f"{name}_limit") for name in _LIMITS})
        if self.iso_limits and given:
            raise ValueError(
                f"--iso-limits sets all three limits, so --{next(iter(given))}-limit contradicts "
                "it; give one or the other."
            )
        return acc.Limits.iso_15622() if self.iso_limits else given
