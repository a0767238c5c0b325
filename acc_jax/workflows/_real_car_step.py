"""The real-car step of `recommend`, on a thread of its own.

It mostly compiles and solves, which leaves Python free for the other steps.
"""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

from .._core._errors import SolverError
from .._core._notices import warn
from .._core._workers import Workers
from ..laws._base import AbstractController
from ..laws._parameters import with_parameters
from ..tuning._real_car import real_car
from ..tuning._real_car_result import RealCar
from ..tuning._real_car_trial import Trial, posed_trial
from ..tuning._road_test import compile_string_gain, emergency_stop


class RealCarStep:
    """`options` are the keyword arguments of `real_car`, or None to skip the step."""

    def __init__(self, scenarios: Any, options: dict[str, Any] | None) -> None:
        if options and options["backend"] == "diffrax":  # It has no delays.
            options = options | {"backend": "auto"}
        self._scenarios, self._options = scenarios, options
        self._thread, self._stopped = Workers(1), False
        self._first: Future[Any] | None = None
        self._pending: Future[RealCar] | None = None

    def __enter__(self) -> "RealCarStep":
        return self

    def __exit__(self, *_: Any) -> None:
        self._stopped = True
        self._thread.close()

    def _submit(self, job: Callable[..., Any], controller: Any, **more: Any) -> Future[Any] | None:
        if self._options is None:
            return None
        # In this thread's context, so that the job's warnings reach the report.
        run = contextvars.copy_context().run
        return self._thread.submit(run, job, controller, self._scenarios, **self._options, **more)

    def prepare(self, controller: AbstractController) -> None:
        """Compile while the gains are still being tuned. Any error shows again in `finish`."""
        self._given = controller
        self._first = self._submit(_warm_up, controller)

    def start(self, controller: AbstractController, seed: int) -> None:
        def go_on(*_: int) -> None:
            if self._stopped:
                raise KeyboardInterrupt

        self._pending = self._submit(real_car, controller, seed=seed, progress=go_on)

    def cars(self, gains: dict[str, Any]) -> Iterator[AbstractController]:
        """The real cars that the result will have, but for their gains, long before that result.

        The checks of a wrapped law are compiled here, while the other thread compiles its search.
        """
        if not (self._first and self._options) or self._first.exception():
            return
        yield (trial := self._first.result()).car
        options = dict(self._options)
        with contextlib.suppress(ValueError, SolverError):  # It shows again in `finish`.
            if options.pop("compensate") and trial.failure(
                trial.scores(with_parameters(trial.car, **gains))
            ):
                wrapped = posed_trial(
                    self._given, self._scenarios, radar=True, wrapped=True, **options
                )
                emergency_stop(wrapped, wrapped.car, [0])
                compile_string_gain(wrapped)
                yield wrapped.car

    def finish(self) -> RealCar | None:
        try:
            return None if self._pending is None else self._pending.result()
        except (ValueError, SolverError) as error:
            warn("no_real_car", f"The gains could not be tried in a real car: {error}")
            return None


def _warm_up(controller: Any, scenarios: Any, compensate: bool, **options: Any) -> Trial:
    trial = posed_trial(controller, scenarios, radar=compensate, **options)
    trial.scores(trial.car)
    return trial
