import pytest

import acc_jax as acc
from tests.cases import section_5_controller

LAW = section_5_controller()


def test_an_emergency_stop_brakes_as_told():
    stop = acc.Scenario.emergency_stop(LAW, 3, braking=7.5)
    assert (stop.leader(2.0), stop.leader(4.0), stop.horizon) == (15.0, 0.0, 14.0)


def test_a_cut_in_is_unseen_until_the_delay_has_passed():
    cut = acc.Scenario.cut_in(LAW, 2, slower_by=4.0, gap_share=0.25)
    assert cut.initial.spacing[0] == pytest.approx(5.1 + 0.25 * 55.9)

    class Reporter(acc.AbstractController):
        """Its acceleration shows what it senses."""

        L: float = 5.1

        def acceleration(self, view):
            return 1e-3 * (view.spacing_ahead + 10 * view.speed_ahead)

    car = acc.Imperfect(Reporter(), delay=0.5)
    run = acc.simulate(car, cut.initial, [0.49, 0.5 + 1e-9], leader=cut.leader)
    assert (1e3 * run.acceleration[:, 1]).tolist() == pytest.approx(
        [61 + 300, 5.1 + 0.25 * 55.9 + 260]
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: acc.Scenario.emergency_stop(LAW, braking=-6), "braking must be positive"),
        (lambda: acc.Scenario.emergency_stop(acc.CACC()), "speed must be given"),
        (lambda: acc.Scenario.cut_in(LAW, gap_share=2), "gap_share must be at most 1"),
        (lambda: acc.Scenario.cut_in(LAW, slower_by=40), "slower_by must be at most the speed"),
        (lambda: acc.Scenario.cut_in(LAW, horizon=0), "horizon must be positive"),
        (lambda: acc.Scenario.behind(LAW, acc.Sinusoid(30, 1, [1, 2])), "one leader"),
    ],
)
def test_bad_scenarios_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
