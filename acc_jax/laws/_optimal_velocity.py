import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._checks import require_finite, require_positive
from ._base import Parameter, Surroundings, parameter
from ._standstill import AbstractStoppingController, stop_at_zero


class OptimalVelocity(AbstractStoppingController):
    """v̇ = a·(V(g) − v) with V(g) = v₁·[tanh(c·(g − g_c)) + b]: the optimal-velocity model.

    The model is from Bando, Hasebe, Nakayama, Shibata and Sugiyama, Phys. Rev. E 51, 1035 (1995).
    g is the bumper gap, and a car stops at zero speed. The law is string stable where a ≥ 2·V'(g).

    The defaults are a = 2 and 16.8·[tanh(0.086·(s − 25)) + 0.913] of the spacing s, as commonly
    quoted from Bando and others, arXiv:patt-sol/9805002.

    Args:
        sensitivity: a, the rate at which the speed relaxes to V(g), in 1/s.
        speed_scale: v₁, in m/s. The speed on a free road is v₁·(1 + b).
        steepness: c, how sharply V rises with the gap, in 1/m.
        turning_gap: g_c, the gap at which V is steepest, in m.
        offset: b, which shifts V upward; it has no unit.
        L: the vehicle's length, so that g = s − L, in m.
    """

    sensitivity: Parameter = parameter("sensitivity", default=2.0)
    speed_scale: Parameter = parameter("speed_scale", default=16.8)
    steepness: Parameter = parameter("steepness", default=0.086)
    turning_gap: Parameter = parameter("turning_gap", default=20.0)
    offset: Parameter = parameter("offset", default=0.913)
    L: Parameter = parameter("L", default=5.0)

    def acceleration(self, view: Surroundings) -> Float[Array, "..."]:
        rise = jnp.tanh(self.steepness * (view.spacing_ahead - self.L - self.turning_gap))
        optimal = self.speed_scale * (rise + self.offset)
        return stop_at_zero(self.sensitivity * (optimal - view.speed), view.speed)

    def _fit_bounds(self) -> dict[str, tuple[float, float]]:
        shape = {"speed_scale": (2.0, 40.0), "steepness": (0.005, 1.0), "turning_gap": (0.0, 60.0)}
        return {"sensitivity": (0.05, 10.0)} | shape

    def __check_init__(self) -> None:
        for name in ("sensitivity", "speed_scale", "steepness", "L"):
            require_positive(name, getattr(self, name))
        for name in ("turning_gap", "offset"):
            require_finite(name, getattr(self, name))
