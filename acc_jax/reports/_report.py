"""`report`: from any study's result to its findings, tables and figures."""

import functools
import importlib
import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._core._checks import is_traced
from .._core._notices import quietly
from .._core._origin import origin_of
from ..recordings._recording import Recording
from ._contents import Contents, Finding, ShownTable
from ._inputs import plain_inputs
from ._page import as_image, as_page, drawn
from ._saving import FORMATS, destination, results_of
from ._text import WIDTH, print_report

if TYPE_CHECKING:
    import pandas as pd

    from ..plot._style import Figure

# For each kind of result: its command, its title, and the module and function that write it.
_WRITERS = {
    "Run": ("simulate", "One platoon", "_run.write_run"),
    "Amplification": ("amplify", "Amplification of a wave", "_amplification.write_amplification"),
    "Comparison": ("compare", "Controllers compared", "_comparison.write_comparison"),
    "MonteCarlo": ("montecarlo", "Many random runs", "_monte_carlo.write_monte_carlo"),
    "Risk": ("risk", "The chance of a rare failure", "_risk.write_risk"),
    "ShareSweep": ("shares", "One law mixed in with another", "_shares.write_shares"),
    "RingStudy": ("ring", "Waves on a ring road", "_shares.write_ring"),
    "StringStability": ("stability", "String stability", "_stability.write_stability"),
    "StabilityMap": ("stability", "String stability", "_stability.write_map"),
    "Margins": ("stress", "Safety margins", "_stress.write_margins"),
    "SafetyMap": ("stress", "Safety margins", "_stress.write_map"),
    "WorstCase": ("stress", "The worst leader", "_stress.write_worst_case"),
    "Stress": ("stress", "Safety margins", "_stress.write_stress"),
    "Assessment": ("assess", "Standard tests", "_assessment.write_assessment"),
    "Compliance": ("check", "Requirements", "_requirements.write_compliance"),
    "Design": ("design", "A design to requirements", "_requirements.write_design"),
    "Calibration": ("calibrate", "A law fitted to measured cars", "_calibration.write_calibration"),
    "Recording": ("inspect", "A recording", "_recording.write_recording"),
    "Tuning": ("tune", "Tuned gains", "_tuning.write_tuning"),
    "RealCar": ("tune", "Gains in a real car", "_real_car.write_real_car"),
    "Recommendation": ("tune", "Recommended gains", "_recommendation.write_recommendation"),
    "Tradeoff": ("tradeoff", "One measure against another", "_tradeoff.write_tradeoff"),
    "Flow": ("macro", "Traffic as a fluid", "_fluid.write_flow"),
    "FluidStudy": ("macro", "Traffic as a fluid", "_fluid.write_fluid_study"),
    "ContinuumLimit": ("macro", "Platoons and their fluid", "_fluid.write_continuum_limit"),
    "FluidMonteCarlo": ("macro", "Theorem 3.2 on random roads", "_fluid.write_fluid_monte_carlo"),
    "Paths": ("lanefree", "A road without lanes", "_lanefree.write_paths"),
    "CheckedRoads": ("lanefree", "Many roads without lanes", "_lanefree.write_checked_roads"),
    "TunedGains": ("lanefree", "Gains for a road without lanes", "_lanefree.write_tuned_gains"),
    "DensitySweep": ("lanefree", "Flow on a road without lanes", "_lanefree.write_density_sweep"),
    "Reproduction": ("paper", "The paper's figures and claims", "_paper.write_reproduction"),
    "CFiles": ("export", "A law as code", "_export.write_export"),
    "FmuPath": ("export", "A law as code", "_export.write_export"),
    "SumoComparison": ("sumo", "A law in SUMO", "_sumo.write_sumo"),
}


class Report:
    """The findings, tables and figures of a result. `acc.report` makes one.

    A report shows itself as a page in a notebook, and prints as the text of its command.
    """

    def __init__(self, contents: Contents) -> None:
        self._contents = contents

    @property
    def passed(self) -> bool | None:
        """False if any finding is a failure, True if one is a pass, or None with no verdict."""
        return self._contents.passed

    @property
    def findings(self) -> list[Finding]:
        """What was found, with the verdicts first and the warnings last."""
        return self._contents.ordered_findings

    @property
    def results(self) -> dict[str, Any]:
        """The numbers as plain lists and dictionaries, as the command prints them with `--json`."""
        return results_of(self._contents)

    @property
    def tables(self) -> "dict[str, pd.DataFrame]":
        """Each table of the report, by its title."""
        import pandas as pd

        tables = (x for x in self._contents.blocks if isinstance(x, ShownTable))
        return {x.title: pd.DataFrame(x.rows, columns=x.header) for x in tables}

    @functools.cached_property
    def figures(self) -> "dict[str, Figure]":
        """Each figure, by the stem of its file's name. They are drawn when first asked for."""
        return {stem: drawn(self._contents, stem) for stem in self._contents.drawings}

    def text(self, verbose: bool = False) -> str:
        """The findings and the few tables that carry them; with `verbose`, every table."""
        from rich.console import Console

        console = Console(file=(text := io.StringIO()), width=WIDTH, force_jupyter=False)
        print_report(self._contents, console, verbose)
        return text.getvalue()

    def save(
        self,
        folder: str | os.PathLike[str] | None = None,
        *,
        overwrite: bool = False,
        formats: Sequence[str] | None = None,
    ) -> Path:
        """Write the files that the command writes: report.html, record.json, tables and figures.

        Args:
            folder: where to write. By default a new folder in `results/`.
            overwrite: whether to replace an earlier report in that folder.
            formats: the formats of the figures, of "png", "pdf" and "svg". By default PNG.

        Returns:
            The folder that has the files.

        Raises:
            ValueError: if the folder holds an earlier report, or cannot be written.
        """
        formats = [formats] if isinstance(formats, str) else formats or ()
        if unknown := [x for x in formats if x not in FORMATS]:
            raise ValueError(f"formats must be of {', '.join(FORMATS)}, but has {unknown[0]!r}.")
        place = None if folder is None else Path(folder)
        remedy = "pass overwrite=True or choose another folder"
        with destination(place, self._contents.name, overwrite, remedy) as reserved:
            return reserved.fill(self._contents, formats)

    def __repr__(self) -> str:
        return self.text().rstrip()

    def _repr_html_(self) -> str:
        titles = (x.title for x in self._contents.drawings.values())
        return as_page(self._contents, list(map(as_image, titles, self.figures.values())))


def report(result: object, *others: object, v_star: float | None = None) -> Report:
    """Turn the result of any study into findings, tables and figures.

    The report repeats every warning that the study gave. It knows the study's inputs as long as
    the result is the very object that the study returned.

    Args:
        result: what a study or a workflow returned, a `Recording`, or a mapping of names to
            `Assessment`s or `Compliance`s, which gives a table with a column for each. A mapping
            of `Comparison`s or `Calibration`s gives a summary over their recordings.
        others: results of other kinds for the same page, such as a `StabilityMap` beside a
            `StringStability`.
        v_star: for a `Recording`, the speed about which its cars' amplification is measured, in
            m/s. By default it is the front car's median speed.

    Returns:
        A `Report`. Its `save` writes the files that the study's command writes.

    Raises:
        ValueError: for an object that has no report, or for two results whose files would clash.

    Example:
        >>> import acc_jax as acc
        >>> found = acc.amplification(acc.IDM(), acc.Sinusoid(20, -2, 0.5), 3)
        >>> report = acc.report(found)
        >>> report.passed, report.findings[0].code
        (True, 'damps')
        >>> (report.save("out") / "report.html").exists()
        True
    """
    contents = Contents(inputs=plain_inputs(origin_of(result).arguments))
    if v_star is not None:
        if not any(isinstance(x, Recording) for x in (result, *others)):
            raise ValueError(
                "v_star applies to the report of a Recording alone. Give a study its "
                "reference_speed instead."
            )
        contents.inputs["v_star"] = v_star
    for each in (result, *others):
        write(each, contents)
    return Report(contents)


def write(result: Any, contents: Contents) -> None:
    """Add all that there is to say of a result."""
    members = list(result.values()) if type(result) is dict else []
    kinds = {type(x).__name__ for x in members}
    if kinds in ({"Comparison"}, {"Calibration"}):
        from ._several import write_several

        return write_several(result, write, contents)
    has_columns = len(kinds) == 1 and kinds <= {"Assessment", "Compliance"}
    kind = kinds.pop() if has_columns else type(result).__name__
    if kind not in _WRITERS or is_traced(result):
        hint = " Give each result of the list a report of its own." * isinstance(result, list)
        raise ValueError(
            f"There is no report of a {kind}{' under jit or grad' * (kind in _WRITERS)}. A report "
            f"takes one of {', '.join(_WRITERS)}.{hint}"
        )
    name, title, writer = _WRITERS[kind]
    contents.name, contents.title = contents.name or name, contents.title or title
    module, _, function = writer.partition(".")
    earlier = contents.files | contents.drawings
    # The study has given any warning that reading its inputs again would repeat.
    with quietly():
        getattr(importlib.import_module(f".{module}", __package__), function)(result, contents)
        if kind not in ("Recording", "Recommendation", "RealCar", "Compliance", "Design"):
            from ._fail_safe import write_fail_safes

            for each in members or [result]:
                write_fail_safes(each, contents)
    now = contents.files | contents.drawings
    if clashes := [x for x in earlier if now[x] is not earlier[x] and x != "controller.json"]:
        raise ValueError(f"Two of the results would write {clashes[0]}; give each its own report.")
    for each in (result, *members):
        contents.hear(origin_of(each).notices)
