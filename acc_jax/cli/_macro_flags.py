"""The flags that choose the model and the road of `acc-jax macro`."""

import dataclasses
import enum
from typing import Annotated, Any

from ..reports._contents import Contents
from ._controller_flags import ControllerFlags
from ._flags import numbers, panel

EXAMPLE_3 = "example-3"


class Model(enum.StrEnum):
    FLUID = "fluid"
    FREE_FLOW = "free-flow"
    LWR = "lwr"
    ARZ = "arz"


class Boundary(enum.StrEnum):
    PERIODIC = "periodic"
    OPEN = "open"


_flag = panel("Model and road")


@dataclasses.dataclass
class CaseFlags:
    model: Annotated[
        Model | None,
        _flag(
            "The controller's fluid (3.4), free flow (3.8), or LWR or ARZ with its v_max and L.",
            default="free-flow for example-3, else fluid",
        ),
    ] = None
    omega: Annotated[
        float | None,
        _flag("ω of free-flow or arz, in 1/s.", default="1.2 for example-3, else the controller's"),
    ] = None
    horizon: Annotated[
        float | None, _flag("How long to run, in s.", default="5; 30 for jam; 300 for motorway")
    ] = None
    cells: Annotated[int | None, _flag("Cells along the road.", default="to suit the case")] = None
    boundary: Annotated[
        Boundary | None,
        _flag("A ring, or a road with two ends.", default="periodic for ring, else open"),
    ] = None
    inflow: Annotated[
        str | None,
        _flag(
            "What enters an open road. lwr takes the density alone.",
            "DENSITY,SPEED",
            default="more of what is at its start",
        ),
    ] = None

    def options(self, name: str, law: ControllerFlags, report: Contents) -> dict[str, Any]:
        """The keyword arguments of `acc.fluid_study`."""
        from ..macro import Inflow
        from ..scenarios._presets import example_1_controller

        kind = self.model or (Model.FREE_FLOW if name == EXAMPLE_3 else Model.FLUID)
        controller = law.build(example_1_controller(), report)
        given = {*law.given(), *["omega"] * (self.omega is not None)}
        given |= {"controller"} if law.controller != ControllerFlags.controller else set()
        unused = {
            Model.FLUID: given & {"omega"},
            Model.LWR: given - {"v_max", "v_star", "L"},
            Model.FREE_FLOW: given - {"omega", "v_star"}
            if name == EXAMPLE_3
            else given & {"lam", "kappa"},
        }.get(kind, given & {"lam", "kappa"})
        if unused:
            raise ValueError(
                f"{', '.join(sorted(unused))} cannot be set for the model {kind} in the case "
                f"{name}, which has no use for it; choose another case or --model."
            )
        if kind != Model.FLUID:
            del report.inputs["controller"]
        inflow = self.inflow and numbers(self.inflow, "--inflow", 1 if kind == Model.LWR else 2)
        return vars(self) | {
            "model": kind.value,
            "controller": None if law == ControllerFlags() else controller,
            "boundary": self.boundary and self.boundary.value,
            "inflow": Inflow(*inflow) if inflow else None,  # pyright: ignore[reportArgumentType]
        }
