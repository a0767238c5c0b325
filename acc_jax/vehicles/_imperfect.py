import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from jaxtyping import Array, ArrayLike, Float, UInt32

from .._core._checks import replaced, unchecked
from ..laws._base import AbstractController
from ..laws._digital import is_digital
from ..laws._entry import as_controller
from ..laws._parameters import Slot, admitted, has_parameter, leaf_slots
from ._body import BODY_PARAMETERS, Body, changed_body, ideal_body, with_leaves_for
from ._fleet import AbstractVehicles, Fleet, Vehicle, as_fleet, distinct, fleet_of, parts_of
from ._limits import Limits
from ._model import Parts


class Imperfect(AbstractVehicles):
    """Any law, in a car that senses late and roughly, and responds slowly and within limits.

    `Imperfect` takes the arguments of `Vehicle`, except `length` and `preset`. Here
    `law` may also be a `Mixed` platoon or a `Fleet` of ideal cars, whose cars all get the same
    settings. A setting that is not given is ideal; if `law` is an imperfect car already, the
    setting stays as that car has it.

    Example:
        >>> import acc_jax as acc
        >>> float(acc.Imperfect(acc.IDM(), lag=0.3, delay=0.1).lag)
        0.3
    """

    law: AbstractController
    lag: Float[Array, ""]
    delay: Float[Array, ""]
    period: Float[Array, ""]
    limits: Limits
    spacing_noise: Float[Array, ""]
    speed_noise: Float[Array, ""]
    dropout: Float[Array, ""]
    refresh: Float[Array, ""]
    seed: UInt32[Array, ""]
    range_rate_noise: Float[Array, ""] | None
    spacing_step: Float[Array, ""] | None
    speed_step: Float[Array, ""] | None
    range_ahead: Float[Array, ""] | None
    range_behind: Float[Array, ""] | None
    acceleration_bias: Float[Array, ""] | None
    bias_swing: Float[Array, ""] | None
    bias_cycle: Float[Array, ""] | None

    def __init__(
        self,
        law: AbstractController,
        *,
        lag: ArrayLike | None = None,
        delay: ArrayLike | None = None,
        period: ArrayLike | None = None,
        limits: Limits | None = None,
        spacing_noise: ArrayLike | None = None,
        speed_noise: ArrayLike | None = None,
        dropout: ArrayLike | None = None,
        refresh: ArrayLike | None = None,
        seed: ArrayLike | None = None,
        range_rate_noise: ArrayLike | None = None,
        spacing_step: ArrayLike | None = None,
        speed_step: ArrayLike | None = None,
        range_ahead: ArrayLike | None = None,
        range_behind: ArrayLike | None = None,
        acceleration_bias: ArrayLike | None = None,
        bias_swing: ArrayLike | None = None,
        bias_cycle: ArrayLike | None = None,
    ) -> None:
        given = dict(locals())
        parts = parts_of(law := as_controller(law))
        if isinstance(law, Imperfect):
            law = law.law
        elif parts.body is not None and parts.vehicles is not None:
            raise ValueError(
                f"The vehicles of this {type(law).__name__} have imperfections of their own; "
                "acc.with_parameters(fleet, lag=...) changes a setting for every vehicle."
            )
        elif parts.body is not None:
            law = Vehicle(parts.laws.shared[0], length=parts.length)
        self.law = law
        for name, value in vars(changed_body(parts.body, given)).items():
            setattr(self, name, value)
        if period is not None and self._is_digital:
            as_fleet(self)  # It refuses a period that is not the law's.

    @property
    def _is_digital(self) -> bool:
        return all(map(is_digital, parts_of(self.law).laws.examples()))

    def _admitting(self, names: list[str]) -> AbstractController:
        lacking = [name for name in names if not has_parameter(self, name)]
        car = replaced(self, **vars(with_leaves_for(self._as_parts().body, lacking)))  # pyright: ignore[reportArgumentType]
        return AbstractVehicles._admitting(car, names)

    def _slots(self) -> list[Slot]:
        # A digital law's period is its car's too, so the name "period" reaches the law alone.
        slots = leaf_slots(self)
        is_twice = sum(x.path.endswith("period") for x in slots) > 1 and self._is_digital
        return [x for x in slots if x.path != "period"] if is_twice else slots

    @property
    def L(self) -> Float[Array, ""]:
        """The law's spacing at which two vehicles touch, in m."""
        return self.law.L

    # The car has each of these only if its law does.
    v_star = property(lambda self: self.law.v_star)
    v_max = property(lambda self: self.law.v_max)
    mu = property(lambda self: self.law.mu)
    potential = property(lambda self: self.law.potential)

    def _as_parts(self) -> Parts:
        inner, fields = parts_of(self.law), dict(vars(self))
        del fields["law"]
        return Parts(inner.laws, inner.length, unchecked(Body, **fields))

    def _after_setting(self, uneven: list[Slot]) -> Any:
        is_the_laws = all(x.path != "period" for x in self._slots())
        car = replaced(self, period=0 * self.period) if is_the_laws else self
        if not isinstance(self.law, AbstractVehicles):
            return car
        inner = [x._replace(path=x.path.removeprefix("law.")) for x in uneven]
        return replaced(car, law=self.law._after_setting(inner))

    def _parts(self) -> list[Any]:
        return [self.law, self._as_parts().body]


def in_car(
    controller: AbstractController,
    *,
    limits: Limits | Mapping[str, float] | None = None,
    **imperfections: ArrayLike | None,
) -> AbstractController:
    """Put every vehicle of any controller in a car with these keywords of `Imperfect`.

    What is None or not given stays as each vehicle has it. `limits` may also be a mapping, such as
    `{"braking": 6}`, which sets the named limits at every speed and keeps each vehicle's others.
    """
    if not limits and all(x is None for x in imperfections.values()):
        return controller

    def changed(kind: Any, car: AbstractController) -> AbstractController:
        if not isinstance(limits, Mapping):
            return kind(car, limits=limits, **imperfections)
        own, slow = (parts_of(car).body or ideal_body()).limits, {f"slow_{x}": None for x in limits}
        return kind(car, limits=dataclasses.replace(own, **{**slow, **limits}), **imperfections)

    parts = parts_of(controller)
    if isinstance(controller, Vehicle):
        return changed(Vehicle, controller)
    has_own_bodies = parts.body is not None and not isinstance(controller, Imperfect)
    if parts.vehicles is None or not (has_own_bodies or isinstance(controller, Fleet)):
        return changed(Imperfect, controller)
    members, order = distinct(fleet_of(controller, parts.vehicles))
    return Fleet([changed(Vehicle, member) for member in members], order)


def in_production_car(controller: AbstractController, preset: str, period: Any = None) -> Any:
    """Put every vehicle of any controller in the car that `Vehicle` has as this `preset`."""
    if (count := parts_of(controller).vehicles) is None:
        return Vehicle(controller, preset=preset, period=period)
    members, order = distinct(fleet_of(controller, count))
    return Fleet([Vehicle(x, preset=preset, period=period) for x in members], order)


def admitting(controller: AbstractController, names: Iterable[str]) -> AbstractController:
    """The controller, put in an ideal car if a name, such as "lag", is a parameter of a car."""
    names = list(names)
    controller = admitted(controller, names)
    missing = {name for name in names if not has_parameter(controller, name)}
    if "length" in missing:
        return admitted(Vehicle(controller), names)
    return admitted(Imperfect(controller), names) if missing & set(BODY_PARAMETERS) else controller
