"""How often the interval of `collision_probability` covers risks that are known exactly."""

import numpy as np

import acc_jax as acc
from tests.coasting import HORIZON, braking, coasting, two_ways


def run(quick):
    cases = {
        "Coasting, normal draws": [coasting(p) for p in (1e-3, 1e-6, 1e-9)],
        "Braking, uniform draws": [braking(15.95)],
        "Two ways to fail": [two_ways(2e-7, 1e-7)],
    }
    rows, seeds = [], range(3 if quick else 100)
    for name, group in cases.items():
        for law, starts, exact in group:
            found = [acc.collision_probability(law, starts, horizon=HORIZON, seed=x) for x in seeds]
            ratios = np.array([x.probability for x in found]) / exact
            rows.append(
                {
                    "Case": name,
                    "Exact": exact,
                    f"Covered, of {len(seeds)}": sum(
                        x.interval[0] <= exact <= x.interval[1] for x in found
                    ),
                    "Mean over exact": float(ratios.mean()),
                    "Worst factor": float(np.maximum(ratios, 1 / ratios).max()),
                    "Most solves": float(max(x.solves for x in found)),
                }
            )
    return rows
