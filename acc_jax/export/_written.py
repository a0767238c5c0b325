"""The paths that an export returns, which also know what was written, for `acc.report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from .._core._notices import Notice
from ..laws._base import AbstractController
from ._parameters import Parameter


class Written(NamedTuple):
    """What an export wrote.

    Attributes:
        files: the content of each file, by its name.
        holds: a sentence that says which parts of the vehicle were exported.
        contact: the law's L, the spacing at which two vehicles touch, in m.
        binary: the platform of an FMU's binary, such as "linux64", or None.
    """

    controller: AbstractController
    name: str
    files: dict[str, bytes]
    holds: str
    has_drive_line: bool
    contact: float
    parameters: list[Parameter]
    inputs: list[str]
    binary: str | None = None
    notices: tuple[Notice, ...] = ()


class CFiles(tuple[Path, Path]):
    written: Written

    def __reduce__(self) -> Any:
        return tuple, (tuple(self),)


# Before Python 3.12 only the platform's own kind of path can be subclassed.
class FmuPath(Path if TYPE_CHECKING else type(Path())):
    written: Written

    def __repr__(self) -> str:
        return repr(Path(self))

    def __reduce__(self) -> Any:
        return Path, (str(self),)
