"""Random initial states."""

import abc
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from .._core._checks import (
    Numbers,
    as_float,
    is_traced,
    require,
    require_count,
    require_non_negative,
)
from .._core._readable import Readable
from ..laws._base import AbstractController, speed_limit
from ..vehicles._fleet import MAX_VEHICLES, require_vehicles
from ._platoon import Platoon, require_apart


class AbstractSampler(Readable):
    """A random distribution of starting platoons. A subclass defines the method `sample`."""

    @abc.abstractmethod
    def sample(self, key: PRNGKeyArray) -> Platoon:
        """Draw one platoon, which must depend on the JAX random key `key` alone."""

    def _exercise(self, x: Float[Array, ""]) -> Platoon:
        return self.sample(key_of(x))


def key_of(x: Float[Array, ""]) -> PRNGKeyArray:
    """A random key for each whole part of x."""
    return jax.random.fold_in(jax.random.key(0), x.astype(np.uint32))


def as_range(value: Any, name: str) -> Float[Array, "2"]:
    ends = as_float(value, name)
    if ends.shape != (2,):
        raise ValueError(f"{name} must be a pair (low, high), but its shape is {ends.shape}.")
    require_non_negative(name, ends)
    if not is_traced(ends) and np.diff(np.asarray(ends)) < 0:
        raise ValueError(f"{name} must be (low, high), but it is {tuple(ends.tolist())}.")
    return ends


class UniformPlatoons(AbstractSampler):
    """A sampler of platoons whose spacings and speeds are drawn independently and uniformly.

    Args:
        vehicles: the number of vehicles in each platoon.
        spacing: the range (low, high) of each spacing, front to front, in m.
        speed: the range (low, high) of each speed, in m/s.
    """

    vehicles: int = eqx.field(static=True)
    spacing: Float[Array, "2"]
    speed: Float[Array, "2"]

    def __init__(self, vehicles: int, spacing: Numbers, speed: Numbers) -> None:
        self.vehicles = require_count("vehicles", vehicles, 2, MAX_VEHICLES)
        self.spacing = as_range(spacing, "spacing")
        self.speed = as_range(speed, "speed")

    def sample(self, key: PRNGKeyArray) -> Platoon:
        n = self.vehicles
        share = jax.random.uniform(key, (2 * n - 1,), self.speed.dtype)
        return Platoon(
            self.spacing[0] + (self.spacing[1] - self.spacing[0]) * share[n:],
            self.speed[0] + (self.speed[1] - self.speed[0]) * share[:n],
        )


def require_admissible_draws(controller: AbstractController, sampler: AbstractSampler) -> None:
    """Refuse, before any draw, a distribution that is known to reach outside (2.7)."""
    if isinstance(sampler, UniformPlatoons):
        require_vehicles(controller, sampler.vehicles)
        require_apart(controller, np.asarray(sampler.spacing).min(), sampler.vehicles - 1)
        limit = speed_limit(controller)
        require("speed", sampler.speed, lambda v, top: v <= top, "at most v_max = {} (2.7)", limit)
