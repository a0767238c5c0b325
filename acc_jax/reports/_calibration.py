from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import plot
from .._core._origin import origin_of
from .._core._text import agreeing, brief, count
from ..recordings._drivers import who_drove
from ..recordings._recording import Recording
from ..tuning._calibrate_result import Calibration
from ._contents import Contents
from ._recording import credit

_MOST_DRAWN = 8


def _law_names(found: Calibration) -> str:
    return ", ".join(dict.fromkeys(type(car.law).__name__ for car in found.fleet))


def write_calibration(found: Calibration, report: Contents) -> None:
    source = origin_of(found).arguments.get("recording")
    named = source if isinstance(source, Mapping) else {None: source}
    for name, each in named.items():
        if isinstance(recording := getattr(each, "recording", each), Recording):
            credit(recording, name, report, len(named) > 1)
    if "recording" in (traces := found.traces):
        fitted = traces[traces["part"] == "fitted"]
        square = (fitted["fitted_gap"] - fitted["gap"]) ** 2
        errors = square.groupby([fitted["recording"], fitted["follower"]], sort=False).mean() ** 0.5
        rows = [(name, str(car), x) for (name, car), x in errors.items()]  # pyright: ignore
        report.table(
            "The pooled fit in each recording", ["Recording", "Vehicle", "Gap error (m)"], rows
        )
    _write_fits(found, report)
    _write_files(found, report)


def _write_fits(found: Calibration, report: Contents) -> None:

    cars = [str(number) for number in found.followers]
    columns = {"Driver": found.drivers} if any(found.drivers) else {}
    rows = zip(cars, *columns.values(), *found.parameters.values(), strict=True)
    report.table(f"{_law_names(found)}, fitted", ["Vehicle", *columns, *found.parameters], rows)
    errors = {"Gap (m)": found.gap_rmse, "Speed (m/s)": found.speed_rmse}
    if not np.isnan(found.held_out_gap_rmse).all():
        errors["Gap, held out (m)"] = found.held_out_gap_rmse
        errors["Speed, held out (m/s)"] = found.held_out_speed_rmse
    rows = zip(cars, *errors.values(), strict=True)
    report.table("Root mean square errors", ["Vehicle", *errors], rows)

    stable, bounded = sum(map(bool, found.string_stable)), sum(map(bool, found.active))
    low, high = (brief(x) for x in (found.gap_rmse.min(), found.gap_rmse.max()))
    report.find(
        "fit",
        "info",
        f"{_law_names(found)} fits the gap of vehicle{'s' * (len(cars) > 1)} {', '.join(cars)} to "
        f"{low if low == high else f'between {low} and {high}'} m. "
        f"Of {count(len(cars), 'fit')}, {stable} {agreeing(stable, 'are')} string stable, and "
        f"{bounded} {agreeing(bounded, 'end')} on a bound.",
        **{"Worst error in the gap (m)": found.gap_rmse.max()},
    )
    if drivers := who_drove(found.followers, found.drivers):
        report.find("drivers", "info", drivers)
    for car, stability in zip(cars, found.stability, strict=True):
        if stability is None:
            report.say(
                f"Vehicle {car} has no steady state at its mean speed, and so no string stability.",
                False,
            )
        else:
            cars_in_all = f" The gain is over {stability.spacing.size + 1} such cars, head to tail."
            report.say(
                f"Vehicle {car}, at its mean speed: {stability.message}"
                + cars_in_all * stability.spacing.ndim,
                len(cars) < 4,
            )
    for at, car in enumerate(cars):
        remarks = [*found.active[at], *(f"{x} has no effect" for x in found.unidentified[at])]
        remarks += ["the fitted car touches the one ahead"] * bool(found.min_gap[at] <= 0)
        if remarks:
            report.say(f"Vehicle {car}: {'; '.join(remarks)}.")
    if any(found.active):
        report.say(
            "A value on a bound was set by the bound, not by the data. To move the bound, use "
            "--bound (extra_bounds= in Python)."
        )
    else:
        report.say("No parameter ended on a bound.")


def _write_files(found: Calibration, report: Contents) -> None:

    frame = found.to_frame()
    fits: list[dict[Any, Any]] = [
        row | {"active": active, "unidentified": idle}
        for row, active, idle in zip(
            frame.to_dict("records"), found.active, found.unidentified, strict=True
        )
    ]
    columns = {name: [fit[name] for fit in fits] for name in fits[0]}
    report.results |= (fits[0] if len(fits) == 1 else columns) | {
        "model": _law_names(found),
        "backend": found.backend,
    }
    report.controller("controller.json", found.controller)
    report.controller("fleet.json", found.fleet)
    if len(fits) > 1:
        for number, law in zip(found.followers, found.controllers, strict=True):
            report.controller(f"controller-{number}.json", law)
        report.say(
            f"controller.json is the platoon of these {len(fits)} cars behind a leader, and "
            "controller-N.json is car N's law.",
            main=False,
        )
    report.say(
        "fleet.json has the fitted cars behind a leader, with their measured lengths.", False
    )
    report.csv("fits.csv", frame)
    report.csv("traces.csv", found.traces)
    report.csv("history.csv", found.history)

    drawn = found.followers[:_MOST_DRAWN]
    part = f": the first {len(drawn)} of {len(fits)}" * (len(drawn) < len(fits))

    @report.figure("fit", f"{_law_names(found)}, fitted to the measured cars{part}", len(drawn), 2)
    def _(*panels: Any) -> None:
        for number, left, right in zip(drawn, panels[::2], panels[1::2], strict=True):
            plot.fit(found, number, left)
            plot.fit(found, number, right, quantity="speed")

    gains = {f"Vehicle {n}": x for n, x in zip(drawn, found.stability, strict=False) if x}
    if gains:
        report.figure("gain", f"String stability of the fitted cars{part}")(
            lambda ax: plot.gains(gains, ax)
        )
