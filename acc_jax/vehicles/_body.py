"""The sensors and the drive line around a law."""

import dataclasses
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, UInt32

from .._core._checks import as_float, as_host_float, require, require_non_negative, unchecked
from ..laws._timing_checks import (
    SHORTEST_INTERVAL,
    as_seed,
    require_delay,
    require_interval,
    require_probability,
    require_scalars,
)
from ._limits import Limits

IDEAL = {
    "lag": 0.0,
    "delay": 0.0,
    "period": 0.0,
    "spacing_noise": 0.0,
    "speed_noise": 0.0,
    "dropout": 0.0,
    "refresh": 0.1,
}
BODY_PARAMETERS = (*IDEAL, "acceleration", "braking", "jerk")


class Body(eqx.Module):
    """`Vehicle` says what each field means. Each is one number, or one for each vehicle."""

    lag: Float[Array, "*vehicles"]
    delay: Float[Array, "*vehicles"]
    period: Float[Array, "*vehicles"]
    limits: Limits
    spacing_noise: Float[Array, "*vehicles"]
    speed_noise: Float[Array, "*vehicles"]
    dropout: Float[Array, "*vehicles"]
    refresh: Float[Array, "*vehicles"]
    seed: UInt32[Array, "*vehicles"]

    @property
    def is_noisy(self) -> Bool[Array, "*vehicles"]:
        return self.spacing_noise + self.speed_noise + self.dropout > 0

    def __check_init__(self) -> None:
        require_scalars(self)
        for name in ("lag", "spacing_noise", "speed_noise"):
            require_non_negative(name, getattr(self, name))
        require_delay("delay", self.delay)
        require(
            "period",
            self.period,
            lambda t: (t == 0) | (t >= SHORTEST_INTERVAL),
            f"0, or at least {SHORTEST_INTERVAL:g} s",
        )
        require_probability("dropout", self.dropout)
        require_interval("refresh", self.refresh)


def ideal_body() -> Body:
    numbers = {name: as_host_float(x, name) for name, x in IDEAL.items()}
    return unchecked(Body, **numbers, limits=Limits(), seed=np.zeros((), np.uint32))


def changed_body(body: Body | None, limits: Any, seed: Any, *numbers: Any) -> Body:
    """A copy with each setting that is not None. `numbers` are in the order of `IDEAL`."""
    if not isinstance(limits, Limits | None):
        raise ValueError(f"limits must be a Limits, but it is {limits!r:.80}.")
    given = {k: as_float(x, k) for k, x in zip(IDEAL, numbers, strict=True) if x is not None}
    given |= {} if limits is None else {"limits": limits}
    given |= {} if seed is None else {"seed": as_seed(seed)}
    return dataclasses.replace(body or ideal_body(), **given)


def imperfections(body: Body) -> dict[str, Any]:
    """The fields of one concrete body that are not ideal."""
    fields = {name: getattr(body, name) for name in (*IDEAL, "seed")}
    ideal = vars(ideal_body())
    found = {name: x for name, x in fields.items() if not np.isclose(x, ideal[name], 1e-6, 0.0)}
    limits = body.limits
    slow = {
        name: None
        for name, x in vars(limits).items()
        if name.startswith("slow_") and x == getattr(limits, name.removeprefix("slow_"))
    }
    if any(x is not None and np.isfinite(x) for x in vars(limits).values()):
        found["limits"] = dataclasses.replace(limits, **slow)
    return found


def with_same_fields(bodies: list[Body]) -> list[Body]:
    """Give all bodies the low-speed limits that any body has, so that they can be stacked."""
    slow = {name for body in bodies for name, x in vars(body.limits).items() if x is not None}

    def filled(body: Body) -> Body:
        own = vars(body.limits)
        usual = {name: own[name.removeprefix("slow_")] for name in slow if own[name] is None}
        return unchecked(Body, **vars(body) | {"limits": unchecked(Limits, **own | usual)})

    return list(map(filled, bodies))
