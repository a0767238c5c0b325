"""Read a file of requirements."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..._core._files import read_typed_toml
from ...laws._base import AbstractController
from ...laws._linear import LinearACC
from ...laws._own_code import instance_of
from ...monitors._measure import Measure, sign
from ...monitors._measure_table import as_measure, is_own
from ...vehicles._body import SETTINGS
from ...vehicles._limits import Limits
from ._cars import in_the_car
from ._scenario_table import Context, available, measure_named, read_scenario
from ._spec import CarRange, Goal, RequiredScenario, Requirements
from ._table import Mistake, TypedTable, nearest

FORMAT, VERSION = "acc-jax requirements", 1
MAX_BYTES, MAX_SCENARIOS, MAX_RANGES = 1_000_000, 100, 6


def load_requirements(
    source: str | os.PathLike[str] | Mapping[str, Any],
    measures: Sequence[Measure] = (),
    laws: Sequence[AbstractController | Callable[..., AbstractController]] = (),
) -> Requirements:
    """Read the requirements that `check` and `design` hold a law to.

    `acc-jax check --example` writes a commented file to start from. A file never makes code run.

    Args:
        source: a TOML file, or its content as a dictionary. Paths in it count from the file's
            folder, or else from the present one.
        measures: each `Measure` of your own that the file names.
        laws: the code of each law of your own that the file's `others` name.

    Returns:
        The `Requirements`, with any recordings read.

    Raises:
        ValueError: for a mistake in the file, with its key and the nearest valid name.

    Example:
        >>> import acc_jax as acc
        >>> wave = {"mean": 20, "amplitude": -2, "omega": 0.5}
        >>> waves = {"sinusoid": wave, "require": ["gamma < 1"]}
        >>> acc.load_requirements({"car": {"lag": [0.1, 0.3]}, "scenario": [waves]})
        Requirements(sinusoid: gamma < 1)
    """
    measures = [measures] if isinstance(measures, Measure) else measures
    if strangers := [x for x in measures if not isinstance(x, Measure)]:
        raise ValueError(f"measures must be acc.Measures, but one is {strangers[0]!r:.60}.")
    own = [instance_of(law, getattr(law, "__name__", "laws")) for law in laws]
    named = {x.name: as_measure(x, ()) for x in measures}
    if isinstance(source, Mapping):
        content = {key: x for key, x in source.items() if key not in ("format", "version")}
        return _read(content, Context(Path(), named, own, []))
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"source must be a file's path or a dictionary, but it is {source!r:.60}.")
    content = read_typed_toml(source, FORMAT, VERSION, MAX_BYTES)
    try:
        return _read(content, Context(Path(source).parent, named, own, [Path(source)]))
    except Mistake as error:
        raise ValueError(f"{source}: {error}") from None


def _read(content: Mapping[str, Any], context: Context) -> Requirements:
    if misplaced := [key for key in content if key in (*SETTINGS, "inside", "seeds", "preset")]:
        raise Mistake(f"The key {misplaced[0]} belongs in the table [car].")
    top = TypedTable(content, "The file", ("vehicles", "car", "scenario", "design"))
    tables = [given] if isinstance(given := top.get("scenario", []), Mapping) else given
    if not isinstance(tables, list | tuple) or not 0 < len(tables) <= MAX_SCENARIOS:
        raise Mistake(f"The file must have from 1 to {MAX_SCENARIOS} [[scenario]] tables.")
    car, vehicles = _car(top.get("car", {})), top.count("vehicles", 5, 2, 10_000)
    scenarios: list[RequiredScenario] = []
    for number, table in enumerate(tables, 1):
        scenarios.append(
            read_scenario(table, number, vehicles, [x.name for x in scenarios], context)
        )
    goal = _goal(top.get("design"), scenarios, context) if "design" in top else None
    return Requirements(car, scenarios, goal, context.files)


def _car(content: Any) -> CarRange:
    numbers = *SETTINGS, "length"
    table = TypedTable(content, "[car]", (*numbers, "limits", "preset", "seed", "inside", "seeds"))
    entries = [(table, key, key) for key in table if key in numbers]
    fixed = {key: table.get(key) for key in ("preset", "seed") if key in table}
    if table.get("limits", None) == "iso":
        fixed["limits"] = Limits.iso_15622()
    elif isinstance(table.get("limits", None), str):
        raise table.wrong("limits", '"iso" or a table such as { acceleration = 2, braking = 8 }')
    elif "limits" in table:
        limits = table.table("limits", list(vars(Limits())))
        entries += [(limits, key, f"limits.{key}") for key in limits]
    ranges = {}
    for own, key, name in entries:
        ends = own.pair(key) if isinstance(own.get(key), list | tuple) else (own.number(key),) * 2
        fixed[name] = ends[1]
        ranges |= {name: ends} if ends[0] < ends[1] else {}
    if len(ranges) > MAX_RANGES:
        raise Mistake(f"[car] may have {MAX_RANGES} ranges, but it has {len(ranges)}.")
    car = CarRange(
        fixed, ranges, table.count("inside", 8, 0, 1000), table.count("seeds", 3, 1, 100)
    )
    with table.explaining():
        lows = {name: ends[0] for name, ends in ranges.items()}
        for each in (car, car._replace(fixed=fixed | lows)):
            in_the_car(LinearACC(), each)
    return car


def _goal(content: Any, scenarios: list[RequiredScenario], context: Context) -> Goal:
    keys = "minimise", "maximise", "over", "scenario", "bounds", "steps"
    table = TypedTable(content, "[design]", keys)
    given = table.parameters("bounds")
    if not (bounds := {name: given.pair(name) for name in given}):
        raise Mistake("[design] needs bounds, as in bounds = { time_gap = [1, 2.2] }.")
    if (over := table.get("over", "worst")) not in ("worst", "mean"):
        raise table.wrong("over", '"worst" or "mean"')
    if "minimise" in table and "maximise" in table:
        raise Mistake("[design] may have minimise or maximise, but not both.")
    key, steps = (
        "maximise" if "maximise" in table else "minimise",
        table.count("steps", 30, 2, 10_000),
    )
    if key not in table:
        return Goal(bounds, None, 1, over, [], steps)
    driven = {x.name: x for x in scenarios if x.is_driven and (x.leaders or not x.held_out)}
    for name in (names := table.texts("scenario")):
        if name not in driven:
            raise Mistake(
                f"In [design], scenario has no runs named {name!r}{nearest(name, driven)}"
            )
    names = names or [name for name, x in driven.items() if x.leaders] or list(driven)
    if not names:
        raise Mistake(
            f"In [design], {key} needs a scenario with runs that are not held out, such as a "
            "sinusoid or recordings."
        )
    measures = [
        measure_named(table.get(key), available(driven[name].kind), context, f"In [design], {key}")
        for name in names
    ]
    side = 1 if key == "minimise" else -1
    if not is_own(measures[0]) and sign(measures[0]) != side:
        raise Mistake(
            f"In [design], {key} cannot take {measures[0].name}, which is better when it is "
            f"{'greater' if side > 0 else 'less'}. For short gaps, minimise max_gap; for another "
            "aim, write a measure of your own."
        )
    return Goal(bounds, measures[0], side, over, names, steps)
