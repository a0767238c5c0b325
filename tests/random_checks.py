"""What must hold for every case that `tests/random_studies.py` draws."""

import dataclasses
import dis
import fnmatch
import traceback
import warnings
from collections.abc import Mapping
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import acc_jax as acc

PACKAGE = Path(acc.__file__).parent

AGREEMENT = 1e-5
"""Between two runs at a tolerance of 1e-9, as a share of 1 + the value."""

COARSE_AGREEMENT = 2e-3
"""In single precision, and in the searches, which choose a coarse tolerance of their own."""

TOO_LARGE = "The native backend cannot do this job: it would take more than"

PROMISED = {
    "simulate": "status collision_* time",
    "amplification": "speed spacing min_* max_spacing peak_acceleration disturbance horizon",
    "monte_carlo": "min_* max_speed peak_acceleration end_time settling_time initial.*",
    "compare": "collision_*",
    "margins": "*",
    "safety_map": "*",
    "share_sweep": "share min_gap",
    "string_stability": "omega speed spacing",
    "stability_map": "axes.*",
    "tune": "objective start_objective parameters.*",
    "tradeoff": "front.*",
    "worst_case": "value leader.*",
    "calibrate": "gap_rmse speed_rmse min_gap",
    "collision_probability": "probability interval.* least_gap",
    "real_car": "margins.* tuning.objective tuning.parameters.*",
    "assess": "margins.*",
}
"""The numbers that are never NaN."""

NAMES_OF_THE_CALL = "*backend *message *controller* car car.* fleet.* recording.*"
"""What says how a study was called, and so differs between backends or for a fleet."""


@dataclasses.dataclass
class Case:
    """A script in two parts. `twin` is the source of a fleet that must act as `car` does."""

    study: str
    setup: str
    call: str
    twin: str | None

    def __str__(self):
        settings = f"backend, tolerance = 'native', {self.tolerance}"
        return f"{self.setup}\n{settings}\nresult = {self.call}"

    @property
    def is_single(self):
        return "float32" in self.call

    @property
    def tolerance(self):
        return 1e-4 if self.is_single else 1e-9

    def require(self, holds, fault):
        if not holds:
            raise AssertionError(f"{fault}\n{self}")

    def attempt(self, function, *arguments, **options):
        """The function's result, or the error with which the package refuses."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                warnings.filterwarnings("error", "scatter inputs have incompatible types")
                return function(*arguments, **options)
        except AssertionError:
            raise
        except Exception as error:
            trace = "".join(traceback.format_exception(error, limit=-6))
            self.require(is_deliberate(error), f"A raw traceback:\n{trace}")
            return error

    def run(self, backend="native", finer=1, as_fleet=False):
        names = {"backend": backend, "tolerance": self.tolerance / finer}

        def script():
            exec(self.setup, names)
            if as_fleet:
                names["car"] = eval(self.twin, names)
            return eval(self.call, names)

        outcome = Outcome(self.attempt(script), names)
        if backend == "native" and outcome.refused and TOO_LARGE in str(outcome.result):
            return self.run("auto", finer, as_fleet)
        for name, values in outcome.numbers.items():
            if values.dtype.kind == "f" and matches(name, PROMISED[self.study]):
                self.require(not np.isnan(values).any(), f"On {backend}, {name} is {values}.")
        return outcome


class Outcome:
    """A result or a refusal, with the variables of the script that gave it."""

    def __init__(self, result, names):
        self.result, self.names = result, names
        self.refused = isinstance(result, Exception)
        self.numbers = {} if self.refused else dict(flattened(result))


def is_deliberate(error):
    """Whether a `raise` in the package made this error, with a sentence of the package's own."""
    if isinstance(error, acc.SolverError):
        return True
    trace = error.__traceback__
    while trace.tb_next:
        trace = trace.tb_next
    code, cause = trace.tb_frame.f_code, error.__context__
    # NumPy's compiled code has no frames, so its errors too end on a line of the package.
    is_raise = dis.opname[code.co_code[trace.tb_lasti]] == "RAISE_VARARGS"
    repeats_raw_error = cause and str(error).endswith(str(cause)) and not is_deliberate(cause)
    return (
        type(error) is ValueError
        and Path(code.co_filename).is_relative_to(PACKAGE)
        and is_raise
        and str(error).endswith((".", "?"))
        and not repeats_raw_error
    )


def matches(name, patterns):
    return any(fnmatch.fnmatchcase(name, pattern) for pattern in patterns.split())


def flattened(value, path=""):
    """Each public array, number and word of a result, by its path."""
    if matches(path, NAMES_OF_THE_CALL) or callable(value) and not dataclasses.is_dataclass(value):
        return
    if isinstance(value, pd.DataFrame | Mapping):
        parts = {name: value[name] for name in value}
    elif dataclasses.is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif isinstance(value, list | tuple):
        parts = dict(enumerate(value))
    else:
        array = np.asarray(value)
        yield path, array if array.dtype.kind in "fiub" else array.astype(str)
        return
    for name, part in parts.items():
        if not str(name).startswith("_"):
            yield from flattened(part, f"{path}.{name}".lstrip("."))


def distance(one, other):
    """The largest difference as a share of 1 + the value; infinite for a difference in kind."""
    if one is None or other is None or np.shape(one) != np.shape(other):
        return np.inf
    one, other = np.asarray(one), np.asarray(other)
    if one.dtype.kind != "f" or other.dtype.kind != "f":
        return 0.0 if np.array_equal(one, other) else np.inf
    differ = (one != other) & ~(np.isnan(one) & np.isnan(other))
    one, other = one[differ], other[differ]
    if not (np.isfinite(one).all() and np.isfinite(other).all()):
        return np.inf
    return float(np.max(np.abs(one - other) / (1 + np.abs(other)), initial=0.0))


class Examination:
    """The checks of one case. `excused` names the numbers that are too sensitive to compare."""

    def __init__(self, case):
        self.case, self.first, self.excused = case, case.run(), set()
        self.takes_tolerance = "tolerance" in case.call
        fine = self.takes_tolerance and not case.is_single
        self.agreement = AGREEMENT if fine else COARSE_AGREEMENT

    def own_error(self, name):
        """How far a number moves with the tolerance alone, as in a chaotic or a grazing run.

        A fault of a backend stays as it is at another tolerance, and so gains no excuse by this.
        """
        if not self.takes_tolerance:
            return 0.0
        if not hasattr(self, "others"):
            self.others = [self.case.run(finer=finer) for finer in (0.3, 3)]
        return max(distance(self.first.numbers.get(name), x.numbers.get(name)) for x in self.others)

    def close(self, name, found, expected, what, within=None):
        within, apart = self.agreement if within is None else within, distance(found, expected)
        if apart <= within:
            return
        if within and apart <= 10 * self.own_error(name):
            self.excused.add(name)
            return
        with np.printoptions(threshold=30, precision=9):
            fault = f"{what}: {name} differs by {apart:.3g}:\n{found}\nagainst\n{expected}"
        self.case.require(False, fault)

    def same(self, other, what, within=None):
        first = self.first
        if first.refused or other.refused:
            alike = type(first.result) is type(other.result)
            told = (x.result if x.refused else "a result" for x in (first, other))
            self.case.require(alike, f"{what}: {' against '.join(map(str, told))}")
            return
        for name in first.numbers | other.numbers:
            self.close(name, first.numbers.get(name), other.numbers.get(name), what, within)

    def on_both_backends(self):
        if "backend" in self.case.call:
            self.same(self.case.run("xla"), "Native against XLA")

    def as_a_fleet(self):
        if self.case.twin:
            self.same(self.case.run(as_fleet=True), f"The car against {self.case.twin}")

    def once_more(self):
        self.same(self.case.run(), "The first call against its repetition", within=0.0)

    def against_another_study(self):
        reference = getattr(self, f"_{self.case.study}", None)
        if reference and not self.first.refused:
            refusal = self.case.attempt(reference, self.first.result, **self.first.names)
            self.case.require(refusal is None, f"Another study refuses the same run: {refusal}")

    def _same_run(self, run, plain, prefix=""):
        for name in ("status", "collision_vehicle", "collision_time", "gap", "speed", "position"):
            found, expected = getattr(run, name), getattr(plain, name)
            self.close(prefix + name, found, expected, "share_sweep against simulate")

    def _extreme(self, name, found, seen, run, events, sign=-1):
        """A least gap or spacing, or a greatest, against that `seen` at the saved times."""
        moments = [float(event.time) for event in events]
        # An extreme may lie between two saved times, or in the instant between two events.
        missed = np.diff(run.time).max() * np.nanmax(np.abs(run.range_rate))
        # On an open road a run has no column for the gap ahead of vehicle 1.
        in_front = not run.ring and any(getattr(event, "ahead_of", 0) == 1 for event in events)
        if in_front or len(set(moments)) < len(moments):
            missed = np.inf
        expected = seen + sign * np.clip(sign * (found - seen), 0, missed)
        self.close(name, found, expected, "Against simulate")

    def _simulate(self, run, car, start, times, leader, events, **_):
        options = {"leader": leader, "events": events, "backend": "native"}
        sweep = acc.share_sweep(car, car, [0], start, times, **options)
        self._same_run(run, jax.tree.map(lambda x: x[0], sweep.run))
        if not events:
            for name in ("gap", "speed", "position", "acceleration"):
                self.case.require(not np.isnan(getattr(run, name)).any(), f"{name} has NaN.")

    def _share_sweep(self, sweep, car, start, times, leader, events, **_):
        plain = acc.simulate(car, start, times, leader=leader, events=events)
        self._same_run(jax.tree.map(lambda x: x[0], sweep.run), plain, "run.")
        whole = sweep.collisions == 0
        for name in ("mean_speed", "speed_std", "min_speed", "flow", "peak_acceleration"):
            self.case.require(not np.isnan(getattr(sweep, name)[whole]).any(), f"{name} has NaN.")

    def _amplification(self, found, car, start, horizon, leader, events, **_):
        run = densely(car, acc.Scenario(start, horizon, leader, events))
        self.close("status", found.status, run.status, "Against simulate")
        there = ~np.isnan(run.gap).all(axis=0)
        least, widest = np.nanmin(run.gap[:, there], 0), np.nanmax(run.spacing[:, there], 0)
        self._extreme("min_gap", found.min_gap[there], least, run, events)
        self._extreme("max_spacing", found.max_spacing[there], widest, run, events, sign=1)

    def _monte_carlo(self, found, events, **_):
        found.summary(), found.to_frame()
        sample = len(found.status) - 1
        # Noise depends on the bits of the start, which single precision rounds.
        is_noisy = any(x in self.case.setup for x in ("noise", "dropout", "packet_loss"))
        if found.status[sample] > acc.Status.COLLISION or (self.case.is_single and is_noisy):
            return
        run = densely(*found.case(sample))
        self.close("status", found.status[sample], run.status, "Against simulate")
        self._extreme("min_gap", found.min_gap[sample], np.nanmin(run.gap), run, events)
        self.close("final.speed", found.final.speed[sample], run.speed[-1], "Against simulate")

    def _collision_probability(self, risk, events, **_):
        if risk.cases is not None:
            run = densely(*risk.cases.case(0))
            self._extreme("cases.min_gap", risk.cases.min_gap[0], np.nanmin(run.gap), run, events)

    def _compare(self, found, car, start, horizon, leader, events, **_):
        found.summary()
        if found.recording is None:
            run = densely(car, acc.Scenario(start, horizon, leader, events))
            self.close("collision_time", found.collision_time[0], run.collision_time, "simulate")
            self.close("speed", found.runs["car"].speed[-1], run.speed[-1], "Against simulate")
        if not events and np.isinf(found.collision_time).all():
            table = found.to_frame().query("controller != 'measured'").drop(columns="amplification")
            self.case.require(not table.isna().any(axis=None), f"NaN in\n{table.T}")

    def _safety_map(self, found, car, start, horizon, leader, events, **_):
        values = {name: axis[-1] for name, axis in found.axes.items()}
        if "braking" not in values and found.verdict[-1, -1] in ("safe", "collision"):
            run = densely(in_a_car(car, values), acc.Scenario(start, horizon, leader, events))
            least = found.min_spacing[-1, -1]
            self._extreme("min_spacing", least, np.nanmin(run.spacing), run, events)

    def _margins(self, found, car, start, horizon, leader, events, **_):
        scenario = acc.Scenario(start, horizon, leader, events)
        for name, margin in found.items():
            if name != "braking" and margin.safe is not None:
                run = densely(in_a_car(car, {name: margin.safe}), scenario)
                self.case.require(run.status == acc.Status.OK, f"{name}: {margin} is not safe.")
            if name != "braking" and margin.cause == "collision":
                run = densely(in_a_car(car, {name: margin.unsafe}), scenario)
                self.close(f"{name}.time", margin.time, run.collision_time, "Against simulate")

    def _string_stability(self, found, **_):
        if found.verdict in ("stable", "unstable"):
            is_peak = np.all(found.gain <= found.peak * (1 + 1e-6))
            self.case.require(is_peak, f"The peak {found.peak} is below {found.gain.max()}.")

    def _stability_map(self, found, car, speed, vehicles=None, **_):
        values = {name: axis[-1] for name, axis in found.axes.items()}
        speed = values.pop("speed", speed)
        body = {name: values.pop(name) for name in ("lag", "delay") if name in values}
        if found.verdict[-1, -1] != "no steady state":
            car = acc.with_parameters(in_a_car(car, body) if body else car, **values)
            cell = acc.string_stability(car, speed, vehicles=vehicles)
            self.close("verdict", found.verdict[-1, -1], cell.verdict, "Against string_stability")
            if not cell.peak > 3:
                self.close("peak", found.peak[-1, -1], cell.peak, "Against string_stability", 0.01)

    def _tune(self, found, start, horizon, leader, events, **_):
        if "spread" not in self.case.call and np.isfinite(found.objective):
            run = densely(found.controller, acc.Scenario(start, horizon, leader, events))
            several = "[leader, " in self.case.call
            least = np.min(found.after.min_gap[0] if several else found.after.min_gap)
            self._extreme("after.min_gap", least, np.nanmin(run.gap), run, events)

    def _worst_case(self, found, **_):
        self.case.require(found.confirmed, f"simulate does not confirm it: {found.message}")


def in_a_car(car, values):
    try:
        return acc.with_parameters(car, **values)
    except ValueError:
        return acc.Imperfect(car, **values)


def densely(car, scenario):
    """`simulate` at so many times that they show the extremes, on both sides of each event too."""
    moments = np.array([float(event.time) for event in scenario.events])
    grid = np.linspace(0, float(scenario.horizon), 4001)
    times = np.unique([*grid, *moments, *np.maximum(moments - 1e-7, 0)])
    options = {"leader": scenario.leader, "events": scenario.events}
    return jax.device_get(acc.simulate(car, scenario.initial, times, **options))


def check(case, other_values):
    """Raise `AssertionError` with a script for a fault. Otherwise give a verdict and its details.

    The verdict is "agreed", "refused", or "sensitive" if some numbers could not be compared.
    """
    first, second = Examination(case), Examination(other_values)
    first.once_more()
    second.on_both_backends()
    first.on_both_backends()
    first.as_a_fleet()
    first.against_another_study()
    second.against_another_study()
    if first.first.refused:
        return "refused", str(first.first.result)
    excused = first.excused | second.excused
    return "sensitive" if excused else "agreed", " ".join(sorted(excused))
