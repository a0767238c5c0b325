import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import cumulative_simpson, quad
from scipy.optimize import minimize

import acc_jax as acc

POTENTIAL = acc.CubicPotential(L=5.0, lam=20.0)
PLAIN = acc.Bidirectional(0.5, 0.2, 30.0, 35.0, POTENTIAL)
RELATIVISTIC = acc.PseudoRelativistic(0.5, 30.0, 35.0, POTENTIAL)
SINE = acc.PseudoRelativistic(0.5, 30.0, 35.0, POTENTIAL, g=lambda v: jnp.sin(jnp.pi * v / 35))
START = acc.Platoon([17, 22, 16.5, 23, 18], [28, 33.5, 27.5, 31, 34, 29])
TIMES = np.arange(801) / 40


def states(ring=False):
    rng = np.random.default_rng(0)
    return acc.Platoon(rng.uniform(6, 30, (200, 5 + ring)), rng.uniform(1, 34, (200, 6)), ring=ring)


def written_out_rate(platoon):
    """(2.11) with (2.2), (2.4), (4.1) and (4.2)."""
    s, v = np.asarray(platoon.spacing), np.asarray(platoon.speed)
    depth = np.maximum(20 - s, 0)
    slope = -3 * depth**2 / (s - 5) - depth**3 / (s - 5) ** 2
    if platoon.ring:
        x = np.roll(slope, 1, axis=1) - slope
    else:
        x = -np.diff(np.pad(slope, ((0, 0), (1, 1))))
    f = np.select([x <= -0.2, x < 0], [0, (x + 0.2) ** 2], 0.04 + 0.4 * x) / 0.4
    return -np.sum((0.5 + 35 * f / (30 * 5) - x / 30) * (v - 30) ** 2, axis=1)


def assert_rate_adds_up(law, run):
    energy, rate = np.asarray(acc.energy(law, run)), np.asarray(acc.energy_rate(law, run))
    np.testing.assert_allclose(cumulative_simpson(rate, x=TIMES), energy[1:] - energy[0], atol=1e-3)


@pytest.mark.parametrize("ring", [False, True])
def test_the_rate_is_2_11(ring):
    rate = acc.energy_rate(PLAIN, states(ring))
    np.testing.assert_allclose(rate, written_out_rate(states(ring)), rtol=1e-12)


@pytest.mark.parametrize("law", [RELATIVISTIC, SINE])
def test_the_pseudo_relativistic_rate_is_mu_times_the_squares(law):
    squares = np.sum((states().speed - 30) ** 2, axis=1)
    np.testing.assert_allclose(acc.energy_rate(law, states()), -0.5 * squares, rtol=1e-9)


@pytest.mark.parametrize("law", [PLAIN, RELATIVISTIC])
def test_viscosity_adds_its_own_loss(law):
    batch = states()
    kappa = 0.7 * np.maximum(20 - batch.spacing, 0) / 15
    loss = np.sum(kappa * np.diff(batch.speed) ** 2, axis=1)
    viscous = acc.Viscous(law, kappa=0.7)
    expected = acc.energy_rate(law, batch) - loss
    np.testing.assert_allclose(acc.energy_rate(viscous, batch), expected, rtol=1e-11)
    np.testing.assert_allclose(acc.energy(viscous, batch), acc.energy(law, batch), rtol=1e-14)


@pytest.mark.parametrize(
    ("law", "g"),
    [(RELATIVISTIC, lambda v: v * (35 - v) / 150), (SINE, lambda v: np.sin(np.pi * v / 35))],
)
def test_the_pseudo_relativistic_energy_is_its_integral(law, g):
    for speed in (0.01, 12.0, 30 - 1e-6, 30 + 1e-6, 33.0, 34.99):
        exact = quad(lambda w: (w - 30) / g(w), 30, speed, epsabs=0, epsrel=1e-8)[0]
        energy = acc.energy(law, acc.Platoon([25], [speed, 30]))
        assert energy == pytest.approx(exact, rel=1e-6, abs=0)
    for limit in (0, 35):
        assert acc.energy(law, acc.Platoon([25], [limit, 30])) == np.inf


def test_the_energy_along_a_run_matches_the_reference():
    energy = np.asarray(acc.energy(PLAIN, acc.simulate(PLAIN, START, TIMES)))
    expected = [13.60283, 0.88747293, 2.9915374e-07]
    np.testing.assert_allclose(energy[[40, 200, 800]], expected, rtol=1e-4)
    assert np.all(np.diff(energy) < 0)


def test_the_energy_near_contact_matches_the_reference():
    state = acc.Platoon(
        [6.8384059, 6.8869638, 26.526771, 9.4524411],
        [34.987549, 18.018131, 0.3185092, 34.937813, 0.91928202],
    )
    assert acc.energy(PLAIN, state) == pytest.approx(3658.4162, rel=1e-6)


@pytest.mark.slow
def test_a_viscous_pseudo_relativistic_run_loses_energy_at_its_rate():
    law = acc.Viscous(RELATIVISTIC, kappa=1.0)
    run = acc.simulate(law, START, TIMES)
    energy = np.asarray(acc.energy(law, run))
    assert np.all(np.diff(energy) < 0)
    assert_rate_adds_up(law, run)

    rounded = eqx.tree_at(lambda run: run.speed, run, run.speed.at[7, 2].set(35.0))
    with pytest.warns(UserWarning, match="infinite at 1 of 801"):
        acc.energy(law, rounded)


def test_a_run_is_followed_as_it_moved_whatever_drove_it():
    """A leader obeys no law, so that (2.11) would miss its work."""
    phase = 0.5 * TIMES[:, None] + np.arange(6)
    position = 30 * TIMES[:, None] - 17 * np.arange(6) + 4 * np.sin(phase)
    motion = -np.diff(position), 30 + 2 * np.cos(phase), position, -np.sin(phase)
    run = acc.Run(TIMES, *motion, 0, np.inf, 0, False)
    assert acc.energy_rate(PLAIN, run).max() > 1
    assert_rate_adds_up(PLAIN, run)

    lagging = acc.Imperfect(RELATIVISTIC, lag=0.3)
    assert_rate_adds_up(lagging, run)
    with pytest.raises(ValueError, match="without a Run"):
        acc.energy_rate(lagging, START)


def test_only_short_spacings_count_toward_the_distance():
    distance = acc.distance_to_equilibrium(PLAIN, acc.Platoon([17, 50], [30, 34, 30]))
    assert distance == pytest.approx(5.0)
    at_rest = acc.Platoon([20, 50], [30, 30, 30])
    value, slope = jax.value_and_grad(lambda x: acc.distance_to_equilibrium(PLAIN, x))(at_rest)
    assert value == 0
    assert not np.any(slope.speed)


@pytest.mark.parametrize("spacing", [[12, 21, 40, 30], [10, 14, 18, 22], [20, 25, 30, 35]])
def test_on_a_ring_the_distance_keeps_the_length(spacing):
    nearest = minimize(
        lambda s: np.sum((s - spacing) ** 2),
        np.full(4, np.mean(spacing)),
        bounds=[(min(20, np.mean(spacing)), None)] * 4,
        constraints={"type": "eq", "fun": lambda s: s.sum() - sum(spacing)},
        tol=1e-12,
    )
    distance = acc.distance_to_equilibrium(PLAIN, acc.Platoon(spacing, [30] * 4, ring=True))
    assert distance == pytest.approx(np.sqrt(nearest.fun), abs=1e-5)


@pytest.mark.parametrize("function", [acc.energy, acc.energy_rate, acc.distance_to_equilibrium])
def test_bad_input_is_refused(function):
    with pytest.raises(ValueError, match="FollowTheLeader does not"):
        function(acc.FollowTheLeader(), START)
    with pytest.raises(ValueError, match="above L = 5"):
        function(PLAIN, acc.Platoon([4], [30, 30]))
    with pytest.raises(ValueError, match="a Platoon or a Run"):
        function(PLAIN, [20, 30, 30])
