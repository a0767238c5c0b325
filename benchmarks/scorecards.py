"""Print the scorecards of docs/results.md: `python -m benchmarks.scorecards`."""

import json
import subprocess
import sys
import tempfile

from acc_jax.cli._controller_flags import LAW_NAMES

CARS = {
    "In a real car": "--lag 0.2 --delay 0.2 --iso-limits",
    "With emergency brakes": "--lag 0.2 --delay 0.2 --acceleration-limit 2 --braking-limit 8",
    "In an ideal car": "",
}


def cards(flags):
    laws = [flag for name in LAW_NAMES for flag in ("--controller", name)]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "acc_jax", "assess", *laws, *flags.split()]
        output = subprocess.check_output([*command, "--json", "--out", folder])
    return json.loads(output)["controllers"]


def number(value):
    return f"{float(f'{value:.2g}'):,.10g}".replace("-", "−")


def cell(test, unit):
    """The margin, if it is in the unit of the test's passes."""
    if test["passed"] is None:
        return "car" if test["remark"].startswith("beyond this car") else "–"
    if test["passed"]:
        return number(abs(round(test["margin"], 3)))
    if test["unit"] != unit:
        return "**crash**" if test["unit"] == "km/h" else "**over 1 g**"
    return f"**{number(test['margin'])}**"


def summary(card):
    stable = [f"{x['speed']:g}" for x in card["string_stability"] if x["verdict"] == "stable"]
    impacts = [-x["margin"] for x in card["tests"] if x["unit"] == "km/h" and x["passed"] is False]
    rows = {
        "Passed": f"{card['passed']} of {card['judged']}",
        "Fastest crash (km/h)": number(max(impacts)) if impacts else "none",
        "String stable at (m/s)": "all" if len(stable) == 5 else ", ".join(stable) or "none",
    }
    for name in ("lag", "delay"):
        margin = (card["margins"] or {}).get(name, {"safe": None})
        longest = "none" if margin["safe"] is None else number(margin["safe"])
        longest = "over " * (longest != "none" and margin["unsafe"] is None) + longest
        longest += "†" * ((margin.get("peak_acceleration") or 0) > 9.81)
        rows[f"Longest {name} (s)"] = longest if card["margins"] else "–"
    return rows


def table(corner, rows):
    header = [corner, *next(iter(rows.values()))]
    cells = [header, *([name, *row.values()] for name, row in rows.items())]
    lines = [f"| {' | '.join(row)} |" for row in cells]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def tables(found, units):
    """Each column has one unit, so only the tests in metres have a column for each law."""
    cells = {
        law: {x["test"]: cell(x, units[x["test"]]) for x in card["tests"]}
        for law, card in found.items()
    }
    yield table("Law", {law: summary(card) for law, card in found.items()})
    in_metres = [test for test in next(iter(cells.values())) if units[test] == "m"]
    for laws in (list(found)[:6], list(found)[6:]):
        yield table("Margin (m)", {x: {law: cells[law][x] for law in laws} for x in in_metres})
    others = {
        law: {f"{test} ({units[test]})": x for test, x in row.items() if test not in in_metres}
        for law, row in cells.items()
    }
    yield table("Margin", others)


def page(by_car):
    tests = (x for found in by_car.values() for card in found.values() for x in card["tests"])
    units = {x["test"]: x["unit"] for x in tests if x["passed"]}
    for title, flags in CARS.items():
        yield f"### {title}"
        yield from [f"With `{flags}`:"] * bool(flags)
        yield from tables(by_car[title], units)


if __name__ == "__main__":
    print(*page({title: cards(flags) for title, flags in CARS.items()}), sep="\n\n")
