"""A report as text, and numbers as a reader wants them."""

import math
import numbers
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

from .._core._text import printable, spelled_for
from ._contents import Contents, Remark, ShownTable

if TYPE_CHECKING:
    from rich.console import Console

WIDTH = 110
"""Of text that goes to no terminal."""


def cell(value: Any) -> str:
    """Four significant digits, yes or no, or a dash where there is no value."""
    value = value.item() if hasattr(value, "item") else value
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return printable(value)


def ends(rows: Sequence[Sequence[Any]], most: int = 30) -> Sequence[Sequence[Any]]:
    """A long table's first and last rows. The files have them all."""
    if len(rows) <= most:
        return rows
    return [*rows[: most - 6], ["…"] * len(rows[0]), *rows[-5:]]


def text_columns(table: ShownTable) -> list[bool]:
    return [all(isinstance(row[at], str) for row in table.rows) for at in range(len(table.header))]


def print_report(
    report: Contents, console: "Console", verbose: bool, told: Collection[str] = ()
) -> None:
    """The findings, but for those that were `told` already, and then the tables."""
    from rich.text import Text

    def say(text: str, style: str = "") -> None:
        console.print(Text(printable(text), style), soft_wrap=not console.is_terminal)

    findings = [x for x in report.ordered_findings if x.sentence not in told]
    findings = [x for x in findings if verbose or not report.is_detail(x)]
    for finding in findings:
        is_warning = finding.severity == "warning"
        say("Warning: " * is_warning + finding.sentence, "yellow" * is_warning)
    is_parted = not findings
    for block in report.blocks:
        if not (block.main or verbose):
            continue
        if not is_parted:
            say("")
        if isinstance(block, Remark):
            say(block.text)
        else:
            say(block.title, "bold")
            console.print(_drawn(block, console.encoding))
        is_parted = False


def _drawn(table: ShownTable, encoding: str) -> Any:
    import rich.table
    from rich import box
    from rich.text import Text

    def shown(value: Any) -> Text:
        # As the terminal will get it, so that the columns are measured rightly.
        return Text(spelled_for(cell(value), encoding))

    drawn = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False)
    for name, is_text in zip(table.header, text_columns(table), strict=True):
        drawn.add_column(shown(name), justify="left" if is_text else "right", overflow="fold")
    for row in table.rows:
        drawn.add_row(*map(shown, row))
    return drawn
