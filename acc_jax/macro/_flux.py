"""Numerical fluxes. Each is the flux of Harten, Lax and van Leer for its own fan of waves."""

from typing import NamedTuple

from .._core._rows import quick_maximum, quick_minimum
from ._barrier import materialize
from ._model import Field

_CREEP = 1e-12
"""The least speed of a fan's edge, in m/s. With it, traffic at rest divides by no zero."""


class Fan(NamedTuple):
    """The waves that leave each face: `back` < 0 < `forth`."""

    back: Field
    forth: Field
    share: Field | float
    """The weight of the state behind the face, forth / (forth − back)."""


def upwind(slowest: Field, fastest: Field) -> Fan:
    """Each way as fast as the waves of the two cells. If all go one way, only that side counts."""
    back = quick_minimum(quick_minimum(slowest[:-1], slowest[1:]), -_CREEP)
    forth = quick_maximum(quick_maximum(fastest[:-1], fastest[1:]), _CREEP)
    back, forth = materialize((back, forth))
    return Fan(back, forth, forth / (forth - back))


def lax_friedrichs(slowest: Field, fastest: Field) -> Fan:
    """Both ways as fast as the fastest wave of the two cells: the local form, due to Rusanov."""
    fastest = materialize(quick_maximum(-slowest, fastest))
    reach = quick_maximum(fastest[:-1], fastest[1:])
    return Fan(-reach, reach, 0.5)


def crossing(
    fan: Fan, density: tuple[Field, Field], speed: tuple[Field, Field]
) -> tuple[Field, Field]:
    """The vehicles a second that cross each face from behind, and those that cross from ahead.

    The flux of mass is their difference. Each takes along what it carries.
    """
    return (
        fan.share * (speed[0] - fan.back) * density[0],
        (1 - fan.share) * (fan.forth - speed[1]) * density[1],
    )


def blend(fan: Fan, behind: Field, ahead: Field) -> Field:
    """The flux of a quantity that vehicles do not carry, such as the pressure."""
    return ahead + fan.share * (behind - ahead)
