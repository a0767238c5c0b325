from typing import Annotated, Any

from . import _console
from ._command import BackendOption, numbers
from ._controller_flags import ControllerFlags
from ._leader_flags import LeaderFlags, RecordingArgument
from ._output import OutputFlags, reporting, show
from ._share_flags import ORDERS_HELP, SHARES_HELP, BaseFlags, share_flag


def shares(
    recording: RecordingArgument = None,
    *,
    shares: Annotated[str, share_flag(SHARES_HELP, metavar="S,S,...")] = "0,0.1,0.25,0.5,0.75,1",
    others: BaseFlags,
    orders: Annotated[int, share_flag(ORDERS_HELP, metavar="N")] = 10,
    seed: Annotated[int, share_flag("The seed of those orders.")] = 0,
    horizon: Annotated[
        float | None,
        share_flag("The length of each run, in s.", show_default="300, or as recorded"),
    ] = None,
    leader: LeaderFlags,
    law: ControllerFlags,
    backend: BackendOption = "auto",
    output: OutputFlags,
) -> None:
    """Show what a rising share of one law does to a platoon behind a leader.

    By default 20 IDM cars follow the sinusoid of the paper's Section 5. Each platoon starts in its
    own steady state. The flags of an imperfect car apply to every car.
    """
    with reporting("shares", output) as report:
        from ..studies._share_sweep import even_times, share_sweep
        from ..vehicles._storage import to_plain
        from ..workflows._ring_study import TOLERANCE

        wanted = numbers(shares, "--shares")
        options: Any = {"orders": orders, "seed": seed}
        controller, scenario, like = leader.build_one(recording, law, report)
        rest, times = (
            law.car.apply(others.build(like, law, report)),
            None if horizon is None else even_times(horizon),
        )
        with _console.progress("Running the shares") as progress:
            found = share_sweep(
                rest,
                controller,
                wanted,
                scenario,
                times,
                tolerance=TOLERANCE,
                progress=progress,
                backend=backend,
                **options,
            )
        report.inputs |= options | {"base": to_plain(rest), "shares": wanted}
        report.inputs |= {"vehicles": found.equipped.shape[1], "horizon": found.run.time[0, -1]}
        show(found, report)
