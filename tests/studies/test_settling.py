"""A run that is called settled agrees with a far longer one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from tests.cases import SECTION_5, bidirectional

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(("car", "last"), [({"delay": 1.0}, 4.93), ({"period": 1.0}, 0.1498)])
def test_a_quick_wave_is_followed_until_it_has_passed_a_slow_car(car, last):
    found = acc.amplification(acc.Imperfect(acc.LinearACC(), **car), acc.Sinusoid(20, -1, 10.0), 5)
    assert found.settled and found.speed[-1] == pytest.approx(last, rel=1e-3)


def test_a_slow_build_up_is_waited_for():
    found = acc.amplification(bidirectional(SECTION_5), acc.Sinusoid(30, -0.5, 5.0), 5)
    assert found.settled
    assert_allclose(found.speed[np.array([0, -1])], [1.1436e-3, 2.55e-5], rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["paper", "linear", "imperfect"])
def test_over_random_laws_cars_and_leaders(kind):
    random, checked = np.random.default_rng(len(kind)), 0

    def draw(low, high, size=None):
        return np.exp(random.uniform(np.log(low), np.log(high), size))

    for _ in range(6):
        law = acc.LinearACC(draw(0.02, 1), draw(0.05, 1.5), draw(0.6, 2))
        if kind == "paper":
            law = bidirectional(SECTION_5, mu=draw(0.1, 10), eps=draw(0.01, 20))
        elif kind == "imperfect":
            lag, delay, period = draw(0.02, 0.8, 3) * random.integers(2, size=3)
            law = acc.Imperfect(law, lag=lag, delay=delay, period=period)
        sizes, length = draw(0.1, 4, 4) * random.choice([-1, 1], 4), draw(0.3, 30)
        leaders = [
            acc.Sinusoid(30, sizes[:3], draw(0.05, 10, 3)),
            acc.SpeedProfile([0, length, 2 * length], [30, 30 + sizes[3], 30]),
        ]
        found = acc.amplification(law, leaders, 5)
        settled = np.asarray(found.settled)
        horizon = 10 * np.max(found.horizon, where=settled, initial=100)
        longer = acc.amplification(law, leaders, 5, horizon=horizon)
        assert_allclose(found.speed[settled], longer.speed[settled], rtol=3e-3, atol=2e-6)
        checked += settled.sum()
    assert checked >= 16
