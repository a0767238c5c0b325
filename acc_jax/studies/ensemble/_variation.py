"""What differs between samples beside their starts: vehicles, order, leader and events."""

import functools
import zlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from ..._core._checks import as_host_float, replaced, require_finite
from ..._core._identity import exercised
from ...backends._trust import Fleets
from ...laws._base import AbstractController, speed_limit
from ...laws._entry import as_controller
from ...laws._parameters import admitted, locate, recheck, substitute, value_of
from ...scenarios._equilibrium import steady_or_cruising
from ...scenarios._events import CutIn, CutOut, Events, as_events, everyone
from ...scenarios._leaders import (
    AbstractLeader,
    Outline,
    Scalar,
    Sinusoid,
    SpeedProfile,
    as_one_leader,
    outline,
)
from ...scenarios._platoon import Platoon, unchecked_platoon
from ...scenarios._samplers import key_of
from ...solve._noise import as_key
from ...vehicles._fleet import Fleet, as_fleet, fleet_of, own_vehicles
from ...vehicles._model import FleetModel
from ...vehicles._sampling_checks import NEED_A_PERIOD, check_sampling

_WHOLE = {"controller": as_controller, "leader": as_one_leader, "events": as_events}
"""What a function of the key may draw in one piece."""

Values = dict[str, Any]


class Arrangement(NamedTuple):
    controller: AbstractController
    leader: AbstractLeader | None
    events: Events


class Range(NamedTuple):
    low: Any
    high: Any

    def __call__(self, key: PRNGKeyArray) -> Array:
        if self.low.dtype.kind == "i":
            return jax.random.randint(key, self.low.shape, self.low, self.high + 1, self.low.dtype)
        return self.low + (self.high - self.low) * jax.random.uniform(
            key, self.low.shape, self.low.dtype
        )


class Variation(eqx.Module):
    """An arrangement, and for each name in it a function from a key to its value."""

    base: Arrangement
    draws: dict[str, Any]
    shuffle: bool = eqx.field(static=True)
    reseeds: bool = eqx.field(static=True)

    def parts(self) -> dict[str, Callable[[PRNGKeyArray], Any]]:
        """For each name, a function from a key of its own to the arrays of its value."""

        def arrays(name: str, key: PRNGKeyArray) -> Any:
            return eqx.filter(_WHOLE.get(name, jnp.asarray)(self.draws[name](key)), eqx.is_array)

        def order(key: PRNGKeyArray) -> Array:
            first, count = int(self.base.leader is not None), own_vehicles(self.base.controller)
            places = jax.random.permutation(key, jnp.arange(first, count, dtype=jnp.int32))
            return jnp.pad(places, (first, 0))

        found: dict[str, Any] = {name: functools.partial(arrays, name) for name in self.draws}
        if self.shuffle:
            found["order"] = order
        if self.reseeds:
            found["seed"] = lambda key: jax.random.bits(key, (), jnp.uint32)
        return found

    def values(self, key: PRNGKeyArray) -> Values:
        """Each depends on its own name, and not on what else is drawn."""
        return {
            name: draw(jax.random.fold_in(key, zlib.crc32(name.encode())))
            for name, draw in self.parts().items()
        }

    def arrangement(self, values: Values) -> Arrangement:
        arrangement = self.base
        for name in sorted(self.draws, key=lambda name: name not in _WHOLE):
            arrangement = _changed(arrangement, name, values[name])
        if self.shuffle:
            shuffled = Fleet(arrangement.controller, values["order"])  # pyright: ignore[reportArgumentType]
            arrangement = arrangement._replace(controller=shuffled)

        def reseeded(path: Any, leaf: Any) -> Any:
            is_seed = (
                getattr(path[-1], "name", "") == "seed" and getattr(leaf, "dtype", "") == np.uint32
            )
            return leaf ^ values["seed"] if is_seed else leaf

        return jax.tree.map_with_path(reseeded, arrangement) if self.reseeds else arrangement

    def _exercise(self, x: Scalar) -> Any:
        return exercised(self.base, x), self.values(key_of(x))

    def example(self) -> Arrangement:
        """One of the form that every sample has."""
        shapes = jax.eval_shape(self.values, jax.random.key(0))
        arrangement = self.base
        for name in set(self.draws) - set(_WHOLE):
            where, inner = _part(arrangement, name)
            if not _is_vehicle_number(part := where(arrangement), inner):
                arrangement = _changed(
                    arrangement, name, np.resize(value_of(part, inner), shapes[name].shape)
                )
        return arrangement

    def require_valid(self, values: Values) -> None:
        """Check the least and the greatest that were drawn for each name."""
        for name in set(self.draws) - set(_WHOLE):
            _require_valid(self.base, name, values[name].min(axis=0), values[name].max(axis=0))


def as_arrangement(
    controller: Any, leader: Any, events: Any, vary: Any
) -> tuple[Arrangement, dict[str, Any]]:
    """The arrangement, with one draw in place of whatever is drawn whole; and `vary`, as a dict."""
    if not isinstance(vary := {} if vary is None else vary, Mapping):
        raise ValueError(
            f"vary must map names to (low, high) or to functions, but it is {vary!r:.80}."
        )
    given = {"controller": controller, "leader": leader, "events": events}
    for name in set(vary) & set(_WHOLE):
        if not callable(vary[name]):
            raise ValueError(f"vary[{name!r}] must be a function from a random key to the {name}.")
        given[name] = vary[name](jax.random.key(0))
    checked = (
        x if x is None and name == "leader" else _WHOLE[name](x) for name, x in given.items()
    )
    return Arrangement(*checked), dict(vary)  # pyright: ignore[reportArgumentType]


def as_variation(
    base: Arrangement, vary: dict[str, Any], shuffle: bool, vehicles: int
) -> Variation:
    of_vehicles = [name for name in vary if name.partition(".")[0] not in _WHOLE]
    if shuffle and not own_vehicles(base.controller):
        raise ValueError("shuffle needs a Fleet, since here every vehicle is the same.")
    if of_vehicles or shuffle:
        if "controller" in vary:
            raise ValueError(
                "vary['controller'] draws the whole fleet, so vary cannot also name a parameter "
                "of the vehicles, and shuffle cannot be used. Draw the parameters and the order "
                "inside the function vary['controller']."
            )
        base = base._replace(controller=admitted(fleet_of(base.controller, vehicles), of_vehicles))
    draws = {}
    for name, given in vary.items():
        if callable(given):
            draws[name] = given
            continue
        like = _like(base, name)
        try:
            ends = (np.broadcast_to(np.asarray(end, like.dtype), like.shape) for end in given)
            draws[name] = ends = Range(*ends)
        except (TypeError, ValueError):
            ends = None
        if ends is None or not np.all(ends.low <= ends.high):
            raise ValueError(
                f"vary[{name!r}] must be (low, high) or a function of a random key, "
                f"but it is {given!r:.80}."
            )
        _require_valid(base, name, *ends)
    has_seeds = not everyone(as_fleet(base.controller), vehicles, base.events)[0].is_ideal
    return Variation(base, draws, bool(shuffle), has_seeds)


def _part(arrangement: Arrangement, name: str) -> tuple[Any, str]:
    """A function from an arrangement to the module that `name` is in, and its name there."""
    head, _, rest = name.partition(".")
    if head == "leader" and arrangement.leader is not None:
        return lambda x: x.leader, rest
    if head not in ("leader", "events"):
        return lambda x: x.controller, name
    place, _, rest = rest.partition(".")
    if head == "leader" or not place.isdecimal() or int(place) >= len(arrangement.events):
        raise ValueError(
            f"{name!r} names no part of this run; the first event's time is 'events.0.time'."
        )
    return lambda x: x.events[int(place)], rest


def _like(arrangement: Arrangement, name: str) -> np.ndarray:
    """Zeros in the shape of a draw. Each vehicle of the fleet gets its own."""
    where, inner = _part(arrangement, name)
    if _is_vehicle_number(part := where(arrangement), inner):
        return np.zeros((), np.int32)
    slot = locate(part, inner)[0]
    return as_host_float(
        np.zeros(np.shape(slot.members if slot.in_rows else value_of(part, inner))), name
    )


def _is_vehicle_number(part: Any, name: str) -> bool:
    return (type(part), name) in ((CutIn, "ahead_of"), (CutOut, "vehicle"))


def _changed(arrangement: Arrangement, name: str, value: Any) -> Arrangement:
    if name in _WHOLE:
        return arrangement._replace(**{name: eqx.combine(value, getattr(arrangement, name))})
    where, inner = _part(arrangement, name)
    if _is_vehicle_number(part := where(arrangement), inner):
        return eqx.tree_at(where, arrangement, replaced(part, **{inner: value.astype(np.int32)}))
    return eqx.tree_at(where, arrangement, substitute(part, {inner: value}))


def _require_valid(base: Arrangement, name: str, *ends: Any) -> None:
    for end in ends:
        try:
            require_finite(name, end)
            recheck(part := _part(base, name)[0](_changed(base, name, np.asarray(end))))
            if isinstance(part, Fleet) and name.rpartition(".")[2] in NEED_A_PERIOD:
                check_sampling(as_fleet(part))
            if isinstance(part, Sinusoid | SpeedProfile):
                type(part)(*vars(part).values())
        except ValueError as error:
            raise ValueError(f"The values drawn for {name} are not all valid: {error}") from None


class Drawn(NamedTuple):
    """Of one sample, or of many."""

    initial: Platoon
    values: Values
    speed_limit: Any
    leader: Outline | None


def drawn(shared: tuple[Variation, Any, Scalar, int], row: tuple[Array, Platoon | None]) -> Drawn:
    (variation, words, horizon, vehicles), (index, start) = shared, row
    values = variation.values(jax.random.fold_in(as_key(words), index))
    return completed(variation, values, start, horizon, vehicles)


def completed(
    variation: Variation, values: Values, start: Platoon | None, horizon: Scalar, vehicles: int
) -> Drawn:
    """A start keeps its gaps, whatever lengths are drawn. Without one it is the steady state."""
    controller, leader, _ = variation.arrangement(values)
    fleet, speeds = as_fleet(controller), None
    if any(name.partition(".")[0] == "leader" for name in variation.draws):
        speeds = outline(leader, horizon)  # pyright: ignore[reportArgumentType]
    if start is None:
        speed = leader(0 * horizon)  # pyright: ignore[reportOptionalCall]
        start = unchecked_platoon(
            steady_or_cruising(fleet, speed, vehicles), jnp.full(vehicles, speed)
        )
    else:
        lengths = (
            x.contact_spacing(len(start.spacing))
            for x in (fleet, as_fleet(variation.base.controller))
        )
        start = replaced(start, spacing=start.spacing + functools.reduce(jnp.subtract, lengths))
    return Drawn(start, values, speed_limit(fleet) + 0 * horizon, speeds)


def fleets_of(variation: Variation, values: Values, vehicles: int) -> Fleets:
    """The fleets that were drawn, with the vehicles that cut in."""
    return Fleets((variation, vehicles), values or None, _drawn_fleet)


def _drawn_fleet(shared: tuple[Variation, int], values: Values | None) -> FleetModel:
    controller, _, events = shared[0].arrangement(values or {})
    return everyone(as_fleet(controller), shared[1], events)[0]
