"""Keep the machine code of kernels on disk.

An entry is named by a digest of all that LLVM is given, so it cannot go stale. It holds a checksum
of that name and the code, and then the code.
"""

import contextlib
import hashlib
import os
from collections.abc import Callable
from pathlib import Path

from .. import __version__
from .._core._cache_folder import cache_folder, is_private, trim
from .._core._files import atomic_path

_FORMAT = f"acc-jax {__version__} kernel 1\n".encode()
_SUFFIX = ".kernel"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def cached(source: bytes, build: Callable[[], bytes]) -> bytes:
    """What `build` returns, which must depend on `source` alone."""
    if (code := recalled(source)) is None:
        keep(source, code := build())
    return code


def recalled(source: bytes) -> bytes | None:
    return (entry := _entry(source)) and _read(entry)


def keep(source: bytes, content: bytes) -> None:
    if entry := _entry(source):
        _write(entry, content)


def _entry(source: bytes) -> Path | None:
    folder = cache_folder("kernels")
    return folder and folder / f"{hashlib.sha256(_FORMAT + source).hexdigest()}{_SUFFIX}"


def _checksum(entry: Path, code: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + code).digest()


def _read(entry: Path) -> bytes | None:
    try:
        with entry.open("rb") as file:
            # The open file is checked, since its name could be given to another meanwhile.
            if not is_private(entry, os.fstat(file.fileno()), entry.parents[1]):
                return None
            checksum, code = file.read(_CHECKSUM_BYTES), file.read()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(entry)  # So that the entries in use are the last to be trimmed.
    return code if checksum == _checksum(entry, code) else None


def _write(entry: Path, code: bytes) -> None:
    # A full disk, or a folder that has just been deleted, only costs the next run its time.
    with contextlib.suppress(OSError, ValueError):
        with atomic_path(entry, overwrite=True) as draft:
            draft.touch(0o600)
            draft.write_bytes(_checksum(entry, code) + code)
        trim(entry.parent, f"*{_SUFFIX}")
