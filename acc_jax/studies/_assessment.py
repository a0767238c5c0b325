"""A scorecard of the standard one-lane tests. It certifies nothing."""

import contextlib
import warnings
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
import pandas as pd

from .._core._checks import as_host_float, is_traced, on_host
from .._core._errors import SolverError
from .._core._html import html_table
from ..backends._blocks import Progress
from ..laws._base import AbstractController, set_speed, speed_limit
from ..laws._entry import as_controller
from ..laws._parameters import has_parameter, with_parameters
from ..scenarios._equilibrium import equilibrium
from ..scenarios._leaders import outline
from ..scenarios._manoeuvres import Scenario
from ..scenarios._platoon import Platoon
from ..vehicles._fleet import own_vehicles, parts_of, usual_count
from ..vehicles._limits import MOST_GRIP, Limits, limit_at
from ._margins import RANGES, Margins, margins
from ._run import Run
from ._simulate import quick_run
from ._standard_tests import (
    HORIZON,
    ISO,
    KMH,
    R157,
    Situation,
    Test,
    least_gap_of_r157,
    standard_tests,
    stop_and_go,
)
from ._string_stability import StringStability, string_stability

SPEEDS = (5.0, 10.0, 15.0, 20.0, 25.0)
_STEP = 0.025
_ROUNDING = 1e-4


class Check(NamedTuple):
    """One line of the card.

    Attributes:
        passed: None where the test cannot be run, and `remark` then says why.
        margin: how far inside its limit the worst case is, in `unit`; negative for a failure. For a
            situation it is the least gap, or else the speed of the impact, or else the
            acceleration beyond 1 g.
    """

    test: str
    source: str
    passed: bool | None
    margin: float = np.nan
    unit: str = ""
    remark: str = ""


class Assessment(eqx.Module):
    """What one law did in the standard tests.

    Attributes:
        checks: a `Check` for each test, with `test`, `source`, `passed`, `margin` and `unit`.
        stability: linear string stability by speed in m/s; None where there is no steady state.
        margins: the longest "lag" and "delay" with which five cars come through the stop of
            ISO 15622; None if they cannot start it.
        stop: the run of that stop, for the tested car.
    """

    checks: tuple[Check, ...]
    stability: dict[float, StringStability | None]
    margins: Margins | None
    stop: Run | None

    @property
    def passed(self) -> int:
        """How many of the checks were passed."""
        return sum(bool(check.passed) for check in self.checks)

    def to_frame(self) -> pd.DataFrame:
        """One row for each test."""
        return pd.DataFrame(self.checks)

    def _repr_html_(self) -> str:
        title = f"{self.passed} of {len(self.checks)} tests passed. This certifies nothing."
        return html_table(title, self.to_frame())


def assess(
    controller: AbstractController, *, progress: Progress | None = None, backend: str = "auto"
) -> Assessment:
    """Put a law, in any vehicle, through one-lane tests after ISO 15622, UN R157 and Euro NCAP.

    It certifies nothing: these are simulations of the following alone, with figures that were read
    at second hand. In each situation a law's v* is set to the highest speed of that situation, as
    a driver would. In a fleet the second vehicle is tested, and the others follow it.

    Args:
        controller: the law, the vehicle or the fleet.
        progress: called with the number of tests done, and their number in all.
        backend: "native" or "xla". By default the faster one that can do the job.
    """
    controller = as_controller(controller)
    if is_traced(controller):
        raise ValueError("assess cannot run under jit, vmap or grad.")
    tests, asked = standard_tests(_front_length(controller)), None if backend == "auto" else backend
    limits = _margins(controller, backend)
    checks, stop = [], None
    for done, test in enumerate(tests, 1):
        check, runs = _survived(controller, test, asked)
        checks.append(check)
        if test.source == ISO:
            stop = runs[0] if runs else None
            checks += [*_within_comfort(stop, check.remark), *_steady_gaps(controller)]
        if progress is not None:
            progress(done, len(tests))
    return Assessment(tuple(checks), {v: _stability(controller, v) for v in SPEEDS}, limits, stop)


def _front_length(controller: AbstractController) -> float:
    return float(np.ravel(parts_of(controller).lengths)[0])


def _set_to(controller: AbstractController, speed: float) -> AbstractController:
    if speed >= speed_limit(controller):
        raise ValueError(f"{speed:.3g} m/s is not below its v_max.")
    has_one = has_parameter(controller, "v_star")
    return with_parameters(controller, v_star=speed) if has_one else controller


def _run(controller: AbstractController, situation: Situation, backend: str | None) -> Run:
    speed, gap, leader, _ = situation
    law = _set_to(controller, max(speed, float(outline(leader).greatest_speed)))
    vehicles = own_vehicles(law) or 2
    spacing = np.zeros(1)
    if gap is None or vehicles > 2:
        spacing = np.array(equilibrium(law, vehicles, speed).spacing)
    if gap is not None:
        spacing[0] = _front_length(law) + gap
    start = Platoon(spacing, np.r_[float(leader(0.0)), np.full(vehicles - 1, speed)])
    times = as_host_float(np.linspace(0, HORIZON, round(HORIZON / _STEP) + 1), "times")
    return on_host(quick_run(law, Scenario(start, HORIZON, leader), times, 1e-7, backend))


def _survived(
    controller: AbstractController, test: Test, backend: str | None
) -> tuple[Check, list[Run]]:
    try:
        runs = [_run(controller, situation, backend) for situation in test.situations]
    except (ValueError, SolverError) as error:
        return Check(test.name, test.source, None, remark=str(error)), []
    outcomes = [_outcome(run) for run in runs]
    at = min(range(len(runs)), key=lambda at: outcomes[at][:2])
    rank, margin, unit, remark = outcomes[at]
    if rank < 2 and len(runs) > 1:
        failed = sum(outcome[0] < 2 for outcome in outcomes)
        remark += f" ({test.situations[at].label}); {failed} of {len(runs)} cases fail"
    return Check(test.name, test.source, rank == 2, margin, unit, remark), runs


def _outcome(run: Run) -> tuple[int, float, str, str]:
    """0 for contact, 1 for more than a car can do, or 2; the margin with its unit; and a remark."""
    if run.collision_vehicle:
        impact = -float(run.range_rate[-1, run.collision_vehicle - 2]) / KMH
        return 0, -impact, "km/h", f"hits at {impact:.3g} km/h"
    # A stiff law's peak may fall between two rows, where only the change of speed shows it.
    rates = run.acceleration[:, 1:], np.diff(run.speed[:, 1:], axis=0) / _STEP
    peak = max(float(np.abs(x).max()) for x in rates)
    if peak > MOST_GRIP + _ROUNDING:
        return 1, MOST_GRIP - peak, "m/s²", f"needs {peak:,.{int(peak < 100)}f} m/s²"
    return 2, float(run.gap.min()), "m", ""


def _within_comfort(run: Run | None, why_not: str) -> list[Check]:
    """The limits of ISO 15622, at the lowest speed of the 2 s over which each is judged."""
    names = "Braking, over 2 s", "Acceleration, over 2 s", "Negative jerk, over 1 s"
    second = round(1 / _STEP)
    speed = np.zeros(0) if run is None else np.asarray(run.speed)[run._rows_until_contact(), 1]
    if run is None or len(speed) <= 2 * second:
        return [Check(name, ISO, None, remark=why_not) for name in names]
    windows, iso = (
        np.lib.stride_tricks.sliding_window_view(speed, 2 * second + 1),
        Limits.iso_15622(),
    )
    before, now, after = windows[:, ::second].T
    used = (before - after) / 2, (after - before) / 2, 2 * now - before - after
    checks = []
    for name, kind, values in zip(names, ("braking", "acceleration", "jerk"), used, strict=True):
        limit = limit_at(getattr(iso, kind), getattr(iso, f"slow_{kind}"), windows.min(axis=1))
        margin, unit = float(np.min(limit - values)), "m/s³" if kind == "jerk" else "m/s²"
        check = Check(name, ISO, margin > -_ROUNDING, margin, unit)
        cut_short = check.passed and run.collision_vehicle
        checks.append(Check(name, ISO, None, remark="it collides first") if cut_short else check)
    return checks


def _steady_gaps(controller: AbstractController) -> list[Check]:
    """With the law's own v*, behind a slower leader."""

    def gaps(speeds: Any) -> tuple[np.ndarray, np.ndarray]:
        found = {}
        for speed in speeds:
            with contextlib.suppress(ValueError):
                steady = equilibrium(controller, own_vehicles(controller) or 2, speed)
                found[speed] = float(np.asarray(steady.spacing)[0]) - _front_length(controller)
        return np.array(list(found)), np.array(list(found.values()))

    def check(name: str, source: str, speeds: Any, margins: np.ndarray, unit: str) -> Check:
        if not margins.size:
            return Check(name, source, None, remark="it has no steady state at these speeds")
        margin = float(margins.min())
        remark = f"at {speeds[margins.argmin()] / KMH:.3g} km/h" * (margin <= -_ROUNDING)
        return Check(name, source, margin > -_ROUNDING, margin, unit, remark)

    (fast, wide), (slow, narrow) = gaps((*SPEEDS, 30.0)), gaps(KMH * np.arange(10, 61, 10))
    return [
        check("Time gap of 0.8 s", ISO, fast, wide / fast - 0.8, "s"),
        check("Following distance", R157, slow, narrow - least_gap_of_r157(slow), "m"),
    ]


def _stability(controller: AbstractController, speed: float) -> StringStability | None:
    """A law that also looks back has no endless steady string, and so it is judged as five cars."""
    for vehicles in (None, usual_count(controller, None)):
        with contextlib.suppress(ValueError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return string_stability(controller, speed, vehicles=vehicles)
    return None


def _margins(controller: AbstractController, backend: str) -> Margins | None:
    speed, _, leader, _ = stop_and_go()
    try:
        law = _set_to(controller, speed)
        start = equilibrium(law, usual_count(law, None), set_speed(law, speed))
    except ValueError:
        return None
    ranges = {name: RANGES[name] for name in ("lag", "delay")}
    return margins(
        law, Scenario(start, HORIZON, leader), ranges, points=24, resolution=0.03, backend=backend
    )
