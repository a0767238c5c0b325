"""Steady states of any law."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core._bisection import last_within
from .._core._checks import (
    as_scalar,
    is_traced,
    on_host,
    require_count,
    require_non_negative,
)
from .._core._identity import compiled
from ..laws._base import FAR, AbstractController, Surroundings, Traits, set_speed
from ..laws._entry import as_controller
from ..laws._wrapper import AbstractWrapper
from ..vehicles._fleet import MAX_VEHICLES, as_fleet, own_vehicles, require_vehicles
from ..vehicles._model import FleetModel
from ._platoon import Platoon
from ._steady_state import settled, steady_push

_GAPS = (1e-9, 1e4)
_CREEP = 1e-15


def equilibrium(
    controller: AbstractController, vehicles: int | None = None, speed: ArrayLike | None = None
) -> Platoon:
    """The steady platoon with the shortest spacings at which every follower holds a given speed.

    For the bidirectional controller at its set speed v*, every spacing is λ, the range of the
    potential. Behind a slower leader the followers press forward, and the spacings are shorter.
    Above v* that controller has no steady state.

    A law that keeps a state of its own gets the spacing at which that state can be steady too. A
    run still starts the law's state at `initial_state`. Vehicle 1 counts as a given leader, which
    sends its acceleration to a `CACC` behind it.

    Args:
        controller: the law, the vehicle or the fleet.
        vehicles: the number of vehicles, with the leader. Only for a fleet may it be left out.
        speed: the speed of every vehicle, in m/s. By default it is the law's set speed v*.

    Returns:
        A `Platoon` on an open road.

    Raises:
        ValueError: if the law has no steady state at this speed.

    Example:
        >>> import acc_jax as acc
        >>> platoon = acc.equilibrium(acc.IDM(), vehicles=3, speed=20.0)
        >>> print(platoon.spacing.round(1), platoon.speed)
        [40.7 40.7] [20. 20. 20.]
    """
    controller = as_controller(controller)
    vehicles = own_vehicles(controller) if vehicles is None else vehicles
    vehicles = require_count("vehicles", vehicles, 2, MAX_VEHICLES)
    require_vehicles(controller, vehicles)
    if speed is None and set_speed(controller) is None:
        raise ValueError(f"speed must be given, since {type(controller).__name__} has no v_star.")
    require_non_negative(
        "speed", speed := as_scalar(set_speed(controller) if speed is None else speed, "speed")
    )
    spacing = steady_or_cruising(fleet := as_fleet(controller), speed, vehicles)
    require_steady(fleet, speed, spacing)
    return Platoon(spacing, np.ones(vehicles, speed.dtype) * on_host(speed))


def require_steady(fleet: FleetModel, speed: Any, spacing: Array) -> None:
    if is_traced(fleet, speed, spacing) or not np.isnan(spacing).any():
        return
    laws, at = fleet.parts.laws, 1 + np.argwhere(np.isnan(spacing))[-1, 0]
    name = type(laws.shared[0 if laws.kind is None else int(laws.kind[at])]).__name__
    raise ValueError(
        f"{name}{f', in vehicle {at + 1},' * (laws.kind is not None)} has no steady state at the "
        f"speed {np.max(speed):g} m/s: no spacing lets a follower hold that speed. Lower the "
        "speed, or raise the law's own set speed."
    )


def cruising_spacing(
    fleet: FleetModel, speed: Float[Array, "*speeds"], vehicles: int
) -> Float[Array, "links ..."]:
    """The steady spacings at `speed`, which must be v* if the fleet has one."""
    fleet = fleet.when_steady()
    # A wrapper passes its law's potential on, and yet may move the steady spacing.
    is_wrapped = any(isinstance(x, AbstractWrapper) for x in fleet.parts.laws.shared)
    if "energy" not in Traits(fleet).checkable or fleet.has_memory or is_wrapped:
        return steady_spacing(fleet, speed, vehicles)
    ones = np.ones((vehicles - 1, *speed.shape), speed.dtype)
    return _true(fleet, ones * on_host(fleet.potential.lam))


def steady_or_cruising(fleet: FleetModel, speed: Array, vehicles: int) -> Array:
    if (v_star := fleet.v_star) is None:
        return steady_spacing(fleet, speed, vehicles)
    cruising = cruising_spacing(fleet, speed, vehicles)
    if not is_traced(speed, v_star) and np.asarray(speed) == np.asarray(v_star):
        return cruising
    return jnp.where(speed == v_star, cruising, steady_spacing(fleet, speed, vehicles))


@compiled
def steady_spacing(
    fleet: FleetModel, speed: Float[Array, "*speeds"], vehicles: int
) -> Float[Array, "links ..."]:
    """Each follower's least spacing without braking; NaN if it has none."""
    followers = np.arange(1, vehicles)
    return _true(fleet, steady_row(fleet, speed, followers, followers - 1, led=True))


def steady_row(fleet: FleetModel, speed: Array, row: Any, ahead: Any, *, led: bool) -> Array:
    """The same for these vehicles, behind those, as the model has it. It is found from the back."""
    fleet = fleet.when_steady()
    # A car that cannot reverse is at rest at any short gap. Take the gap from which it drives off.
    speed = jnp.where(speed > 0, speed, speed + _CREEP)[None]
    shortest, longest = (jnp.full_like(speed, gap) for gap in _GAPS)
    sent, understood = map(jnp.asarray, fleet.message_forms(int(max(row)) + 1))

    def solve(behind: Array, place: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        vehicle, other, followed = place
        car, leads = fleet.rows(vehicle[None]), (other == 0) & led
        hears = jnp.where(leads, 0, sent[other]) == understood[vehicle]

        def view(gap: Array) -> Surroundings:
            sensed = speed, fleet.L + gap, speed, behind, speed
            return Surroundings(*sensed, jnp.array(True), followed, vehicle, has_message=hears)

        def braking(gap: Array) -> Array:
            return -steady_push(car, view(gap), hears & ~leads)

        gap = last_within(braking, 0.0, longest, shortest)
        found = (gap < longest) & ~(braking(shortest) <= 0)
        spacing = settled(car, view(gap), hears & ~leads).spacing_ahead
        return spacing, jnp.where(found, spacing, jnp.nan)[0]

    places: Any = row, ahead, np.arange(len(row)) < len(row) - 1
    return jax.lax.scan(solve, jnp.full_like(speed, FAR), places, reverse=True)[1]


def _true(fleet: FleetModel, spacing: Any) -> Any:
    surplus = fleet.surplus(len(spacing))
    return spacing if surplus is None else spacing + surplus.reshape(-1, *[1] * (spacing.ndim - 1))
