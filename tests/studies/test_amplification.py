import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from tests.cases import REFERENCE, SECTION_5, Careless, bidirectional, scipy_run

LAW = bidirectional(SECTION_5)
WAVE = acc.Sinusoid(30, -2.5, 0.25)


def name(case):
    law = "FtL" if isinstance(case["controller"], str) else "paper"
    return f"{law}-n{case['vehicles']}-w{case['omega']}-a{case['amplitude']}-{case['horizon']}"


@pytest.mark.filterwarnings("ignore:At t = 100 s the peaks had not settled")
@pytest.mark.parametrize("case", REFERENCE["amplification"], ids=name)
def test_reference_factors(case):
    n, options = case["vehicles"], {"horizon": case["horizon"]}
    law = acc.FollowTheLeader() if isinstance(case["controller"], str) else LAW
    if law is not LAW and case["initial_spacing"] == 61:
        options["initial"] = acc.Platoon([61] * (n - 1), [30] * n)
    found = acc.amplification(law, acc.Sinusoid(30, case["amplitude"], case["omega"]), n, **options)
    assert_allclose(found.speed, case["speed"], rtol=2e-3, atol=1e-6)
    assert_allclose(found.spacing, case["spacing"], rtol=2e-3, atol=1e-6)
    assert_allclose(found.min_spacing.min(), case["min_spacing"], atol=1e-3)
    assert found.settled == (case["horizon"] is None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "amplitude", "omega"),
    [
        ({"mu": 0.1, "eps": 0.01}, -2.5, 0.5),
        ({"mu": 32}, -2.5, 0.1),
        ({}, -0.05, 0.7),
        ({"mu": 0.3}, -5, 0.03),
    ],
)
def test_the_peaks_are_those_of_a_scipy_run_four_times_as_long(changes, amplitude, omega):
    values = SECTION_5 | changes
    found = acc.amplification(bidirectional(values), acc.Sinusoid(30, amplitude, omega), 5)
    if found.horizon > 3000:  # SciPy would take minutes, so its run covers the first follower.
        followers, end = slice(1), 40 / omega
    else:
        followers, end = slice(4), 4 * float(found.horizon)
    spacing, speed, acceleration = scipy_run(
        values,
        [61] * 4,
        [30] * 5,
        np.linspace(0, end, 60_000),
        lambda t: 30 + amplitude * np.sin(omega * t),
        rtol=1e-10,
    )
    gamma = np.abs(speed[:, 1:] - 30).max(axis=0) / -amplitude
    assert_allclose(found.speed[followers], gamma[followers], rtol=2e-3, atol=1e-6)
    assert_allclose(found.min_spacing[followers], spacing.min(axis=0)[followers], atol=1e-3)
    peak = np.abs(acceleration[:, 1:]).max(axis=0)
    assert_allclose(found.peak_acceleration[followers], peak[followers], rtol=5e-3, atol=1e-6)


def test_a_horizon_that_the_wave_has_not_crossed_is_flagged():
    with pytest.warns(UserWarning, match="had not settled"):
        short = acc.amplification(LAW, acc.Sinusoid(30, -2.5, 2.0), 5, horizon=60)
    long = acc.amplification(LAW, acc.Sinusoid(30, -2.5, 2.0), 5, horizon=2000)
    assert (short.horizon, short.settled, long.horizon, long.settled) == (60, False, 2000, True)
    assert short.speed[-1] < 0.9 * long.speed[-1]


def test_a_sweep_keeps_its_shape_and_equals_single_runs(compilations):
    sweep = acc.amplification(LAW, acc.Sinusoid(30, [[-1], [-2.5]], [0.1, 0.25, 0.5]), 5)
    assert sweep.speed.shape == (2, 3, 4) and sweep.horizon.shape == (2, 3)
    assert_allclose(sweep.speed[1, 1], acc.amplification(LAW, WAVE, 5).speed, rtol=1e-6)
    frame = sweep.to_frame()
    assert frame.query("leader == 4 and vehicle == 3")["gamma"].item() == sweep.speed[1, 1, 1]
    other = bidirectional(SECTION_5, mu=1), acc.Sinusoid(30, [[-2], [-3]], [0.2, 0.3, 0.4])
    with compilations() as seen:
        acc.amplification(*other, 5)
    assert seen == []


def test_a_long_stop_a_slow_approach_and_a_list_of_several_kinds():
    stop = [0, 10, 610, 640], [30, 0, 0, 30]
    # This leader gets 600 m ahead, and the platoon catches up long after its last change.
    escape = [0, 1, 121, 122], [30, 35, 35, 29]
    leaders = [acc.SpeedProfile(*stop), WAVE, acc.SpeedProfile(*escape)]
    found = acc.amplification(LAW, leaders, 5)
    assert found.settled.all() and found.disturbance.tolist() == [30, 2.5, 5]
    closest = scipy_run(SECTION_5, [61] * 4, [30] * 5, [610.0], lambda t: np.interp(t, *stop))[0]
    assert_allclose(found.min_spacing[0, 0], closest[0, 0], atol=1e-4)
    assert_allclose(found.speed[1], REFERENCE["amplification"][1]["speed"], rtol=2e-3)
    assert_allclose(found.speed[2], 0.2, rtol=2e-3)


@pytest.mark.slow
def test_a_diffrax_solver_and_a_function_give_the_same_factors():
    options = {"solver": diffrax.Dopri5(), "stepsize_controller": diffrax.PIDController(1e-9, 1e-9)}
    found = acc.amplification(LAW, lambda t: 30 - 2.5 * jnp.sin(0.25 * t), 5, **options)
    assert_allclose(found.speed, REFERENCE["amplification"][1]["speed"], rtol=2e-3)
    assert found.settled


@pytest.mark.slow
def test_derivatives_in_every_parameter():
    (case,) = REFERENCE["gradient"]

    def last(values, amplitude):
        leader = acc.Sinusoid(30, amplitude, case["omega"])
        found = acc.amplification(bidirectional(values), leader, 5, horizon=case["horizon"])
        return jnp.stack([found.speed[-1], found.spacing[-1], found.min_spacing[0]])

    reverse = jax.jit(jax.jacrev(last))
    slopes = reverse(SECTION_5, -2.5)
    assert_allclose(slopes["mu"][0], case["d_mu"], rtol=5e-3, atol=1e-5)
    assert_allclose(slopes["eps"][0], case["d_eps"], rtol=5e-3, atol=1e-5)

    # Away from v* = 30, where the leader's mean puts a kink in ‖d‖.
    point = SECTION_5 | {"v_star": 30.2}
    slopes, forward = reverse(point, -2.5), jax.jacfwd(last)(point, -2.5)
    for key, value in point.items():
        up, down = (last(point | {key: value + h}, -2.5) for h in (1e-3, -1e-3))
        assert_allclose(slopes[key], (up - down) / 2e-3, rtol=5e-3, atol=1e-5, err_msg=key)
        assert_allclose(forward[key], slopes[key], rtol=1e-9, atol=1e-12)

    # A leader that never falls behind leaves the platoon at its equilibrium.
    assert all(np.isfinite(slope).all() for slope in reverse(SECTION_5, 2.5).values())
    assert_allclose(reverse(SECTION_5, 2.5)["mu"], 0, atol=1e-12)


def test_a_collision_is_reported_and_a_failure_raises():
    with pytest.warns(UserWarning, match="collided"):
        found = acc.amplification(Careless(), acc.Sinusoid(30, -2.5, 0.1), 3)
    assert (found.status, found.collision_vehicle, found.settled) == (
        acc.Status.COLLISION,
        2,
        False,
    )
    assert_allclose(found.horizon, np.arccos(1 - 15 / 25) / 0.1, atol=1e-6)
    with pytest.raises(acc.SolverError):
        acc.amplification(Careless(poison=np.nan), WAVE, 3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"leader": acc.Sinusoid(30, 0, 1)}, "never leaves the speed 30"),
        ({"leader": acc.Sinusoid(30, [1, 6], 1)}, r"v_max = 35 \(5.2\)"),
        ({"leader": []}, "number of leaders"),
        ({"vehicles": 1}, "vehicles must be from 2"),
        ({"vehicles": 2.5}, "whole number"),
        ({"horizon": 0}, "horizon must be positive"),
        ({"initial": acc.Platoon([61], [30, 30])}, "vehicles is 5"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        acc.amplification(**{"controller": LAW, "leader": WAVE, "vehicles": 5} | change)
