"""Compute `reference.json` from its own inputs, with NumPy and SciPy alone.

`python -m tests.make_reference` prints how far the file is from each fresh value, and `--write`
stores them. To add a case, add its inputs to the file. Replays need `ACC_JAX_DATA`.
"""

import json
import os
import sys
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from benchmarks.platoon_numpy import Law, energy, field

FILE = Path(__file__).with_name("reference.json")
SECTION_5 = Law(2.0, 2.0, 30.0, 35.0, 5.1, 61.0)
TIGHT = {"rtol": 1e-11, "atol": 1e-11}


def follow_the_leader(y, k=1.2, g_max=1.15, beta=34.4, zeta=64.43):
    """(5.6), with the constants of Section 5."""
    spacing, speed = y[: len(y) // 2], y[len(y) // 2 :]
    rise, fade = np.clip(spacing - beta, 0, g_max), np.exp(np.minimum(zeta - spacing, 0))
    integral = rise**2 / 2 + g_max * (
        np.clip(spacing, beta + g_max, zeta) - beta - g_max + 1 - fade
    )
    rate = (k - rise * fade) * integral + rise * fade * speed[:-1] - k * speed[1:]
    return np.concatenate([-np.diff(speed), [0.0], rate])


def behind(rate, leader, y, times):
    """The spacings and the followers' speeds at `times`, from the state `y` at the first."""
    links = len(y) // 2

    def driven(t, y):
        y = y.copy()
        y[links] = leader(t)
        change = rate(y)
        change[links] = 0.0
        return change

    solved = solve_ivp(driven, (times[0], times[-1]), y, "LSODA", times, **TIGHT)
    assert solved.success, solved.message
    return solved.y.T


def in_line(case, spacing):
    law = SECTION_5 if isinstance(case["controller"], str) else Law(**case["controller"])
    return law, np.r_[
        np.full(case["vehicles"] - 1, spacing or law.lam), np.full(case["vehicles"], law.v_star)
    ]


def free_platoon(case):
    law, y = Law(**case["controller"]), np.r_[case["initial_spacing"], case["initial_speed"]]
    times, links = case["time"], len(case["initial_spacing"])
    y = solve_ivp(lambda _, y: field(law, y), (0, times[-1]), y, "Radau", times, **TIGHT).y
    return {"spacing": y[:links].T, "speed": y[links:].T, "energy": energy(law, y)}


def amplification(case):
    """(5.3). Without a horizon, the run is doubled until no peak grows by a part in a million."""
    law, y = in_line(case, case.get("initial_spacing"))
    rate = follow_the_leader if isinstance(case["controller"], str) else lambda y: field(law, y)
    links, amplitude = case["vehicles"] - 1, case["amplitude"]
    start, end, peaks, least = 0.0, case.get("horizon") or 200.0, np.zeros(2 * links), np.inf

    def leader(t):
        return law.v_star + amplitude * np.sin(case["omega"] * t)

    while True:
        run = behind(rate, leader, y, np.linspace(start, end, int((end - start) * 400) + 1))
        spacing, speed = run[:, :links], run[:, links + 1 :]
        depth = np.maximum(law.lam - spacing, 0) / (spacing - law.L)
        push = depth**2 * (spacing - law.L) * (3 + depth)
        found = np.r_[abs(speed - law.v_star).max(axis=0), push.max(axis=0)] / abs(amplitude)
        settled = start > 0 and np.all(found <= peaks * (1 + 1e-6) + 1e-9)
        peaks, least = np.maximum(peaks, found), min(least, spacing.min())
        if settled or case.get("horizon"):
            return {"speed": peaks[:links], "spacing": peaks[links:], "min_spacing": least}
        start, end, y = end, 2 * end, run[-1]


def changed(case, **gains):
    return case | {"controller": case["controller"] | gains}


def gradient(case, step=1e-3):
    def last(**gains):
        return amplification(changed(case, **gains))["speed"][-1]

    def slope(name):
        at = case["controller"][name]
        return (last(**{name: at + step}) - last(**{name: at - step})) / (2 * step)

    return {"last_speed_factor": last(), "d_mu": slope("mu"), "d_eps": slope("eps")}


def tuning(case):
    """γ falls and the spacing shrinks as μ grows, so the best μ of each ε is on the floor."""

    def runs(omegas, **gains):
        return [amplification(changed(case, **gains) | {"omega": omega}) for omega in omegas]

    def objective(**gains):
        return max(run["speed"][-1] for run in runs(case["omegas"], **gains))

    def on_the_floor(eps):
        def room(mu):
            # The slowest wave closes the spacings most.
            return (
                runs([min(case["omegas"])], mu=mu, eps=eps)[0]["min_spacing"] - case["min_spacing"]
            )

        mu = brentq(room, 2.0, case["bounds"]["mu"][1], xtol=1e-7)
        return {"mu": mu, "eps": eps, "objective": objective(mu=mu, eps=eps)}

    along = [on_the_floor(point["eps"]) for point in case["along_constraint"]]
    best = min(along, key=lambda point: point["objective"])
    return {"start_objective": objective(), "along_constraint": along, "best": best}


def standstill(case):
    law, y = in_line(case, None)

    def leader(t):
        return np.interp(t, case["leader_time"], case["leader_speed"])

    run = behind(lambda y: field(law, y), leader, y, [0, *case["time"]])[1:]
    return {"spacing": run[:, : case["vehicles"] - 1], "follower_speed": run[:, case["vehicles"] :]}


def replay(case):
    if "ACC_JAX_DATA" not in os.environ:
        return {}
    path = Path(os.environ["ACC_JAX_DATA"], "openacc", case["file"])
    time, speed = np.loadtxt(path, delimiter=",", skiprows=6, usecols=(0, 1)).T
    return standstill(case | {"leader_time": time - time[0], "leader_speed": speed})


def numbers(value):
    if isinstance(value, dict):
        return numbers([value[name] for name in sorted(value)])
    return np.concatenate([numbers(x) for x in value]) if np.ndim(value) else np.array([value])


if __name__ == "__main__":
    content = json.loads(FILE.read_text())
    for compute in (free_platoon, amplification, gradient, tuning, standstill, replay):
        for index, case in enumerate(content[compute.__name__]):
            for name, value in compute(case).items():
                fresh, stored = numbers(value), numbers(case.get(name, value))
                apart = np.max(abs(fresh - stored) / (abs(fresh) + 1e-3))
                print(f"{compute.__name__}[{index}].{name}: {apart:.0e}", flush=True)
                case[name] = value.tolist() if isinstance(value, np.ndarray) else value
    if "--write" in sys.argv:
        sections = (
            f' "{name}": [\n' + ",\n".join(f"  {json.dumps(case)}" for case in cases) + "\n ]"
            for name, cases in content.items()
        )
        FILE.write_text("{\n" + ",\n".join(sections) + "\n}\n")
