"""The layout of a table in no published format, by its headings."""

import re

import numpy as np

from ._cells import is_value
from ._counters import runs_like_a_clock, step_counters
from ._headings import car_key, car_number, front_first, heading, leads, names_a_car, split_unit
from ._layout import MOTION, PER_CAR, PLACES, Layout
from ._table import CellTable
from ._wording import option, some

Columns = dict[str, list[int]]

# A table with so many other columns is the log of one car's instruments.
_LOG_COLUMNS = 20
# These headings mean a gap only beside a range rate.
_RANGE = re.compile(r"range|d ?rel|lead(er)? ?dist(ance)?")


def plain_layout(table: CellTable, chosen: Columns, given: set[str]) -> Layout:
    """`given` has the quantities whose unit the user gave, and "frames" for a frame rate."""
    found = _by_heading(table, {at for places in chosen.values() for at in places})
    notes: list[str] = []
    _choose_time(table, found, "frames" in given, [] if "time" in chosen else notes)
    bare = not table.header and table.width == 2 and not set(chosen) & set(MOTION)
    if bare and ("time" in chosen or runs_like_a_clock(table, 0, whole=False)):
        found = {"time": [0], "speed": [1 - chosen.get("time", [0])[0]]}
    layout = Layout("table", columns := found | chosen, notes=notes)
    _pair_axes(columns, chosen)
    for role in {"vehicle", "run"} & set(columns) - set(chosen):
        if places := [at for at in columns.pop(role) if not _counts_rows(table, at)]:
            columns[role] = places
    for role in ("lane", "edge", "ahead") * (not layout.is_long):
        columns.pop(role, None)
    if "time" not in columns:
        raise _not_found(table, "time")
    if not set(columns) & set(MOTION):
        _take_the_rest_as_speeds(table, layout, "speed" in given)
    if not (motion := next((role for role in MOTION if role in columns), None)):
        raise _not_found(table, "speed")

    def plainest(role: str) -> list[int]:
        return [min(columns[role], key=lambda at: _merit(table, at, role))]

    if layout.is_long and len(columns[motion]) > 1:
        if motion in chosen and "vehicle" in chosen:
            raise ValueError(f"A table with a vehicle column must have one {motion} column.")
        if "vehicle" not in chosen and car_key(_heading(table, plainest(motion)[0])):
            del columns["vehicle"]
        elif "vehicle" in chosen and _has_a_pair(table, columns[motion]):
            raise ValueError(
                f"The columns {some(map(table.title, columns[motion]))} are already of several "
                f"cars, so {table.title(chosen['vehicle'][0])} seems to number runs; give it with "
                f"--column run=NAME, or choose one car's column with --column {motion}=NAME."
            )
    for role in columns:
        if layout.is_long or role not in PER_CAR:
            columns[role] = plainest(role)
    if not layout.is_long:
        for role in (role for role in PER_CAR if role in columns and role not in chosen):
            columns[role] = _one_for_each_car(table, layout, role, role == motion)
        _line_up(table, layout, motion, chosen)
        _keep_own_gap(table, layout, motion, chosen)
    for at in columns.get("gap", []) * ("gap" not in chosen):
        if re.search("dist|range", _heading(table, at), re.IGNORECASE):
            notes.append(
                f"The column {table.title(at)} is taken as the gap from bumper to bumper; if it is "
                "from front to front, name it with --column spacing=NAME."
            )
    if unused := unused_columns(table, layout):
        layout.notes.append(f"Not used: the column {some(map(table.title, unused))}.")
    return layout


def _heading(table: CellTable, at: int) -> str:
    return "".join(table.header[at : at + 1])


def _choose_time(table: CellTable, found: Columns, by_frames: bool, notes: list[str]) -> None:
    """A true time comes before a count of frames or steps, unless the user gave their rate."""
    times, frames, dates = (found.pop(role, []) for role in ("time", "frame", "date"))
    counters = step_counters(table, times) if len(times) > 1 else []
    times, frames = [at for at in times if at not in counters], frames + counters
    if counters and not by_frames:
        notes.append(
            f"The column {table.title(counters[0])} seems to count steps, so it is not taken as "
            "the time; --column time=NAME chooses the time."
        )
    if best := (frames if by_frames else []) or times or frames or dates:
        found["time"] = best


def _has_a_pair(table: CellTable, places: list[int]) -> bool:
    """Whether every heading names its car, and some name a leader while others do not."""
    keys = [" ".join(car_key(_heading(table, at))) for at in places]
    return all(keys) and len({*map(leads, keys)}) == 2


def _keep_own_gap(table: CellTable, layout: Layout, motion: str, chosen: Columns) -> None:
    """One car's gap is to a car ahead, unless that one car is a leader or one among others."""
    columns = layout.columns
    if len(layout.vehicles) == 1:
        keys = {car_key(title) for title in table.header if heading(title).role == motion}
        others = motion in chosen and len(keys) > 1
        if others or leads(_heading(table, columns[motion][0])):
            for role in {"gap", "spacing"} - set(chosen):
                columns.pop(role, None)
    if len(layout.vehicles) > 1 or not {"gap", "spacing"} & set(columns):
        columns.pop("range_rate", None)


def _by_heading(table: CellTable, taken: set[int]) -> Columns:
    found: Columns = {}
    for at, title in enumerate(table.header):
        role = heading(title).role
        if role and at not in taken:
            # A file can do without these, so one in a form that is not known is passed over.
            optional = role in ("x", "y", "lat", "lon", "week", "range_rate")
            cells = table.first_cells(at) if optional else []
            if 2 * sum(map(is_value, cells)) >= len(cells):
                found.setdefault(role, []).append(at)
    if "range_rate" in found and not {"gap", "spacing"} & set(found):
        rests = [split_unit(title, "distance")[1] for title in table.header]
        if ranges := [at for at, x in enumerate(rests) if _RANGE.fullmatch(x) and at not in taken]:
            found["gap"] = ranges
    return found


def _pair_axes(columns: Columns, chosen: Columns) -> None:
    """Keep one way of giving the speed and one of giving a place on the map."""

    def drop(*roles: str) -> None:
        for role in roles:
            columns.pop(role, None)

    for first, second in (("vx", "vy"), ("x", "y"), ("lat", "lon")):
        if first not in columns or (first == "lat" and second not in columns):
            if lone := {first, second} & set(chosen):
                raise ValueError(
                    f"The columns {first} and {second} go together, but only {lone.pop()} is known."
                )
            drop(first, second)
    if "x" in columns and "y" not in columns:  # Then x is along the road.
        columns.setdefault("position", columns.pop("x"))
    if "x" in columns and "lat" in columns:
        drop(*(("x", "y") if "lat" in chosen else ("lat", "lon")))
    if "vx" in columns and "speed" in columns:
        drop(*(("speed",) if "vx" in chosen and "speed" not in chosen else ("vx", "vy")))


def _merit(table: CellTable, at: int, role: str) -> tuple[object, ...]:
    """The least is the best of several columns for one role."""
    cells, title = table.first_cells(at), _heading(table, at)
    no_unit = role == "speed" and split_unit(title, "speed")[0] is None
    # A GPS time stands still between fixes, where a logger's own goes on.
    moments = len(set(cells)) if role == "time" else 0
    noisy = "nois" in title.lower()
    return not cells, len(car_key(title)), noisy, no_unit, len(heading(title).words), -moments


def _not_found(table: CellTable, role: str) -> ValueError:
    where = f"among {some(table.header, 12)}" if table.header else "in a table without a header"
    other = ", or a column of positions with --column position=NAME" if role == "speed" else ""
    if role == "time":
        other = f"; if there is none and the rows are evenly spaced, give {option('frame_rate')}"
    if role == "speed" and table.header:
        other += "; if the headings are names of cars, give --speed-unit"
    return ValueError(
        f"No {role} column was recognised {where}; name it with "
        f"--column {role}={'NAME' if table.header else 'PLACE'} (columns= in Python){other}."
    )


def _counts_rows(table: CellTable, at: int) -> bool:
    """Whether a column such as "id" numbers the rows, and not cars or runs."""
    cells = table.first_cells(at)
    times = [
        table.first_cells(t)
        for t, name in enumerate(table.header)
        if heading(name).role in ("time", "frame")
    ]
    return len(set(cells)) == len(cells) and all(len(set(t)) > 0.9 * len(t) for t in times)


def unused_columns(table: CellTable, layout: Layout) -> list[int]:
    """The columns of values that have no role. One without a heading only numbers the rows."""
    used = {at for places in layout.columns.values() for at in places}
    headed = [at for at, title in enumerate(table.header) if title and "Unnamed: " not in title]
    rest = [at for at in (headed if table.header else range(table.width)) if at not in used]
    return [at for at in rest if any(map(is_value, table.first_cells(at)))]


def _take_the_rest_as_speeds(table: CellTable, layout: Layout, asked: bool) -> None:
    """A table such as "time, Golf, Niro", once the user or the cells say that it holds speeds."""
    rest = [at for at in unused_columns(table, layout) if asked or table.unit_in_cells(at, "speed")]
    if len(rest) == 1 or (rest and not layout.is_long):
        layout.columns["speed"] = rest
        layout.notes.append(f"Taken as speeds: the column {some(map(table.title, rest))}.")


def _one_for_each_car(table: CellTable, layout: Layout, role: str, counts_cars: bool) -> list[int]:
    """A car may have a column in two units, from two instruments, or with noise added."""
    places, cars = layout.columns[role], {}
    if not table.header:
        return places
    keys = {at: car_key(table.header[at]) for at in places}
    told_apart = any(names_a_car(" ".join(k)) or "".join(k).isdecimal() for k in keys.values())
    if counts_cars and not told_apart and len(unused_columns(table, layout)) >= _LOG_COLUMNS:
        keys = dict.fromkeys(places, ())
    for at in places:
        if not any(_is_copy(table, at, of, keys) for of in places if keys[of] == keys[at][:-1]):
            cars.setdefault(keys[at], []).append(at)
    kept = []
    for own in cars.values():
        best = table.header[min(own, key=lambda at: _merit(table, at, role))]
        kept += [at for at in own if table.header[at] == best]  # Repeated, it is several cars.
    return sorted(kept)


def _is_copy(table: CellTable, at: int, of: int, keys: dict[int, tuple[str, ...]]) -> bool:
    """Whether a column such as "ego_v_radar" has one more word than "ego_v", and its values."""
    if not keys[of] or len(word := keys[at][-1]) < 2 or word.isdecimal() or names_a_car(word):
        return False
    copy, original = table.first_numbers(at), table.first_numbers(of)
    known = ~np.isnan(copy + original)
    return bool(known.any() and np.std((copy - original)[known]) < 0.5 * np.std(original[known]))


def _line_up(table: CellTable, layout: Layout, motion: str, chosen: Columns) -> None:
    """Order and number the cars of a wide table, and match the other columns to them."""
    columns = layout.columns

    def name(at: int) -> str:
        return " ".join(heading(_heading(table, at)).words)

    def ordered(places: list[int]) -> list[int]:
        in_order = motion in chosen
        return places if in_order else [places[i] for i in front_first([*map(name, places)])]

    each = columns[motion] = ordered(columns[motion])
    cars = len(each)
    numbers = [n for at in each if (n := car_number(name(at))) is not None]
    numbered = len(set(numbers)) == cars
    layout.vehicles = numbers if numbered else list(range(1, cars + 1))
    keys = [car_key(_heading(table, at)) for at in each]
    layout.names = ["" if numbered or cars == 1 else table.title(at).strip("'") for at in each]
    for role in (role for role in PER_CAR if role != motion and role in columns):
        places = columns.pop(role)
        between = role in ("gap", "spacing")
        by_key = {car_key(_heading(table, at)): at for at in reversed(places)}
        if role not in chosen and not between and len(set(keys) & set(by_key)) == cars:
            columns[role] = [by_key[key] for key in keys]
        elif len(places) == cars - between or (between and len(places) == cars):
            columns[role] = ordered(places)[len(places) - cars + between :] or places
        elif role == "length" and len(places) == 1:
            columns[role] = places * cars
    for role in ("lane", "edge", "ahead"):
        columns.pop(role, None)
    _pair_axes(columns, {})
    if cars > 1 and not numbered and motion not in chosen and not set(PLACES) & set(columns):
        layout.notes.append(f"Taken as cars, front first: {some(map(table.title, each))}.")
