"""Any draw from a JAX key, as a function of independent standard normal numbers.

Each word of random bits that the draw asks for becomes Φ(z) of a coordinate of its own. So a small
step in z is a small step in what is drawn, which is what a Markov chain needs. What reads the key
in another way, as a loop or a seed does, gets one *opaque* coordinate that can only be drawn anew.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree, UInt32, UInt64

from ..._core._jax_internals import Var, constants_of, opened, run_jaxpr
from ...solve._noise import as_key

Draw = Callable[[PRNGKeyArray], PyTree]


class NormalSpace:
    """Called with the `words` of one point, it gives what each of `draws` then draws, by name.

    Args:
        opaque: the names of draws that no small step changes only a little.
    """

    def __init__(self, draws: Mapping[str, Draw], opaque: tuple[str, ...] = ()) -> None:
        self._parts = {name: _Part(draw, name not in opaque) for name, draw in draws.items()}
        self.names = tuple(draws)
        flags = [[False] * x.words + [True] * x.reads_key for x in self._parts.values()]
        self._ends = np.cumsum([len(own) for own in flags], dtype=int)
        self.opaque: Bool[np.ndarray, " size"] = np.array(sum(flags, []), bool)

    @staticmethod
    def words(points: Float[np.ndarray, "points size"]) -> UInt32[np.ndarray, "points size 2"]:
        """Φ(z) as a fraction of 64 bits, high half first."""
        from scipy.special import ndtr

        tail: UInt64[np.ndarray, "..."] = (ndtr(-np.abs(points)) * 2.0**64).astype(np.uint64)
        fraction = np.where(points > 0, ~tail, tail)
        return np.stack([fraction >> np.uint64(32), fraction], axis=-1).astype(np.uint32)

    def __call__(self, words: UInt32[Array, "size 2"]) -> dict[str, PyTree]:
        pairs = zip(self._parts.items(), jnp.split(words, self._ends), strict=False)
        return {name: part(own)[0] for (name, part), own in pairs}

    def choices(self, words: UInt32[Array, "size 2"]) -> tuple[Float[Array, " choices"], Array]:
        """How each comparison and rounding of the draws comes out, and the largest modulus taken.

        JAX draws a whole number as a remainder, so that modulus is its number of outcomes.
        """
        found = [
            x(own)[1:]
            for x, own in zip(self._parts.values(), jnp.split(words, self._ends), strict=False)
        ]
        choices, moduli = (
            jnp.concatenate(
                [jnp.zeros(0), *(x.ravel().astype(float) for y in found for x in y[at])]
            )
            for at in (0, 1)
        )
        return choices, jnp.max(moduli, initial=0.0)


class _Part:
    def __init__(self, draw: Draw, smooth: bool) -> None:
        key = np.array([1, 2], np.uint32)
        with jax.disable_jit():  # Calls are written out, so that their draws come into view.
            closed, result = jax.make_jaxpr(lambda x: draw(as_key(x)), return_shape=True)(key)
        whole, self._structure = opened(closed), jax.tree.structure(result)

        def is_replaced(eqn: Any) -> bool:
            is_draw = eqn.primitive.name == "random_bits" and len(eqn.outvars) == 1
            return smooth and is_draw and eqn.params["bit_width"] >= 32

        self._bits = [eqn.outvars[0] for eqn in whole.eqns if is_replaced(eqn)]
        rest, live = [], {x for x in whole.outvars if isinstance(x, Var)}
        for eqn in reversed(whole.eqns):
            if not is_replaced(eqn) and live & set(eqn.outvars):
                rest.insert(0, eqn)
                live |= {x for x in eqn.invars if isinstance(x, Var)}
        self.reads_key = whole.invars[0] in live
        tests = [x.outvars[0] for x in rest if _is_a_choice(x)]
        signed = [x.invars[0] for x in rest if x.primitive.name == "abs"]
        moduli = [x.invars[1] for x in rest if _is_a_remainder(x)]
        self._counts = np.cumsum([len(whole.outvars), len(tests), len(signed)]).tolist()
        info = whole.debug_info._replace(result_paths=None)
        self._jaxpr = whole.replace(
            constvars=[*whole.constvars, *self._bits],
            outvars=[*whole.outvars, *tests, *signed, *moduli],
            eqns=rest,
            debug_info=info,
        )
        self._constants = constants_of(closed)

        # A key that is used twice gives the same words twice, and so they share a coordinate.
        probe = whole.replace(outvars=self._bits, debug_info=info)
        drawn = jax.jit(lambda x: run_jaxpr(probe, self._constants, x))(key)
        seen = [np.asarray(x, np.uint64).ravel() for x in drawn]
        _, first, which = np.unique(np.concatenate([np.zeros(0, np.uint64), *seen]), True, True)
        self.words, places = len(first), np.argsort(np.argsort(first))[which]
        self._places = np.split(places, np.cumsum([x.size for x in seen], dtype=int))

    def __call__(self, words: UInt32[Array, "size 2"]) -> tuple[PyTree, list[Array], list[Array]]:
        """What is drawn, the choices that were made on the way, and the moduli."""
        bits = []
        for variable, places in zip(self._bits, self._places, strict=False):
            like: Any = variable.aval
            high, low = words[places].astype(like.dtype).T
            whole = high if like.dtype == np.uint32 else (high << like.dtype.type(32)) | low
            bits.append(whole.reshape(like.shape))
        key = words[-1] if self.reads_key else jnp.zeros(2, jnp.uint32)
        results = run_jaxpr(self._jaxpr, [*self._constants, *bits], key)
        found, (drawn, tests, signed) = list(map(jnp.asarray, results)), self._counts
        choices = found[drawn:tests] + [x < 0 for x in found[tests:signed]]
        return self._structure.unflatten(found[:drawn]), choices, found[signed:]


def _is_a_choice(eqn: Any) -> bool:
    """Whether the equation turns a float into one of a few outcomes."""
    name = eqn.primitive.name
    if not eqn.invars or not jnp.issubdtype(eqn.invars[0].aval.dtype, jnp.floating):
        return False
    if name == "convert_element_type":
        return jnp.issubdtype(eqn.outvars[0].aval.dtype, jnp.integer)
    return name.removesuffix("_to") in ("lt", "le", "gt", "ge", "floor", "ceil", "round", "sign")


def _is_a_remainder(eqn: Any) -> bool:
    return eqn.primitive.name == "rem" and eqn.outvars[0].aval.dtype.kind == "u"
