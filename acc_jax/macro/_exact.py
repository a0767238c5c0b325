"""The solution of (3.8) on an endless road, by characteristics, from the proof of Theorem 3.2."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._bisection import last_within
from .._core._checks import as_float, is_traced, numbers_for, on_host, require_finite, require_times
from .._core._identity import OwnFunction, compiled
from ..laws._base import elementwise_slope
from ._breakdown import breakdown
from ._flow import Flow
from ._fluid import FreeFlow
from ._status import Status

Profile = Callable[[Array], Any]
"""A function of the position, entry by entry, written with `jax.numpy`."""

_PROBES = 16_385


def exact(model: FreeFlow, density: Profile, speed: Profile, x: Any, times: Any) -> Flow:
    """ρ and v from (6.46)–(6.48), at the road positions `x`.

    Args:
        model: ω and v*.
        density: ρ₀, a function of the position written with `jax.numpy`.
        speed: v₀, likewise.
        x: a list of positions, in m.
        times: the moments, in s.

    Raises:
        ValueError: if (3.14) fails near `x` and characteristics cross by the last moment.
    """
    x, times = _positions(model, x), as_float(times, "times")
    require_times("times", times)
    x, times, cruise = on_host((x, times, model.v_star))
    moved, numbers = x - cruise * times[:, None], numbers_for(x, times)
    fields, status = on_host(_checked(model, density, speed, moved, times))
    zero, never = numbers.zeros_like(times), numbers.full_like(times[0], jnp.inf)
    x = numbers.broadcast_to(x, moved.shape)
    return jax.tree.map(jnp.asarray, Flow(times, x, *fields, zero, zero, never, 0 * status, status))


def travelling_wave(
    model: FreeFlow, density: Profile, speed: Profile, x: Any
) -> Float[Array, " positions"]:
    """f(x) of (6.54). The density tends to f(x − v*t). The arguments are those of `exact`."""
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
            "`if`, but one of them needs a plain number."
        ) from None
    if not is_traced(status):
        if int(status) == Status.BREAKDOWN:
            raise breakdown(model.omega, slope)
        if int(status) != Status.OK:
            raise ValueError("density must be positive, and speed bounded, but one of them is not.")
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
        """How far past the position the vehicle from `origin` has come. (6.48) makes it zero."""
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
    """Bisection, once `width` has been doubled until it brackets the root."""

    def widen(_: Array, width: Array) -> Array:
        brackets = (rising(guess - width) <= 0) & (rising(guess + width) >= 0)
        return jnp.where(brackets, width, 2 * width)

    width = jax.lax.fori_loop(0, 30, widen, jnp.broadcast_to(width, guess.shape))
    return last_within(rising, 0.0, guess - width, guess + width)
