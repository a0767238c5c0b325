import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import acc_jax as acc
from tests.cases import EXAMPLE_1, REFERENCE, SECTION_5, Careless, bidirectional, scipy_run

START = acc.Platoon([17, 22, 16.5, 23], [28, 33.5, 27.5, 31, 34])


@pytest.mark.parametrize("case", REFERENCE["free_platoon"], ids=["example 1", "5 cm from contact"])
def test_free_platoon(case):
    start = acc.Platoon(case["initial_spacing"], case["initial_speed"])
    run = acc.simulate(bidirectional(case["controller"]), start, case["time"])
    assert_allclose(run.spacing, case["spacing"], atol=1e-4, rtol=0)
    assert_allclose(run.speed, case["speed"], atol=1e-4, rtol=0)
    assert run.status == acc.Status.OK


@settings(max_examples=8)
@given(
    mu=st.floats(0.05, 20),
    eps=st.floats(0.01, 20),
    gaps=st.lists(st.floats(1e-2, 30), min_size=4, max_size=4),
    speed=st.lists(st.floats(0, 35), min_size=5, max_size=5),
)
def test_any_admissible_start_agrees_with_scipy(mu, eps, gaps, speed):
    values, spacing, times = EXAMPLE_1 | {"mu": mu, "eps": eps}, 5 + np.array(gaps), [0.3, 2, 9]
    run = acc.simulate(bidirectional(values), acc.Platoon(spacing, speed), times)
    expected = scipy_run(values, spacing, speed, times)
    assert_allclose(run.spacing, expected[0], atol=1e-5)
    assert_allclose(run.speed, expected[1], atol=1e-5)


def test_distant_vehicles_follow_the_closed_form_of_proposition_3_1():
    speed, times = np.array([28, 33, 27, 31, 34.0]), np.linspace(0, 10, 21)
    run = acc.simulate(bidirectional(EXAMPLE_1), acc.Platoon([60] * 4, speed), times)
    omega = 0.5 + 35 * 0.1 / 150
    fade = np.exp(-omega * times)[:, None]
    assert_allclose(run.speed, 30 + (speed - 30) * fade, atol=1e-7)
    assert_allclose(run.acceleration, -omega * (speed - 30) * fade, atol=1e-7)
    travel = 30 * times[:, None] + (speed - 30) * (1 - fade) / omega
    assert_allclose(run.position, travel - 60 * np.arange(5), atol=1e-6)


def test_behind_a_leader_that_stops_for_a_minute():
    (case,) = REFERENCE["standstill"]
    c = bidirectional(case["controller"])
    leader = acc.SpeedProfile(case["leader_time"], case["leader_speed"])
    run = acc.simulate(c, acc.equilibrium(c, 5, 30.0), case["time"], leader=leader)
    assert_allclose(run.spacing, case["spacing"], atol=1e-3, rtol=0)
    assert_allclose(run.speed[:, 1:], case["follower_speed"], atol=1e-3, rtol=0)
    assert_allclose(run.position[:, 0], [150, 150, 150, 2100], atol=1e-6)


def test_behind_a_leader_that_stops_for_ten_minutes():
    c, points, times = (
        bidirectional(SECTION_5),
        ([0, 10, 610, 640], [30, 0, 0, 30]),
        [300, 610, 700],
    )
    run = acc.simulate(c, acc.equilibrium(c, 5), times, leader=acc.SpeedProfile(*points))
    expected = scipy_run(SECTION_5, [61] * 4, [30] * 5, times, lambda t: np.interp(t, *points))
    assert_allclose(run.spacing, expected[0], atol=1e-5)
    assert_allclose(run.speed, expected[1], atol=1e-6)


def test_a_short_manoeuvre_after_a_long_calm_is_not_stepped_over():
    c = bidirectional(SECTION_5)

    def after(wait):
        leader = acc.SpeedProfile(wait + np.array([0, 0.1, 0.2, 0.3]), [30, 5, 5, 30])
        return acc.simulate(c, acc.equilibrium(c, 5), [wait + 2.0], leader=leader).spacing

    assert after(0.0)[0, 0] < 58
    assert_allclose(after(5000.0), after(0.0), atol=1e-6)


def test_a_function_of_time_as_the_leader():
    c, times = bidirectional(SECTION_5), [150.0, 203.0, 220.0]

    def dip(t, numbers=jnp):
        return 30 - 10 * numbers.exp(-((t - 200) ** 2))

    run = acc.simulate(c, acc.equilibrium(c, 5), times, leader=dip)
    expected = scipy_run(SECTION_5, [61] * 4, [30] * 5, times, lambda t: dip(t, np), max_step=0.5)
    assert_allclose(run.spacing, expected[0], atol=1e-6)
    assert run.spacing[1, 0] < 55


def test_replay_of_a_recording(data):
    (case,) = REFERENCE["replay"]
    c, recording = (
        bidirectional(case["controller"]),
        acc.read_recording(data / "openacc" / case["file"]),
    )
    run = acc.simulate(c, acc.equilibrium(c, 8, 8.2), case["time"], leader=recording)
    assert_allclose(run.spacing, case["spacing"], atol=1e-3, rtol=0)
    assert_allclose(run.speed[:, 1:], case["follower_speed"], atol=1e-3, rtol=0)


@pytest.mark.slow
def test_a_stiff_viscous_ring_agrees_with_scipy_on_the_public_field():
    c = acc.Viscous(bidirectional(EXAMPLE_1), kappa=2.0)
    start = acc.Platoon([5.05, 12, 7, 9], [3, 35, 20, 30], ring=True)
    field = jax.jit(
        lambda y: jnp.concatenate(
            jax.tree.leaves(acc.vector_field(c, acc.Platoon(y[:4], y[4:], ring=True)))
        )
    )
    y0 = np.r_[start.spacing, start.speed]
    expected = solve_ivp(lambda t, y: field(y), (0, 3), y0, "LSODA", rtol=1e-11, atol=1e-11).y[
        :, -1
    ]
    run = acc.simulate(c, start, [3.0])
    assert_allclose(np.r_[run.spacing[0], run.speed[0]], expected, atol=1e-6)
    assert_allclose(run.spacing.sum(), 33.05, atol=1e-9)


@pytest.mark.slow
def test_a_pseudo_relativistic_car_returns_from_within_round_off_of_the_limit():
    c = acc.PseudoRelativistic(0.5, 30, 35, acc.CubicPotential(5, 20))
    times = np.linspace(0, 120, 61)
    run = acc.simulate(c, acc.Platoon([5.5], [30, 30]), times)

    def rate(t, y):  # In the log-odds of v/v_max, where nothing is lost.
        v = 35 / (1 + np.exp(-y[1:]))
        depth, gap = max(20 - y[0], 0), y[0] - 5
        force = (3 * depth**2 / gap + depth**3 / gap**2) * np.array([1, -1])
        return np.r_[v[0] - v[1], 35 / 150 * (force - 0.5 * (v - 30))]

    y0 = [5.5, np.log(6), np.log(6)]
    expected = solve_ivp(rate, (0, 120), y0, "LSODA", times, rtol=1e-11, atol=1e-11).y
    assert run.speed[1, 0] > 35 - 1e-13 and abs(run.speed[-1, 0] - 30) < 0.01
    assert_allclose(run.speed, 35 / (1 + np.exp(-expected[1:].T)), atol=1e-5)
    pinned = acc.simulate(c, acc.Platoon([6.0], [35, 0]), times)
    assert_allclose(pinned.speed, np.tile([35, 0], (61, 1)), atol=0)


def test_a_collision_is_a_result_with_its_time_and_vehicle():
    with pytest.warns(UserWarning, match="Vehicle 3 ran into"):
        run = acc.simulate(Careless(), acc.Platoon([50, 25], [30, 30, 34]), [1.0, 9.0])
    assert (run.status, run.collision_vehicle) == (acc.Status.COLLISION, 3)
    assert_allclose(run.collision_time, 5.0, atol=1e-9)
    assert_allclose(run.spacing, [[50, 21], [50, 5]], atol=1e-9)


def test_a_law_that_gives_nan_raises():
    with pytest.raises(acc.SolverError, match="t = 0"):
        acc.simulate(Careless(poison=np.nan), acc.Platoon([50, 25], [30, 30, 34]), [1.0])


@pytest.mark.slow
def test_a_failure_under_vmap_is_a_status_and_no_plausible_number():
    def run(poison):
        return acc.simulate(Careless(poison=poison), acc.Platoon([50], [30, 30]), [1.0])

    runs = jax.vmap(run)(jnp.array([1.0, np.nan]))
    assert runs.status.tolist() == [acc.Status.OK, acc.Status.SOLVER_FAILED]
    assert runs.speed.tolist() == [[[30, 30]], [[np.inf, np.inf]]]
    assert runs.to_frame()["sample"].tolist() == [0, 0, 1, 1]


@pytest.mark.slow
def test_diffrax_solvers_and_step_controllers():
    times = [0.5, 3.0]
    expected = scipy_run(EXAMPLE_1, START.spacing, START.speed, times)[1]
    options = {
        "solver": diffrax.Kvaerno3(),
        "stepsize_controller": diffrax.PIDController(1e-8, 1e-8),
    }
    run = acc.simulate(bidirectional(EXAMPLE_1), START, times, **options)
    assert_allclose(run.speed, expected, atol=1e-4)


def test_a_fixed_step_past_contact_fails_and_is_never_accepted():
    start = acc.Platoon([5.5], [0, 35])
    with pytest.raises(acc.SolverError, match="fixed step"):
        acc.simulate(bidirectional(EXAMPLE_1), start, [1.0], solver=diffrax.Euler(), dt0=0.1)


def test_the_default_method_has_order_five_and_its_interpolation_order_four():
    # Both spacings stay below λ and the forces beyond ±ε, so the field is smooth.
    c, start = bidirectional(EXAMPLE_1, eps=0.01), acc.Platoon([16], [30, 30])
    leader, times = acc.Sinusoid(28, 1, 2), [0.13, 0.4]
    options = {"leader": leader, "stepsize_controller": diffrax.ConstantStepSize()}
    runs = [
        acc.simulate(c, start, times, dt0=h, **options).speed[:, 1] for h in (0.025, 0.00625, 1e-4)
    ]
    between, end = np.log(np.abs((runs[0] - runs[2]) / (runs[1] - runs[2]))) / np.log(4)
    assert between > 3.8 and end > 4.7


@pytest.mark.slow
def test_derivatives_in_both_modes_near_contact_and_at_equilibrium():
    def last_speed(x):
        c = bidirectional(EXAMPLE_1, mu=x[0], eps=x[1], lam=x[2])
        return acc.simulate(c, acc.Platoon(x[3:5], x[5:]), [0.5, 2.0]).speed[-1, -1]

    value_and_gradient = jax.jit(jax.value_and_grad(last_speed))
    near = jnp.array([0.5, 0.2, 20, 5.05, 9, 3, 34, 30])
    steps = 1e-4 * jnp.eye(8)
    central = [value_and_gradient(near + h)[0] - value_and_gradient(near - h)[0] for h in steps]
    assert_allclose(value_and_gradient(near)[1], np.array(central) / 2e-4, rtol=2e-3, atol=1e-4)

    at_rest = value_and_gradient(jnp.array([0.5, 0.2, 20, 20, 20, 30, 30, 30]))[1]
    assert_allclose(at_rest, [0] * 7 + [np.exp(-2 * (0.5 + 35 * 0.1 / 150))], atol=1e-6)


@pytest.mark.slow
def test_a_gradient_in_many_inputs_matches_a_finite_difference():
    c, knots = bidirectional(SECTION_5), np.linspace(0, 5, 70)

    @jax.jit
    @jax.value_and_grad
    def squeeze(speed):
        leader = acc.SpeedProfile(knots, speed)
        return acc.simulate(c, acc.Platoon([50], [30, 30]), [5.0], leader=leader).spacing[0, 0]

    speed, direction = 28 + np.sin(knots), np.cos(knots)
    central = (squeeze(speed + 1e-4 * direction)[0] - squeeze(speed - 1e-4 * direction)[0]) / 2e-4
    assert_allclose(squeeze(speed)[1] @ direction, central, rtol=1e-5)


def test_new_values_and_times_do_not_recompile(compilations):
    acc.simulate(bidirectional(EXAMPLE_1), START, [1, 2])
    with compilations() as seen:
        acc.simulate(bidirectional(SECTION_5, mu=3), acc.Platoon([70] * 4, [1] * 5), [0, 4, 9.5])
    assert seen == []


def test_time_zero_and_the_tidy_frame():
    frame = acc.simulate(bidirectional(EXAMPLE_1), START, [0, 0]).to_frame()
    assert frame["speed"].tolist() == START.speed.tolist() * 2
    assert_allclose(frame["spacing"][:5], [np.nan, 17, 22, 16.5, 23])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": [0, 2, 1]}, r"times must increase, but times\[2\] is 1 after 2"),
        ({"times": [-1, 2]}, "zero or more"),
        ({"times": [0, np.nan]}, "finite"),
        ({"times": []}, "list of moments"),
        ({"times": [1e9]}, "at most 1,000,000 s"),
        ({"platoon": acc.Platoon([5], [30, 30])}, r"above L = 5 \(2.7\)"),
        ({"platoon": acc.Platoon([9], [30, 36])}, r"v_max = 35 \(2.7\), but speed\[1\] is 36"),
        ({"platoon": acc.Platoon([[9]], [[30, 30]])}, "one state"),
        ({"leader": acc.Sinusoid(30, 6, 1)}, r"at most v_max = 35 \(5.2\)"),
        ({"leader": acc.SpeedProfile([0, 1], [1, -1])}, r"zero or more \(5.2\)"),
        ({"leader": lambda t: jnp.sqrt(0.5 - t)}, "finite"),
        ({"leader": lambda t: 30 if t < 1 else 20}, "jax.numpy"),
        ({"leader": acc.Sinusoid(30, 1, [1, 2])}, "one leader"),
        (
            {"leader": acc.Sinusoid(30, 1, 1), "platoon": acc.Platoon([9, 9], [1, 1], ring=True)},
            "ring",
        ),
        ({"solver": diffrax.Euler()}, "dt0 must be given"),
    ],
)
def test_bad_input(change, message):
    arguments = {"controller": bidirectional(EXAMPLE_1), "platoon": START, "times": [1]}
    with pytest.raises(ValueError, match=message):
        acc.simulate(**arguments | change)
