"""What a report says of a fail-safe: whether its guarantee covers the car, how often it acted."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._core._origin import origin_of
from ..laws._base import AbstractController
from ..laws._parameters import split_name, with_parameters
from ..vehicles._assumptions import broken_assumptions, fail_safes_of
from ..vehicles._fleet import fleet_of, own_vehicles
from ..vehicles._imperfect import admitting
from ._contents import Contents


def write_fail_safes(result: Any, report: Contents) -> None:
    """For each controller of the study that has a fail-safe."""
    given = origin_of(result).arguments
    several = given.get("controllers")
    named = several if isinstance(several, Mapping) else {"": given.get("controller")}
    for name, controller in named.items():
        own = getattr(result, "runs", {}).get(name) if name else getattr(result, "after", result)
        if isinstance(controller, AbstractController):
            shares = getattr(own, "fail_safe_share", None)
            write_fail_safe(controller, shares, name, report, _changes(given))


def _changes(given: dict[str, Any]) -> list[dict[str, Any]]:
    """The other values that the study gives to the vehicles' parameters. None is unknown."""
    drawn = {
        name: (None,) if callable(x) else x
        for name, x in (given.get("vary") or {}).items()
        if name.partition(".")[0] not in ("leader", "events")
    }
    # All the ranges but one stay at an end, as a bias and its swing count together.
    ends = [{name: x[at] for name, x in drawn.items()} for at in (0, -1)]
    crossed = [ends[at] | {name: ends[1 - at][name]} for at in (0, 1) for name in drawn]
    return [*(given.get("spread") or ()), *ends, *crossed]


def _broken(controller: AbstractController, changes: Sequence[dict[str, Any]]) -> list[str]:
    found = broken_assumptions(controller)
    for change in changes:
        if unknown := [name for name, x in change.items() if x is None]:
            found.append(f"a function draws {unknown[0]}, which may leave its assumptions")
        if known := {name: x for name, x in change.items() if x is not None}:
            row = max(np.shape(x)[:1] for x in known.values()) or (own_vehicles(controller) or 0,)
            numbered = [x for name in known for x in split_name(name)[0] or ()]
            count = max((*row, *numbered))
            cars = fleet_of(controller, count) if count else controller
            found += broken_assumptions(with_parameters(admitting(cars, known), **known))
    return list(dict.fromkeys(found))


def write_fail_safe(
    controller: AbstractController,
    shares: Any,
    name: str,
    report: Contents,
    changes: Sequence[dict[str, Any]] = (),
) -> None:
    if not (guards := fail_safes_of(controller)):
        return
    whose, sentences = f" of {name}" * bool(name), []
    if broken := _broken(controller, changes):
        report.find(
            "fail_safe_assumptions",
            "warning",
            f"The guarantee of the fail-safe{whose} does not cover this car: {'; '.join(broken)}.",
        )
    else:
        sentences.append(
            f"The car meets the assumptions of the fail-safe{whose}, whose guarantee holds from a "
            "safe start behind a leader that brakes at up to "
            f"{min(float(x.leader_braking) for x in guards):g} m/s²."
        )
        if any(x.code == "collision" for x in report.findings):
            sentences.append(
                "So a collision comes from a start or a cut-in closer than the fail-safe's "
                "safe_gap, from harder braking ahead, or from a car with no fail-safe."
            )
    share = None if shares is None else float(np.nanmax(np.asarray(shares)))
    sentences += [] if share is None else [f"The fail-safe{whose} {stepped_in(share)}."]
    if sentences:
        report.find("fail_safe", "info", " ".join(sentences), fail_safe_share=share)


def stepped_in(share: float) -> str:
    """`share` is that of the car, and the run, in which it stepped in most."""
    return (
        f"stepped in at up to {float(f'{100 * share:.2g}'):g}% of any one car's ticks"
        if share
        else "never stepped in"
    )
