"""Uniform traffic, and the ring road on which it can break into waves."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core._bisection import last_within
from .._core._checks import as_float, is_traced, require, require_count
from .._core._identity import compiled
from ..laws._base import AbstractController, Surroundings, speed_limit
from ..laws._entry import as_controller
from ..vehicles._fleet import MAX_VEHICLES, as_fleet, require_vehicles, usual_count
from ..vehicles._laws import repeated
from ..vehicles._model import SILENT, FleetModel
from ._equilibrium import steady_row
from ._platoon import Platoon
from ._steady_state import steady_push

_FASTEST = 200.0


def ring(
    controller: AbstractController,
    vehicles: int | None = None,
    length: ArrayLike = 600.0,
    *,
    nudge: ArrayLike = 1.0,
) -> Platoon:
    """Cars on a ring road at their steady speed and spacings, with vehicle 1 out of place.

    With `IDM()` and the default arguments, stop-and-go waves form within ten minutes.

    Args:
        controller: the law or the fleet whose steady state sets the speed and the spacings. The
            platoon can then be simulated with any other law too.
        vehicles: the number of vehicles. By default it is a fleet's own number, or 40.
        length: the length of the ring, in m.
        nudge: how far vehicle 1 starts ahead of its steady place, in m.

    Returns:
        A `Platoon` with `ring=True`, from which a study can start.

    Example:
        >>> import acc_jax as acc
        >>> platoon = acc.ring(acc.IDM(), vehicles=3, length=90.0)
        >>> print(platoon.spacing.round(1), platoon.speed.round(1))
        [31. 30. 29.] [14.8 14.8 14.8]
    """
    controller = as_controller(controller)
    vehicles = require_count("vehicles", usual_count(controller, vehicles, 40), 2, MAX_VEHICLES)
    require_vehicles(controller, vehicles)
    length, nudge = as_float(length, "length"), as_float(nudge, "nudge")
    if length.ndim or nudge.ndim:
        raise ValueError("length and nudge must each be one number.")
    fleet = as_fleet(controller)
    contact = repeated(fleet.parts.lengths, vehicles)
    require("length", length, np.greater, "above vehicles × L = {} m", contact.sum())
    speed, gap = steady_ring(fleet, vehicles, length - contact.sum())
    require("nudge", nudge, lambda x, gap: np.abs(x) < gap, "less than the gap of {} m", gap.min())
    shift = np.r_[1.0, np.zeros(vehicles - 2), -1.0].astype(length.dtype)
    return Platoon(gap + contact + nudge * shift, jnp.full(vehicles, speed), ring=True)


def steady_ring(fleet: FleetModel, vehicles: int, room: Array) -> tuple[Array, Array]:
    """The speed at which the vehicles' steady gaps add up to `room`, and those gaps."""
    even = jnp.full(vehicles, room / vehicles)
    if fleet.common_law is not None:
        return uniform_speed(fleet, fleet.L + even[0]), even
    speed, gap = _mixed_ring(fleet, even)
    if not is_traced(speed) and np.isnan(speed):
        raise ValueError(f"The fleet has no steady speed with a mean gap of {even[0]:g} m.")
    return speed, gap


@compiled
def _mixed_ring(fleet: FleetModel, even: Array) -> tuple[Array, Array]:
    room, count = even.sum(), len(even)
    # On the second lap from the back, a law that looks behind finds the right gap there.
    laps = np.arange(1, 2 * count + 1) % count

    def gaps(speed: Array) -> Array:
        gap = steady_row(fleet, speed, laps, (laps - 1) % count, led=False)[:count] - fleet.L
        return jnp.where(gap < room, gap, room)

    top = jnp.minimum(speed_limit(fleet), _FASTEST) + 0 * room
    speed = last_within(lambda speed: gaps(speed).sum(), room, 0.0, top)
    # A car at its own set speed holds it at any longer gap, and takes the room that is left.
    gap, slack = gaps(speed), gaps(speed * (1 + jnp.finfo(room.dtype).eps ** 0.5)) - gaps(speed)
    share = jnp.where(slack.sum() > 0, slack / slack.sum(), 1 / count)
    gap = jnp.where(gap.sum() > room, gap * room / gap.sum(), gap + (room - gap.sum()) * share)
    own = _uniform_speed(fleet, fleet.L + even)
    agreed = jnp.ptp(own) <= 1e-6 * own[0]
    return jnp.where(agreed, own[0], speed), jnp.where(agreed, even, gap)


def uniform_view(spacing: Array, speed: Array) -> Surroundings:
    """What a car senses between two like it."""
    there = jnp.ones_like(speed, bool)
    flags = there, there, there.astype(int)
    return Surroundings(speed, spacing, speed, spacing, speed, *flags)


def uniform_speed(fleet: FleetModel, spacing: Float[Array, ""]) -> Float[Array, ""]:
    """The speed at which evenly spaced cars of one law neither gain nor lose any."""
    speed = _uniform_speed(fleet.rows(slice(1)), spacing[None])[0]
    if not is_traced(speed) and np.isnan(speed):
        raise ValueError(
            f"{type(fleet.common_law).__name__} has no steady speed at the spacing {spacing:g} m."
        )
    return speed


def among_its_like(fleet: FleetModel, spacing: Array, speed: Array) -> Surroundings:
    """A `uniform_view`, in which a law that sends a message also gets one."""
    hears = fleet.message_forms(len(speed))[0] != SILENT
    return dataclasses.replace(uniform_view(spacing, speed), has_message=jnp.asarray(hears))


@compiled
def _uniform_speed(fleet: FleetModel, spacing: Float[Array, " cars"]) -> Float[Array, " cars"]:
    fleet = fleet.when_steady()

    def push(speed: Array) -> Array:
        view = among_its_like(fleet, spacing, speed + jnp.zeros_like(spacing))
        return steady_push(fleet, view, view.has_message, final=True)

    top = jnp.minimum(speed_limit(fleet), _FASTEST) + jnp.zeros_like(spacing)
    # The last speed at which the push is still above zero.
    speed = last_within(lambda speed: -push(speed), -float(jnp.finfo(top.dtype).tiny), 0.0, top)
    speed = jnp.where(push(top) <= 0, speed, jnp.nan)
    # Some laws hold any speed in uniform traffic, and v* is then the one to take.
    v_star = fleet.v_star
    return speed if v_star is None else jnp.where(push(v_star) == 0, v_star, speed)
