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


def cell(test):
    if test["passed"] is None:
        return "car" if test["remark"].startswith("beyond this car") else "–"
    margin = abs(round(test["margin"], 3)) if test["passed"] else test["margin"]
    return ("{}" if test["passed"] else "**{}**").format(f"{number(margin)} {test['unit']}")


def summary(card):
    stable = [f"{x['speed']:g}" for x in card["string_stability"] if x["verdict"] == "stable"]
    rows = {
        "Passed": f"{card['passed']} of {card['judged']}",
        "String stable at (m/s)": "all" if len(stable) == 5 else ", ".join(stable) or "none",
    }
    for name in ("lag", "delay"):
        margin = (card["margins"] or {}).get(name, {"safe": None})
        longest = "none" if margin["safe"] is None else number(margin["safe"])
        longest = "over " * (longest != "none" and margin["unsafe"] is None) + longest
        longest += "†" * ((margin.get("peak_acceleration") or 0) > 9.81)
        rows[f"Longest {name} (s)"] = longest if card["margins"] else "–"
    return rows


def table(some):
    columns = [
        {x["test"]: cell(x) for x in card["tests"]} | summary(card) for card in some.values()
    ]
    rows = [["Test", *some], *([name, *(x[name] for x in columns)] for name in columns[0])]
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])


if __name__ == "__main__":
    for title, flags in CARS.items():
        found = list(cards(flags).items())
        print(f"### {title}\n", *[f"With `{flags}`:\n"] * bool(flags), sep="\n")
        for first in (0, 6):
            print(table(dict(found[first : first + 6])), end="\n\n", flush=True)
