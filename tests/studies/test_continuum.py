import jax.numpy as jnp
import numpy as np
import pytest

import acc_jax as acc
from acc_jax import macro, plot
from tests.cases import example_1_controller

LAW = example_1_controller()
RELATIVISTIC = acc.PseudoRelativistic(0.5, 30.0, 35.0, LAW.potential)
RING = macro.Grid(0.0, 1000.0, 400)
ANGLE = 2 * np.pi * np.asarray(RING.x) / 1000
DENSITY, SPEED = 0.065 + 0.012 * np.sin(ANGLE), 28 + 2 * np.cos(ANGLE)


def test_vehicles_share_the_mass_equally():
    platoon, position, mass = acc.to_vehicles(RING, DENSITY, SPEED, 130)
    assert mass == pytest.approx(0.5) and platoon.ring
    assert platoon.spacing.sum() == pytest.approx(1000)
    k = 2 * np.pi / 1000
    behind = 0.065 * position + 0.012 * (1 - np.cos(k * position)) / k
    np.testing.assert_allclose(behind, 65 - 0.5 * (np.arange(130) + 0.5), atol=2e-4)
    np.testing.assert_allclose(platoon.speed, 28 + 2 * np.cos(k * position), atol=1e-4)


def test_fields_come_back_to_second_order_with_all_their_mass():
    errors = []
    for count in (25, 50):
        platoon, position, mass = acc.to_vehicles(RING, DENSITY, SPEED, count)
        laps = position + np.array([[0.0], [7000.0]])
        density, speed = acc.to_fields(RING, laps, np.stack([platoon.speed] * 2), mass)
        np.testing.assert_allclose(density.sum(axis=1) * 2.5, 65, rtol=1e-12)
        errors.append([np.abs(density - DENSITY).mean(), np.abs(speed - SPEED).mean()])
    np.testing.assert_allclose(np.log2(np.divide(*errors)), 2, atol=0.2)


def test_an_open_road_is_empty_beyond_the_platoon():
    density, speed = acc.to_fields(macro.Grid(0, 100, 5, "open"), [60, 40, 20], [3, 2, 1])
    np.testing.assert_allclose(density, [0, 0.05, 0.05, 0, 0])
    np.testing.assert_allclose(speed, [np.nan, 1.5, 2.5, np.nan, np.nan])
    with pytest.raises(ValueError, match="spacing between positions must be positive"):
        acc.to_fields(RING, [20, 40], [1, 1])


def test_a_light_vehicle_has_the_scaled_force_and_drag():
    law = acc.Viscous(LAW, 2.0, profile=lambda s: 10 / s)
    there = jnp.array(True)
    view = acc.Surroundings(*jnp.array([30.0, 1.0, 30.1, 1.5, 30.0]), there, there, jnp.array(1))
    force = (law.potential.slope(10.0) - law.potential.slope(15.0)) / 0.1
    light = acc.Scaled(law, 0.1)
    assert light.acceleration(view) == pytest.approx(force + 2.0 * 0.1 / 0.1**2)
    assert pytest.approx(0.5) == light.L


@pytest.mark.slow
@pytest.mark.parametrize("density", [DENSITY / 3, DENSITY], ids=["free flow", "congestion"])
def test_the_platoon_tends_to_its_fluid_at_second_order(density):
    study = acc.continuum_limit(LAW, RING, density, SPEED, 5.0, vehicles=(20, 50))
    assert study.density_order == pytest.approx(2, abs=0.2)
    assert study.density_error[-1] < 1e-5 and study.speed_error[-1] < 2e-3
    assert study.speed_order == pytest.approx(
        2 if density.max() > 0.05 else np.nan, 0.1, nan_ok=True
    )
    assert len(plot.continuum_limit(study, plot.figure()[1]).lines) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "law",
    [acc.Viscous(RELATIVISTIC, 0.0), acc.Viscous(RELATIVISTIC, 5.0), acc.Viscous(LAW, 5.0)],
    ids=["pseudo-relativistic", "viscous pseudo-relativistic", "viscous"],
)
def test_the_laws_of_section_7_tend_to_their_own_fluids(law):
    # Two copies of the ring halve the vehicles on each, with nothing new to compile.
    errors = []
    for copies in (2, 1):
        grid = macro.Grid(0.0, 1000.0 * copies, 400)
        initial = 0.065 + 0.012 * np.sin(copies * ANGLE), 28 + 2 * np.cos(copies * ANGLE)
        flow = macro.solve(macro.Fluid(law), grid, *initial, [5.0])
        platoon, start, mass = acc.to_vehicles(grid, *initial, 50)
        run = acc.simulate(acc.Scaled(law, mass), platoon, [5.0])
        density, speed = acc.to_fields(grid, run.position + start[0], run.speed, mass)
        errors.append([np.abs(density - flow.density).mean(), np.abs(speed - flow.speed).mean()])
    np.testing.assert_allclose(np.log2(np.divide(*errors)), 2, atol=0.2)


def test_a_study_needs_a_ring_and_two_sizes():
    with pytest.raises(ValueError, match="must be a ring"):
        acc.continuum_limit(LAW, macro.Grid(0, 1, 400, "open"), 0.1, 30, 1.0)
    with pytest.raises(ValueError, match="two sizes"):
        acc.continuum_limit(LAW, RING, 0.1, 30, 1.0, vehicles=[50, 50])
