"""Where a step of sampled cars must end: at a contact, at a stop, or where a car drives off."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from .._core._rows import larger, select, smaller, smallest
from .._core._tracing import in_any_sample, rarely
from ..monitors._exact_step import any_turns
from ..monitors._step import Rows, Step
from ..scenarios._leaders import Scalar
from ..vehicles._drive_line import Course
from ._held_motion import Cars
from ._noise import time_blur
from ._problem import Problem
from ._sensors import contact_gap

_FAST_CLOSING: Any = 1e3
"""A range rate, in m/s, at which the gap that counts as a collision is wider than at any usual."""


def is_parked(speed: Rows, first: Course, last: Course, length: Scalar, tolerance: Any) -> Any:
    """Which cars stand, and are held by their brakes from the start of the step."""

    def held() -> Any:
        push = first.acceleration * length
        return (speed <= 0) & (push <= tolerance) & ((push < -tolerance) | (last.gain <= 0))

    return rarely(smallest(speed) <= 0, held, jnp.zeros(len(speed), bool))


def first_break(
    problem: Problem, step: Step, cars: Cars, first: Course, last: Course
) -> tuple[Scalar, Bool[Array, ""]]:
    """The length to which the step must be cut, or infinity; and whether it ends in a collision."""
    (a, b), cars, first, last, contact = jax.lax.stop_gradient(
        (Step(*step), cars, first, last, problem.fleet.L)
    )
    length, blur, tolerance = b.time - a.time, time_blur(b.time), problem.tolerance
    gaps = a.spacing - contact, a.range_rate, b.spacing - contact, b.range_rate
    speeds = a.speed, a.acceleration, a.speed + last.gain, b.acceleration

    def may_dip(value: Rows, rate: Rows, end: Rows, end_rate: Rows) -> Any:
        return jnp.any(end <= 2 * length * abs(rate - end_rate))

    def look() -> tuple[Scalar, Any]:
        # A parked car starts when its brakes no longer hold it back.
        holding = -first.acceleration, -first.jerk, -last.acceleration, -last.jerk
        slack = tolerance + 8 * blur * abs(first.acceleration)
        slack = jnp.where(cars.parked, tolerance / length + 8 * blur * abs(first.jerk), slack)
        stop = _falls(select(cars.parked, holding, speeds), length, -slack, -0.5 * slack)
        touching = jax.lax.stop_gradient(contact_gap(problem, b.time, b.range_rate))
        meeting = _falls(gaps, length, 0.0, 0.5 * touching)
        collided = jnp.any((gaps[2] <= touching) & (b.range_rate < 0))
        return jax.lax.stop_gradient(larger(2 * blur, smaller(stop, meeting))), collided

    # Nearly every step passes these tests, so the cheapest come first.
    turns = any_turns(a.range_rate, b.range_rate) | any_turns(a.acceleration, b.acceleration)
    dips = rarely(turns, lambda: turns & (may_dip(*gaps) | may_dip(*speeds)), False)
    near = smallest(b.spacing) - contact <= contact_gap(problem, b.time, _FAST_CLOSING)
    near |= dips | (smallest(b.speed) <= 0)
    return jax.lax.cond(in_any_sample(near), look, lambda: (length + jnp.inf, jnp.array(False)))


def _falls(ends: tuple[Rows, Rows, Rows, Rows], length: Scalar, floor: Any, aim: Any) -> Scalar:
    """About when the first row that would fall to `floor` reaches `aim`, just above that.

    `ends` has the values and the rates at the start, and then at the end. A row that may dip to
    the floor and rise again gives the time of its turn.
    """
    value, rate, end, end_rate = ends
    above, bow = value - aim, (end - value - rate * length) / (length * length)
    root = 2 * above / (jnp.sqrt(larger(0.0, rate * rate - 4 * bow * above)) - rate)
    lowest = larger(value + 2 * length * rate, end - 2 * length * end_rate)
    dips = (rate < 0) & (end_rate > 0) & (lowest <= floor)
    when = jnp.where(end <= floor, root, length * rate / (rate - end_rate))
    when = jnp.where(when > 0, smaller(when, 0.999 * length), 0.5 * length)
    return smallest(jnp.where((end <= floor) | dips, when, jnp.inf))
