"""Reach a controller's parameters by name, however deeply they are nested.

A name is the end of a dotted path, such as "lam" or "potential.lam". In a fleet it reaches every
vehicle that has it, unless it starts with their numbers or their law: "3.lag", "2-4,7.mu", "IDM.a".
"""

import abc
import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike

from .._core._checks import as_float, is_traced, numbers_for, require_positive
from ._base import AbstractController
from ._digital import period_paths
from ._wrapper import AbstractWrapper

Module = TypeVar("Module", bound=eqx.Module)

_NUMBERS = re.compile(r"(\d{1,6}(?:-\d{1,6})?(?:,\d{1,6}(?:-\d{1,6})?)*)\.(.+)")


class Slot(NamedTuple):
    """One leaf of a controller that a parameter's name can reach.

    Attributes:
        position: the leaf's index in `jax.tree.leaves(controller)`.
        law: in a fleet, the class name of the leaf's law, as `name_with_wrappers` gives it.
        group: in a fleet, the index of that law's kind, since one class may have several kinds.
        members: in a fleet, a mask of the vehicles that have that law.
        in_rows: whether the leaf has an entry for each vehicle, in place of one value.
        copies: how far after `position` lie the leaves that must keep the same value.
    """

    path: str
    position: int
    value: Any
    law: str = ""
    group: int | None = None
    members: Any = None
    in_rows: bool = False
    copies: tuple[int, ...] = ()

    @property
    def positions(self) -> tuple[int, ...]:
        return self.position, *(self.position + offset for offset in self.copies)

    @property
    def is_scalar(self) -> bool:
        return self.in_rows or np.ndim(self.value) == 0


class AbstractCarrier(AbstractController):
    """A vehicle or a fleet. It carries laws, and is accepted wherever a law is."""

    def _slots(self) -> list[Slot]:
        return leaf_slots(self)

    def _admitting(self, names: list[str]) -> AbstractController:
        """The same vehicles, converted if need be so that each of these names reaches a leaf."""
        return self

    def _after_setting(self, uneven: list[Slot]) -> Any:
        """The carrier, updated after the leaves in `uneven` may have come to differ by vehicle."""
        return self

    @abc.abstractmethod
    def _parts(self) -> list[Any]:
        """The modules that `recheck` must check in place of this carrier's fields."""

    def _is_a_law(self) -> bool:
        """Whether calling `acceleration` loses nothing, so that a law may hold this carrier."""
        return False


def leaf_slots(tree: Any, law: AbstractController | None = None) -> list[Slot]:
    """The slots of any module. If `tree` holds only some leaves of a law, `law` is the whole."""
    kinds = (
        AbstractCarrier if isinstance(tree, AbstractWrapper) else AbstractCarrier | AbstractWrapper
    )

    def is_part(part: Any) -> bool:
        return part is not tree and isinstance(part, kinds)

    found, position = [], 0
    for keys, leaf in jax.tree.leaves_with_path(tree, is_leaf=is_part):
        path = jax.tree_util.keystr(keys, simple=True, separator=".")
        if is_part(leaf):
            found += moved(slots_of(leaf), path, position)
        elif eqx.is_inexact_array(leaf) or type(leaf) in (int, float):
            found.append(Slot(path, position, leaf))
        position += len(jax.tree.leaves(leaf)) if is_part(leaf) else 1
    return _with_one_period(found, law or tree) if isinstance(tree, AbstractWrapper) else found


def _with_one_period(slots: list[Slot], law: AbstractController) -> list[Slot]:
    """Digital laws inside one another share their period, so it is one parameter."""
    if len(periods := {x.path: x for x in slots if x.path.endswith("period")}) < 2:
        return slots
    if not (paths := [path for path in period_paths(law) if path in periods]):
        return slots
    offsets = tuple(periods[path].position - periods[paths[0]].position for path in paths[1:])
    kept = (x for x in slots if x.path not in paths[1:])
    return [x._replace(copies=offsets) if x.path == paths[0] else x for x in kept]


def moved(slots: list[Slot], path: str, position: int) -> list[Slot]:
    """The slots of a part, with the paths and positions that they have in the whole module."""
    return [x._replace(path=f"{path}.{x.path}", position=position + x.position) for x in slots]


def slots_of(module: Any) -> list[Slot]:
    return module._slots() if isinstance(module, AbstractCarrier) else leaf_slots(module)


def split_name(name: str) -> tuple[list[int] | None, str]:
    """The vehicle numbers with which a name starts, if any, and the rest of it."""
    if not (match := _NUMBERS.fullmatch(name)):
        return None, name
    spans = ([int(x) for x in part.split("-")] for part in match[1].split(","))
    return [number for span in spans for number in range(span[0], span[-1] + 1)], match[2]


def _matches(slots: list[Slot], name: str) -> list[Slot]:
    def reaches(slot: Slot, name: str) -> bool:
        # Only the arrays of a part, such as a network's weights, go by the name of that part.
        end = f".{name}" if slot.is_scalar else f".{name}."
        return f".{slot.path}".endswith(end) or (not slot.is_scalar and end in f".{slot.path}.")

    law, _, rest = name.partition(".")
    return (
        [x for x in slots if x.path == name and x.group is None]
        or [x for x in slots if reaches(x, name)]
        or [x for x in slots if law.lower() in x.law.lower().split(" around ") and reaches(x, rest)]
    )


def _is_ambiguous(found: list[Slot]) -> bool:
    groups = [slot.group for slot in found]
    several = len(set(groups)) < len(groups) or (None in groups and len(groups) > 1)
    return several and any(slot.is_scalar for slot in found)


def _first_value(slot: Slot) -> Any:
    if not slot.in_rows:
        return slot.value
    numbers = numbers_for(slot.value, slot.members)
    return numbers.asarray(slot.value)[numbers.argmax(slot.members)]


def _has_members(slot: Slot) -> bool:
    return slot.members is None or is_traced(slot.members) or bool(np.any(slot.members))


def parameters(module: eqx.Module) -> dict[str, Any]:
    """Every scalar parameter, under its own name if that is unique and under its path if not.

    In a fleet the value is that of the first vehicle that has it.
    """
    slots, named = [x for x in slots_of(module) if x.is_scalar], {}
    for slot in filter(_has_members, slots):
        short = slot.path.rpartition(".")[2]
        found = _matches(slots, short)
        unique = not _is_ambiguous(found) and any(x is slot for x in found)
        named.setdefault(short if unique else slot.path, _first_value(slot))
    return named


def locate(module: eqx.Module, name: str) -> list[Slot]:
    """The leaves that `name` reaches, with only the vehicles that it names as their members."""
    vehicles, rest = split_name(name)
    found, owner = _matches(slots_of(module), rest), type(module).__name__
    if not found or _is_ambiguous(found):
        choices = dict.fromkeys(x.path for x in found) or parameters(module)
        raise ValueError(
            f"{owner} has {'more than one' if found else 'no'} parameter "
            f"{rest!r}; choose from {', '.join(choices)}."
        )
    if vehicles is None:
        return [x for x in found if _has_members(x)] or found
    if found[0].members is None:
        raise ValueError(
            f"{name!r} names vehicles by number, but this {owner} is used for every vehicle. "
            "To give vehicles different values, list them in a Fleet."
        )
    numbers = np.arange(1, len(found[0].members) + 1)
    if not vehicles or not np.isin(vehicles, numbers).all():
        raise ValueError(f"The vehicles in {name!r} must be from 1 to {len(numbers)}.")
    named = np.isin(numbers, vehicles)
    chosen = [slot._replace(members=slot.members & named) for slot in found]
    if not is_traced([slot.members for slot in found]):
        if (lacking := named & ~np.any([slot.members for slot in found], axis=0)).any():
            raise ValueError(f"Vehicle {numbers[lacking][0]} has no parameter {rest!r}.")
        for slot in filter(_has_members, chosen):
            if not slot.in_rows:
                raise ValueError(
                    f"{rest!r} cannot be set for some vehicles alone: it is an array or an int, "
                    f"which all {slot.law} vehicles share."
                )
    return [slot for slot in chosen if slot.in_rows and _has_members(slot)]


def has_parameter(module: eqx.Module, name: str) -> bool:
    return any(map(_has_members, _matches(slots_of(module), split_name(name)[1])))


def value_of(module: eqx.Module, name: str) -> Any:
    """The parameter's value. If the name reaches arrays, all their entries as one flat array."""
    slots = locate(module, name)
    if slots[0].is_scalar:
        return _first_value(slots[0])
    return numbers_for(slots[0].value).concatenate([slot.value.ravel() for slot in slots])


def substitute(module: Module, values: Mapping[str, Any]) -> Module:
    """An unchecked copy with new values, which may be traced. Arrays are flat, as in `value_of`.

    In a fleet a value may have an entry for each vehicle.
    """
    (leaves, structure), uneven = jax.tree.flatten(module), []
    for name, value in values.items():
        slots, start = locate(module, name), 0
        _require_shape(name, value, slots)
        for slot in slots:
            if slot.in_rows:
                old = leaves[slot.position]
                numbers = numbers_for(value, old, slot.members)
                leaves[slot.position] = numbers.where(slot.members, value, old).astype(old.dtype)
            elif slot.is_scalar:
                leaves[slot.position] = value
            else:
                entries = value.ravel()[start : (start := start + slot.value.size)]
                leaves[slot.position] = entries.reshape(slot.value.shape)
            for position in slot.positions[1:]:
                leaves[position] = leaves[slot.position]
        if np.ndim(value) or slots[0].path.rpartition(".")[2] != name:
            uneven += [slot for slot in slots if slot.is_scalar]
    changed = jax.tree.unflatten(structure, leaves)
    return changed._after_setting(uneven) if isinstance(changed, AbstractCarrier) else changed


def _require_shape(name: str, value: Any, slots: list[Slot]) -> None:
    if slots[0].in_rows:
        wanted = len(slots[0].members)
        fits = np.shape(value) in ((), (wanted,))
    else:
        wanted = sum(np.size(slot.value) for slot in slots)
        fits = slots[0].is_scalar or np.size(value) == wanted
    if not fits:
        raise ValueError(f"{name} must have {wanted} entries, but its shape is {np.shape(value)}.")


def admitted(controller: Any, names: Any) -> Any:
    """The controller with a leaf for each name, such as a vehicle's "lag", that it can have."""
    names = list(names)
    ends = {name.rpartition(".")[2] for name in names}

    def has_optional(part: Any) -> bool:
        # The laws of a fleet are stored in pieces, and keep the leaves that they were given.
        return hasattr(type(part), "_with_leaves_for") and part.L is not None and not part.L.ndim

    if any(map(has_optional, jax.tree.leaves(controller, is_leaf=has_optional))):
        controller = jax.tree.map(
            lambda x: x._with_leaves_for(ends) if has_optional(x) else x,
            controller,
            is_leaf=has_optional,
        )
    return controller._admitting(names) if isinstance(controller, AbstractCarrier) else controller


def with_parameters(controller: Module, **values: ArrayLike | Sequence[float]) -> Module:
    """Copy a law, a vehicle or a fleet with new values for some of its parameters.

    Args:
        controller: the law, the vehicle or the fleet. It is not changed.
        values: the new values by name, each in the SI unit of its parameter. A name reaches any
            depth, such as `lam` in a law's potential; if it occurs twice, give its path, such as
            "potential.lam". In a fleet a name reaches every vehicle that has it, and the value may
            be a list with an entry for each vehicle. To reach only some vehicles, start the name
            with their numbers or their law: `**{"3.lag": 0.4, "2-4,7.mu": 1.0, "IDM.a": 1.2}`.

    Returns:
        The copy, checked as its constructor would check it.

    Raises:
        ValueError: if a name is unknown or ambiguous, or a value is out of range.

    Example:
        >>> import acc_jax as acc
        >>> acc.with_parameters(acc.IDM(), time_gap=1.2)
        IDM(v0=30, time_gap=1.2, standstill_gap=2, a=0.73, b=1.67, L=5)
        >>> fleet = acc.Fleet([acc.IDM(), acc.IDM(), acc.LinearACC()])
        >>> acc.with_parameters(fleet, **{"2-3.lag": 0.5}).lag.tolist()
        [0.0, 0.5, 0.5]
    """
    values = {name: as_float(x, name) for name, x in values.items()}
    changed = substitute(controller := admitted(controller, values), values)
    for name, value in values.items():
        # A vehicle holds 0 for a length that has not been given.
        if isinstance(controller, AbstractCarrier) and locate(controller, name)[0].path == "length":
            require_positive(name, value)
    recheck(changed)
    return changed


def recheck(node: Any) -> None:
    """Run the checks of every module inside `node`."""
    if isinstance(node, list | tuple):
        for item in node:
            recheck(item)
    elif isinstance(node, eqx.Module):
        fields = dataclasses.fields(node)  # pyright: ignore[reportArgumentType]
        is_carrier = isinstance(node, AbstractCarrier)
        recheck(node._parts() if is_carrier else [getattr(node, x.name) for x in fields])
        for kind in type(node).__mro__:
            if check := vars(kind).get("__check_init__"):
                check(node)


def is_a_law(controller: AbstractController) -> bool:
    return not isinstance(controller, AbstractCarrier) or controller._is_a_law()


def by_name(module: eqx.Module, names: Sequence[str], numbers: Any) -> dict[str, Any]:
    """Split a flat array among the names. A name that reaches arrays takes all their entries."""
    values, start = {}, 0
    for name in names:
        slots = locate(module, name)
        size = 1 if slots[0].is_scalar else sum(slot.value.size for slot in slots)
        values[name] = numbers[start] if slots[0].is_scalar else numbers[start : start + size]
        start += size
    return values
