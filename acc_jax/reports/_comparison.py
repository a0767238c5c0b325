from typing import Any

import numpy as np

from .. import plot
from .._core._origin import origin_of
from .._core._text import brief
from ..laws._entry import as_controller
from ..monitors._measure_table import definition, in_a_sentence, label
from ..scenarios._resolve import one_by_one, resolve
from ..studies._comparison import Comparison, when
from ._contents import Contents, grid_for
from ._inputs import describe
from ._recording import credit

_NOTABLE = 0.05
_LAWS_IN_A_TABLE = 5
# Each row's measure, with a short name for sentences.
_ROWS = {
    "amplification": "amplification",
    "speed_std": "speed deviation",
    "min_gap": "least gap",
    "max_gap": "greatest gap",
    "time_to_collision": "time to collision",
    "acceleration": "acceleration over 1 s",
    "peak_acceleration": "peak acceleration",
    "jerk": "jerk",
    "distance_lost": "distance lost",
    "fuel": "fuel",
    "mean_speed": "mean speed",
    "flow": "flow",
}
_DRAWN = ("amplification", "speed", "min_gap", "max_gap", "time_to_collision", "acceleration")


def write_comparison(found: Comparison, report: Contents) -> None:
    given, summary = origin_of(found).arguments, found.summary()
    laws = {str(name): as_controller(x) for name, x in given.get("controllers", {}).items()}
    cars = int(np.isfinite(next(iter(found.runs.values())).speed[0]).sum())
    leader = "the leader" if found.recording is None else "a recording"
    if laws and not hasattr(given["leader"], "unbroken"):
        (scenario,) = one_by_one(
            resolve(next(iter(laws.values())), [given["leader"]], given["vehicles"]).scenarios
        )
        leader = scenario.name if scenario.leader is not None else None
    if found.recording is not None:
        credit(found.recording, leader, report)
    end = next(iter(found.runs.values())).time[-1]
    title = f"A platoon of {cars} " + (f"behind {leader}" if leader else "with no leader")
    measures: dict[str, Any] = {name: name for name in _ROWS}
    measures |= {x.name: x for x in found._asked or () if x.name not in (*_ROWS, "gamma")}

    _judge(found, summary.to_dict("index"), measures, report)
    for first in range(0, len(summary), _LAWS_IN_A_TABLE):
        part = summary.iloc[first : first + _LAWS_IN_A_TABLE]
        rows = [(label(measure), *part[name]) for name, measure in measures.items()]
        hits = zip(part["collision_vehicle"], part["collision_time"], strict=True)
        rows.append(("Collision", *(_collision(*hit) for hit in hits)))
        report.table(f"{title}, over {end:.6g} s", ["", *part.index], rows)
    report.say(
        "The deviation of speed is the last vehicle's; fuel, mean speed and flow are means; the "
        "others are the worst of any vehicle."
        + f" γ counts from {found.reference_speed:.4g} m/s, within this run."
        * bool(leader)
    )
    for name, law in laws.items():
        report.say(f"{name} is {describe(law)}", main=False)
    if found.recording is not None:
        if 1 < (real := len(found.recording.vehicles)) <= found.amplification.shape[1]:
            report.say(f"Only {real} cars were measured, so their last is not as far back.")
        report.say(
            "A law with no v* needs no ramp: it starts at the first measured speed. All measures "
            "end with the recording. The γ of tune and amplify is for all time, and can be larger.",
            main=False,
        )

    summary = summary.assign(
        collided_on_ramp=found.collision_time < 0, gamma=summary["amplification"]
    )
    report.results |= {"controllers": summary.to_dict("index"), "v_star": found.reference_speed}
    report.csv("summary.csv", summary.reset_index())
    report.csv("vehicles.csv", found.to_frame())
    drawn = [*_DRAWN[leader is None :], *list(measures)[len(_ROWS) :]]

    @report.figure("comparison", title, *grid_for(len(drawn)))
    def _(*panels: Any) -> None:
        for quantity, ax in zip(drawn, panels, strict=False):
            plot.comparison(found, ax, quantity=quantity)
            if quantity != drawn[-1] and ax.get_legend():
                ax.get_legend().remove()  # The last is the key to them all.
        gaps = [panels[drawn.index(name)] for name in ("min_gap", "max_gap")]
        ends = [end for ax in gaps for end in ax.get_ylim()]
        for ax in gaps:
            ax.set_ylim(min(ends), max(ends))


def _collision(vehicle: int, time: float) -> str:
    if not vehicle:
        return "none"
    return f"car {vehicle}, {'on the ramp' if time < 0 else f'{time:.4g} s'}"


def _judge(found: Comparison, rows: Any, measures: dict[str, Any], report: Contents) -> None:
    crashes = {name: run for name, run in found.runs.items() if run.collision_vehicle}
    for name, run in crashes.items():
        moment = when(float(run.collision_time))
        sentence = f"With {name}, vehicle {run.collision_vehicle} collides {moment}."
        report.find("collision", "fail", sentence)
    first, *others = found.runs
    if not crashes:
        factors = ", ".join(f"{brief(rows[x]['amplification'])} for {x}" for x in found.names)
        waves = f" Within this run, γ at the last car is {factors}."
        report.find("no_collision", "pass", "No law collides." + waves * ("nan for" not in waves))
    pairs = [(name, found.names[0]) for name in found.runs if found.names[0] != first]
    for name, rival in pairs + [(first, other) for other in others]:
        if crashed := [x for x in (name, rival) if x in crashes]:
            who = f"{crashed[0]} collides" if len(crashed) == 1 else "both collide"
            report.find("comparison", "info", f"{name} against {rival}: {who}.")
            continue
        sides = {"better": [], "worse": []}
        for key, measure in measures.items():
            own, theirs = rows[name][key], rows[rival][key]
            if abs(own - theirs) > _NOTABLE * min(abs(own), abs(theirs)):
                is_better = (own > theirs) == (definition(measure).better == "more")
                sides["better" if is_better else "worse"].append(
                    _ROWS.get(key) or in_a_sentence(measure)
                )
        verdicts = (f"{side} on {', '.join(x) or 'nothing'}" for side, x in sides.items())
        report.find("comparison", "info", f"{name} against {rival}: {'; '.join(verdicts)}.")
    if pairs or others:
        report.find("threshold", "info", f"Differences under {_NOTABLE:.0%} are left out.")
