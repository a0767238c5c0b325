"""The sentences with which `acc-jax tune` opens, and its warnings."""

import math

import numpy as np

from ..laws._base import set_speed
from ..laws._parameters import has_parameter
from ..scenarios._equilibrium import equilibrium
from ..tuning._real_car import RealCar
from ..tuning._tune import OUT_OF_STEPS, Tuning
from ..vehicles._limits import MOST_GRIP
from ._console import brief
from ._leader_flags import LeaderCase
from ._report import Report
from ._tune_costs import RunCosts, is_left_behind, top_speed
from ._tune_real_car import REAL_FILE, gains

_DAMPS, AMPLIFIES = 0.9, 1.02


def paper_verdict(
    best: Tuning,
    case: LeaderCase,
    costs: dict[str, RunCosts],
    measure: str,
    is_ideal: bool,
    report: Report,
) -> dict[str, str]:
    """Give the verdict, and return the warnings that go with it, by their codes."""
    after, found = costs["after"].values, {}
    gamma, where = (
        after["gamma"],
        "On paper" if is_ideal else "In the given car",
    )
    if reason := _left_behind(best, case, after):
        found["left_behind"] = reason
    if not best.feasible:
        report.verdict(
            f"{where}, no gains will do: {best.message.removeprefix('Infeasible: ')} The closest "
            f"are {gains(best.parameters)}."
        )
    else:
        goal = f" They bring {measure} from {best.start_objective:.4g} to {best.objective:.4g}."
        report.verdict(f"{where}, the best gains are {gains(best.parameters)}.{goal}")
    if np.isfinite(gamma) and not reason:
        effect = (
            "damps it"
            if gamma < _DAMPS
            else "lets it through"
            if gamma <= AMPLIFIES
            else "amplifies it"
        )
        real = costs["measured"].values["gamma"] if "measured" in costs else np.nan
        report.verdict(
            f"At the last vehicle the wave is {gamma:.3g} times the leader's: the tuned controller "
            f"{effect}." + f" The measured car's was {real:.3g}." * bool(np.isfinite(real))
        )
    if np.isfinite(after["fuel"]):
        report.verdict(
            f"It costs gaps of {brief(after['min_gap'])} to {brief(after['max_gap'])} m, "
            f"{brief(after['distance_lost'])} m lost to the leader, up to "
            f"{brief(after['peak_acceleration'])} m/s², and {brief(after['fuel'])} g of fuel a km."
        )
    seen = np.nanmax(
        np.where(np.isfinite(best.after.speed), best.after.speed, 0)[:, case.vehicles - 2]
    )
    real = costs.get("real_car", costs.get("in_real_car", costs["after"])).values["gamma"]
    if seen > AMPLIFIES:
        found["amplifies"] = f"The platoon amplifies the wave: γ reaches {seen:.3g}."
    elif real > AMPLIFIES:
        found["amplifies"] = f"In the real car the gains survive, but amplify: γ is {real:.3g}."
    return found


def _left_behind(best: Tuning, case: LeaderCase, costs: dict[str, float]) -> str | None:
    top = top_speed(case.leaders)
    start = equilibrium(best.controller, case.vehicles, set_speed(best.controller, case.cruise))
    opened = costs["max_gap"] - float(np.max(start.spacing))
    if not is_left_behind(min(costs["distance_lost"], opened), case.leaders):
        return None
    text = (
        f"The followers are left behind: the gap opens to {brief(costs['max_gap'])} m, so a low γ "
        "is no damping. "
    )
    if not has_parameter(best.controller, "v_star"):
        return text + f"The law does not keep up with {top:.3g} m/s; --set can raise its speed."
    v_star = math.ceil(top)
    v_max = math.ceil(max(1.1 * v_star, float(case.like.v_max)))
    wave = f" --mean-speed {case.cruise:g}" * (case.recording is None)
    return text + (
        f"They do not chase a leader that is faster than v*, and this one reaches {top:.3g} m/s. "
        f"To make them follow, give --v-star {v_star} --v-max {v_max}{wave}"
    )


def common_warnings(best: Tuning, tried: RealCar | None, peak: float) -> dict[str, str]:
    found = {}
    if peak > MOST_GRIP:
        found["harsh"] = (
            f"The tuned cars need {brief(peak)} m/s², which is more than tyres give; "
            "--max-acceleration sets a limit."
        )
    if best.feasible and not best.converged:
        found["out_of_steps"] = f"{OUT_OF_STEPS} --steps sets their number."
    if bounds := [name for name in best.active if name.endswith("bound")]:
        found["on_bound"] = (
            f"The result has {' and '.join(bounds)}, so --bound chose that value, and not the "
            "leader."
        )
    if tried is not None and not tried.survives:
        instead = f"; use {REAL_FILE}" * tried.feasible
        found["fails_in_real_car"] = (
            f"The gains in controller.json are not for a real car{instead}."
        )
    if tried is not None and tried.fragile:
        found["fragile"] = (
            "The gains for the real car survive only with perfect sensors: with 1 cm of noise on "
            "each spacing they ring or collide. To allow for that, tune with --spacing-noise."
        )
    return found


def add_warnings(found: dict[str, str], report: Report) -> None:
    for sentence in found.values():
        report.verdict(f"Warning: {sentence}")
    report.results |= {"warnings": list(found), "verdict": report.verdicts}
