"""The speed that a driver sets, under whichever name each law has for it."""

from ..laws._base import AbstractController, Traits, inner_laws
from ..laws._parameters import has_parameter, with_parameters
from ._fleet import fleet_of, parts_of


def with_set_speed(controller: AbstractController, speed: float) -> AbstractController:
    """The controller with each law's set speed at `speed`. A law that has none stays as it is."""
    parts = parts_of(controller)
    if parts.vehicles is None:
        names = set_speed_names(parts.laws.shared[0])
    else:
        controller, laws = fleet_of(controller, parts.vehicles), parts.laws.examples()
        names = [f"{type(law).__name__}.{name}" for law in laws for name in set_speed_names(law)]
    return with_parameters(controller, **dict.fromkeys(names, speed))


def set_speed_names(law: AbstractController) -> list[str]:
    """The parameter that the law declares, or else `v_star`, or else those of its inner laws."""
    if (declared := Traits(law).set_speed_name) is None:
        inner = [name for part in inner_laws(law) for name in set_speed_names(part)]
        return ["v_star"] if has_parameter(law, "v_star") else inner
    if not (isinstance(declared, str) and has_parameter(law, declared)):
        raise ValueError(
            f"{type(law).__name__}.set_speed_name must name one of the law's parameters, "
            f"but it is {declared!r:.60}."
        )
    return [declared]
