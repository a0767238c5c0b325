"""The folders that keep machine code between runs, and the rules for trusting them."""

import contextlib
import os
import sys
import threading
from pathlib import Path

from ._notices import warn

VARIABLE, OFF = "ACC_JAX_CACHE_DIR", "off"

MOST_BYTES = 256_000_000
"""In each folder."""

whole_kernels = threading.Event()
"""Set in a process in which only a command runs; see `backends/_whole_kernels.py`."""

_warned_of: set[Path] = set()


def cache_folder(name: str) -> Path | None:
    """The cache's folder of this name. None if it is turned off, cannot be made, or is unsafe."""
    if (chosen := os.environ.get(VARIABLE, "")).lower() == OFF:
        return None
    try:
        root = chosen or Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "acc-jax")
        folder = Path(root).expanduser().absolute() / name
        folder.parent.mkdir(0o700, parents=True, exist_ok=True)
        folder.mkdir(0o700, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):  # The second is raised if there is no home.
        return None
    return folder if is_private(folder, status, folder.parent) else None


def is_private(path: Path, status: os.stat_result, cache: Path) -> bool:
    """Whether only this user can write to `path`. If not, warn, once for the whole `cache`."""
    # Windows has no such bits, and keeps a user's home private by other means.
    if sys.platform == "win32" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022):
        return True
    if cache not in _warned_of:
        _warned_of.add(cache)
        warn(
            "unsafe_cache",
            f"{path} belongs to another user or can be changed by one, so the compiled code in it "
            f"is not used. If this warning stays, delete it, or set {VARIABLE} to a folder of your "
            "own.",
        )
    return False


def trim(folder: Path, pattern: str) -> None:
    """Delete the oldest files that match, until the rest fit into `MOST_BYTES`."""
    files = []
    for path in folder.glob(pattern):
        with contextlib.suppress(OSError):  # Another process may be trimming too.
            status = path.stat()
            files.append((status.st_mtime_ns, status.st_size, path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        if (total := total + size) > MOST_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()
