import json
from pathlib import Path

import pandas as pd
import pytest


@pytest.mark.slow
def test_the_chosen_figures_are_drawn_and_their_claims_judged(cli):
    result = cli("paper", "--figures", "2-5", "--figure", "8", "--out", "out", "--verbose")
    assert result.exit_code == 0
    assert "Warning" not in result.stderr
    names = {f"figure-0{n}.{kind}" for n in (2, 3, 4, 5, 8) for kind in ("csv", "pdf", "png")}
    assert {file.name for file in Path("out").iterdir()} == names | {
        "claims.csv",
        "record.json",
        "report.html",
    }
    assert Path("out/figure-08.pdf").read_bytes().startswith(b"%PDF")
    for text in ("17.5, 19.5, 23, 17, 22.5 m", "61.062 m", "to the metre", "12 agree on every"):
        assert text in result.stdout

    claims = json.loads(Path("out/record.json").read_text())["results"]["claims"]
    assert [claim["statement"] for claim in claims if claim["verdict"] != "agrees"] == [
        "Both models start at the same equilibrium, with spacings of 61 m"
    ]
    assert len(pd.read_csv("out/claims.csv")) == sum(len(claim["readings"]) for claim in claims)

    last = pd.read_csv("out/figure-08.csv").query("vehicle == 16").set_index(["model", "reading"])
    reference = {
        ("inviscid", "all time"): 0.0017838769,
        ("inviscid", "first 100 s"): 0.0,
        ("follow-the-leader", "all time"): 0.73789001,
        ("follow-the-leader", "own equilibrium"): 0.72753691,
    }
    for case, gamma in reference.items():
        assert last["gamma"][case] == pytest.approx(gamma, rel=2e-3, abs=0)
    profile = pd.read_csv("out/figure-05.csv").query("time == 0 and x == 0.5")
    assert profile[["density", "speed"]].to_numpy().tolist() == [pytest.approx([0.4125, 0.875])]


@pytest.mark.parametrize("figures", ["0", "12", "9-3", "3-99", "five", "", "1.5"])
def test_an_unknown_figure_is_refused(cli, figures):
    result = cli("paper", "--figures", figures)
    assert result.exit_code == 2
    assert "from 1 to 11" in result.stderr
    assert not list(Path().iterdir())
