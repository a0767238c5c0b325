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
        if isinstance(controller, AbstractController) and (guards := fail_safes_of(controller)):
            own = (
                getattr(result, "runs", {}).get(name) if name else getattr(result, "after", result)
            )
            whose = f" of {name}" * bool(name)
            if broken := broken_assumptions(controller):
                report.find(
                    "fail_safe_assumptions",
                    "warning",
                    f"The guarantee of the fail-safe{whose} does not cover this car: "
                    f"{'; '.join(broken)}.",
                )
            braking = min(float(x.leader_braking) for x in guards)
            met = (
                f"The car meets the assumptions of the fail-safe{whose}, whose guarantee holds "
                f"from a safe start behind a leader that brakes at up to {braking:g} m/s². "
            )
            share = getattr(own, "fail_safe_share", None)
            share = None if share is None else float(np.nanmax(np.asarray(share)))
            acted = "" if share is None else f"The fail-safe{whose} {stepped_in(share)}."
            if sentence := (met * (not broken) + acted).strip():
                report.find("fail_safe", "info", sentence, fail_safe_share=share)


def stepped_in(share: float) -> str:
    """`share` is that of the car, and the run, in which it stepped in most."""
    return (
        f"stepped in at up to {float(f'{100 * share:.2g}'):g}% of a car's ticks"
        if share
        else "never stepped in"
    )
