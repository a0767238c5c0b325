"""Write a program of rows. Outside its passes each scalar is the same in every lane."""

from typing import Any

from .._program import Block
from ._passes import PassWriter
from ._schedule import Pass
from ._storage import StorageWriter


class RowWriter(StorageWriter):
    loads_alone = False

    def items_of(self, block: Block) -> list[Any]:
        return self.schedule.items[block]

    def item(self, item: Any, done: str) -> None:
        if isinstance(item, Pass):
            PassWriter(self, item).write()
        else:
            super().item(item, done)

    def branch_is_needed(self, block: Block) -> bool:
        return any(x in self.schedule.needed for x in block.variables)
