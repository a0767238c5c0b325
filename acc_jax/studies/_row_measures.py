"""Each follower's measures, from the saved rows of a run or of a recording."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..laws._base import AbstractController
from ..monitors._measure import Measure
from ..monitors._series import Measures, measure
from ..recordings._recording import Recording
from ..solve._status import Status
from ._run import Run


def measures_of_run(run: Run, reference: float, led: bool, own: Sequence[Measure] = ()) -> Measures:
    rows = run._rows_until_contact()
    time, speed, acceleration = (
        np.asarray(x[rows]) for x in (run.time, run.speed, run.acceleration)
    )
    spacing, gap, range_rate = (
        np.roll(x[rows], int(run.ring), 1) for x in (run.spacing, run.gap, run.range_rate)
    )
    if run.ring:
        speed, acceleration = (np.hstack([x[:, -1:], x]) for x in (speed, acceleration))
    length = np.asarray(pd.DataFrame(spacing - gap).mean())
    found = measure(time, speed, gap, acceleration, reference, length, range_rate, own)
    if not led:
        found["amplification"] = np.full(gap.shape[1], np.nan)
    if run.status == Status.OK:
        return found
    # A run that was cut short would look calm, and no longer compares with the others.
    contact = np.arange(2, speed.shape[1] + 1) - run.ring == run.collision_vehicle
    # After a collision on the ramp, the other cars have not driven any of the recording.
    seen = np.where(run.collision_time < time[0], np.nan, 1.0)
    closest = {x: np.where(contact, 0.0, seen * found[x]) for x in ("min_gap", "time_to_collision")}
    return dict.fromkeys(found, np.full(len(contact), np.nan)) | closest


def measures_of_recording(
    recording: Recording,
    cars: int,
    newcomers: int,
    reference: float,
    like: AbstractController,
    own: Sequence[Measure] = (),
) -> Measures:
    speed, gap = recording.speed[:, :cars], recording.gap[:, : cars - 1]
    absent = ((0, 0), (0, cars + newcomers - speed.shape[1]))
    speed, gap = (np.pad(x, absent, constant_values=np.nan) for x in (speed, gap))
    length = recording.length or float(like.L)
    return measure(recording.time, speed, gap, None, reference, length, own=own)
