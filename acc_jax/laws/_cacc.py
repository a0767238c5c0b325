from collections.abc import Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._checks import replaced, require_non_negative, require_positive
from ._base import AbstractController, Parameter, Surroundings, optional_parameter, parameter
from ._standstill import GAP_BOUNDS
from ._timing_checks import (
    as_seed,
    require_delay,
    require_interval,
    require_probability,
    require_scalars,
)

_FADING_TIME = 1.0


class _Fading(NamedTuple):
    demand: Any
    silence: Any
    """The share of the recent packets that were lost."""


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
        fallback_time_gap: the time gap without messages, in s; by default h is kept. Behind a car
            that sends nothing it holds at once. While packets are lost, the time gap moves toward
            it and the last message fades, both with a time constant of 1 s.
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
    fallback_time_gap: Parameter = optional_parameter("fallback_time_gap")

    @property
    def guarantees(self) -> tuple[str, ...]:
        return ()

    def initial_state(self, view: Surroundings) -> "float | _Fading":
        return 0.0 if self.fallback_time_gap is None else _Fading(0.0, self.packet_loss)

    def state_rate(self, view: Surroundings) -> "Float[Array, '...'] | _Fading":
        if self.fallback_time_gap is None:
            return (self._feedback(view) + view.message_ahead - view.state) / self.time_gap
        (demand, silence), is_lost = view.state, view._packet_lost
        share = jnp.where(view.has_message, silence, 1.0)
        time_gap = self.time_gap + share * (self.fallback_time_gap - self.time_gap)
        wanted = self._feedback(view, time_gap) + (1 - share) * view.message_ahead
        lost = self.packet_loss if is_lost is None else jnp.where(is_lost, 1.0, 0.0)
        return _Fading((wanted - demand) / time_gap, (lost - silence) / _FADING_TIME)

    def message(self, view: Surroundings) -> Float[Array, "..."]:
        return view.state if self.fallback_time_gap is None else view.state.demand

    def acceleration(self, view: Surroundings) -> Float[Array, "..."]:
        """The demand u, in m/s². For a view without a state: k_p·e + k_d·ė, to which u tends."""
        return self._feedback(view) if view.state is None else 1.0 * self.message(view)

    def _feedback(self, view: Surroundings, time_gap: Any = None) -> Float[Array, "..."]:
        time_gap = self.time_gap if time_gap is None else time_gap
        error = view.spacing_ahead - self.L - self.standstill_gap - time_gap * view.speed
        drift = view.speed_ahead - view.speed - time_gap * view.acceleration
        return jnp.where(view.has_ahead, self.k_p * error + self.k_d * drift, 0.0)

    def _with_leaves_for(self, names: Iterable[str]) -> "CACC":
        is_new = "fallback_time_gap" in names and self.fallback_time_gap is None
        return replaced(self, fallback_time_gap=self.time_gap) if is_new else self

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
        if self.fallback_time_gap is not None:
            require_positive("fallback_time_gap", self.fallback_time_gap)
