"""The response of a drive line to a command that is held, in closed form.

The demand ramps to the limited command at the jerk limit, and τ·ȧ = demand − a. The tick stepper,
the exported C and the SUMO bridge all move a car by this one response.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core._checks import replaced
from .._core._rows import larger, select, smaller
from .._core._tracing import foreseen, is_for_xla
from ..laws._base import elementwise_slope
from ._body import Body
from ._limits import FAST, SLOW, Limits, limit_at

Cars = Float[Array, "*cars"]

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / 3**0.5
_SWEEPS = 3
_SERIES = [math.exp(-0.5) / math.factorial(k) for k in range(14, -1, -1)]
_INSTANT = 1e30
"""Stands for 1/τ in a car with no lag."""


class Course(NamedTuple):
    """A drive line at some time after the start of a hold.

    Attributes:
        gain: the speed that the car has gained, in m/s.
        distance: how much further the car has gone than at its starting speed, in m.
    """

    demand: Cars
    jerk: Cars
    acceleration: Cars
    gain: Cars
    distance: Cars


class Bend(NamedTuple):
    """What limits that follow the speed add to the demand.

    At the time x, which is y after the end of the ramp, that is first·x² + drift·y + second·y².
    """

    first: Cars
    drift: Cars
    second: Cars


class Hold(NamedTuple):
    """From `demand`, the demand changes at the rate `slope` for `ramp` seconds, and then stays."""

    lag: Cars
    acceleration: Cars
    demand: Cars
    slope: Cars
    ramp: Cars
    bend: Bend | None = None

    def opening(self) -> Course:
        """`at(0)`, with less to work out. A car with no lag has its demand at once."""
        lag, start, demand, slope, ramp, _ = self
        lags, zero = foreseen(lag > 0), jnp.zeros_like(demand)
        jerk = (demand - start) * (1 / jnp.where(lags, lag, 1.0))
        jerk = jnp.where(lags, jerk, jnp.where(ramp > 0, slope, 0.0))
        return Course(demand, jerk, jnp.where(lags, start, demand), zero, zero)

    def at(self, x: Any, is_brief: Any = None) -> Course:
        """`is_brief` may say whether `x` is known to be no longer than any car's lag."""
        return _course(self, x) if is_brief is None or is_for_xla() else self._at(x, is_brief)

    def _at(self, x: Any, is_brief: Any = None) -> Course:
        lag, start, demand, slope, ramp, bend = self
        rate = jnp.where(lag > 0, 1 / jnp.where(lag > 0, lag, 1.0), _INSTANT)
        lags = lag > 0 if is_brief is None else foreseen(lag > 0)
        ramped, rest = jnp.where(x < ramp, x, ramp), larger(0.0, x - ramp)
        faded, faded_since = _faded((x * rate, rest * rate), is_brief)
        rise = slope * ramped
        trailing = (start - demand) * jnp.where(lags, faded, 0.0)
        trailing += lag * slope * (faded - faded_since)
        once = demand * x + 0.5 * rise * (x + rest)
        twice = demand * (0.5 * x * x) + rise * (1 / 6) * (x * x + rest * (x + rest))
        if bend is not None:
            for y, left, c1, c2 in ((x, faded, 0.0, bend.first), (rest, faded_since, *bend[1:])):
                rise += y * (c1 + c2 * y)
                trailing += lag * ((2 * lag * c2 - c1) * (1 - left) - 2 * c2 * y)
                once += y * y * (0.5 * c1 + c2 * y * (1 / 3))
                twice += y * y * y * (1 / 6) * (c1 + 0.5 * c2 * y)
        acceleration = demand + rise + trailing
        # τ·ȧ = demand − a, integrated once and twice.
        gain = once - lag * (acceleration - start)
        jerk = jnp.where(lags, trailing * -rate, jnp.where(x < ramp, slope, 0.0))
        return Course(demand + rise, jerk, acceleration, gain, twice - lag * (gain - start * x))


_course = jax.jit(Hold._at)
"""A step asks for a course many times, and this is traced and differentiated once."""


def _faded(spans: tuple[Cars, ...], is_brief: Any) -> tuple[Cars, ...]:
    """exp(−z). Up to z = 1 a series gives that to round-off, in less than half the operations."""

    def by_series(z: Cars) -> Cars:
        return functools.reduce(lambda y, c: y * (0.5 - z) + c, _SERIES)  # pyright: ignore[reportReturnType]

    def usual() -> tuple[Cars, ...]:
        return tuple(jnp.exp(-z) for z in spans)

    if is_brief is None:
        return usual()
    return jax.lax.cond(is_brief, lambda: tuple(map(by_series, spans)), usual)


def hold(lag: Cars, limits: Limits, command: Cars, speed: Cars, demand: Cars, start: Cars) -> Hold:
    """The hold of `command` by a car with this demand and acceleration, and this speed's limits."""
    wanted = _allowed(limits, command, speed)
    jerk = limit_at(limits.jerk, limits.slow_jerk, speed)
    is_ramped = _ramps(limits, speed)
    if limits.slow_acceleration is not None or limits.slow_braking is not None:
        demand = _allowed(limits, demand, speed)
    demand = jnp.where(is_ramped, demand, wanted)
    change = wanted - demand
    jerk, slowness = (jnp.where(is_ramped, x, 0.0) for x in (jerk, 1 / jerk))
    slope, slowness = (jnp.where(change < 0, -x, x) for x in (jerk, slowness))
    return Hold(lag, start, demand, slope, change * slowness)


def bias_at(body: Body, t: Any, numbers: Any = jnp) -> Cars | None:
    """By how much the car accelerates more than it is told at the time `t`; None if never."""
    if body.bias_swing is None:
        return body.acceleration_bias
    swing = body.bias_swing * numbers.sin(2 * np.pi * t / body.setting("bias_cycle"))
    return body.setting("acceleration_bias") + swing


def shifted(limits: Limits, bias: Cars) -> Limits:
    """The limits on the sum of a demand and a `bias`, which lets a biased car use `hold` too."""
    signs = {"acceleration": 1, "slow_acceleration": 1, "braking": -1, "slow_braking": -1}
    moved = {
        k: x + signs[k] * bias for k, x in vars(limits).items() if k in signs and x is not None
    }
    return replaced(limits, **moved)


def within(value: Any, low: Any, high: Any) -> Any:
    """`clip`, which keeps a NaN and does not average the derivatives at a tie."""
    return jnp.where(value < low, low, jnp.where(value > high, high, value))


def _allowed(limits: Limits, command: Cars, speed: Cars) -> Cars:
    low = -limit_at(limits.braking, limits.slow_braking, speed)
    return within(command, low, limit_at(limits.acceleration, limits.slow_acceleration, speed))


def _ramps(limits: Limits, like: Cars) -> Any:
    """A ramp that is any steeper is over sooner than round-off lets its effect be found."""
    return limits.jerk < float(jnp.finfo(like.dtype).eps) ** -0.5


def may_bend(held: Hold, limits: Limits, command: Cars, speed: Cars, length: Any) -> Any:
    """Which cars may meet a limit that changes with their speed, within `length` seconds."""
    reach = length * (abs(held.acceleration) + abs(held.demand) + abs(held.slope * held.ramp))
    bound = [_allowed(limits, command, jnp.full_like(speed, x)) != command for x in (SLOW, FAST)]
    limited = bound[0] | bound[1] | (held.ramp > 0)
    return limited & (speed + reach > SLOW) & (speed - reach < FAST)


def bent(held: Hold, limits: Limits, command: Cars, speed: Cars, length: Any) -> tuple[Hold, Cars]:
    """The hold under limits that follow the speed, and its error in m/s after `length` seconds.

    In the ramp and after it, the demand's rate is collocated at Gauss's two points.
    """
    sign, is_ramped = jnp.sign(held.slope), _ramps(limits, speed)

    def jerk_at(speed: Cars) -> Cars:
        return jnp.where(is_ramped, limit_at(limits.jerk, limits.slow_jerk, speed), 0.0)

    def followed(course: Course) -> tuple[Cars, Cars]:
        """The limited command and its rate. A demand follows a limit that eases only gradually."""
        now = speed + course.gain
        wanted, rate = jax.jvp(
            lambda v: _allowed(limits, command, v), (now,), (course.acceleration,)
        )
        eases = is_ramped & (rate * wanted > 0)
        return wanted, jnp.where(eases, within(rate, -jerk_at(now), jerk_at(now)), rate)

    def sweep(guess: Hold, _: None) -> tuple[Hold, None]:
        ramp, rest, (early, late) = guess.ramp, length - guess.ramp, _GAUSS.tolist()
        nodes = jnp.stack(
            [early * ramp, late * ramp, ramp, ramp + early * rest, ramp + late * rest]
        )
        found = jax.vmap(guess.at)(nodes)
        at = [jax.tree.map(lambda x, node=node: x[node], found) for node in range(len(nodes))]
        jerks = [jax.jvp(jerk_at, (speed + x.gain,), (x.acceleration,)) for x in at[:2]]
        mean, first = (sign * (a + b) * w for a, b, w in zip(*jerks, (0.5, 0.25), strict=True))
        slope, (wanted, rate) = mean - first * ramp, followed(at[2])
        # Newton's step to where the ramp meets the limited command.
        closing = mean + first * ramp - rate
        meets = sign * closing > 1e-9 * abs(mean)
        met = ramp + (wanted - held.demand - mean * ramp) / jnp.where(meets, closing, 1.0)
        met = jnp.where(meets, within(met, 0.0, length), jnp.where(is_ramped, length, 0.0))
        rates, is_long = [followed(x)[1] for x in at[3:]], rest > 1e-4 * length
        second = (rates[1] - rates[0]) / jnp.where(is_long, 2 * (late - early) * rest, jnp.inf)
        drift = 0.5 * (rates[0] + rates[1]) + second * (2 * met - ramp - length) - 2 * first * met
        return held._replace(slope=slope, ramp=met, bend=Bend(first, drift, second - first)), None

    start = straight(held)._replace(ramp=within(held.ramp, 0.0, length))
    found = jax.lax.scan(sweep, start, length=_SWEEPS)[0]
    end = found.at(length)
    last = speed + end.gain
    off, softening = end.demand - _allowed(limits, command, last), elementwise_slope(jerk_at, speed)
    # While the ramp lasts, its rise is the integral of a limit that is linear in the speed.
    rise = jerk_at(speed) * length + softening * end.distance
    unfinished = abs(sign * (end.demand - held.demand) - rise) + length * (
        larger(0.0, sign * off) + abs(end.demand - _allowed(limits, end.demand, last))
    )
    error = jnp.where(found.ramp < length, length * abs(off), unfinished)
    steepest = abs(softening) + abs(elementwise_slope(jerk_at, last))
    for edge in (SLOW, FAST):
        beyond = smaller(abs(speed - edge), abs(last - edge))
        error += select((speed - edge) * (last - edge) < 0, steepest * beyond * found.ramp, 0.0)
    return found, jax.lax.stop_gradient(error)


def straight(held: Hold) -> Hold:
    """The same hold, in the form of one that is bent."""
    zero = jnp.zeros_like(held.ramp)
    return held._replace(bend=Bend(zero, zero, zero))
