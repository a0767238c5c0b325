"""IDM, linear ACC, bilateral control and their mixtures. One compiled mixture serves most runs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import acc_jax as acc
from tests.car_following import demand, follow

IDM = acc.IDM(a=1.5, time_gap=1.0)
LINEAR = acc.LinearACC(0.3, 0.3, 1.3, 8.0)
BILATERAL = acc.Bilateral(k_d=0.4, k_v=0.3, k_c=0.01, v_star=20.0, time_gap=1.0, standstill_gap=9.0)
RELATIVISTIC = acc.PseudoRelativistic(0.5, 20.0, 30.0, acc.CubicPotential(5.0, 35.0))
LAWS = [IDM, LINEAR, BILATERAL, RELATIVISTIC, acc.LinearACC(0.2, 0.6, 1.0, 6.0)]

STOP_AND_GO = [0, 10, 25, 625, 640], [20, 20, 0, 0, 20]
TIMES = np.r_[np.linspace(0, 80, 801), np.linspace(620, 700, 801)]


def drive(assignment, start, knots=STOP_AND_GO, times=TIMES, laws=LAWS, **options):
    mixed = acc.Mixed(laws, assignment)
    return acc.simulate(mixed, start, times, leader=acc.SpeedProfile(*knots), **options)


def at_spacing(spacing):
    return acc.Platoon([spacing] * 3, [20.0] * 4)


def view(gap, v, ahead, gap_behind, behind, has_ahead=True, has_behind=True):
    values = v, gap + 5, ahead, gap_behind + 5, behind, has_ahead, has_behind, 1
    return acc.Surroundings(*map(jnp.asarray, values))


@given(*(st.floats(1, 40) for _ in range(5)))
def test_each_law_is_its_equation(gap, v, ahead, gap_behind, behind):
    state = gap, v, ahead, gap_behind, behind
    for law in (IDM, LINEAR, BILATERAL):
        expected = max(demand(law, *state), -1000 * v)
        assert float(law.acceleration(view(*state))) == pytest.approx(expected, abs=1e-10)


def test_a_front_car_has_no_gap_to_close():
    alone = view(1e6, 15.0, 15.0, 20.0, 15.0, has_ahead=False)
    assert float(IDM.acceleration(alone)) == pytest.approx(1.5 * (1 - 0.5**4), rel=1e-14)
    assert float(LINEAR.acceleration(alone)) == 0
    assert float(BILATERAL.acceleration(alone)) == pytest.approx(0.01 * 5)


def test_steady_gaps_down_to_rest():
    for speed in (20.0, 0.0):
        gap = (2 + speed) / np.sqrt(1 - (speed / 30) ** 4)
        np.testing.assert_allclose(acc.equilibrium(IDM, 4, speed).spacing, 5 + gap)
    np.testing.assert_allclose(acc.equilibrium(BILATERAL, 4).spacing, 5 + 9 + 20)
    with pytest.raises(ValueError, match="no steady state at the speed 30"):
        acc.equilibrium(IDM, 4, 30.0)


@pytest.mark.slow
@pytest.mark.parametrize("assignment", [[0] * 4, [1] * 4, [2] * 4, [0, 4, 2, 1]])
def test_cars_stop_wait_and_drive_off_as_with_exact_events(assignment):
    run = drive(assignment, at_spacing(36.0))
    laws = [LAWS[at] for at in assignment[1:]]
    gap, speed, stops = follow(laws, [31.0] * 3, [20.0] * 3, STOP_AND_GO, TIMES)
    assert stops >= 1
    assert run.speed.min() == 0
    np.testing.assert_allclose(run.spacing - 5, gap, atol=2e-5)
    # Within a millisecond of a stop, the two differ by up to the braking times that.
    np.testing.assert_allclose(run.speed[:, 1:], speed, atol=1e-3)


def test_batches_never_reverse():
    random = np.random.default_rng(0)
    speeds = np.pad(random.uniform(0, 1, (64, 3)), ((0, 0), (1, 0)))
    queue = acc.Platoon(random.uniform(7, 16, (64, 3)), speeds)
    found = acc.monte_carlo(LINEAR, queue, horizon=3000.0)
    assert (found.status == acc.Status.OK).all()
    assert found.min_speed.min() == found.final.speed.min() == 0
    for sample in range(3):
        start = np.asarray(queue.spacing[sample]) - 5, speeds[sample, 1:]
        # A car that starts too close is braking, so `follow` finds its stop.
        gap = follow([LINEAR] * 3, *start, ([0], [0]), np.array([3000.0]))[0]
        np.testing.assert_allclose(found.final.spacing[sample] - 5, gap[0], atol=1e-3)


@pytest.mark.slow
def test_a_collision_has_its_time_and_vehicle_whatever_is_saved():
    # Undamped, the gap is 2 − 8·sin(t/2), for a car that closes at 4 m/s on a steady one.
    spring = acc.LinearACC(0.25, 0.0, 0.0, 2.0)
    laws, steady = [*LAWS[:4], spring], (STOP_AND_GO[0], [20] * 5)
    start = acc.Platoon([7.0, 7.0, 60.0], [20, 20, 24, 20])
    for times, tolerance in ((TIMES, None), (TIMES, 1e-6), (TIMES + 50, None)):
        with pytest.warns(UserWarning, match="Vehicle 3 ran into"):
            run = drive([0, 4, 4, 0], start, steady, times, laws, tolerance=tolerance)
        assert (run.status, run.collision_vehicle) == (acc.Status.COLLISION, 3)
        assert float(run.collision_time) == pytest.approx(2 * np.arcsin(0.25), abs=1e-6)
        assert float(run.spacing[-1, 1]) == pytest.approx(5.0, abs=1e-9)


@pytest.mark.slow
def test_a_member_keeps_its_own_momentum_and_a_new_mixture_does_not_compile(compilations):
    dip = STOP_AND_GO[0], [20, 20, 14, 20, 20]
    drive([0] * 4, at_spacing(36.0), dip)
    with compilations() as seen:
        run = drive([0, 3, 0, 3], at_spacing(33.0), dip)
    assert seen == []
    laws = [RELATIVISTIC, IDM, RELATIVISTIC]
    gap, speed, _ = follow(laws, [28.0] * 3, [20.0] * 3, dip, TIMES[:801])
    np.testing.assert_allclose(run.spacing[:801] - 5, gap, atol=1e-5)
    np.testing.assert_allclose(run.speed[:801, 1:], speed, atol=1e-5)


def test_a_law_for_each_car_does_not_grow_the_program():
    def size(cars):
        mixed = acc.Mixed([acc.IDM(time_gap=1 + car / cars) for car in range(cars)])
        platoon = acc.Platoon([40.0] * (cars - 1), [20.0] * cars)
        return str(jax.make_jaxpr(acc.vector_field)(mixed, platoon)).count(" = ")

    assert size(200) == size(4)


def test_a_mixture_is_saved_with_each_law(tmp_path):
    acc.save_controller(acc.Mixed(LAWS, [4, 0, 1, 3, 2]), tmp_path / "mixed.json")
    loaded = acc.load_controller(tmp_path / "mixed.json")
    assert loaded.assignment.tolist() == [4, 0, 1, 3, 2]
    for law, original in zip(loaded.laws, LAWS, strict=True):
        assert type(law) is type(original)
        assert jax.tree.leaves(law) == jax.tree.leaves(original)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: acc.IDM(b=0), "b must be positive"),
        (lambda: acc.LinearACC(time_gap=-1), "time_gap must be zero or more"),
        (lambda: acc.Bilateral(k_v=np.nan), "k_v must be finite"),
        (lambda: acc.Mixed([]), "list of controllers"),
        (lambda: acc.Mixed([IDM, LINEAR], [0, 2]), r"from 0 to 1, but assignment\[1\] is 2"),
        (lambda: acc.Mixed([IDM, LINEAR], [0, 0.5]), "whole number"),
        (lambda: acc.Mixed([acc.Mixed([IDM, IDM])]), "itself Mixed"),
        (lambda: drive([0, 1, 2], at_spacing(30.0)), "each of 3 vehicles.* has 4"),
        (lambda: acc.amplification(acc.Mixed(LAWS), acc.Sinusoid(20, 1, 1), 6), "each of 5"),
        (lambda: drive([3] * 4, acc.Platoon([30] * 3, [31] * 4)), "v_max = 30"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def view_of(gap, speed, ahead):
    return acc.Surroundings(
        *map(jnp.asarray, (speed, gap + 5.0, ahead, 1e6, speed, True, False, 2))
    )


@pytest.mark.parametrize(
    ("gap", "ahead", "command"),
    # Closing at 3 m/s, the three gaps are 7.5, 9.75 and 15 m.
    [(7.0, 7, 0), (8.625, 7, 3.5), (9.75, 7, 7), (12.375, 7, 11), (16.0, 7, 15), (5.25, 20, 15)],
)
def test_follower_stopper_commands_a_speed_by_its_three_gaps(gap, ahead, command):
    found = acc.FollowerStopper().acceleration(view_of(gap, 10.0, ahead))
    assert found == pytest.approx((command - 10.0) / 0.2)


def test_milanes_and_shladovers_acc_follows_or_else_cruises():
    law = acc.MilanesShladover(desired_speed=25.0)
    assert law.acceleration(view_of(20.0, 20.0, 18.0)) == pytest.approx(0.23 * -4 + 0.07 * -2)
    assert law.acceleration(view_of(90.0, 20.0, 18.0)) == pytest.approx(0.4 * 5)
    assert acc.equilibrium(law, 2, 20.0).spacing[0] == pytest.approx(29.0)
