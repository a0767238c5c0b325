"""Fill in the Jinja2 templates of `templates/`."""

import re
import textwrap

import jinja2

from .. import __version__
from .._core._text import printable
from ._c_writer import literal
from ._parameters import comment

_WIDTH = 100


def _remark(text: str) -> str:
    """A whole C comment, wrapped to the width of the file."""
    return textwrap.fill(f"/* {comment(text)} */", _WIDTH, subsequent_indent=" * ")


def _folded(code: str) -> str:
    """C code with each long line broken at spaces."""
    wrapper = textwrap.TextWrapper(_WIDTH, break_on_hyphens=False, break_long_words=False)
    lines = []
    for line in code.split("\n"):
        wrapper.subsequent_indent = " " * (len(line) - len(line.lstrip()) + 4)
        lines.append(wrapper.fill(line))
    return "\n".join(lines)


def _aligned(fields: str) -> str:
    """The fields of a C struct, with their comments in one column."""
    rows = [line.split(";", 1) for line in fields.splitlines()]
    width = max(len(field) for field, _ in rows) + 1
    return "".join(f"{field + ';':{width}}{rest}".rstrip() + "\n" for field, rest in rows)


def _quoted(text: str) -> str:
    """A C string."""
    return '"{}"'.format(comment(text).replace('"', "'"))


def _unused(signature: str, body: str) -> list[str]:
    """The pointer arguments that a function's body never names, of which compilers warn."""
    return [x for x in re.findall(r"\*(\w+)", signature) if not re.search(rf"\b{x}\b", body)]


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("acc_jax.export"),
    undefined=jinja2.StrictUndefined,
    # C has no escaping, so a user's text must go through a filter such as `comment`.
    autoescape=jinja2.select_autoescape(["xml.jinja"]),
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters |= {
    x.__name__.lstrip("_"): x
    for x in (_aligned, _folded, _quoted, _remark, _unused, comment, literal, printable)
}


def render(template: str, **values: object) -> str:
    return _TEMPLATES.get_template(f"{template}.jinja").render(values, version=__version__)
