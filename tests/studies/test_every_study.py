"""Every study takes every kind of vehicle on every road, and a number of each is checked.

The truth is a plain NumPy fleet, or else `simulate`, which is itself held to that fleet here.
"""

import functools
import itertools

import numpy as np
import pytest

import acc_jax as acc
from tests import plain_fleet as plain
from tests.own_laws import Integral

pytestmark = pytest.mark.filterwarnings("ignore:.*(not settled|still improving):UserWarning")

WAVE = [0, 1, 4, 7, 10], [20, 20, 16, 16, 20]
TIMES = np.linspace(0.0, 12.0, 601)
LAW, TWIN = acc.LinearACC(0.3, 0.6, 1.2), plain.linear(0.3, 0.6, 1.2)
BODY = {"lag": 0.2, "delay": 0.1}
# For each: the controller, its plain twins, and a parameter with its value and bounds.
KINDS = {
    "law": (LAW, [plain.Car(TWIN)] * 3, "k_speed", 0.6),
    "state": (Integral(), [plain.Car(plain.integral)] * 3, "k_v", 0.7),
    "imperfect": (
        acc.Vehicle(LAW, length=4.0, **BODY),
        [plain.Car(TWIN, 4.0, **BODY)] * 3,
        "k_speed",
        0.6,
    ),
    "fleet": (
        acc.Fleet(
            [
                acc.Vehicle(Integral(), length=12.0),
                acc.Vehicle(acc.CACC(), lag=0.1),
                acc.Vehicle(LAW, **BODY),
            ]
        ),
        [
            plain.Car(plain.integral, 12.0),
            plain.Car(plain.cacc, lag=0.1, sends=True),
            plain.Car(TWIN, **BODY),
        ],
        "k_speed",
        0.6,
    ),
}


class Cell:
    def __init__(self, kind, road):
        self.controller, cars, self.name, self.value = KINDS[kind]
        self.ring, self.leader = (
            road == "ring",
            acc.SpeedProfile(*WAVE) if road == "leader" else None,
        )
        self.lengths = np.array([car.length for car in cars])[: 2 + self.ring]
        if self.leader:
            self.start = acc.equilibrium(self.controller, 3, 20.0)
        else:
            self.start = acc.Platoon(
                self.lengths + [22.0, 30.0, 26.0][: 2 + self.ring],
                [20.0, 22.0, 18.0],
                ring=self.ring,
            )
        gaps, speeds = np.asarray(self.start.spacing) - self.lengths, self.start.speed.tolist()
        gap, self.speed, _ = plain.run(
            cars, gaps.tolist(), speeds, TIMES, self.leader and WAVE, ring=self.ring
        )
        self.gap = np.roll(gap, -1, axis=1)[:, : 2 + self.ring]
        self.scenario = acc.Scenario(self.start, TIMES[-1], self.leader)

    def run(self, controller=None):
        return acc.simulate(controller or self.controller, self.start, TIMES, leader=self.leader)

    def harm(self, speed):
        """γ of the last car, or without a leader the size of the waves."""
        if self.leader:
            return np.abs(speed[:, -1] - 20).max() / 4
        late = speed[300:]
        return np.sqrt(
            np.trapezoid((late - np.trapezoid(late, axis=0).mean() / 300) ** 2, axis=0).mean() / 300
        )


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


def simulate(cell):
    close(cell.run().gap, cell.gap)


def amplification(cell):
    if not cell.leader:
        with pytest.raises(ValueError, match="a ring or a free platoon has none"):
            acc.amplification(cell.controller, None, initial=cell.start)
        return
    found = acc.amplification(cell.controller, cell.leader, 3, horizon=12.0)
    close([found.speed[-1], *found.min_gap], [cell.harm(cell.speed), *cell.gap.min(axis=0)])


def monte_carlo(cell):
    starts = acc.Platoon(cell.start.spacing[None], cell.start.speed[None], ring=cell.ring)
    found = acc.monte_carlo(cell.controller, starts, horizon=12.0, leader=cell.leader)
    close(
        [found.min_gap[0], found.min_spacing[0]], [cell.gap.min(), (cell.gap + cell.lengths).min()]
    )
    close(found.final.speed[0], cell.speed[-1])


def tune(cell):
    best = acc.tune(
        cell.controller, cell.scenario, bounds={cell.name: (0.3, 1.2)}, starts=1, steps=5
    )
    close(
        [best.start_objective, best.objective],
        [cell.harm(x) for x in (cell.speed, cell.run(best.controller).speed)],
    )
    assert best.objective < 0.995 * best.start_objective


def calibrate(cell):
    run = cell.run()
    wrong = acc.with_parameters(cell.controller, **{cell.name: 0.35})
    found = acc.calibrate(wrong, run, 3, bounds={cell.name: (0.3, 1.2)}, starts=1)
    close(found.parameters[cell.name], [cell.value])
    close(found.fleet.length[0], cell.lengths[1])


def compare(cell):
    found = acc.compare({"ours": cell.controller}, cell.scenario)
    close(found.min_gap[0], np.roll(cell.gap.min(axis=0), cell.ring))
    close(found.mean_speed[0], cell.speed[:, 1 - cell.ring :].mean(axis=0))


def share_sweep(cell):
    others = acc.Fleet([acc.Vehicle(LAW, length=x) for x in [*cell.lengths, 5.0][:3]])
    found = acc.share_sweep(
        others, cell.controller, [1.0], cell.start, TIMES, leader=cell.leader, tolerance=1e-6
    )
    close(
        [found.min_gap[0], found.speed_std[0]],
        [cell.gap.min(), cell.speed[300:, bool(cell.leader) :].std()],
    )


def margins(cell):
    scenario = acc.Scenario(cell.start, 40.0, cell.leader)
    margin = acc.margins(cell.controller, scenario, {"delay": (0.3, 3.0)}, points=8)["delay"]
    car = acc.Fleet(
        cell.controller if isinstance(cell.controller, acc.Fleet) else [cell.controller] * 3
    )

    def run(delay):
        late = acc.with_parameters(acc.Fleet([acc.Vehicle(x, delay=1.0) for x in car]), delay=delay)
        return acc.simulate(late, cell.start, TIMES * 40 / 12, leader=cell.leader)

    with pytest.warns(UserWarning, match=f"Vehicle {margin.vehicle} ran into"):
        close(run(margin.unsafe).collision_time, margin.time)
    assert run(margin.safe).gap.min() > 0


def worst_case(cell):
    if not cell.leader:
        with pytest.raises(ValueError, match="a ring or a free platoon, which has no leader"):
            acc.worst_case(cell.controller, cell.start)
        return
    options = {
        "speed": 20.0,
        "duration": 4.0,
        "horizon": 12.0,
        "pieces": 2,
        "starts": 2,
        "steps": 6,
    }
    found = acc.worst_case(cell.controller, 3, **options)
    assert found.confirmed and found.value < (cell.gap + cell.lengths).min()


def string_stability(cell):
    """Against the wave that is left after a long run. On a ring it is that of one lap."""
    fleet = acc.Fleet(
        cell.controller if isinstance(cell.controller, acc.Fleet) else [cell.controller] * 3
    )
    if cell.ring:
        found = acc.string_stability(fleet, spacing=cell.start.spacing.mean(), omega=0.8)
        close(found.spacing.sum(), cell.start.spacing.sum())
        # Two laps behind a leader, of which the second is behind the fleet's own last car.
        line, speed, ends = acc.Fleet([fleet[2], *fleet, *fleet]), found.speed, (3, 6)
    else:
        found = acc.string_stability(cell.controller, 20.0, vehicles=3, omega=0.8)
        line, speed, ends = fleet, 20.0, (0, 2)
    times = 400 + np.arange(16) * np.pi / 6.4
    run = acc.simulate(
        line,
        acc.equilibrium(line, speed=speed),
        times,
        leader=acc.Sinusoid(speed, 0.5, 0.8),
        tolerance=1e-7,
    )
    close(found.gain[0], run.speed[:, ends[1]].std() / run.speed[:, ends[0]].std())


STUDIES = (
    simulate,
    amplification,
    monte_carlo,
    tune,
    calibrate,
    compare,
    share_sweep,
    margins,
    worst_case,
    string_stability,
)
ROADS = "open", "leader", "ring"
cell_of = functools.cache(Cell)


def cells():
    """The quick suite has each study once, with the roads and the kinds of vehicle in turn."""
    for (k, kind), (r, road), (s, study) in itertools.product(
        *map(enumerate, (KINDS, ROADS, STUDIES))
    ):
        marks = [] if (r, k) == (s % len(ROADS), (s + r) % len(KINDS)) else [pytest.mark.slow]
        yield pytest.param(kind, road, study, id=f"{kind}-{road}-{study.__name__}", marks=marks)


@pytest.mark.parametrize(("kind", "road", "study"), list(cells()))
def test_a_study_gives_the_right_number(kind, road, study):
    study(cell_of(kind, road))
