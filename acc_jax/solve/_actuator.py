"""From a law's command to the demand that the car accepts."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from .._core._derivatives import with_derivative_of
from .._core._tracing import in_any_sample
from ..monitors._step import Rows
from ..vehicles._drive_line import within
from ..vehicles._limits import UNLIMITED, Limits, limit_at
from ._lag import NODES, Nodal, Offsets, fit, integrate
from ._road import column

_TO_START = np.linalg.inv(np.vander(NODES[1:-1], increasing=True))[0]
"""Weights that take the parabola through the inner nodes to the start of the step."""


class Limited(NamedTuple):
    demand: Nodal
    last_demand: Rows
    """With the derivative that holds after the step."""
    trailing: Nodal
    """How far the demand still trails the command, if it does at first."""
    switches: Bool[Array, " rows"]
    """Whether it meets or leaves a limit."""


def limited(limits: Limits, command: Nodal, speed: Any, demand: Rows, x: Offsets) -> Limited:
    """The demand, which starts from `demand`."""
    zero, limits = jnp.zeros_like(command), jax.tree.map(lambda x: column(x, command), limits)
    low = zero - limit_at(limits.braking, limits.slow_braking, speed)
    high = zero + limit_at(limits.acceleration, limits.slow_acceleration, speed)
    free = limits.jerk >= UNLIMITED
    jerk = jnp.where(free, 0.0, limit_at(limits.jerk, limits.slow_jerk, speed))
    reach = jerk * x[None] if limits.slow_jerk is None else integrate(fit(jerk), x, x[-1])
    wanted = within(command, low, high)

    def ramped() -> tuple[Nodal, Nodal]:
        def pursue(demand: Rows, interval: Any) -> tuple[Rows, Rows]:
            return (_pursue(demand, *interval),) * 2  # pyright: ignore[reportReturnType]

        intervals = (
            command[:, :-1],
            command[:, 1:],
            jnp.diff(reach, axis=1),
            low[:, 1:],
            high[:, 1:],
        )
        later = jax.lax.scan(pursue, demand, [x.swapaxes(0, 1) for x in intervals])[1]
        demands = jnp.concatenate([demand[:, None], later.swapaxes(0, 1)], axis=1)
        behind = wanted - demand[:, None]
        trailing = jnp.sign(behind[:, :1]) * behind - reach
        return jnp.where(free, wanted, demands), jnp.where(free, 0.0, trailing)

    demands, trailing = jax.lax.cond(in_any_sample(~free), ramped, lambda: (wanted, zero))
    regime = jnp.where(demands == command, 0, 1 + (demands == low) + 2 * (demands == high))
    switches = jnp.any(regime != regime[:, :1], axis=1)
    return Limited(_one_sided(demands, regime), demands[:, -1], trailing, switches)


def _one_sided(demands: Nodal, regime: Any) -> Nodal:
    """With the derivatives that hold inside the step, at an end that lies in another regime.

    Steps end where a ramp does. The demand is continuous there, but its derivative by a limit
    jumps, and error control cannot see that.
    """
    inner = demands[:, 1:-1]
    first, last = (
        jnp.where(
            regime[:, end] != regime[:, 1:-1][:, end],
            sum(weight * inner[:, at] for at, weight in enumerate(weights.tolist())),
            demands[:, end],
        )
        for end, weights in ((0, _TO_START), (-1, _TO_START[::-1]))
    )
    return with_derivative_of(demands, jnp.hstack([first[:, None], inner, last[:, None]]))


def _pursue(demand: Rows, start: Rows, end: Rows, reach: Rows, low: Rows, high: Rows) -> Rows:
    """Move by at most `reach`, within bounds, after a command that goes from `start` to `end`.

    The demand may meet the command on the way, or wait for it at a bound, and then turn with it.
    To miss that moment would leave an error of the first order for as long as the ramp lasts.
    """
    sign = jnp.sign(start - demand)
    room = sign * (jnp.where(sign > 0, high, low) - demand)
    lead, fall = sign * (start - demand), sign * (start - end)
    meets = (lead > 0) & (lead - fall < jnp.minimum(reach, room))
    on_the_way = lead / jnp.where(meets, fall + reach, 1.0)
    waits = meets & (on_the_way * reach > room) & (fall > 0)
    share = jnp.where(waits, (lead - room) / jnp.where(waits, fall, 1.0), on_the_way)
    share = jnp.where(meets, within(share, 0.0, 1.0), 0.0)
    met, left = demand + sign * jnp.where(waits, room, share * reach), (1 - share) * reach
    free = within(end, met - left, met + left)
    # A step is made to end where a ramp does, so a tie is common. From there on the bound holds.
    return jnp.where(free <= low, low, jnp.where(free >= high, high, free))
