import dataclasses
from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._core._text import agreeing, brief, count
from ..studies._assessment import Assessment, Check
from ..vehicles._limits import Limits
from ._contents import Contents
from ._inputs import controller_of, describe

_LAWS_IN_A_TABLE = 4
_MOST_DRAWN = 6
_UNITS = {
    "m": "Gap (m)",
    "s": "Time gap (s)",
    "km/h": "Impact (km/h)",
    "m/s²": "Acceleration (m/s²)",
    "m/s³": "Jerk (m/s³)",
}
_NO_CERTIFICATE = (
    "This certifies nothing. These are simulations of one lane, after figures that were read at "
    "second hand, and they leave out most of what the standards ask."
)


def write_assessment(given: Assessment | Mapping[str, Assessment], report: Contents) -> None:
    found = dict(given) if isinstance(given, Mapping) else {"The controller": given}
    for name, card in found.items():
        skipped = len(card.checks) - card.judged
        report.judge(
            "standard_tests",
            0 < card.passed == card.judged,
            f"{name} passes {card.passed} of {count(card.judged, 'test')}"
            + f"; {skipped} more {agreeing(skipped, 'are')} beyond this car or could not be judged"
            * bool(skipped)
            + ".",
            **{f"Passed by {name}": f"{card.passed} of {card.judged}"},
        )
    report.find("no_certificate", "info", _NO_CERTIFICATE)
    names = list(found)
    for first in range(0, len(names), _LAWS_IN_A_TABLE):
        _write_card({name: found[name] for name in names[first : first + _LAWS_IN_A_TABLE]}, report)
    remarks = [
        (name, x.test, x.remark) for name, card in found.items() for x in card.checks if x.remark
    ]
    if remarks:
        report.table(
            "What goes wrong", ["Controller", "Test", "What happens"], remarks, len(found) == 1
        )
    for name, card in found.items():
        _write_margins(name, card, report)
    report.say(
        "A margin is how far inside its limit the worst case is, and is negative for a failure. "
        "A manoeuvre that is passed gives its least gap, one that ends in a collision the speed of "
        "the impact, and one that needs more than 1 g the acceleration beyond that.",
        main=False,
    )
    report.results |= {"controllers": {name: _plain(card) for name, card in found.items()}}
    frames = {name: card.to_frame() for name, card in found.items()}
    report.csv("scorecard.csv", pd.concat(frames, names=["controller"]).reset_index(0))
    _draw([(name, card.stop) for name, card in found.items() if card.stop][:_MOST_DRAWN], report)


def _result(check: Check) -> str:
    if check.passed is None:
        return "beyond this car" if check.remark.startswith("beyond this car") else "not judged"
    return "pass" if check.passed else "FAIL"


def _write_card(found: dict[str, Assessment], report: Contents) -> None:
    cards = list(found.values())
    lines = zip(*(card.checks for card in cards), strict=True)
    rows = [(checks[0].test, checks[0].source, *map(_result, checks)) for checks in lines]
    report.table("Scorecard", ["Test", "Source", *found], rows)
    rows = [
        (f"{v:g} m/s", *(_gain(card.stability[v]) for card in cards)) for v in cards[0].stability
    ]
    report.table(
        "String stability, with each law's own set speed", ["At", *found], rows, main=False
    )


def _gain(found: Any) -> str:
    if found is None:
        return "no steady state"
    return found.verdict + f", gain {found.peak:.3g}" * (found.verdict == "unstable")


def _write_margins(name: str, card: Assessment, report: Contents) -> None:
    if (law := controller_of(card)) is not None:
        report.say(f"{name} is {describe(law)}", main=False)
    units = [unit for unit in _UNITS if any(x.unit == unit for x in card.checks)]
    rows = [
        (
            x.test,
            _result(x),
            *(round(x.margin, 3) + 0 if x.unit == unit else None for unit in units),
        )
        for x in card.checks
    ]
    report.table(
        f"Margins of {name}", ["Test", "Result", *map(_UNITS.__getitem__, units)], rows, False
    )
    parts = [
        f"no {kind}"
        if x.safe is None
        else f"a {kind} of {'over ' * (x.unsafe is None)}{x.safe:.2g} s, needing "
        f"{brief(x.peak_acceleration)} m/s²"
        for kind, x in (card.margins or {}).items()
    ]
    if parts:
        report.say(
            f"In the stop of ISO 15622 a platoon of {name} is safe with "
            f"{'; or with '.join(parts)}.",
            False,
        )


def _plain(card: Assessment) -> dict[str, Any]:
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


def _draw(runs: list[tuple[str, Any]], report: Contents) -> None:
    if not runs:
        return
    title = "The stop after ISO 15622, and driving off again, with its limits above 20 m/s"

    @report.figure("stop", title, len(runs), 3, sharey="col")
    def _(*panels: Any) -> None:
        from ..plot._run import overview
        from ..plot._style import literal

        iso: Any = Limits.iso_15622()
        for at, (name, run) in enumerate(runs):
            left, middle, right = panels[3 * at : 3 * at + 3]
            overview(run, left, middle, right, [-float(iso.braking), float(iso.acceleration)])
            left.set_title(literal(name), loc="left", fontsize=10)
