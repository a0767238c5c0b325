import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._checks import require, require_positive
from ._base import AbstractController, Parameter, Surroundings, parameter


class FollowTheLeader(AbstractController):
    """The follow-the-leader law that the paper compares its own with. It looks ahead only.

    v̇ᵢ = (k − ḡ(sᵢ))·G(sᵢ) + ḡ(sᵢ)·vᵢ₋₁ − k·vᵢ, the paper's (5.6), where G is the integral of ḡ.
    ḡ is 0 up to β, rises with slope 1 to g_max, stays there up to ζ, and then decays like
    exp(ζ − s). The defaults are those of the paper's Section 5, which writes β also as b.

    Args:
        k: the gain on the vehicle's own speed, in 1/s.
        g_max: the largest gain on the speed ahead, in 1/s.
        beta: β, the spacing below which the vehicle stops, in m.
        zeta: ζ, the spacing beyond which the vehicle ahead fades from view, in m.
        L: the paper's a, the spacing at which two vehicles touch, in m.
    """

    k: Parameter = parameter("k", default=1.2)
    g_max: Parameter = parameter("g_max", default=1.15)
    beta: Parameter = parameter("beta", default=34.4)
    zeta: Parameter = parameter("zeta", default=64.43)
    L: Parameter = parameter("L", default=5.1)

    @property
    def guarantees(self) -> tuple[str, ...]:
        return ()

    def acceleration(self, view: Surroundings) -> Float[Array, "..."]:
        spacing = view.spacing_ahead
        rise = jnp.clip(spacing - self.beta, 0.0, self.g_max)
        plateau = jnp.clip(spacing, self.beta + self.g_max, self.zeta) - self.beta - self.g_max
        fade = jnp.exp(jnp.minimum(self.zeta - spacing, 0.0))
        gain = rise * fade
        target = 0.5 * rise**2 + self.g_max * (plateau + 1 - fade)
        return (self.k - gain) * target + gain * view.speed_ahead - self.k * view.speed

    def _fit_bounds(self) -> dict[str, tuple[float, float]]:
        length = float(self.L)
        reach = {"beta": (length + 0.1, length + 35.0), "zeta": (length + 36.2, length + 150.0)}
        return {"k": (1.2, 10.0), "g_max": (0.05, 1.15)} | reach

    def __check_init__(self) -> None:
        require_positive("L", self.L)
        require_positive("g_max", self.g_max)
        require("k", self.k, lambda k, g: k > g, "above g_max = {}", self.g_max)
        require("beta", self.beta, lambda beta, L: beta > L, "above L = {}", self.L)
        require(
            "zeta",
            self.zeta,
            lambda zeta, beta, g: zeta >= beta + g,
            "at least beta + g_max = {} + {}",
            self.beta,
            self.g_max,
        )
