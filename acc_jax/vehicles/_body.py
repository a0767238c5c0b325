"""The sensors and the drive line around a law."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, UInt32

from .._core._checks import (
    as_float,
    as_host_float,
    is_traced,
    numbers_for,
    replaced,
    require,
    require_non_negative,
    unchecked,
)
from ..laws._timing_checks import (
    SHORTEST_INTERVAL,
    as_seed,
    require_delay,
    require_interval,
    require_probability,
    require_scalars,
)
from ._limits import Limits, has_limits

_MOST_BIAS = 5.0

IDEAL = {
    "lag": 0.0,
    "delay": 0.0,
    "period": 0.0,
    "spacing_noise": 0.0,
    "speed_noise": 0.0,
    "dropout": 0.0,
    "refresh": 0.1,
}
RADAR = {
    "range_rate_noise": 0.0,
    "spacing_step": 0.0,
    "speed_step": 0.0,
    "range_ahead": np.inf,
    "range_behind": np.inf,
}
BIAS = {"acceleration_bias": 0.0, "bias_swing": 0.0, "bias_cycle": 120.0}
OPTIONAL = RADAR | BIAS
"""The settings that are None until they are given, so that other cars pay nothing for them."""
SETTINGS = IDEAL | OPTIONAL
BODY_PARAMETERS = (*SETTINGS, "acceleration", "braking", "jerk")

Setting = Float[Array, "*vehicles"]


class Body(eqx.Module):
    """`Vehicle` says what each field means. Each is one number, or one for each vehicle."""

    lag: Setting
    delay: Setting
    period: Setting
    limits: Limits
    spacing_noise: Setting
    speed_noise: Setting
    dropout: Setting
    refresh: Setting
    seed: UInt32[Array, "*vehicles"]
    range_rate_noise: Setting | None = None
    spacing_step: Setting | None = None
    speed_step: Setting | None = None
    range_ahead: Setting | None = None
    range_behind: Setting | None = None
    acceleration_bias: Setting | None = None
    bias_swing: Setting | None = None
    bias_cycle: Setting | None = None

    def setting(self, name: str) -> Any:
        """A field, with its ideal value if it has not been given."""
        return OPTIONAL[name] if (value := getattr(self, name)) is None else value

    @property
    def has_noise(self) -> Bool[Array, "*vehicles"]:
        noise = self.spacing_noise + self.speed_noise
        return (noise if self.range_rate_noise is None else noise + self.range_rate_noise) > 0

    @property
    def is_noisy(self) -> Bool[Array, "*vehicles"]:
        """Whether it has noise or dropouts."""
        return self.has_noise | (self.dropout > 0)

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
        for name in OPTIONAL:
            if (value := getattr(self, name)) is not None and not is_traced(value):
                _require_optional(name, np.asarray(value))


def _require_optional(name: str, value: np.ndarray) -> None:
    if name == "bias_cycle":
        require(name, value, lambda t: t >= 1, "at least 1 s")
    elif name in BIAS:
        require(name, value, lambda x: abs(x) <= _MOST_BIAS, f"within ±{_MOST_BIAS:g} m/s²")
    elif value != RADAR[name]:
        require_non_negative(name, value)


def ideal_body() -> Body:
    numbers = {name: as_host_float(x, name) for name, x in IDEAL.items()} | dict.fromkeys(OPTIONAL)
    return unchecked(Body, **numbers, limits=Limits(), seed=np.zeros((), np.uint32))


def changed_body(body: Body | None, settings: Mapping[str, Any]) -> Body:
    """A copy with each of the `SETTINGS`, the limits and the seed that is not None."""
    limits, seed = settings.get("limits"), settings.get("seed")
    if not isinstance(limits, Limits | None):
        raise ValueError(f"limits must be a Limits, but it is {limits!r:.80}.")
    given = {k: as_float(x, k) for k in SETTINGS if (x := settings.get(k)) is not None}
    given |= {} if limits is None else {"limits": limits}
    given |= {} if seed is None else {"seed": as_seed(seed)}
    return dataclasses.replace(body or ideal_body(), **given)


def with_leaves_for(body: Body, names: Iterable[str]) -> Body:
    """The same body, with an array in place of None for each of these settings."""
    wanted = {name.rpartition(".")[2] for name in names}
    lacking = [name for name in OPTIONAL if name in wanted and getattr(body, name) is None]
    shape, numbers = np.shape(body.lag), numbers_for(body.lag)
    return replaced(body, **{x: numbers.full(shape, OPTIONAL[x], body.lag.dtype) for x in lacking})


def imperfections(body: Body) -> dict[str, Any]:
    """The fields of one concrete body that are not ideal."""
    ideal = SETTINGS | {"seed": 0}
    found = {x: body.setting(x) for x in ideal}
    found = {name: x for name, x in found.items() if not np.isclose(x, ideal[name], 1e-6, 0.0)}
    limits = body.limits
    slow = {
        name: None
        for name, x in vars(limits).items()
        if name.startswith("slow_") and x == getattr(limits, name.removeprefix("slow_"))
    }
    if has_limits(limits):
        found["limits"] = dataclasses.replace(limits, **slow)
    return found


def with_same_fields(bodies: list[Body]) -> list[Body]:
    """Give all bodies the settings that any body has, so that they can be stacked."""
    given = {name for body in bodies for name in OPTIONAL if getattr(body, name) is not None}
    slow = {name for body in bodies for name, x in vars(body.limits).items() if x is not None}

    def filled(body: Body) -> Body:
        own = vars(body.limits)
        usual = {name: own[name.removeprefix("slow_")] for name in slow if own[name] is None}
        return replaced(with_leaves_for(body, given), limits=unchecked(Limits, **own | usual))

    return list(map(filled, bodies))
