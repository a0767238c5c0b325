"""`solve`: one platoon through one scenario, in plain JAX. It knows of no batch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from .._core._checks import require
from .._core._rows import select, smaller
from ..monitors._base import AbstractMonitor, Monitors
from ..scenarios._leaders import Scalar
from ..scenarios._scenario import Scenario
from ..vehicles._model import FleetModel
from ._adjoint import reversible_saving_loop
from ._contact import path_of_ideal_cars, with_moving_contact
from ._delayed import DelayedStepper
from ._field import State
from ._ideal import ExplicitStepper, StiffStepper
from ._loop import AbstractStepper, LoopState, advance, begin, is_running, one_step
from ._method import Stepping
from ._noise import time_blur
from ._problem import Outcome, Problem, posed
from ._road import picked
from ._rosenbrock import is_tridiagonal
from ._snapshot import Snapshot, snapshot
from ._status import REDO, Status
from ._ticks import TickStepper

MAX_HORIZON = 1e6

_MOST_FINELY_KEPT = 500


class Ending(NamedTuple):
    """How a run ended, and what its monitor recorded."""

    time: Scalar
    platoon: Snapshot
    record: PyTree
    status: Int[Array, ""]
    collision_vehicle: Int[Array, ""]
    """The number of the vehicle that ran into the one ahead, or 0."""
    fail_safe_share: Float[Array, " driven"] | None


def solve(
    fleet: FleetModel, scenario: Scenario, monitor: AbstractMonitor, stepping: Stepping
) -> Ending:
    """The explicit scheme ends a run that it finds stiff with the status `REDO`."""
    problem = posed(fleet, scenario, stepping, positions=False)
    if _is_for_diffrax(problem, stepping):
        outcome = _by_diffrax(problem, monitor, stepping, None)[0]
        return _ending(problem, _at_the_end(problem, monitor, stepping, outcome))

    def run(stepper: AbstractStepper, active: Any = True) -> Outcome:
        start = begin(problem, stepper, monitor, active)
        end = advance(
            problem, stepper, monitor, start, reverse=stepping.scheme.derivatives == "reverse"
        )
        return _at_the_end(problem, monitor, stepping, end.outcome, stepper, end.memory)

    stepper = _stepper(problem, stepping, saves=False)
    outcome = run(stepper)
    if stepping.scheme.method == "explicit, then stiff" and stepper == ExplicitStepper():
        stiff = outcome.status == REDO
        outcome = select(stiff, run(StiffStepper(), stiff), outcome)
    return _ending(problem, outcome)


def solve_at(
    fleet: FleetModel,
    scenario: Scenario,
    times: Float[Array, " times"],
    stepping: Stepping,
    kept: Callable[[Snapshot], PyTree] = lambda seen: seen,
) -> tuple[Ending, PyTree]:
    """The ending, and what is `kept` of the platoon at each of `times`.

    Times after a collision show that moment, and at times after a failure everything is infinite.
    """
    problem, monitor = posed(fleet, scenario, stepping, positions=True), Monitors({})

    def look(outcome: Outcome, t: Scalar, state: State, acceleration: Any) -> PyTree:
        crashed = outcome.status == Status.COLLISION
        missed = (t > outcome.time) | (crashed & (t == outcome.time))
        t, state = select(missed, (outcome.time, outcome.state), (t, state))
        valid = ~missed | crashed
        seen = kept(snapshot(problem, t, state, acceleration))
        return jax.tree.map(lambda x: jnp.where(valid, x, jnp.inf), seen)

    if _is_for_diffrax(problem, stepping):
        outcome, states = _by_diffrax(problem, monitor, stepping, times)
        outcome = _at_the_end(problem, monitor, stepping, outcome)
        seen = jax.vmap(lambda t, state: look(outcome, t, state, None))(times, states)
        return _ending(problem, outcome), seen

    stepper = _stepper(problem, stepping, saves=True)

    def last_of(now: LoopState) -> Outcome:
        return _at_the_end(problem, monitor, stepping, now.outcome, stepper, now.memory)

    def seen_at(now: LoopState, t: Scalar) -> PyTree:
        outcome = last_of(now)
        return look(
            outcome, t, *stepper.dense_output(problem, now.memory, smaller(t, outcome.time))
        )

    def save(now: LoopState, t: Scalar) -> tuple[LoopState, PyTree]:
        now = advance(problem, stepper, monitor, now, until=t + time_blur(t))
        return now, seen_at(now, t)

    def step_or_save(carried: tuple[LoopState, Array]) -> tuple[Any, tuple[Array, PyTree]]:
        """One loop for both, so that one tape serves the whole run."""
        now, saved = carried
        until = (t := picked(times, smaller(saved, len(times) - 1))) + time_blur(t)
        now = one_step(problem, stepper, monitor, now, is_running(now, until))
        is_due = ~is_running(now, until)
        return (now, saved + is_due), (jnp.where(is_due, saved, len(times)), seen_at(now, t))

    start = begin(problem, stepper, monitor)
    if stepping.scheme.derivatives != "reverse":
        end, seen = jax.lax.scan(save, start, times)
    else:
        first, progress = (start, jnp.zeros((), jnp.int32)), lambda x: (x[0].outcome.time, x[1])
        (end, _), seen = reversible_saving_loop(
            lambda x: x[1] < len(times), step_or_save, progress, first, len(times)
        )
    return _ending(problem, last_of(end)), seen


def require_horizon(horizon: Any, name: str = "horizon") -> None:
    require(name, horizon, lambda t: t <= MAX_HORIZON, f"at most {MAX_HORIZON:,.0f} s")


def _at_the_end(
    problem: Problem,
    monitor: AbstractMonitor,
    stepping: Stepping,
    outcome: Outcome,
    stepper: Any = None,
    memory: PyTree = None,
) -> Outcome:
    """The outcome, with the true derivatives of a collision if they may be wanted."""
    if not stepping.follows_contact:
        return outcome
    if problem.fleet.is_ideal:
        return with_moving_contact(problem, monitor, outcome, path_of_ideal_cars(problem, outcome))

    def path(later: Scalar) -> tuple[State, State]:
        def state_at(t: Scalar) -> State:
            return stepper.dense_output(problem, memory, t)[0]

        t = outcome.time + later
        state, rate = jax.jvp(state_at, (t,), (jnp.ones_like(t),))
        return state, rate._replace(momentum=stepper.dense_output(problem, memory, t)[1])

    return with_moving_contact(problem, monitor, outcome, path)


def _ending(problem: Problem, outcome: Outcome) -> Ending:
    t, state, record, status = outcome
    behind = problem.road.follower(jnp.argmin(state.spacing), len(state.momentum))
    crashed = jnp.where(status == Status.COLLISION, behind, 0)
    seen, share = snapshot(problem, t, state, 0 * state.momentum), problem.fleet.fail_safe_share
    return Ending(t, seen, record, status, crashed, share(state.law_state, t))


def _stepper(problem: Problem, stepping: Stepping, saves: bool) -> AbstractStepper:
    scheme = stepping.scheme
    if not problem.fleet.is_ideal:
        # A single platoon is solved in finer steps, and can afford a longer history of them.
        reverse = scheme.derivatives == "reverse"
        is_fine = saves and not reverse and len(problem.initial.momentum) <= _MOST_FINELY_KEPT
        history, dense = 4096 if is_fine else 256, saves or stepping.follows_contact
        if scheme.slots:
            return TickStepper(scheme.slots, history, dense, scheme.method == "explicit")
        return DelayedStepper(history, reverse)
    if not is_tridiagonal(problem):
        return ExplicitStepper(persists=True)
    return StiffStepper() if scheme.method == "stiff" else ExplicitStepper()


def _is_for_diffrax(problem: Problem, stepping: Stepping) -> bool:
    return problem.fleet.is_ideal and stepping.scheme.method == "diffrax"


def _by_diffrax(problem: Problem, monitor: AbstractMonitor, stepping: Stepping, times: Any) -> Any:
    from ._diffrax import solve_by_diffrax

    return solve_by_diffrax(problem, monitor, stepping, times)
