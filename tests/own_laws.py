"""Laws as a user would write them."""

import equinox as eqx
import jax
import jax.numpy as jnp

import acc_jax as acc


class Integral(acc.AbstractController):
    k_p: float = 0.3
    k_i: float = 0.02
    k_v: float = 0.7
    time_gap: float = 1.2
    L: float = 5.0

    def initial_state(self, view):
        return 0.0

    def state_rate(self, view):
        error = view.spacing_ahead - self.L - 2.0 - self.time_gap * view.speed
        return jnp.where(view.has_ahead, error, 0.0)

    def acceleration(self, view):
        closing = view.speed_ahead - view.speed
        return self.k_p * self.state_rate(view) + self.k_i * view.state + self.k_v * closing


class Relay(acc.AbstractController):
    """Ploeg's law again, with a pytree for a state, and a clock that does nothing."""

    L: float = 5.0

    def initial_state(self, view):
        return {"u": 0.0, "spare": jnp.zeros(2)}

    def state_rate(self, view):
        error = view.spacing_ahead - self.L - 2.0 - 0.5 * view.speed
        drift = view.speed_ahead - view.speed - 0.5 * view.acceleration
        feedback = jnp.where(view.has_ahead, 0.2 * error + 0.7 * drift, 0.0)
        return {"u": (feedback + view.message_ahead - view.state["u"]) / 0.5, "spare": 1.0}

    def message(self, view):
        return view.state["u"]

    def acceleration(self, view):
        return view.state["u"]


class Network(acc.AbstractController):
    """A linear ACC, with a correction that is 0 in every steady state."""

    net: eqx.nn.MLP = eqx.field(
        default_factory=lambda: eqx.nn.MLP(2, "scalar", 20, 1, jnp.tanh, key=jax.random.key(0))
    )
    L: float = 5.0

    def acceleration(self, view):
        def one(error, closing):
            inputs = jnp.stack([0.2 * error, closing])
            return 0.23 * error + 0.07 * closing + self.net(inputs) - self.net(0 * inputs)

        error = view.spacing_ahead - self.L - 2.0 - 1.1 * view.speed
        return jnp.vectorize(one)(
            jnp.where(view.has_ahead, error, 0.0), view.speed_ahead - view.speed
        )


class Predicting(acc.AbstractController):
    """A digital law that filters the speed ahead, eases its command and passes that on."""

    period: float = 0.1
    L: float = 5.0

    def initial_state(self, view):
        return view.speed_ahead

    def next_state(self, view):
        return view.state + 0.4 * (view.speed_ahead - view.state)

    def message(self, view):
        return view.command

    def acceleration(self, view):
        error = jnp.where(view.has_ahead, view.spacing_ahead - self.L - 2 - 1.4 * view.speed, 0.0)
        wanted = 0.2 * error + view.state - view.speed + 0.3 * view.message_ahead
        return 0.5 * (view.command + wanted) - 0.05 * view.acceleration
