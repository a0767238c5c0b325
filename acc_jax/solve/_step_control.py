"""When a step is kept, how long the next one is, and when to give up."""

import functools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from .._core._rows import larger, largest, smaller, total
from ..monitors._extremes import ranges_within
from ..monitors._step import Moment, Step
from ..scenarios._leaders import Scalar
from ._field import MAX_SPEED, State
from ._problem import Problem

FIRST_STEP = 0.01


class StepBudget(NamedTuple):
    """A store of steps that refills as time passes. It bounds the work for any horizon."""

    reserve: float
    per_second: float

    def spend(self, credit: Scalar, advanced: Scalar) -> Scalar:
        return smaller(credit + self.per_second * advanced - 1, self.reserve)


def final_budget(problem: Problem) -> StepBudget:
    """A run that needs more steps than this has stalled."""
    return StepBudget(reserve=1e5 + 200.0 * len(problem.initial.momentum), per_second=2000.0)


def error_ratio(problem: Problem, step: Step, error: State) -> Scalar:
    """The largest error over the tolerance: infinite if the step leaves the state space."""
    step, error, tolerance = jax.lax.stop_gradient((step, error, problem.tolerance))
    sizes = [jnp.abs(x).ravel() for x in jax.tree.leaves(error[:3])]
    valid = jnp.all(ranges_within(step).closest > problem.fleet.L)
    valid &= jnp.all(jnp.abs(step.end.speed) < MAX_SPEED)
    valid &= functools.reduce(operator.add, map(total, sizes)) < jnp.inf
    return jnp.where(
        valid, functools.reduce(larger, map(largest, sizes)) * (1 / tolerance), jnp.inf
    )


def next_step(wanted: Scalar, taken: Scalar, ratio: Scalar, growth: float) -> Scalar:
    """The step to try next. One that was cut short, to land on a kink, shortens no later one."""
    # The fourth root in place of the fifth needs no logarithm, and takes no more steps.
    factor = larger(0.2, 0.85 / jnp.sqrt(jnp.sqrt(ratio)))
    return jax.lax.stop_gradient(smaller(taken * factor, wanted * growth))


def step_end(t: Scalar, length: Scalar, stop: Scalar) -> Scalar:
    """The end of a step, which lands on `stop` rather than pass it or leave a sliver."""
    return jnp.where(t + 1.01 * length < stop, t + length, stop)


def too_short(t: Scalar, length: Scalar) -> Bool[Array, ""]:
    floats = jnp.finfo(length.dtype)
    return length <= larger(floats.eps * t, float(floats.tiny) ** 0.5)


def touching(problem: Problem, end: Moment) -> Bool[Array, ""]:
    """Whether a closing gap is down to round-off, in space or in time.

    Steps past contact are rejected, so a law that does not avoid contact homes in on it.
    """
    contact, closing = problem.fleet.L, -end.range_rate
    blur = 32 * jnp.finfo(end.spacing.dtype).eps
    soon = end.spacing - closing * (blur * (end.time + 1e-3))
    return jnp.any((closing > 0) & (soon <= contact * (1 + blur)))
