"""Turn a user's input into arrays, and refuse what is wrong with it.

Values are checked only when they are concrete. Under `jit`, `vmap` or `grad` only shapes are.
"""

import dataclasses
import numbers
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ._jax_internals import Tracer

Tree = TypeVar("Tree")

Numbers = ArrayLike | Sequence["Numbers"]
"""A number, an array, or nested lists of numbers."""

_PROBED_SHARES = np.array([0.5, 0.02, 0.9, 0.25, 1.2, 0.7, 0.1])


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(trees))


def require_concrete(study: str, *inputs: Any, instead: str = "") -> None:
    """Refuse traced inputs. `instead` says what does work under a trace."""
    if is_traced(inputs):
        advice = f"; {instead}" if instead else ""
        raise ValueError(f"{study} cannot run under jit, vmap or grad{advice}.")


def numbers_for(*trees: Any) -> Any:
    """`jax.numpy` if any of these is traced, or else NumPy, which compiles nothing."""
    return jnp if is_traced(trees) else np


def as_float(value: Any, name: str = "a value") -> Float[Array, "..."]:
    """An array of the default float type. It is never weakly typed, which would recompile."""
    if is_traced(value):
        return jnp.asarray(value).astype(jnp.result_type(float))
    # Inside a traced function a constant stays concrete, and so it is still checked.
    with jax.ensure_compile_time_eval():
        return jax.device_put(as_host_float(value, name).copy())


def as_scalar(value: Any, name: str) -> Float[Array, ""]:
    if (number := as_float(value, name)).ndim:
        raise ValueError(f"{name} must be one number, but its shape is {number.shape}.")
    return number


def as_host_float(value: Any, name: str) -> Float[np.ndarray, "..."]:
    """The same for a concrete value, as a NumPy array, which is quicker to make."""
    try:
        if value is None or isinstance(value, str | bytes) or np.iscomplexobj(value):
            raise TypeError
        return np.asarray(value, dtype=jax.dtypes.canonicalize_dtype(float))
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a real number or an array of them, but it is {value!r:.80}."
        ) from None


def with_array_leaves(tree: Tree) -> Tree:
    """Make arrays of the plain floats in a module, so that a new value does not recompile."""
    return jax.tree.map(lambda x: as_float(x) if isinstance(x, float | np.floating) else x, tree)


def unchecked(kind: type[Tree], **fields: Any) -> Tree:
    """A module with these fields, made without its constructor."""
    module = object.__new__(kind)
    for name, value in fields.items():
        object.__setattr__(module, name, value)
    return module


def replaced(module: Tree, **fields: Any) -> Tree:
    """A copy with these fields, unchecked."""
    return unchecked(type(module), **vars(module) | fields)


def added_field(**options: Any) -> Any:
    """A field of a result that an earlier release lacked, and that its callers need not give."""
    return dataclasses.field(default=None, kw_only=True, metadata=options)


def on_host(tree: Tree) -> Tree:
    """With NumPy's arrays in place of concrete ones, on which arithmetic compiles nothing."""
    return jax.tree.map(
        lambda x: np.asarray(x) if isinstance(x, Array) and not isinstance(x, Tracer) else x, tree
    )


def require(name: str, value: Any, holds: Callable[..., Any], rule: str, *others: Any) -> None:
    """Raise unless every entry of `value` is finite and `holds(value, *others)`.

    `rule` completes "name must be ...", and its `{}` fields are filled from `others`.
    """
    if is_traced(value, others):
        return
    value, *others_broadcast = np.broadcast_arrays(*(np.asarray(x) for x in (value, *others)))
    finite = np.isfinite(value)
    good = finite & holds(value, *others_broadcast)
    if good.all():
        return
    at = np.unravel_index(np.argmin(good), value.shape)
    wanted = rule.format(*(f"{x[at]:.10g}" for x in others_broadcast)) if finite[at] else "finite"
    where = f"{name}[{', '.join(map(str, at))}]" if at else "it"
    raise ValueError(f"{name} must be {wanted}, but {where} is {value[at]:.10g}.")


def require_finite(name: str, value: Any) -> None:
    require(name, value, np.isfinite, "finite")


def require_positive(name: str, value: Any) -> None:
    require(name, value, lambda x: x > 0, "positive")


def require_non_negative(name: str, value: Any) -> None:
    require(name, value, lambda x: x >= 0, "zero or more")


def require_count(name: str, value: Any, least: int, most: int) -> int:
    """A whole number within its stated limits."""
    whole = isinstance(value, numbers.Real) and np.isfinite(float(value)) and value % 1 == 0
    if isinstance(value, bool) or not whole:
        raise ValueError(f"{name} must be a whole number, but it is {value!r:.80}.")
    count = int(value)  # pyright: ignore[reportArgumentType]
    if not least <= count <= most:
        raise ValueError(f"{name} must be from {least:,} to {most:,}, but it is {count:,}.")
    return count


def require_times(name: str, times: Float[Array, "..."], *, strict: bool = True) -> None:
    """One axis of moments that start at 0 or later and never go backward."""
    if times.ndim != 1 or times.size == 0:
        raise ValueError(f"{name} must be a list of moments, but its shape is {times.shape}.")
    require_non_negative(name, times)
    if is_traced(times):
        return
    moments = np.asarray(times)
    wrong = np.flatnonzero(np.diff(moments) <= 0 if strict else np.diff(moments) < 0)
    if wrong.size:
        at = wrong[0] + 1
        raise ValueError(
            f"{name} must increase, but {name}[{at}] is {moments[at]:.10g} "
            f"after {moments[at - 1]:.10g}."
        )


def require_entry_by_entry(
    name: str, function: Callable[[Array], Any], low: Any, high: Any
) -> None:
    """Refuse a function whose result for one entry of an array depends on the other entries."""
    with jax.ensure_compile_time_eval():
        points = as_float(float(low) + (float(high) - float(low)) * _PROBED_SHARES)
        together, apart = function(points), jax.vmap(function)(points[:, None])
    if is_traced(together):
        return
    each = np.ravel(apart)
    if np.size(together) not in (1, each.size) or not np.allclose(
        together, each, rtol=1e-4, atol=1e-9, equal_nan=True
    ):
        raise ValueError(
            f"{name} must work entry by entry, but its result for one entry of an array depends on "
            "the others. A common cause is jnp.min(jnp.array([a, b])) in place of "
            "jnp.minimum(a, b), or the same with jnp.max."
        )
