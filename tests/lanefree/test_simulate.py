"""One road without lanes, against SciPy, the identity for Ḣ, and the platoon."""

import diffrax
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from acc_jax import lanefree
from tests.lanefree.plain import by_scipy, plain

LAW = lanefree.Controller()
START = (
    [0, -9, -14, -25, -31],
    [1, -3, 4.5, 0, -5.5],
    [0.05, -0.1, 0, 0.15, -0.02],
    [24, 33, 28, 34, 21],
)
ROAD = lanefree.Traffic(*START)


def states(run):
    return np.stack([run.x, run.y, run.heading, run.speed], axis=1)


def test_the_values_that_scipy_gave():
    run = lanefree.simulate(LAW, ROAD, [0, 20], tolerance=1e-10)
    expected = [
        [574.549668, 615.653968, 602.124589, 550.973781, 501.947823],
        [-5.452055, 0.150887, 6.775114, -6.034281, -5.820591],
        [0.002168, -0.002537, 0.001160, -0.001980, 0.000426],
        [29.769295, 30.407142, 30.120048, 29.605088, 29.233322],
    ]
    assert_allclose(states(run)[-1], expected, atol=1e-6, rtol=0)
    assert_allclose(run.energy, [118.34515, 0.52845], atol=1e-5, rtol=0)


def test_the_energy_falls_at_the_rate_of_its_identity_from_random_states():
    for seed in range(10):
        road = lanefree.random_traffic(LAW, 5, span=40, speed=(1, 34), seed=seed)
        run = lanefree.simulate(LAW, road, [0, 1e-6])
        ends = [plain(LAW, road)(*x) for x in states(run)]
        assert run.energy[0] == pytest.approx(ends[0][1], rel=1e-12)
        assert np.diff(run.energy)[0] / 1e-6 == pytest.approx(
            (ends[0][2] + ends[1][2]) / 2, rel=1e-6
        )


@pytest.mark.slow
def test_on_a_line_it_is_the_bidirectional_law():
    x, speed, times = np.array([0, -14, -30, -43, -60.0]), [24, 33, 28, 34, 27], [0, 15]
    run = lanefree.simulate(
        lanefree.Controller(strength=1.0), lanefree.Traffic(x, 0, 0, speed), times
    )
    line = acc.Bidirectional(0.1, 0.2, 30, 35, acc.CubicPotential(5.59, 25))
    platoon = acc.simulate(line, acc.Platoon(-np.diff(x), speed), times, tolerance=1e-9)
    assert_allclose(run.speed, platoon.speed, atol=1e-5, rtol=0)
    assert_allclose(-np.diff(run.x), platoon.spacing, atol=1e-5, rtol=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({1: [1, -3, 7.2, 0, 0]}, "Vehicle 3 starts with y = 7.2 m.*half_width"),
        ({2: [0, 0, 0, 0, -0.3]}, "Vehicle 5 starts with heading.*max_heading"),
        ({3: 0}, "Vehicle 1 starts with speed = 0"),
        ({0: [0, -9, -14, -3, -31]}, "Vehicle 1 starts at the distance 3.756 m from vehicle 4"),
        ({0: [0, 1]}, "one entry for each vehicle"),
    ],
)
def test_a_start_outside_the_state_space_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        lanefree.simulate(LAW, lanefree.Traffic(*(dict(enumerate(START)) | change).values()), [1])


def test_a_periodic_road_joins_its_ends_in_the_checks_too():
    with pytest.raises(ValueError, match="distance 2 m from vehicle 3"):
        lanefree.simulate(LAW, lanefree.Traffic([1, 50, 99], 0, 0, 30, length=100), [1])
    with pytest.raises(ValueError, match="twice lam"):
        lanefree.simulate(LAW, lanefree.Traffic([0], 0, 0, 30, length=40), [1])
    with pytest.raises(ValueError, match="set_speed must be"):
        lanefree.simulate(LAW, lanefree.Traffic([0], 0, 0, 30, set_speed=34), [1])


@pytest.mark.slow
def test_a_list_of_neighbours_on_a_periodic_road_with_overtaking_never_misses_one():
    drawing = {"set_speed": (22, 33), "periodic": True, "span": 400}
    road = lanefree.random_traffic(LAW, 20, **drawing)
    times, truth = [0, 8.0], by_scipy(LAW, road, [0, 8.0])
    assert (np.argsort(truth[0, 0]) != np.argsort(truth[1, 0])).any()
    assert_allclose(states(lanefree.simulate(LAW, road, times, neighbours=7)), truth, atol=1e-4)
    # These start far apart, and then five of them are within reach of each other.
    x, speed = np.r_[-26.0 * np.arange(5), 1000 + 20 * np.arange(15)], np.r_[9:34:6, [30] * 15]
    closing = lanefree.Traffic(x, np.resize([-5, 0, 5], 20), 0, speed, set_speed=speed, length=2000)
    with pytest.raises(ValueError, match="at t = [2-4].*neighbours must exceed 2"):
        lanefree.simulate(LAW, closing, times, neighbours=2)


@pytest.mark.slow
def test_it_composes_with_jit_vmap_and_grad():
    def spread(gains, adjoint=None):
        law = lanefree.Controller(mu=gains[0], strength=gains[1])
        road = lanefree.Traffic(*START[:3], gains[2] * np.array(START[3]))
        run = lanefree.simulate(law, road, [0, 6], tolerance=1e-10, adjoint=adjoint)
        return (run.y[-1] ** 2).sum() + run.energy[-1]

    at = np.array([0.1, 0.003, 1.0])
    moves = 1e-5 * np.diag(at)
    values = jax.jit(jax.vmap(spread))(np.r_[at + moves, at - moves, [[0.1, 0.003, 2.0]]])
    differences = (values[:3] - values[3:6]) / (2e-5 * at)
    assert np.isnan(values[6]), "speeds above v_max"
    assert_allclose(jax.grad(spread)(at), differences, rtol=1e-4)
    forward = jax.jvp(lambda x: spread(x, diffrax.ForwardMode()), (at,), (np.eye(3)[0],))[1]
    assert forward == pytest.approx(float(differences[0]), rel=1e-4)
