"""Print the table "A trained network" of docs/results.md: `python -m benchmarks.network`.

The OpenACC files are read from the folder `openacc` in `ACC_JAX_DATA`.
"""

import os
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import acc_jax as acc

DATA = Path(os.environ.get("ACC_JAX_DATA", ""), "openacc").resolve()
TRAINING = "dynamic_part19", "dynamic_part21", "handling_part40", "JRC-VC_260219_part3"
HELD_OUT = "dynamic_part23", "dynamic_part26", "part14_1"
VEHICLES, PERIOD = 6, 0.1
CAR = {"lag": 0.3, "period": PERIOD}
LIMITS = {"acceleration": 2, "braking": 8}
# One ceiling for all speeds, without which a law saves fuel by falling behind.
EXCESS = acc.Measure("excess_gap", lambda m: m.gap - 3 * m.speed, "max", unit="m")
COLUMNS = ["Second car", "Fuel on each drive (g/km)", "Mean saving", "Least gap (m)"]
COLUMNS += ["Second car's mean gap (m)", "Greatest gap (m)", "Distance lost (m)"]
COLUMNS += ["Mean speed (m/s)", "Limits met", "Converged"]


class Network(acc.AbstractController):
    """A linear law plus a network of the gap, the speed and the difference of speeds."""

    linear: acc.LinearACC
    net: eqx.nn.MLP
    L: float = 5.0

    def acceleration(self, view: acc.Surroundings) -> jax.Array:
        gap, rate = view.spacing_ahead - self.L, view.speed_ahead - view.speed
        inputs = jnp.stack([(gap - 2 * view.speed) / 10, view.speed / 10 - 1, rate / 2])
        return self.linear.acceleration(view) + self.net(inputs)


class Stopper(acc.AbstractController):
    """FollowerStopper with its desired speed just above `v_star`, each drive's cruising speed.

    Its gaps grow with the speed ahead, to suit every road. A `time_gap` of 0 is the published law.
    """

    v_star: float = 15.0
    surplus: float = 3.0
    response_time: float = 1.0
    gap: float = 2.0
    time_gap: float = 1.5
    band: float = 6.0
    L: float = 5.0

    def acceleration(self, view: acc.Surroundings) -> jax.Array:
        least = self.gap + self.time_gap * view.speed_ahead
        gaps = least, least + self.band, least + 2 * self.band
        law = acc.FollowerStopper(self.v_star + self.surplus, self.response_time, *gaps)
        return law.acceleration(view)


def untrained(linear: acc.LinearACC) -> Network:
    """The last layer is 0, so that training starts from the linear law itself."""
    net = eqx.nn.MLP(3, "scalar", 6, 1, jnp.tanh, key=jax.random.key(0))
    last = jax.tree.map(jnp.zeros_like, net.layers[-1])
    return Network(linear, eqx.tree_at(lambda x: x.layers[-1], net, last))


def fitted_driver() -> dict[str, float]:
    """The IDM of one human driver. This drive cannot tell v0, nor the gap at rest."""
    drive = acc.read_recording(DATA / "handling_part40.csv").window(10, 245)
    bounds = {"time_gap": (0.5, 3), "a": (0.3, 4), "b": (1, 5)}
    fit = acc.calibrate(acc.IDM(v0=40), drive, 3, bounds=bounds)
    print(fit.to_frame().to_string())
    return {"v0": 40} | {name: float(getattr(fit.controller, name)) for name in bounds}


def requirements(driver: dict[str, float], bounds: dict[str, Any], steps: int) -> acc.Requirements:
    scenario = {
        "recordings": [str(DATA / f"{x}.csv") for x in TRAINING],
        "held_out": [str(DATA / f"{x}.csv") for x in HELD_OUT],
        "others": {"law": "idm", "period": PERIOD} | driver,
        "automated": [2],
        "require": ["min_gap >= 1", "excess_gap <= 15"],
    }
    # FollowerStopper is tuned on whole drives, since a stretch has another cruising speed.
    scenario |= {} if "surplus" in bounds else {"stretches": 60}
    goal = {"minimise": "fuel", "over": "mean", "bounds": bounds, "steps": steps}
    content = {"vehicles": VEHICLES, "car": CAR | {"limits": LIMITS}, "scenario": [scenario]}
    return acc.load_requirements(content | {"design": goal}, measures=[EXCESS])


def measured(car: acc.Vehicle, human: acc.Vehicle) -> dict[str, np.ndarray]:
    """Each measure, with a row for each held-out drive and a column for each follower."""
    drives = [acc.read_recording(DATA / f"{x}.csv") for x in HELD_OUT]
    scenarios = [acc.Scenario.from_recording(x, VEHICLES) for x in drives]
    mean_gap = acc.Measure("mean_gap", lambda m: m.gap, "mean", unit="m")
    asked = ["fuel", "min_gap", "max_gap", "distance_lost", "mean_speed", mean_gap]
    batches = [(car, scenarios)]
    if isinstance(getattr(car.law, "law", None), Stopper):
        cars = [acc.with_parameters(car, v_star=x.cruising_speed) for x in drives]
        batches = [(own, [x]) for own, x in zip(cars, scenarios, strict=True)]
    found = []
    for own, leaders in batches:
        fleet = acc.Fleet([human, own, *[human] * (VEHICLES - 2)])
        found.append(acc.amplification(fleet, leaders, measures=asked).measures)
    return {name: np.vstack([x[name] for x in found]) for name in found[0]}


def row(name: str, found: dict[str, np.ndarray], human_fuel: np.ndarray, *verdicts: bool) -> str:
    fuel = found["fuel"].mean(axis=1)
    gaps = found["min_gap"].min(), found["mean_gap"][:, 0].mean(), found["max_gap"].max()
    cells = [name, ", ".join(f"{x:.2f}" for x in fuel), f"{np.mean(1 - fuel / human_fuel):.1%}"]
    cells += [f"{x:.1f}" for x in (*gaps, found["distance_lost"].max())]
    cells += [f"{found['mean_speed'].mean():.2f}"]
    cells += ["yes" if x else "no" for x in verdicts] or ["–", "–"]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    driver = fitted_driver()

    def tuned(law: acc.AbstractController, steps: int, **bounds: list[float]) -> acc.Design:
        best = acc.design(law, requirements(driver, bounds, steps), fail_safe=True)
        print(best.message, best.parameters, f"{best.start_objective:.3f} to {best.objective:.3f}")
        print(best.to_frame().iloc[:, 1:4].to_string())
        return best

    gains = {"k_gap": [0.002, 0.5], "k_speed": [0.02, 1.5]}
    gaps = {"time_gap": [0.8, 4], "standstill_gap": [2, 15]}
    linear = tuned(acc.LinearACC(0.1, 0.4, 2.0), 60, **gains, **gaps)
    network = tuned(untrained(acc.LinearACC(**linear.parameters)), 150, net=[-3, 3])
    bands = {"gap": [1, 15], "time_gap": [0, 3], "band": [0.75, 30]}
    stopper = tuned(Stopper(), 40, surplus=[0.01, 8], response_time=[0.3, 5], **bands)

    human = acc.Vehicle(acc.IDM(**driver), period=PERIOD)
    all_human = measured(human, human)
    human_fuel = all_human["fuel"].mean(axis=1)
    print(f"| {' | '.join(COLUMNS)} |", "|---" * len(COLUMNS) + "|", sep="\n")
    print(row("Human", all_human, human_fuel))
    for name, best in {"FollowerStopper": stopper, "Linear": linear, "Network": network}.items():
        car = acc.Vehicle(best.controller, limits=acc.Limits(**LIMITS), **CAR)
        print(row(name, measured(car, human), human_fuel, best.passes, best.converged))


if __name__ == "__main__":
    main()
