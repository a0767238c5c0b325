"""`SumoBridge` against a loop that reads and sets the same values in libsumo, with no law."""

import tempfile
import time
from pathlib import Path

import numpy as np

import acc_jax as acc

from .sumo import LAW
from .sumo_peer import network, routes

REACH = 250.0


def _without_a_law(sumo):
    cars = sumo.vehicle
    for name in cars.getIDList():
        speed = cars.getSpeed(name)
        cars.getLeader(name, REACH)
        cars.getFollower(name, REACH)
        cars.setSpeed(name, speed)
    sumo.simulationStep()


def run(quick):
    import libsumo

    lanes, rounds = (4, 2) if quick else (20, 15)
    with tempfile.TemporaryDirectory() as folder:
        net, cars = Path(folder, "road.net.xml"), Path(folder, "cars.rou.xml")
        net.write_text(network(lanes))
        cars.write_text(routes(LAW, np.full((lanes, 49), 55.0), np.full((lanes, 50), 30.0)))
        flags = "--step-length 0.1 --no-step-log --no-warnings --xml-validation never"
        libsumo.start(["sumo", "-n", str(net), "-r", str(cars), *flags.split()])
        law = acc.Bidirectional(2.0, 2.0, 30.0, 35.0, acc.CubicPotential(5.0, 61.0))
        bridge = acc.SumoBridge(libsumo, law, safe_speed=False, sensor_range=REACH)
        contenders = {"No law": lambda: _without_a_law(libsumo), "SumoBridge": bridge.step}
        seconds = {name: [] for name in contenders}
        for _ in range(3):
            bridge.step()
        for _ in range(rounds):
            for name, step in contenders.items():
                start = time.perf_counter()
                for _ in range(20):
                    step()
                seconds[name].append((time.perf_counter() - start) / 20)
        libsumo.close()
    medians = {name: float(np.median(x)) for name, x in seconds.items()}
    return [
        {
            "Contender": f"{name}, {len(bridge.driven):,} vehicles",
            "One step (ms)": 1e3 * x,
            "Time over that with no law": x / medians["No law"],
        }
        for name, x in medians.items()
    ]
