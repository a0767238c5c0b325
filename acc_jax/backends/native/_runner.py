"""A compiled jaxpr, and the threads that run it."""

import concurrent.futures
import ctypes
import functools
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._core._jax_internals import Traced
from ._codegen import (
    CLAIMED_AT_ONCE,
    CONTROL_WORDS,
    HELPER,
    NEXT,
    SAMPLES,
    STOP,
    Target,
    Writer,
    host,
    link,
    linked,
    llvm_text,
    loaded,
)
from ._foresight import Foresight
from ._llvm import object_code, recipe
from ._program import Buffer
from ._trace import batch_program
from .rows._codegen import RowWriter
from .rows._team import CLOSED, PARTS
from .rows._trace import row_program

_LOOK_EVERY = 0.1
"""How often, in s, the calling thread wakes to report progress and to notice Ctrl-C."""


@functools.cache
def _workers(process: int) -> concurrent.futures.ThreadPoolExecutor:
    """A fork has none of its parent's threads, and so needs a pool of its own."""
    return concurrent.futures.ThreadPoolExecutor(4 * (os.cpu_count() or 1), "acc-jax")


class Kernel:
    """A jaxpr of one sample, compiled for any number of them.

    Args:
        per_sample: for each argument, whether it has a row for each sample or is shared by all.
        arguments: if given, the code lacks the branches that these rule out; see `suits`.
        row: the length of its long arrays, to have one sample at a time, and its rows in the lanes.
        width: the number of lanes. By default as many as fill a register with the widest float.
        cache: given all that the machine code depends on, and a function that makes it, returns it.
        waiting: called often during a long compilation, which ends if it raises.

    Raises:
        Unsupported: if the jaxpr cannot be compiled.
    """

    def __init__(
        self,
        closed: Traced,
        per_sample: Sequence[bool],
        *,
        arguments: Sequence[np.ndarray] | None = None,
        row: int | None = None,
        width: int | None = None,
        target: Target | None = None,
        cache: Callable[[bytes, Callable[[], bytes]], bytes] = lambda _, build: build(),
        waiting: Callable[[], None] = lambda: None,
    ) -> None:
        self._foresight = Foresight()
        foresee = (
            functools.partial(self._foresight.value, arguments=arguments) if arguments else None
        )
        target = target or host()
        program: Any = (
            row_program(closed, per_sample, row, foresee)
            if row
            else batch_program(closed, per_sample, foresee)
        )
        floats = [x.dtype.itemsize for x in program.buffers if x.dtype.kind == "f"]
        self.width = width or target.vector_bytes // max(floats, default=8)
        self._buffers, self._shapes = program.buffers, [x.shape for x in closed.out_avals]
        self._at_once = 1 if row else self.width
        writer = RowWriter(program, self.width, row, target) if row else Writer(program, self.width)
        text = llvm_text(writer, target)
        code = cache(recipe(text, target), lambda: object_code(text, target, waiting))
        self._code, self._run = code, loaded(code, target)

    def saved(self) -> tuple[dict[str, Any], bytes]:
        """What `restored` needs: plain data, and the machine code."""
        buffers = [
            (x.kind, x.dtype.str, int(x.size), None if x.data is None else x.data.tobytes().hex())
            for x in self._buffers
        ]
        about = {"buffers": buffers, "shapes": self._shapes, "widths": (self.width, self._at_once)}
        return about | {"foresight": self._foresight.saved(), "links": sorted(linked)}, self._code

    @classmethod
    def restored(cls, about: dict[str, Any], code: bytes) -> "Kernel":
        """A kernel that was compiled for this very processor."""
        self = object.__new__(cls)
        self._buffers = [
            Buffer(kind, np.dtype(dtype), size, data and np.frombuffer(bytes.fromhex(data), dtype))
            for kind, dtype, size, data in about["buffers"]
        ]
        self._shapes, (self.width, self._at_once) = about["shapes"], about["widths"]
        self._foresight = Foresight.restored(about["foresight"])
        for name in about["links"]:
            link(name)
        self._code, self._run = code, loaded(code, host())
        return self

    def suits(self, arguments: Sequence[np.ndarray]) -> bool:
        """Whether these take the same branches as the ones that it was compiled for."""
        return self._foresight.holds(arguments)

    def __call__(
        self,
        arguments: Sequence[Any],
        samples: int,
        threads: int = 1,
        progress: Callable[[int, int], None] | None = None,
    ) -> list[np.ndarray]:
        """The results, with a row for each sample."""
        arrays = []
        for argument, buffer in zip(arguments, self._buffers, strict=False):
            arrays.append(np.ascontiguousarray(argument, buffer.dtype))
            if arrays[-1].size != buffer.size * (samples if buffer.kind == "sample" else 1):
                raise ValueError("An argument has another shape than the kernel was compiled for.")
        outputs = self._buffers[len(arrays) :]
        results = [
            np.empty((samples + 1, *shape), buffer.dtype)
            for shape, buffer in zip(self._shapes, outputs, strict=False)
        ]
        cores, threads = threads, min(threads, -(-samples // self._at_once))
        control = np.zeros(CONTROL_WORDS, np.int64)
        # Threads that took turns sample by sample would write to the same cache lines.
        control[[SAMPLES, CLAIMED_AT_ONCE]] = samples, min(1 + samples // (64 * threads or 1), 64)
        common = [array.ctypes.data for array in (*arrays, *results)]

        def work(alive: Any = (arrays, results)) -> None:
            own = list(map(self._memory, outputs[len(results) :]))
            pointers = [*common, *(array.ctypes.data for array in own)]
            buffers = (ctypes.c_void_p * len(pointers))(*pointers)
            boards = [
                x for x, y in zip(own, outputs[len(results) :], strict=True) if y.kind == "board"
            ]
            try:
                for board in boards:
                    self._call_helpers(buffers, board, min(cores // threads, PARTS))
                self._run(buffers, control.ctypes.data)
            finally:
                for board in boards:
                    board[CLOSED] = 1

        jobs = []
        try:
            jobs.extend(_workers(os.getpid()).submit(work) for _ in range(threads))
            while concurrent.futures.wait(jobs, _LOOK_EVERY).not_done:
                if progress is not None:
                    unfinished = threads * (self._at_once + int(control[CLAIMED_AT_ONCE]) - 1)
                    progress(min(max(int(control[NEXT]) - unfinished, 0), samples - 1), samples)
        finally:
            control[STOP] = 1
        for job in jobs:
            job.result()
        return [result[:samples] for result in results]

    def _call_helpers(self, buffers: Any, board: np.ndarray, team: int) -> None:
        """Nobody waits for these threads: one that starts late finds the board closed."""

        def assist(member: int, alive: Any = board) -> None:
            control = np.zeros(CONTROL_WORDS, np.int64)
            # Each starts at a part of its own, and so keeps the same entries in its cache.
            control[HELPER] = member * PARTS // team
            self._run(buffers, control.ctypes.data)

        for member in range(1, team):
            _workers(os.getpid()).submit(assist, member)

    def _memory(self, buffer: Buffer) -> np.ndarray:
        """A constant, or a thread's own scratch. Rows start at a cache line."""
        if buffer.data is not None:
            return buffer.data
        if buffer.kind != "rows":
            return np.zeros((self._at_once + 1) * buffer.size, buffer.dtype)
        # Not `zeros`, whose pages come on demand: a masked load from a missing page is very slow.
        memory = np.full(buffer.size + 64, 0, np.uint8)
        return memory[-memory.ctypes.data % 64 :]
