import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._checks import require_non_negative, require_positive
from ._base import Parameter, Surroundings, parameter
from ._standstill import GAP_BOUNDS, AbstractStoppingController, stop_at_zero


class Bilateral(AbstractStoppingController):
    """v̇ = k_d·(gap ahead − gap behind) + k_v·(speed ahead − 2v + speed behind) + k_c·(v* − v).

    This is the linear bilateral control of Horn, "Suppressing traffic flow instabilities", IEEE
    ITSC, 2013. The law prefers no gap of its own, so on an open road the last car sets all the
    gaps. That car takes standstill_gap + time_gap·v for the gap behind it, which makes it a linear
    ACC. A front car has no gap term, and a car stops at zero speed.

    The default k_d and k_v are those of `BCMController` in the Flow traffic framework. Flow's
    k_c = 1 drives a car into a slower leader, so the default k_c is this package's choice: a weak
    pull toward v*. The default time gap and standstill gap are those of `IDM`.

    Args:
        k_d: the gain on the difference of the gaps, in 1/s².
        k_v: the gain on the differences of speed, in 1/s.
        k_c: the rate at which a speed relaxes to v*, in 1/s.
        v_star: v*, the set speed, in m/s.
        time_gap: the last car's time gap, in s.
        standstill_gap: the last car's bumper gap at rest, in m.
        L: the vehicle's length, in m.
    """

    k_d: Parameter = parameter("k_d", default=1.0)
    k_v: Parameter = parameter("k_v", default=1.0)
    k_c: Parameter = parameter("k_c", default=0.02)
    v_star: Parameter = parameter("v_star", default=30.0)
    time_gap: Parameter = parameter("time_gap", default=1.5)
    standstill_gap: Parameter = parameter("standstill_gap", default=2.0)
    L: Parameter = parameter("L", default=5.0)

    def acceleration(self, view: Surroundings) -> Float[Array, "..."]:
        speed = view.speed
        own_choice = self.L + self.standstill_gap + self.time_gap * speed
        behind = jnp.where(view.has_behind, view.spacing_behind, own_choice)
        imbalance = jnp.where(view.has_ahead, view.spacing_ahead - behind, 0.0)
        shear = (view.speed_ahead - speed) + (view.speed_behind - speed)
        pull = self.k_d * imbalance + self.k_v * shear + self.k_c * (self.v_star - speed)
        return stop_at_zero(pull, speed)

    def _fit_bounds(self) -> dict[str, tuple[float, float]]:
        gains = {"k_d": (0.001, 2.0), "k_v": (0.0, 3.0), "k_c": (0.0, 1.0)}
        return gains | {"v_star": (1.0, 50.0)} | GAP_BOUNDS

    def __check_init__(self) -> None:
        for name in ("k_d", "v_star", "L"):
            require_positive(name, getattr(self, name))
        for name in ("k_v", "k_c", "time_gap", "standstill_gap"):
            require_non_negative(name, getattr(self, name))
