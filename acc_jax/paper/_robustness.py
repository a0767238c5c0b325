"""Section 5: the amplification factors of both models, under each reading of the experiment."""

import contextlib
import functools
from collections.abc import Collection

import numpy as np
import pandas as pd

from .._core._notices import quietly
from .._core._workers import Workers
from ..backends._blocks import core_count
from ..laws._base import AbstractController
from ..laws._follow_the_leader import FollowTheLeader
from ..scenarios._equilibrium import equilibrium
from ..scenarios._leaders import Sinusoid
from ..scenarios._platoon import Platoon
from ..scenarios._presets import SECTION_5_AMPLITUDE
from ..studies._amplification import amplification
from ..vehicles._catalog import section_5_controller

INVISCID, FOLLOWING = "inviscid", "follow-the-leader"
ALL_TIME, SHORT_RUN, OWN_START = "all time", "first 100 s", "own equilibrium"

# The paper lists no frequencies for Example 4, and names only the last two lengths.
FREQUENCIES = (0.05, 0.1, 0.15, 0.2, 0.25, 0.35, 0.5, 0.75, 1.0, 1.5, 2.0)
LENGTHS = (5, 10, 15, 20, 25)

_SHORT_HORIZON = 100.0
_FREQUENCIES_OF = dict.fromkeys(LENGTHS, (0.1,)) | {5: FREQUENCIES, 16: (0.25,)}
_COLUMNS = ["vehicle", "gamma", "delta", "min_spacing", "max_spacing", "horizon", "settled"]


def factor_table(lengths: Collection[int]) -> pd.DataFrame:
    """One row for each model, reading, number of vehicles, frequency and follower."""
    jobs = [_following, *(functools.partial(_inviscid, n) for n in lengths)]
    # Nearly all the time goes into one compilation for each length, and those can overlap.
    pool = Workers(core_count())
    try:
        following, *inviscid = pool.map(lambda job: job(), jobs)
    finally:
        pool.close()
    # A follower looks only ahead, so the front of a long platoon is a short one.
    fronts = [
        following[(following["vehicle"] <= n) & following["omega"].isin(_FREQUENCIES_OF[n])].assign(
            vehicles=n
        )
        for n in lengths
    ]
    return pd.concat([*inviscid, *fronts], ignore_index=True)  # pyright: ignore[reportReturnType]


def _inviscid(vehicles: int) -> pd.DataFrame:
    law = section_5_controller()
    frequencies, lam = _FREQUENCIES_OF[vehicles], float(law.potential.lam)
    return _readings(INVISCID, law, vehicles, frequencies, lam)


def _following() -> pd.DataFrame:
    law = FollowTheLeader()
    own = float(equilibrium(law, 2, section_5_controller().v_star).spacing[0])
    return _readings(FOLLOWING, law, max(_FREQUENCIES_OF), FREQUENCIES, own)


def _readings(
    model: str, law: AbstractController, vehicles: int, frequencies: tuple[float, ...], own: float
) -> pd.DataFrame:
    setting = section_5_controller()
    v_star, lam = float(setting.v_star), float(setting.potential.lam)
    leader = Sinusoid(v_star, SECTION_5_AMPLITUDE, np.squeeze(frequencies))
    ways = {ALL_TIME: (lam, None), SHORT_RUN: (lam, _SHORT_HORIZON), OWN_START: (own, None)}
    frames = []
    for reading, (spacing, horizon) in ways.items():
        start = Platoon(np.full(vehicles - 1, spacing), np.full(vehicles, v_star))
        # A reading with the paper's short horizon is not meant to settle.
        with quietly("unsettled") if horizon else contextlib.nullcontext():
            found = amplification(
                law, leader, initial=start, horizon=horizon, potential=setting.potential
            ).to_frame()
        case = {"model": model, "reading": reading, "start_spacing": spacing, "vehicles": vehicles}
        omega = np.take(frequencies, found["leader"])
        frames.append(pd.DataFrame(case | {"omega": omega}).join(found[_COLUMNS]))
    return pd.concat(frames)
