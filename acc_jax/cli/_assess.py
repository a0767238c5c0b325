import dataclasses
from typing import TYPE_CHECKING, Any

from . import _console
from ._command import BackendOption
from ._compare import SeveralControllers
from ._controller_flags import describe
from ._report import OutputFlags, Report, reporting

if TYPE_CHECKING:
    from ..studies._assessment import Assessment, Check

_LAWS_IN_A_TABLE = 3
_MOST_DRAWN = 6
_NO_CERTIFICATE = (
    "This certifies nothing. These are simulations of one lane, after figures that were read at "
    "second hand, and they leave out most of what the standards ask."
)


def assess(
    *, laws: SeveralControllers, backend: BackendOption = "auto", output: OutputFlags
) -> None:
    """Put controllers through one-lane tests after ISO 15622, UN R157 and Euro NCAP.

    The scorecard has a column for each --controller, by default the paper's, in the car that
    the flags describe. It certifies nothing.
    """
    with reporting("assess", output, page=True) as report:
        import pandas as pd

        from ..studies._assessment import assess as run_tests
        from ..vehicles._catalog import section_5_controller

        like = laws.paper().build(section_5_controller(), report)
        laws = dataclasses.replace(laws, controller=laws.controller or ["bidirectional"])
        found: dict[str, Assessment] = {}
        for name, law in laws.build_all(like, report).items():  # pyright: ignore[reportArgumentType]
            with _console.progress(f"Testing {name}") as progress:
                card = found[name] = run_tests(law, progress=progress, backend=backend)
            report.say(f"{name} is {describe(law)}")
            skipped = len(card.checks) - card.judged
            report.verdict(
                f"{name} passes {card.passed} of {card.judged} tests"
                + f"; {skipped} more are beyond this car or could not be judged" * bool(skipped)
                + "."
            )
        report.verdict(_NO_CERTIFICATE)
        report.say("")
        names = list(found)
        for first in range(0, len(names), _LAWS_IN_A_TABLE):
            _print({name: found[name] for name in names[first : first + _LAWS_IN_A_TABLE]}, report)
        report.say(
            "A margin is how far inside its limit the worst case is: in a manoeuvre the least gap, "
            "or else the speed of the impact, or else the acceleration beyond 1 g."
        )
        report.results = {"controllers": {name: _plain(card) for name, card in found.items()}}
        frames = {name: card.to_frame() for name, card in found.items()}
        report.csv("scorecard.csv", pd.concat(frames, names=["controller"]).reset_index(0))
        _draw(found, report)


def _result(check: "Check") -> str:
    if check.passed is None:
        return "beyond this car" if check.remark.startswith("beyond this car") else "not judged"
    margin = "+" * bool(check.passed) + _console.brief(
        abs(round(check.margin, 3)) if check.passed else check.margin
    )
    return f"{'pass' if check.passed else 'FAIL'} {margin} {check.unit}"


def _gain(found: Any) -> str:
    if found is None:
        return "no steady state"
    return found.verdict + f", gain {found.peak:.3g}" * (found.verdict == "unstable")


def _margin(card: "Assessment", name: str) -> str:
    if card.margins is None or (margin := card.margins[name]).safe is None:
        return "not judged" if card.margins is None else "none"
    longest = f"{'over ' * (margin.unsafe is None)}{margin.safe:.2g} s"
    return f"{longest}, at {_console.brief(margin.peak_acceleration)} m/s²"


def _print(found: dict[str, "Assessment"], report: Report) -> None:
    cards = list(found.values())
    lines = zip(*(card.checks for card in cards), strict=True)
    rows = [(checks[0].test, checks[0].source, *map(_result, checks)) for checks in lines]
    report.table("Scorecard, with the margins", ["Test", "Source", *found], rows)
    rows = [
        (f"String stability at {speed:g} m/s", *(_gain(card.stability[speed]) for card in cards))
        for speed in cards[0].stability
    ]
    rows += [
        (f"Longest {name} in the stop", *(_margin(card, name) for card in cards))
        for name in ("lag", "delay")
    ]
    report.table(
        "Waves, and the margins of a platoon with its peak acceleration", ["", *found], rows
    )
    remarks = [
        (name, x.test, x.remark) for name, card in found.items() for x in card.checks if x.remark
    ]
    if remarks:
        report.table("Remarks", ["Controller", "Test", "What happens"], remarks)


def _plain(card: "Assessment") -> dict[str, Any]:
    return {
        "passed": card.passed,
        "judged": card.judged,
        "tests": [check._asdict() for check in card.checks],
        "string_stability": [
            {"speed": speed, "verdict": x and x.verdict, "peak": x and x.peak}
            for speed, x in card.stability.items()
        ],
        "margins": card.margins and {k: dataclasses.asdict(x) for k, x in card.margins.items()},
    }


def _draw(found: dict[str, "Assessment"], report: Report) -> None:
    from .. import plot
    from ..plot._style import literal

    runs = [(name, card.stop) for name, card in found.items() if card.stop][:_MOST_DRAWN]
    if runs:
        figure, panels = plot.figure(len(runs), 3, squeeze=False)
        for (name, run), row in zip(runs, panels, strict=True):
            for draw, ax in zip((plot.speeds, plot.spacings, plot.accelerations), row, strict=True):
                draw(run, ax).set_title(literal(name), loc="left", fontsize=10)
        report.figure("stop", figure, "The stop after ISO 15622, and driving off again")
