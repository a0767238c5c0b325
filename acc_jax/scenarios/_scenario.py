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
from ..laws._parameters import with_parameters
from ..vehicles._fleet import MAX_VEHICLES, parts_of, usual_count
from ..vehicles._laws import rows_of
from ._equilibrium import equilibrium
from ._events import Events, EventsLike, as_events
from ._leaders import (
    AbstractLeader,
    LeaderLike,
    NewLeader,
    Recorded,
    Scalar,
    Sinusoid,
    SpeedProfile,
    as_leader,
    as_one_leader,
    duration,
)
from ._platoon import Platoon
from ._recorded_leaders import RecordedProfile
from ._samplers import AbstractSampler

_AFTERMATH = 30.0
"""How long, in s, a platoon is watched after its leader's manoeuvre."""


_FREE_HORIZON = 60.0

FLOOR = "the raised floor"
"""Among a scenario's settings: by how much its least spacing allowed exceeds the others', in m."""


RecordingOrNone = Any
"""A `Recording`, whose module comes after this one, or None."""


class _ByIdentity:
    """Holds a recording in a static field, where it must be hashable and must not be traced."""

    def __init__(self, held: Any) -> None:
        self.held = held


class Scenario(Readable):
    """What a platoon goes through: its start, its leader, its events and the length of the run.

    A scenario does not say which law drives. Every study takes a scenario, or a list of scenarios,
    in place of a leader or a starting platoon.

    Args:
        initial: the starting `Platoon`, or a batch of platoons. `monte_carlo` also takes a sampler.
            By default each law starts in its own steady state.
        horizon: the length of the run, in s. By default `amplification` and `tune` run until the
            peaks have settled, `simulate` runs for 60 s behind a sinusoid, and `share_sweep` for
            300 s or through a recording. Other studies run to 30 s past the leader's manoeuvre or
            past three periods of a sinusoid, or for 60 s with no leader. `worst_case` has a horizon
            of its own.
        leader: the front vehicle's speed, as a `Sinusoid`, a `SpeedProfile` or a function of time.
            With None the front vehicle follows the law too.
        events: a list of `CutIn` and `CutOut`.
        vehicles: the number of vehicles, with the leader. By default it is the number in `initial`
            or in a fleet, or else 5.
        reference_speed: the speed from which the amplification factor γ counts deviations, in m/s.
            By default each study has its own rule, and reports the speed used in its result.
        name: what tables and figures call this scenario.

    Example:
        >>> import acc_jax as acc
        >>> wave = acc.Scenario(leader=acc.Sinusoid(20, -2, 0.5), vehicles=3, name="a short wave")
        >>> print(acc.amplification(acc.IDM(), wave).gamma.round(2))
        [0.69 0.51]
    """

    initial: Platoon | AbstractSampler | None
    horizon: Scalar | None
    leader: AbstractLeader | None
    events: Events
    reference_speed: Scalar | None
    name: str | None = eqx.field(static=True)
    _vehicles: int | None = eqx.field(static=True)
    _recording: _ByIdentity | None = eqx.field(static=True)
    _last: int | None = eqx.field(static=True)
    """Once it is resolved, the number of the vehicle that ends up at the back."""
    _settings: tuple[tuple[str, float], ...] = eqx.field(static=True)
    """Parameters, such as v*, that a search sets in this scenario alone; and any `FLOOR`."""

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
        self._recording, self._last, self._settings = None, None, ()

    @property
    def vehicles(self) -> int | None:
        """The number of vehicles at the start, with the leader; None if the study chooses."""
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
        """A platoon behind the front car of a measured drive, as the `acc-jax` commands run it.

        The followers start in their steady state at the set speed v*. So the leader ramps from v*
        into the recording, and back to v* afterwards, at 1 m/s². The times of events, and the times
        that a `Measure` is given, count from the start of the recording. The `time` of a `Run`
        counts from the start of the first ramp.

        Args:
            recording: a `Recording`, from `read_recording`. Only its longest stretch without a
                dropout is used.
            vehicles: the number of vehicles, with the leader. By default it is a fleet's own
                number, or as many as were recorded, or 5.
            events: a list of `CutIn` and `CutOut`.
            reference_speed: the speed from which the amplification factor γ counts deviations, in
                m/s. For a law with no set speed, the ramps also start and end at this speed. By
                default it is the law's v*, or else the front car's median speed.
            name: what tables and figures call this scenario.

        Returns:
            The scenario. Reports show the recording's own cars beside the simulated ones.

        Example:
            >>> import acc_jax as acc
            >>> import pandas as pd
            >>> table = pd.DataFrame({"time": range(60), "speed": [20 + t / 30 for t in range(60)]})
            >>> table.to_csv("drive.csv", index=False)
            >>> drive = acc.read_recording("drive.csv", speed_unit="m/s")
            >>> acc.Scenario.from_recording(drive, vehicles=3).vehicles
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
        """A scenario in which a platoon starts in its steady state behind any leader.

        Args:
            controller: the law, the vehicle or the fleet whose steady state is the start.
            leader: a `Sinusoid`, a `SpeedProfile`, a recording or a function of time.
            vehicles: the number of vehicles, with the leader. By default it is a fleet's own
                number, or 5.
            horizon: the length of the run, in s. By default the run lasts to the end of the
                leader's manoeuvre, or for three periods of a sinusoid, and then for 30 s more.
        """
        leader = as_one_leader(leader)
        horizon = usual_horizon(leader) if horizon is None else horizon
        return cls(
            steady_start(controller, usual_count(controller, vehicles), leader), horizon, leader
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
        """A scenario in which the leader of a steady platoon brakes to rest, from time 0.

        Args:
            controller: the law, the vehicle or the fleet whose steady state is the start.
            vehicles: the number of vehicles, with the leader. By default it is a fleet's own
                number, or 5.
            speed: the starting speed, in m/s. By default it is the law's set speed v*.
            braking: the leader's deceleration, in m/s².
            horizon: the length of the run, in s. By default the run ends 10 s after the leader has
                stopped.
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
        """A scenario in which a slower car has just cut in, at time 0, as the new vehicle 1.

        Args:
            controller: the law, the vehicle or the fleet whose steady state is the start.
            vehicles: the number of vehicles, with the leader. By default it is a fleet's own
                number, or 5.
            speed: the followers' starting speed, in m/s. By default it is the law's set speed v*.
            slower_by: how much slower than the followers the new leader drives, in m/s.
            gap_share: the bumper gap behind the new leader, as a share of the steady gap. It must
                be above 0 and at most 1.
            horizon: the length of the run, in s; 30 by default.
        """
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


def steady_start(
    controller: AbstractController, vehicles: int, leader: AbstractLeader | None
) -> Platoon:
    """The steady state at the leader's first speed, or at the set speed if that is lower."""
    speed = None if leader is None else jnp.minimum(leader(0.0), set_speed(controller, jnp.inf))
    return equilibrium(controller, vehicles, speed)


def start_of(scenario: Scenario) -> Platoon:
    """The starting platoon of a scenario that is known to have one."""
    assert isinstance(scenario.initial, Platoon)
    return scenario.initial


def count_of(scenario: Scenario) -> int:
    """The number of vehicles of a scenario that has been resolved."""
    assert scenario.vehicles is not None
    return scenario.vehicles


def as_set_in(scenario: Scenario, controller: AbstractController) -> AbstractController:
    """The controller with the parameters that it has in this scenario alone."""
    own = {name: x for name, x in scenario._settings if name != FLOOR}
    return with_parameters(controller, **own) if own else controller


def bare(scenario: Scenario, **changes: Any) -> Scenario:
    """Without what only reports need, and what would make a compiler take it for another form."""
    return replaced(scenario, name=None, _recording=None, _settings=(), **changes)


def unchecked_scenario(
    initial: Platoon, horizon: Any, leader: Any = None, events: Events = ()
) -> Scenario:
    """A `Scenario` of values that have been checked, and whose precision must stay as it is."""
    unset = dict.fromkeys(("reference_speed", "name", "_vehicles", "_recording", "_last"))
    return unchecked(
        Scenario,
        initial=initial,
        horizon=horizon,
        leader=leader,
        events=events,
        _settings=(),
        **unset,
    )
