"""Measures of saved rows, taken in the same way from simulated and from measured cars."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from .._core._identity import compiled
from ._gamma import gamma_of_rows, most
from ._measure import Following, Measure, from_integrals, integrands, is_extreme
from ._measure_table import FOLDED, is_own, named_measure
from ._measured import over_a_panel, sampled

WINDOW = 1.0
"""The time, in s, over which differences are taken. Over less, a measured one is mostly noise."""
_PANELS_AT_ONCE = 4096

Followers = Float[np.ndarray, "*rows followers"]
Series = Float[np.ndarray, "times cars"]
Measures = dict[str, Followers]


def measure(
    time: Float[np.ndarray, " times"],
    speed: Series,
    gap: Series,
    acceleration: Series | None,
    reference: float,
    length: Any,
    range_rate: Series | None = None,
    own: Sequence[Measure] = (),
) -> Measures:
    """Of each car behind the first. Blanks are skipped, and a car that has only blanks gets NaN.

    `length` is that of the car ahead. By default that car is the one in the column before.
    Measured cars have no `acceleration`, and then the mean over a `WINDOW` stands in for it.
    """
    speeds = speed[:, 1:]
    ahead = speed[:, :-1] if range_rate is None else speeds + range_rate
    middle = time[(time >= time[0] + WINDOW) & (time <= time[-1] - WINDOW)]

    def at(moments: np.ndarray) -> Series:
        return np.stack([np.interp(moments, time, v) for v in speeds.T], axis=1)

    before, after = (np.clip(time + side * WINDOW, time[0], time[-1]) for side in (-0.5, 0.5))
    with np.errstate(divide="ignore", invalid="ignore"):
        smoothed: Any = Following(
            time, gap, speeds, ahead, (at(after) - at(before)) / (after - before)[:, None]
        )  # pyright: ignore[reportArgumentType]
        motion = (
            smoothed
            if acceleration is None
            else smoothed._replace(acceleration=acceleration[:, 1:])
        )
        found = {x.name: of_rows(x, motion) for x in (*map(named_measure, FOLDED), *own)}
        if acceleration is None:
            found["peak_acceleration"] = np.nan * found["peak_acceleration"]
        return found | {
            # Noise would burn fuel, so all cars' fuel is for the smoothed acceleration.
            "fuel": of_rows(named_measure("fuel"), smoothed),
            "amplification": gamma_of_rows(speed, reference),
            "acceleration": most(np.abs(at(middle + WINDOW / 2) - at(middle - WINDOW / 2)))
            / WINDOW,
            "jerk": most(np.abs(at(middle + WINDOW) - 2 * at(middle) + at(middle - WINDOW)))
            / WINDOW**2,
            "mean_spacing": np.nansum(gap, axis=0) / np.sum(~np.isnan(gap), axis=0) + length,
            "distance_lost": _distance_lost(time, speed),
        }


def of_rows(measure: Measure, motion: Any) -> Followers:
    """A measure of each column of `motion`, whose `time` has an entry for each row."""
    if is_own(measure):
        return _own_of_rows(measure, motion)
    value = np.asarray(measure.function(motion))  # pyright: ignore[reportOptionalCall]
    needed = motion.speed + (
        motion.gap + motion.speed_ahead if measure.name == "time_to_collision" else 0
    )
    known = ~np.isnan(value) & (~np.isnan(needed) | (measure.name in ("min_gap", "max_gap")))
    if is_extreme(measure):
        side = -1 if measure.over_time == "min" else 1
        return side * most(np.where(known, side * value, np.nan))
    seconds = known * _row_seconds(motion.time, measure.over_time in ("mean", "std"))[:, None]
    centre = np.nan_to_num(most(value))
    parts = integrands(measure, value, motion.speed, centre)
    integrals = [np.where(known, seconds * x, 0.0).sum(axis=0) for x in parts]
    return np.where(
        seconds.any(axis=0), from_integrals(measure, integrals, seconds.sum(axis=0)), np.nan
    )


def pooled(name: str, speed: Float[np.ndarray, "runs times cars"]) -> Float[np.ndarray, " runs"]:
    """A measure of speed, of all the cars and the evenly spaced rows of each run together."""
    rows: Any = speed.reshape(len(speed), -1).T
    return of_rows(named_measure(name), Following(np.arange(len(rows), dtype=float), *[rows] * 4))  # pyright: ignore[reportArgumentType]


def _row_seconds(time: np.ndarray, whole_ends: bool) -> np.ndarray:
    """The time that each row stands for. With `whole_ends`, evenly spaced rows count alike."""
    if len(time) < 2:
        return np.full(len(time), float(whole_ends))
    return np.gradient(time) if whole_ends else np.convolve(np.diff(time), [0.5, 0.5])


def _own_of_rows(measure: Measure, motion: Any) -> Followers:
    """The motion is linear between two rows, and a panel with a blank at either end is skipped."""
    known = ~np.isnan(sum(motion[1:]))
    known = known[1:] & known[:-1]
    if not known.any():
        return np.full(known.shape[1], np.nan)
    blocks, count = [], len(known)
    for first in range(0, count, _PANELS_AT_ONCE):
        rows = np.minimum(np.arange(first, first + _PANELS_AT_ONCE), count - 1)
        ends = (Following(*(x[rows + later] for x in motion)) for later in (0, 1))
        blocks.append(np.asarray(_panels(measure, *ends)))
    parts = np.concatenate(blocks)[:count]
    if is_extreme(measure):
        side = -1 if measure.over_time == "min" else 1
        found = side * np.where(known, side * parts, -np.inf).max(axis=0)
    else:
        seconds = (known * np.diff(motion.time)[:, None]).sum(axis=0)
        found = from_integrals(measure, [np.where(known, parts, 0.0).sum(axis=0)], seconds)
    return np.where(known.any(axis=0), found, np.nan)


@compiled
def _panels(measure: Measure, starts: Following, ends: Following) -> Any:
    def panel(start: Following, end: Following) -> Any:
        middle = jax.tree.map(lambda a, b: 0.5 * (a + b), start, end)
        three = (sampled(measure, x) for x in (start, middle, end))
        return over_a_panel(measure, end.time - start.time, *three)[0]

    return jax.vmap(panel)(starts, ends)


def _distance_lost(time: np.ndarray, speed: Series) -> Followers:
    """The most by which each car had driven less far than the first."""
    behind = speed[:, :1] - speed[:, 1:]
    steps = 0.5 * (behind[1:] + behind[:-1]) * np.diff(time)[:, None]
    lost = np.nancumsum(steps, axis=0).max(axis=0, initial=0.0)
    return np.where(np.isnan(steps).all(axis=0), np.nan, lost)
