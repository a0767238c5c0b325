"""The states of Proposition 3.1, from which no vehicle ever feels another."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from .._core._checks import require, require_count
from .._core._identity import compiled
from ..laws._bidirectional import Bidirectional, as_bidirectional
from ..vehicles._fleet import MAX_VEHICLES
from ._platoon import Platoon, require_admissible
from ._samplers import AbstractSampler, as_range

PROPOSITION = "Proposition 3.1"


def is_decoupled(controller: Bidirectional, platoon: Platoon) -> Bool[Array, "*samples"]:
    """Whether every sᵢ ≥ max(λ − (vᵢ₋₁ − vᵢ)/ω, λ) with ω = μ + g(0), for a platoon or a batch.

    This is the condition of Proposition 3.1, under which `decoupled_solution` is the motion.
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
    """Platoons that meet the condition of Proposition 3.1.

    Args:
        controller: a `Bidirectional` law.
        vehicles: n.
        speed: the (low, high) of each uniform speed, in m/s; by default 0 to v_max.
        slack: the (low, high) by which each spacing exceeds the least that is allowed, in m.
    """

    controller: Bidirectional
    vehicles: int = eqx.field(static=True)
    speed: Float[Array, "2"]
    slack: Float[Array, "2"]

    def __init__(
        self, controller: Bidirectional, vehicles: int, speed: Any = None, slack: Any = (0.0, 5.0)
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
