"""Other devices and hosts, as far as one machine without a GPU can show them."""

import json
import socket
import time

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from acc_jax.backends._backend import Backend, _along, _with_scheme, map_on_xla
from acc_jax.solve._method import Method, Scheme
from acc_jax.studies._amplification import behind_leaders, usual_tolerance
from acc_jax.studies._factors import FactorOptions
from acc_jax.studies.ensemble._ensemble import as_ensemble
from acc_jax.studies.ensemble._sample import run_free
from acc_jax.tuning._cases import Cases, _score
from acc_jax.tuning._objectives import as_objective
from acc_jax.vehicles._fleet import as_fleet
from tests.cases import EXAMPLE_1, bidirectional

LAW = bidirectional(EXAMPLE_1)
PLATOONS = acc.UniformPlatoons(6, spacing=(16, 24), speed=(27, 34))


def lowered_for_cuda(function, *arguments):
    arrays, rest = eqx.partition(arguments, eqx.is_array)
    traced = jax.jit(lambda arrays: function(*eqx.combine(arrays, rest))).trace(arrays)
    return traced.lower(lowering_platforms=("cuda",)).as_text()


def test_a_host_callback_would_be_found():
    with pytest.raises((ValueError, AssertionError), match="lowering platform|callback"):
        text = lowered_for_cuda(lambda x: jax.debug.print("{}", x), np.ones(2))
        assert "custom_call" not in text, "callback"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("car", "scheme"),
    [
        (LAW, Scheme()),
        (LAW, Scheme("stiff")),
        (acc.Imperfect(LAW), Scheme()),
        (acc.Vehicle(LAW, period=0.1, spacing_noise=0.1), Scheme(slots=8)),
    ],
)
def test_the_hot_functions_lower_for_cuda_with_no_host_callback(car, scheme):
    gpu = type("Device", (), {"platform": "gpu"})
    backend = Backend("auto", as_fleet(car), 6, devices=[gpu])
    block = backend.block_size(10**6)
    assert backend.name == "xla" and block >= 4096

    run = as_ensemble(car, None, 1, None, None, None, False, 60.0, None, Method(), dtype="float32")
    trial = run.fleet, run.horizon, run.options
    platoons = acc.Platoon(np.full((block, 5), 20), np.full((block, 6), 30))
    platoons = jax.tree.map(lambda x: np.asarray(x, np.float32), platoons)
    _, sweep = behind_leaders(car, acc.Sinusoid(30, -1, [0.1, 0.2]), 5)
    cases = Cases(car, FactorOptions(usual_tolerance()), as_objective("speed"), ("mu", "eps"), 2)
    directions = (sweep.batches[0].rows, np.zeros((2, 2))), np.ones((2, 2)), np.eye(2)
    for job, rows in (
        ((run_free, scheme, trial), platoons),
        ((_along, scheme, (_score, (cases, sweep.batches[0].scenario))), directions),
    ):
        text = lowered_for_cuda(map_on_xla, (_with_scheme, job), rows)
        assert "stablehlo.while" in text
        assert "custom_call" not in text and "optimization_barrier" not in text


def test_a_users_own_code_is_compiled_as_before(python):
    check = (
        "import os, acc_jax, jax; acc_jax.monte_carlo; "
        "print(os.environ['XLA_FLAGS'], jax.numpy.ones(1).dtype)"
    )
    assert python("-c", check, JAX_ENABLE_X64="0").communicate()[0].split() == ["float32"]


@pytest.mark.slow
def test_several_devices_share_the_samples(python, tmp_path):
    script = """
import jax, numpy as np, acc_jax as acc
from acc_jax.backends import _backend
from acc_jax.scenarios._presets import example_1_controller, example_1_platoons

used, map_on_xla = set(), _backend.map_on_xla
def noting(*arguments):
    solved = map_on_xla(*arguments)
    used.update(solved.status.devices())
    return solved
_backend.map_on_xla = noting
found = acc.monte_carlo(example_1_controller(), example_1_platoons(), 3000, backend="xla")
np.save("final", found.final.spacing)
print(len(used))
"""
    out, errors = python("-c", script, JAX_NUM_CPU_DEVICES="2").communicate()
    assert out.strip() == "2", errors
    alone = acc.monte_carlo(LAW, PLATOONS, 3000)
    assert_allclose(np.load(tmp_path / "final.npy"), alone.final.spacing, atol=1e-3, rtol=0)


@pytest.mark.slow
def test_two_hosts_then_a_kill_and_a_resume(python, tmp_path):
    """One test, so that its processes share a compile cache."""
    command = "-m", "acc_jax", "montecarlo", "--json"
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    cluster = "--samples", 1001, "--out", "hosts", "--coordinator", address, "--hosts", 2
    hosts = [
        python(*command, *cluster, "--host-index", index, JAX_COORDINATOR_BIND_ADDRESS=address)
        for index in range(2)
    ]
    try:
        (lead, errors), (helper, _) = (host.communicate(timeout=300) for host in hosts)
    finally:
        for host in hosts:
            host.kill()
    assert [host.returncode for host in hosts] == [0, 0], errors
    assert json.loads(lead)["samples"] == 1001 and helper == ""
    assert len(list(tmp_path.glob("hosts/chunks/part-*"))) == 2
    alone = json.loads(python(*command, "--samples", 100_000, "--out", "alone").communicate()[0])
    expected = pd.read_csv(tmp_path / "alone" / "samples.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "hosts" / "samples.csv"), expected[:1001])

    long = *command, "--samples", 100_000, "--out", "long"
    victim = python(*long)
    while not list(tmp_path.glob("long/chunks/part-*")) and victim.poll() is None:
        time.sleep(0.01)
    victim.kill()
    victim.communicate()
    assert not (tmp_path / "long" / "record.json").exists()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("long/chunks/part-*")}

    refused = python(*long, "--resume", "--seed", 1)
    assert "seed was 0 and is now 1" in refused.communicate()[1] and refused.returncode == 2
    resumed = json.loads(python(*long, "--resume").communicate()[0])
    assert resumed == alone | {"out": "long"}
    assert kept and all(path.stat().st_mtime_ns == written for path, written in kept.items())
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "long" / "samples.csv"), expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::FutureWarning")
def test_single_precision_takes_a_named_newcomer_and_a_real_car_behind_a_profile():
    car, leader = acc.Vehicle(acc.IDM(), lag=0.2), acc.SpeedProfile([0, 2], [20, 18])
    options = {"horizon": 5, "leader": leader, "events": [acc.CutIn(2, 3, acc.IDM(), 19, 8)]}
    single, double = (acc.monte_carlo(car, 3, 1, dtype=x, **options) for x in ("float32", None))
    assert single.min_gap.dtype == np.float32
    assert single.min_gap == pytest.approx(double.min_gap, abs=1e-3)
