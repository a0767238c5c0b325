import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import acc_jax as acc

# These shapes are also those of the tests of `margins` and `worst_case`, which spares compiles.
SMALL = "--scenario random --vehicles 2 --samples 2 --horizon 10 --map-size 4 --resolution 0.2"
SEARCH = "--pieces 2 --duration 8 --starts 3 --steps 5"


@pytest.mark.slow
def test_stress_reports_margins_a_map_and_a_leader_to_replay(cli):
    done = cli("stress", *f"{SMALL} {SEARCH} --map braking,delay --out run --verbose".split())
    assert done.exit_code == 0, done.stderr
    for words in ("Longest delay", "How it fails", "random, same cost", "evidence and no proof"):
        assert words in done.stdout
    found = json.loads(Path("run/record.json").read_text())["results"]
    delay = found["margins"]["delay"]
    tried = pd.read_csv("run/margins.csv").query("quantity == 'delay'")
    assert delay["unsafe"] == pytest.approx(tried.query("verdict != 'safe'")["value"].min())
    assert list(found["map"]["axes"]) == ["braking", "delay"]
    assert all(Path(f"run/{name}.png").exists() for name in ("margins", "map", "worst_case"))

    worst = found["worst_case"]
    leader = acc.read_recording("run/worst_leader.csv").leader()
    times = np.linspace(0, 28, 113)
    np.testing.assert_allclose(leader(times), np.interp(times, worst["time"], worst["speed"]))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--lag -0.1", "lag must be zero or more"),
        ("--delay 6", "delay must be from 0 to 5 s"),
        ("--iso-limits --braking-limit 6", "contradicts"),
        ("--map lag,lag", "--map must be two of"),
        ("--scan delay=1,9", "delay must be from 0 to 5 s"),
        ("--leader-speed 31,35", "hold the starting speed"),
        ("--stop-braking 8", "--stop-braking does not apply to the sinusoid scenario"),
        ("--scenario stop --omega 1", "--omega does not apply to the stop scenario"),
        ("--scenario cut-in --gap-share 0", "gap_share must be positive"),
        ("run.csv --scenario stop", "--scenario does not apply"),
    ],
)
def test_a_mistake_is_one_sentence_and_leaves_no_file(cli, flags, message):
    done = cli("stress", *flags.split())
    assert done.exit_code == 2
    assert message in done.stderr.splitlines()[-1]
    assert not Path("results").exists()


def test_the_fluid_refuses_an_imperfect_car(cli):
    done = cli("macro", "--lag", 0.1)
    assert done.exit_code == 2
    assert "imperfect car" in done.stderr
