"""Laws that a user has written: load them by name, and notice when their code changes."""

import contextlib
import hashlib
import importlib
import importlib.util
import inspect
import re
import shlex
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ._base import AbstractController
from ._entry import as_controller

_NAME = re.compile(r"(.+\.py|[A-Za-z_][\w.]*):([A-Za-z_]\w*)")


class Origin(NamedTuple):
    name: str
    file: Path | None
    sha256: str | None


_origins: dict[type, Origin] = {}


def is_code(name: str) -> bool:
    """Whether this has the form my_law.py:MyLaw or package.module:MyLaw."""
    return bool(_NAME.fullmatch(name))


def import_member(name: str, what: str = "law") -> tuple[Any, Origin]:
    """Import FILE.py:NAME or module:NAME. This runs code, so `name` must never come from a file."""
    place, _, member = name.rpartition(":")
    if place.endswith(".py") and not Path(place).is_file():
        raise ValueError(f"There is no file {place}, for the {what} {member}.")
    with _explained(place):
        module = _from_file(Path(place)) if place.endswith(".py") else _from_package(place)
    if not hasattr(module, member):
        laws = ", ".join(key for key, x in vars(module).items() if _is_own_law(x)) or "none"
        raise ValueError(
            f"{place} has no {member}" + f"; the laws in it are: {laws}" * (what == "law") + "."
        )
    file = Path(module.__file__) if getattr(module, "__file__", None) else None
    digest = file and hashlib.sha256(file.read_bytes()).hexdigest()
    return getattr(module, member), Origin(name, file, digest)


def import_law(name: str) -> tuple[AbstractController, Origin]:
    member, origin = import_member(name)
    with _explained(name):
        law = instance_of(member, name)
    _origins[type(law)] = origin
    return law, origin


def instance_of(law: Any, name: str) -> AbstractController:
    """A checked law, given the law itself, its class, or a function that makes it."""
    if not isinstance(law, AbstractController) and callable(law):
        try:
            inspect.signature(law).bind()
        except TypeError as error:
            raise ValueError(
                f"{name} cannot be made without arguments ({error}); give each field a default, "
                "or name an instance of it."
            ) from None
        law = law()
    if not isinstance(law, AbstractController):
        raise ValueError(f"{name} must be an acc.AbstractController, but it is {law!r:.60}.")
    return as_controller(law)


def origin_of(kind: type) -> Origin | None:
    return _origins.get(kind)


def checksum(code: Any) -> str | None:
    """The SHA-256 of the file from which a user's code was loaded, or else of its source."""
    if code.__module__.partition(".")[0] in ("acc_jax", "jax", "equinox", "diffrax", "optimistix"):
        return None
    if code in _origins:
        return _origins[code].sha256
    try:
        return hashlib.sha256(inspect.getsource(code).encode()).hexdigest()
    except (OSError, TypeError):
        return None


def _is_own_law(value: Any) -> bool:
    kind = value if isinstance(value, type) else type(value)
    return issubclass(kind, AbstractController) and not kind.__module__.startswith("acc_jax.")


def _from_file(path: Path) -> Any:
    source = path.read_bytes()
    name = f"_acc_jax_law_{hashlib.sha256(bytes(path.resolve()) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        module = importlib.util.module_from_spec(importlib.util.spec_from_file_location(name, path))  # pyright: ignore[reportArgumentType]
        sys.modules[name] = module
        try:
            # Run the bytes that were hashed, and never stale bytecode.
            with _on_the_path(path.resolve().parent):
                exec(compile(source, str(path), "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _from_package(name: str) -> Any:
    with _on_the_path(Path.cwd()):
        importlib.invalidate_caches()
        return importlib.import_module(name)


@contextlib.contextmanager
def _on_the_path(folder: Path) -> Iterator[None]:
    sys.path.append(str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))


@contextlib.contextmanager
def _explained(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [x for x in frames if x.filename == what.rpartition(":")[0] or x.filename == what]
        line = f", at line {own[-1].lineno}" if own else ""
        cause = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
        raise ValueError(f"{what} cannot be loaded{line}: {cause.rstrip('.')}.") from None


class CodeNeeded(ValueError):
    """A file names a law whose code has not been given."""

    def __init__(self, name: Any, source: Any = None) -> None:
        name = name if isinstance(name, str) and name.isidentifier() else "MyLaw"
        source = source if isinstance(source, str) and is_code(source) else f"FILE.py:{name}"
        super().__init__(
            f"names the law {name:.60}, which is code of your own, and a file never loads code; "
            f"give it with --law {shlex.quote(source):.200}, or in Python with laws=[{name:.60}]"
        )
