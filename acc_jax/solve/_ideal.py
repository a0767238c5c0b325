"""The steppers for ideal vehicles: Tsit5, and Rodas5P for a run that Tsit5 finds stiff."""

import abc
import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PyTree

from .._core._rows import select, smaller
from .._core._tracing import in_any_sample, stored
from ..monitors._step import Moment, Step, hermite
from ..scenarios._leaders import Scalar
from ._field import State, rates
from ._loop import AbstractStepper, Attempt, LoopState
from ._problem import Problem
from ._rosenbrock import end_rates, rosenbrock_step
from ._status import REDO, RUNNING
from ._step_control import (
    FIRST_STEP,
    StepBudget,
    error_ratio,
    final_budget,
    next_step,
    step_end,
    touching,
)

# Ch. Tsitouras, "Runge-Kutta pairs of order 5(4) satisfying only the first column simplifying
# assumption", Computers & Mathematics with Applications 62, 2011.
# fmt: off
TSIT5_STAGES = (
    (0.161,),
    (-0.008480655492356989, 0.335480655492357),
    (2.8971530571054935, -6.359448489975075, 4.3622954328695815),
    (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525),
    (5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401,
     -0.028269050394068383),
    (0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081,
     2.324710524099774),
)
TSIT5_NODES = (0.161, 0.327, 0.9, 0.9800255409045097, 1.0, 1.0)
TSIT5_ERROR = (0.0017800110522257773, 0.0008164344596567463, -0.007880878010261994,
               0.1447110071732629, -0.5823571654525552, 0.45808210592918686, -0.015151515151515152)
# fmt: on

_GROWTH = 5.0


def tsit5_step(
    field: Callable[[float, PyTree], PyTree], state: PyTree, rate: PyTree, h: Scalar
) -> tuple[PyTree, PyTree, PyTree]:
    """The new state, its error and its rate. `field` takes a share of the step, and a state."""

    def mixed(weights: tuple[float, ...], *first: PyTree) -> PyTree:
        def total(*parts: Array) -> Array:
            terms = map(operator.mul, scaled, parts[len(first) :])
            return functools.reduce(operator.add, [*parts[: len(first)], *terms])

        scaled = [h * weight for weight in weights]
        return jax.tree.map(total, *first, *stages)

    stages, trial = [rate], state
    for weights, node in zip(TSIT5_STAGES, TSIT5_NODES, strict=True):
        stages.append(field(node, trial := mixed(weights, state)))
    return trial, mixed(TSIT5_ERROR), stages[-1]


class _End(NamedTuple):
    time: Scalar
    state: State
    rate: State


class _AbstractIdealStepper(AbstractStepper):
    """Its memory is the two ends of the last accepted step."""

    @abc.abstractmethod
    def _step(
        self, problem: Problem, start: _End, h: Scalar, busy: Any
    ) -> tuple[State, State, State, State]:
        """The new state, its error, and the rates at both ends."""

    def start(self, problem: Problem, state: State) -> tuple[Moment, tuple[_End, _End]]:
        problem = problem.during(t := jnp.zeros_like(problem.horizon))
        end = _End(t, state, rates(problem.fleet, problem.road, state, problem.lead(t)))
        return problem.moment(*end), (end, end)

    def attempt(self, problem: Problem, now: LoopState, running: Bool[Array, ""]) -> Attempt:
        t, state = now.outcome.time, now.outcome.state
        smooth, stop, longest = problem.piece(t)
        busy = running is True or in_any_sample(running)
        wanted = smaller(now.length, longest)
        t1 = step_end(t, wanted, stop)
        h = jnp.where(running, t1 - t, FIRST_STEP)
        # The rates jump at an event, and also at a leader's kink if a law reads its message.
        rate = now.memory[1].rate
        if problem.timeline is not None or (
            problem.leader is not None and problem.fleet.may_listen
        ):
            rate = rates(problem.fleet, smooth.road, state, smooth.lead(t))
        new, error, rate, rate1 = self._step(smooth, _End(t, state, rate), h, busy)
        ends = _End(t, state, rate), _End(t1, new, rate1)
        step = Step(*(smooth.moment(*end) for end in ends))
        ratio = stored(busy, lambda _: error_ratio(problem, step, error), h)
        accepted = running & (ratio <= 1)
        memory, length = select(accepted, ends, now.memory), next_step(wanted, h, ratio, _GROWTH)
        return Attempt(step, new, accepted, memory, length, touching(problem, step.end))

    def dense_output(self, problem: Problem, memory: Any, t: Scalar) -> tuple[State, None]:
        a, b = memory
        x, length = t - a.time, jnp.where(b.time > a.time, b.time - a.time, 1.0)
        cubics = a.state, a.rate, b.state, b.rate
        return jax.tree.map(functools.partial(hermite, x=x, length=length), *cubics), None


@dataclasses.dataclass(frozen=True)
class ExplicitStepper(_AbstractIdealStepper):
    persists: bool = False
    """Whether it carries on through a stiff run, which the stiff method could not take over."""

    def budget(self, problem: Problem) -> StepBudget:
        """With more steps than this, the stiff method is the cheaper one."""
        return final_budget(problem) if self.persists else StepBudget(2000.0, per_second=60.0)

    def failure(self, problem: Problem, step: Step, stuck: Any, spent: Any) -> Int[Array, ""]:
        if self.persists:
            return super().failure(problem, step, stuck, spent)
        return jnp.where(stuck | spent, REDO, RUNNING)

    def _step(
        self, problem: Problem, start: _End, h: Scalar, busy: Any
    ) -> tuple[State, State, State, State]:
        least = [start.state.spacing]

        def field(node: float, trial: State) -> State:
            least.append(smaller(least[-1], trial.spacing))
            lead = problem.lead(start.time + node * h)
            return stored(busy, functools.partial(rates, problem.fleet, problem.road), trial, lead)

        new, error, rate = tsit5_step(field, start.state, start.rate, h)
        # Past contact a law may look harmless again, so no stage may land there.
        spacing = jnp.where(least[-1] > problem.fleet.L, error.spacing, jnp.inf)
        return new, error._replace(spacing=spacing), start.rate, rate


class StiffStepper(_AbstractIdealStepper):
    def _step(
        self, problem: Problem, start: _End, h: Scalar, busy: Any
    ) -> tuple[State, State, State, State]:
        new, error, terms = rosenbrock_step(problem, start.time, h, start.state)
        return new, error, *end_rates(start.state, new, terms, h)
