"""What differs between the jaxprs of JAX 0.10 and those of later versions."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core


def _polynomial(x: Any, *rising: Any) -> Any:
    return functools.reduce(lambda total, next_one: total * x + next_one, rising[::-1])


# Later versions made primitives of these. `fma` is not among them, since it must round once.
_COMPOSITES: dict[str, Callable[..., Any]] = {
    "fmuladd": lambda a, b, c: a * b + c,
    "log2": lambda x: jnp.log(x) / np.log(x.dtype.type(2)),
    "one_minus_square": lambda x: (1 + x) * (1 - x),
    "polynomial": _polynomial,
}


def expanded(eqn: Any) -> core.ClosedJaxpr | None:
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
