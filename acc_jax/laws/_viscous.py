from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._checks import is_traced, require_entry_by_entry, require_non_negative
from ._base import Parameter, Surroundings, parameter
from ._mechanical import AbstractMechanicalController
from ._potential import AbstractPotential
from ._variant import AbstractVariant, require_mechanical


class Viscous(AbstractVariant):
    """A law with viscosity added, which pulls each vehicle's speed toward its neighbours' speeds.

    The added term is κ(sᵢ)(vᵢ₋₁ − vᵢ) + κ(sᵢ₊₁)(vᵢ₊₁ − vᵢ), from the paper's Section 7.
    In the pseudo-relativistic law the term joins the other forces, inside the factor g(vᵢ). With
    either law the energy then falls faster by Σ κ(sᵢ)(vᵢ₋₁ − vᵢ)².

    Args:
        law: a `Bidirectional` or a `PseudoRelativistic` controller.
        kappa: the strength, in 1/s, so that κ(s) = kappa·profile(s).
        profile: a function of the spacing that is never negative. The paper leaves it open. The
            default falls linearly from 1 at L to 0 at λ, so that distant cars do not interact.
    """

    law: AbstractMechanicalController
    kappa: Parameter = parameter("kappa")
    profile: Callable[[Array], Array] | None = None

    @property
    def potential(self) -> AbstractPotential:
        return self.law.potential

    @property
    def guarantees(self) -> tuple[str, ...]:
        # The proof of (2.12) does not allow for a neighbour's drag.
        return tuple(name for name in self.law.guarantees if name != "spacing_bound")

    def viscosity(self, spacing: Float[Array, "..."]) -> Float[Array, "..."]:
        """κ(s), in 1/s, for spacings in m."""
        if self.profile is not None:
            return self.kappa * self.profile(spacing)
        lam = self.potential.lam
        return self.kappa / (lam - self.L) * jnp.where(spacing < lam, lam - spacing, 0.0)

    def _drag(self, view: Surroundings) -> Any:
        ahead = self.viscosity(view.spacing_ahead) * (view.speed_ahead - view.speed)
        behind = self.viscosity(view.spacing_behind) * (view.speed_behind - view.speed)
        return ahead + behind + self.law._drag(view)

    def __post_init__(self) -> None:
        require_mechanical(self.law)

    def __check_init__(self) -> None:
        require_non_negative("kappa", self.kappa)
        if self.profile is not None and not is_traced(self):
            require_entry_by_entry("profile", self.profile, self.L, self.potential.lam)
            with jax.ensure_compile_time_eval():
                spacing = jnp.linspace(self.L, 2 * self.potential.lam, 65)[1:]
                require_non_negative("profile", self.profile(spacing))
