"""A law and its drive line as another program runs them: once in each step, for one vehicle."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from .._core._checks import require_count
from .._core._rows import larger, select
from ..laws._base import AbstractController, Radio, Surroundings, Traits
from ..laws._entry import as_controller
from ..vehicles._body import RADAR, Body, imperfections
from ..vehicles._drive_line import hold
from ..vehicles._fleet import Vehicle, as_fleet, distinct, fleet_of, own_vehicles, parts_of
from ..vehicles._laws import Laws
from ..vehicles._limits import Limits
from ..vehicles._model import FleetModel, Parts, modelled

LONGEST_SUBSTEP = 0.005
"""In s. A law's state is integrated by classical Runge-Kutta, in steps of at most this."""


def one_vehicle(controller: AbstractController, number: int | None = None) -> Vehicle:
    """The vehicle to export: a fleet's vehicle `number`, or any if only their lengths differ."""
    controller = as_controller(controller)
    if (count := own_vehicles(controller)) is None:
        if number is not None:
            raise ValueError(
                "A vehicle can be chosen by number only from a fleet, but this controller is one "
                "law for every vehicle."
            )
        return Vehicle(controller)
    fleet = fleet_of(controller, count)
    if number is not None:
        return fleet[require_count("vehicle", number, 1, count) - 1]
    if len(distinct(fleet._holding(dataclasses.replace(parts_of(fleet), length=None)))[0]) > 1:
        raise ValueError(
            f"The {count} vehicles of this fleet differ, so choose one: --vehicle N, or in Python "
            "fleet[N - 1]."
        )
    return fleet[0]


def bare(law: AbstractController) -> FleetModel:
    """A model of the law without a body, so that the law is called just as the solvers call it."""
    return modelled(Parts(Laws((law,)))).with_body(None)


def sensing_faults(vehicle: Vehicle) -> dict[str, float]:
    """The vehicle's delays, sampling, noise, losses, radar and bias, by name, if not ideal."""
    body, radio = as_fleet(vehicle).body, Traits(vehicle.law).radio or Radio()
    found = {} if body is None else imperfections(body)
    found |= {"radio_delay": radio.radio_delay, "packet_loss": radio.packet_loss}
    others = "lag", "limits", "seed", "refresh", "bias_cycle"
    found = {name: float(x) for name, x in found.items() if name not in others}
    return {name: x for name, x in found.items() if x or name in RADAR}


class DriveLine(NamedTuple):
    lag: Any
    limits: Limits

    @classmethod
    def of(cls, body: Body | None) -> "DriveLine | None":
        has_any = body is not None and {"lag", "limits"} & set(imperfections(body))
        return cls(body.lag, body.limits) if body is not None and has_any else None


class Response(NamedTuple):
    """The demand and the acceleration at the end of a step, and the motion over it."""

    demand: Any
    acceleration: Any
    speed_change: Any
    distance: Any


def respond(
    line: DriveLine, command: Array, speed: Array, demand: Array, acceleration: Array, dt: Array
) -> Response:
    """The drive line's response, in closed form, to a held `command`, with `speed`'s limits."""
    end = hold(line.lag, line.limits, command, speed, demand, acceleration).at(dt)
    # The brakes hold a car at rest.
    stops = speed + end.gain < 0
    rolled = 0.5 * speed * speed * dt / larger(1e-30, -end.gain)
    motion = select(stops, (-speed, rolled), (end.gain, speed * dt + end.distance))
    return Response(end.demand, end.acceleration, *motion)


def message_size(model: FleetModel) -> int:
    """How many numbers the law receives: as many as it sends, or 1 if it sends no message."""
    sent = model.memories[0].message
    return 1 if sent is None else sent.size


def view_of(readings: dict[str, Any], state: Any = ()) -> Surroundings:
    """A law's view. Vehicles are the last axis, after the numbers of a state or a message."""
    heard = tuple(readings.get("message_ahead", np.zeros((1, 1))))
    fields: dict[str, Any] = readings | {"state": tuple(state), "message_ahead": heard}
    return Surroundings(**fields)
