"""The hidden folder in which a command's files wait, and what a kill leaves of it."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from .._core._files import try_lock

_LOCK = ".acc-jax-lock"


@contextlib.contextmanager
def draft_in(folder: Path) -> Iterator[Path]:
    """A folder for the files, beside a lock that lasts as long as this process does."""
    holder = Path(tempfile.mkdtemp(prefix=".draft-", dir=folder))
    try:
        with (holder / "lock").open("w") as lock:
            # Under its name only once it is held, or another run might take it for abandoned.
            if try_lock(lock):
                (holder / "lock").rename(holder / _LOCK)
            (holder / "files").mkdir()
            yield holder / "files"
    finally:
        shutil.rmtree(holder, ignore_errors=True)


def remove_abandoned(folder: Path) -> bool:
    """Remove the drafts of runs that were killed, and say whether there were any."""
    removed = False
    for path in folder.glob(f".draft-*/{_LOCK}"):
        with contextlib.suppress(OSError):
            with path.open("r+") as lock:
                abandoned = try_lock(lock)
            if abandoned:
                shutil.rmtree(path.parent)
                removed = True
    return removed
