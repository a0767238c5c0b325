"""The exact solution of `FreeFlow`, by characteristics, from the proof of Theorem 3.2."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._bisection import last_within
from .._core._checks import (
    Numbers,
    as_float,
    is_traced,
    numbers_for,
    on_host,
    require_finite,
    require_times,
)
from .._core._identity import OwnFunction, compiled
from ..laws._base import elementwise_slope
from ._breakdown import breakdown
from ._flow import Flow
from ._fluid import FreeFlow
from ._status import Status

Profile = Callable[[Array], Array | float]
"""A function of the position, entry by entry, written with `jax.numpy`."""

_PROBES = 16_385


def exact(model: FreeFlow, density: Profile, speed: Profile, x: Numbers, times: Numbers) -> Flow:
    """The exact density and speed of `FreeFlow` on an endless road, to check a solver against.

    Each vehicle is followed back to where it started, by equations (6.46)–(6.48) of the paper.

    Args:
        model: a `FreeFlow`, which gives the relaxation rate ω and the set speed v*.
        density: the initial density ρ₀, in vehicles per metre, as a function of the position in m.
            The function must be written with `jax.numpy`.
        speed: the initial speed v₀, in m/s, as a function of the same kind.
        x: a list of positions on the road, in m.
        times: the moments, in s, in increasing order. The initial state is at time 0.

    Returns:
        A `Flow` whose `density` and `speed` have a row for each moment and a column for each
        position.

    Raises:
        ValueError: if vehicles near `x` meet by the last moment, which can happen only where the
            slope of the initial speed is below −ω; or if the initial density is not positive.

    Example:
        Uniform traffic at 20 m/s has halved its distance from v* = 30 m/s after ln(2)/ω seconds.

        >>> import math
        >>> import acc_jax as acc
        >>> model = acc.macro.FreeFlow(omega=1.0, v_star=30.0)
        >>> flow = acc.macro.exact(model, lambda x: 0.02, lambda x: 20.0, [0.0], [math.log(2)])
        >>> print(f"{flow.speed[0, 0]:.3f}")
        25.000
    """
    x, times = _positions(model, x), as_float(times, "times")
    require_times("times", times)
    x, times, cruise = on_host((x, times, model.v_star))
    moved, numbers = x - cruise * times[:, None], numbers_for(x, times)
    fields, status = on_host(_checked(model, density, speed, moved, times))
    zero, never = numbers.zeros_like(times), numbers.full_like(times[0], jnp.inf)
    road = numbers.broadcast_to(x, moved.shape)
    flow = Flow(times, road, *fields, zero, zero, never, 0 * status, status)
    return jax.tree.map(jnp.asarray, flow)


def travelling_wave(
    model: FreeFlow, density: Profile, speed: Profile, x: Numbers
) -> Float[Array, " positions"]:
    """The density profile f that `FreeFlow` settles into, and that then travels at the set speed.

    As time passes the density tends to f(x − v*·t). f is equation (6.54) of the paper.

    Args:
        model: a `FreeFlow`, which gives the relaxation rate ω and the set speed v*.
        density: the initial density ρ₀, in vehicles per metre, as a function of the position in m.
            The function must be written with `jax.numpy`.
        speed: the initial speed v₀, in m/s, as a function of the same kind.
        x: a list of positions, in m, in the frame that moves at v*.

    Returns:
        f at each position, in vehicles per metre.

    Raises:
        ValueError: if vehicles near `x` ever meet, which happens where the slope of the initial
            speed is below −ω; or if the initial density is not positive.

    Example:
        The slow belt of Example 3 leaves a peak of density. Far from the belt nothing changes.

        >>> import acc_jax as acc
        >>> wave = acc.macro.travelling_wave(*acc.macro.example_3(), x=[0.3, 5.0])
        >>> print(f"{wave[0]:.2f} {wave[1]:.2f}")
        0.51 0.10
    """
    x = _positions(model, x)
    (wave, _), _ = _checked(model, density, speed, x[None], jnp.full(1, jnp.inf, x.dtype))
    return wave[0]


def _positions(model: Any, x: Any) -> Float[Array, " positions"]:
    if not isinstance(model, FreeFlow):
        raise ValueError(
            f"model must be a FreeFlow to have an exact solution, but it is a "
            f"{type(model).__name__}."
        )
    x = as_float(x, "x")
    if x.ndim != 1 or x.size == 0:
        raise ValueError(f"x must be a list of positions, but its shape is {x.shape}.")
    require_finite("x", x)
    return x


def _checked(
    model: FreeFlow, density: Profile, speed: Profile, moved: Array, times: Array
) -> tuple[tuple[Array, Array], Array]:
    for name, profile in (("density", density), ("speed", speed)):
        if not callable(profile):
            raise ValueError(f"{name} must be a function of x, but it is {profile!r:.80}.")
    try:
        fields, status, slope = _solution(
            model, OwnFunction(density), OwnFunction(speed), moved, times
        )
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError):
        raise ValueError(
            "density and speed must be written with jax.numpy, and with jnp.where in place of "
            "`if`, but one of the two functions needs a plain number, and cannot be traced."
        ) from None
    if not is_traced(status):
        if int(status) == Status.BREAKDOWN:
            raise breakdown(model.omega, slope)
        if int(status) != Status.OK:
            raise ValueError(
                "density must be positive, and speed bounded, at every position, but one of the "
                "two functions gives a value that is not."
            )
    return fields, status


@compiled
def _solution(
    model: FreeFlow,
    density: Profile,
    speed: Profile,
    moved: Float[Array, "moments positions"],
    times: Float[Array, " moments"],
) -> tuple[tuple[Array, Array], Array, Array]:
    endless = jnp.isinf(times)[:, None]
    exponent = -model.omega * jnp.where(endless, 0.0, times[:, None])
    reach = jnp.where(endless, 1.0, -jnp.expm1(exponent)) / model.omega

    def excess(origin: Array) -> Array:
        return speed(origin) - model.v_star + jnp.zeros_like(origin)

    def overshoot(origin: Array) -> Array:
        """How far past the position the vehicle from `origin` has come: 0 in (6.48)."""
        return origin + reach * excess(origin) - moved

    origin = _root(overshoot, moved, reach * model.v_star)
    slope = elementwise_slope(excess, origin)
    rho = density(origin) / (1 + reach * slope)
    v = model.v_star + jnp.where(endless, 0.0, jnp.exp(exponent)) * excess(origin)

    # Every vehicle that could have come to these positions is looked at.
    margin = jnp.maximum(jnp.max(jnp.abs(origin - moved)), reach[-1, 0] * model.v_star)
    probes = jnp.linspace(moved.min() - margin, moved.max() + margin, _PROBES)
    least = jnp.minimum(slope.min(), jnp.nanmin(elementwise_slope(excess, probes)))
    arrived = jnp.abs(overshoot(origin)) <= 1e-4 * (margin + jnp.abs(moved))
    sound = jnp.all((rho > 0) & jnp.isfinite(rho + v) & arrived) & model._is_valid
    status = jnp.where(sound, Status.OK.value, Status.BAD_INPUT.value)
    status = jnp.where(1 + reach[-1, 0] * least <= 0, Status.BREAKDOWN.value, status)
    spoil = jnp.where(status == Status.OK.value, 1.0, jnp.nan)
    return (rho * spoil, v * spoil), status, least


def _root(rising: Callable[[Array], Array], guess: Array, width: Array) -> Array:
    """The root of `rising`, by bisection, once `guess` ± `width` has been widened to hold it."""

    def widen(_: Array, width: Array) -> Array:
        brackets = (rising(guess - width) <= 0) & (rising(guess + width) >= 0)
        return jnp.where(brackets, width, 2 * width)

    width = jax.lax.fori_loop(0, 30, widen, jnp.broadcast_to(width, guess.shape))
    return last_within(rising, 0.0, guess - width, guess + width)
