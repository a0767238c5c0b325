"""The FMU as a tool that keeps to FMI 2.0 uses it, and as a user may misuse it."""

import ctypes
import platform
import subprocess
import sys
import zipfile
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from tests.digital_laws import START as DIGITAL_START
from tests.digital_laws import Smoothed, by_hand
from tests.export.test_c import LAWS, STRICT
from tests.export.test_digital_export import readings

# The next import needs FMPy, which the README's test command does not install.
pytest.importorskip("fmpy")

from tests.export.test_fmu import LAW, PERIOD, START, STEPS, Car, fmpy, pytestmark, simulated  # noqa: F401, E402

FMICallException = fmpy.fmi1.FMICallException
LIMITED = acc.Vehicle(LAW, lag=0.2, limits=acc.Limits(1.5, 2.0, 4.0))


@pytest.fixture(scope="module")
def bilateral(tmp_path_factory):
    return acc.export_fmu(acc.Bilateral(), tmp_path_factory.mktemp("fmu"))


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, 0.6),
        ({"speed": 30.0}, 0.0),
        # The last car wants a spacing of 5 + 2 + 1.5 * 30 = 52 m.
        ({"speed": 30.0, "spacing_ahead": 51.0, "speed_ahead": 30.0}, -1.0),
        ({"speed": 30.0, "spacing_behind": 51.0, "speed_behind": 32.0}, 2.0),
        ({"speed": 30.0, "spacing_ahead": np.inf}, 0.0),
        ({"speed": 30.0, "spacing_ahead": 51.0, "has_ahead": False}, 0.0),
    ],
)
def test_a_neighbour_counts_once_its_spacing_is_set(bilateral, given, expected):
    run = fmpy.simulate_fmu(str(bilateral), stop_time=0.02, start_values=given)
    assert_allclose(run["acceleration"], expected, rtol=0, atol=1e-7)


def stepped(path, start, steps, dt, inputs, late=False):
    """Set, step and get, as the standard asks. If `late`, an output acts in the next step."""
    cars = [Car(path, f"car{at}") for at in range(4)]
    spacing, speed, felt = np.array(start.spacing), np.array(start.speed), np.zeros(4)

    def outputs(name):
        return np.array([car.get(name) for car in cars])

    for at, car in enumerate(cars):
        car.set(**inputs(at, spacing, speed, felt))
        car.fmu.exitInitializationMode()
    before = outputs("acceleration")
    for step in range(steps):
        sent = outputs("message[1]") if "message[1]" in cars[0].variables else None
        for at, car in enumerate(cars):
            car.set(**inputs(at, spacing, speed, felt))
            if sent is not None and at:
                car.set(**{"message_ahead[1]": sent[at - 1]})
        for car in cars:
            car.fmu.doStep(step * dt, dt)
        now = outputs("acceleration")
        felt, before = before if late else now, now
        distance, change = dt * (speed + 0.5 * dt * felt), dt * felt
        if "distance" in cars[0].variables:
            distance, change = outputs("distance"), outputs("speed_change")
        spacing, speed = spacing - np.diff(distance), speed + change
    return np.r_[spacing, speed]


def neighbours(at, spacing, speed, _):
    ahead = {"spacing_ahead": spacing[at - 1], "speed_ahead": speed[at - 1]} if at else {}
    behind = {"spacing_behind": spacing[at], "speed_behind": speed[at + 1]} if at < 3 else {}
    return {"speed": speed[at]} | ahead | behind


@pytest.mark.slow
@pytest.mark.parametrize(
    ("car", "late"), [(LAW, False), (LIMITED, False), (LAW, True)], ids=["law", "car", "late"]
)
def test_the_standards_order_of_calls_matches_simulate(car, late, tmp_path):
    found = stepped(acc.export_fmu(car, tmp_path), START, STEPS, PERIOD, neighbours, late)
    same = acc.Vehicle(car, delay=PERIOD) if late else car
    assert_allclose(found, simulated(same), rtol=0, atol=1e-7)


def test_after_a_step_a_digital_law_gives_the_command_of_that_step(tmp_path):
    def inputs(*given):
        values = readings(*given)
        return {"own_acceleration": values.pop("acceleration")} | values

    found = stepped(acc.export_fmu(Smoothed(), tmp_path), DIGITAL_START, 50, 0.1, inputs)
    assert_allclose(found, by_hand(50), rtol=0, atol=1e-10)


def test_a_tuned_parameter_that_breaks_a_rule_is_named(tmp_path, capfd):
    car = Car(acc.export_fmu(LIMITED, tmp_path))
    car.set(speed=28.0)
    car.fmu.exitInitializationMode()
    saved = car.fmu.getFMUstate()
    for values, message in [
        ({"braking_limit": -3.0}, "braking_limit must be positive, but it is -3."),
        ({"lag": -0.1}, "lag must be zero or more, but it is -0.1."),
        ({"mu": np.inf}, "mu must be finite, but it is inf."),
        ({"v_max": 29.0}, "v_star must be below v_max = 29, but it is 30."),
    ]:
        car.set(**values)
        for call in (lambda: car.fmu.doStep(0.0, 0.1), lambda: car.get("command")):
            with pytest.raises(FMICallException):
                call()
            assert message in capfd.readouterr().out
        car.fmu.setFMUstate(saved)
    with pytest.raises(FMICallException):
        car.set(mu=np.nan)
    car.set(v_star=40.0, v_max=45.0, jerk_limit=np.inf)
    car.fmu.doStep(0.0, 0.1)


class Checked(acc.AbstractController):
    gain: float = 0.5
    bias: float = 0.1
    L: float = 5.0

    def acceleration(self, view):
        return self.gain * (view.speed_ahead - view.speed) + self.bias

    def __check_init__(self):
        if jax.numpy.linalg.eigvalsh(self.gain * np.ones((1, 1)))[0] <= 0:
            raise ValueError("gain must be positive.")


RULED = LAWS | {
    "own check": Checked(),
    "wrapped": acc.FailSafe(acc.Compensated(LAW)),
    "car": acc.Vehicle(acc.IDM(), lag=0.2, limits=acc.Limits(2.0, 3.5, 2.5)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RULED)
def test_the_fmu_refuses_the_values_that_python_refuses(name, tmp_path):
    law = RULED[name]
    car, checked = Car(acc.export_fmu(law, tmp_path)), 0
    car.set(speed=20.0)
    saved = car.fmu.getFMUstate()

    def passes(error, call, **values):
        try:
            call(**values)
        except error as refusal:
            return None if "parameter '" in str(refusal) else False
        return True

    assert passes(FMICallException, car.fmu.exitInitializationMode)
    for key in [key for key, x in car.variables.items() if x.causality == "parameter"]:
        for value in (-1.0, 0.0, 1e-5, 0.7, 4.0, 33.0, 1e3, np.inf):
            values = {key.removesuffix("_limit"): value}
            expected = passes(ValueError, lambda **x: acc.with_parameters(law, **x), **values)
            if expected is not None:  # Some have another name in Python.
                car.fmu.setFMUstate(saved)
                car.set(**{key: value})
                found = passes(FMICallException, car.fmu.exitInitializationMode)
                assert found == expected, (key, value)
                checked += 1
    assert checked


@pytest.mark.slow
def test_a_slow_limit_and_its_usual_one_are_unlimited_together(tmp_path, capfd):
    path = acc.export_fmu(acc.Vehicle(RULED["wrapped"], limits=acc.Limits.iso_15622()), tmp_path)
    with pytest.raises(FMICallException):
        fmpy.simulate_fmu(str(path), start_values={"slow_braking_limit": np.inf})
    assert "slow_braking_limit must be unlimited if and only if" in capfd.readouterr().out
    with zipfile.ZipFile(path) as archive:
        archive.extractall(tmp_path)
    files = tmp_path.glob("sources/*.c")
    subprocess.run(["cc", *STRICT.split(), "-c", *files], cwd=tmp_path, check=True)


def test_null_pointers_are_ignored_or_refused(bilateral):
    fmu = Car(bilateral).fmu
    library, instance = ctypes.CDLL(fmu.dll._name), ctypes.c_void_p(fmu.component)
    none, one = ctypes.c_size_t(0), ctypes.c_size_t(1)
    library.fmi2FreeInstance(None)
    assert library.fmi2FreeFMUstate(instance, None) == 0
    assert library.fmi2FreeFMUstate(instance, ctypes.byref(ctypes.c_void_p())) == 0
    assert library.fmi2SetDebugLogging(instance, 1, none, None) == 0
    assert library.fmi2GetFMUstate(instance, None) == library.fmi2SetFMUstate(instance, None) == 3
    assert library.fmi2Reset(None) == library.fmi2CancelStep(None) == 3
    for kind in ("Real", "Integer", "Boolean", "String"):
        for function in (library[f"fmi2Get{kind}"], library[f"fmi2Set{kind}"]):
            assert function(instance, None, none, None) == 0
            assert function(instance, None, one, None) == function(None, None, one, None) == 3


def test_the_sources_of_two_fmus_link_into_one_program(bilateral, tmp_path):
    for path in (bilateral, acc.export_fmu(acc.IDM(), tmp_path)):
        with zipfile.ZipFile(path) as archive:
            archive.extractall(tmp_path)
    (tmp_path / "main.c").write_text(
        "const char *idm_fmi2GetVersion(void), *bilateral_fmi2GetVersion(void);\n"
        "int main(void) { return *idm_fmi2GetVersion() != *bilateral_fmi2GetVersion(); }\n"
    )
    files = ["main.c", *tmp_path.glob("sources/*.c")]
    subprocess.run(["cc", *STRICT.split(), *files, "-o", "both", "-lm"], cwd=tmp_path, check=True)
    subprocess.run([tmp_path / "both"], check=True)


@pytest.mark.parametrize(
    "flag",
    [f"-I{Path(fmpy.__file__).with_name('c-code')}", "-DFMI2_OVERRIDE_FUNCTION_PREFIX"],
    ids=["FMPy's headers", "no headers"],
)
def test_the_sources_build_a_library_with_no_prefix(bilateral, flag, tmp_path):
    with zipfile.ZipFile(bilateral) as archive:
        archive.extractall(tmp_path)
    files, library = tmp_path.glob("sources/*.c"), tmp_path / "law.so"
    subprocess.run(
        ["cc", *STRICT.split(), flag, "-shared", "-fPIC", *files, "-o", library], check=True
    )
    assert ctypes.CDLL(str(library)).fmi2DoStep


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has one folder")
@pytest.mark.parametrize("machine", ["aarch64", "arm64"])
def test_on_arm_the_binary_is_where_the_standard_and_fmpy_look(machine, tmp_path, monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: machine)
    with zipfile.ZipFile(acc.export_fmu(acc.IDM(), tmp_path)) as archive:
        folders = [x.split("/")[1] for x in archive.namelist() if x.startswith("binaries")]
    assert folders == [f"aarch64-{sys.platform}", f"{sys.platform}64"]
