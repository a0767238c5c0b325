import equinox as eqx
import numpy as np
import pytest

import acc_jax as acc
from acc_jax import macro
from tests.cases import example_1_controller

FLUID = macro.Fluid(example_1_controller())


@pytest.fixture(scope="module")
def found():
    return acc.fluid_monte_carlo(FLUID, 150, seed=3)


def test_the_theorem_holds_on_random_profiles(found):
    assert found.check.applies.all() and not found.violations.any()
    assert 0.2 <= found.check.slope_condition.min() < 0.25 < 0.9 < found.check.slope_condition.max()
    assert np.abs(found.check.speed_margin).max() < 1e-3
    assert found.check.density_margin.min() < 0.02
    assert found.to_frame().shape[0] == 150


def test_a_sample_depends_on_the_seed_and_its_number_alone(found):
    np.testing.assert_allclose(acc.fluid_monte_carlo(FLUID, 30, seed=3).speed, found.speed[:30])


def test_outside_its_conditions_the_estimates_do_fail():
    crowded = acc.fluid_monte_carlo(FLUID, 30, steepness=(0.05, 0.1), load=(1.5, 2.0))
    assert not crowded.check.applies.any() and not crowded.violations.any()
    assert crowded.check.estimates_hold().mean() < 0.5  # The conditions are only sufficient.


def test_a_breach_is_counted(found):
    margin = found.check.density_margin.copy()
    margin[7, 2] = -0.01
    breached = eqx.tree_at(lambda mc: mc.check.density_margin, found, margin)
    assert np.flatnonzero(breached.violations).tolist() == [7]


def test_margins_against_their_closed_forms(found):
    grid, omega = found.grid, float(FLUID.omega)
    k, times = 2 * np.pi / float(grid.length), found.check.time[0]
    steepness = np.linspace(0.1, 1.3, 30)[:, None]
    speed = 20 + steepness * omega / k * np.sin(k * np.asarray(grid.x))
    check = macro.check_theorem(FLUID, grid, 0.02, speed, times)
    np.testing.assert_allclose(check.slope_condition, 1 - steepness[:, 0], atol=1e-3)
    np.testing.assert_allclose(check.density_condition, 0.6 - steepness[:, 0], atol=1e-3)
    # A uniform density attains (3.10), and is thinnest where the speed rises fastest.
    holds = check.applies
    assert holds.sum() == 13
    np.testing.assert_allclose(check.density_margin[holds], 0, atol=3e-3)
    thinnest = 0.02 / (1 - np.expm1(-omega * times) * steepness[holds])
    np.testing.assert_allclose(check.least_density[holds], thinnest, rtol=2e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": macro.LWR(30.0, 0.2)}, "Theorem 3.2"),
        ({"samples": 10**8}, "samples must be from 1"),
        ({"load": (1, 5)}, "load must be below"),
        ({"steepness": (0.5, 0.1)}, "low, high"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        acc.fluid_monte_carlo(**{"model": FLUID} | arguments)
