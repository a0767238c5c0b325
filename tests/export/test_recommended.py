"""The controller that `acc-jax tune` recommends, run outside the package: in C, an FMU and SUMO."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from acc_jax.export._sumo_run import ON_RAMP_TYPE, write_on_ramp
from tests.export.test_c import STRICT, Compiled
from tests.export.test_sumo_bridge import needs_sumo, started

pytestmark = pytest.mark.slow
needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")

OMEGAS, HORIZON = [0.1, 0.25, 0.5, 1.0], 200.0


@pytest.fixture(scope="module")
def car():
    law = acc.Bidirectional(3.41, 20, 30, 35, acc.CubicPotential(5.1, 61))
    radar = {"period": 0.05, "refresh": 0.05, "spacing_noise": 0.1, "speed_noise": 0.1}
    car = acc.Vehicle(law, lag=0.3, delay=0.2, limits=acc.Limits(2, 8), **radar)
    return acc.equip(car, spread=[{"lag": 0.1}, {"lag": 0.3}])


@needs_compiler
@pytest.mark.filterwarnings("ignore:.*had not settled")
def test_a_platoon_in_plain_c_damps_section_5_as_in_the_package(car, tmp_path):
    source, header = acc.export_c(car.law, tmp_path, name="law")
    assert "alloc" not in source.read_text() + header.read_text()
    loop, program = Path(__file__).with_name("platoon.c"), tmp_path / "platoon"
    command = ["cc", *STRICT.split(), "-I", tmp_path, loop, source, "-o", program, "-lm"]
    subprocess.run(command, check=True)

    def in_c(noise, seed):
        runs = ([program, *map(str, (omega, noise, HORIZON, seed))] for omega in OMEGAS)
        return [list(map(float, subprocess.check_output(run).split())) for run in runs]

    def in_package(noise, seed):
        same = acc.Vehicle(car, spacing_noise=noise, speed_noise=noise, seed=seed)
        return acc.amplification(same, acc.Sinusoid(30.0, -2.5, OMEGAS), 5, horizon=HORIZON).gamma

    assert_allclose(in_c(0.0, 0), in_package(0.0, 0), rtol=0, atol=1e-6)
    # The two draw different noise, so their means must agree to four standard errors.
    found, expected = (np.array([x(0.1, seed) for seed in range(12)]) for x in (in_c, in_package))
    error = np.sqrt((found.var(axis=0, ddof=1) + expected.var(axis=0, ddof=1)) / len(found))
    assert (abs(found.mean(axis=0) - expected.mean(axis=0)) < 4 * error).all()
    assert found[..., -1].mean(axis=0).max() <= 0.355


@needs_compiler
def test_the_fmu_stops_behind_a_standing_car_as_the_c_does(car, tmp_path):
    pytest.importorskip("fmpy")
    from fmpy.validation import validate_fmu

    from tests.export.test_fmu import Car

    path = acc.export_fmu(car, tmp_path / "law.fmu")
    assert validate_fmu(str(path)) == []
    fmu, compiled = Car(path), Compiled(car, tmp_path)
    state, gap, speed, commands = compiled.structs["state"](), 90.0, 30.0, []
    for tick in range(300):
        if tick % 7 != 6:
            read = {"speed": speed, "spacing_ahead": gap + 5.1, "speed_ahead": 0.0}
        read |= {"has_ahead": True, "has_behind": False, "is_stale": tick % 7 == 6}
        fmu.set(**read)
        inputs = compiled.structs["inputs"](**read)
        compiled.library.law_complete_inputs(ctypes.byref(inputs))
        if not tick:
            fmu.fmu.exitInitializationMode()
            compiled("initial_state", inputs, state)
        commands.append(fmu.get("command"))
        fmu.fmu.doStep(0.05 * tick, 0.05)
        mean = compiled("step", inputs, state, 0.05)
        assert fmu.get("speed_change") == pytest.approx(0.05 * mean, abs=1e-9)
        gap, speed = gap - fmu.get("distance"), speed + fmu.get("speed_change")
    assert -8 <= min(commands) < -5 and gap > 0.5 and speed < 0.5


@needs_sumo
def test_it_keeps_within_its_limits_on_sumos_on_ramp_and_nothing_collides(car, tmp_path):
    with started(write_on_ramp(tmp_path), "libsumo", "--step-length", "0.05") as sumo:
        bridge, accelerations = acc.SumoBridge(sumo, car, types=ON_RAMP_TYPE), []
        for _ in range(3000):
            bridge.step()
            assert not sumo.simulation.getCollisions()
            present = set(sumo.vehicle.getIDList()).intersection(bridge.driven)
            accelerations += map(sumo.vehicle.getAcceleration, present)
    # Cars from the ramp slow the traffic, which then uses all of its acceleration.
    assert min(accelerations) >= -8 - 1e-9 and 1.99 < max(accelerations) <= 2 + 1e-9
