"""What a fit starts from: the measured tracks."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core._identity import compiled
from .._core._notices import warn
from ..laws._base import FAR, AbstractController, Surroundings
from ..recordings._recording import Recording
from ..scenarios._ring import uniform_view
from ..scenarios._scenario import Scenario
from ..solve._field import informed
from ..solve._road import Road
from ..solve._status import Status
from ..studies._run import Run
from ..vehicles._fleet import as_fleet
from ..vehicles._model import FleetModel
from ._calibrate_replay import Track

LEAST_ROWS = 10


def looks_behind(vehicle: AbstractController) -> bool:
    """Whether a car that comes up close behind changes anything."""
    return bool(_responds_to_behind(as_fleet(vehicle).with_body(None)))


@compiled
def _responds_to_behind(fleet: FleetModel) -> Array:
    speed = jnp.linspace(1.0, 30.0, 6)
    alone = dataclasses.replace(
        uniform_view(fleet.L + 2 + 2 * speed, speed),
        spacing_behind=jnp.full_like(speed, FAR),
        has_behind=jnp.zeros_like(speed, bool),
    )
    pressed = dataclasses.replace(
        alone, spacing_behind=fleet.L + 0.02 * speed, speed_behind=speed + 1, has_behind=speed > 0
    )

    def response(view: Surroundings) -> Array:
        view = informed(fleet, Road(ring=True), view, fleet.initial_state(view))
        return jnp.stack([fleet.demand(view), *fleet.state_change(view)])

    return jnp.any(response(alone) != response(pressed))


def as_recording(measured: Any) -> Recording:
    if isinstance(measured, Scenario) and measured.recording is not None:
        measured = measured.recording
    if isinstance(measured, Recording):
        return measured
    if not isinstance(measured, Run) or measured.speed.ndim != 2 or measured.status != Status.OK:
        raise ValueError(
            "recording must be a Recording, or one Run that reached its end, "
            f"but it is {measured!r:.80}."
        )
    time, speed = np.asarray(measured.time), np.asarray(measured.speed)
    cars = speed.shape[1]
    if np.isnan(speed).any():
        raise ValueError(
            "A fit follows one car behind one other, but in this run some cut in or out."
        )
    gap, lengths = (
        np.asarray(measured.gap)[:, : cars - 1],
        np.asarray(measured.spacing - measured.gap)[0],
    )
    length = float(np.median(lengths))
    each = tuple(np.r_[lengths, length][:cars].round(9).tolist())
    return Recording(
        time - time[0], speed, gap, tuple(range(1, cars + 1)), ("",) * cars, length, lengths=each
    )


def pooled_tracks(
    recordings: dict[str, Recording], followers: Any, two_sided: list[bool]
) -> dict[int, dict[str, Track]]:
    """By the first recording's vehicle numbers, and then by recording."""
    (name, first), *others = recordings.items()
    found = {n: {name: x} for n, x in _measured_tracks(first, followers, two_sided).items()}
    for number, tracks in found.items():
        at = first.vehicles.index(number)
        for name, other in others:
            is_named = all(
                all(x.names) and len(set(x.names)) == len(x.names) for x in (first, other)
            )
            try:
                label, labels = (
                    (first.names[at], other.names) if is_named else (number, other.vehicles)
                )
                if label not in labels[1:]:
                    raise ValueError(f"it has no measured follower {label!r}.")
                there = other._column(label)
                if len(drivers := {first.drivers[at], other.drivers[there]} - {""}) > 1:
                    raise ValueError(f"its drivers differ, as {' and '.join(sorted(drivers))}.")
                tracks[name] = _track(other, there, two_sided[at])
            except ValueError as reason:
                warn("left_out", f"{name} is left out of the fit to vehicle {number}: {reason}")
    return found


def _measured_tracks(
    recording: Recording, followers: Any, two_sided: list[bool]
) -> dict[int, Track]:
    """By vehicle number. With no `followers`, every car that can be fitted."""
    if followers is not None:
        listed = list(followers) if np.ndim(followers) else [followers]
        columns = sorted({recording._column(follower) for follower in listed})
        if not columns:
            raise ValueError("followers must name at least one car, but it is empty.")
        return {recording.vehicles[at]: _track(recording, at, two_sided[at]) for at in columns}
    tracks, reasons = {}, {}
    for at, number in enumerate(recording.vehicles[1:], 1):
        try:
            tracks[number] = _track(recording, at, two_sided[at])
        except ValueError as reason:
            reasons[number] = reason
    if not tracks:
        why = next(iter(reasons.values()), "the recording has only one car.")
        raise ValueError(f"No car can be fitted: {why}")
    for number, reason in reasons.items():
        warn("left_out", f"Vehicle {number} is left out: {reason}")
    return tracks


def _track(recording: Recording, at: int, two_sided: bool) -> Track:
    number = recording.vehicles[at]
    behind = ()
    if two_sided and at + 1 < len(recording.vehicles):
        behind = recording.speed[:, at + 1], recording.gap[:, at]
        if np.isnan(behind).all(axis=1).any():
            warn(
                "no_car_behind",
                f"The car behind vehicle {number} was not measured, so vehicle {number} is "
                "fitted as a last car, with no car behind.",
            )
            behind = ()
    columns = recording._following(number, *behind)
    if len(columns[0]) < LEAST_ROWS:
        raise ValueError(
            f"A fit needs {LEAST_ROWS} rows or more, but vehicle {number} has {len(columns[0])}."
        )
    return Track(*columns, *[np.full_like(columns[0], np.nan)] * (2 - len(behind)))


def split(track: Track, hold_out: float) -> tuple[Track, Track]:
    """The part to fit and the part held back, which begins with the last row of the first."""
    rows = len(track.time)
    end = int(np.searchsorted(track.time, (1 - hold_out) * track.time[-1], side="right"))
    if hold_out and min(end, rows - end) < LEAST_ROWS:
        raise ValueError(
            f"hold_out must leave {LEAST_ROWS} rows or more on each side, but {hold_out:g} "
            f"leaves {end} to fit and {rows - end} to test."
        )
    return Track(*(x[:end] for x in track)), Track(*(x[end - 1 :] for x in track))
