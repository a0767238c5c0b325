"""Notice when a solution stops being smooth. The paper defines no solution after that."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ._boundary import Boundaries
from ._model import Field

# A shock: two cells hold a third of the change in speed among the fourteen around them, and at
# least a hundredth of the whole range of speeds.
_AROUND = 6
_SHOCK_SHARE = 1 / 3
_FAINTEST = 0.01


def least_slope(
    speed: Float[Array, "*samples cells"], dx: Array, ring: bool
) -> Float[Array, "*samples"]:
    """inf v', from the differences between neighbouring cells."""
    slope = jnp.diff(speed).min(axis=-1)
    return (jnp.minimum(slope, speed[..., 0] - speed[..., -1]) if ring else slope) / dx


def blow_up_time(omega: Array, slope: Array) -> Array:
    """When vehicles first meet, if the least initial slope is `slope`. Never, above −ω."""
    breaks = slope < -omega
    return jnp.where(
        breaks, -jnp.log1p(omega / jnp.where(breaks, slope, -2 * omega)) / omega, jnp.inf
    )


def breakdown(omega: Array, slope: Array) -> ValueError:
    return ValueError(
        f"The slope of the initial speed must stay above -omega = {-omega:g} (condition (3.14) of "
        f"the paper), but it falls to {slope:.4g}, so free flow breaks down: vehicles meet, and "
        f"the density becomes infinite, at t = {blow_up_time(omega, slope):.4g} s."
    )


class Watch(NamedTuple):
    """Looks for a fall in speed that is too steep for the grid to tell from a jump."""

    spread: Float[Array, ""]
    """The widest range of speeds so far."""
    shock_time: Float[Array, ""]

    def after(self, road: Boundaries, density: Field, speed: Field, time: Array) -> "Watch":
        _, speed = road.padded_state(*jax.lax.stop_gradient((density, speed, time)))
        top = jnp.max(speed)
        spread = jnp.maximum(self.spread, top - jnp.min(speed))
        fall = speed[2:-4] - speed[4:-2]
        # A smooth field spreads its change over the cells around, and a shock has it all in a few.
        size = jnp.pad(jnp.abs(fall), _AROUND, "wrap" if road.grid.ring else "constant")
        around = sum(size[at : at + len(fall)] for at in range(0, 2 * _AROUND + 1, 2))
        faint = _FAINTEST * spread + float(jnp.finfo(speed.dtype).eps) ** 0.5 * top
        shock = jnp.max(fall - jnp.maximum(_SHOCK_SHARE * around, faint)) > 0
        seen = jnp.where(shock, jax.lax.stop_gradient(time), jnp.inf)
        return Watch(spread, jnp.minimum(self.shock_time, seen))
