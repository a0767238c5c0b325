import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from acc_jax.workflows._fluid_file import read_fields

SMALL = ("--cells", 400, "--moments", 3)
TABLE = "x,density,speed\n0,0.06,28.5\n250,0.07,27\n500,0.065,29\n750,0.055,30\n"


@pytest.fixture
def no_figures(monkeypatch):
    """Rendering takes longer than solving."""
    monkeypatch.setattr("acc_jax.plot._style.save", lambda *_: None)


def test_example_3_is_the_default(cli):
    found = cli("macro", *SMALL, "--json", "--out", "out").json
    assert found["model"] == "free-flow" and found["theorem"]["applies"]
    assert found["exact_error"]["density"] < 5e-3 and found["mass_error"] < 1e-13
    assert {"profiles.png", "time_space.png"} < {path.name for path in Path("out").iterdir()}
    fields = pd.read_csv("out/fields.csv")
    assert list(fields) == ["time", "x", "density", "speed"] and len(fields) == 1200
    last = fields[fields.time == 5]
    assert last.x[last.density.idxmax()] == pytest.approx(5.28, abs=0.02)


def test_the_ring_is_the_reference_case(cli, no_figures):
    result = cli("macro", "ring", *SMALL, "--out", "out")
    assert "break (3.15)" in result.stdout
    last = pd.read_csv("out/fields.csv").tail(400)
    assert np.interp(625, last.x, last.speed) == pytest.approx(31.342412, abs=2e-3)


def test_the_jam_dissolves_and_its_shock_is_announced(cli, no_figures):
    result = cli("macro", "jam", *SMALL, "--boundary", "periodic", "--json")
    assert "Warning: A shock" in result.stderr and result.json["shock_time"] < 30
    assert result.json["min_speed"][0] < 4 and result.json["min_speed"][-1] > 28


def test_a_file_is_solved_with_all_its_vehicles(cli, no_figures):
    Path("road.csv").write_text(TABLE)
    found = cli("macro", "road.csv", *SMALL, "--boundary", "periodic", "--json").json
    np.testing.assert_allclose(found["vehicles"], 62.5)


@pytest.mark.parametrize(
    "content",
    [
        TABLE.encode("utf-16"),
        ("\ufeffMy road\n\n" + TABLE.replace(",", ";").replace(".", ",") + ";;\n").encode(),
        TABLE.partition("\n")[2].encode(),
        b"Speed (km/h),Position [km],rho (veh/km)\n"
        b"102.6,0,60\n97.2,0.25,70\n104.4,0.5,65\n108,0.75,55",
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    (tmp_path / "road.csv").write_bytes(content)
    fields = read_fields(tmp_path / "road.csv")
    np.testing.assert_allclose(fields["x"], [0, 250, 500, 750])
    np.testing.assert_allclose(fields["density"], [0.06, 0.07, 0.065, 0.055])
    np.testing.assert_allclose(fields["speed"], [28.5, 27, 29, 30])


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        (TABLE.replace("0.07", "0.25"), [], "below rho_max = 0.2"),
        (TABLE.replace("0.07", "0"), [], "above 0"),
        (TABLE.replace(",27", ",36"), [], "v_max = 35"),
        (TABLE.replace("500", "100"), [], "sorted.*row 3"),
        (TABLE.replace("0.07", ""), [], "density.*row 2"),
        (TABLE.replace("speed", "speed (knots)"), [], "unit"),
        (TABLE.replace("density", "flow"), [], "columns x, density and speed"),
        ("", [], "columns"),
        (TABLE, ["--cells", 10**9], "cells must be from"),
        (TABLE, ["--cells", 10**5, "--horizon", 1e5], "fewer cells"),
        (TABLE, ["--controller", "idm"], "to have a fluid"),
        (TABLE, ["--model", "lwr", "--mu", 2], "mu cannot be set"),
        (TABLE, ["--inflow", "0.3,30"], "inflow's density"),
        (TABLE, ["--platoons", "10,20"], "on a ring"),
        (TABLE, [*SMALL, "--boundary", "periodic", "--dt", 1], "dt must be at most"),
    ],
)
def test_a_mistake_gets_one_sentence(cli, table, flags, message):
    Path("road.csv").write_text(table)
    result = cli("macro", "road.csv", *flags)
    assert result.exit_code == 2
    assert re.search(f"Error: .*{message}", result.stderr)
    assert not Path("results").exists()


def test_the_limit_of_monte_carlo_is_checked_before_the_solve(cli, monkeypatch):
    monkeypatch.setattr("acc_jax.macro.solve", lambda *_, **__: pytest.fail("It was solved."))
    refused = cli("macro", "--monte-carlo", 10**8)
    assert refused.exit_code == 2 and "random profiles must" in refused.stderr


@pytest.mark.slow
def test_the_motorway_keeps_its_vehicles(cli, no_figures):
    found = cli("macro", "motorway", "--json").json
    assert found["mass_error"] < 1e-12 and found["entered"] == pytest.approx(0.018 * 30 * 300)
