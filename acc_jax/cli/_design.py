from pathlib import Path
from typing import Annotated

import typer

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._controller_flags import CHOICES
from ._flags import law_flag
from ._requirement_flags import RequirementFlags


def design(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The requirements, as TOML.")],
    *,
    controller: Annotated[
        str | None,
        law_flag(CHOICES, "NAME|FILE", default="the first of those that has the file's bounds"),
    ] = None,
    flags: RequirementFlags,
    report: Contents,
) -> object:
    """Tune a law until it meets all the requirements of a file, then minimise one measure.

    The file's design table has the bounds and the measure; acc-jax check --example writes one.
    A last check, on fresh cars and seeds and on any held-out recordings, decides the answer.
    """
    from ..workflows.requirements._design import usual_law

    requirements = flags.requirements(file, report)
    (law,) = flags.laws([controller or usual_law(requirements)], report)
    with _console.progress("Designing") as progress:
        return acc.design(law, requirements, progress=progress, **flags.options(report))
