"""The least and the greatest of each spacing, speed and acceleration, between the steps too."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from .._core._rows import larger, largest, smaller, smallest
from ._base import AbstractMonitor
from ._step import Moment, Rows, Step

_RULES = smaller, larger, smaller, larger, smaller


class Ranges(NamedTuple):
    min_spacing: Rows
    max_spacing: Rows
    min_speed: Rows
    max_speed: Rows
    min_inner_spacing: Rows | None = None
    """The least gap plus the fleet's L, where that may differ from the least spacing."""

    @property
    def closest(self) -> Rows:
        return self.min_spacing if self.min_inner_spacing is None else self.min_inner_spacing


def ranges_within(step: Step, seen: Ranges | None = None) -> Ranges:
    """Of one step. What is not in the lane has an empty range, from ∞ down to −∞.

    The result need be right only where it passes the ranges that have been `seen`.
    """
    spacings, speeds, surplus = (), (), step.end.surplus
    if seen is not None:
        spacings, speeds = seen[:2], seen[2:4]
        if surplus is not None:
            spacings = larger(seen.closest, seen.min_spacing - surplus), seen.max_spacing - surplus
    turns = step.spacing_turn(*spacings), step.speed_turn(*speeds)
    return _ranges(step.start, (turns[0], step.end.spacing), (turns[1], step.end.speed), step.end)


def _ranges(start: Moment, spacing: tuple, speed: tuple, end: Moment) -> Ranges:
    ends = [smaller(*spacing), larger(*spacing), smaller(*speed), larger(*speed)]
    # Without events the start may be left out, since that was the end of the last step.
    if (occupancy := end.occupancy) is not None:
        starts = [start.spacing] * 2 + [start.speed] * 2
        ends = [
            jnp.where(occupancy[at // 2], _RULES[at](ends[at], starts[at]), jnp.inf * (-1) ** at)
            for at in range(4)
        ]
    if (surplus := end.surplus) is None:
        return Ranges(*ends)
    return Ranges(ends[0] + surplus, ends[1] + surplus, ends[2], ends[3], ends[0])


def ranges_at(moment: Moment) -> Ranges:
    return _ranges(moment, (moment.spacing,) * 2, (moment.speed,) * 2, moment)


class Extremes(AbstractMonitor):
    def start(self, moment: Moment) -> Ranges:
        return ranges_at(moment)

    def update(self, record: Ranges, step: Step) -> Ranges:
        return _joined(record, ranges_within(step, record))


class OverallExtremes(AbstractMonitor):
    """Over all vehicles, which is less to carry.

    `max_spacing` counts from each link's `usual`. If that is None, nobody wants it, and it is ∞.
    """

    usual: Any = 0.0

    def start(self, moment: Moment) -> Ranges:
        return self._overall(ranges_at(moment))

    def update(self, record: Ranges, step: Step) -> Ranges:
        widest = jnp.inf if self.usual is None else record.max_spacing + self.usual
        seen = record._replace(max_spacing=widest)
        return _joined(record, self._overall(ranges_within(step, seen)))

    def _overall(self, each: Ranges) -> Ranges:
        least, usual = smallest(each.min_spacing), self.usual
        spacings = (
            least,
            jnp.full_like(least, jnp.inf) if usual is None else largest(each.max_spacing - usual),
        )
        inner = jax.tree.map(smallest, each.min_inner_spacing)
        return Ranges(*spacings, smallest(each.min_speed), largest(each.max_speed), inner)


def _joined(old: Ranges, new: Ranges) -> Ranges:
    return Ranges(*(jax.tree.map(*each) for each in zip(_RULES, old, new, strict=True)))


class PeakAcceleration(AbstractMonitor):
    """Each vehicle's largest acceleration or braking."""

    def start(self, moment: Moment) -> Rows:
        return jnp.abs(moment.acceleration)

    def update(self, record: Rows, step: Step) -> Rows:
        return larger(record, peaks_within(step, record))


def peaks_within(step: Step, seen: Any) -> Rows:
    a, b = step
    peak = larger(jnp.abs(step.acceleration_turn(seen)), jnp.abs(b.acceleration))
    if b.occupancy is not None:
        peak = jnp.where(b.occupancy[1], larger(peak, jnp.abs(a.acceleration)), 0.0)
    return peak


class OverallPeak(AbstractMonitor):
    """The largest acceleration or braking of any vehicle, which is less to carry."""

    def start(self, moment: Moment) -> Any:
        return largest(PeakAcceleration().start(moment))

    def update(self, record: Any, step: Step) -> Any:
        return larger(record, largest(peaks_within(step, record)))
