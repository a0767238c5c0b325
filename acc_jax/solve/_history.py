"""The recent past of some quantities, as a ring of cubics."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._core._bisection import count_leading
from ..monitors._step import Rows, hermite
from ._lag import Nodal
from ._road import picked


class History(NamedTuple):
    """Each slot holds the time, the values and the rates at one end of a step.

    Both ends are kept, since a rate may jump between steps. The slot after `head` is scratch, and
    the number of slots is a power of two.

    Once half the ring lies within the delay, short steps are joined. Any two neighbours are then
    long enough for the other half to last until the first has expired.
    """

    starts: Float[Array, "slots columns"]
    ends: Float[Array, "slots columns"]
    head: Int[Array, ""]

    def extended(self, keep: Bool[Array, ""], delay: Any, start: Any, end: Any) -> "History":
        """With one more step, if it is kept. Its ends are (time, values, rates)."""
        slots, spare = len(self.ends), self._after(1)
        crowded = picked(self.ends, self._after(slots // 2), 0) > start[0] - delay
        short = end[0] - picked(self.starts, self.head, 0) < 4 / (slots - 8) * delay
        join = keep & crowded & short
        slot, head = jnp.where(join, self.head, spare), jnp.where(keep & ~join, spare, self.head)
        # Scratch is found from the new head, so that no write can come before the reads above.
        spare = jnp.where(head == self.head, spare, head)
        start, end = (
            jnp.concatenate([t[None], values, rates]) for t, values, rates in (start, end)
        )
        promises: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
        return History(
            self.starts.at[spare].set(start, **promises),
            self.ends.at[slot].set(end, **promises),
            head,
        )

    def at(self, times: Nodal, columns: Int[Any, "rows some"]) -> Any:
        """For each row, the cubics of its own `columns` around its own `times`, or around all's."""

        def ends_too_soon(age: Array) -> Array:
            return picked(self.ends, self._after(2 + age), 0) < times

        slot = self._after(2 + count_leading(ends_too_soon, len(self.ends) - 2, times.shape))[
            :, None
        ]
        start, end = (picked(table, slot, 0) for table in self[:2])
        places = 1 + columns[..., None], 1 + self.ends.shape[1] // 2 + columns[..., None]
        y0, rate0, y1, rate1 = (picked(x, slot, place) for x in self[:2] for place in places)
        length = jnp.where(end > start, end - start, 1.0)
        return lambda times: hermite(y0, rate0, y1, rate1, times[:, None] - start, length)

    def _after(self, slots: Any) -> Int[Array, "..."]:
        return (self.head + slots) & (len(self.ends) - 1)


def empty_history(like: Rows, slots: int) -> History:
    # Two arrays, since native code writes to each in place.
    starts, ends = (jnp.full((slots, 1 + 2 * len(like)), -1e3, like.dtype) for _ in range(2))
    return History(starts, ends, jnp.zeros((), jnp.int32))
