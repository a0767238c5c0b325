"""What the laws that are built on a potential have in common."""

import abc
from typing import Any

import equinox as eqx
from jaxtyping import Array, Float

from .._core._checks import require, require_positive
from ._base import AbstractController, Forces, Surroundings, elementwise_slope
from ._parameters import parameters
from ._potential import AbstractPotential


class AbstractMechanicalController(AbstractController):
    """Vehicles as particles that repel each other and relax to the set speed.

    Such a law has an energy, H = Σ K(vᵢ) + Σ V(sᵢ), and a fluid.
    """

    mu: eqx.AbstractVar[Any]
    v_star: eqx.AbstractVar[Any]
    v_max: eqx.AbstractVar[Any]
    potential: eqx.AbstractVar[AbstractPotential]

    @property
    def L(self) -> Float[Array, ""]:
        """The spacing at which two vehicles touch, in m. It is the potential's."""
        return self.potential.L

    def acceleration(self, view: Surroundings) -> Float[Array, "..."]:
        return self._respond(self._force(view), self._drag(view), view.speed)

    def _momentum_rate(self, view: Surroundings) -> Float[Array, "..."]:
        if self._forces() is not None:
            return self._push(self._force(view), self._drag(view), view.speed)
        return self.acceleration(view) * elementwise_slope(self._momentum, view.speed)

    def _forces(self) -> Forces | None:
        """None if a subclass overrides `acceleration`, and so acts through more than forces."""
        inherited = type(self).acceleration is AbstractMechanicalController.acceleration
        return Forces(self._drag, self._respond) if inherited else None

    def _fit_bounds(self) -> dict[str, tuple[float, float]]:
        limit, length = float(self.v_max), float(self.L)
        bounds = {"mu": (0.01, 10.0), "eps": (0.01, 20.0), "kappa": (0.0, 5.0)}
        bounds |= {"v_star": (0.05 * limit, 0.95 * limit), "lam": (length + 1.0, length + 150.0)}
        return {name: pair for name, pair in bounds.items() if name in parameters(self)}

    def _force(self, view: Surroundings) -> Float[Array, "..."]:
        """V'(sᵢ) − V'(sᵢ₊₁), which is Ξ in the fluid."""
        return self.potential.slope(view.spacing_ahead) - self.potential.slope(view.spacing_behind)

    def _drag(self, view: Surroundings) -> Any:
        """The viscous term."""
        return 0.0

    @abc.abstractmethod
    def _respond(self, force: Array, drag: Any, speed: Array) -> Float[Array, "..."]:
        """The acceleration of a vehicle, or of a parcel of the fluid."""

    def _push(self, force: Array, drag: Any, speed: Array) -> Float[Array, "..."]:
        """The response of `_respond`, as the rate of the momentum."""
        return self._respond(force, drag, speed)

    def __check_init__(self) -> None:
        if not isinstance(self.potential, AbstractPotential):
            raise ValueError(
                f"potential must be an AbstractPotential, but it is {self.potential!r:.80}."
            )
        require_positive("mu", self.mu)
        require_positive("v_star", self.v_star)
        require_positive("v_max", self.v_max)
        require("v_star", self.v_star, lambda v, limit: v < limit, "below v_max = {}", self.v_max)
