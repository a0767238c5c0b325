"""The longest lag and delay that gains survive in the real car."""

import numpy as np

from ..backends._blocks import take
from ..laws._base import AbstractController
from ..solve._looks import ring_size, slots_needed
from ..studies._margins import Margins, scanned
from ..studies._survival import SURVIVAL, Verdict, Verdicts
from ..vehicles._fleet import as_fleet
from ._real_car_trial import Trial, verdicts_of

_SCANNED = np.array([0.0, 0.1, 0.2, 0.3, 0.45, 0.7, 1.0, 1.5])
_RESOLUTION, _REFINED = 0.15, 4


def margins_of(trial: Trial, car: AbstractController) -> Margins:
    """Of the quantities that are the same for every vehicle, about the last case."""
    search, cases, values = trial.search, trial.cases, trial.search.box.own(car)
    names = list(search.cases.names[len(search.box.names) :])

    def judge(wanted: dict[str, np.ndarray]) -> dict[str, Verdicts]:
        owner = np.repeat(list(wanted), [len(x) for x in wanted.values()])
        settings = np.tile(search.settings[-1], (len(owner), 1))
        for name, tried in wanted.items():
            settings[owner == name, names.index(name)] = tried
        scores = take(
            search.changed(settings).settled(values[None], rough=True, gradients=False), 0
        )
        verdict, time, vehicle, spacing, peak = (
            x.reshape(len(owner), -1)
            for x in (
                verdicts_of(search, scores),
                scores.found.horizon,
                scores.found.collision_vehicle,
                scores.values[:, 1],
                scores.values[:, 2],
            )
        )
        first = (verdict != Verdict.SAFE).argmax(axis=1)
        chosen = (x[np.arange(len(owner)), first] for x in (verdict, time, vehicle))
        found = Verdicts(*chosen, spacing.min(axis=1), first, peak.max(axis=1))  # pyright: ignore[reportCallIssue]
        return {name: take(found, owner == name) for name in wanted}

    wanted = {
        name: np.union1d(_SCANNED, [case[name] for case in cases if name in case])
        for name in ("lag", "delay")
        if name in names
    }
    if search.is_seeded and "delay" in wanted:
        longest = _longest_without_compiling(car, wanted["delay"], cases[-1]["delay"])
        wanted["delay"] = np.union1d(wanted["delay"][wanted["delay"] < longest], longest)
    found = scanned(judge, wanted, _RESOLUTION, _REFINED)
    found.backend, found.criteria = search.backend, SURVIVAL
    return found


def _longest_without_compiling(car: AbstractController, delays: np.ndarray, own: float) -> float:
    """A longer delay needs a longer queue of readings, and so new code."""
    period = float(np.min(as_fleet(car).body.period))
    if not (slots := ring_size(slots_needed(period, own), 1)):
        return delays[-1]
    return min(delays[-1], max(own, round((slots - 0.1) * period, 3)))
