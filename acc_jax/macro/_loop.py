"""Loops of unknown length that JAX can differentiate both ways."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
from jaxtyping import Array

from .._core._tracing import in_any_sample

Carry = TypeVar("Carry")
Loop = Callable[[Callable[[Any], Array], Callable[[Any], Any], Any], Any]
"""`loop(busy, body, carry)` applies `body` while `busy(carry)`.

Under `vmap` it goes on while any sample is busy, and `body` must leave the others as they are.
"""

_LEVELS = (125, 125, 128)
LONGEST = math.prod(_LEVELS)
"""The most iterations of a loop that is being differentiated."""


def differentiable(function: Callable[[Any, Loop], Any]) -> Callable[[Any], Any]:
    """Run `function(inputs, loop)` with a plain loop, or with nested scans for a derivative."""

    @eqx.filter_custom_jvp
    def run(inputs: Any) -> Any:
        return function(inputs, plain_loop)

    @run.def_jvp
    def _(primals: Any, tangents: Any) -> Any:
        return eqx.filter_jvp(lambda inputs: function(inputs, _nested), primals, tangents)

    return run


def plain_loop(
    busy: Callable[[Carry], Array], body: Callable[[Carry], Carry], carry: Carry
) -> Carry:
    return jax.lax.while_loop(lambda carry: in_any_sample(busy(carry)), body, carry)


def _nested(busy: Callable[[Carry], Array], body: Callable[[Carry], Carry], carry: Carry) -> Carry:
    """Reverse mode keeps one state for each turn of each level, and redoes the rest."""

    def repeated(inner: Callable[[Carry], Carry], length: int) -> Callable[[Carry], Carry]:
        def once(carry: Carry, _: None) -> tuple[Carry, None]:
            return jax.lax.cond(in_any_sample(busy(carry)), inner, lambda same: same, carry), None

        saving = jax.checkpoint(once, prevent_cse=False)  # pyright: ignore[reportPrivateImportUsage]
        return lambda carry: jax.lax.scan(saving, carry, length=length)[0]

    for length in _LEVELS:
        body = repeated(body, length)
    return jax.checkpoint(body, prevent_cse=False)(carry)  # pyright: ignore[reportPrivateImportUsage]
