import contextlib
import dataclasses
from typing import Annotated

import acc_jax as acc

from ..reports._contents import Contents
from ..reports._saving import on_record
from . import _console
from ._controller_flags import ControllerFlags
from ._flags import BackendOption, DeviceOption, scale_flag
from ._host_flags import HostFlags, part
from ._leader_flags import LeaderFlags, RecordingArgument
from ._output import OutputFlags, reporting, show
from ._sample_flags import PopulationFlags, SampleFlags


def montecarlo(
    recording: RecordingArgument = None,
    *,
    drawn: PopulationFlags,
    leader: LeaderFlags,
    draws: SampleFlags,
    law: ControllerFlags,
    resume: Annotated[bool, scale_flag("Carry on with the run in --out.")] = False,
    device: DeviceOption = None,
    float32: Annotated[bool, scale_flag("Solve in single precision.")] = False,
    chunk_size: Annotated[
        int | None, scale_flag("Samples that XLA solves side by side.", "N", default="by device")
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
    # A host that only helps with the work keeps no report.
    with reporting("montecarlo", output) if leads else contextlib.nullcontext(Contents()) as report:
        controller, scenario, starts, options = drawn.build(recording, leader, draws, law, report)
        draws.record(starts, report)
        report.inputs["monte_carlo"]["float32"] = float32
        with _console.progress(f"Checking {draws.samples:,} starting states") as progress:
            found = acc.monte_carlo(
                controller,
                scenario,
                draws.samples,
                dtype="float32" if float32 else None,
                devices=device,
                chunk_size=chunk_size,
                checkpoint=chunks,
                resume=resume,
                overwrite=start_afresh,
                progress=progress,
                backend=backend,
                **options,
            )
        part()
        if chunk_size is not None and found.backend == "native":
            _console.warn("--chunk-size has no effect on the native backend.")
        if leads:
            show(found, report)
