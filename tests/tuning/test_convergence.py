"""A search says that it has converged only if its gradient does."""

import numpy as np
import optax
import pytest

import acc_jax as acc
from tests.cases import SECTION_5, bidirectional

WAVES = acc.Sinusoid(30, -2.5, [0.1, 0.25, 0.5, 1.0])


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", [optax.contrib.prodigy(), optax.sgd(1e-12)])
def test_a_fit_whose_steps_are_small_has_not_converged(optimizer):
    truth, leader = acc.LinearACC(0.1, 0.5, 1.5, 4.0), acc.Sinusoid(20, 3, 0.2)
    run = acc.simulate(truth, acc.equilibrium(truth, 2, 20.0), np.arange(600) / 5, leader=leader)
    with pytest.warns(UserWarning, match="its gradient shows that a closer fit exists"):
        found = acc.calibrate(acc.LinearACC(), run, optimizer=optimizer)
    assert found.gap_rmse[0] > 0.05 and not found.converged[0]
    assert acc.calibrate(acc.LinearACC(), run).converged[0]


@pytest.mark.parametrize(
    ("options", "converged"),
    [({}, True), ({"steps": 3}, False), ({"optimizer": optax.sgd(1e-12), "steps": 8}, False)],
)
def test_tune_says_when_it_ran_out_of_steps(options, converged):
    best = acc.tune(bidirectional(SECTION_5), WAVES, 5, min_spacing=45, **options)
    assert best.converged is converged is (best.objective < 0.3205)
    assert ("ran out of steps" in best.message) is not converged


@pytest.mark.slow
def test_a_second_descent_may_have_another_number_of_starts():
    law = acc.Bidirectional(1.1, 0.6, 26, 32, acc.CubicPotential(4.6, 38))
    leaders = acc.Sinusoid(26, -2, [0.15, 0.4, 0.9])
    best = acc.tune(law, leaders, vehicles=4, min_spacing=27, learn_potential=True)
    assert best.feasible and best.objective < best.start_objective
