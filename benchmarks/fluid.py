"""The congested ring: 256 initial conditions, 512 cells and 500 steps of MUSCL.

`python -m benchmarks.fluid` prints the rows, and `--quick` runs a small case.
"""

import sys

import numpy as np

import acc_jax as acc

from . import fluid_numba, fluid_numpy
from .timing import interleave, peak_memory

LAW = (0.5, 0.2, 30.0, 35.0, 5.0, 20.0)
"""mu, eps, v*, v_max, L and lam of the paper's Example 1."""
LENGTH, DT = 1000.0, 1000 / 512 / 200
"""In 500 such steps the moving frame passes 75 whole cells, so no result needs interpolating."""


def initial(samples, cells):
    size, phase = np.random.default_rng(0).random((samples, 2, 1)).swapaxes(0, 1)
    angle = 2 * np.pi * (np.arange(cells) + 0.5) / cells
    return 0.065 + 0.012 * size * np.sin(angle + 2 * np.pi * phase), 28 + 2 * size * np.cos(angle)


def ours(samples, cells, steps, length=LENGTH, dt=DT, backend="auto"):
    fluid = acc.macro.Fluid(acc.Bidirectional(*LAW[:4], acc.CubicPotential(*LAW[4:])))
    grid, fields = acc.macro.Grid(0.0, length, cells), initial(samples, cells)

    def solve():
        flow = acc.macro.solve(fluid, grid, *fields, [steps * dt], dt=dt, backend=backend)
        assert np.all(flow.steps == steps)
        return np.stack([flow.density[:, 0], flow.speed[:, 0]])

    return solve


def peer(solve, samples, cells, steps, *options, length=LENGTH):
    fields, dx = initial(samples, cells), length / cells
    passed = round(LAW[2] * steps * DT / dx)
    return lambda: np.roll(solve(LAW, dx, *fields, DT, steps, *options), passed, axis=-1)


def row(case, contender, timing, **more):
    numbers = {name: getattr(timing, name) for name in ("median", "low", "high", "compilation")}
    return {"case": case, "contender": contender} | numbers | more


def contest(samples, cells, steps, repeats):
    """An error is the largest in speed on eight samples, against four times the cells."""
    size = samples, cells, steps
    timings = interleave(
        {
            "acc-jax": ours(*size),
            "acc-jax, xla": ours(*size, backend="xla"),
            "NumPy, blocks of 16": peer(fluid_numpy.solve, *size, 16),
            "Numba, parallel": peer(fluid_numba.solve, *size),
        },
        repeats,
    )
    fine = ours(8, 4 * cells, 4 * steps, dt=DT / 4)()[1]
    truth = 0.5 * (fine[:, 1::4] + fine[:, 2::4])
    own = timings["acc-jax"]
    return [
        row(
            "fluid, {} × {} cells × {} steps".format(*size),
            name,
            timing,
            error=np.abs(timing.result[1, :8] - truth).max(),
            difference=np.abs(timing.result - own.result).max(),
            ratio=timing.median / own.median,
        )
        for name, timing in timings.items()
    ]


def one_long_road(cells, steps, repeats):
    """Numba has one core, since there is one sample. acc-jax shares the road among all cores."""
    size, length = (1, cells, steps), LENGTH * cells / 512
    contenders = {"acc-jax": ours(*size, length=length)}
    contenders["Numba"] = peer(fluid_numba.solve, *size, length=length)
    timings = interleave(contenders, repeats)
    own = timings["acc-jax"]
    return [
        row(
            f"one fluid, {cells:,} cells × {steps} steps",
            name,
            timing,
            difference=np.abs(timing.result - own.result).max(),
            ratio=timing.median / own.median,
        )
        for name, timing in timings.items()
    ]


def memory(samples, cells, steps):
    code = "from benchmarks.fluid import ours; ours({}, {}, {})()"
    return {
        "case": f"fluid memory, {samples} × {cells} cells × {steps} steps",
        "contender": "acc-jax",
        "peak_mb": peak_memory(code.format(samples, cells, steps)),
    }


def run(quick: bool) -> list[dict]:
    if quick:
        return contest(28, 512, 100, repeats=2)
    rows = contest(256, 512, 500, repeats=3) + one_long_road(100_000, 500, repeats=5)
    return rows + [memory(14, 512, steps) for steps in (500, 50_000)]


if __name__ == "__main__":
    for result in run("--quick" in sys.argv):
        print(", ".join(f"{k} {v:.3g}" if isinstance(v, float) else v for k, v in result.items()))
