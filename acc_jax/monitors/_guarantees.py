"""What Theorem 2.1 promises of a run, beside its extremes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from .._core._rows import larger, largest, select, smaller, smallest
from .._core._tracing import rarely
from ..scenarios._leaders import Scalar
from ..vehicles._model import FleetModel
from ._base import AbstractMonitor
from ._extremes import Ranges, ranges_at, ranges_within
from ._gamma import peak_deviation
from ._step import Moment, Step, hermite

BREACH_TOLERANCES = 20
"""A limit is breached when it is passed by this many times the solver's tolerance."""


class EnergyRecord(NamedTuple):
    rise: Scalar
    """The largest rise of H above its least earlier value, over H + √H."""
    least: Scalar


class EnergyRise(AbstractMonitor):
    fleet: FleetModel
    tolerance: Scalar

    def start(self, moment: Moment) -> EnergyRecord:
        energy = self.fleet.energy(moment.spacing, moment.momentum)
        return EnergyRecord(jnp.zeros_like(energy), energy)

    def update(self, record: EnergyRecord, step: Step) -> EnergyRecord:
        energy = self.fleet.energy(step.end.spacing, step.end.momentum)
        # The solver's error in H grows like this scale, so one threshold serves all energies.
        scale = jnp.abs(energy) + jnp.sqrt(jnp.abs(energy)) + self.tolerance
        rise = jnp.maximum(record.rise, (energy - record.least) / scale)
        return EnergyRecord(rise, smaller(record.least, energy))


class SettlingRecord(NamedTuple):
    time: Scalar
    """When a speed was last outside the band."""
    deviation: Scalar
    """The largest deviation of a speed now."""


class SettlingTime(AbstractMonitor):
    """When every speed came to stay `within` so much of v*, or without one, of the middle speed."""

    set_speed: Any
    within: Scalar

    def start(self, moment: Moment) -> SettlingRecord:
        return SettlingRecord(moment.time, self._deviation(ranges_at(moment)))

    def update(self, record: SettlingRecord, step: Step) -> SettlingRecord:
        (start, end), last = step, ranges_at(step.end)
        now, centre = self._deviation(last), self._centre(last)
        # A turn matters only in a step whose ends are both inside the band.
        band = jnp.where(larger(record.deviation, now) <= self.within, self.within, jnp.inf)
        seen = Ranges(-jnp.inf, jnp.inf, centre - band, centre + band, -jnp.inf)  # pyright: ignore[reportArgumentType]
        peak = self._deviation(ranges_within(step, seen))

        def share_outside() -> Scalar:
            # The decay is nearly exponential, and fourth roots are a cheap stand-in for logarithms.
            before, band, after = (jnp.sqrt(jnp.sqrt(x)) for x in (peak, self.within, now))
            return jnp.where(enters, (before - band) / (before - after), 1.0)

        enters = (now < self.within) & (peak > self.within)
        share = rarely(enters, share_outside, jnp.ones_like(now))
        crossing = start.time + share * (end.time - start.time)
        return SettlingRecord(jnp.where(peak > self.within, crossing, record.time), now)

    def _deviation(self, ranges: Ranges) -> Scalar:
        least, greatest = smallest(ranges.min_speed), largest(ranges.max_speed)
        return peak_deviation(least, greatest, self._centre(ranges), larger)

    def _centre(self, ranges: Ranges) -> Scalar:
        if self.set_speed is not None:
            return self.set_speed
        return 0.5 * (smallest(ranges.min_speed) + largest(ranges.max_speed))


class Speeding(AbstractMonitor):
    """Its record is the step in which a speed first passed `ceiling`, or else the last one."""

    ceiling: Scalar
    ends_the_run: Any

    def start(self, moment: Moment) -> Step:
        return Step(moment, moment)

    def update(self, record: Step, step: Step) -> Step:
        return select(self.is_breached(record), record, Step(*step))

    def finished(self, record: Step, t: Scalar) -> Bool[Array, ""]:
        return self.ends_the_run & self.is_breached(record)

    def is_breached(self, record: Step) -> Bool[Array, ""]:
        return largest(ranges_within(record).max_speed) > self.ceiling

    def breach(self, record: Step) -> tuple[Scalar, Int[Array, ""]]:
        """When within the last step a speed passes the ceiling, and in which row."""
        a, b = record
        length = jnp.where(b.time > a.time, b.time - a.time, 1.0)

        def speeds(share: Array) -> Array:
            found = hermite(
                a.speed, a.acceleration, b.speed, b.acceleration, share * length, length
            )
            return found if b.occupancy is None else jnp.where(b.occupancy[1], found, 0.0)

        def look(first: Array, share: Array) -> tuple[Array, None]:
            return jnp.where(largest(speeds(share)) >= self.ceiling, share, first), None

        shares = jnp.asarray(np.linspace(0.0, 1.0, 257), length.dtype)
        first = jax.lax.scan(look, jnp.ones_like(length), shares, reverse=True)[0]
        return a.time + first * (b.time - a.time), jnp.argmax(speeds(first))
