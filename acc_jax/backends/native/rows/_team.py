"""Share a loop along very long rows among threads.

One thread leads: it runs the whole program, and offers each long loop in parts on a board. Helpers
take the parts that they find there. The leader takes all the others, so it never waits for a helper
that is late or asleep, but only for a part that has been begun. The parts are the same however many
threads there are, and so are the results.
"""

import re
import sys
from collections.abc import Callable

from .._codegen import HELPER, Target, link
from ._storage import StorageWriter

PARTS = 32

VERY_LONG = 16_384
"""Rows of so many entries overflow a core's cache, and a loop along them is worth sharing."""

CAN_SHARE = sys.platform != "win32"
"""Waiting needs `usleep`."""

# The words of a board. Those that threads wait on have cache lines of their own.
CLOSED, _ROUND, _FUNCTION, _INPUTS, _DONE, _OFFERS, BOARD_WORDS = 0, 1, 2, 3, 16, 32, 32 + PARTS

_PAUSES = {
    "x86_64": "call void @llvm.x86.sse2.pause()",
    "aarch64": "call void @llvm.aarch64.isb(i32 15)",
}

_SPINS = 2000
"""Some tens of microseconds. A thread that has waited longer sleeps, and frees its core."""


def team_functions(target: Target) -> str:
    """`@lead` offers a function's parts and returns once all are done. `@help` takes parts."""
    link("usleep")
    return f"""
declare i32 @usleep(i32)

define internal void @idle(i64 %times, i32 %microseconds) {{
  %brief = icmp ult i64 %times, {_SPINS}
  br i1 %brief, label %spin, label %sleep
spin:
  {_PAUSES.get(target.architecture, "")}
  ret void
sleep:
  call i32 @usleep(i32 %microseconds)
  ret void
}}

define internal void @take(ptr %board, i64 %first) {{
entry:
  %function.at = getelementptr i64, ptr %board, i64 {_FUNCTION}
  %inputs.at = getelementptr i64, ptr %board, i64 {_INPUTS}
  %done.at = getelementptr i64, ptr %board, i64 {_DONE}
  %offers = getelementptr i64, ptr %board, i64 {_OFFERS}
  br label %look
look:
  %count = phi i64 [0, %entry], [%counted, %next]
  %place = add i64 %first, %count
  %part = urem i64 %place, {PARTS}
  %offer.at = getelementptr i64, ptr %offers, i64 %part
  %offer = atomicrmw xchg ptr %offer.at, i64 0 acquire
  %mine = trunc i64 %offer to i1
  br i1 %mine, label %work, label %next
work:
  %function = load ptr, ptr %function.at
  %inputs = load ptr, ptr %inputs.at
  call void %function(ptr %inputs, i64 %part)
  atomicrmw add ptr %done.at, i64 1 release
  br label %next
next:
  %counted = add i64 %count, 1
  %more = icmp ult i64 %counted, {PARTS}
  br i1 %more, label %look, label %leave
leave:
  ret void
}}

define internal void @lead(ptr %board, ptr %function, ptr %inputs) {{
entry:
  %round.at = getelementptr i64, ptr %board, i64 {_ROUND}
  %function.at = getelementptr i64, ptr %board, i64 {_FUNCTION}
  %inputs.at = getelementptr i64, ptr %board, i64 {_INPUTS}
  %done.at = getelementptr i64, ptr %board, i64 {_DONE}
  %offers = getelementptr i64, ptr %board, i64 {_OFFERS}
  store ptr %function, ptr %function.at
  store ptr %inputs, ptr %inputs.at
  store atomic i64 0, ptr %done.at monotonic, align 8
  br label %offer
offer:
  %part = phi i64 [0, %entry], [%offered, %offer]
  %offer.at = getelementptr i64, ptr %offers, i64 %part
  store atomic i64 1, ptr %offer.at release, align 8
  %offered = add i64 %part, 1
  %more = icmp ult i64 %offered, {PARTS}
  br i1 %more, label %offer, label %work
work:
  atomicrmw add ptr %round.at, i64 1 release
  call void @take(ptr %board, i64 0)
  br label %look
look:
  %times = phi i64 [0, %work], [%waited, %wait]
  %done = load atomic i64, ptr %done.at acquire, align 8
  %all = icmp eq i64 %done, {PARTS}
  br i1 %all, label %leave, label %wait
wait:
  call void @idle(i64 %times, i32 20)
  %waited = add i64 %times, 1
  br label %look
leave:
  ret void
}}

define internal void @help(ptr %board, i64 %first) {{
entry:
  %closed.at = getelementptr i64, ptr %board, i64 {CLOSED}
  %round.at = getelementptr i64, ptr %board, i64 {_ROUND}
  br label %look
look:
  %times = phi i64 [0, %entry], [0, %work], [%waited, %wait]
  %seen = phi i64 [0, %entry], [%round, %work], [%seen, %wait]
  %round = load atomic i64, ptr %round.at acquire, align 8
  %new = icmp ne i64 %round, %seen
  br i1 %new, label %work, label %wait
work:
  call void @take(ptr %board, i64 %first)
  br label %look
wait:
  call void @idle(i64 %times, i32 500)
  %waited = add i64 %times, 1
  %closed = load atomic i64, ptr %closed.at monotonic, align 8
  %open = icmp eq i64 %closed, 0
  br i1 %open, label %look, label %leave
leave:
  ret void
}}"""


def divert_helpers(out: StorageWriter, board: str) -> None:
    """A thread whose `control` names a part does nothing but help, from that part on."""
    first = out.emit(f"load i64, ptr {out.offset('%control', 'i64', HELPER)}")
    out.lines.append(f"br i1 {out.emit(f'icmp ne i64 {first}, 0')}, label %helper, label %leader")
    out.lines += ["helper:", f"call void @help(ptr {board}, i64 {first})", "br label %stopped"]
    out.start("leader")


def in_parts(out: StorageWriter, board: str, write: Callable[[str], object]) -> None:
    """Run the code that `write` makes for the number of a part, for each part, on any thread.

    That code becomes a function, which is handed all the values that it uses and does not make.
    """
    kinds = {name: out.vector(x.dtype) for x, name in out.names.items() if isinstance(name, str)}
    outside, label = out.lines, out.label
    out.lines, out.label = [], "entry"
    write("%part")
    body, out.lines, out.label = "\n".join(out.lines), outside, label
    used = sorted(set(re.findall(r"%v\d+", body)) - set(re.findall(r"(%v\d+) =", body)))
    record = f"{{{', '.join(kinds.get(name, 'ptr') for name in used)}}}"
    inputs, function, loads = out.on_stack(record), f"@part{next(out.count)}", []
    for at, name in enumerate(used):
        field, kind = f"getelementptr {record}, ptr INPUTS, i32 0, i32 {at}", kinds.get(name, "ptr")
        out.lines.append(f"store {kind} {name}, ptr {out.emit(field.replace('INPUTS', inputs))}")
        loads.append(f"{name}.at = {field.replace('INPUTS', '%inputs')}")
        loads.append(f"{name} = load {kind}, ptr {name}.at")
    out.lines.append(f"call void @lead(ptr {board}, ptr {function}, ptr {inputs})")
    head = f"define internal void {function}(ptr %inputs, i64 %part) {{\nentry:"
    out.declarations.add(
        "\n".join([head, "%ignored = alloca i64, align 64", *loads, body, "ret void\n}"])
    )
