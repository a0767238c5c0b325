import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._checks import require_non_negative, require_positive
from ._base import Parameter, Surroundings, parameter
from ._standstill import GAP_BOUNDS, AbstractStoppingController, stop_at_zero


class LinearACC(AbstractStoppingController):
    """v̇ = k_gap·(g − standstill_gap − time_gap·v) + k_speed·(w − v): a constant time gap.

    g is the bumper gap and w the speed ahead. A front car holds its speed, and a car stops at zero
    speed. The law is string stable when k_gap·time_gap² + 2·k_speed·time_gap ≥ 2.

    The law and the default gains are those that Milanés and Shladover fitted to production cars in
    "Modeling cooperative and autonomous adaptive cruise control dynamic responses using
    experimental data", Transp. Res. C 48, 2014, and which SUMO's ACC model uses to hold a gap.
    Like those cars, the defaults are string unstable. The standstill gap is that of `IDM`.

    Args:
        k_gap: the gain on the gap's error, in 1/s².
        k_speed: the gain on the difference of speeds, in 1/s.
        time_gap: the desired time gap, in s.
        standstill_gap: the bumper gap at rest, in m.
        L: the vehicle's length, so that g = s − L, in m.
    """

    k_gap: Parameter = parameter("k_gap", default=0.23)
    k_speed: Parameter = parameter("k_speed", default=0.07)
    time_gap: Parameter = parameter("time_gap", default=1.1)
    standstill_gap: Parameter = parameter("standstill_gap", default=2.0)
    L: Parameter = parameter("L", default=5.0)

    def acceleration(self, view: Surroundings) -> Float[Array, "..."]:
        surplus = view.spacing_ahead - self.L - self.standstill_gap - self.time_gap * view.speed
        follow = self.k_gap * surplus + self.k_speed * (view.speed_ahead - view.speed)
        return stop_at_zero(jnp.where(view.has_ahead, follow, 0.0), view.speed)

    def _fit_bounds(self) -> dict[str, tuple[float, float]]:
        return {"k_gap": (0.001, 2.0), "k_speed": (0.0, 3.0)} | GAP_BOUNDS

    def __check_init__(self) -> None:
        for name in ("k_gap", "L"):
            require_positive(name, getattr(self, name))
        for name in ("k_speed", "time_gap", "standstill_gap"):
            require_non_negative(name, getattr(self, name))
