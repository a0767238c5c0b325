"""Against the real SUMO, where it is installed."""

import contextlib
import importlib.util
import os
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc
from benchmarks.sumo_peer import network
from tests.cases import EXAMPLE_1, bidirectional
from tests.own_laws import Integral

needs_sumo = pytest.mark.skipif(not importlib.util.find_spec("libsumo"), reason="no SUMO")

LAW, STEP, STEPS = bidirectional(EXAMPLE_1), 0.05, 300
LENGTHS, MIN_GAPS = np.array([4.0, 16.5, 5.0, 9.0]), [2.5, 1.0, 3.0, 14.0]
GAPS, SPEEDS = np.array([12.0, 17.0, 13.0]), np.array([28.0, 31.0, 29.0, 32.0])


def scenario(folder, cars, lanes=None):
    (folder / "road.net.xml").write_text(lanes or network(1))
    (folder / "cars.rou.xml").write_text(f"<routes>{cars}</routes>")
    (folder / "run.sumocfg").write_text(
        '<configuration><net-file value="road.net.xml"/><route-files value="cars.rou.xml"/>'
        f'<step-length value="{STEP}"/><step-method.ballistic value="true"/>'
        '<collision.mingap-factor value="0"/><no-step-log value="true"/></configuration>'
    )
    return folder / "run.sumocfg"


def row_of_cars():
    fronts = 500 - np.r_[0, np.cumsum(GAPS + LENGTHS[:-1])]
    return "".join(
        f'<vType id="t{at}" length="{LENGTHS[at]}" minGap="{MIN_GAPS[at]}" sigma="0" '
        'emergencyDecel="100"/>'  # The ideal car of `simulate` has no limit on its braking.
        f'<vehicle id="{at}" type="t{at}" depart="0" departPos="{fronts[at]}" '
        f'departSpeed="{SPEEDS[at]}" insertionChecks="none"><route edges="e0"/></vehicle>'
        for at in range(4)
    )


@contextlib.contextmanager
def started(config, client="libsumo", *flags):
    import sumo as package

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sumo = importlib.import_module(client)
    sumo.start([os.path.join(package.SUMO_HOME, "bin", "sumo"), "-c", str(config), *flags])
    try:
        yield sumo
    finally:
        sumo.close()


def in_sumo(folder, car, client="libsumo", steps=STEPS, **options):
    with started(scenario(folder, row_of_cars()), client) as sumo:
        bridge = acc.SumoBridge(sumo, car, **{"safe_speed": False} | options)
        for _ in range(steps + 1):  # The first puts the cars on the road.
            bridge.step()
        reads = sumo.vehicle.getLanePosition, sumo.vehicle.getSpeed
        position, speed = (np.array([read(str(at)) for at in range(4)]) for read in reads)
    return np.r_[-np.diff(position), speed], bridge


def simulated(car):
    period = max(STEP, float(acc.Vehicle(car).period))
    fleet = acc.Fleet([acc.Vehicle(car, length=x, period=period) for x in LENGTHS])
    start = acc.Platoon(GAPS + LENGTHS[:-1], SPEEDS)
    run = acc.simulate(fleet, start, [STEP * STEPS], tolerance=1e-11)
    return np.r_[run.spacing[-1], run.speed[-1]]


@needs_sumo
@pytest.mark.parametrize(
    "car",
    [
        LAW,
        acc.Vehicle(LAW, delay=0.15, period=0.1, limits=acc.Limits(1.5, 3.0)),
        pytest.param(acc.IDM(), marks=pytest.mark.slow),
        pytest.param(Integral(time_gap=0.4), marks=pytest.mark.slow),
        pytest.param(acc.CACC(), marks=pytest.mark.slow),
    ],
    ids=["law", "late and limited", "idm", "state", "messages"],
)
def test_a_straight_road_matches_simulate_with_unequal_lengths(car, tmp_path):
    found, bridge = in_sumo(tmp_path, car)
    assert_allclose(found, simulated(car), rtol=0, atol=1e-6)
    assert (bridge.vehicle_steps, bridge.capped_steps) == (4 * STEPS, 0)


@needs_sumo
@pytest.mark.slow
@pytest.mark.parametrize("car", [acc.Vehicle(LAW, lag=0.3), acc.CACC(radio_delay=0.3)])
def test_a_lag_and_a_late_radio_match_it_to_within_the_steps_error(car, tmp_path):
    effect = np.abs(simulated(car) - simulated(acc.CACC() if isinstance(car, acc.CACC) else LAW))
    assert np.abs(in_sumo(tmp_path, car)[0] - simulated(car)).max() < 0.12 * effect.max()


@needs_sumo
@pytest.mark.slow
def test_a_radars_range_and_a_bias_act_as_in_simulate(tmp_path):
    ideal = {"range_ahead": np.inf, "range_behind": np.inf, "acceleration_bias": 0, "bias_swing": 0}
    faults = dict(zip(ideal, (12.5, 12.5, 0.3, 0.4), strict=True))
    car = acc.Vehicle(LAW, period=STEP, bias_cycle=10.0, **faults)
    found = in_sumo(tmp_path, car)[0]
    assert_allclose(found, simulated(car), rtol=0, atol=1e-6)
    for name, value in ideal.items():
        assert np.abs(simulated(acc.with_parameters(car, **{name: value})) - found).max() > 0.01


@needs_sumo
def test_a_digital_law_is_told_of_each_lost_reading(tmp_path):
    class Told(acc.AbstractController):
        """It accelerates, so a reading is an old one exactly if its speed has not changed."""

        period: float = STEP
        L: float = 5.0

        def initial_state(self, view):
            return -1.0, 0.0

        def next_state(self, view):
            speed, mistakes = view.state
            return view.speed, mistakes + (view.is_stale != (view.speed == speed))

        def acceleration(self, view):
            return 1.0 + view.state[1]

    found = in_sumo(tmp_path, acc.Vehicle(Told(), dropout=0.5, refresh=STEP), steps=40)[0]
    assert_allclose(found[3:], SPEEDS + 40 * STEP)


@needs_sumo
@pytest.mark.parametrize(
    ("times", "step"), [({}, 0.1), ({"period": 0.05}, 0.05), ({"period": 0.12, "delay": 0.2}, 0.04)]
)
def test_the_step_is_shortened_to_suit_the_car(times, step, tmp_path):
    config = scenario(tmp_path, row_of_cars())
    found = acc.compare_in_sumo(acc.Vehicle(LAW, **times), config, horizon=0.3)
    assert found.with_law.events["step"] == found.without_law.events["step"] == step


@needs_sumo
def test_traci_gives_what_libsumo_does_and_noise_follows_its_seed(tmp_path):
    def noisy(seed):
        return acc.Vehicle(LAW, spacing_noise=0.2, dropout=0.1, seed=seed)

    by_socket, direct, other = (
        in_sumo(tmp_path, noisy(seed), client, 40)[0]
        for seed, client in ((1, "traci"), (1, "libsumo"), (2, "libsumo"))
    )
    assert_allclose(by_socket, direct, rtol=1e-12)
    assert 1e-4 < np.abs(other - direct).max() < 1


@needs_sumo
def test_the_safe_speed_caps_a_law_that_would_crash_and_is_counted(tmp_path):
    class Rush(acc.AbstractController):
        L: float = 5.0

        def acceleration(self, view):
            return 2.0 + 0 * view.speed

    found, bridge = in_sumo(tmp_path, Rush(), vehicles="2", safe_speed=True)
    assert bridge.driven == ["2"] and found[1] > LENGTHS[1]
    assert 0 < bridge.capped_steps < STEPS
    assert found[5] < SPEEDS[2] + 2.0 * STEP * STEPS - 1


@needs_sumo
def test_a_state_stays_with_its_vehicle_as_others_enter_and_leave(tmp_path):
    class Clock(acc.AbstractController):
        L: float = 5.0

        def initial_state(self, view):
            return 0.0

        def state_rate(self, view):
            return 1.0

        def acceleration(self, view):
            return 0.1 * view.state

    flow = '<flow id="f" begin="0" end="20" period="2" departSpeed="20" '
    flow += 'arrivalPos="200" from="e0" to="e0"/>'
    with started(scenario(tmp_path, flow)) as sumo:
        bridge, seen = (
            acc.SumoBridge(sumo, Clock(), types="DEFAULT_VEHTYPE", safe_speed=False),
            set(),
        )
        for _ in range(500):
            bridge.step()
            for name in sumo.vehicle.getIDList():
                age = sumo.simulation.getTime() - sumo.vehicle.getDeparture(name) - STEP
                assert_allclose(sumo.vehicle.getSpeed(name), 20 + 0.05 * age * (age - STEP))
                seen.add(name)
        assert len(seen) == 10 and len(bridge.driven) < 4


@needs_sumo
@pytest.mark.slow
def test_the_command_on_its_on_ramp_where_drivers_change_lanes(cli):
    found = cli("sumo", "--horizon", 150, "--iso-limits", "--mu", 1, "--out", "out", "--json").json
    law, usual = found["with_law"], found["without_law"]
    assert 0 < law["chosen"] < law["vehicles"] and found["safe_speed"]
    assert 0 < found["capped_steps"] < 0.2 * found["vehicle_steps"] and law["collisions"] == 0
    assert (
        abs(law["chosen_vehicles"]["mean_speed"] - 30)
        < 0.5
        < usual["chosen_vehicles"]["mean_speed"] - 30
    )


@needs_sumo
def test_mistakes(cli, tmp_path):
    config = scenario(tmp_path, row_of_cars())
    shown = cli("sumo", config, "--type", "bus", "--horizon", 1)
    assert shown.exit_code == 2 and "t0, t1" in shown.stderr
    assert "multiple of SUMO's step" in cli("sumo", config, "--delay", 0.251).stderr
    config.write_text("<configuration>")
    assert "SUMO cannot run" in cli("sumo", config).stderr


def test_a_missing_sumo_gets_a_sentence(cli, monkeypatch):
    monkeypatch.setattr("acc_jax._core._extras.find_spec", lambda _: None)
    shown = cli("sumo")
    assert shown.exit_code == 2 and 'pip install -e ".[sumo]"' in shown.stderr
