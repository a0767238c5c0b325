import dataclasses
from typing import Any

import numpy as np

from ..laws._entry import as_controller
from ..studies._factors import Amplification
from ..studies._margins import Margins
from ..tuning._real_car_result import RealCar, law_for_the_road
from ..vehicles._fleet import parts_of
from ..vehicles._limits import Limits, has_limits
from ..workflows._cautions import CAR_FILE, REAL_FILE, real_car_cautions
from ..workflows._costs import AMPLIFIES
from ._contents import Contents
from ._inputs import arguments_of
from ._tuning import gains, objective_name

_RECORDED = (
    "survives",
    "feasible",
    "fragile",
    "parameters",
    "objective",
    "cause",
    "message",
    "cases",
    "gamma",
    "compensated",
    "noise_seeds",
    "emergency_stop",
    "string_gain",
)


def write_real_car(found: RealCar, report: Contents) -> None:
    report.controller("controller.json", as_controller(arguments_of(found)["controller"]))
    write_trial(found, report)
    for code, sentence in real_car_cautions(found).items():
        report.find(code, "warning", sentence)


def write_trial(found: RealCar, report: Contents) -> None:
    """All but the warnings."""
    given, car, measure = arguments_of(found), described_car(found), measure_of(found)
    _judge(found, car, measure, report)
    if found.emergency_stop and found.feasible and not found.emergency_stop["gap"]:
        report.find("emergency_stop", "fail", "The recommended cars collide in an emergency stop.")
    if found.fragile or (found.gamma or 0.0) > AMPLIFIES:
        fault = "need perfect sensors" if found.fragile else "amplify the wave"
        report.find(
            "unfit", "fail", f"The gains for the real car are not fit for the road: they {fault}."
        )
    if (law := law_for_the_road(as_controller(given["controller"]), found)) is not None:
        report.controller(CAR_FILE, found.recommended_car)
        if given["compensate"] or not found.survives:
            report.controller(REAL_FILE, law)
    own = found._given[0]
    columns = {
        "Given gains": (
            own,
            found.survives,
            found.objective if found.survives else None,
            found.margins,
        )
    }
    if found.tuned_margins is not None and found.parameters is not None:
        columns["Compensated and tuned" if found.compensated else "Tuned for the real car"] = (
            found.parameters,
            True,
            found.objective,
            found.tuned_margins,
        )
    values, survive, objectives, margins = zip(*columns.values(), strict=True)
    rows = [(name, *(x[name] for x in values)) for name, x in own.items() if not np.ndim(x)]
    rows += [("Survives", *survive), (f"Worst {measure}", *objectives)]
    for name, other in (("lag", "at that delay"), ("delay", "at the longest lag")):
        if name in found.margins:
            rows.append((f"Longest {name}, {other} (s)", *(_longest(x, name) for x in margins)))
    report.table(f"In a real car: {car}", ["", *columns], rows)
    report.say(
        "To survive is to have no collision, no speed above v_max, no spacing below the floor, "
        "and no speed that keeps oscillating. The longest lag and delay are for these runs alone, "
        "and not for an emergency stop."
    )
    report.inputs["real_car"] = {"cases": found.cases, "limits": vars(_limits(found))}
    report.results["real_car"] = {name: getattr(found, name) for name in _RECORDED} | {
        name: margins and {key: dataclasses.asdict(x) for key, x in margins.items()}
        for name, margins in (("margins", found.margins), ("tuned_margins", found.tuned_margins))
    }


def measure_of(found: RealCar) -> str:
    objective = arguments_of(found)["options"].get("objective", "speed")
    return objective_name(objective, isinstance(found.found, Amplification))


def _judge(found: RealCar, car: str, measure: str, report: Contents) -> None:
    numbers = {"gamma_in_a_real_car": found.gamma}
    if found.survives:
        outcome = f"{measure} = {found.objective:.3g}{_up_to(found.margins, found)}"
        report.find(
            "real_car",
            "pass",
            f"In a real car ({car}) these gains survive, with {outcome}.",
            **numbers,
        )
        return
    report.find("real_car", "info", f"In a real car ({car}) these gains FAIL. {found.message}")
    if found.parameters is None or found.tuning is None:
        why = found.tuning.message.removeprefix("Infeasible: ") if found.tuning else ""
        how = ", even compensated and under a fail-safe" * found.compensated
        report.find(
            "no_real_car_gains",
            "fail",
            f"No gains were found that survive in the real car{how}: {why}",
        )
        return
    report.find(
        "real_car_gains",
        "pass",
        f"For the real car, use {gains(found.parameters)}"
        f"{', compensated and under a fail-safe' * found.compensated} ({REAL_FILE}): {measure} = "
        f"{found.objective:.3g}{_up_to(found.tuned_margins, found)}.",
        **numbers,
    )


def _limits(found: RealCar) -> Limits:
    body = parts_of(found.car).body
    assert body is not None
    return body.limits


def described_car(found: RealCar) -> str:
    parts = []
    for name in ("lag", "delay"):
        own = np.ravel(getattr(parts_of(found.car).body, name))
        values = [case[name] for case in found.cases if name in case] or own
        span = dict.fromkeys(f"{x:.3g}" for x in (min(values), max(values)))
        parts.append(f"{name} {' to '.join(span)} s")
    if found.noise_seeds:
        parts.append("a noisy radar")
    limits, iso = vars(_limits(found)), vars(Limits.iso_15622())
    if all(x is not None and np.all(x == iso[name]) for name, x in limits.items()):
        return ", ".join([*parts, "ISO 15622 limits"])
    if np.isfinite(braking := np.min(limits["braking"])):
        return ", ".join([*parts, f"brakes of {braking:.3g} m/s²"])
    return ", ".join([*parts, "the given limits" if has_limits(_limits(found)) else "no limits"])


def _up_to(margins: Margins | None, found: RealCar) -> str:
    """Survival need not be monotonic, so a margin may lie between two cases that survive."""
    reached, holes = [], []
    for name, margin in (margins or {}).items():
        if margin.unsafe is not None and margin.unsafe < found.cases[-1].get(name, 0):
            holes.append(f"a {name} of {margin.unsafe:.2g} s")
        elif margin.safe:
            reached.append(f"a {name} of {margin.safe:.2g} s")
    up_to = f", in these waves up to {' or '.join(reached)}" * bool(reached)
    if reached and found.compensated:
        up_to += " (the fail-safe's guarantee ends at the car's own)"
    return up_to + f"; but they FAIL with {' or '.join(holes)}, which is shorter" * bool(holes)


def _longest(margins: Margins, name: str) -> Any:
    safe = margins[name].safe
    return "none" if safe is None else f"over {safe:g}" if margins[name].unsafe is None else safe
