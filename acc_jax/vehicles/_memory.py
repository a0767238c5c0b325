"""Pack a law's state and message, which may be any pytrees, into the flat rows of a solver."""

import dataclasses
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ..laws._base import NO_STATE, AbstractController, Surroundings, Traits, Unavailable

MAX_NUMBERS = 256

Packed = tuple[Array, ...]
"""One array for each number of a pytree, padded with zeros to the size of the largest law's."""

OWN_ACCELERATION = Unavailable(
    "view.acceleration can be read in state_rate alone, since the acceleration is a result of the "
    "law's demand. To use it elsewhere, filter it into the state, and read view.state."
)
MESSAGE_OF_NOW = Unavailable(
    "initial_state and message cannot read view.message_ahead, since a message would then pass "
    "through every vehicle in no time. Read it in state_rate, and send view.state."
)


class Packing(NamedTuple):
    structure: Any
    shapes: tuple[tuple[int, ...], ...]

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    def pack(self, tree: PyTree, what: str, size: int, like: Array) -> Packed:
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
            numbers += list(leaf.ravel()) if shape else [leaf]
        return *numbers, *[jnp.zeros_like(like)] * (size - len(numbers))

    def unpack(self, numbers: Packed) -> PyTree:
        ends = np.cumsum([math.prod(shape) for shape in self.shapes], dtype=int)
        return self.structure.unflatten(
            jnp.stack(numbers[end - math.prod(shape) : end]).reshape(shape)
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


def memory_of(law: AbstractController) -> Memory:
    traits = Traits(law)
    if traits.initial_state is None and traits.message is None:
        return Memory(None, None)

    def shapes(law: Any, x: Array) -> list[Any]:
        traits, there = Traits(law), x == 0
        view = Surroundings(x, x, x, x, x, there, there, x.astype(int), NO_STATE, MESSAGE_OF_NOW)
        view = dataclasses.replace(view, acceleration=OWN_ACCELERATION)
        found = [None, None]
        if traits.initial_state is not None:
            found[0] = jax.tree.map(lambda y: x + y, traits.initial_state(view))
            view = dataclasses.replace(view, state=found[0])
        if traits.message is not None:
            found[1] = jax.tree.map(lambda y: x + y, traits.message(view))
        return found

    state, message = eqx.filter_eval_shape(
        shapes, law, jax.ShapeDtypeStruct((), jnp.result_type(float))
    )
    return Memory(_layout(state, "state"), _layout(message, "message"))


def _layout(tree: PyTree, name: str) -> Packing | None:
    leaves, structure = jax.tree.flatten(tree)
    layout = Packing(structure, tuple(leaf.shape for leaf in leaves))
    if layout.size > MAX_NUMBERS:
        raise ValueError(
            f"A law's {name} may hold {MAX_NUMBERS} numbers, but it has {layout.size:,}."
        )
    return layout if layout.size else None
