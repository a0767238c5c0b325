"""Follow the peaks behind a leader, and tell when they have stopped growing."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from .._core._rows import larger, smaller, smallest
from ..laws._base import FAR
from ..laws._potential import AbstractPotential
from ..scenarios._leaders import Scalar
from ._base import AbstractMonitor
from ._extremes import Extremes, Ranges
from ._gamma import peak_deviation
from ._step import Moment, Rows, Step

_GROWTH = 2e-4
"""A peak has grown when it is larger by this share than when it last grew."""

_FINEST_FACTOR = 1e-7
_CLOSING = 1e-5


class Peaks(NamedTuple):
    ranges: Ranges
    disturbance: Scalar
    marks: tuple[Rows, ...]
    """The peaks that count toward settling, as they were when each last grew."""
    settled_after: Scalar
    """The earliest time at which the run counts as settled, as things stand."""


class PeakSettling(AbstractMonitor):
    """A run has settled when no peak has grown in its second half, nor for the `quiet_spell`.

    The front of a disturbance slows as it travels back, so no fixed spell alone would do. Long
    before a vehicle's speed shows that front, its spacing shrinks, and so that counts as a peak.
    Behind a leader that has come to a constant speed, no gap may still be closing either.

    Attributes:
        first_spacing: the spacings at time 0, as the fleet's model has them.
        reference: the speed from which deviations count.
        disturbance: ‖d‖∞ about it, as far as that is known beforehand.
        earliest: the time by which the last vehicle can have seen all that the leader does.
        first_event: until then the first row follows the leader.
        stop_early: whether to end a run that has settled.
        resolution: growth of γ, and of δ, that is too small to matter.
    """

    potential: AbstractPotential
    first_spacing: Rows
    reference: Scalar
    disturbance: Scalar
    earliest: Scalar
    first_event: Any
    quiet_spell: Scalar
    tolerance: Scalar
    stop_early: Bool[Array, ""]
    resolution: Any
    leader_keeps_moving: bool = eqx.field(static=True)

    def start(self, moment: Moment) -> Peaks:
        ranges = Extremes().start(moment)
        return Peaks(ranges, self.disturbance, self._peaks(ranges), self.earliest)

    def update(self, record: Peaks, step: Step) -> Peaks:
        end, ranges = step.end, Extremes().update(record.ranges, step)
        # A function may go further than it did while its extremes were sampled.
        lead = jnp.abs(end.speed[0] + end.range_rate[0] - self.reference)
        lead = lead if end.occupancy is None else jnp.where(end.time < self.first_event, lead, 0.0)
        disturbance = jnp.where(lead > 1.000001 * record.disturbance, lead, record.disturbance)

        t, size = jax.lax.stop_gradient((end.time, disturbance))
        noise = larger(_FINEST_FACTOR * size, 2 * self.tolerance)
        speed_floor, force_floor = (larger(noise, self.resolution[at] * size) for at in (0, 1))
        floors = speed_floor, force_floor, smaller(speed_floor, force_floor), noise
        peaks = self._peaks(ranges)
        grown = [
            peak > mark * (1 + _GROWTH) + floor
            for peak, mark, floor in zip(peaks, record.marks, floors, strict=True)
        ]
        wait = jnp.where(
            jnp.stack([x.any() for x in grown]).any(), t + larger(t, self.quiet_spell), 0.0
        )
        if not self.leader_keeps_moving:
            closing = smallest(end.range_rate) < -larger(_CLOSING * size, speed_floor)
            wait = larger(wait, jnp.where(closing, 1.01 * t, 0.0))
        marks = tuple(map(jnp.where, grown, peaks, record.marks))
        return Peaks(ranges, disturbance, marks, larger(record.settled_after, wait))

    def finished(self, record: Peaks, t: Scalar) -> Bool[Array, ""]:
        return self.stop_early & (t >= record.settled_after)

    def _peaks(self, ranges: Ranges) -> tuple[Rows, ...]:
        """Each speed's deviation, each force, each spacing's loss, and the least spacing's."""
        ranges, first = jax.lax.stop_gradient((ranges, self.first_spacing))
        closest = smaller(ranges.closest, FAR)
        return jax.lax.stop_gradient(
            (
                larger(
                    0.0, peak_deviation(ranges.min_speed, ranges.max_speed, self.reference, larger)
                ),
                jnp.abs(self.potential.slope(closest)),
                larger(0.0, first - closest),
                larger(0.0, smallest(first) - smallest(closest))[None],
            )
        )
