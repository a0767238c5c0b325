"""A verdict must follow the numbers, so these tests change the numbers."""

import jax
import numpy as np
import pytest

import acc_jax as acc
from acc_jax import reproduce_paper
from acc_jax.paper import _convergence, _robustness
from acc_jax.plot._paper import paper_figure


def verdicts(claims):
    return {claim.statement: claim.verdict for claim in claims}


def invent_factors(monkeypatch, *, inviscid, following):
    """Each vehicle passes on exp(−damping·ω̄), and a short run reaches only 15 of them."""

    def amplification(law, leader, initial, horizon, potential):
        vehicle = np.arange(2, initial.vehicles + 1)
        ours = isinstance(law, acc.Bidirectional)
        damping = inviscid if ours else following
        gamma = np.exp(-damping * np.multiply.outer(np.asarray(leader.omega), vehicle - 1))
        gamma *= np.where(ours and horizon is not None, vehicle <= 15, True)
        delta = gamma * (2.0 if ours else 1.0)
        return acc.Amplification(gamma, delta, gamma, gamma, gamma, *[gamma[..., 0]] * 5)

    monkeypatch.setattr(_robustness, "amplification", amplification)


def test_the_verdicts_of_section_5_turn_with_the_factors(monkeypatch):
    invent_factors(monkeypatch, inviscid=0.6, following=0.1)
    as_claimed = verdicts(reproduce_paper([6, 8, 10]).claims)
    invent_factors(monkeypatch, inviscid=-0.6, following=-0.1)
    reversed_ = verdicts(reproduce_paper([6, 8, 10]).claims)

    mixed = {statement for statement, verdict in as_claimed.items() if verdict != "agrees"}
    assert {statement[:9] for statement in mixed} == {
        "Both mode",
        "δ is larg",
        "γₙ,ₙ = 0 ",
        "δₙ,ₙ = 0 ",
    }
    assert {as_claimed[statement] for statement in mixed} == {"depends on the reading"}
    assert "agrees" not in {reversed_[statement] for statement in as_claimed.keys() - mixed}


@pytest.mark.filterwarnings("ignore:divide by zero encountered in log")
def test_the_verdicts_of_section_4_turn_with_the_starting_states(monkeypatch):
    monkeypatch.setattr(_convergence, "EXAMPLE_1_START", _convergence.EXAMPLE_2_START)
    assert verdicts(reproduce_paper([1]).claims)["The convergence is not exponential"] == "differs"


def test_the_last_of_20_vehicles_moves_but_not_within_100_s():
    rows = _robustness.factor_table([20]).query("vehicle == 20").set_index(["model", "reading"])
    factors = rows[["gamma", "delta"]]
    expected = [0.0056479599, 0.012578586]
    assert factors.loc["inviscid", "all time"].tolist() == pytest.approx(expected, rel=2e-3)
    assert factors.loc["inviscid", "first 100 s"].tolist() == [0, 0]
    assert rows["gamma"]["follow-the-leader", "all time"] == pytest.approx(0.94, abs=0.005)


@pytest.mark.parametrize(
    ("number", "x", "lines"),
    [(6, "omega", 8), (7, "omega", 4), (9, "vehicle", 3), (10, "vehicles", 3), (11, "vehicles", 3)],
)
def test_a_figure_draws_its_own_table_and_is_legible_in_grey(monkeypatch, number, x, lines):
    invent_factors(monkeypatch, inviscid=0.6, following=0.1)
    table = reproduce_paper([number]).tables[number]
    (ax,) = paper_figure(number, table).axes
    points = set(zip(table[x], table["delta" if number % 2 else "gamma"], strict=True))
    assert all(set(map(tuple, line.get_xydata())) <= points for line in ax.lines)
    assert len({(line.get_linestyle(), line.get_marker()) for line in ax.lines}) == lines


def test_float32_is_refused():
    with jax.enable_x64(False), pytest.raises(ValueError, match="need float64"):
        reproduce_paper([1])
