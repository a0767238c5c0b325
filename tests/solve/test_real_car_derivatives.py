"""Derivatives of imperfect cars: forward against differences, and reverse against forward."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import acc_jax as acc
from acc_jax.solve import _adjoint
from acc_jax.tuning._cases import _score
from acc_jax.tuning._pose import pose
from tests.own_laws import Network

START = acc.Platoon([36.0, 33.0], [20.0, 21.0, 19.0])
STOP_AND_GO = acc.SpeedProfile([0, 1.03, 8.23, 13, 19], [20, 20, 0, 0, 8])
WAVE = acc.Sinusoid(20.0, -2.0, 0.5)
pytestmark = pytest.mark.slow


@pytest.mark.parametrize("limits", [acc.Limits(2.0, 3.0, 2.5), acc.Limits.iso_15622()])
@pytest.mark.parametrize("delay", [0.2, 0.13])
def test_forward_through_ramps_limits_and_a_standstill(limits, delay):
    car = acc.Vehicle(acc.IDM(a=2.0), lag=0.2, delay=delay, period=0.1, limits=limits)
    names = "a", "lag", "delay", "jerk", "braking"
    point = np.array([2.0, 0.2, delay, 2.5, float(limits.braking)])

    @jax.jit
    def spacings(values):
        own = acc.with_parameters(car, **dict(zip(names, values, strict=True)))
        return acc.simulate(own, START, [6.03, 17.0], leader=STOP_AND_GO, tolerance=1e-11).spacing

    # On one side, since a delay of whole periods is a kink: the first look is then at time 0.
    steps, here = 1e-5 * np.eye(len(names)), spacings(point)
    rises = [4 * spacings(point + x) - spacings(point + 2 * x) - 3 * here for x in steps]
    differences = np.stack(rises, -1) / 2e-5
    np.testing.assert_allclose(jax.jacfwd(spacings)(point), differences, 1e-4, 1e-5)


def with_weights(car):
    weights, rest = eqx.partition(car.law.net, eqx.is_array)
    flat, unravel = jax.flatten_util.ravel_pytree(weights)
    assert flat.size > 64
    return 0.3 * flat, lambda x: eqx.tree_at(
        lambda y: y.law.net, car, eqx.combine(unravel(x), rest)
    )


@pytest.mark.parametrize("period", [0.1, 0.0])
@pytest.mark.parametrize("study", ["simulate", "amplification"])
def test_reverse_under_a_users_own_jit(study, period, monkeypatch):
    # With so short a tape, and so few checkpoints, a run outlasts both.
    for name, size in (("_FEWEST_SLOTS", 16), ("_MOST_SLOTS", 16), ("_MARKS", 4)):
        monkeypatch.setattr(_adjoint, name, size)
    car = acc.Vehicle(Network(), lag=0.2, delay=0.13, period=period, limits=acc.Limits(0.5, 3.0))
    point, built = with_weights(car)

    def loss(x):
        if study == "amplification":
            found = acc.amplification(built(x), WAVE, initial=START, horizon=10.0, costs=True)
            return found.gamma[-1] + found.min_gap.min() + found.discomfort.sum()
        run = acc.simulate(built(x), START, [0.0, 3.05, 3.06, 10.0], leader=WAVE, tolerance=1e-7)
        return jnp.sum(run.speed**2) / 20 + run.spacing.sum() + run.acceleration.sum()

    direction = np.random.default_rng(0).normal(size=point.size)
    gradients = jax.jit(jax.vmap(jax.grad(loss)))(jnp.stack([point, 0.5 * point]))
    forward = jax.jit(lambda x: jax.jvp(loss, (x,), (direction,))[1])
    expected = [forward(point), forward(0.5 * point)]
    np.testing.assert_allclose(gradients @ direction, expected, 1e-8 if period else 1e-4)


@pytest.mark.parametrize(("period", "backend"), [(0.02, "native"), (0.0, "xla")])
def test_the_tuner_goes_backward(period, backend):
    noise = {"speed_noise": 0.05 * bool(period), "limits": acc.Limits.iso_15622()}
    car = acc.Vehicle(Network(), lag=0.2, delay=0.05, period=period, **noise)
    _, search = pose(car, WAVE, 3, bounds={"net": (-3, 3)}, horizon=60.0 if period else 8.0)
    runner, batch = search.backends[0], search.sweep.batches[0]
    values = 0.3 * search.box.own(car)[None]
    job = _score, (search.cases, batch.scenario), (batch.rows, np.zeros((1, 2))), values
    assert runner.goes_backward(values.size)
    backward = runner.pull_back(*job, np.array([[1.0, 0.5, 2.0, 0.0]]))
    assert runner.name == backend
    forward = np.array([1.0, 0.5, 2.0, 0.0]) @ runner.differentiate(*job, 8).gradients[0]
    np.testing.assert_allclose(backward.gradients[0, :8], forward, 1e-6 if period else 1e-3, 1e-7)
