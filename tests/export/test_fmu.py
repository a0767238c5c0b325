import shutil
import subprocess
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from tests.cases import EXAMPLE_1, bidirectional
from tests.own_laws import Integral, Network

fmpy = pytest.importorskip("fmpy")
pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")

LAW, PERIOD, STEPS = bidirectional(EXAMPLE_1), 0.05, 200
START = acc.Platoon([17.0, 22.0, 18.0], [28.0, 31.0, 29.0, 32.0])


class Car:
    def __init__(self, path, name="car"):
        from fmpy.fmi2 import FMU2Slave

        model = fmpy.read_model_description(path)
        self.variables = {x.name: x for x in model.modelVariables}
        folder = fmpy.extract(path, path.with_name(name))
        identifier = model.coSimulation.modelIdentifier
        self.fmu = FMU2Slave(
            guid=model.guid, unzipDirectory=folder, modelIdentifier=identifier, instanceName=name
        )
        self.fmu.instantiate()
        self.fmu.setupExperiment()
        self.fmu.enterInitializationMode()

    def set(self, **values):
        for name, value in values.items():
            variable = self.variables[name]
            getattr(self.fmu, f"set{variable.type}")([variable.valueReference], [value])

    def get(self, name):
        return self.fmu.getReal([self.variables[name].valueReference])[0]


def driven(path, period=PERIOD):
    """The spacings and speeds at the end. A missing neighbour's inputs are left at 0."""
    cars = [Car(path, f"car{at}-{period}") for at in range(4)]
    spacing, speed = np.array(START.spacing), np.array(START.speed)
    for step in range(round(STEPS * PERIOD / period)):
        gaps, speeds, moves = np.r_[0, spacing, 0], np.r_[0, speed, 0], []
        for at, car in enumerate(cars):
            car.set(speed=speed[at], has_ahead=at > 0, has_behind=at < 3, vehicle=at)
            car.set(spacing_ahead=gaps[at], speed_ahead=speeds[at])
            car.set(spacing_behind=gaps[at + 1], speed_behind=speeds[at + 2])
            if not step:
                car.fmu.exitInitializationMode()
        if "message[1]" in car.variables:
            sent = [0.0] + [car.get("message[1]") for car in cars]
            for at, car in enumerate(cars):
                car.set(**{"message_ahead[1]": sent[at], "own_acceleration": sent[at + 1]})
        for at, car in enumerate(cars):
            acceleration = car.get("acceleration")
            car.fmu.doStep(step * period, period)
            if "distance" in car.variables:
                moves.append((car.get("distance"), car.get("speed_change")))
            else:
                moves.append(
                    (period * (speed[at] + acceleration * period / 2), acceleration * period)
                )
        distance, change = np.array(moves).T
        spacing, speed = spacing - np.diff(distance), speed + change
    return np.r_[spacing, speed]


def simulated(car, period=PERIOD):
    run = acc.simulate(acc.Vehicle(car, period=period), START, [STEPS * PERIOD], tolerance=1e-11)
    return np.r_[run.spacing[-1], run.speed[-1]]


@pytest.mark.parametrize(
    "car",
    [LAW, Integral(time_gap=0.4), acc.Vehicle(LAW, lag=0.2, limits=acc.Limits(1.5, 2.0, 4.0))],
    ids=["law", "state", "drive line"],
)
def test_it_validates_and_drives_a_platoon_as_simulate_does(car, tmp_path):
    from fmpy.validation import validate_fmu

    path = acc.export_fmu(car, tmp_path / "law.fmu")
    assert validate_fmu(str(path)) == []
    assert_allclose(driven(path), simulated(car), rtol=0, atol=1e-7)


@pytest.mark.slow
def test_held_messages_converge_to_continuous_ones(tmp_path):
    path = acc.export_fmu(acc.CACC(), tmp_path / "law.fmu")
    coarse, fine = (np.abs(driven(path, x) - simulated(acc.CACC(), x)).max() for x in (0.04, 0.01))
    assert_allclose(coarse / fine, 4, rtol=0.2)


def test_units_tuning_rollback_and_errors(tmp_path):
    from fmpy.fmi1 import FMICallException

    car = Car(acc.export_fmu(acc.Vehicle(LAW, lag=0.2), tmp_path / "law.fmu"))
    mu = car.variables["mu"]
    assert (mu.unit, mu.variability, float(mu.start)) == ("1/s", "tunable", 0.5)
    assert car.variables["eps"].unit == car.variables["acceleration"].unit == "m/s2"
    car.set(speed=28.0, has_ahead=False, has_behind=False)
    car.fmu.exitInitializationMode()
    saved, before = car.fmu.getFMUstate(), car.get("command")
    car.set(mu=1.5)
    assert_allclose(car.get("command") - before, 2.0)
    car.fmu.doStep(0.0, 0.1)
    assert car.get("acceleration") > 1
    car.fmu.setFMUstate(saved)
    assert car.get("acceleration") == 0 and car.get("mu") == 0.5
    car.set(has_ahead=True, spacing_ahead=4.0)
    with pytest.raises(FMICallException):
        car.fmu.doStep(0.0, 0.1)


def test_without_a_compiler_it_has_sources_that_compile_cleanly(tmp_path, monkeypatch):
    from fmpy.validation import validate_fmu

    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.warns(UserWarning, match="sources and no binary"):
        path = acc.export_fmu(acc.Vehicle(Network(), lag=0.1), tmp_path / "law.fmu")
    assert validate_fmu(str(path)) == []
    with zipfile.ZipFile(path) as archive:
        assert not any(name.startswith("binaries") for name in archive.namelist())
        archive.extractall(tmp_path)
    files = sorted(tmp_path.glob("sources/*.c"))
    flags = "-std=c99 -pedantic -Wall -Wextra -Werror -O2 -c"
    subprocess.run(["cc", *flags.split(), *files], cwd=tmp_path, check=True)


def test_a_users_text_stays_text_in_the_description_and_the_c(tmp_path):
    text = """<a b="c"> & 'd' {{ 7 * 7 }} */ \a, in 1/s."""

    class Mine(acc.AbstractController):
        __doc__ = f"Mine.\n\nArgs:\n    gain: {text}"
        gain: float = 0.25
        L: float = 5.0

        def acceleration(self, view):
            return -self.gain * view.speed

    Mine.__name__ = '*/ "<&'
    path = acc.export_fmu(Mine(), tmp_path / "law.fmu")  # It warns if the C does not compile.
    assert fmpy.read_model_description(path).modelName == '* / "<&'
    assert Car(path).variables["gain"].description == text.replace("\a", r"\x07")


def test_the_command_writes_an_fmu_that_fmpy_simulates(cli):
    found = cli("export", "idm", "--set", "a=1.25", "--to", "fmu", "--out", "out", "--json").json
    assert found["binary"] and found["holds"] == ["law"]
    start = {"speed": 20.0, "has_ahead": False}
    run = fmpy.simulate_fmu("out/idm.fmu", stop_time=0.1, start_values=start)
    assert_allclose(run["acceleration"], 1.25 * (1 - (20 / 35) ** 4), rtol=1e-6)
