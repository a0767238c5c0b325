"""A step whose motion is known exactly between its ends, as that of sampled cars is."""

from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp

from .._core._derivatives import frozen
from .._core._rows import larger, select, smallest
from .._core._tracing import in_any_sample, rarely
from ..scenarios._leaders import Scalar
from ._step import Moment, Rows, Step

_MOST_ROUNDS = 30


class Curves(Protocol):
    """A pytree. Each method gives a quantity and its rate, at one offset or at each row's own."""

    def spacing(self, x: Any) -> tuple[Rows, Rows]: ...

    def speed(self, x: Any) -> tuple[Rows, Rows]: ...

    def acceleration(self, x: Any) -> tuple[Rows, Rows]: ...


class ExactStep(Step):
    """A turn is searched for only if it could pass the range that a monitor has seen already."""

    curves: Curves
    jerks: tuple[Rows, Rows]
    tolerance: Scalar

    @classmethod
    def of(
        cls, start: Moment, end: Moment, curves: Curves, jerks: tuple[Rows, Rows], tolerance: Scalar
    ) -> "ExactStep":
        step = cls(start, end)
        step.curves, step.jerks, step.tolerance = curves, jerks, tolerance
        return step

    def spacing_turn(self, low: Any = jnp.inf, high: Any = -jnp.inf) -> Rows:
        a, b = self
        return self._turn("spacing", a.spacing, a.range_rate, b.range_rate, low, high)

    def speed_turn(self, low: Any = jnp.inf, high: Any = -jnp.inf) -> Rows:
        a, b = self
        return self._turn("speed", a.speed, a.acceleration, b.acceleration, low, high)

    def acceleration_turn(self, size: Any = -jnp.inf) -> Rows:
        return self._turn("acceleration", self.start.acceleration, *self.jerks, -size, size)

    def motion(self, x: Scalar) -> tuple[Rows, Rows, Rows, Rows]:
        return *self.curves.spacing(x[None]), *self.curves.speed(x[None])

    def _turn(
        self, name: str, first: Rows, rate: Rows, last_rate: Rows, low: Any, high: Any
    ) -> Rows:
        length = self.end.time - self.start.time

        def search(wanted: Any) -> Rows:
            fixed, *ends = frozen((self.curves, rate, last_rate, length, self.tolerance))
            # The value is flat in the offset there, so the offset needs no derivative.
            x = _root(lambda x: getattr(fixed, name)(x)[1], wanted, *ends)
            return jnp.where(wanted, getattr(self.curves, name)(x)[0], first)

        def weigh() -> Rows:
            furthest = first + length * (rate - last_rate)
            wanted = (rate * last_rate < 0) & ((furthest < low) | (furthest > high))
            return jax.lax.cond(in_any_sample(wanted), search, lambda _: first, wanted)

        return rarely(any_turns(rate, last_rate), weigh, first)


def any_turns(rate: Rows, last_rate: Rows) -> Any:
    """Whether any quantity with these rates at the two ends of a step turns within it."""
    return smallest(rate * last_rate) < 0


def _root(
    rate: Callable[[Rows], Rows], wanted: Any, first: Rows, last: Rows, length: Any, tolerance: Any
) -> Rows:
    """Where each wanted rate, which goes from `first` to `last`, is 0. The Illinois method."""

    def is_open(a: Rows, _: Rows, b: Rows, at_b: Rows) -> Any:
        return wanted & (abs(at_b * (b - a)) > 0.1 * tolerance)

    def narrowed(carried: Any) -> Any:
        rounds, (a, at_a, b, at_b) = carried
        going = is_open(*carried[1])
        at_c = rate(c := b - at_b * (b - a) / jnp.where(going, at_b - at_a, jnp.inf))
        kept = select(at_c * at_b < 0, (b, at_b), (a, 0.5 * at_a))
        return rounds + 1, select(going, (*kept, c, at_c), carried[1])

    def goes_on(carried: Any) -> Any:
        return (carried[0] < _MOST_ROUNDS) & in_any_sample(is_open(*carried[1]))

    zero = jnp.zeros_like(first)
    found = jax.lax.while_loop(goes_on, narrowed, (0, (zero, first, zero + length, last)))[1]
    return larger(0.0, found[2])
