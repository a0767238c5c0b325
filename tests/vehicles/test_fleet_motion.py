"""Fleets and events, against a plain NumPy fleet and against finite differences."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import acc_jax as acc
from tests import plain_fleet as plain
from tests.own_laws import Integral, Relay

WAVE = [0, 1, 4, 7, 10], [22, 22, 17, 17, 22]
LEADER = acc.SpeedProfile(*WAVE)
TIMES = np.array([0.0, 2.5, 5.0, 5.1, 7.0, 9.0, 12.0])
LINEAR, BILATERAL = acc.LinearACC(0.3, 0.6, 1.2), acc.Bilateral(0.1, 0.5)


def start_of(fleet, gaps, speeds, ring=False):
    return acc.Platoon(np.add(gaps, fleet.length[: len(gaps)]), speeds, ring=ring)


def assert_matches(run, expected, atol=2e-4):
    gap, speed, position = expected
    links = np.roll(gap, -1, axis=1) if run.ring else gap[:, 1:]
    for found, wanted in ((run.gap, links), (run.speed, speed), (run.position, position)):
        np.testing.assert_allclose(found, wanted, atol=atol, rtol=0)


@pytest.mark.slow
def test_a_mixed_fleet_with_unequal_delays_and_events_matches_a_plain_one():
    truck = acc.Vehicle(acc.IDM(), length=16.5, lag=0.6, delay=0.45, limits=acc.Limits(0.3, 1.0))
    connected = acc.Vehicle(acc.CACC(radio_delay=0.07), length=4.0, lag=0.1, delay=0.02)
    sampled = acc.Vehicle(LINEAR, lag=0.2, delay=0.13, period=0.1)
    fleet = acc.Fleet(
        [
            sampled,
            connected,
            connected,
            truck,
            acc.Vehicle(BILATERAL, delay=0.2),
            sampled,
            Integral(),
        ]
    )
    cars = [
        plain.Car(plain.linear(0.3, 0.6, 1.2), 5.0, 0.2, 0.13, 0.1),
        plain.Car(plain.cacc, 4.0, 0.1, 0.02, sends=True, radio_delay=0.07),
        plain.Car(plain.idm, 16.5, 0.6, 0.45, limits=(0.3, 1.0)),
        plain.Car(plain.bilateral, delay=0.2),
        plain.Car(plain.integral),
    ]
    gaps, speeds = [13.0, 34.0, 45.0, 50.0, 45.0, 30.0], [22.0, 22, 21, 22, 20, 22, 23]
    events = [
        acc.CutIn(5.0, 6, connected, 20.0, 15.0),
        acc.CutOut(8.0, 4),
        acc.CutIn(1.0, 3, acc.Vehicle(Integral(), length=3.0, lag=0.3, delay=0.25), 22.0, 12.0),
    ]
    run = acc.simulate(fleet, start_of(fleet, gaps, speeds), TIMES, leader=LEADER, events=events)
    cut_ins = [
        (5.0, 6, cars[1], 20.0, 15.0),
        (1.0, 3, plain.Car(plain.integral, 3.0, 0.3, 0.25), 22.0, 12.0),
    ]
    line = [cars[at] for at in (0, 1, 1, 2, 3, 0, 4)]
    assert_matches(run, plain.run(line, gaps, speeds, TIMES, WAVE, cut_ins, [(8.0, 4)]), atol=1e-3)
    assert run.gap[2, 4] == pytest.approx(15.0) and np.isnan(run.speed[1, 7])
    assert run.spacing[2, 4] - run.gap[2, 4] == pytest.approx(4.0)


IDEAL = acc.Fleet([acc.IDM(), acc.Vehicle(LINEAR, length=12.0), Integral(L=4.0), BILATERAL])
PLAIN = [
    plain.Car(plain.idm),
    plain.Car(plain.linear(0.3, 0.6, 1.2), 12.0),
    plain.Car(plain.integral, 4.0),
    plain.Car(plain.bilateral),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ring", "options"),
    [
        (False, {}),
        (True, {"solver": diffrax.Tsit5()}),
        (
            True,
            {
                "solver": diffrax.Heun(),
                "dt0": 0.0017,
                "stepsize_controller": diffrax.ConstantStepSize(),
            },
        ),
    ],
    ids=["open road", "ring", "constant steps"],
)
def test_ideal_cars_cut_in_at_the_front_and_leave_it(ring, options):
    gaps, speeds = [30.0, 28.0, 35.0, 60.0][: 3 + ring], [20.0, 22.0, 21.0, 19.0]
    events = [acc.CutIn(0.0, 1, LINEAR, 21.0, 25.0), acc.CutOut(5.0, 5), acc.CutOut(7.0, 3)]
    run = acc.simulate(IDEAL, start_of(IDEAL, gaps, speeds, ring), TIMES, events=events, **options)
    newcomer = (0.0, 1, plain.Car(plain.linear(0.3, 0.6, 1.2)), 21.0, 25.0)
    assert_matches(
        run, plain.run(PLAIN, gaps, speeds, TIMES, None, [newcomer], [(5.0, 5), (7.0, 3)], ring)
    )


@pytest.mark.slow
def test_when_the_leader_cuts_out_the_next_car_has_a_free_road():
    car, gaps, speeds = acc.Vehicle(acc.IDM(), delay=0.3), [40.0, 40.0], [22.0] * 3
    run = acc.simulate(
        car, acc.Platoon(np.add(gaps, 5), speeds), TIMES, leader=LEADER, events=[acc.CutOut(3.0, 1)]
    )
    assert_matches(
        run,
        plain.run([plain.Car(plain.idm, delay=0.3)] * 3, gaps, speeds, TIMES, WAVE, (), [(3.0, 1)]),
    )


@pytest.mark.slow
@pytest.mark.parametrize("body", [{}, {"lag": 0.2, "delay": 0.1}], ids=["ideal", "delayed"])
def test_unequal_lengths_give_the_gaps_of_equal_ones(body):
    law = acc.Bidirectional(2.0, 2.0, 22.0, 35.0, acc.CubicPotential(5.1, 61.0))
    lengths = [4.0, 16.5, 2.0, 5.1]
    fleets = (
        acc.Fleet([acc.Vehicle(law, length=x, **body) for x in each])
        for each in (lengths, [5.1] * 4)
    )
    unequal, equal = (acc.simulate(x, acc.equilibrium(x), TIMES, leader=LEADER) for x in fleets)
    np.testing.assert_allclose(unequal.gap, equal.gap, atol=1e-8)
    np.testing.assert_allclose(
        unequal.spacing - unequal.gap, np.tile(lengths[:3], (len(TIMES), 1)), atol=1e-12
    )
    np.testing.assert_allclose(-np.diff(unequal.position), unequal.spacing, atol=1e-9)


def test_a_fleet_of_identical_cars_gives_what_imperfect_gives():
    body = {"lag": 0.2, "delay": 0.13, "period": 0.05, "limits": acc.Limits(1.0, 2.0)}
    body |= {"spacing_noise": 0.2, "speed_noise": 0.05, "dropout": 0.1, "seed": 3}
    start = acc.Platoon([30.0, 35.0], [22.0, 20.0, 21.0])
    cars = acc.Imperfect(LINEAR, **body), acc.Fleet([acc.Vehicle(LINEAR, **body)] * 3)
    one, many = (acc.simulate(x, start, TIMES) for x in cars)
    np.testing.assert_allclose(many.spacing, one.spacing, atol=1e-9)
    assert (
        np.abs(
            one.spacing
            - acc.simulate(acc.with_parameters(cars[0], spacing_noise=0.0), start, TIMES).spacing
        ).max()
        > 1e-3
    )


@pytest.mark.slow
def test_cacc_is_an_ordinary_law_and_falls_back_to_its_sensors():
    start, deaf = acc.Platoon([18.0, 40.0, 18.0, 18.0], [22.0] * 5), acc.CACC(packet_loss=1.0)

    def gaps(*laws):
        return acc.simulate(acc.Fleet([LINEAR, *laws]), start, TIMES, leader=LEADER).gap

    shipped = gaps(acc.CACC(), acc.IDM(), acc.CACC(), acc.CACC())
    np.testing.assert_allclose(gaps(Relay(), acc.IDM(), Relay(), Relay()), shipped, atol=1e-6)
    np.testing.assert_allclose(gaps(acc.CACC(), acc.IDM(), deaf, acc.CACC()), shipped, atol=1e-7)
    assert np.abs(gaps(acc.CACC(), acc.IDM(), acc.CACC(), deaf) - shipped).max() > 1.0


@pytest.mark.parametrize("body", [{}, {"lag": 0.2, "delay": 0.25}], ids=["ideal", "delayed"])
@pytest.mark.slow
def test_events_are_batched_and_differentiated_in_their_time_too(body):
    car = acc.Vehicle(Integral(), **body)
    start = acc.equilibrium(car, 3, 22.0)

    @jax.jit
    def outcome(x, place=3):
        events = [acc.CutIn(x[0], place, None, x[1], x[2]), acc.CutOut(x[3], 2)]
        run = acc.simulate(car, start, [9.0], leader=LEADER, events=events)
        return run.gap[0, 1] + run.speed[0, 2] + run.position[0, 3]

    # The first time is also one of the leader's kinks.
    x = jnp.array([4.0, 19.0, 10.0, 6.3])
    differences = [(outcome(x + h) - outcome(x - h)) / 2e-4 for h in 1e-4 * np.eye(4)]
    np.testing.assert_allclose(jax.grad(outcome)(x), differences, rtol=1e-3)
    batch = jax.vmap(outcome, (None, 0))(x, jnp.array([3, 2, 7]))
    assert batch[0] == pytest.approx(float(outcome(x)), abs=1e-6) and abs(batch[1] - batch[0]) > 1
    assert np.isinf(batch[2])


@pytest.mark.slow
@pytest.mark.parametrize("time", [0.0, 2.0])
@pytest.mark.parametrize("car", [LINEAR, acc.Vehicle(LINEAR, delay=0.1)], ids=["ideal", "delayed"])
def test_a_vehicle_that_finds_no_room_collides(car, time):
    with pytest.warns(UserWarning, match="vehicle 4 cuts in where it does not fit"):
        run = acc.simulate(
            car, acc.equilibrium(car, 3, 22.0), TIMES, events=[acc.CutIn(time, 3, None, 22.0, 25.0)]
        )
    assert run.collision_time == pytest.approx(time, abs=1e-8)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (lambda: [acc.CutIn(1.0, 1, None, 20.0, 5.0)], "ahead of the leader"),
        (lambda: [acc.CutOut(1.0, 4)], "vehicle 4, which is not in the lane"),
        (
            lambda: [acc.CutIn(2.0, 2, None, 20.0, 5.0), acc.CutOut(1.0, 2)],
            "CutIn at 2 s names vehicle 2",
        ),
        (lambda: [acc.CutIn(1.0, 2, None, 20.0, 0.0)], "gap must be positive"),
        (lambda: [acc.CutOut(-1.0, 2)], "time must be zero or more"),
        (lambda: [acc.CutOut(1.0, 1.5)], "whole number"),
        (lambda: [acc.CutIn(1.0, 2, IDEAL, 20.0, 5.0)], "one vehicle"),
        (lambda: [(1.0, 2)], "list of CutIn and CutOut"),
        (lambda: [acc.CutOut(1.0, 2)] * 101, "from 0 to 100"),
    ],
)
def test_an_impossible_event_is_named(events, message):
    with pytest.raises(ValueError, match=message):
        acc.simulate(
            LINEAR, acc.Platoon([30.0] * 2, [22.0] * 3), TIMES, leader=LEADER, events=events()
        )
