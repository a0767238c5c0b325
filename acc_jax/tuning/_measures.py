"""The measures that can be minimised, limited or traded against one another."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core._checks import (
    as_float,
    as_host_float,
    require_non_negative,
    unchecked,
    with_array_leaves,
)
from .._core._identity import OwnFunction
from ..studies._factors import Amplification
from ..studies._waves import Waves

Objective = Callable[[Any], Float[Array, ""]]


class Measure(NamedTuple):
    """`sign` is -1 where more is better. A `cost` is measured only when it is asked for."""

    title: str
    unit: str
    of_vehicles: Callable[[Any], Any]
    sign: int = 1
    cost: bool = False


MEASURES = {
    "speed": Measure("γ of the last vehicle", "", jnp.max),
    "spacing": Measure("δ of the last vehicle", "1/s", jnp.max),
    "min_spacing": Measure("Least spacing", "m", jnp.min, -1),
    "max_spacing": Measure("Greatest spacing", "m", jnp.max),
    "peak_acceleration": Measure("Peak acceleration", "m/s²", jnp.max),
    "fuel": Measure("Fuel", "g/km", jnp.mean, cost=True),
    "discomfort": Measure("Discomfort, as RMS acceleration", "m/s²", jnp.mean, cost=True),
    "time_to_collision": Measure("Least time to collision", "s", jnp.min, -1, cost=True),
}


def label(name: str) -> str:
    kind = MEASURES.get(name, Measure(name, "", jnp.max))
    return kind.title + f" ({kind.unit})" * bool(kind.unit)


class Mix(eqx.Module):
    """A weighted sum of the last vehicle's γ and δ."""

    speed: Float[Array, ""]
    spacing: Float[Array, ""]
    last: int = eqx.field(static=True, default=-1)
    """Its column, which those that cut in come after."""

    def __call__(self, found: Amplification) -> Float[Array, ""]:
        # δ is infinite for a spacing below its potential's L, which a weight of 0 must not see.
        force = jnp.where(self.spacing > 0, found.spacing[self.last], 0.0)
        return self.speed * found.speed[self.last] + self.spacing * force


class OverVehicles(eqx.Module):
    """One of `MEASURES`, with the sign that makes less better."""

    name: str = eqx.field(static=True)

    def __call__(self, found: Amplification | Waves) -> Float[Array, ""]:
        kind = MEASURES[self.name]
        return kind.sign * kind.of_vehicles(getattr(found, self.name))


def wave_size(found: Waves) -> Float[Array, ""]:
    return found.speed_std


def needs_costs(objective: Any) -> bool:
    """A user's own function may read any measure."""
    named = isinstance(objective, str) and objective in MEASURES
    return callable(objective) or (named and MEASURES[objective].cost)


class _Example(NamedTuple):
    """Makes a result of the form that a user's objective is given."""

    led: bool
    followers: int

    def __call__(self, x: Float[Array, ""]) -> Amplification | Waves:
        kind = Amplification if self.led else Waves
        fields = {
            field.name: jnp.full(self.followers, x) if field.type.dims[1:] else x  # pyright: ignore[reportAttributeAccessIssue]
            for field in dataclasses.fields(kind)
            if field.name != "backend"
        }
        return unchecked(kind, **fields, backend="")


def as_objective(objective: Any, last: int | None = -1, followers: int = 1) -> Objective:
    """`last` is the column of the last vehicle, or None without a leader."""
    if callable(objective):
        return OwnFunction(with_array_leaves(objective), _Example(last is not None, followers))
    if isinstance(objective, str) and objective in list(MEASURES)[2:]:
        return OverVehicles(objective)
    if last is None:
        if objective != "speed":
            raise ValueError(
                'With no leader there is no γ or δ, so objective must be "speed", a cost such as '
                f'"fuel", or a function of `Waves`, but it is {objective!r:.80}.'
            )
        return wave_size
    weights = {objective: 1.0} if isinstance(objective, str) else objective
    if not isinstance(weights, Mapping) or not set(weights) <= {"speed", "spacing"}:
        raise ValueError(
            f"objective must be one of {', '.join(MEASURES)}, a mapping of the first two to "
            f"weights, or a function, but it is {objective!r:.80}."
        )
    pair = as_host_float([weights.get("speed", 0.0), weights.get("spacing", 0.0)], "objective")
    require_non_negative("the weights of the objective", pair)
    if not np.any(pair):
        raise ValueError("The objective needs a weight above 0, but all of them are 0.")
    return Mix(*map(as_float, pair), last=last)
