"""The cost of a gradient in the 337 weights of a network that drives a sampled car, in values."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import acc_jax as acc
from acc_jax.backends._blocks import take
from acc_jax.tuning._cases import _score
from acc_jax.tuning._pose import pose

from .gradient import _value
from .timing import interleave

WAVES, HORIZON = acc.Sinusoid(25.0, -2.5, [0.1, 0.25, 0.5, 1.0]), 60.0


class Network(acc.AbstractController):
    """A linear ACC, corrected by a network with two layers of 16."""

    net: eqx.nn.MLP
    L: float = 5.0

    def acceleration(self, view):
        error = view.spacing_ahead - 7.0 - 1.4 * view.speed
        closing = view.speed_ahead - view.speed
        inputs = jnp.stack([0.1 * error, closing])
        return 0.2 * error + 0.8 * closing + 0.1 * self.net(inputs) * jnp.tanh(closing)


def _car():
    net = eqx.nn.MLP(2, "scalar", 16, 2, jnp.tanh, key=jax.random.key(0))
    assert sum(x.size for x in jax.tree.leaves(eqx.filter(net, eqx.is_array))) == 337
    return acc.Vehicle(Network(net), lag=0.3, delay=0.1, period=0.05)


def _in_the_tuner(car):
    _, search = pose(car, WAVES, 5, bounds={"net": (-3, 3)}, horizon=HORIZON)
    backend, batch = search.backends[0], search.sweep.batches[0]
    values = np.tile(search.box.own(car), (32, 1))
    rows = take(batch.rows, np.repeat(np.arange(4), 8)), np.zeros((32, 2))
    shared, weights = (search.cases, batch.scenario), np.tile(np.eye(5)[0], (32, 1))
    return {
        "value": lambda: backend.solve(_value, shared, (rows, values)),
        "gradient": lambda: backend.pull_back(_score, shared, rows, values, weights),
    }


def _under_jit(car):
    weights, rest = eqx.partition(car.law.net, eqx.is_array)

    def loss(weights):
        own = eqx.tree_at(lambda x: x.law.net, car, eqx.combine(weights, rest))
        return acc.amplification(own, WAVES, 5, horizon=HORIZON).gamma[:, -1].mean()

    value, gradient = jax.jit(loss), jax.jit(jax.value_and_grad(loss))
    return {"value": lambda: value(weights), "gradient": lambda: gradient(weights)}


def run(quick):
    for where, contenders in (("In the tuner", _in_the_tuner), ("Under jit", _under_jit)):
        timings = interleave(contenders(_car()), 1 if quick else 5)
        yield {
            "Where": where,
            "Value (ms)": 1e3 * timings["value"].median,
            "Value and gradient, in values": timings["gradient"].median / timings["value"].median,
            "Compiling the gradient (s)": timings["gradient"].compilation,
        }
