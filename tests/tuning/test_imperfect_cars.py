"""Tuning a car as it is. The search and its derivatives share one compiled function."""

import numpy as np
import pytest

import acc_jax as acc
from acc_jax.backends._backend import Backend
from acc_jax.studies._amplification import behind_leaders, usual_tolerance
from acc_jax.studies._factors import FactorOptions
from acc_jax.tuning._cases import Cases, score
from acc_jax.tuning._objectives import as_objective
from acc_jax.vehicles._fleet import as_fleet

LAW = acc.LinearACC(0.3, 0.6, 1.2)
WAVE = acc.Sinusoid(20.0, 1.0, 0.9)


def scores(car, names, values):
    _, sweep = behind_leaders(car, WAVE, 2)
    cases = Cases(car, FactorOptions(usual_tolerance()), as_objective("speed"), names, 1)
    return score(
        [Backend("auto", as_fleet(car), 2)],
        cases,
        sweep,
        np.array(values),
        np.zeros((len(values), 2)),
        None,
    )


def test_a_spread_of_lags_needs_no_imperfect_car_and_its_worst_member_decides():
    spread = [{"lag": 0.0}, {"lag": 0.5}]
    best = acc.tune(LAW, WAVE, 2, bounds={"k_speed": (0.05, 2)}, spread=spread, starts=2, steps=20)
    assert isinstance(best.controller, acc.LinearACC)
    grid = [[k, 0.5] for k in np.geomspace(0.05, 2, 32)]
    gamma = scores(acc.Imperfect(LAW), ("k_speed", "lag"), grid).values[:, 0, 0]
    assert best.objective == best.after.speed[1, 0] > best.after.speed[0, 0]
    assert best.objective == pytest.approx(gamma.min(), rel=2e-3)


@pytest.mark.parametrize(
    "car", [{}, {"delay": 0.2}, {"delay": 0.07, "period": 0.2}, {"limits": acc.Limits(0.6, 0.6, 1)}]
)
def test_derivatives_agree_with_differences(car):
    values = [[0.6 + step, 0.3] for step in (0.0, -1e-3, 1e-3)]
    found = scores(acc.Imperfect(LAW, **car), ("k_speed", "lag"), values)
    assert found.found.settled.all()
    difference = (found.values[2, 0, :2] - found.values[1, 0, :2]) / 2e-3
    np.testing.assert_allclose(found.gradients[0, 0, :2, 0], difference, rtol=2e-3, atol=1e-4)


def test_with_noise_a_run_ends_soon_and_never_counts_as_settled():
    found = scores(acc.Imperfect(LAW, speed_noise=0.1), ("k_speed", "lag"), [[0.6, 0.3]]).found
    assert found.status == acc.Status.OK
    assert found.horizon == pytest.approx(3 * np.pi / 0.9 + 140)
    assert not found.settled
