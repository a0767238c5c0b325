"""Light vehicles, which tend to the fluid as their mass m/n tends to 0."""

import dataclasses
from typing import Any

from jaxtyping import Array, Float

from .._core._checks import require_positive
from ._base import Parameter, Surroundings, parameter
from ._mechanical import AbstractMechanicalController
from ._potential import AbstractPotential
from ._variant import AbstractVariant, require_mechanical


class _ScaledPotential(AbstractPotential):
    """V(s/h), which is (6.58)."""

    unscaled: AbstractPotential
    mass: Float[Array, ""]

    @property
    def L(self) -> Any:
        return self.mass * self.unscaled.L

    @property
    def lam(self) -> Any:
        return self.mass * self.unscaled.lam

    def __call__(self, spacing: Float[Array, "..."]) -> Float[Array, "..."]:
        return self.unscaled(spacing / self.mass)

    def slope(self, spacing: Float[Array, "..."]) -> Float[Array, "..."]:
        return self.unscaled.slope(spacing / self.mass) / self.mass


class Scaled(AbstractVariant):
    """A law for light vehicles, each of which stands for the fraction h of an ordinary vehicle.

    The potential is V(s/h) and the viscosity κ(s/h)/h². With the density taken as h/s, every h has
    the same fluid, `macro.Fluid(law)`, and the platoon tends to that fluid as h tends to 0.

    Args:
        law: a `Bidirectional`, `PseudoRelativistic` or `Viscous` controller.
        mass: h = m/n, when n simulated vehicles stand for m ordinary vehicles.
    """

    law: AbstractMechanicalController
    mass: Parameter = parameter("mass")

    @property
    def guarantees(self) -> tuple[str, ...]:
        return self.law.guarantees

    @property
    def potential(self) -> AbstractPotential:
        return _ScaledPotential(self.law.potential, self.mass)  # pyright: ignore[reportCallIssue]

    def _drag(self, view: Surroundings) -> Any:
        ordinary = dataclasses.replace(
            view,
            spacing_ahead=view.spacing_ahead / self.mass,
            spacing_behind=view.spacing_behind / self.mass,
        )
        drag = self.law._drag(ordinary)
        return drag if isinstance(drag, float) else drag / (self.mass * self.mass)

    def __post_init__(self) -> None:
        require_mechanical(self.law)
        require_positive("mass", self.mass)

    def __check_init__(self) -> None:
        require_positive("mass", self.mass)
