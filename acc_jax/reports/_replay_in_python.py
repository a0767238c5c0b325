"""Python scripts that run the worst case of a requirement again."""

from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from ..laws._base import AbstractController
from ..laws._own_code import origin_of
from ..scenarios._events import CutIn, on_the_run_clock
from ..scenarios._leaders import Sinusoid
from ..scenarios._scenario import Scenario, start_of
from ..workflows.requirements._result import Judgement
from ._contents import Contents

_MOST_ROWS, _MOST_WRITTEN_OUT = 20_000, 50


def write_python_replay(row: Judgement, stem: str, report: Contents) -> str | None:
    """Write STEM.py and the files that it reads, and give its name; if the row has a worst case."""
    if row._replay is None:
        return None
    controller, scenario = row.case()
    report.controller(f"{stem}.json", controller)
    own, needed = _own_laws(controller)
    lines = [
        "from pathlib import Path",
        *["from runpy import run_path"] * any("run_path" in x for x in own),
        *["from importlib import import_module"] * any("import_module" in x for x in own),
        "",
        "import acc_jax as acc",
        *["import numpy as np"] * (_is_long(scenario)),
        "",
        f"print({f'The worst case of {row.requirement}, in {row.scenario}.'!r})",
        "here = Path(__file__).parent",
        f"laws = [{', '.join(own)}]" + f"  # Add the class of {needed}." * bool(needed),
        f'cars = acc.load_controller(here / "{stem}.json", laws)',
    ]
    if scenario is not None:
        lines += _run(scenario, stem, report)
    elif isinstance(row._handle, str):
        lines.append("result = acc.assess(cars)")
    else:
        cars = row.remark.rpartition("to car ")[2] if "to car " in row.remark else None
        lines.append(f"result = acc.string_stability(cars, {row._handle!r}, vehicles={cars})")
    lines += ["print(report := acc.report(result))", 'print("Files are in", report.save())', ""]
    report.copies({f"{stem}.py": "\n".join(lines).encode("utf-8", "backslashreplace")})
    return f"{stem}.py"


def _is_long(scenario: Any) -> bool:
    return np.size(getattr(getattr(scenario, "leader", None), "time", 0)) > _MOST_WRITTEN_OUT


def _run(scenario: Scenario, stem: str, report: Contents) -> list[str]:
    start, leader = start_of(scenario), scenario.leader
    profile: Any = leader
    if leader is None:
        made = "None"
    elif isinstance(leader, Sinusoid):
        made = f"acc.Sinusoid{tuple(map(float, (leader.mean, leader.amplitude, leader.omega)))}"
    elif _is_long(scenario):
        report.csv(f"{stem}.csv", pd.DataFrame({"time": profile.time, "speed": profile.speed}))
        made = f'acc.SpeedProfile(*np.loadtxt(here / "{stem}.csv", delimiter=",", skiprows=1).T)'
    else:
        made = f"acc.SpeedProfile({profile.time.tolist()}, {profile.speed.tolist()})"
    events = [
        f"acc.CutIn({x.time.item()}, {x.ahead_of.item()}, None, {x.speed.item()}, {x.gap.item()})"
        if isinstance(x, CutIn)
        else f"acc.CutOut({x.time.item()}, {x.vehicle.item()})"
        for x in on_the_run_clock(scenario.events, leader)
    ]
    horizon = float(np.asarray(scenario.horizon))
    return [
        f"start = acc.Platoon({start.spacing.tolist()}, {start.speed.tolist()}, ring={start.ring})",
        f"leader = {made}",
        f"scenario = acc.Scenario(start, {horizon!r}, leader, [{', '.join(events)}])",
        f"result = acc.simulate(cars, scenario, time_step={max(0.05, horizon / _MOST_ROWS):.3g})",
    ]


def _own_laws(controller: AbstractController) -> tuple[list[str], str]:
    """Code that gives each law of the user's own; and the names of those whose file is unknown."""
    kinds: dict[type, None] = {}

    def note(part: Any) -> bool:
        if isinstance(part, AbstractController) and not type(part).__module__.startswith(
            "acc_jax."
        ):
            kinds[type(part)] = None
        return False

    jax.tree.leaves(controller, is_leaf=note)
    found, unknown = [], []
    for kind in kinds:
        if (origin := origin_of(kind)) is None:
            unknown.append(kind.__name__)
            continue
        place, _, member = origin.name.rpartition(":")
        if place.endswith(".py"):
            found.append(f"run_path({str(Path(origin.file or place).resolve())!r})[{member!r}]")
        else:
            found.append(f"getattr(import_module({place!r}), {member!r})")
    return found, " and ".join(unknown)
