"""The package's own measures, each with one definition for simulated and for measured cars."""

import difflib
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from .._core._checks import unchecked
from .._core._notices import warn
from ._fuel import fuel_rate
from ._measure import Following, Measure, numbers_like

NEVER = 1e6
"""A time to collision above this, in s, is that of a gap which does not close."""
MAX_MEASURES = 32

MeasureLike = Measure | str


def _time_to_collision(m: Following) -> Any:
    numbers, closing = numbers_like(m.speed), m.speed - m.speed_ahead
    closes = (closing > 0) & (closing * NEVER > m.gap)
    until = numbers.maximum(m.gap, 0.0) / numbers.where(closes, closing, 1.0)
    return numbers.where(closes, until, np.inf)


class Definition(NamedTuple):
    """`function` is None for a measure that needs more than one follower at one moment."""

    title: str
    unit: str
    better: str = "less"
    over_time: str = "max"
    function: Callable[[Following], Any] | None = None
    over_vehicles: str = "worst"
    """How the followers become one number: their "worst", their "mean" or the "last"."""
    needs_one_ahead: bool = False


MEASURES = {
    "gamma": Definition("γ of the last vehicle", "", over_vehicles="last"),
    "delta": Definition("δ of the last vehicle", "1/s", over_vehicles="last"),
    "min_spacing": Definition("Least spacing", "m", "more", "min"),
    "max_spacing": Definition("Greatest spacing", "m"),
    "min_gap": Definition("Least gap", "m", "more", "min", lambda m: m.gap, needs_one_ahead=True),
    "max_gap": Definition("Greatest gap", "m", "less", "max", lambda m: m.gap, "worst", True),
    "time_to_collision": Definition(
        "Least time to collision", "s", "more", "min", _time_to_collision, needs_one_ahead=True
    ),
    "peak_acceleration": Definition(
        "Peak acceleration", "m/s²", function=lambda m: abs(m.acceleration)
    ),
    "discomfort": Definition(
        "Discomfort, as RMS acceleration", "m/s²", "less", "rms", lambda m: m.acceleration, "mean"
    ),
    "fuel": Definition(
        "Fuel", "g/km", "less", "per_km", lambda m: fuel_rate(m.speed, m.acceleration), "mean"
    ),
    "mean_speed": Definition("Mean speed", "m/s", "more", "mean", lambda m: m.speed, "mean"),
    "speed_std": Definition(
        "Standard deviation of speed", "m/s", "less", "std", lambda m: m.speed, "last"
    ),
    "acceleration": Definition("Peak acceleration over 1 s", "m/s²"),
    "jerk": Definition("Peak jerk over 1 s", "m/s³"),
    "distance_lost": Definition("Distance lost to the leader", "m"),
    "flow": Definition("Flow", "vehicles/h", "more", over_vehicles="mean"),
}
FOLDED = tuple(name for name, x in MEASURES.items() if x.function is not None)
"""The measures that a monitor can fold over any run."""
RELEASED_NAMES = {"speed": "gamma", "spacing": "delta", "amplification": "gamma"}


class Shipped(eqx.Module):
    """The function of a measure of the table. It takes whole arrays, of NumPy or of JAX."""

    name: str = eqx.field(static=True)

    def __call__(self, motion: Following) -> Any:
        return MEASURES[self.name].function(motion)  # pyright: ignore[reportOptionalCall]


def named_measure(name: str) -> Measure:
    known = MEASURES[name := RELEASED_NAMES.get(name, name)]
    fields = {x: getattr(known, x) for x in ("over_time", "unit", "better")}
    return unchecked(Measure, name=name, function=known.function and Shipped(name), **fields)


def is_own(measure: Measure) -> bool:
    """Whether a user wrote its function."""
    return not isinstance(measure.function, Shipped | None)


def definition(measure: MeasureLike) -> Definition:
    if isinstance(measure, Measure) and is_own(measure):
        return Definition(measure.name, measure.unit, measure.better, needs_one_ahead=True)
    name = measure if isinstance(measure, str) else measure.name
    return MEASURES.get(RELEASED_NAMES.get(name, name), Definition(name, ""))


def label(measure: MeasureLike) -> str:
    """The title with the unit, for a table or an axis."""
    known = definition(measure)
    return known.title + f" ({known.unit})" * bool(known.unit)


def in_a_sentence(measure: MeasureLike) -> str:
    title = definition(measure).title
    return (
        title if isinstance(measure, Measure) and is_own(measure) else title[0].lower() + title[1:]
    )


def as_measure(given: Any, available: Collection[str]) -> Measure:
    """A user's `Measure`, or the one of the table with this name if it is `available`."""
    if isinstance(given, Measure) and is_own(given):
        if given.name in {*MEASURES, *RELEASED_NAMES}:
            raise ValueError(
                f"The package has a measure {given.name!r} of its own, so give yours another name."
            )
        return given
    name = given.name if isinstance(given, Measure) else given
    if isinstance(name, str) and RELEASED_NAMES.get(name, name) in available:
        return named_measure(name)
    near = difflib.get_close_matches(name, available, 1) if isinstance(name, str) else []
    raise ValueError(
        f"A measure here must be an acc.Measure or one of {', '.join(available)}, but it is "
        f"{given!r:.80}." + "".join(f" Did you mean {x!r}?" for x in near)
    )


def as_measures(given: Any, available: Collection[str]) -> tuple[Measure, ...]:
    """From a study's argument `measures`: None, one measure or a list."""
    listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
    if len(listed) > MAX_MEASURES:
        raise ValueError(f"A study takes at most {MAX_MEASURES} measures, but got {len(listed)}.")
    measures = tuple(as_measure(x, available) for x in listed)
    names = [x.name for x in measures]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"Two of the measures have the name {twice[0]!r}.")
    return measures


def over_vehicles(measure: MeasureLike, values: Any, last: int = -1) -> Any:
    """One number for a platoon, from the followers on the last axis. NaN marks one to skip."""
    known, numbers = definition(measure), numbers_like(values)
    if known.over_vehicles == "last":
        return values[..., last]
    seen = values == values
    count = seen.sum(axis=-1)
    if known.over_vehicles == "mean":
        found = numbers.where(seen, values, 0.0).sum(axis=-1) / numbers.maximum(count, 1)
    elif known.better == "more":
        found = numbers.where(seen, values, np.inf).min(axis=-1)
    else:
        found = numbers.where(seen, values, -np.inf).max(axis=-1)
    return numbers.where(count > 0, found, np.nan)


def tell_of_nan(measures: Sequence[Measure], found: Mapping[str, Any]) -> None:
    for measure in filter(is_own, measures):
        if count := int(np.isnan(found[measure.name]).sum()):
            warn(
                "measure_is_nan",
                f"The measure {measure.name!r} is NaN for {count:,} followers. Either its function "
                "gave NaN, or such a vehicle was never in the lane behind another.",
            )
