"""One step of a platoon, as a monitor sees it, whichever method took it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..scenarios._leaders import Scalar

Rows = Float[Array, " rows"]
"""One value for each link, or for each vehicle but a leader."""


class Moment(NamedTuple):
    """The driven vehicles at one end of a step.

    Attributes:
        spacing: the true gap plus the fleet's L. With any `surplus` it is the true spacing.
        occupancy: with events, which links have two vehicles and which vehicles are in the lane.
    """

    time: Scalar
    spacing: Rows
    range_rate: Rows
    speed: Rows
    acceleration: Rows
    momentum: Rows
    surplus: Rows | None = None
    occupancy: tuple[Any, Any] | None = None


class Step(NamedTuple):
    """Between its ends, each quantity is the cubic that fits their values and rates.

    A monitor may tell a method the range that it has seen already. A turn within that range need
    not be found.
    """

    start: Moment
    end: Moment

    def spacing_turn(self, low: Any = jnp.inf, high: Any = -jnp.inf) -> Rows:
        """Each spacing where it turns within the step, or else at the start."""
        a, b = self
        return turn(a.spacing, b.spacing, a.range_rate, b.range_rate, b.time - a.time)

    def speed_turn(self, low: Any = jnp.inf, high: Any = -jnp.inf) -> Rows:
        a, b = self
        return turn(a.speed, b.speed, a.acceleration, b.acceleration, b.time - a.time)

    def acceleration_turn(self, size: Any = -jnp.inf) -> Rows:
        a, b = self
        return slope_turn(a.speed, b.speed, a.acceleration, b.acceleration, b.time - a.time)

    def motion(self, x: Scalar) -> tuple[Rows, Rows, Rows, Rows]:
        """The spacings, range rates, speeds and accelerations at the offset `x`."""
        a, b = self
        length = jnp.where(b.time > a.time, b.time - a.time, 1.0)
        # In a very short step the slope of the cubic is round-off, and rates are nearly linear.
        is_brief = length < 1e3 * float(jnp.finfo(length.dtype).eps) ** 0.75

        def within(*ends: Rows) -> tuple[Rows, Rows]:
            value, rate = jax.jvp(lambda x: hermite(*ends, x, length), (x,), (jnp.ones_like(x),))  # pyright: ignore[reportCallIssue]
            return value, jnp.where(is_brief, ends[1] + (ends[3] - ends[1]) * (x / length), rate)

        return (
            *within(a.spacing, a.range_rate, b.spacing, b.range_rate),
            *within(a.speed, a.acceleration, b.speed, b.acceleration),
        )


def hermite(first: Any, first_rate: Any, last: Any, last_rate: Any, x: Any, length: Any) -> Any:
    """The cubic with these values and rates at its ends, at the offset `x`."""
    share, mean = x / length, (last - first) * (1 / length)
    cubic = first_rate + last_rate - 2 * mean
    return first + x * (first_rate + share * (mean - first_rate + (share - 1) * cubic))


@jax.jit
def turn(first: Rows, last: Rows, first_rate: Rows, last_rate: Rows, length: Scalar) -> Rows:
    """The value at which the cubic with these ends turns, or else its first."""
    linear = length * first_rate
    cubic = linear + length * last_rate - 2 * (last - first)
    square = last - first - linear - cubic
    # The value is flat in `at` there, so `at` needs no derivative.
    c1, c2, c3 = jax.lax.stop_gradient((linear, square, cubic))
    root = jnp.sqrt(jnp.abs(c2 * c2 - 3 * c3 * c1))
    at = c1 / (jnp.where(c1 > 0, root, -root) - c2)
    at = jnp.where((first_rate * last_rate < 0) & (jnp.abs(at - 0.5) < 0.5), at, 0.0)
    return first + at * (linear + at * (square + at * cubic))


def slope_turn(first: Rows, last: Rows, first_rate: Rows, last_rate: Rows, length: Scalar) -> Rows:
    """The same for that cubic's slope."""
    length = jnp.where(length > 0, length, 1.0)
    mean = (last - first) * (1 / length)
    linear = 6 * mean - 4 * first_rate - 2 * last_rate
    square = 3 * (first_rate + last_rate) - 6 * mean
    at = -jax.lax.stop_gradient(linear) / (2 * jax.lax.stop_gradient(square))
    # In a very short step the mean is round-off, and the ends are close enough anyway.
    eps = float(jnp.finfo(mean.dtype).eps)
    resolved = jnp.abs(mean) * length > max(1e4 * eps, eps**0.5) * jnp.abs(last)
    at = jnp.where((at > 0) & (at < 1) & resolved, at, 0.0)
    return first_rate + at * (linear + at * square)
