"""Short phrases for notes and refusals."""

from collections.abc import Iterable


def some(items: Iterable[object], most: int = 8) -> str:
    """A list that stays short however long the file is."""
    items = list(items)
    shown = ", ".join(str(item)[:60] for item in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def option(name: str) -> str:
    """An option as the command line and Python spell it."""
    return f"--{name.replace('_', '-')} ({name}= in Python)"
