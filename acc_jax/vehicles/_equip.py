"""Wrap the law of a car in `Compensated` and `FailSafe`, with figures taken from that car."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._core._checks import on_host, replaced, require_concrete
from ..laws._base import AbstractController
from ..laws._entry import as_controller
from ..laws._parameters import with_parameters
from ..laws._wrapper import AbstractWrapper
from ._body import Body, ideal_body
from ._compensated import Compensated
from ._fail_safe import FailSafe
from ._fleet import Fleet, Vehicle, as_fleet, distinct, fleet_of, own_vehicles, parts_of
from ._imperfect import admitting
from ._laws import Laws
from ._limits import Limits, has_limits
from ._production_cars import FULL_BRAKING
from ._radar import noise_sizes

USUAL_PERIOD = 0.05
DEVIATIONS = 4
"""The bound on Gaussian noise that a fail-safe is given, in standard deviations."""
_USUAL_ACCELERATION = 2.0


def equip(
    car: AbstractController,
    *,
    compensate: bool = True,
    fail_safe: bool = True,
    spread: Sequence[Mapping[str, float]] | None = None,
) -> Vehicle | Fleet:
    """Wrap a car's law in `Compensated` and `FailSafe`, with their figures taken from the car.

    This is what `--compensate` and `--fail-safe` do. The wrappers run at the car's period, or every
    0.05 s if it has none. The fail-safe bounds noise at four standard deviations, brakes as hard as
    the car can or else at 8 m/s², and keeps to ISO 15622's limits outside an emergency. A wrapper
    that the law has already stays as it is.

    Args:
        car: a `Vehicle`, a fleet, or a bare law, which counts as an ideal car.
        compensate: whether to add the observer and the predictor.
        fail_safe: whether to add the fail-safe.
        spread: several settings of the car, such as `[{"lag": 0.1}, {"lag": 0.5}]`, that the law
            must cope with. `Compensated` assumes the middle of their range, and `FailSafe` the
            worst.

    Returns:
        The same vehicle or fleet, with wrapped laws. A vehicle's `law` is the law without the car.

    Example:
        >>> import acc_jax as acc
        >>> car = acc.equip(acc.Vehicle(acc.IDM(), preset="typical"))
        >>> type(car.law).__name__, float(car.law.longest_lag), float(car.law.assumed_lag)
        ('FailSafe', 0.3, 0.3)
    """
    require_concrete("equip", car := as_controller(car))
    versions = [with_parameters(admitting(car, x), **x) for x in spread or [{}]]
    if (count := own_vehicles(car)) is None:
        return _equipped(Vehicle(car), list(map(body_of, versions)), compensate, fail_safe)
    fleets = [fleet_of(x, count) for x in versions]
    members, order = distinct(fleet_of(car, count))
    places = [np.flatnonzero(order == at) for at in range(len(members))]
    # Vehicles that are alike stay so, unless the spread names some of them by number.
    rows = (x if spread else x[:1] for x in places)
    bodies = ([body_of(fleet[int(at)]) for fleet in fleets for at in x] for x in rows)
    pairs = zip(members, bodies, strict=True)
    return Fleet([_equipped(*pair, compensate, fail_safe) for pair in pairs], order)


def body_of(car: AbstractController) -> Body:
    """The body of one vehicle, with the period of any digital law."""
    return on_host(as_fleet(car).body or ideal_body())


def error_bounds(body: Body) -> dict[str, float]:
    """The arguments of `FailSafe` that bound the errors of this car."""
    own, spacing, _, other, _ = noise_sizes(body, np)
    # A radar's reading of the car ahead has the errors of two readings, each of which is rounded.
    is_radar = body.setting("range_rate_noise") > 0
    other, steps = (np.hypot(own, other), 1.0) if is_radar else (other, 0.5)
    bias = body.setting("acceleration_bias") + abs(body.setting("bias_swing"))
    return {
        "longest_lag": float(body.lag),
        "longest_delay": float(body.delay),
        "spacing_error": float(DEVIATIONS * spacing + 0.5 * body.setting("spacing_step")),
        "speed_error": float(DEVIATIONS * other + steps * body.setting("speed_step")),
        "acceleration_error": max(0.0, float(bias)),
    }


def _equipped(car: Vehicle, bodies: list[Body], compensate: bool, fail_safe: bool) -> Vehicle:
    law, period = car.law, float(body_of(car).period) or USUAL_PERIOD
    guard = law if isinstance(law, FailSafe) else None
    law = law if guard is None else guard.law
    limits = _weakest([x.limits for x in bodies])
    if compensate and not is_compensated(law):
        lag, delay = (_middle([getattr(x, name) for x in bodies]) for name in ("lag", "delay"))
        jump = max(3.0, 2 * max(error_bounds(x)["spacing_error"] for x in bodies))
        known = limits if has_limits(limits) else None
        law = Compensated(law, lag, delay, period, jump=jump, assumed_limits=known)
    if guard is not None:
        law = replaced(guard, law=law)
    elif fail_safe:
        law = _guarded(law, bodies, limits, period)
    parts = parts_of(car)
    is_wrapped = law is not car.law and parts.body is not None
    body = replaced(parts.body, period=0 * parts.body.period) if is_wrapped else parts.body  # pyright: ignore[reportOptionalMemberAccess]
    return car._holding(replaced(parts, laws=Laws((law,)), body=body))


def is_compensated(law: AbstractController) -> bool:
    inside = isinstance(law, AbstractWrapper) and is_compensated(law.law)
    return inside or isinstance(law, Compensated)


def _guarded(
    law: AbstractController, bodies: list[Body], limits: Limits, period: float
) -> FailSafe:
    each = list(map(error_bounds, bodies))
    bounds: dict[str, Any] = {name: max(x[name] for x in each) for name in each[0]}
    usual = {"acceleration": _USUAL_ACCELERATION, "braking": FULL_BRAKING}
    figures: Any = {
        k: usual[k] if k in usual and np.isinf(x) else x for k, x in vars(limits).items()
    }
    figures |= {f"slow_{k}": None for k in usual if np.isinf(getattr(limits, k))}
    emergency = Limits(**figures)
    return FailSafe(
        law,
        period=period,
        emergency=emergency,
        comfort=Limits.iso_15622(),
        leader_braking=max(FULL_BRAKING, hardest_braking(emergency))
        + max(map(uphill_drag, bodies)),
        sensor_range=min(float(x.setting("range_ahead")) for x in bodies),
        **bounds,
    )


def hardest_braking(limits: Limits) -> float:
    return max(float(x) for x in (limits.braking, limits.slow_braking) if x is not None)


def uphill_drag(body: Body) -> float:
    """The most by which its bias lets a car slow harder than its brakes alone, in m/s²."""
    return max(0.0, float(abs(body.setting("bias_swing")) - body.setting("acceleration_bias")))


def _weakest(limits: list[Limits]) -> Limits:
    each = {name: [getattr(x, name) for x in limits] for name in vars(limits[0])}
    return Limits(**{name: None if x[0] is None else min(x) for name, x in each.items()})  # pyright: ignore[reportArgumentType]


def _middle(values: list[Any]) -> float:
    return round(0.5 * float(min(values) + max(values)), 9)
