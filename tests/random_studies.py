"""Draw a law, a car, a scenario and a study from one seed, for `tests/random_checks.py` to check.

    python -m tests.random_studies FIRST_SEED COUNT

A case is a Python script that uses public names alone, so a failure prints its own reproduction.
A change to the drawing gives every seed another case.
"""

import collections
import dataclasses
import random
import sys
import time

import jax

from tests.random_checks import Case, check

IMPORTS = """\
import numpy as np
import acc_jax as acc
from tests.own_laws import Integral, Network, Relay
from tests.random_parts import Plain, Table, dip, disturbed, network, recorded, table
"""

FIELD_LAWS = {
    "acc.IDM": {"a": 1.0, "time_gap": 1.5, "b": 1.7, "v0": 36.0},
    "acc.LinearACC": {"k_speed": 0.6, "k_gap": 0.23, "time_gap": 1.3},
    "acc.MilanesShladover": {"k_speed": 0.4, "k_gap": 0.23, "desired_speed": 34.0},
    "acc.OptimalVelocity": {"sensitivity": 2.0, "turning_gap": 20.0},
    "acc.FollowerStopper": {"response_time": 0.3, "desired_speed": 30.0},
    "acc.FollowTheLeader": {"k": 2.0, "beta": 30.0},
    "acc.Bilateral": {"k_d": 0.8, "k_v": 1.0},
    "acc.CACC": {"k_p": 0.2, "time_gap": 0.8},
    "Plain": {"gain": 0.3, "headway": 1.5},
    "Integral": {"k_p": 0.3, "k_i": 0.02},
    "Table": {"gain": 0.8},
    "Relay": {},
    "Network": {},
}
"""Usual values of the parameters to perturb. The first is the one to tune or to vary."""

MECHANICAL_LAWS = ("acc.Bidirectional", "acc.PseudoRelativistic", "acc.Viscous", "acc.Scaled")

STUDIES = {
    "simulate": 4,
    "amplification": 4,
    "monte_carlo": 6,
    "compare": 2,
    "margins": 1.5,
    "safety_map": 1.5,
    "share_sweep": 3,
    "string_stability": 2,
    "stability_map": 1.5,
    "tune": 4,
    "tradeoff": 1,
    "worst_case": 1.5,
    "calibrate": 1.5,
    "collision_probability": 1.5,
    "real_car": 0.7,
    "assess": 0.3,
}
"""How often to draw each."""

LEADERS = ("sinusoid", "profile", "stop", "function", "recording")
ROADS = (*LEADERS, "free", "free", "ring", "ring", "emergency_stop", "cut_in")
NEED_A_LEADER = ("amplification", "real_car")
TAKE_NO_SCENARIO = ("string_stability", "stability_map", "assess", "worst_case")
TAKE_LONG_PLATOONS = ("simulate", "amplification", "monte_carlo", "share_sweep", "tune")


def call(function, *arguments, **options):
    """The source of a call. Strings are source already, and options that are None are left out."""
    named = (f"{name}={value}" for name, value in options.items() if value is not None)
    return f"{function}({', '.join([*map(str, arguments), *named])})"


def listed(items):
    return f"[{', '.join(items)}]"


@dataclasses.dataclass
class Drawn:
    """A law or a car, with a parameter that it has and a usual value of that parameter."""

    source: str
    parameter: str
    usual: float


class Draw:
    """One case. The seed decides all that is compiled, and `variant` changes the numbers alone."""

    def __init__(self, seed, variant):
        self.form, self.values = random.Random(seed), random.Random(f"{seed} {variant}")
        self.study = self.form.choices(list(STUDIES), list(STUDIES.values()))[0]
        self.long = self.study in TAKE_LONG_PLATOONS and self.chance(0.12)
        self.vehicles = self.form.randint(24, 30) if self.long else self.form.randint(2, 6)
        self.speed, self.horizon = self.number(14, 22), self.pick(8, 12, 15)
        self.is_fleet = self.chance(0.35)
        self.has_twin = not self.is_fleet and self.study != "assess"
        self.road, self.has_events, self.lines = None, False, []

    def chance(self, probability):
        return self.form.random() < probability

    def pick(self, *choices):
        return self.form.choice(choices)

    def maybe(self, value, probability=0.3):
        return value if self.chance(probability) else None

    def number(self, low, high):
        return float(f"{self.values.uniform(low, high):.3g}")

    def near(self, usual):
        return self.number(0.85 * usual, 1.15 * usual)

    def seed(self):
        return self.values.randrange(1000)

    def define(self, name, source):
        self.lines.append(f"{name} = {source}")
        return name

    def case(self):
        self.subject = self.fleet() if self.is_fleet else self.car()
        self.define("car", self.subject.source)
        if self.study not in TAKE_NO_SCENARIO:
            self.scenario()
        study = getattr(self, self.study)()
        count = self.vehicles
        twin = self.pick(f"acc.Fleet([car] * {count})", f"acc.Fleet([car], [0] * {count})")
        setup = IMPORTS + "\n".join(self.lines)
        return Case(self.study, setup, study, twin if self.has_twin else None)

    # Laws and cars

    def law(self):
        name = self.pick(*FIELD_LAWS, *MECHANICAL_LAWS, "acc.Bidirectional")
        if name in MECHANICAL_LAWS:
            return Drawn(self.mechanical_law(name), "mu", 0.8)
        values = {parameter: self.near(usual) for parameter, usual in FIELD_LAWS[name].items()}
        values["L"] = self.maybe(self.number(4, 6))
        if name == "acc.Bilateral":
            values["v_star"] = self.speed
        elif name == "acc.CACC" and not self.long:
            values["radio_delay"] = self.maybe(self.number(0.02, 0.2))
            values["packet_loss"] = self.maybe(self.number(0.05, 0.4))
        elif name == "Table":
            values["speeds"] = call("table", self.pick(5, 12, 200), self.near(33))
        elif name == "Network":
            values["net"] = call("network", self.seed())
        return Drawn(call(name, **values), *next(iter(FIELD_LAWS[name].items()), ("L", 3.0)))

    def mechanical_law(self, name):
        if name in ("acc.Viscous", "acc.Scaled"):
            inner = self.mechanical_law(self.pick(*MECHANICAL_LAWS[: MECHANICAL_LAWS.index(name)]))
            return call(name, inner, self.number(0.7, 1.3))
        potential = call("acc.CubicPotential", L=self.near(5), lam=self.near(35))
        if self.chance(0.3):
            stiffness = [self.number(-0.5, 0.5) for _ in range(self.pick(1, 3, 6))]
            potential = call("acc.SplinePotential", self.near(5), self.near(35), stiffness)
        gains = [self.near(0.8), self.near(1.0)][: 2 if name == "acc.Bidirectional" else 1]
        return call(name, *gains, self.speed, self.near(35), potential)

    def car(self):
        law = self.law()
        if self.chance(0.45):
            return law
        length = self.maybe(self.number(3.5, 14), 0.4)
        if self.long:
            return dataclasses.replace(law, source=call("acc.Vehicle", law.source, length=length))
        limits = self.pick(
            "acc.Limits.iso_15622()",
            call("acc.Limits", self.number(1, 3), self.number(3, 8)),
            call("acc.Limits", jerk=self.number(3, 10)),
        )
        body = {
            "lag": self.maybe(self.number(0.05, 0.4), 0.5),
            "delay": self.maybe(self.number(0.03, 0.3), 0.4),
            "period": self.maybe(self.values.choice((0.05, 0.1, 0.13, 0.25))),
            "limits": self.maybe(limits),
            "spacing_noise": self.maybe(self.number(0.01, 0.2), 0.15),
            "speed_noise": self.maybe(self.number(0.01, 0.1), 0.15),
            "dropout": self.maybe(self.number(0.05, 0.3), 0.15),
        }
        kind = "acc.Imperfect" if length is None and self.chance(0.5) else "acc.Vehicle"
        return dataclasses.replace(law, source=call(kind, law.source, length=length, **body))

    def fleet(self):
        members = [self.car() for _ in range(self.pick(2, 2, 3))]
        order = [self.form.randrange(len(members)) for _ in range(self.vehicles)]
        kind = self.pick("acc.Fleet", "acc.Fleet", "acc.Mixed")
        source = call(kind, listed(member.source for member in members), order)
        return dataclasses.replace(members[order[-1]], source=source)

    def parameter(self):
        """A name as `with_parameters` takes it, and a range."""
        name, usual = self.subject.parameter, self.subject.usual
        if self.is_fleet and self.chance(0.4):
            name = f"{self.vehicles}.{name}"
        return name, (self.number(0.6 * usual, 0.8 * usual), self.number(1.2 * usual, 1.6 * usual))

    # Scenarios

    def leader(self, kind):
        speed, depth = self.speed, self.number(1, 4)
        if kind == "sinusoid":
            return call("acc.Sinusoid", speed, self.pick(-1, -1, 1) * depth, self.number(0.3, 1))
        if kind == "profile":
            times = [self.pick(0, 1), 3, self.number(4, 7)]
            return call("acc.SpeedProfile", times, [speed, round(speed - depth, 2), speed])
        if kind == "stop":
            return call("acc.SpeedProfile", [0, self.number(5, 7), 9, 14], [speed, 0, 0, 6])
        if kind == "function":
            return call("dip", speed, depth, self.number(2, 4))
        cars = self.vehicles if self.study == "calibrate" else 3
        return call("recorded", self.leader(self.pick("sinusoid", "profile")), cars, self.horizon)

    def scenario(self):
        """Define `leader`, `start`, `events` and `horizon`."""
        self.road = self.pick(*(LEADERS if self.study in NEED_A_LEADER else ROADS))
        if self.study == "calibrate":
            self.define("leader", self.leader("recording"))
            return
        count, leader = self.vehicles, "None"
        start = call("acc.equilibrium", "car", count, self.speed)
        if self.road in LEADERS:
            leader = self.leader(self.road)
        elif self.road == "free":
            start = call("disturbed", start, self.seed())
        elif self.road == "ring":
            start = call("acc.ring", "car", count, count * round(self.near(33)), nudge=self.near(2))
        else:
            self.define("test", call(f"acc.Scenario.{self.road}", "car", count, speed=self.speed))
            leader, start = "test.leader", "test.initial"
        self.define("leader", leader)
        self.define("start", start)
        self.define("horizon", self.horizon)
        self.events()

    def events(self):
        """A list that is possible in the order of time, and is then shuffled."""
        count = self.pick(1, 1, 2, 3) if self.chance(0.15 if self.long else 0.4) else 0
        times = sorted(self.pick(0.0, 2.0, 2.0, 3.5, 5.0) for _ in range(count))
        enters = [self.chance(0.6) for _ in times]
        order = self.form.sample(range(count), count)
        if len(set(times)) < count:
            # Events that coincide happen in the order of the list.
            order.sort()
        newcomers = [at for at in order if enters[at]]
        present, events = list(range(1, self.vehicles + 1)), []
        for at, moment in enumerate(times):
            if enters[at]:
                behind = self.pick(*present[self.road not in ("free", "ring") :] or present)
                vehicle = self.maybe((self.law() if self.long else self.car()).source, 0.5)
                speed, gap = self.number(0.85 * self.speed, self.speed), self.number(4, 9)
                events.append(call("acc.CutIn", moment, behind, vehicle, speed, gap))
                present.append(self.vehicles + 1 + newcomers.index(at))
            elif len(present) > 2:
                leaving = self.pick(present[0], present[-1], *present)
                events.append(call("acc.CutOut", moment, leaving))
                present.remove(leaving)
            else:
                events.append(None)
        self.has_events = any(events)
        self.define("events", listed(events[at] for at in order if events[at]))

    def as_scenario(self):
        return "acc.Scenario(start, horizon, leader, events)"

    # Studies. The checks give `backend` and `tolerance` their values.

    def times(self):
        return self.define("times", f"np.linspace({self.pick(0, 0, 1)}, horizon, 41)")

    def simulate(self):
        return call("acc.simulate", "car", "start", self.times(), **SOLVED)

    def amplification(self):
        options = {"costs": self.maybe(True), "reference_speed": self.maybe(self.speed + 1, 0.15)}
        options |= self.pick({"vehicles": self.vehicles}, {"initial": "start"})
        options |= {"horizon": "horizon", "events": "events", "tolerance": "tolerance"}
        return call("acc.amplification", "car", "leader", **options, backend="backend")

    def ensemble(self, vary):
        """The platoons and the options that `monte_carlo` and `collision_probability` share."""
        platoons, varied = "start", {}
        if self.road == "free" and self.chance(0.6):
            speeds = self.speed - 4, self.speed
            platoons = call("acc.UniformPlatoons", self.vehicles, (20, self.near(45)), speeds)
        elif self.road in LEADERS and self.chance(0.5):
            platoons = self.vehicles
        if vary or self.chance(0.6):
            varied = dict([self.parameter()])
        if not self.long and self.chance(0.2):
            varied[self.pick("lag", "delay")] = 0.05, self.near(0.3)
        if self.road == "sinusoid" and self.chance(0.5):
            varied["leader.amplitude"] = -self.near(4), -1.0
        if self.has_events and self.chance(0.3):
            varied["events.0.time"] = 1.0, self.near(4)
        shuffle = self.maybe(True, 0.5 * self.is_fleet)
        options = {"vary": varied or None, "shuffle": shuffle, "seed": self.seed()}
        return platoons, options | SOLVED | {"horizon": "horizon", "backend": "backend"}

    def monte_carlo(self):
        platoons, options = self.ensemble(vary=False)
        options["dtype"] = self.maybe("'float32'", 0.2)
        return call("acc.monte_carlo", "car", platoons, self.pick(1, 3, 11), **options)

    def collision_probability(self):
        platoons, options = self.ensemble(vary=True)
        options |= {"min_gap": self.pick(0.0, self.near(10)), "least_probability": 0.05}
        options["tolerance"] = None
        return call("acc.collision_probability", "car", platoons, 200, **options)

    def compare(self):
        cars = "{'car': car}"
        if self.road in LEADERS and self.chance(0.7):
            if self.chance(0.5):
                cars = f"{{'car': car, 'other': {self.car().source}}}"
            options = {"horizon": "horizon", "events": "events"}
            return call("acc.compare", cars, "leader", self.vehicles, **options)
        return call("acc.compare", cars, self.as_scenario())

    def ranges(self, count):
        ranges = {name: (0.05, self.near(1.0)) for name in ("lag", "delay", "period")}
        ranges["braking"] = self.near(0.5), 8.0
        return {name: ranges[name] for name in self.form.sample(list(ranges), count)}

    def margins(self):
        options = {"points": 4, "resolution": 0.1, "tolerance": "tolerance", "backend": "backend"}
        ranges = self.ranges(self.pick(1, 2))
        return call("acc.margins", "car", self.as_scenario(), ranges, **options)

    def safety_map(self):
        options = {"tolerance": "tolerance", "backend": "backend"}
        return call("acc.safety_map", "car", self.as_scenario(), self.ranges(2), **options)

    def share_sweep(self):
        platoon = self.vehicles if self.road in LEADERS and self.chance(0.5) else "start"
        other, shares = self.define("other", self.car().source), [0, self.number(0.3, 0.7), 1]
        options = {"orders": self.maybe(2), "seed": self.maybe(self.seed()), "backend": "backend"}
        arguments = "car", other, shares, platoon, self.times()
        return call("acc.share_sweep", *arguments, **SOLVED, **options)

    def steady_state(self, endless):
        """Define `speed` and `vehicles`. Without a number a fleet is no endless string."""
        self.has_twin &= not endless
        self.define("speed", self.speed)
        return self.define("vehicles", None if endless else self.vehicles)

    def string_stability(self):
        state = self.pick({"spacing": self.near(33)}, *[{"speed": "speed"}] * 3)
        vehicles = self.steady_state(self.chance(0.4) or "spacing" in state)
        omega = self.maybe([0.05, self.near(0.4), 2.0])
        return call("acc.string_stability", "car", **state, vehicles=vehicles, omega=omega)

    def stability_map(self):
        vehicles, second = self.steady_state(self.chance(0.4)), self.pick("speed", "lag", "delay")
        values = (self.speed - 3, self.speed) if second == "speed" else (0.0, self.near(0.3))
        axes = dict([self.parameter(), (second, values)])
        speed = None if second == "speed" else "speed"
        return call("acc.stability_map", "car", axes, speed=speed, vehicles=vehicles)

    def problem(self):
        """The arguments and the options with which `tune` and its relatives pose a search."""
        bounds = dict([self.parameter()])
        if "Network" in self.subject.source and not self.is_fleet:
            bounds = {"net": (-3, 3)}
        options = {
            "bounds": bounds,
            "min_spacing": self.maybe(self.near(12), 0.5),
            "max_acceleration": self.maybe(self.near(3)),
            "seed": self.seed(),
            "steps": self.pick(1, 2, 3),
            "backend": "backend",
        }
        if self.road not in LEADERS or (self.study != "real_car" and self.chance(0.2)):
            return ("car", self.as_scenario()), options
        leaders = "leader" if self.chance(0.7) else f"[leader, {self.leader('sinusoid')}]"
        return ("car", leaders, self.vehicles), options | {"horizon": "horizon", "events": "events"}

    def tune(self):
        arguments, options = self.problem()
        objectives = ["'fuel'", "'discomfort'"]
        if self.road not in ("free", "ring"):
            objectives += ["'spacing'", {"speed": 1.0, "spacing": 0.5}]
        spread = [{"lag": 0.1}, {"lag": self.near(0.3), "delay": 0.1}]
        options |= {
            "objective": self.maybe(self.pick(*objectives), 0.5),
            "spread": self.maybe(spread, 0.25 * (not self.long)),
            "max_spacing": self.maybe(self.near(60), 0.15),
            "survive": self.maybe(True, 0.2),
        }
        return call("acc.tune", *arguments, **options, starts=self.pick(1, 2))

    def tradeoff(self):
        arguments, options = self.problem()
        second = self.pick("min_spacing", "peak_acceleration", "fuel", "time_to_collision")
        options |= {"measures": (self.pick("speed", "discomfort"), second), "seed": None}
        return call("acc.tradeoff", *arguments, **options, points=2, map_size=3)

    def real_car(self):
        arguments, options = self.problem()
        options |= {"lags": self.maybe([self.near(0.3)], 0.7), "delay": self.maybe(self.near(0.1))}
        return call("acc.real_car", *arguments, **options)

    def worst_case(self):
        self.events()
        options = {
            "objective": self.maybe("'speed'", 0.4),
            "braking": self.maybe(self.near(6)),
            "speed": self.speed,
            "duration": 6.0,
            "horizon": self.horizon,
            "events": "events",
            "pieces": self.pick(1, 2, 3),
            "starts": 2,
            "steps": 2,
            "seed": self.seed(),
        }
        return call("acc.worst_case", "car", self.vehicles, **options, backend="backend")

    def calibrate(self):
        name, span = self.parameter()
        bounds = {name.split(".")[-1]: span} | ({"lag": (0.05, 0.5)} if self.chance(0.2) else {})
        options = {
            "followers": self.vehicles if self.is_fleet or self.chance(0.4) else None,
            "bounds": bounds,
            "hold_out": self.maybe(0.25),
            "starts": self.pick(1, 2),
            "steps": 2,
        }
        return call("acc.calibrate", "car", "leader", **options, backend="backend")

    def assess(self):
        return call("acc.assess", "car", backend="backend")


SOLVED = {"leader": "leader", "events": "events", "tolerance": "tolerance"}


def draw(seed):
    """A case, and the same form with other values."""
    return Draw(seed, 0).case(), Draw(seed, 1).case()


def survey(seeds):
    """Check each seed, and print its verdict. Gives the seeds that had each verdict."""
    verdicts = collections.defaultdict(list)
    for done, seed in enumerate(seeds, 1):
        began, cases = time.perf_counter(), draw(seed)
        print(f"{seed} {cases[0].study}", end=" ", flush=True)
        try:
            verdict, details = check(*cases)
        except AssertionError as fault:
            verdict, details = "failed", f"\n{fault}\n"
        verdicts[verdict].append(seed)
        print(f"{time.perf_counter() - began:.1f} s: {verdict} {details}", flush=True)
        if done % 25 == 0:
            jax.clear_caches()
    return verdicts


def require_success(verdicts):
    """No case may fail, and few may escape the comparisons."""
    assert not verdicts["failed"], f"These seeds failed: {verdicts['failed']}."
    count = sum(map(len, verdicts.values()))
    for verdict in ("refused", "sensitive"):
        seeds = verdicts[verdict]
        assert len(seeds) <= 1 + 0.15 * count, f"Of {count} seeds, these were {verdict}: {seeds}."


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    first, count = map(int, sys.argv[1:])
    found = survey(range(first, first + count))
    print({verdict: len(seeds) for verdict, seeds in found.items()})
    require_success(found)
