"""Threads that Ctrl-C does not wait for."""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

_thread = threading.local()

after_abandoning: list[Callable[[], None]] = []
"""Called in the interrupted thread, before its `KeyboardInterrupt` reaches the user."""


class Workers(ThreadPoolExecutor):
    """A pool that `close` abandons after Ctrl-C, since a thread may be deep in a compilation."""

    def __init__(self, count: int) -> None:
        self._interrupted = interrupted = threading.Event()
        outer = abandonment()

        def enrol() -> None:
            _thread.is_abandoned = lambda: interrupted.is_set() or outer()

        super().__init__(count, initializer=enrol)

    def close(self) -> None:
        """Drop the jobs that have not started. To be called from `finally` or `__exit__`."""
        try:
            self.shutdown(wait=not _is_interrupted(), cancel_futures=True)
        finally:
            if _is_interrupted():  # Before that wait, or during it.
                self._interrupted.set()
                for listener in after_abandoning:
                    listener()


def _is_interrupted() -> bool:
    return isinstance(sys.exception(), KeyboardInterrupt)


def abandonment() -> Callable[[], bool]:
    """A function that tells any thread whether Ctrl-C has abandoned the present thread's work."""
    return getattr(_thread, "is_abandoned", lambda: False)


def stop_if_abandoned() -> None:
    """Python raises `KeyboardInterrupt` in the main thread alone. This passes it on to a worker."""
    if abandonment()():
        raise KeyboardInterrupt
