"""Run one scenario in many different cars, and tell which come through."""

import dataclasses
import enum
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._core._checks import replaced, require_concrete, require_count
from .._core._rows import select
from ..backends._backend import Backend
from ..backends._blocks import Progress
from ..backends._trust import Fleets
from ..laws._base import AbstractController, speed_limit
from ..laws._digital import is_digital, period_paths
from ..laws._entry import as_controller
from ..laws._parameters import leaf_slots
from ..monitors._base import Monitors
from ..monitors._extremes import OverallExtremes, OverallPeak
from ..monitors._guarantees import BREACH_TOLERANCES, Speeding
from ..scenarios._events import Events, everyone, with_newcomers
from ..scenarios._platoon import Platoon
from ..scenarios._resolve import is_list_of_scenarios, ready_to_run, resolve
from ..scenarios._scenario import Scenario, count_of, start_of, unchecked_scenario
from ..solve._method import Scheme, Stepping, as_tolerance
from ..solve._solve import require_horizon, solve
from ..solve._status import Status
from ..vehicles._fleet import parts_of
from ..vehicles._imperfect import Imperfect
from ..vehicles._laws import Laws
from ..vehicles._limits import UNLIMITED
from ..vehicles._model import FleetModel, Parts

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
    Verdict.RINGING: "keep oscillating",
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


SAFETY = ("collision", "speeding")
"""The ways in which a run is not safe. To survive, in `real_car`, asks for more: `SURVIVAL`."""
SURVIVAL = (*SAFETY, "ringing", "too_close")


class SafetyRuns:
    """One controller in its scenarios, to be run in many cars by the same compiled functions."""

    def __init__(
        self, controller: AbstractController, given: Any, tolerance: Any, backend: str
    ) -> None:
        controller = as_controller(controller)
        car = controller if parts_of(controller).body else Imperfect(controller)
        if not (isinstance(given, Scenario) or is_list_of_scenarios(given)):
            raise ValueError(
                f"scenario must be a Scenario or a list of them, but it is {given!r:.80}."
            )
        require_concrete("Margins and maps", car, given)
        _, self._fleet, scenarios = resolve(car, given)
        self._scenarios = [ready_to_run(car, x) for x in scenarios]
        self.controller = controller
        for scenario in self._scenarios:
            require_horizon(scenario.horizon)
        self.backends = [
            Backend(backend, *everyone(self._fleet, count_of(x), x.events)) for x in self._scenarios
        ]
        self._tolerance = as_tolerance(tolerance, 1e-7, 1e-4)

    def run(
        self,
        values: Mapping[str, np.ndarray],
        progress: Progress | None = None,
        whole: bool = False,
    ) -> Verdicts:
        """Each entry of the arrays is one car. What they omit, or give as NaN, stays.

        The verdict is the first fault, or for a `whole` run the worst: a collision after speeding.
        """
        cars = len(next(iter(values.values())))
        if "period" in values:
            _require_periods(self.controller, values["period"])
        settings = [np.broadcast_to(values.get(name, np.nan), cars) for name in UNITS]
        found = []
        for backend, scenario in zip(self.backends, self._scenarios, strict=True):
            batch = jax.tree.map(
                lambda x: np.asarray(x).reshape(-1, x.shape[-1]), start_of(scenario)
            )
            require_count("cars × starts × vehicles", cars * batch.speed.size, 1, MAX_RUN_VEHICLES)
            car, start = np.indices((cars, len(batch.speed))).reshape(2, -1)
            own = [x.astype(batch.speed.dtype)[car] for x in settings]
            shared = (
                self._fleet,
                scenario.leader,
                scenario.events,
                scenario.horizon,
                self._tolerance,
            )
            cars_of = self._fleet, count_of(scenario), scenario.events
            backend.expect(Fleets(cars_of, [x[:: len(batch.speed)] for x in own], _with_newcomers))
            rows = own, batch[start], np.full(len(car), whole)
            ended = backend.solve(_survive, shared, rows, progress)
            found.append([x.reshape(cars, -1) for x in ended[:5]])
        verdict, time, vehicle, spacing, peak = map(np.hstack, zip(*found, strict=True))
        # A known failure is told before a solve that gave up.
        milder = [verdict == x for x in (Verdict.SAFE, Verdict.UNSOLVED, Verdict.SPEEDING)]
        rank = np.select(milder, [3, 2, int(whole)], 0)
        first = np.lexsort((time, rank), axis=1)[:, 0]
        chosen = (x[np.arange(cars), first] for x in (verdict, time, vehicle))
        return Verdicts(*chosen, spacing.min(axis=1), first, peak.max(axis=1))  # pyright: ignore[reportCallIssue]


class _Ended(NamedTuple):
    verdict: Array
    time: Array
    vehicle: Array
    min_spacing: Array
    peak_acceleration: Array
    status: Array


def digital_laws(controller: AbstractController) -> list[AbstractController]:
    """One law of each kind that is digital, and so cannot have a period of 0."""
    return list(filter(is_digital, parts_of(controller).laws.examples()))


def can_vary_period(controller: AbstractController) -> bool:
    """False if the class of a digital law fixes its period."""
    return all(map(_has_period_fields, digital_laws(controller)))


def _has_period_fields(law: AbstractController) -> bool:
    paths = period_paths(law)
    return sum(len(x.positions) for x in leaf_slots(law) if x.path in paths) == len(paths)


def _require_periods(controller: AbstractController, periods: np.ndarray) -> None:
    for law in digital_laws(controller):
        name = type(law).__name__
        if not _has_period_fields(law):
            raise ValueError(
                f"The period of {name} cannot be varied, since it is a constant of the class. "
                "Make it a field, as in `period: float = 0.05`."
            )
        if np.any(periods == 0):
            raise ValueError(f"{name} is digital, so its period must be above 0, but it is 0.")


def _at_period(laws: Laws, period: Array) -> Laws:
    """The laws, with this period in every digital one. If it is NaN they stay."""

    def changed(kind: int, numbers: Any) -> Any:
        paths = period_paths(laws.law_of(0, kind))

        def leaf(keys: Any, x: Any) -> Any:
            is_period = jax.tree_util.keystr(keys, simple=True, separator=".") in paths
            return jnp.where(jnp.isnan(period), x, period) if is_period else x

        return jax.tree.map_with_path(leaf, numbers)

    if laws.kind is None:
        return dataclasses.replace(laws, shared=(changed(0, laws.shared[0]),))
    return dataclasses.replace(laws, own=tuple(changed(*x) for x in enumerate(laws.own)))


def _with_newcomers(shared: tuple[FleetModel, int, Events], settings: list[Array]) -> FleetModel:
    return with_newcomers(_in_cars(shared[0], settings), *shared[1:])


def _in_cars(fleet: FleetModel, settings: list[Array]) -> FleetModel:
    """The fleet with a lag, a delay, a period and a braking limit. What is NaN stays."""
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
    laws = _at_period(fleet.parts.laws, settings[2]) if fleet.is_digital else fleet.parts.laws
    return fleet.with_parts(Parts(laws, fleet.parts.length, replaced(body, **changes)))


def _survive(shared: Any, row: tuple[list[Array], Platoon, Array], scheme: Scheme) -> _Ended:
    (fleet, leader, events, horizon, tolerance), (settings, platoon, whole) = shared, row
    fleet = _in_cars(fleet, settings)
    speeding = Speeding(speed_limit(fleet) + BREACH_TOLERANCES * tolerance, ~whole)
    outcome = solve(
        fleet,
        unchecked_scenario(platoon, horizon, leader, events),
        Monitors({"ranges": OverallExtremes(None), "speeding": speeding, "peak": OverallPeak()}),
        Stepping(tolerance, scheme),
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
    return _Ended(*ending, outcome.record["ranges"].min_spacing, outcome.record["peak"], status)  # pyright: ignore[reportCallIssue]
