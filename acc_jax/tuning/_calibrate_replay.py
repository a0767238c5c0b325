"""Drive a simulated follower among measured cars.

A trial law may pass through contact, where `simulate` would stop and leave the fit no gradient.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core._checks import as_host_float, on_host, replaced, unchecked
from ..backends._backend import Backend, Differentiated
from ..backends._blocks import concatenate
from ..laws._base import AbstractController
from ..scenarios._leaders import (
    AbstractLeader,
    Lead,
    Outline,
    Scalar,
    SpeedProfile,
    duration,
    lead_at,
    outline,
    smooth_piece,
)
from ..scenarios._platoon import unchecked_platoon
from ..scenarios._scenario import unchecked_scenario
from ..solve._method import Scheme, Stepping, as_tolerance
from ..solve._solve import solve_at
from ..vehicles._fleet import as_fleet
from ._cases import fleet_with, fleets_with

Series = Float[Any, " rows"]

_LEAST_ROWS = 128
_VALUES_AT_ONCE = 4_000_000


class Track(NamedTuple):
    """What was measured around one follower. Without a car behind, the last two are NaN."""

    time: Series
    speed_ahead: Series
    speed: Series
    gap: Series
    speed_behind: Series
    gap_behind: Series


class _MeasuredCars(AbstractLeader):
    """The cars ahead and behind are where they were measured, so two gaps share `room`."""

    ahead: AbstractLeader
    behind: AbstractLeader
    room: AbstractLeader
    followed: Array
    length: Scalar

    def __call__(self, t: Any) -> Float[Array, "..."]:
        return self.ahead(t)

    def _lead(self, t: Array) -> Lead:
        trailing = self.followed, self.behind(t), self.room(t) + 2 * self.length
        return lead_at(self.ahead, t)._replace(trailing=trailing)  # pyright: ignore[reportOptionalMemberAccess]

    def _piece(self, t: Scalar) -> tuple[AbstractLeader, Scalar]:
        ahead, behind, room = (smooth_piece(x, t) for x in (self.ahead, self.behind, self.room))
        return _MeasuredCars(ahead[0], behind[0], room[0], self.followed, self.length), ahead[1]

    def _outline(self, horizon: Any) -> Outline:
        return outline(self.ahead, horizon)

    def _duration(self) -> Scalar:
        return duration(self.ahead)


class Replay:
    """One vehicle with free parameters. Tracks of up to `rows` rows share one compiled function."""

    def __init__(
        self,
        vehicle: AbstractController,
        names: tuple[str, ...],
        rows: int,
        two_sided: bool,
        backend: str,
    ) -> None:
        self.backend = Backend(backend, as_fleet(vehicle), 2)
        self._two_sided = two_sided
        self._fixed = on_host(vehicle), names, as_tolerance(None, 1e-5, 1e-4)
        self._rows = max(rows, _LEAST_ROWS)

    def path(self, track: Track, values: np.ndarray) -> tuple[Series, Series]:
        """The gap and the speed. From a failure on they are infinite."""
        found = self._solve(track, values[None], 1)
        return found.values[0, : len(track.time)], found.found.speed[0, : len(track.time)]

    def misfit(self, track: Track, values: np.ndarray) -> tuple[np.ndarray, ...]:
        """The mean square error of the gap, its gradient and its Gauss-Newton curvature."""
        rows, parts = len(track.time), []
        for some in np.array_split(
            values, min(-(-values.size * rows // _VALUES_AT_ONCE), len(values))
        ):
            found = self._solve(track, some, values.shape[1])
            error, slopes = (found.values[:, :rows] - track.gap)[:, None], found.gradients[:, :rows]
            with np.errstate(all="ignore"):
                sums = (
                    (error**2).sum(axis=(1, 2)),
                    2 * (error @ slopes)[:, 0],
                    2 * slopes.mT @ slopes,
                )
            parts.append(tuple(x / rows for x in sums))
        return concatenate(parts)

    def _solve(self, track: Track, values: np.ndarray, directions: int) -> Differentiated:
        track = track._replace(time=track.time - track.time[0])
        padding = 0, self._rows - len(track.time)
        track = Track(*(as_host_float(np.pad(x, padding, mode="edge"), "") for x in track))
        behind = tuple(map(np.nan_to_num, (track.speed_behind, track.gap + track.gap_behind)))
        shared = *self._fixed, track, behind * self._two_sided, ~np.isnan(track.gap_behind[0])
        values = as_host_float(values, "")
        self.backend.expect(fleets_with(*self._fixed[:2], values, 2))
        return self.backend.differentiate(_drive, shared, None, values, directions)


class _Driven(NamedTuple):
    speed: Series
    status: Any


def _drive(shared: Any, _: None, values: Array, scheme: Scheme) -> tuple[Series, _Driven]:
    vehicle, names, tolerance, track, behind, followed = shared
    fleet = fleet_with(vehicle, names, values)
    leader: Any = unchecked(SpeedProfile, time=track.time, speed=track.speed_ahead)
    if behind:
        trailing, room = (replaced(leader, speed=x) for x in behind)
        leader = _MeasuredCars(leader, trailing, room, followed, fleet.L)
    speeds = jnp.stack([track.speed_ahead[0], jnp.maximum(track.speed[0], 0.0)])
    start = unchecked_platoon(track.gap[:1] + fleet.L, speeds)
    scenario = unchecked_scenario(start, track.time[-1], leader)
    # Picked time by time: native code for a whole column would be written out row by row.
    end, (gap, speed) = solve_at(
        fleet.without_contact(),
        scenario,
        track.time,
        Stepping(tolerance, scheme),
        lambda seen: (seen.spacing[0] - fleet.L, seen.speed[1]),
    )
    return gap, _Driven(speed, end.status)
