from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._checks import require_positive
from .._core._rows import larger
from ._base import Parameter, parameter
from ._entry import as_controller
from ._mechanical import AbstractMechanicalController
from ._potential import AbstractPotential


class Bidirectional(AbstractMechanicalController):
    """The paper's bidirectional cruise controller, which reacts to the vehicles ahead and behind.

    v̇ᵢ = F − (μ + g(F))·(vᵢ − v*), with the force F = V'(sᵢ) − V'(sᵢ₊₁). This is the paper's (2.1).
    The gain g, which is (2.4) with the smoothing (4.2), keeps every speed within [0, v_max].

    Args:
        mu: μ, the least rate at which a speed relaxes to v*, in 1/s.
        eps: ε, the width of the smoothing in g, in m/s².
        v_star: v*, the set speed, in m/s.
        v_max: the speed limit, in m/s.
        potential: V, by which neighbours repel each other, such as a `CubicPotential`.

    Example:
        >>> import acc_jax as acc
        >>> law = acc.Bidirectional(2.0, 2.0, 30.0, 35.0, acc.CubicPotential(L=5.1, lam=61.0))
        >>> law.guarantees
        ('spacing', 'speed', 'energy', 'spacing_bound')
    """

    mu: Parameter = parameter("mu")
    eps: Parameter = parameter("eps")
    v_star: Parameter = parameter("v_star")
    v_max: Parameter = parameter("v_max")
    potential: AbstractPotential  # pyright: ignore[reportGeneralTypeIssues]

    def gain(self, force: Float[Array, "..."]) -> Float[Array, "..."]:
        """The rate k = μ + g(F), in 1/s, at which a speed relaxes under the force F (2.2)."""
        smooth = smooth_ramp(force, self.eps)
        scale = self.v_max / (self.v_star * (self.v_max - self.v_star))
        return self.mu + scale * smooth - force * (1 / self.v_star)

    def _respond(self, force: Array, drag: Any, speed: Array) -> Float[Array, "..."]:
        return force + drag - self.gain(force) * (speed - self.v_star)

    def __check_init__(self) -> None:
        require_positive("eps", self.eps)


def smooth_ramp(force: Float[Array, "..."], eps: Any) -> Float[Array, "..."]:
    """The paper's f (4.2): a smooth function that is never below 0, nor below its argument."""
    # `where` takes one side's slope at the joins, where `maximum` would average the two.
    ramp = larger(0.0, force + eps)
    return jnp.where(force < 0, ramp * ramp * (0.5 / eps), force + 0.5 * eps)


def as_bidirectional(controller: Any, theorem: str) -> Any:
    """`as_controller`, for a theorem that the paper proves only of the bidirectional law."""
    controller = as_controller(controller)
    if not isinstance(controller, Bidirectional):
        raise ValueError(
            f"controller must be a Bidirectional law for {theorem}, "
            f"but it is a {type(controller).__name__}."
        )
    return controller
