"""Long fleets of imperfect cars against short ones: the first answer, and the cost of a tick."""

import functools

import numpy as np

import acc_jax as acc

from .timing import fresh_process, interleave

PERIOD, HORIZON = 0.05, 60.0
_CARS = {"Unsampled": {}, "Sampled": {"period": PERIOD}}
_SETUP = """
import acc_jax as acc
from benchmarks.long_fleets import car, starts
acc.monte_carlo(acc.LinearACC(), starts(2, 1))
vehicle, platoons = car(**{settings}), starts({vehicles}, 1)
"""


def car(**settings):
    law, limits = acc.LinearACC(0.2, 0.8, 1.4), acc.Limits(2.0, 3.5, 2.5)
    return acc.Vehicle(law, lag=0.3, delay=0.2, limits=limits, **settings)


def starts(vehicles, samples):
    random = np.random.default_rng(0)
    spacing = random.uniform(40, 46, (samples, vehicles - 1))
    return acc.Platoon(spacing, random.uniform(24, 26, (samples, vehicles)))


def first_answers(quick):
    """In fresh processes, compilation included."""

    def seconds(settings, vehicles):
        setup = _SETUP.format(settings=settings, vehicles=vehicles)
        call = f"acc.monte_carlo(vehicle, platoons, horizon={HORIZON})"
        return float(np.median([fresh_process(setup, call)[0] for _ in range(1 if quick else 3)]))

    for name, settings in _CARS.items():
        few, many = seconds(settings, 5), seconds(settings, 70)
        yield {
            "Cars": name,
            "First answer for 5 (s)": few,
            "For 70 (s)": many,
            "70 over 5": many / few,
        }


def ticks(quick):
    total, vehicle = 6000 if quick else 48_000, car(period=PERIOD)
    contenders = {
        n: functools.partial(acc.monte_carlo, vehicle, starts(n, total // n), horizon=HORIZON)
        for n in ((6, 1000) if quick else (6, 24, 70, 1000))
    }
    timings = interleave(contenders, 2 if quick else 7)
    # A run that ends early has fewer ticks.
    costs = {n: x.median * PERIOD / (n * x.result.end_time.sum()) for n, x in timings.items()}
    for vehicles, cost in costs.items():
        yield {
            "Sampled cars": float(vehicles),
            "A vehicle's tick (ns)": float(1e9 * cost),
            "Over that in a platoon of 6": float(cost / costs[6]),
        }


def run(quick):
    return [*first_answers(quick), *ticks(quick)]
