import numpy as np
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from acc_jax.tuning._pose import pose

CUBIC = acc.CubicPotential(5.1, 61.0)
LAW = acc.Bidirectional(2.0, 2.0, 30.0, 35.0, CUBIC)
SHAPE = np.random.default_rng(0).normal(0, 0.3, 12)
SPLINE = acc.Bidirectional(3.0, 5.0, 30.0, 35.0, acc.SplinePotential(5.1, 61.0, SHAPE))
BOUNDS = {"mu": (0.1, 10), "eps": (0.01, 20), "log_stiffness": (-4, 4)}


def gradients_both_ways(leaders, **options):
    """Of the objective and the limits, as the tuner takes them, and by forward derivatives."""
    limits = {"min_spacing": 60.0, "max_acceleration": 0.01}
    _, search = pose(SPLINE, leaders, 3, bounds=BOUNDS, **limits, **options)
    own = search.box.own(SPLINE)[None]
    backward = search.settled(own)
    assert search.backends[0].goes_backward(14) and search.backend == "native"
    search.backends[0].goes_backward = lambda _: False
    return backward.gradients[0], search.settled(own).gradients[0], search, own


def test_reverse_gradients_agree_with_forward_ones_and_with_differences():
    """The second run takes several times as many steps as the tape holds."""
    waves = acc.Sinusoid(30.0, -2.5, [0.25, 1.0])
    backward, forward, search, own = gradients_both_ways(waves, horizon=3000.0)
    assert_allclose(backward[0, :3], forward[0, :3], rtol=1e-4, atol=1e-8)
    assert_allclose(backward[1, 1:3], forward[1, 1:3], rtol=1e-4, atol=1e-8)
    assert np.abs(backward[:, 1:3]).max(axis=-1).min() > 1e-3
    step = 1e-3 * np.random.default_rng(1).normal(size=14)
    up, down = search.settled(np.vstack([own + step, own - step]), gradients=False).values[:, 0, :3]
    assert_allclose((up - down) / 2, backward[0, :3] @ step, rtol=5e-3)


@pytest.mark.slow
def test_reverse_gradients_behind_a_stop_which_is_stiff():
    stop = acc.SpeedProfile([0, 10], [30, 0])
    backward, forward, *_ = gradients_both_ways(stop, horizon=80.0)
    assert np.abs(forward[0, 1]).max() > 1e-3
    assert_allclose(backward[0, :3], forward[0, :3], rtol=1e-3, atol=1e-6)


@pytest.mark.slow
def test_the_command_beats_the_best_cubic_at_no_greater_acceleration(cli):
    np.savetxt(
        "dip.csv",
        [[0, 30], [5, 27], [30, 27], [36, 30]],
        delimiter=",",
        comments="",
        header="time,speed",
    )
    flags = (
        "--learn-potential",
        "--held-out",
        "dip.csv",
        "--speed-unit",
        "m/s",
        "--no-real-car",
        "--samples",
        256,
    )
    found = cli("tune", *flags, "--out", "out", "--json").json
    assert "not tuned on" in " ".join(found["verdict"]) and found["monte_carlo"]["violations"] == 0
    waves = acc.Sinusoid(30.0, -2.5, [0.1, 0.25, 0.5, 1.0])
    cubic, learned = (
        acc.amplification(acc.load_controller(f"out/{name}.json"), waves, 5)
        for name in ("controller-given", "controller")
    )
    assert_allclose(cubic.speed[:, -1].max(), 0.320, atol=1e-3)
    assert learned.speed[:, -1].max() < 0.19 and learned.min_spacing.min() >= 45
    assert learned.peak_acceleration.max() <= cubic.peak_acceleration.max()
    law = acc.load_controller("out/controller.json")
    dip = acc.SpeedProfile([0, 5, 30, 36], [30, 27, 27, 30])
    hardest = acc.amplification(law, dip, 5).speed[-1]
    assert_allclose(found["learning"]["held_out"]["learned"]["objective"], hardest, rtol=1e-3)
    with open("out/potentials.csv") as table:
        assert "learned,True,dip.csv" in table.read()


@pytest.mark.slow
def test_a_fleet_of_real_cars_learns_one_potential():
    car = acc.Vehicle(LAW, lag=0.05, delay=0.02)
    fleet = acc.Fleet([car, acc.Vehicle(car, length=12.0), car])
    wave, other = (acc.Sinusoid(30.0, -2.5, omega) for omega in (0.25, 0.3))
    options = {"min_spacing": 48.0, "horizon": 60.0, "steps": 8, "starts": 2}
    best = acc.tune(fleet, wave, learn_potential=True, held_out={"other": other}, **options)
    tuned_on = best.learning.summary(held_out=False)["objective"]
    assert best.feasible and tuned_on["learned"] < 0.95 * tuned_on["given"]
    assert best.controller.length[1] == 12 and np.ptp(best.controller.potential.log_stiffness) > 0
    again = acc.amplification(best.controller, other, horizon=60.0).speed[-1]
    assert_allclose(best.learning.summary()["objective"]["learned"], again, rtol=1e-3)


def test_bad_input():
    wave = acc.Sinusoid(30.0, -2.5, 0.25)
    with pytest.raises(ValueError, match="this IDM has none"):
        acc.tune(acc.IDM(), wave, 3, bounds={"a": (0.5, 2)}, learn_potential=True)
    with pytest.raises(ValueError, match="v_max"):
        acc.tune(LAW, wave, 3, learn_potential=True, held_out=acc.Sinusoid(30.0, 9.0, 0.1))
