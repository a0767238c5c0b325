import functools
import itertools
from typing import Any

import pandas as pd

from .._core._text import agreeing, count
from ..paper._claim import Claim
from ..paper._convergence import EXAMPLE_1_START, EXAMPLE_2_START
from ..paper._reproduce import Reproduction
from ..paper._robustness import FREQUENCIES, LENGTHS
from ..plot._paper import paper_figure
from ._contents import Contents, Drawing


def write_reproduction(found: Reproduction, report: Contents) -> None:
    report.inputs |= {"figures": list(found.tables)} | _choices()
    for number, table in found.tables.items():
        name, make = f"figure-{number:02d}", functools.partial(paper_figure, number, table)
        report.csv(f"{name}.csv", table)
        report.drawings[name] = Drawing(
            f"The paper's Figure {number}, redrawn", make, ("png", "pdf")
        )
    records = [claim.to_dict() for claim in found.claims]
    report.results |= {"figures": list(found.tables), "claims": records}
    heads = ["source", "statement", "verdict"]
    rows = pd.json_normalize(records, "readings", [*heads]).rename(columns={"name": "reading"})
    report.csv(
        "claims.csv", rows.reindex(columns=[*heads, "reading", "computed", "value", "holds"])
    )
    _write_choices(report, {claim.source for claim in found.claims})
    _write_claims(report, found.claims)


def _choices() -> dict[str, Any]:

    return {
        "example_1": EXAMPLE_1_START,
        "example_2": EXAMPLE_2_START,
        "example_4": {"frequencies": FREQUENCIES},
        "example_5": {"platoon_sizes": LENGTHS},
    }


def _write_choices(report: Contents, sources: set[str]) -> None:
    units = {"spacing": " m", "speed": " m/s", "frequencies": " rad/s", "platoon_sizes": ""}
    rows = [
        (source, name.replace("_", " "), ", ".join(f"{x:g}" for x in values) + units[name])
        for example, choices in _choices().items()
        if (source := example.replace("_", " ").capitalize()) in sources
        for name, values in choices.items()
    ]
    if rows:
        report.table(
            "Chosen here, since the paper leaves them open", ["For", "What", "Values"], rows, False
        )


def _write_claims(report: Contents, claims: list[Claim]) -> None:
    for source, group in itertools.groupby(claims, lambda claim: claim.source):
        rows = []
        for claim in group:
            readings = claim.telling_readings()
            for at, reading in enumerate(readings):
                name = f"{reading.name}: " * (len(readings) > 1)
                verdict = "agrees" if reading.holds else "differs"
                statement = "  (another reading)" if at else claim.statement
                rows.append((statement, name + reading.computed, verdict))
        report.table(source, ["The paper says", "Computed", "Verdict"], rows, main=False)
    verdicts = [claim.verdict for claim in claims]
    doubted = [(x.source, x.statement, x.verdict) for x in claims if x.verdict != "agrees"]
    if doubted:
        report.table(
            "Claims that do not agree on every reading",
            ["Source", "The paper says", "Verdict"],
            doubted,
        )
    agreed = verdicts.count("agrees")
    report.find(
        "claims",
        "info",
        f"Of {count(len(claims), 'claim')}, {agreed} {agreeing(agreed, 'agree')} on every reading, "
        f"{verdicts.count('depends on the reading')} on some, and {verdicts.count('differs')} on "
        "none. docs/paper.md explains the readings.",
        claims=len(claims),
        claims_that_agree=agreed,
    )
