"""Files that a release wrote. Every later release must open them, so they are never edited."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import acc_jax as acc
from tests.cases import EXAMPLE_1, bidirectional
from tests.own_laws import Integral

FORMATS = Path(__file__).with_name("formats")


def holds(whole, part):
    if isinstance(part, dict):
        return all(name in whole and holds(whole[name], value) for name, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@pytest.mark.parametrize("path", sorted(FORMATS.glob("controller-*.json")), ids=lambda p: p.stem)
def test_a_controller_opens_whole(path, tmp_path):
    acc.save_controller(acc.load_controller(path, [Integral]), tmp_path / "again.json")
    again, first = (
        json.loads(p.read_text())["controller"] for p in (tmp_path / "again.json", path)
    )
    assert holds(again, first)


def test_a_checkpoint_of_a_users_law_resumes_with_no_sample_run_again(tmp_path):
    folder = shutil.copytree(FORMATS / "checkpoint-2", tmp_path / "chunks")
    (part,) = folder.glob("part-*")
    written, starts = part.read_bytes(), acc.UniformPlatoons(2, (30, 40), (20, 25))
    found = acc.monte_carlo(Integral(), starts, 2, horizon=5.0, checkpoint=folder, resume=True)
    assert found.min_spacing[0] == 36.61096390470525 and part.read_bytes() == written


def test_a_checkpoint_resumes_with_no_sample_run_again(tmp_path):
    folder = shutil.copytree(FORMATS / "checkpoint-1", tmp_path / "chunks")
    (part,) = folder.glob("part-*")
    written = part.stat().st_mtime_ns
    platoons = acc.UniformPlatoons(6, (16, 24), (27, 34))
    options = {"seed": 7, "tolerance": 5e-6, "checkpoint": folder, "resume": True}
    found = acc.monte_carlo(bidirectional(EXAMPLE_1), platoons, 4, **options)
    assert found.min_spacing[0] == 16.153461623860306 and part.stat().st_mtime_ns == written
    # The starting states are drawn again, so a seed must keep its meaning.
    np.testing.assert_allclose(found.initial.speed[0, :2], [31.462027812242, 27.869463390667])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_saved_leader_and_a_saved_run_open_as_recordings():
    assert acc.read_recording(FORMATS / "leader-1.csv").leader()(2.5) == 22.125
    for run in map(acc.read_recording, FORMATS.glob("run-*.csv")):
        assert run.speed.tolist() == [[30, 29]] * 2 and run.gap.tolist() == [[20], [21]]


def test_a_typed_fleet_opens_whole():
    first, second, truck, last = acc.load_controller(FORMATS / "fleet-1.toml")
    assert first.law.a == second.law.a == 1.1 and last.law.radio_delay == 0.02
    assert (truck.length, truck.lag, truck.limits.braking, last.limits.jerk) == (16.5, 0.4, 3, 2.5)


def test_a_recordings_table_opens_with_its_drivers():
    rec = acc.read_recording(FORMATS / "recording-2.csv")
    assert rec.drivers == ("", "mixed") and rec.gap.tolist() == [[30], [31]]
    assert rec.to_frame().to_csv(index=False) == (FORMATS / "recording-2.csv").read_text()
