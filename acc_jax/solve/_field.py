"""The equations of motion: (2.6) for a free platoon or a ring, and (5.1) behind a leader."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._core._checks import as_float
from .._core._identity import compiled
from ..laws._base import AbstractController, Surroundings
from ..laws._entry import as_controller
from ..scenarios._leaders import Lead
from ..scenarios._platoon import Platoon, require_admissible, unchecked_platoon
from ..vehicles._fleet import as_fleet, require_memoryless
from ..vehicles._memory import Packed, each_number
from ..vehicles._model import SILENT, FleetModel
from ._road import AbstractRoad, Road, column

MAX_SPEED = 1e4
"""No valid state is faster than this, in m/s."""

_PAST_CONTACT = -1e6


class State(NamedTuple):
    """What the solvers integrate. A leader's speed is given, and so is no part of it."""

    spacing: Float[Array, "links ..."]
    momentum: Float[Array, "driven ..."]
    law_state: Any = None
    """`Packed`, if any law has one. diffrax cannot save an empty tuple."""
    position: Float[Array, " tracked"] | None = None
    """If it is wanted: that of vehicle 1, or with events that of every vehicle."""


def informed(fleet: FleetModel, road: AbstractRoad, view: Surroundings, law_state: Packed) -> Any:
    """The view with each law's state, and with the messages as they are sent."""
    if not fleet.has_memory:
        return view
    view = dataclasses.replace(view, state=law_state)
    sent = fleet.message(view)
    from_ahead = (road.ahead(x, view.message_ahead * (at == 0), 0.0) for at, x in enumerate(sent))
    return received(fleet, road, view, tuple(from_ahead))


def received(fleet: FleetModel, road: AbstractRoad, view: Surroundings, messages: Packed) -> Any:
    """The view with those of the messages from ahead that its law can understand."""
    sent, understood = fleet.message_forms(len(view.speed))
    heard = column(road.ahead(jnp.asarray(sent), 0, SILENT) == understood, view.speed)
    messages = tuple(jnp.where(heard, x, 0.0) for x in messages)
    return dataclasses.replace(view, message_ahead=messages, has_message=heard)


def movement(speed: Array, leader: Any, position: Array | None) -> Any:
    """The entries of a leader and of the driven vehicles, for those whose position is tracked."""
    if position is None:
        return None
    return (speed if leader is None else jnp.concatenate([leader[None], speed]))[: len(position)]


@compiled
def rates(fleet: FleetModel, road: AbstractRoad, state: State, lead: Lead | None) -> State:
    """The time derivative of the state of ideal vehicles. Past contact it means nothing."""
    speed, leader = fleet.speed(state.momentum), lead and lead.speed
    view = informed(fleet, road, road.view(state.spacing, speed, lead), state.law_state)
    law_rate = None
    if state.law_state:
        law_rate = fleet.state_rate(dataclasses.replace(view, acceleration=fleet.demand(view)))
        law_rate = each_number(road.if_present, speed.ndim, law_rate)
    rate = road.if_present(fleet.momentum_rate(view))
    moved = movement(speed, leader, state.position)
    return State(road.range_rate(speed, leader), rate, law_rate, moved)


def harmless(fleet: FleetModel, state: State) -> State:
    """With valid values wherever a trial step has left the state space."""
    return state._replace(
        spacing=jnp.where(state.spacing > fleet.L, state.spacing, fleet.L + 1),
        momentum=jnp.where(jnp.abs(fleet.speed(state.momentum)) < MAX_SPEED, state.momentum, 0.0),
    )


def guarded_rates(fleet: FleetModel, road: AbstractRoad, state: State, lead: Lead | None) -> State:
    """`rates`, finite everywhere, as reverse derivatives and linear solves need.

    Past contact a spacing falls so fast that the step is rejected.
    """
    rate = rates(fleet, road, harmless(fleet, state), lead)
    return rate._replace(spacing=jnp.where(state.spacing > fleet.L, rate.spacing, _PAST_CONTACT))


class Slopes(NamedTuple):
    """The Jacobian of a law: the derivatives of what each vehicle does, by what it senses."""

    speed: Any
    spacing_ahead: Any
    speed_ahead: Any
    spacing_behind: Any
    speed_behind: Any


def slopes(response: Callable[[Surroundings], Array], view: Surroundings) -> Slopes:
    ones = jnp.ones_like(view.speed)

    def slope(name: str) -> Array:
        def changed(value: Array) -> Array:
            return response(dataclasses.replace(view, **{name: value})) * ones

        return jax.jvp(changed, (getattr(view, name),), (ones,))[1]

    own, gap_ahead, ahead, gap_behind, behind = map(slope, Slopes._fields)
    # A missing neighbour mirrors the vehicle's own speed.
    own += jnp.where(view.has_ahead, 0.0, ahead) + jnp.where(view.has_behind, 0.0, behind)
    return Slopes(
        own,
        *(jnp.where(view.has_ahead, x, 0.0) for x in (gap_ahead, ahead)),
        *(jnp.where(view.has_behind, x, 0.0) for x in (gap_behind, behind)),
    )


def inner_spacing(fleet: FleetModel, platoon: Platoon) -> Float[Array, "links ..."]:
    """The spacings as the fleet's model has them. Any axes of samples go last."""
    spacing = jnp.moveaxis(platoon.spacing, -1, 0)
    surplus = fleet.surplus(len(spacing))
    return spacing if surplus is None else spacing - column(surplus, spacing)


def driven_part(fleet: FleetModel, led: bool) -> FleetModel:
    return fleet.rows(slice(led, None))


def vector_field(
    controller: AbstractController, platoon: Platoon, leader_speed: ArrayLike | None = None
) -> Platoon:
    """The time derivative of a platoon's spacings and speeds, for use with your own ODE solver.

    These are the paper's equations (2.6), or (5.1) if the speed of vehicle 1 is given. The result
    has the structure of the state, so the function suits a `diffrax.ODETerm`. Under `jit`, `vmap`
    or `grad`, where no error can be raised, a state in which vehicles overlap gives NaN.

    Args:
        controller: the law of every vehicle, or a fleet.
        platoon: the state at which to take the derivative.
        leader_speed: the prescribed speed of vehicle 1, in m/s. With None, vehicle 1 follows the
            law too.

    Returns:
        A `Platoon` whose `spacing` holds the range rates ṡ, in m/s, and whose `speed` holds the
        accelerations v̇, in m/s². The acceleration of a prescribed leader is given as 0.

    Example:
        >>> import acc_jax as acc
        >>> platoon = acc.Platoon(spacing=[30.0], speed=[20.0, 22.0])
        >>> rate = acc.vector_field(acc.IDM(), platoon, leader_speed=20.0)
        >>> print(rate.spacing, rate.speed.round(2))
        [-2.] [ 0. -3.]
    """
    controller = as_controller(controller)
    require_memoryless(controller, "vector_field")
    require_admissible(controller, platoon)
    road = Road(ring=platoon.ring, led=leader_speed is not None)
    lead = None if leader_speed is None else Lead(as_float(leader_speed, "leader_speed"))
    fleet = as_fleet(controller)
    spacing, speed = inner_spacing(fleet, platoon), jnp.moveaxis(platoon.speed, -1, 0)
    driven, apart = speed[road.led :], spacing > fleet.L
    view = road.view(jnp.where(apart, spacing, fleet.L + 1), driven, lead)
    demand = driven_part(fleet, road.led).demand(view)
    acceleration = jnp.zeros_like(speed).at[road.led :].set(demand)
    range_rate, acceleration = (
        jnp.moveaxis(jnp.where(apart.all(axis=0), rate, jnp.nan), 0, -1)
        for rate in (road.range_rate(driven, lead and lead.speed), acceleration)
    )
    return unchecked_platoon(range_rate, acceleration, platoon.ring)
