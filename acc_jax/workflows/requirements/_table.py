"""One table of a typed file, whose mistakes each get a sentence with the key."""

import contextlib
import difflib
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from ..._core._checks import require_count


class Mistake(ValueError):
    """Its sentence names the table already."""


def nearest(name: Any, valid: Collection[str]) -> str:
    """The end of a sentence about an unknown name."""
    lowered = {x.lower(): x for x in valid}
    close = difflib.get_close_matches(str(name).lower(), lowered, 1, 0.5)
    return f"; did you mean {lowered[close[0]]}?" if close else f"; choose from {', '.join(valid)}."


class TypedTable:
    """`where` names the table in a sentence, as in "[car]". A key may have hyphens or capitals."""

    def __init__(self, content: Any, where: str, valid: Collection[str]) -> None:
        self.where, self._inside = where, where.replace("The file", "the file")
        if not isinstance(content, Mapping):
            raise Mistake(f"{where} must be a table of {', '.join(valid)}, but is {content!r:.60}.")
        self._content = {}
        for key, value in content.items():
            name = str(key).lower().replace("-", "_")
            if (name := _SPELLINGS.get(name, name)) not in valid:
                raise Mistake(f"{where} has no key {key!r:.60}{nearest(name, valid)}")
            if name in self._content:
                raise Mistake(f"{where} has the key {name} twice.")
            self._content[name] = value

    def __contains__(self, key: str) -> bool:
        return key in self._content

    def __iter__(self) -> Iterator[str]:
        return iter(self._content)

    def get(self, key: str, default: Any = ...) -> Any:
        if key not in self and default is ...:
            raise Mistake(f"{self.where} needs the key {key}.")
        return self._content.get(key, default)

    def wrong(self, key: str, rule: str) -> Mistake:
        return Mistake(f"In {self._inside}, {key} must be {rule}, but it is {self.get(key)!r:.60}.")

    def number(self, key: str, default: Any = ...) -> Any:
        if key in self and not is_number(self.get(key)):
            raise self.wrong(key, "a number in SI units, with no quotes")
        return float(self.get(key)) if key in self else self.get(key, default)

    def positive(self, key: str, default: Any = ...) -> Any:
        if key in self and not 0 < self.number(key) < math.inf:
            raise self.wrong(key, "positive")
        return self.number(key, default)

    def count(self, key: str, default: int, least: int, most: int) -> int:
        with self.explaining():
            return require_count(key, self.get(key, default), least, most)

    def numbers(self, key: str, default: Any = ...) -> list[float]:
        """One number counts as a list of one."""
        values = _listed(self.get(key, default))
        if not values or not all(map(is_number, values)):
            raise self.wrong(key, "a number or a list of numbers, with no quotes")
        return list(map(float, values))

    def pair(self, key: str) -> tuple[float, float]:
        values = self.numbers(key)
        if len(values) != 2 or not -math.inf < values[0] <= values[1] < math.inf:
            raise self.wrong(key, "a pair [low, high]")
        return values[0], values[1]

    def texts(self, key: str) -> list[str]:
        values = _listed(self.get(key, []))
        if not all(isinstance(x, str) for x in values):
            raise self.wrong(key, "a list of texts in quotes")
        return values

    def table(self, key: str, valid: Collection[str]) -> "TypedTable":
        return TypedTable(self.get(key), f"the {key} of {self.where}", valid)

    def parameters(self, key: str) -> "TypedTable":
        """A table whose keys are a law's parameters. TOML nests a key that has a dot."""
        if not isinstance(given := self.get(key, {}), Mapping):
            raise self.wrong(key, "a table of the law's parameters")
        found = TypedTable({}, f"the {key} of {self.where}", ())
        found._content = dict(_flat(given))
        return found

    @contextlib.contextmanager
    def explaining(self) -> Iterator[None]:
        """Name this table in any error of the block."""
        try:
            yield
        except Mistake:
            raise
        except (ValueError, TypeError, OverflowError) as error:
            raise Mistake(f"In {self._inside}: {error}") from None


_SPELLINGS = {
    "minimize": "minimise",
    "maximize": "maximise",
    "maneuver": "manoeuvre",
    "scenarios": "scenario",
    "requires": "require",
    "recording": "recordings",
}


def is_number(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    return abs(value) <= 1e300 or value == math.inf


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        yield from (
            _flat(value, f"{prefix}{key}.")
            if isinstance(value, Mapping)
            else [(prefix + key, value)]
        )
