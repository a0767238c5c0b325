"""A report as HTML, which loads nothing and runs no script."""

import base64
import functools
import io
import json
import shlex
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from .. import __version__
from .._core._text import printable
from ._contents import Contents, ShownTable
from ._text import cell, text_columns

if TYPE_CHECKING:
    from ..plot._style import Figure

_LONGEST_INPUT = 400
_MOST_NUMBERS = 8
_NUMBERS = {"mu": "μ (1/s)", "eps": "ε (m/s²)", "collision_time": "Time of the collision (s)"}


class Image(NamedTuple):
    title: str
    png: bytes
    inches: float


def drawn(report: Contents, stem: str) -> "Figure":
    """One of the report's figures, with its title and the source of its data."""
    from ..plot._style import entitle, footnote

    figure = report.drawings[stem].make()
    entitle(figure, report.drawings[stem].title)
    footnote(figure, " ".join(report.sources or [f"Simulated by acc-jax {__version__}."]))
    return figure


def as_image(title: str, figure: "Figure") -> Image:
    from ..plot._style import save

    save(figure, png := io.BytesIO(), "png")
    return Image(title, png.getvalue(), figure.get_figwidth())


@functools.cache
def _template() -> Any:
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("acc_jax.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda x: x if hasattr(x, "__html__") else printable(x),
    )
    templates.filters |= {"cell": cell, "text_columns": text_columns}
    templates.filters["base64"] = lambda png: base64.b64encode(png).decode()
    templates.tests["table"] = lambda block: isinstance(block, ShownTable)
    return templates.get_template("page.html.jinja")


def as_page(report: Contents, images: list[Image], record: dict[str, Any] | None = None) -> str:
    """A whole page; or, without the `record` of a saved run, a piece of a notebook."""
    about = record and record["inputs"] | {x: record[x] for x in ("versions", "machine")}
    shown = [x for x in report.ordered_findings if not report.is_detail(x)]
    numbers = [item for x in shown for item in x.numbers.items() if item[1] is not None]
    return _template().render(
        report=report,
        verdicts=[x for x in shown if x.severity != "warning"],
        details=list(filter(report.is_detail, report.findings)),
        warnings=[x for x in report.findings if x.severity == "warning"],
        numbers=[(_title(name), x) for name, x in dict(numbers).items()][:_MOST_NUMBERS],
        images=images,
        inputs=about and ShownTable("", ["Name", "Value"], list(_flat(about)), False),
        command=record and record["arguments"] and shlex.join(["acc-jax", *record["arguments"]]),
    )


def _title(name: str) -> str:
    from ..monitors._measure_table import MEASURES, label

    if name in MEASURES:
        return label(name)
    text = _NUMBERS.get(name) or name.replace("_", " ").replace("gamma", "γ")
    return text[0].upper() + text[1:] if text[0].isascii() else text


def _flat(inputs: dict[str, Any]) -> Iterator[list[str]]:
    for name, value in inputs.items():
        text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        if len(text) <= _LONGEST_INPUT:
            yield [name, text]
        elif isinstance(value, dict) and len(value) < 30:
            yield from _flat({f"{name}.{key}": x for key, x in value.items()})
        elif isinstance(value, list) and len(value) < 10 and isinstance(value[0], dict):
            yield from _flat({f"{name}.{at}": x for at, x in enumerate(value, 1)})
        else:
            yield [name, f"{text[:_LONGEST_INPUT]}… (record.json has it all)"]
