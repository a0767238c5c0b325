"""`check`: does a law meet all its requirements, in every car of a range?"""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, overload

from ..._core._checks import require_concrete, require_count
from ..._core._notices import quietly
from ..._core._origin import study
from ...backends._blocks import Progress
from ...laws._base import AbstractController
from ...laws._entry import as_controller
from ._analyses import risk_rows, string_rows, test_rows
from ._cars import Case, Lineup, cases_of, equipped
from ._result import Compliance, Judgement
from ._runs import ScenarioRuns, starts_of
from ._spec import CarRange, RequiredScenario, Requirements

_INSIDE_FOR_TESTS = 2


@overload
def check(
    controller: AbstractController,
    requirements: Requirements,
    *,
    seed: int = ...,
    compensate: bool = ...,
    fail_safe: bool = ...,
    progress: Progress | None = ...,
    backend: str = ...,
) -> Compliance: ...
@overload
def check(
    controller: Mapping[str, AbstractController],
    requirements: Requirements,
    *,
    seed: int = ...,
    compensate: bool = ...,
    fail_safe: bool = ...,
    progress: Progress | None = ...,
    backend: str = ...,
) -> dict[str, Compliance]: ...
def check(
    controller: AbstractController | Mapping[str, AbstractController],
    requirements: Requirements,
    *,
    seed: int = 0,
    compensate: bool = False,
    fail_safe: bool = False,
    progress: Progress | None = None,
    backend: str = "auto",
) -> Compliance | dict[str, Compliance]:
    """Answer yes or no: does a law meet every requirement, in every car and scenario of a file?

    A range of cars is tried at its corners and inside it, and a noisy car with several seeds. A yes
    is evidence, and no proof.

    Args:
        controller: the law, or several laws by name. The file's [car] overrides a `Vehicle`'s own.
        requirements: from `load_requirements`.
        seed: chooses the cars inside the range, the seeds of the noise and any random starts.
        compensate: whether to wrap the law in `Compensated` first, with figures from the range.
        fail_safe: the same for `FailSafe`.
        progress: a function that is called with the number of parts done and the number in all.
        backend: "native" or "xla". "auto" takes the fastest backend that can do the job.

    Returns:
        A `Compliance`, whose `passes` is the answer and whose `rows` have each requirement's worst
        case. Several laws give a dictionary of those, which `report` shows side by side.

    Raises:
        ValueError: if a scenario does not suit the law, as when a leader exceeds its v_max.

    Example:
        >>> import acc_jax as acc
        >>> wave = {"mean": 20, "amplitude": -2, "omega": 0.5}
        >>> waves = {"sinusoid": wave, "require": ["gamma < 1"]}
        >>> asked = acc.load_requirements({"vehicles": 3, "scenario": [waves]})
        >>> acc.check(acc.IDM(), asked).passes, acc.check(acc.LinearACC(), asked).passes
        (True, False)
    """
    given = requirements, seed, compensate, fail_safe, progress, backend
    if isinstance(controller, Mapping):
        return {str(name): checked(law, *given) for name, law in controller.items()}
    return checked(controller, *given)


@study
def checked(
    controller: AbstractController,
    requirements: Requirements,
    seed: int,
    compensate: bool,
    fail_safe: bool,
    progress: Progress | None,
    backend: str,
    hasty: bool = False,
) -> Compliance:
    """If `hasty`, the standard tests, which take longest, are left out once a search is due."""
    law = checked_inputs("check", controller, requirements, compensate, fail_safe)
    cars, seed = requirements._car, require_count("seed", seed, 0, 2**31)
    jobs: list[tuple[RequiredScenario, Callable[[], list[Judgement]]]] = []
    done, total = itertools.count(1), 0

    def tick() -> None:
        if progress is not None:
            progress(next(done), total)

    # All are posed first, so that a mistake shows before the long work.
    for scenario in requirements._scenarios:
        with naming(scenario):
            lineup = Lineup(law, cars, scenario)
            cases = _cases(cars, scenario, lineup, seed)
            own = _jobs(scenario, lineup, cases, seed, backend, tick)
        jobs += [(scenario, job) for job in own]
        total += len(own) + len(cases) * (scenario.kind == "tests")
    rows: list[Judgement] = []
    count = 0
    for scenario, job in sorted(jobs, key=lambda x: x[0].kind == "tests"):
        is_test = scenario.kind == "tests"
        if hasty and is_test and any(not (x.passed or x.held_out) and x.counts for x in rows):
            continue
        with quietly("collision", "unsettled"), naming(scenario):
            rows += (found := job())
        count += found[0].cases * (len(found) if is_test else 1)
        tick()
    order = [x.name for x in requirements._scenarios]
    rows.sort(key=lambda row: order.index(row.scenario))
    return Compliance(tuple(rows), law, len(cases_of(cars, False, seed, cars.inside, 1)), count)


def checked_inputs(
    study: str, controller: Any, requirements: Any, compensate: bool, fail_safe: bool
) -> AbstractController:
    """The law, with any wrappers."""
    if not isinstance(requirements, Requirements):
        raise ValueError(
            f"requirements must come from acc.load_requirements, but it is {requirements!r:.60}."
        )
    require_concrete(study, law := as_controller(controller))
    return equipped(law, requirements._car, compensate, fail_safe)


@contextlib.contextmanager
def naming(scenario: RequiredScenario) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if repr(scenario.name) in str(error):
            raise
        raise ValueError(f"In the scenario {scenario.name!r}: {error}") from None


def _cases(cars: CarRange, scenario: RequiredScenario, lineup: Lineup, seed: int) -> list[Case]:
    if scenario.kind == "tests":
        return cases_of(cars, lineup.is_noisy, seed, min(cars.inside, _INSIDE_FOR_TESTS), 1)
    return cases_of(cars, lineup.is_noisy and scenario.is_driven, seed, cars.inside, cars.seeds)


def _jobs(
    scenario: RequiredScenario,
    lineup: Lineup,
    cases: list[Case],
    seed: int,
    backend: str,
    tick: Any,
) -> list[Callable[[], list[Judgement]]]:
    if scenario.kind == "speeds":
        return [lambda: string_rows(scenario, lineup, cases)]
    if scenario.kind == "tests":
        return [lambda: test_rows(scenario, lineup, cases, backend, tick)]
    jobs: list[Any] = []
    if scenario.leaders or not scenario.held_out:
        runs = ScenarioRuns(
            scenario, lineup, scenario.leaders or starts_of(scenario, lineup, seed), cases, backend
        )
        jobs.append(runs.rows)
        if any(x.measure is None for x in scenario.requirements):
            jobs.append(
                lambda: risk_rows(scenario, lineup, cases, runs.least_gaps(), seed, backend)
            )
    if scenario.held_out:
        unseen = ScenarioRuns(scenario, lineup, scenario.held_out, cases, backend)
        jobs.append(lambda: unseen.rows(held_out=True))
    return jobs
