"""Random laws, cars, scenarios and studies, since faults lie where two features meet."""

import re

import pytest

from tests.random_checks import Case, check
from tests.random_studies import IMPORTS, STUDIES, draw, require_success, survey

# Seeds that compile quickly, and that together reach every study.
QUICK_SEEDS = (4, 5)
SLOW_SEEDS = (1, 2, 12, 19, 23, 26, 30, 32, 38, 39, 41, 44, 48, 50, 52, 1209, 1214, 1273)


@pytest.mark.parametrize("seed", QUICK_SEEDS)
def test_a_random_study(seed):
    assert check(*draw(seed))[0] == "agreed"


@pytest.mark.slow
def test_many_random_studies_of_which_few_are_refused():
    require_success(survey(SLOW_SEEDS))


def test_the_slow_seeds_reach_every_study():
    assert {draw(seed)[0].study for seed in SLOW_SEEDS} == set(STUDIES)


def test_the_two_cases_of_a_seed_differ_in_their_numbers_alone():
    for seed in range(300):
        one, other = map(str, draw(seed))
        assert one == str(draw(seed)[0]) != other
        assert re.sub(r"[-\d.e]+", "", one) == re.sub(r"[-\d.e]+", "", other)


def planted(call, setup="car = 1.0"):
    # No other study is held against this one, and all that it gives is promised to be a number.
    case = Case("assess", IMPORTS + setup, call, twin="2.0")
    return check(case, case)


@pytest.mark.parametrize(
    ("call", "fault"),
    [
        ("{'x': 1 + 1e-4 * (backend == 'xla') + tolerance}", "Native against XLA"),
        ("{'x': car}", "The car against"),
        ("{'x': np.random.default_rng().random()}", "its repetition"),
        ("{'margins': {'lag': np.nan}}", "margins.lag is nan"),
        ("np.zeros(2) + np.zeros(3)", "A raw traceback"),
        ("acc.CubicPotential(5.0, 20.0)(np.zeros(2)) + np.zeros(3)", "A raw traceback"),
        ("acc.IDM(a=-1.0 if backend == 'xla' else 1.0).a", "a result against"),
    ],
)
def test_a_planted_fault_is_found(call, fault):
    with pytest.raises(AssertionError, match=fault):
        planted(call)


def test_a_refusal_and_a_sensitive_number_are_no_faults():
    assert planted("acc.IDM(a=-1.0)")[0] == "refused"
    assert planted("{'x': 1e6 * tolerance * (1 + (backend == 'xla'))}") == ("sensitive", "x")
