"""Write a program of rows. Outside its passes each scalar is the same in every lane."""

from typing import Any

import numpy as np

from .._codegen import Target
from .._program import Block
from ._passes import PassWriter
from ._program import RowProgram
from ._schedule import UNBROKEN, Chains, Pass
from ._storage import StorageWriter
from ._team import BOARD_WORDS, CAN_SHARE, VERY_LONG, divert_helpers, team_functions

_SHORT = 256
"""Shorter rows stay in the nearest cache, so to store one costs little."""


def _chains(length: int, target: Target) -> Chains:
    if length < _SHORT:
        return Chains(sliding=0, dividing=45)
    if target.vector_bytes < 64:  # Sliding needs the registers and the shuffles of AVX-512.
        return Chains(sliding=0, dividing=120)
    return Chains(sliding=25, dividing=120) if length < VERY_LONG else UNBROKEN


class RowWriter(StorageWriter):
    loads_alone = False

    def __init__(self, program: RowProgram, width: int, length: int, target: Target) -> None:
        is_shared = CAN_SHARE and length >= VERY_LONG
        board = program.buffer("board", np.int64, BOARD_WORDS) if is_shared else None
        chains = _chains(length, target)
        # Two vectors at a time fill the waits of long chains.
        super().__init__(program, width * (2 if chains == UNBROKEN else 1), chains)
        self.board = board and self.pointers[board]
        if self.board:
            self.declarations.add(team_functions(target))
            divert_helpers(self, self.board)

    def items_of(self, block: Block) -> list[Any]:
        return self.schedule.items[block]

    def item(self, item: Any, done: str) -> None:
        if isinstance(item, Pass):
            PassWriter(self, item, self.board).write()
        else:
            super().item(item, done)

    def branch_is_needed(self, block: Block) -> bool:
        return any(x in self.schedule.needed for x in block.variables)
