"""Kills, schedulers, old folders and odd terminals."""

import json
import signal
import socket
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from acc_jax.reports._csv import write_csv
from acc_jax.reports._drafts import draft_in, remove_abandoned

SMALL = "montecarlo", "--samples", 16, "--horizon", 5


def wait_for(found, process):
    while not list(found()) and process.poll() is None:
        time.sleep(0.01)


@pytest.mark.slow
def test_resume_replaces_only_the_runs_own_results(cli):
    Path("mine").mkdir()
    Path("mine/samples.csv").write_text("precious")
    for _ in range(2):  # Without a checkpoint, and then with one.
        assert cli(*SMALL, "--out", "mine", "--resume").exit_code == 0
        assert Path("mine/samples.csv").read_text() == "precious"

    Path("other").mkdir()
    Path("other/record.json").write_text(record := '{"command": "tune"}')
    refused = cli(*SMALL, "--out", "other", "--resume")
    assert refused.exit_code == 2 and "no checkpoint" in refused.stderr
    assert Path("other/record.json").read_text() == record
    assert cli(*SMALL, "--out", "other", "--resume", "--overwrite").exit_code == 0
    Path(left := f"other/chunks/.{'0' * 32}.draft.npz").touch()
    assert cli(*SMALL, "--out", "other", "--resume", "--json").json["out"] == "other"
    assert not Path(left).exists()


def test_the_next_run_removes_the_draft_of_a_killed_one(python, cli, tmp_path):
    victim = python("-m", "acc_jax", "montecarlo", "--samples", 1_000_000)
    wait_for(lambda: tmp_path.glob("results/*/.draft-*/files"), victim)
    assert not remove_abandoned(tmp_path / "results" / "montecarlo-1")
    victim.kill()
    victim.communicate()
    assert cli(*SMALL, "--json").json["out"] == "results/montecarlo-1"
    assert not list(tmp_path.rglob(".draft-*"))


def test_a_draft_in_use_and_a_users_folder_stay(tmp_path):
    (tmp_path / ".draft-my_paper").mkdir()
    with draft_in(tmp_path) as draft:
        assert not remove_abandoned(tmp_path) and draft.exists()
    assert [path.name for path in tmp_path.iterdir()] == [".draft-my_paper"]


def two_hosts(python, *arguments):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    cluster = "--out", "run", "--coordinator", address, "--hosts", 2, "--host-index"
    return [python(*arguments, *cluster, at, JAX_COORDINATOR_BIND_ADDRESS=address) for at in (0, 1)]


@pytest.mark.slow
def test_the_other_hosts_end_while_host_0_writes_its_report(python, tmp_path):
    script = """
import pathlib, time
from acc_jax.cli import _app, _montecarlo
report = _montecarlo.show
def slowly(*arguments):
    while not pathlib.Path("go").exists():
        time.sleep(0.05)
    return report(*arguments)
_montecarlo.show = slowly
_app.main()
"""
    lead, helper = hosts = two_hosts(python, "-c", script, *SMALL)
    try:
        assert helper.wait(120) == 0 and lead.poll() is None
        (tmp_path / "go").touch()
        assert lead.wait(120) == 0 and (tmp_path / "run" / "record.json").exists()
    finally:
        for host in hosts:
            host.kill()
            host.communicate()


@pytest.mark.slow
def test_a_scheduler_can_stop_a_run_on_several_hosts(python, tmp_path):
    hosts = two_hosts(python, "-m", "acc_jax", "montecarlo", "--samples", 4_000_000)
    try:
        wait_for(lambda: tmp_path.glob("run/chunks/part-*"), hosts[0])
        for host in hosts:
            host.send_signal(signal.SIGTERM)
        errors = [host.communicate(timeout=60)[1] for host in hosts]
    finally:
        for host in hosts:
            host.kill()
    assert hosts[0].returncode == 130 and hosts[1].returncode, errors
    assert [path.name for path in (tmp_path / "run").iterdir()] == ["chunks"]


@pytest.mark.slow
def test_a_cache_entry_that_was_cut_short_heals(python, tmp_path):
    command = "-m", "acc_jax", *SMALL, "--backend", "xla", "--json"
    first = json.loads(python(*command).communicate()[0])
    entries = [path for path in tmp_path.glob("cache/xla/*-cache") if path.is_file()]
    largest = max(entries, key=lambda path: path.stat().st_size)
    size = largest.stat().st_size
    largest.write_bytes(largest.read_bytes()[: size // 2])
    out, errors = python(*command).communicate()
    assert "cache" not in errors and json.loads(out) | {"out": first["out"]} == first
    assert largest.stat().st_size > 0.9 * size


def test_letters_that_the_terminal_lacks_are_spelled_out(python):
    process = python("-m", "acc_jax", "tune", "--help", PYTHONIOENCODING="cp1252")
    printed = process.stdout.buffer.read().decode("cp1252")
    process.communicate()
    assert "mu and epsilon" in printed and "?" not in printed


def test_the_quick_csv_reads_back_exactly(tmp_path, monkeypatch):
    monkeypatch.setattr("acc_jax.reports._csv._BLOCK_CELLS", 1000)
    random = np.random.default_rng(0)
    wide = random.normal(size=999) * 10.0 ** random.integers(-300, 300, 999)
    wide[:5] = np.inf, -np.inf, np.nan, 0, 1e22
    single = random.normal(size=999).astype(np.float32)
    frame = pd.DataFrame({"n": range(999), "x": wide, "single": single, "flag": wide > 0})
    write_csv(frame, path := tmp_path / "table.csv")
    back = pd.read_csv(path, converters={"x": lambda x: float(x or "nan")}, dtype={"single": "f4"})
    pd.testing.assert_frame_equal(back, frame, check_exact=True)


def test_samples_as_parquet(cli, monkeypatch):
    cli(*SMALL, "--out", "text")
    cli(*SMALL, "--out", "binary", "--parquet")
    found, expected = pd.read_parquet("binary/samples.parquet"), pd.read_csv("text/samples.csv")
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)
    monkeypatch.setattr("acc_jax._core._extras.find_spec", lambda name: None)
    refused = cli(*SMALL, "--parquet")
    assert "pip install pyarrow" in refused.stderr and "Checking" not in refused.stderr


@pytest.mark.parametrize(
    ("writer", "name"), [("pathlib.Path.write_bytes", "speeds.png"), ("os.fsync", "record.json")]
)
def test_a_failed_write_names_its_file(cli, monkeypatch, writer, name):
    def full(*_):
        raise OSError(28, "No space left on device")

    Path("drive.csv").write_text("t,v_mps\n0,1\n1,2\n")
    monkeypatch.setattr(writer, full)
    failed = cli("inspect", "drive.csv", "--out", "out")
    assert failed.exit_code == 2 and f"{Path('out', name)}: No space left" in failed.stderr
