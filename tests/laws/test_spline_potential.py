import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad

import acc_jax as acc

L, LAM, KNOTS = 5.0, 20.0, 6
CUBIC = acc.CubicPotential(L, LAM)
SPACINGS = L + (LAM - L) * np.r_[np.geomspace(1e-9, 1e-3, 20), np.linspace(2e-3, 1 - 1e-6, 400)]


@jax.jit
def derivatives(potential, spacing):
    ones = jnp.ones_like(spacing)
    value, of_value = jax.jvp(potential, (spacing,), (ones,))
    return value, of_value, *jax.jvp(potential.slope, (spacing,), (ones,))


def shapes(widest):
    entries = st.floats(-widest, widest)
    return st.lists(entries, min_size=KNOTS, max_size=KNOTS).map(
        lambda x: acc.SplinePotential(L, LAM, x)
    )


@given(shapes(4) | shapes(1e6))
def test_every_shape_meets_the_conditions_of_the_paper(potential):
    value, of_value, slope, curvature = derivatives(potential, SPACINGS)
    assert np.isfinite(value).all() and (value > 0).all() and (slope < 0).all()
    assert (curvature > 0).all() and (np.diff(value) < 0).all()
    assert_allclose(of_value, slope, rtol=1e-6)
    assert not np.any(derivatives(potential, np.resize([LAM, 21.0, 1e6], SPACINGS.shape)))
    assert potential(L) == potential(L - 1) == np.inf and potential.slope(L) == -np.inf


@given(shapes(4))
def test_it_is_twice_differentiable_and_has_a_pole(potential):
    joins = np.r_[LAM, potential.knots]
    below, above = (np.array(derivatives(potential, joins + x)) for x in (-1e-10, 1e-10))
    assert_allclose(below, above, rtol=1e-5, atol=1e-7)
    near, nearer = potential(L + np.array([1e-9, 1e-12]))
    assert nearer > 100 * near
    cubic = derivatives(CUBIC, joins[1:])[3]
    assert_allclose(below[3, 1:], cubic * np.exp(potential.log_stiffness), rtol=1e-5)


def test_the_energy_is_the_integral_of_the_force():
    potential = acc.SplinePotential(L, LAM, [1.0, -2, 0.5, 2, -1, 0.3], scale=0.7)
    force = jax.jit(lambda s: -potential.slope(s))
    work = quad(force, 6.0, LAM, points=np.asarray(potential.knots))[0]
    assert_allclose(potential(6.0), work, rtol=1e-9)


def test_like_matches_a_cubic_exactly_and_another_potential_closely():
    class Quartic(acc.AbstractPotential):
        L: float = L
        lam: float = LAM

        def __call__(self, s):
            return jnp.maximum(self.lam - s, 0.0) ** 4 / (s - self.L)

    assert_allclose(acc.SplinePotential.like(CUBIC).slope(SPACINGS), CUBIC.slope(SPACINGS), 1e-6)
    driven = np.linspace(9.0, 18.0, 50)
    errors = [
        np.abs(acc.SplinePotential.like(Quartic(), n).slope(driven) / Quartic().slope(driven) - 1)
        for n in (12, 48)
    ]
    assert errors[0].max() < 0.15 and errors[1].max() < errors[0].max() / 10


def test_no_random_shape_breaks_a_guarantee():
    starts = acc.UniformPlatoons(6, (6, 24), (20, 35))
    for shape in np.random.default_rng(0).normal(0, 1.5, (8, KNOTS)):
        law = acc.Bidirectional(0.5, 0.2, 30.0, 35.0, acc.SplinePotential(L, LAM, shape))
        found = acc.monte_carlo(law, starts, 128, horizon=20.0)
        assert len(found.guarantees) == 4 and found.violations == found.failures == 0


def test_its_fluid_is_the_cubics_when_the_shape_is_and_differs_when_not():
    x = acc.macro.Grid(0.0, 400.0, 64)

    def density(potential):
        fluid = acc.macro.Fluid(acc.Bidirectional(0.5, 0.2, 30.0, 35.0, potential))
        rho = 0.06 + 0.005 * np.sin(2 * np.pi * x.x / 400)
        return acc.macro.solve(fluid, x, rho, np.full(64, 30.0), [0.0, 3.0]).density[-1]

    same, other = (density(acc.SplinePotential(L, LAM, np.full(KNOTS, x))) for x in (0.0, 1.0))
    assert_allclose(same, density(CUBIC), rtol=1e-9)
    assert np.abs(other - same).max() > 1e-4 and np.isclose(other.sum(), same.sum())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: acc.SplinePotential(L, LAM, []), "1 to 100 knots"),
        (lambda: acc.SplinePotential(L, LAM, [np.nan]), "log_stiffness must be finite"),
        (lambda: acc.SplinePotential(L, LAM, [0.0], 0.0), "scale must be positive"),
        (lambda: acc.SplinePotential.like(CUBIC, knots=10**6), "knots must be from 1"),
        (lambda: acc.SplinePotential.like(3.0), "must be an AbstractPotential"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
