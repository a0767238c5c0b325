"""Tell from the shared arguments alone which way a branch goes, so that the rest need no code."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._program import FOLDS, Buffer, Scalar

_RULES = FOLDS | {"convert": np.asarray, "max": np.maximum, "min": np.minimum}
_DEEPEST = 300

Arguments = Sequence[np.ndarray]
Formula = tuple[Any, ...]
"""A step's operation and type, and then its detail or the places of earlier steps."""


class Foresight:
    """The steps by which some values follow from the arguments. None stands for unknown."""

    def __init__(self) -> None:
        self._steps: list[Formula] = []
        self._promised: dict[int, Any] = {}

    def value(self, scalar: Scalar, buffers: list[Buffer], arguments: Arguments) -> Any:
        """Code that relies on it suits only the arguments for which this `holds`."""
        steps, places = list(self._steps), {}

        def place(x: Scalar, depth: int) -> int | None:
            if x not in places:
                step = formula(x, depth) if depth < _DEEPEST else None
                places[x] = None if step is None else len(steps)
                steps.extend([(x.op, x.dtype.type, *step)] if step else [])
            return places[x]

        def formula(x: Scalar, depth: int) -> Formula | None:
            if x.op == "constant":
                return (x.detail,)
            if x.op == "load" and (buffer := x.args[0].detail).kind == "shared":
                start = x.args[0].args[0]
                entry = start.detail + x.detail[0] if start.op == "constant" else slice(None)
                return buffers.index(buffer), entry
            if x.op != "select" and x.op not in _RULES:
                return None
            # A choice between equals needs no condition.
            needed = []
            for arg in x.args[x.op == "select" :]:
                needed.append(place(arg, depth + 1))
                if needed[-1] is None:
                    return None
            return *needed, *([place(x.args[0], depth + 1)] if x.op == "select" else [])

        at = place(scalar, 0)
        if at is None or (found := _evaluated(steps, arguments)[at]) is None:
            return None
        self._steps, self._promised[at] = steps, found
        return found

    def saved(self) -> list[Any]:
        """In a form that JSON takes."""

        def plain(x: Any) -> Any:
            return "all" if isinstance(x, slice) else np.asarray(x).tolist()

        steps = [[op, np.dtype(kind).str, *map(plain, rest)] for op, kind, *rest in self._steps]
        return [steps, [[at, plain(x)] for at, x in self._promised.items()]]

    @classmethod
    def restored(cls, saved: list[Any]) -> "Foresight":
        found = cls()
        found._steps = [
            (op, np.dtype(kind).type, *(slice(None) if x == "all" else x for x in rest))
            for op, kind, *rest in saved[0]
        ]
        found._promised = dict(saved[1])
        return found

    def holds(self, arguments: Arguments) -> bool:
        values = _evaluated(self._steps, arguments)
        return all(values[at] == promised for at, promised in self._promised.items())


def _evaluated(steps: list[Formula], arguments: Arguments) -> list[Any]:
    values = []
    with np.errstate(all="ignore"):
        for op, kind, *details in steps:
            if op == "constant":
                found = details[0]
            elif op == "load":
                found = _if_alike(np.atleast_1d(arguments[details[0]].ravel()[details[1]]))
            else:
                found = _applied(op, [None if at is None else values[at] for at in details])
            values.append(None if found is None else kind(found))
    return values


def _applied(op: str, known: list[Any]) -> Any:
    if op == "select" and (condition := known.pop()) is not None:
        return known[not condition]
    if any(x is None for x in known):
        return None
    return _if_alike(np.array(known)) if op == "select" else _RULES[op](*known)


def _if_alike(values: np.ndarray) -> Any:
    return values[0] if (values == values[0]).all() else None
