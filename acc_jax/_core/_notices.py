"""Warnings with a code, which a report can repeat however Python's own filters are set."""

import contextlib
import contextvars
import inspect
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


class Notice(NamedTuple):
    code: str
    sentence: str


Listener = Callable[[Notice], bool]
"""Hears a notice, and says whether the listeners around it and the user are to hear it too."""

_listeners = contextvars.ContextVar[tuple[Listener, ...]]("listeners", default=())


def warn(code: str, sentence: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the user's code that called the package."""
    if not all(listener(Notice(code, sentence)) for listener in _listeners.get()):
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(sentence, category, stacklevel=level)


@contextlib.contextmanager
def _listening(listener: Listener) -> Iterator[None]:
    token = _listeners.set((listener, *_listeners.get()))
    try:
        yield
    finally:
        _listeners.reset(token)


@contextlib.contextmanager
def collecting() -> Iterator[list[Notice]]:
    """Yield a list that gets every warning of this block, once each."""
    heard: list[Notice] = []

    def keep(notice: Notice) -> bool:
        if notice not in heard:
            heard.append(notice)
        return True

    with _listening(keep):
        yield heard


def quietly(*codes: str) -> contextlib.AbstractContextManager[None]:
    """Drop the warnings of a block that have these codes, or with no codes all of them."""
    return _listening(lambda notice: bool(codes) and notice.code not in codes)
