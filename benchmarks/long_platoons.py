"""`monte_carlo` on platoons of 6 to 6,000 vehicles, beside Numba at equal accuracy."""

import functools

import numpy as np

import acc_jax as acc
from acc_jax.backends._backend import Backend
from acc_jax.monitors._base import AbstractMonitor
from acc_jax.scenarios._scenario import unchecked_scenario
from acc_jax.solve._method import Stepping
from acc_jax.solve._solve import solve
from acc_jax.vehicles._fleet import as_fleet

from . import platoon_numba, platoon_numpy
from .monte_carlo import CONTROLLER, HORIZON, LADDER, LAW, error
from .timing import fresh_process, interleave

_TOLERANCE = np.asarray(5e-6)
_SETUP = """
import numpy as np, acc_jax as acc
from acc_jax.scenarios._presets import example_1_controller
law = example_1_controller()
acc.monte_carlo(law, acc.Platoon([[20.0]], [[30.0, 30.0]]))
platoon = acc.Platoon(np.full((1, {0} - 1), 19.0), np.full((1, {0}), 30.0))
"""


class _Steps(AbstractMonitor):
    def start(self, moment):
        return 0 * moment.time

    def update(self, record, step):
        return record + 1


def _counted(fleet, start, scheme):
    return solve(fleet, unchecked_scenario(start, HORIZON), _Steps(), Stepping(_TOLERANCE, scheme))


def _row(vehicles, samples, repeats):
    random = np.random.default_rng(0)
    spacing = random.uniform(16, 24, (samples, vehicles - 1))
    starts = acc.Platoon(spacing, speed := random.uniform(27, 34, (samples, vehicles)))
    ours = functools.partial(acc.monte_carlo, CONTROLLER, starts, horizon=HORIZON)
    peer = functools.partial(platoon_numba.build(vehicles), LAW, spacing, speed, HORIZON)
    exact = platoon_numpy.monte_carlo(LAW, spacing, speed, HORIZON, 1e-10)[0]
    own = error(ours(), exact)
    tolerance = next(x for x in LADDER if error(peer(x), exact) <= own)
    timings = interleave({"ours": ours, "peer": lambda: peer(tolerance)}, repeats)
    fleet = as_fleet(CONTROLLER)
    steps = Backend("native", fleet, vehicles).solve(_counted, fleet, starts).record.sum()
    first, second, _ = fresh_process(_SETUP.format(vehicles), "acc.monte_carlo(law, platoon)")
    return {
        "Vehicles": float(vehicles),
        "Samples": float(samples),
        "Error (m)": own,
        "acc-jax (ms)": 1e3 * timings["ours"].median,
        "Numba's time over that": timings["peer"].median / timings["ours"].median,
        "A vehicle's accepted step (ns)": 1e9 * timings["ours"].median / (vehicles * steps),
        "Compilation (s)": first - second,
    }


def run(quick):
    sizes = (60,) if quick else (6, 60, 600, 6000)
    return [_row(n, (6000 if quick else 96_000) // n, 2 if quick else 7) for n in sizes]
