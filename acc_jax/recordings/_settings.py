"""Controller settings that suit a recording, each with its origin."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

_USUAL_LENGTH = 5.0
_LEAST_LENGTH = 0.01
_TIME_GAP = 1.8
_LEAST_GAP = 0.5


class Setting(NamedTuple):
    """A value in SI units, and in words where it came from."""

    value: float
    origin: str


def derive_settings(recording: Any, given: Mapping[str, Setting]) -> dict[str, Setting]:
    """v_star, v_max, L, lam and min_spacing. One that is `given` also feeds those after it."""
    settings: dict[str, Setting] = {}

    def choose(name: str, value: float, origin: str) -> float:
        settings[name] = given.get(name, Setting(round(value, 2), origin))
        return settings[name].value

    lead = recording.speed[:, 0][np.isfinite(recording.speed[:, 0])]
    if recording.cruising_speed >= 1 or lead.max() < 1:
        v_star = choose("v_star", recording.cruising_speed, "the leader's median speed")
    else:
        v_star = choose("v_star", np.median(lead[lead >= 1]), "the leader's median moving speed")
    fastest = max(lead.max(), np.nanpercentile(recording.speed, 99.9), v_star)
    choose("v_max", math.ceil(1.1 * fastest), "10% above the measured speeds, rounded up")
    if recording.length is None:
        length = choose("L", _USUAL_LENGTH, "assumed, since the file gives no length")
    elif recording.length < _LEAST_LENGTH:
        length = choose("L", _LEAST_LENGTH, "the least that a law takes, as the cars are points")
    else:
        length = choose("L", recording.length, "the typical length of the vehicles")

    gaps = recording.gap[recording.gap > 0]
    if gaps.size:
        lam = choose("lam", length + np.median(gaps), "L + the median measured gap")
        gap, origin = np.percentile(gaps, 1), "L + the gap that the cars kept 99% of the time"
    else:
        reach = max(_TIME_GAP * v_star, length)
        lam = choose("lam", length + reach, f"L + {_TIME_GAP} s at v*, as the file has no gaps")
        gap = _LEAST_GAP + 0.5 * max(lead.min(), 0.0)
        origin = f"L + {_LEAST_GAP} m + 0.5 s at the leader's least speed"
    if gap > 0.75 * (lam - length):
        gap, origin = 0.75 * (lam - length), "L + three quarters of λ − L"
    choose("min_spacing", length + gap, origin)
    return settings
