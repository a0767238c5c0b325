"""A checkpoint never gives back the numbers of another run, or of other code."""

import json
import shutil

import pytest
from numpy.testing import assert_array_equal

import acc_jax as acc
from tests.cases import EXAMPLE_1, bidirectional

LAW, PLATOONS = bidirectional(EXAMPLE_1), acc.UniformPlatoons(6, (16, 24), (27, 34))
LIMITS = {"panic": 1e-3}


def test_a_second_run_on_one_folder_is_refused_while_the_first_lasts(tmp_path):
    refusals = []

    def meddle(*_):
        for option in ({}, {"overwrite": True}, {"resume": True}):
            with pytest.raises(ValueError, match="Another run is using") as refusal:
                acc.monte_carlo(LAW, PLATOONS, 8, seed=2, checkpoint=tmp_path, **option)
            refusals.append(refusal)

    first = acc.monte_carlo(LAW, PLATOONS, 8, seed=1, checkpoint=tmp_path, progress=meddle)
    again = acc.monte_carlo(LAW, PLATOONS, 8, seed=1, checkpoint=tmp_path, resume=True)
    assert refusals
    assert_array_equal(again.min_spacing, first.min_spacing)


def test_a_part_of_another_run_is_solved_again(tmp_path):
    mine, _ = (
        acc.monte_carlo(LAW, PLATOONS, 8, seed=x, checkpoint=tmp_path / str(x)) for x in (1, 2)
    )
    shutil.copy(*(tmp_path / "2").glob("part-*"), tmp_path / "1")
    with pytest.warns(UserWarning, match="was made with other settings, so its samples are run"):
        again = acc.monte_carlo(LAW, PLATOONS, 8, seed=1, checkpoint=tmp_path / "1", resume=True)
    assert_array_equal(again.min_spacing, mine.min_spacing)


class Panicking(acc.AbstractController):
    """Its global matters only at gaps that no probe of its values would try."""

    L: float = 5.0

    def acceleration(self, view):
        panics = view.spacing_ahead - self.L < LIMITS["panic"]
        return LIMITS.get("gain", 0.5) * (30 - view.speed) - 9.0 * panics


def test_code_is_known_by_its_trace_and_after_an_upgrade_by_its_values(tmp_path, monkeypatch):
    def run(**options):
        starts = acc.UniformPlatoons(2, (40, 50), (27, 30))
        return acc.monte_carlo(Panicking(), starts, 2, horizon=1.0, checkpoint=tmp_path, **options)

    run()
    run(resume=True)
    with monkeypatch.context() as patch:
        patch.setitem(LIMITS, "panic", 2e-3)
        with pytest.raises(ValueError, match="code of Panicking computes something else"):
            run(resume=True)

    content = json.loads((tmp_path / "settings.json").read_text())
    content["code"]["Panicking"]["traced_by"] = "an older JAX"
    (tmp_path / "settings.json").write_text(json.dumps(content))
    run(resume=True)
    monkeypatch.setitem(LIMITS, "gain", 0.6)
    with pytest.raises(ValueError, match="code of Panicking computes something else"):
        run(resume=True)


IMPORTING = """
import acc_jax as acc
import its_settings


class Law(acc.AbstractController):
    L: float = 5.0

    def acceleration(self, view):
        return its_settings.GAIN * (view.speed_ahead - view.speed)
"""


@pytest.mark.slow
def test_a_command_does_not_resume_after_a_module_that_the_law_imports_has_changed(
    python, tmp_path
):
    def run(gain, source, *more):
        (tmp_path / "its_settings.py").write_text(f"GAIN = {gain}\n")
        (tmp_path / "law.py").write_text(source)
        flags = "montecarlo --controller law.py:Law --spacing 12,30 --speed 20,30 --samples 64"
        process = python("-B", "-m", "acc_jax", *flags.split(), "--out", "out", "--json", *more)
        return *process.communicate(), process.returncode

    first = json.loads(run(3.0, IMPORTING)[0])
    assert json.loads(run(3.0, IMPORTING + "# A comment.\n", "--resume")[0]) == first
    _, error, code = run(0.01, IMPORTING, "--resume")
    assert code == 2 and "a module that it uses" in error
