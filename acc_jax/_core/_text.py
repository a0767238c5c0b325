"""Keep text from a user's file as text, in terminals and in spreadsheets."""

import codecs
import re
import unicodedata
from typing import Any

SPELL_OUT = "acc-jax spell out"
_SPELLINGS = dict.fromkeys("−–—", "-") | {
    "λ": "lambda",
    "×": "x",
    "·": "*",
    "≤": "<=",
    "≥": ">=",
    "∞": "inf",
    "√": "sqrt ",
    "∫": "integral of ",
    "‖": "||",
    "⁄": "/",
    "’": "'",
    "\u0304": "_bar",
}
_UNITS = {"speed": "m/s", "spacing": "m", "gap": "m", "length": "m"}
_UNITS |= dict.fromkeys(("lag", "delay", "period", "time", "time_gap", "radio_delay"), "s")


def printable(text: object) -> str:
    """Control characters spelled out, so that they cannot drive a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def inert_cell(cell: Any) -> Any:
    """A leading quote keeps a spreadsheet from running the text as a formula."""
    if not isinstance(cell, str):
        return cell
    return "'" * cell.lstrip().startswith(("=", "+", "-", "@")) + printable(cell)


def spelled(symbol: str) -> str:
    """A character that the terminal's encoding lacks, in ASCII: μ is mu, and ≤ is <=."""
    if symbol in _SPELLINGS:
        return _SPELLINGS[symbol]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(symbol, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    parts = unicodedata.normalize("NFKD", symbol)
    if parts != symbol:
        raised = unicodedata.decomposition(symbol).startswith("<super>")
        return "^" * raised + "".join(c if c.isascii() else spelled(c) for c in parts)
    return "" if unicodedata.combining(symbol) else "?"


def spelled_for(text: str, encoding: str) -> str:
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def _spell_out(error: Any) -> tuple[str, int]:
    return "".join(map(spelled, error.object[error.start : error.end])), error.end


codecs.register_error(SPELL_OUT, _spell_out)


def brief(value: Any) -> str:
    """A number with three significant digits, for a sentence."""
    return f"{float(f'{value:.3g}'):,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.3g}"


def with_unit(name: str) -> str:
    """The name of an input, such as "spacing_3" or "radio.delay", and its unit if that is known."""
    unit = _UNITS.get(re.sub(r"_\d+$", "", name.rpartition(".")[2]))
    return f"{name} ({unit})" if unit else name


def count(number: Any, noun: str) -> str:
    """A number with its noun: "1 car", or "2,000 cars"."""
    return f"{int(number):,} {noun}{'s' * (int(number) != 1)}"


def agreeing(number: Any, verb: str) -> str:
    """A plural verb in the form that suits so many subjects: 1 "fails", and 2 "fail"."""
    return verb if number != 1 else {"are": "is"}.get(verb, f"{verb}s")
