"""What the scripts of `tests/random_studies.py` use beside the package and `tests/own_laws.py`."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import acc_jax as acc


class Plain(acc.AbstractController):
    """A constant time gap. Nothing stops it at zero speed."""

    gain: float = 0.3
    headway: float = 1.5
    L: float = 5.0

    def acceleration(self, view):
        error = view.spacing_ahead - self.L - 2.0 - self.headway * view.speed
        follow = self.gain * error + 0.6 * (view.speed_ahead - view.speed)
        return jnp.where(view.has_ahead, follow, 0.0)


class Table(acc.AbstractController):
    """The wanted speed is looked up by the gap, in a table that ends at 120 m."""

    speeds: jax.Array
    gain: float = 0.8
    L: float = 5.0

    def acceleration(self, view):
        gaps = jnp.linspace(2.0, 120.0, len(self.speeds))
        wanted = jnp.interp(view.spacing_ahead - self.L, gaps, self.speeds)
        follow = self.gain * (wanted - view.speed) + 0.5 * (view.speed_ahead - view.speed)
        return jnp.where(view.has_ahead, follow, 0.0)


def table(rows, top):
    return top * jnp.tanh(jnp.linspace(0.0, 2.5, rows))


def network(seed):
    return eqx.nn.MLP(2, "scalar", 4, 1, jnp.tanh, key=jax.random.key(seed))


def dip(speed, depth, middle):
    return lambda t: speed - depth * (t / middle) ** 2 * jnp.exp(2 - 2 * t / middle)


def recorded(leader, vehicles, horizon):
    """Linear ACC behind a leader, as if measured at 10 Hz."""
    law, times = acc.LinearACC(0.2, 0.7, 1.4), np.arange(10 * horizon + 1) / 10
    run = acc.simulate(law, acc.equilibrium(law, vehicles, leader(0.0)), times, leader=leader)
    numbers, names = tuple(range(1, vehicles + 1)), ("",) * vehicles
    return acc.Recording(times, np.asarray(run.speed), np.asarray(run.gap), numbers, names, 5.0)


def disturbed(platoon, seed):
    random = np.random.default_rng(seed)
    return acc.Platoon(
        platoon.spacing * random.uniform(0.85, 1.2, platoon.spacing.shape),
        platoon.speed * random.uniform(0.8, 1.0, platoon.speed.shape),
    )
