"""Pack a law's state and message, which may be any pytrees, into the flat rows of a solver."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._core._identity import is_shipped
from ..laws._base import (
    MESSAGE_OF_NOW,
    NO_COMMAND,
    NO_STATE,
    OWN_ACCELERATION,
    AbstractController,
    Surroundings,
    Traits,
)
from ..laws._digital import Ticking, is_digital, tell_if_not_digital

MAX_NUMBERS = 256

Packed = tuple[Array, ...]
"""One array for each number of a pytree, padded with zeros to the size of the largest law's.

A state may instead be *stacked*: a single array, with the numbers on an extra first axis. The code
for that does not grow with the state. `each_number` takes both forms.
"""


def each_number(function: Callable[..., Array], axes: int, *states: Packed) -> Packed:
    """`function` of the same number of each state, stacked or not. A number has so many `axes`."""
    return tuple(
        (jax.vmap(function) if same[0].ndim > axes else function)(*same)
        for same in zip(*states, strict=True)
    )


class Packing(NamedTuple):
    structure: Any
    shapes: tuple[tuple[int, ...], ...]

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    def pack(self, tree: PyTree, what: str, size: int, like: Array, stacked: bool) -> Packed:
        leaves, structure = jax.tree.flatten(tree)
        if structure != self.structure:
            raise ValueError(f"{what} must give the form {self.structure}, but gives {structure}.")
        numbers = []
        for leaf, shape in zip(leaves, self.shapes, strict=True):
            if jnp.shape(leaf) not in (shape, ()):
                raise ValueError(
                    f"{what} must give the shape {shape}, but gives {jnp.shape(leaf)}."
                )
            leaf = jnp.broadcast_to(leaf, shape).astype(like.dtype)
            numbers += [leaf.ravel()] if stacked else list(leaf.ravel()) if shape else [leaf]
        if stacked:
            return (jnp.concatenate([*numbers, jnp.zeros(size - self.size, like.dtype)]),)
        return *numbers, *[jnp.zeros_like(like)] * (size - len(numbers))

    def places(self) -> PyTree:
        """The tree with, for each leaf, the index of its last number."""
        return self.structure.unflatten((np.cumsum(list(map(math.prod, self.shapes))) - 1).tolist())

    def unpack(self, numbers: Packed | Array) -> PyTree:
        ends = np.cumsum([math.prod(shape) for shape in self.shapes], dtype=int)
        join = jnp.stack if isinstance(numbers, tuple) else jnp.asarray
        return self.structure.unflatten(
            join(numbers[end - math.prod(shape) : end]).reshape(shape)
            if shape
            else numbers[end - 1]
            for shape, end in zip(self.shapes, ends, strict=True)
        )


ONE_NUMBER = Packing(jax.tree.structure(0.0), ((),))
"""The format of a leader's message, which is its acceleration."""


class Memory(NamedTuple):
    """How one kind of law packs its state and its message. Each is None if the law has none."""

    state: Packing | None
    message: Packing | None
    is_digital: bool = False
    """The state is then a `Kept`."""
    has_rate: bool = False

    def methods(self, law: AbstractController) -> Any:
        """The law's methods as a solver calls them."""
        return Ticking(law) if self.is_digital else Traits(law)


def memory_of(law: AbstractController) -> Memory:
    if not is_shipped(law):
        return _memory_of(law)
    # Finding it takes a trace of the law, and a study asks many times.
    leaves, structure = jax.tree.flatten(law)
    form = structure, *(np.shape(x) if eqx.is_array(x) else x for x in leaves)
    if form not in _known:
        _known[form] = _memory_of(law)
    return _known[form]


_known: dict[Any, Memory] = {}


def _memory_of(law: AbstractController) -> Memory:
    traits = Traits(law)
    kind = Memory(None, None, is_digital(law))
    if not kind.is_digital:
        tell_if_not_digital(law)
    if traits.initial_state is None and traits.message is None and not kind.is_digital:
        return kind

    def shapes(law: Any, x: Array) -> list[Any]:
        methods, there = kind.methods(law), x == 0
        view = Surroundings(x, x, x, x, x, there, there, x.astype(int), NO_STATE, MESSAGE_OF_NOW)
        view = dataclasses.replace(view, acceleration=OWN_ACCELERATION, command=NO_COMMAND)
        found = [None, None]
        if methods.initial_state is not None:
            found[0] = jax.tree.map(lambda y: x + y, methods.initial_state(view))
            view = dataclasses.replace(view, state=found[0])
        if methods.message is not None:
            found[1] = jax.tree.map(lambda y: x + y, methods.message(view))
        return found

    state, message = eqx.filter_eval_shape(
        shapes, law, jax.ShapeDtypeStruct((), jnp.result_type(float))
    )
    for name, tree in (("state", state.state if kind.is_digital else state), ("message", message)):
        if (size := sum(leaf.size for leaf in jax.tree.leaves(tree))) > MAX_NUMBERS:
            raise ValueError(f"A law's {name} may hold {MAX_NUMBERS} numbers, but it has {size:,}.")
    state, message = _layout(state), _layout(message)
    return Memory(state, message, kind.is_digital, bool(state and traits.state_rate))


def _layout(tree: PyTree) -> Packing | None:
    leaves, structure = jax.tree.flatten(tree)
    layout = Packing(structure, tuple(leaf.shape for leaf in leaves))
    return layout if layout.size else None
