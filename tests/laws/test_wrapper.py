"""A wrapped law is held against SciPy, and against the same law written by hand."""

import copy
import dataclasses
import json
import shutil

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import acc_jax as acc
from acc_jax.laws._base import NO_STATE, Traits
from acc_jax.vehicles._set_speed import with_set_speed
from tests.cases import EXAMPLE_1, bidirectional
from tests.export.test_c import Compiled, random_inputs
from tests.own_laws import Integral

PAPER = bidirectional(EXAMPLE_1)
WAVE = acc.Sinusoid(20.0, -1.0, 0.4)
START = acc.Platoon([25.0, 20.0], [20.0, 19.0, 21.0])


class Same(acc.AbstractWrapper):
    law: acc.AbstractController


class Filtered(acc.AbstractWrapper):
    """The inner law senses a filtered speed ahead, and its demand is scaled."""

    law: acc.AbstractController
    tau: float = 0.4
    share: float = 0.9

    def initial_state(self, view):
        return view.speed_ahead

    def state_rate(self, view):
        return (view.speed_ahead - view.state) / self.tau

    def inner_view(self, view):
        return dataclasses.replace(view, speed_ahead=view.state)

    def acceleration(self, view):
        return self.share * self.inner(view)


class ByHand(acc.AbstractController):
    """`Filtered(acc.CACC())`."""

    tau: float = 0.4
    k_d: float = 0.7
    radio_delay: float = 0.0
    L: float = 5.0

    def initial_state(self, view):
        return view.speed_ahead, 0.0

    def state_rate(self, view):
        ahead, u = view.state
        error = view.spacing_ahead - self.L - 2.0 - 0.5 * view.speed
        drift = ahead - view.speed - 0.5 * view.acceleration
        feedback = jnp.where(view.has_ahead, 0.2 * error + self.k_d * drift, 0.0)
        return (view.speed_ahead - ahead) / self.tau, (feedback + view.message_ahead - u) / 0.5

    def message(self, view):
        return view.state[1]

    def acceleration(self, view):
        return 0.9 * view.state[1]


WRAPPED = Filtered(acc.CACC())


def view_of(state=NO_STATE):
    readings = map(jnp.asarray, (20.0, 30.0, 22.0, 40.0, 19.0, True, True, 1))
    return acc.Surroundings(*readings, state, jnp.asarray(0.3), True, jnp.asarray(0.1))


@pytest.mark.slow
def test_nested_wrappers_with_states_follow_scipy():
    def rates(t, y):
        gap, v, outer, inner, u = y.reshape(5, 2)
        ahead, heard = np.r_[20 - np.sin(0.4 * t), v[0]], np.r_[-0.4 * np.cos(0.4 * t), u[0]]
        a = 0.8 * 0.9 * u
        feedback = 0.2 * (gap - 2 - 0.5 * v) + 0.7 * (inner - v - 0.5 * a)
        filters = (ahead - outer) / 0.2, (outer - inner) / 0.4
        return np.concatenate([ahead - v, a, *filters, (feedback + heard - u) / 0.5])

    leader = acc.SpeedFunction(lambda t: 20 - jnp.sin(0.4 * t))
    start = [20, 15, 19, 21, 20, 19, 20, 19, 0, 0]
    truth = solve_ivp(rates, (0, 10), start, rtol=1e-11, atol=1e-11).y[:, -1]
    run = acc.simulate(Filtered(Same(WRAPPED), 0.2, 0.8), START, [10.0], leader=leader)
    assert_allclose(np.r_[run.gap[0], run.speed[0, 1:]], truth[:4], atol=1e-5)


@pytest.mark.slow
def test_the_gradient_by_a_wrappers_parameter_is_the_finite_difference():
    def gap(tau):
        return acc.simulate(Filtered(acc.CACC(), tau), START, [3.0], leader=WAVE).gap[0, 0]

    assert_allclose(jax.grad(gap)(0.3), (gap(0.301) - gap(0.299)) / 0.002, rtol=1e-4)


def test_the_inner_laws_attributes_pass_through_and_its_methods_do_not():
    law = Filtered(Same(PAPER))
    assert (law.L, law.mu, law.v_star, law.v_max) == (PAPER.L, PAPER.mu, 30.0, 35.0)
    assert law.potential is PAPER.potential and Same(law).tau == 0.4
    assert Traits(law).fit_bounds == Traits(PAPER).fit_bounds
    assert Traits(Same(acc.CACC(radio_delay=0.2))).radio.radio_delay == 0.2
    assert not any(hasattr(Same(WRAPPED), x) for x in ("mu", "message", "state_rate", "_nope"))
    for again in (copy.copy(law), copy.deepcopy(law), jax.tree.map(lambda x: x, law)):
        assert eqx.tree_equal(again, law)
    assert eqx.tree_at(lambda x: x.mu, law, 3.0).law.law.mu == 3.0
    changed = acc.with_parameters(law, lam=25.0, tau=1.0)
    assert (changed.potential.lam, changed.tau) == (25.0, 1.0)
    assert with_set_speed(acc.Fleet([Same(acc.IDM()), law]), 22.0)[0].law.v0 == 22.0
    assert repr(Same(acc.IDM())).startswith("Same(law=IDM(v0=30, ")


def test_a_mistake_in_a_wrappers_property_is_not_hidden_by_the_inner_law():
    class Slower(Same):
        v_max = property(lambda self: self.mistyped)

    with pytest.raises(AttributeError, match="mistyped"):
        _ = Slower(PAPER).v_max


def test_a_direct_call_of_the_inner_law_reads_the_inner_state():
    class Smoothed(Same):
        def initial_state(self, view):
            return self.inner(view)

        def state_rate(self, view):
            return self.law.acceleration(view) - view.state

        def message(self, view):
            return view.state, self.law.state_rate(view)

    law = Traits(Smoothed(Integral()))
    state = law.initial_state(view_of())
    assert_allclose(state, [0.3 * -1 + 0.7 * 2, 0.0])
    view = view_of(type(state)(5.0, 10.0))
    assert_allclose(law.state_rate(view), [0.3 * -1 + 0.02 * 10 + 0.7 * 2 - 5, -1])
    assert_allclose(law.message(view), [5, -1])


def test_a_message_without_a_state_follows_the_changed_view():
    class Sender(acc.LinearACC):
        def message(self, view):
            return view.speed_ahead

    assert Traits(Filtered(Same(Sender()))).message(view_of(21.0)) == 21.0


class ReleasedStyle(acc.AbstractController):
    law: acc.AbstractController
    L: float = 5.0

    def initial_state(self, view):
        return self.law.initial_state(view)

    def state_rate(self, view):
        return self.law.state_rate(view)

    def acceleration(self, view):
        return self.law.acceleration(view)


class WithLength(Same):
    L: float = 4.0


class WithBackup(Same):
    backup: acc.AbstractController


class HalfAState(Same):
    def initial_state(self, view):
        return 0.0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Same("idm"), "law must be an AbstractController"),
        (lambda: WithLength(PAPER), "must have no field L"),
        (lambda: Same(acc.Vehicle(PAPER, lag=0.1)), "Put the law inside the vehicle"),
        (lambda: HalfAState(acc.CACC()), "both initial_state and state_rate"),
        (lambda: WithBackup(PAPER, Integral()), "Integral inside it, whose state would be dropped"),
        (lambda: ReleasedStyle(Filtered(Integral())), "subclass of acc.AbstractWrapper"),
        (lambda: acc.with_parameters(WRAPPED, k_p=-1), "k_p must be positive"),
    ],
)
def test_bad_wrappers_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        acc.Vehicle(make())


def test_a_wrapper_keeps_the_energy_of_its_law():
    law = acc.PseudoRelativistic(0.5, 20.0, 30.0, acc.CubicPotential(5.0, 35.0))
    for measure in (acc.energy, acc.energy_rate):
        assert_allclose(measure(Same(law), START), measure(law, START), rtol=1e-10)


@pytest.mark.slow
def test_monte_carlo_checks_all_four_guarantees_and_counts_those_that_are_claimed():
    class Claiming(Same):
        guarantees = ("spacing", "energy")

    starts = acc.UniformPlatoons(6, (16, 24), (27, 34))
    bare, same, claiming = (
        acc.monte_carlo(law, starts, 8) for law in (PAPER, Same(PAPER), Claiming(PAPER))
    )
    assert (same.guarantees, claiming.guarantees) == ((), ("spacing", "energy"))
    assert set(same.breaches) == set(bare.breaches) >= set(PAPER.guarantees)
    assert not np.any(list(same.breaches.values()))
    assert_allclose(same.min_spacing, bare.min_spacing, atol=1e-6)


def in_a_fleet(law):
    fleet = acc.Fleet([acc.IDM(), law, acc.Vehicle(law, lag=0.2, delay=0.1, length=7.0)])
    return acc.simulate(fleet, START, [5.0], leader=WAVE).gap


def tuned(law):
    bounds = {"k_d": (0.3, 2.0), "tau": (0.1, 1.0)}
    found = acc.tune(law, WAVE, 3, bounds=bounds, starts=1, steps=3)
    return [found.start_objective, found.objective, found.controller.k_d]


STUDIES = {
    "fleet": in_a_fleet,
    "string_stability": lambda law: acc.string_stability(acc.Vehicle(law, lag=0.2), 20.0).gain,
    "amplification": lambda law: acc.amplification(law, WAVE, 3).speed,
    "monte_carlo": lambda law: (
        acc.monte_carlo(law, acc.UniformPlatoons(2, (30, 40), (20, 25)), 4, horizon=5.0).min_spacing
    ),
    "tune": tuned,
    "assess": lambda law: np.array([check.margin for check in acc.assess(law).checks], float),
}


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_a_study_gives_what_it_gives_for_the_law_written_by_hand(study):
    assert_allclose(STUDIES[study](WRAPPED), STUDIES[study](ByHand()), rtol=1e-6, atol=1e-8)


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_the_exported_c_has_both_states(tmp_path):
    compiled, values = Compiled(WRAPPED, tmp_path), random_inputs(1, 5.0)
    values = {name: x[0] for name, x in values.items()}
    given = compiled.inputs(values), compiled.structs["state"]((21.0, 0.5))
    view, rates = acc.Surroundings(**values, state=(21.0, 0.5)), type(given[1])()
    compiled("state_rate", *given, rates)
    assert_allclose(np.frombuffer(rates), ByHand().state_rate(view), rtol=1e-12)
    assert compiled("acceleration", *given) == pytest.approx(0.45)


def test_wrappers_are_saved_with_their_inner_laws(tmp_path):
    laws = [Filtered(acc.IDM(a=1.0), tau=0.2), Filtered(Same(Integral(k_i=0.05)))]
    acc.save_controller(fleet := acc.Fleet(laws), path := tmp_path / "fleet.json")
    assert json.loads(path.read_text())["controller"]["members"][0]["law"]["law"]["type"] == "IDM"
    for code in ([Filtered, Same, Integral], [Filtered(Same(Integral()))]):
        assert eqx.tree_equal(*jax.device_get((acc.load_controller(path, code), fleet)))
    with pytest.raises(ValueError, match=r"laws=\[Integral\]"):
        acc.load_controller(path, [Filtered, Same])


def test_an_inner_law_that_holds_code_is_saved_as_numbers(tmp_path):
    law = Same(acc.Viscous(PAPER, 1.0, jnp.ones_like))
    acc.save_controller(acc.with_parameters(law, kappa=2.0), path := tmp_path / "law.json")
    assert acc.load_controller(path, [law]).kappa == 2.0
    with pytest.raises(ValueError, match="name an instance"):
        acc.load_controller(path, [Same])
