"""Settings of a car that clash with its period, which is known only once the law is in it."""

import numpy as np

from .._core._checks import is_traced, on_host
from .._core._notices import warn
from ._body import RADAR
from ._model import FleetModel

NEED_A_PERIOD = "spacing_step", "speed_step", "range_ahead", "range_behind"


def check_sampling(fleet: FleetModel) -> None:
    if fleet.is_ideal or is_traced(fleet.body):
        return
    body = on_host(fleet.body)
    for name in NEED_A_PERIOD:
        if np.any((body.setting(name) != RADAR[name]) & (body.period == 0)):
            raise ValueError(
                f"{name} makes a reading jump, which needs a sampled car. Give the car a period, "
                "as in --period 0.05 (period= in Python)."
            )
    is_reused = body.has_noise & (body.period > 0) & (body.refresh > body.period * (1 + 1e-6))
    if np.any(is_reused):
        each = body.period, body.refresh
        period, refresh = (np.broadcast_to(x, is_reused.shape)[is_reused].flat[0] for x in each)
        warn(
            "slow_noise",
            f"The noise is drawn every {refresh:g} s, but the car samples every {period:g} s, so "
            "several readings in a row have the same error. For new noise on each reading, give "
            f"--refresh {period:g} (refresh= in Python).",
        )
