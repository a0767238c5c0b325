"""Compute what the chosen figures need, and no more."""

from collections.abc import Collection

import jax.numpy as jnp
import pandas as pd

from .._core._origin import study
from .._core._readable import Readable
from ._claim import Claim
from ._convergence import example_1, example_2, example_3
from ._robustness import LENGTHS, factor_table
from ._robustness_claims import frequency_claims, length_claims, platoon_claims, setting_claims

_SECTION_4 = {(1, 2): example_1, (3, 4): example_2, (5,): example_3}
# For each pair of figures: the numbers of vehicles, the rows that are drawn, and their claims.
_SECTION_5 = {
    (6, 7): ((5,), "vehicles == 5", frequency_claims),
    (8, 9): ((16,), "vehicles == 16", platoon_claims),
    (10, 11): (LENGTHS, "omega == 0.1 and vehicle == vehicles", length_claims),
}


FIGURES = range(1, 12)


class Reproduction(Readable):
    """The paper's figures as numbers, and its claims tested against those numbers.

    Attributes:
        tables: the numbers behind each figure, by the figure's number.
        claims: each has its `source` in the paper, its `statement`, and a `verdict`: "agrees",
            "differs" or "depends on the reading".
    """

    tables: dict[int, pd.DataFrame]
    claims: list[Claim]


@study
def reproduce_paper(figures: Collection[int] | None = None) -> Reproduction:
    """Compute the paper's figures again, and test the claims of their examples: `acc-jax paper`.

    Args:
        figures: the numbers of the figures, from 1 to 11. By default all of them.

    Returns:
        A `Reproduction`. `acc.report` of it draws the figures.

    Example:
        >>> import acc_jax as acc
        >>> list(acc.reproduce_paper([5]).tables)
        [5]
    """
    figures = FIGURES if figures is None else figures
    if not figures or not set(figures) <= set(FIGURES):
        raise ValueError(f"figures must be numbers from 1 to 11, but it is {figures!r:.80}.")
    if jnp.result_type(float) != jnp.float64:
        raise ValueError("The paper's claims need float64, but JAX_ENABLE_X64 has turned it off.")
    wanted = set(figures)
    tables, claims = {}, []
    for numbers, example in _SECTION_4.items():
        if wanted.intersection(numbers):
            drawn, made = example()
            tables |= drawn
            claims += made

    studies = {pair: study for pair, study in _SECTION_5.items() if wanted.intersection(pair)}
    if studies:
        factors = factor_table(sorted({n for lengths, _, _ in studies.values() for n in lengths}))
        claims += setting_claims(factors)
        for (speed, spacing), (_, rows, judge) in studies.items():
            table = factors.query(rows)
            tables |= {speed: table.drop(columns="delta"), spacing: table.drop(columns="gamma")}
            claims += judge(table)
    return Reproduction({number: tables[number] for number in sorted(wanted)}, claims)
