"""Whether the cars of a fleet meet the assumptions of their fail-safes."""

from typing import Any

import numpy as np

from ..laws._base import AbstractController
from ..laws._wrapper import AbstractWrapper
from ._equip import DEVIATIONS, body_of, error_bounds, hardest_braking, uphill_drag
from ._fail_safe import FailSafe
from ._fleet import Vehicle, distinct, fleet_of, own_vehicles
from ._limits import Limits

_BOUNDED = {
    "longest_lag": ("lag", "s"),
    "longest_delay": ("delay", "s"),
    "spacing_error": (f"error in spacing, with noise of {DEVIATIONS} standard deviations,", "m"),
    "speed_error": (f"error in speed, with noise of {DEVIATIONS} standard deviations,", "m/s"),
    "acceleration_error": ("bias in acceleration", "m/s²"),
}
_SLACK = 1e-6


def fail_safes_of(controller: AbstractController) -> list[FailSafe]:
    """One for each different vehicle that has a fail-safe anywhere in its law."""
    return [guard for car in _vehicles(controller)[0] if (guard := _guard_in(car.law))]


def broken_assumptions(controller: AbstractController) -> list[str]:
    """Each way in which a car is outside what its fail-safe assumes, as a clause."""
    (members, order), found = _vehicles(controller), []
    for at, car in enumerate(members):
        if (guard := _guard_in(car.law)) is None:
            continue
        ahead = [members[x] for x in np.unique(order[:-1][order[1:] == at])]
        numbers = np.flatnonzero(order == at) + 1
        who = f"in vehicle {numbers[0]}{' and its like' * (len(numbers) > 1)}, " * (
            len(members) > 1
        )
        found += [who + clause for clause in _broken(guard, car, ahead)]
    return found


def _vehicles(controller: AbstractController) -> tuple[list[Vehicle], np.ndarray]:
    if (count := own_vehicles(controller)) is None:
        return [Vehicle(controller)], np.zeros(2, int)
    return distinct(fleet_of(controller, count))


def _guard_in(law: Any) -> FailSafe | None:
    if isinstance(law, FailSafe):
        return law
    return _guard_in(law.law) if isinstance(law, AbstractWrapper) else None


def _broken(guard: FailSafe, car: Vehicle, ahead: list[Vehicle]) -> list[str]:
    body, found = body_of(car), []
    if guard is not car.law:
        found.append(f"{type(car.law).__name__} wraps the fail-safe, which must be outermost")
    for name, value in error_bounds(body).items():
        if value > (assumed := float(getattr(guard, name))) + _SLACK:
            what, unit = _BOUNDED[name]
            found.append(f"the car's {what} is {value:.3g} {unit}, and {name} is {assumed:.3g}")
    for name, unit in (("braking", "m/s²"), ("jerk", "m/s³")):
        own, assumed = (min(_limit(x, name)) for x in (body.limits, guard.emergency))
        if own < assumed - _SLACK:
            wanted = f"{assumed:.3g}" if np.isfinite(assumed) else "no limit"
            found.append(
                f"the car's {name} is limited to {own:.3g} {unit}, and emergency has {wanted}"
            )
    if (reach := float(body.setting("range_ahead"))) < float(guard.sensor_range):
        found.append(f"the car sees {reach:.3g} m ahead, and sensor_range is longer")
    # A car with no limit is taken to brake as real cars do.
    hardest = max((x for x in map(_hardest_braking, ahead) if np.isfinite(x)), default=0.0)
    if hardest > (assumed := float(guard.leader_braking)) + _SLACK:
        found.append(
            f"the car ahead can brake at {hardest:.3g} m/s², and leader_braking is {assumed:.3g}"
        )
    return found


def _limit(limits: Limits, name: str) -> list[float]:
    """The limit at high speeds and at low speeds."""
    usual, slow = getattr(limits, name), getattr(limits, f"slow_{name}")
    return [float(usual), float(usual if slow is None else slow)]


def _hardest_braking(car: Vehicle) -> float:
    """A fail-safe never asks for more than its least emergency braking."""
    own, law = hardest_braking((body := body_of(car)).limits), car.law
    own = min(own, *_limit(law.emergency, "braking")) if isinstance(law, FailSafe) else own
    return own + uphill_drag(body)
