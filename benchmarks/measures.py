"""A user's own measure that jumps, in Monte Carlo, against two ways to get it by hand."""

import jax
import jax.numpy as jnp
import numba
import numpy as np

import acc_jax as acc

from .timing import interleave

LAW, LEADER, HORIZON, CARS = acc.LinearACC(0.2, 0.6, 1.2), acc.Sinusoid(22, -3, 0.4), 60.0, 5
STANDING = float(acc.equilibrium(LAW, 2, 20.0).spacing[0] - LAW.L) - 1.2 * 20
NEAR = acc.Measure("near", lambda m: m.gap < 20 * (m.speed - m.speed_ahead), unit="s")


@numba.njit(inline="always", fastmath=True)
def _rates(lead, y, out):
    for at in range(CARS - 1):
        gap, speed = y[0, at], y[1, at]
        out[0, at] = (lead if at == 0 else y[1, at - 1]) - speed
        out[1, at] = 0.2 * (gap - STANDING - 1.2 * speed) + 0.6 * out[0, at]


@numba.njit(parallel=True, fastmath=True)
def _by_numba(gaps, speeds, step):
    """Runge and Kutta's classical method, with each crossing found by linear interpolation."""
    steps, found = round(HORIZON / step), np.zeros(gaps.shape)
    lead = 22 - 3 * np.sin(0.4 * 0.5 * step * np.arange(2 * steps + 1))
    for sample in numba.prange(len(gaps)):
        y, k = np.stack((gaps[sample], speeds[sample])), np.empty((4, 2, CARS - 1))
        tried, before = np.empty_like(y), np.empty(CARS - 1)
        _rates(lead[0], y, k[0])
        for n in range(steps):
            for at in range(CARS - 1):
                before[at] = y[0, at] + 20 * k[0, 0, at]
            for stage in range(1, 4):
                for row, at in np.ndindex(2, CARS - 1):
                    tried[row, at] = y[row, at] + step / (2 - stage // 3) * k[stage - 1, row, at]
                _rates(lead[2 * n + 1 + stage // 3], tried, k[stage])
            for row, at in np.ndindex(2, CARS - 1):
                middle = k[1, row, at] + k[2, row, at]
                y[row, at] += step / 6 * (k[0, row, at] + 2 * middle + k[3, row, at])
            _rates(lead[2 * n + 2], y, k[0])
            for at in range(CARS - 1):
                a, b = before[at], y[0, at] + 20 * k[0, 0, at]
                if a < 0 or b < 0:
                    found[sample, at] += step * -(min(a, 0) + min(b, 0)) / (abs(a) + abs(b))
    return found


@jax.jit
@jax.vmap
def _by_simulate(start):
    times = np.linspace(0, HORIZON, 601)
    run = acc.simulate(LAW, start, times, leader=LEADER, tolerance=5e-6)
    margin = run.gap + 20 * run.range_rate
    a, b = margin[:-1], margin[1:]
    return 0.1 * (-(jnp.minimum(a, 0) + jnp.minimum(b, 0)) / (abs(a) + abs(b))).sum(axis=0)


def run(quick):
    random, samples = np.random.default_rng(0), 64 if quick else 4096
    gaps, speeds = (
        random.uniform(25, 40, (samples, CARS - 1)),
        random.uniform(20, 24, (samples, CARS)),
    )
    starts, speeds = acc.Platoon(gaps + float(LAW.L), speeds), speeds[:, 1:].copy()

    def ours(**more):
        return acc.monte_carlo(LAW, starts, leader=LEADER, horizon=HORIZON, **more)

    timings = interleave(
        {
            "acc-jax": lambda: ours(measures=[NEAR]).measures["near"],
            "acc-jax, without the measure": lambda: ours() and None,
            "Numba, parallel": lambda: _by_numba(gaps, speeds, 0.05),
            "`jit(vmap(simulate))`": lambda: _by_simulate(starts),
        },
        1 if quick else 5,
    )
    exact = _by_numba(gaps, speeds, 0.002)
    return [
        {
            "Contender": name,
            "Time over acc-jax's": x.median / timings["acc-jax"].median,
            "Largest error (s)": None
            if x.result is None
            else float(np.abs(x.result - exact).max()),
        }
        for name, x in timings.items()
    ]
