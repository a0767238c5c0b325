"""The fixes in a satellite receiver's NMEA 0183 log, as a table."""

import array
import datetime
import functools
import operator
import re

import numpy as np
import pandas as pd

from .._core._text import count
from ._files import TextFile

# A logger may write its own time before each sentence.
_START = re.compile(r"^[^$,;\n]*[,;]?\W?\$(?:G[A-Z]|BD|IN)[A-Z]{3}\W*[,;\t]", re.MULTILINE)
_FIX = re.compile(r"\$([A-OQ-Z][A-Z](GGA|RMC),[^*$]*)(?:\*([0-9A-Fa-f]{2}))?")
_AS_SENT = str.maketrans(";\t", ",,", '" \r\n')
_DAY = 86_400
_COLUMNS = ["nmea_time", "nmea_lat", "nmea_lon", "nmea_speed"]


def is_nmea(file: TextFile) -> bool:
    return len(_START.findall(file.start.replace("\r", "\n"))) > 1


def nmea_frame(file: TextFile, notes: list[str]) -> pd.DataFrame:
    """RMC sentences have a speed and a date, so GGA sentences count only if far more frequent."""
    fixes = {"RMC": array.array("d"), "GGA": array.array("d")}
    lost = dict.fromkeys(fixes, 0)
    with file.open() as stream:
        for line in stream:
            for body, kind, checksum in _FIX.findall(line.translate(_AS_SENT)):
                try:
                    fixes[kind].extend(_fix(body, kind, checksum))
                except (ValueError, LookupError):
                    lost[kind] += 1
    kind = "GGA" if len(fixes["GGA"]) > 2 * len(fixes["RMC"]) else "RMC"
    if not fixes[kind]:
        raise ValueError(
            "An NMEA log must have GGA or RMC sentences with a fix and a right checksum, but this "
            "has none."
        )
    if lost[kind]:
        notes.append(
            f"Left out: {count(lost[kind], f'{kind} sentence')} with no fix or with damaged text."
        )
    frame = pd.DataFrame(np.reshape(fixes[kind], (-1, 4)), columns=pd.Index(_COLUMNS))
    if kind == "GGA":  # With no date, the clock starts again at midnight.
        frame["nmea_time"] = np.unwrap(frame["nmea_time"].to_numpy(), period=_DAY)
    return frame.dropna(axis=1, how="all")


def _fix(body: str, kind: str, checksum: str) -> tuple[float, float, float, float]:
    """The seconds, the latitude and longitude in degrees, and the speed in knots."""
    if checksum and functools.reduce(operator.xor, body.encode()) != int(checksum, 16):
        raise ValueError("The checksum is wrong.")
    _, clock, *fields = body.split(",")
    hours, rest = divmod(float(clock), 10_000)
    seconds, speed = 3600 * hours + 60 * (rest // 100) + rest % 100, np.nan
    fixed = fields.pop(0) == "A" if kind == "RMC" else int(fields[4]) > 0
    if not fixed or len(fields) < 8:
        raise ValueError("The receiver has no fix, or the sentence is cut off.")
    if kind == "RMC":
        seconds, speed = seconds + _midnight(fields[6]), float(fields[4] or "nan")
    north, east = {"N": 1, "S": -1}[fields[1]], {"E": 1, "W": -1}[fields[3]]
    return seconds, north * _degrees(fields[0]), east * _degrees(fields[2]), speed


@functools.lru_cache(maxsize=16)
def _midnight(date: str) -> float:
    return datetime.datetime.strptime(f"{date:0>6}Z", "%d%m%y%z").timestamp()


def _degrees(text: str) -> float:
    """4807.5 is 48 degrees and 7.5 minutes."""
    degrees, minutes = divmod(float(text), 100)
    return degrees + minutes / 60
