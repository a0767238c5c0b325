"""How a learned potential compares with the given one."""

from typing import Any

import numpy as np

from .. import plot
from .._core._text import count
from ..laws._potential import CubicPotential
from ..tuning._learn import STAGES, potentials_of
from ..tuning._tune_result import Learning
from ._contents import Contents
from ._text import ends

_SMALL = 0.1
"""A change of less than this share is called small."""


def write_learning(found: Learning, measure: str, floor: float | None, report: Contents) -> None:
    potentials = {name: potentials_of(x)[0] for name, x in found.controllers.items()}
    given = "cubic" if isinstance(potentials["given"], CubicPotential) else "given potential"
    titles: dict[str, str] = dict(
        zip(STAGES, (given.capitalize(), f"Scaled {given}", "Learned"), strict=True)
    )
    unseen, seen = found.summary(), found.summary(held_out=False)
    runs = found.runs[found.runs["held_out"]]
    each = {name: runs[runs["potential"] == name]["objective"].to_numpy() for name in STAGES}
    leaders = runs[runs["potential"] == "given"]["leader"].tolist()

    def compared(summary: Any, column: str, unit: str = "") -> str:
        old, new = summary.loc["given", column], summary.loc["learned", column]
        return f"{_shown(new)}{unit} against {_shown(old)}"

    def change(summary: Any, stage: str) -> str:
        old, new = summary.loc["given", "objective"], summary.loc[stage, "objective"]
        if not np.isfinite([old, new]).all() or old == 0:
            return "a run ended early" if np.isinf([old, new]).any() else "no gain"
        gain = (old - new) / abs(old)
        if gain < 0.005:
            return "no gain" if gain > -_SMALL else f"{-gain:.0%} worse"
        return f"a {'small ' * bool(gain < _SMALL)}gain of {gain:.0%}"

    report.find(
        "learned_held_out",
        "info",
        f"In {count(len(leaders), 'run')} that it was not tuned on, the learned potential beats "
        f"the best {given} in {np.sum(each['learned'] < each['given'])}. There its worst "
        f"{measure} is "
        f"{compared(unseen, 'objective')}: {change(unseen, 'learned')}. Its peak acceleration is "
        f"{compared(unseen, 'peak_acceleration', ' m/s²')}, and its least spacing "
        f"{compared(unseen, 'min_spacing', ' m')}.",
    )
    limit = found.max_acceleration
    report.find(
        "learned_tuned_on",
        "info",
        f"Where it was tuned{f', within {limit:.3g} m/s²' if limit else ''}, {measure} is "
        f"{compared(seen, 'objective')}: {change(seen, 'learned')}. Tuning the scale alone gives "
        f"{_shown(seen.loc['scaled', 'objective'])}: {change(seen, 'scaled')}.",
    )
    labels = {"objective": f"Worst {measure}", "min_spacing": "Least spacing (m)"}
    labels["peak_acceleration"] = "Peak acceleration (m/s²)"
    rows = [
        (f"{label}, {where}", *summary[column])
        for where, summary in (("held out", unseen), ("tuned on", seen))
        for column, label in labels.items()
    ]
    report.table("Each potential with its best gains", ["", *titles.values()], rows, main=False)
    rows = ends(list(zip(leaders, *each.values(), strict=True)))
    report.table(f"Held out: {measure}", ["Run", *titles.values()], rows, main=False)
    report.csv("potentials.csv", found.runs)
    report.controller("controller-given.json", found.controllers["given"])
    report.results["learning"] = {
        "held_out": unseen.to_dict("index"),
        "tuned_on": seen.to_dict("index"),
        "max_acceleration": limit,
    }

    @report.figure("potential", f"The learned potential beside the {given}", 1, 2)
    def _(left: Any, right: Any) -> None:
        from ..plot._style import legend, literal, series, style

        plot.potentials({titles[name]: x for name, x in potentials.items()}, floor=floor, ax=left)
        with style():
            for at, (name, values) in enumerate(each.items()):
                look = series(at, marker=True) | {"linestyle": "none", "markerfacecolor": "none"}
                right.plot(values, np.arange(len(leaders)), label=titles[name], **look)
            right.set_yticks(np.arange(len(leaders)), list(map(literal, leaders)))
            right.set(xlabel=f"{measure}, held out", ylim=(len(leaders) - 0.5, -0.5))
            right.set_xscale("log" if (runs["objective"] > 0).all() else "linear")
            legend(right)


def _shown(value: Any) -> str:
    return f"{value:.3g}" if np.isfinite(value) else "unbounded"
