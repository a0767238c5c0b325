import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import ArrayLike

from ..._core._checks import (
    as_float,
    require_count,
)
from ..._core._notices import warn
from ..._core._origin import study
from ...backends import _hosts
from ...backends._backend import Backend
from ...backends._blocks import Progress, put
from ...backends._checkpoint import Checkpoint, describe, fingerprint
from ...backends._code_record import code_record, source_checksums
from ...laws._base import AbstractController
from ...monitors._measure_table import FOLDED, MeasureLike, as_measures, tell_of_nan
from ...scenarios._events import EventsLike
from ...scenarios._leaders import LeaderLike
from ...scenarios._platoon import Platoon, require_admissible
from ...scenarios._resolve import for_each, is_list_of_scenarios
from ...scenarios._samplers import AbstractSampler
from ...scenarios._scenario import Scenario
from ...solve._method import as_method
from ...vehicles._fleet import parts_of
from ...vehicles._model import FleetModel
from ._draw import draw, draw_the_rest
from ._ensemble import SETTLED_WITHIN, Ensemble, as_ensemble, in_precision, with_vehicles
from ._result import MonteCarlo
from ._sample import Solved, run_free, run_varied
from ._variation import Drawn, fleets_of

if TYPE_CHECKING:
    import diffrax

_PART_VEHICLES = 6 * 2**15


@study
def monte_carlo(
    controller: AbstractController,
    platoons: AbstractSampler | Platoon | int | Scenario | Sequence[Scenario] | None = None,
    samples: int | None = None,
    *,
    horizon: ArrayLike | None = None,
    leader: LeaderLike | None = None,
    events: EventsLike | None = None,
    vary: Mapping[str, Any] | None = None,
    shuffle: bool = False,
    seed: int = 0,
    settle_within: ArrayLike = SETTLED_WITHIN,
    tolerance: ArrayLike | None = None,
    dtype: DTypeLike | None = None,
    solver: "diffrax.AbstractSolver | None" = None,
    stepsize_controller: "diffrax.AbstractStepSizeController | None" = None,
    dt0: ArrayLike | None = None,
    max_steps: int | None = None,
    chunk_size: int | None = None,
    devices: str | Sequence[jax.Device] | None = None,  # pyright: ignore[reportInvalidTypeForm]
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    backend: str = "auto",
    measures: Sequence[MeasureLike] | None = None,
    vehicles: int | None = None,
) -> MonteCarlo:
    """Run many random platoons, and check each run for collisions and for the law's guarantees.

    The checks are the promises of the paper's Theorem 2.1: every spacing above L and every speed
    within [0, v_max] (2.7), energy that never rises (2.11), and the upper bound on spacing (2.12).
    With a leader or events only the checks of (2.7) apply. The work is spread over all cores or
    devices. If `jax.distributed` is running, the work is spread over all hosts too, and each host
    must make the same call.

    Args:
        controller: the law or the `Vehicle` of every vehicle, or a `Fleet`.
        platoons: the starts: a sampler, a `Platoon` with the samples on its first axis, one
            `Platoon` for all samples, a `Scenario`, or a list of scenarios. A number of vehicles,
            or None for a fleet's own number, may be given instead. Behind a leader each sample then
            starts in its steady state. With no leader the starts are drawn like the start of the
            paper's Example 1.
        samples: how many platoons to run; 4,096 by default.
        horizon: the length of each run, in s. By default it is a scenario's own. A `Scenario` with
            no horizon runs to 30 s past its leader's manoeuvre or past three periods of a
            sinusoid, or for 60 s with no leader. Without a `Scenario` the default is 60 s, with a
            warning if the leader's manoeuvre lasts longer.
        leader: the speed of vehicle 1, as a `Sinusoid`, a `SpeedProfile`, a recording or a function
            of time. With no leader, vehicle 1 follows the law too.
        events: a list of `CutIn` and `CutOut`.
        vary: what to draw at random besides the start, by name. A name is a parameter that
            `with_parameters` takes, which each vehicle draws for itself, or a path such as
            "leader.amplitude" or "events.0.time". Each name maps to (low, high) for a uniform draw,
            or to a function of a JAX key. Such a function may also draw the whole "controller",
            "leader" or "events".
        shuffle: whether each sample puts the fleet's vehicles in a random order. A leader stays in
            front.
        seed: the random seed. Sample i depends on the seed and on i alone.
        settle_within: how close to the set speed v* every speed must stay, in m/s, to count as
            settled. Behind a leader the speeds must stay near each other instead: for at least half
            a period of a sinusoid, or for the last tenth of the run if any other leader's speed may
            still change.
        tolerance: the largest error of one solver step, in m and m/s.
        dtype: "float32" to solve the same samples in single precision.
        solver: a diffrax solver in place of the default.
        stepsize_controller: a diffrax step size controller in place of `tolerance`.
        dt0: the first solver step, in s, or every step with a constant step size controller.
        max_steps: the greatest number of solver steps in a run.
        chunk_size: how many samples XLA solves side by side. The default suits the device.
        devices: a list of JAX devices, or a platform such as "cpu". By default a large batch
            goes to all local GPUs, if there are any.
        checkpoint: a folder in which finished parts of the batch are kept.
        resume: whether to carry on from the parts that are in `checkpoint`.
        overwrite: whether to delete the parts that are in `checkpoint` and start again.
        progress: a function that is called with the number of samples that this host has done and
            the number that this host has in all.
        backend: "native", "xla" or "diffrax". "auto" takes the fastest backend that can do the job.
        measures: a list of `Measure`s, and of names such as "fuel", to report in
            `MonteCarlo.measures`.
        vehicles: the number of vehicles, with any leader, unless `platoons` says it.

    Returns:
        A `MonteCarlo`, with each sample's outcome, and counts such as `collisions` and
        `violations`. A list of scenarios gives a list of results.

    Example:
        >>> import acc_jax as acc
        >>> law = acc.Bidirectional(0.5, 0.2, 30.0, 35.0, acc.CubicPotential(5.0, 20.0))
        >>> starts = acc.UniformPlatoons(vehicles=3, spacing=(15, 25), speed=(27, 33))
        >>> found = acc.monte_carlo(law, starts, samples=16, horizon=20)
        >>> print(found.collisions, found.violations, found.min_spacing.shape)
        0 0 (16,)
    """
    if is_list_of_scenarios(platoons):
        if checkpoint is not None:
            raise ValueError("A checkpoint holds one run, so give one scenario, not a list.")
        return for_each(monte_carlo, "platoons", locals())
    asked, platoons = as_measures(measures, FOLDED), with_vehicles(platoons, vehicles)
    seed = require_count("seed", seed, 0, 2**64 - 1)
    method = as_method(solver, stepsize_controller, dt0, max_steps)
    drawing = controller, platoons, samples, leader, events, vary, shuffle
    ensemble = as_ensemble(
        *drawing, horizon, tolerance, method, settle_within, dtype, measures=asked
    )
    (controller, leader, events), platoons, samples, vehicles = ensemble[:4]
    variation = ensemble.variation
    source, plain = {"platoons": platoons, "samples": samples, "seed": seed}, ensemble.is_plain
    if not plain:
        source |= {"leader": leader, "events": events, "vary": variation.draws, "shuffle": shuffle}
    if samples > 1 and ensemble.is_one_run:
        warn(
            "nothing_random",
            f"Nothing is random here, so the {samples:,} samples are one run repeated, and their "
            "rates and bounds mean nothing. Give a sampler of starts, or something to vary.",
        )
    if chunk_size is not None:
        chunk_size = require_count("chunk_size", chunk_size, 1, max(1, 2**24 // vehicles))
    runner = Backend(backend, *ensemble.everyone, method, devices=devices, chunk=chunk_size)
    runner.expect_only(samples)
    settings = _settings(ensemble, source)
    with _opened(checkpoint, resume, overwrite, settings, (variation, platoons, *asked)) as store:
        found = _solve_my_share(ensemble, runner, store, seed, progress)
    drawn, solved = _hosts.gather(found, samples)
    found = ensemble.judged(drawn, solved, runner.name)
    tell_of_nan(asked, found.measures)
    return found


def _solve_my_share(
    ensemble: Ensemble,
    runner: Backend,
    store: Checkpoint | None,
    seed: int,
    progress: Progress | None,
) -> tuple[Drawn, Solved]:
    """This host's samples, part by part. A part that the store has is not solved again."""
    (controller, *_), platoons, samples, vehicles, fleet, horizon, options = ensemble[:7]
    variation, plain = ensemble.variation, ensemble.is_plain

    share, precision = _hosts.my_share(samples), horizon.dtype
    devices = len(runner.devices_for(samples))
    part = max(_PART_VEHICLES // vehicles, 4 * runner.block_size(samples) * devices)
    found, start = None, share.start

    def tell(done: int, total: int | None = None) -> None:
        # A part counts as done only once it is saved.
        if progress is not None and done != total:
            progress(start - share.start + done, len(share))

    while start < share.stop:
        solved = store.load(Solved, start, share.stop) if store else None
        stop = min(start + part, share.stop) if solved is None else start + len(solved.status)
        indices = np.arange(start, stop)
        initial = _starts(controller, platoons, seed, indices, vehicles)
        if plain:
            drawn, job = (
                Drawn(initial, {}, None, None),
                (run_free, (fleet, horizon, options), initial),
            )
        else:
            drawn = draw_the_rest(variation, seed, indices, initial, as_float(horizon), vehicles)
            job = run_varied, ensemble.varied, drawn[:2]
            runner.expect(in_precision(fleets_of(variation, drawn.values, vehicles), precision))
        if solved is None:
            if plain:
                _require_distinct(fleet, initial)
            shared, rows = in_precision(job[1:], precision)
            solved = runner.solve(job[0], shared, rows, tell)
            if store:
                store.save(start, solved)
        solved = _with_every_field(solved, ensemble.example)
        if found is None:
            found = jax.tree.map(
                lambda x: np.empty((len(share), *x.shape[1:]), x.dtype), (drawn, solved)
            )
        put(found, slice(start - share.start, stop - share.start), (drawn, solved))
        tell(stop - start)
        start = stop
    return found  # pyright: ignore[reportReturnType]


def _with_every_field(solved: Solved, controller: AbstractController) -> Solved:
    """An earlier release's checkpoint has no accelerations, which are then NaN."""
    if solved.peak_acceleration is not None:
        return solved
    unknown = np.full_like(solved.min_speed, np.nan)
    known_late = None if parts_of(controller).body is None else np.zeros(len(unknown), bool)
    return solved._replace(peak_acceleration=unknown, too_close_to_brake=known_late)


def _starts(controller: Any, platoons: Any, seed: int, indices: np.ndarray, vehicles: int) -> Any:
    if isinstance(platoons, AbstractSampler):
        require_admissible(controller, initial := draw(platoons, seed, indices, vehicles))
        return initial
    return jax.tree.map(
        lambda x: x[indices] if x.ndim > 1 else np.tile(x, (len(indices), 1)), platoons
    )


def _require_distinct(fleet: FleetModel, initial: Platoon) -> None:
    """A sample's noise is drawn from its starting state, so equal starts would be one sample."""
    if fleet.is_random:
        states = np.hstack([initial.spacing, initial.speed])
        if len(np.unique(states, axis=0)) < len(states):
            raise ValueError(
                "With noise or losses the starting states must differ, since each seeds its own "
                "noise, but some are equal; a range of spacings 0.001 m wide is enough."
            )


def _settings(ensemble: Ensemble, source: dict[str, Any]) -> dict[str, Any]:
    controller, horizon, options = ensemble.given.controller, ensemble.horizon, ensemble.options
    dtype = horizon.dtype.name
    # These names are part of the checkpoint's format.
    settings = {"controller": in_precision(controller, dtype), "horizon": horizon}
    settings |= {
        "tolerance": options.tolerance,
        "calm": options.settle_within,
        "method": options.method,
    }
    return settings | source | {"dtype": dtype, "measures": options.measures}


@contextlib.contextmanager
def _opened(
    folder: Any, resume: bool, overwrite: bool, settings: dict[str, Any], code: Any
) -> Iterator[Checkpoint | None]:
    """The run's checkpoint, if it has one, once all hosts are known to have the same settings."""
    if folder is None and resume:
        raise ValueError("resume needs the folder of the run, in `checkpoint`.")
    if folder is None and jax.process_count() == 1:
        yield None
        return
    settings, code = describe(settings) | source_checksums(settings), code_record(code)
    shared = fingerprint(settings | {name: x["identity"] for name, x in code.items()})
    store, leads = None, jax.process_index() == 0
    with contextlib.ExitStack() as stack:
        # Every host has looked at the folder before it is changed, and waits until it has been.
        with _hosts.agreeing(shared):
            if folder is not None:
                store = stack.enter_context(contextlib.closing(Checkpoint(Path(folder), leads)))
                store.look(settings, code, resume, overwrite)
        with _hosts.agreeing(shared):
            if store and leads:
                store.open()
        yield store
