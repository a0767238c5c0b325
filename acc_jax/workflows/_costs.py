"""What tuned gains cost, and how they bear a wrong set speed."""

import dataclasses
from typing import Any

import numpy as np

from .._core._checks import as_host_float, on_host
from .._core._errors import SolverError
from .._core._notices import quietly
from ..laws._base import AbstractController, speed_limit
from ..laws._parameters import has_parameter, with_parameters
from ..monitors._measure_table import definition, over_vehicles
from ..scenarios._equilibrium import equilibrium
from ..scenarios._events import cut_ins
from ..scenarios._leaders import duration
from ..scenarios._recorded_leaders import lead_in
from ..scenarios._scenario import Scenario, as_set_in, count_of, start_of, unchecked_scenario
from ..solve._status import Status
from ..studies._amplification import amplification, behind_leaders
from ..studies._following import left_behind
from ..studies._row_measures import measures_of_recording, measures_of_run
from ..studies._run import Run
from ..studies._simulate import quick_run
from ..tuning._search import is_whole
from ..vehicles._fleet import as_fleet
from ._usual import cruising_speed

DAMPS, AMPLIFIES = 0.9, 1.02
"""Between these two values of γ, a platoon merely passes a wave on."""
COSTS = (
    "min_gap",
    "max_gap",
    "distance_lost",
    "peak_acceleration",
    "acceleration",
    "jerk",
    "time_to_collision",
    "fuel",
)
LEFT_BEHIND = "left behind"
_MOST_LEADERS = 8
_TIME_STEP, _MOST_VALUES = 0.1, 2_000_000
_OFFSETS = (-0.2, -0.1, 0.0, 0.1, 0.2)

Costs = dict[str, float]


def hardest_first(found: Any, scenarios: list[Scenario]) -> list[Scenario]:
    """The few scenarios, each of one leader, in which the last vehicle's γ is greatest."""
    factors = np.nan_to_num(found.last_gamma, nan=np.inf)
    order = np.argsort(-factors.reshape(-1, len(scenarios)).max(axis=0))
    return [scenarios[at] for at in order[:_MOST_LEADERS]]


def costs_of(
    controller: AbstractController, found: Any, scenarios: list[Scenario], backend: str
) -> tuple[Costs, Run | None]:
    """The costs, and the run of the first scenario.

    γ, the least gap and the peak acceleration are for all time, and so come from `found`.
    """
    # Three periods of the slowest sinusoid.
    usual = max(
        10.0,
        *(2 * float(duration(x.leader)) for x in scenarios if x.leader and not x.recording),
        0.0,
    )
    try:
        runs = [
            _run(controller, x, x.recording.duration if x.recording else usual, backend)
            for x in scenarios
        ]
    except SolverError:
        return dict.fromkeys(("gamma", *COSTS), np.nan), None
    values = _worst([measures_of_run(run, np.nan, False) for run in runs])
    solved = found.status <= Status.COLLISION
    values["min_gap"] = min(values["min_gap"], float(found.min_gap[solved].min(initial=np.inf)))
    peak = float(found.peak_acceleration[solved].max(initial=0.0))
    values["peak_acceleration"] = max(values["peak_acceleration"], peak)
    if (found.status == Status.COLLISION).any():  # The runs that came through would look calm.
        values = dict.fromkeys(values, np.nan) | {"min_gap": 0.0, "time_to_collision": 0.0}
    gamma = np.where(is_whole(found), found.last_gamma, np.nan).max()
    return {"gamma": float(gamma)} | values, runs[0]


def _run(controller: AbstractController, scenario: Scenario, seconds: float, backend: str) -> Run:
    controller = as_set_in(scenario, controller)
    vehicles, before = count_of(scenario), float(lead_in(scenario.leader))
    times = np.linspace(0, seconds, int(min(seconds / _TIME_STEP, _MOST_VALUES / vehicles)) + 2)
    saved = as_host_float(before + times, "times")
    start = (
        equilibrium(controller, vehicles, cruising_speed(controller, scenario))
        if scenario.initial is None
        else start_of(scenario)
    )
    scenario = unchecked_scenario(start, saved[-1], scenario.leader, scenario.events)
    run = quick_run(
        as_fleet(controller), scenario, saved, 1e-5, "xla" if backend == "xla" else None
    )
    return dataclasses.replace(run, time=times, collision_time=run.collision_time - before)


def _worst(each: list[dict[str, np.ndarray]]) -> Costs:
    worst = {"less": np.fmax.reduce, "more": np.fmin.reduce}
    return {
        name: float(worst[definition(name).better]([over_vehicles(name, x[name]) for x in each]))
        for name in COSTS
    }


def _with_followers(scenarios: list[Scenario]) -> Any:
    """The recording, if there is one scenario alone and more than its leader was measured."""
    recording = scenarios[0].recording if len(scenarios) == 1 else None
    return recording if recording and len(recording.vehicles) > 1 else None


def measured_gamma(scenarios: list[Scenario], reference: float) -> np.ndarray | None:
    """γ of the real cars in places 2..n, NaN where there is none; None without real cars."""
    if (recording := _with_followers(scenarios)) is None:
        return None
    vehicles = count_of(scenarios[0])
    measured = recording.amplification(reference)[: vehicles - 1]
    followers = vehicles - 1 + len(cut_ins(scenarios[0].events))
    return np.pad(measured, (0, followers - len(measured)), constant_values=np.nan)


def measured_costs(controller: AbstractController, scenarios: list[Scenario]) -> Costs | None:
    if (recording := _with_followers(scenarios)) is None:
        return None
    cars = min(count_of(scenarios[0]), len(recording.vehicles))
    own = scenarios[0].reference_speed
    reference = cruising_speed(controller, scenarios[0]) if own is None else float(own)
    found = measures_of_recording(recording, cars, 0, reference, controller)
    return {"gamma": float(found["amplification"][-1])} | _worst([found])


def other_set_speeds(
    controller: AbstractController, scenarios: list[Scenario], floor: float | None, backend: str
) -> list[dict[str, Any]] | None:
    """Behind one recording, a row for each of some wrong set speeds, with its own ramps."""
    (scenario, *others), rows = scenarios, []
    if others or scenario.recording is None or not has_parameter(controller, "v_star"):
        return None
    for offset in _OFFSETS:
        v_star = round(cruising_speed(controller, scenario) * (1 + offset), 6)
        row = {"offset": offset, "v_star": v_star} | dict.fromkeys(
            ("gamma", "min_gap", "max_spacing")
        )
        try:
            with quietly():
                anew = Scenario.from_recording(
                    scenario.recording, scenario.vehicles, events=scenario.events
                )
                row |= _outcome(with_parameters(controller, v_star=v_star), anew, floor, backend)
        except (ValueError, SolverError):
            row["outcome"] = "no run" if v_star < speed_limit(controller) else "above v_max"
        rows.append(row)
    return rows


def _outcome(
    law: AbstractController, scenario: Scenario, floor: float | None, backend: str
) -> dict[str, Any]:
    found = on_host(amplification(law, scenario, backend=backend))
    row = {"min_gap": float(found.min_gap.min()), "max_spacing": float(found.max_spacing.max())}
    if found.status != Status.OK:
        return row | {"outcome": "a collision"}
    outcome = "the floor breaks" if found.min_spacing.min() < (floor or 0.0) else ""
    if left_behind(law, behind_leaders(law, scenario, None)[1], found):
        outcome = LEFT_BEHIND
    return row | {"gamma": float(found.last_gamma), "outcome": outcome}
