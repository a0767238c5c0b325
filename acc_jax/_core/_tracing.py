"""Where, and under what transformation, the code is running."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Bool

from ._checks import is_traced
from ._jax_internals import setting

_purpose = contextvars.ContextVar("purpose", default="xla")


def on_cpu() -> bool:
    chosen = setting("jax_default_device")
    return (getattr(chosen, "platform", chosen) or jax.default_backend()) == "cpu"


@contextlib.contextmanager
def for_native_code(along_rows: bool) -> Iterator[None]:
    """Code that is traced in this block leaves out what only helps XLA."""
    token = _purpose.set("rows" if along_rows else "lanes")
    try:
        yield
    finally:
        _purpose.reset(token)


def is_for_xla() -> bool:
    return _purpose.get() == "xla"


def is_along_rows() -> bool:
    """Whether the code being traced will become native loops along a long platoon."""
    return _purpose.get() == "rows"


def declared_map(function: Callable[..., Any]) -> Callable[..., Any]:
    """`vmap`, which tells the compiler for rows that the mapped axis is the only row.

    That compiler sees a scan with no carry, whose body is the function of one entry. An array
    inside the function is then never taken for a row, whatever its size.
    """
    if not is_along_rows():
        return jax.vmap(function)
    return lambda *rows: jax.lax.map(lambda entries: function(*entries), rows)


def needs_barriers() -> bool:
    return is_for_xla() and on_cpu()


def is_concrete(*trees: Any) -> bool:
    """Whether these have values, and operations on them are run rather than staged out."""
    return not is_traced(trees, jax.device_put(np.zeros(())))


@jax.custom_batching.custom_vmap
def in_any_sample(flags: Bool[Array, "..."]) -> Bool[Array, ""]:
    """`any`, over a `vmap` too, so that a loop or a branch on it stays one for the whole batch.

    What it guards must give the same result to a sample whether or not its own flag is set.
    """
    return jnp.any(flags)


in_any_sample.def_vmap(lambda size, batched, flags: (in_any_sample(flags), False))


def unset_table(shape: tuple[int, ...], dtype: Any) -> Array:
    """A table whose rows mean nothing until they are written, so native code does not clear it."""
    return checkpoint_name(jnp.zeros(shape, dtype), "unset table")


def rarely(wanted: Any, function: Callable[[], Any], usual: Any) -> Any:
    """`function()`, which must be `usual` unless it is `wanted`. Native code skips it if it can.

    For XLA a little arithmetic is cheaper than a branch.
    """
    if is_for_xla():
        return function()
    return jax.lax.cond(in_any_sample(wanted), function, lambda: usual)


def foreseen(flags: Bool[Array, "..."]) -> Bool[Array, "..."]:
    """The same flags. If the shared inputs make them all true, native code needs no choice."""
    if is_for_xla():
        return flags
    return jax.lax.cond(jnp.all(flags), lambda: jnp.ones_like(flags), lambda: flags)


def stored(wanted: Any, function: Callable[..., Any], first: Any, *rest: Any) -> Any:
    """`function`, whose result is shaped like `first`, and means nothing unless it is `wanted`.

    On a CPU, XLA would compute each stage of a step again inside all later ones. It cannot do that
    across a branch. A GPU is better off with few kernels and no branch.
    """
    if wanted is True or not needs_barriers():
        return function(first, *rest)
    return jax.lax.cond(wanted, function, lambda first, *_: first, first, *rest)
