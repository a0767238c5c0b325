"""The energy of a platoon, its rate, and the distance to equilibrium.

Each takes a `Platoon`, a batch of them or a `Run`, and gives one number for each state.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core._checks import is_traced
from .._core._identity import compiled
from .._core._notices import warn
from ..laws._base import AbstractController
from ..laws._entry import with_energy
from ..laws._pseudo_relativistic import PINNED
from ..scenarios._platoon import Platoon, require_admissible, unchecked_platoon
from ..solve._field import inner_spacing
from ..solve._road import Road
from ..vehicles._fleet import as_fleet, require_memoryless
from ..vehicles._model import FleetModel
from ._run import Run


def energy(controller: AbstractController, state: Platoon | Run) -> Float[Array, "..."]:
    """A platoon's energy H = ½Σ(vᵢ − v*)² + ΣV(sᵢ), which is the paper's (2.10).

    vᵢ are the speeds, sᵢ the spacings, v* the law's set speed and V its potential. A
    pseudo-relativistic law has its own kinetic energy in place of the squares. That kinetic energy
    is infinite for a car at a speed of exactly 0 or v_max, and so also for a car that a run brings
    within round-off of either speed.

    Args:
        controller: a law with the fields `potential` and `v_star`.
        state: a `Platoon`, a batch of platoons, or a `Run`. A leader counts like any other vehicle.

    Returns:
        H, in m²/s²: one number for a platoon, or one for each sample or saved time.

    Example:
        >>> import acc_jax as acc
        >>> law = acc.Bidirectional(0.5, 0.2, 30.0, 35.0, acc.CubicPotential(5.0, 20.0))
        >>> print(acc.energy(law, acc.Platoon(spacing=[40.0], speed=[28.0, 31.0])))
        2.5
    """
    controller = with_energy(controller)
    values = _energy(_ideal(controller), as_states(controller, state))
    if isinstance(state, Run) and not is_traced(values):
        infinite = np.isinf(values) & np.isfinite(state.speed).all(axis=-1)
        if np.any(infinite & ~infinite[..., :1]):
            warn(
                "infinite_energy",
                f"The energy is infinite at {infinite.sum():,} of {infinite.size:,} saved times, "
                "where a speed is within round-off of 0 or v_max, or two vehicles touch.",
            )
    return values


def energy_rate(controller: AbstractController, state: Platoon | Run) -> Float[Array, "..."]:
    """The rate Ḣ at which a platoon's `energy` changes, by automatic differentiation.

    For the bidirectional law Ḣ = −Σkᵢ(vᵢ − v*)², which is the paper's (2.11), and for the
    pseudo-relativistic law Ḣ = −μΣ(vᵢ − v*)². Viscosity subtracts Σκ(sᵢ)(vᵢ₋₁ − vᵢ)² from either.

    Args:
        controller: a law with the fields `potential` and `v_star`.
        state: a `Platoon`, a batch of platoons, or a `Run`. For a run the saved accelerations are
            used, so behind a leader the rate includes the work that the leader does.

    Returns:
        Ḣ, in m²/s³: one number for a platoon, or one for each sample or saved time.

    Example:
        >>> import acc_jax as acc
        >>> law = acc.Bidirectional(0.5, 0.2, 30.0, 35.0, acc.CubicPotential(5.0, 20.0))
        >>> print(acc.energy_rate(law, acc.Platoon(spacing=[40.0], speed=[28.0, 31.0])).round(2))
        -2.62
    """
    controller = with_energy(controller)
    acceleration = state.acceleration if isinstance(state, Run) else None
    if acceleration is None:
        require_memoryless(controller, "energy_rate without a Run")
    return _energy_rate(_ideal(controller), as_states(controller, state), acceleration)


def distance_to_equilibrium(
    controller: AbstractController, state: Platoon | Run
) -> Float[Array, "..."]:
    """The Euclidean distance from a platoon's state to the nearest equilibrium.

    The equilibria are the paper's set S (2.8): every speed is the set speed v*, and every spacing
    is at least λ, the range of the potential. On a ring only states with the same length of ring
    count. If the ring is too short for spacings of λ, the equilibrium is even spacing.

    Args:
        controller: a law with the fields `potential` and `v_star`.
        state: a `Platoon`, a batch of platoons, or a `Run`.

    Returns:
        The distance, in which metres and m/s count alike, as in the paper: one number for a
        platoon, or one for each sample or saved time.

    Example:
        >>> import acc_jax as acc
        >>> law = acc.Bidirectional(0.5, 0.2, 30.0, 35.0, acc.CubicPotential(5.0, 20.0))
        >>> print(acc.distance_to_equilibrium(law, acc.Platoon(spacing=[40.0], speed=[27.0, 34.0])))
        5.0
    """
    controller = with_energy(controller)
    return _distance(controller, as_states(controller, state))


def as_states(controller: AbstractController, state: Any) -> Platoon:
    """With the spacings as the laws see them.

    A run is taken as it is, since a solver may pass a speed limit by its tolerance.
    """
    if not isinstance(state, Platoon | Run):
        raise ValueError(f"state must be a Platoon or a Run, but it is {state!r:.80}.")
    if isinstance(state, Platoon):
        require_admissible(controller, state)
    elif not is_traced(state) and np.isnan(state.spacing).any():
        raise ValueError(
            "The energy is that of one set of vehicles, but in this run some cut in or out."
        )
    states = unchecked_platoon(state.spacing, state.speed, state.ring)
    if (fleet := as_fleet(controller)).surplus(state.spacing.shape[-1]) is None:
        return states
    return unchecked_platoon(
        jnp.moveaxis(inner_spacing(fleet, states), 0, -1), state.speed, state.ring
    )


def _ideal(controller: AbstractController) -> FleetModel:
    """An imperfect car has the energy of its law."""
    return as_fleet(controller).with_body(None)


@compiled
def _energy(fleet: FleetModel, platoon: Platoon) -> Float[Array, "..."]:
    momentum = fleet.momentum(jnp.moveaxis(platoon.speed, -1, 0))
    pinned = jnp.any(jnp.abs(momentum) >= PINNED, axis=0)
    return jnp.where(pinned, jnp.inf, fleet.energy(jnp.moveaxis(platoon.spacing, -1, 0), momentum))


@compiled
def _energy_rate(fleet: FleetModel, platoon: Platoon, acceleration: Any) -> Float[Array, "..."]:
    road = Road(platoon.ring)
    spacing, speed = jnp.moveaxis(platoon.spacing, -1, 0), jnp.moveaxis(platoon.speed, -1, 0)
    view, momentum = road.view(spacing, speed, None), fleet.momentum(speed)
    # The law gives the momentum's rate even at a speed limit, where the acceleration vanishes.
    push, demand = (
        (0.0, 0.0) if fleet.has_memory else (fleet.momentum_rate(view), fleet.demand(view))
    )
    if acceleration is not None:
        push += jax.jvp(fleet.momentum, (speed,), (jnp.moveaxis(acceleration, -1, 0) - demand,))[1]
    return jax.jvp(fleet.energy, (spacing, momentum), (road.range_rate(speed, None), push))[1]


@compiled
def _distance(controller: Any, platoon: Platoon) -> Float[Array, "..."]:
    spacing, lam = platoon.spacing, controller.potential.lam
    nearest = _nearest_on_ring(spacing, lam) if platoon.ring else jnp.maximum(spacing, lam)
    offsets = jnp.concatenate([spacing - nearest, platoon.speed - controller.v_star], axis=-1)
    square = jnp.sum(offsets**2, axis=-1)
    # The root has no derivative at 0.
    return jnp.where(square == 0, 0.0, jnp.sqrt(jnp.where(square == 0, 1.0, square)))


def _nearest_on_ring(spacing: Array, lam: Array) -> Float[Array, "... links"]:
    """The projection on a simplex: the long spacings give up equally what the short ones lack."""
    least = jnp.minimum(lam, spacing.mean(axis=-1, keepdims=True))
    spare = jnp.sort(spacing - least, axis=-1, descending=True)
    givers = jnp.arange(1, spacing.shape[-1] + 1, dtype=spacing.dtype)
    total = jnp.cumsum(spare, axis=-1)
    levy = jnp.max((total - total[..., -1:]) / jnp.broadcast_to(givers, total.shape), axis=-1)
    return jnp.maximum(spacing - levy[..., None], least)
