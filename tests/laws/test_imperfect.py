import jax
import numpy as np
import pytest

import acc_jax as acc
from acc_jax.cli._car_flags import CarFlags
from acc_jax.reports._inputs import describe_car
from tests.cases import section_5_controller

LAW = section_5_controller()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: acc.Imperfect(LAW, lag=-0.1), "lag must be zero or more, but it is -0.1"),
        (lambda: acc.Imperfect(LAW, lag=np.nan), "lag must be finite"),
        (lambda: acc.Imperfect(LAW, lag=[0.1, 0.2]), "lag must be one number"),
        (lambda: acc.Imperfect(LAW, delay=5.5), "delay must be from 0 to 5 s"),
        (lambda: acc.Imperfect(LAW, period=1e-6), "period must be 0, or at least 0.0001 s"),
        (lambda: acc.Imperfect(LAW, dropout=1.5), "dropout must be a probability"),
        (lambda: acc.Imperfect(LAW, seed=-1), "seed must be from 0"),
        (lambda: acc.Imperfect(LAW, limits=3.5), "limits must be a Limits"),
        (lambda: acc.Imperfect("linear"), "controller must be an AbstractController"),
        (lambda: acc.with_parameters(acc.Imperfect(LAW), delay=-1), "delay must be from 0"),
        (lambda: acc.Limits(braking=-3.5), "braking limit must be one positive number"),
        (lambda: acc.Limits(jerk=np.nan), "jerk limit must be one positive number"),
        (lambda: acc.Limits(slow_braking=5), "slow_braking and braking must both be finite"),
        (lambda: acc.CACC(time_gap=0), "time_gap must be positive"),
        (lambda: acc.CACC(radio_delay=-1), "radio_delay must be from 0"),
        (lambda: CarFlags(iso_limits=True, braking_limit=6).apply(LAW), "contradicts"),
    ],
)
def test_bad_values_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("car", [acc.Imperfect(LAW, lag=0.1), acc.CACC()])
@pytest.mark.parametrize(
    "use",
    [
        lambda car: acc.vector_field(car, acc.Platoon([30.0], [20.0, 20.0])),
        lambda car: acc.macro.Fluid(car),
    ],
)
def test_what_would_ignore_a_cars_memory_refuses_it(car, use):
    with pytest.raises(ValueError, match="acts on the present alone"):
        use(car)


def test_wrapping_twice_composes():
    car = acc.Imperfect(acc.Imperfect(LAW, lag=0.2, delay=0.1, seed=4), delay=0.3)
    assert isinstance(car.law, acc.Bidirectional)
    assert (car.lag, car.delay, car.seed, car.v_max, car.L) == (0.2, 0.3, 4, 35.0, 5.1)
    assert not hasattr(acc.Imperfect(acc.CACC()), "potential")


@pytest.mark.parametrize("limits", [None, acc.Limits(braking=3), acc.Limits.iso_15622()])
def test_a_car_survives_its_file(tmp_path, limits):
    car = acc.Imperfect(acc.CACC(packet_loss=0.1, seed=2), lag=0.1, limits=limits, seed=2**32 - 1)
    acc.save_controller(car, tmp_path / "car.json")
    loaded = acc.load_controller(tmp_path / "car.json")
    assert jax.tree.all(jax.tree.map(lambda a, b: a == b and a.dtype == b.dtype, car, loaded))


def test_flags_change_only_what_they_name():
    assert CarFlags().apply(LAW) is LAW
    saved = CarFlags(iso_limits=True, lag=0.2).apply(LAW)
    car = CarFlags(braking_limit=6.0).apply(saved)
    assert (car.lag, car.limits.braking, car.limits.slow_braking) == (0.2, 6.0, None)
    assert (car.limits.jerk, car.limits.slow_jerk) == (2.5, 5.0)
    assert describe_car(CarFlags(delay=0.1).apply(LAW)) == "delay = 0.1"
