import re
from typing import Annotated

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._flags import flag
from ._output import loading_matplotlib

_FIGURES = range(1, 12)


def paper(
    figures: Annotated[
        list[str] | None,
        flag(
            "Only these figures, such as 5 or 1,2,6-9.",
            "LIST",
            default="1-11",
            name="--figures --figure",
        ),
    ] = None,
    *,
    report: Contents,
) -> object:
    """Redraw the paper's figures as PNG, PDF and CSV, and test its claims against the numbers."""
    chosen = _chosen(",".join(figures)) if figures else list(_FIGURES)
    with _console.progress("Solving the examples"), loading_matplotlib():
        return acc.reproduce_paper(chosen)


def _chosen(text: str) -> list[int]:
    chosen = set()
    for part in text.replace(",", " ").split() or [""]:
        match = re.fullmatch(r"([0-9]{1,2})(?:[-–]([0-9]{1,2}))?", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else ()
        if not span or not set(span) <= set(_FIGURES):
            raise ValueError(
                f"--figures must be numbers from 1 to 11, such as 1,2,6-9, but it is {text!r}."
            )
        chosen.update(span)
    return sorted(chosen)
