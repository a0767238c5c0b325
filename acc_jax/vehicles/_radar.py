"""What a car's sensors make of the truth: noise, steps, and a range beyond which they are blind.

The solvers call these with JAX's arrays, and the SUMO bridge with NumPy's.
"""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._core._derivatives import with_derivative_of
from ..laws._base import FAR, Surroundings
from ._body import Body

CONTACT = 1e-9
"""A gap of this many metres is a collision."""

NEAREST = 1e-3
"""Noise and steps never make a gap read as less than this, where a law may be infinite."""

_SIDES = "ahead", "behind"


def noise_sizes(body: Body, numbers: Any = jnp) -> list[Any]:
    """The standard deviations of the own speed, the two spacings and the two neighbours' speeds."""
    other = body.speed_noise
    if body.range_rate_noise is not None:
        other = numbers.where(body.range_rate_noise > 0, body.range_rate_noise, other)
    return numbers.broadcast_arrays(body.speed_noise, *[body.spacing_noise] * 2, other, other)


def as_measured(
    view: Surroundings, body: Body, noise: Any, contact: Any, numbers: Any = jnp
) -> Surroundings:
    """The true `view` as the sensors give it. `noise` is in the order of `noise_sizes`."""

    def at_least(floor: Any, x: Any) -> Any:
        return numbers.where(floor > x, floor, x)

    speed = _in_steps(at_least(0.0, view.speed + noise[0]), body.speed_step, numbers)
    closest, seen = contact * (1 + 4 * np.finfo(speed.dtype).eps) + CONTACT, {"speed": speed}
    for at, side in enumerate(_SIDES):
        true = at_least(closest, getattr(view, f"spacing_{side}"))
        spacing, other = true + noise[1 + at], getattr(view, f"speed_{side}") + noise[3 + at]
        if body.range_rate_noise is not None:  # A radar adds the range rate to the own reading.
            other = other + numbers.where(body.range_rate_noise > 0, speed - view.speed, 0.0)
        if body.speed_step is not None:
            other = speed + _in_steps(other - speed, body.speed_step, numbers)
        if body.spacing_step is not None:
            spacing = contact + _in_steps(spacing - contact, body.spacing_step, numbers)
        floor = numbers.where(true < contact + NEAREST, true, contact + NEAREST)
        seen[f"spacing_{side}"] = at_least(floor, spacing)
        there = getattr(view, f"has_{side}")
        seen[f"speed_{side}"] = numbers.where(there, at_least(0.0, other), speed)
    return within_range(dataclasses.replace(view, **seen), view, body, contact, numbers)


def within_range(
    view: Surroundings, truth: Surroundings, body: Body, contact: Any, numbers: Any = jnp
) -> Surroundings:
    """`view`, without a neighbour whose gap in `truth` is beyond the sensor's range."""
    for side in _SIDES:
        if (reach := getattr(body, f"range_{side}")) is None:
            continue
        is_near = getattr(truth, f"spacing_{side}") - contact <= reach
        unseen = {f"spacing_{side}": FAR, f"speed_{side}": view.speed}
        seen = {name: numbers.where(is_near, getattr(view, name), x) for name, x in unseen.items()}
        seen[f"has_{side}"] = is_near & getattr(view, f"has_{side}")
        view = dataclasses.replace(view, **seen)
    return view


def _in_steps(value: Any, step: Any, numbers: Any) -> Any:
    """The nearest multiple of `step`. It keeps the value's derivative, as its own would be 0."""
    if step is None:
        return value
    size = numbers.where(step > 0, step, 1.0)
    rounded = numbers.where(step > 0, size * numbers.floor(value / size + 0.5), value)
    return rounded if numbers is np else with_derivative_of(rounded, value)
