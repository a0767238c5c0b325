"""`monte_carlo` of sampled cars with a lag, a delay and limits, beside a parallel Numba loop."""

import numpy as np

import acc_jax as acc

from .timing import interleave, peak_memory

PERIOD, LAG, WAITING, LIMITS, HORIZON = 0.05, 0.3, 4, (2.0, 3.5, 2.5), 60.0
GAINS, STARTS = (0.2, 0.8, 1.4), acc.UniformPlatoons(6, (38, 45), (24, 26))


def car(noise):
    sensors = {"spacing_noise": noise, "speed_noise": noise, "refresh": PERIOD}
    timing = {"lag": LAG, "delay": WAITING * PERIOD, "period": PERIOD}
    return acc.Vehicle(acc.LinearACC(*GAINS), limits=acc.Limits(*LIMITS), **timing, **sensors)


def _row(noise, samples, repeats):
    from . import ticks_numba  # Not at the top, where it would count in the peak memory.

    vehicle = car(noise)
    first = acc.monte_carlo(vehicle, STARTS, samples, horizon=HORIZON)
    law = *GAINS, float(vehicle.law.L + vehicle.law.standstill_gap)
    starts = np.array(first.initial.spacing), np.array(first.initial.speed)
    settings = law, (PERIOD, LAG, *LIMITS), round(HORIZON / PERIOD), WAITING, noise
    timings = interleave(
        {
            "own": lambda: acc.monte_carlo(vehicle, STARTS, samples, horizon=HORIZON).final.spacing,
            "peer": lambda: ticks_numba.solve(*starts, *settings)[0],
        },
        repeats,
    )
    own, peer = timings["own"], timings["peer"]
    # The two draw different noise, so then only the spread of the results can agree.
    apart = (
        np.ptp([x.result.std() for x in (own, peer)]) if noise else abs(own.result - peer.result)
    )
    return {
        "Sensors": "noisy" if noise else "exact",
        "acc-jax (ms)": 1e3 * own.median,
        "Numba (ms)": 1e3 * peer.median,
        "Numba's time over acc-jax's": peer.median / own.median,
        "Difference (m)": float(np.max(apart)),
    }


def run(quick):
    for noise in (0.0, 0.1):
        yield _row(noise, 256 if quick else 4096, 3 if quick else 9)
    samples = 10_000 if quick else 1_000_000
    code = f"from benchmarks.ticks import *\nacc.monte_carlo(car(0.1), STARTS, {samples})\n"
    yield {"Noisy platoons": samples, "Peak memory (MB)": peak_memory(code)}
