"""A plain parallel Numba loop for sampled linear ACC cars, with the closed form of each tick."""

import numba
import numpy as np

FAST = {"fastmath": True, "error_model": "numpy"}


@numba.njit(inline="always", **FAST)
def _tick(command, speed, acceleration, demand, car, fade):
    """The distance, the speed, the acceleration and the demand after one period."""
    period, lag, most, braking, jerk = car
    change = min(max(command, -braking), most) - demand
    ramp = min(abs(change) / jerk, period)
    slope, rest = jerk if change > 0 else -jerk, period - ramp
    last = demand + slope * ramp
    final = last + (acceleration - demand) * fade + lag * slope * (fade - np.exp(-rest / lag))
    gain = demand * period + 0.5 * slope * ramp * (period + rest) - lag * (final - acceleration)
    twice = 0.5 * demand * period**2 + slope * ramp * (period**2 + rest * (period + rest)) / 6
    return speed * period + twice - lag * (gain - acceleration * period), speed + gain, final, last


@numba.njit(parallel=True, **FAST)
def solve(spacings, speeds, law, car, ticks, waiting, noise):
    """Each platoon's final spacings, and what `monte_carlo` monitors, as seen at the ticks alone.

    The delay is `waiting` whole ticks.
    """
    k_gap, k_speed, time_gap, standstill = law
    samples, cars = speeds.shape
    final, seen, fade = np.empty_like(spacings), np.empty((samples, 5)), np.exp(-car[0] / car[1])
    for at in numba.prange(samples):
        spacing, speed = spacings[at].copy(), speeds[at].copy()
        closest, slowest, fastest, peak, settled = spacing.min(), speed.min(), speed.max(), 0.0, 0.0
        acceleration, demand, moved = np.zeros(cars), np.zeros(cars), np.zeros(cars)
        past = np.empty((waiting + 1, 2, cars))
        for tick in range(-waiting, ticks):
            now, then = tick % (waiting + 1), (tick + 1) % (waiting + 1)
            for i in range(cars):
                past[now, 0, i], past[now, 1, i] = spacing[max(i - 1, 0)], speed[i]
            if tick < 0:
                continue
            low, high = 1e30, 0.0
            for i in range(cars):
                command = 0.0
                if i > 0:
                    room, own, ahead = past[then, 0, i], past[then, 1, i], past[then, 1, i - 1]
                    if noise > 0:
                        room += noise * np.random.randn()
                        own += noise * np.random.randn()
                        ahead += noise * np.random.randn()
                    command = k_gap * (room - standstill - time_gap * own) + k_speed * (ahead - own)
                moved[i], speed[i], acceleration[i], demand[i] = _tick(
                    command, speed[i], acceleration[i], demand[i], car, fade
                )
                low, high = min(low, speed[i]), max(high, speed[i])
                peak = max(peak, abs(acceleration[i]))
            for i in range(cars - 1):
                spacing[i] += moved[i] - moved[i + 1]
                closest = min(closest, spacing[i])
            slowest, fastest = min(slowest, low), max(fastest, high)
            settled = (tick + 1) * car[0] if high - low > 0.2 else settled
        final[at], seen[at] = spacing, (closest, slowest, fastest, peak, settled)
    return final, seen
