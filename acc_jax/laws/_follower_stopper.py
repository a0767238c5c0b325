import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core._checks import require, require_positive
from ._base import Parameter, Surroundings, parameter
from ._standstill import AbstractStoppingController


class FollowerStopper(AbstractStoppingController):
    """v̇ = (v_cmd − v)/τ, where v_cmd is U until the gap is too short for the closing speed.

    v_cmd is 0 up to the gap g₁, and rises in straight lines to the speed ahead (or U, if less) at
    g₂ and to U at g₃, where gₖ = `gap_k` + (closing speed)²/(2·`braking_k`).

    The law is that of Stern and others, "Dissipation of stop-and-go waves via control of
    autonomous vehicles: field experiments", arXiv:1705.01693. Their law commands a speed, and does
    not say how the car reaches that speed, so τ is this package's choice.

    Args:
        desired_speed: U, in m/s. The law damps a ring's waves when U is near the mean speed.
        response_time: τ, the time constant with which the speed follows v_cmd, in s.
        gap_1: g₁ when the car is not closing in, in m.
        gap_2: g₂ when the car is not closing in, in m.
        gap_3: g₃ when the car is not closing in, in m.
        braking_1: the deceleration that widens g₁ for a closing speed, in m/s².
        braking_2: the deceleration that widens g₂ for a closing speed, in m/s².
        braking_3: the deceleration that widens g₃ for a closing speed, in m/s².
        L: the vehicle's length, in m.
    """

    desired_speed: Parameter = parameter("desired_speed", default=15.0)
    response_time: Parameter = parameter("response_time", default=0.2)
    gap_1: Parameter = parameter("gap_1", default=4.5)
    gap_2: Parameter = parameter("gap_2", default=5.25)
    gap_3: Parameter = parameter("gap_3", default=6.0)
    braking_1: Parameter = parameter("braking_1", default=1.5)
    braking_2: Parameter = parameter("braking_2", default=1.0)
    braking_3: Parameter = parameter("braking_3", default=0.5)
    L: Parameter = parameter("L", default=5.0)

    set_speed_name = "desired_speed"

    def acceleration(self, view: Surroundings) -> Float[Array, "..."]:
        gap, closing = view.spacing_ahead - self.L, jnp.maximum(view.speed - view.speed_ahead, 0.0)
        stop = self.gap_1 + closing**2 * (0.5 / self.braking_1)
        follow = self.gap_2 + closing**2 * (0.5 / self.braking_2)
        free = self.gap_3 + closing**2 * (0.5 / self.braking_3)
        ahead = jnp.minimum(view.speed_ahead, self.desired_speed)
        command = ahead * jnp.clip((gap - stop) / (follow - stop), 0.0, 1.0)
        command += (self.desired_speed - ahead) * jnp.clip(
            (gap - follow) / (free - follow), 0.0, 1.0
        )
        return (command - view.speed) / self.response_time

    def _fit_bounds(self) -> dict[str, tuple[float, float]]:
        return {"desired_speed": (1.0, 50.0), "response_time": (0.05, 5.0)}

    def __check_init__(self) -> None:
        for name in ("desired_speed", "response_time", "gap_1", "braking_3", "L"):
            require_positive(name, getattr(self, name))
        for name, other in (("gap_2", "gap_1"), ("gap_3", "gap_2")):
            require(
                name, getattr(self, name), np.greater, f"above {other} = {{}}", getattr(self, other)
            )
        for name, other in (("braking_1", "braking_2"), ("braking_2", "braking_3")):
            rule = f"at least {other} = {{}}"
            require(name, getattr(self, name), np.greater_equal, rule, getattr(self, other))
