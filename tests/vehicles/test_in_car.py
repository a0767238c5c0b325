import numpy as np
import pytest

import acc_jax as acc
from acc_jax.vehicles._fleet import fleet_of
from acc_jax.vehicles._imperfect import in_car

LAW = acc.IDM()
TRUCK = acc.Vehicle(LAW, length=16.5, lag=0.6, limits=acc.Limits.iso_15622())


@pytest.mark.parametrize(
    ("controller", "kind"),
    [
        (LAW, acc.Imperfect),
        (TRUCK, acc.Vehicle),
        (acc.Imperfect(TRUCK), acc.Imperfect),
        (acc.Mixed([LAW, acc.LinearACC()]), acc.Imperfect),
        (acc.Imperfect(acc.Mixed([LAW, acc.LinearACC()]), lag=0.2), acc.Imperfect),
        (acc.Mixed([LAW, TRUCK]), acc.Fleet),
        (acc.Fleet([LAW, LAW]), acc.Fleet),
        (acc.Fleet([LAW, TRUCK]), acc.Fleet),
    ],
)
def test_every_vehicle_changes_in_what_is_named_alone(controller, kind):
    assert in_car(controller, lag=None, limits={}) is controller
    car = in_car(controller, delay=0.1, lag=None, limits={"braking": 6.0})
    assert type(car) is kind
    for old, new in zip(fleet_of(controller, 2), fleet_of(car, 2), strict=True):
        assert (new.delay, new.limits.braking) == (0.1, 6.0)
        assert new.limits.slow_braking in (None, 6.0)
        assert (new.lag, new.length, new.limits.jerk) == (old.lag, old.length, old.limits.jerk)
    replaced = fleet_of(in_car(controller, limits=acc.Limits(1.0)), 2).limits
    assert replaced.acceleration.tolist() == [1, 1] and np.isinf(replaced.jerk).all()
