import numpy as np
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc

LAW = acc.Bidirectional(2, 2, 30, 35, acc.CubicPotential(5.1, 61))
WAVES = acc.Sinusoid(30, -2.5, [0.1, 0.25, 0.5, 1.0])
LINEAR, WAVE = acc.LinearACC(0.25, 0.7, 1.6, 3.0), acc.Sinusoid(20, -2, 0.3)
BOUNDS = {"time_gap": (0.8, 3.0)}


@pytest.mark.slow
def test_no_point_of_a_dense_grid_beats_the_front():
    found = acc.tradeoff(LAW, WAVES, 5, min_spacing=45)
    front, grid = found.front, acc.tradeoff(LAW, WAVES, 5, map_size=70, points=2, steps=1).map
    assert len(front) == 12 and (np.diff(front[["speed", "min_spacing"]], axis=0) > 0).all()
    assert (front["feasible"] == (front["min_spacing"] >= 45)).all() and not front["feasible"].all()
    assert_allclose(front["speed"].iloc[0], grid["speed"].min(), rtol=1e-6)
    assert_allclose(front["min_spacing"].iloc[-1], grid["min_spacing"].max(), rtol=1e-6)
    for row, law in zip(front.itertuples(), found.controllers, strict=True):
        assert (
            row.speed <= 1.005 * grid["speed"][grid["min_spacing"] >= row.min_spacing - 1e-4].min()
        )
        again = acc.amplification(law, WAVES, 5)
        assert_allclose([again.speed[:, -1].max(), again.min_spacing.min()], row[3:5], rtol=1e-5)


@pytest.mark.slow
def test_a_front_keeps_the_other_limits():
    options = {"measures": ("fuel", "max_spacing"), "bounds": BOUNDS, "points": 4}
    found = acc.tradeoff(LINEAR, WAVE, 3, min_spacing=30, **options)
    assert (
        len(found.front) == 4 and found.front["feasible"].all() and not found.map["feasible"].all()
    )
    assert min(acc.amplification(x, WAVE, 3).min_spacing.min() for x in found.controllers) >= 30
    for draw in (acc.plot.front, acc.plot.objective_map):
        assert draw(found, acc.plot.figure()[1]).get_legend()
    with pytest.warns(UserWarning, match="no front"):
        assert acc.tradeoff(LINEAR, WAVE, 3, min_spacing=500, **options).front.empty
    with pytest.raises(ValueError, match="Two of the measures"):
        acc.tradeoff(LINEAR, WAVE, 3, measures=("fuel", "fuel"))


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["fuel", "discomfort", lambda found: found.discomfort[-1]])
def test_a_cost_is_minimised_up_to_a_greatest_spacing(objective):
    # A longer time gap is smoother, so the limit decides.
    best = acc.tune(LINEAR, WAVE, 3, bounds=BOUNDS, objective=objective, max_spacing=55, starts=2)
    assert best.active == ("max_spacing",) and best.objective < best.start_objective
    assert 54.9 < acc.amplification(best.controller, WAVE, 3).max_spacing.max() <= 55.001
