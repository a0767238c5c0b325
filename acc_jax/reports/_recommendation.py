from typing import Any

import numpy as np

from .. import plot
from .._core._text import brief
from ..monitors._measure_table import label
from ..vehicles._fleet import is_real
from ..workflows._costs import COSTS, LEFT_BEHIND
from ..workflows._recommend import Recommendation
from ._answer import write_answer
from ._contents import Contents, grid_for
from ._inputs import arguments_of
from ._monte_carlo import check_of_starts
from ._real_car import write_trial
from ._tuning import write_search

_TITLES = {
    "measured": "Measured cars",
    "before": "Before tuning",
    "after": "Tuned",
    "in_real_car": "Same gains, real car",
    "real_car": "Retuned, real car",
}


def write_recommendation(found: Recommendation, report: Contents) -> None:
    report.results |= dict.fromkeys(("monte_carlo", "real_car"))
    # The costs carry the verdict, where there are any.
    report.is_part = found.costs is not None
    write_search(found.tuning, report, (found.costs or {}).get("measured", {}).get("gamma", np.nan))
    if found.costs and np.isfinite((after := found.costs["after"])["fuel"]):
        report.find(
            "costs",
            "info",
            f"With these gains the gaps are {brief(after['min_gap'])} to {brief(after['max_gap'])} "
            "m, "
            f"the cars fall up to {brief(after['distance_lost'])} m further behind the leader, and "
            f"they need up to {brief(after['peak_acceleration'])} m/s² and {brief(after['fuel'])} "
            "g of fuel a km.",
            min_gap=after["min_gap"],
        )
    if found.set_speed:
        _write_set_speed(found.set_speed, report)
    if found.real_car is not None:
        write_trial(found.real_car, report)
    if (checked := found.monte_carlo) is not None:
        starts = arguments_of(checked)["platoons"]
        whose = "With controller.json: " * (found.real_car is not None)
        report.results["monte_carlo"] = check_of_starts(checked, starts, None, report, whose)
    report.is_part = False
    if found.real_car is not None and found.real_car.noise_seeds:
        write_answer(found, found.real_car, report)
    if found.costs is not None:
        _write_costs(found, found.costs, report)
    for code, sentence in found.warnings.items():
        report.find(code, "warning", sentence)
    verdict = [
        "Warning: " * (x.severity == "warning") + x.sentence for x in report.ordered_findings
    ]
    report.results |= {"costs": found.costs, "set_speed": found.set_speed}
    report.results |= {"warnings": list(found.warnings), "verdict": verdict}


def _write_costs(
    found: Recommendation, costs: dict[str, dict[str, float]], report: Contents
) -> None:
    titles = _TITLES
    if found.real_car is not None and not is_real(found.controller):
        titles = titles | {"after": "Tuned, ideal car"}
    if found.real_car is not None and found.real_car.compensated:
        titles = titles | {"real_car": "Recommended, real car"}
    rows = [(label(name), *(x[name] for x in costs.values())) for name in ("gamma", *COSTS)]
    title = "Costs, at their worst over the cars and the leaders"
    report.table(title, ["", *(titles[name] for name in costs)], rows)
    scenario, runs = found.hardest, found.runs
    seconds = max((float(run.time[-1]) for run in runs.values()), default=0.0)
    report.say(
        "A simulated γ, least gap and peak acceleration are for all time; the rest cover "
        f"{seconds:.4g} s. Fuel is a petrol sedan's, and the mean of the cars."
    )
    if scenario is None or not (names := [x for x in costs if x == "measured" or x in runs]):
        return

    recording: Any = scenario.recording
    names = [x for x in names if x != "before" or "real_car" not in names]

    @report.figure("speeds", f"Speeds behind the leader: {scenario.name}", *grid_for(len(names)))
    def _(*panels: Any) -> None:
        calm = []
        for name, ax in zip(names, panels, strict=False):
            if name in runs:
                plot.speeds(runs[name], ax=ax)
            elif scenario.recording is not None:
                plot.recording(scenario.recording, ax=ax)
            is_whole = bool(np.isfinite(gamma := costs[name]["gamma"]))
            car = min(scenario.vehicles or 0, len(recording.vehicles)) if name == "measured" else 0
            worst = "worst " * (name in ("in_real_car", "real_car"))  # Of all lags and seeds.
            ax.set_title(
                titles[name]
                + f": {worst}γ = {gamma:.3g}" * is_whole
                + f" at car {car}" * bool(car),
                loc="left",
                fontsize=10,
            )
            calm += [ax] * is_whole
        # Those that came through share a scale, which one that failed would flatten.
        ends = np.array([ax.get_ylim() for ax in calm])
        for ax in calm:
            ax.set_ylim(ends.min(), ends.max())
        simulated = [ax for name, ax in zip(names, panels, strict=False) if name in runs]
        for legend in list(filter(None, (ax.get_legend() for ax in simulated)))[1:]:
            legend.remove()  # The first is the key to them all.


def _write_set_speed(rows: list[dict[str, Any]], report: Contents) -> None:
    report.table(
        "The same gains with another set speed, since no driver knows the leader's",
        ["v* off by", "v* (m/s)", "γ", "Least gap (m)", "Greatest spacing (m)", ""],
        [(f"{row['offset']:+.0%}", *list(row.values())[1:]) for row in rows],
    )

    def told(row: dict[str, Any]) -> str:
        known = row["gamma"] is not None and row["outcome"] != LEFT_BEHIND
        parts = [f"γ = {row['gamma']:.2g}" if known else "", row["outcome"]]
        return f"{row['offset']:+.0%}, {' and '.join(filter(None, parts))}"

    others = "; ".join(told(row) for row in rows if row["offset"])
    own = next(row["v_star"] for row in rows if not row["offset"])
    report.find(
        "set_speed",
        "info",
        f"These numbers are for the set speed v* = {own:.3g} m/s. With v* off by {others}.",
    )
