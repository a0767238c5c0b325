from typing import Annotated, Any

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._controller_flags import ControllerFlags
from ._flags import BackendOption, panel
from ._leader_flags import LeaderFlags, RecordingArgument
from ._sample_flags import PopulationFlags, StartFlags, ranges_of

_flag = panel("Risk")


def risk(
    recording: RecordingArgument = None,
    *,
    min_gap: Annotated[
        float, _flag("The gap that counts as a failure, from bumper to bumper.", "M")
    ] = 0.0,
    samples: Annotated[
        int,
        _flag("The runs at each level of the search. There is a level for each power of ten.", "N"),
    ] = 40_000,
    least_probability: Annotated[
        float, _flag("Give up on gaps that are rarer than this.", "P")
    ] = 1e-12,
    tolerance: Annotated[
        float | None, _flag("The most error in a step.", "M", default="5e-7")
    ] = None,
    drawn: PopulationFlags,
    starts: StartFlags,
    leader: LeaderFlags,
    law: ControllerFlags,
    backend: BackendOption = "auto",
    report: Contents,
) -> object:
    """Estimate the chance of a collision, down to one in a billion and below.

    It draws what montecarlo draws, and follows the smallest gaps down by subset simulation. The
    result has an interval, the inputs that drive the risk, and failures that can be replayed.
    """
    controller, scenario, platoons, options = drawn.build(recording, leader, starts, law, report)
    settings: Any = {"horizon": starts.run_length, "seed": starts.seed, "samples": samples}
    settings |= {"min_gap": min_gap, "least_probability": least_probability, "tolerance": tolerance}
    report.inputs["risk"] = settings | ranges_of(platoons)
    with _console.progress("Solving") as progress:
        return acc.collision_probability(
            controller, scenario, progress=progress, backend=backend, **options | settings
        )
