"""Every command's whole nested JSON, its files and their columns, which are all released.

A command may add keys, files and columns. Sentences may be reworded, so only their type is pinned.
`python -m tests.cli.test_pinned_json NAME...` records a new case.
"""

import importlib.util
import json
import os
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from acc_jax.cli._app import app

PINNED = Path(__file__).with_name("pinned")
LINEAR = "--controller linear --set k_speed=0.8"
TUNED = "--vehicles 3 --starts 2 --steps 4 --samples 16"
CASES = {
    "simulate": "simulate --vehicles 3 --horizon 5",
    "simulate-collision": "simulate --controller linear --spacing 8 --speed 10,30",
    "simulate-recording": "simulate drive.csv",
    "amplify": "amplify --omega 0.5,1 --vehicles 3",
    "amplify-recording": f"amplify drive.csv {LINEAR}",
    "montecarlo": "montecarlo --samples 32 --vehicles 3 --horizon 10",
    "montecarlo-varied": f"montecarlo {LINEAR} --omega 0.5 --vehicles 3 --samples 8 --horizon 10 "
    "--vary time_gap=1,2 --cut-in 3,2,29,10",
    "risk": f"risk {LINEAR} --vehicles 2 --spacing 12,40 --speed 20,30 --samples 500 --min-gap 3 "
    "--horizon 5",
    "compare": "compare --controller bidirectional --controller linear --horizon 30 --vehicles 3",
    "compare-recording": "compare drive.csv --controller bidirectional --controller linear",
    "inspect": "inspect drive.csv",
    "calibrate": "calibrate drive.csv --starts 2 --hold-out 0.3",
    "calibrate-one": "calibrate drive.csv --starts 2 --follower 2",
    "stability": "stability --controller linear --map k_gap=0.1,1 --map k_speed=0,1 --map-size 3",
    "ring": "ring --vehicles 6 --circumference 120 --shares 0,0.5 --horizon 40 --orders 2",
    "shares": "shares --vehicles 4 --shares 0,1 --horizon 30 --orders 2",
    "stress": "stress --scenario stop --vehicles 2 --controller idm --cruise 20 --map-size 2 "
    "--resolution 0.3 --starts 2 --steps 2 --pieces 2 --scan period=0.1,3",
    "stress-random": "stress --scenario random --samples 2 --vehicles 2 --horizon 5 --map-size 2 "
    "--resolution 0.3 --worst none --scan period=0.1,3",
    "assess": "assess --controller linear --controller idm",
    "tradeoff": "tradeoff --omega 0.5 --vehicles 3 --points 2 --map-size 3",
    "tune": f"tune --omega 0.25,0.5 {TUNED} --no-compensate",
    "tune-recording": f"tune drive.csv {TUNED} --no-real-car",
    "tune-learned": f"tune --omega 0.5 {TUNED} --no-real-car --learn-potential",
    "tune-ring": "tune --ring 90 --vehicles 4 --horizon 20 --starts 2 --steps 2 --controller idm "
    "--bound a=0.5,2 --no-compensate",
    "tune-ring-compensated": "tune --ring 90 --vehicles 3 --horizon 20 --starts 2 --steps 2 "
    "--controller idm --bound a=0.5,2",
    "check": "check requirements.toml --controller linear --controller idm --seed 1",
    "design": "design requirements.toml",
    "lanefree": "lanefree --vehicles 3 --samples 16 --horizon 10",
    "macro": "macro --cells 200 --moments 3",
    "macro-ring": "macro ring --cells 100 --moments 3 --platoons 40,80 --monte-carlo 4",
    "paper": "paper --figures 1,5",
    "export": "export cacc --lag 0.2",
    "export-fmu": "export idm --to fmu",
    "sumo": "sumo --controller idm --horizon 30",
}
REQUIREMENTS = """
vehicles = 2
car = { lag = [0.1, 0.3] }
scenario = [{ recordings = "drive.csv", require = "gamma <= 1" }]
design = { minimise = "max_gap", bounds = { time_gap = [0.5, 4] } }
"""
QUICK = ("simulate-collision", "inspect", "stability", "export")
BY_CHANCE = re.compile(
    r"risk\..*|.*\.(mass_error|steps|binary)|tune-learned\..*|.*\.horizon\b.*"
    # With no leader, the last bit of the start chooses the noise.
    r"|tune-ring-compensated\..*real_car\.(objective|margins\..*\.peak_acceleration)"
)
"""Numbers that round-off decides, or a search that it steers."""


def write_drive(path):
    """Three cars, each of which swings a little more and a little later than the one ahead."""
    time = np.arange(0, 60.1, 0.2)
    swing = [(1 + 0.2 * at, 0.3 * time - 0.4 * at + 1) for at in range(3)]
    speeds = [20 + size * np.sin(angle) for size, angle in swing]
    places = [-size / 0.3 * np.cos(angle) for size, angle in swing]
    gaps = [28 + ahead - own for ahead, own in zip(places, places[1:], strict=False)]
    header = "time_s,speed1_m_s,speed2_m_s,speed3_m_s,gap2_m,gap3_m"
    np.savetxt(
        path, np.column_stack([time, *speeds, *gaps]), "%.5f", ",", header=header, comments=""
    )


def outcome(name):
    write_drive("drive.csv")
    Path("requirements.toml").write_text(REQUIREMENTS)
    arguments = [*CASES[name].split(), "--json", "--out", "out"]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    files = {
        x.name: dict.fromkeys(x.read_text("utf-8").partition("\n")[0].split(","))
        if x.suffix == ".csv"
        else {}
        for x in sorted(Path("out").iterdir())
    }
    record = json.loads(Path("out/record.json").read_text("utf-8"))
    found = {"json": json.loads(result.stdout), "files": files, "inputs": record["inputs"]}
    return found | {"record": dict.fromkeys(record)}


def differences(pinned, found, path):
    if isinstance(pinned, dict) and isinstance(found, dict):
        for key, value in pinned.items():
            if key not in found:
                yield f"{path}.{key} is gone"
            else:
                yield from differences(value, found[key], f"{path}.{key}")
    elif isinstance(pinned, list) and isinstance(found, list):
        is_free = BY_CHANCE.fullmatch(path) or path.endswith((".verdict", ".notes"))
        if len(pinned) != len(found) and not is_free:
            yield f"{path} had {len(pinned)} entries, and has {len(found)}"
        for old, new in zip(pinned, found, strict=False):
            yield from differences(old, new, path)
    elif type(pinned) in (int, float) and type(found) in (int, float):
        if found != pytest.approx(pinned, rel=2e-3, abs=2e-4) and not BY_CHANCE.fullmatch(path):
            yield f"{path} was {pinned}, and is {found}"
    elif isinstance(pinned, str) and isinstance(found, str):
        is_sentence = pinned.count(" ") > 3 or path.endswith((".message", ".remark", ".origin"))
        if pinned != found and not (is_sentence or BY_CHANCE.fullmatch(path)):
            yield f"{path} was {pinned!r}, and is {found!r}"
    elif pinned != found and not BY_CHANCE.fullmatch(path):
        yield f"{path} was {pinned!r:.80}, and is {found!r:.80}"


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[] if x in QUICK else pytest.mark.slow) for x in CASES]
)
def test_a_command_keeps_all_that_it_gave(name, tmp_path, monkeypatch):
    if name == "sumo" and importlib.util.find_spec("libsumo") is None:
        pytest.skip("SUMO is not installed")
    monkeypatch.chdir(tmp_path)
    pinned = json.loads((PINNED / f"{name}.json").read_text("utf-8"))
    assert list(differences(pinned, outcome(name), name)) == []


def test_every_command_is_pinned_and_a_lost_key_or_a_moved_number_would_be_seen():
    from tests.test_public_surface import command_flags

    assert {text.split()[0] for text in CASES.values()} == set(command_flags())
    assert len(list(differences({"a": [{"b": 1.0, "c": 2}]}, {"a": [{"b": 1.01}]}, "x"))) == 2


if __name__ == "__main__":
    for case in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            content = json.dumps(outcome(case), ensure_ascii=False)
            (PINNED / f"{case}.json").write_text(content + "\n", "utf-8")
