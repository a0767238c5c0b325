"""The flags of the commands that model a whole road: `macro`, `ring` and `shares`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc

pytestmark = pytest.mark.slow


def test_each_scheme_is_the_one_that_solves_the_fluid(cli):
    errors = {}
    for scheme in ("muscl", "upwind", "lax-friedrichs"):
        found = cli("macro", "--scheme", scheme, "--cells", 400, "--moments", 3, "--json").json
        errors[scheme] = found["exact_error"]["density"]
        model, density, speed = acc.macro.example_3()
        grid = acc.macro.Grid(-1.0, 7.0, 400, "open")
        flow = acc.macro.solve(
            model, grid, density(grid.x), speed(grid.x), [0.0, 2.5, 5.0], scheme=scheme
        )
        written = pd.read_csv(f"{found['out']}/fields.csv")["density"]
        assert_allclose(written, np.ravel(flow.density), rtol=1e-9)
    assert errors["muscl"] < errors["upwind"] < errors["lax-friedrichs"]


def test_base_set_changes_the_other_cars_and_not_those_mixed_in(cli):
    """Linear ACCs that are 30 m apart drive at (30 − 5 − 2) m over their time gap."""
    laws = "--base linear --base-set time_gap=2 --controller linear --shares 0,1"
    ring = "--vehicles 3 --circumference 90 --nudge 0 --horizon 100"
    found = cli("ring", *laws.split(), *ring.split(), "--json").json
    assert_allclose(found["mean_speed"], [23 / 2, 23 / 1.1], rtol=1e-4)
