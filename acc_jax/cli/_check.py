from pathlib import Path
from typing import Annotated

import typer

import acc_jax as acc

from .._core._files import atomic_path
from ..reports._contents import Contents
from . import _console
from ._controller_flags import CHOICES, label_of
from ._flags import flag, law_flag
from ._requirement_flags import RequirementFlags

_EXAMPLE = Path(__file__).parents[1] / "workflows" / "requirements" / "example.toml"


def check(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The requirements, as TOML.")] = Path(
        "requirements.toml"
    ),
    *,
    example: Annotated[
        bool, flag("Write a commented FILE to start from, and check nothing.")
    ] = False,
    controller: Annotated[
        list[str] | None, law_flag(f"{CHOICES} Repeatable.", "NAME|FILE", default="bidirectional")
    ] = None,
    flags: RequirementFlags,
    report: Contents,
) -> object:
    """Answer yes or no: does a law meet all the requirements of a file, over a range of cars?

    Each requirement gets a row with its worst case, and a script that runs that case again.
    """
    if example:
        if file.exists():
            raise ValueError(f"{file} exists already; name another file for the example.")
        with atomic_path(file, overwrite=False) as draft:
            draft.write_bytes(_EXAMPLE.read_bytes())
        print(f"Wrote {file}. Now try: acc-jax design {file} --controller linear")
        raise typer.Exit
    requirements, choices = flags.requirements(file, report), controller or ["bidirectional"]
    if len(set(choices)) < len(choices):
        raise ValueError("--controller names the same law twice.")
    stems = list(map(label_of, choices))
    names = stems if len(set(stems)) == len(stems) else choices
    laws = dict(zip(names, flags.laws(choices, report), strict=True))
    with _console.progress("Checking") as progress:
        return acc.check(laws, requirements, progress=progress, **flags.options(report))
