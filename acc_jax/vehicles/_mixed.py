from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from .._core._checks import is_traced, numbers_for
from ..laws._base import AbstractController, Traits
from ..laws._digital import is_digital
from ..laws._entry import as_controller
from ..laws._parameters import Slot, is_a_law, moved, slots_of
from ._body import BODY_PARAMETERS
from ._fleet import AbstractVehicles, as_order, fleet_of, is_concrete, own_vehicles, parts_of
from ._laws import MAX_KINDS, Laws, form_of, is_number, rows_of
from ._model import Parts, joined


class Mixed(AbstractVehicles):
    """A platoon with a law for each vehicle. `Fleet` does the same, and more.

    Laws that differ only in their numbers are evaluated together, so the work is linear in the
    vehicles. A new `assignment` never recompiles, and `jax.vmap` can map over it. A mixture has no
    set speed, so behind a leader it starts from its steady state at the leader's first speed. Its
    `v_max` is the least of its laws' limits.

    Args:
        laws: a list of laws or vehicles.
        assignment: for each vehicle, front first, its index in `laws`. By default each law is one
            vehicle. A leader counts as a vehicle, and only its length is used.

    Example:
        >>> import acc_jax as acc
        >>> acc.Mixed([acc.IDM(), acc.LinearACC()], [0, 1, 1, 0]).vehicles
        4
    """

    kinds: tuple[AbstractController, ...]
    """One law of each kind. Laws that differ only in numbers are stacked into one kind."""
    slots: Int[Array, "laws 2"]
    """For each law, its kind and its place in that kind's parameters."""
    assignment: Int[Array, " vehicles"]
    stacked: tuple[bool, ...] = eqx.field(static=True)

    def __init__(
        self,
        laws: Sequence[AbstractController],
        assignment: Sequence[int] | ArrayLike | None = None,
    ) -> None:
        if not isinstance(laws, list | tuple) or not laws:
            raise ValueError(f"laws must be a list of controllers, but it is {laws!r:.80}.")
        groups: dict[Any, list[AbstractController]] = {}
        places, slots = {}, []
        for at, law in enumerate(map(as_controller, laws)):
            if own_vehicles(law):
                raise ValueError(f"laws[{at}] is itself Mixed; list its laws in its place.")
            # A law that holds an array, such as a table, is a kind of its own.
            rest = eqx.filter(law, is_number, inverse=True)
            form = at if any(map(eqx.is_array, jax.tree.leaves(rest))) else form_of(rest)
            members = groups.setdefault(form, [])
            slots.append((places.setdefault(form, len(places)), len(members)))
            members.append(law)
        if len(groups) > MAX_KINDS:
            raise ValueError(
                f"laws must be of at most {MAX_KINDS} forms, but they are of {len(groups)}. "
                "Laws that differ only in their numbers count as one form."
            )
        self.kinds = tuple(jax.tree.map(_stack, *members) for members in groups.values())
        self.stacked = tuple(len(members) > 1 for members in groups.values())
        self.slots = _on_device(np.array(slots, np.int32))
        assignment = np.arange(len(laws)) if assignment is None else assignment
        self.assignment = _on_device(as_order("assignment", assignment, len(laws)))

    @property
    def laws(self) -> tuple[AbstractController, ...]:
        """The distinct laws, which `assignment` counts from 0."""
        return tuple(
            rows_of(self.kinds[kind], place) if self.stacked[kind] else self.kinds[kind]
            for kind, place in np.asarray(self.slots).tolist()
        )

    @property
    def vehicles(self) -> int:
        """The number of vehicles."""
        return self.assignment.shape[-1]

    @property
    def L(self) -> Float[Array, ""]:
        """The `L` of the first law, in m."""
        return rows_of(self.kinds[0].L, 0)

    @property
    def v_max(self) -> ArrayLike | None:
        """The least of the laws' speed limits, in m/s, or None if no law has one."""
        limits = [x.v_max for x in map(Traits, self.kinds) if x.v_max is not None]
        numbers = numbers_for(limits)
        return numbers.hstack(list(map(numbers.ravel, limits))).min() if limits else None

    def _printed_fields(self) -> dict[str, Any]:
        if not is_concrete(self.slots, axes=2):
            return super()._printed_fields()
        return {"laws": list(self.laws), "assignment": self.assignment}

    def _as_parts(self) -> Parts:
        parts, counts = [], []
        for kind, stacked in zip(self.kinds, self.stacked, strict=True):
            part = parts_of(kind)
            arrays = list(filter(eqx.is_array, jax.tree.leaves(part)))
            counts.append(len(arrays[0]) if stacked and arrays else 1)
            if stacked:
                own, shared = eqx.partition(part.laws.shared[0], eqx.is_array)
                laws = Laws((shared,), (own,), np.zeros(counts[-1], np.int32))
                part = Parts(laws, part.length, part.body)
            parts.append(part)
        kind, place = rows_of(self.slots, self.assignment).T
        first, last = np.cumsum([0, *counts[:-1]]), np.array(counts) - 1
        place = numbers_for(place).minimum(place, rows_of(last, kind))
        return joined(parts, counts).rows(rows_of(first, kind) + place)

    def _slots(self) -> list[Slot]:
        found, position = [], 0
        for at, (kind, stacked) in enumerate(zip(self.kinds, self.stacked, strict=True)):
            name = type(parts_of(kind).laws.shared[0]).__name__
            for slot in moved(slots_of(kind), f"kinds.{at}", position):
                members = (
                    np.ones(len(slot.value), bool) if stacked and np.ndim(slot.value) else None
                )
                found.append(
                    slot._replace(law=name, group=at, members=members, in_rows=members is not None)
                )
            position += len(jax.tree.leaves(kind))
        return found

    def _admitting(self, names: list[str]) -> AbstractController:
        of_body = any(name.rpartition(".")[2] in BODY_PARAMETERS for name in names)
        if of_body and self._as_parts().body is not None:
            return fleet_of(self, self.vehicles)._admitting(names)
        return super()._admitting(names)

    def _parts(self) -> list[Any]:
        return [] if is_traced(self.slots) else list(self.laws)

    def _is_a_law(self) -> bool:
        lengths = [kind.L for kind in self.kinds]
        same = is_traced(lengths) or not np.ptp(np.concatenate([np.ravel(x) for x in lengths]))
        plain = (
            is_a_law(x) and not (Traits(x).state_rate or Traits(x).message or is_digital(x))
            for x in self.kinds
        )
        return same and all(plain)


def _stack(*values: Any) -> Any:
    if len(values) == 1 or not eqx.is_array(values[0]):
        return values[0]
    return _on_device(numbers_for(values).stack(values))


def _on_device(values: Any) -> Array:
    with jax.ensure_compile_time_eval():
        return jnp.asarray(values)
