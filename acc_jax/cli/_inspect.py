from pathlib import Path
from typing import Annotated

import typer

from ..reports._contents import Contents
from ._flags import flag
from ._recording_flags import RecordingFlags


def inspect(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="OpenACC, Ultra-AV, NGSIM, highD, TGSIM, GPX, NMEA, a drive cycle, the output of "
            "SUMO, Flow or VISSIM, or a CSV, Excel, Parquet, MATLAB or NumPy table of time and "
            "speeds or positions.",
        ),
    ],
    reading: RecordingFlags,
    report: Contents,
    v_star: Annotated[
        float | None,
        flag(
            "The speed about which amplification is measured.",
            "M/S",
            default="the front car's median",
        ),
    ] = None,
) -> None:
    """Show what a measured file holds, and how much its cars amplify the front car's changes."""
    from ..reports._recording import write_recording

    recording = reading.read(file, report)
    report.inputs["v_star"] = v_star
    # As `show` would, which imports JAX.
    report.title = "A recording"
    write_recording(recording, report)
