"""From a user's objective to the one number of a run that a search minimises."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core._checks import (
    as_float,
    as_host_float,
    require_non_negative,
    unchecked,
    with_array_leaves,
)
from .._core._identity import OwnFunction
from ..monitors._measure import Measure, sign
from ..monitors._measure_table import (
    RELEASED_NAMES,
    MeasureLike,
    as_measure,
    definition,
    is_own,
    over_vehicles,
)
from ..studies._amplification import AVAILABLE
from ..studies._extras import COSTS, Extras
from ..studies._factors import Amplification, of_the_last
from ..studies._waves import Waves

Objective = Callable[[Any], Float[Array, ""]]


ObjectiveLike = MeasureLike | Mapping[str, float] | Callable[[Amplification], ArrayLike]


class Mix(eqx.Module):
    """A weighted sum of the last vehicle's γ and δ."""

    speed: Float[Array, ""]
    spacing: Float[Array, ""]

    def __call__(self, found: Amplification) -> Float[Array, ""]:
        # δ is infinite for a spacing below its potential's L, which a weight of 0 must not see.
        force = jnp.where(self.spacing > 0, of_the_last(found, found.spacing), 0.0)
        return self.speed * found.last_gamma + self.spacing * force


class OverVehicles(eqx.Module):
    """A measure of the whole platoon, with the sign that makes less better."""

    measure: Measure

    def __call__(self, found: Amplification | Waves) -> Float[Array, ""]:
        name, folded = self.measure.name, found.measures or {}
        values = folded[name] if name in folded else getattr(found, name)
        if isinstance(found, Amplification) and definition(self.measure).over_vehicles == "last":
            return sign(self.measure) * of_the_last(found, values)
        return sign(self.measure) * over_vehicles(self.measure, jnp.atleast_1d(values))


def wave_size(found: Waves) -> Float[Array, ""]:
    return found.speed_std


def extras_for(
    objectives: list[Any], led: bool, survival: bool, as_measured: bool = False
) -> Extras:
    """What a run must measure for these objectives. A user's own function may read any cost."""
    given = {field.name for field in dataclasses.fields(Amplification if led else Waves)}
    measures = [x.measure for x in objectives if isinstance(x, OverVehicles)]
    costs = any(isinstance(x, OwnFunction) for x in objectives)
    costs |= any(x.name in COSTS for x in measures) and not as_measured
    given -= set(COSTS * as_measured)
    measures = list({x.name: x for x in measures}.values())
    folded = tuple(x for x in measures if is_own(x) or x.name not in given)
    return Extras(costs, survival, folded, allows_speeding=as_measured)


class _Example(NamedTuple):
    """Makes a result of the form that a user's objective is given."""

    led: bool
    followers: int

    def __call__(self, x: Float[Array, ""]) -> Amplification | Waves:
        kind = Amplification if self.led else Waves
        fields = {
            field.name: jnp.full(self.followers, x) if getattr(field.type, "dims", ())[1:] else x  # pyright: ignore[reportAttributeAccessIssue]
            for field in dataclasses.fields(kind)
            if field.name not in ("backend", "measures")
        }
        if self.led:
            fields["last_vehicle"] = np.int32(self.followers + 1)  # pyright: ignore[reportArgumentType]
        return unchecked(kind, **fields, backend="", measures=None)


def as_objective(objective: Any, led: bool = True, followers: int = 1) -> Objective:
    if callable(objective):
        return OwnFunction(with_array_leaves(objective), _Example(led, followers))
    name = objective.name if isinstance(objective, Measure) and not is_own(objective) else objective
    if not led and name == "speed":
        return wave_size
    named = {name: 1.0} if isinstance(name, str) else name
    weights = (
        {RELEASED_NAMES.get(k, k): x for k, x in named.items()}
        if isinstance(named, Mapping)
        else {}
    )
    is_mix = bool(weights) and set(weights) <= {"gamma", "delta"}
    if not led and (is_mix or isinstance(objective, Mapping)):
        raise ValueError(
            'With no leader there is no γ or δ, so objective must be "speed_std", a cost such as '
            f'"fuel", a Measure or a function of `Waves`, but it is {objective!r:.80}.'
        )
    if not is_mix:
        try:
            return OverVehicles(as_measure(objective, AVAILABLE))
        except ValueError as error:
            raise ValueError(
                f"objective must be a measure, a mapping of gamma and delta to weights, or a "
                f"function. {error}"
            ) from None
    pair = as_host_float([weights.get("gamma", 0.0), weights.get("delta", 0.0)], "objective")
    require_non_negative("the weights of the objective", pair)
    if not np.any(pair):
        raise ValueError("The objective needs a weight above 0, but all of them are 0.")
    return Mix(*map(as_float, pair))
