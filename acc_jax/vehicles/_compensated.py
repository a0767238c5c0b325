"""An observer and a predictor, which make a late, lagging and noisy car look like an ideal one."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._core._checks import as_scalar, require_non_negative, require_positive
from .._core._rows import larger, select
from ..laws._base import FAR, AbstractController, Parameter, Surroundings, speed_limit
from ..laws._timing_checks import require_delay, require_interval
from ..laws._wrapper import AbstractWrapper
from ._drive_line import hold, within
from ._limits import Limits
from ._recent_ticks import Recent, require_remembered, shares_within, ticks_for, with_newest

Number = Float[Array, ""]

_LEAST_GAP = 1e-3
"""The inner law may be infinite at contact, so no estimate is closer than this, in m."""
_MOST_OFF, _MOST_LEARNED_FROM = 2.0, 0.5
"""In m/s: how far the own speed's estimate may be from its reading, and how much of that counts
as an error in the car's response. More is a sign that the car has clipped the command."""
_MOST_BIAS = 2.0
_FILTERS = "speed_filter", "spacing_filter", "neighbour_filter"
_POSITIVE = "trend_filter", "bias_filter", "jump"


class _Neighbour(NamedTuple):
    spacing: Number
    speed: Number
    acceleration: Number

    def after(self, time: Any) -> tuple[Number, Number]:
        """The distance that it drives in this time, and its speed then. It never reverses."""
        speed = larger(0.0, self.speed + time * self.acceleration)
        return 0.5 * time * (self.speed + speed), speed


class _Estimate(NamedTuple):
    """The speed and the neighbours are as old as the readings. The drive line is that of now."""

    speed: Number
    ahead: _Neighbour
    behind: _Neighbour
    bias: Number
    """By how much the car accelerates more than it is told, in m/s²."""
    demand: Number
    acceleration: Number
    gains: Recent
    """The speed that the car has gained in each tick."""


class Compensated(AbstractWrapper):
    """Any law, behind an observer and a predictor that undo a car's lag, delay and sensor noise.

    At each tick it estimates the present from its late readings and its own commands. It gives the
    law each speed as v + τ·a and each spacing as s + τ·ṡ, in which a car with the lag τ is an ideal
    car. It also learns any constant error in the car's response, as on a slope, and cancels it.

    Args:
        law: the law to compensate.
        assumed_lag: the car's lag τ, in s.
        assumed_delay: the age of the readings, in s.
        period: the time between two ticks, in s.
        speed_filter: the time constant with which the estimate of the car's own speed follows its
            readings, in s. Each filter may be 0, to trust the readings whole.
        spacing_filter: the same for the spacings, in s.
        neighbour_filter: the same for the speeds of the cars ahead and behind, in s.
        trend_filter: the time in which a neighbour's acceleration is learned, in s. Keep it at
            about four times `neighbour_filter`.
        bias_filter: the time in which an error in the car's response is learned, in s. Keep it
            above four times `speed_filter`.
        jump: a spacing that reads this far from its estimate, in m, is taken as a new neighbour's.
            Keep it well above the sensor's noise.
        assumed_limits: the car's `Limits`, if it clips commands and they are known.
        ticks: how many ticks it remembers. They must cover `assumed_delay` and one period more.
            By default they do, and are at least 12.

    Example:
        >>> import acc_jax as acc
        >>> law = acc.Bidirectional(3.6, 20.0, 30.0, 35.0, acc.CubicPotential(5.1, 61.0))
        >>> law = acc.Compensated(law, assumed_lag=0.3, assumed_delay=0.2, period=0.05)
        >>> float(law.mu), float(acc.Vehicle(law, lag=0.3, delay=0.2).period)
        (3.6, 0.05)
    """

    law: AbstractController
    assumed_lag: Parameter
    assumed_delay: Parameter
    period: Parameter
    speed_filter: Parameter
    spacing_filter: Parameter
    neighbour_filter: Parameter
    trend_filter: Parameter
    bias_filter: Parameter
    jump: Parameter
    assumed_limits: Limits | None
    ticks: int = eqx.field(static=True)

    def __init__(
        self,
        law: AbstractController,
        assumed_lag: ArrayLike = 0.3,
        assumed_delay: ArrayLike = 0.2,
        period: ArrayLike = 0.05,
        *,
        speed_filter: ArrayLike = 1.0,
        spacing_filter: ArrayLike = 1.0,
        neighbour_filter: ArrayLike = 0.3,
        trend_filter: ArrayLike = 1.2,
        bias_filter: ArrayLike = 10.0,
        jump: ArrayLike = 3.0,
        assumed_limits: Limits | None = None,
        ticks: int | None = None,
    ) -> None:
        given = locals()
        for name in ("assumed_lag", "assumed_delay", "period", *_FILTERS, *_POSITIVE):
            setattr(self, name, as_scalar(given[name], name))
        self.law, self.assumed_limits = law, assumed_limits
        self.ticks = ticks_for(ticks, self.assumed_delay, self.period)

    def __check_init__(self) -> None:
        for name in ("assumed_lag", *_FILTERS):
            require_non_negative(name, getattr(self, name))
        for name in _POSITIVE:
            require_positive(name, getattr(self, name))
        require_interval("period", self.period)
        require_delay("assumed_delay", self.assumed_delay)
        require_remembered("assumed_delay", self.assumed_delay, self.period, self.ticks)
        if not isinstance(self.assumed_limits, Limits | None):
            raise ValueError(
                f"assumed_limits must be a Limits, but it is {self.assumed_limits!r:.80}."
            )

    def initial_state(self, view: Surroundings) -> _Estimate:
        zero = jnp.zeros_like(view.speed)
        return _Estimate(
            view.speed, *_neighbours(view), zero, zero, zero, jnp.zeros(self.ticks, zero.dtype)
        )

    def next_state(self, view: Surroundings) -> _Estimate:
        old, period, is_fresh = view.state, self.period, ~jnp.asarray(view.is_stale)
        in_flight = self._shares(self.assumed_delay)
        speed = larger(0.0, old.speed + in_flight @ old.gains)
        limits = self.assumed_limits or Limits()
        line = hold(self.assumed_lag, limits, view.command, speed, old.demand, old.acceleration)
        course = line.at(period)
        is_held = (gain := course.gain + old.bias * period) < -speed
        gains = with_newest(old.gains, jnp.where(is_held, -speed, gain))

        gained = (self._shares(self.assumed_delay + period) - in_flight) @ gains
        moved = period * (old.speed + 0.5 * gained)
        own, near, far = (is_fresh * _share(period, getattr(self, name)) for name in _FILTERS)
        off = view.speed - (old.speed + gained)
        left = jnp.where(is_fresh, within((1 - own) * off, -_MOST_OFF, _MOST_OFF), off)
        learned = within(off, -_MOST_LEARNED_FROM, _MOST_LEARNED_FROM) * own / self.bias_filter
        bias = within(old.bias + jnp.where(is_held, 0.0, learned), -_MOST_BIAS, _MOST_BIAS)

        def followed(last: _Neighbour, read: _Neighbour, side: int) -> _Neighbour:
            distance, speed = last.after(period)
            spacing = last.spacing + side * (distance - moved)
            is_new = is_fresh & (abs(read.spacing - spacing) > self.jump)
            change = far * (read.speed - speed)
            trend = jnp.where(speed > 0, last.acceleration, 0.0)
            trend += change / larger(period, self.trend_filter)
            found = _Neighbour(spacing + near * (read.spacing - spacing), speed + change, trend)
            return select(is_new, read, found)

        ahead, behind = map(followed, (old.ahead, old.behind), _neighbours(view), (1, -1))
        return _Estimate(
            view.speed - left, ahead, behind, bias, course.demand, course.acceleration, gains
        )

    def inner_view(self, view: Surroundings) -> Surroundings:
        """The present, in the coordinates in which the lagging car is an ideal one."""
        then, lag, delay = view.state, self.assumed_lag, self.assumed_delay
        in_flight = self._shares(delay)
        speed = then.speed + in_flight @ then.gains
        # Each gain is spread over its tick, and has been driven with ever since.
        ages = self.period * (jnp.arange(self.ticks, dtype=speed.dtype) + 0.5 * in_flight)
        moved = delay * then.speed + (in_flight * ages) @ then.gains + lag * speed
        acceleration = then.acceleration + then.bias
        ideal = within(speed + lag * acceleration, 0.0, speed_limit(self.law))

        def seen(other: _Neighbour, there: Any, side: int) -> tuple[Number, Number]:
            distance, now = other.after(delay)
            spacing = other.spacing + side * (distance + lag * now - moved)
            found = larger(self.L + _LEAST_GAP, spacing), other.after(delay + lag)[1]
            return select(there, found, (FAR, ideal))

        ahead, behind = seen(then.ahead, view.has_ahead, 1), seen(then.behind, view.has_behind, -1)
        return dataclasses.replace(
            view,
            speed=ideal,
            spacing_ahead=ahead[0],
            speed_ahead=ahead[1],
            spacing_behind=behind[0],
            speed_behind=behind[1],
            acceleration=jnp.where(speed > 0, acceleration, larger(0.0, acceleration)),
        )

    def acceleration(self, view: Surroundings) -> Float[Array, "..."]:
        """The inner law's demand, less the error that has been found in the car's response."""
        return self.inner(view) - view.state.bias

    def _shares(self, span: Any) -> Recent:
        return shares_within(span, self.period, self.ticks)

    def _when_steady(self) -> AbstractController:
        return self.law


def _neighbours(view: Surroundings) -> tuple[_Neighbour, _Neighbour]:
    ahead = _Neighbour(view.spacing_ahead, view.speed_ahead, 0 * view.speed)
    return ahead, _Neighbour(view.spacing_behind, view.speed_behind, 0 * view.speed)


def _share(period: Any, time_constant: Any) -> Number:
    """How much of its distance from a reading a filter makes up in one tick."""
    filters = time_constant > 0
    return jnp.where(filters, 1 - jnp.exp(-period / jnp.where(filters, time_constant, 1.0)), 1.0)
