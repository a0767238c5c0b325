"""The parameters of an exported law, with what its docstring says of each."""

import dataclasses
import inspect
import re
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from .._core._text import printable, spelled_for
from ..laws._parameters import leaf_slots

_TAKEN = """auto break case char const continue default do double else enum extern float for goto if
inline int long register restrict return short signed sizeof static struct switch typedef union
unsigned void volatile while asm bool class delete false new operator private protected public
template this true typeof virtual errno signgam linux unix math_errhandling NAN INFINITY HUGE_VAL
DOMAIN SING OVERFLOW UNDERFLOW TLOSS PLOSS NULL"""
_UNIT = re.compile(r"\bin (1/s²|1/s|1/m|m/s³|m/s²|m/s|m|s)(?![\w/²³])")
_USUAL = {"L": "the spacing at which two vehicles touch, in m.", "period": "the period, in s."}
_OF_DRIVE_LINE = {"lag": "s", "acceleration": "m/s2", "braking": "m/s2", "jerk": "m/s3"}


class Parameter(NamedTuple):
    name: str
    value: np.ndarray
    unit: str
    description: str
    positions: tuple[int, ...]
    """Of the leaves that hold it."""


def identifier(text: str) -> str:
    """A name that C and C++ accept, and that no common header has taken."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", spelled_for(text, "ascii")).strip("_")[:50] or "x"
    name = f"x{name}" if name[0].isdigit() else name
    return name + "_" * (name in _TAKEN.split() or name.startswith(("M_", "FP_")))


def comment(text: object) -> str:
    """Text that cannot end the C comment that it is in."""
    plain = printable(spelled_for(" ".join(str(text).split()), "ascii"))
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", plain).replace("\\", "|")


def parameters_of(law: Any, drive_line: Any) -> list[Parameter]:
    """The floats among the leaves of `(law, drive_line)`."""
    found, offset = [], len(jax.tree.leaves(law))
    slots = [x for x in leaf_slots(law) if eqx.is_inexact_array(x.value)]
    ends = [x.path.rpartition(".")[2] for x in slots]
    for slot, end in zip(slots, ends, strict=True):
        text = _described(law, slot.path)
        unit = (
            spelled_for(match[1], "ascii").replace("^", "") if (match := _UNIT.search(text)) else ""
        )
        name = end if ends.count(end) == 1 else slot.path
        found.append(Parameter(name, np.asarray(slot.value, float), unit, text, slot.positions))
    for slot in leaf_slots(drive_line):
        end = slot.path.rpartition(".")[2]
        unit = _OF_DRIVE_LINE[end.removeprefix("slow_")]
        text = f"the drive line's {end.replace('_', ' ')}{' limit' * (end != 'lag')}, in {unit}."
        name = end if end == "lag" else f"{end}_limit"
        found.append(
            Parameter(name, np.asarray(slot.value, float), unit, text, (offset + slot.position,))
        )
    names: list[str] = []
    for name in (identifier(x.name) for x in found):
        while name in names:
            name += "_"
        names.append(name)
    return [x._replace(name=name) for x, name in zip(found, names, strict=True)]


def _described(owner: Any, path: str) -> str:
    """The entry for that field under "Args:", or the one that mentions it."""
    *parents, field = path.split(".")
    for parent in parents:
        owner = getattr(owner, parent, None)
    text = (inspect.getdoc(owner) or "") if dataclasses.is_dataclass(owner) else ""
    entries = dict(re.findall(r"^    (\w+): (.*(?:\n     .*)*)", text, re.M))
    mentions = (
        x.replace("this,", f"`{name}`,") for name, x in entries.items() if f"`{field}`" in x
    )
    usual = _USUAL.get(field, "")
    return " ".join((entries.get(field) or next(mentions, usual)).split())
