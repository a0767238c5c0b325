from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import optax
import pandas as pd

from .._core._checks import as_float, require, require_concrete, require_count
from .._core._errors import SolverError
from .._core._notices import warn
from .._core._origin import chose, study
from ..backends._blocks import Progress
from ..laws._base import AbstractController
from ..laws._entry import as_controller
from ..laws._parameters import by_name, has_parameter, with_parameters
from ..recordings._recording import Recording
from ..scenarios._resolve import for_each_recording, suited
from ..studies._run import Run
from ..studies._string_stability import MAX_LINEARISED_VEHICLES, StringStability, string_stability
from ..vehicles._body import ideal_body, imperfections
from ..vehicles._catalog import NAMED
from ..vehicles._fleet import Fleet, Vehicle, distinct, fleet_of, parts_of
from ..vehicles._imperfect import admitting
from ._box import Box, Points, as_box, starting_points
from ._calibrate_defaults import changed_bounds, default_fit_bounds, settings_to_fit
from ._calibrate_inputs import as_recording, looks_behind, pooled_tracks, split
from ._calibrate_replay import Replay, Track
from ._calibrate_result import Calibration
from ._descent import Descent, Evaluation, descend, unconstrained
from ._gauss_newton import GaussNewton

MAX_REPLAYED_STEPS = 50_000_000
_SHORTEST_STEP = 0.1
_UNSEEN = 2e-3
"""A change of the gap, in m, that is no effect."""

_NO_EFFECT = 1e-7


@study
def calibrate(
    controller: AbstractController | Callable[[Recording], AbstractController] | None,
    recording: Recording | Run | Mapping[str, Recording | Run],
    followers: int | str | Sequence[int | str] | None = None,
    *,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    extra_bounds: Mapping[str, tuple[float, float] | None] | None = None,
    lag_and_delay: bool = False,
    hold_out: float = 0.0,
    pooled: bool = False,
    starts: int | Sequence[Mapping[str, float]] = 8,
    steps: int = 60,
    optimizer: optax.GradientTransformation | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    backend: str = "auto",
) -> Calibration:
    """Fit a law's parameters to measured followers, by least squares on the bumper gap.

    Each follower starts from its measured gap and speed, and then follows the measured motion of
    the car ahead. A law that looks back also sees the measured car behind. The gradients go through
    the solver, and the searches from all starting values run as one batch.

    Args:
        controller: the law or the vehicle to fit, or a fleet with a vehicle for each car of the
            recording. The controller's values are the first starting point, and parameters that are
            not fitted keep those values. None is a `LinearACC` with the recording's length L.
            It may be a function that makes the law for a recording.
        recording: a `Recording`, or a `Run` for data from a simulation. Or several by name, as
            `read_recordings` gives them, each of which is fitted on its own.
        followers: the number or the name of the car to fit, or a list of several. By default every
            car with a measured gap is fitted.
        bounds: (low, high) for each parameter to fit, by name. The package's laws have default
            bounds, to which an imperfect car adds its "lag" and "delay". "lag" and "delay" may be
            named for any law.
        extra_bounds: changes to `bounds` or to the default bounds, by name. A (low, high) moves a
            bound or frees another parameter, and None holds a parameter fixed. A fleet's laws have
            no common default bounds, so for a fleet name every parameter to fit.
        lag_and_delay: whether to fit each car's lag (0 to 3 s) and delay (0 to 2 s) too.
        hold_out: the share of each follower's data, at the end, that is kept out of the fit in
            order to test the fitted law.
        pooled: whether to fit one law for each car to several recordings at once. The cars are the
            first recording's. In the others they are found by name, or else by number.
        starts: how many starting points to search from for each follower, or a list of starting
            points, each of which maps parameter names to values.
        steps: the greatest number of search steps. Each step evaluates all starting points once.
        optimizer: an optax optimizer, which sees the bounds as a unit box. The default is Levenberg
            and Marquardt's method.
        seed: the random seed of the starting points.
        progress: a function that is called with the number of steps done and with `steps`.
        backend: "native", "xla" or "diffrax". "auto" takes the fastest backend that can do the job.

    Returns:
        A `Calibration`, with each follower's fitted law, parameters and errors. Several
        recordings that are not pooled give a dictionary of those, which `report` sums up.

    Raises:
        SolverError: if no start gives a follower a finite error.

    Example:
        Recover the time gap of a simulated driver.

        >>> import acc_jax as acc
        >>> import numpy as np
        >>> driver = acc.IDM(time_gap=1.2)
        >>> start = acc.equilibrium(driver, vehicles=2, speed=20.0)
        >>> wave = acc.Sinusoid(20, -2, 0.5)
        >>> run = acc.simulate(driver, start, np.arange(0, 30, 0.5), leader=wave)
        >>> fit = acc.calibrate(acc.IDM(), run, bounds={"time_gap": (0.5, 3.0)}, starts=1)
        >>> print(fit.parameters["time_gap"].round(2))
        [1.2]
    """
    if isinstance(recording, Mapping) and not (pooled and recording):
        return for_each_recording(calibrate, "recording", "controller", locals())  # pyright: ignore
    named = recording if isinstance(recording, Mapping) else {"": recording}
    recordings = {str(name): as_recording(x) for name, x in named.items()}
    recording = next(iter(recordings.values()))
    # A speed limit from the fastest drive suits them all.
    fastest = max(recordings.values(), key=lambda x: np.nanmax(x.speed))
    if (controller := suited(controller, fastest)) is None:
        controller = NAMED["linear"](settings_to_fit(fastest))
    controller = as_controller(controller)
    require_concrete("calibrate", controller)
    bounds = changed_bounds(controller, bounds, extra_bounds or {}, lag_and_delay)
    chose(controller=controller, bounds=bounds)
    hold_out = float(as_float(hold_out, "hold_out"))
    require("hold_out", hold_out, lambda share: (share >= 0) & (share < 1), "from 0 to below 1")
    cars = _each_car(controller, len(recording.vehicles))
    two_sided = {id(car): looks_behind(car) for car in {id(car): car for car in cars}.values()}
    tracks = pooled_tracks(recordings, followers, [two_sided[id(car)] for car in cars])
    columns = [recording.vehicles.index(number) for number in tracks]
    boxes = _boxes([cars[at] for at in columns], bounds)
    points = [starting_points(box, box.own(car), starts, seed) for car, box in boxes]
    every = [track for own in tracks.values() for track in own.values()]
    rows = max(len(track.time) for track in every)
    work = max(rows, int(max(track.time[-1] for track in every) / _SHORTEST_STEP))
    runs = sum(len(x) * len(own) for x, own in zip(points, tracks.values(), strict=True))
    require_count("followers × starts × time steps", runs * work, 1, MAX_REPLAYED_STEPS)
    parts = [{name: split(x, hold_out) for name, x in own.items()} for own in tracks.values()]

    fits = []
    for at, (number, (car, box)) in enumerate(zip(tracks, boxes, strict=True)):
        looks_back, fitted = two_sided[id(cars[columns[at]])], [x for x, _ in parts[at].values()]
        replay = Replay(car, box.names, rows, looks_back, backend)
        tell = progress and (
            lambda done, total, at=at: progress((at * total + done) // len(boxes), total)
        )
        descent = descend(
            _evaluator(replay, fitted, box), points[at], optimizer or GaussNewton(), steps, tell
        )
        if not np.isfinite(descent.objective).any():
            raise SolverError(
                f"No fit to vehicle {number} could be integrated; the law may be undefined at a "
                "measured gap, or too stiff within the bounds."
            )
        best = descent.best()[start := int(descent.objective.min(axis=0).argmin())]
        values, idle = _without_idle(
            replay, fitted, box, best, np.clip(box.own(car), box.low, box.high)
        )
        law = with_parameters(car, **by_name(car, box.names, values))
        platoon = min(len(recording.vehicles), MAX_LINEARISED_VEHICLES) if looks_back else None
        fits.append(
            _Fit(
                law,
                box.named(values),
                descent.has_converged(start),
                box.active(np.where(idle, 0.5, best)),
                tuple(name for name, mask in box.named(idle).items() if mask),
                _stability(law, fitted, platoon),
                _traces(replay, values, parts[at], bool(hold_out)).assign(follower=number),
                _history(descent, box).assign(follower=number),
                replay.backend.name,
            )
        )
    fitted = _Fit(*zip(*fits, strict=True))
    return _gathered(fitted, tuple(tracks), _lengths(recording, columns), recording)


class _Fit(NamedTuple):
    """Of one follower, or with a tuple in each field, of them all."""

    controller: Any
    parameters: Any
    converged: Any
    active: Any
    unidentified: Any
    stability: Any
    traces: Any
    history: Any
    backend: Any


def _each_car(controller: AbstractController, count: int) -> list[AbstractController]:
    if (own := parts_of(controller).vehicles) is None:
        return [controller] * count
    if own != count:
        raise ValueError(
            f"The fleet must have a vehicle for each of the recording's {count} cars, "
            f"but it has {own}."
        )
    members, order = distinct(fleet_of(controller, count))
    # In a fleet that has any imperfect car, the ideal ones have a body too.
    members = [x if imperfections(parts_of(x).body or ideal_body()) else x.law for x in members]
    return [members[at] for at in order]


def _boxes(cars: list[AbstractController], bounds: Any) -> list[tuple[AbstractController, Box]]:
    """Each car, with the parameters of `bounds` that it has, and its box."""
    found, different = {}, {id(car): car for car in cars}
    for key, car in different.items():
        own = default_fit_bounds(car) or None if bounds is None else bounds
        if isinstance(own, Mapping):
            car = admitting(car, own)
            if len(different) > 1:
                own = {name: pair for name, pair in own.items() if has_parameter(car, name)}
        found[key] = car, as_box(car, own)  # pyright: ignore[reportArgumentType]
    if unused := set(bounds or ()) - {name for _, box in found.values() for name in box.names}:
        raise ValueError(f"No follower's law has a parameter {min(unused)!r}.")
    return [found[id(car)] for car in cars]


def _misfit(replay: Replay, tracks: list[Track], values: Points) -> list[np.ndarray]:
    """Over the rows of all the tracks, so that a longer one counts for more."""
    rows = [len(track.time) for track in tracks]
    each: Any = zip(*(replay.misfit(track, values) for track in tracks), strict=True)
    return [np.average(np.stack(x), 0, rows) if len(x) > 1 else x[0] for x in each]


def _evaluator(replay: Replay, tracks: list[Track], box: Box) -> Callable[[Points], Evaluation]:
    known: dict[bytes, tuple[Any, ...]] = {}

    def evaluate(points: Points) -> Evaluation:
        # A start that has stopped moving is not solved again.
        if new := [point for point in points if point.tobytes() not in known]:
            found = _misfit(replay, tracks, box.values(np.array(new)))
            known.update(
                zip((point.tobytes() for point in new), zip(*found, strict=True), strict=True)
            )
        objective, gradient, curvature = map(
            np.array, zip(*(known[x.tobytes()] for x in points), strict=True)
        )
        slopes = box.slopes(points)
        curvature = curvature * slopes[:, None] * slopes[..., None]
        return unconstrained(objective, gradient * slopes)._replace(curvature=curvature)

    return evaluate


def _without_idle(
    replay: Replay, tracks: list[Track], box: Box, best: Points, own: Points
) -> tuple[Points, np.ndarray]:
    """The values, with the given one in place of any that has no effect; and which those are."""
    values = box.values(best)
    effect = np.diag(_misfit(replay, tracks, values[None])[2][0]) ** 0.5 * box.slopes(best)
    if not (idle := (effect < _NO_EFFECT) & (box.low < box.high)).any():
        return values, idle
    both = values, np.where(idle, own, values)
    gaps = [np.concatenate([replay.path(track, x)[0] for track in tracks]) for x in both]
    # One that has no effect near its value may still have some as far off as the given one.
    return np.where(idle & (np.abs(gaps[0] - gaps[1]).max() < _UNSEEN), own, values), idle


def _traces(
    replay: Replay, values: Points, parts: Mapping[str, tuple[Track, Track]], has_held_out: bool
) -> pd.DataFrame:
    frames = []
    for name, pair in parts.items():
        for part, track in zip(("fitted", "held out")[: 1 + has_held_out], pair, strict=False):
            columns: dict[str, Any] = {"follower": 0, "part": part}
            columns |= {x: getattr(track, x) for x in ("time", "gap", "speed")}
            columns["fitted_gap"], columns["fitted_speed"] = replay.path(track, values)
            frames.append(pd.DataFrame(columns | ({"recording": name} if name else {})))
    return pd.concat(frames)


def _lengths(recording: Recording, columns: list[int]) -> list[float | None]:
    """Of the car ahead of the first follower, and of each follower."""
    lengths = recording.lengths or (recording.length,) * len(recording.vehicles)
    return [
        x if x is not None and x > 0 else None
        for x in (lengths[at] for at in (columns[0] - 1, *columns))
    ]


def _gathered(
    fits: _Fit, followers: tuple[int, ...], lengths: list[float | None], recording: Recording
) -> Calibration:
    if not all(fits.converged):
        cars = ", ".join(
            str(x) for x, done in zip(followers, fits.converged, strict=True) if not done
        )
        warn(
            "out_of_steps",
            f"The fit to vehicle{'s' * (',' in cars)} {cars} was still improving: its gradient "
            "shows that a closer fit exists. Allow more steps. If you chose an optimizer, the "
            "default one may do better.",
        )
    traces, history = (pd.concat(x, ignore_index=True) for x in (fits.traces, fits.history))
    names = dict.fromkeys(name for values in fits.parameters for name in values)
    cars = zip((fits.controller[0], *fits.controller), lengths, strict=True)
    return Calibration(
        followers,
        fits.controller,
        {
            name: np.array([values.get(name, np.nan) for values in fits.parameters])
            for name in names
        },
        *(_rmse(traces, part, x) for part in ("fitted", "held out") for x in ("gap", "speed")),
        min_gap=traces.groupby("follower", sort=False)["fitted_gap"].min().to_numpy(),
        converged=np.array(fits.converged),
        active=fits.active,
        unidentified=fits.unidentified,
        stability=fits.stability,
        traces=traces,
        history=history,
        fleet=Fleet([Vehicle(car, length=length) for car, length in cars]),
        backend=fits.backend[-1],
        drivers=tuple(recording.drivers[recording.vehicles.index(car)] for car in followers),
    )


def _rmse(traces: pd.DataFrame, part: str, quantity: str) -> np.ndarray:
    """NaN where there is no such part, and infinite where the law broke down in it."""
    square = ((traces[f"fitted_{quantity}"] - traces[quantity]) ** 2).fillna(np.inf)
    mean = square.where(traces["part"] == part).groupby(traces["follower"], sort=False).mean()
    return np.sqrt(np.asarray(mean))


def _stability(
    law: AbstractController, tracks: list[Track], cars: int | None
) -> StringStability | None:
    try:
        return string_stability(
            law, np.concatenate([x.speed for x in tracks]).mean(), vehicles=cars
        )
    except ValueError:
        return None


def _history(descent: Descent, box: Box) -> pd.DataFrame:
    step, start = np.indices(descent.objective.shape).reshape(2, -1)
    tried = box.named(box.values(descent.points).reshape(len(step), -1))
    errors = {"gap_rmse": descent.objective.ravel() ** 0.5}
    return pd.DataFrame({"follower": 0, "step": step, "start": start} | tried | errors)
