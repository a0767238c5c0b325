"""The flags that make a car imperfect."""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from ..laws._base import AbstractController

_LIMITS = ("acceleration", "braking", "jerk")


def _flag(text: str, *names: str, **option: Any) -> Any:
    return typer.Option(
        *names, help=text, rich_help_panel="Imperfect car", show_default=False, **option
    )


@dataclasses.dataclass
class CarFlags:
    lag: Annotated[float | None, _flag("The actuator's time constant.", metavar="S")] = None
    delay: Annotated[float | None, _flag("The age of all that is sensed.", metavar="S")] = None
    period: Annotated[float | None, _flag("The time between samples.", metavar="S")] = None
    iso_limits: Annotated[
        bool, _flag("The three limits below, as commonly quoted from ISO 15622.", "--iso-limits")
    ] = False
    acceleration_limit: Annotated[float | None, _flag("The most acceleration.", metavar="M/S²")] = (
        None
    )
    braking_limit: Annotated[
        float | None, _flag("The most braking, as a positive number.", metavar="M/S²")
    ] = None
    jerk_limit: Annotated[float | None, _flag("The most jerk.", metavar="M/S³")] = None
    spacing_noise: Annotated[
        float | None, _flag("The standard deviation of a sensed spacing.", metavar="M")
    ] = None
    speed_noise: Annotated[
        float | None, _flag("The standard deviation of a sensed speed.", metavar="M/S")
    ] = None
    dropout: Annotated[
        float | None, _flag("The probability of losing 0.1 s of readings.", metavar="P")
    ] = None
    noise_seed: Annotated[
        int | None, _flag("The seed of noise, dropouts and lost packets.", metavar="N")
    ] = None

    def apply(self, controller: "AbstractController") -> "AbstractController":
        """The controller in this car, or the controller itself if no flag is set."""
        if self == CarFlags():
            return controller
        from ..vehicles._body import IDEAL
        from ..vehicles._imperfect import in_car

        given = {name: value for name, value in vars(self).items() if name in IDEAL}
        return in_car(controller, limits=self._limits(), seed=self.noise_seed, **given)

    def _limits(self) -> Any:
        from ..vehicles._limits import Limits

        flagged = {name: getattr(self, f"{name}_limit") for name in _LIMITS}
        given = {name: value for name, value in flagged.items() if value is not None}
        if self.iso_limits and given:
            raise ValueError(
                f"--iso-limits sets all three limits, so --{next(iter(given))}-limit contradicts "
                "it; give one or the other."
            )
        return Limits.iso_15622() if self.iso_limits else given
