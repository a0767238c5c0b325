from typing import Annotated

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._controller_flags import ControllerFlags
from ._flags import BackendOption, platoon_flag
from ._leader_flags import LeaderFlags, RecordingArgument


def amplify(
    recording: RecordingArgument = None,
    *,
    leader: LeaderFlags,
    horizon: Annotated[
        float | None,
        platoon_flag("A fixed length for the runs, in s.", default="until the peaks settle"),
    ] = None,
    law: ControllerFlags,
    backend: BackendOption = "auto",
    report: Contents,
) -> object:
    """Measure how a leader's disturbance grows or fades along the platoon.

    γ is a follower's peak speed deviation over the leader's, and δ its peak force over the same.
    By default this is the paper's Section 5, at 0.1, 0.25, 0.5 and 1 rad/s.
    """
    from ..solve._status import failure

    controller, scenarios, _ = leader.build(recording, law, report)
    report.inputs["horizon"] = horizon
    with _console.progress("Running the leaders") as progress:
        found = acc.amplification(
            controller, scenarios, horizon=horizon, progress=progress, backend=backend
        )
    if (worst := max(statuses := found.status.tolist())) > acc.Status.COLLISION:
        raise failure(worst, found.horizon.tolist()[statuses.index(worst)])
    return found
