"""Noise and losses, which depend on the seed, the sample, the vehicle and the time alone."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from .._core._jax_internals import threefry2x32_p
from ..scenarios._leaders import Scalar

Words = Sequence[UInt32[Array, " cars"]]
"""The two halves of a random key, for each car or for all."""

# M. J. Wichura, "Algorithm AS 241: the percentage points of the normal distribution", Applied
# Statistics 37, 1988. Numerators and denominators, from the highest power down.
# fmt: off
_CENTRE = (
    2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
    13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665,
), (
    5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
    5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0,
)
_TAIL = (
    0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
    3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835,
), (
    1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008,
    0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0,
)
# fmt: on


def sample_words(seed: Array, start: tuple[Array, Array] | None) -> Words:
    """A free platoon is known by its starting state, so a Monte Carlo sample can be replayed.

    Behind a leader every sample has the same noise, so controllers are compared fairly.
    """
    if start is None:
        return seed, jnp.zeros_like(seed)
    numbers = jax.lax.stop_gradient(jnp.concatenate(start))
    words = jax.lax.bitcast_convert_type(numbers, jnp.uint32)
    odd = np.cumprod(np.full(words.size, 2654435761, np.uint32), dtype=np.uint32)
    odd = odd.reshape(words.shape)
    return seed, jnp.sum((words ^ (words >> 15)) * odd, dtype=jnp.uint32)[None]


def as_key(words: UInt32[Array, "2"]) -> PRNGKeyArray:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def folded(words: Words, data: Array) -> Words:
    """`jax.random.fold_in`, entry by entry."""
    data = data.astype(jnp.uint32)
    # The four operands must have one shape, under a `vmap` over any of them too.
    zero = (words[0] | words[1] | data) & 0
    return threefry2x32_p.bind(words[0] | zero, words[1] | zero, zero, data | zero)


def uniforms(words: Words, count: Array, cars: int, draws: int) -> Float[Array, "draws cars"]:
    """Numbers in (0, 1) for this tick of each car's clock: its own row of `jax.random.bits`."""
    places = np.arange(cars * draws, dtype=np.uint32).reshape(cars, draws).T
    first, second = folded([x[None] for x in folded(words, count)], jnp.asarray(places))
    return (((first ^ second) >> 9).astype(jnp.int32).astype(count.dtype) + 0.5) * 2.0**-23


def normal_quantile(share: Array) -> Array:
    """The standard normal number below which this share lies, for shares beyond 2e-11 of 0 and 1.

    It needs one division, where `ndtri` needs six, and noise is most of a noisy car's time.
    """
    offset = share - 0.5
    is_central, depth = abs(offset) <= 0.425, jnp.sqrt(-jnp.log(0.5 - abs(offset)))
    x = jnp.where(is_central, 0.180625 - offset * offset, depth - 1.6)

    def polynomial(central: tuple[float, ...], tail: tuple[float, ...]) -> Array:
        pairs = zip(*(np.array(y, share.dtype) for y in (central, tail)), strict=True)
        return functools.reduce(lambda y, c: y * x + c, (jnp.where(is_central, *c) for c in pairs))

    above, below = map(polynomial, _CENTRE, _TAIL)
    return jnp.where(is_central, offset, jnp.sign(offset)) * above / below


def tick(t: Scalar, interval: Any) -> tuple[Scalar, Scalar]:
    """How often a clock has ticked since time 0, and when it next will. An interval of 0 never."""
    runs = interval > 0
    count = jax.lax.stop_gradient(jnp.floor((t + time_blur(t)) / jnp.where(runs, interval, 1.0)))
    return count, jnp.where(runs, (count + 1) * interval, jnp.inf)


def time_blur(t: Scalar) -> Scalar:
    """Moments that are closer than this differ by round-off, as 0.3 and 3 × 0.1 do."""
    return jax.lax.stop_gradient(4 * jnp.finfo(t.dtype).eps * t)
