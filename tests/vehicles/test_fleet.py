"""A fleet's form, its parameters by name and its files; and laws that would drop a setting."""

import json

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import acc_jax as acc
from tests.cases import EXAMPLE_1, bidirectional
from tests.own_laws import Integral, Network

PAPER = bidirectional(EXAMPLE_1)
CAR = acc.Vehicle(PAPER, length=4.5, lag=0.2, delay=0.1, limits=acc.Limits.iso_15622())
TRUCK = acc.Vehicle(acc.IDM(), length=16.5, lag=0.6, limits=acc.Limits(0.8, 3.0))
MEMBERS = [CAR, TRUCK, acc.CACC(radio_delay=0.1), PAPER, acc.IDM(a=1.0)]
FLEET = acc.Fleet(MEMBERS, [0, 1, 0, 2, 3, 4])
START = acc.Platoon([30.0], [20.0, 20.0])


def form(tree):
    return jax.tree.structure(tree), [(x.shape, x.dtype) for x in jax.tree.leaves(tree)]


@given(st.permutations(range(5)), st.integers(0, 4))
def test_another_order_has_the_same_form_and_so_never_recompiles(order, extra):
    fleet = acc.Fleet([MEMBERS[at] for at in (*order, extra)])
    assert form(fleet) == form(FLEET)
    assert fleet.length.tolist() == [[4.5, 16.5, 5, 5, 5][at] for at in (*order, extra)]
    assert eqx.tree_equal(jax.device_get(fleet[order.index(4)].law), jax.device_get(MEMBERS[4]))


def test_memory_is_linear_in_the_vehicles():
    sizes = [sum(x.nbytes for x in jax.tree.leaves(acc.Fleet(MEMBERS * n))) for n in (10, 10_000)]
    assert sizes[1] == 1000 * sizes[0]


def test_a_name_reaches_every_vehicle_or_some():
    names = {"lag": 0.3, "2.lag": 0.9, "IDM.time_gap": 2.0, "1,5.mu": 3.0, "4-6.length": 7.0}
    fleet = acc.with_parameters(FLEET, **names, delay=np.arange(6) / 10)
    assert fleet.lag.tolist() == [0.3, 0.9, 0.3, 0.3, 0.3, 0.3] and fleet.delay[5] == 0.5
    assert [fleet[at].law.time_gap for at in (1, 3, 5)] == [2.0, 0.5, 2.0]
    assert [fleet[at].law.mu for at in (0, 2, 4)] == [3.0, 0.5, 3.0]
    assert fleet.length.tolist() == [4.5, 16.5, 4.5, 7, 7, 7]
    assert acc.with_parameters(FLEET, L=4.0).length.tolist() == [4.5, 16.5, 4.5, 4, 4, 4]


def test_a_mixture_has_its_laws_parameters():
    mixed = acc.Mixed([acc.IDM(), acc.LinearACC(), acc.IDM(a=1.0)], [0, 1, 2, 0])
    changed = acc.with_parameters(mixed, a=2.0, k_gap=0.4)
    assert changed.kinds[0].a.tolist() == [2.0, 2.0] and changed.laws[1].k_gap == 0.4
    one = acc.with_parameters(acc.Imperfect(mixed, lag=0.2), **{"4.a": 1.5})
    assert [one[at].law.a for at in (0, 2, 3)] == [0.73, 1.0, 1.5] and one.lag.tolist() == [0.2] * 4


def test_a_fleet_keeps_what_all_its_laws_have_alike():
    fleet = acc.Fleet([acc.Vehicle(PAPER, length=x) for x in (4.0, 12.0, 5.0)])
    assert fleet.guarantees == PAPER.guarantees and acc.with_parameters(fleet, mu=2.0).mu == 2.0
    np.testing.assert_allclose(acc.equilibrium(fleet).spacing, [19.0, 27.0])
    assert acc.energy(fleet, acc.Platoon([9.0, 27.0], [30.0] * 3)) == pytest.approx(1000 / 5)
    uneven = acc.with_parameters(fleet, **{"2.mu": 2.0})
    assert (uneven.guarantees, uneven.mu, uneven.v_star) == ((), None, 30.0)
    assert acc.with_parameters(fleet, **{"2.v_star": 25.0}).v_star is None
    assert FLEET.v_star is None and FLEET.v_max == 35.0
    found = acc.monte_carlo(fleet, acc.UniformPlatoons(3, (12.5, 40), (0, 35)), 64)
    assert found.violations == 0 and found.energy_rise is not None and 0 < found.min_gap.min() < 1


def test_wrapping_a_vehicle_keeps_its_settings():
    for again in (acc.Vehicle(CAR, delay=0.3), acc.Vehicle(acc.Imperfect(CAR, delay=0.3))):
        assert (again.length, again.lag, again.delay, again.limits.jerk) == (4.5, 0.2, 0.3, 2.5)
    assert acc.with_parameters(acc.Vehicle(PAPER), lag=0.3).guarantees == ("spacing", "speed")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: acc.with_parameters(FLEET, nope=1.0), "choose from .*k_p"),
        (lambda: acc.with_parameters(FLEET, **{"2.mu": 1.0}), "Vehicle 2 has no parameter 'mu'"),
        (lambda: acc.with_parameters(FLEET, **{"7.lag": 1.0}), "from 1 to 6"),
        (lambda: acc.with_parameters(FLEET, **{"3.lag": -1.0}), "lag must be zero or more"),
        (lambda: acc.with_parameters(FLEET, **{"6.a": 0.0}), "a must be positive"),
        (lambda: acc.with_parameters(FLEET, length=0.0), "length must be positive"),
        (lambda: acc.with_parameters(FLEET, lag=[0.1, 0.2]), "must have 6 entries"),
        (lambda: acc.with_parameters(CAR, **{"2.lag": 0.1}), "list them in a Fleet"),
        (lambda: acc.Vehicle(FLEET, lag=0.1), "with_parameters"),
        (lambda: acc.Imperfect(FLEET, lag=0.1), "with_parameters"),
        (lambda: acc.Fleet([]), "list of vehicles"),
        (lambda: acc.Fleet([CAR, FLEET]), "single vehicles"),
        (lambda: acc.Fleet([CAR], [0, 1]), "from 0 to 0"),
        (lambda: acc.simulate(FLEET, START, [1.0]), "each of 6 vehicles"),
        (lambda: acc.simulate(TRUCK, acc.Platoon([10.0], [1.0, 1.0]), [1.0]), "ahead, 16.5 m"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


class Wrapper(acc.AbstractController):
    inner: object
    L: float = 5.0

    def acceleration(self, view):
        return self.inner.acceleration(view)


class Carrier(Wrapper):
    def initial_state(self, view):
        return self.inner.initial_state(view)

    def state_rate(self, view):
        return self.inner.state_rate(view)


class FullCarrier(Carrier):
    def message(self, view):
        return self.inner.message(view)


def hiding(part):
    class Hidden(acc.AbstractController):
        L: float = 5.0

        def acceleration(self, view):
            return part.acceleration(view)

    return Hidden()


class HalfAState(Wrapper):
    def initial_state(self, view):
        return 0.0


class Overriding(acc.Imperfect):
    def acceleration(self, view):
        return 0.0


class Echo(Integral):
    def message(self, view):
        return view.message_ahead + 1.0


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (Wrapper(acc.Imperfect(acc.IDM(), lag=0.3)), r"acc.Vehicle\(Wrapper\(law\), lag"),
        (Wrapper(Wrapper(TRUCK)), "Put the law inside the vehicle"),
        (Wrapper(acc.Mixed([acc.IDM(), TRUCK])), "Put the law inside the vehicle"),
        (hiding(acc.Imperfect(acc.IDM(), lag=0.3)), "Put the law inside the vehicle"),
        (Wrapper(acc.CACC()), "state would be dropped.*acc.AbstractWrapper"),
        (Wrapper(Integral()), "state would be dropped"),
        (Carrier(acc.CACC()), "message would be dropped"),
        (hiding(acc.CACC()), "a law that has no state"),
        (HalfAState(acc.IDM()), "both initial_state and state_rate"),
        (Overriding(acc.IDM()), "would be ignored"),
        (Echo(), "cannot read view.message_ahead"),
    ],
    ids=lambda x: x[:20] if isinstance(x, str) else type(x).__name__,
)
def test_nothing_is_dropped_in_silence(law, message):
    with pytest.raises(ValueError, match=message):
        acc.simulate(law, START, [1.0])


@pytest.mark.slow
def test_a_law_that_carries_another_has_its_state_and_its_radio():
    law, leader = acc.CACC(radio_delay=0.3), acc.SpeedProfile([0, 2], [20, 15])
    laws = law, FullCarrier(law), acc.with_parameters(law, radio_delay=0.0)
    own, carried, prompt = (acc.simulate(x, START, [3.0], leader=leader).gap.item() for x in laws)
    assert carried == pytest.approx(own, abs=1e-9) and abs(prompt - own) > 0.3


@pytest.mark.parametrize(
    "vehicles",
    [CAR, acc.Vehicle(PAPER), FLEET, acc.Mixed([TRUCK, PAPER])],
    ids=lambda x: type(x).__name__,
)
def test_a_vehicle_or_a_fleet_is_saved_whole(vehicles, tmp_path):
    acc.save_controller(vehicles, tmp_path / "saved.toml")
    again = acc.load_controller(tmp_path / "saved.toml")
    assert eqx.tree_equal(*jax.device_get((again, vehicles)))


def test_a_law_of_ones_own_is_saved_as_numbers_and_needs_its_code_again(tmp_path):
    network = jax.tree.map(lambda x: 2 * x if eqx.is_array(x) else x, Network())
    acc.save_controller(
        acc.Fleet([Integral(k_i=0.05), acc.Vehicle(network, lag=0.1)]),
        path := tmp_path / "own.json",
    )
    again = acc.load_controller(path, laws=[Integral, Network()])
    assert again[0].law.k_i == 0.05 and again[1].lag == 0.1
    assert eqx.tree_equal(*jax.device_get((again[1].law.net, network.net)))
    with pytest.raises(ValueError, match=r"never loads code.*laws=\[Network\]"):
        acc.load_controller(path, laws=[Integral])
    content = json.loads(path.read_text())
    del content["controller"]["members"][0]["law"]["parameters"]["k_p"]
    path.write_text(json.dumps(content))
    with pytest.raises(ValueError, match="differ in the field 'k_p'"):
        acc.load_controller(path, laws=[Integral, Network])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '[[vehicle]]\nlaw = "idm"\nlagg = 1',
            "number 1: IDM has no parameter 'lagg'.*also has count",
        ),
        ('[[vehicle]]\nlaw = "idm"\nlag = "0.2"', "lag must be a number"),
        ('[[vehicle]]\nlaw = "idm"\nlimits = {brake = 3}', 'limits must be "iso"'),
        ('[[vehicle]]\nlaw = "idm"\ncount = 1000000', "count must be from 1 to 100,000"),
        ('[[vehicle]]\nlaw = "car"', "law must be one of"),
        ('[[vehicle]]\nlaw = "os:getcwd"', "a file never loads code"),
        ('lag = 0.2\n[[vehicle]]\nlaw = "idm"', "'lag' outside any"),
        ('version = 2\n[[vehicle]]\nlaw = "idm"', "reads 'acc-jax fleet' up to version 1"),
        ("[vehicle]\nlaw = 3", r"a \[\[vehicle\]\] table for each"),
        ("[[vehicle]\n", "not valid TOML"),
    ],
)
def test_a_mistyped_fleet_is_named(text, message, tmp_path):
    (tmp_path / "fleet.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        acc.load_controller(tmp_path / "fleet.toml")
