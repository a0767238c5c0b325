"""Digital laws for tests, and a plain NumPy loop that drives a platoon with the same formulas."""

import dataclasses

import jax.numpy as jnp
import numpy as np

import acc_jax as acc


class Smoothed(acc.AbstractController):
    """It reads its state, its last command, its acceleration and a message, and sends one."""

    period: float = 0.1
    k_gap: float = 0.2
    k_speed: float = 0.7
    time_gap: float = 1.2
    share: float = 0.4
    memory: float = 0.3
    felt: float = 0.1
    forward: float = 0.25
    back: float = 0.0
    L: float = 5.0

    def initial_state(self, view):
        return view.speed_ahead

    def next_state(self, view):
        return view.state + self.share * (view.speed_ahead - view.state)

    def acceleration(self, view):
        error = view.spacing_ahead - self.L - 2 - self.time_gap * view.speed
        wanted = self.k_gap * jnp.where(view.has_ahead, error, 0.0)
        wanted += self.k_speed * (view.state - view.speed) + self.forward * view.message_ahead
        wanted += self.back * (view.speed_behind - view.speed) - self.felt * view.acceleration
        return self.memory * view.command + (1 - self.memory) * wanted

    def message(self, view):
        return view.command + 0.1 * (view.state - view.speed)


class Eased(acc.AbstractWrapper):
    """A digital wrapper, which filters the spacing for its law and eases that law's command."""

    law: acc.AbstractController
    period: float = 0.1
    easing: float = 0.2

    def initial_state(self, view):
        return view.spacing_ahead

    def next_state(self, view):
        return 0.5 * (view.state + view.spacing_ahead)

    def inner_view(self, view):
        return dataclasses.replace(view, spacing_ahead=view.state)

    def acceleration(self, view):
        return self.easing * view.command + (1 - self.easing) * self.inner(view)


class Halved(acc.AbstractWrapper):
    """A wrapper that is not digital itself."""

    law: acc.AbstractController

    def acceleration(self, view):
        return 0.5 * self.inner(view)


START = acc.Platoon([33.0, 28.0, 31.0], [20.0, 21.0, 19.0, 20.5])


def by_hand(ticks, wrapper=None, period=0.1):
    """The spacings and speeds of `Smoothed` cars from `START`, with no leader, after some ticks."""
    spacing, speed = np.array(START.spacing), np.array(START.speed)
    smooth, seen = np.r_[speed[0], speed[:-1]], spacing.copy()
    command, sent = np.zeros(4), 0.1 * (smooth - speed)
    for _ in range(ticks):
        seen = 0.5 * (seen + spacing) if wrapper is Eased else spacing
        smooth = smooth + 0.4 * (np.r_[speed[0], speed[:-1]] - smooth)
        wanted = 0.2 * np.r_[0, seen - 7 - 1.2 * speed[1:]] + 0.7 * (smooth - speed)
        # With no lag, the acceleration that a car feels is its last command.
        inner = 0.3 * command + 0.7 * (wanted + 0.25 * np.r_[0, sent[:-1]] - 0.1 * command)
        command = {None: inner, Eased: 0.2 * command + 0.8 * inner, Halved: 0.5 * inner}[wrapper]
        sent = command + 0.1 * (smooth - speed)
        spacing = spacing - np.diff(period * (speed + 0.5 * period * command))
        speed = speed + period * command
    return np.r_[spacing, speed]


def simulated(controller, time, start=START):
    run = acc.simulate(controller, start, [time], tolerance=1e-11)
    return np.r_[run.spacing[-1], run.speed[-1]]
