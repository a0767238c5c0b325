"""Finite volumes: how fast each cell changes, and how long an Euler step may be."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core._rows import quick_maximum
from ._barrier import materialize
from ._boundary import Boundaries
from ._flux import Fan, blend, crossing, lax_friedrichs, upwind
from ._model import AbstractModel, Cells, Field
from ._reconstruction import constant, faces, linear, peaked_rise


class FiniteVolumes(NamedTuple):
    reconstruct: Callable[[Field], tuple[Field, Field]]
    fan: Callable[[Field, Field], Fan]
    order: int
    courant: float
    """The share of a cell that a wave may cross in one step."""
    keeps_peaks: bool = False


SCHEMES = {
    "muscl": FiniteVolumes(linear, upwind, 2, 0.5),
    "upwind": FiniteVolumes(constant, upwind, 1, 0.75),
    "lax-friedrichs": FiniteVolumes(constant, lax_friedrichs, 1, 1.0),
}
# In the moving frame sound goes both ways alike, and a symmetric fan is as sharp and cheaper.
MOVING_SCHEMES = SCHEMES | {
    "muscl": FiniteVolumes(linear, lax_friedrichs, 2, 0.5, keeps_peaks=True)
}


class FluidState(NamedTuple):
    density: Field
    carried: Field


class Change(NamedTuple):
    density: Field
    """ρₜ."""
    carried: Field
    """ρ·wₜ."""
    through_ends: Float[Array, "2"]
    """The flux of vehicles through the first face and the last."""
    rate: Float[Array, ""]
    """An Euler step of up to 1/rate is stable, and keeps (3.6)."""


def change(
    model: AbstractModel, scheme: FiniteVolumes, road: Boundaries, state: FluidState, time: Array
) -> Change:
    per_metre = 1 / road.grid.dx
    frame = 0.0 if road.frame_speed is None else road.frame_speed
    density, wide = materialize(road.padded_state(state.density, model._speed(*state), time))
    speed = wide[1:-1]
    cells = Cells(density, materialize(1 / model._divisor(density)), speed)

    slowest, fastest = (wave[1:-1] - frame for wave in model._waves(cells))
    if scheme.keeps_peaks:
        rise = peaked_rise(wide, model._limits[1])
        # A face can then be faster than any cell. The fan must cover it, or cells could empty.
        speeds, fan = faces(speed, rise), scheme.fan(slowest - abs(rise), fastest + abs(rise))
    else:
        speeds, fan = scheme.reconstruct(speed), scheme.fan(slowest, fastest)
    densities = scheme.reconstruct(density)
    carriers = speeds[0] - frame, speeds[1] - frame
    if scheme.order == 1 and road.frame_speed is not None:
        # The upwind cell's speed alone would grow a false spike of density wherever v = v*.
        mean = 0.5 * (carriers[0] + carriers[1])
        carriers = mean, mean
    forward, backward = materialize(crossing(fan, densities, carriers))
    forward, backward = road.admitted(forward, backward, density[0] * speed[0])
    flux = forward - backward
    filling = (flux[:-1] - flux[1:]) * per_metre

    pressure, push = model._pressure(cells), None
    if pressure is not None:
        pressure = blend(fan, *scheme.reconstruct(materialize(pressure)))
        push = (pressure[:-1] - pressure[1:]) * per_metre
    source, source_rate = model._source(cells, push, road.grid.dx)

    # ρw is conserved. Written in differences from the cell's own w, it rounds to no new extreme.
    behind, ahead = map(model._carried, densities, speeds)
    own = state.carried
    mixing = (
        forward[:-1] * (behind[:-1] - own)
        - backward[:-1] * (ahead[:-1] - own)
        - forward[1:] * (behind[1:] - own)
        + backward[1:] * (ahead[1:] - own)
    )

    # In one step no wave may go too far, and no cell may empty or fill up.
    waves = quick_maximum(fan.forth[:-1], -fan.back[1:])
    draining = (forward[1:] + backward[:-1]) * cells.spacing[2:-2]
    rate = per_metre / scheme.courant * quick_maximum(draining, waves) + source_rate
    if model._jam is not None:
        rate = quick_maximum(rate, 2 * filling / (model._jam - state.density))
    return Change(
        filling,
        materialize(mixing * per_metre + state.density * source),
        jnp.stack([flux[0], flux[-1]]),
        jnp.max(materialize(rate)),
    )


def euler(model: AbstractModel, state: FluidState, change: Change, dt: Array) -> FluidState:
    density = state.density + dt * change.density
    return FluidState(density, state.carried + _shy(dt) * change.carried / model._divisor(density))


def heun(
    model: AbstractModel,
    start: FluidState,
    stage: FluidState,
    change: Change,
    dt: Array,
    weight: Array,
) -> FluidState:
    """ρ and ρw a share `weight` of the way from `start` to an Euler step from `stage`."""
    ahead = stage.density + dt * change.density
    density = start.density + weight * (ahead - start.density)
    gained = ahead * (stage.carried - start.carried) + dt * change.carried
    return FluidState(density, start.carried + _shy(weight) * gained / model._divisor(density))


def _shy(factor: Array) -> Array:
    """Rounded down. An empty cell that fills takes its neighbour's w, and must not round past."""
    return factor * (1 - 8 * float(jnp.finfo(factor.dtype).eps))
