"""Shell scripts with which `acc-jax simulate` runs one case of a study again."""

import shlex
from pathlib import Path
from typing import Any

from ..laws._base import set_speed
from ..scenarios._events import CutIn, Events
from ..scenarios._leaders import Sinusoid
from ..scenarios._recorded_leaders import RampedProfile
from ..scenarios._scenario import start_of
from ..studies.ensemble._result import MonteCarlo
from ._contents import Contents

_HERE = '"$(dirname "$0")"'


class Beside(str):
    """The name of a file that lies beside the script."""


def write_script(name: str, flags: list[Any], report: Contents) -> None:
    """Each of `flags` is a word, a `Beside` file, or a list of those that makes one word."""

    def quoted(word: Any) -> str:
        if isinstance(word, list):
            return "".join(map(quoted, word))
        return (
            f"{_HERE}/{shlex.quote(word)}" if isinstance(word, Beside) else shlex.quote(str(word))
        )

    for code in report.inputs.get("code", ()):
        place, _, member = code["name"].rpartition(":")
        flags += ["--law", f"{Path(place).resolve() if place.endswith('.py') else place}:{member}"]
    text = f'acc-jax simulate {" ".join(map(quoted, flags))} "$@"\n'
    report.copies({name: text.encode("utf-8", "surrogateescape")})


def event_flags(events: Events, report: Contents, prefix: str = "") -> list[Any]:
    """The flags that give the same events again. A vehicle that cuts in is saved as a file."""
    flags: list[Any] = []
    for at, event in enumerate(events, 1):
        if not isinstance(event, CutIn):
            flags += ["--cut-out", f"{event.time.item()!r},{event.vehicle.item()}"]
            continue
        word = [
            ",".join(repr(x.item()) for x in (event.time, event.ahead_of, event.speed, event.gap))
        ]
        if event.vehicle is not None:
            report.controller(name := f"{prefix}cut-in-{at}.json", event.vehicle)
            word += [",", Beside(name)]
        flags += ["--cut-in", word]
    return flags


def write_replay(
    found: MonteCarlo, sample: int, name: str, recording: Any, report: Contents
) -> bool:
    """Write replay_NAME.sh, if flags can give the sample's leader.

    Unless the sample has vehicles of its own, the script reads controller.json.
    """
    (controller, case), saved = found.case(sample), "controller.json"
    leader, start, flags = case.leader, start_of(case), []
    if isinstance(leader, Sinusoid):
        named = {"mean-speed": leader.mean, "amplitude": leader.amplitude, "omega": leader.omega}
        flags = [f"--{flag}={x.item()!r}" for flag, x in named.items()]
    elif isinstance(leader, RampedProfile) and recording is not None:
        if report.recording_flags is None:
            report.csv("recording.csv", recording.to_frame())
        flags = list(report.recording_flags or [Beside("recording.csv")])
        flags += [f"--v-star={leader.speed[-1].item()!r}"] * (set_speed(controller) is None)
    elif leader is not None:
        return False
    if found.drawn:
        report.controller(saved := f"{name}_controller.json", controller)
    flags += event_flags(case.events, report, "" if name == "worst" else f"{name}_")
    for flag, values in (("--spacing", start.spacing), ("--speed", start.speed)):
        flags += [flag, ",".join(map(repr, values.tolist()))]
    flags += ["--ring"] * start.ring + ["--horizon", f"{case.horizon:.12g}"]
    write_script(f"replay_{name}.sh", ["--controller", Beside(saved), *flags], report)
    return True
