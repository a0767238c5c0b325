from typing import TypeVar

import jax
import jax.numpy as jnp

from .._core._tracing import in_any_sample, needs_barriers

Tree = TypeVar("Tree")


def materialize(tree: Tree) -> Tree:
    """Have a CPU store these arrays, and not compute them again for each neighbour.

    XLA drops a barrier before it fuses, but it fuses nothing across a branch. Both branches here
    give the arrays back as they are, in ways that it cannot tell to be the same.
    """
    if not needs_barriers():
        return tree
    odd = jnp.isnan(jax.lax.stop_gradient(jax.tree.leaves(tree)[0]).ravel()[0])

    def if_odd(tree: Tree) -> Tree:
        return jax.tree.map(lambda x: jnp.where(odd, x, 0), tree)

    return jax.lax.cond(in_any_sample(~odd), lambda tree: tree, if_odd, tree)
