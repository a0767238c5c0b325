"""The equations of motion, and the energy H."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._rows import larger, smaller, smallest, total
from ..laws._bidirectional import smooth_ramp
from ._controller import Controller
from ._pairs import NeighbourList, Row, around, groups

Scalar = Float[Array, ""]

RULES = {
    "distance": "no two vehicles touch",
    "edge": "no vehicle leaves the road",
    "heading": "headings stay within ±max_heading",
    "speed": "speeds stay between 0 and v_max",
}
AT_A_BARRIER = 1e-6
"""A run that stops with a margin below this was stopped by that rule."""
MAX_HORIZON = 100_000.0
_OUTSIDE, _TINY = 1e20, 1e-15


class RoadState(NamedTuple):
    """The state, or its rate. The heading is kept as its sine, which needs no trigonometry.

    `breach` stays 0. Outside the state space its rate is huge, and so is the error of any step
    with a stage there, which every solver then rejects.
    """

    x: Row
    y: Row
    sine: Row
    speed: Row
    breach: Scalar


class Surface(NamedTuple):
    """What stays the same along a run. `length` is None on an open road."""

    law: Controller
    set_speed: Any
    length: Any


class Derived(NamedTuple):
    """All that follows from one state."""

    rate: RoadState
    along: Row
    across: Row
    """The accelerations."""
    energy: Scalar
    margins: tuple[Scalar, ...]
    """How far the nearest vehicle is from breaking each of the `RULES`."""


def longest_step(law: Controller) -> Scalar:
    """Within this time, two vehicles cannot get from out of each other's reach to contact."""
    sideways = 2 * jnp.sqrt(law.lateral_weight) * jnp.sin(law.max_heading)
    return (law.lam - law.L) / (law.v_max * larger(1.0, sideways))


def read(surface: Surface, now: RoadState, neighbours: NeighbourList | None = None) -> Derived:
    """Past a barrier the numbers mean nothing, but stay finite so that derivatives do too."""
    (law, v_star, _), (_, y, sine, speed, _) = surface, now
    push_x, push_y, energy, nearest = _between_vehicles(surface, now, neighbours)

    to_edge = law.half_width**2 - y * y
    inverse = 1 / larger(_TINY, to_edge)
    depth = larger(0.0, inverse - law.edge_reach / law.half_width**2)
    cube = depth * depth * depth
    from_edge = 8 * y * cube * inverse * inverse

    least = jnp.cos(law.max_heading)
    cosine = jnp.sqrt(larger(0.999 * least * least, 1 - sine * sine))
    along, across, to_turn = speed * cosine, speed * sine, cosine - least
    top = law.v_max * cosine
    # One division gives both 1/(top − v*) and 1/cos θ.
    both = 1 / ((spare := larger(_TINY, top - v_star)) * cosine)
    held = top * smooth_ramp(-push_x, law.eps) * (both * cosine)
    gain = law.mu + (push_x + held) * (1 / v_star)
    force = -(gain * (along - v_star) + push_x) * (both * spare)
    room = jnp.abs(speed) * to_turn * to_turn
    sideways = law.mu_lateral * across + from_edge + push_y + force * sine
    turning = -sideways * room / (v_star * room + law.heading_barrier)

    margins = (
        nearest - law.L,
        smallest(to_edge),
        smallest(to_turn),
        smallest(smaller(speed, law.v_max - speed)),
    )
    inside = smaller(smaller(*margins[:2]), smaller(*margins[2:])) > 0
    if neighbours is not None:
        inside &= neighbours.is_whole(now.x, law.lam)
    barrier = law.heading_barrier * (1 / larger(_TINY, to_turn) - 1 / (1 - least))
    energy += total(0.5 * ((along - v_star) ** 2 + across * across) + cube * depth + barrier)
    breach = jnp.where(inside, 0.0, _OUTSIDE).astype(speed.dtype)
    return Derived(
        RoadState(along, across, turning * cosine, force, breach),
        force * cosine - across * turning,
        force * sine + along * turning,
        energy,
        margins,
    )


def _between_vehicles(
    surface: Surface, now: RoadState, neighbours: NeighbourList | None
) -> tuple[Row, Row, Scalar, Scalar]:
    """The forces Sx and Sy, the potential energy, and the least distance."""
    law, zero = surface.law, jnp.zeros_like(now.x)
    push_x, push_y, energy, nearest = zero, zero, zero[0], zero[0] + jnp.inf
    wide = (root := jnp.sqrt(law.lateral_weight)) * now.y
    for group in groups(len(now.x), neighbours):
        dx, dy = around(group.apart(now.x), surface.length), group.apart(wide)
        distance = jnp.sqrt(dx * dx + dy * dy)
        depth, gap = larger(0.0, law.lam - distance), larger(_TINY, distance - law.L)
        ratio = depth * depth / (gap * gap * distance)
        pull = ratio * (-3 * gap - depth)  # V′(d)/d, but for the factor q.
        push_x, push_y = push_x + group.summed(pull * dx), push_y + group.summed(pull * dy)
        energy += group.weight * (ratio * depth * gap * distance).sum()
        nearest = smaller(nearest, smallest(distance))
    return law.strength * push_x, law.strength * root * push_y, law.strength * energy, nearest
