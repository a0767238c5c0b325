"""The states of Proposition 3.1, from which no vehicle ever feels another."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from .._core._checks import Numbers, require, require_count
from .._core._identity import compiled
from ..laws._bidirectional import Bidirectional, as_bidirectional
from ..vehicles._fleet import MAX_VEHICLES
from ._platoon import Platoon, require_admissible
from ._samplers import AbstractSampler, as_range

PROPOSITION = "Proposition 3.1"


def is_decoupled(controller: Bidirectional, platoon: Platoon) -> Bool[Array, "*samples"]:
    """Whether a platoon's vehicles start so far apart that they never repel each other.

    The condition is that of the paper's Proposition 3.1: every spacing sᵢ is at least max(λ − (vᵢ₋₁
    − vᵢ)/ω, λ), where λ is the range of the potential and ω = μ + g(0). For such a platoon
    `decoupled_solution` gives the exact motion.

    Args:
        controller: a `Bidirectional` law.
        platoon: the starting state, or a batch of states.

    Returns:
        One truth value, or one for each sample of a batch.

    Example:
        >>> import acc_jax as acc
        >>> law = acc.Bidirectional(0.5, 0.2, 30.0, 35.0, acc.CubicPotential(5.0, 20.0))
        >>> far_apart = acc.Platoon(spacing=[40.0, 40.0], speed=[28.0, 30.0, 32.0])
        >>> print(acc.is_decoupled(law, far_apart))
        True
    """
    controller = as_bidirectional(controller, PROPOSITION)
    require_admissible(controller, platoon)
    least = least_spacing(controller, platoon.speed, platoon.ring)
    return jnp.all(platoon.spacing >= least, axis=-1)


def relaxation_rate(controller: Bidirectional) -> Float[Array, ""]:
    """ω."""
    return controller.gain(jnp.zeros_like(controller.mu))


def opening(speed: Array, ring: bool) -> Float[Array, "*samples links"]:
    """vᵢ₋₁ − vᵢ."""
    rates = speed - jnp.roll(speed, -1, axis=-1)
    return rates if ring else rates[..., :-1]


@compiled
def least_spacing(controller: Bidirectional, speed: Array, ring: bool) -> Float[Array, "... links"]:
    closing = jnp.maximum(-opening(speed, ring), 0.0)
    return controller.potential.lam + closing / relaxation_rate(controller)


class DecoupledPlatoons(AbstractSampler):
    """A sampler of platoons whose vehicles are so far apart that they never repel each other.

    Every sample meets `is_decoupled`, the condition of the paper's Proposition 3.1.

    Args:
        controller: a `Bidirectional` law.
        vehicles: the number of vehicles in each platoon.
        speed: the range (low, high) from which each speed is drawn uniformly, in m/s. By default it
            is 0 to the law's v_max.
        slack: the range (low, high) of the distance by which each spacing exceeds the least spacing
            that meets the condition, in m.
    """

    controller: Bidirectional
    vehicles: int = eqx.field(static=True)
    speed: Float[Array, "2"]
    slack: Float[Array, "2"]

    def __init__(
        self,
        controller: Bidirectional,
        vehicles: int,
        speed: Numbers | None = None,
        slack: Numbers = (0.0, 5.0),
    ) -> None:
        self.controller = as_bidirectional(controller, PROPOSITION)
        self.vehicles = require_count("vehicles", vehicles, 2, MAX_VEHICLES)
        limit = self.controller.v_max
        self.speed = as_range((0.0, limit) if speed is None else speed, "speed")
        self.slack = as_range(slack, "slack")
        require("speed", self.speed, lambda v, top: v <= top, "at most v_max = {} (2.7)", limit)

    def sample(self, key: PRNGKeyArray) -> Platoon:
        n, dtype = self.vehicles, self.speed.dtype
        share = jax.random.uniform(key, (2 * n - 1,), dtype)
        speed = self.speed[0] + jnp.ptp(self.speed) * share[:n]
        slack = self.slack[0] + jnp.ptp(self.slack) * share[n:]
        # Without slack, round-off must not decide on which side of the bound a state falls.
        least = least_spacing(self.controller, speed, False) * (1 + 4 * jnp.finfo(dtype).eps)
        return Platoon(least + slack, speed)
