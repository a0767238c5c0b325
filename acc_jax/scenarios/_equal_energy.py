from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from .._core._bisection import last_within
from .._core._checks import as_float, require, require_count, require_positive
from ..laws._base import AbstractController, Traits, speed_limit
from ..laws._entry import with_energy
from ..vehicles._fleet import MAX_VEHICLES, as_fleet
from ._platoon import Platoon
from ._samplers import AbstractSampler


class EqualEnergyPlatoons(AbstractSampler):
    """A sampler of platoons that all have the same `energy` H, the paper's (2.10).

    The energy is shared at random among the speeds and the spacings: the shares are the squares of
    a random unit vector. Energy that would push a speed outside [0, v_max] goes to the spacings
    instead. No spacing exceeds λ, the range of the potential.

    Args:
        controller: a law with the fields `potential` and `v_star`.
        vehicles: the number of vehicles in each platoon.
        energy: H, the energy of each platoon, in m²/s².
    """

    controller: Any
    vehicles: int = eqx.field(static=True)
    energy: Float[Array, ""]

    def __init__(self, controller: AbstractController, vehicles: int, energy: ArrayLike) -> None:
        self.controller = with_energy(controller)
        self.vehicles = require_count("vehicles", vehicles, 2, MAX_VEHICLES)
        self.energy = as_float(energy, "energy")
        if self.energy.ndim:
            raise ValueError(f"energy must be one number, but its shape is {self.energy.shape}.")
        require_positive("energy", self.energy)
        # Closer to contact than this, neighbouring floats differ too much in energy.
        closest = self.controller.L * (1 + float(jnp.finfo(self.energy.dtype).eps) ** 0.5)
        most = self.controller.potential(closest)
        require("energy", self.energy, lambda h, most: h <= most, "at most {}", most)

    def sample(self, key: PRNGKeyArray) -> Platoon:
        law, traits, n = (
            self.controller,
            Traits(as_fleet(self.controller).common_law),
            self.vehicles,
        )
        direction = jax.random.normal(key, (2 * n - 1,), self.energy.dtype)
        share = direction**2 / jnp.sum(direction**2)

        def kinetic(speed: Array) -> Array:
            return traits.kinetic_energy(traits.momentum(speed))

        fastest = jnp.minimum(speed_limit(law), law.v_star + 1e3)
        limit = jnp.where(direction[:n] > 0, fastest, 0.0)
        speed = last_within(kinetic, self.energy * share[:n], law.v_star, limit)
        stored = (self.energy - kinetic(speed).sum()) * share[n:] / share[n:].sum()
        return Platoon(last_within(law.potential, stored, law.potential.lam, law.L), speed)
