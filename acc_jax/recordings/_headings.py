"""What a column's heading says: its role, its unit and its car."""

import functools
import re
import unicodedata
from typing import NamedTuple

_SECOND, _HOUR = r"(?:s|secs?|seconds?)", r"(?:h|hrs?|hours?)"
_METRE, _FOOT = r"(?:m|met(?:er|re)s?)", r"(?:ft|foot|feet)"
_KILOMETRE, _MILE = r"(?:km|kilomet(?:er|re)s?)", r"(?:mi|miles?)"
_PER = r" ?(?:per |p)?"

# For each quantity and unit: its size in SI, and its spellings once punctuation is spaces.
UNITS = {
    "speed": {
        "km/h": (1 / 3.6, rf"{_KILOMETRE}{_PER}{_HOUR}|kph"),
        "mph": (0.44704, rf"{_MILE}{_PER}{_HOUR}|mph"),
        "ft/s": (0.3048, rf"{_FOOT}{_PER}{_SECOND}|fps"),
        "m/s": (1.0, rf"{_METRE}{_PER}{_SECOND}"),
        "knots": (1852 / 3600, r"knots?|kts"),
    },
    "time": {
        "min": (60.0, r"hh mm(?! ss)|mins?|minutes?"),
        "s": (1.0, rf"(?:hh )?mm ss|{_SECOND}"),
        "ms": (1e-3, r"ms|msecs?|millis|milliseconds?"),
        "us": (1e-6, r"us|usecs?|micros|microseconds?"),
        "ns": (1e-9, r"ns|nanos|nanoseconds?"),
        "h": (3600.0, _HOUR),
        "days": (86_400.0, r"days?"),
    },
    "distance": {
        "m": (1.0, _METRE),
        "ft": (0.3048, _FOOT),
        "km": (1000.0, _KILOMETRE),
        "mi": (1609.344, _MILE),
        "cm": (0.01, r"cm"),
        "mm": (0.001, r"mm"),
    },
}
QUANTITY = (
    {"time": "time"}
    | dict.fromkeys(("speed", "vx", "vy", "range_rate"), "speed")
    | dict.fromkeys(("gap", "spacing", "position", "length", "x", "y"), "distance")
)

_STEMS = re.compile(
    r"(timestamp|timestep|datetime|times?|speeds?|velocity|gap|spacing|position|vehicle|leader"
    r"|follower|(?<=[xy])loc|\d+)"
)
_VOLTS = re.compile(r"(?<=\S) ?[(\[]m?V[)\]]")
_WORDS = {
    "time": "time times t timestamp timestep datetime elapsed clock zeit temps tiempo tempo tijd "
    "cycsecs tow sow itow",
    "speed": "speed speeds velocity vel v spd geschwindigkeit vitesse velocita velocidad snelheid "
    "sog",
    "gap": "gap ivs clearance",
    "spacing": "spacing headway",
    "vx": "vx",
    "vy": "vy",
    "x": "x east easting",
    "y": "y north northing",
    "lat": "lat latitude",
    "lon": "lon long lng longitude",
    "position": "position pos",
    "length": "length len",
    "driver": "driver",
    "not a time": "gap headway collision reaction travel zone delta diff",
    "not a speed": "diff difference rel relative delta dv limit wind engine motor max min mean avg "
    "average std error lat lateral vertical angular yaw acc accel acceleration length width class "
    "id unit units rpm z voltage volt volts fan turbo turbine pump shaft transmission set "
    "cruise desired accuracy",
    "not a distance": "throttle pedal accelerator brake gear lever shift steering valve sensor "
    "axis g acc accel acceleration gyro magnetic error accuracy dilution lateral",
    "source": "gps gnss obd can ecu wheel wheels fl fr rl rr doppler raw filtered smoothed over "
    "ground device indicated loc center centre deg degrees rad noise noisy measured meas true "
    "truth clean smooth filt kf kalman est estimated copy",
    "car": "vehicle veh car truck follower following ego fav fv rear behind subject",
    "leading": "leader lead leading front lv ahead preceding predecessor",
}
_WORD_SETS = {role: frozenset(words.split()) for role, words in _WORDS.items()}
_NAMING = {
    "vehicle": r"(vehicle|veh|car|track|agent|fahrzeug) ?(id|no|nr|number|name|index)?|id",
    "lane": r"lane ?(id|no|number|index)?",
    "edge": r"(edge|link|road) ?(id|no|number|name)?",
    "frame": r"frames? ?(id|no|nr|num|number|index|idx|count|counter)?|steps?",
    "week": r"(gps |gnss )?week( no| number)?|gpsweek",
    "ahead": r"(preceding|predecessor|leader|ahead) ?(vehicle)? ?(id)?|lead ?(vehicle)? ?id",
    "date": r"(excel |serial )*date( ?num| number| serial)?",
    "run": r"(run|trial|trip|traj|trajectory|scenario|experiment|episode|pair) ?"
    r"(id|no|nr|num|number|index|idx|name)?|(sample|controller) ?(id|no|name)?",
}
_RANGE_RATE = re.compile(
    r"(radar |lead |leader )?(range ?rate|dv|(delta|rel|relative|closing) ?(v|vel|velocity|speed)"
    r"|(v|vel|velocity|speed) ?(rel|relative|diff|difference))"
)
_DISTANCE_AHEAD = re.compile(
    r"(dist|distance|range) ?to ?(the )?(lead|leader|leading|front|preceding|predecessor)"
    r" ?(car|vehicle)?|(radar|following|rel|relative) ?(dist|distance|range)"
)


class Heading(NamedTuple):
    role: str | None
    words: tuple[str, ...]  # Without the unit.


def key(text: str) -> str:
    """A heading with letter case and punctuation set aside."""
    return "".join(filter(str.isalnum, text.casefold()))


def _spaced(text: str) -> str:
    text = unicodedata.normalize("NFKD", text).casefold().replace("μ", "u")
    text = re.sub(r"(?<=[sh])\^?[-−]1\b|[\u0300-\u036f]", "", text)
    return " ".join(re.sub(r"[\W_]+", " ", _STEMS.sub(r" \1 ", text)).split())


def split_unit(text: str, quantity: str) -> tuple[str | None, str]:
    """The unit of this quantity that the text names, if any, and the rest of its words."""
    words = _spaced(text)
    for unit, (_, spelling) in UNITS[quantity].items():
        rest, found = re.subn(rf"\b(?:in )?(?:{spelling})\b", "", words, count=1)
        if found:
            return unit, " ".join(rest.split())
    return None, words


def is_unit(text: str) -> bool:
    return any(unit and not rest for unit, rest in (split_unit(text, q) for q in UNITS))


@functools.lru_cache(maxsize=4096)
def heading(text: str) -> Heading:
    text = _VOLTS.sub(" volts", text[:200])
    words = _spaced(text)
    for role, pattern in _NAMING.items():
        if re.fullmatch(pattern, words):
            return Heading(role, tuple(words.split()))

    def says(role: str) -> bool:
        return not _WORD_SETS[role].isdisjoint(words.split())

    (speed_unit, car), (time_unit, when), (unit, what) = (split_unit(text, q) for q in UNITS)
    if _RANGE_RATE.fullmatch(car):
        return Heading("range_rate", tuple(car.split()))
    # In km or with no unit, a range may be what is left in the tank.
    if _DISTANCE_AHEAD.fullmatch(what) or (what == "range" and unit in ("m", "ft")):
        return Heading("gap", tuple(what.split()))
    by_unit = time_unit in ("s", "ms") and when in ("", "gps", "gps of week", "of week")
    if (says("time") or by_unit) and not says("speed"):
        return Heading(None if says("not a time") else "time", tuple(when.split()))
    # Alone, "ms" is more often milliseconds, and m/s² is no speed.
    by_unit = speed_unit and not re.search(r"\bms\b|s\^?[2²]|/s/s", text.lower())
    if says("speed") or says("vx") or says("vy") or by_unit:
        role = next((f"v{axis}" for axis in "xy" if says(axis) or says(f"v{axis}")), "speed")
        return Heading(None if says("not a speed") else role, tuple(car.split()))
    if not (time_unit or speed_unit or says("not a distance") or "%" in text):
        for role in ("gap", "spacing", "lat", "lon", "x", "y", "position", "length", "driver"):
            # In "long position" and "lat gap" those words are directions.
            if says(role) and not (says("lat") and role in ("gap", "spacing")):
                if role == "lon" and "long" in words.split() and says("position"):
                    continue
                return Heading(role, tuple(what.split()))
    return Heading(None, tuple(words.split()))


def car_key(text: str) -> tuple[str, ...]:
    """The words of a heading that say whose it is. "Speed (GPS)" and "Speed (OBD)" have none."""
    roles = (*QUANTITY.keys() - {"range_rate"}, "lat", "lon", "driver", "source")
    plain = frozenset().union({"vehicle", "veh", "car"}, *(_WORD_SETS[role] for role in roles))
    return tuple(word for word in heading(text).words if word not in plain)


def names_a_car(text: str) -> bool:
    return not (_WORD_SETS["car"] | _WORD_SETS["leading"]).isdisjoint(_spaced(text).split())


def leads(text: str) -> bool:
    return not _WORD_SETS["leading"].isdisjoint(_spaced(text).split())


def car_number(text: str) -> int | None:
    digits = re.findall(r"\d{1,15}", _spaced(text))
    return int(digits[0]) if len(digits) == 1 else None


def front_first(names: list[str]) -> list[int]:
    """The order of cars that have only names: a leader, then by number, else as they come."""
    numbers = [car_number(name) for name in names]
    first = [*map(leads, names)]
    numbered = all(lead or n is not None for lead, n in zip(first, numbers, strict=True))
    return sorted(range(len(names)), key=lambda at: (not first[at], numbered * (numbers[at] or 0)))
