from typing import Annotated

import typer

from . import _console
from ._command import BackendOption
from ._controller_flags import ControllerFlags
from ._leader_flags import LeaderFlags, RecordingArgument
from ._output import OutputFlags, reporting, show


def amplify(
    recording: RecordingArgument = None,
    *,
    leader: LeaderFlags,
    horizon: Annotated[
        float | None,
        typer.Option(
            help="A fixed length for the runs, in s.",
            show_default="until the peaks settle",
            rich_help_panel="Platoon",
        ),
    ] = None,
    law: ControllerFlags,
    backend: BackendOption = "auto",
    output: OutputFlags,
) -> None:
    """Measure how a leader's disturbance grows or fades along the platoon.

    γ is a follower's peak speed deviation over the leader's, and δ its peak force over the same.
    By default this is the paper's Section 5, at 0.1, 0.25, 0.5 and 1 rad/s.
    """
    with reporting("amplify", output) as report:
        from ..scenarios._presets import SECTION_5_OMEGAS
        from ..solve._status import Status, failure
        from ..studies._amplification import amplification

        controller, scenarios, _ = leader.build(recording, law, report, SECTION_5_OMEGAS)
        report.inputs["horizon"] = horizon
        with _console.progress("Running the leaders") as progress:
            found = amplification(
                controller, scenarios, horizon=horizon, progress=progress, backend=backend
            )
        if (worst := max(statuses := found.status.tolist())) > Status.COLLISION:
            raise failure(worst, found.horizon.tolist()[statuses.index(worst)])
        show(found, report)
