import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad

import acc_jax as acc
from acc_jax.solve._field import Road, State, rates
from acc_jax.vehicles._fleet import as_fleet
from benchmarks import platoon_numpy
from tests.cases import EXAMPLE_1, SECTION_5, bidirectional

spacings = st.lists(st.floats(5.01, 30), min_size=3, max_size=3)
speeds = st.lists(st.floats(0, 35), min_size=4, max_size=4)
CLASSICAL = bidirectional(EXAMPLE_1)
RELATIVISTIC = acc.PseudoRelativistic(0.5, 30, 35, CLASSICAL.potential)


class Quartic(acc.AbstractPotential):
    L: float = 5.0
    lam: float = 20.0

    def __call__(self, spacing):
        return jnp.maximum(self.lam - spacing, 0) ** 4 / (spacing - self.L)


@given(spacings, speeds)
def test_the_field_is_that_of_the_numpy_reference(spacing, speed):
    rate = acc.vector_field(CLASSICAL, acc.Platoon(spacing, speed))
    expected = platoon_numpy.field(platoon_numpy.Law(), np.r_[spacing, speed])
    assert_allclose(np.r_[rate.spacing, rate.speed], expected, rtol=1e-7, atol=1e-7)


@given(spacings, speeds, st.sampled_from([CLASSICAL, RELATIVISTIC]), st.floats(0, 5))
def test_no_law_accelerates_past_a_speed_limit(spacing, speed, law, kappa):
    speed[1:3] = 0, 35
    rate = acc.vector_field(acc.Viscous(law, kappa), acc.Platoon(spacing, speed)).speed
    assert rate[1] >= 0 >= rate[2]


@pytest.mark.parametrize("law", [CLASSICAL, RELATIVISTIC])
def test_the_viscous_term_is_the_papers_and_vanishes_with_kappa(law):
    state = acc.Platoon([12, 18], [28, 33, 29])
    plain = acc.vector_field(law, state).speed
    assert_allclose(acc.vector_field(acc.Viscous(law, 0), state).speed, plain, rtol=0)
    extra = acc.vector_field(acc.Viscous(law, 2, lambda s: 1 / s), state).speed - plain
    g = 1 if law is CLASSICAL else state.speed * (35 - state.speed) / 150
    assert_allclose(extra, g * 2 * np.array([5 / 12, -5 / 12 - 4 / 18, 4 / 18]), rtol=1e-10)


def test_a_users_own_g_and_its_kinetic_energy():
    law = acc.PseudoRelativistic(0.5, 30, 35, Quartic(), g=lambda v: jnp.sin(jnp.pi * v / 35))
    rate = acc.vector_field(law, acc.Platoon([18], [20, 33])).speed
    slope = -(4 * 8 / 13 + 16 / 169)
    expected = np.sin(np.pi * np.array([20, 33]) / 35) * np.array([-slope + 5, slope - 1.5])
    assert_allclose(rate, expected, rtol=1e-12)
    for speed in (0.01, 12.0, 34.9):
        exact = quad(lambda w: (w - 30) / np.sin(np.pi * w / 35), 30, speed)[0]
        assert_allclose(law._kinetic_energy(law._momentum(jnp.array(speed))), exact, rtol=1e-8)


def test_the_solvers_use_the_acceleration_of_a_subclass():
    class Biased(acc.Bidirectional):
        def acceleration(self, view):
            return super().acceleration(view) + 1

    state = State(jnp.array([30.0]), jnp.zeros(2))
    law = Biased(0.5, 0.2, 30, 35, CLASSICAL.potential)
    assert rates(as_fleet(law), Road(), state, None).momentum.tolist() == [1, 1]


def test_the_potential_does_not_look_harmless_beyond_the_pole():
    potential = CLASSICAL.potential
    assert potential([4, 5, 10, 20, 25]).tolist() == [np.inf, np.inf, 200, 0, 0]
    assert potential.slope([4, 10, 25]).tolist() == [-np.inf, -100, 0]
    beyond = jax.jit(lambda s: acc.vector_field(CLASSICAL, acc.Platoon(s, [30, 30])).speed)
    assert np.isnan(beyond(jnp.array([4.0]))).all()


def test_the_gain_is_smooth_where_the_force_is_zero():
    assert_allclose(jax.grad(CLASSICAL.gain)(0.0), 35 / 150 - 1 / 30)


def test_follow_the_leader_integrates_its_gain():
    def gain(s):
        return np.clip(s - 34.4, 0, 1.15) * np.exp(min(64.43 - s, 0))

    for s in (20, 35, 50, 66):
        target = quad(gain, 5.1, s, points=[p for p in (34.4, 35.55, 64.43) if p < s] or None)[0]
        rate = acc.vector_field(acc.FollowTheLeader(), acc.Platoon([s], [0, 25]), leader_speed=27)
        assert_allclose(rate.speed, [0, (1.2 - gain(s)) * target + 27 * gain(s) - 30], atol=1e-9)
        assert rate.spacing == 2


def test_equilibria():
    c = bidirectional(SECTION_5)
    assert acc.equilibrium(c, 4).spacing.tolist() == [61] * 3
    assert_allclose(acc.equilibrium(acc.FollowTheLeader(), 4, 30).spacing, 61.061957, atol=1e-6)
    pressed = acc.equilibrium(c, 4, 25)
    assert_allclose(acc.vector_field(c, pressed, leader_speed=25).speed, 0, atol=1e-10)
    slope = jax.grad(lambda v: acc.equilibrium(acc.FollowTheLeader(), 4, v).spacing[0])(30.0)
    assert_allclose(slope, 1 / 1.15)
    with pytest.raises(ValueError, match="no steady state at the speed 31"):
        acc.equilibrium(c, 4, 31)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bidirectional(EXAMPLE_1, mu=0), "mu must be positive, but it is 0"),
        (lambda: bidirectional(EXAMPLE_1, eps=np.nan), "eps must be finite"),
        (lambda: bidirectional(EXAMPLE_1, lam=5), "lam must be above L = 5, but it is 5"),
        (lambda: bidirectional(EXAMPLE_1, v_star=35), "v_star must be below v_max = 35"),
        (lambda: bidirectional(EXAMPLE_1, mu="2"), "mu must be a real number"),
        (lambda: acc.with_parameters(CLASSICAL, lam=1), "lam must be above L"),
        (lambda: acc.with_parameters(CLASSICAL, nu=1), "no parameter 'nu'; choose from mu, eps"),
        (lambda: acc.Viscous(CLASSICAL, -1), "kappa must be zero or more"),
        (lambda: acc.Viscous(acc.FollowTheLeader(), 1), "law must be a Bidirectional"),
        (lambda: acc.PseudoRelativistic(1, 30, 35, Quartic(), g=jnp.ones_like), "g must be zero"),
        (lambda: acc.Platoon([9, 9], [1, 1]), r"spacing must have the shape \(1,\)"),
        (lambda: acc.Platoon([], [1]), "number of vehicles must be from 2"),
        (lambda: acc.SpeedProfile([0, 1], [1]), "one value for each of the 2 times"),
        (lambda: acc.SpeedProfile([0, 1, 1], [1] * 3), "time must increase"),
        (lambda: acc.Sinusoid(30, 1, 0), "omega must be positive"),
        (lambda: acc.equilibrium(CLASSICAL, 10**9), "vehicles must be from 2 to 100,000"),
        (lambda: acc.equilibrium(bidirectional(EXAMPLE_1, mu=[1, 2]), 3), "mu must be one number"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_saved_controller_loads_equal_and_is_not_overwritten_unasked(tmp_path):
    law, path = acc.Viscous(acc.with_parameters(RELATIVISTIC, mu=1 / 3), 0.7), tmp_path / "c.json"
    acc.save_controller(law, path)
    assert acc.load_controller(path) == law
    with pytest.raises(ValueError, match="exists already"):
        acc.save_controller(CLASSICAL, path)
    with pytest.raises(ValueError, match="Quartic is code of your own"):
        acc.save_controller(acc.Bidirectional(1, 1, 30, 35, Quartic()), path, overwrite=True)
    assert acc.load_controller(path) == law
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda file: file.update(version=4), "format version 4"),
        (lambda file: file.pop("format"), "not an acc-jax controller file"),
        (lambda file: file["controller"].update(mu=-1), "mu must be positive"),
        (lambda file: file["controller"].update(type="Path"), "is none of"),
        (lambda file: file["controller"].pop("eps"), "eps"),
    ],
)
def test_a_damaged_controller_file_is_refused(tmp_path, edit, message):
    path = tmp_path / "c.json"
    acc.save_controller(CLASSICAL, path)
    content = json.loads(path.read_text())
    edit(content)
    path.write_text(json.dumps(content))
    with pytest.raises(ValueError, match=message):
        acc.load_controller(path)
