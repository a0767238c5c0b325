"""The laws of a row of vehicles, laid out so that the work is linear in their number."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Int, PyTree

from .._core._checks import is_traced, numbers_for
from .._core._identity import is_shipped
from .._core._tracing import declared_map
from ..laws._base import AbstractController, Traits, exercise_laws

MAX_KINDS = 32


class Laws(eqx.Module):
    """Laws that differ only in their numbers are of one kind, and are evaluated together.

    Attributes:
        shared: one law of each kind, without the numbers that are in `own`.
        own: each kind's numbers, with an entry for every vehicle, even vehicles of other kinds.
        kind: the index of each vehicle's kind. None means one law, for any number of vehicles.
        common: which of "v_star", "potential" and the whole "law" are the same in all vehicles.
    """

    shared: tuple[Any, ...]
    own: tuple[Any, ...] = ()
    kind: Int[Any, " vehicles"] | None = None
    common: tuple[str, ...] = eqx.field(static=True, default=("law", "potential", "v_star"))

    def examples(self) -> list[AbstractController]:
        """One law of each kind."""
        return [self.law_of(0, kind) for kind in range(len(self.shared))]

    def law_of(self, vehicle: int, kind: int) -> AbstractController:
        if self.kind is None:
            return self.shared[0]
        return eqx.combine(rows_of(self.own[kind], vehicle), self.shared[kind])

    def read(self, field: Callable[[Any], PyTree]) -> PyTree:
        """`field(law)` for each vehicle, or just once if there is one law for all."""
        if self.kind is None:
            return field(self.shared[0])
        return self.by_kind(
            [field(eqx.combine(*x)) for x in zip(self.own, self.shared, strict=True)]
        )

    def by_kind(self, values: Sequence[PyTree]) -> PyTree:
        """For each vehicle, the entry of its kind. The vehicles are on the first axis, if any."""
        if (kind := self.kind) is None:
            return values[0]

        def choose(*each: Any) -> Any:
            numbers = numbers_for(kind, each)
            kinds = kind.reshape(-1, *[1] * (max(map(np.ndim, each)) - 1))
            chosen = numbers.broadcast_arrays(each[0], kinds)[0]
            for at, value in enumerate(each[1:], 1):
                chosen = numbers.where(kinds == at, value, chosen)
            return chosen

        return jax.tree.map(choose, *values)

    def each(
        self, function: Callable[[int, Any, PyTree], PyTree], rows: PyTree, declare: bool = False
    ) -> PyTree:
        """`function(kind, law, row)` for each vehicle, where `row` is its entry of `rows`.

        With `declare`, a law of a user's own is mapped over the vehicles by `declared_map`.
        """
        if self.kind is None:
            return function(0, self.shared[0], rows)

        def one(kind: int, own: Any, row: PyTree) -> PyTree:
            return function(kind, eqx.combine(own, self.shared[kind]), row)

        maps = [declared_map if declare and not is_shipped(x) else jax.vmap for x in self.shared]
        found = [maps[at](functools.partial(one, at))(x, rows) for at, x in enumerate(self.own)]
        return self.by_kind(found)

    def _exercise(self, x: Any) -> Any:
        return exercise_laws(self.examples(), x)

    def rows(self, index: Any) -> "Laws":
        own, kind = rows_of((self.own, self.kind), index)
        return Laws(self.shared, own, kind, self.common)

    def spread(self, vehicles: int) -> "Laws":
        """The same laws, with an entry for each of `vehicles` vehicles."""
        if self.kind is not None:
            return self
        own, shared = eqx.partition(self.shared[0], is_number)
        return Laws((shared,), (repeated(own, vehicles),), np.zeros(vehicles, np.int32))


def is_number(leaf: Any) -> bool:
    return eqx.is_array(leaf) and leaf.ndim == 0


def rows_of(tree: PyTree, index: Any) -> PyTree:
    """Index the first axis of each leaf. A scalar leaf holds for all vehicles, and is kept."""

    def pick(x: Any) -> Any:
        return numbers_for(x, index).asarray(x)[index, ...] if np.ndim(x) else x

    return jax.tree.map(pick, tree)


def repeated(tree: PyTree, vehicles: int) -> PyTree:
    return jax.tree.map(lambda x: numbers_for(x).broadcast_to(x, (vehicles,)), tree)


def end_to_end(trees: Sequence[PyTree], counts: Sequence[int]) -> PyTree:
    """Concatenate trees along the vehicles. `counts` has the number of vehicles of each tree."""
    spread = map(repeated, trees, counts)
    return jax.tree.map(lambda *parts: numbers_for(parts).concatenate(parts), *spread)


def form_of(shared: PyTree) -> Any:
    """A hashable key that is equal for laws of one kind."""

    def key(leaf: Any) -> Any:
        if eqx.is_array(leaf) and not is_traced(leaf):
            return leaf.shape, np.asarray(leaf).tobytes()
        return (type(leaf), leaf) if isinstance(leaf, int | str) else id(leaf)

    leaves, structure = jax.tree.flatten(shared)
    return structure, *map(key, leaves)


def joined_laws(parts: Sequence[Laws]) -> Laws:
    """Rows of laws, one after another. The layout does not depend on their order."""
    kinds: dict[Any, tuple[Any, dict[int, tuple[int, Any]]]] = {}
    for at, part in enumerate(parts):
        for kind, (own, shared) in enumerate(zip(part.own, part.shared, strict=True)):
            form = form_of(shared)
            # Two kinds of one part cannot share their rows.
            while at in kinds.setdefault(form, (shared, {}))[1]:
                form = form, kind
            kinds[form][1][at] = kind, own
    if len(kinds) > MAX_KINDS:
        raise ValueError(
            f"The laws must be of at most {MAX_KINDS} forms, but there are {len(kinds)}. "
            "Laws that differ only in their numbers count as one form."
        )
    ordered = sorted(
        kinds.values(), key=lambda x: str(jax.tree.structure(x[0])) + eqx.tree_pformat(x[0])
    )
    counts, own = [len(part.kind) for part in parts], []  # pyright: ignore[reportArgumentType]
    renumbered = [np.zeros(len(part.own), np.int32) for part in parts]
    for number, (_, members) in enumerate(ordered):
        filler = rows_of(next(iter(members.values()))[1], 0)
        own.append(
            end_to_end([members.get(at, (0, filler))[1] for at in range(len(parts))], counts)
        )
        for at, (kind, _) in members.items():
            renumbered[at][kind] = number
    kind = end_to_end(
        [rows_of(new, x.kind) for new, x in zip(renumbered, parts, strict=True)], counts
    )
    return Laws(tuple(shared for shared, _ in ordered), tuple(own), kind, ())


def in_common(laws: Sequence[AbstractController]) -> tuple[str, ...]:
    """Which of "law", "potential" and "v_star" are known to be the same in all these laws."""

    def alike(parts: list[Any]) -> bool:
        return parts[0] is not None and len(set(map(form_of, parts))) == 1

    traits, one_kind = (
        list(map(Traits, laws)),
        alike([eqx.filter(x, is_number, True) for x in laws]),
    )
    found = {
        "law": alike(list(laws)),
        "potential": one_kind and alike([x.potential for x in traits]),
        "v_star": alike([x.set_speed for x in traits]),
    }
    return tuple(name for name, holds in found.items() if holds or found["law"])
