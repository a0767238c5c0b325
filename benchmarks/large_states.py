"""The first answer, with its compilation, for a law with a large state against a small one."""

import equinox as eqx
import jax.numpy as jnp

import acc_jax as acc

from .timing import fresh_process

SIZES = (4, 64, 256)


def _following(law, view):
    error = view.spacing_ahead - law.L - 2.0 - 1.5 * view.speed
    return law.k_gap * error + 0.8 * (view.speed_ahead - view.speed)


class Chain(acc.AbstractController):
    """The speed ahead passes through a row of filters."""

    size: int = eqx.field(static=True)
    k_gap: float = 0.3
    L: float = 5.0

    def initial_state(self, view):
        return jnp.full(self.size, view.speed_ahead)

    def state_rate(self, view):
        return 2.0 * (jnp.append(view.speed_ahead, view.state[:-1]) - view.state)

    def acceleration(self, view):
        return _following(self, view) + 0.05 * (view.state.mean() - view.speed)


class Register(acc.AbstractController):
    """A digital law that keeps its last commands."""

    size: int = eqx.field(static=True)
    k_gap: float = 0.3
    period: float = 0.1
    L: float = 5.0

    def initial_state(self, view):
        return jnp.zeros(self.size)

    def next_state(self, view):
        return jnp.append(view.command, view.state[:-1])

    def acceleration(self, view):
        return _following(self, view) - 0.1 * view.state.mean()


CARS = {
    "digital": "acc.Vehicle(Register({}), lag=0.2, delay=0.1)",
    "ideal": "Chain({})",
    "sampled": "acc.Vehicle(Chain({}), lag=0.2, delay=0.1, period=0.1)",
    "unsampled": "acc.Vehicle(Chain({}), lag=0.2, delay=0.1)",
}

STUDIES = {
    "amplification": "acc.amplification(car, wave, 5, horizon=30)",
    "equilibrium": "acc.equilibrium(car, 5, 20.0)",
    "simulate": "acc.simulate(car, start, range(31), leader=wave).speed.block_until_ready()",
    "monte_carlo": "acc.monte_carlo(car, starts, 64, horizon=30, leader=wave)",
    "tune": "acc.tune(car, wave, 5, horizon=30, bounds={'k_gap': (0.1, 1)}, starts=1, steps=3)",
}

_SETUP = """
import os
os.environ["ACC_JAX_CACHE_DIR"] = "off"
import acc_jax as acc
from benchmarks.large_states import Chain, Register
wave, start = acc.Sinusoid(20, -2, 0.5), acc.Platoon([37.0] * 4, [20.0] * 5)
starts = acc.UniformPlatoons(vehicles=5, spacing=(35, 40), speed=(19, 21))
car = """


def run(quick):
    sizes, count = (SIZES[:2], 1) if quick else (SIZES, None)
    for study, call in list(STUDIES.items())[:count]:
        for name, car in list(CARS.items())[:count]:
            first = {size: fresh_process(_SETUP + car.format(size), call)[0] for size in sizes}
            yield {
                "Study": study,
                "Car": name,
                **{f"{size} numbers (s)": seconds for size, seconds in first.items()},
                "64 over 4": first[64] / first[4],
            }
