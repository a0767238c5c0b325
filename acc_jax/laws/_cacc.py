import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._checks import require_non_negative, require_positive
from ._base import AbstractController, Parameter, Surroundings, parameter
from ._standstill import GAP_BOUNDS
from ._timing_checks import (
    as_seed,
    require_delay,
    require_interval,
    require_probability,
    require_scalars,
)


class CACC(AbstractController):
    """h·u̇ = −u + k_p·e + k_d·ė + u_ahead with e = gap − r − h·v: Ploeg's cooperative law.

    u is the demanded acceleration, and starts at 0. u_ahead is the demand of the car ahead, which
    arrives by radio; a leader sends its acceleration. Behind a car that sends nothing u_ahead is 0,
    and the law uses its sensors alone. A front car holds its speed, and a car stops at zero speed.
    Put the law in a `Vehicle` for a lag between u and the acceleration.

    Args:
        time_gap: h, the desired time gap, in s.
        k_p: the gain on the gap's error e, in 1/s².
        k_d: the gain on the rate of that error, in 1/s.
        standstill_gap: r, the bumper gap at rest, in m.
        L: the vehicle's length, so that gap = s − L, in m.
        radio_delay: the age of u_ahead on arrival, in s; at most 5.
        packet_loss: the probability that a packet is lost. The law then keeps the last value.
        packet_interval: how long one lost packet silences the radio, in s.
        seed: the random seed of the packet losses.
    """

    time_gap: Parameter = parameter("time_gap", default=0.5)
    k_p: Parameter = parameter("k_p", default=0.2)
    k_d: Parameter = parameter("k_d", default=0.7)
    standstill_gap: Parameter = parameter("standstill_gap", default=2.0)
    L: Parameter = parameter("L", default=5.0)
    radio_delay: Parameter = parameter("radio_delay", default=0.0)
    packet_loss: Parameter = parameter("packet_loss", default=0.0)
    packet_interval: Parameter = parameter("packet_interval", default=0.1)
    seed: Parameter = eqx.field(converter=as_seed, default=0)

    @property
    def guarantees(self) -> tuple[str, ...]:
        return ()

    def initial_state(self, view: Surroundings) -> float:
        return 0.0

    def state_rate(self, view: Surroundings) -> Float[Array, "..."]:
        return (self._feedback(view) + view.message_ahead - view.state) / self.time_gap

    def message(self, view: Surroundings) -> Float[Array, "..."]:
        return view.state

    def acceleration(self, view: Surroundings) -> Float[Array, "..."]:
        """The demand u, in m/s². For a view without a state: k_p·e + k_d·ė, to which u tends."""
        return self._feedback(view) if view.state is None else 1.0 * view.state

    def _feedback(self, view: Surroundings) -> Float[Array, "..."]:
        error = view.spacing_ahead - self.L - self.standstill_gap - self.time_gap * view.speed
        drift = view.speed_ahead - view.speed - self.time_gap * view.acceleration
        return jnp.where(view.has_ahead, self.k_p * error + self.k_d * drift, 0.0)

    def _fit_bounds(self) -> dict[str, tuple[float, float]]:
        return {"k_p": (0.001, 2.0), "k_d": (0.0, 3.0)} | GAP_BOUNDS

    def __check_init__(self) -> None:
        require_scalars(self)
        for name in ("time_gap", "k_p", "L"):
            require_positive(name, getattr(self, name))
        for name in ("k_d", "standstill_gap"):
            require_non_negative(name, getattr(self, name))
        require_delay("radio_delay", self.radio_delay)
        require_probability("packet_loss", self.packet_loss)
        require_interval("packet_interval", self.packet_interval)
