"""The terminal. Results go to standard output; progress and warnings go to standard error."""

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator

from .._core._status_line import shown_by
from .._core._text import printable

_SECONDS_BETWEEN_LOG_LINES = 10.0

warned: list[str] = []
"""Every warning so far, for a report."""


def note(message: object) -> None:
    print(printable(" ".join(str(message).split())), file=sys.stderr, flush=True)


def warn(message: object) -> None:
    if str(message) not in warned:
        warned.append(str(message))
        note(f"Warning: {message}")


def is_one_stream() -> bool:
    """Whether results and warnings go to the same place, as they do after `2>&1`."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False


def error(message: object) -> None:
    note(f"Error: {message}")


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function to call with (done, total): a bar on a terminal, a few lines in a log."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
            task = bars.add_task(label, total=None)

            def tell(status: str) -> None:
                bars.update(task, description=f"{label} ({status.lower()})" if status else label)

            with shown_by(tell):
                yield lambda done, total: bars.update(task, completed=done, total=total)
        return

    note(f"{label}...")
    last = time.monotonic()

    def log(done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last > _SECONDS_BETWEEN_LOG_LINES:
            last = time.monotonic()
            note(f"{label}: {done:,} of {total:,}")

    yield log
