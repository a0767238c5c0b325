"""The real-car step of `acc-jax tune`."""

import dataclasses
import functools
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from .._core._errors import SolverError
from ..laws._base import AbstractController
from ..laws._parameters import with_parameters
from ..studies._margins import Margins
from ..tuning._learn import SHAPE_BOUNDS
from ..tuning._real_car import RealCar, first_trial, has_limits, real_car
from ..tuning._tune import Tuning
from ..vehicles._fleet import parts_of
from ..vehicles._limits import Limits
from ..vehicles._storage import save_controller
from . import _console
from ._report import Report

REAL_FILE = "controller-real.json"


class RealCarStep:
    """It runs on a thread of its own, since it mostly compiles and solves, which Python does not.

    `car` has the keyword arguments of `real_car`, or is None to skip the step.
    """

    def __init__(self, leaders: tuple, problem: dict[str, Any], car: dict[str, Any] | None) -> None:
        if problem["backend"] == "diffrax":  # It has no delays.
            problem = problem | {"backend": "auto"}
        self._leaders, self._options = leaders, None if car is None else problem | car
        self._thread, self._stopped = ThreadPoolExecutor(1), False
        self._first: Future[Any] | None = None
        self._pending: Future[RealCar] | None = None

    def __enter__(self) -> "RealCarStep":
        return self

    def __exit__(self, *_: Any) -> None:
        self._stopped = True
        self._thread.shutdown(cancel_futures=True)

    def prepare(self, controller: AbstractController) -> None:
        """Compile while the gains are still being tuned. Any error shows again in `start`."""
        if self._options is not None:
            self._first = self._thread.submit(
                first_trial, controller, *self._leaders, **self._options
            )

    def start(self, best: Tuning, seed: int) -> None:
        def go_on(*_: int) -> None:
            if self._stopped:
                raise KeyboardInterrupt

        if self._options is not None:
            job = functools.partial(real_car, seed=seed, progress=go_on, **self._options)
            self._pending = self._thread.submit(job, best.controller, *self._leaders)

    def car(self) -> AbstractController | None:
        """The real car with the gains given to `prepare`, which is known long before the result."""
        return self._first.result()[0] if self._first and not self._first.exception() else None

    def finish(self, best: Tuning, report: Report) -> RealCar | None:
        if self._pending is None:
            return None
        try:
            with _console.progress("Trying a real car"):
                found = self._pending.result()
        except (ValueError, SolverError) as error:
            _console.warn(f"The gains could not be tried in a real car: {error}")
            return None
        report.inputs["real_car"] = {"cases": found.cases, "limits": vars(_limits(found))}
        if not found.survives and found.parameters is not None:
            save_controller(
                with_parameters(best.controller, **found.parameters), report.path(REAL_FILE)
            )
        return found


def _limits(found: RealCar) -> Limits:
    body = parts_of(found.car).body
    assert body is not None
    return body.limits


def gains(parameters: dict[str, Any]) -> str:
    shaped = "log_stiffness" in parameters
    named = [
        f"{name} = {x:.4g}" if np.ndim(x) == 0 else f"{np.size(x):,} numbers of {name}"
        for name, x in parameters.items()
        if not (shaped and name in SHAPE_BOUNDS)
    ]
    if not shaped:
        return " and ".join(named)
    moved = np.ptp(parameters["log_stiffness"]) > 0.05
    return " and ".join(named) + (" with a learned potential" if moved else " with a cubic")


def real_car_verdict(found: RealCar, measure: str) -> list[str]:
    car = f"In a real car ({_described(found)})"
    if found.survives:
        return [
            f"{car} these gains survive, with {measure} = "
            f"{found.objective:.3g}{_up_to(found.margins, found)}."
        ]
    lines = [f"{car} these gains FAIL. {found.message}"]
    if found.parameters is None or found.tuning is None:
        why = found.tuning.message.removeprefix("Infeasible: ") if found.tuning else ""
        return [*lines, f"No gains were found that survive there: {why}"]
    return [
        *lines,
        f"Use {gains(found.parameters)} there ({REAL_FILE}): {measure} = {found.objective:.3g}"
        f"{_up_to(found.tuned_margins, found)}.",
    ]


def _described(found: RealCar) -> str:
    parts = []
    for name in ("lag", "delay"):
        own = np.ravel(getattr(parts_of(found.car).body, name))
        values = [case[name] for case in found.cases if name in case] or own
        span = dict.fromkeys(f"{x:.3g}" for x in (min(values), max(values)))
        parts.append(f"{name} {' to '.join(span)} s")
    limits, iso = vars(_limits(found)), vars(Limits.iso_15622())
    if all(x is not None and np.all(x == iso[name]) for name, x in limits.items()):
        return ", ".join([*parts, "ISO 15622 limits"])
    return ", ".join([*parts, "the given limits" if has_limits(_limits(found)) else "no limits"])


def _up_to(margins: Margins | None, found: RealCar) -> str:
    """Survival need not be monotonic, so a margin may lie between two cases that survive."""
    reached, holes = [], []
    for name, margin in (margins or {}).items():
        if margin.unsafe is not None and margin.unsafe < found.cases[-1].get(name, 0):
            holes.append(f"a {name} of {margin.unsafe:.2g} s")
        elif margin.safe:
            reached.append(f"a {name} of {margin.safe:.2g} s")
    up_to = f", up to {' or '.join(reached)}" * bool(reached)
    return up_to + f"; but they FAIL with {' or '.join(holes)}, which is shorter" * bool(holes)


def report_real_car(best: Tuning, found: RealCar | None, measure: str, report: Report) -> None:
    report.results["real_car"] = None
    if found is None:
        return
    given = found.objective if found.survives else None
    columns = {"Paper gains": (best.parameters, found.survives, given, found.margins)}
    if found.tuned_margins is not None and found.parameters is not None:
        columns["Real-car gains"] = found.parameters, True, found.objective, found.tuned_margins
    values, survive, objectives, margins = zip(*columns.values(), strict=True)
    rows = [
        (name, *(x[name] for x in values)) for name, x in best.parameters.items() if not np.ndim(x)
    ]
    rows += [("Survives", *survive), (f"Worst {measure}", *objectives)]
    for name, other in (("lag", "at that delay"), ("delay", "at the longest lag")):
        if name in found.margins:
            rows.append((f"Longest {name}, {other} (s)", *(_longest(x, name) for x in margins)))
    report.table(f"In a real car: {_described(found)}", ["", *columns], rows)
    names = (
        "survives",
        "feasible",
        "fragile",
        "parameters",
        "objective",
        "cause",
        "message",
        "cases",
    )
    report.results["real_car"] = {name: getattr(found, name) for name in names} | {
        name: margins and {key: dataclasses.asdict(x) for key, x in margins.items()}
        for name, margins in (("margins", found.margins), ("tuned_margins", found.tuned_margins))
    }


def _longest(margins: Margins, name: str) -> Any:
    safe = margins[name].safe
    return "none" if safe is None else f"over {safe:g}" if margins[name].unsafe is None else safe
