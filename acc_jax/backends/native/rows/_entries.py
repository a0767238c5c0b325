"""Evaluate a function of one entry of a row. Its scalars vary along the row, and its arrays are no
rows, whatever their size: a table stays a table, and a layer of a network is written out."""

import dataclasses
from typing import Any

import numpy as np

from .._memory import Start, Table, Value, each, scalars
from .._program import Scalar, Unsupported, where
from .._trace import LONG, Tracer
from ._program import RowProgram


@dataclasses.dataclass(frozen=True)
class _Lookup(Table):
    """A table that each position of a row may read at an index of its own."""

    def load(self, start: Start, offsets: np.ndarray) -> np.ndarray:
        program: Any = self.program
        if not (isinstance(start, Scalar) and program.varies(start)):
            return super().load(start, offsets)
        self.require_current()
        return each(lambda offset: program.looked_up(self, start + offset), offsets)


def as_lookup(value: Value) -> Value:
    if not isinstance(value, Table):
        return value
    return _Lookup(value.buffer, value.shape, value.base, value.version)


class EntryTracer(Tracer):
    """All positions run the same instructions, so a choice takes both ways and no loop is kept."""

    program: RowProgram

    def _constant(self, value: Any, aval: Any) -> Value:
        return as_lookup(super()._constant(value, aval))

    def _cond(self, eqn: Any, operands: list[Value]) -> list[Value]:
        index = scalars(operands[0]).item()
        first, *others = (self.run(branch, operands[1:]) for branch in eqn.params["branches"])
        chosen = list(map(scalars, first))
        for at, found in enumerate(others, 1):
            pairs = zip(map(scalars, found), chosen, strict=True)
            chosen = [each(where, index.equals(at), new, old) for new, old in pairs]
        return chosen  # pyright: ignore[reportReturnType]

    def _while(self, eqn: Any, operands: list[Value]) -> list[Value]:
        raise Unsupported("it has no rule for a while loop at each position of a row")

    def _unrolls(self, length: int, body: Any) -> bool:
        if length >= LONG:
            raise Unsupported("it has no rule for a long loop at each position of a row")
        return True
