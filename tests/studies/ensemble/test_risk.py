import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import acc_jax as acc
from tests.cases import EXAMPLE_1, bidirectional
from tests.coasting import HORIZON, Coast, braking, coasting, two_ways

LAW = bidirectional(EXAMPLE_1)


def estimated(case, **options):
    return acc.collision_probability(*case[:2], horizon=HORIZON, **options)


def is_near(found, exact):
    """Within twice the interval, so that a change of round-off cannot fail a right estimate."""
    low, high = (found.probability * (x / found.probability) ** 2 for x in found.interval)
    return low < exact < high


@pytest.mark.parametrize(
    "case",
    [coasting(1e-3), coasting(1e-6), coasting(1e-9), braking(15.95)],
    ids=lambda x: f"{x[2]:.0e}",
)
def test_exact_risks(case):
    found = estimated(case)
    assert is_near(found, case[2]) and found.solves <= 1_000_000
    assert found.interval[1] / 1.5 < found.probability < 1.5 * found.interval[0]
    assert len(found.shares) == 1 and found.cases.collisions == 1


def test_the_likeliest_failure_is_the_design_point():
    found = estimated(case := coasting(1e-6))
    start = found.cases.initial[0]
    deviations = np.r_[start.spacing - 5 - case[1].gap, start.speed - 30]
    direction = np.array([-1, -HORIZON, HORIZON]) / np.sqrt(1 + 2 * HORIZON**2)
    assert_allclose(deviations, stats.norm.isf(1e-6) * direction, atol=0.5)
    assert found.drivers["input"].tolist()[-1] == "spacing_2"
    levels = found.levels[:-1]
    exact = stats.norm.sf((case[1].gap - levels["gap"].to_numpy()) / np.sqrt(33))
    assert_allclose(levels["probability"], exact, rtol=0.3)


def test_a_second_way_to_fail_is_found_though_its_gaps_are_usually_far_wider():
    found = estimated(case := two_ways(2e-7, 1e-7))
    assert is_near(found, case[2]) and found.cases.collision_vehicle.tolist() == [2, 3]
    assert_allclose(found.shares, [2 / 3, 1 / 3], atol=0.15)
    influence = found.drivers.set_index("input")["influence"]
    assert_allclose(influence[["speed_1", "speed_3"]], found.shares, atol=0.03)


def test_a_way_to_fail_that_gives_no_warning_is_found():
    """Gaps first close by the leader's speed. An input far in its tail starts one at 1 cm."""

    class Sudden(acc.AbstractSampler):
        def sample(self, key):
            slower, freak = jax.random.normal(key, (2,))
            gap = jax.numpy.where(
                freak > stats.norm.isf(3e-6), 0.01, HORIZON * stats.norm.isf(1e-6)
            )
            return acc.Platoon((5 + gap)[None], jax.numpy.stack([30 - slower, 30.0]))

    found = acc.collision_probability(Coast(), Sudden(), horizon=HORIZON)
    assert is_near(found, 1e-6 + 1.5e-6)


def test_a_key_that_is_used_twice_gives_the_same_numbers_twice():
    class Abreast(acc.AbstractSampler):
        def sample(self, key):
            speeds = jax.numpy.stack([30 + jax.random.normal(key) for _ in range(2)])
            return acc.Platoon(jax.random.uniform(jax.random.fold_in(key, 1), (1,)) + 6, speeds)

    found = acc.collision_probability(
        Coast(), Abreast(), 500, horizon=HORIZON, least_probability=1e-3
    )
    assert found.probability is None and found.least_gap >= 1


def test_a_common_event_gets_the_binomial_interval():
    found = estimated(coasting(0.15), samples=1000)
    exact = stats.binomtest(round(1000 * found.probability), 1000).proportion_ci()
    assert_allclose(found.interval, exact)
    assert is_near(found, 0.15)


@pytest.mark.slow
def test_the_ideal_controller_gets_no_figure_but_a_near_miss_does():
    starts = acc.UniformPlatoons(6, (16, 24), (27, 34))
    found = acc.collision_probability(LAW, starts, 1000, horizon=10.0, least_probability=1e-6)
    assert found.probability is found.interval is found.cases is None
    assert "No collision was found" in found.message and 8.5 < found.least_gap < 9.6
    near = acc.collision_probability(LAW, starts, 4000, horizon=10.0, min_gap=10.0)
    plain = acc.monte_carlo(LAW, starts, 400_000, horizon=10.0)
    assert is_near(near, np.mean(plain.min_gap <= 10))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The failures descend")
def test_the_interval_covers_the_truth_about_95_times_in_100():
    case = coasting(1e-6)
    found = [estimated(case, samples=5000, seed=seed) for seed in range(100)]
    assert 89 <= sum(x.interval[0] <= 1e-6 <= x.interval[1] for x in found) <= 99
    assert_allclose(np.mean([x.probability for x in found]), 1e-6, rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["native", "xla"])
def test_drawn_vehicles_leaders_and_cut_ins_against_plain_monte_carlo(backend):
    fleet = acc.Fleet([acc.IDM(), acc.Vehicle(acc.IDM(), length=12.0), acc.IDM(a=1.2)])
    vary = {"time_gap": (1.2, 2.0), "leader.amplitude": (-4, -1), "events.0.ahead_of": (2, 3)}
    vary |= {"events.0.gap": lambda key: 4 + 6 * jax.random.beta(key, 2.0, 2.0)}
    options = {"leader": acc.Sinusoid(20.0, -2.0, 0.5), "vary": vary, "shuffle": True}
    options |= {"events": [acc.CutIn(3.0, 2, None, 17.0, 10.0)], "horizon": 8.0}
    plain = acc.monte_carlo(fleet, None, 100_000, **options)
    gap = np.quantile(plain.min_gap, 0.004)
    found = acc.collision_probability(fleet, None, 4000, min_gap=gap, backend=backend, **options)
    assert is_near(found, 0.004) and found.cases.min_gap.max() <= gap and found.backend == backend


@pytest.mark.slow
def test_a_delayed_platoon_against_plain_monte_carlo_and_its_failure_replays(cli):
    flags = "--lag 0.2 --delay 0.1 --mu 2 --iso-limits --vehicles 3 --horizon 8 --spacing 16,30"
    flags = [*flags.split(), "--speed", "27,34", "--json"]
    found = cli("risk", *flags, "--samples", 5000, "--out", "out").json
    plain = cli("montecarlo", *flags, "--samples", 60_000).json
    low, high = stats.binomtest(plain["collisions"], 60_000).proportion_ci()
    assert 50 < plain["collisions"] < 1000
    assert found["interval"][0] < high and low < found["interval"][1]
    case = found["cases"][0]
    with open(f"out/{case['script']}") as file:
        script = file.read().replace("acc-jax", f"{sys.executable} -m acc_jax", 1)
    shown = subprocess.run(["sh", "-c", script, "out/x"], capture_output=True, text=True).stdout
    assert f"vehicle {case['collision_vehicle']} runs into" in shown


def test_the_command_says_when_none_was_found(cli):
    flags = "--samples", 1000, "--horizon", 10, "--least-probability", 1e-3
    shown = cli("risk", *flags, "--out", "out").stdout
    assert shown.startswith("No collision was found") and "subset simulation" in shown


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"min_gap": -1}, "min_gap must be zero or more"),
        ({"samples": 10}, "samples must be from 200"),
        ({"samples": 10**9}, "samples must be from 200"),
        ({"least_probability": 0}, "least_probability must be"),
        ({"platoons": acc.Platoon([20], [30, 30])}, "Nothing is random"),
        ({"platoons": coasting(0.4)[1]}, "bound each distribution"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        acc.collision_probability(**{"controller": Coast(), "platoons": coasting(1e-3)[1]} | change)


class Scenarios(acc.AbstractSampler):
    """One of three kinds of start, by `pick`. The middle one has `rare_gap`, on average."""

    pick: object
    rare_gap: float = 0.5

    def sample(self, key):
        which, rest = jax.random.split(key)
        usual = stats.norm.isf(1e-7) * HORIZON
        gap = jax.numpy.array([usual, self.rare_gap, usual])[self.pick(which)]
        slower = jax.random.normal(rest) + 8 * (gap < 1)
        return acc.Platoon((5 + gap)[None], jax.numpy.stack([30 - slower, 30.0]))


def by_choice(key):
    return jax.random.choice(key, 3, p=jax.numpy.array([0.5, 1e-5, 0.5 - 1e-5]))


def by_window(key):
    return (abs(jax.random.uniform(key) - 0.3) < 5e-6).astype(int)


@pytest.mark.parametrize("pick", [by_choice, pytest.param(by_window, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_rare_outcome_of_a_discrete_draw_is_never_missed(pick):
    for seed in range(4):
        found = acc.collision_probability(
            Coast(), Scenarios(pick), 4000, horizon=HORIZON, seed=seed
        )
        assert found.probability == pytest.approx(1.01e-5, rel=0.01) and is_near(found, 1.01e-5)
    assert found.shares[0] == pytest.approx(0.99, abs=0.01) and found.cases.collisions == 2
    assert found.cases.initial.spacing[0, 0] == 5.5
    assert found.levels["probability"].is_monotonic_decreasing


@pytest.mark.slow
def test_a_rare_outcome_in_which_a_collision_is_rare_too():
    starts = Scenarios(by_choice, stats.norm.isf(1e-2) * HORIZON)
    assert is_near(acc.collision_probability(Coast(), starts, horizon=HORIZON), 2e-7)


def by_coin(key):
    return jax.random.bernoulli(key, 1e-5).astype(int)


@pytest.mark.slow
def test_a_rare_flag_gets_a_search_of_its_own():
    starts = Scenarios(by_coin, stats.norm.isf(1e-2) * HORIZON)
    found = acc.collision_probability(Coast(), starts, horizon=HORIZON)
    assert is_near(found, 2e-7) and found.interval[1] < 1.5 * found.interval[0]


def by_whole_number(key):
    return (jax.random.randint(key, (), 0, 100_000) == 7).astype(int)


def by_moving_window(key):
    first, second = jax.random.uniform(key, (2,))
    return (abs(first - second) < 5e-6).astype(int)


@pytest.mark.slow
@pytest.mark.parametrize("pick", [by_whole_number, by_moving_window])
def test_a_rare_outcome_that_cannot_be_aimed_for_is_told_of(pick):
    with pytest.warns(UserWarning) as told:
        acc.collision_probability(Coast(), Scenarios(pick), 4000, horizon=HORIZON)
    assert "A discrete draw has an outcome with a chance of about" in str(told[0].message)


@pytest.mark.slow
def test_inputs_that_have_no_effect_stay_below_their_noise_floor():
    class Idle(Coast):
        idle: float = 0.0

    for seed in range(3):
        case = Idle(), coasting(1e-6)[1]
        found = estimated(case, samples=4000, seed=seed, vary={"idle": (0, 1)}).drivers
        real = found["input"][found["influence"] > found["noise_floor"]]
        assert set(real) - {"spacing_2"} == {"speed_1", "speed_2"}
        assert {"idle_1", "idle_2"} <= set(found["input"])
