"""The one step loop. The explicit, stiff, delayed and tick methods plug into it as steppers."""

import abc
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PyTree

from .._core._rows import largest, select
from .._core._tracing import in_any_sample
from ..monitors._base import AbstractMonitor
from ..monitors._step import Moment, Step
from ..scenarios._leaders import Scalar
from ._adjoint import reversible_loop
from ._field import MAX_SPEED, State
from ._problem import Outcome, Problem
from ._status import RUNNING, Status
from ._step_control import FIRST_STEP, StepBudget, final_budget, too_short

LONGEST_REAL_STEP = 0.25
"""At an equilibrium no error limits the step, yet an instability must still grow as it should."""


class Attempt(NamedTuple):
    """A step that has been tried."""

    step: Step
    state: State
    accepted: Bool[Array, ""]
    memory: PyTree
    """The stepper's own, as it is to be after this attempt, accepted or not."""
    next_length: Scalar
    collided: Bool[Array, ""]
    scheduled: Any = False
    """Whether a clock ended it, and not its error. It is then not charged to the step budget."""
    out_of_patience: Any = False
    """Whether a monitor that waits for the run to settle is to be told that the time is up."""


class AbstractStepper(abc.ABC):
    @abc.abstractmethod
    def start(self, problem: Problem, state: State) -> tuple[Moment, PyTree]:
        """The platoon at time 0, and what the stepper remembers from one step to the next."""

    @abc.abstractmethod
    def attempt(self, problem: Problem, now: "LoopState", running: Bool[Array, ""]) -> Attempt:
        """Try one step. Unless `running`, it must not be accepted, nor the memory changed."""

    @abc.abstractmethod
    def dense_output(self, problem: Problem, memory: PyTree, t: Scalar) -> tuple[State, Any]:
        """The state and the accelerations at a time within the last accepted step."""

    def budget(self, problem: Problem) -> StepBudget:
        return final_budget(problem)

    def first_length(self) -> float:
        return FIRST_STEP

    def primed(self, problem: Problem, now: "LoopState") -> "LoopState":
        """The same state, in a form whose loop is quicker to differentiate."""
        return now

    def failure(self, problem: Problem, step: Step, stuck: Any, spent: Any) -> Int[Array, ""]:
        """The status of a run whose step is too short, or whose budget is spent; else `RUNNING`."""
        failed = jnp.where(stuck, int(Status.SOLVER_FAILED), RUNNING)
        return jnp.where(spent, int(Status.TOO_MANY_STEPS), failed)


class AbstractRealStepper(AbstractStepper):
    """For vehicles that have a body, and so can be unstable whatever their law."""

    def failure(self, problem: Problem, step: Step, stuck: Any, spent: Any) -> Int[Array, ""]:
        fastest = largest(step.start.speed)
        runaway = (fastest > MAX_SPEED) & (stuck | spent | (fastest > MAX_SPEED**4))
        return jnp.where(runaway, int(Status.RUNAWAY), super().failure(problem, step, stuck, spent))


class LoopState(NamedTuple):
    outcome: Outcome
    memory: PyTree
    length: Scalar
    """Of the step to try next."""
    credit: Scalar
    """What is left of the step budget."""


def begin(
    problem: Problem, stepper: AbstractStepper, monitor: AbstractMonitor, active: Any = True
) -> LoopState:
    t = jnp.zeros_like(problem.horizon)
    state, no_room = problem.after_events(problem.initial, None, t)
    moment, memory = stepper.start(problem, state)
    status = jnp.where(active & (problem.horizon > 0), RUNNING, int(Status.OK))
    status = jnp.where(no_room, int(Status.COLLISION), status).astype(jnp.int32)
    outcome = Outcome(t, state, monitor.start(moment), status)
    return LoopState(
        outcome, memory, t + stepper.first_length(), t + stepper.budget(problem).reserve
    )


def is_running(now: LoopState, until: Scalar | None = None) -> Bool[Array, ""]:
    running = now.outcome.status == RUNNING
    return running if until is None else running & (now.outcome.time <= until)


def advance(
    problem: Problem,
    stepper: AbstractStepper,
    monitor: AbstractMonitor,
    now: LoopState,
    until: Scalar | None = None,
    reverse: bool = False,
) -> LoopState:
    """Step until the run has ended, or has passed `until`. Derivatives are in one mode alone."""
    step, goes_on = (
        functools.partial(one_step, problem, stepper, monitor),
        functools.partial(is_running, until=until),
    )
    if reverse:
        return reversible_loop(goes_on, lambda x: step(x, True), lambda x: x.outcome.time, now)
    # A test for each sample would have `vmap` copy the whole memory at every step.
    return jax.lax.while_loop(
        lambda x: in_any_sample(goes_on(x)),
        lambda x: step(x, goes_on(x)),
        stepper.primed(problem, now),
    )


def one_step(
    problem: Problem,
    stepper: AbstractStepper,
    monitor: AbstractMonitor,
    now: LoopState,
    running: Any,
) -> LoopState:
    """Try a step. Unless `running`, nothing changes."""
    t, state, record, status = now.outcome
    tried = stepper.attempt(problem, now, running)
    keep, reached = tried.accepted, tried.step.end.time
    updated = monitor.update(record, tried.step)
    advanced = jax.lax.stop_gradient(jnp.where(keep, reached - t, 0.0))
    credit = stepper.budget(problem).spend(now.credit + (keep & tried.scheduled), advanced)

    # Of two endings at once, the later one here counts.
    failure = stepper.failure(problem, tried.step, too_short(t, tried.next_length), credit < 0)
    clock = jnp.where(tried.out_of_patience, jnp.inf, reached)
    done = (reached >= problem.horizon) | monitor.finished(updated, clock)
    status = jnp.where(running, failure.astype(status.dtype), status)
    status = jnp.where(keep & done, int(Status.OK), status)
    new, no_room = problem.after_events(tried.state, t, reached)
    status = jnp.where(keep & (tried.collided | no_room), int(Status.COLLISION), status)
    t, state, record = select(keep, (reached, new, updated), (t, state, record))
    control = select(running, (tried.next_length, credit), (now.length, now.credit))
    return LoopState(Outcome(t, state, record, status), tried.memory, *control)
