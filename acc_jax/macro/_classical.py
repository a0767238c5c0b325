"""The classical models of human traffic, with which the paper compares its own."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core._checks import require, require_non_negative, require_positive
from ._model import AbstractModel, Cells, Field, number_field


class LWR(AbstractModel):
    """ρₜ + (ρv)ₓ = 0 with Greenshields' v = v_max·(1 − ρ/ρ_max): Lighthill, Whitham and Richards.

    The classical first-order model of human traffic. The density ρ sets the speed v, so give
    `solve` the speed `None`. The density may be anything from 0 to ρ_max, both included.

    Args:
        v_max: the speed on an empty road, in m/s.
        rho_max: the jam density, in vehicles per metre.
    """

    v_max: Float[Array, ""] = number_field("v_max")
    rho_max: Float[Array, ""] = number_field("rho_max")

    @property
    def _defines_shocks(self) -> bool:
        return True

    def _carried(self, density: Field, speed: Field) -> Field:
        return jnp.zeros_like(density)

    def _speed(self, density: Field, carried: Field) -> Field:
        return self.v_max * (1 - density / self.rho_max)

    def _waves(self, cells: Cells) -> tuple[Field, Field]:
        wave = 2 * cells.speed - self.v_max
        return wave, wave

    def _source(self, cells: Cells, push: Any, dx: Array) -> tuple[Any, Any]:
        return 0.0, 0.0

    @property
    def _is_valid(self) -> Array:
        return (self.v_max > 0) & (self.rho_max > 0)

    def _divisor(self, density: Field) -> Field:
        return jnp.maximum(density, self._round_off(density))

    def _round_off(self, density: Field) -> Array:
        return 64 * jnp.finfo(density.dtype).eps * self.rho_max

    def _allows(self, density: Field, speed: Field) -> Array:
        slack = self._round_off(density)
        return (density >= -slack) & (density <= self.rho_max + slack)

    def _checked_speed(self, density: Any, speed: Any, whose: str = "") -> Array:
        rule, own = "from 0 to rho_max = {}", self._speed(density, density)
        require(
            f"{whose}density", density, lambda x, top: (x >= 0) & (x <= top), rule, self.rho_max
        )
        if speed is not None:
            require(
                f"{whose}speed",
                speed,
                lambda v, own, top: np.abs(v - own) <= 1e-6 * top,
                "None, or the {} that LWR gives for the density there",
                own,
                self.v_max,
            )
        return own

    def __check_init__(self) -> None:
        require_positive("v_max", self.v_max)
        require_positive("rho_max", self.rho_max)


class ARZ(AbstractModel):
    """ρₜ + (ρv)ₓ = 0 and wₜ + v·wₓ = ω(v_max − w) with w = v + p(ρ): Aw, Rascle and Zhang.

    The classical second-order model of human traffic, with the density ρ, the speed v and
    p(ρ) = v_max·(ρ/ρ_max)^γ. The speed relaxes to v_max − p(ρ). Neither v_max nor ρ_max is a bound:
    drivers whose w exceeds v_max can go faster than v_max, and queue more densely than ρ_max.

    Args:
        v_max: the steady speed on an empty road, in m/s.
        rho_max: the density at which steady traffic stands still, in vehicles per metre.
        gamma: γ, the exponent of p. With γ = 1 the steady states are the same as in `LWR`.
        omega: ω, the inverse of the relaxation time, in 1/s.
    """

    v_max: Float[Array, ""] = number_field("v_max")
    rho_max: Float[Array, ""] = number_field("rho_max")
    gamma: Float[Array, ""] = number_field("gamma", default=1.0)
    omega: Float[Array, ""] = number_field("omega", default=0.0)

    @property
    def _defines_shocks(self) -> bool:
        return True

    @property
    def _relaxation(self) -> Any:
        return self.omega

    def _hesitation(self, density: Field) -> Field:
        return self.v_max * (density / self.rho_max) ** self.gamma

    def _carried(self, density: Field, speed: Field) -> Field:
        return speed + self._hesitation(density)

    def _speed(self, density: Field, carried: Field) -> Field:
        return carried - self._hesitation(density)

    def _waves(self, cells: Cells) -> tuple[Field, Field]:
        return cells.speed - self.gamma * self._hesitation(cells.density), cells.speed

    def _source(self, cells: Cells, push: Any, dx: Array) -> tuple[Any, Any]:
        carried = self._carried(cells.density[2:-2], cells.speed[2:-2])
        return self.omega * (self.v_max - carried), self.omega

    @property
    def _is_valid(self) -> Array:
        return (self.v_max > 0) & (self.rho_max > 0) & (self.gamma > 0) & (self.omega >= 0)

    def _keeps(self, density: Field, speed: Field) -> Array:
        return (density > 0) & jnp.isfinite(density + speed)

    def __check_init__(self) -> None:
        require_positive("v_max", self.v_max)
        require_positive("rho_max", self.rho_max)
        require_positive("gamma", self.gamma)
        require_non_negative("omega", self.omega)
