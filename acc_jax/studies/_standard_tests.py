"""One-lane situations after ISO 15622, UN Regulation 157 and Euro NCAP's car-to-car tests.

The figures come from public implementations of those, and not from their texts. docs/assess.md says
which, and what was chosen here.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ..scenarios._leaders import AbstractLeader, SpeedProfile

ISO, R157, NCAP = "ISO 15622", "UN R157", "Euro NCAP"
NCAP_2026 = "Euro NCAP 2026"
HORIZON = 60.0
USUAL_TIME_GAP = 2.0
"""At which the scenarios of UN R157 follow, in s."""

KMH = 1 / 3.6
_ALKS = 60 * KMH
_APPROACH = 4.0
"""The time to collision, in s, from which a car approaches a slower one."""
_KNOTS = 6


class Situation(NamedTuple):
    """The tested car's speed and gap at time 0. With no gap it keeps its own steady one.

    Attributes:
        appears: whether the leader enters the lane at time 0. Until then the tested car has
            steadily followed another car, at its own speed.
        hidden: whether the leader stood behind that car, which is then where `gap` counts from.
    """

    speed: float
    gap: float | None
    leader: AbstractLeader
    label: str = ""
    appears: bool = False
    hidden: bool = False


class Test(NamedTuple):
    """It is passed if in none of its situations the car touches another, or needs more than 1 g."""

    name: str
    source: str
    situations: list[Situation]


def _profile(time: list[float], speed: list[float]) -> SpeedProfile:
    """All have as many points, so that they share their compiled code."""
    later = HORIZON + np.arange(1, 1 + _KNOTS - len(time))
    return SpeedProfile(np.r_[time, later], np.pad(speed, (0, len(later)), "edge"))


def _braking(speed: float, gap: float, rate: float, label: str = "", end: float = 0.0) -> Situation:
    return Situation(speed, gap, _profile([0, (speed - end) / rate], [speed, end]), label)


def _appearing(speed: float, gap: float, hidden: bool = False) -> list[Situation]:
    return [Situation(_ALKS, gap, _profile([0.0], [speed]), appears=True, hidden=hidden)]


def _approach(kmh: float, ahead: float) -> Situation:
    leader = _profile([0.0], [ahead * KMH])
    return Situation(kmh * KMH, _APPROACH * (kmh - ahead) * KMH, leader, f"{kmh:g} km/h")


def stop_and_go() -> Situation:
    return Situation(20.0, None, _profile([0, 2, 10, 25, 35], [20.0, 20, 0, 0, 20]))


def standard_tests() -> list[Test]:
    return _made_in(jnp.result_type(float))


@functools.cache
def _made_in(precision: Any) -> list[Test]:
    slower = 20 * KMH
    changes = _profile([0, 5, 15, 25, 35, 40], (_ALKS + np.array([0, 5, 5, -5, -5, 0])).tolist())
    return [
        Test("Leader stops at 2.5 m/s²", ISO, [stop_and_go()]),
        Test("Follow changes of ±5 m/s", R157, [Situation(_ALKS, 1.6 * _ALKS, changes)]),
        Test("Leader brakes at 9.81 m/s²", R157, [_braking(_ALKS, USUAL_TIME_GAP * _ALKS, 9.81)]),
        Test("Cut-in 30 m ahead", R157, _appearing(_ALKS - slower, 30.0)),
        Test(
            "Closest cut-in to avoid",
            R157,
            _appearing(_ALKS - slower, slower * (slower / 12 + 0.35)),
        ),
        Test("Cut-out shows an obstacle", R157, _appearing(0.0, 50.0, hidden=True)),
        Test("Standing car, from 10–50 km/h", NCAP, [_approach(v, 0) for v in range(10, 51, 10)]),
        Test("Slower car, from 30–80 km/h", NCAP, [_approach(v, 20) for v in range(30, 81, 10)]),
        Test(
            "Braking car, at 50 km/h",
            NCAP,
            [_braking(50 * KMH, s, b, f"{s} m, {b} m/s²") for s in (12, 40) for b in (2, 6)],
        ),
        Test(
            "Braking car, from 30–80 km/h",
            NCAP_2026,
            [_braking(v * KMH, v * KMH, 4, f"{v} km/h", 2 * KMH) for v in range(30, 81, 10)],
        ),
    ]


def least_gap_of_r157(speed: Any) -> Any:
    return np.maximum(2.0, speed * (1 + speed / KMH / 100))
