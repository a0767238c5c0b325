"""Every use of JAX that is not stable from one version to the next, and what differs among them."""

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray as ShapedArray
from jax.core import Tracer as Tracer
from jax.core import eval_jaxpr
from jax.extend.core import Literal as Literal
from jax.extend.core import Primitive as Primitive
from jax.extend.core import Var as Var
from jax.extend.random import threefry2x32_p as threefry2x32_p
from jax.interpreters import ad as ad
from jax.interpreters import batching as batching
from jax.interpreters import mlir as mlir

NEWEST_TESTED = 0, 12

Traced = Any
"""What `jax.make_jaxpr` gives: a `ClosedJaxpr` at first, and later a `Jaxpr` with its constants."""


def is_newer_than_tested() -> bool:
    return tuple(map(int, re.findall(r"\d+", jax.__version__)[:2])) > NEWEST_TESTED


def setting(name: str) -> Any:
    """One of JAX's, as this thread has it."""
    return getattr(jax.config, name)


def opened(traced: Traced) -> Any:
    """The jaxpr itself, whether or not its constants are wrapped around it."""
    return traced if hasattr(traced, "all_invars") else getattr(traced, "jaxpr", traced)


def constants_of(traced: Traced) -> list[Any]:
    return list(getattr(traced, "consts", ()))


def run_jaxpr(traced: Traced, constants: Sequence[Any], *arguments: Any) -> list[Any]:
    with jax.debug_nans(False):  # Some of JAX's own functions make a NaN and discard it.
        return eval_jaxpr(opened(traced), constants, *arguments)


# Only the native compiler or several hosts need what follows, so it is imported when it is used.


def inner_jaxprs(jaxpr: Any) -> Any:
    from jax.extend.core import subjaxprs

    return subjaxprs(jaxpr)


def threefry() -> Any:
    """The implementation of JAX's default random keys."""
    from jax.extend.random import threefry_prng_impl

    return threefry_prng_impl


def several_hosts() -> Any:
    from jax.experimental import multihost_utils

    return multihost_utils


def _polynomial(x: Any, *rising: Any) -> Any:
    return functools.reduce(lambda total, next_one: total * x + next_one, rising[::-1])


# Later versions made primitives of these. `fma` is not among them, since it must round once.
_COMPOSITES: dict[str, Callable[..., Any]] = {
    "fmuladd": lambda a, b, c: a * b + c,
    "log2": lambda x: jnp.log(x) / np.log(x.dtype.type(2)),
    "one_minus_square": lambda x: (1 + x) * (1 - x),
    "polynomial": _polynomial,
}


def expanded(eqn: Any) -> Traced | None:
    """The equation in simpler primitives, if it is made of them."""
    name = eqn.primitive.name
    if name == "call_hi_primitive":
        function = functools.partial(eqn.primitive.to_lojax, **eqn.params)
    elif name in _COMPOSITES:

        def function(*operands: Any) -> Any:
            return jnp.broadcast_to(_COMPOSITES[name](*operands), eqn.outvars[0].aval.shape)
    else:
        return None
    return jax.make_jaxpr(function)(*(x.aval for x in eqn.invars))


def constants_and_carries(scan: Any) -> tuple[int, int]:
    """How many of a scan's operands are of each kind."""
    if "num_carry" in scan.params:
        return scan.params["num_consts"], scan.params["num_carry"]
    constants, carries, _ = scan.params["ft_in"].unpack()
    return len(constants), len(carries)
