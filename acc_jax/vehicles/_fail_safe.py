"""A last check on each command: could the car still stop behind a leader that brakes fully?"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._core._checks import (
    as_float,
    as_scalar,
    numbers_for,
    on_host,
    require,
    require_non_negative,
    require_positive,
    unchecked,
)
from .._core._rows import larger, select, smaller
from ..laws._base import FAR, AbstractController, Parameter, Surroundings
from ..laws._timing_checks import require_delay, require_interval
from ..laws._wrapper import AbstractWrapper
from ._drive_line import within
from ._limits import UNLIMITED, Limits, limit_at
from ._recent_ticks import Recent, require_remembered, shares_within, ticks_for, with_newest

Number = Float[Array, "..."]

_NUMBERS = ("longest_lag", "longest_delay", "period", "leader_braking", "spacing_error")
_NUMBERS += ("speed_error", "acceleration_error", "clearance")
_SPARE = 1e-4
"""The gap, in m, that a command is chosen to leave, so that round-off does not fail it."""


class _Ceiling(NamedTuple):
    """Upper bounds on the car's demand and acceleration, for any lag up to the longest."""

    demand: Number
    acceleration: Number


class _Reading(NamedTuple):
    """The worst that a reading allows.

    Attributes:
        speed: the most that the car's own speed has been since the reading was taken.
        age: the most that the reading's age can be.
    """

    speed: Number
    speed_ahead: Number
    age: Number


class _Watch(NamedTuple):
    ceiling: _Ceiling
    gains: Recent
    """The most speed that the car may have gained in each tick."""
    gained: Number
    """The same since the reading was taken."""
    age: Number
    comfortable: Number
    """The inner law's demand, within the comfort limits."""
    command: Number
    overrides: Number
    """In how many ticks the command has been lower than that demand."""


class FailSafe(AbstractWrapper):
    """Any law, under a check that keeps the car from running into the car ahead.

    A command passes only if the car could hold it for one period, then brake fully, and stay behind
    a leader that has been braking fully since the reading was taken. Otherwise a lower command that
    passes is sent, or failing that, full braking. From a start with at least the `safe_gap`, no
    inner law can then cause a collision, as long as the car, its sensors and the car ahead keep
    within the figures given here. It must be the outermost law.

    Args:
        law: the law to guard. A demand that is NaN counts as a wish to brake.
        longest_lag: the most that the car's lag can be, in s.
        longest_delay: the most that the age of a reading can be, in s.
        period: the time between two ticks, in s.
        emergency: the `Limits` of every command. The car must be able to brake that hard, and
            with at least that jerk. By default they are 2 m/s² and 8 m/s², with no limit on jerk.
        comfort: `Limits` for the inner law's demand, which an emergency may exceed; or None. Give
            them here, and not to the `Vehicle`, where they would limit the emergency too.
        leader_braking: the hardest that the car ahead can brake, in m/s².
        spacing_error: the most by which a spacing can read too long, in m.
        speed_error: the most by which any speed can be misread, in m/s.
        acceleration_error: the most by which the car can accelerate more than it is told, as it
            does downhill, in m/s².
        clearance: the gap that is left even in the worst case, in m.
        sensor_range: the gap up to which the car ahead is surely seen, in m. When nothing is seen,
            a car is taken to stand just beyond it.
        ticks: how many ticks it remembers. They must cover `longest_delay` and one period more.
            By default they do, and are at least 12.

    Example:
        >>> import acc_jax as acc
        >>> law = acc.FailSafe(acc.IDM(), longest_lag=0.3, longest_delay=0.2, period=0.05)
        >>> print(law.safe_gap(25.0, 25.0).round(1))
        16.1
    """

    law: AbstractController
    longest_lag: Parameter
    longest_delay: Parameter
    period: Parameter
    emergency: Limits
    comfort: Limits | None
    leader_braking: Parameter
    spacing_error: Parameter
    speed_error: Parameter
    acceleration_error: Parameter
    clearance: Parameter
    sensor_range: Parameter
    ticks: int = eqx.field(static=True)

    _runs_after_its_law = True

    def __init__(
        self,
        law: AbstractController,
        longest_lag: ArrayLike = 0.5,
        longest_delay: ArrayLike = 0.3,
        period: ArrayLike = 0.05,
        *,
        emergency: Limits | None = None,
        comfort: Limits | None = None,
        leader_braking: ArrayLike = 8.0,
        spacing_error: ArrayLike = 0.4,
        speed_error: ArrayLike = 0.4,
        acceleration_error: ArrayLike = 0.0,
        clearance: ArrayLike = 0.5,
        sensor_range: ArrayLike = math.inf,
        ticks: int | None = None,
    ) -> None:
        given = locals()
        for name in (*_NUMBERS, "sensor_range"):
            setattr(self, name, as_scalar(given[name], name))
        self.law, self.comfort = law, comfort
        self.emergency = Limits(2.0, 8.0) if emergency is None else emergency  # pyright: ignore[reportArgumentType]
        self.ticks = ticks_for(ticks, self.longest_delay, self.period)

    def __check_init__(self) -> None:
        for name in _NUMBERS:
            require_non_negative(name, getattr(self, name))
        require_positive("leader_braking", self.leader_braking)
        require_positive("sensor_range", numbers_for(self).minimum(on_host(self.sensor_range), FAR))
        require_interval("period", self.period)
        require_delay("longest_delay", self.longest_delay)
        require_remembered("longest_delay", self.longest_delay, self.period, self.ticks)
        for name, limits in (("emergency", self.emergency), ("comfort", self.comfort or Limits())):
            if not isinstance(limits, Limits):
                raise ValueError(f"{name} must be a Limits, but it is {limits!r:.80}.")
        for name in ("acceleration", "braking"):
            limit = getattr(self.emergency, name)
            require(f"the emergency {name}", limit, lambda x: x < UNLIMITED, "finite")
        rule = "below the emergency braking, {} m/s²"
        require(
            "acceleration_error", self.acceleration_error, lambda x, b: x < b, rule, self._braking
        )

    @property
    def guarantees(self) -> tuple[str, ...]:
        """That no gap closes. Monte Carlo counts each collision as a violation."""
        return ("spacing",)

    def safe_gap(self, speed: ArrayLike, speed_ahead: ArrayLike) -> Float[Array, "..."]:
        """The least starting gap, from bumper to bumper, from which the guarantee holds.

        Args:
            speed: the car's own speed, in m/s.
            speed_ahead: the speed of the car ahead, in m/s.

        Returns:
            The gap in m, for a car that is not accelerating.
        """
        speeds = as_float(speed, "speed"), as_float(speed_ahead, "speed_ahead")
        return self._gap_needed(-self._braking, self._idle(), self._steady_reading(*speeds))

    def initial_state(self, view: Surroundings) -> _Watch:
        zero = jnp.zeros_like(view.speed)
        gains = jnp.full(self.ticks, self.acceleration_error * self.period, zero.dtype)
        gained = self.acceleration_error * self.longest_delay
        return _Watch(_Ceiling(zero, zero), gains, gained, self.longest_delay, zero, zero, zero)

    def next_state(self, view: Surroundings) -> _Watch:
        old, period = view.state, self.period
        _, most, ceiling = self._during_a_tick(view.command, old.ceiling)
        gain = larger(0.0, most + self.acceleration_error) * period
        gains = with_newest(old.gains, gain)
        fresh = shares_within(self.longest_delay, period, self.ticks) @ gains, self.longest_delay
        gained, age = select(view.is_stale, (old.gained + gain, old.age + period), fresh)

        comfortable = self._comfortable(self.inner(view), old.comfortable, view.speed)
        ahead = jnp.where(view.has_ahead, view.speed_ahead, 0.0)
        gap = jnp.where(
            view.has_ahead, view.spacing_ahead - self.L, smaller(FAR, self.sensor_range)
        )
        reading = self._worst_reading(view.speed + gained, ahead, age)
        command = self._checked(comfortable, ceiling, reading, gap)
        # Holding a car that stands behind another is no emergency.
        overrides = old.overrides + ((command < comfortable) & (view.speed > self.speed_error))
        return _Watch(ceiling, gains, gained, age, comfortable, command, overrides)

    def acceleration(self, view: Surroundings) -> Float[Array, "..."]:
        """The command that has passed the check at this tick, in m/s²."""
        return view.state.command

    def _overrides(self, state: Any) -> Any:
        """The count in a tree like the state that a solver keeps for this law and its inner law."""
        return getattr(state, "wrapper", state).overrides

    @property
    def _braking(self) -> Number:
        return _weakest(self.emergency.braking, self.emergency.slow_braking)

    def _idle(self) -> _Ceiling:
        return _Ceiling(0 * self.period, 0 * self.period)

    def _worst_reading(self, speed: Number, speed_ahead: Number, age: Number) -> _Reading:
        return _Reading(speed + self.speed_error, larger(0.0, speed_ahead - self.speed_error), age)

    def _steady_reading(self, speed: Number, speed_ahead: Number) -> _Reading:
        gained = self.acceleration_error * self.longest_delay
        return self._worst_reading(speed + gained, speed_ahead, self.longest_delay)

    def _comfortable(self, wanted: Number, last: Number, speed: Number) -> Number:
        wanted, comfort = jnp.where(wanted == wanted, wanted, -self._braking), self.comfort
        if comfort is not None:
            low = -limit_at(comfort.braking, comfort.slow_braking, speed)
            wanted = within(
                wanted, low, limit_at(comfort.acceleration, comfort.slow_acceleration, speed)
            )
            step = self.period * limit_at(comfort.jerk, comfort.slow_jerk, speed)
            wanted = within(wanted, last - step, last + step)
        most = limit_at(self.emergency.acceleration, self.emergency.slow_acceleration, speed)
        return within(wanted, -self._braking, most)

    def _during_a_tick(self, command: Number, before: _Ceiling) -> tuple[Number, Number, _Ceiling]:
        """The most that the demand and the acceleration can be in a tick, and the next ceiling."""
        jerk = _weakest(self.emergency.jerk, self.emergency.slow_jerk)
        demand = jnp.where(jerk < UNLIMITED, larger(command, before.demand), command)
        most, lag = larger(demand, before.acceleration), self.longest_lag
        left = jnp.where(lag > 0, jnp.exp(-self.period / jnp.where(lag > 0, lag, 1.0)), 0.0)
        after = larger(command, before.demand - jerk * self.period)
        return demand, most, _Ceiling(after, demand + left * (most - demand))

    def _gap_needed(self, command: Number, ceiling: _Ceiling, reading: _Reading) -> Number:
        """The gap that must have been read, for this command and then full braking to be safe."""
        braking, jerk = self._braking, _weakest(self.emergency.jerk, self.emergency.slow_jerk)
        demand, most, after = self._during_a_tick(command, ceiling)
        # The speed that the car keeps, over what full braking from now would leave it.
        excess = self.longest_lag * (most + braking) + self.period * (demand + braking)
        excess += (after.demand + braking) ** 2 / (2 * jerk)
        hold = excess / larger(1e-9, most + braking)
        most, braking = most + self.acceleration_error, braking - self.acceleration_error
        speed, slowing = reading.speed + larger(0.0, most) * hold, larger(0.0, -most)
        loss = _most_gap_lost(
            speed, reading.age, slowing, hold, braking, reading.speed_ahead, self.leader_braking
        )
        return loss + self.spacing_error + self.clearance

    def _checked(self, wanted: Number, ceiling: _Ceiling, reading: _Reading, gap: Number) -> Number:
        """`wanted` if it is safe; or else a command near the highest that is, or full braking."""

        def tried(command: Number) -> tuple[Number, Number]:
            return command, gap - self._gap_needed(command, ceiling, reading)

        # The gap that is needed has a corner at the ceiling, and is nearly linear on either side.
        corner = tried(smaller(wanted, larger(ceiling.demand, ceiling.acceleration)))
        top, bottom = tried(wanted), tried(-self._braking + 0 * wanted)
        low, high = select(corner[1] >= 0, (corner, top), (bottom, corner))
        share = (low[1] - _SPARE) / jnp.where(low[1] > high[1], low[1] - high[1], 1.0)
        between = tried(low[0] + within(share, 0.0, 1.0) * (high[0] - low[0]))
        return jnp.where(top[1] >= 0, wanted, jnp.where(between[1] >= 0, between[0], low[0]))

    def _when_steady(self) -> AbstractController:
        return unchecked(
            _KeptBack, law=self.law, guard=unchecked(FailSafe, **vars(self) | {"law": None})
        )


class _KeptBack(AbstractWrapper):
    """A law with no state of its own that has the steady states of a `FailSafe`."""

    law: AbstractController
    guard: FailSafe

    def acceleration(self, view: Surroundings) -> Float[Array, "..."]:
        guard = self.guard
        reading = guard._steady_reading(view.speed, view.speed_ahead)
        spare = (
            view.spacing_ahead - self.L - guard._gap_needed(0 * view.speed, guard._idle(), reading)
        )
        return smaller(self.inner(view), spare - _SPARE)


def _weakest(usual: Any, slow: Any) -> Number:
    least = usual if slow is None else smaller(usual, slow)
    return jnp.where(least < UNLIMITED, least, UNLIMITED)


def _most_gap_lost(
    speed: Number,
    blind: Number,
    slowing: Number,
    hold: Number,
    braking: Number,
    speed_ahead: Number,
    leader_braking: Number,
) -> Number:
    """The most of its gap that a car loses to a leader that brakes to rest from time 0.

    The car keeps its speed for `blind` seconds, slows at `slowing` for `hold`, and then brakes.
    """

    def driven(speed: Number, rate: Number, time: Number) -> Number:
        time = smaller(time, speed / larger(1e-9, rate))
        return time * (speed - 0.5 * rate * time)

    later = larger(0.0, speed - slowing * hold)

    def lost(time: Number) -> Number:
        own = speed * smaller(time, blind) + driven(speed, slowing, within(time - blind, 0.0, hold))
        own += driven(later, braking, larger(0.0, time - blind - hold))
        return own - driven(speed_ahead, leader_braking, time)

    def level(speed: Number, since: Number, rate: Number) -> Number:
        """When a car that slows faster than its leader has come down to the leader's speed."""
        harder = jnp.where(rate > leader_braking, rate - leader_braking, 1.0)
        return larger(0.0, (speed + rate * since - speed_ahead) / harder)

    at_rest = lost(blind + hold + later / braking)
    earlier = lost(level(speed, blind, slowing)), lost(level(later, blind + hold, braking))
    return larger(larger(0.0, at_rest), larger(*earlier))
