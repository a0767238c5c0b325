"""Write a report's files to a folder, all at once or not at all."""

import contextlib
import importlib.metadata
import itertools
import json
import os
import platform
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .. import __version__
from .._core._files import jsonable, write_json, writing
from .._core._notices import Notice, collecting, warn
from ._contents import Contents
from ._drafts import draft_in, remove_abandoned
from ._page import as_image, as_page, drawn

RECORD, PAGE = "record.json", "report.html"
FORMATS = ("png", "pdf", "svg")
_LIBRARIES = ("jax", "jaxlib", "llvmlite", "diffrax", "equinox", "optax", "numpy", "pandas")


class ResultsFolder(NamedTuple):
    """A `folder` that is known to take a report, and the hidden `draft` in which its files wait."""

    folder: Path
    draft: Path
    overwrite: bool

    def fill(
        self,
        report: Contents,
        formats: Sequence[str] = (),
        arguments: Sequence[str] = (),
        warned: Sequence[str] = (),
    ) -> Path:
        """Write all, and return the folder. `warned` may still grow while the files are written."""
        with collecting() as notices:
            images = [self._save_figure(report, stem, formats) for stem in report.drawings]
            for name, write in report.files.items():
                with writing(self.folder / name):
                    write(self.draft / name, self.folder)
        report.hear([*notices, *(Notice("warning", sentence) for sentence in warned)])
        record = jsonable(_record(report, arguments))
        page = as_page(report, images, record)
        with writing(self.folder / PAGE):
            (self.draft / PAGE).write_text(page, "utf-8", "backslashreplace")
        record["files"] = sorted(file.name for file in self.draft.iterdir())
        with writing(self.folder / RECORD):
            write_json(self.draft / RECORD, record, overwrite=True)
        return self._publish()

    def _save_figure(self, report: Contents, stem: str, formats: Sequence[str]) -> Any:
        from ..plot._style import save

        image = as_image(report.drawings[stem].title, figure := drawn(report, stem))
        for kind in formats or report.drawings[stem].formats:
            path = self.draft / f"{stem}.{kind}"
            with writing(self.folder / path.name):
                path.write_bytes(image.png) if kind == "png" else save(figure, path)
        return image

    def _publish(self) -> Path:
        # The record moves last, so a folder that has one is complete.
        folder, files = self.folder, sorted(self.draft.iterdir(), key=lambda x: x.name == RECORD)
        taken = [file.name for file in files if (folder / file.name).exists()]
        if taken and not self.overwrite:
            (aside := _first_free(folder, "run")).mkdir()
            warn(
                "moved_aside", f"{folder / taken[0]} exists already, so the results go to {aside}."
            )
            folder = aside
        earlier = on_record(folder, "files")
        (folder / RECORD).unlink(missing_ok=True)
        stale = [
            x.name for x in folder.iterdir() if isinstance(earlier, list) and x.name in earlier
        ]
        if stale := sorted(set(stale) - set(taken)):
            warn(
                "stale_files",
                f"Left from the replaced run, and no result of this one: {', '.join(stale)}.",
            )
        for file in files:
            file.replace(folder / file.name)
        return folder


@contextlib.contextmanager
def destination(
    folder: Path | None, name: str, overwrite: bool, remedy: str
) -> Iterator[ResultsFolder]:
    """Check a folder, by default a new one in results/. If it stays empty it is removed again."""
    for earlier in [folder] if folder else Path("results").glob("*-*"):
        if remove_abandoned(earlier) and not folder:
            _remove_if_empty(earlier)
    folder = folder or _first_free(Path("results"), name)
    if (folder / RECORD).exists() and not overwrite:
        raise ValueError(f"{folder} holds earlier results; {remedy}.")
    with contextlib.ExitStack() as tidy:
        for path in reversed((folder, *folder.parents)):
            if not path.exists():
                tidy.callback(_remove_if_empty, path)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft = tidy.enter_context(draft_in(folder))
        except OSError as error:
            raise ValueError(f"The folder {folder} cannot be written: {error.strerror}.") from None
        yield ResultsFolder(folder, draft, overwrite)


def on_record(folder: Path, key: str) -> Any:
    """An entry of the record that the folder holds, or None."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        return json.loads((folder / RECORD).read_bytes())[key]


def results_of(report: Contents) -> dict[str, Any]:
    return jsonable(report.results | {"findings": [x._asdict() for x in report.ordered_findings]})


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


def _first_free(parent: Path, stem: str) -> Path:
    return next(p for n in itertools.count(1) if not (p := parent / f"{stem}-{n}").exists())


def _record(report: Contents, arguments: Sequence[str]) -> dict[str, Any]:
    versions = {"acc-jax": __version__, "python": platform.python_version()}
    return {
        "format": "acc-jax record",
        "version": 1,
        "command": report.name,
        "arguments": list(arguments),
        "versions": versions | {name: importlib.metadata.version(name) for name in _LIBRARIES},
        "machine": platform.platform(),
        "float64": os.environ.get("JAX_ENABLE_X64", "1").lower() not in ("0", "false", "no", "off"),
        "inputs": report.inputs,
        "results": results_of(report),
    }
