import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from jaxtyping import Array, ArrayLike, Float, UInt32

from .._core._checks import replaced, unchecked
from ..laws._base import AbstractController
from ..laws._entry import as_controller
from ..laws._parameters import Slot, admitted, has_parameter
from ._body import BODY_PARAMETERS, Body, changed_body, ideal_body
from ._fleet import AbstractVehicles, Fleet, Vehicle, distinct, fleet_of, parts_of
from ._limits import Limits
from ._model import Parts


class Imperfect(AbstractVehicles):
    """Any law, in a car that senses late and roughly, and responds slowly and within limits.

    It is a `Vehicle` without a length of its own, and takes the same arguments. `law` may also be
    a `Mixed` platoon or a `Fleet` of ideal cars. What is not given is ideal, or stays as it was if
    `law` is an imperfect car already.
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

    def __init__(
        self,
        law: AbstractController,
        *,
        lag: Any = None,
        delay: Any = None,
        period: Any = None,
        limits: Limits | None = None,
        spacing_noise: Any = None,
        speed_noise: Any = None,
        dropout: Any = None,
        refresh: Any = None,
        seed: Any = None,
    ) -> None:
        parts = parts_of(law := as_controller(law))
        if isinstance(law, Imperfect):
            law = law.law
        elif parts.body is not None and parts.vehicles is not None:
            raise ValueError(
                f"The vehicles of this {type(law).__name__} have imperfections of their own; "
                "acc.with_parameters(fleet, lag=...) changes one for them all."
            )
        elif parts.body is not None:
            law = Vehicle(parts.laws.shared[0], length=parts.length)
        numbers = lag, delay, period, spacing_noise, speed_noise, dropout, refresh
        self.law = law
        for name, value in vars(changed_body(parts.body, limits, seed, *numbers)).items():
            setattr(self, name, value)

    @property
    def L(self) -> Any:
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
        if not isinstance(self.law, AbstractVehicles):
            return self
        inner = [x._replace(path=x.path.removeprefix("law.")) for x in uneven]
        return replaced(self, law=self.law._after_setting(inner))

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


def admitting(controller: AbstractController, names: Iterable[str]) -> AbstractController:
    """The controller, put in a car if it takes one for these parameters to exist."""
    names = list(names)
    controller = admitted(controller, names)
    missing = {name for name in names if not has_parameter(controller, name)}
    if "length" in missing:
        return admitted(Vehicle(controller), names)
    return Imperfect(controller) if missing & set(BODY_PARAMETERS) else controller
