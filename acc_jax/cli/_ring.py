import contextlib
from typing import TYPE_CHECKING, Annotated, Any

import typer

from . import _console
from ._command import BackendOption, numbers
from ._controller_flags import ControllerFlags, describe
from ._event_flags import EventFlags
from ._report import OutputFlags, Report, reporting
from ._share_flags import (
    ORDERS_HELP,
    SHARES_HELP,
    TIME_STEP,
    TOLERANCE,
    BaseFlags,
    report_shares,
    saved_times,
    share_flag,
)

if TYPE_CHECKING:
    from ..laws._base import AbstractController
    from ..scenarios._platoon import Platoon
    from ..studies._share_sweep import ShareSweep

_MOST_DRAWN = 6
_DRAWN_SECONDS = 300.0
_SWITCH_ON = 600.0
_CALM = 0.02
"""Traffic is smooth when the deviation of its speeds is below this share of their mean."""

_STANDING = 0.1


def _flag(text: str, *names: str, **option: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Ring", **option)


def ring(
    *,
    shares: Annotated[str, share_flag(SHARES_HELP, metavar="S,S,...")] = "0,0.025,0.05,0.1,0.25,1",
    others: BaseFlags,
    orders: Annotated[int, share_flag(ORDERS_HELP, metavar="N")] = 1,
    vehicles: Annotated[
        int | None, _flag("How many cars.", metavar="N", show_default="40, or the fleet's")
    ] = None,
    circumference: Annotated[float, _flag("The ring's length, in m.")] = 600.0,
    nudge: Annotated[float, _flag("How far one car starts ahead of its place, in m.")] = 1.0,
    horizon: Annotated[float, _flag("The length of each run, in s.")] = 1200.0,
    switch_on: Annotated[
        float | None,
        _flag(
            "When the greatest share is switched on, in one more run.",
            metavar="S",
            show_default="600, or halfway through a run that is no longer",
        ),
    ] = None,
    seed: Annotated[
        int | None, _flag("Place the cars at random.", show_default="evenly spread")
    ] = None,
    events: EventFlags,
    law: ControllerFlags,
    backend: BackendOption = "auto",
    output: OutputFlags,
) -> None:
    """Let IDM cars form stop-and-go waves on a ring, then mix in cars with another law.

    Unless you set them, v* is the speed of the evenly spaced cars and λ is their spacing,
    so every share has the same steady state. μ and ε are those of the paper's Example 1.
    The flags of an imperfect car apply to every car.
    """
    with reporting("ring", output) as report:
        from .._core._checks import require, require_positive
        from ..laws._base import set_speed
        from ..laws._parameters import with_parameters
        from ..scenarios._presets import example_1_controller
        from ..scenarios._ring import ring as evenly_spaced
        from ..studies._share_sweep import share_sweep
        from ..vehicles._fleet import usual_count
        from ..vehicles._storage import to_plain

        wanted = numbers(shares, "--shares")
        times = saved_times(horizon)
        if switch_on is None:
            switch_on = _SWITCH_ON if horizon > _SWITCH_ON else 0.5 * horizon
        require_positive("--switch-on", switch_on)
        require(
            "--switch-on",
            switch_on,
            lambda t, end: t < end,
            "before the --horizon of {} s",
            horizon,
        )
        # With this speed limit the IDM keeps its own default v0.
        like = with_parameters(example_1_controller(), v_star=15.0, v_max=30.0)
        usual = others.build(like, law, report)
        vehicles = usual_count(usual, vehicles, 40)
        start = evenly_spaced(usual, vehicles, circumference, nudge=nudge)
        speed, spacing = float(start.speed[0]), circumference / vehicles
        if speed <= 0:
            raise ValueError(f"Cars {spacing:.4g} m apart cannot move; lengthen the ring.")
        limit = max(float(like.v_max), 1.2 * speed)
        like = with_parameters(like, v_star=speed, v_max=limit, L=usual.L, lam=spacing)
        rest, other = law.car.apply(usual), law.build(like, report)
        report.inputs |= {"base": to_plain(rest), "shares": wanted, "vehicles": vehicles}
        report.inputs |= {"circumference": circumference, "nudge": nudge, "horizon": horizon}
        report.inputs |= {"seed": seed, "orders": orders}

        options = {
            "events": events.build(like, law.own_laws, report),
            "orders": orders,
            "seed": seed,
        }
        with _console.progress("Running the shares") as progress:
            sweep = share_sweep(
                rest,
                other,
                wanted,
                start,
                times,
                tolerance=TOLERANCE,
                progress=progress,
                backend=backend,
                **options,
            )
        report.say(f"Base: {describe(rest)}")
        report.say(f"Mixed in: {describe(other)}")
        _summarise(sweep, rest, start, report)
        if set_speed(other) == speed:
            report.say(
                "v* is exactly this ring's steady speed, which a real car would not know. "
                f"Try --v-star {1.5 * speed:.2g}."
            )
        _draw(sweep, report)
        from ._ring_switch import switch_on_in_a_jam

        report.inputs["switch_on"] = switch_on
        if options["events"]:
            _console.warn("The run with a switch has no cut-ins or cut-outs; only the shares do.")
        placed = (seed or 0) if orders > 1 else seed
        switch_on_in_a_jam(
            rest, other, max(wanted), start, times, switch_on, backend, report, placed
        )


def _summarise(
    sweep: "ShareSweep", usual: "AbstractController", start: "Platoon", report: Report
) -> None:
    from ..studies._string_stability import string_stability

    stability = None
    # Linear theory may have nothing to say, as for a law with a kink at its steady state.
    with contextlib.suppress(ValueError):
        stability = string_stability(usual, spacing=start.spacing.mean())
    if stability:
        report.say(f"The base law alone, by linear theory: {stability.message}")
    report.say("")
    frame = sweep.to_frame()
    frame["outcome"] = [_outcome(row) for row in frame.to_dict("records")]
    titles = {
        "outcome": "Outcome",
        "mean_speed": "Mean (m/s)",
        "speed_std": "Deviation (m/s)",
        "min_speed": "Least (m/s)",
        "flow": "Flow (1/h)",
        "min_gap": "Least gap (m)",
        "peak_acceleration": "Peak |a| (m/s²)",
    }
    title = "Speeds and flow in the second half of each run; gap and acceleration in all of it"
    report_shares(sweep, frame, title, titles, report)
    report.results["base_string_stable"] = stability and stability.stable


def _outcome(row: dict[Any, Any]) -> str:
    if row["collisions"] and "flow_low" in row:
        return "collisions"
    if row["collision_vehicle"]:
        return f"car {row['collision_vehicle']} collides at {row['collision_time']:.4g} s"
    if row["speed_std"] <= _CALM * row["mean_speed"]:
        return "smooth"
    return "stop-and-go" if row["min_speed"] < _STANDING else "waves"


def _draw(sweep: "ShareSweep", report: Report) -> None:
    import jax
    import numpy as np

    from .. import plot
    from ..backends._blocks import take

    drawn = np.unique(np.linspace(0, len(sweep.share) - 1, _MOST_DRAWN).round().astype(int))
    columns = min(len(drawn), 2)
    figure, panels = plot.figure(-(-len(drawn) // columns), columns, squeeze=False)
    speeds = (0.0, float(np.nanmax(sweep.run.speed[drawn])))
    for at, ax in zip(drawn, panels.flat, strict=False):
        run = take(sweep.run, at)
        end = min(run.time[-1], run.collision_time + TIME_STEP)
        last = (run.time >= end - _DRAWN_SECONDS) & (run.time <= end)
        plot.time_space(
            jax.tree.map(lambda x, rows=last: x[rows] if x.ndim else x, run), ax, speed_range=speeds
        )
        cars = sweep.equipped[at]
        ending = ", until the collision" * bool(run.collision_vehicle)
        ax.set_title(f"{cars.sum()} of {len(cars)} cars mixed in{ending}", fontsize=10)
    for ax in panels.flat[len(drawn) :]:
        ax.remove()
    report.figure("time_space", figure, "Paths on the ring, at the end of each run")
    figure, ax = plot.figure()
    plot.shares(sweep, ax)
    report.figure("shares", figure, "Speeds on the ring, by the share mixed in")
