"""The same Monte Carlo run as a compiled loop: Tsit5 with a step for each sample, on all cores."""

import numba
import numpy as np

from .platoon_numpy import ERROR, STAGES, Checked

FAST = {"fastmath": {"contract", "reassoc", "arcp", "nsz", "afn", "nnan"}, "error_model": "numpy"}


def build_field(vehicles):
    """The platoon's length is a compile-time constant, so that the loops over it unroll."""
    links = vehicles - 1

    @numba.njit(inline="always", **FAST)
    def field(law, y, stages, at):
        scale = law.v_max / (law.v_star * (law.v_max - law.v_star))
        ahead = 0.0
        for i in range(vehicles):
            behind = 0.0
            if i < links:
                depth = max(law.lam - y[i], 0.0)
                ratio = depth / (y[i] - law.L)
                behind = -depth * ratio * (3 + ratio)
                stages[at, i] = y[links + i] - y[links + i + 1]
            force = ahead - behind
            ramp = min(max(force + law.eps, 0.0), law.eps)
            smooth = ramp * ramp * (0.5 / law.eps) + max(force, 0.0)
            gain = law.mu + scale * smooth - force * (1 / law.v_star)
            stages[at, links + i] = force - gain * (y[links + i] - law.v_star)
            ahead = behind

    @numba.njit(**FAST)
    def long_field(law, y, stages, at):
        """In two loops that carry nothing from one vehicle to the next, and so vectorise."""
        scale = law.v_max / (law.v_star * (law.v_max - law.v_star))
        rate, slope = stages[at], stages[7]
        slope[0] = slope[vehicles] = 0.0
        for i in range(links):
            depth = max(law.lam - y[i], 0.0)
            ratio = depth / (y[i] - law.L)
            slope[i + 1] = -depth * ratio * (3 + ratio)
            rate[i] = y[links + i] - y[links + i + 1]
        for i in range(vehicles):
            force = slope[i] - slope[i + 1]
            ramp = min(max(force + law.eps, 0.0), law.eps)
            smooth = ramp * ramp * (0.5 / law.eps) + max(force, 0.0)
            gain = law.mu + scale * smooth - force * (1 / law.v_star)
            rate[links + i] = force - gain * (y[links + i] - law.v_star)

    return field if vehicles < 16 else long_field


def build(vehicles):
    links, size, field = vehicles - 1, 2 * vehicles - 1, build_field(vehicles)

    @numba.njit(inline="always", **FAST)
    def energy(law, y):
        total = 0.0
        for i in range(links):
            total += max(law.lam - y[i], 0.0) ** 3 / (y[i] - law.L)
        for i in range(links, size):
            total += 0.5 * (y[i] - law.v_star) ** 2
        return total

    @numba.njit(inline="always", **FAST)
    def extremes(y0, y1, rate0, rate1, h):
        if rate0 * rate1 >= 0:
            return y1, y1
        c1 = h * rate0
        c3 = c1 + h * rate1 - 2 * (y1 - y0)
        c2 = y1 - y0 - c1 - c3
        at = c1 / (np.copysign(np.sqrt(abs(c2 * c2 - 3 * c1 * c3)), c1) - c2)
        value = y0 + at * (c1 + at * (c2 + at * c3))
        return min(y1, value), max(y1, value)

    @numba.njit(inline="always", **FAST)
    def stage(law, y, trial, stages, h, at):
        for i in range(size):
            total = 0.0
            for j in range(at):
                total += STAGES[at - 1, j] * stages[j, i]
            trial[i] = y[i] + h * total
        field(law, trial, stages, at)

    @numba.njit(**FAST)
    def solve(law, start, horizon, tolerance, calm, final):
        y, trial, stages = start.copy(), np.empty(size), np.empty((8, size))
        field(law, y, stages, 0)
        t, h, slack = 0.0, 0.01, 20 * tolerance
        least, least_energy, violated, settling = y[:links].min(), energy(law, y), False, 0.0
        while t < horizon - 1e-12:
            h = min(h, horizon - t)
            stage(law, y, trial, stages, h, 1)
            stage(law, y, trial, stages, h, 2)
            stage(law, y, trial, stages, h, 3)
            stage(law, y, trial, stages, h, 4)
            stage(law, y, trial, stages, h, 5)
            stage(law, y, trial, stages, h, 6)
            ratio = 1e-30
            for i in range(size):
                total = 0.0
                for j in range(7):
                    total += ERROR[j] * stages[j, i]
                ratio = max(ratio, abs(total) * h / tolerance)
            for i in range(links):
                ratio = ratio if trial[i] > law.L else 1e30
            if ratio <= 1:
                t += h
                for i in range(links):
                    low, high = extremes(y[i], trial[i], stages[0, i], stages[6, i], h)
                    least = min(least, low)
                    violated |= high > max(law.lam, start[i]) + law.v_max / law.mu + slack
                for i in range(links, size):
                    low, high = extremes(y[i], trial[i], stages[0, i], stages[6, i], h)
                    violated |= (low < -slack) | (high > law.v_max + slack)
                    settling = t if max(high - law.v_star, law.v_star - low) > calm else settling
                now = energy(law, trial)
                violated |= now - least_energy > slack * (now + np.sqrt(now) + tolerance)
                least_energy = min(least_energy, now)
                for i in range(size):
                    y[i], stages[0, i] = trial[i], stages[6, i]
            h *= min(max(0.85 / np.sqrt(np.sqrt(ratio)), 0.2), 5.0)
        final[:] = y[:links]
        return least, violated or least <= law.L, settling

    @numba.njit(parallel=True)
    def solve_all(law, starts, horizon, tolerance, calm):
        samples = len(starts)
        final, least, settling = np.empty((samples, links)), np.empty(samples), np.empty(samples)
        violated = np.empty(samples, np.bool_)
        for n in numba.prange(samples):
            least[n], violated[n], settling[n] = solve(
                law, starts[n], horizon, tolerance, calm, final[n]
            )
        return final, least, violated, settling

    def monte_carlo(law, spacing, speed, horizon, tolerance, calm=0.1):
        return Checked(*solve_all(law, np.hstack([spacing, speed]), horizon, tolerance, calm))

    return monte_carlo
