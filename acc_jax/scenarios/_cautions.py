"""What to tell a user whose run is not the one that the scenario seems to describe."""

from typing import Any

import numpy as np

from .._core._checks import is_traced
from .._core._notices import warn
from ._events import Events, event_time, last_follower
from ._leaders import AbstractLeader, SpeedProfile
from ._recorded_leaders import lead_in

_OVERLAP = 1e-3
"""A run stops at contact, so only a cut-in can leave a gap this far below 0, in m."""


def tell_of_short_default(leader: AbstractLeader | None, horizon: float, remedy: str) -> None:
    """Warn if a horizon that the user did not choose cuts the leader's manoeuvre short."""
    if not isinstance(leader, SpeedProfile):
        return
    changes = np.asarray(leader.time)[1:][np.diff(np.asarray(leader.speed)) != 0]
    if changes.size and changes[-1] > horizon:
        warn(
            "short_horizon",
            f"The run ends at the default horizon of {horizon:g} s, but the leader's speed changes "
            f"until {changes[-1]:.4g} s, so a later collision would be missed. Set a longer run "
            f"with {remedy}.",
        )


def tell_of_late_events(events: Events, leader: AbstractLeader | None, horizon: Any) -> None:
    end = event_time(horizon, leader)
    late = [x for x in events if not is_traced(x.time) and float(x.time) > end]
    if late:
        listed = " or ".join(f"{type(x).__name__} at {float(x.time):g} s" for x in late)
        clock = " after the start of the recording" * (float(lead_in(leader)) > 0)
        warn(
            "late_event",
            f"A {listed} never happens, because the run ends at {end:.4g} s{clock}. Give a longer "
            "horizon or an earlier time.",
        )


def tell_if_no_follower_is_left(events: Events, vehicles: int, until: float) -> None:
    if last_follower(events, vehicles, until) is None:
        warn(
            "no_follower_left",
            f"Every follower cuts out, so the last vehicle's γ is that of vehicle {vehicles}, and "
            "covers only the time until that vehicle left the lane.",
        )


def found_no_room(least_gap: Any) -> Any:
    """Whether a run's least gap shows that a vehicle cut in where it did not fit."""
    return least_gap < -_OVERLAP


def no_room(vehicle: Any, least_gap: Any) -> str:
    """The collision of such a run, in words that follow its time."""
    return (
        f"vehicle {int(vehicle)} cuts in where it does not fit, and overlaps the vehicle ahead by "
        f"{-float(least_gap):.3g} m. That ends the run as a collision, though no law drove into "
        "anything. A cut-in's gap and the new vehicle's length must fit into the gap that was there"
    )
