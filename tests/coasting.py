"""Cars that coast or brake at a constant rate, whose risks are known exactly."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import integrate, stats

import acc_jax as acc

HORIZON = 4.0


class Coast(acc.AbstractController):
    L: float = 5.0

    def acceleration(self, view):
        return 0.0 * view.speed


class Brake(acc.AbstractController):
    """A follower brakes at one rate. With so short a horizon it never stops."""

    rate: float = 2.0
    L: float = 5.0

    def acceleration(self, view):
        return jnp.where(view.has_ahead, -self.rate, 0.0)


class NormalPlatoons(acc.AbstractSampler):
    """Gaps deviate by 1 m about `gap`, and speeds by `deviation` about 30 m/s."""

    gap: jax.Array
    deviation: jax.Array

    def sample(self, key):
        first, second = jax.random.split(key)
        gap = self.gap + jax.random.normal(first, self.gap.shape)
        speed = 30 + self.deviation * jax.random.normal(second, self.deviation.shape)
        return acc.Platoon(5 + gap, speed)


def coasting(probability):
    """Two cars collide if the gap less the horizon times the closing speed is below 0."""
    gap = stats.norm.isf(probability) * np.sqrt(1 + 2 * HORIZON**2)
    return Coast(), NormalPlatoons(jnp.array([gap]), jnp.ones(2)), probability


def braking(least_gap):
    """Uniform gaps and speeds. The follower needs w²/2b to shed a closing speed w of up to 8."""

    def density(w):
        return (8 - w) / 64 * (w * w / 4 - least_gap) / 20

    exact = integrate.quad(density, 2 * np.sqrt(least_gap), 8)[0]
    return Brake(), acc.UniformPlatoons(2, (5 + least_gap, 25 + least_gap), (26, 34)), exact


def two_ways(first, second):
    """The middle one of three cars keeps its speed, so each link closes independently."""
    gaps = stats.norm.isf([first, second]) * np.sqrt(1 + np.array([1.0, 4.0]) * HORIZON**2)
    starts = NormalPlatoons(jnp.array(gaps), jnp.array([1.0, 0.0, 2.0]))
    return Coast(), starts, first + second - first * second
