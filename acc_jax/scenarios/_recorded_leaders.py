"""A recorded leader, and the ramps that join it to the followers' set speed."""

from typing import Any

import numpy as np

from .._core._checks import as_float, numbers_for, on_host
from .._core._notices import warn
from ._leaders import AbstractLeader, Scalar, SpeedProfile

_RAMP = 1.0
"""The acceleration of the ramps before and after a recording, in m/s²."""
_SENSOR_NOISE = 0.5


class RampedProfile(SpeedProfile):
    """A recorded speed between two ramps. The recording starts `lead_in` seconds into the run."""

    lead_in: Scalar

    def __init__(self, time: Any, speed: Any, lead_in: Any) -> None:
        super().__init__(time, speed)
        self.lead_in = as_float(lead_in)


class RecordedProfile(SpeedProfile):
    """A recorded speed that is yet to get its ramps. `cruise` is for a law that has no v*."""

    cruise: Scalar

    def __init__(self, time: Any, speed: Any, cruise: Any) -> None:
        super().__init__(time, speed)
        self.cruise = as_float(cruise)
        if -_SENSOR_NOISE < (least := float(np.min(np.asarray(self.speed)))) < 0:
            warn(
                "negative_speed",
                f"The leader's speed falls to {least:.3g} m/s. Negative speeds are taken as 0.",
            )
            self.speed = as_float(np.maximum(np.asarray(self.speed), 0.0))

    def ramped(self, v_star: Any) -> RampedProfile:
        """With a gentle ramp from v* before the recording, and back to v* after it.

        Followers start at v*, so a leader that began at another speed would be a shock. One that
        ended below v* would hold the whole platoon there for ever.
        """
        numbers, (time, speed, v_star) = (
            numbers_for(self, v_star),
            on_host((self.time, self.speed, as_float(v_star))),
        )
        before, after = (numbers.maximum(abs(speed[at] - v_star) / _RAMP, 0.1) for at in (0, -1))
        time, speed = numbers.append(time, time[-1] + after), numbers.append(speed, v_star)
        if numbers is np and speed[0] == v_star:
            # No ramp is needed, and a saved manoeuvre keeps its own clock.
            return RampedProfile(time, speed, 0.0)
        return RampedProfile(
            numbers.append(0.0, before + time), numbers.append(v_star, speed), before
        )


def lead_in(leader: AbstractLeader | None) -> Any:
    """How long the run lasts before time 0 of its events and of any recording, in s."""
    return leader.lead_in if isinstance(leader, RampedProfile) else 0.0
