from typing import Annotated, Any

import typer

from . import _console
from ._command import BackendOption
from ._controller_flags import ControllerFlags
from ._leader_flags import LeaderFlags, RecordingArgument
from ._output import OutputFlags, reporting, show
from ._population_flags import PopulationFlags
from ._sample_flags import StartFlags


def _flag(text: str, **option: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="Risk", **option)


def risk(
    recording: RecordingArgument = None,
    *,
    min_gap: Annotated[
        float, _flag("The gap that counts as a failure, from bumper to bumper.", metavar="M")
    ] = 0.0,
    samples: Annotated[
        int,
        _flag(
            "The runs at each level of the search. There is a level for each power of ten.",
            metavar="N",
        ),
    ] = 40_000,
    least_probability: Annotated[
        float, _flag("Give up on gaps that are rarer than this.", metavar="P")
    ] = 1e-12,
    tolerance: Annotated[
        float | None, _flag("The most error in a step.", metavar="M", show_default="5e-7")
    ] = None,
    drawn: PopulationFlags,
    starts: StartFlags,
    leader: LeaderFlags,
    law: ControllerFlags,
    backend: BackendOption = "auto",
    output: OutputFlags,
) -> None:
    """Estimate the chance of a collision, down to one in a billion and below.

    It draws what montecarlo draws, and follows the smallest gaps down by subset simulation. The
    result has an interval, the inputs that drive the risk, and failures that can be replayed.
    """
    with reporting("risk", output) as report:
        from ..studies.ensemble._risk import collision_probability

        controller, scenario, platoons, options = drawn.build(
            recording, leader, starts, law, report
        )
        settings: Any = {
            "horizon": starts.horizon,
            "seed": starts.seed,
            "min_gap": min_gap,
            "samples": samples,
        }
        settings |= {"least_probability": least_probability, "tolerance": tolerance}
        report.inputs["risk"] = settings | (
            {"vehicles": platoons} if isinstance(platoons, int) else vars(platoons)
        )
        with _console.progress("Solving") as progress:
            found = collision_probability(
                controller, scenario, progress=progress, backend=backend, **options | settings
            )
        show(found, report)
