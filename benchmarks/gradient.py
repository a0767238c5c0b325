"""The cost of the tuner's gradient in μ, ε and a spline's shape, in values of the objective."""

import numpy as np

import acc_jax as acc
from acc_jax.backends._blocks import take
from acc_jax.tuning._cases import _score
from acc_jax.tuning._pose import pose

from .timing import interleave


def _value(cases, row, scheme):
    return _score(cases, *row, scheme)[1]


def _row(knots, repeats):
    shape = np.random.default_rng(0).normal(0.0, 0.3, knots)
    law = acc.Bidirectional(3.7, 20.0, 30.0, 35.0, acc.SplinePotential(5.1, 61.0, shape))
    bounds = {"mu": (0.1, 10), "eps": (0.01, 20), "log_stiffness": (-4, 4)}
    _, search = pose(law, acc.Sinusoid(30.0, -2.5, [0.1, 0.25, 0.5, 1.0]), 5, bounds=bounds)
    backend, values = search.backends[0], np.tile(search.box.own(law), (32, 1))
    rows = take(search.sweep.batches[0].rows, np.repeat(np.arange(4), 8)), np.zeros((32, 2))
    job, weights = (
        (_score, (search.cases, search.sweep.batches[0].scenario), rows, values),
        np.tile(np.eye(5)[0], (32, 1)),
    )
    timings = interleave(
        {
            "value": lambda: backend.solve(_value, job[1], (rows, values)),
            "reverse": lambda: backend.pull_back(*job, weights),
            "forward": lambda: backend.differentiate(*job, knots + 2),
        },
        repeats,
    )
    value = timings.pop("value").median
    ratios = {f"Value and gradient, {name}": x.median / value for name, x in timings.items()}
    return {"Parameters": knots + 2} | ratios


def run(quick):
    return [_row(knots, 1 if quick else 5) for knots in ((12,) if quick else (12, 40))]
