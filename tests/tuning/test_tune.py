import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from acc_jax.tuning._descent import Evaluation, default_optimizer, descend
from tests.cases import REFERENCE, SECTION_5, bidirectional

(CASE,) = REFERENCE["tuning"]
LAW = bidirectional(SECTION_5)
WAVES = [acc.Sinusoid(30, CASE["amplitude"], omega) for omega in CASE["omegas"]]
BACKTRACKING = optax.scale_by_backtracking_linesearch(3)


def test_the_reference_optimum_lies_beyond_the_local_one():
    best = acc.tune(LAW, WAVES, vehicles=5, min_spacing=45.0, bounds=CASE["bounds"])
    assert_allclose(best.objective, CASE["best"]["objective"], rtol=1e-2)
    assert_allclose(best.start_objective, CASE["start_objective"], rtol=2e-3)
    assert best.feasible and best.active == ("eps at its upper bound", "min_spacing")
    fresh = acc.amplification(best.controller, WAVES, 5)
    assert fresh.settled.all() and fresh.min_spacing.min() >= 45
    assert_allclose(fresh.speed[:, -1].max(), best.objective, rtol=1e-6)
    from_the_paper = best.history.query("start == 0").iloc[-1]
    assert from_the_paper["eps"] < 2 and abs(from_the_paper["objective"] - 0.3475) < 1e-3
    assert len(best.to_frame()) == 2 * 4 * 4


def test_an_impossible_floor_is_named():
    with pytest.warns(UserWarning, match="min_spacing = 58 m cannot be kept"):
        best = acc.tune(LAW, WAVES[0], 5, min_spacing=58, max_acceleration=100, starts=3)
    assert not best.feasible and best.violated == ("min_spacing",)
    assert "max_acceleration" not in best.message


def test_an_acceleration_limit_becomes_active():
    options = {"objective": "spacing", "starts": 2, "bounds": {"mu": (0.1, 10), "eps": (2, 2)}}
    free = acc.tune(LAW, WAVES[0], 5, **options)
    limit = 0.5 * float(free.after.peak_acceleration.max())
    best = acc.tune(
        LAW, WAVES[0], 5, max_acceleration=limit, **options | {"objective": {"spacing": 1}}
    )
    assert best.feasible and best.after.peak_acceleration.max() <= limit
    assert best.objective > free.objective
    assert best.objective == best.after.spacing[0, -1]


def test_any_named_parameter_a_users_objective_and_a_spread():
    def miss(found):
        return (found.min_spacing[0] - 40) ** 2

    # With two values of μ, the worst miss is least when they miss by as much on either side.
    spread = [{"mu": 1}, {"mu": 3}]
    best = acc.tune(
        LAW, WAVES[0], 5, bounds={"lam": (30, 90)}, objective=miss, spread=spread, starts=2
    )
    assert_allclose(best.after.min_spacing[:, 0].mean(), 40, atol=0.05)
    assert best.controller.potential.lam == best.parameters["lam"] and best.controller.mu == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("optimizer", "steps"),
    [(default_optimizer(60), 60), (optax.sgd(0.2), 60), (optax.lbfgs(linesearch=BACKTRACKING), 15)],
    ids=["default", "sgd", "lbfgs"],
)
def test_the_descent_finds_the_nearest_point_of_a_disc(optimizer, steps):
    def evaluate(x):
        away = x - [0.9, 1.2]
        outside = (x**2).sum(axis=1, keepdims=True) - 0.25
        return Evaluation((away**2).sum(axis=1), 2 * away, outside, 2 * x[:, None])

    descent = descend(evaluate, np.array([[0.1, 0.0], [1.0, 0.2]]), optimizer, steps)
    assert_allclose(descent.best(), [[0.3, 0.4]] * 2, atol=5e-3)


def test_a_start_that_fails_is_brought_back():
    def evaluate(x):
        objective = np.where(x[:, 0] > 0.6, np.nan, (x[:, 0] - 0.3) ** 2)
        return Evaluation(objective, 2 * (x - 0.3), np.zeros((2, 0)), np.zeros((2, 0, 1)))

    descent = descend(evaluate, np.array([[0.1], [1.0]]), default_optimizer(40), 40)
    assert_allclose(descent.best(), 0.3, atol=5e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": {"mu": (0, 1)}}, "not valid: mu must be positive"),
        ({"bounds": {"mu": (2, 1)}}, r"must be \(low, high\)"),
        ({"bounds": {"gain": (1, 2)}}, "no parameter 'gain'"),
        ({"bounds": {"v_max": (31, 40)}}, r"\(5.2\)"),
        ({"min_spacing": 3}, "at least L = 5.1"),
        ({"max_acceleration": 0}, "must be positive"),
        ({"objective": "comfort"}, "objective must be"),
        ({"spread": [{"mu": 1}]}, "both tuned and set"),
        ({"starts": 10**6}, "starts must be from 1"),
        ({"optimizer": "adam"}, "one of optax's"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        acc.tune(LAW, WAVES, 5, **change)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["auto", "diffrax"])
def test_a_small_network_is_tuned_in_reverse_mode(backend):
    from tests.own_laws import Network

    dip = acc.SpeedProfile([0, 2, 6, 8], [20, 17, 17, 20])
    best = acc.tune(
        Network(), dip, 3, bounds={"net": (-3, 3)}, horizon=20.0, steps=12, backend=backend
    )
    assert (
        best.backend == {"auto": "native"}.get(backend, backend)
        and best.parameters["net"].size == 81
    )
    again = acc.amplification(best.controller, dip, 3, horizon=20.0)
    assert_allclose(again.speed[-1], best.objective, rtol=1e-3)
    assert best.objective < 0.6 * best.start_objective


@pytest.mark.filterwarnings("ignore:.*not settled")
def test_some_vehicles_of_a_fleet_are_tuned_while_the_others_stay():
    fleet = acc.Fleet([acc.LinearACC(0.2, 0.3, 1.2)] * 4)
    wave, bounds = acc.Sinusoid(20, -0.5, 0.3), {"2,4.k_speed": (0.1, 1.5)}
    best = acc.tune(fleet, wave, bounds=bounds, starts=2, steps=15, horizon=40.0)
    values = [float(car.law.k_speed) for car in best.controller]
    assert values == [0.3, values[1], 0.3, values[1]] and values[1] != 0.3
    grid = [
        acc.amplification(acc.with_parameters(fleet, **{"2,4.k_speed": x}), wave, horizon=40.0)
        for x in np.linspace(0.1, 1.5, 8)
    ]
    assert best.objective <= min(x.speed[-1] for x in grid) * (1 + 1e-3)
