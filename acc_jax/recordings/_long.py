"""A platoon out of a table with a row for each car and moment."""

import dataclasses
import re

import numpy as np
import pandas as pd

from .._core._text import count
from . import _following
from ._ahead import Links, links
from ._cells import label
from ._common_clock import on_one_clock
from ._following import Chain
from ._formats import NGSIM, SUMO
from ._grid import BETWEEN, ROLES, TimeGrid
from ._headings import car_number, front_first
from ._layout import Layout
from ._motion import with_motion
from ._rows import codes
from ._wording import option, some

# A grid this much larger than its table would be mostly blank, and memory would not be linear.
_CELLS_PER_ROW = 20


@dataclasses.dataclass
class Choice:
    """The cars, lane and longest dropout that the user asked for."""

    front: str | None
    cars: list[str]
    lane: str | None
    max_dropout: float


def long_grid(rows: pd.DataFrame, layout: Layout, choice: Choice, notes: list[str]) -> TimeGrid:
    rows = with_motion(rows, layout, notes)
    if choice.lane is not None:
        rows = _in_lane(rows, choice.lane)
    if "position" in rows or "x" in rows:
        rows = on_one_clock(rows, notes)
    if layout.format == NGSIM and "spacing" in rows:
        rows = rows.assign(spacing=rows["spacing"].where(rows["spacing"] != 0))
    rows = rows.assign(vehicle=rows["vehicle"].cat.remove_unused_categories())
    names = list(rows["vehicle"].cat.categories)
    # A fix from a satellite can be further off than a lane is wide.
    found = links(rows, layout, "lat" in layout.columns, notes)
    chain = _platoon(rows, found, layout, choice, notes)

    column = np.full(len(names), -1)
    column[chain.cars] = range(len(chain.cars))
    column = column[codes(rows, "vehicle")]
    time = rows["time"].to_numpy()
    used = (column >= 0) & (time >= chain.start - 1e-6) & (time <= chain.end + 1e-6)
    _, first, moment = np.unique(rows["tick"].to_numpy()[used], True, True)
    shape = len(first), len(chain.cars)
    if shape[0] * shape[1] > _CELLS_PER_ROW * used.sum() + 100_000:
        raise ValueError(
            f"The {shape[1]:,} vehicles must share most of their times, but they do not; choose "
            f"some with {option('cars')}, or name a position column."
        )
    follows = np.full(len(rows), True)
    if found is not None:
        follows = (found.ahead >= 0) & (column[found.ahead] == column - 1)
        rows = rows.assign(apart=found.spacing, follows=follows.astype(float))
    values = {}
    for role in filter(rows.__contains__, ROLES):
        table = np.full(shape, np.nan)
        kept = follows | (role not in BETWEEN or role == "follows")
        table[moment, column[used]] = np.where(kept, rows[role], np.nan)[used]
        values[role] = table[:, 1:] if role in BETWEEN else table
    estimated = 0 if found is None or "gap" in rows else (found.estimated & used & follows).sum()
    if estimated:
        notes.append(
            f"Estimated from the routes of the cars: {count(estimated, 'gap')} between cars on "
            "different edges (sections of road)."
            + " SUMO's --fcd-output.max-leader-distance writes exact gaps."
            * (layout.format == SUMO)
        )
    grid = TimeGrid(
        time[used][first], *_numbered([names[car] for car in chain.cars], layout), values
    )
    if not layout.traffic and "ahead" not in rows and len(chain.cars) == len(names):
        grid.part_skipped_numbers(notes)
    return grid


def _in_lane(rows: pd.DataFrame, lane: str) -> pd.DataFrame:
    """The rows in one lane. SUMO's lane "road_0" can be asked for as "road_0" or as 0."""
    if "lane" not in rows:
        raise ValueError(f"{option('lane')} is {lane!r:.40}, but the file has no lanes.")
    lanes = sorted(rows["lane"].dropna().unique())
    asked = label(lane).casefold()
    fitting = [n for n in lanes if asked in (n.casefold(), n.rpartition("_")[2])]
    if not fitting:
        raise ValueError(f"{option('lane')} must be one of {some(lanes)}, but it is {lane!r:.40}.")
    return rows.loc[rows["lane"].isin(fitting)].reset_index(drop=True)


def _platoon(
    rows: pd.DataFrame, linked: Links | None, layout: Layout, choice: Choice, notes: list[str]
) -> Chain:
    ahead = None if linked is None else linked.ahead
    names = list(rows["vehicle"].cat.categories)
    car, time = codes(rows, "vehicle"), rows["time"].to_numpy()
    edges = np.searchsorted(car, np.arange(len(names) + 1))
    enters, leaves = time[edges[:-1]], time[edges[1:] - 1]
    by_name = front_first(names)
    asked = [names.index(name) for name in choice.cars if name in names]
    if choice.cars and len(asked) == len(choice.cars) and (layout.traffic or ahead is not None):
        if enters[asked].max() >= leaves[asked].min():
            raise ValueError(f"The cars {some(choice.cars)} are never on the road together.")
        return Chain(asked, enters[asked].max(), leaves[asked].min())

    found = []
    if ahead is not None:
        found = _following.episodes(rows, ahead, choice.max_dropout)
    placed = "position" in rows or "x" in rows
    several_lanes = "lane" in rows and rows["lane"].nunique() > 1
    if not found and not (ahead is not None and (layout.traffic or several_lanes or placed)):
        if len(names) > 1 and not layout.format.startswith("acc-jax") and not choice.cars:
            notes.append(
                "Nothing says who follows whom, so the order is taken to be "
                f"{some(names[at] for at in by_name)}; {option('cars')} sets another order."
            )
        if several_lanes and not choice.cars:
            notes.append(
                f"The cars are in several lanes, so they are no platoon; give {option('lane')}."
            )
        return Chain(by_name)
    together = enters.max() < leaves.min()
    front = names.index(choice.front) if choice.front in names else None
    if together and linked is not None:
        starts = _following.ring_start(car, linked.spacing, by_name)
        if line := _following.single_file(found, starts if front is None else [front, *starts]):
            if _following.is_ring(found, line) and front is None:
                notes.append(
                    f"The cars drive on a ring, and {names[line.cars[0]]} is taken as the front "
                    f"car; {option('front')} chooses another car."
                )
            return line

    for name in choice.cars:
        _code(names, name, "cars")
    if choice.front is not None:
        _code(names, choice.front, "front")
    chain = _following.best_chain(found, front)
    if chain is None:
        chain = Chain([int(np.argmax(leaves - enters)) if front is None else front])
    if len(names) > 1:
        what = "which nobody in the file follows"
        if len(chain.cars) > 1:
            what = f"over the {chain.end - chain.start:.6g} s in which they follow one another"
        notes.append(
            f"Of the file's {len(names):,} vehicles, these are used: "
            f"{some(names[at] for at in chain.cars)}, {what}; "
            "--front, --cars or --lane (front=, cars= or lane= in Python) chooses other vehicles."
        )
    return chain


def _code(names: list[str], car: str, name: str) -> int:
    if car not in names:
        raise ValueError(
            f"{option(name)} must be among the vehicles {some(names)}, but it names {car!r:.40}."
        )
    return names.index(car)


def _numbered(names: list[str], layout: Layout) -> tuple[list[int], list[str]]:
    """The file's numbers, also from names like "car5". Otherwise 1, 2, … from the front."""
    if all(re.fullmatch(r"-?\d{1,18}", name) for name in names):
        numbers, titles = [int(name) for name in names], [""] * len(names)
    else:
        found = map(car_number, [] if layout.traffic else names)
        numbers, titles = [number for number in found if number is not None], names
    if len(set(numbers)) < len(names):
        return list(range(1, len(names) + 1)), names
    return numbers, titles
