"""Shared cases, and expected values that were computed with NumPy and SciPy alone.

`make_reference.py` computes `reference.json`.
"""

import json
from pathlib import Path

import equinox as eqx
import numpy as np
from scipy.integrate import solve_ivp

import acc_jax as acc
from benchmarks import platoon_numpy

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
EXAMPLE_1 = REFERENCE["free_platoon"][0]["controller"]
SECTION_5 = REFERENCE["tuning"][0]["controller"]


def bidirectional(values, **changes):
    values = values | changes
    gains = {name: values[name] for name in ("mu", "eps", "v_star", "v_max")}
    return acc.Bidirectional(**gains, potential=acc.CubicPotential(values["L"], values["lam"]))


def example_1_controller():
    return bidirectional(EXAMPLE_1)


def section_5_controller():
    return bidirectional(SECTION_5)


def scipy_run(values, spacing, speed, times, leader=None, **options):
    """The spacings, speeds and accelerations of (2.6) or (5.1), from the NumPy field."""
    law, links = platoon_numpy.Law(**values), len(spacing)

    def state(t, y):
        return y if leader is None else np.r_[y[:links], leader(t), y[links + 1 :]]

    def rate(t, y):
        return platoon_numpy.field(law, state(t, y))

    options = {"method": "LSODA", "rtol": 1e-11, "atol": 1e-11} | options
    solved = solve_ivp(rate, (0, times[-1]), np.r_[spacing, speed], t_eval=times, **options)
    assert solved.success
    y = np.array([state(t, y) for t, y in zip(times, solved.y.T, strict=True)])
    return y[:, :links], y[:, links:], platoon_numpy.field(law, y.T).T[:, links:]


class Careless(acc.AbstractController):
    """A user's law that ignores its neighbours: v̇ = push − drag·(v − v*), times `poison`."""

    push: float = 0.0
    drag: float = 0.0
    poison: float = 1.0
    mu: float = 0.5
    v_star: float = 30.0
    v_max: float = 35.0
    L: float = 5.0
    potential: acc.AbstractPotential = eqx.field(default_factory=lambda: acc.CubicPotential(5, 20))

    def acceleration(self, view):
        return self.poison * (self.push - self.drag * (view.speed - self.v_star))
