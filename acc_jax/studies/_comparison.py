"""The result of `compare`."""

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from .._core._checks import (
    added_field,
)
from .._core._html import html_table
from .._core._readable import Readable
from ..monitors._measure import Measure
from ..monitors._measure_table import (
    over_vehicles,
)
from ..monitors._series import Followers
from ..recordings._recording import Recording
from ._run import Run

SUMMARISED = (
    "amplification",
    "speed_std",
    "mean_speed",
    "fuel",
    "min_gap",
    "time_to_collision",
    "max_gap",
    "peak_acceleration",
    "acceleration",
    "jerk",
    "distance_lost",
)


class Comparison(Readable):
    """The result of `compare`: how platoons of several laws did behind one leader.

    Each measure is an array with a row for each of `names` and a column for each of vehicles 2 to
    n. On a ring vehicle 1 is a follower too, and has the first column. Without a leader there is no
    amplification. Behind a recording the first row is "measured", for the recorded cars, with NaN
    for what the file lacks. For a law that collided, the least gap and the time to collision cover
    the run up to the collision. That law's other measures are NaN, since a run that is cut short
    would look calm.

    Attributes:
        names: the name of each row.
        amplification: the factor γ (5.3): each follower's largest deviation from `reference_speed`,
            divided by the leader's.
        speed_std: the standard deviation of each follower's speed over time, in m/s. `share_sweep`
            pools all cars instead.
        min_gap: each follower's least bumper gap, in m.
        max_gap: each follower's greatest bumper gap, in m.
        time_to_collision: the least ratio of each follower's gap to its closing speed, in s.
        peak_acceleration: each follower's largest acceleration or braking at any instant, in m/s².
        acceleration: each follower's largest mean acceleration or braking over 1 s, in m/s². Unlike
            the instant peak, this mean is known for measured cars too.
        jerk: the largest change of the 1 s mean acceleration from one second to the next, in m/s³.
        mean_speed: each follower's mean speed, in m/s.
        mean_spacing: each follower's mean spacing, front to front, in m.
        distance_lost: the most by which each follower's distance driven fell short of the front
            car's, in m.
        fuel: the fuel that a petrol sedan would burn in each follower's place, in g/km.
        collision_time: the time of each row's collision, in s, on the clock of `runs`; infinite if
            there was none. The time is negative for a collision on the ramp that leads from the
            law's set speed into a recording.
        collision_vehicle: for each row, the number of the vehicle that ran into the vehicle ahead,
            or 0.
        reference_speed: the speed from which γ counts deviations, in m/s.
        runs: each law's `Run`, by name. Behind a recording the runs use the recording's clock.
        recording: the stretch of the recording that was used, or None.
        vehicles: the number of the vehicle in each column.
        measures: each of the `measures` that were asked for, by name.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    amplification: Followers
    speed_std: Followers
    min_gap: Followers
    max_gap: Followers
    time_to_collision: Followers
    peak_acceleration: Followers
    acceleration: Followers
    jerk: Followers
    mean_speed: Followers
    mean_spacing: Followers
    collision_time: Float[np.ndarray, " rows"]
    collision_vehicle: Int[np.ndarray, " rows"]
    reference_speed: float
    runs: dict[str, Run]
    recording: Recording | None
    vehicles: tuple[int, ...] = added_field(static=True)
    distance_lost: Followers = added_field()
    fuel: Followers = added_field()
    measures: dict[str, Followers] = added_field()
    _asked: tuple[Measure, ...] = added_field()
    _last: int = added_field(static=True)
    """The column of the vehicle at the back, which those that cut in come after."""

    @property
    def gamma(self) -> Followers:
        """Each follower's amplification factor γ (5.3) within the run; equal to `amplification`."""
        return self.amplification

    def to_frame(self) -> pd.DataFrame:
        """One row for each name and follower."""
        row, follower = np.indices(self.amplification.shape).reshape(2, -1)
        columns = {
            "controller": np.array(self.names)[row],
            "vehicle": np.array(self.vehicles)[follower],
        }
        tables = {name: x for name, x in vars(self).items() if getattr(x, "ndim", 0) == 2}
        tables |= self.measures or {}
        return pd.DataFrame(columns | {name: x.ravel() for name, x in tables.items()})

    def summary(self) -> pd.DataFrame:
        """A table with one row for each name.

        The last car gives γ and the deviation of speed, and the worst car gives each extreme.
        `flow` is the mean speed divided by the mean spacing, in vehicles per hour.
        """
        rows = {name: getattr(self, name) for name in SUMMARISED}
        columns = {name: over_vehicles(name, x, self._last) for name, x in rows.items()}
        for x in self._asked or ():
            columns[x.name] = over_vehicles(x, self.measures[x.name], self._last)
        spacing = over_vehicles("mean_speed", self.mean_spacing)
        columns["flow"] = 3600 * columns["mean_speed"] / spacing
        columns |= {name: getattr(self, name) for name in ("collision_time", "collision_vehicle")}
        return pd.DataFrame(columns, pd.Index(self.names, name="controller"))

    def _repr_html_(self) -> str:
        return html_table("Comparison", self.summary().T.reset_index(names=""))


def when(collision_time: float) -> str:
    """The moment of a collision in words, on a clock on which a recording starts at 0."""
    if collision_time >= 0:
        return f"at t = {collision_time:.5g} s"
    return (
        f"{-collision_time:.3g} s before the recording starts, on the ramp into the recording "
        "that acc-jax adds to bring the leader from v* to its first measured speed"
    )
