"""Every manoeuvre within a leader's limits, as a unit box, and what each does to a platoon."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..backends._backend import Backend, Differentiated
from ..scenarios._leaders import SpeedProfile, outline
from ..scenarios._scenario import Scenario
from ..scenarios._sweeps import Leaders
from ..solve._method import Scheme
from ..studies._amplification import usual_tolerance
from ..studies._factors import FactorOptions, factors
from ..vehicles._model import FleetModel


class Manoeuvres(eqx.Module):
    """A speed that is linear between `time`s, and starts at `speed`.

    Each coordinate places the next speed between the lowest and the highest that the limits then
    allow. So every point is lawful, and no limit leaves a coordinate without a gradient.
    """

    time: Float[Array, " pieces+1"]
    speed: Float[Array, ""]
    speed_range: Float[Array, "2"]
    acceleration: Float[Array, ""]
    braking: Float[Array, ""]

    def leader(self, point: Float[Array, " pieces"]) -> SpeedProfile:
        def advance(speed: Array, piece: tuple[Array, Array]) -> tuple[Array, Array]:
            share, length = piece
            low = jnp.maximum(speed - self.braking * length, self.speed_range[0])
            high = jnp.minimum(speed + self.acceleration * length, self.speed_range[1])
            return ((1 - share) * low + share * high,) * 2  # pyright: ignore[reportReturnType]

        later = jax.lax.scan(advance, self.speed, (point, jnp.diff(self.time)))[1]
        return SpeedProfile(self.time, jnp.append(self.speed, later))


class _Ended(NamedTuple):
    status: Int[Any, "..."]
    time: Float[Any, "..."]


def effects(
    backend: Backend,
    fleet: FleetModel,
    scenario: Scenario,
    space: Manoeuvres,
    points: Float[np.ndarray, "points pieces"],
    *,
    gradients: bool,
) -> Differentiated:
    """The least spacing of any follower and γ of the last, with the `_Ended` of each run."""
    points = points.astype(space.speed.dtype)
    # One direction in place of none spares a second compilation.
    count = points.shape[1] if gradients else 1
    return backend.differentiate(
        _effect, (fleet, scenario, FactorOptions(usual_tolerance()), space), None, points, count
    )


def _effect(shared: Any, _: None, point: Array, scheme: Scheme) -> tuple[Array, _Ended]:
    fleet, scenario, options, space = shared
    leader = space.leader(point)
    found = factors(fleet, scenario, Leaders(leader, outline(leader)), options, scheme)
    return jnp.stack([found.min_spacing.min(), found.last_gamma]), _Ended(
        found.status, found.horizon
    )
