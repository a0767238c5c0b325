"""One line of text that comes and goes, on a terminal or in a notebook. A log gets nothing."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

Display = Callable[[str], None]
"""Shows a text in place of the last one. The empty text removes the line."""

_chosen: list[Display] = []


@contextlib.contextmanager
def shown_by(display: Display) -> Iterator[None]:
    """Within this block the line is left to `display`, such as a progress bar's label."""
    _chosen.append(display)
    try:
        yield
    finally:
        _chosen.remove(display)


class StatusLine:
    def __init__(self) -> None:
        self._text, self._display, self._output = "", self._on_terminal, None

    def show(self, text: str) -> None:
        """The empty text removes the line."""
        if text == self._text:
            return
        if not self._text:
            own = self._in_notebook if _is_notebook() else self._on_terminal
            self._display = _chosen[-1] if _chosen else own
        # Standard error may be closed or missing, which must not fail the work.
        with contextlib.suppress(OSError, ValueError, AttributeError):
            self._display(text)
        self._text = text

    def _on_terminal(self, text: str) -> None:
        if sys.stderr.isatty():
            # The cursor goes back, so that other output replaces the line.
            sys.stderr.write(f"{text:{len(self._text)}}\r")
            sys.stderr.flush()

    def _in_notebook(self, text: str) -> None:
        content: Any = {"text/plain": text} if text else {}
        if self._output is None:
            display = sys.modules["IPython.display"].display
            self._output = display(content, raw=True, display_id=True)
        else:
            self._output.update(content, raw=True)


def _is_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    return hasattr(shell, "kernel")
