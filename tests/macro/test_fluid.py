import re

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import acc_jax as acc
from acc_jax import macro
from acc_jax.macro._fluid import _stress

SCHEMES = ["muscl", "upwind", "lax-friedrichs"]
TIMES = [0.0, 1.0, 5.0]
X = 2.5 * np.arange(400) + 1.25
WAVE = 0.065 + 0.012 * np.sin(2 * np.pi * X / 1000), 28 + 2 * np.cos(2 * np.pi * X / 1000)
# At t = 5 and every 62.5 m, from 4,000 light vehicles in an independent computation.
# fmt: off
DENSITY = [
    0.056198001, 0.060702335, 0.065235854, 0.069013132, 0.071659748, 0.073230765, 0.073951291,
    0.073917765, 0.073001795, 0.070978829, 0.06782286, 0.063790157, 0.059402843, 0.055311962,
    0.052705309, 0.05307744,
]
SPEED = [
    29.274023, 28.628482, 28.153703, 28.060295, 28.383317, 28.970848, 29.639809, 30.291313,
    30.84803, 31.218121, 31.342412, 31.194269, 30.809019, 30.298881, 29.928442, 29.723324,
]
# fmt: on


def block(inside, outside):
    return np.where((X > 300) & (X < 600), inside, outside)


def sampled(field):
    return np.interp(62.5 * np.arange(16), X, field[-1], period=1000)


def assert_bounded_and_conserved(flow):
    assert flow.density.min() > 0 and flow.density.max() < 0.2
    assert flow.speed.min() >= 0 and flow.speed.max() <= 35
    np.testing.assert_allclose(flow.density.sum(axis=1), flow.density[0].sum(), rtol=1e-13)


@pytest.mark.filterwarnings("error")
def test_the_congested_ring_matches_the_reference(fluid, ring):
    flow = macro.solve(fluid, ring, *WAVE, TIMES)
    assert flow.x.shape == flow.density.shape == flow.speed.shape == (3, 400)
    np.testing.assert_array_equal(flow.density[0], WAVE[0])
    np.testing.assert_allclose(sampled(flow.density), DENSITY, rtol=0, atol=1e-5)
    np.testing.assert_allclose(sampled(flow.speed), SPEED, rtol=0, atol=2e-3)
    assert flow.shock_time == np.inf
    assert flow.to_frame().iloc[401].tolist() == [1.0, 3.75, flow.density[1, 1], flow.speed[1, 1]]


@pytest.mark.parametrize(("scheme", "order"), [*zip(SCHEMES, [2, 1, 1], strict=True)])
def test_order_of_convergence_in_congestion(fluid, scheme, order):
    # Several copies of the ring coarsen the grid without a new shape.
    finals = []
    for copies in (4, 2, 1):
        grid = macro.Grid(0.0, 1000.0 * copies, 400)
        angle = 2 * np.pi * grid.x / 1000
        initial = 0.065 + 0.012 * np.sin(angle), 28 + 2 * np.cos(angle)
        speed = macro.solve(fluid, grid, *initial, TIMES, scheme=scheme, dt=0.01 * copies).speed[-1]
        finals.append(np.reshape(speed[: 400 // copies], (100, -1)).mean(axis=1))
    coarse, fine = np.abs(np.diff(finals, axis=0)).mean(axis=1)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


def test_uniform_traffic_relaxes_at_omega_on_any_grid(fluid):
    assert fluid.omega == pytest.approx(0.5 + 35 / 150 * 0.1)
    flow = macro.solve(fluid, macro.Grid(0.0, 1e6, 400), 0.03, 20.0, TIMES)
    np.testing.assert_allclose(flow.speed[:, 7], 30 - 10 * np.exp(-fluid.omega * flow.time), 1e-4)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("density", "speed"),
    [
        pytest.param(block(0.198, 0.02), block(0.0, 35.0), id="full speed into a standing jam"),
        pytest.param(block(0.1, 1e-200), block(0.0, 35.0), id="a queue on an empty road"),
        pytest.param(block(0.049, 0.049), block(0.0, 35.0), id="free traffic closes up"),
        pytest.param(block(0.07, 0.06), block(30.0, 30.0), id="a weak jump"),
        pytest.param(0.02, 20 + 14 * np.sin(2 * np.pi * X / 125), id="(3.14) fails"),
    ],
)
def test_a_shock_is_announced_and_keeps_bounds_and_mass(fluid, ring, scheme, density, speed):
    with pytest.warns(RuntimeWarning, match="shock"):
        flow = macro.solve(fluid, ring, density, speed, TIMES, scheme=scheme)
    assert flow.shock_time < 3
    assert_bounded_and_conserved(flow)


@pytest.mark.filterwarnings("ignore:A shock")
@given(st.integers(0, 2**32), st.sampled_from(SCHEMES))
def test_noise_keeps_bounds_and_mass(fluid, ring, seed, scheme):
    random = np.random.default_rng(seed)
    density = 0.195 * random.random(400) ** random.choice([0.3, 1, 20])
    speed = random.choice([0.0, 35.0, 35 * random.random()], 400)
    flow = macro.solve(fluid, ring, density, speed, [0.0, 0.003, 0.2], scheme=scheme)
    assert_bounded_and_conserved(flow)


def test_the_step_allows_for_the_factor_that_g_puts_on_the_wave_speed(fluid, ring):
    # At a standstill c² = 7·V''·s², with V''(10) = 52. The relaxation rate adds ω.
    limit = 1 / (2 * (30 + np.sqrt(7 * 52 * 100)) / 2.5 + fluid.omega)
    brief = [0.0, 0.01, 0.02]
    with pytest.raises(ValueError, match=f"at most {np.floor(limit * 1e4) / 1e4} s"):
        macro.solve(fluid, ring, 0.1, 0.0, brief, dt=1.05 * limit)
    assert macro.solve(fluid, ring, 0.1, 0.0, brief, dt=0.99 * limit).steps == 4


def test_the_step_that_a_refusal_suggests_works_and_is_nearly_the_largest(fluid, ring):
    with pytest.raises(ValueError, match="CFL") as refusal:
        macro.solve(fluid, ring, *WAVE, TIMES, dt=0.5)
    safe = float(re.search(r"at most (\S+) s", str(refusal.value))[1])
    flow = macro.solve(fluid, ring, *WAVE, TIMES, dt=safe)
    np.testing.assert_allclose(sampled(flow.speed), SPEED, rtol=0, atol=2e-3)
    with pytest.raises(ValueError, match="CFL"):
        macro.solve(fluid, ring, *WAVE, TIMES, dt=1.1 * safe)


def test_new_values_do_not_recompile(fluid, ring, compilations):
    macro.solve(fluid, ring, *WAVE, TIMES)
    other = macro.Fluid(acc.with_parameters(fluid.controller, mu=1, lam=25))
    with compilations() as seen:
        macro.solve(other, macro.Grid(5, 900, 400), *WAVE, [0, 2, 3], dt=0.005)
    assert seen == []


def test_the_shortcut_for_the_papers_potential_is_its_derivative():
    potential, spacing = acc.CubicPotential(5.0, 20.0), jnp.linspace(5.01, 20.0, 9)
    by_differentiation = _stress(Borrowed(potential.L, potential.lam), spacing)
    np.testing.assert_allclose(_stress(potential, spacing), by_differentiation, rtol=1e-12)


class Borrowed(acc.AbstractPotential):
    L: float
    lam: float

    def __call__(self, spacing):
        return jnp.maximum(self.lam - spacing, 0.0) ** 3 / (spacing - self.L)


class Quartic(Borrowed):
    strength: float = 0.1

    def __call__(self, spacing):
        return self.strength * jnp.maximum(self.lam - spacing, 0.0) ** 4 / (spacing - self.L)


@pytest.fixture(scope="module")
def own():
    """A user's potential, in the law with every extra term."""
    law = acc.PseudoRelativistic(0.5, 30.0, 35.0, Quartic(5.0, 20.0))
    return macro.Fluid(acc.Viscous(law, kappa=3.0))


def test_small_waves_follow_the_dispersion_relation_of_a_users_law(own, ring):
    # At s = 10: V'' = 0.1·(12·100/5 + 8·1000/25 + 2·10⁴/125), and κ = 2.
    sound, diffusion, k = np.sqrt(72.0) * 10, 2.0 * 100, 2 * np.pi / 500
    assert own.pressure(0.1) == pytest.approx(0.1 * (4000 / 5 + 1e4 / 25))
    a, b = np.roots([1, 0.5 + diffusion * k**2, (sound * k) ** 2])
    flow = macro.solve(own, ring, 0.1, 30 + 1e-4 * np.cos(k * X), TIMES)
    time = np.array(TIMES)[:, None]
    size = ((a * np.exp(a * time) - b * np.exp(b * time)) / (a - b)).real
    expected = size * np.cos(k * (X - 30 * time))
    np.testing.assert_allclose((flow.speed - 30) / 1e-4, expected, atol=1e-3)


@pytest.mark.filterwarnings("ignore:A shock")
def test_the_pseudo_relativistic_fluid_keeps_its_limits_and_stays_on_them(own, ring):
    assert_bounded_and_conserved(macro.solve(own, ring, block(0.13, 1e-9), block(0, 35), TIMES))
    assert (macro.solve(own, ring, 0.03, 35.0, TIMES).speed == 35).all()


def test_a_potential_that_is_not_a_number_fails_aloud(own, ring):
    broken = eqx.tree_at(
        lambda f: f.controller.law.potential.strength, own, jnp.array(np.nan, float)
    )
    with pytest.raises(acc.SolverError, match="not a number"):
        macro.solve(broken, ring, *WAVE, TIMES)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"density": block(0.2, 0.1)},
            r"below rho_max = 0.2 \(the paper's bound \(3.6\)\), but density\[120\] is 0.2",
        ),
        ({"density": 0.0}, "density must be above 0"),
        ({"density": block(np.nan, 0.1)}, "density must be finite"),
        ({"speed": 35.5}, "from 0 to v_max = 35"),
        ({"speed": -1}, "from 0 to v_max = 35"),
        ({"speed": None}, "speed must be given"),
        ({"speed": np.ones(399)}, "each of the 400 cells"),
        ({"speed": np.ones((2, 400)), "density": np.full((3, 400), 0.1)}, "same samples"),
        ({"times": [2.0, 1.0]}, "times must increase"),
        ({"times": [1e9]}, "needs at least"),
        ({"times": np.arange(300_000.0)}, "at most 100,000,000"),
        ({"scheme": "weno"}, "muscl, upwind, lax-friedrichs"),
        ({"dt": -1.0}, "dt must be positive"),
        ({"inflow": macro.Inflow(0.01, 30.0)}, "this is a ring"),
        ({"model": acc.FollowTheLeader()}, "model must be a macro.Fluid"),
    ],
)
def test_bad_input_is_refused(fluid, ring, change, message):
    arguments = {"model": fluid, "grid": ring, "density": 0.05, "speed": 30.0, "times": TIMES}
    with pytest.raises(ValueError, match=message):
        macro.solve(**arguments | change)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: macro.Grid(0, 1, 10**9), "cells must be from 4 to 1,000,000"),
        (lambda: macro.Grid(1, 0, 10), "end must be beyond"),
        (lambda: macro.Grid(0, 1, 10, "wall"), "'periodic' or 'open'"),
        (lambda: macro.Fluid(acc.FollowTheLeader()), "to have a fluid"),
        (lambda: macro.FreeFlow(0.0, 1.0), "omega must be positive"),
        (lambda: macro.Inflow([0.1, 0.2], 30.0), "one for each"),
    ],
)
def test_bad_parts_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.filterwarnings("ignore:A shock")
def test_an_entrance_admits_what_is_offered_or_less_and_lets_nobody_back(fluid):
    def entered(density, speed, inflow):
        road = macro.Grid(0.0, 1000.0, 400, "open")
        flow = macro.solve(fluid, road, density, speed, TIMES, scheme="upwind", inflow=inflow)
        mass = flow.density.sum(axis=1) * 2.5
        np.testing.assert_allclose(mass - mass[0], flow.entered - flow.left, atol=1e-11)
        return float(flow.entered[-1])

    assert entered(0.001, 30.0, macro.Inflow(0.12, 5.0)) == pytest.approx(0.12 * 5 * 5)
    assert 0 <= entered(0.17, 0.0, macro.Inflow(0.04, 30.0)) < 0.9 * 0.04 * 30 * 5
    assert entered(0.17, 0.0, macro.Inflow(1e-6, 30.0)) >= 0
