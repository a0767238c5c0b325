"""Integrate one platoon with `diffrax.diffeqsolve`, by default with the stiff method."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from diffrax import RESULTS
from jaxtyping import Array, Float, PyTree

from .._core._rows import select
from ..monitors._base import AbstractMonitor
from ..monitors._step import Step
from ._field import State
from ._method import Stepping
from ._problem import Outcome, Problem
from ._rosenbrock import DenseTerms, between, is_tridiagonal, rosenbrock_step
from ._status import Status
from ._step_control import (
    FIRST_STEP,
    error_ratio,
    final_budget,
    next_step,
    step_end,
    too_short,
    touching,
)

# Slow growth keeps derivatives accurate at an equilibrium, where the state itself has no error.
_GROWTH = 1.5
_TAPED_STEPS = 16**4
_MOST_DENSE = 100
_CHECKPOINTS = 1000
# `diffeqsolve` runs on after a solver's `event_occurred`, and stops only for one of its failures.
_STOPPED = RESULTS.internal_error


class _RodasInterpolation(diffrax.AbstractLocalInterpolation):
    t0: Any
    t1: Any
    y0: State
    y1: State
    terms: DenseTerms

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> PyTree:
        if t1 is not None:
            return jax.tree.map(jnp.subtract, self.evaluate(t1), self.evaluate(t0))
        length = jnp.where(self.t1 == self.t0, 1.0, self.t1 - self.t0)
        return between(self.y0, self.y1, self.terms, (t0 - self.t0) / length)


class _Rodas5P(diffrax.AbstractAdaptiveSolver):
    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar[Callable[..., Any]] = _RodasInterpolation

    def order(self, terms: Any) -> int:
        return 5

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> PyTree:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        h = jnp.where(t1 > t0, t1 - t0, FIRST_STEP)
        y1, error, dense = rosenbrock_step(args.piece(t0)[0], t0, h, y0)
        return y1, error, {"y0": y0, "y1": y1, "terms": dense}, None, RESULTS.successful


class _SolverState(NamedTuple):
    inner: PyTree
    outcome: Outcome


class _Monitored(diffrax.AbstractWrappedSolver):
    """Any solver, made to reject invalid steps, to stop at a collision and to feed a monitor."""

    solver: diffrax.AbstractSolver
    monitor: AbstractMonitor

    @property
    def term_structure(self) -> Any:
        return self.solver.term_structure

    @property
    def interpolation_cls(self) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self.solver.interpolation_cls

    # `diffeqsolve` looks for these two on a wrapped solver as on the solver itself.

    @property
    def root_finder(self) -> Any:
        return self.solver.root_finder  # pyright: ignore[reportAttributeAccessIssue]

    @property
    def scan_kind(self) -> Any:
        return self.solver.scan_kind  # pyright: ignore[reportAttributeAccessIssue]

    def order(self, terms: Any) -> Any:
        return self.solver.order(terms)

    def error_order(self, terms: Any) -> Any:
        return self.solver.error_order(terms)

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> PyTree:
        return self.solver.func(terms, t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> _SolverState:
        args = args.during(t0)
        record = self.monitor.start(args.moment(t0, y0, args.guarded_rates(t0, y0)))
        outcome = Outcome(t0, y0, record, jnp.asarray(int(Status.OK), jnp.int32))
        return _SolverState(self.solver.init(terms, t0, t1, y0, args), outcome)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        args = args.during(t0)
        made_jump = made_jump if args.timeline is None else True
        y1, error, dense, inner, result = self.solver.step(
            terms, t0, t1, y0, args, solver_state.inner, made_jump
        )
        path = self.interpolation_cls(t0=t0, t1=t1, **dense)
        step = Step(*(args.moment(t, y, path.derivative(t)) for t, y in ((t0, y0), (t1, y1))))
        known = jax.tree.map(jnp.zeros_like, y1) if error is None else error
        valid = error_ratio(args, step, known) < jnp.inf
        if error is not None:
            error = jax.tree.map(lambda e: jnp.where(valid, e, jnp.inf), error)

        record = self.monitor.update(solver_state.outcome.record, step)
        done = self.monitor.finished(record, t1)
        y1, no_room = args.after_events(y1, t0, t1)
        status = jnp.where(
            touching(args, step.end) | no_room, int(Status.COLLISION), int(Status.OK)
        )
        # An adaptive controller rejects an invalid step. Any other keeps it, and the run fails.
        status = jnp.where(valid, status, int(Status.SOLVER_FAILED)).astype(jnp.int32)
        reached = Outcome(t1, y1, record, status)
        outcome = select(valid, reached, solver_state.outcome._replace(status=status))
        result = RESULTS.where((status != Status.OK) | done, _STOPPED, result)
        return outcome.state, error, dense, _SolverState(inner, outcome), result


class _Budgeted(diffrax.AbstractAdaptiveStepSizeController):
    """The default step control, or a user's, made to land on kinks and to give up when stalled."""

    rtol: Any
    atol: Any
    norm: Any
    inner: Any

    def wrap(self, direction: Any) -> "_Budgeted":
        return self  # Time runs forward.

    def init(
        self,
        terms: Any,
        t0: Any,
        t1: Any,
        y0: Any,
        dt0: Any,
        args: Any,
        func: Any,
        error_order: Any,
    ) -> Any:
        end, inner = t0 + dt0, None
        if self.inner is not None:
            end, inner = self.inner.init(terms, t0, t1, y0, dt0, args, func, error_order)
        credit = jnp.full_like(t0, final_budget(args).reserve)
        return self._limited(args, t0, end - t0), (inner, end - t0, credit)

    def adapt_step_size(
        self,
        t0: Any,
        t1: Any,
        y0: Any,
        y1_candidate: Any,
        args: Any,
        y_error: Any,
        error_order: Any,
        controller_state: Any,
    ) -> Any:
        inner, wanted, credit = controller_state
        if self.inner is None:
            ratio = jax.lax.stop_gradient(_largest(y_error) / self.atol)
            keep, jumped, result = ratio <= 1, False, RESULTS.successful
            start = jnp.where(keep, t1, t0)
            length = next_step(jnp.minimum(wanted, args.horizon), t1 - t0, ratio, _GROWTH)
        else:
            keep, start, end, jumped, inner, result = self.inner.adapt_step_size(
                t0, t1, y0, y1_candidate, args, y_error, error_order, inner
            )
            length = end - start
        credit = final_budget(args).spend(credit, start - t0)
        unfinished = start < args.horizon
        result = RESULTS.where(unfinished & (credit < 0), RESULTS.max_steps_reached, result)
        result = RESULTS.where(
            unfinished & too_short(start, length), RESULTS.dt_min_reached, result
        )
        end = self._limited(args, start, length)
        return keep, start, end, jumped, (inner, length, credit), result

    def _limited(self, problem: Problem, t: Any, length: Any) -> Any:
        _, stop, longest = problem.piece(t)
        return step_end(t, jnp.minimum(length, longest), stop)


class _ConstantUpToEvents(diffrax.AbstractStepSizeController):
    """Steps of one length, of which the last before an event is cut short."""

    def wrap(self, direction: Any) -> "_ConstantUpToEvents":
        return self

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, args: Any, *_: Any) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        return step_end(t0, dt0, args.next_event(t0)), dt0

    def adapt_step_size(self, t0: Any, t1: Any, y0: Any, y1: Any, args: Any, *rest: Any) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        length = rest[-1]
        return (
            True,
            t1,
            step_end(t1, length, args.next_event(t1)),
            False,
            length,
            RESULTS.successful,
        )


def _largest(tree: PyTree) -> Float[Array, ""]:
    return jnp.max(jnp.stack([jnp.max(jnp.abs(leaf)) for leaf in jax.tree.leaves(tree)]))


def solve_by_diffrax(
    problem: Problem,
    monitor: AbstractMonitor,
    stepping: Stepping,
    times: Float[Array, " times"] | None,
) -> tuple[Outcome, State | None]:
    """The outcome, and the states at `times`."""
    method, taped = stepping.method, stepping.scheme.derivatives == "both"
    adjoint = diffrax.DirectAdjoint() if taped else diffrax.ForwardMode()
    problem = eqx.tree_at(lambda p: p.horizon, problem, replace_fn=jax.lax.stop_gradient)
    control: Any = method.stepsize_controller
    dt0 = method.dt0
    if control is None or isinstance(control, diffrax.AbstractAdaptiveStepSizeController):
        dt0 = jnp.full_like(problem.horizon, FIRST_STEP) if dt0 is None else dt0
        if control is None:
            control = _Budgeted(0.0, jax.lax.stop_gradient(problem.tolerance), _largest, None)
        else:
            control = _Budgeted(control.rtol, control.atol, control.norm, control)
    elif problem.timeline is not None and isinstance(control, diffrax.ConstantStepSize):
        control = _ConstantUpToEvents()
    elif problem.timeline is not None:
        raise ValueError("With events the steps must be adaptive, or of one constant length.")
    zero = jnp.zeros_like(problem.horizon)
    initial, no_room = problem.after_events(problem.initial, None, zero)
    small = sum(x.size for x in jax.tree.leaves(initial)) <= _MOST_DENSE
    stiff = small or is_tridiagonal(problem)
    if stepping.scheme.derivatives == "reverse":
        adjoint, stiff = diffrax.RecursiveCheckpointAdjoint(_CHECKPOINTS), False
    solver: Any = method.solver or (_Rodas5P() if stiff else diffrax.Tsit5())
    if isinstance(solver, diffrax.AbstractRungeKutta):
        # Its loop over the stages must have derivatives in both modes.
        solver = eqx.tree_at(lambda s: s.scan_kind, solver, "bounded", is_leaf=lambda x: x is None)
    solution: Any = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, problem: problem.guarded_rates(t, y)),
        _Monitored(solver, monitor),
        zero,
        problem.horizon,
        dt0,
        initial,
        problem,
        saveat=diffrax.SaveAt(ts=times, t1=times is None, solver_state=True),
        stepsize_controller=control,
        adjoint=adjoint,
        max_steps=method.max_steps or (_TAPED_STEPS if taped else None),
        throw=False,
    )
    outcome, result = solution.solver_state.outcome, solution.result
    ended_well = (result == RESULTS.successful) | (result == _STOPPED)
    stalled = result == RESULTS.max_steps_reached
    cause = jnp.where(stalled, int(Status.TOO_MANY_STEPS), int(Status.SOLVER_FAILED))
    status = jnp.where(ended_well, outcome.status, cause)
    status = jnp.where(no_room, int(Status.COLLISION), status).astype(jnp.int32)
    return outcome._replace(status=status), None if times is None else solution.ys
