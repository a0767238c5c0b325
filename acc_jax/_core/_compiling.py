"""Show that a long compilation is running."""

import contextlib
import inspect
import os
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any

import jax

from ._status_line import StatusLine
from ._workers import abandonment, after_abandoning

QUIET_SECONDS = 2.0
_LOOK_EVERY = 0.2
_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"
_XLA_STAGES = (
    "/jax/core/compile/jaxpr_to_mlir_module_duration",
    "/jax/core/compile/backend_compile_duration",
)


class _Watch:
    """The stages that are running in any thread. Stages that follow at once count as one."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._stages: dict[Hashable, Callable[[], bool]] = {}
        self._line: StatusLine | None = None

    def begin(self, stage: Hashable) -> None:
        with self._lock:
            self._stages[stage] = abandonment()
            if self._line is None:
                self._line = line = StatusLine()
                threading.Thread(target=self._count, args=[line], daemon=True).start()

    def end(self, stage: Hashable) -> None:
        with self._lock:
            self._stages.pop(stage, None)
            self.hide_if_idle()

    def hide_if_idle(self) -> None:
        """At once, before the caller prints anything."""
        with self._lock:
            if self._line is not None and not self._is_busy():
                self._line.show("")

    def _is_busy(self) -> bool:
        return not all(is_abandoned() for is_abandoned in self._stages.values())

    def _count(self, line: StatusLine) -> None:
        start = time.monotonic()
        while True:
            time.sleep(_LOOK_EVERY)
            with self._lock:
                if not self._is_busy():
                    self._line = None
                    return line.show("")
                if (seconds := time.monotonic() - start) >= QUIET_SECONDS:
                    line.show(f"Compiling, {int(seconds)} s")


_watch = _Watch()


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """This block is a stage of a compilation. XLA's own stages are noticed without it."""
    stage = object()
    try:
        _watch.begin(stage)
        yield
    finally:
        _watch.end(stage)


def _xla_begins(event: str, *_: Any, **__: Any) -> None:
    if event in _XLA_STAGES and _is_called_by_the_package():
        _watch.begin(threading.get_ident())


def _xla_ends(event: str, *_: Any, **__: Any) -> None:
    if event in _XLA_STAGES:
        _watch.end(threading.get_ident())


def _is_called_by_the_package() -> bool:
    """What a user compiles with JAX alone is not ours to comment on."""
    frame = inspect.currentframe()
    while frame is not None:
        if (file := frame.f_code.co_filename).startswith(_PACKAGE) and file != __file__:
            return True
        frame = frame.f_back
    return False


after_abandoning.append(_watch.hide_if_idle)
jax.monitoring.register_scalar_listener(_xla_begins)
jax.monitoring.register_event_duration_secs_listener(_xla_ends)
if hasattr(os, "register_at_fork"):
    # A fork has none of the threads, one of which may have held the lock.
    os.register_at_fork(after_in_child=_watch.__init__)
