"""What a report holds while it is being written. Nothing is drawn or saved until asked for."""

import dataclasses
import hashlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from .._core._notices import Notice, warn

if TYPE_CHECKING:
    import pandas as pd

    from ..plot._style import Figure

Severity = Literal["pass", "fail", "warning", "info"]


class Finding(NamedTuple):
    """One thing that a study found. The terminal, the JSON and the page show the same findings.

    Attributes:
        code: a short name for the kind of finding, such as "collision", for scripts to test.
        severity: "pass" or "fail" for a verdict, "warning" for a doubt or a caveat, or "info".
        sentence: the finding in words.
        numbers: the numbers that carry the finding, by name, in SI units.
    """

    code: str
    severity: Severity
    sentence: str
    numbers: dict[str, Any]


class ShownTable(NamedTuple):
    """A `main` table carries the verdict. Others are printed only with `verbose`."""

    title: str
    header: list[str]
    rows: list[list[Any]]
    main: bool


class Remark(NamedTuple):
    text: str
    main: bool


class Drawing(NamedTuple):
    title: str
    make: "Callable[[], Figure]"
    formats: tuple[str, ...]


Writer = Callable[[Path, Path], object]
"""Writes a file to the first path. The second is the folder in which the file will end up."""


def grid_for(panels: int) -> tuple[int, int]:
    """The rows and columns of a figure, with few places left empty."""
    columns = 3 if panels in (3, 5) else min(panels, 2)
    return -(-panels // columns), columns


@dataclasses.dataclass
class Contents:
    """`inputs` and `results` go into record.json, and `results` is what `--json` prints.

    Attributes:
        name: that of the command which gives such a report.
        sources: where the data come from, which stands under every figure.
        recording_flags: the flags with which a replay script reads the recording, if it is a file.
        is_part: while true, what is added is a detail of a larger report, and is not `main`.
        answer: the codes of the findings that lead the report, if it has such. Other findings are
            then details, but for failures and warnings.
    """

    name: str = ""
    title: str = ""
    findings: list[Finding] = dataclasses.field(default_factory=list)
    blocks: list[ShownTable | Remark] = dataclasses.field(default_factory=list)
    drawings: dict[str, Drawing] = dataclasses.field(default_factory=dict)
    files: dict[str, Writer] = dataclasses.field(default_factory=dict)
    inputs: dict[str, Any] = dataclasses.field(default_factory=dict)
    results: dict[str, Any] = dataclasses.field(default_factory=dict)
    sources: list[str] = dataclasses.field(default_factory=list)
    heard: set[str] = dataclasses.field(default_factory=set)
    recording_flags: list[str] | None = None
    parquet: bool = False
    is_part: bool = False
    answer: tuple[str, ...] = ()
    exit_code_on_failure: int = 0

    @property
    def passed(self) -> bool | None:
        verdicts = {x.severity for x in self.findings} & {"pass", "fail"}
        return "fail" not in verdicts if verdicts else None

    @property
    def ordered_findings(self) -> list[Finding]:
        """With any answer first, and the warnings last."""
        places = {code: at - len(self.answer) for at, code in enumerate(self.answer)}
        return sorted(self.findings, key=lambda x: places.get(x.code, int(x.severity == "warning")))

    def is_detail(self, finding: Finding) -> bool:
        is_minor = finding.severity in ("pass", "info") and finding.code not in self.answer
        return bool(self.answer) and is_minor

    def find(self, code: str, severity: Severity, sentence: str, /, **numbers: Any) -> None:
        if all(x.sentence != sentence for x in self.findings):
            self.findings.append(Finding(code, severity, sentence, numbers))

    def judge(self, code: str, passes: Any, sentence: str, /, **numbers: Any) -> None:
        self.find(code, "pass" if passes else "fail", sentence, **numbers)

    def hear(self, notices: Iterable[Notice]) -> None:
        """Add each warning once, unless a failure with its code says the same."""
        failures = {x.code for x in self.findings if x.severity == "fail"}
        for code, sentence in notices:
            if sentence not in self.heard and code not in failures:
                self.find(code, "warning", sentence)
            self.heard.add(sentence)

    def say(self, text: str, main: bool = True) -> None:
        self.blocks.append(Remark(text, main and not self.is_part))

    def table(
        self, title: str, header: Sequence[str], rows: Iterable[Sequence[Any]], main: bool = True
    ) -> None:
        rows = [list(row) for row in rows]
        self.blocks.append(ShownTable(title, list(header), rows, main and not self.is_part))

    def csv(self, name: str, frame: "pd.DataFrame") -> None:
        from ._csv import write_csv

        self.files[name] = lambda path, _: write_csv(frame, path)

    def controller(self, name: str, controller: Any) -> None:
        def write(path: Path, _: Path) -> None:
            from ..vehicles._storage import save_controller

            try:
                save_controller(controller, path)
            except ValueError as reason:
                warn("not_saved", f"{name} is left out. {reason}")

        self.files[name] = write

    def copies(self, files: dict[str, bytes]) -> None:
        for name, content in files.items():
            self.files[name] = lambda path, _, content=content: path.write_bytes(content)

    def figure(
        self, stem: str, title: str, rows: int = 1, columns: int = 1, size: Any = None, **axes: Any
    ) -> Callable[[Callable[..., object]], None]:
        """A decorator of a function that takes each panel as an argument, and draws on it."""

        def add(draw: Callable[..., object]) -> None:
            def make() -> "Figure":
                from .. import plot

                made, panels = plot.figure(rows, columns, squeeze=False, **axes)
                if size is not None:
                    made.set_size_inches(*size)
                draw(*panels.flat)
                for ax in panels.flat:
                    if not (ax.has_data() or ax.texts):
                        ax.remove()
                return made

            self.drawings[stem] = Drawing(title, make, ("png",))

        return add

    def source(self, path: Path) -> None:
        """Record an input file, with a checksum by which to know it again."""
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        self.inputs.setdefault("files", []).append({"path": str(path), "sha256": digest})
