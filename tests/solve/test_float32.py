import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from tests.cases import REFERENCE, SECTION_5, bidirectional


@pytest.fixture(autouse=True)
def single_precision():
    with jax.enable_x64(False):
        yield


@pytest.mark.slow
def test_simulate_in_the_stiff_case():
    (case,) = REFERENCE["standstill"]
    c = bidirectional(SECTION_5)
    leader = acc.SpeedProfile(case["leader_time"], case["leader_speed"])
    run = acc.simulate(c, acc.equilibrium(c, 5), case["time"], leader=leader)
    assert run.spacing.dtype == np.float32
    assert_allclose(run.spacing, case["spacing"], atol=1e-2)


def test_amplification():
    cases = REFERENCE["amplification"][:4]
    waves = acc.Sinusoid(30, -2.5, [case["omega"] for case in cases])
    found = acc.amplification(bidirectional(SECTION_5), waves, 5)
    assert found.speed.dtype == np.float32 and found.settled.all()
    assert_allclose(found.speed, [case["speed"] for case in cases], rtol=1e-2, atol=2e-4)
