"""One road on the package's own step loop, of which only the extremes are kept."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._core._rows import larger, largest, select, smaller, smallest
from .._core._tracing import rarely
from ..monitors._base import AbstractMonitor
from ..monitors._step import slope_turn, turn
from ..solve._ideal import tsit5_step
from ..solve._loop import AbstractStepper, Attempt, LoopState, advance, begin
from ..solve._step_control import StepBudget, next_step, step_end
from ._controller import Controller
from ._field import RoadState, Scalar, Surface, longest_step, read
from ._pairs import Row, around, groups
from ._traffic import Traffic, posed

_GROWTH = 5.0


class RunSettings(NamedTuple):
    horizon: Scalar
    tolerance: Scalar
    settle_within: Scalar


class RoadPeaks(NamedTuple):
    min_distance: Scalar
    max_offset: Scalar
    along: Scalar
    across: Scalar
    energy_rise: Scalar
    settling_time: Scalar
    """The last time at which a velocity was not yet close to its aim."""
    unrest: Scalar
    """How far the furthest is from its aim now, over what counts as close."""


class Watched(NamedTuple):
    peaks: RoadPeaks
    first_energy: Scalar
    time: Scalar
    final: RoadState
    margins: Float[Array, " rules"]
    status: Int[Array, ""]


class _Problem(NamedTuple):
    """What the step loop needs to know."""

    surface: Surface
    initial: RoadState
    horizon: Scalar
    tolerance: Scalar

    def after_events(self, state: RoadState, *_: Any) -> tuple[RoadState, bool]:
        return state, False


class _End(NamedTuple):
    time: Scalar
    state: RoadState
    rate: RoadState
    along: Row
    across: Row
    energy: Scalar


class _Ends(NamedTuple):
    start: _End
    end: _End


class _Stepper(AbstractStepper):
    """Tsit5. Its memory is what was read at the end of the last accepted step."""

    def start(self, problem: Any, state: Any) -> Any:
        seen = read(problem.surface, state)[:4]
        return _End(jnp.zeros_like(problem.horizon), state, *seen), seen

    def attempt(self, problem: Any, now: LoopState, running: Any) -> Attempt:
        t, state, readings = now.outcome.time, now.outcome.state, []

        def field(_: float, trial: RoadState) -> RoadState:
            readings.append(read(problem.surface, trial))
            return readings[-1].rate

        wanted = smaller(now.length, jax.lax.stop_gradient(longest_step(problem.surface.law)))
        h = (reached := step_end(t, wanted, problem.horizon)) - t
        new, error, _ = tsit5_step(field, state, now.memory[0], h)
        # A NaN could hide in an extreme, but not in the sum that the energy is.
        size = largest(jnp.abs(jnp.hstack(error))) + 0 * readings[-1].energy
        ratio = jax.lax.stop_gradient(jnp.where(size >= 0, size, jnp.inf) * (1 / problem.tolerance))
        accepted, seen = running & (ratio <= 1), readings[-1][:4]
        step: Any = _Ends(_End(t, state, *now.memory), _End(reached, new, *seen))  # pyright: ignore[reportArgumentType]
        memory, length = select(accepted, seen, now.memory), next_step(wanted, h, ratio, _GROWTH)
        return Attempt(step, new, accepted, memory, length, jnp.array(False))

    def dense_output(self, problem: Any, memory: Any, t: Any) -> Any:
        raise NotImplementedError("A watched run saves no states.")

    def budget(self, problem: Any) -> StepBudget:
        return StepBudget(reserve=2e4, per_second=2000.0)


class _Watch(AbstractMonitor):
    surface: Surface
    settle_within: Scalar

    def start(self, moment: Any) -> tuple[RoadPeaks, Scalar]:
        zero = jnp.zeros_like(moment.time)
        none = RoadPeaks(zero + self.surface.law.lam**2, *[zero] * 6)
        return self.update((none, moment.energy), _Ends(moment, moment))

    def update(self, record: Any, step: Any) -> tuple[RoadPeaks, Scalar]:
        (old, first_energy), (a, b), length = record, step, step.end.time - step.start.time

        def peak(*values: Row) -> Scalar:
            return largest(larger(*map(jnp.abs, values)))

        square = old.min_distance
        for group in groups(len(a.state.x)):
            square = _least(square, self._squares(group, a), self._squares(group, b), length)
        offset = peak(b.state.y, turn(a.state.y, b.state.y, a.rate.y, b.rate.y, length))
        along = peak(b.along, slope_turn(a.rate.x, b.rate.x, a.along, b.along, length))
        across = peak(b.across, slope_turn(a.rate.y, b.rate.y, a.across, b.across, length))
        unrest = peak(b.rate.x - self.surface.set_speed, b.rate.y) * (1 / self.settle_within)
        calms = (old.unrest > 1) & (unrest <= 1)
        crossing = a.time + length * (old.unrest - 1) / jnp.where(calms, old.unrest - unrest, 1.0)
        new = RoadPeaks(
            square,
            larger(old.max_offset, offset),
            larger(old.along, along),
            larger(old.across, across),
            larger(old.energy_rise, b.energy - a.energy),
            jnp.where(unrest > 1, b.time, jnp.where(calms, crossing, old.settling_time)),
            unrest,
        )
        return new, first_energy

    def _squares(self, group: Any, end: _End) -> tuple[Array, Array]:
        """The square of each pair's distance, and its rate."""
        dx, dy = around(group.apart(end.state.x), self.surface.length), group.apart(end.state.y)
        wide = self.surface.law.lateral_weight * dy
        rate = dx * group.apart(end.rate.x) + wide * group.apart(end.rate.y)
        return dx * dx + wide * dy, 2 * rate


def _least(
    seen: Scalar, start: tuple[Array, Array], end: tuple[Array, Array], length: Scalar
) -> Scalar:
    """The least of what was `seen` and of some squared distances within a step."""
    (first, slope), (last, last_slope) = start, end
    seen = smaller(seen, smallest(last))
    # A cubic that turns stays above this bound, which is nearly always above what was seen.
    may_dip = (slope * last_slope < 0) & (
        smaller(first, last) - (last_slope - slope) * length < seen
    )
    return rarely(
        jnp.any(may_dip),
        lambda: smaller(seen, smallest(turn(first, last, slope, last_slope, length))),
        seen,
    )


def watched_run(law: Controller, traffic: Traffic, settings: RunSettings) -> Watched:
    surface, start = posed(law, traffic)
    problem: Any = _Problem(surface, start, *settings[:2])
    parts = problem, _Stepper(), _Watch(surface, settings.settle_within)
    time, final, (peaks, energy), status = advance(*parts, begin(*parts)).outcome
    margins = jnp.stack(read(surface, final).margins)  # pyright: ignore[reportArgumentType]
    peaks = peaks._replace(min_distance=jnp.sqrt(peaks.min_distance))
    return Watched(peaks, energy, time, final, margins, status)  # pyright: ignore[reportArgumentType]
