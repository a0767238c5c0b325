"""Which of the drawn inputs set some samples apart from all, and what chance alone would show."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import Float, Int

from ...scenarios._platoon import Platoon

if TYPE_CHECKING:
    import pandas as pd

Inputs = dict[str, Float[np.ndarray, " samples"]]

COLUMNS = ["input", "influence", "usual", "failing", "noise_floor"]
_FALSE_ALARMS = 0.01
"""The chance that any of the inputs that have no effect passes its noise floor."""

_BINS = 16


def named_inputs(start: Platoon | None, values: dict[str, Any], led: bool) -> Inputs:
    """Each number that was drawn, by a name with the number of its vehicle."""
    found = {}
    if start is not None:
        behind = np.arange(1, start.spacing.shape[1] + 1) % start.vehicles + 1
        found |= {f"spacing_{n}": x for n, x in zip(behind, start.spacing.T, strict=True)}
        # A leader's speed replaces the one that was drawn for vehicle 1.
        found |= {f"speed_{n}": x for n, x in enumerate(start.speed.T, 1) if n > led}
    for path, drawn in jax.tree.leaves_with_path(values):
        name = jax.tree_util.keystr(path, simple=True, separator=".")
        columns = enumerate(drawn.reshape(len(drawn), -1).T, 1)
        found |= {f"{name}_{n}" if drawn.ndim > 1 else name: x for n, x in columns}
    return {name: x.astype(float) for name, x in found.items() if name != "seed"}


def drivers(usual: Inputs, failing: Inputs, family: Int[np.ndarray, " failing"]) -> "pd.DataFrame":
    """A row for each input, most influential first. Samples of one `family` are not independent.

    The influence is the statistic of Kolmogorov and Smirnov, and the noise floor is the most that
    this statistic comes to for an input that has no effect.
    """
    import pandas as pd

    varied = [name for name, x in usual.items() if np.ptp(np.r_[x, failing[name]]) > 0]
    family, rows = np.unique(family, return_inverse=True)[1], []
    for name in varied:
        both = np.sort(usual[name]), np.sort(failing[name])
        below = [np.searchsorted(x, np.concatenate(both), "right") / len(x) for x in both]
        floor = _noise_floor(failing[name], family, len(both[0]), len(varied))
        rows.append((name, np.abs(below[0] - below[1]).max(), *map(np.median, both), floor))
    table = pd.DataFrame(rows, columns=COLUMNS)
    above = (table["influence"] > table["noise_floor"]).to_numpy()
    return table.iloc[np.lexsort((-table["influence"].to_numpy(), ~above))].reset_index(drop=True)


def _noise_floor(values: np.ndarray, family: np.ndarray, usual: int, inputs: int) -> float:
    """The bound of Dvoretzky, Kiefer and Wolfowitz, for the scatter that the families show."""
    from scipy.special import ndtri, stdtrit

    edges = np.quantile(values, np.arange(1, _BINS) / _BINS)
    counts = np.zeros((family.max() + 1, _BINS))
    np.add.at(counts, (family, np.searchsorted(edges, values)), 1)
    below, sizes = counts.cumsum(axis=1), counts.sum(axis=1)
    scatter = below - np.outer(sizes, below.sum(axis=0) / len(values))
    variance = max((scatter**2).sum(axis=0).max() / len(values) ** 2, 0.25 / len(values))
    # With few families the scatter is itself uncertain, as in Student's test.
    freedom, level = max(sizes.sum() ** 2 / np.sum(sizes**2) - 1, 1.0), _FALSE_ALARMS / inputs
    caution = stdtrit(freedom, level / 2) / ndtri(level / 2) if sizes.max() > 1 else 1.0
    return min(1.0, float(caution * np.sqrt(2 * np.log(2 / level) * (variance + 0.25 / usual))))
