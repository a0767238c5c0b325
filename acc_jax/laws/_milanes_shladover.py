import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._checks import require_non_negative, require_positive
from .._core._rows import smaller
from ._base import Parameter, Surroundings, parameter
from ._standstill import GAP_BOUNDS, AbstractStoppingController, stop_at_zero


class MilanesShladover(AbstractStoppingController):
    """v̇ = min(k_cruise·(v_set − v), k_gap·(g − g₀ − T·v) + k_speed·(w − v)): a production ACC.

    g is the bumper gap and w the speed ahead. The gap law and its gains are those that Milanés and
    Shladover fitted to production cars, in Transp. Res. C 48, 2014. `LinearACC` is the gap law
    alone. This law adds cruising at a set speed, with the gain of SUMO's ACC model, and takes the
    lesser of the two demands. SUMO instead switches between these two modes and two others. A car
    stops at zero speed.

    Args:
        desired_speed: v_set, the set speed, in m/s. A follower's steady speeds are at most this.
        k_cruise: the gain on the error from the set speed, in 1/s.
        k_gap: the gain on the gap's error, in 1/s².
        k_speed: the gain on the difference of speeds, in 1/s.
        time_gap: T, the desired time gap, in s.
        standstill_gap: g₀, the bumper gap at rest, in m.
        L: the vehicle's length, so that g = s − L, in m.
    """

    desired_speed: Parameter = parameter("desired_speed", default=35.0)
    k_cruise: Parameter = parameter("k_cruise", default=0.4)
    k_gap: Parameter = parameter("k_gap", default=0.23)
    k_speed: Parameter = parameter("k_speed", default=0.07)
    time_gap: Parameter = parameter("time_gap", default=1.1)
    standstill_gap: Parameter = parameter("standstill_gap", default=2.0)
    L: Parameter = parameter("L", default=5.0)

    set_speed_name = "desired_speed"

    def acceleration(self, view: Surroundings) -> Float[Array, "..."]:
        surplus = view.spacing_ahead - self.L - self.standstill_gap - self.time_gap * view.speed
        follow = self.k_gap * surplus + self.k_speed * (view.speed_ahead - view.speed)
        cruise = self.k_cruise * (self.desired_speed - view.speed)
        return stop_at_zero(jnp.where(view.has_ahead, smaller(follow, cruise), cruise), view.speed)

    def _fit_bounds(self) -> dict[str, tuple[float, float]]:
        gains = {"k_gap": (0.001, 2.0), "k_speed": (0.0, 3.0)}
        return {"desired_speed": (5.0, 70.0)} | gains | GAP_BOUNDS

    def __check_init__(self) -> None:
        for name in ("desired_speed", "k_cruise", "k_gap", "L"):
            require_positive(name, getattr(self, name))
        for name in ("k_speed", "time_gap", "standstill_gap"):
            require_non_negative(name, getattr(self, name))
