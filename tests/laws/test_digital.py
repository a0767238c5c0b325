"""Digital laws, against a plain NumPy loop, and in the studies that treat them apart."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from tests.digital_laws import START, Eased, Halved, Smoothed, by_hand, simulated


class Fixed(acc.AbstractController):
    period = 0.1
    L: float = 5.0

    def acceleration(self, view):
        return 0.2 * (view.spacing_ahead - 7 - 1.2 * view.speed) + view.speed_ahead - view.speed


@pytest.mark.slow
@pytest.mark.parametrize("wrapper", [None, Eased, Halved])
def test_the_state_the_command_and_the_message_follow_a_plain_loop(wrapper):
    law = wrapper(Smoothed()) if wrapper else Smoothed()
    assert_allclose(simulated(law, 5.0), by_hand(50, wrapper), rtol=0, atol=1e-9)


@pytest.mark.slow
def test_it_runs_the_same_ahead_of_a_car_that_is_not_sampled():
    start = acc.Platoon([*START.spacing, 40.0], [*START.speed, 20.0])
    found = simulated(acc.Fleet([*[Smoothed()] * 4, acc.IDM()]), 5.0, start)
    assert_allclose(found[[0, 1, 2, 4, 5, 6, 7]], by_hand(50), rtol=0, atol=1e-8)


def test_a_vehicle_takes_its_laws_period_and_refuses_another():
    assert float(acc.Vehicle(Halved(Smoothed(0.2)), lag=0.1).period) == 0.2
    for kind in (acc.Vehicle, acc.Imperfect):
        with pytest.raises(ValueError, match=r"period of 0.1 s, but its vehicle .* 0.2 s"):
            kind(Smoothed(), period=0.2)
    with pytest.raises(ValueError, match=r"Smoothed inside it has a period of 0\.2 s"):
        acc.simulate(Eased(Smoothed(0.2)), START, [1.0])
    with pytest.raises(ValueError, match="digital law's period must be at least"):
        acc.simulate(Smoothed(0.0), START, [1.0])


@pytest.mark.parametrize(
    "carried",
    [
        lambda law: law,
        lambda law: acc.Vehicle(law, period=0.1),
        lambda law: acc.Imperfect(law, period=0.1),
        lambda law: acc.Fleet([law, law]),
    ],
    ids=["bare", "vehicle", "imperfect", "fleet"],
)
def test_the_name_period_reaches_every_digital_law_in_a_wrapper(carried):
    changed = acc.with_parameters(carried(Eased(Halved(Smoothed()))), period=0.25)
    car = acc.Vehicle(changed[1] if isinstance(changed, acc.Fleet) else changed)
    assert float(car.period) == float(car.law.period) == float(car.law.law.law.period) == 0.25


def test_mistakes_in_a_digital_law_are_named():
    class NoPeriod(acc.AbstractController):
        L: float = 5.0

        def acceleration(self, view):
            return 0.5 * view.command

    class Counting(NoPeriod):
        def initial_state(self, view):
            return 0.0

        def next_state(self, view):
            return view.state + 1

    class Holding(acc.AbstractController):
        law: acc.AbstractController
        L: float = 5.0

        def acceleration(self, view):
            return self.law.acceleration(view)

    for law, words in [
        (NoPeriod(), "view.command can be read by a digital law alone"),
        (Counting(), "needs a field `period`"),
        (Holding(Fixed()), "whose period would be dropped"),
    ]:
        with pytest.raises(ValueError, match=words):
            acc.simulate(law, START, [1.0])


def test_what_needs_a_continuous_law_refuses_a_digital_one():
    with pytest.raises(ValueError, match="this law is digital"):
        acc.vector_field(Smoothed(), START)
    with pytest.raises(ValueError, match="this law is digital"):
        acc.macro.Fluid(Eased(acc.Bidirectional(0.5, 0.2, 30.0, 35.0, acc.CubicPotential(5, 20))))


class Stepping(acc.AbstractController):
    """Its command is right only if its own period is its car's."""

    period: float = 0.1
    L: float = 5.0

    def acceleration(self, view):
        wanted = 0.3 * (view.spacing_ahead - 7 - 1.5 * view.speed) + view.speed_ahead - view.speed
        return view.command + self.period / (0.1 + self.period) * (wanted - view.command)


@pytest.mark.slow
@pytest.mark.parametrize("in_fleet", [False, True])
def test_a_margin_of_the_period_changes_the_laws_own(in_fleet):
    def cars(period):
        law = Eased(Stepping(period), period)
        return acc.Fleet([acc.IDM(), law]) if in_fleet else law

    stop = acc.Scenario.emergency_stop(cars(0.1), 2, speed=20.0)
    found = acc.margins(cars(0.1), stop, {"period": (0.05, 3.0)}, points=4, resolution=0.2)
    tried = found.to_frame()
    assert tried.value.min() == 0.05
    assert found["period"].cause == "collision"
    again = acc.margins(
        cars(found["period"].safe), stop, {"lag": (0.1, 0.2)}, points=2, resolution=1
    )
    nearest = tried.min_spacing[tried.value == found["period"].safe]
    assert_allclose(again.to_frame().min_spacing[0], nearest, rtol=1e-9)


def test_a_period_that_a_digital_law_cannot_have_is_refused():
    stop, sides = acc.Scenario(START, horizon=1.0), {"lag": [0.1, 0.2], "period": [0.0, 0.1]}
    with pytest.raises(ValueError, match="Smoothed is digital, so its period must be above 0"):
        acc.safety_map(Smoothed(), stop, sides)
    with pytest.raises(ValueError, match="constant of the class"):
        acc.margins(Fixed(), stop, {"period": (0.1, 1.0)})


def test_a_typed_fleet_and_a_saved_one_keep_the_laws_period(tmp_path):
    (typed := tmp_path / "fleet.toml").write_text(
        '[[vehicle]]\nlaw = "idm"\n[[vehicle]]\nlaw = "Smoothed"\nperiod = 0.25\nlag = 0.2\n'
    )
    acc.save_controller(acc.load_controller(typed, [Smoothed]), tmp_path / "fleet.json")
    fleet = acc.load_controller(tmp_path / "fleet.json", [Smoothed])
    assert fleet.period.tolist() == [0.0, 0.25]
    assert float(fleet[1].law.period) == 0.25


def test_one_number_is_not_spread_over_a_state_of_two():
    class Short(Fixed):
        def initial_state(self, view):
            return np.zeros(2)

        def next_state(self, view):
            return view.state[0]

    with pytest.raises(ValueError, match="next_state must give a state of the form"):
        acc.simulate(Short(), START, [1.0])


def test_a_period_that_does_not_sample_is_pointed_out():
    class Swaying(acc.AbstractController):
        period: float = 20.0
        L: float = 5.0

        def acceleration(self, view):
            return (21 - view.speed) / self.period

    with pytest.warns(UserWarning, match="Swaying runs continuously"):
        assert float(acc.Vehicle(Swaying()).period) == 0
