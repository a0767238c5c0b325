"""Vehicles and fleets, and `parts_of`, which turns any controller into one common form."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from .._core._checks import (
    as_host_float,
    as_scalar,
    is_traced,
    replaced,
    require,
    require_positive,
    unchecked,
)
from .._core._readable import MAX_ENTRIES
from ..laws._base import AbstractController, Surroundings, Traits, Unavailable
from ..laws._digital import is_digital, one_period, period_of
from ..laws._entry import as_controller, vehicle_inside_law
from ..laws._parameters import AbstractCarrier, Slot, has_parameter, leaf_slots, moved, split_name
from ..laws._wrapper import name_with_wrappers
from ._body import (
    BODY_PARAMETERS,
    SETTINGS,
    Body,
    changed_body,
    ideal_body,
    imperfections,
    with_leaves_for,
)
from ._laws import Laws, in_common, repeated, rows_of
from ._limits import Limits
from ._model import FleetModel, Parts, joined, modelled
from ._production_cars import preset_settings

MAX_VEHICLES = 100_000
_OF_THE_BODY = (*SETTINGS, "limits", "seed")


class AbstractVehicles(AbstractCarrier):
    """One or more vehicles, in any of the forms in which a user can give them."""

    @abc.abstractmethod
    def _as_parts(self) -> Parts: ...

    def _exercise(self, x: Float[Array, ""]) -> Any:
        return self._as_parts().laws._exercise(x)

    def _admitting(self, names: list[str]) -> AbstractController:
        # `Imperfect` and `Mixed` have no leaf for a length, or for one vehicle's parameter.
        if (count := self._as_parts().vehicles) and needs_a_fleet(names):
            return fleet_of(self, count)._admitting(names)
        if "length" in names and not has_parameter(self, "length"):
            return Vehicle(self)._admitting(names)
        return self

    @property
    def guarantees(self) -> tuple[str, ...]:
        parts = self._as_parts()
        # No theorem covers an imperfect car. It claims these so that a crash counts as a violation.
        if is_real(self):
            return "spacing", "speed"
        return parts.laws.law_of(0, 0).guarantees if "law" in parts.laws.common else ()

    def acceleration(self, view: Surroundings) -> Float[Array, "..."]:
        """The law's demand, in m/s², before the car's delay, limits and lag act on it."""
        # A solver hands its views to laws alone, so a law is calling this vehicle.
        if isinstance(view.acceleration, Unavailable) and not self._is_a_law():
            raise vehicle_inside_law(self)
        laws = self._as_parts().laws
        if laws.kind is None:
            return Traits(laws.shared[0]).acceleration(view)
        shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(view)))
        flat = jax.tree.map(lambda x: jnp.broadcast_to(x, shape).ravel(), view)
        each = laws.rows(flat.vehicle).each(
            lambda _, law, x: Traits(law).acceleration(x) + 0 * x.speed, flat
        )
        return each.reshape(shape)


def parts_of(controller: AbstractController) -> Parts:
    if not isinstance(controller, AbstractVehicles):
        return Parts(Laws((controller,)))
    if type(controller).acceleration is not AbstractVehicles.acceleration:
        raise ValueError(
            f"{type(controller).__name__} is a vehicle, so its own acceleration would be ignored. "
            "Write that as a law, and put the law in a Vehicle."
        )
    return controller._as_parts()


def is_real(controller: AbstractController) -> bool:
    """Whether any vehicle is in an imperfect car, or has a digital law, which samples too."""
    parts = parts_of(controller)
    return parts.body is not None or any(map(is_digital, parts.laws.examples()))


def as_fleet(controller: AbstractController) -> FleetModel:
    return modelled(parts_of(controller))


class _AbstractFromParts(AbstractVehicles):
    _held: Parts

    def _as_parts(self) -> Parts:
        return self._held

    @property
    def L(self) -> Float[Array, ""]:
        """The `L` of the first vehicle's law, in m."""
        return rows_of(self._held.laws.read(lambda law: law.L), 0)

    @property
    def length(self) -> Float[Array, "*vehicles"]:
        """Each vehicle's length, in m."""
        return self._held.lengths

    # Each is None unless all the laws agree, except v_max, which is the least of the laws' limits.
    v_star = property(lambda self: self._traits.v_star)
    v_max = property(lambda self: self._traits.v_max)
    mu = property(lambda self: self._traits.mu)
    potential = property(lambda self: self._traits.potential)

    lag = property(lambda self: self._body.lag)
    delay = property(lambda self: self._body.delay)
    period = property(lambda self: (modelled(self._held).body or self._body).period)
    limits = property(lambda self: self._body.limits)
    spacing_noise = property(lambda self: self._body.spacing_noise)
    speed_noise = property(lambda self: self._body.speed_noise)
    dropout = property(lambda self: self._body.dropout)
    refresh = property(lambda self: self._body.refresh)
    seed = property(lambda self: self._body.seed)
    range_rate_noise = property(lambda self: self._body.setting("range_rate_noise"))
    spacing_step = property(lambda self: self._body.setting("spacing_step"))
    speed_step = property(lambda self: self._body.setting("speed_step"))
    range_ahead = property(lambda self: self._body.setting("range_ahead"))
    range_behind = property(lambda self: self._body.setting("range_behind"))
    acceleration_bias = property(lambda self: self._body.setting("acceleration_bias"))
    bias_swing = property(lambda self: self._body.setting("bias_swing"))
    bias_cycle = property(lambda self: self._body.setting("bias_cycle"))

    @property
    def _traits(self) -> FleetModel:
        return FleetModel(self._held, None, ())

    @property
    def _body(self) -> Body:
        count = self._held.vehicles
        return self._held.body or (ideal_body() if count is None else repeated(ideal_body(), count))

    def _holding(self, parts: Parts) -> Any:
        return unchecked(type(self), _held=parts)

    def _slots(self) -> list[Slot]:
        laws, length, body = self._held.laws, self._held.length, self._held.body
        trees = *laws.shared, *laws.own, laws.kind, length, body
        starts = np.cumsum([0, *(len(jax.tree.leaves(tree)) for tree in trees)]).tolist()
        rest = moved(leaf_slots(body), "body", starts[-2])
        rest += [] if length is None else [Slot("length", starts[-3], self.length)]
        if laws.kind is None:
            return moved(leaf_slots(laws.shared[0]), "law", 0) + _of_the_car(rest, laws.shared[0])
        found = []
        for at, (shared, own) in enumerate(zip(laws.shared, laws.own, strict=True)):
            whose = {"law": name_with_wrappers(shared), "group": at, "members": laws.kind == at}
            in_rows = moved(
                leaf_slots(own, law := laws.law_of(0, at)), "law", starts[len(laws.own) + at]
            )
            in_rows += _of_the_car(rest, law)
            found += [x._replace(**whose, in_rows=True) for x in in_rows]
            found += [
                x._replace(**whose) for x in moved(leaf_slots(shared, law), "law", starts[at])
            ]
        return found

    def _admitting(self, names: list[str]) -> AbstractController:
        parts, own = self._held, {slot.path.rpartition(".")[2] for slot in self._slots()}
        lacking = {name.rpartition(".")[2] for name in names} - own
        length = as_host_float(0.0, "length") if "length" in lacking else parts.length
        body = (
            with_leaves_for(self._body, lacking) if lacking & set(BODY_PARAMETERS) else parts.body
        )
        return self._holding(Parts(parts.laws, length, body))

    def _after_setting(self, uneven: list[Slot]) -> Any:
        laws, paths = self._held.laws, [x.path.split(".") for x in uneven if x.path[:4] == "law."]
        if laws.kind is None or not paths:
            return self
        # A value that a law derives from its parameters may now differ too.
        held = {part for slot in self._slots() for part in slot.path.split(".")[1:]} - {"law"}
        common = tuple(x for x in laws.common if x in held and not any(x in path for path in paths))
        laws = dataclasses.replace(laws, common=common)
        return self._holding(dataclasses.replace(self._held, laws=laws))


def _of_the_car(slots: list[Slot], law: AbstractController) -> list[Slot]:
    """A digital law's period is its car's too, so the name "period" reaches the law alone."""
    return [x for x in slots if x.path != "body.period"] if slots and is_digital(law) else slots


class Vehicle(_AbstractFromParts):
    """A law in a car, which may sense late and roughly, and respond slowly and within limits.

    In order: the sensors are delayed and noisy, the law is sampled and held, its demand is
    limited, and the acceleration follows that with a lag. The brakes hold a car at zero speed.
    Before time 0 the sensors read the starting state, and the car is not accelerating.

    A study that is given one `Vehicle` uses it for every vehicle. A setting that is not given is
    ideal; if `law` is a vehicle already, the setting stays as that vehicle has it.

    Args:
        law: the control law. It sees each spacing as the true gap plus its own L.
        length: the length from bumper to bumper, in m. By default it is the law's L.
        lag: the actuator's time constant τ in τ·ȧ = demand − a, in s.
        delay: the age of all that the law senses, its own speed included, in s; at most 5.
        period: the time between two runs of the law, in s; at least 0.0001, or 0 for continuous.
            A digital law always runs at its own period, so then give that period, 0 or nothing.
        limits: the `Limits` on acceleration, braking and jerk.
        spacing_noise: the standard deviation of each sensed spacing, in m.
        speed_noise: the standard deviation of each sensed speed, in m/s.
        dropout: the probability that a reading is lost. The law then acts on the last reading.
        refresh: how long one draw of the noise, or one dropout, lasts, in s; by default 0.1.
        seed: the random seed of noise and dropouts. Vehicles with one seed get different noise.
        range_rate_noise: the standard deviation of each sensed range rate, in m/s. With it a
            neighbour's speed is read as a radar reads it: as the car's own sensed speed plus the
            sensed range rate. `speed_noise` is then that of the speedometer alone.
        spacing_step: each sensed gap is rounded to a multiple of this, in m. It needs a period.
        speed_step: the same for speeds, in m/s; with `range_rate_noise`, for the range rates.
        range_ahead: the gap beyond which the car ahead is not seen, in m. It needs a period.
        range_behind: the same for the car behind.
        acceleration_bias: by how much the car accelerates more than its limited demand, in m/s².
            A slope of 1% downhill gives about 0.1. It sets in at time 0.
        bias_swing: the amplitude of a sine that is added to that bias, as on hills, in m/s².
        bias_cycle: the period of that sine, in s; by default 120.
        preset: "quick", "typical" or "slow", for a whole production car with a radar. The other
            arguments override its figures.

    Example:
        >>> import acc_jax as acc
        >>> truck = acc.Vehicle(acc.IDM(), length=16.5, lag=0.6, limits=acc.Limits(0.8, 3.0))
        >>> float(truck.lag), float(truck.delay)
        (0.6, 0.0)
    """

    def __init__(
        self,
        law: AbstractController,
        *,
        length: ArrayLike | None = None,
        lag: ArrayLike | None = None,
        delay: ArrayLike | None = None,
        period: ArrayLike | None = None,
        limits: Limits | None = None,
        spacing_noise: ArrayLike | None = None,
        speed_noise: ArrayLike | None = None,
        dropout: ArrayLike | None = None,
        refresh: ArrayLike | None = None,
        seed: ArrayLike | None = None,
        range_rate_noise: ArrayLike | None = None,
        spacing_step: ArrayLike | None = None,
        speed_step: ArrayLike | None = None,
        range_ahead: ArrayLike | None = None,
        range_behind: ArrayLike | None = None,
        acceleration_bias: ArrayLike | None = None,
        bias_swing: ArrayLike | None = None,
        bias_cycle: ArrayLike | None = None,
        preset: str | None = None,
    ) -> None:
        given = {k: x for k, x in locals().items() if k in _OF_THE_BODY and x is not None}
        parts = parts_of(as_controller(law))
        if parts.vehicles is not None:
            raise ValueError(
                f"law must be one law, but it is a {type(law).__name__} of {parts.vehicles}; "
                "acc.with_parameters(acc.Fleet(...), lag=...) changes all the vehicles of a fleet."
            )
        if preset is not None:
            own = parts.laws.shared[0]
            given = preset_settings(preset, period_of(own) if is_digital(own) else period) | given
        body = changed_body(parts.body, given) if given else parts.body
        if period is not None and body is not None and is_digital(own := parts.laws.shared[0]):
            # The law's period is the only one that is kept, unless a trace hides that they differ.
            shared = one_period(period_of(own), body.period, type(own).__name__, "its vehicle")
            body = replaced(body, period=0 * shared)
        if length is not None:
            require_positive("length", length := as_scalar(length, "length"))
        self._held = Parts(parts.laws, parts.length if length is None else length, body)

    @property
    def law(self) -> AbstractController:
        """The control law, without the car around it."""
        return self._held.laws.shared[0]

    def _printed_fields(self) -> dict[str, Any]:
        if is_concrete(self._held.length, self._held.body, axes=0):
            return arguments_of(self)
        body = self._held.body
        return {"law": self.law, "length": self._held.length} | (vars(body) if body else {})

    def _parts(self) -> list[Any]:
        require_positive("length", self.length)
        return [self.law, self._held.body]


class Fleet(_AbstractFromParts):
    """A row of vehicles, front first, each with its own law, length and imperfections.

    `fleet[0]` is the front `Vehicle`, and `fleet.length`, `fleet.lag` and the like have an entry
    for each vehicle. Time and memory are linear in the vehicles, and a new order never recompiles.

    Behind a leader, the first vehicle is the leader, and only its length is used. A fleet has a set
    speed, a potential or guarantees only if all its laws agree on them. Its `v_max` is the least of
    its laws' limits.

    Args:
        members: a list of vehicles, in which a bare law is an ideal car of the length L. A `Mixed`
            platoon may be given in place of the list.
        order: for each vehicle, front first, its index in `members`. By default each member is one
            vehicle.

    Example:
        >>> import acc_jax as acc
        >>> truck = acc.Vehicle(acc.IDM(), length=16.5, lag=0.6)
        >>> acc.Fleet([acc.LinearACC(), truck], order=[0, 1, 0]).length.tolist()
        [5.0, 16.5, 5.0]
    """

    def __init__(
        self, members: Sequence[AbstractController], order: Sequence[int] | ArrayLike | None = None
    ) -> None:
        if isinstance(members, AbstractVehicles) and (count := parts_of(members).vehicles):
            parts = parts_of(members).spread(count)
        elif not isinstance(members, list | tuple) or not members:
            raise ValueError(f"members must be a list of vehicles, but it is {members!r:.80}.")
        else:
            parts, count = _row_of(members), len(members)
        self._held = parts if order is None else parts.rows(as_order("order", order, count))

    @property
    def vehicles(self) -> int:
        """The number of vehicles."""
        return len(self)

    def __len__(self) -> int:
        return self._held.vehicles or 0

    def __getitem__(self, at: int) -> Vehicle:
        at = range(len(self))[at]
        if isinstance(at, range):
            return self._holding(self._held.rows(np.array(at, int)))
        laws, (length, body) = self._held.laws, rows_of((self._held.length, self._held.body), at)
        law = laws.law_of(at, int(laws.kind[at]))  # pyright: ignore[reportOptionalSubscript]
        length = None if not is_traced(length) and length == 0 else length
        return unchecked(Vehicle, _held=Parts(Laws((law,)), length, body))

    def _printed_fields(self) -> dict[str, Any]:
        laws = self._held.laws
        if not is_concrete(laws.own, laws.kind, self._held.length, self._held.body, axes=1):
            return {"laws": list(map(eqx.combine, laws.own, laws.shared)), "order": laws.kind}
        first, order = _first_occurrences(self)
        # Only the members that are printed are built.
        members = [self[at] if n < MAX_ENTRIES else at for n, at in enumerate(first)]
        return {"members": members, "order": order if len(first) < len(self) else None}

    def _parts(self) -> list[Any]:
        return [] if is_traced(self) else distinct(self)[0]


def is_concrete(*trees: Any, axes: int) -> bool:
    """Whether all leaves are plain arrays with so many axes, as they are outside jit and vmap."""
    leaves = jax.tree.leaves(trees)
    return not is_traced(leaves) and {getattr(x, "ndim", None) for x in leaves} == {axes}


def _row_of(members: Sequence[Any]) -> Parts:
    if len(members) > MAX_VEHICLES:
        raise ValueError(
            f"A fleet may have {MAX_VEHICLES:,} vehicles, but this has {len(members):,}."
        )
    different = {id(member): member for member in members}
    parts = [parts_of(as_controller(member)) for member in different.values()]
    if any(part.vehicles is not None for part in parts):
        raise ValueError("A fleet's members are single vehicles; join fleets as Fleet([*a, *b]).")
    row, places = joined(parts, [1] * len(parts)), {key: at for at, key in enumerate(different)}
    laws = dataclasses.replace(row.laws, common=in_common([x.laws.shared[0] for x in parts]))
    return Parts(laws, row.length, row.body).rows(np.array([places[id(x)] for x in members]))


def as_order(name: str, order: Any, choices: int) -> Int[Any, " vehicles"]:
    given = jnp.asarray(order) if is_traced(order) else np.asarray(order)
    if given.ndim != 1 or given.dtype.kind not in "biuf" or not 0 < given.size <= MAX_VEHICLES:
        raise ValueError(
            f"{name} must hold one index for each of up to {MAX_VEHICLES:,} vehicles, but it is "
            f"{order!r:.80}; use jax.vmap to run several."
        )
    rule = f"a whole number from 0 to {choices - 1}"
    require(name, given, lambda at: (at >= 0) & (at < choices) & (at % 1 == 0), rule)
    return given.astype(np.int32)


def fleet_of(controller: AbstractController, vehicles: int) -> Fleet:
    """Any controller as a fleet of so many vehicles. A fleet must have that many already."""
    return fleet_from(parts_of(controller).spread(vehicles))


def fleet_from(parts: Parts) -> Fleet:
    return unchecked(Fleet, _held=parts)


def distinct(fleet: Fleet) -> tuple[list[Vehicle], Int[np.ndarray, " vehicles"]]:
    """The `members` and `order` that make this concrete fleet, with no member repeated."""
    first, order = _first_occurrences(fleet)
    return [fleet[at] for at in first], order


def _first_occurrences(fleet: Fleet) -> tuple[list[int], Int[np.ndarray, " vehicles"]]:
    parts = parts_of(fleet)
    columns = [parts.laws.kind, *jax.tree.leaves((parts.length, parts.body))]
    for at, own in enumerate(parts.laws.own):
        columns += [np.where(columns[0] == at, x, 0) for x in jax.tree.leaves(own)]
    _, first, inverse = np.unique(np.stack(columns, 1), True, True, axis=0)  # pyright: ignore[reportCallIssue]
    places = np.sort(first)
    return places.tolist(), np.searchsorted(places, first[inverse.ravel()])


def arguments_of(vehicles: Vehicle | Fleet) -> dict[str, Any]:
    """The constructor's arguments that make this vehicle or fleet again."""
    if isinstance(vehicles, Fleet):
        return dict(zip(("members", "order"), distinct(vehicles), strict=True))
    parts = parts_of(vehicles)
    length = {} if parts.length is None or parts.length == 0 else {"length": parts.length}
    body = {} if parts.body is None else imperfections(parts.body) or {"lag": parts.body.lag}
    return {"law": vehicles.law} | length | body


def needs_a_fleet(names: list[str]) -> bool:
    """Whether any of these parameters is one that only a `Fleet` has."""
    return any(split_name(name)[0] is not None or name.endswith("length") for name in names)


def own_vehicles(controller: AbstractController) -> int | None:
    """The number of vehicles of a `Fleet` or `Mixed`, even inside a law; otherwise None."""
    is_row = lambda part: isinstance(part, AbstractVehicles)  # noqa: E731
    rows = filter(is_row, jax.tree.leaves(controller, is_leaf=is_row))
    for parts in map(parts_of, rows):
        inner = (own_vehicles(law) for law in parts.laws.shared)
        if count := parts.vehicles or next(filter(None, inner), None):
            return count
    return None


def usual_count(controller: AbstractController, given: int | None, default: int = 5) -> int:
    """The number of vehicles: as given, or else the fleet's own, or else the default."""
    return (own_vehicles(controller) or default) if given is None else given


def require_vehicles(controller: AbstractController, vehicles: int) -> None:
    if (own := own_vehicles(controller)) not in (None, vehicles):
        raise ValueError(
            f"The fleet has a law for each of {own} vehicles, counting any leader, "
            f"but the platoon has {vehicles}."
        )


def require_memoryless(controller: AbstractController, what: str) -> None:
    fleet = as_fleet(controller)
    if fleet.has_memory or not fleet.is_ideal:
        if fleet.is_digital:
            raise ValueError(
                f"{what} needs a law that acts at every instant, but this law is digital: it runs "
                "once in each period, and its command is held in between."
            )
        kind = "an imperfect car" if parts_of(controller).body else type(controller).__name__
        raise ValueError(
            f"{what} needs a law that acts on the present alone, with no state, message, lag or "
            f"delay, and {kind} does not."
        )
