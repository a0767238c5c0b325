"""A scenario: all that describes a run but the law that drives."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import ArrayLike

from .._core._checks import (
    as_float,
    as_scalar,
    replaced,
    require,
    require_count,
    require_non_negative,
    require_positive,
    unchecked,
)
from .._core._readable import Readable
from ..laws._base import AbstractController, set_speed
from ..vehicles._fleet import MAX_VEHICLES, parts_of, usual_count
from ..vehicles._laws import rows_of
from ._equilibrium import equilibrium
from ._events import Events, EventsLike, as_events
from ._leaders import (
    AbstractLeader,
    LeaderLike,
    NewLeader,
    Recorded,
    RecordedProfile,
    Scalar,
    Sinusoid,
    SpeedProfile,
    as_leader,
    as_one_leader,
    duration,
)
from ._platoon import Platoon
from ._samplers import AbstractSampler

_AFTERMATH = 30.0
"""How long, in s, a platoon is watched after its leader's manoeuvre."""


_FREE_HORIZON = 60.0


RecordingOrNone = Any
"""A `Recording`, whose module comes after this one, or None."""


class _ByIdentity:
    """Holds a recording in a static field, where it must be hashable and must not be traced."""

    def __init__(self, held: Any) -> None:
        self.held = held


class Scenario(Readable):
    """What a platoon goes through: its start, its leader, its events and how long it is watched.

    A scenario does not say which law drives. Every study takes one, or a list of them, in place
    of its leader or its starting platoon.

    Args:
        initial: the starting `Platoon`, or a batch of them. `monte_carlo` also takes a sampler.
            By default each law starts in its own steady state.
        horizon: the length of the run, in s. By default `amplification` and `tune` run until the
            peaks have settled, and other studies run to 30 s past the leader's manoeuvre.
        leader: a `Sinusoid`, a `SpeedProfile` or a function of time; None for a free platoon.
        events: a list of `CutIn` and `CutOut`.
        vehicles: the number of vehicles, with the leader. By default it is that of `initial` or of
            a fleet, or else 5.
        reference_speed: the speed from which γ counts deviations, in m/s. By default each study
            has its own rule, and its result has the speed that it used.
        name: what tables and figures call this scenario.

    Example:
        >>> wave = acc.Scenario(leader=acc.Sinusoid(20, -2, 0.5), vehicles=3, name="a short wave")
        >>> acc.amplification(acc.IDM(), wave).gamma.shape
        (2,)
    """

    initial: Platoon | AbstractSampler | None
    horizon: Scalar | None
    leader: AbstractLeader | None
    events: Events
    reference_speed: Scalar | None
    name: str | None = eqx.field(static=True)
    _vehicles: int | None = eqx.field(static=True)
    _recording: _ByIdentity | None = eqx.field(static=True)

    def __init__(
        self,
        initial: Platoon | AbstractSampler | None = None,
        horizon: ArrayLike | None = None,
        leader: LeaderLike | None = None,
        events: EventsLike | None = (),
        *,
        vehicles: int | None = None,
        reference_speed: ArrayLike | None = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(initial, Platoon | AbstractSampler | None):
            raise ValueError(f"The initial platoon must be a Platoon, but it is {initial!r:.80}.")
        self.events = as_events(events)
        self.initial = initial
        self.horizon = None if horizon is None else _positive("horizon", horizon)
        self.leader = None if leader is None else as_leader(leader)
        self.reference_speed = None
        if reference_speed is not None:
            self.reference_speed = as_scalar(reference_speed, "reference_speed")
            require_non_negative("reference_speed", self.reference_speed)
        self.name = None if name is None else str(name)
        self._vehicles = (
            None if vehicles is None else require_count("vehicles", vehicles, 2, MAX_VEHICLES)
        )
        self._recording = None

    @property
    def vehicles(self) -> int | None:
        """The number of vehicles at the start, with the leader; None if a study is to choose it."""
        return self._vehicles or getattr(self.initial, "vehicles", None)

    @property
    def recording(self) -> "RecordingOrNone":
        """The stretch of the recording that `from_recording` used, or None."""
        return self._recording and self._recording.held

    @classmethod
    def from_recording(
        cls,
        recording: Recorded,
        vehicles: int | None = None,
        *,
        events: EventsLike | None = (),
        reference_speed: ArrayLike | None = None,
        name: str | None = None,
    ) -> "Scenario":
        """A platoon behind the front car of a measured drive, as the commands run it.

        The followers start in their steady state at v*. So the leader ramps from v* into the
        recording, and back to v* after it, at 1 m/s². The times of events, and those that a
        `Measure` gets, count from the start of the recording. The `time` of a `Run` counts from
        the start of the ramp.

        Args:
            recording: from `read_recording`. Its longest stretch without a dropout is used.
            vehicles: the number of vehicles, with the leader. By default it is a fleet's own, or
                as many as were recorded, or 5.
            events: a list of `CutIn` and `CutOut`.
            reference_speed: the speed from which γ counts, in m/s, and the v* of the ramps for a
                law that has no set speed. By default it is the law's v*, or else the front car's
                median speed.
            name: what tables and figures call this scenario.

        Returns:
            The scenario. Reports show the recording's own cars beside the simulated ones.

        Example:
            >>> drive = acc.read_recording("drive.csv")  # doctest: +SKIP
            >>> acc.Scenario.from_recording(drive, vehicles=3).vehicles  # doctest: +SKIP
            3
        """
        if not hasattr(recording, "unbroken"):
            raise ValueError(
                f"recording must be a Recording, from read_recording, but it is {recording!r:.80}."
            )
        used = recording.unbroken()  # pyright: ignore[reportAttributeAccessIssue]
        front = used.leader()
        leader = RecordedProfile(front.time, front.speed, used.settings()["v_star"].value)
        options: Any = {"vehicles": vehicles, "reference_speed": reference_speed, "name": name}
        return replaced(cls(None, None, leader, events, **options), _recording=_ByIdentity(used))

    @classmethod
    def behind(
        cls,
        controller: AbstractController,
        leader: LeaderLike,
        vehicles: int | None = None,
        *,
        horizon: ArrayLike | None = None,
    ) -> "Scenario":
        """A platoon at equilibrium behind any leader.

        By default it is watched to the leader's end, or for three periods of a sinusoid, and then
        for 30 s more.
        """
        leader = as_one_leader(leader)
        horizon = usual_horizon(leader) if horizon is None else horizon
        speed = jnp.minimum(leader(0.0), set_speed(controller, jnp.inf))
        return cls(
            equilibrium(controller, usual_count(controller, vehicles), speed), horizon, leader
        )

    @classmethod
    def emergency_stop(
        cls,
        controller: AbstractController,
        vehicles: int | None = None,
        *,
        speed: ArrayLike | None = None,
        braking: ArrayLike = 6.0,
        horizon: ArrayLike | None = None,
    ) -> "Scenario":
        """The leader brakes from `speed`, by default v*, to rest at `braking` m/s², from time 0.

        By default the run ends 10 s after the leader has stopped.
        """
        initial = equilibrium(controller, usual_count(controller, vehicles), speed)
        speed = _positive("speed", initial.speed[0])
        stopped = speed / _positive("braking", braking)
        leader = SpeedProfile([0.0, stopped], [speed, 0.0])
        return cls(
            initial,
            stopped + 10.0 if horizon is None else horizon,
            leader,
            name="an emergency stop",
        )

    @classmethod
    def cut_in(
        cls,
        controller: AbstractController,
        vehicles: int | None = None,
        *,
        speed: ArrayLike | None = None,
        slower_by: ArrayLike = 3.0,
        gap_share: ArrayLike = 0.5,
        horizon: ArrayLike | None = None,
    ) -> "Scenario":
        """A car that is `slower_by` m/s becomes vehicle 1, and leaves `gap_share` of the gap."""
        steady = equilibrium(controller, usual_count(controller, vehicles), speed)
        speed, spacing = steady.speed[0], steady.spacing[0]
        slower_by, share = as_float(slower_by, "slower_by"), _positive("gap_share", gap_share)
        require_non_negative("slower_by", slower_by)
        require("slower_by", slower_by, lambda dv, v: dv <= v, "at most the speed, {} m/s", speed)
        require("gap_share", share, lambda share: share <= 1, "at most 1")
        contact = rows_of(parts_of(controller).lengths, 0)
        initial = Platoon(
            steady.spacing.at[0].set(contact + share * (spacing - contact)),
            steady.speed.at[0].add(-slower_by),
        )
        leader = NewLeader(speed - slower_by, speed, spacing)
        return cls(initial, _AFTERMATH if horizon is None else horizon, leader, name="a cut-in")


def _positive(name: str, value: Any) -> Scalar:
    require_positive(name, value := as_scalar(value, name))
    return value


def usual_horizon(leader: AbstractLeader | None) -> Any:
    """To the leader's end, or for three periods of a sinusoid, and then for 30 s more."""
    if leader is None:
        return as_float(_FREE_HORIZON)
    leader = as_one_leader(leader)
    return as_float(duration(leader) * (2 if isinstance(leader, Sinusoid) else 1) + _AFTERMATH)


def start_of(scenario: Scenario) -> Platoon:
    """The starting platoon of a scenario that is known to have one."""
    assert isinstance(scenario.initial, Platoon)
    return scenario.initial


def count_of(scenario: Scenario) -> int:
    """The number of vehicles of a scenario that has been resolved."""
    assert scenario.vehicles is not None
    return scenario.vehicles


def bare(scenario: Scenario, **changes: Any) -> Scenario:
    """Without what only reports need, and what would make a compiler take it for another form."""
    return replaced(scenario, name=None, _recording=None, **changes)


def unchecked_scenario(
    initial: Platoon, horizon: Any, leader: Any = None, events: Events = ()
) -> Scenario:
    """A `Scenario` of values that have been checked, and whose precision must stay as it is."""
    unset = dict.fromkeys(("reference_speed", "name", "_vehicles", "_recording"))
    return unchecked(
        Scenario, initial=initial, horizon=horizon, leader=leader, events=events, **unset
    )
