"""Write files whole or not at all, and read back the versioned ones."""

import contextlib
import json
import math
import os
import re
import sys
import tomllib
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

MAX_JSON_BYTES = 64_000_000
_AS_TYPED = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u2212\u00a0\u200b", '"""\'\'-  ')
"""Undoes what a word processor or a web page makes of quotes, minus signs and spaces."""
DRAFT = re.compile(r"\.[0-9a-f]{32}\.draft\.\w+")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name `path` in an error that names no file, as a full disk's does, or only a hidden draft."""
    try:
        yield
    except OSError as error:
        if error.filename and ".draft" not in str(error.filename):
            raise
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error


@contextlib.contextmanager
def atomic_path(path: str | os.PathLike[str], *, overwrite: bool) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` if the block ends without an error."""
    path = Path(path)
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists already; pass overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise ValueError(f"{path} cannot be written, since there is no folder {path.parent}.")
    draft = path.with_name(f".{uuid.uuid4().hex}.draft{path.suffix}")
    try:
        with writing(path):
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def try_lock(file: IO[str]) -> bool | None:
    """Lock the file until it is closed. False if it is locked already, None if it has no locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if isinstance(error, BlockingIOError) else None
    return True


def jsonable(value: Any) -> Any:
    """Plain lists, dicts and numbers. JSON has no NaN or infinity, so those become null."""
    if isinstance(value, dict):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    if hasattr(value, "__array__"):
        return jsonable(value.__array__().tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def write_json(path: str | os.PathLike[str], content: Any, *, overwrite: bool) -> None:
    text = json.dumps(jsonable(content), indent=2, ensure_ascii=False, allow_nan=False)
    with atomic_path(path, overwrite=overwrite) as draft:
        draft.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def is_version(version: object, newest: int) -> bool:
    """A program that has only floats writes 1 as 1.0."""
    return type(version) in (int, float) and version in range(1, newest + 1)


def _bytes_of(path: str | os.PathLike[str], most: int) -> bytes:
    try:
        with open(path, "rb") as file:
            raw = file.read(most + 1)
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}.") from None
    if len(raw) > most:
        raise ValueError(f"{path} is larger than the limit of {most:,} bytes.")
    return raw


def read_versioned_json(path: str | os.PathLike[str], kind: str, newest: int) -> dict[str, Any]:
    """The content of a file whose `format` is `kind` and whose `version` is at most `newest`."""
    raw = _bytes_of(path, MAX_JSON_BYTES)
    try:
        content = json.loads(raw)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(content, dict) or content.get("format") != kind:
        raise ValueError(f'{path} is not an {kind} file: it lacks "format": "{kind}".')
    version = content.get("version")
    if not is_version(version, newest):
        raise ValueError(
            f"{path} has format version {version!r:.20}, and this release reads up to {newest}."
        )
    return content


def read_typed_toml(
    path: str | os.PathLike[str], kind: str, newest: int, most_bytes: int
) -> dict[str, Any]:
    """The content of a file that a person has typed, less its optional `format` and `version`."""
    raw = _bytes_of(path, most_bytes)
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        try:
            content = tomllib.loads(re.sub("\r\n?", "\n", text).translate(_AS_TYPED))
        except (ValueError, RecursionError):
            hint = " In a path, write / for each \\." * bool(re.search(r'"[^"\n]*\\', text))
            raise ValueError(f"{path} is not valid TOML: {error}.{hint}") from None
    found, version = content.pop("format", kind), content.pop("version", newest)
    if found != kind or not is_version(version, newest):
        raise ValueError(
            f"{path} is {found!r:.40}, version {version!r:.20}, and this release reads "
            f"{kind!r} up to version {newest}."
        )
    return content
