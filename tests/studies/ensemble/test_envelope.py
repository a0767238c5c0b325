import numpy as np
import pytest

import acc_jax as acc
from acc_jax.studies._decay import fit_decay
from acc_jax.studies.ensemble import _envelope
from acc_jax.studies.ensemble._draw import draw

LAW = acc.Bidirectional(0.5, 0.2, 30.0, 35.0, acc.CubicPotential(L=5.0, lam=20.0))
RELATIVISTIC = acc.PseudoRelativistic(0.5, 30.0, 35.0, LAW.potential)
OMEGA = 0.5 + 35 * 0.1 / 150
TIMES = np.geomspace(0.1, 1e4, 200)


@pytest.mark.parametrize(("law", "n"), [(LAW, 2), (RELATIVISTIC, 6)])
def test_the_samples_have_the_energy_that_was_asked_for(law, n):
    for level in (1e-4, 10.0, 1e6):
        batch = draw(acc.EqualEnergyPlatoons(law, n, level), 0, np.arange(200), n)
        np.testing.assert_allclose(acc.energy(law, batch), level, rtol=1e-9)
        assert 0.4 < np.mean(batch.speed > 30) < 0.6


@pytest.mark.slow
def test_two_vehicles_of_equal_energy_creep_like_one_over_t():
    """Near S the depth d = λ − s obeys ḋ = −6d²/(ω(λ − L)), so d → ω(λ − L)/(6t)."""
    decay = acc.decay_envelope(LAW, acc.EqualEnergyPlatoons(LAW, 2, 0.05), TIMES, 40)
    assert decay.kind == "algebraic"
    assert decay.exponent == pytest.approx(1, abs=0.01)
    assert decay.envelope[-1] == pytest.approx(OMEGA * 15 / 6e4, rel=0.01)
    assert decay.to_frame().query("fitted")["time"].min() == pytest.approx(2000, rel=0.06)


@pytest.mark.slow
def test_decoupled_starts_decay_at_the_rate_omega():
    speed = np.array([[28.0, 33.0], [31.0, 30.0], [10.0, 5.0]])
    decay = acc.decay_envelope(LAW, acc.Platoon([[40], [25], [21]], speed), TIMES)
    assert decay.kind == "exponential"
    assert decay.rate == pytest.approx(OMEGA, rel=1e-4)
    np.testing.assert_allclose(decay.envelope, np.hypot(20, 25) * np.exp(-OMEGA * TIMES), atol=1e-8)


@pytest.mark.parametrize(
    ("curve", "kind"),
    [
        (3 / (5 + TIMES) ** 0.5, "algebraic"),
        (np.exp(-0.3 * TIMES) * (4 + np.sin(TIMES)), "exponential"),
        (np.exp(-0.3 * TIMES) + 1e-3 / TIMES**0.5, "algebraic"),
        (1 / (1e5 + TIMES) * 1e5, "undecided"),
        (np.exp(-(TIMES**0.5)), "undecided"),
        (1 + 0 * TIMES, "undecided"),
        (TIMES, "undecided"),
        (0 * TIMES, "undecided"),
    ],
)
def test_the_fit_decides_only_what_the_curve_shows(curve, kind):
    assert fit_decay(TIMES, curve, 1e-6).kind == kind


def test_a_start_that_fails_is_not_dropped(monkeypatch):
    def failing(shared, platoons):
        return np.ones((len(platoons.speed), TIMES.size)), np.where(
            np.arange(len(platoons.speed)) == 1, 3, 0
        )

    monkeypatch.setattr(_envelope, "_distances", failing)
    with pytest.raises(acc.SolverError, match="1 of 2 starts.*sample 1 ended as SOLVER_FAILED"):
        acc.decay_envelope(LAW, acc.Platoon([[40], [25]], [[30, 31]] * 2), TIMES)


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="energy must be positive"):
        acc.EqualEnergyPlatoons(LAW, 6, 0)
    with pytest.raises(ValueError, match="energy must be at most"):
        acc.EqualEnergyPlatoons(LAW, 6, 1e15)
    with pytest.raises(ValueError, match="FollowTheLeader does not"):
        acc.EqualEnergyPlatoons(acc.FollowTheLeader(), 6, 1)
    with pytest.raises(ValueError, match="times × samples"):
        acc.decay_envelope(LAW, acc.EqualEnergyPlatoons(LAW, 6, 1), TIMES, 10**6)
