from typing import Any

import jax
import numpy as np

from .. import plot
from .._core._origin import origin_of
from ..backends._blocks import take
from ..monitors._measure_table import label
from ..scenarios._sweeps import as_sweep
from ..solve._status import Status
from ..studies._factors import Amplification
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
    last = scenarios[0].vehicles - 2 if scenarios and scenarios[0].vehicles else -1
    _judge(found, labels, last, report)
    if controller and (
        reason := left_behind(controller, as_sweep(controller, scenarios, True), found)
    ):
        report.find("left_behind", "warning", reason)
    introduce(controller, scenarios, report, main=True)

    measured = measured_gamma(scenarios, float(found.reference_speed[0]))
    asked = origin_of(given).arguments.get("measures") or ()
    own = {
        getattr(x, "name", x): x for x in (asked if isinstance(asked, list | tuple) else [asked])
    }
    extra = {label(own.get(name, name)): x for name, x in (found.measures or {}).items()}
    if len(labels) > 1:
        worst = found.min_spacing.min(1), found.max_spacing.max(1), found.peak_acceleration.max(1)
        runs = map(_ending, (take(found, at) for at in range(len(labels))))
        rows = list(
            zip(labels, found.speed[:, last], found.spacing[:, last], *worst, runs, strict=True)
        )
        title = "Each leader: γ and δ of the last vehicle, and the worst of any follower"
        report.table(title, ["Leader", *_HEADER, "Run"], ends(rows))
    for at, name in enumerate(labels[:_MOST_TABLES]):
        one = take(found, at)
        values = one.speed, one.spacing, one.min_spacing, one.max_spacing, one.peak_acceleration
        columns = dict(zip(_HEADER, values, strict=True)) | {k: x[at] for k, x in extra.items()}
        columns |= {} if measured is None else {"γ measured": measured}
        rows = list(zip(range(2, len(one.speed) + 2), *columns.values(), strict=True))
        title = f"Leader: {name} ({_ending(one)} after {one.horizon:.4g} s)"
        report.table(title, ["Vehicle", *columns], ends(rows), main=len(labels) == 1)
    frame = found.to_frame()
    report.csv("factors.csv", frame.assign(leader=np.array(labels)[frame["leader"]]))
    report.results |= {"leaders": labels, "measured": measured, "gamma": found.speed}
    report.results |= {name: x for name, x in vars(found).items() if x is not None}

    @report.figure("factors", "Amplification along the platoon", 1, 3)
    def _(left: Any, middle: Any, right: Any) -> None:
        drawn = {name: take(found, at) for at, name in enumerate(labels[:_MOST_DRAWN])}
        plot.factors(drawn, measured=measured, ax=left)
        plot.factors(drawn, quantity="spacing", ax=middle)
        plot.spacing_ranges(drawn, ax=right)
        for legend in filter(None, (middle.get_legend(), right.get_legend())):
            legend.remove()  # The first is the key to them all.


def _ending(one: Amplification) -> str:
    if one.status == Status.COLLISION:
        return f"vehicle {one.collision_vehicle} COLLIDED"
    return "the solver FAILED" if one.status else "settled" if one.settled else "NOT settled"


def _judge(found: Amplification, labels: list[str], last: int, report: Contents) -> None:
    if (broken := np.flatnonzero(found.status != Status.OK)).size:
        one = take(found, broken[0])
        report.find(
            "collision" if one.status == Status.COLLISION else "solver_failed",
            "fail",
            f"Behind {labels[broken[0]]}, {_ending(one)} at {one.horizon:.4g} s. The factors of a "
            "run that ends early are too low.",
        )
        return
    at = int(np.argmax(found.speed[:, last]))
    gamma, effect = found.speed[at, last], effect_of(float(found.speed[at, last]))
    where = f", at its worst behind {labels[at]}" * (len(labels) > 1)
    report.judge(
        effect.replace(" ", "_"),
        gamma <= AMPLIFIES,
        f"The platoon {effect} the wave: the last vehicle's speed departs from "
        f"{found.reference_speed[at]:.4g} m/s by γ = {gamma:.3g} times as much as the "
        f"leader's{where}.",
        gamma=gamma,
        min_gap=found.min_gap.min(),
        peak_acceleration=found.peak_acceleration.max(),
    )
