"""A fleet as every study sees it.

In the model all vehicles have one length, L, and a spacing is the true gap plus L. So lengths
change no dynamics. Adding `surplus` to the model's spacing gives the true spacing.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._core._checks import as_host_float, numbers_for, on_host, replaced
from .._core._identity import is_shipped
from .._core._rows import total
from .._core._tracing import declared_map
from ..laws._base import (
    FAR,
    MESSAGE_OF_NOW,
    NO_COMMAND,
    NO_STATE,
    OWN_ACCELERATION,
    AbstractController,
    Radio,
    Surroundings,
    Traits,
    demand_of_one,
    speed_limit,
)
from ..laws._digital import one_period, period_of
from ..laws._wrapper import when_steady
from ._body import Body, ideal_body, with_same_fields
from ._laws import Laws, end_to_end, joined_laws, repeated, rows_of
from ._memory import (
    ONE_NUMBER,
    Memory,
    Packed,
    Packing,
    memory_of,
)

SILENT = -1
"""The message format of a vehicle that sends nothing."""


class Parts(eqx.Module):
    """The laws, lengths and bodies of vehicles. Each number is a scalar, or one for each vehicle.

    Attributes:
        length: in m. 0 or None means the law's L.
        body: None if all the vehicles act at once on the present spacings and speeds.
    """

    laws: Laws
    length: Float[Any, "*vehicles"] | None = None
    body: Body | None = None

    @property
    def vehicles(self) -> int | None:
        """The number of vehicles, or None for one vehicle that is used for any number."""
        return None if self.laws.kind is None else len(self.laws.kind)

    @property
    def lengths(self) -> Float[Array, "*vehicles"]:
        contact = self.laws.read(lambda law: law.L)
        if self.length is None:
            return contact
        return numbers_for(self.length, contact).where(
            on_host(self.length) == 0, contact, self.length
        )

    def rows(self, index: Any) -> "Parts":
        return Parts(self.laws.rows(index), *rows_of((self.length, self.body), index))

    def spread(self, vehicles: int) -> "Parts":
        """The same parts, with an entry for each of `vehicles` vehicles in every number."""
        length = as_host_float(0.0, "length") if self.length is None else self.length
        return Parts(self.laws.spread(vehicles), *repeated((length, self.body), vehicles))


def joined(parts: Sequence[Parts], counts: Sequence[int]) -> Parts:
    """Rows of vehicles, one after another."""
    parts, body = list(map(Parts.spread, parts, counts)), None
    if any(part.body for part in parts):
        ideal = ideal_body()
        body = end_to_end(with_same_fields([part.body or ideal for part in parts]), counts)
    length = end_to_end([part.length for part in parts], counts)
    return Parts(joined_laws([part.laws for part in parts]), length, body)


class FleetModel(eqx.Module):
    """A fleet for the solvers. Views have the vehicles on the first axis, and a `Packed` state."""

    parts: Parts
    contact: Any
    """The model's L, or None to use the L of the only law."""
    memories: tuple[Memory, ...] = eqx.field(static=True)
    """One for each kind of law."""

    @property
    def L(self) -> Any:
        return self.parts.laws.shared[0].L if self.contact is None else self.contact

    @property
    def body(self) -> Any:
        return self.parts.body

    @property
    def is_ideal(self) -> bool:
        return self.body is None

    @property
    def has_memory(self) -> bool:
        """Whether any law keeps a state or sends a message."""
        return any(map(any, self.memories))

    @property
    def is_digital(self) -> bool:
        """Whether any law is."""
        return any(x.is_digital for x in self.memories)

    @property
    def has_rates(self) -> bool:
        """Whether any law's state changes between ticks."""
        return any(x.has_rate for x in self.memories)

    @property
    def may_listen(self) -> bool:
        """Whether any law might read a message. A user's law can do so without sending any."""
        return self.has_memory or not is_shipped(self.parts.laws.shared)

    @property
    def state_size(self) -> int:
        return max(0 if x.state is None else x.state.size for x in self.memories)

    def rows(self, index: Any) -> "FleetModel":
        return self.with_parts(self.parts.rows(index))

    def with_parts(self, parts: Parts) -> "FleetModel":
        """The same kinds of law, in other vehicles."""
        return FleetModel(parts, self.contact, self.memories)

    def with_body(self, body: Body | None) -> "FleetModel":
        return self.with_parts(Parts(self.parts.laws, self.parts.length, body))

    def when_steady(self) -> "FleetModel":
        """A fleet with the same steady states, which may be far quicker to find."""
        laws = self.parts.laws
        shared, own = (tuple(map(when_steady, x)) for x in (laws.shared, laws.own))
        if all(new is old for new, old in zip(shared, laws.shared, strict=True)):
            return self
        laws = dataclasses.replace(laws, shared=shared, own=own)
        memories = tuple(map(memory_of, laws.examples()))
        return FleetModel(dataclasses.replace(self.parts, laws=laws), self.contact, memories)

    def without_contact(self) -> "FleetModel":
        """One law, in vehicles that can pass through each other."""
        return FleetModel(Parts(self.parts.laws, None, self.body), 0 * self.L - FAR, self.memories)

    # What `Traits` reads of a law. A fleet has each only if all its vehicles have the same.

    @property
    def v_star(self) -> Any:
        laws = self.parts.laws
        if "v_star" not in laws.common or Traits(laws.law_of(0, 0)).set_speed is None:
            return None
        return rows_of(laws.read(lambda law: law.v_star), 0)

    @property
    def potential(self) -> Any:
        laws = self.parts.laws
        return Traits(laws.law_of(0, 0)).potential if "potential" in laws.common else None

    @property
    def mu(self) -> Any:
        return Traits(self.common_law).relaxation_rate

    @property
    def v_max(self) -> Any:
        """The least of the laws' limits."""
        laws = self.parts.laws
        if all(Traits(law).v_max is None for law in laws.examples()):
            return None
        limits = laws.read(speed_limit)
        return numbers_for(limits).min(on_host(limits)) if np.ndim(limits) else limits

    @property
    def common_law(self) -> AbstractController | None:
        return self.parts.laws.law_of(0, 0) if "law" in self.parts.laws.common else None

    def contact_spacing(self, links: int) -> Float[Array, "*links"]:
        """The true spacing at which each link closes: the length of the vehicle ahead."""
        return rows_of(self.parts.lengths, slice(links))

    def surplus(self, links: int) -> Float[Array, " links"] | None:
        """Each true spacing minus the model's spacing, in m, or None if they are the same."""
        if self.parts.vehicles is None and self.parts.length is None:
            return None
        return repeated(on_host(self.contact_spacing(links)) - on_host(self.L), links)

    @property
    def radio(self) -> Radio | None:
        """Each vehicle's radio settings, or None if no law has a radio."""
        laws, dtype = self.parts.laws, self.L.dtype if eqx.is_array(self.L) else float

        def of(law: Any) -> Radio:
            radio = Traits(law).radio or Radio()
            numbers, dtypes = numbers_for(radio), (dtype, dtype, dtype, np.uint32)
            return Radio(
                *(numbers.asarray(x).astype(t) for x, t in zip(radio, dtypes, strict=True))
            )

        return laws.read(of) if any(Traits(law).radio for law in laws.examples()) else None

    @property
    def is_random(self) -> Any:
        """Whether there is noise, a dropout or a lost packet."""
        if self.body is None:
            return False
        return (self.body.is_noisy | ((self.radio or Radio()).packet_loss > 0)).any()

    @property
    def latency(self) -> Any:
        """About how long, in s, the slowest vehicle takes to show what the one ahead has done."""
        if self.body is None:
            return 0.0
        heard = (self.radio or Radio()).radio_delay
        return (self.body.lag + self.body.delay + self.body.period + heard).max()

    # For imperfect cars the momentum is the plain speed, which floats resolve best near 0.

    def momentum(self, speed: Array) -> Float[Array, "vehicles ..."]:
        return self.law_momentum(speed) if self.is_ideal else speed

    def speed(self, momentum: Array) -> Float[Array, "vehicles ..."]:
        if not self.is_ideal:
            return momentum
        return self.parts.laws.each(lambda _, law, x: Traits(law).speed(x), momentum)

    def law_momentum(self, speed: Array) -> Float[Array, "vehicles ..."]:
        return self.parts.laws.each(lambda _, law, x: Traits(law).momentum(x), speed)

    def kinetic_energy(self, law_momentum: Array) -> Float[Array, "vehicles ..."]:
        return self.parts.laws.each(lambda _, law, x: Traits(law).kinetic_energy(x), law_momentum)

    def energy(self, spacing: Array, momentum: Array) -> Float[Array, "..."]:
        """The energy H of the paper's (2.10)."""
        kinetic = self.kinetic_energy(momentum if self.is_ideal else self.law_momentum(momentum))
        return total(kinetic) + total(self.potential(spacing))

    def demand(self, view: Surroundings) -> Float[Array, "vehicles ..."]:
        """The acceleration that each law asks for. A digital law's is the one that it last sent."""
        return self._answers("acceleration", view)

    def momentum_rate(self, view: Surroundings) -> Float[Array, "vehicles ..."]:
        """Each law's demand, as the rate of that law's momentum."""
        return self._answers("momentum_rate", view)

    def initial_state(self, view: Surroundings, *, stacked: bool = False) -> Packed:
        """The other methods give a state in the form that their view has, stacked or not."""
        view = dataclasses.replace(view, state=None, message_ahead=None)
        return self._packed("initial_state", "state", view, stacked and self.state_size > 1)

    def state_rate(self, view: Surroundings) -> Packed:
        return self._packed("state_rate", "state", view, self._is_stacked(view))

    def next_state(self, view: Surroundings) -> Packed:
        """The state after a tick, in which a digital law runs whole. Any other law's stays."""
        return self._packed("next_state", "state", view, self._is_stacked(view))

    def state_change(self, view: Surroundings) -> Packed:
        """Each state's rate, plus its change in a tick. In a steady state this is 0."""
        if not self.is_digital:
            return self.state_rate(view)
        each = zip(self.state_rate(view), self.next_state(view), view.state, strict=True)
        return tuple(rate + new - old for rate, new, old in each)

    def message(self, view: Surroundings) -> Packed:
        """What each vehicle sends, padded to at least the one number that a leader sends."""
        found = self._packed("message", "message", dataclasses.replace(view, message_ahead=None))
        return found or (jnp.zeros_like(view.speed),)

    def fail_safe_share(self, state: Packed | None, seconds: Any) -> Array | None:
        """The share of each vehicle's ticks so far in which a `FailSafe` lowered its command.

        It is None if no vehicle has a fail-safe.
        """
        laws = self.parts.laws
        if state is None or not any(hasattr(type(law), "_overrides") for law in laws.shared):
            return None
        numbers = state[0] if len(state) == 1 < self.state_size else state
        counts = [
            numbers[law._overrides(memory.state.places().state)]  # pyright: ignore
            if hasattr(type(law), "_overrides")
            else 0 * numbers[0]
            for law, memory in zip(laws.shared, self.memories, strict=True)
        ]
        period = jnp.where(self.body.period > 0, self.body.period, 1.0)
        ticks = jnp.maximum(jnp.ceil(seconds / period - 1e-3), 1.0)
        return jax.lax.stop_gradient(laws.by_kind(counts) / ticks)

    def message_forms(self, vehicles: int) -> tuple[Any, Any]:
        """The index of the format that each vehicle sends, and reads. A leader's format is 0."""
        forms = [ONE_NUMBER, *(x.message for x in self.memories)]
        sent = [SILENT if x.message is None else forms.index(x.message) for x in self.memories]
        understood = [forms.index(self._heard(kind)) for kind in range(len(self.memories))]
        pairs = list(zip(map(np.int32, sent), map(np.int32, understood), strict=True))
        return repeated(self.parts.laws.by_kind(pairs), vehicles)

    def _heard(self, kind: int) -> Packing:
        """A law without `message` receives the message format of the first law that has one."""
        forms = [x.message for x in (self.memories[kind], *self.memories)]
        return next(filter(None, forms), ONE_NUMBER)

    def _is_stacked(self, view: Surroundings) -> bool:
        return isinstance(view.state, tuple) and len(view.state) == 1 < self.state_size

    def _answers(self, name: str, view: Surroundings) -> Array:
        def ask(law: Any, view: Surroundings, kind: int) -> Array:
            method = getattr(self.memories[kind].methods(law), name)
            value = method(view) if is_shipped(law) else demand_of_one(method, view)
            return jnp.broadcast_to(value, view.speed.shape).astype(view.speed.dtype)

        return self._ask(ask, view)

    def _packed(self, method: str, field: str, view: Surroundings, stacked: bool = False) -> Packed:
        layouts = [getattr(memory, field) for memory in self.memories]
        if not (size := max(0 if x is None else x.size for x in layouts)):
            return ()

        def ask(law: Any, view: Surroundings, kind: int) -> Packed:
            if layouts[kind] is None:
                zero = jnp.zeros_like(view.speed)
                return (jnp.full(size, zero),) if stacked else (zero,) * size
            memory, what = self.memories[kind], f"{type(law).__name__}.{method}"
            stays = method == "next_state" and not memory.is_digital
            found = view.state if stays else getattr(memory.methods(law), method)(view)
            return layouts[kind].pack(found, what, size, view.speed, stacked)

        found = self._ask(ask, view, feels=method in ("state_rate", "next_state"))
        return (jnp.moveaxis(found[0], -1, 0),) if stacked else found

    def _ask(
        self, function: Callable[[Any, Surroundings, int], PyTree], view: Any, feels: bool = False
    ) -> PyTree:
        """`function(law, view, kind)` for each vehicle, with the state and message unpacked."""
        view = dataclasses.replace(
            view, acceleration=view.acceleration if feels else OWN_ACCELERATION, command=NO_COMMAND
        )
        axes, several = view.speed.ndim, self.parts.vehicles is not None
        # A user's law sees one vehicle, so that no slip such as `jnp.min` can mix the vehicles.
        one_by_one = self.may_listen
        stack = jnp.moveaxis(view.state[0], 0, -1) if self._is_stacked(view) else None
        has_state = self.state_size and view.state
        if several or one_by_one:
            view = view if stack is None else dataclasses.replace(view, state=None)
            view = jax.tree.map(lambda x: jnp.broadcast_to(x, view.speed.shape), view)
            view = view if stack is None else dataclasses.replace(view, state=stack)

        def ask(kind: int, law: Any, view: Any) -> PyTree:
            state, heard = self.memories[kind].state, view.message_ahead
            changes = {
                "state": state.unpack(view.state) if state and has_state else NO_STATE,
                "message_ahead": MESSAGE_OF_NOW if heard is None else heard,
            }
            if isinstance(heard, tuple):
                changes["message_ahead"] = self._heard(kind).unpack(heard)
            if several:
                shift = law.L - self.contact
                changes["spacing_ahead"] = view.spacing_ahead + jnp.where(view.has_ahead, shift, 0)
                changes["spacing_behind"] = view.spacing_behind + jnp.where(
                    view.has_behind, shift, 0
                )
            return function(law, dataclasses.replace(view, **changes), kind)

        def entry_by_entry(kind: int, law: Any, view: Any) -> PyTree:
            one = functools.partial(ask, kind, law)
            for _ in range(axes - 1):
                one = jax.vmap(one)
            if axes and not several and len(view.speed) == 1:  # Spare the law's loops a vmap.
                return jax.tree.map(lambda x: x[None], one(rows_of(view, 0)))
            if axes and not several:
                one = (jax.vmap if is_shipped(law) else declared_map)(one)
            return one(view)

        return self.parts.laws.each(entry_by_entry if one_by_one else ask, view, declare=True)


def modelled(parts: Parts, contact: Any = None) -> FleetModel:
    """Any `contact` gives the same motion. By default it is the L of the first vehicle."""
    laws = parts.laws.examples()
    if parts.laws.kind is None:
        contact = None
    elif contact is None:
        contact = rows_of(parts.laws.read(lambda law: law.L), 0)
    fleet = FleetModel(parts, contact, tuple(map(memory_of, laws)))
    if fleet.is_digital:
        return fleet.with_body(_at_the_laws_periods(parts, fleet.memories))
    # A radio needs a history, as a body does.
    if fleet.is_ideal and any(Traits(law).radio for law in laws):
        return fleet.with_body(ideal_body())
    return fleet


def _at_the_laws_periods(parts: Parts, memories: tuple[Memory, ...]) -> Body:
    """The bodies, with each digital law's period."""
    laws, body = parts.laws, parts.body or ideal_body()
    whole = laws.shared if laws.kind is None else map(eqx.combine, laws.own, laws.shared)
    periods = []
    for at, (law, memory) in enumerate(zip(whole, memories, strict=True)):
        if not memory.is_digital:
            periods.append(body.period)
            continue
        given = laws.by_kind([body.period * (other == at) for other in range(len(memories))])
        periods.append(one_period(period_of(law), given, type(law).__name__, "its vehicle"))
    period = laws.by_kind(periods)
    dtype = jnp.result_type(laws.law_of(0, 0).L, np.float32)
    body = jax.tree.map(lambda x: x.astype(dtype) if eqx.is_inexact_array(x) else x, body)
    return replaced(body, period=period.astype(dtype))
