"""Emergencies, crashes, stops and sublanes in the real SUMO."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from benchmarks.sumo_peer import network
from tests.export.test_sumo_bridge import needs_sumo, scenario, started

pytestmark = needs_sumo

STEP = 0.1
WIDE = network(1).replace('speed="100"', 'speed="30" width="4"')
SUBLANES = {"lateral-resolution": 0.4}


class Steady(acc.AbstractController):
    """It asks for one acceleration, whatever it sees."""

    asks: float = 0.0
    L: float = 5.0

    def acceleration(self, view):
        return self.asks + 0 * view.speed


def car(name, front, speed, kind="", start="", stop="", edges="e0"):
    return (
        f'<vType id="{name}" sigma="0" speedDev="0" {kind}/>'
        f'<vehicle id="{name}" type="{name}" depart="0" departPos="{front}" departSpeed="{speed}" '
        f'insertionChecks="none" {start}><route edges="{edges}"/>{stop}</vehicle>'
    )


def configured(folder, cars, options=None, road=WIDE):
    """A configuration with SUMO's default update, Euler's, unless `options` say otherwise."""
    config = scenario(folder, cars, road)
    given = {"net-file": "road.net.xml", "route-files": "cars.rou.xml", "step-length": STEP}
    given |= {"collision.action": "warn", "collision.mingap-factor": 0, "no-warnings": "true"}
    lines = (f'<{name} value="{x}"/>' for name, x in (given | (options or {})).items())
    config.write_text(f"<configuration>{''.join(lines)}</configuration>")
    return config


def built(folder, nodes, edges):
    import sumo

    (folder / "nodes.xml").write_text(f"<nodes>{nodes}</nodes>")
    (folder / "edges.xml").write_text(f"<edges>{edges}</edges>")
    flags = ["-n", "nodes.xml", "-e", "edges.xml", "-o", "built.xml", "--xml-validation", "never"]
    program = Path(sumo.SUMO_HOME, "bin", "netconvert")
    subprocess.run([program, *flags], cwd=folder, check=True, capture_output=True)
    return (folder / "built.xml").read_text()


def speeds_of(config, law, steps, **options):
    with started(config) as sumo:
        bridge, speeds = acc.SumoBridge(sumo, law, vehicles="driven", **options), []
        for _ in range(steps):
            bridge.step()
            speeds.append(sumo.vehicle.getSpeed("driven"))
    return np.array(speeds), bridge


STANDING_CAR = car("ahead", 135, 0, 'maxSpeed="0.001"') + car("driven", 100, 25)


@pytest.mark.parametrize("ballistic", ["false", "true"])
@pytest.mark.parametrize(("braking", "hardest"), [(3.5, 3.5), (6.0, 6.0), (np.inf, 9.0)])
def test_the_safe_speed_brakes_as_hard_as_the_car_can_and_no_harder(
    braking, hardest, ballistic, tmp_path
):
    config = configured(tmp_path, STANDING_CAR, {"step-method.ballistic": ballistic})
    speeds, bridge = speeds_of(config, acc.Vehicle(Steady(), limits=acc.Limits(2, braking)), 11)
    # Braking beyond the type's decel, 4.5 m/s², starts one step late.
    assert_allclose(-np.diff(speeds) / STEP, [min(4.5, hardest)] + 9 * [hardest])
    assert (bridge.capped_steps, bridge.limited_steps) == (9, 0)


@pytest.mark.parametrize("safe_speed", [True, False])
@pytest.mark.parametrize(("asks", "gets"), [(-6.0, -6.0), (-20.0, -7.0)])
def test_a_law_brakes_up_to_its_types_emergency_braking(asks, gets, safe_speed, tmp_path):
    config = configured(tmp_path, car("driven", 100, 25, 'emergencyDecel="7"'))
    speeds, bridge = speeds_of(config, Steady(asks), 11, safe_speed=safe_speed)
    assert_allclose(np.diff(speeds) / STEP, gets)
    assert (bridge.capped_steps, bridge.limited_steps) == (0, 10 * (asks < gets))


@pytest.mark.parametrize(("safe_speed", "gets"), [(True, 1.0), (False, 2.0)])
def test_the_safe_speed_caps_the_acceleration_too(safe_speed, gets, tmp_path):
    config = configured(tmp_path, car("driven", 100, 10, 'accel="1"'))
    speeds, _ = speeds_of(config, Steady(2.0), 5, safe_speed=safe_speed)
    assert_allclose(np.diff(speeds) / STEP, gets)


def test_a_car_with_weak_brakes_crashes_as_sumos_driver_does_and_that_counts_once(tmp_path):
    law = acc.Vehicle(acc.IDM(), limits=acc.Limits.iso_15622())
    found = acc.compare_in_sumo(law, configured(tmp_path, STANDING_CAR), types="driven", horizon=8)
    assert found.with_law.events["collisions"] == found.without_law.events["collisions"] == 1
    assert found.with_law.series["chosen_vehicles"][10] == pytest.approx(25 - 3.5)
    assert found.with_law.measures["chosen_vehicles"]["peak_acceleration"] <= 5 + 1e-9


def test_a_car_with_weak_brakes_stops_in_time_for_a_red_light(tmp_path):
    nodes = '<node id="a" x="0" y="0"/><node id="b" x="300" y="0" type="traffic_light"/>'
    edges = '<edge id="e0" from="a" to="b" speed="30"/><edge id="e1" from="b" to="c" speed="30"/>'
    road = built(tmp_path, nodes + '<node id="c" x="600" y="0"/>', edges)
    with started(configured(tmp_path, car("driven", 10, 25, edges="e0 e1"), road=road)) as sumo:
        sumo.trafficlight.setRedYellowGreenState("b", "r")
        bridge = acc.SumoBridge(sumo, acc.Vehicle(Steady(), limits=acc.Limits(2, 2)))
        for _ in range(250):
            bridge.step()
            assert sumo.vehicle.getAcceleration("driven") >= -2 - 1e-9
        assert (sumo.vehicle.getRoadID("driven"), sumo.vehicle.getSpeed("driven")) == ("e0", 0)


def bicycle(front, side):
    kind = 'vClass="bicycle" maxSpeed="7" desiredMaxSpeed="7" lcSublane="0" lcPushy="0"'
    return car(f"bicycle{front}", front, 7, kind, f'departPosLat="{side}"')


def on_the_left(name, front, speed):
    kind = f'latAlignment="left" maxSpeed="{speed}"'
    return car(name, front, speed, kind, 'departPosLat="left"')


def test_a_car_passes_a_bicycle_that_leaves_it_room(tmp_path):
    config = configured(tmp_path, bicycle(160, "right") + on_the_left("driven", 100, 30), SUBLANES)
    found = acc.compare_in_sumo(acc.IDM(v0=30.0), config, types="driven", horizon=6)
    assert_allclose(found.with_law.series["chosen_vehicles"], 30, atol=1e-6)
    for run in (found.with_law, found.without_law):
        assert run.events["collisions"] == 0 and run.measures["all_vehicles"]["min_gap"] == np.inf


@pytest.mark.parametrize(("side", "ahead", "behind"), [("right", 95, 75), ("left", 28.4, 25)])
def test_the_neighbours_are_the_nearest_that_overlap_sideways(side, ahead, behind, tmp_path):
    class Gaps(acc.AbstractController):
        L: float = 5.0

        def acceleration(self, view):
            return -1e-2 * (view.spacing_ahead - self.L) - 1e-4 * (view.spacing_behind - self.L)

    cars = "".join(on_the_left(*x, 7) for x in (("first", 200), ("driven", 100), ("last", 20)))
    cars += "".join(bicycle(front, side) for front in (150, 130, 70))
    speeds, _ = speeds_of(configured(tmp_path, cars, SUBLANES), Gaps(), 2, safe_speed=False)
    assert_allclose(np.diff(speeds) / STEP, -1e-2 * ahead - 1e-4 * behind)


def stopping(duration, parking):
    stop = f'<stop lane="e0_0" endPos="130" duration="{duration}" parking="{parking}"/>'
    return car("driven", 100, 10, stop=stop)


@pytest.mark.parametrize("parking", ["true", "false"])
def test_the_length_of_a_stop_changes_no_measure(parking, tmp_path):
    def with_a_stop_of(seconds):
        config = configured(tmp_path, stopping(seconds, parking))
        return acc.compare_in_sumo(Steady(1.0), config, horizon=seconds + 10)

    short, long = with_a_stop_of(2), with_a_stop_of(20)
    assert (short.capped_steps, short.vehicle_steps) == (long.capped_steps, long.vehicle_steps)
    for run in ("with_law", "without_law"):
        one, other = (getattr(x, run).measures["all_vehicles"] for x in (short, long))
        for name in ("mean_speed", "fuel"):
            assert one[name] == pytest.approx(other[name])
    # After the stop, the law drives the car again.
    assert_allclose(np.diff(long.with_law.series["all_vehicles"][-10:]) / STEP, 1.0)


def test_a_stop_without_the_safe_speed_is_warned_of_once(tmp_path):
    config = configured(tmp_path, stopping(2, "true"))
    with pytest.warns(UserWarning, match="'driven' has a stop on its route") as heard:
        speeds_of(config, Steady(), 60, safe_speed=False)
    assert len(heard) == 1


@pytest.mark.slow
def test_the_report_tells_of_stops_of_emergency_braking_and_of_a_slower_law(cli, tmp_path):
    stop = '<stop lane="e0_0" endPos="3000" duration="2"/>'
    config = configured(tmp_path, car("driven", 100, 30, stop=stop))
    flags = ["--controller", "idm", "--set", "v0=10", "--no-safe-speed", "--horizon", "3", "--json"]
    done = cli("sumo", config, *flags)
    assert done.exit_code == 0, done.stderr
    found = done.json
    assert found["with_law"]["limited_steps"] > 0 == found["without_law"]["limited_steps"]
    codes = {x["code"] for x in found["findings"]}
    assert codes >= {"sumo_stops", "emergency_braking", "slower"}


def test_the_least_gap_of_a_crash_is_the_overlap_when_it_happens(tmp_path):
    config = configured(tmp_path, STANDING_CAR)
    found = acc.compare_in_sumo(Steady(), config, types="driven", horizon=8, safe_speed=False)
    assert found.with_law.events["collisions"] == 1
    assert -25 * STEP - 1e-3 <= found.with_law.measures["chosen_vehicles"]["min_gap"] <= 0
