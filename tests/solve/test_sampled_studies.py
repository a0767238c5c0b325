"""Sampled cars through the public studies, against closed forms and the general stepper."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ndtri

import acc_jax as acc
from acc_jax.solve import _solve
from acc_jax.solve._noise import normal_quantile

LAW = acc.LinearACC(0.2, 0.8, 1.4)
WAVE = acc.Sinusoid(24.0, -3.0, 0.7)
STARTS = acc.UniformPlatoons(3, (38, 45), (24, 26))


class Constant(acc.AbstractController):
    ahead: float = 0.0
    behind: float = -2.0
    L: float = 5.0

    def acceleration(self, view):
        return jnp.where(view.has_ahead, self.behind, self.ahead)


def test_the_quantile_is_scipys_for_every_kind_of_share():
    tails = (np.unique(np.geomspace(1, 2**22, 4000).astype(int)) - 0.5) * 2.0**-23
    shares = np.r_[tails, 1 - tails]
    np.testing.assert_allclose(jax.jit(normal_quantile)(shares), ndtri(shares), 1e-14, 1e-15)


def test_what_happens_between_two_ticks():
    def run(gap, speeds, **law):
        car = acc.Vehicle(Constant(**law), period=10.0)
        return acc.monte_carlo(car, acc.Platoon([[5 + gap]], [speeds]), horizon=4.0)

    # It closes in at 3.3 m/s and brakes at 2 m/s², so it loses 3.3²/4 m before it falls back.
    assert run(5.0, [20, 23.3]).min_gap[0] == pytest.approx(5 - 3.3**2 / 4, abs=1e-6)
    grazing = run(3.3**2 / 4 - 1e-4, [20, 23.3])
    assert grazing.status[0] == acc.Status.COLLISION
    assert grazing.end_time[0] == pytest.approx(1.65 - 0.01, abs=1e-6)
    assert run(3.3**2 / 4 + 1e-4, [20, 23.3]).status[0] == acc.Status.OK
    stopped = run(5.0, [0, 3.3])
    assert stopped.final.speed.tolist() == [[0, 0]]
    assert stopped.final.spacing[0, 0] == pytest.approx(10 - 3.3**2 / 4, abs=1e-9)
    assert run(5.0, [20, 20], behind=np.nan).status[0] == acc.Status.SOLVER_FAILED


@pytest.mark.slow
def test_every_study_takes_the_tick_stepper_by_itself(monkeypatch):
    monkeypatch.setattr(_solve, "DelayedStepper", None)
    car = acc.Vehicle(acc.IDM(), lag=0.2, delay=0.1, period=0.1)
    led = acc.Fleet([acc.IDM(), car], [0, 1, 1, 1, 1, 1, 1])
    stop = acc.Scenario.emergency_stop(car, 7, speed=20.0, braking=2.0)
    assert acc.simulate(led, stop).status == acc.Status.OK
    assert jax.jit(lambda: acc.simulate(led, stop, [1.0]).status)() == acc.Status.OK
    assert (acc.amplification(car, WAVE, 7).gamma < 1).all()
    assert not acc.monte_carlo(car, stop, 8, vary={"delay": (0, 1.4)}).status.max() > 1
    bare = acc.Vehicle(acc.IDM(), lag=0.2)
    assert not acc.monte_carlo(bare, stop, 8, vary={"period": (0.05, 0.1)}).status.any()
    tuned = acc.tune(bare, WAVE, 7, bounds={"a": (0.5, 2)}, spread=[{"period": 0.1}], steps=2)
    assert tuned.gamma < 1


@pytest.mark.slow
def test_samples_that_are_not_sampled_are_redone():
    car = acc.Vehicle(LAW, lag=0.2, delay=0.1)
    periods = {"period": lambda key: jnp.where(jax.random.bernoulli(key), 0.1, 0.0)}
    found = acc.monte_carlo(car, STARTS, 8, horizon=5, vary=periods, tolerance=1e-9)
    assert set(found.drawn["period"].ravel()) == {0.0, 0.1}
    for at in (found.drawn["period"].argmin(), found.drawn["period"].argmax()):
        run = acc.simulate(*found.case(int(at)), [5.0])
        np.testing.assert_allclose(run.spacing[0], found.final.spacing[at], atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0.2, 0.2 - 2e-5, 0.2 + 2e-5])
def test_in_single_precision_round_off_does_not_move_a_reading_by_a_tick(delay):
    car = acc.Vehicle(LAW, lag=0.3, delay=delay, period=0.1)
    double, single = (
        acc.monte_carlo(car, 3, 1, leader=WAVE, horizon=300, dtype=x) for x in (None, "float32")
    )
    np.testing.assert_allclose(single.final.spacing, double.final.spacing, atol=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("car", [LAW, acc.Vehicle(LAW, lag=0.2, period=0.1)], ids=["ideal", "real"])
def test_simulate_and_compare_take_a_backend(car):
    usual = acc.simulate(car, leader=WAVE, horizon=5)
    for backend in ("native", "xla"):
        run = acc.simulate(car, leader=WAVE, horizon=5, backend=backend)
        assert run.backend == backend
        np.testing.assert_allclose(run.spacing, usual.spacing, atol=1e-6)
    assert acc.compare({"a": car}, WAVE, horizon=5, backend="xla").runs["a"].backend == "xla"
    with pytest.raises(ValueError, match="does not run under jit"):
        jax.jit(lambda: acc.simulate(car, leader=WAVE, times=[1.0], backend="native"))()
