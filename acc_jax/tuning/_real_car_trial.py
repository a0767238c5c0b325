"""The real car in which gains are tried, its cases, and how each run in it ends."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backends._backend import Differentiated
from ..backends._blocks import take
from ..laws._base import AbstractController
from ..laws._entry import as_controller
from ..laws._parameters import with_parameters
from ..solve._status import Status
from ..studies._survival import FAULTS, Verdict
from ..vehicles._body import IDEAL
from ..vehicles._equip import USUAL_PERIOD, equip
from ..vehicles._fleet import as_fleet, parts_of
from ..vehicles._imperfect import admitting, in_car
from ..vehicles._limits import Limits, has_limits
from ..vehicles._production_cars import FULL_BRAKING
from ._pose import default_bounds, pose
from ._search import Search, faults_of

LAGS, DELAY = (0.1, 0.2, 0.3), 0.2
RADAR_NOISE = 0.1
"""In m and in m/s."""
SEEDS = 6
"""How many seeds of the noise judge a controller."""


class Trial(NamedTuple):
    """`car` has the given gains and the last of the `cases`, which `search` takes in turn."""

    car: AbstractController
    search: Search
    cases: list[dict[str, float]]

    def scores(self, car: AbstractController, seeds: Sequence[int] | None = None) -> Differentiated:
        """How this car's gains do in each case, with each of any seeds, behind each leader."""
        search = self.search if seeds is None else self.search.with_seeds(seeds)
        return take(search.settled(search.box.own(car)[None], gradients=False), 0)

    def failure(self, scores: Differentiated) -> tuple[str, str] | None:
        """The cause and the sentence of the first case that fails."""
        verdicts = verdicts_of(self.search, scores).reshape(len(self.cases), -1)
        if not (failed := np.flatnonzero((verdicts != Verdict.SAFE).any(axis=1))).size:
            return None
        verdict = next(x for x in FAULTS if x in verdicts[failed[0]])
        where = " and ".join(f"{name} = {x:g}" for name, x in self.cases[failed[0]].items())
        return verdict.name.lower(), f"The cars {FAULTS[verdict]}{f' with {where}' * bool(where)}."


def posed_trial(
    controller: AbstractController,
    *leaders: Any,
    lags: Any,
    delay: Any,
    limits: Limits | None,
    radar: bool = False,
    wrapped: bool = False,
    bounds: Any = None,
    spread: Any = None,
    **options: Any,
) -> Trial:
    """A law that is not `wrapped` is never tuned in a car with a `radar`."""
    controller = as_controller(controller)
    bounds = bounds or default_bounds(controller)
    usual = Limits(2.0, FULL_BRAKING) if radar else Limits.iso_15622()  # pyright: ignore[reportArgumentType]
    body = parts_of(controller).body
    if limits is None and not (body and has_limits(body.limits)):
        limits = usual
    car = admitting(controller, ["lag"]) if limits is None else in_car(controller, limits=limits)
    cases = _cases(body, spread or [{}], bounds, lags, delay)
    car = _with_radar(car, [*bounds, *cases[-1]]) if radar else car
    car = with_parameters(admitting(car, cases[-1]), **cases[-1])
    car = equip(car, spread=cases) if wrapped else car
    given, search = pose(
        car, *leaders, bounds=bounds, spread=cases, survive=True, seeded=radar, **options
    )
    return Trial(given, search.without_gradients() if radar and not wrapped else search, cases)


def _with_radar(car: AbstractController, named: list[str]) -> AbstractController:
    """What the car has of its own stays."""
    body, named = as_fleet(car).body, [name.rpartition(".")[2] for name in named]
    period = float(np.max(body.period))
    settings: dict[str, Any] = {} if period else {"period": USUAL_PERIOD}
    if not (np.any(body.has_noise) or {"spacing_noise", "speed_noise"} & set(named)):
        settings |= {"spacing_noise": RADAR_NOISE, "speed_noise": RADAR_NOISE}
    if np.allclose(body.refresh, IDEAL["refresh"]) and settings:
        settings["refresh"] = period or USUAL_PERIOD
    return in_car(car, **settings)


def _cases(
    body: Any, spread: Sequence[Mapping[str, float]], tuned: Any, lags: Any, delay: Any
) -> list[dict[str, float]]:
    """The members of the car's spread, from the shortest lag on."""
    choices = {}
    for name, asked, usual in (("lag", lags, LAGS), ("delay", delay, DELAY)):
        own = np.unique(getattr(body, name) if body else IDEAL[name])
        is_set = any(key.rpartition(".")[2] == name for key in itertools.chain(tuned, *spread))
        if asked is not None:
            choices[name] = np.ravel(asked).tolist()
        elif not is_set and len(own) == 1:
            choices[name] = own.tolist() if own.any() else np.ravel(usual).tolist()
    if not all(choices.values()):
        raise ValueError("lags must hold one value or more, but it is empty.")
    members = [
        tuple((dict(member) | dict(zip(choices, values, strict=True))).items())
        for member in spread
        for values in itertools.product(*choices.values())
    ]
    return sorted(
        map(dict, dict.fromkeys(members)), key=lambda x: (x.get("lag", 0), x.get("delay", 0))
    )


def verdicts_of(search: Search, scores: Differentiated) -> np.ndarray:
    faults, floors = faults_of(scores.found), (x for x in search.limits if x.name == "min_spacing")
    too_close = np.any(
        [np.full(scores.status.shape, False), *(x.breach(scores.values) > 0 for x in floors)],
        axis=0,
    )
    found = [*faults.values(), too_close, scores.status != Status.OK]
    return np.select(found, list(map(int, FAULTS)), int(Verdict.SAFE))
