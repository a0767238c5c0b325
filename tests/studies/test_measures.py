"""A user's own measures, against closed forms, SciPy and dense runs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.stats import norm

import acc_jax as acc

pytestmark = pytest.mark.filterwarnings("ignore:.*had not settled")

LAW = acc.LinearACC(k_gap=0.2, k_speed=0.6, time_gap=1.2)
WAVE = acc.Sinusoid(20, -3, 0.4)
NEAR = acc.Measure("near", lambda m: m.gap < 30 * (m.speed - m.speed_ahead), unit="s")
EFFORT = acc.Measure("effort", lambda m: m.acceleration, "rms", "m/s²")
CLOSEST = acc.Measure("closest", lambda m: m.gap / m.speed, "min", "s")


class Coasting(acc.AbstractController):
    L: float = 5.0

    def acceleration(self, view):
        return 0 * view.speed


def by_scipy(horizon):
    """`NEAR`, `EFFORT` and `CLOSEST` of the first follower of `LAW` behind `WAVE`."""
    start = float(acc.equilibrium(LAW, 2, 20).spacing[0] - LAW.L)

    def lead(t):
        return 20 - 3 * np.sin(0.4 * t)

    def rates(t, y):
        return lead(t) - y[1], 0.2 * (y[0] - start - 1.2 * (y[1] - 20)) + 0.6 * (lead(t) - y[1])

    def edge(t, y):
        return y[0] - 30 * (y[1] - lead(t))

    options = {"rtol": 1e-11, "atol": 1e-11, "dense_output": True, "max_step": 0.2}
    found = solve_ivp(rates, (0, horizon), [start, 20], "DOP853", events=edge, **options)
    edges = np.r_[found.t_events[0], horizon][: len(found.t_events[0]) + 1 & ~1]
    square = quad(lambda t: rates(t, found.sol(t))[1] ** 2, 0, horizon, limit=500)[0]
    gap, speed = found.sol(np.linspace(0, horizon, 100_001))
    return np.sum(edges[1::2] - edges[::2]), np.sqrt(square / horizon), (gap / speed).min()


@pytest.mark.parametrize("backend", ["native", pytest.param("xla", marks=pytest.mark.slow)])
def test_measures_behind_a_wave_agree_with_scipy(backend):
    measures = [NEAR, EFFORT, CLOSEST, "discomfort", "gamma"]
    found = acc.amplification(LAW, WAVE, 3, horizon=200, measures=measures, backend=backend)
    near, effort, closest = by_scipy(200)
    assert near > 30 and found.backend == backend and found.measured_for == 200
    assert found.measures["near"][0] == pytest.approx(near, abs=0.01)
    assert found.measures["effort"][0] == pytest.approx(effort, rel=1e-4)
    assert found.measures["closest"][0] == pytest.approx(closest, rel=1e-4)
    np.testing.assert_allclose(found.measures["discomfort"], found.measures["effort"], rtol=1e-4)
    np.testing.assert_array_equal(found.measures["gamma"], found.gamma)
    assert {"near", "gamma"} <= set(found.to_frame())


def test_a_jump_is_found_within_a_step_that_lasts_many_seconds():
    """Coasting cars have no error to shorten the steps, and their gaps are linear in time."""
    close = acc.Measure("close", lambda m: (m.gap < 40) & (m.time > 1), unit="s")
    starts = acc.UniformPlatoons(3, (60, 90), (19, 21))
    found = acc.monte_carlo(Coasting(), starts, 200, horizon=25, measures=[close, "mean_speed"])
    closing = np.diff(found.initial.speed, axis=1)
    reached = np.where(closing > 0, (found.initial.spacing - 45) / closing, np.inf)
    assert found.backend == "native" and not found.collisions
    np.testing.assert_allclose(found.measures["close"], np.maximum(25 - reached, 0), atol=1e-6)
    np.testing.assert_allclose(found.measures["mean_speed"], found.initial.speed[:, 1:])
    assert (found.measures["close"] > 0).sum() > 10


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["native", "xla"])
@pytest.mark.parametrize("case", ["ring", "free", "cut-in", "long", "sampled"])
def test_measures_agree_with_a_dense_run(case, backend):
    law = acc.Vehicle(LAW, lag=0.2, period=0.1) if case == "sampled" else LAW
    count, random = 30 if case == "long" else 4, np.random.default_rng(0)
    is_ring = case == "ring"
    spacing, speed = random.uniform(25, 40, count - (not is_ring)), random.uniform(18, 22, count)
    events = [acc.CutIn(4, 3, None, 19, 9), acc.CutOut(9, 2)] * (case == "cut-in")
    leader = None if case in ("ring", "free") else WAVE
    scenario = acc.Scenario(acc.Platoon(spacing, speed, ring=is_ring), 15, leader, events)
    batch = jax.tree.map(lambda x: x[None], scenario.initial)
    names = "min_gap", "max_gap", "speed_std", "fuel"
    found = acc.monte_carlo(
        law, acc.Scenario(batch, 15, leader, events), measures=[NEAR, *names], backend=backend
    ).measures
    run = acc.simulate(law, scenario, np.linspace(0, 15, 15_001)[1:] - 5e-4)
    gap, rate = (np.roll(x, int(is_ring), 1) for x in (run.gap, run.range_rate))
    speed, acceleration = (np.asarray(x)[:, not is_ring :] for x in (run.speed, run.acceleration))
    fuel = np.nansum(acc.fuel_rate(speed, acceleration), 0) / np.nansum(speed, 0)
    np.testing.assert_allclose(found["near"][0], 1e-3 * (gap < -30 * rate).sum(0), atol=0.02)
    np.testing.assert_allclose(found["min_gap"][0], np.nanmin(gap, 0), atol=5e-3)
    np.testing.assert_allclose(found["max_gap"][0], np.nanmax(gap, 0), atol=5e-3)
    np.testing.assert_allclose(found["speed_std"][0], np.nanstd(speed, 0), rtol=2e-3)
    np.testing.assert_allclose(found["fuel"][0], 1000 * fuel, rtol=0.01)


@pytest.mark.slow
def test_compare_measures_simulated_and_measured_cars_alike():
    run = acc.simulate(LAW, acc.Scenario(leader=WAVE, vehicles=2, horizon=60))
    time, speed, gap = (np.asarray(x) for x in (run.time, run.speed, run.gap))
    drive = acc.Recording(time, speed, gap, (1, 2), ("", ""))
    found = acc.compare({"linear": LAW}, drive, measures=[NEAR, "discomfort"])
    near, effort, _ = by_scipy(60)
    np.testing.assert_allclose(found.measures["near"][:, 0], near, atol=0.05)
    np.testing.assert_allclose(found.measures["discomfort"][:, 0], effort, rtol=0.02)
    assert found.summary()["near"].tolist() == found.measures["near"][:, 0].tolist()
    np.testing.assert_array_equal(found.gamma, found.amplification)


@pytest.mark.slow
@pytest.mark.parametrize("mode", [jax.jacfwd, jax.grad])
def test_the_derivative_of_a_time_follows_its_jumps(mode):
    def near(k_speed):
        law = acc.with_parameters(LAW, k_speed=k_speed)
        return acc.amplification(law, WAVE, 2, horizon=30, measures=[NEAR]).measures["near"][0]

    slope = (near(0.61) - near(0.59)) / 0.02
    assert abs(slope) > 1 and float(mode(near)(0.6)) == pytest.approx(float(slope), rel=0.02)


@pytest.mark.slow
def test_tune_and_tradeoff_take_a_measure():
    off = acc.Measure("off", lambda m: (m.gap - 30) ** 2, "mean", "m²")
    options = {"bounds": {"time_gap": (0.8, 2.0)}, "horizon": 60}
    best = acc.tune(LAW, WAVE, 2, objective=off, starts=1, **options)
    tried = [
        acc.amplification(acc.with_parameters(LAW, time_gap=x), WAVE, 2, horizon=60, measures=[off])
        for x in best.parameters["time_gap"] + np.array([-0.03, 0, 0.03])
    ]
    values = [float(x.measures["off"][0]) for x in tried]
    assert np.argmin(values) == 1 and best.objective == pytest.approx(values[1], rel=1e-6)
    assert best.gamma == pytest.approx(float(tried[1].gamma[0]), rel=1e-6)

    front = acc.tradeoff(LAW, WAVE, 2, measures=(off, CLOSEST), points=3, map_size=5, **options)
    assert front.front["off"].iloc[0] == pytest.approx(best.objective, rel=0.02)
    assert front.front["closest"].is_monotonic_increasing and len(front.front) == 3
    assert acc.plot.front(front).get_ylabel() == "off (m²)"


class Closing(acc.AbstractSampler):
    def sample(self, key):
        gap, speed = jnp.clip(jax.random.normal(key, (2,)), -9, 9)
        return acc.Platoon(jnp.array([105 + 3 * gap]), jnp.array([20.0, 20 + speed]))


@pytest.mark.slow
def test_a_measure_that_is_almost_always_zero_is_an_event_of_known_chance():
    """The gap after 4 s is normal, with the mean 100 m and the deviation 5 m."""
    under = acc.Measure("under", lambda m: (m.gap < 76) & (m.time > 3.99), unit="s")
    found = acc.collision_probability(Coasting(), Closing(), 10_000, horizon=4, event=under)
    assert found.interval[0] < norm.cdf(-4.8) < found.interval[1] < 3 * norm.cdf(-4.8)
    assert "under above 0 s" in found.message and found.cases.measures["under"].min() > 0


def test_the_inputs_that_drive_a_measure_stand_above_the_noise_floor():
    starts = acc.UniformPlatoons(3, (60, 90), (19, 21))
    close = acc.Measure("close", lambda m: (m.gap < 40) & (m.time > 1), unit="s")
    found = acc.monte_carlo(Coasting(), starts, 2000, horizon=25, measures=[close, "mean_speed"])
    table = found.drivers("mean_speed").set_index("input")
    assert set(table.index[table["influence"] > table["noise_floor"]]) == {"speed_2", "speed_3"}
    assert (table.loc[["speed_2", "speed_3"], "failing"] < 19.5).all()
    with pytest.raises(ValueError, match="not 'fuel'"):
        found.drivers("fuel")


@pytest.mark.slow
def test_a_checkpoint_keeps_measures_and_refuses_others(tmp_path):
    limit = {"gap": 30.0}
    tight = acc.Measure("tight", lambda m: m.gap < limit["gap"])
    job = LAW, acc.UniformPlatoons(3, (25, 40), (18, 22)), 16
    first = acc.monte_carlo(*job, horizon=5, measures=[tight], checkpoint=tmp_path)
    again = acc.monte_carlo(*job, horizon=5, measures=[tight], checkpoint=tmp_path, resume=True)
    np.testing.assert_array_equal(again.measures["tight"], first.measures["tight"])
    limit["gap"] = 25.0
    for other in ([tight], None):
        with pytest.raises(ValueError, match="tight|measures|code"):
            acc.monte_carlo(*job, horizon=5, measures=other, checkpoint=tmp_path, resume=True)
    changed = acc.monte_carlo(*job, horizon=5, measures=[tight]).measures["tight"]
    assert changed.sum() < first.measures["tight"].sum()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: acc.Measure("a", lambda m: 1.0 if m.gap < 3 else 0.0), "jnp.where"),
        (lambda: acc.Measure("a", lambda m: m.spacing), "speed_ahead"),
        (lambda: acc.Measure("a", lambda m: jnp.ones(2)), "one number"),
        (lambda: acc.Measure("a", lambda m: m.gap, "sum"), "integral, max"),
        (lambda: acc.amplification(LAW, WAVE, measures=["fule"]), "Did you mean 'fuel'"),
        (lambda: acc.amplification(LAW, WAVE, measures=[NEAR, NEAR]), "Two of the measures"),
        (
            lambda: acc.tune(
                acc.Bidirectional(1, 1, 20, 30, acc.CubicPotential(5, 30)),
                WAVE,
                objective=acc.Measure("fuel", lambda m: m.gap),
            ),
            "another name",
        ),
        (lambda: acc.collision_probability(LAW, Closing(), event=CLOSEST), "needs a threshold"),
    ],
)
def test_a_mistake_with_a_measure_is_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()


@pytest.mark.slow
def test_a_measure_that_gives_nan_is_told_of():
    root = acc.Measure("root", lambda m: jnp.sqrt(m.speed - 19), "max")
    with pytest.warns(UserWarning, match="'root' is NaN for 1 followers"):
        acc.amplification(LAW, WAVE, 2, measures=[root])


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        acc.Scenario(leader=acc.SpeedProfile([0, 1, 3], [20, 20, 14]), vehicles=3),
        acc.Scenario(leader=WAVE, events=[acc.CutIn(60, 3, None, 20, 3)], vehicles=3),
    ],
    ids=["brief manoeuvre", "late event"],
)
def test_a_measure_goes_on_until_the_followers_have_reacted(scenario):
    least = acc.Measure("least", lambda m: m.gap, "min")
    found = acc.amplification(acc.LinearACC(k_speed=0.3), scenario, measures=[least])
    np.testing.assert_allclose(found.measures["least"][:2], found.min_gap[:2], atol=0.01)
