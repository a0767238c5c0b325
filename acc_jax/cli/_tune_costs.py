"""What the gains of `acc-jax tune` cost, and how they bear a wrong set speed."""

import dataclasses
import warnings
from typing import Any, NamedTuple

import numpy as np

from .._core._checks import as_host_float, on_host
from .._core._errors import SolverError
from ..laws._base import AbstractController, set_speed, speed_limit
from ..laws._parameters import has_parameter, with_parameters
from ..recordings._settings import leader_about
from ..scenarios._equilibrium import equilibrium
from ..scenarios._events import cut_ins
from ..scenarios._leaders import duration, outline
from ..scenarios._scenario import unchecked_scenario
from ..solve._status import Status
from ..studies._amplification import amplification
from ..studies._comparison import measures_of_recording, measures_of_run
from ..studies._factors import Amplification
from ..studies._run import Run
from ..studies._simulate import quick_run
from ..tuning._search import is_whole
from ._leader_flags import LeaderCase
from ._report import Report

# Each has a label, and how the cars and the leaders are taken together.
ROWS: dict[str, tuple[str, Any]] = {
    "min_gap": ("Least gap (m)", np.fmin.reduce),
    "max_gap": ("Greatest gap (m)", np.fmax.reduce),
    "distance_lost": ("Distance lost to the leader (m)", np.fmax.reduce),
    "peak_acceleration": ("Peak acceleration (m/s²)", np.fmax.reduce),
    "acceleration": ("Acceleration over 1 s (m/s²)", np.fmax.reduce),
    "jerk": ("Peak jerk, over 1 s (m/s³)", np.fmax.reduce),
    "time_to_collision": ("Least time to collision (s)", np.fmin.reduce),
    "fuel": ("Fuel (g/km)", np.fmax.reduce),
}
_MOST_LEADERS = 8
_TIME_STEP, _MOST_VALUES = 0.1, 2_000_000
_LEFT_BEHIND, _SECONDS_BEHIND = "left behind", 4.0
_OFFSETS = (-0.2, -0.1, 0.0, 0.1, 0.2)


class RunCosts(NamedTuple):
    """`run` is the one behind the leader that the paper's gains damp least."""

    values: dict[str, float]
    run: Run | None


def hardest_first(found: Amplification, case: LeaderCase) -> list[int]:
    factors = np.nan_to_num(found.speed[:, case.vehicles - 2], nan=np.inf)
    return np.argsort(-factors.reshape(-1, len(case.leaders)).max(axis=0))[:_MOST_LEADERS].tolist()


def watched_for(case: LeaderCase, leaders: list[int]) -> float:
    """A recording's length, or three periods of the slowest sinusoid."""
    if case.recording is not None:
        return case.recording.duration
    return max(10.0, *(2 * float(duration(case.leaders[at])) for at in leaders))


def costs_of(
    controller: AbstractController,
    found: Amplification,
    case: LeaderCase,
    leaders: list[int],
    backend: str,
) -> RunCosts:
    """γ, the least gap and the peak acceleration are for all time, and so come from `found`."""
    seconds = watched_for(case, leaders)
    times = np.linspace(
        0, seconds, int(min(seconds / _TIME_STEP, _MOST_VALUES / case.vehicles)) + 2
    )
    saved = as_host_float(case.lead_in + times, "times")
    start = equilibrium(controller, case.vehicles, set_speed(controller, case.cruise))
    runs = []
    for at in leaders:
        scenario = unchecked_scenario(start, saved[-1], case.leaders[at], case.events)
        try:
            run = quick_run(controller, scenario, saved, 1e-5, "xla" if backend == "xla" else None)
        except SolverError:
            return RunCosts(dict.fromkeys(("gamma", *ROWS), np.nan), None)
        runs.append(
            dataclasses.replace(run, time=times, collision_time=run.collision_time - case.lead_in)
        )
    values = _worst([measures_of_run(run, case.cruise, True) for run in runs])
    solved = found.status <= Status.COLLISION
    values["min_gap"] = min(values["min_gap"], float(found.min_gap[solved].min(initial=np.inf)))
    peak = float(found.peak_acceleration[solved].max(initial=0.0))
    values["peak_acceleration"] = max(values["peak_acceleration"], peak)
    if (found.status == Status.COLLISION).any():  # The runs that came through would look calm.
        values = dict.fromkeys(values, np.nan) | {"min_gap": 0.0, "time_to_collision": 0.0}
    gamma = np.where(is_whole(found), found.speed[:, case.vehicles - 2], np.nan).max()
    return RunCosts({"gamma": float(gamma)} | values, runs[0])


def measured_costs(case: LeaderCase) -> RunCosts | None:
    if case.recording is None or len(case.recording.vehicles) < 2:
        return None
    newcomers = len(cut_ins(case.events))
    found = measures_of_recording(
        case.recording, case.vehicles, newcomers, case.cruise, case.controller
    )
    last = min(case.vehicles, len(case.recording.vehicles)) - 2
    return RunCosts({"gamma": float(found["amplification"][last])} | _worst([found]), None)


def _worst(each: list[dict[str, np.ndarray]]) -> dict[str, float]:
    for found in each:
        known = np.isfinite(found["fuel"])
        found["fuel"] = np.array([found["fuel"][known].mean() if known.any() else np.nan])
    return {
        name: float(worst(np.concatenate([found[name] for found in each])))
        for name, (_, worst) in ROWS.items()
    }


def report_costs(
    costs: dict[str, RunCosts], titles: dict[str, str], seconds: float, report: Report
) -> None:
    labels = {"gamma": "γ of the last vehicle"} | {name: row[0] for name, row in ROWS.items()}
    rows = [(label, *(x.values[name] for x in costs.values())) for name, label in labels.items()]
    report.table(
        "Costs, at their worst over the cars and the leaders",
        ["", *(titles[name] for name in costs)],
        rows,
    )
    report.say(
        "A simulated γ, least gap and peak acceleration are for all time; the rest cover "
        f"{seconds:.4g} s. "
        "Fuel is a petrol sedan's, and the mean of the cars."
    )
    report.say("")
    report.results["costs"] = {name: x.values for name, x in costs.items()}


def report_set_speed(
    controller: AbstractController, case: LeaderCase, backend: str, report: Report
) -> None:
    """As `amplify --v-star` would give it: γ and the ramps are about each v*."""
    report.results["set_speed"] = None
    if case.recording is None or not has_parameter(controller, "v_star"):
        return
    rows = [_with_set_speed(controller, case, offset, backend) for offset in _OFFSETS]
    report.table(
        "The same gains with another set speed, since no driver knows the leader's",
        ["v* off by", "v* (m/s)", "γ", "Least gap (m)", "Greatest spacing (m)", ""],
        [(f"{row['offset']:+.0%}", *list(row.values())[1:]) for row in rows],
    )
    report.results["set_speed"] = rows

    def told(row: dict[str, Any]) -> str:
        known = row["gamma"] is not None and row["outcome"] != _LEFT_BEHIND
        parts = [f"γ = {row['gamma']:.2g}" if known else "", row["outcome"]]
        return f"{row['offset']:+.0%}, {' and '.join(filter(None, parts))}"

    others = "; ".join(told(row) for row in rows if row["offset"])
    report.verdict(f"That is for v* = {case.cruise:.3g} m/s. With v* off by {others}.")


def _with_set_speed(
    controller: AbstractController, case: LeaderCase, offset: float, backend: str
) -> dict[str, Any]:
    assert case.recording is not None
    v_star = round(case.cruise * (1 + offset), 6)
    row = {"offset": offset, "v_star": v_star} | dict.fromkeys(("gamma", "min_gap", "max_spacing"))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            law, leader = (
                with_parameters(controller, v_star=v_star),
                leader_about(case.recording, v_star)[0],
            )
            found = amplification(law, leader, case.vehicles, events=case.events, backend=backend)
    except (ValueError, SolverError):
        return row | {"outcome": "no run" if v_star < speed_limit(controller) else "above v_max"}
    found, start = on_host(found), equilibrium(law, case.vehicles, set_speed(law, v_star))
    row |= {"min_gap": float(found.min_gap.min()), "max_spacing": float(found.max_spacing.max())}
    if found.status != Status.OK:
        return row | {"outcome": "a collision"}
    outcome = "the floor breaks" if found.min_spacing.min() < case.min_spacing else ""
    if is_left_behind(row["max_spacing"] - np.max(start.spacing), [leader]):
        outcome = _LEFT_BEHIND
    return row | {"gamma": float(found.speed[case.vehicles - 2]), "outcome": outcome}


def is_left_behind(opened: Any, leaders: list[Any]) -> bool:
    """Whether a gap that has `opened` by so many metres is more than a wave would cause."""
    return bool(opened > _SECONDS_BEHIND * top_speed(leaders))


def top_speed(leaders: list[Any]) -> float:
    return max(float(outline(leader).greatest_speed) for leader in leaders)
