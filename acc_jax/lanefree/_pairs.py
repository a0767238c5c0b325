"""Which vehicles are paired with which: all with all, or each with its nearest along the road."""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._core._tracing import is_for_xla

Row = Float[Array, " vehicles"]


class Group(NamedTuple):
    """Some of the pairs."""

    apart: Callable[[Row], Array]
    """For each pair, its first vehicle's value less its second's."""
    summed: Callable[[Array], Row]
    """Each vehicle's sum of a force on the first of a pair, with its opposite on the second."""
    weight: float
    """How much a pair's energy counts, which is half if each pair is here twice."""


class NeighbourList(eqx.Module):
    """A list that was made when the vehicles were at `x`."""

    order: Int[Array, " vehicles"]
    """The vehicles along the road. Each is paired with the next `ahead` of these."""
    rank: Int[Array, " vehicles"]
    ahead: int = eqx.field(static=True)
    x: Row
    room: Float[Array, ""]
    """How far apart along the road the nearest two were that are not on each other's list."""

    def is_whole(self, x: Row, reach: Any) -> Array:
        """Whether the vehicles, now at `x`, certainly have all within `reach` on their lists."""
        return self.room - jnp.ptp(x - self.x) >= reach


def nearest(x: Row, length: Any, each_way: int) -> NeighbourList | None:
    """So many ahead and as many behind. None stands for all the others."""
    if 2 * each_way + 1 >= (count := len(x)):
        return None
    place = x if length is None else x % length
    order = jnp.argsort(place)
    rank = jnp.zeros_like(order).at[order].set(np.arange(count))
    first = place[order]
    again = first[: each_way + 1] + (jnp.inf if length is None else length)
    room = (jnp.concatenate([first[each_way + 1 :], again]) - first).min()
    return NeighbourList(order, rank, each_way, x, room)


def groups(count: int, neighbours: NeighbourList | None = None) -> Iterator[Group]:
    if count == 1:
        return
    if neighbours is not None:
        yield _listed(neighbours)
        return
    if is_for_xla():
        others = (np.arange(count)[:, None] + np.arange(1, count)) % count
        yield Group(lambda x: x[:, None] - x[others], lambda force: force.sum(axis=1), 0.5)
        return
    # Native code is written out, so it can take each pair once at no cost in shuffling.
    for step in range(1, (count + 1) // 2):
        yield Group(
            lambda x, step=step: x - jnp.roll(x, -step),
            lambda force, step=step: force - jnp.roll(force, step),
            1.0,
        )
    if count % 2 == 0:
        half = count // 2
        yield Group(lambda x: x[:half] - x[half:], lambda x: jnp.concatenate([x, -x]), 1.0)


def _listed(neighbours: NeighbourList) -> Group:
    """In the order along the road, every partner is a shift away, which vector code is quick at."""
    count, ahead = len(neighbours.x), neighbours.ahead

    def apart(x: Row) -> Array:
        x = x[neighbours.order]
        longer = jnp.concatenate([x, x[:ahead]])
        return x - jnp.stack([longer[at : at + count] for at in range(1, ahead + 1)])

    def summed(force: Array) -> Row:
        each = (row - jnp.roll(row, at) for at, row in enumerate(force, 1))
        return functools.reduce(operator.add, each)[neighbours.rank]

    return Group(apart, summed, 1.0)


def around(apart: Any, length: Any) -> Any:
    """A difference of positions; on a periodic road, the shorter way round."""
    return apart if length is None else apart - length * (apart * (1 / length)).round()
