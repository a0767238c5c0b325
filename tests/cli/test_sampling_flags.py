"""The flags of `montecarlo` and `risk`, on two cars."""

import json
import socket
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from tests.cases import example_1_controller

pytestmark = pytest.mark.slow

STARTS = "--vehicles 2 --spacing 16,24 --speed 27,34 --horizon 5"
PLATOONS = acc.UniformPlatoons(2, spacing=(16, 24), speed=(27, 34))


def samples(cli, flags):
    done = cli("montecarlo", *flags.split(), "--json")
    assert done.exit_code == 0, done.stderr
    return pd.read_csv(Path(done.json["out"], "samples.csv"))


def test_vary_draws_a_parameter_for_each_vehicle(cli):
    """The cars are too far apart to interact, so each brakes at (μ + g(0))·(34 − v*) at first."""
    far = "--vehicles 2 --spacing 200,200 --speed 34,34 --horizon 5 --samples 50"
    found = samples(cli, f"{far} --eps 0.3 --v-star 30 --v-max 35 --vary mu=1,2")
    mu = found[["mu_1", "mu_2"]].to_numpy()
    assert 1 <= mu.min() < 1.1 and 1.9 < mu.max() <= 2 and (mu[:, 0] != mu[:, 1]).all()
    rate = mu.max(axis=1) + 35 / (30 * 5) * 0.3 / 2
    assert_allclose(found["peak_acceleration"], 4 * rate, rtol=1e-9)


def test_shuffle_puts_each_vehicle_in_front_in_about_half_of_the_samples(cli):
    """The cars are steady. A start keeps its gap of 196 m, whichever length is in front."""
    law = example_1_controller()
    acc.save_controller(acc.Fleet([acc.Vehicle(law, length=x) for x in (4, 16)]), "fleet.json")
    steady = "--controller fleet.json --spacing 200,200 --speed 30,30 --horizon 5 --samples 100"
    assert_allclose(samples(cli, steady)["min_spacing"], 196 + 4)
    in_front = samples(cli, f"{steady} --shuffle")["min_spacing"].round(6) - 196
    assert set(in_front) == {4, 16}
    assert (in_front == 16).mean() == pytest.approx(0.5, abs=3 * 0.5 / np.sqrt(100))


def test_float32_solves_the_same_samples_in_single_precision(cli):
    double, single = (samples(cli, f"{STARTS} --samples 50 {x}") for x in ("", "--float32"))
    assert_allclose(single["min_spacing"], double["min_spacing"], atol=1e-2, rtol=0)
    alone = acc.monte_carlo(example_1_controller(), PLATOONS, 50, horizon=5, dtype="float32")
    assert (single["min_spacing"].to_numpy(np.float32) == alone.min_spacing).all()
    assert (double["min_spacing"].to_numpy(np.float32) != alone.min_spacing).any()


def test_chunk_size_is_the_batch_that_xla_compiles_and_changes_no_result(cli, compilations):
    """The size shows in no file, but only a new size needs a new program."""

    def run(count, size):
        with compilations() as seen:
            found = samples(cli, f"{STARTS} --backend xla --samples {count} --chunk-size {size}")
        return found["min_spacing"], seen

    run(21, 7)
    (in_sevens, same_size), (in_threes, new_size) = run(21, 7), run(21, 3)
    assert not same_size and new_size
    assert_allclose(in_threes, in_sevens, rtol=1e-9)


def test_distributed_shares_the_samples_among_the_tasks_of_a_slurm_job(python, tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = str(free.getsockname()[1])
    job = {"SLURM_JOB_ID": "1", "SLURM_STEP_NODELIST": "127.0.0.1", "SLURM_NTASKS": "2"}
    job |= {"JAX_COORDINATOR_PORT": port, "JAX_COORDINATOR_BIND_ADDRESS": f"127.0.0.1:{port}"}
    command = f"-m acc_jax montecarlo {STARTS} --samples 51 --distributed --out job --json".split()
    tasks = [python(*command, **job, SLURM_PROCID=task, SLURM_LOCALID="0") for task in "01"]
    try:
        (first, errors), (second, _) = (task.communicate(timeout=120) for task in tasks)
    finally:
        for task in tasks:
            task.kill()
    assert [task.returncode for task in tasks] == [0, 0], errors
    assert json.loads(first)["samples"] == 51 and second == ""
    assert len(list(tmp_path.glob("job/chunks/part-*"))) == 2
    alone = acc.monte_carlo(example_1_controller(), PLATOONS, 51, horizon=5)
    assert_allclose(pd.read_csv(tmp_path / "job/samples.csv")["min_spacing"], alone.min_spacing)


def test_min_gap_is_the_gap_whose_chance_risk_estimates(cli):
    """The cars are steady, at a gap that is uniform from 95 to 195 m."""
    steady = "--vehicles 2 --spacing 100,200 --speed 30,30 --horizon 5 --samples 2000"
    found = cli("risk", *steady.split(), "--min-gap", 97, "--json").json
    low, high = found["interval"]
    assert 0.01 < low < 0.02 < high < 0.04


def test_tolerance_is_that_of_the_solves_behind_the_risk(cli):
    found = cli("risk", *f"{STARTS} --samples 2000 --min-gap 11 --tolerance 0.1 --json".split())
    coarse, usual = (
        acc.collision_probability(
            example_1_controller(), PLATOONS, 2000, horizon=5, min_gap=11, tolerance=tolerance
        ).levels["gap"][0]
        for tolerance in (0.1, None)
    )
    assert found.json["levels"][0]["gap"] == pytest.approx(coarse, rel=1e-9)
    assert abs(coarse - usual) > 1e-3
