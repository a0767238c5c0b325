from typing import Any

from .. import plot
from .._core._text import brief, count
from ..tuning._tradeoff import Tradeoff
from ._contents import Contents
from ._inputs import controller_of, introduce, scenarios_of


def write_tradeoff(found: Tradeoff, report: Contents) -> None:
    front, (first, second) = found.front, map(found.labels.__getitem__, found.measures)
    if len(front):
        (low, high), (worst, best) = (map(brief, front[x].iloc[[0, -1]]) for x in found.measures)
        report.find(
            "front",
            "info",
            f"Along the front, {first[0].lower()}{first[1:]} goes from its best, {low}, to {high}, "
            f"while {second[0].lower()}{second[1:]} goes from {worst} to its best, {best}.",
        )
        feasible = int(front["feasible"].sum())
        sentence = f"Every limit is kept at {feasible} of the front's {count(len(front), 'point')}."
        report.judge("feasible", feasible, sentence, feasible_points=feasible)
    else:
        report.find(
            "no_front", "fail", "No gains on the map keep the limits, so there is no front."
        )
    scenarios = scenarios_of(found, "leaders")
    introduce(controller_of(found), scenarios, report, found.limits.get("min_spacing"))
    rows = [(at, *row) for at, row in enumerate(front.itertuples(index=False), 1)]
    if rows:
        report.table("The front", ["Point", *found.names, first, second, "Feasible"], rows)
        report.say("controller-N.json has the gains of point N.")
    for at, controller in enumerate(found.controllers, 1):
        report.controller(f"controller-{at}.json", controller)
    report.results |= {"measures": found.measures, "front": front.to_dict("list")}
    report.results |= {"backend": found.backend, "map": found.map.to_dict("list")}
    report.csv("front.csv", front)
    report.csv("map.csv", found.map)

    @report.figure("tradeoff", f"{first} against {second[0].lower()}{second[1:]}", 1, 2)
    def _(left: Any, right: Any) -> None:
        plot.front(found, left)
        plot.objective_map(found, right)
