"""The road without lanes: many roads beside a parallel Numba loop, and the cost of a long road."""

import collections

import numpy as np

import acc_jax as acc
from acc_jax.lanefree._field import longest_step

from .timing import interleave, peak_memory

LAW, TOLERANCE, HORIZON = acc.lanefree.Controller(), 1e-6, 60.0


def _many_roads(samples, repeats):
    from . import lanefree_numba

    starts, peer = acc.lanefree.random_traffic(LAW, 10, samples), lanefree_numba.build(10)
    law = collections.namedtuple("Law", vars(LAW))(*map(float, vars(LAW).values()))
    rows = np.hstack([starts.x, starts.y, np.sin(starts.heading), starts.speed])
    given = law, rows, HORIZON, TOLERANCE, float(longest_step(LAW))
    timings = interleave(
        {
            "own": lambda: acc.lanefree.monte_carlo(LAW, starts).final.y,
            "peer": lambda: peer(*given)[0][:, 10:20],
        },
        repeats,
    )
    truth = acc.lanefree.monte_carlo(LAW, starts, tolerance=1e-10).final.y
    own, other = timings["own"], timings["peer"]
    errors = [float(np.median(np.abs(x.result - truth).max(axis=1))) for x in (own, other)]
    return {
        "Roads of 10": samples,
        "acc-jax (ms)": 1e3 * own.median,
        "Numba (ms)": 1e3 * other.median,
        "Numba's time over acc-jax's": other.median / own.median,
        "Median error (m)": errors[0],
        "Numba's (m)": errors[1],
    }


def long_road(vehicles):
    road = acc.lanefree.random_traffic(LAW, vehicles)
    return lambda: acc.lanefree.simulate(LAW, road, [0.0, HORIZON], tolerance=TOLERANCE).x


def run(quick):
    yield _many_roads(256 if quick else 4096, 3 if quick else 7)
    sizes = (40, 100) if quick else (100, 1000)
    timings = interleave({count: long_road(count) for count in sizes}, 3 if quick else 7)
    for count, timing in timings.items():
        memory = peak_memory(f"from benchmarks.lanefree import *\nlong_road({count})()\n")
        ratio = timing.median / timings[sizes[0]].median
        yield {
            "Vehicles": count,
            "Time (s)": timing.median,
            "Ratio": ratio,
            "Peak memory (MB)": memory,
        }
