"""A command's report: printed, and saved to a folder."""

import contextlib
import dataclasses
import enum
import importlib
import json
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated, Any

from .._core._notices import collecting
from ..reports._contents import Contents
from ..reports._saving import destination, results_of
from ..reports._text import WIDTH, print_report
from . import _console
from ._compile_cache import use_compile_cache
from ._flags import output_flag


class FigureFormat(enum.StrEnum):
    PNG = "png"
    PDF = "pdf"
    SVG = "svg"


@dataclasses.dataclass
class OutputFlags:
    out: Annotated[
        Path | None, output_flag("Folder for the files.", "DIR", default="a new folder in results/")
    ] = None
    overwrite: Annotated[bool, output_flag("Replace earlier results.")] = False
    as_json: Annotated[bool, output_flag("Print one JSON object, not tables.", name="--json")] = (
        False
    )
    formats: Annotated[
        list[FigureFormat] | None,
        output_flag(
            "The format of the figures. Repeatable.",
            default="png",
            name="--format",
            case_sensitive=False,
        ),
    ] = None
    verbose: Annotated[bool, output_flag("Print every table, as report.html has them.")] = False


@contextlib.contextmanager
def reporting(name: str, flags: OutputFlags) -> Iterator[Contents]:
    """Check the folder before the work starts, and save and print the report when it has ended.

    The block puts its inputs on record in the report, and gives its result to `show`.
    """
    from rich.console import Console

    _console.warned.clear()
    remedy = "pass --overwrite or choose another --out"
    with destination(flags.out, name, flags.overwrite, remedy) as reserved:
        use_compile_cache()
        with collecting() as notices:
            yield (report := Contents(name))
        report.hear(notices)
        formats = [x.value for x in flags.formats or ()]
        if formats and not report.drawings:
            _console.warn(f"--format has no effect, since this run of {name} draws no figure.")
        folder = reserved.fill(report, formats, sys.argv[1:], _console.warned)
    if flags.as_json:
        for finding in report.findings:
            if finding.severity == "warning":
                _console.warn(finding.sentence)
        print(json.dumps(results_of(report) | {"out": str(folder)}, allow_nan=False))
        return
    report.say(f"Files are in {folder}; report.html has it all on one page.")
    console = Console(width=None if sys.stdout.isatty() else WIDTH)
    # On one screen or in one log, the warnings that were given on the way are still in view.
    in_view = console.is_terminal or _console.is_one_stream()
    print_report(report, console, flags.verbose, _console.warned if in_view else ())


def show(result: object, report: Contents) -> None:
    from ..reports._report import write

    write(result, report)


def arguments_used(result: object, *names: str) -> dict[str, Any]:
    """These arguments of the study that gave a result, with the defaults that the study chose."""
    from .._core._origin import origin_of

    return {name: origin_of(result).arguments[name] for name in names}


@contextlib.contextmanager
def loading_matplotlib() -> Iterator[None]:
    """It loads while the block compiles and solves, which needs no Python."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(importlib.import_module, "matplotlib.figure")
        yield
