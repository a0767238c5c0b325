from typing import Annotated, Any

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._controller_flags import ControllerFlags
from ._flags import BackendOption, numbers, share_flag
from ._leader_flags import LeaderFlags, RecordingArgument
from ._share_flags import ORDERS_HELP, SHARES_HELP, BaseFlags


def shares(
    recording: RecordingArgument = None,
    *,
    shares: Annotated[str, share_flag(SHARES_HELP, "S,S,...")] = "0,0.1,0.25,0.5,0.75,1",
    others: BaseFlags,
    orders: Annotated[int, share_flag(ORDERS_HELP, "N")] = 10,
    seed: Annotated[int, share_flag("The seed of those orders.")] = 0,
    horizon: Annotated[
        float | None, share_flag("The length of each run, in s.", default="300, or as recorded")
    ] = None,
    leader: LeaderFlags,
    law: ControllerFlags,
    backend: BackendOption = "auto",
    report: Contents,
) -> object:
    """Show what a rising share of one law does to a platoon behind a leader.

    By default 20 IDM cars follow the sinusoid of the paper's Section 5. Each platoon starts in its
    own steady state. The flags of an imperfect car apply to every car.
    """
    from ..studies._share_sweep import even_times
    from ..workflows._ring_study import TOLERANCE

    options: Any = {"shares": numbers(shares, "--shares"), "orders": orders, "seed": seed}
    report.inputs |= options
    controller, scenario, like = leader.build_one(recording, law, report)
    rest = others.build(like, law, report)
    options |= {"times": None if horizon is None else even_times(horizon), "tolerance": TOLERANCE}
    with _console.progress("Running the shares") as progress:
        found = acc.share_sweep(
            rest, controller, platoon=scenario, progress=progress, backend=backend, **options
        )
    report.inputs |= {"vehicles": found.equipped.shape[1], "horizon": found.run.time[0, -1]}
    return found
