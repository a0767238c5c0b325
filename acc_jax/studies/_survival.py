"""Run one scenario in many different cars, and tell which come through."""

import enum
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._core._checks import is_traced, replaced, require_count
from .._core._rows import select
from ..backends._backend import Backend
from ..backends._blocks import Progress
from ..laws._base import AbstractController, speed_limit
from ..laws._entry import as_controller
from ..monitors._base import Monitors
from ..monitors._extremes import OverallExtremes, OverallPeak
from ..monitors._guarantees import BREACH_TOLERANCES, Speeding
from ..scenarios._events import everyone, possible_events
from ..scenarios._leaders import lawful_leader
from ..scenarios._scenario import Scenario, unchecked_scenario
from ..scenarios._platoon import Platoon, require_admissible
from ..solve._method import Stepping, as_tolerance
from ..solve._solve import require_horizon, solve
from ..solve._status import Status
from ..vehicles._fleet import as_fleet, parts_of, require_vehicles
from ..vehicles._imperfect import Imperfect
from ..vehicles._limits import UNLIMITED

UNITS = {"lag": "s", "delay": "s", "period": "s", "braking": "m/s²"}
"""What can be varied."""

MAX_RUN_VEHICLES = 10_000_000


class Verdict(enum.IntEnum):
    SAFE = 0
    COLLISION = 1
    SPEEDING = 2
    UNSOLVED = 3
    RINGING = 4
    TOO_CLOSE = 5


FAULTS = {
    Verdict.COLLISION: "collide",
    Verdict.RINGING: "ring on",
    Verdict.SPEEDING: "pass v_max",
    Verdict.TOO_CLOSE: "come closer than the floor",
    Verdict.UNSOLVED: "cannot be solved",
}
"""What the cars do, gravest first."""


class Verdicts(NamedTuple):
    """One entry for each car. Of several starts it is the one that fails first."""

    verdict: Int[np.ndarray, " cars"]
    time: Float[np.ndarray, " cars"]
    vehicle: Int[np.ndarray, " cars"]
    min_spacing: Float[np.ndarray, " cars"]
    start: Int[np.ndarray, " cars"]
    peak_acceleration: Float[np.ndarray, " cars"]

    def columns(self) -> dict[str, Any]:
        """For a table. A safe run has no time, vehicle or start to tell."""
        failed = self.verdict != Verdict.SAFE
        details = {name: getattr(self, name) for name in ("time", "vehicle", "start")}
        return {
            "verdict": np.array([verdict.name.lower() for verdict in Verdict])[self.verdict],
            "min_spacing": self.min_spacing,
            "peak_acceleration": self.peak_acceleration,
            **{name: np.where(failed, values, np.nan) for name, values in details.items()},
        }


class StressTest:
    """A checked car and scenario. Every call uses the same compiled function."""

    def __init__(
        self, controller: AbstractController, scenario: Scenario, tolerance: Any, backend: str
    ) -> None:
        controller = as_controller(controller)
        self.car = controller if parts_of(controller).body else Imperfect(controller)
        if not isinstance(scenario, Scenario):
            raise ValueError(f"scenario must be a Scenario, but it is {scenario!r:.80}.")
        if is_traced(self.car, scenario):
            raise ValueError("Margins and maps cannot run under jit, vmap or grad.")
        initial, horizon = scenario.initial, scenario.horizon
        require_admissible(self.car, initial)
        require_vehicles(self.car, initial.vehicles)
        require_horizon(horizon)
        leader = lawful_leader(self.car, scenario.leader, horizon)
        events = possible_events(self.car, scenario.events, initial.vehicles, leader is not None)
        fleet = as_fleet(self.car)
        self.backend = Backend(backend, *everyone(self.car, initial.vehicles, events))
        self._starts = jax.tree.map(lambda x: np.asarray(x).reshape(-1, x.shape[-1]), initial)
        self._shared = fleet, leader, events, horizon, as_tolerance(tolerance, 1e-7, 1e-4)

    def run(
        self,
        values: Mapping[str, np.ndarray],
        progress: Progress | None = None,
        whole: bool = False,
    ) -> Verdicts:
        """Each entry of the arrays is one car. What they omit, or give as NaN, stays.

        The verdict is the first fault, or for a `whole` run the worst: a collision after speeding.
        """
        cars, (starts, vehicles) = len(next(iter(values.values()))), self._starts.speed.shape
        require_count("cars × starts × vehicles", cars * starts * vehicles, 1, MAX_RUN_VEHICLES)
        car, start = np.indices((cars, starts)).reshape(2, -1)
        dtype = self._starts.speed.dtype
        settings = [np.broadcast_to(values.get(name, np.nan), cars) for name in UNITS]
        rows = (
            [x.astype(dtype)[car] for x in settings],
            self._starts[start],
            np.full(len(car), whole),
        )
        found = self.backend.map(_survive, self._shared, rows, progress)
        verdict, time, vehicle, spacing, peak = (x.reshape(cars, starts) for x in found)
        # A known failure is told before a solve that gave up.
        milder = [verdict == x for x in (Verdict.SAFE, Verdict.UNSOLVED, Verdict.SPEEDING)]
        rank = np.select(milder, [3, 2, int(whole)], 0)
        first = np.lexsort((time, rank), axis=1)[:, 0]
        chosen = (x[np.arange(cars), first] for x in (verdict, time, vehicle))
        return Verdicts(*chosen, spacing.min(axis=1), first, peak.max(axis=1))  # pyright: ignore[reportCallIssue]


def _survive(shared: Any, row: tuple[list[Array], Platoon, Array]) -> tuple[Array, ...]:
    """The verdict, its time and vehicle, the least spacing and the peak acceleration."""
    (fleet, leader, events, horizon, tolerance), (settings, platoon, whole) = shared, row
    body, limits = fleet.body, fleet.body.limits
    own = body.lag, body.delay, body.period, limits.braking
    lag, delay, period, braking = (
        jnp.where(jnp.isnan(x), y, x) for x, y in zip(settings, own, strict=True)
    )
    changes: dict[str, Any] = {"braking": braking}
    if limits.slow_braking is not None:
        share = jnp.where(jnp.isinf(limits.braking), 1.0, limits.slow_braking / limits.braking)
        changes["slow_braking"] = jnp.minimum(braking * share, UNLIMITED)
    changes = {"lag": lag, "delay": delay, "period": period, "limits": replaced(limits, **changes)}
    fleet = fleet.with_body(replaced(body, **changes))
    speeding = Speeding(speed_limit(fleet) + BREACH_TOLERANCES * tolerance, ~whole)
    outcome = solve(
        fleet,
        unchecked_scenario(platoon, horizon, leader, events),
        Monitors({"ranges": OverallExtremes(), "speeding": speeding, "peak": OverallPeak()}),
        Stepping(tolerance, "explicit"),
    )
    last, status = outcome.record["speeding"], outcome.status
    too_fast = speeding.is_breached(last) | (status == Status.RUNAWAY)
    too_fast &= ~whole | (status != Status.COLLISION)
    verdict = jnp.where(status > Status.COLLISION, int(Verdict.UNSOLVED), status)
    time, row_at_fault = speeding.breach(last)
    ending = select(
        too_fast,
        (int(Verdict.SPEEDING), time, row_at_fault + 1 + (leader is not None)),
        (verdict, outcome.time, outcome.collision_vehicle),
    )
    return *ending, outcome.record["ranges"].min_spacing, outcome.record["peak"]
