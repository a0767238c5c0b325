import jax
import jax.numpy as jnp
import numpy as np
import pytest

import acc_jax as acc
from acc_jax import macro

TIMES = [0.0, 1.0, 5.0]
ANGLE = 2 * np.pi * (np.arange(400) + 0.5) / 400
DENSITY, SPEED = 0.065 + 0.012 * np.sin(ANGLE), 28 + 2 * np.cos(ANGLE)
PARAMETERS = np.array([0.5, 0.2, 29.9, 35.0, 5.0, 20.0])
WEIGHT = 1 + np.cos(ANGLE - 1)


def run(parameters, density, speed, **options):
    law = acc.Bidirectional(*parameters[:4], acc.CubicPotential(*parameters[4:]))
    return macro.solve(macro.Fluid(law), macro.Grid(0, 1000, 400), density, speed, TIMES, **options)


def loss(*inputs):
    flow = run(*inputs)
    return jnp.mean(WEIGHT * (flow.speed[-1] + 100 * flow.density[1]))


@pytest.fixture(scope="module")
def gradient():
    return jax.jit(jax.grad(loss, argnums=(0, 1, 2)))


@pytest.mark.slow
def test_gradients_match_finite_differences(gradient):
    inputs = PARAMETERS, DENSITY, SPEED
    found = gradient(*inputs)
    moves = [(0, row) for row in np.eye(6)]
    moves += [(1, 0.01 * np.sin(2 * ANGLE + 1) + 0.003), (2, np.cos(ANGLE + 2))]
    for which, direction in moves:
        ends = [
            loss(
                *(x + sign * 1e-5 * direction if at == which else x for at, x in enumerate(inputs))
            )
            for sign in (1, -1)
        ]
        slope = (ends[0] - ends[1]) / 2e-5
        np.testing.assert_allclose(found[which] @ direction, slope, rtol=1e-4, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("density", [0.03, 0.05, 0.1])
@pytest.mark.parametrize("speed", [29.9, 25.0])
def test_gradients_are_right_on_a_uniform_field(gradient, density, speed):
    by_parameter, by_density, by_speed = gradient(
        PARAMETERS, *np.full((400, 2), [density, speed]).T
    )
    decay = np.exp(-5 * (0.5 + 3.5 / (29.9 * 5.1)))
    assert by_parameter[0] == pytest.approx(-5 * decay * (speed - 29.9), rel=2e-3, abs=1e-9)
    assert by_speed.sum() == pytest.approx(decay, rel=2e-3)
    assert by_density.sum() == pytest.approx(100, rel=1e-4)  # The density also sets the step.
    assert np.abs(by_density).max() < 5 and np.abs(by_speed).max() < 0.1


@pytest.mark.slow
def test_a_failed_run_has_no_plausible_gradient(gradient):
    assert np.isnan(gradient(PARAMETERS, DENSITY + 0.2, SPEED)[2]).all()


@pytest.mark.slow
def test_forward_mode_under_vmap_and_a_status_for_each_sample():
    grid = macro.Grid(0.0, np.pi, 400)

    def lowest(omega, dt):
        speed = 1 + 0.5 * jnp.sin(2 * grid.x)
        flow = macro.solve(
            macro.FreeFlow(omega, 1.0), grid, 0.1, speed, TIMES, scheme="upwind", dt=dt
        )
        return flow.speed[1].min(), (flow.status, flow.speed)

    omega, dt = jnp.array([2.0, 0.5, -1.0, 2.0]), jnp.array([1e-3, 1e-3, 1e-3, 0.5])
    slope, (status, speed) = jax.jit(jax.vmap(jax.jacfwd(lowest, has_aux=True)))(omega, dt)
    names = [macro.Status(code).name for code in status.tolist()]
    assert names == ["OK", "BREAKDOWN", "BAD_INPUT", "STEP_TOO_LONG"]
    assert slope[0] == pytest.approx(0.5 * np.exp(-2), rel=0.01)
    assert np.isnan(speed[1:]).all() and np.isnan(slope[1:]).all()


def test_a_batch_gives_each_sample_what_it_gets_alone():
    sizes, done = np.linspace(0.1, 1, 22).reshape(2, 11, 1), []
    density = 0.065 + 0.012 * sizes * np.sin(ANGLE)
    flow = run(PARAMETERS, density, SPEED, progress=lambda *counts: done.append(counts))
    assert flow.density.shape == flow.x.shape == (2, 11, 3, 400)
    assert done[-1] == (22, 22)
    for at in [(0, 0), (1, 10)]:
        alone = run(PARAMETERS, density[at], SPEED)
        np.testing.assert_allclose(flow[at].speed, alone.speed, rtol=1e-12)
        assert flow.steps[at] == alone.steps
    assert flow.to_frame()["sample"].iloc[-1] == 21
