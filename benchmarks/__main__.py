"""Run the benchmarks on a quiet machine, and write their tables and the work-precision plot."""

import argparse
import importlib
import importlib.util
import os
import platform
from pathlib import Path

PARTS = (
    "monte_carlo",
    "measures",
    "long_platoons",
    "long_fleets",
    "large_states",
    "delayed",
    "ticks",
    "scaling",
    "gradient",
    "reverse",
    "fluid",
    "lanefree",
    "sumo",
    "bridge",
    "risk",
    "fail_safe",
    "second_run",
    "earlier",
)


def _cell(value):
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return "" if value is None else str(value)


def markdown(rows):
    """A table for each run of rows that have the same columns."""
    lines, columns = [], None
    for row in rows:
        if list(row) != columns:
            columns = list(row)
            lines += ["", f"| {' | '.join(columns)} |", "|---" * len(columns) + "|"]
        lines.append(f"| {' | '.join(map(_cell, row.values()))} |")
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="the parts to run")
    parser.add_argument("--device", choices=("cpu", "gpu"), help="for acc-jax and the JAX peer")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that all runs")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"), metavar="DIR")
    parser.add_argument(
        "--earlier", metavar="PYTHON", help="one that has another version installed"
    )
    asked = parser.parse_args()
    if asked.device == "cpu":
        os.environ["JAX_PLATFORMS"] = "cpu"
    # Every first call is to compile, here and in the processes that are started.
    os.environ["ACC_JAX_CACHE_DIR"] = "off"
    asked.out.mkdir(parents=True, exist_ok=True)

    import jax

    from acc_jax.backends._blocks import core_count

    device = jax.local_devices(backend=asked.device)[0]
    report = (
        f"Python {platform.python_version()}, JAX {jax.__version__}, "
        f"{core_count()} cores of {platform.machine()}, device: {device.device_kind}\n"
    )
    print(report)
    options = {
        "monte_carlo": {"device": asked.device, "plot": asked.out / "work_precision.png"},
        "scaling": {"device": asked.device},
        "earlier": {"python": asked.earlier},
    }
    for part in asked.only:
        if part in ("sumo", "bridge") and importlib.util.find_spec("libsumo") is None:
            table = "\nNot run: SUMO is not installed. It comes with the `bench` extra."
        elif part == "earlier" and asked.earlier is None:
            table = "\nNot run: it needs --earlier."
        else:
            module = importlib.import_module(f".{part}", __package__)
            table = markdown(module.run(asked.quick, **options.get(part, {})))
        section = f"\n## {part}\n{table}\n"
        print(section, flush=True)
        report += section
        (asked.out / "results.md").write_text(report, encoding="utf-8")


if __name__ == "__main__":
    main()
