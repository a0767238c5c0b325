"""Choose a backend for a study, and map its per-sample functions over batches."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._core._checks import on_host
from .._core._derivatives import FEW_INPUTS
from .._core._identity import compiled
from .._core._notices import warn
from ..solve._looks import MOST_QUEUED, fleet_need, ring_size, ring_under_a_trace
from ..solve._method import Method, Scheme, require_default
from ..solve._status import REDO
from ..vehicles._model import FleetModel
from ._blocks import Progress, map_blocks, put, row_count, take
from ._devices import FEWEST_FOR_A_GPU, as_devices, suited_devices
from ._kernels import PerSample, map_natively
from ._trust import Fleets, Unfaithful, require_faithful
from .native._program import TooLarge, Unsupported

BACKENDS = ("auto", "native", "xla", "diffrax")

MOST_WRITTEN_OUT = 127
"""With a sample in each lane, native code is written out vehicle by vehicle, and so grows."""

MOST_WRITTEN_OUT_UNASKED = 32
"""Beyond this "auto" takes XLA instead, since LLVM's time grows faster than the code."""

FEWEST_IN_A_ROW = 24
"""From so many vehicles on, it loops along the platoon where it can."""

MOST_STATE_UNASKED = 80
"""For a larger state "auto" takes XLA, whose code does not grow with a law's state."""

MOST_RATES_FOR_A_FEW, FEW_RUNS = 40, 64
"""In an imperfect car each number of a continuous state has five nodes, so the limit is lower for
a study of few runs."""

_NEEDS_AT_ONCE = 4096
FEW_DIRECTIONS = 8
"""Past so many forward derivatives, one in reverse repays its longer compilation."""

Solving = Callable[[PyTree, PyTree, Scheme], PyTree]
"""A `PerSample` function that also takes the scheme. Its result has a `status`."""


class Differentiated(NamedTuple):
    values: Float[np.ndarray, "samples values"]
    gradients: Any
    """With the axes (samples, values, inputs)."""
    found: PyTree

    @property
    def status(self) -> Any:
        return self.found.status


class Backend:
    """How one study runs its batches. `name` is the backend that the last of them ran on.

    Args:
        asked: one of `BACKENDS`. Only "auto" falls back.
        fleet: None for a model that is no platoon. A fluid's cells then count as `vehicles`.
        in_lanes: whether such a model has a sample in each vector lane, and not its cells.
        concrete: false under a user's `jit`, `vmap` or `grad`.
        devices: by default "auto" gives a large batch to any GPU, and a small one to the host.
        chunk: how many samples XLA solves side by side.
    """

    def __init__(
        self,
        asked: Any,
        fleet: FleetModel | None,
        vehicles: int,
        method: Method | None = None,
        *,
        concrete: bool = True,
        devices: str | Sequence[Any] | None = None,
        chunk: int | None = None,
        in_lanes: bool = False,
    ) -> None:
        if not isinstance(asked, str) or asked not in BACKENDS:
            raise ValueError(
                f"backend must be one of {', '.join(BACKENDS)}, but it is {asked!r:.80}."
            )
        chosen = method is not None and method.chosen
        if method is not None and fleet is not None:
            require_default(fleet, method)
        if chosen and asked in ("native", "xla"):
            raise ValueError(
                f"The {asked} backend has its own solver. It takes no solver, stepsize_controller, "
                "dt0 or max_steps; use the diffrax backend for those."
            )
        if asked == "diffrax" and fleet is None:
            raise ValueError(
                "This model has its own solver, so backend must be auto, native or xla."
            )
        self.is_ideal = fleet is None or fleet.is_ideal
        if asked == "diffrax" and not self.is_ideal:
            raise ValueError(
                "The diffrax backend cannot integrate imperfect cars, CACC or digital laws."
            )
        if asked == "native" and not concrete:
            raise _cannot("it does not run under jit, vmap or grad")
        self._devices = as_devices(devices)
        wants_a_gpu = self._devices is not None and self._devices[0].platform != "cpu"
        if asked == "native" and wants_a_gpu:
            warn(
                "on_the_host", "The native backend runs on the CPU, so the chosen GPU is not used."
            )
        automatic = "diffrax" if chosen else "xla" if wants_a_gpu or not concrete else "native"
        self.name = self._preferred = automatic if asked == "auto" else asked
        self.asked, self._fleet, self._vehicles = asked, fleet, vehicles
        self._chunk, self._runs, self._told, self._in_lanes = chunk, 0, set(), in_lanes
        self._fleets, self._slots, self._most_state = Fleets(fleet), None, MOST_STATE_UNASKED

    def expect(self, fleets: Fleets) -> None:
        """The next batches run these fleets, whose values choose the stepper and check the code."""
        self._fleets, self._slots = fleets, None

    def expect_only(self, runs: int) -> None:
        """The study makes so many runs in all, which may be too few to repay native code."""
        self._runs = runs
        fleet, is_few = self._fleet, self.asked == "auto" and runs <= FEW_RUNS
        if is_few and fleet is not None and fleet.has_rates and not fleet.is_ideal:
            self._most_state = MOST_RATES_FOR_A_FEW

    def solve(
        self, function: Solving, shared: PyTree, rows: PyTree, progress: Progress | None = None
    ) -> PyTree:
        """Solve every row. A method that is compiled only if need be redoes those that are stiff,
        or that are not sampled when the others are."""
        result = self.map(_with_scheme, (function, self._scheme(), shared), rows, progress)
        return self._with_the_rest_redone(result, function, shared, rows, progress)

    def traced_scheme(self, led: bool) -> Scheme:
        """The scheme for a run under a user's own `jit`, where no run can be redone."""
        if self._preferred == "diffrax" or self._fleet is None:
            return Scheme("diffrax")
        return Scheme(
            "explicit, then stiff", slots=ring_under_a_trace(self._fleet, self._vehicles, led)
        )

    def _scheme(self) -> Scheme:
        if self._preferred == "diffrax":
            return Scheme("diffrax")
        if self._slots is None:
            self._slots = 0 if self.is_ideal else self._ring_of_readings()
        return Scheme(slots=self._slots)

    def _ring_of_readings(self) -> int:
        """The ring that suits all the expected fleets that can be stepped tick by tick."""
        shared, rows, build = self._fleets
        if rows is None:
            needed = np.ravel(fleet_need(build(shared, None) if build else shared))
        else:
            needed = map_blocks(map_on_xla, (_need, (build, shared)), rows, block=_NEEDS_AT_ONCE)
        return max(ring_size(x, self._vehicles) for x in np.unique(np.floor(needed)))

    def _with_the_rest_redone(
        self, result: PyTree, function: Solving, shared: PyTree, rows: PyTree, progress: Any = None
    ) -> PyTree:
        if (redo := np.flatnonzero(result.status == REDO)).size:
            waiting = progress and (lambda done, _: progress(total - redo.size + done, total))
            total, again = len(result.status), take(on_host(rows), redo)
            put(
                result,
                redo,
                self._map(_with_scheme, (function, Scheme("stiff"), shared), again, waiting)[0],
            )
        return result

    def differentiate(
        self, function: Any, shared: PyTree, rows: PyTree, inputs: np.ndarray, count: int
    ) -> Differentiated:
        """Solve `function(shared, row, inputs, scheme)`, which gives values and a result.

        The gradients are in the first `count` inputs. Each is taken forward as a sample of its
        own, so the code does not grow with their number.
        """
        sample, direction = np.indices((len(inputs), count)).reshape(2, -1)
        units = np.eye(count, inputs.shape[1], dtype=inputs.dtype)[direction]
        batch = take(rows, sample), inputs[sample], units
        found = self.solve(_along, (function, shared), batch)
        gradients = found.gradients.reshape(len(inputs), count, -1).swapaxes(1, 2)
        return take(found, slice(None, None, count))._replace(gradients=gradients)

    def goes_backward(self, inputs: int) -> bool:
        """Whether so many are best served by `pull_back`."""
        most = FEW_DIRECTIONS if self._pulls_back_natively() else FEW_INPUTS
        other = "xla" if self.is_ideal else None if self._pulls_back_natively() else "native"
        return inputs > most and self.asked != other

    def _pulls_back_natively(self) -> bool:
        """Native code cannot put a table, such as a history, on its tape."""
        if self._preferred != "native" or self._fleet is None or self.is_ideal:
            return self._preferred == "native"
        return 0 < self._scheme().slots <= MOST_QUEUED and self._fleet.radio is None

    def pull_back(
        self, function: Any, shared: PyTree, rows: PyTree, inputs: np.ndarray, weights: np.ndarray
    ) -> Differentiated:
        """The same function, with the gradient of each sample's weighted sum of its values.

        That is taken in reverse, at a cost that does not depend on the number of inputs. Weights
        of 0 cost nothing in native code. Elsewhere ideal cars take diffrax's reverse mode.
        """
        job, batch = (function, shared), (rows, inputs, weights)
        natively = self._pulls_back_natively()
        if natively and (
            found := self._on_the_host(_with_scheme, (_against, self._scheme(), job), batch)
        ):
            self.name = "native"
            return self._with_the_rest_redone(found, _against, job, batch)
        self.name = "diffrax" if self.is_ideal else "xla"
        by_xla = (
            _with_scheme,
            (_against, Scheme("diffrax") if self.is_ideal else self._scheme(), job),
        )
        found = map_blocks(map_on_xla, by_xla, batch, block=1, devices=self.devices_for(1))
        return self._with_the_rest_redone(found, _against, job, batch)

    def map(
        self, function: PerSample, shared: PyTree, rows: PyTree, progress: Progress | None = None
    ) -> PyTree:
        result, self.name = self._map(function, shared, rows, progress)
        return result

    def devices_for(self, samples: int) -> list[Any]:
        """Those on which XLA would run a batch. The parts of one study all go to the same."""
        if self._devices is not None or self.asked != "auto":
            return self._devices or jax.local_devices()
        return suited_devices(max(samples, self._runs) * self._vehicles)

    def block_size(self, samples: int) -> int:
        """A power of two, of which few occur, so that a new number of samples seldom recompiles."""
        if self._chunk is not None:
            return self._chunk
        if (devices := self.devices_for(samples))[0].platform == "cpu":
            most, fitting = 4096, 1 if samples == 1 else 16 if samples < 512 else 256
        else:  # A GPU takes about as long for a full block as for a nearly empty one.
            most, share = 2**18, max(-(-samples // len(devices)), 1024)
            fitting = 1 if samples == 1 else 2 ** (share - 1).bit_length()
        return min(fitting, 2 ** int(np.log2(max(most // self._vehicles, 1))))

    def _map(
        self, function: PerSample, shared: PyTree, rows: PyTree, progress: Progress | None
    ) -> tuple[PyTree, str]:
        if (result := self.natively(function, shared, rows, progress)) is not None:
            return result, "native"
        samples = row_count(rows)
        options: Any = {"block": self.block_size(samples), "devices": self.devices_for(samples)}
        result = map_blocks(map_on_xla, (function, shared), rows, progress=progress, **options)
        return result, "diffrax" if self._preferred == "diffrax" else "xla"

    def natively(
        self, function: PerSample, shared: PyTree, rows: PyTree, progress: Progress | None = None
    ) -> PyTree | None:
        """None if another backend is to do it."""
        if self.asked == "auto" and self._preferred == "native":
            size = max(row_count(rows), self._runs) * self._vehicles
            if size >= FEWEST_FOR_A_GPU and self.devices_for(row_count(rows))[0].platform != "cpu":
                return None
        return self._on_the_host(function, shared, rows, progress)

    def _on_the_host(
        self, function: PerSample, shared: PyTree, rows: PyTree, progress: Progress | None = None
    ) -> PyTree | None:
        is_large = self._fleet is not None and self._fleet.state_size > self._most_state
        if self._preferred != "native" or (is_large and self.asked == "auto"):
            return None
        try:
            return self._in_either_layout(function, shared, rows, progress)
        except Unsupported as error:
            if self.asked == "native":
                raise _cannot(error) from None
            if isinstance(error, Unfaithful):
                self._preferred = "xla"
            if not isinstance(error, TooLarge) and str(error) not in self._told:
                self._told.add(str(error))
                message = f"XLA is used in place of the faster native backend: {error}."
                warn("slow_backend", message)
            return None

    def _in_either_layout(
        self, function: PerSample, shared: PyTree, rows: PyTree, progress: Progress | None
    ) -> PyTree:
        fleet, count = self._fleet, self._vehicles
        if self._in_lanes:
            if count > MOST_WRITTEN_OUT_UNASKED:
                raise TooLarge(f"it takes at most {MOST_WRITTEN_OUT_UNASKED} vehicles here")
            return map_natively(function, shared, rows, progress)
        if fleet is None:
            require_faithful(self._fleets, max(count, 2), count)
            return map_natively(function, shared, rows, progress, count)
        if count >= FEWEST_IN_A_ROW:
            try:
                require_faithful(self._fleets, count, count)
                return map_natively(function, shared, rows, progress, count)
            except Unfaithful:
                raise
            except Unsupported as error:
                most = MOST_WRITTEN_OUT if self.asked == "native" else MOST_WRITTEN_OUT_UNASKED
                if count > most:
                    raise TooLarge(
                        f"it takes at most {most} vehicles here, since {error}"
                    ) from None
        require_faithful(self._fleets, count)
        return map_natively(function, shared, rows, progress)


@compiled
def map_on_xla(job: tuple[PerSample, PyTree], rows: PyTree) -> PyTree:
    function, shared = job
    return eqx.filter_vmap(lambda row: function(shared, row))(rows)


def _need(job: tuple[Any, PyTree], row: PyTree) -> Array:
    build, shared = job
    return fleet_need(build(shared, row))


def _with_scheme(job: tuple[Solving, Scheme, PyTree], row: PyTree) -> PyTree:
    function, scheme, shared = job
    return function(shared, row, scheme)


def _along(job: tuple[Any, PyTree], row: tuple[PyTree, Array, Array], scheme: Scheme) -> Any:
    (function, shared), (own, inputs, unit) = job, row
    found = jax.jvp(lambda x: function(shared, own, x, scheme), (inputs,), (unit,), has_aux=True)
    return Differentiated(*found)


def _against(job: tuple[Any, PyTree], row: tuple[PyTree, Array, Array], scheme: Scheme) -> Any:
    (function, shared), (own, inputs, weights) = job, row

    # As one call it has no main loop, which native code would leave whenever a lane had ended.
    @eqx.filter_jit
    def both_ways(inputs: Array) -> Differentiated:
        values, pull, found = jax.vjp(
            lambda x: function(shared, own, x, scheme.taking("reverse")), inputs, has_aux=True
        )
        return Differentiated(values, pull(weights)[0], found)

    return both_ways(inputs)


def _cannot(reason: Any) -> ValueError:
    return ValueError(f"The native backend cannot do this job: {reason}.")
