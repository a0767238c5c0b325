"""A file of requirements, as people type and save it."""

import re
from pathlib import Path

import pytest

import acc_jax as acc
from tests.cli.test_pinned_json import write_drive

SAMPLE = Path(__file__).parents[1] / "formats" / "requirements-1.toml"
WAVES = "[[scenario]]\nsinusoid = { mean = 20, amplitude = 1, omega = 0.5 }\n"
PLAIN = f'# Lag in s, and ±1 m/s\n[car]\nlag = [0.1, 0.3]\n{WAVES}require = ["min_gap >= 2.5"]\n'


def loaded(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "r.toml").write_bytes(text.encode(encoding))
    return acc.load_requirements(path)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN.replace("\n", "\r\n"), "utf-8-sig"),
        (PLAIN, "utf-16"),
        (PLAIN, "cp1252"),
        (PLAIN.replace("\n", "\r"), "utf-8"),
        (PLAIN.replace('["', "[“").replace('"]', "”]").replace(" = ", "\u00a0= "), "utf-8"),
        (PLAIN.replace("min_gap >= 2.5", "Min-Gap≥2.5 m"), "utf-8"),
        (
            PLAIN.replace("[[scenario]]", "[Scenario]").replace('["', '"').replace('"]', '"'),
            "utf-8",
        ),
    ],
)
def test_it_reads_the_same_however_it_is_saved(tmp_path, text, encoding):
    assert repr(loaded(tmp_path, text, encoding)) == "Requirements(sinusoid: min_gap >= 2.5)"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lag =", "lagg =", "[car] has no key 'lagg'; did you mean lag?"),
        ("min_gap", "mingap", "did you mean min_gap?"),
        ("2.5", "2,5", 'must look like "gamma <= 0.9"'),
        ("2.5", "2.5 ft", "min_gap is in m"),
        (">=", "=", "must look like"),
        ("min_gap >=", "1 < min_gap <", "must look like"),
        ("min_gap >=", "string_gain <=", "needs another kind of scenario, such as speeds"),
        ("[0.1, 0.3]", "[0.3, 0.1]", "lag must be a pair [low, high]"),
        ("[0.1, 0.3]", '"0.3 s"', "lag must be a number"),
        ("[0.1, 0.3]", "[-1, 0.3]", "In [car]: lag must be zero or more"),
        ("omega", "frequency", "has no key 'frequency'"),
        (", omega = 0.5", "", "needs the key omega"),
        ("require", "speeds = [10]\nrequire", "it has sinusoid and speeds"),
        ("require", "others = 'idm'\nautomated = [1]\nrequire", "vehicle 1 is the leader"),
        ("[car]", "version = 2\n[car]", "reads 'acc-jax requirements' up to version 1"),
        ("[car]", "[design]\nminimise = 'feul'\nbounds = { a = [1, 2] }\n[car]", "mean fuel?"),
        ("[car]", 'x = "drives\\a.csv"\n[car]', "write / for each"),
        ("[car]", "#" * 10**6 + "\n[car]", "larger than the limit"),
    ],
    ids=lambda x: x[:20],
)
def test_a_mistake_gets_one_sentence_with_its_key(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=re.escape(message)) as caught:
        loaded(tmp_path, PLAIN.replace(old, new))
    assert "r.toml" in str(caught.value) and "\n" not in str(caught.value)


def test_recordings_count_from_the_file_and_none_is_both_tuned_on_and_held_out(tmp_path):
    (tmp_path / "drives").mkdir()
    write_drive(tmp_path / "drives" / "a.csv")
    assert loaded(tmp_path, "[[scenario]]\nrecordings = 'drives/*.csv'")
    with pytest.raises(ValueError, match="a.csv is both among the recordings and held out"):
        loaded(tmp_path, "[[scenario]]\nrecordings = ['drives']\nheld_out = ['drives/a.csv']")
    with pytest.raises(ValueError, match="no recording like"):
        loaded(tmp_path, "[[scenario]]\nrecordings = ['later/*.csv']")


def test_the_sample_of_version_1_opens_whole():
    found = repr(acc.load_requirements(SAMPLE))
    assert found.count(";") == 7 and "waves: gamma <= 0.9, jerk <= 1.5" in found


def test_the_example_is_valid_with_all_its_comments_in_use_and_overwrites_nothing(cli):
    assert cli("check", "--example").exit_code == 0 and cli("check", "--example").exit_code == 2
    for folder in ("drives", "later"):
        Path(folder).mkdir()
        write_drive(f"{folder}/a.csv")
    head, more = Path("requirements.toml").read_text("utf-8").split("to use one.")
    found = loaded(Path(), head + "to use one." + re.sub(r"(?m)^# ?", "", more))
    assert repr(found).count(";") == 7


@pytest.mark.parametrize(
    ("scenario", "goal", "message"),
    [
        ({"stop": {"speed": 30, "braking": 6}, "horizon": 2}, {}, "takes until 5 s"),
        ({"recordings": "drives/a.csv", "horizon": 5}, {}, "window"),
        ({"recordings": "drives"}, {}, "b.csv.*key of read"),
        (
            {"stop": {"speed": 9, "braking": 6}},
            {"minimise": "min_gap"},
            "better when it is greater",
        ),
        ({"stop": {"speed": 9, "braking": 6}}, {"maximise": "max_gap"}, "better when it is less"),
    ],
)
def test_what_would_give_a_false_yes_is_refused(scenario, goal, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "drives").mkdir()
    (tmp_path / "drives/a.csv").write_text("time_s,speed_m_s\n0,20\n10,21\n20,15\n")
    (tmp_path / "drives/b.csv").write_text("time_s,speed\n0,20\n10,21\n20,15\n")
    with pytest.raises(ValueError, match=message):
        acc.load_requirements({"scenario": scenario, "design": goal | {"bounds": {"a": [1, 2]}}})
