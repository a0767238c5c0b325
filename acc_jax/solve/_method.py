"""How a platoon is to be stepped. diffrax is slow to import, and is loaded only if it is used."""

import dataclasses
import math
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._checks import (
    as_float,
    as_host_float,
    require_count,
    require_positive,
    with_array_leaves,
)
from ..vehicles._model import FleetModel


class Method(eqx.Module):
    """A user's choice of diffrax's own parts. What is None has its default."""

    solver: Any = None
    stepsize_controller: Any = None
    dt0: Float[Array, ""] | None = None
    max_steps: int | None = eqx.field(static=True, default=None)

    @property
    def chosen(self) -> bool:
        return any(part is not None for part in vars(self).values())


def as_method(solver: Any, stepsize_controller: Any, dt0: Any, max_steps: Any) -> Method:
    if all(part is None for part in (solver, stepsize_controller, dt0, max_steps)):
        return Method()
    import diffrax

    if not isinstance(solver, diffrax.AbstractSolver | None):
        raise ValueError(f"solver must be one of diffrax's, but it is {solver!r:.80}.")
    if not isinstance(stepsize_controller, diffrax.AbstractStepSizeController | None):
        raise ValueError(
            f"stepsize_controller must be one of diffrax's, but it is {stepsize_controller!r:.80}."
        )
    if stepsize_controller is None and not isinstance(
        solver, diffrax.AbstractAdaptiveSolver | None
    ):
        stepsize_controller = diffrax.ConstantStepSize()
    if dt0 is not None:
        dt0 = as_float(dt0, "dt0")
        require_positive("dt0", dt0)
    elif isinstance(stepsize_controller, diffrax.ConstantStepSize):
        raise ValueError("dt0 must be given, since the steps are of constant length.")
    if isinstance(stepsize_controller, diffrax.PIDController):
        tolerances = with_array_leaves((stepsize_controller.rtol, stepsize_controller.atol))
        stepsize_controller = eqx.tree_at(
            lambda c: (c.rtol, c.atol), stepsize_controller, tolerances
        )
    if max_steps is not None:
        max_steps = require_count("max_steps", max_steps, 1, 2**31 - 1)
    return Method(solver, stepsize_controller, dt0, max_steps)


@dataclasses.dataclass(frozen=True)
class Scheme:
    """Which stepper takes a run, and which derivatives the run then has.

    Attributes:
        method: the method for ideal vehicles. "explicit" ends a run that it finds stiff with the
            status `REDO`.
        derivatives: the mode. Only diffrax has "both".
        slots: for vehicles that have a body, the length of the tick stepper's ring of readings, or
            0 for collocation. Under "explicit", a run that the ring does not suit ends with `REDO`.
    """

    method: Literal["explicit", "stiff", "explicit, then stiff", "diffrax"] = "explicit"
    derivatives: Literal["forward", "reverse", "both"] = "forward"
    slots: int = 0

    def taking(self, derivatives: Any) -> "Scheme":
        return dataclasses.replace(self, derivatives=derivatives)


class Stepping(eqx.Module):
    tolerance: Float[Array, ""]
    """The largest error that a step may add, in m and in m/s."""
    scheme: Scheme = eqx.field(static=True)
    method: Method = Method()
    max_step: Any = math.inf
    follows_contact: bool = eqx.field(static=True, default=False)
    """Whether derivatives follow the moment of a collision. A search has no use for those."""


def as_tolerance(tolerance: Any, double: float, single: float) -> Any:
    """A user's tolerance, or the default for the precision in use."""
    if tolerance is None:
        return as_host_float(double if jnp.result_type(float) == jnp.float64 else single, "")
    tolerance = as_float(tolerance, "tolerance")
    require_positive("tolerance", tolerance)
    return tolerance


def require_default(fleet: FleetModel, method: Method) -> None:
    if method.chosen and not fleet.is_ideal:
        raise ValueError(
            "solver, stepsize_controller, dt0 and max_steps do not apply to imperfect cars, CACC "
            "or digital laws, which diffrax cannot integrate; set tolerance instead."
        )
