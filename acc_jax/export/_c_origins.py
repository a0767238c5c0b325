"""Find the line of a law's Python that made an equation of its trace."""

import linecache
import re
from collections.abc import Container
from pathlib import Path
from typing import Any

from .._core._jax_internals import opened
from .._core._text import printable
from ._parameters import identifier

_NOT_THE_LAWS = re.compile(r"[\\/](_core|_model\.py|_memory\.py|jax|equinox)([\\/]|$)")


def _frame(eqn: Any) -> Any:
    frames = getattr(eqn.source_info.traceback, "frames", ())
    return next((x for x in frames if not _NOT_THE_LAWS.search(x.file_name)), None)


def origin_of(eqn: Any) -> tuple[str, Any] | None:
    """A name for an equation's result, from the Python line that made it, and that line's place."""
    if (frame := _frame(eqn)) is None:
        return None
    assigned = re.match(r"\s*(\w+) = ", linecache.getline(frame.file_name, frame.line_num))
    name = assigned[1] if assigned else frame.function_name.rpartition(".")[2]
    return identifier(name), (frame.file_name, frame.line_num)


def where_refused(eqns: Any, finished: Container[int]) -> str:
    """Words that point to the first equation whose `id` is not in `finished`, or else "".

    A primitive's name may mean nothing to the law's author, who wrote `solve` and not `lu`.
    """
    eqn = next((x for x in eqns if id(x) not in finished), None)
    if eqn is None or (frame := _frame(eqn)) is None:
        return ""
    # Not into a jit, whose trace JAX keeps from wherever the function was first called.
    if eqn.primitive.name in ("while", "scan", "cond"):
        bodies = [eqn.params[x] for x in ("cond_jaxpr", "body_jaxpr", "jaxpr") if x in eqn.params]
        inner = [x for body in eqn.params.get("branches", bodies) for x in opened(body).eqns]
        if found := where_refused(inner, finished):
            return found
    line = linecache.getline(frame.file_name, frame.line_num).strip()
    code = line or eqn.params.get("name", eqn.primitive.name)
    place = f"line {frame.line_num} of {Path(frame.file_name).name}"
    return printable(f". The cause is `{code:.200}`, in {place}")
