"""The derivatives of a run that ends in a collision, whose moment moves with the parameters."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from .._core._derivatives import with_derivative_of
from ..monitors._base import AbstractMonitor
from ..monitors._step import Moment, Step
from ..scenarios._leaders import Scalar
from ._field import State
from ._problem import Outcome, Problem
from ._status import Status

Path = Callable[[Scalar], tuple[State, State]]
"""From a short time after the end of a run, to the state then and its rates."""


def path_of_ideal_cars(problem: Problem, outcome: Outcome) -> Path:
    problem, (t, state, *_) = problem.during(outcome.time), outcome
    rate = problem.guarded_rates(t, state)

    def path(later: Scalar) -> tuple[State, State]:
        moved = jax.tree.map(lambda y, slope: y + later * slope, state, rate)
        return moved, problem.guarded_rates(t + later, moved)

    return path


def with_moving_contact(
    problem: Problem, monitor: AbstractMonitor, outcome: Outcome, path: Path
) -> Outcome:
    """The same values. By the implicit function theorem, contact comes later by δgap/closing speed.

    The time, the state and the monitor's record each change over that while at their own rates.
    """
    t, state, record, status = outcome
    problem, zero = problem.during(t), jnp.zeros_like(t)

    def moment(later: Scalar) -> Moment:
        return problem.moment(t + later, *path(later))

    def update(later: Scalar) -> PyTree:
        ahead = jax.tree.map(lambda x, slope: _moved(x, slope, later), now, slopes)
        return monitor.update(record, Step(now, ahead))

    now, slopes = jax.jvp(moment, (zero,), (zero + 1,))
    link = jnp.argmin(state.spacing)
    spacing, closing = state.spacing[link], -now.range_rate[link]
    # A newcomer that has found no room collides when it enters, and its gap is then below 0.
    touches = (status == Status.COLLISION) & (closing > 0) & (spacing >= problem.fleet.L)
    speed = jax.lax.stop_gradient(jnp.where(touches, closing, jnp.inf))
    delay = (spacing - problem.fleet.L) / speed
    brief = jnp.finfo(t.dtype).eps ** 0.4 * (1 + zero)
    growth = jax.tree.map(_rate_between(brief), update(2 * brief), update(brief))
    rates = jax.lax.stop_gradient((zero + 1, path(zero)[1], growth))

    def shifted(value: Array, rate: Array) -> Array:
        if not jnp.issubdtype(value.dtype, jnp.floating):
            return value
        return with_derivative_of(value, value + delay * jnp.where(jnp.isfinite(rate), rate, 0.0))

    t, state, record = jax.tree.map(shifted, (t, state, record), rates)
    return Outcome(t, state, record, status)


def _moved(value: Array, slope: Array, later: Scalar) -> Array:
    return value + later * slope if jnp.issubdtype(value.dtype, jnp.floating) else value


def _rate_between(length: Scalar) -> Callable[[Array, Array], Array]:
    return lambda new, old: (new - old) / length if jnp.issubdtype(new.dtype, jnp.floating) else old
