import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._checks import require_non_negative, require_positive
from ._base import Parameter, Surroundings, parameter
from ._standstill import GAP_BOUNDS, AbstractStoppingController, stop_at_zero


class IDM(AbstractStoppingController):
    """v̇ = a·[1 − (v/v₀)⁴ − (g*/g)²] with g* = g₀ + max(0, vT + v(v − w)/(2√(ab))).

    This is the intelligent driver model of Treiber, Hennecke and Helbing, "Congested traffic states
    in empirical observations and microscopic simulations", Phys. Rev. E 62, 2000. g is the bumper
    gap and w the speed ahead. A front car has no g* term, and a car stops at zero speed.

    The defaults are the usual ring-road example: that paper's a, b and g₀, with v₀ and T rounded
    to 30 m/s and 1.5 s. They are string unstable in dense traffic.

    Args:
        v0: v₀, the speed on a free road, in m/s. A follower's steady speeds are below it.
        time_gap: T, the desired time gap, in s.
        standstill_gap: g₀, the bumper gap at rest, in m.
        a: the greatest acceleration, in m/s².
        b: the comfortable braking, in m/s².
        L: the vehicle's length, so that g = s − L, in m.

    Example:
        >>> import acc_jax as acc
        >>> acc.IDM(time_gap=1.2)
        IDM(v0=30, time_gap=1.2, standstill_gap=2, a=0.73, b=1.67, L=5)
    """

    v0: Parameter = parameter("v0", default=30.0)
    time_gap: Parameter = parameter("time_gap", default=1.5)
    standstill_gap: Parameter = parameter("standstill_gap", default=2.0)
    a: Parameter = parameter("a", default=0.73)
    b: Parameter = parameter("b", default=1.67)
    L: Parameter = parameter("L", default=5.0)

    set_speed_name = "v0"

    def acceleration(self, view: Surroundings) -> Float[Array, "..."]:
        speed, closing = view.speed, view.speed - view.speed_ahead
        margin = speed * (self.time_gap + closing * (0.5 / jnp.sqrt(self.a * self.b)))
        wanted = self.standstill_gap + jnp.where(margin < 0, 0.0, margin)
        crowding = jnp.where(view.has_ahead, wanted / (view.spacing_ahead - self.L), 0.0)
        return stop_at_zero(self.a * (1 - (speed * (1 / self.v0)) ** 4 - crowding**2), speed)

    def _fit_bounds(self) -> dict[str, tuple[float, float]]:
        return {"v0": (5.0, 70.0)} | GAP_BOUNDS | {"a": (0.1, 6.0), "b": (0.1, 10.0)}

    def __check_init__(self) -> None:
        for name in ("v0", "a", "b", "L"):
            require_positive(name, getattr(self, name))
        for name in ("time_gap", "standstill_gap"):
            require_non_negative(name, getattr(self, name))
