"""Random attacks on `FailSafe`: a million within its assumptions, and some with one broken."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import acc_jax as acc

CLEARANCE, HORIZON = 0.01, 15.0
BROKEN = {
    "lag": "The lag is up to 1.5 times its bound",
    "delay": "The delay is up to 1.5 times its bound",
    "sensors": "The sensors' errors are 1.5 times their bounds",
    "bias": "The bias is up to 1.5 times its bound",
    "range": "The radar sees half as far as assumed",
    "leader": "The leader brakes up to 1.2 times as hard as assumed",
}


class Reckless(acc.AbstractController):
    """By `mode` it always accelerates, switches at random, or is NaN at random."""

    mode: float = 0.0
    L: float = 5.0

    def acceleration(self, view):
        coin = jnp.sin(3e3 * view.spacing_ahead + 7e3 * view.speed) > -0.7
        other = jnp.where(self.mode < 2, -20.0, jnp.nan)
        return jnp.where((self.mode < 1) | coin, 20.0, other)


class Misread(acc.AbstractWrapper):
    """Every reading is off to the dangerous side, or with `flips` above 1 to a random side."""

    law: acc.AbstractController
    spacing_off: float
    speed_off: float
    flips: float = 0.0

    def inner_view(self, view):
        coin = jnp.sin(5e3 * view.spacing_ahead + 9e3 * view.speed) > 0
        side = jnp.where((self.flips > 1) & coin, -1.0, 1.0)
        return dataclasses.replace(
            view,
            spacing_ahead=view.spacing_ahead + side * self.spacing_off,
            speed=jnp.maximum(view.speed - side * self.speed_off, 0.0),
            speed_ahead=jnp.maximum(view.speed_ahead + side * self.speed_off, 0.0),
        )


class UpTo(NamedTuple):
    """Draws the bound itself half of the time, and otherwise anything from 0 to the bound."""

    bound: np.ndarray

    def __call__(self, key):
        return self.bound * jnp.minimum(2 * jax.random.uniform(key), 1.0)


class Stopping(NamedTuple):
    """Draws a leader that changes its speed for up to 4 s, and then brakes to rest."""

    speed: np.ndarray
    braking: np.ndarray

    def __call__(self, key):
        wait, change, effort = jax.random.uniform(key, (3,))
        when = jnp.maximum(5 * wait - 1, 1e-3)
        speed = jnp.maximum(self.speed + when * (4 * change - 2), 1e-3)
        braking = self.braking * jnp.minimum(0.3 + 2 * effort, 1.0)
        times = jnp.stack([0 * when, when, when + speed / braking])
        return acc.SpeedProfile(times, jnp.stack([self.speed, speed, 0 * speed]))


def random_guard(random):
    def either(ideal, low, high):
        return random.choice([ideal, *random.uniform(low, high, 2)])

    return acc.FailSafe(
        Reckless(),
        longest_lag=either(0.0, 0.05, 0.8),
        longest_delay=either(0.0, 0.02, 0.3),
        period=random.uniform(0.05, 0.15),
        emergency=acc.Limits(random.uniform(1, 4), random.uniform(4, 9), either(np.inf, 3, 30)),
        leader_braking=random.uniform(3, 10),
        spacing_error=either(0.0, 0.0, 1.0),
        speed_error=either(0.0, 0.0, 0.6),
        acceleration_error=either(0.0, 0.0, 1.5),
        clearance=CLEARANCE,
        sensor_range=either(np.inf, 15, 150),
    )


def attack(seed, samples, broken=None):
    """Runs of one random fail-safe in random cars, each from exactly its `safe_gap`."""
    random = np.random.default_rng(seed)
    guard, steady_share = random_guard(random), random.choice([1.0, random.random()])

    def bound(name, value, factor=1.5):
        return np.asarray(value * (factor if name == broken else 1.0))

    errors = (bound("sensors", x) for x in (guard.spacing_error, guard.speed_error))
    bias = bound("bias", guard.acceleration_error)
    car = acc.Vehicle(
        Misread(guard, *errors),
        limits=guard.emergency,
        refresh=guard.period,
        range_ahead=bound("range", guard.sensor_range, 0.5),
        bias_swing=(1 - steady_share) * bias,
    )
    ahead, speed = max(0.0, random.uniform(-5, 35)), random.uniform(0, 35, samples)
    spacing = guard.L + np.asarray(guard.safe_gap(speed, ahead))
    starts = acc.Platoon(spacing[:, None], np.c_[np.full(samples, ahead), speed])
    vary = {
        "2.lag": UpTo(bound("lag", guard.longest_lag)),
        "2.delay": UpTo(bound("delay", guard.longest_delay)),
        "2.acceleration_bias": UpTo(np.asarray(steady_share * bias)),
        "2.bias_cycle": (1, 20),
        "2.dropout": (0, random.choice([0.0, 0.6])),
        "2.mode": (-1, 3),
        "2.flips": (-2, 2),
        "leader": Stopping(np.asarray(ahead), bound("leader", guard.leader_braking, 1.2)),
    }
    return acc.monte_carlo(car, starts, horizon=HORIZON, vary=vary, seed=seed)


def _row(guards, samples, broken=None):
    gaps, collisions, unfinished = [], 0, 0
    for seed in range(guards):
        found = attack(seed, samples, broken)
        gaps.append(np.asarray(found.min_gap))
        collisions += int(found.collisions)
        unfinished += int(np.sum(found.status != acc.Status.OK) - found.collisions)
    gaps = np.concatenate(gaps)
    return {
        "Broken assumption": BROKEN.get(broken, "None"),
        "Runs": f"{len(gaps):,}",
        "Collisions": f"{collisions:,}",
        "Inside the clearance": f"{np.sum(gaps < CLEARANCE - 1e-6):,}",
        "Least gap (m)": max(0.0, float(gaps.min())),
        "Unfinished": unfinished,
    }


def run(quick):
    yield _row(8, 250) if quick else _row(250, 4000)
    for broken in BROKEN:
        yield _row(8 if quick else 20, 250, broken)
