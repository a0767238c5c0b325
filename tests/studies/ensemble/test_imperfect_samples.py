import numpy as np
import pytest

import acc_jax as acc
from tests.cases import example_1_controller

LAW = example_1_controller()
STARTS = acc.UniformPlatoons(2, spacing=(6.0, 12.0), speed=(25.0, 34.0))
CAR = acc.Imperfect(LAW, lag=0.2, spacing_noise=0.2, dropout=0.1, limits=acc.Limits(1.0, 2.0))


@pytest.fixture(scope="module")
def found():
    return acc.monte_carlo(CAR, STARTS, 100, horizon=5.0)


def test_a_collision_is_a_violation_and_no_failure(found):
    closing = np.maximum(np.diff(found.initial.speed)[:, 0], 0)
    doomed = closing**2 / (2 * 3.0) > found.initial.spacing[:, 0] - 5.0
    assert doomed.any()
    assert np.all(found.status[doomed] == acc.Status.COLLISION)
    assert found.failures == 0
    assert doomed.sum() <= found.collisions <= found.violations < 50


def test_a_samples_noise_does_not_depend_on_its_place(found):
    again = acc.monte_carlo(CAR, found.initial[90:10:-3], horizon=5.0)
    np.testing.assert_allclose(again.final.speed, found.final.speed[90:10:-3], atol=1e-9)


def test_each_sample_has_noise_of_its_own():
    near = acc.UniformPlatoons(2, spacing=(15.0, 15.0 + 1e-9), speed=(30.0, 30.0))
    speeds = acc.monte_carlo(CAR, near, 20, horizon=5.0).final.speed[:, 0]
    assert np.diff(np.sort(speeds)).min() > 1e-7
    with pytest.raises(ValueError, match="starting states must differ"):
        acc.monte_carlo(CAR, acc.UniformPlatoons(2, (15.0, 15.0), (30.0, 30.0)), 20)
