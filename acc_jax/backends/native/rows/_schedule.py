"""Decide which rows are stored, and gather the work of each stretch of code into few loops.

A row that is read at two shifts slides: its loop works it out ahead, and keeps its latest entries
in registers. If it takes long to work out it is stored, and those who read it shifted wait for a
later loop. So do those who need a reduction, or a quotient at the end of a long chain.
Everything else is worked out in the first loop that needs it.
Rows of very different lengths, such as the parts of a concatenation and the whole, share no loop.
"""

import collections
import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from .._program import Block, Buffer, Exit, Scalar, Store, needed_in
from ._program import RowProgram, RowStore, unshifted

IN_MEMORY = ("variable", "joined", "copy")

_CYCLES = {"div": 14, "sqrt": 20, "mul": 3, "select": 0}
"""About how long a result takes to arrive. Other operations take 2 cycles, and a shift takes 4."""


class Chains(NamedTuple):
    """How long, in cycles, a chain of operations may grow before its result is stored.

    A CPU overlaps the turns of a loop well only if its chains are short.
    """

    sliding: float
    """Up to a row that is read at two shifts."""
    dividing: float
    """Up to a quotient or a root."""


UNBROKEN = Chains(math.inf, math.inf)
"""The fewest passes."""


class Assign(NamedTuple):
    """Give a row of a loop or a branch its value."""

    target: Scalar
    value: Scalar


class Span(NamedTuple):
    """The positions from `start` up to `stop`."""

    start: int
    stop: int

    def moved(self, by: int) -> "Span":
        return Span(self.start + by, self.stop + by)

    def is_much_shorter(self, other: "Span") -> bool:
        return self.stop - self.start < 0.7 * (other.stop - other.start)

    def __or__(self, other: "Span | None") -> "Span":
        return self if other is None else Span(min(self[0], other[0]), max(self[1], other[1]))


@dataclasses.dataclass(eq=False)
class Pass:
    """One loop along the rows.

    Attributes:
        rows: those that it works out, each at its own shift.
        kept: those of them that it stores.
        sinks: its reductions, its `Assign`s and its `RowStore`s.
        expired: the stored rows that nothing after it reads.
        shifts: for each row, the shift at which it is worked out.
        lags: for each row that slides, how far behind that shift it is read.
        memory: how many entries back the values of one turn depend on those of earlier turns.
    """

    span: Span
    rows: list[Scalar]
    kept: list[Scalar]
    sinks: list[Any]
    expired: list[Scalar] = dataclasses.field(default_factory=list)
    shifts: dict[Scalar, int] = dataclasses.field(default_factory=dict)
    lags: dict[Scalar, int] = dataclasses.field(default_factory=dict)
    memory: int = 0


class Schedule:
    """`items` has each block's, with passes in place of all that varies."""

    def __init__(self, program: RowProgram, chains: Chains) -> None:
        self._program, self.needed, self._chains = program, needed_in(program), chains
        self._shift: dict[Scalar, int] = {}
        self._span: dict[Scalar, Span] = {}
        self._stored: set[Scalar] = set()
        self._sliding: set[Scalar] = set()
        self._lasting: set[Scalar] = set()
        self._parts: set[Scalar] = set()
        """Those that a much longer row reads."""
        stretches: dict[Block, list[Any]] = {}
        in_order = list(self._stretches(program.root, stretches))
        self._postpone_choices(in_order)
        self._find_shifts(in_order)
        self.items = {
            block: [y for x in parts for y in (self._passes(x) if isinstance(x, list) else [x])]
            for block, parts in stretches.items()
        }

    def is_brief(self, row: Scalar) -> bool:
        """Whether it is read only in the stretch of code that stores it."""
        return row not in self._lasting and row.op not in IN_MEMORY

    def span_of(self, sink: Any) -> Span:
        if isinstance(sink, Assign):
            return Span(0, sink.target.detail) if sink.target.detail else self._span[sink.target]
        return Span(0, sink.place.length if isinstance(sink, RowStore) else sink.detail[1])

    def _stretches(self, block: Block, found: dict[Block, list[Any]]) -> Iterator[list[Any]]:
        """The runs of items with no loop, branch or exit between them, in the order of the code.

        The items of a run are reordered, so it also ends between two uses of a table that clash.
        """

        def assigned(block: Block, which: int) -> list[Assign]:
            rows = [x for x in block.variables if x in self.needed and x in self._program.varying]
            return [Assign(x, x.args[which]) for x in rows if x.args[which] is not x]

        found[block], stretch, uses = [], [], {}
        for item in block.items:
            if isinstance(item, Block | Exit):
                if isinstance(item, Block) and item.is_loop:
                    stretch = stretch + assigned(item, 0)
                yield stretch
                found[block] += [stretch, item]
                stretch, uses = [], {}
                yield from self._stretches(item, found) if isinstance(item, Block) else ()
            elif not isinstance(item, Scalar) or item in self.needed:
                buffer, use = _use_of_scratch(item)
                if uses.setdefault(buffer, use) != use:
                    yield stretch
                    found[block].append(stretch)
                    stretch, uses = [], {buffer: use}
                stretch.append(item)
        found[block].append(stretch := stretch + assigned(block, -1))
        yield stretch

    def _reads(self, item: Any) -> list[tuple[Scalar, int]]:
        """The rows that it reads where it is, or at a fixed shift from there."""
        if not isinstance(item, Scalar):
            args = [] if isinstance(item, Store) else [x for x in item if isinstance(x, Scalar)]
        else:
            args = () if item.op in IN_MEMORY else item.args[item.op == "pick" :]
        varying = self._program.varying
        return [(x, by) for x, by in map(unshifted, args) if varying.get(x) is False]

    def _is_row(self, item: Any) -> bool:
        return isinstance(item, Scalar) and self._program.varying.get(item) is False

    def _postpone_choices(self, stretches: list[list[Any]]) -> None:
        """Move a choice with a row that is in memory to the one later stretch that reads it.

        The choice is then not stored on the way.
        """
        readers: dict[Scalar, set[int]] = collections.defaultdict(set)
        for at, items in reversed(list(enumerate(stretches))):
            for item in items[::-1]:
                rows, home = [row for row, _ in self._reads(item)], at
                is_choice = self._is_row(item) and item.op == "select" and len(readers[item]) == 1
                if is_choice and sum(x.op not in IN_MEMORY for x in rows) < min(2, len(rows)):
                    home = min(readers[item])
                if home != at:
                    items.remove(item)
                    stretches[home].insert(0, item)
                for row in rows:
                    readers[row].add(home)
                if _is_pick(item):
                    readers[unshifted(item.args[0])[0]].add(home)

    def _find_shifts(self, stretches: list[list[Any]]) -> None:
        home = {x: at for at, items in enumerate(stretches) for x in items if isinstance(x, Scalar)}
        shifts, readers = collections.defaultdict(set), collections.defaultdict(list)

        def want(row: Scalar, span: Span, shift: int | None, at: int) -> None:
            self._span[row] = span | self._span.get(row)
            shifts[row].add(shift)
            if home.get(row) != at:
                self._lasting.add(row)

        for at, items in reversed(list(enumerate(stretches))):
            for item in reversed(items):
                if _is_pick(item):
                    source, by = unshifted(item.args[0])
                    want(source, Span(0, item.detail).moved(by), None, at)
                if self._is_row(item):
                    own, span = shifts[item], self._span[item]
                    if any(map(span.is_much_shorter, readers[item])):
                        self._parts.add(item)
                    shift = 0
                    if None in own or item in self._lasting or item in self._parts:
                        self._stored.add(item)
                    elif len(own) == 1:
                        self._shift[item] = shift = own.pop()
                    elif item.op != "copy":
                        self._sliding.add(item)
                    if item.op == "copy":
                        want(item.args[0], span, 0, at)
                elif _is_sink(item):
                    shift, span = 0, self.span_of(item)
                else:
                    continue
                for row, by in self._reads(item):
                    want(row, _where_read(item, row, by, span).moved(by), shift + by, at)
                    readers[row].append(span)

    def _turns(self, items: list[Any]) -> list[int]:
        """For a row or a sink, the pass that may hold it. For others, the pass they precede."""
        turn: dict[Any, int] = {}
        awaited: set[Scalar] = set()
        cycles: dict[tuple[Scalar, int], int] = {}

        def ready(x: Scalar) -> int:
            return turn.get(x, 0) + (x.op == "reduce" and x in turn)

        turns = []
        for item in items:
            parts = (
                item.args
                if isinstance(item, Scalar)
                else [x for x in item if isinstance(x, Scalar)]
            )
            waits = [ready(unshifted(x)[0]) for x in parts]
            shift = self._shift.get(item, 0) if isinstance(item, Scalar) else 0
            late = [
                x
                for x, by in self._reads(item)
                if (shift + by or x in self._parts or x in awaited) and x in self._stored
            ]
            if _is_pick(item):
                late.append(unshifted(item.args[0])[0])
            waits += [turn[x] + 1 for x in late if x in turn and x.op not in IN_MEMORY]
            turns.append(max(waits, default=0))
            if isinstance(item, Scalar):
                turn[item] = turns[-1]
            if self._is_row(item):
                at = turns[-1]
                inputs = (cycles.get((x, at), -4) + 4 * bool(by) for x, by in self._reads(item))
                cycles[item, at] = max([0, *inputs]) + _CYCLES.get(item.op, 2)
                if item.op in ("div", "sqrt") and cycles[item, at] >= self._chains.dividing:
                    awaited.add(item)
                if item in awaited or (
                    item in self._sliding and cycles[item, at] >= self._chains.sliding
                ):
                    self._stored.add(item)
        return turns

    def _store_results_of_slides(self, items: list[Any], turns: list[int]) -> None:
        """Finish them in their own pass. They are fewer than the rows that they are made of."""
        turn: dict[Scalar, int] = {}
        for item, at in zip(items, turns, strict=True):
            earlier = [x for x, _ in self._reads(item) if x in turn]
            self._stored.update(x for x in earlier if turn[x] < at)
            if self._is_row(item) and (item in self._sliding or at in map(turn.get, earlier)):
                turn[item] = at

    def _passes(self, items: list[Any]) -> list[Any]:
        turns = self._turns(items)
        if self._chains == UNBROKEN:
            self._store_results_of_slides(items, turns)

        def is_root(item: Any) -> bool:
            return _is_sink(item) or (
                self._is_row(item) and item in self._stored and item.op != "copy"
            )

        # A loop's rows are overwritten last, when nothing needs their old values.
        pairs = zip(items, turns, strict=True)
        last = max((at for x, at in pairs if is_root(x) or _is_pick(x)), default=0)
        roots, others = collections.defaultdict(list), collections.defaultdict(list)
        for item, at in zip(items, turns, strict=True):
            if is_root(item):
                roots[last if isinstance(item, Assign) else at].append(item)
            elif not (isinstance(item, Scalar) and item in self._program.varying):
                others[at].append(item)
        passes = self._filled(items, roots)
        return [x for at in sorted({*passes, *others}) for x in (*others[at], *passes[at])]

    def _by_length(self, roots: list[Any]) -> list[list[Any]]:
        """Groups of about one length, the longest first. The `Assign`s share the last group."""
        spans = {id(x): self.span_of(x) if _is_sink(x) else self._span[x] for x in roots}
        group_of, first = {}, None
        for key, span in sorted(spans.items(), key=lambda x: x[1].start - x[1].stop):
            first = span if first is None or span.is_much_shorter(first) else first
            group_of[key] = first.start - first.stop
        last = min((group_of[id(x)] for x in roots if isinstance(x, Assign)), default=None)
        groups = collections.defaultdict(list)
        for root in roots:
            is_last = isinstance(root, Assign) or group_of[id(root)] == last
            groups[is_last, 0 if is_last else group_of[id(root)]].append(root)
        return [groups[key] for key in sorted(groups)]

    def _align(self, loop: Pass) -> None:
        """Work out each row as far ahead as any reader needs, and start the loop early enough."""
        wanted: dict[Scalar, list[int]] = collections.defaultdict(list)
        behind: dict[Scalar, int] = {}
        for item in (*loop.sinks, *loop.rows[::-1]):
            shift = earliest = 0
            if not _is_sink(item):
                own = wanted[item] or [0]
                shift = loop.shifts[item] = max(own)
                earliest = behind.get(item, 0)
                if lag := shift - min(own):
                    loop.lags[item] = lag
                loop.span |= self._span[item].moved(-shift)
                loop.memory = max(loop.memory, shift - earliest)
            for row, by in self._reads(item):
                wanted[row].append(shift + by)
                behind[row] = min(behind.get(row, earliest + by), earliest + by)

    def _filled(self, items: list[Any], roots: dict[int, list[Any]]) -> dict[int, list[Pass]]:
        own = {x: at for at, x in enumerate(items) if self._is_row(x) and x.op != "copy"}
        made_in: dict[Scalar, Pass] = {}
        last_read: dict[Scalar, Pass] = {}
        passes = collections.defaultdict(list)
        groups = [(at, x) for at in sorted(roots) for x in self._by_length(roots[at])]
        for at, group in groups:
            sinks, rows = [x for x in group if _is_sink(x)], [x for x in group if not _is_sink(x)]
            spans = [*map(self.span_of, sinks), *(self._span[x] for x in rows)]
            passes[at].append(loop := Pass(spans[0], [], rows[:], sinks))
            for span in spans:
                loop.span |= span
            waiting = rows + [row for sink in sinks for row, _ in self._reads(sink)]
            while waiting:
                if (row := waiting.pop()) not in own:
                    continue
                if (maker := made_in.get(row)) is None:
                    made_in[row] = loop
                    loop.rows.append(row)
                    waiting += [x for x, _ in self._reads(row)]
                elif maker is not loop:
                    last_read[row] = loop
                    if row not in maker.kept:
                        maker.kept.append(row)
            loop.rows.sort(key=own.__getitem__)
            self._align(loop)
        picked = {unshifted(x.args[0])[0] for x in items if _is_pick(x)}
        for row, loop in made_in.items():
            if row in loop.kept and row not in self._lasting:
                (
                    passes[max(passes)][-1] if row in picked else last_read.get(row, loop)
                ).expired.append(row)
        return passes


def _where_read(item: Any, row: Scalar, by: int, span: Span) -> Span:
    """The part of `span` in which the item needs this operand: one side, if it joins two rows."""
    if not isinstance(item, Scalar) or item.op != "select":
        return span
    (test, moved), before, after = map(unshifted, item.args)
    if test.op != "lt" or [x.op for x in test.args] != ["position", "constant"] or before == after:
        return span
    seam = int(test.args[1].detail) - moved
    if before == (row, by):
        return Span(min(span.start, seam - 1), min(span.stop, seam))
    return Span(max(span.start, seam), max(span.stop, seam + 1))


def _use_of_scratch(item: Any) -> tuple[Buffer | None, Any]:
    """The buffer that an item uses, with the version and whether the item writes that version."""
    if isinstance(item, RowStore):
        buffer, use = item.place.buffer, (item.place.version, True)
    elif isinstance(item, Scalar) and item.op in ("entries", "lookup"):
        buffer, use = item.detail.buffer, (item.detail.version, False)
    elif isinstance(item, Scalar) and item.op == "load":
        buffer, use = item.args[0].detail, (item.detail[1], False)
    else:
        return None, None
    return (buffer, use) if buffer.kind == "scratch" else (None, None)


def _is_pick(item: Any) -> bool:
    return isinstance(item, Scalar) and item.op == "pick"


def _is_sink(item: Any) -> bool:
    return item.op == "reduce" if isinstance(item, Scalar) else isinstance(item, Assign | RowStore)
