"""Judge tuned gains behind leaders that the search has not seen."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from ..backends._blocks import take
from ..laws._base import AbstractController
from ..scenarios._leaders import Sinusoid
from ..scenarios._platoon import Platoon
from ..scenarios._sweeps import Sweep
from ._pose import pose
from ._search import Search, is_whole


def unseen(law: AbstractController, held_out: Any, seen: Sweep, problem: dict[str, Any]) -> Search:
    """The problem behind the held-out leaders, with all else as in the sweep that was `seen`."""
    if isinstance(held_out, Mapping):
        held_out = list(held_out.values())
    elif not isinstance(held_out, Platoon | list | tuple):
        held_out = [held_out]
    shared: Any = seen.batches[0].scenario
    setting = {"initial": shared.initial, "events": shared.events, "vehicles": seen.vehicles}
    is_fixed = shared.horizon is not None and np.isfinite(shared.horizon)
    setting |= {"horizon": shared.horizon if is_fixed else None}
    return pose(law, held_out, **problem | setting)[1]


def judged_behind(search: Search, held_out: Any, laws: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each stage and leader. The `laws` differ only in the tuned parameters."""
    search, names = search.without_gradients(), labels_of(search.sweep, held_out)
    stages = ({"stage": x, "leader": names} | outcomes(search, law) for x, law in laws.items())
    return pd.concat(map(pd.DataFrame, stages), ignore_index=True)


def name_of_wave(amplitude: Any, omega: Any) -> str:
    return f"{omega:.3g} rad/s, {amplitude:.3g} m/s"


def labels_of(sweep: Sweep, given: Any) -> list[str]:
    if isinstance(given, Mapping) and len(given) == sweep.order.size:
        return list(map(str, given))
    groups = [batch.rows for batch in sweep.batches]
    rows = [getattr(x, "leader", None) for x in groups]
    waves = [
        name_of_wave(x.amplitude[at], x.omega[at]) if isinstance(x, Sinusoid) else None
        for x, group in zip(rows, groups, strict=True)
        for at in range(len(jax.tree.leaves(group)[-1]))
    ]
    return [waves[at] or f"number {n}" for n, at in enumerate(sweep.order, 1)]


def outcomes(search: Search, law: AbstractController) -> dict[str, np.ndarray]:
    """Behind each leader, the worst over the spread. A run that ends early has no objective."""
    scores = take(search.settled(search.box.own(law)[None], gradients=False), 0)
    found, by_member = scores.found, (len(search.settings), -1)
    whole = is_whole(found)
    kept = np.all([whole, *(x.breach(scores.values) <= 0 for x in search.limits)], axis=0)
    spacing = found.min_spacing.reshape(len(whole), -1).min(axis=1)
    return {
        "objective": np.where(whole, scores.values[:, 0], np.inf).reshape(by_member).max(axis=0),
        "min_spacing": spacing.reshape(by_member).min(axis=0),
        "peak_acceleration": scores.values[:, 2].reshape(by_member).max(axis=0),
        "feasible": kept.reshape(by_member).all(axis=0),
    }
