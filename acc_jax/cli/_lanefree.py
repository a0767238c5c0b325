from typing import Annotated, Any

import acc_jax as acc

from ..reports._contents import Contents
from . import _console
from ._flags import (
    BackendOption,
    assignments,
    law_flag,
    numbers,
    numbers_if_given,
    only_given,
    panel,
)

_road, _job = panel("The road"), panel("In place of one run")


def lanefree(
    *,
    vehicles: Annotated[int, _road("How many vehicles.", "N")] = 10,
    horizon: Annotated[
        float | None, _road("The length of each run, in s.", "S", default="60; 200 in a sweep")
    ] = None,
    periodic: Annotated[
        float | None, _road("Join the road's ends, at this length in m.", "M", default="open")
    ] = None,
    set_speeds: Annotated[
        str | None,
        _road("Draw each vehicle's own set speed, in m/s.", "LOW,HIGH", default="all v*"),
    ] = None,
    seed: Annotated[int, _road("The seed of the random starts.", "N")] = 0,
    settings: Annotated[
        list[str] | None,
        law_flag(
            "Set a parameter, such as mu or mu_lateral. Repeatable.", "NAME=VALUE", name="--set"
        ),
    ] = None,
    samples: Annotated[
        int | None, _job("Check so many random starts. With --tune, tune on so many.", "N")
    ] = None,
    tune: Annotated[bool, _job("Find the gains that settle soonest.")] = False,
    max_acceleration: Annotated[
        float | None, _job("The limit for --tune, along and across, in m/s².", "A", default="4")
    ] = None,
    densities: Annotated[
        str | None,
        _job("Measure the flow on a periodic road, at so many vehicles a km.", "D,D,..."),
    ] = None,
    backend: BackendOption = "auto",
    report: Contents,
) -> object:
    """Drive on a road without lanes, where vehicles steer round each other.

    By default this is one run of 10 vehicles from a random start, with a verdict, the paths seen
    from above, and an animation.
    """
    import numpy as np

    from .._core._checks import require

    if densities is not None and (tune or samples is not None or periodic is not None):
        raise ValueError("--densities goes with none of --tune, --samples and --periodic.")
    if max_acceleration is not None and not tune:
        raise ValueError("--max-acceleration is the limit for --tune, which is not given.")
    given = {name: x for name, (x,) in assignments(settings, "--set", 1).items()}
    law = acc.with_parameters(acc.lanefree.Controller(), **given)
    drawing: Any = {"vehicles": vehicles, "set_speed": numbers_if_given(set_speeds, "--set-speeds")}
    options = only_given({"horizon": horizon, "backend": backend})
    report.inputs |= (
        {"controller": vars(law), "seed": seed, "periodic": periodic} | drawing | options
    )

    def drawn(count: int | None, offset: int = 0) -> "acc.lanefree.Traffic":
        road = {"span": periodic, "periodic": periodic is not None, "seed": seed + offset}
        return acc.lanefree.random_traffic(law, samples=count, **drawing, **road)

    with _console.progress("Driving") as progress:
        options["progress"] = progress
        if densities is not None:
            each = numbers(densities, "--densities")
            return acc.lanefree.density_sweep(law, each, seed=seed, **drawing, **options)
        if tune:
            options |= only_given({"max_acceleration": max_acceleration})
            roads = drawn(32 if samples is None else samples)
            return acc.lanefree.tune(law, roads, held_out=drawn(1024, 1), seed=seed, **options)
        if samples is not None:
            return acc.lanefree.monte_carlo(law, drawn(samples), **options)
        if backend != "auto":
            _console.warn("--backend has no effect on one run, which diffrax solves.")
        require(
            "--horizon", end := 60.0 if horizon is None else horizon, lambda t: t > 0, "positive"
        )
        run = acc.lanefree.simulate(law, drawn(None), np.linspace(0.0, end, 3001))
    report.files["paths.gif"] = lambda path, _: acc.plot.animate(run, path)
    return run
