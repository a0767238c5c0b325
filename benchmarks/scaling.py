"""How the cost grows: with size, with stiff samples and with derivatives."""

import functools

import jax
import numpy as np

import acc_jax as acc
from acc_jax.backends._backend import Backend
from acc_jax.scenarios._presets import SECTION_5_OMEGAS, example_1_platoons
from acc_jax.studies._amplification import behind_leaders, usual_tolerance
from acc_jax.studies._factors import FactorOptions
from acc_jax.tuning._cases import Cases, score
from acc_jax.tuning._objectives import as_objective
from acc_jax.vehicles._catalog import section_5_controller
from acc_jax.vehicles._fleet import as_fleet

from .monte_carlo import CONTROLLER, PLATOONS
from .timing import interleave, peak_memory, timed

_SETUP = """
import numpy as np, acc_jax as acc
from acc_jax.scenarios._presets import *
from acc_jax.vehicles._catalog import section_5_controller
"""


def _ratios(base, others, repeats):
    timings = interleave({"": base} | others, repeats)
    for name in others:
        figure = timings[name].median / timings[""].median
        detail = f"{1e3 * timings[name].median:,.1f} ms over {1e3 * timings[''].median:,.1f} ms"
        yield {"Measure": name, "Result": f"{figure:.2f}×", "Detail": detail}


def _growth(samples, device, repeats):
    def batch(platoons=PLATOONS, count=samples, **options):
        return lambda: acc.monte_carlo(CONTROLLER, platoons, count, devices=device, **options)

    yield from _ratios(
        batch(),
        {
            "Ten times the samples": batch(count=10 * samples),
            "Ten times the vehicles": batch(example_1_platoons(60)),
            "Ten times the horizon": batch(horizon=600.0),
        },
        repeats,
    )
    start = batch()().initial

    def near_contact(gap):
        spacing = start.spacing.copy()
        spacing[::100, 2] = 5 + gap
        return batch(acc.Platoon(spacing, start.speed))

    stiff = {
        f"One sample in 100 starts {name} from contact": near_contact(gap)
        for name, gap in (("5 cm", 0.05), ("1 mm", 1e-3))
    }
    yield from _ratios(batch(start), stiff, repeats)


def _gradient(repeats):
    """The tuner's batch of 8 starts behind 4 leaders, with and without its derivatives."""
    controller, waves = section_5_controller(), acc.Sinusoid(30, -2.5, SECTION_5_OMEGAS)
    _, sweep = behind_leaders(controller, waves, 5)
    cases = Cases(
        controller, FactorOptions(usual_tolerance()), as_objective("speed"), ("mu", "eps"), 2
    )
    backend = Backend("auto", as_fleet(controller), 5)
    batch = [backend], cases, sweep, np.full((8, 2), 2.0), np.zeros((8, 2)), np.isfinite
    yield from _ratios(
        lambda: acc.amplification(controller, acc.Sinusoid(30, -2.5, SECTION_5_OMEGAS * 8), 5),
        {"Value and gradient in (μ, ε), in the tuner": lambda: score(*batch)},
        repeats,
    )

    def last_factor(gains):
        law = acc.with_parameters(controller, mu=gains[0], eps=gains[1])
        return acc.amplification(law, acc.Sinusoid(30, -2.5, 0.1), 5, horizon=100.0).speed[-1]

    gains, value, both = (
        np.array([2.0, 2.0]),
        jax.jit(last_factor),
        jax.jit(jax.value_and_grad(last_factor)),
    )
    yield from _ratios(
        lambda: value(gains),
        {"The same under a user's own jit and grad": lambda: both(gains)},
        repeats,
    )


def _memory(quick, device):
    many = 10**5 if quick else 10**6
    case = "example_1_controller(), example_1_platoons()"
    call = f"acc.monte_carlo({case}, {many}, devices={device!r}).violations"
    seconds, megabytes = timed(lambda: peak_memory(_SETUP + call))
    yield {
        "Measure": f"{many:,} samples",
        "Result": f"{megabytes:,.0f} MB",
        "Detail": f"{seconds:.0f} s from cold",
    }
    for vehicles in (1000,) if quick else (1000, 10_000):
        # The leader stops for a minute, which makes the run stiff.
        setup = _SETUP + "c = section_5_controller()\nleader = acc.SpeedProfile([0, 10], [30, 0])\n"
        call = f"acc.simulate(c, acc.equilibrium(c, {vehicles}), np.arange(71), leader=leader)"
        seconds, megabytes = timed(functools.partial(peak_memory, setup + call))
        name = f"One stiff platoon of {vehicles:,}"
        yield {
            "Measure": name,
            "Result": f"{megabytes:,.0f} MB",
            "Detail": f"{seconds:.0f} s from cold",
        }


def run(quick, device=None):
    repeats = 3 if quick else 5
    growth = _growth(512 if quick else 4096, device, repeats)
    return [*growth, *_gradient(repeats), *_memory(quick, device)]
