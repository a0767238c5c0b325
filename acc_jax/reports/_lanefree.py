"""The reports of the road without lanes."""

from typing import Any

import numpy as np

from .. import plot
from .._core._origin import origin_of
from .._core._text import brief, count
from ..lanefree._density import DensitySweep
from ..lanefree._field import RULES
from ..lanefree._monte_carlo import CheckedRoads
from ..lanefree._simulate import Paths
from ..lanefree._tune import TunedGains
from ..vehicles._limits import MOST_GRIP
from ._contents import Contents

_RULES = RULES | {"energy": "the energy H never rises"}
_ENERGY_NOISE = 1e-6


def write_paths(run: Paths, report: Contents) -> None:
    if run.x.ndim != 2 or run.status:
        raise ValueError("A report takes the paths of one road that was solved to its end.")
    law, time, energy = run.controller, np.asarray(run.time), np.asarray(run.energy)
    along, across = (np.abs(x).max() for x in (run.acceleration_along, run.acceleration_across))
    numbers = {
        "min_distance": np.min(run.min_distance),
        "edge_clearance": float(law.half_width) - np.abs(run.y).max(),
        "peak_along": along,
        "peak_across": across,
    }
    report.find(
        "guarantees",
        "pass",
        f"Over {time[-1]:g} s, none of the {count(run.x.shape[1], 'vehicle')} touches another or "
        "leaves the road, and speeds and headings keep their bounds. At the saved times the least "
        f"distance is {brief(numbers['min_distance'])} m, where {float(law.L):g} m is contact, and "
        f"the accelerations reach {brief(along)} m/s² along the road and {brief(across)} m/s² "
        "across it. A brief peak between two saved times can be higher.",
        **numbers,
    )
    falls = np.all(np.diff(energy) <= _ENERGY_NOISE * (1 + energy[0]))
    change = f"from {brief(energy[0])} to {brief(energy[-1])} m²/s²"
    if run.initial.set_speed is None:
        sentence = (
            f"The energy H goes {change}, and {'never rises' if falls else 'RISES on the way'}."
        )
        report.judge("energy", falls, sentence)
    else:
        _tell_of_own_speeds(report)
    _tell_if_harsh(np.array([max(along, across)]), report)
    report.results |= numbers | {"energy": energy[[0, -1]], "final_speed": run.speed[-1]}
    report.csv("paths.csv", run.to_frame())
    report.figure("paths", "The paths, seen from above", size=(9, 3.8))(
        lambda ax: plot.paths(run, ax)
    )

    @report.figure("motion", "Speeds and accelerations", 1, 2)
    def _(left: Any, right: Any) -> None:
        from ..plot._style import vehicle_lines

        vehicles = np.arange(run.x.shape[1]) + 1
        for ax, values, label in (
            (left, run.speed, "Speed (m/s)"),
            (right, run.acceleration_across, "Acceleration across the road (m/s²)"),
        ):
            vehicle_lines(ax, time, values, vehicles)
            ax.set(xlabel="Time (s)", ylabel=label)


def _tell_of_own_speeds(report: Contents) -> None:
    report.find(
        "own_set_speeds",
        "info",
        "The vehicles have their own set speeds, so the energy H may rise, and only the bounds on "
        "the speed are proved. The rest holds as far as it was run.",
    )


def _tell_if_harsh(peaks: np.ndarray, report: Contents) -> None:
    if harsh := int(np.sum(peaks > MOST_GRIP)):
        where = f"On {harsh:,} of {count(peaks.size, 'road')} the" if peaks.size > 1 else "The"
        report.find(
            "harsh",
            "warning",
            f"{where} controller asks for more than 1 g, up to {brief(peaks.max())} m/s², which no "
            "car has. acc-jax lanefree --tune (acc.lanefree.tune in Python) finds gentler gains.",
        )


def _summary(found: CheckedRoads) -> dict[str, Any]:
    settled = found.settling_time[np.isfinite(found.settling_time)]
    return {
        "roads": found.status.size,
        "violations": int(found.violated.sum()),
        "min_distance": found.min_distance.min(),
        "edge_clearance": found.edge_clearance.min(),
        "peak_along": found.peak_along.max(),
        "peak_across": found.peak_across.max(),
        "median_peak_across": np.median(found.peak_across),
        "unsettled": found.status.size - settled.size,
        "mean_settling_time": settled.mean() if settled.size else np.nan,
    }


_LABELS = (
    "Roads",
    "Roads that break a rule, or were not solved",
    "Least distance of two vehicles (m)",
    "Least distance from an edge (m)",
    "Peak acceleration along the road (m/s²)",
    "Peak acceleration across the road (m/s²)",
    "The same on the median road (m/s²)",
    "Roads that have not settled",
    "Mean settling time of the others (s)",
)


def _judge(found: CheckedRoads, report: Contents, where: str = "") -> None:
    roads, bad = count(found.status.size, "road"), int(found.violated.sum())
    broken = [
        f"{x.sum():,} break the rule that {_RULES[k]}" for k, x in found.breaches.items() if x.any()
    ]
    if unsolved := bad - int(np.any(list(found.breaches.values()), axis=0).sum()):
        broken.append(f"{unsolved:,} were too stiff to solve")
    kept = "; ".join(_RULES[name] for name in found.breaches)
    sentence = (
        f"Of {roads}{where}, {'; '.join(broken)}." if bad else f"On all {roads}{where}: {kept}."
    )
    report.judge("guarantees", not bad, sentence, violations=bad)
    if found.initial.set_speed is not None:
        _tell_of_own_speeds(report)


def write_checked_roads(found: CheckedRoads, report: Contents) -> None:
    _judge(found, report)
    _tell_if_harsh(np.maximum(found.peak_along, found.peak_across), report)
    summary = _summary(found)
    report.table("Outcome", ["", "Value"], zip(_LABELS, summary.values(), strict=True))
    report.results |= summary | {
        "violation_bound": found.violation_bound(),
        "backend": found.backend,
    }
    report.csv("roads.csv", found.to_frame())

    @report.figure("peaks", "The hardest acceleration on each road", 1, 2)
    def _(*panels: Any) -> None:
        for ax, peaks, way in zip(
            panels, (found.peak_along, found.peak_across), ("along", "across"), strict=True
        ):
            ax.hist(peaks, 50)
            ax.axvline(MOST_GRIP, color="black", linestyle="--", label="1 g")
            ax.set(xlabel=f"Peak acceleration {way} the road (m/s²)", ylabel="Roads")
            ax.legend()


def write_tuned_gains(best: TunedGains, report: Contents) -> None:
    checks = {"Given gains": best.before, "Tuned": best.after, "Tuned, held out": best.held_out}
    each = {name: _summary(x) for name, x in checks.items() if x is not None}
    gains = ", ".join(f"{name} = {x:.4g}" for name, x in best.parameters.items())
    limit, tuned = f"{best.max_acceleration:g} m/s²", each["Tuned"]
    if best.feasible:
        time = f"traffic settles in {brief(tuned['mean_settling_time'])} s on average"
        time = f"{tuned['unsettled']} roads do not settle in time" if tuned["unsettled"] else time
        where = f"On the {count(tuned['roads'], 'road')} that they were tuned on, "
        sentence = f"Use {gains}. {where}{time}, and no acceleration exceeds {limit}."
    else:
        peak = brief(max(tuned["peak_along"], tuned["peak_across"]))
        sentence = (
            f"No gains were found that keep within {limit}. The nearest, {gains}, need {peak} m/s²."
        )
    report.judge("tuned", best.feasible, sentence, **best.parameters)
    _judge(best.held_out or best.after, report, " that were held out" * (best.held_out is not None))
    if (unseen := best.held_out) is not None and best.feasible:
        peaks = np.maximum(unseen.peak_along, unseen.peak_across)
        if over := int(np.sum(peaks > best.max_acceleration)):
            report.find(
                "fails_held_out",
                "warning",
                f"On {over:,} of {count(peaks.size, 'held-out road')} these gains exceed {limit}, "
                f"with up to {brief(peaks.max())} m/s². Tuning on more roads makes that rarer.",
            )
    if best.active:
        report.find("on_bound", "warning", f"The search ended with {' and '.join(best.active)}.")
    rows = zip(_LABELS, *(x.values() for x in each.values()), strict=True)
    report.table("Outcome", ["", *each], rows)
    names = "parameters", "feasible", "converged", "max_acceleration"
    report.results |= {name: getattr(best, name) for name in names}
    report.results |= dict(zip(("before", "after", "held_out"), each.values(), strict=False))
    report.csv("history.csv", best.history)


def write_density_sweep(sweep: DensitySweep, report: Contents) -> None:
    frame, bad = sweep.to_frame(), int(np.isnan(sweep.flow).sum())
    sentence = (
        f"{bad} of the {sweep.flow.size} runs break a rule or were not solved, and have no flow."
    )
    if not bad:
        at = int(sweep.flow.argmax())
        sentence = (
            f"No run breaks a rule. The greatest flow is {sweep.flow[at]:,.0f} vehicles an hour, "
            f"at {sweep.density[at]:g} vehicles a km."
        )
    report.judge("guarantees", not bad, sentence)
    if origin_of(sweep).arguments.get("set_speed") is not None:
        _tell_of_own_speeds(report)
    report.find(
        "no_capacity",
        "info",
        "Vehicles are pushed from behind as much as from ahead, so dense traffic does not slow "
        "down. These flows are the model's, and no real road's capacity.",
    )
    _tell_if_harsh(frame[["peak_along", "peak_across"]].to_numpy().max(axis=1), report)
    columns = {
        "density": "Vehicles/km",
        "mean_speed": "Speed (m/s)",
        "flow": "Vehicles/h",
        "min_distance": "Least distance (m)",
        "peak_across": "Peak across (m/s²)",
    }
    report.table("Flow against density", list(columns.values()), frame[list(columns)].to_numpy())
    report.results |= frame.to_dict("list")  # pyright: ignore
    report.csv("flow.csv", frame)
    report.figure("flow", "Flow against density")(lambda ax: plot.flow_density(sweep, ax))
