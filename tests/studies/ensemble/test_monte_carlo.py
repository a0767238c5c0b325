import diffrax
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom

import acc_jax as acc
from acc_jax.studies.ensemble import _monte_carlo
from benchmarks import platoon_numpy
from tests.cases import EXAMPLE_1, Careless, bidirectional, scipy_run

LAW = bidirectional(EXAMPLE_1)
PLATOONS = acc.UniformPlatoons(6, spacing=(16, 24), speed=(27, 34))


@pytest.fixture(scope="module")
def headline():
    return acc.monte_carlo(LAW, PLATOONS, samples=4096, horizon=60.0, seed=0)


def test_example_1_is_safe_and_within_a_millimetre_of_the_numpy_reference(headline):
    initial = headline.initial
    exact = platoon_numpy.monte_carlo(platoon_numpy.Law(), initial.spacing, initial.speed, 60, 1e-9)
    assert np.abs(headline.final.spacing - exact.final_spacing).max() < 1e-3
    assert np.abs(headline.min_spacing - exact.min_spacing).max() < 1e-3
    assert (headline.violations, headline.failures, headline.unsettled) == (0, 0, 0)
    assert set(headline.guarantees) == {"spacing", "speed", "energy", "spacing_bound"}
    assert_allclose(headline.violation_bound(), 1 - 0.05 ** (1 / 4096))


def test_the_worst_sample_replays_with_its_least_spacing_and_settling_time(headline):
    times, worst = np.linspace(0, 60, 60_001), headline.worst
    start = headline.initial[worst]
    spacing, speed, _ = scipy_run(EXAMPLE_1, start.spacing, start.speed, times)
    assert_allclose(headline.min_spacing.min(), spacing.min(), atol=1e-3)
    assert_allclose(
        [headline.min_speed[worst], headline.max_speed[worst]],
        [speed.min(), speed.max()],
        atol=1e-3,
    )
    restless = times[np.abs(speed - 30).max(axis=1) > 0.1]
    assert_allclose(headline.settling_time[worst], restless[-1], atol=0.2)
    assert headline.to_frame()["min_spacing"].idxmin() == worst


def test_the_samples_are_uniform_and_depend_on_seed_and_index_alone(headline, compilations):
    assert_allclose(np.percentile(headline.initial.spacing, [0, 25, 100]), [16, 18, 24], atol=0.1)
    assert_allclose(np.percentile(headline.initial.speed, [0, 50, 100]), [27, 30.5, 34], atol=0.1)
    with compilations() as seen:
        few = acc.monte_carlo(LAW, PLATOONS, samples=37)
        other = acc.monte_carlo(
            bidirectional(EXAMPLE_1, mu=2), PLATOONS, 5000, seed=2**40, horizon=9
        )
    assert seen == []
    assert_array_equal(few.initial.speed, headline.initial.speed[:37])
    assert_array_equal(few.final.spacing, headline.final.spacing[:37])
    assert not np.isin(other.initial.speed, headline.initial.speed).any()
    assert other.violations == 0 < other.unsettled


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "error"),
    [({"chunk_size": 5}, 1e-6), ({"solver": diffrax.Dopri5()}, 2e-3), ({"dtype": "float32"}, 5e-3)],
    ids=["chunk", "diffrax", "float32"],
)
def test_other_routes_agree(headline, options, error):
    found = acc.monte_carlo(LAW, headline.initial[:200], **options)
    assert found.final.spacing.dtype == options.get("dtype", "float64")
    assert_allclose(found.final.spacing, headline.final.spacing[:200], atol=error)
    assert_allclose(found.min_spacing, headline.min_spacing[:200], atol=error)
    assert (found.violations, found.failures) == (0, 0)


@pytest.mark.slow
def test_samples_near_contact_are_right_and_leave_their_neighbours_unchanged(headline):
    spacing, speed = np.array(headline.initial.spacing[:300]), headline.initial.speed[:300]
    close = [7, 100, 299]
    spacing[close, 2] = 5 + np.array([5e-2, 1e-3, 1e-6])
    found = acc.monte_carlo(LAW, acc.Platoon(spacing, speed))
    assert (found.violations, found.failures) == (0, 0)
    for at in close:
        exact = scipy_run(
            EXAMPLE_1, spacing[at], speed[at], [60.0], method="Radau", rtol=1e-9, atol=1e-9
        )
        assert_allclose(found.final.spacing[at], exact[0][0], atol=1e-3)
    others = np.setdiff1d(np.arange(300), close)
    assert_array_equal(found.final.spacing[others], headline.final.spacing[others])


@pytest.mark.parametrize(
    ("law", "spacing", "speed", "broken"),
    [
        (Careless(drag=0.5), 100, [31, 29], set()),
        (Careless(drag=0.01), 20, [29, 31], {"spacing", "energy"}),
        (Careless(push=1.0), 100, [30, 30], {"speed", "energy"}),
        (Careless(push=-1.0), 100, [30, 30], {"speed", "energy"}),
        (Careless(drag=-1e-3), 100, [31, 31], {"energy"}),
        (Careless(), 100, [31, 29], {"spacing_bound"}),
    ],
)
def test_each_check_can_fail(law, spacing, speed, broken):
    found = acc.monte_carlo(law, acc.Platoon([[spacing]], [speed]))
    assert {name for name, samples in found.breaches.items() if samples.any()} == broken
    assert (found.violations, found.failures) == (bool(broken), 0)


def test_violations_failures_and_the_bound_are_kept_apart():
    starts = acc.Platoon([[100]] * 10, [[30, 30]] * 7 + [[29, 32], [29, 34], [30, 30.5]])
    found = acc.monte_carlo(Careless(), starts)
    assert (found.violations, found.collisions, found.failures, found.unsettled) == (2, 2, 0, 1)
    assert_allclose(found.end_time[7:], [95 / 3, 19, 60])
    assert found.collision_vehicle[7:].tolist() == [2, 2, 0] and found.worst in (7, 8)
    assert_allclose(binom.cdf(2, 10, found.violation_bound(0.9)), 0.1)

    failed = acc.monte_carlo(Careless(poison=np.nan), starts)
    assert (failed.violations, failed.failures, failed.violation_bound()) == (0, 10, 1.0)


def test_a_law_that_claims_nothing_has_a_bound_for_collisions_alone(cli):
    found = acc.monte_carlo(acc.LinearACC(), PLATOONS, 128)
    assert found.collisions > 10 and found.violation_bound() is None
    assert_allclose(binom.cdf(found.collisions, 128, found.collision_bound()), 0.05)
    printed = cli("montecarlo", "--controller", "linear", "--samples", 128).stdout
    assert "Collision rate" in printed and "Violation" not in printed


def test_only_claimed_guarantees_count():
    class Modest(Careless):
        guarantees = ("speed",)

    found = acc.monte_carlo(Modest(), acc.Platoon([[100]], [[29, 34]]))
    assert (found.collisions, found.violations) == (1, 0)


@pytest.mark.parametrize("kappa", [0, 1])
def test_the_section_7_laws_keep_what_they_claim(kappa):
    law = acc.Viscous(acc.PseudoRelativistic(0.5, 30, 35, LAW.potential), kappa)
    found = acc.monte_carlo(law, acc.UniformPlatoons(6, (8, 24), (1, 34.9)), 256)
    assert found.guarantees == ("spacing", "speed", "energy")
    assert (found.violations, found.failures) == (0, 0)


def test_a_checkpoint_resumes_mends_and_refuses(tmp_path, monkeypatch, headline):
    monkeypatch.setattr(_monte_carlo, "_PART_VEHICLES", 6 * 1024)

    def interrupt(done, total):
        if done >= 2048:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        acc.monte_carlo(LAW, PLATOONS, checkpoint=tmp_path, progress=interrupt)
    first, second = sorted(tmp_path.glob("part-*"))
    with pytest.raises(ValueError, match="holds parts of an earlier run"):
        acc.monte_carlo(LAW, PLATOONS, checkpoint=tmp_path)
    with pytest.raises(ValueError, match=r"controller.mu was 0.5 and is now 0.6"):
        acc.monte_carlo(
            bidirectional(EXAMPLE_1, mu=0.6), PLATOONS, checkpoint=tmp_path, resume=True
        )

    written = first.stat().st_mtime_ns
    second.write_bytes(second.read_bytes()[:999])
    with pytest.warns(UserWarning, match="is damaged"):
        resumed = acc.monte_carlo(LAW, PLATOONS, checkpoint=tmp_path, resume=True)
    assert first.stat().st_mtime_ns == written
    jax.tree.map(assert_array_equal, resumed, headline)

    acc.monte_carlo(LAW, PLATOONS, 10, checkpoint=tmp_path, overwrite=True)
    assert [path.name for path in tmp_path.glob("part-*")] == ["part-000000000-000000010.npz"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"samples": 0}, "samples must be from 1"),
        ({"samples": 10**12}, "samples must be from 1 to 33,333,333"),
        ({"seed": -1}, "seed must be from 0"),
        ({"horizon": np.nan}, "horizon must be finite"),
        ({"platoons": acc.UniformPlatoons(6, (4, 9), (1, 2))}, "above L = 5"),
        ({"platoons": acc.UniformPlatoons(6, (6, 9), (1, 40))}, "at most v_max = 35"),
        ({"platoons": acc.Platoon([9], [1, 1])}, "A batch must have the shape"),
        ({"devices": "tpu"}, "no 'tpu' device"),
        ({"dtype": "int8"}, "dtype must be"),
        ({"resume": True}, "resume needs"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        acc.monte_carlo(**{"controller": LAW, "platoons": PLATOONS} | change)


def test_the_number_of_vehicles_can_be_given_by_name():
    law, wave = acc.LinearACC(k_speed=0.8), acc.Scenario(leader=acc.Sinusoid(20, -2, 0.5))
    found = acc.monte_carlo(law, wave, 2, horizon=1, vary={"time_gap": (1, 2)}, vehicles=3)
    assert found.final.speed.shape == (2, 3)
    starts = acc.UniformPlatoons(4, (30, 40), (19, 21))
    for study in (acc.monte_carlo, acc.collision_probability):
        with pytest.raises(ValueError, match="vehicles is 3, but the starts in platoons have 4"):
            study(law, starts, vehicles=3)
