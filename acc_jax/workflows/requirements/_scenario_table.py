"""Read one [[scenario]] table of a file of requirements."""

import inspect
import itertools
import math
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..._core._checks import replaced
from ...laws._base import AbstractController
from ...monitors._measure import Measure
from ...monitors._measure_table import RELEASED_NAMES, is_own, named_measure
from ...recordings._read import read_recording
from ...recordings._several import with_paths
from ...scenarios._events import CutIn, CutOut, Events
from ...scenarios._leaders import Sinusoid, SpeedProfile, duration
from ...scenarios._recorded_leaders import lead_in
from ...scenarios._samplers import UniformPlatoons
from ...scenarios._scenario import Scenario
from ...studies._amplification import AVAILABLE
from ...studies._assessment import test_names
from ...vehicles._catalog import NAMED
from ...vehicles._fleet import Fleet, own_vehicles
from ...vehicles._storage import load_controller
from ...vehicles._typed_fleet import typed_vehicle
from ._spec import RISK, STRING_GAIN, RequiredScenario, Requirement
from ._table import Mistake, TypedTable, nearest

_OF_RUNS = "horizon", "cut_in", "cut_out", "others", "automated", "vehicles", "require"
_KEYS = {
    "sinusoid": _OF_RUNS,
    "recordings": ("held_out", "read", "stretches", *_OF_RUNS),
    "manoeuvre": _OF_RUNS,
    "stop": _OF_RUNS,
    "starts": _OF_RUNS,
    "ring": _OF_RUNS,
    "speeds": ("others", "automated", "vehicles", "require"),
    "tests": (),
}
"""Each kind of scenario, and the keys that go with it."""
_ALL_KEYS = dict.fromkeys(("name", "set", *_KEYS, *itertools.chain(*_KEYS.values())))
_MOST_LEADERS, _MOST_REQUIREMENTS = 1000, 32
_REQUIREMENT = re.compile(
    r"\s*(.+?)\s*(<=|>=|<|>)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(\s+\D.*|[^\d\s,.].*)?"
)
_SIGNS = str.maketrans({"≤": "<=", "≥": ">=", "−": "-"})
_LETTERS = {"γ": "gamma", "δ": "delta"}


class Context(NamedTuple):
    """What a file's tables can refer to. `files` gathers the paths of all that is read."""

    folder: Path
    measures: dict[str, Measure]
    laws: list[AbstractController]
    files: list[Path]


def read_scenario(
    content: Any, number: int, vehicles: int, taken: list[str], context: Context
) -> RequiredScenario:
    name = content.get("name") if isinstance(content, Mapping) else None
    where = f"the scenario {name!r:.40}" if name else f"[[scenario]] number {number}"
    table = TypedTable(content, where, _ALL_KEYS)
    kinds = [x for x in _KEYS if x in table or (x == "recordings" and "held_out" in table)]
    if len(kinds) != 1:
        has = " and ".join(kinds) or "none"
        raise Mistake(f"In {where}, give exactly one of {', '.join(_KEYS)}; it has {has}.")
    kind = kinds[0]
    if extra := [x for x in table if x not in ("name", "set", kind, *_KEYS[kind])]:
        raise Mistake(f"In {where}, {extra[0]} does not go with {kind}.")
    name = str(table.get("name", f"{kind} {number}" if kind in taken else kind))
    if name in taken:
        raise Mistake(f"Two scenarios have the name {name!r:.40}.")
    vehicles, settings = table.count("vehicles", vehicles, 2, 10_000), table.parameters("set")
    with table.explaining():
        leaders, held_out = _leaders(table, kind, context)
        _require_whole_runs(table, leaders | held_out)
        return RequiredScenario(
            name,
            kind,
            _requirements(table, kind, context),
            vehicles,
            leaders,
            held_out,
            _numbers(table, kind, vehicles),
            table.positive("horizon", None),
            _events(table),
            *_mixture(table, kind, vehicles, context),
            {key: settings.number(key) for key in settings},
            table.positive("stretches", None),
        )


def _require_whole_runs(table: TypedTable, leaders: dict[str, Any]) -> None:
    """A run that ended before its leader's worst moment, or before an event, would pass."""
    if (horizon := table.positive("horizon", None)) is None:
        return
    last_event = max((float(x.time) for x in _events(table)), default=0.0)
    for given in leaders.values() or [None]:
        leader: Any = getattr(given, "leader", given)
        end = 0.0 if leader is None else float(duration(leader))
        end = 2 * math.pi / float(leader.omega) if isinstance(leader, Sinusoid) else end
        if (end := max(end, last_event + float(lead_in(leader)))) > horizon:
            part = " To use part of a drive, give read = { window = [START, END] }."
            raise Mistake(
                f"In {table.where}, horizon is {horizon:g} s, but the leader's manoeuvre or an "
                f"event takes until {end:.4g} s.{part * isinstance(given, Scenario)}"
            )


def available(kind: str) -> list[str]:
    """The names of what can be required in a scenario of this kind."""
    if kind == "speeds":
        return [STRING_GAIN]
    if kind not in ("starts", "ring"):
        return list(AVAILABLE)
    free = [x for x in AVAILABLE if x not in ("gamma", "delta", "distance_lost")]
    return free + [RISK] * (kind == "starts")


def measure_named(text: Any, valid: Collection[str], context: Context, where: str) -> Any:
    """The measure; or the name itself, for the string gain and for a risk."""
    own = {} if STRING_GAIN in valid else context.measures
    if isinstance(text, str) and text in own:
        return own[text]
    name = re.sub(r"[-\s]+", "_", str(text).strip().lower())
    # "speed" and "spacing" are old names of γ and δ, which nobody would mean here.
    name = (_LETTERS | {"amplification": RELEASED_NAMES["amplification"], "risk": RISK}).get(
        name, name
    )
    if name in valid:
        return name if name in (STRING_GAIN, RISK) else named_measure(name)
    if homes := [kind for kind in ("speeds", "starts", "sinusoid") if name in available(kind)]:
        raise Mistake(
            f"{where} names {name}, which needs another kind of scenario, such as {homes[0]}."
        )
    raise Mistake(
        f"{where} names {text!r:.40}, which is no measure{nearest(name, [*valid, *own])} "
        "One of your own needs --measure (measures= in Python)."
    )


def _requirements(table: TypedTable, kind: str, context: Context) -> tuple[Requirement, ...]:
    texts, found = table.texts("require") or [f"{STRING_GAIN} <= 1"] * (kind == "speeds"), []
    if len(texts) > _MOST_REQUIREMENTS:
        raise table.wrong("require", f"a list of at most {_MOST_REQUIREMENTS}")
    for text in texts:
        where = f"In {table.where}, require"
        parts = _REQUIREMENT.fullmatch(
            text.translate(_SIGNS).replace("=<", "<=").replace("=>", ">=").strip()
        )
        if parts is None or set("<>=") & set(parts[1]) or not math.isfinite(float(parts[3])):
            raise Mistake(f'{where} has {text!r:.60}, which must look like "gamma <= 0.9".')
        measure = measure_named(parts[1], available(kind), context, where)
        if isinstance(measure, str):
            found.append(Requirement(measure, parts[2], float(parts[3]), None))
            if found[-1].side < 0 or not found[-1].limit > 0:
                raise Mistake(f"{where} has {text!r:.60}, but {measure} takes a positive ceiling.")
        else:
            better = "less" if "<" in parts[2] else "more"
            measure = replaced(measure, better=better) if is_own(measure) else measure
            found.append(Requirement(measure.name, parts[2], float(parts[3]), measure))
        unit, typed = getattr(measure, "unit", ""), (parts[4] or "").strip()
        if typed and typed.replace("^", "").translate(str.maketrans("23", "²³")) != unit:
            wanted = f"is in {unit}" if unit else "has no unit"
            raise Mistake(f"{where} has {text!r:.60}, but {found[-1].name} {wanted}.")
    return tuple(found)


def _leaders(table: TypedTable, kind: str, context: Context) -> tuple[dict[str, Any], ...]:
    if kind == "recordings":
        seen: set[Path] = set()
        return tuple(_recordings(table, key, context, seen) for key in ("recordings", "held_out"))
    if kind == "sinusoid":
        wave = table.table(kind, ("mean", "amplitude", "omega"))
        each = [wave.numbers(key) for key in ("mean", "amplitude", "omega")]
        if math.prod(map(len, each)) > _MOST_LEADERS:
            raise Mistake(f"{wave.where} may give {_MOST_LEADERS:,} leaders at most.")
        words = "about {:g} m/s", "by {:g} m/s", "{:g} rad/s"
        shown = [at for at in (2, 1, 0) if len(each[at]) > 1 or at == 2]
        waves = itertools.product(*each)
        return {", ".join(words[at].format(x[at]) for at in shown): Sinusoid(*x) for x in waves}, {}
    if kind == "manoeuvre":
        points = table.table(kind, ("time", "speed"))
        return {"": SpeedProfile(points.numbers("time"), points.numbers("speed"))}, {}
    if kind == "stop":
        stop = table.table(kind, ("speed", "braking"))
        if min(speeds := stop.numbers("speed")) <= 0:
            raise stop.wrong("speed", "positive")
        braking = stop.positive("braking")
        return {f"from {v:g} m/s": SpeedProfile([0, v / braking], [v, 0]) for v in speeds}, {}
    return {}, {}


def _recordings(table: TypedTable, key: str, context: Context, seen: set[Path]) -> dict[str, Any]:
    if key not in table:
        return {}
    valid = list(inspect.signature(read_recording).parameters)[1:]
    read = table.table("read", valid) if "read" in table else None
    options = {name: read.get(name) for name in read} if read is not None else {}
    places = [context.folder / Path(x.replace("\\", "/")).expanduser() for x in table.texts(key)]
    try:  # A drive that was skipped could be the one that fails.
        found = with_paths(places, skips=False, **options)
    except ValueError as error:
        hint = ' Here a flag is a key of read, as in read = { speed_unit = "km/h" }.'
        raise ValueError(f"{error}{hint * ('--' in str(error))}") from None
    if twice := [name for name, (path, _) in found.items() if path.resolve() in seen]:
        raise Mistake(f"In {table.where}, {twice[0]} is both among the recordings and held out.")
    seen |= {path.resolve() for path, _ in found.values()}
    context.files.extend(path for path, _ in found.values())
    return {name: Scenario.from_recording(x, name=name) for name, (_, x) in found.items()}


def _numbers(table: TypedTable, kind: str, vehicles: int) -> Any:
    if kind == "starts":
        starts = table.table(kind, ("spacing", "speed", "samples"))
        sampler = UniformPlatoons(vehicles, starts.pair("spacing"), starts.pair("speed"))
        return sampler, starts.count("samples", 64, 1, 100_000)
    if kind == "ring":
        return table.table(kind, ("length",)).positive("length")
    if kind == "speeds":
        if (
            not 0 < min(speeds := table.numbers(kind)) <= max(speeds) < math.inf
            or len(speeds) > 100
        ):
            raise table.wrong(kind, "a list of up to 100 positive speeds")
        return speeds
    if kind != "tests":
        return None
    valid = test_names()
    names = valid if table.texts(kind) == ["standard"] else table.texts(kind)
    if unknown := [name for name in names if name not in valid] or [""] * (not names):
        hint = nearest(unknown[0], ["standard", *valid])
        raise Mistake(f"In {table.where}, tests has no test {unknown[0]!r:.60}{hint}")
    return names


def _events(table: TypedTable) -> Events:
    events = []
    for key, valid in (
        ("cut_in", ("time", "ahead_of", "speed", "gap")),
        ("cut_out", ("time", "vehicle")),
    ):
        given = table.get(key, [])
        for entry in given if isinstance(given, list | tuple) else [given]:
            event = TypedTable(entry, f"the {key} of {table.where}", valid)
            values: Any = {name: event.number(name) for name in valid}
            events.append(CutIn(vehicle=None, **values) if key == "cut_in" else CutOut(**values))
    return tuple(events)


def _mixture(
    table: TypedTable, kind: str, vehicles: int, context: Context
) -> tuple[Any, list[int]]:
    """The other vehicles, and the numbers of those that have the law."""
    if "others" not in table and "automated" not in table:
        return [], []
    others, first = table.get("others"), 1 if kind in ("starts", "ring") else 2
    automated = table.numbers("automated")
    if not all(x % 1 == 0 and first <= x <= vehicles for x in automated):
        leader = ", since vehicle 1 is the leader" * (first == 2)
        raise table.wrong("automated", f"numbers of vehicles from {first} to {vehicles}{leader}")
    if isinstance(others, str) and others.lower() not in NAMED and "." in others:
        context.files.append(path := context.folder / others)
        found = load_controller(path, context.laws)
        members = list(Fleet(found))[1:] if own_vehicles(found) else [found]  # pyright: ignore
    else:
        own = {type(law).__name__: law for law in context.laws}
        members = [
            typed_vehicle(dict(others) if isinstance(others, Mapping) else {"law": others}, own)
        ]
    return members, sorted(set(map(int, automated)))
