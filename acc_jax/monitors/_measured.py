"""Fold measures over the steps of a run, for each driven vehicle."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._core._rows import larger, select, smaller, total
from .._core._tracing import declared_map, in_any_sample
from ..scenarios._leaders import Scalar
from ._base import AbstractMonitor
from ._jumps import Sample, panel_integrals, with_margins
from ._measure import Following, Measure, from_integrals, integrands, is_extreme
from ._measure_table import definition, is_own
from ._step import Moment, Rows, Step

PANEL = 0.08
"""The longest panel of Simpson's rule, in s. A measure is asked at its ends and its middle."""
_FIXED_PANELS = 5
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)

Totals = dict[str, tuple[Rows, ...]]
"""For each measure its integrals, or its extreme."""


class MeasuredRecord(NamedTuple):
    totals: Totals
    seconds: Rows
    """For how long each vehicle was in the lane; `following` is for how long it had one ahead."""
    following: Rows


class Measured(AbstractMonitor):
    """Measures over the time from `since` to `until`.

    A smooth measure of the package's own needs only Gauss's three points in each step. Any other
    is taken in panels, whose number follows the length of the step.

    Attributes:
        contact: the spacing at which vehicles touch, as the steps have it.
        centre: any speed near the mean one.
        time_zero: the moment that the measures' functions get as time 0.
        reversible: whether derivatives are taken in reverse, which needs a fixed number of
            panels. No step may then be longer than `longest_step`.
    """

    measures: tuple[Measure, ...]
    contact: Scalar
    since: Any = 0.0
    until: Any = np.inf
    centre: Any = 0.0
    time_zero: Any = 0.0
    ring: bool = eqx.field(static=True, default=False)
    reversible: bool = eqx.field(static=True, default=False)

    @property
    def longest_step(self) -> float:
        needs_limit = self.reversible and any(map(_needs_panels, self.measures))
        return _FIXED_PANELS * PANEL if needs_limit else np.inf

    def start(self, moment: Moment) -> MeasuredRecord:
        zero = jnp.zeros_like(moment.speed)
        totals = {
            x.name: (zero + np.inf * (1 if x.over_time == "min" else -1),)
            if is_extreme(x)
            else integrands(x, zero, zero)
            for x in self.measures
        }
        return MeasuredRecord(totals, zero, zero)

    def update(self, record: MeasuredRecord, step: Step) -> MeasuredRecord:
        a, b = step
        begins = larger(a.time, self.since)
        span = larger(0.0, smaller(b.time, self.until) - begins)
        present, following = (x & (span > 0) for x in self._occupancy(b))
        motion_at = self._motion(step, begins - a.time, span)
        totals = dict(record.totals)
        for fine, rule in ((False, self._by_gauss), (True, self._by_panels)):
            if chosen := [x for x in self.measures if _needs_panels(x) == fine]:
                new = rule(chosen, {x.name: totals[x.name] for x in chosen}, motion_at, span)
                for x in chosen:
                    counts = following if definition(x).needs_one_ahead else present
                    totals[x.name] = select(counts, new[x.name], totals[x.name])
        return MeasuredRecord(
            totals,
            record.seconds + jnp.where(present, span, 0.0),
            record.following + jnp.where(following, span, 0.0),
        )

    def values(self, record: MeasuredRecord, blanks: bool = True) -> dict[str, Rows]:
        """Each measure of each driven vehicle, with `blanks` NaN for one that it never covered."""
        found = {}
        for x in self.measures:
            seconds = record.following if definition(x).needs_one_ahead else record.seconds
            own = record.totals[x.name]
            value = own[0] if is_extreme(x) else from_integrals(x, own, seconds)
            is_kept = not blanks or x.over_time == "integral"
            found[x.name] = value if is_kept else jnp.where(seconds > 0, value, jnp.nan)
        return found

    def pooled(self, record: MeasuredRecord) -> dict[str, Scalar]:
        """Each integral measure of all the vehicles together."""
        totals, seconds = jax.tree.map(total, (record.totals, record.seconds))
        return {x.name: from_integrals(x, totals[x.name], seconds) for x in self.measures}

    def _occupancy(self, moment: Moment) -> tuple[Any, Any]:
        """Which driven vehicles are in the lane, and which have a vehicle ahead."""
        if moment.occupancy is not None:
            return moment.occupancy[1], moment.occupancy[0]
        driven = len(moment.speed)
        return True, True if len(moment.spacing) == driven else np.arange(driven) > 0

    def _ahead(self, links: Rows, moment: Moment) -> Rows:
        """The entry of the link ahead of each driven vehicle, or any where it has none."""
        if moment.occupancy is None and self.ring:
            return jnp.roll(links, 1)
        return jnp.concatenate([links[:1], links]) if len(links) < len(moment.speed) else links

    def _motion(self, step: Step, offset: Scalar, span: Scalar) -> Callable[[Any], Following]:
        """From a share of the `span` that begins `offset` into the step, to the motion then."""

        def motion_at(share: Any) -> Following:
            *links, speed, acceleration = step.motion(x := offset + share * span)
            spacing, range_rate = (self._ahead(y, step.end) for y in links)
            time, gap = step.start.time + x - self.time_zero, spacing - self.contact
            return Following(time, gap, speed, speed + range_rate, acceleration)

        return motion_at

    def _by_gauss(
        self, measures: list[Measure], totals: Totals, motion_at: Any, span: Scalar
    ) -> Totals:
        def add(totals: Totals, node: tuple[Scalar, Scalar]) -> tuple[Totals, None]:
            motion, new = motion_at(node[0]), {}
            for x in measures:
                values = sampled(x, motion, self.centre).values
                parts = values if is_extreme(x) else [node[1] * span * y for y in values]
                new[x.name] = _joined(x, totals[x.name], parts)
            return new, None

        shares, weights = (jnp.asarray(x / 2, span.dtype) for x in (_NODES + 1, _WEIGHTS))
        return jax.lax.scan(add, totals, (shares, weights))[0]

    def _by_panels(
        self, measures: list[Measure], totals: Totals, motion_at: Any, span: Scalar
    ) -> Totals:
        count = jnp.ceil(jax.lax.stop_gradient(span) * (1 / PANEL))
        count = jnp.full_like(span, _FIXED_PANELS) if self.reversible else count
        width = 1 / larger(1.0, count)

        def samples(share: Scalar) -> dict[str, Sample]:
            motion = motion_at(share)
            return {x.name: sampled(x, motion, self.centre) for x in measures}

        def add(carried: Any) -> Any:
            done, first, totals = carried
            middle, last, new = samples((done + 0.5) * width), samples((done + 1) * width), {}
            for x in measures:
                three = first[x.name], middle[x.name], last[x.name]
                parts = over_a_panel(x, width * span, *three)
                new[x.name] = _joined(x, totals[x.name], parts)
            return done + 1, last, select(done < count, new, totals)

        start = jnp.zeros_like(span), samples(jnp.zeros_like(span)), totals
        if self.reversible:
            return jax.lax.fori_loop(0, _FIXED_PANELS, lambda _, x: add(x), start)[2]
        return jax.lax.while_loop(lambda x: in_any_sample(x[0] < count), add, start)[2]


def _needs_panels(measure: Measure) -> bool:
    return is_own(measure) or (is_extreme(measure) and measure.name != "time_to_collision")


def sampled(measure: Measure, motion: Following, centre: Any = 0.0) -> Sample:
    """Of a row of followers at the one time `motion.time`."""
    function: Any = measure.function
    if not is_own(measure):
        return Sample(integrands(measure, function(motion), motion.speed, centre), ())

    def of_one(*own: Scalar) -> Any:
        value, margins = with_margins(function, Following(motion.time, *own))
        return value, () if is_extreme(measure) else margins

    value, margins = declared_map(of_one)(*motion[1:])
    return Sample(integrands(measure, value, motion.speed), margins)


def over_a_panel(measure: Measure, length: Any, *three: Sample) -> tuple[Any, ...]:
    """The integrals, or the extreme, from the samples at a panel's start, middle and end."""
    if not is_extreme(measure):
        return panel_integrals(length, *three)
    return _joined(measure, _joined(measure, three[0].values, three[1].values), three[2].values)


def _joined(measure: Measure, old: Any, new: Any) -> tuple[Rows, ...]:
    if not is_extreme(measure):
        return tuple(x + y for x, y in zip(old, new, strict=True))
    choose = smaller if measure.over_time == "min" else larger
    # A NaN from a user's function is kept, so that it is seen.
    return (jnp.where(new[0] != new[0], new[0], choose(old[0], new[0])),)
