"""The flags that pose a problem to `tune` and `tradeoff`."""

import dataclasses
import itertools
from typing import Annotated, Any

import acc_jax as acc

from ..reports._contents import Contents
from ._flags import assignments, numbers, search_flag

MEASURE_NAMES = {
    "gamma": "speed",
    "delta": "spacing",
    "fuel": "fuel",
    "discomfort": "discomfort",
    "min-spacing": "min_spacing",
    "max-spacing": "max_spacing",
    "peak-acceleration": "peak_acceleration",
    "time-to-collision": "time_to_collision",
    "min-gap": "min_gap",
    "max-gap": "max_gap",
    "mean-speed": "mean_speed",
    "speed-std": "speed_std",
}


@dataclasses.dataclass
class SearchFlags:
    bound: Annotated[
        list[str] | None,
        search_flag(
            "A parameter to tune, with its bounds. Repeat it for each.",
            "NAME=LOW,HIGH",
            default="mu=0.1,10 and eps=0.01,20",
        ),
    ] = None
    min_spacing: Annotated[
        float | None,
        search_flag("The least spacing allowed, in m.", default="45, or from the recording"),
    ] = None
    max_acceleration: Annotated[
        float | None, search_flag("The most acceleration or braking allowed, in m/s².")
    ] = None
    max_spacing: Annotated[float | None, search_flag("The greatest spacing allowed, in m.")] = None
    spread: Annotated[
        list[str] | None,
        search_flag(
            "Values of another parameter, such as lag, that the gains must all cope with.",
            "NAME=V,V,...",
        ),
    ] = None

    def options(self, controller: Any, scenario: Any) -> dict[str, Any]:
        """The keyword arguments of `acc.tune` that pose the problem."""
        from ..laws._parameters import parameters
        from ..tuning._pose import default_bounds
        from ..workflows._usual import usual_floor

        spread = assignments(self.spread, "--spread", None)
        members = itertools.product(*spread.values())
        if not (bounds := assignments(self.bound, "--bound", 2) or default_bounds(controller)):
            raise ValueError(
                "This controller has no mu or eps, so name the parameters to tune, as in "
                f"--bound NAME=LOW,HIGH; choose from {', '.join(parameters(controller))}."
            )
        return {
            "bounds": bounds,
            "min_spacing": usual_floor(controller, scenario)
            if self.min_spacing is None
            else self.min_spacing,
            "max_acceleration": self.max_acceleration,
            "max_spacing": self.max_spacing,
            "spread": [dict(zip(spread, values, strict=True)) for values in members],
        }


def measure_named(text: str) -> str | None:
    return MEASURE_NAMES.get(text.strip().lower().replace("_", "-"))


def objective_named(text: str, report: Contents) -> Any:
    from ..laws._own_code import import_member, is_code

    if name := measure_named(text):
        return name
    if is_code(text):
        function, origin = import_member(text, "objective")
        if not (callable(function) or isinstance(function, acc.Measure)):
            raise ValueError(
                f"--objective {text} must be an acc.Measure or a function of the measures."
            )
        report.inputs["objective_code"] = origin._asdict()
        return function
    flag = f"--objective, if it is none of {', '.join(MEASURE_NAMES)} or FILE.py:NAME,"
    return dict(zip(("speed", "spacing"), numbers(text, flag, 2), strict=True))
