"""A linear map whose transpose is given, and not derived. JAX's own `linear_call` has no `vmap`."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ._jax_internals import Primitive, ShapedArray, ad, batching, mlir

Map = Callable[[list[Array], list[Array]], list[Array]]
"""From fixed arrays, and the arrays in which it is linear, to its results. It closes over none."""

_primitive = Primitive("linear_map")
_primitive.multiple_results = True


def linear_map(
    forward: Map, backward: Map, fixed: list[Array], inputs: list[Array], like: Sequence[Any]
) -> list[Array]:
    """`forward(fixed, inputs)`, whose results have the shapes of `like`.

    Reverse mode calls `backward(fixed, weights)` in its place. Only the one that is used is traced.
    """
    shapes = tuple(ShapedArray(x.shape, x.dtype) for x in like)
    maps: Any = {"forward": forward, "backward": backward}
    return _primitive.bind(*fixed, *inputs, **maps, split=len(fixed), shapes=shapes)


def _applied(*operands: Array, forward: Map, split: int, **_: Any) -> list[Array]:
    return forward(list(operands[:split]), list(operands[split:]))


def _derivative(operands: Any, tangents: Any, **maps: Any) -> Any:
    tangents = [ad.instantiate_zeros(x) for x in tangents]
    return jax.jvp(lambda *x: _applied(*x, **maps), list(operands), tangents)


def _transposed(
    weights: Any, *operands: Any, forward: Map, backward: Map, split: int, **_: Any
) -> list[Any]:
    weights = [ad.instantiate_zeros(x) for x in weights]
    like = [x.aval if ad.is_undefined_primal(x) else x for x in operands[split:]]
    found = linear_map(backward, forward, list(operands[:split]), weights, like)
    pairs = zip(operands[split:], found, strict=True)
    return [None] * split + [x if ad.is_undefined_primal(given) else None for given, x in pairs]


def _batched(
    operands: Any, axes: Any, *, forward: Map, backward: Map, split: int, shapes: Any
) -> Any:
    size = next(x.shape[at] for x, at in zip(operands, axes, strict=True) if at is not None)
    inputs = [
        jnp.broadcast_to(x, (size, *x.shape)) if at is None else jnp.moveaxis(x, at, 0)
        for x, at in zip(operands[split:], axes[split:], strict=True)
    ]
    maps = (jax.vmap(x, (list(axes[:split]), 0)) for x in (forward, backward))
    like = [jax.ShapeDtypeStruct((size, *x.shape), x.dtype) for x in shapes]
    found = linear_map(*maps, list(operands[:split]), inputs, like)  # pyright: ignore[reportCallIssue]
    return found, [0] * len(found)


_primitive.def_impl(_applied)
_primitive.def_abstract_eval(lambda *_, shapes, **__: list(shapes))
ad.primitive_jvps[_primitive] = _derivative
ad.primitive_transposes[_primitive] = _transposed
batching.primitive_batchers[_primitive] = _batched
mlir.register_lowering(_primitive, mlir.lower_fun(_applied, multiple_results=True))
