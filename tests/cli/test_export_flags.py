"""The flags of `export` and `sumo`."""

import importlib.util
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from benchmarks.sumo_peer import network

needs_sumo = pytest.mark.skipif(not importlib.util.find_spec("libsumo"), reason="no SUMO")

CALLER = """
#include <stdio.h>
#include "truck.h"
int main(void) { printf("%g", truck_defaults.time_gap); return 0; }
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_vehicle_chooses_the_law_to_export_and_name_is_what_c_calls_it(cli):
    fleet = acc.Fleet([acc.LinearACC(time_gap=x) for x in (1.0, 1.5, 2.0)])
    acc.save_controller(fleet, "fleet.json")
    flags = "fleet.json --vehicle 2 --name truck --out c --json"
    assert sorted(cli("export", *flags.split()).json["files"]) == ["truck.c", "truck.h"]
    Path("c/main.c").write_text(CALLER)
    subprocess.run(["cc", "c/main.c", "c/truck.c", "-o", "caller", "-lm"], check=True)
    assert subprocess.check_output(["./caller"], text=True) == "1.5"


def in_sumo(cli, gap, speed_ahead, flags):
    """A linear ACC at 20 m/s, behind a car that SUMO drives at a steady speed."""
    Path("road.net.xml").write_text(network(1))
    cars = "".join(
        f'<vType id="{name}" length="5" sigma="0" speedDev="0" maxSpeed="{top}"/>'
        f'<vehicle id="{name}" type="{name}" depart="0" departPos="{front}" departSpeed="{speed}" '
        'insertionChecks="none"><route edges="e0"/></vehicle>'
        for name, front, speed, top in (
            ("ahead", 105 + gap, speed_ahead, speed_ahead),
            ("driven", 100, 20, 50),
        )
    )
    Path("cars.rou.xml").write_text(f"<routes>{cars}</routes>")
    Path("run.sumocfg").write_text(
        '<configuration><net-file value="road.net.xml"/><route-files value="cars.rou.xml"/>'
        '<step-method.ballistic value="true"/></configuration>'
    )
    done = cli("sumo", *f"run.sumocfg --type driven --controller linear {flags} --json".split())
    assert done.exit_code == 0, done.stderr
    speeds = pd.read_csv(Path(done.json["out"], "mean_speeds.csv")).query("run == 'with_law'")
    return done.json, speeds


@needs_sumo
@pytest.mark.slow
def test_the_law_acts_once_in_each_step_on_a_car_within_the_sensor_range(cli):
    _, speeds = in_sumo(cli, 30, 20, "--step 0.5 --horizon 5 --sensor-range 40 --no-safe-speed")
    gap, speed, expected = 30.0, 20.0, []
    for _ in range(10):
        expected.append(speed)
        held = 0.23 * (gap - 2 - 1.1 * speed) + 0.07 * (20 - speed)
        gap, speed = gap + 0.5 * (20 - speed) - held * 0.5**2 / 2, speed + 0.5 * held
    assert_allclose(speeds["chosen_vehicles"], expected, rtol=1e-9)

    _, blind = in_sumo(cli, 30, 20, "--step 0.5 --horizon 5 --sensor-range 25 --no-safe-speed")
    assert_allclose(blind["chosen_vehicles"], np.full(10, 20.0))


@needs_sumo
@pytest.mark.slow
def test_only_the_safe_speed_keeps_a_blind_car_off_a_slow_car(cli):
    blind = "--sensor-range 0.01 --horizon 10"
    capped, _ = in_sumo(cli, 80, 5, f"{blind} --safe-speed")
    free, _ = in_sumo(cli, 80, 5, f"{blind} --no-safe-speed")
    assert capped["capped_steps"] > 0 and capped["with_law"]["collisions"] == 0
    assert free["capped_steps"] == 0 and free["with_law"]["collisions"] == 1
