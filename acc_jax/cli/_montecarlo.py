import dataclasses
from typing import Annotated

from . import _console
from ._command import BackendOption
from ._controller_flags import ControllerFlags, describe
from ._host_flags import HostFlags, part, scale_flag
from ._leader_flags import LeaderFlags, RecordingArgument
from ._population_flags import PopulationFlags
from ._report import OutputFlags, on_record, reporting, unreported
from ._sample_flags import SampleFlags, report_monte_carlo


def montecarlo(
    recording: RecordingArgument = None,
    *,
    drawn: PopulationFlags,
    leader: LeaderFlags,
    draws: SampleFlags,
    law: ControllerFlags,
    resume: Annotated[bool, scale_flag("Carry on with the run in --out.", "--resume")] = False,
    device: Annotated[
        str | None, scale_flag("cpu or gpu.", metavar="KIND", show_default="a GPU if JAX has one")
    ] = None,
    float32: Annotated[bool, scale_flag("Solve in single precision.", "--float32")] = False,
    chunk_size: Annotated[
        int | None,
        scale_flag("Samples that XLA solves side by side.", metavar="N", show_default="by device"),
    ] = None,
    cluster: HostFlags,
    backend: BackendOption = "auto",
    output: OutputFlags,
) -> None:
    """Check the guarantees of Theorem 2.1 from many random starting states.

    By default this is the paper's Example 1: spacings within 20% of λ, and speeds near v*, for 6
    vehicles. With a recording, --omega or --amplitude they start steady behind that leader.
    With --out, finished parts are kept there as the run goes, so that --resume can carry on.
    """
    if resume and output.out is None:
        raise ValueError("--resume needs --out, the folder of the run to carry on with.")
    chunks = None if output.out is None else output.out / "chunks"
    start_afresh = output.overwrite and not resume
    leads = cluster.join() == 0
    if resume and chunks and (chunks / "settings.json").exists():
        # Only the run's own results are replaced unasked.
        finished = on_record(chunks.parent, "command") == "montecarlo"
        output = dataclasses.replace(output, overwrite=output.overwrite or finished)
    elif resume and leads:
        _console.warn(f"{output.out} holds no checkpoint, so there is nothing to carry on with.")
    with reporting("montecarlo", output) if leads else unreported() as report:
        from ..vehicles._storage import save_controller

        controller, platoons, options, replay = drawn.build(recording, leader, draws, law, report)
        found = draws.run(
            controller,
            platoons,
            report,
            **options,
            dtype="float32" if float32 else None,
            devices=device,
            chunk_size=chunk_size,
            backend=backend,
            checkpoint=chunks,
            resume=resume,
            overwrite=start_afresh,
        )
        part()
        if leads:
            report.inputs["monte_carlo"]["float32"] = float32
            report.say(describe(controller))
            save_controller(controller, report.path("controller.json"))
            report.results = report_monte_carlo(found, report, replay)
