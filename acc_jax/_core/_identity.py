"""Know a user's code by what it computes now, and not by its class or its name.

A law may read a global or call a helper that has changed since the law was compiled. So each call
traces the user's code again, and compiled code is kept under a digest of that trace.

A module that may hold such code has a method `_exercise(x)`, which calls all of it on the number x
and returns the results.
"""

import contextlib
import contextvars
import functools
import hashlib
import os
import re
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ._checks import is_traced
from ._compiling import compiling
from ._jax_internals import Literal, constants_of, opened
from ._tracing import is_along_rows

Function = TypeVar("Function", bound=Callable[..., Any])

UNKNOWN = "unknown"
"""The start of the identity of code that cannot be traced by itself. It equals no other."""

_ADDRESS = re.compile(r"0x[0-9a-f]+")
_enclosing = contextvars.ContextVar("identity", default="")
_within_one_call = contextvars.ContextVar[dict[Any, Any] | None]("identities", default=None)
_repeatable: set[str] = set()
_fresh = jax.make_user_context(0)
"""Under a value that it has not had before, JAX finds nothing in its caches."""
_LIBRARIES = tuple(f"{x}{os.sep}" for x in (Path(jax.__file__).parent, Path(__file__).parents[1]))


class OwnFunction(eqx.Module):
    """A user's function of one argument. `example` makes such an argument from one number."""

    function: Callable[[Any], Any]
    example: Callable[[Array], Any] = eqx.field(static=True, default=jnp.asarray)

    def __call__(self, argument: Any) -> Any:
        return self.function(argument)

    def _exercise(self, x: Float[Array, ""]) -> PyTree:
        return self.function(self.example(x))


def is_shipped(tree: PyTree) -> bool:
    """Whether the tree holds no class or function of a user's own."""
    return not any(_is_foreign(x) or callable(x) for x in jax.tree.leaves(tree, _is_foreign))


def _is_foreign(part: Any) -> bool:
    return isinstance(part, eqx.Module) and not type(part).__module__.startswith("acc_jax.")


def _can_exercise(part: Any) -> bool:
    return hasattr(type(part), "_exercise")


def own_parts(tree: PyTree) -> list[Any]:
    """The outermost modules of the tree that hold code of a user's own."""
    parts = filter(_can_exercise, jax.tree.leaves(tree, _can_exercise))
    return [part for part in parts if not is_shipped(part)]


def own_names(tree: PyTree) -> str:
    """The names of the user's classes and functions in the tree."""
    own = (x for x in jax.tree.leaves(tree, _is_foreign) if not is_shipped(x))
    return " and ".join(sorted({getattr(x, "__name__", type(x).__name__) for x in own}))


def exercised(tree: PyTree, x: Float[Array, ""]) -> list[Array]:
    """All that the user's code in the tree computes from the number x."""
    results = jax.tree.leaves([part._exercise(x) for part in own_parts(tree)])
    return [jnp.asarray(result) for result in results if eqx.is_array_like(result)]


def identity(tree: PyTree) -> str:
    """A digest of what the user's code in the tree computes, or "" if the tree has no such code.

    The digest does not depend on the values of the tree's arrays.
    """
    if not (parts := own_parts(tree)):
        return ""
    if enclosing := _enclosing.get():
        return enclosing
    leaves, structure = jax.tree.flatten(parts)
    form = structure, *((x.shape, x.dtype) if eqx.is_array(x) else id(x) for x in leaves)
    known = {} if (memory := _within_one_call.get()) is None else memory
    if form not in known:
        known[form] = _identity_now(parts), parts  # The parts keep those ids in use.
    return known[form][0]


@contextlib.contextmanager
def code_held_still() -> Iterator[None]:
    """Within this block, which is one call of a study, each piece of code is traced only once."""
    token = _within_one_call.set({} if (outer := _within_one_call.get()) is None else outer)
    try:
        yield
    finally:
        _within_one_call.reset(token)


def _identity_now(parts: list[Any]) -> str:
    try:
        found, is_cached = _traced_digest(parts)
        if is_cached:
            with _fresh(uuid.uuid4().int):
                afresh = _traced_digest(parts)[0]
            if afresh != found:
                jax.clear_caches()
                found = afresh
    except Exception:  # The caller meets the same error, where it can be explained.
        return f"{UNKNOWN} {uuid.uuid4()}"
    if found not in _repeatable and _traced_digest(parts)[0] != found:
        raise ValueError(
            f"Your code in {own_names(parts)} computes something "
            "else at each call, as it does if it uses np.random, the clock or a counter. Compiled "
            "code would keep one such value for the whole run. For sensor noise use "
            "acc.Vehicle(law, spacing_noise=...), and in a sampler use jax.random with its key."
        )
    _repeatable.add(found)
    return found


@contextlib.contextmanager
def identified_as(known: str) -> Iterator[None]:
    """The user's code inside this block has the identity `known`, and is not traced for it."""
    token = _enclosing.set(known)
    try:
        yield
    finally:
        _enclosing.reset(token)


def compiled(function: Function) -> Function:
    """`eqx.filter_jit`, which compiles again when a user's code in the arguments has changed."""

    def keyed(_: tuple[str, bool], *arguments: Any) -> Any:
        with compiling():
            return function(*arguments)

    keyed.__name__ = keyed.__qualname__ = function.__name__
    jitted = eqx.filter_jit(keyed)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not (known := identity(arguments)):
            return jitted((known, False), *arguments)
        with identified_as(known):
            return jitted((known, is_along_rows()), *arguments)

    return call  # pyright: ignore[reportReturnType]


def _traced_digest(parts: list[Any]) -> tuple[str, bool]:
    """The digest, and whether part of the trace may have come from one of JAX's own caches."""
    arrays, rest = eqx.partition(parts, eqx.is_array)
    number = jax.ShapeDtypeStruct((), jnp.result_type(float))
    # The function is new each time, so JAX has no earlier trace of it.
    closed = jax.make_jaxpr(lambda own, x: exercised(eqx.combine(own, rest), x))(arrays, number)
    digest = hashlib.sha256()
    for piece in _pieces(closed):
        digest.update(piece)
    return digest.hexdigest(), any(map(_calls_own_function, closed.eqns))


def _calls_own_function(eqn: Any) -> bool:
    """JAX traces a function under `lax.cond`, `jit` and the like once, whatever its globals do."""
    values = jax.tree.leaves(list(eqn.params.values()), lambda x: hasattr(x, "eqns"))
    inner = [opened(x) for x in values if hasattr(x, "eqns")]
    return any(not str(x.debug_info.func_filename).startswith(_LIBRARIES) for x in inner)


def _pieces(value: Any) -> Iterator[bytes]:
    """A jaxpr, or a parameter of one of its equations, as bytes that any process agrees on."""
    if hasattr(value, "eqns"):
        yield from _pieces(constants_of(value))
        names = {x: b"%d," % at for at, x in enumerate([*value.constvars, *value.invars])}

        def operands(variables: Any) -> Iterator[bytes]:
            for x in variables:
                yield from _pieces(np.asarray(x.val)) if isinstance(x, Literal) else [names[x]]

        for eqn in value.eqns:
            yield eqn.primitive.name.encode()
            yield from _pieces([x for _, x in sorted(eqn.params.items())])
            yield from operands(eqn.invars)
            names |= {x: b"%d," % at for at, x in enumerate(eqn.outvars, len(names))}
        yield from operands(value.outvars)
    elif isinstance(value, list | tuple):
        yield b"[%d" % len(value)
        for item in value:
            yield from _pieces(item)
    elif hasattr(value, "shape") and hasattr(value, "__array__"):
        if is_traced(value):
            yield b"%d" % id(value)
        else:
            is_key = jnp.issubdtype(value.dtype, jax.dtypes.prng_key)
            array = np.asarray(jax.random.key_data(value) if is_key else value)
            yield f"{array.dtype}{array.shape}".encode() + array.tobytes()
    elif not (callable(value) or hasattr(value, "call_wrapped")):
        yield _ADDRESS.sub("", repr(value)).encode()
