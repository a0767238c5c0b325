"""The readings that sampled cars have taken, and whose delay has not yet run out.

A car whose law runs at the time k·T with a delay D looks at the road at k·T − D. The reading then
waits in a queue, or if the delay is many periods long, in slot k of a ring.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._core._checks import is_traced, numbers_for, on_host
from .._core._derivatives import with_derivative_of
from .._core._rows import select, smaller
from .._core._tracing import in_any_sample, is_for_xla
from ..laws._base import FAR, Surroundings
from ..laws._timing_checks import MAX_DELAY
from ..monitors._step import Moment, Rows
from ..scenarios._leaders import Lead, Scalar
from ..vehicles._body import Body
from ..vehicles._model import FleetModel
from ._field import Slopes
from ._held_motion import HeldMotion
from ._noise import time_blur
from ._problem import Problem
from ._road import picked
from ._sensors import Delay, rows_of_body

_SIZES = (8, 16, 128, 1024, 8192, 65536)
"""The lengths of ring that are compiled. There are few, so that a new delay seldom recompiles."""
MOST_QUEUED = 16
"""A ring up to this length is a tuple of readings, newest first. A longer one is a table."""
_MOST_READINGS = 2**22

Reading = tuple[Rows, ...]
"""Each car's acceleration, and then its five `Slopes._fields`.

Cars on one clock share what they see: the spacings, the speeds, and any leader's speed.
"""


def slots_needed(period: Any, delay: Any) -> Any:
    """A ring must be longer than this, for each car. It is infinite for a car with no period."""
    where = numbers_for(period, delay).where
    return where(period > 0, delay / where(period > 0, period, 1.0) + 1e-3, np.inf)


def fleet_need(fleet: FleetModel) -> Any:
    """`slots_needed` for a whole fleet, whose front vehicle may be a leader with no period."""
    body = fleet.body
    numbers = numbers_for(body.period, body.delay)
    needed = numbers.ravel(slots_needed(*on_host((body.period, body.delay))))
    front = numbers.where(needed[0] < np.inf, needed[0], 0.0)
    return needed[0] if len(needed) == 1 else numbers.maximum(front, needed[1:].max())


def ring_size(needed: float, vehicles: int) -> int:
    """The length of ring to compile, or 0 if the tick stepper is not to be used."""
    return next((n for n in _SIZES if needed < n and n * vehicles <= _MOST_READINGS), 0)


def ring_under_a_trace(fleet: FleetModel, vehicles: int, led: bool) -> int:
    """The ring that suits a fleet for certain, as far as its periods and delays have values."""
    if fleet.is_ideal or is_traced(fleet.body.period):
        return 0
    delay = MAX_DELAY if is_traced(fleet.body.delay) else np.asarray(fleet.body.delay)
    needed = np.ravel(slots_needed(np.asarray(fleet.body.period), delay))
    return ring_size(needed[int(led and len(needed) > 1) :].max(), vehicles)


class Looks(NamedTuple):
    ring: Any
    upcoming: Float[Array, " clocks"]
    """The number of the tick for which each car looks next."""
    first: Reading = ()
    """For a table, what the cars saw before time 0. A queue starts full of that."""

    def reading(self, body: Body, sample: Float[Array, " clocks"]) -> Reading:
        """The reading for the tick with this number, which must be the tick that is due."""
        if not self._is_table:
            return _after_the_delay(self.ring, body)
        slot = _slot(sample, len(self.ring[0]) - 1)
        found = tuple(picked(x, *_index(slot, x)) for x in self.ring)
        return select(sample < _first_look(body), self.first, found)

    def after(
        self, problem: Problem, sample: Rows, moved: HeldMotion, end: Moment, keep: Any
    ) -> "Looks":
        """With the looks that fall in a step, if it is kept. A car has at most one there."""
        body = rows_of_body(problem)
        due = self.upcoming * body.period
        when, blur = due - body.delay, 3 * time_blur(due)
        # Counting, and not round-off in the times, decides on which side of a tick a look falls.
        keep &= self.upcoming <= sample + _first_look(body)
        taken, inside = keep & (when <= end.time + blur), keep & (when < end.time - blur)
        last = _at_the_end(problem, end, when - end.time)

        def within() -> Reading:
            x = smaller(when, end.time) - moved.time
            return select(inside, _seen(moved, x, shares_a_clock(body)), last)

        reading = jax.lax.cond(in_any_sample(inside), within, lambda: last)
        return Looks(self._with(taken, reading), self.upcoming + taken, self.first)

    @property
    def _is_table(self) -> bool:
        return not isinstance(self.ring[0], tuple)

    def _with(self, taken: Bool[Array, " clocks"], reading: Reading) -> Any:
        if not self._is_table:
            return select(taken, (reading, *self.ring[:-1]), self.ring)
        spare = len(self.ring[0]) - 1
        slot = jnp.where(taken, _slot(self.upcoming, spare), spare)
        promises: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
        return tuple(
            x.at[_index(slot, x)].set(new, **promises)
            for x, new in zip(self.ring, reading, strict=True)
        )


def first_looks(problem: Problem, first: Surroundings, slots: int) -> Looks:
    """`first` is what the cars saw before time 0."""
    body, road = rows_of_body(problem), problem.road
    sensed = tuple(getattr(first, name) for name in Slopes._fields)
    if shares_a_clock(body):
        leader = [first.speed_ahead[:1]] * road.led
        sensed = road.links(first.spacing_ahead), first.speed, *leader
    reading = jnp.zeros_like(first.speed), *sensed
    if slots <= MOST_QUEUED:
        return Looks((reading,) * slots, _first_look(body))
    # Native code fills a table by a loop only if all its entries are the same.
    tables = tuple(jnp.zeros((slots + 1, len(x)), x.dtype) for x in reading)
    return Looks(tables, _first_look(body), reading)


def view_of(problem: Problem, reading: Reading, delay: Delay) -> Surroundings:
    """A reading as a law's view, on the road as it was when the reading was taken."""
    (acceleration, *sensed), road = reading, delay.road
    lead = jax.tree.map(lambda x: x[:, 0], delay.lead(problem, jnp.zeros_like(delay.time)[None]))
    if not shares_a_clock(rows_of_body(problem)):
        view = road.view_of(sensed, lead)
    else:
        view = road.view(sensed[0], sensed[1], lead and lead._replace(speed=sensed[2]))
    fields: Any = vars(view) | {"acceleration": acceleration}
    return jax.tree.map(lambda x: jnp.broadcast_to(x, view.speed.shape), Surroundings(**fields))


def shares_a_clock(body: Body) -> bool:
    return body.period.size == body.delay.size == 1


def _at_the_end(problem: Problem, end: Moment, later: Rows) -> Reading:
    """The reading at the end of a step. The look is `later` by no more than round-off."""
    road, lead, body = problem.road, problem.lead(end.time), rows_of_body(problem)

    def sensed(spacing: Rows, speed: Rows, leader: Scalar | None) -> Reading:
        if shares_a_clock(body):
            return spacing, speed, *([] if leader is None else [leader[None]])
        view = road.view(spacing, speed, None if leader is None else Lead(leader))
        return tuple(getattr(view, name) for name in Slopes._fields)

    values = sensed(end.spacing, end.speed, lead and lead.speed)
    rates = sensed(end.range_rate, end.acceleration, lead and lead.acceleration)
    # The spacing to a missing neighbour is a constant, in both.
    moved = (
        with_derivative_of(x, x + jnp.where(rate == FAR, 0.0, rate) * later)
        for x, rate in zip(values, rates, strict=True)
    )
    return end.acceleration, *moved


def _seen(moved: HeldMotion, x: Rows, one_clock: bool) -> Reading:
    speed, acceleration = moved.speed(x)
    if one_clock:
        leader = [] if moved.leader is None else [moved.leader(moved.time + x)]
        return acceleration, moved.spacing(x)[0], speed, *leader
    return acceleration, speed, *moved.ahead(x), *moved.behind(x)


def _after_the_delay(newest_first: tuple[Reading, ...], body: Body) -> Reading:
    """At a tick, the reading that is due has as many after it as the delay has whole periods."""
    reached = [_is_before_the_start(body, age) for age in range(len(newest_first) + 1)]
    found = newest_first[0]
    for age, entry in enumerate(newest_first[1:], 1):
        chosen = functools.partial(select, is_due := reached[age] & ~reached[age + 1], entry)
        # Native code that foresees the age keeps no reading that is older.
        unchanged = lambda x: x  # noqa: E731
        found = (
            chosen(found)
            if is_for_xla()
            else jax.lax.cond(jnp.any(is_due), chosen, unchanged, found)
        )
    return found


def _first_look(body: Body) -> Rows:
    """The number of the first tick whose look falls after time 0."""
    periods = body.delay / jnp.where(body.period > 0, body.period, 1.0)
    nearest = jax.lax.stop_gradient(jnp.round(periods))
    return nearest + _is_before_the_start(body, nearest)


def _is_before_the_start(body: Body, sample: Any) -> Bool[Array, " clocks"]:
    """Whether the look for this tick falls at or before time 0."""
    return sample * body.period <= body.delay + time_blur(body.delay)


def _slot(count: Array, slots: int) -> Array:
    return count.astype(jnp.int32) & (slots - 1)


def _index(slot: Array, table: Array) -> tuple[Any, ...]:
    return (slot[0],) if slot.size == 1 else (slot, np.arange(table.shape[1]))
