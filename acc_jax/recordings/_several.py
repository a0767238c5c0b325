"""Read several files, or a folder of them."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._core._notices import warn
from ._read import read_recording
from ._recording import Recording

MAX_FILES = 1000
_NO_TABLES = ".md", ".json", ".toml", ".png", ".pdf", ".html", ".py", ".sh"

Place = str | os.PathLike[str]


def read_recordings(sources: Place | Sequence[Place], **options: object) -> dict[str, Recording]:
    """Read several measured files, as `read_recording` reads each.

    Args:
        sources: a file, a folder, a pattern such as "drives/*.csv", or a list of those. A file in a
            folder that is no recording is skipped, with a warning. Subfolders are not searched.
        options: the keyword arguments of `read_recording`, for every file.

    Returns:
        The recordings by the names of their files, or by their paths where two names are the same.

    Raises:
        ValueError: if a named file cannot be read, if a source gives no recording, or for more than
            1,000 files.

    Example:
        >>> import acc_jax as acc
        >>> from pathlib import Path
        >>> for name in ("a.csv", "b.csv"):
        ...     _ = Path(name).write_text("time_s,speed_m_s\\n0,20\\n1,21\\n2,20\\n")
        >>> list(acc.read_recordings("*.csv"))
        ['a.csv', 'b.csv']
    """
    return {name: x for name, (_, x) in with_paths(sources, skips=True, **options).items()}


def with_paths(
    sources: Any, *, skips: bool = True, **options: Any
) -> dict[str, tuple[Path, Recording]]:
    listed = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    groups = [(Path(source), _files_of(Path(source))) for source in listed]
    if not 0 < (count := sum(len(files) for _, files in groups)) <= MAX_FILES:
        raise ValueError(f"Give from 1 to {MAX_FILES:,} recordings, and not {count:,}.")
    found: dict[Path, tuple[Path, Recording]] = {}
    for source, files in groups:
        reasons = []
        for path in files:
            try:
                found[path.resolve()] = found.get(path.resolve()) or (
                    path,
                    read_recording(path, **options),
                )
            except ValueError as error:
                reasons.append(reason := _naming(path, error))
                if not (skips and source.is_dir()) or len(reasons) == len(files):
                    raise ValueError(reason if count > 1 else str(error)) from None
        for reason in reasons:
            warn("skipped_file", f"A file of the folder is skipped. {reason}")
    names = [path.name for path, _ in found.values()]
    return {x[0].name if names.count(x[0].name) == 1 else str(x[0]): x for x in found.values()}


def _files_of(source: Path) -> list[Path]:
    if source.is_dir():
        shown = (x for x in source.iterdir() if x.is_file() and not x.name.startswith((".", "~$")))
        files = [x for x in shown if x.suffix.lower() not in _NO_TABLES]
    elif source.exists() or not set("*?[") & set(str(source)):
        return [source]
    else:
        files = [path for path in map(Path, glob.glob(str(source))) if path.is_file()]
    if not files:
        raise ValueError(f"There is no recording {'in' if source.is_dir() else 'like'} {source}.")
    return sorted(files)


def _naming(path: Path, error: Exception) -> str:
    return str(error) if path.name in str(error) else f"{path}: {error}"
