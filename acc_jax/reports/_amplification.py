import functools
from typing import Any

import jax
import numpy as np

from .. import plot
from .._core._origin import origin_of
from ..backends._blocks import take
from ..monitors._measure_table import as_measures, label, over_vehicles
from ..scenarios._sweeps import as_sweep
from ..solve._status import Status
from ..studies._amplification import AVAILABLE
from ..studies._factors import Amplification, of_the_last
from ..studies._following import left_behind
from ..workflows._costs import AMPLIFIES, DAMPS, measured_gamma
from ._contents import Contents
from ._inputs import controller_of, introduce, scenarios_of
from ._text import ends

_MOST_DRAWN, _MOST_TABLES = 8, 100
_HEADER = ["γ", "δ (1/s)", "Least spacing (m)", "Greatest spacing (m)", "Peak |a| (m/s²)"]


def effect_of(gamma: float) -> str:
    """What a platoon with this γ does, in words that take "the wave" as their object."""
    return "damps" if gamma < DAMPS else "passes on" if gamma <= AMPLIFIES else "amplifies"


def write_amplification(given: Amplification, report: Contents) -> None:
    controller, scenarios, axes = (
        controller_of(given),
        scenarios_of(given, "leader"),
        given.status.ndim,
    )
    found = jax.tree.map(lambda x: np.reshape(x, (-1, *x.shape[axes:])), jax.device_get(given))
    labels = [str(x.name) for x in scenarios] or [
        f"leader {at + 1}" for at in range(len(found.status))
    ]
    _judge(found, labels, report)
    if controller and (
        reason := left_behind(controller, as_sweep(controller, scenarios, True), found)
    ):
        report.find("left_behind", "warning", reason)
    introduce(controller, scenarios, report, main=True)

    measured = measured_gamma(scenarios, float(found.reference_speed[0]))
    values = (
        found.speed,
        found.spacing,
        found.min_spacing,
        found.max_spacing,
        found.peak_acceleration,
    )
    each: dict[str, Any] = dict(zip(_HEADER, values, strict=True))
    # δ is a force of the potential.
    has_delta = controller is None or getattr(controller, "potential", None) is not None
    if not has_delta:
        del each[_HEADER[1]]
    if len(labels) > 1:
        rules = [functools.partial(of_the_last, found)] * (len(each) - 3)
        rules += [functools.partial(x, axis=1) for x in (np.nanmin, np.nanmax, np.nanmax)]
        worst = (rule(x) for rule, x in zip(rules, each.values(), strict=True))
        runs = map(_ending, (take(found, at) for at in range(len(labels))))
        title = "Each leader: the factors of the last vehicle, and the worst of any follower"
        report.table(
            title, ["Leader", *each, "Run"], ends(list(zip(labels, *worst, runs, strict=True)))
        )
    for at, name in enumerate(labels[:_MOST_TABLES]):
        one, columns = take(found, at), {title: x[at] for title, x in each.items()}
        columns |= {} if measured is None else {"γ measured": measured}
        rows = list(zip(range(2, len(one.speed) + 2), *columns.values(), strict=True))
        title = f"Behind {name} ({_ending(one)} after {one.horizon:.4g} s)"
        report.table(title, ["Vehicle", *columns], ends(rows), main=len(labels) == 1)
    if found.measures:
        _write_measures(found, labels, origin_of(given).arguments.get("measures"), report)
    frame = found.to_frame()
    report.csv("factors.csv", frame.assign(leader=np.array(labels)[frame["leader"]]))
    report.results |= {"leaders": labels, "measured": measured, "gamma": found.speed}
    report.results |= {name: x for name, x in vars(found).items() if x is not None}

    part = f": the first {_MOST_DRAWN} of {len(labels)} leaders" * (len(labels) > _MOST_DRAWN)

    @report.figure("factors", f"Amplification along the platoon{part}", 1, 2 + has_delta)
    def _(left: Any, *others: Any) -> None:
        drawn = {name: take(found, at) for at, name in enumerate(labels[:_MOST_DRAWN])}
        plot.factors(drawn, measured=measured, ax=left)
        if has_delta:
            plot.factors(drawn, quantity="spacing", ax=others[0])
        plot.spacing_ranges(drawn, ax=others[-1])
        for legend in filter(None, (ax.get_legend() for ax in others)):
            legend.remove()  # The first is the key to them all.


def _write_measures(found: Any, labels: list[str], asked: Any, report: Contents) -> None:
    own: dict[Any, Any] = {x.name: x for x in as_measures(asked, AVAILABLE)}
    measures = [(own.get(name, name), x) for name, x in found.measures.items()]
    rows = [
        (
            leader,
            found.measured_for[at],
            *(over_vehicles(measure, x[at], found.last_vehicle[at] - 2) for measure, x in measures),
        )
        for at, leader in enumerate(labels)
    ]
    header = ["Leader", "Covers (s)", *(label(measure) for measure, _ in measures)]
    report.table("The measures of the platoon", header, ends(rows))


def _ending(one: Amplification) -> str:
    if one.status == Status.COLLISION:
        return f"vehicle {one.collision_vehicle} COLLIDED"
    return "the solver FAILED" if one.status else "settled" if one.settled else "NOT settled"


def _judge(found: Amplification, labels: list[str], report: Contents) -> None:
    if (broken := np.flatnonzero(found.status != Status.OK)).size:
        one = take(found, broken[0])
        report.find(
            "collision" if one.status == Status.COLLISION else "solver_failed",
            "fail",
            f"Behind {labels[broken[0]]}, {_ending(one)} at {one.horizon:.4g} s. The factors of a "
            "run that ends early are too low.",
        )
        return
    at = int(np.argmax(found.last_gamma))
    gamma, effect = found.last_gamma[at], effect_of(float(found.last_gamma[at]))
    where = f", at its worst behind {labels[at]}" * (len(labels) > 1)
    report.judge(
        effect.replace(" ", "_"),
        gamma <= AMPLIFIES,
        f"The platoon {effect} the wave: the last vehicle's speed departs from "
        f"{found.reference_speed[at]:.4g} m/s by γ = {gamma:.3g} times as much as the "
        f"leader's{where}.",
        gamma=gamma,
        min_gap=np.nanmin(found.min_gap),
        peak_acceleration=np.nanmax(found.peak_acceleration),
    )
