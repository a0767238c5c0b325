"""Threads that Ctrl-C does not wait for."""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

_thread = threading.local()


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
            if isinstance(sys.exception(), KeyboardInterrupt):
                self._interrupted.set()
            self.shutdown(wait=not self._interrupted.is_set(), cancel_futures=True)
        except KeyboardInterrupt:
            self._interrupted.set()
            raise


def abandonment() -> Callable[[], bool]:
    """A function that tells any thread whether Ctrl-C has abandoned the present thread's work."""
    return getattr(_thread, "is_abandoned", lambda: False)


def stop_if_abandoned() -> None:
    """Python raises `KeyboardInterrupt` in the main thread alone. This passes it on to a worker."""
    if abandonment()():
        raise KeyboardInterrupt
