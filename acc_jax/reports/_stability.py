from typing import Any

from .. import plot
from .._core._text import agreeing, count
from ..studies._stability_map import StabilityMap
from ..studies._string_stability import StringStability
from ._contents import Contents
from ._inputs import controller_of, introduce


def write_stability(found: StringStability, report: Contents) -> None:
    severity = "info" if found.stable is None else "pass" if found.stable else "fail"
    report.find("string_stability", severity, found.message, peak_gain=found.peak)
    introduce(controller_of(found), [], report, main=True)
    if found.stable is None:
        report.say(
            "Try a lower speed with a given number of vehicles. For larger waves, use "
            "`acc-jax amplify` (acc.amplification in Python)."
        )
    names = "verdict", "stable", "peak", "peak_omega", "speed", "spacing", "message"
    report.results = {name: getattr(found, name) for name in names} | {"map": None} | report.results
    report.csv("gain.csv", found.to_frame())
    gains = {f"{float(found.speed):g} m/s": found}
    report.figure("gain", "How a small wave grows or fades")(lambda ax: plot.gains(gains, ax))


def find_cells(axes: dict[str, Any], cells: Any, quality: str, report: Contents) -> None:
    """Tell how many cells of a map have this quality."""
    spans = " and ".join(f"{name} from {x[0]:.3g} to {x[-1]:.3g}" for name, x in axes.items())
    share = f"{cells.sum():,} of {count(cells.size, 'cell')} {agreeing(cells.sum(), 'are')}"
    report.find("map", "info", f"Over {spans}, {share} {quality}.")


def write_map(found: StabilityMap, report: Contents) -> None:
    find_cells(found.axes, found.stable, "stable", report)
    report.results["map"] = {"axes": found.axes, "stable": found.stable}
    report.csv("map.csv", found.to_frame())
    report.figure("map", "Linear string stability", size=(6, 4.6))(
        lambda ax: plot.stability_map(found, ax)
    )
