"""The paper's two fluids."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._checks import Numbers, as_float, require_positive
from .._core._identity import compiled
from .._core._rows import quick_maximum, quick_minimum
from ..laws._base import AbstractController, Surroundings, Traits, elementwise_slope
from ..laws._bidirectional import Bidirectional
from ..laws._entry import as_controller
from ..laws._mechanical import AbstractMechanicalController
from ..laws._parameters import parameters
from ..laws._potential import AbstractPotential, CubicPotential
from ..vehicles._fleet import require_memoryless
from ._barrier import materialize
from ._model import AbstractModel, Cells, Field, number_field

_HARD_PUSH = 1e9
"""A force, in m/s², far beyond the smoothing of any law."""


class FreeFlow(AbstractModel):
    """ρₜ + (ρv)ₓ = 0 and vₜ + v·vₓ = −ω(v − v*): traffic too thin for vehicles to interact.

    The density ρ is carried along, and the speed v relaxes to the set speed. This is equation (3.8)
    of the paper, and `exact` gives its solution.

    Args:
        omega: ω, the rate at which the speed relaxes, in 1/s. For `Bidirectional` ω = μ + g(0).
        v_star: v*, the set speed, in m/s.
    """

    omega: Float[Array, ""] = number_field("omega")
    v_star: Float[Array, ""] = number_field("v_star")

    @property
    def _cruise(self) -> Any:
        return self.v_star

    @property
    def _relaxation(self) -> Any:
        return self.omega

    def _waves(self, cells: Cells) -> tuple[Field, Field]:
        return cells.speed, cells.speed

    def _source(self, cells: Cells, push: Any, dx: Array) -> tuple[Any, Any]:
        return self.omega * (self.v_star - cells.speed[2:-2]), self.omega

    @property
    def _is_valid(self) -> Array:
        return (self.omega > 0) & (self.v_star > 0)

    def __check_init__(self) -> None:
        require_positive("omega", self.omega)
        require_positive("v_star", self.v_star)


class Fluid(AbstractModel):
    """The limit of a controller's platoon as its vehicles grow many and light.

    The density ρ, in vehicles per metre, obeys ρₜ + (ρv)ₓ = 0. Each parcel of traffic accelerates
    as a vehicle would under the force Ξ = −Pₓ/ρ, where the pressure P(ρ) = −V'(1/ρ) comes from the
    law's potential V. For `Bidirectional` these are equations (3.4)–(3.5) of the paper. `Viscous`
    adds the drag (κ(1/ρ)·vₓ/ρ)ₓ/ρ.

    Args:
        controller: a `Bidirectional`, `PseudoRelativistic` or `Viscous` law, with any potential.

    Raises:
        ValueError: for any other law, and for a law with a state or in an imperfect car.
    """

    controller: AbstractMechanicalController

    def __init__(self, controller: AbstractController) -> None:
        law = as_controller(controller)
        require_memoryless(law, "A fluid")
        if not isinstance(law, AbstractMechanicalController):
            raise ValueError(
                "controller must be Bidirectional, PseudoRelativistic or Viscous to have a fluid, "
                f"but it is a {type(law).__name__}."
            )
        if Traits(law).forces is None:
            raise ValueError(
                f"controller must respond to the force alone to have a fluid, but "
                f"{type(law).__name__} has an acceleration of its own."
            )
        self.controller = law

    @property
    def v_star(self) -> Float[Array, ""]:
        """The set speed v*, in m/s."""
        return self.controller.v_star

    @property
    def v_max(self) -> Float[Array, ""]:
        """The speed limit, in m/s."""
        return self.controller.v_max

    @property
    def rho_max(self) -> Float[Array, ""]:
        """The jam density 1/L, at which vehicles touch, in vehicles per metre."""
        return 1 / as_float(self.controller.L)

    @property
    def rho_bar(self) -> Float[Array, ""]:
        """ρ̄ = 1/λ, the density up to which there is no pressure, in vehicles per metre."""
        return 1 / as_float(self.controller.potential.lam)

    @property
    def omega(self) -> Float[Array, ""]:
        """ω, the rate at which a speed near v* relaxes where no force acts, in 1/s."""
        return _relaxation_rate(self)

    def pressure(self, density: Numbers) -> Float[Array, "..."]:
        """The pressure P(ρ) = −V'(1/ρ), in m/s², at a `density` in vehicles per metre."""
        return -self.controller.potential.slope(self._felt(1 / as_float(density, "density")))

    @property
    def _forces(self) -> Any:
        return Traits(self.controller).forces

    @property
    def _cruise(self) -> Any:
        return self.v_star

    @property
    def _relaxation(self) -> Any:
        return self.omega

    @property
    def _jam(self) -> Any:
        return self.rho_max

    def _felt(self, spacing: Field) -> Field:
        """The spacing, capped at λ: no force reaches further, and 1/ρ is unbounded."""
        return quick_minimum(spacing, self.controller.potential.lam)

    def _pressure(self, cells: Cells) -> Field:
        return _stress(self.controller.potential, self._felt(cells.spacing))[0]

    def _compliance(self, speed: Field) -> Field:
        """The most that the acceleration grows with the force, which is 1 − g'(Ξ)(v − v*).

        The growth is largest for a hard push either way, and a front holds forces of every size.
        """

        def under(force: float) -> Field:
            push = jnp.full_like(speed, force)
            return elementwise_slope(lambda f: self._forces.respond(f, 0.0, speed), push)

        return quick_maximum(under(_HARD_PUSH), under(-_HARD_PUSH))

    def _waves(self, cells: Cells) -> tuple[Field, Field]:
        spacing = self._felt(cells.spacing)
        square = _stress(self.controller.potential, spacing)[1] * self._compliance(cells.speed)
        # The floor keeps the derivative of the root finite where there is no pressure.
        sound = spacing * jnp.sqrt(quick_maximum(square, 1e-30))
        return cells.speed - sound, cells.speed + sound

    def _source(self, cells: Cells, push: Any, dx: Array) -> tuple[Any, Any]:
        force, speed = materialize(push * self._felt(cells.spacing[2:-2])), cells.speed[2:-2]
        drag, diffusion = self._drag(cells.spacing[1:-1], cells.speed[1:-1], dx)

        def respond(speed: Field) -> Field:
            return self._forces.respond(force, drag, speed)

        acceleration = respond(speed)
        rate = jnp.abs(elementwise_slope(respond, speed)) + diffusion
        if _is_affine(self.controller):
            return acceleration, rate
        # No step may take the speed past the limit that it is heading for.
        room = jnp.where(acceleration > 0, self.v_max - speed, speed)
        approach = jnp.abs(acceleration) / (room + float(jnp.finfo(speed.dtype).eps) * self.v_max)
        return acceleration, jnp.maximum(rate, approach)

    def _drag(self, spacing: Field, speed: Field, dx: Array) -> tuple[Any, Any]:
        """The viscous term and its rate, from the law's own drag between neighbours."""
        link = 0.5 * (spacing[1:] + spacing[:-1])

        def drag(ahead: Field, behind: Field) -> Any:
            """The drag when the speed rises by `ahead` and `behind` for each metre either way."""
            still, there = jnp.zeros_like(ahead), jnp.array(True)
            front, back = (link[1:], link[1:] * ahead), (link[:-1], link[:-1] * behind)
            view = Surroundings(still, *front, *back, there, there, jnp.array(1))
            return self._forces.drag(view)

        rise = speed[1:] - speed[:-1]
        pull = drag(rise[1:], -rise[:-1])
        if isinstance(pull, float):
            return 0.0, 0.0
        weight, unit = spacing[1:-1] / (dx * dx), jnp.ones_like(pull)
        return weight * pull, weight * drag(unit, unit) * self._compliance(speed[1:-1])

    @property
    def _is_valid(self) -> Array:
        speeds = (self.v_star > 0) & (self.v_star < self.v_max)
        densities = (self.rho_bar > 0) & (self.rho_bar < self.rho_max)
        named = parameters(self.controller)
        gains = (self.controller.mu > 0) & (named.get("eps", 1) > 0) & (named.get("kappa", 0) >= 0)
        return speeds & densities & gains


@compiled
def _relaxation_rate(fluid: Fluid) -> Float[Array, ""]:
    zero = jnp.zeros_like(fluid.v_star)
    return -elementwise_slope(lambda v: fluid._forces.respond(zero, 0.0, v), fluid.v_star)


def _stress(potential: AbstractPotential, spacing: Field) -> tuple[Field, Field]:
    """−V'(s) and V''(s) for L < s ≤ λ. For the paper's potential one division gives both."""
    if type(potential) is CubicPotential:
        depth = potential.lam - spacing
        ratio = depth / (spacing - potential.L)
        return depth * ratio * (3 + ratio), ratio * (6 + ratio * (6 + 2 * ratio))
    slope, curvature = jax.jvp(potential.slope, (spacing,), (jnp.ones_like(spacing),))
    return -slope, curvature


def _is_affine(law: Any) -> bool:
    """Whether the speed relaxes at one rate toward a value within [0, v_max], for any force."""
    return type(law) is Bidirectional or (hasattr(law, "law") and _is_affine(law.law))
