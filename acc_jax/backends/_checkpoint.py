"""Keep the finished parts of a long run in a folder, so that it can be resumed."""

import contextlib
import dataclasses
import hashlib
import json
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import equinox as eqx
import numpy as np

from .._core._files import DRAFT, atomic_path, read_versioned_json, try_lock, write_json
from .._core._notices import warn
from ..vehicles._fleet import Fleet, Vehicle, arguments_of
from ._blocks import row_count, take
from ._code_record import SOURCE, Code, computes_the_same

FORMAT = "acc-jax checkpoint"
VERSION = 2
"""Since version 2 each part has the checksum of its settings, and a law is known by its trace."""

Part = TypeVar("Part")
_SETTINGS = "settings.json"
_LOCK = ".lock"
_CHECKSUM = "settings_checksum"
_PART = re.compile(r"part-(\d+)-(\d+)\.npz")


def describe(value: Any, path: str = "") -> dict[str, Any]:
    """Every setting inside `value` by its path, in a form that survives JSON."""
    if isinstance(value, Vehicle | Fleet):
        return {path: type(value).__name__} | describe(arguments_of(value), path)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        members = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {path: type(value).__name__} | describe(members, path)
    if isinstance(value, dict | list | tuple):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        inner = [describe(item, f"{path}.{key}".lstrip(".")) for key, item in items]
        return {name: setting for settings in inner for name, setting in settings.items()}
    if eqx.is_array(value):
        array = np.asarray(value)
        digest = hashlib.sha256(array.tobytes()).hexdigest()
        return {path: str(array.tolist()) if array.size <= 8 else f"{array.shape} {digest}"}
    if callable(value):
        return {path: getattr(value, "__qualname__", type(value).__name__)}
    # A default that has been left alone is no setting, so a later release may add more.
    return {} if value is None else {path: str(value)}


def fingerprint(settings: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()


class Checkpoint:
    """A folder with the settings of a run, and one file for each range of samples that is done.

    Only one run at a time may use the folder. The host that `leads` locks it until `close`.
    """

    def __init__(self, folder: Path, leads: bool) -> None:
        self._folder, self._lock = folder, None
        if leads:
            with self._writing():
                folder.mkdir(parents=True, exist_ok=True)
                self._lock = (folder / _LOCK).open("w")
            if try_lock(self._lock) is False:
                self.close()
                raise ValueError(
                    f"Another run is using {folder}; wait for it to end, or choose another folder."
                )

    def close(self) -> None:
        if self._lock is not None:
            self._lock.close()

    def look(self, settings: dict[str, Any], code: Code, resume: bool, overwrite: bool) -> None:
        """Find the parts to carry on from, and refuse a folder that holds another run's."""
        folder = self._folder
        names = (_PART.fullmatch(path.name) for path in folder.glob("part-*.npz"))
        parts = [range(int(name[1]), int(name[2])) for name in names if name]
        self._parts, self._outdated = (parts, []) if resume else ([], parts)
        self._abandoned = [path for path in folder.glob(".*") if DRAFT.fullmatch(path.name)]
        self._content = {"format": FORMAT, "version": VERSION, "settings": settings, "code": code}
        if resume and (parts or (folder / _SETTINGS).exists()):
            # The folder keeps its own settings, of which its parts have the checksum.
            self._content = read_versioned_json(folder / _SETTINGS, FORMAT, VERSION)
            self._require_same(settings, code)
        elif parts and not overwrite:
            raise ValueError(f"{folder} holds parts of an earlier run; resume it or overwrite it.")
        own = self._content.get("code")
        identities = [x.get("identity") for x in own.values()] if isinstance(own, dict) else []
        self._checksum = fingerprint({"settings": self._content["settings"], "code": identities})

    def _require_same(self, settings: dict[str, Any], code: Code) -> None:
        stored, earlier = (self._content.get(key) for key in ("settings", "code"))
        stored = stored if isinstance(stored, dict) else {}
        # Where both runs have traced the user's code, its source need not be the same.
        traced = {name for name in code if isinstance(earlier, dict) and name in earlier}
        for name in settings | stored:
            # Not every run knows its source: it may be out of reach, or the folder older.
            if name.startswith(SOURCE) and (traced or not (name in stored and name in settings)):
                continue
            if stored.get(name) != settings.get(name):
                raise ValueError(
                    f"{self._folder} was made with other settings: {name} was "
                    f"{stored.get(name)!s:.40} and is now {settings.get(name)!s:.40}."
                )
        if code and not traced:
            warn(
                "unverified_code",
                f"{self._folder} has no record of what your code computed. Its parts are used, "
                "but they are wrong if a global or a module that your code uses has changed.",
            )
        for name in sorted(traced):
            if not computes_the_same(earlier[name], code[name]):  # pyright: ignore[reportOptionalSubscript]
                raise ValueError(
                    f"{self._folder} was made with other settings: the code of {name} computes "
                    "something else now. It has changed, or a global or a module that it uses has."
                )

    def open(self) -> None:
        """Write the settings, and remove what an earlier run has left."""
        with self._writing():
            for path in (*map(self._path, self._outdated), *self._abandoned):
                path.unlink(missing_ok=True)
            write_json(self._folder / _SETTINGS, self._content, overwrite=True)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ValueError(f"{self._folder} cannot be written: {error.strerror}.") from None

    def load(self, kind: type[Part], start: int, stop: int) -> Part | None:
        """The stored samples from `start` on, as far as one file has them and at most to `stop`.

        `kind` is a named tuple of arrays. A field that has a default may be missing.
        """
        for part in self._parts:
            if start in part and (found := self._read(kind, part)) is not None:
                return take(found, slice(start - part.start, stop - part.start))
        return None

    def save(self, start: int, found: Any) -> None:
        arrays = {name: rows for name, rows in found._asdict().items() if rows is not None}
        arrays[_CHECKSUM] = np.array(self._checksum)
        path = self._path(range(start, start + row_count(found)))
        with atomic_path(path, overwrite=True) as draft:
            np.savez(draft, allow_pickle=False, **arrays)

    def _read(self, kind: Any, part: range) -> Any:
        fault = "is damaged"
        with contextlib.suppress(
            OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile
        ):
            with np.load(self._path(part), allow_pickle=False) as file:
                found = kind(**{name: file[name] for name in kind._fields if name in file})
                is_old = self._content["version"] == 1 and _CHECKSUM not in file
                is_ours = is_old or str(file.get(_CHECKSUM)) == self._checksum
            if not is_ours:
                fault = "was made with other settings"
            elif all(rows is None or len(rows) == len(part) for rows in found):
                return found
        warn("damaged_part", f"{self._path(part)} {fault}, so its samples are run again.")
        return None

    def _path(self, part: range) -> Path:
        return self._folder / f"part-{part.start:09d}-{part.stop:09d}.npz"
