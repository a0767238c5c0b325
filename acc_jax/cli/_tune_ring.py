"""`acc-jax tune --ring`. The command imports this only when it runs."""

from typing import TYPE_CHECKING, Any

from .. import plot
from ..laws._parameters import has_parameter, value_of
from ..scenarios._presets import example_1_controller
from ..scenarios._ring import ring
from ..tuning._tune import tune
from ..vehicles._imperfect import admitting
from ..vehicles._storage import save_controller
from . import _console
from ._controller_flags import ControllerFlags, describe
from ._leader_flags import LeaderFlags
from ._report import Report
from ._sample_flags import SampleFlags
from ._tune_learning import report_learning
from ._tune_real_car import RealCarStep, gains, real_car_verdict, report_real_car
from ._tune_report import objective_name, tuning_results
from ._tune_verdict import add_warnings, common_warnings

if TYPE_CHECKING:
    from ._tune import TuneFlags


def tune_on_a_ring(
    length: float,
    search: "TuneFlags",
    car: dict[str, Any] | None,
    platoon: LeaderFlags,
    draws: SampleFlags,
    law: ControllerFlags,
    backend: str,
    report: Report,
) -> None:
    controller = law.build(example_1_controller(), report)
    events = platoon.events.build(example_1_controller(), law.own_laws, report)
    start, options = (
        ring(controller, platoon.vehicles, length),
        search.options(controller, search.problem.min_spacing, report),
    )
    report.inputs |= {"ring": length, "vehicles": start.vehicles}
    report.inputs |= (settings := {"horizon": draws.horizon, "seed": draws.seed})
    with _console.progress("Tuning") as progress:
        best = tune(
            controller,
            start,
            events=events,
            progress=progress,
            backend=backend,
            starts=search.starts,
            steps=search.steps,
            learn_potential=search.learn_potential,
            **settings,
            **options,
        )
    problem = options | {"events": events, "backend": backend, "horizon": draws.horizon}
    with RealCarStep((start,), search.for_the_real_car(controller, problem)[1], car) as step:
        step.start(best, draws.seed)
        tried = step.finish(best, report)
    measure = objective_name(options["objective"], "the deviation of the speeds (m/s)")
    if best.learning is not None:
        report_learning(best.learning, measure, search.problem.min_spacing, report)
    report.verdict(
        f"On paper, {gains(best.parameters)} bring {measure} from {best.start_objective:.4g} to "
        f"{best.objective:.4g}. {best.message}"
    )
    for line in real_car_verdict(tried, measure) if tried else ():
        report.verdict(line)
    report.say(f"Start: {describe(controller)}")
    given, stages = admitting(controller, best.parameters), (best.before, best.after)
    rows = [
        (name, value_of(given, name), x)
        for name, x in best.parameters.items()
        if isinstance(x, float) and has_parameter(given, name)
    ]
    rows += [
        ("Deviation of the speeds, second half (m/s)", *(x.speed_std.max() for x in stages)),
        ("Mean speed, second half (m/s)", *(x.mean_speed.min() for x in stages)),
        ("Least gap (m)", *(x.min_gap.min() for x in stages)),
        ("Peak acceleration (m/s²)", *(x.peak_acceleration.max() for x in stages)),
    ]
    title = f"{start.vehicles} vehicles on a ring of {length:g} m, for {draws.horizon:g} s"
    report.table(title, ["", "Before", "After"], rows)
    save_controller(best.controller, report.path("controller.json"))
    report.csv("waves.csv", best.to_frame())
    report.csv("history.csv", best.history)
    figure, ax = plot.figure()
    plot.search(best, ax=ax)
    report.figure("tuning", figure, f"Tuning {title}")
    report.results |= tuning_results(best, [], None) | dict.fromkeys(
        ("monte_carlo", "costs", "set_speed")
    )
    report_real_car(best, tried, measure, report)
    add_warnings(common_warnings(best, tried, float(best.after.peak_acceleration.max())), report)
