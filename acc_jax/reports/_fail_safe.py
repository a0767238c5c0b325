"""What a report says of a fail-safe: whether its guarantee covers the car, how often it acted."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core._origin import origin_of
from ..laws._base import AbstractController
from ..vehicles._assumptions import broken_assumptions, fail_safes_of
from ._contents import Contents


def write_fail_safes(result: Any, report: Contents) -> None:
    """For each controller of the study that has a fail-safe."""
    given = origin_of(result).arguments
    several = given.get("controllers")
    named = several if isinstance(several, Mapping) else {"": given.get("controller")}
    for name, controller in named.items():
        own = getattr(result, "runs", {}).get(name) if name else getattr(result, "after", result)
        if isinstance(controller, AbstractController):
            write_fail_safe(controller, getattr(own, "fail_safe_share", None), name, report)


def write_fail_safe(
    controller: AbstractController, shares: Any, name: str, report: Contents
) -> None:
    if not (guards := fail_safes_of(controller)):
        return
    whose, sentences = f" of {name}" * bool(name), []
    if broken := broken_assumptions(controller):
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
    share = None if shares is None else float(np.nanmax(np.asarray(shares)))
    sentences += [] if share is None else [f"The fail-safe{whose} {stepped_in(share)}."]
    if sentences:
        report.find("fail_safe", "info", " ".join(sentences), fail_safe_share=share)


def stepped_in(share: float) -> str:
    """`share` is that of the car, and the run, in which it stepped in most."""
    return (
        f"stepped in at up to {float(f'{100 * share:.2g}'):g}% of a car's ticks"
        if share
        else "never stepped in"
    )
