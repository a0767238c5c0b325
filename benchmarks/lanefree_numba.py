"""The lane-free Monte Carlo run as a compiled loop, with the same method and the same extremes.

It skips every pair that is out of reach, which vector code cannot do.
"""

import numba
import numpy as np

from .platoon_numba import FAST
from .platoon_numpy import ERROR, STAGES


def build(n):
    """The state is x, y, sin θ and v. A row of `rates` has their rates, the accelerations and H."""
    size = 4 * n

    @numba.njit(**FAST)
    def field(law, y, rate, push, with_energy):
        push[:] = 0.0
        energy, inside = 0.0, True
        for i in range(n):
            for j in range(i):
                dx, dy = y[i] - y[j], y[n + i] - y[n + j]
                square = dx * dx + law.lateral_weight * dy * dy
                if square < law.lam * law.lam:
                    d = np.sqrt(square)
                    depth, gap = law.lam - d, d - law.L
                    inside &= gap > 0
                    ratio = law.strength * depth * depth / (gap * gap * d)
                    pull = ratio * (-3 * gap - depth)
                    energy += ratio * depth * gap * d
                    push[i] += pull * dx
                    push[j] -= pull * dx
                    push[n + i] += pull * dy
                    push[n + j] -= pull * dy
        least, a2 = np.cos(law.max_heading), law.half_width**2
        for i in range(n):
            across, sine, v, sx = y[n + i], y[2 * n + i], y[3 * n + i], push[i]
            cosine, to_edge = np.sqrt(abs(1 - sine * sine)), a2 - across * across
            inside &= (to_edge > 0) & (cosine > least) & (v > 0) & (v < law.v_max)
            inverse = 1 / to_edge
            depth = max(inverse - law.edge_reach / a2, 0.0)
            ramp = min(max(law.eps - sx, 0.0), law.eps)
            smooth = ramp * ramp * (0.5 / law.eps) + max(-sx, 0.0)
            top = law.v_max * cosine
            both = 1 / ((top - law.v_star) * cosine)
            gain = law.mu + (sx + top * smooth * both * cosine) * (1 / law.v_star)
            off = v * cosine - law.v_star
            force = -(gain * off + sx) * both * (top - law.v_star)
            sideways = law.mu_lateral * v * sine + law.lateral_weight * push[n + i] + force * sine
            sideways += 8 * across * depth**3 * inverse * inverse
            room = v * (cosine - least) ** 2
            turning = -sideways * room / (law.v_star * room + law.heading_barrier)
            rate[i], rate[n + i], rate[2 * n + i] = v * cosine, v * sine, turning * cosine
            rate[3 * n + i] = force
            rate[4 * n + i] = force * cosine - v * sine * turning
            rate[5 * n + i] = force * sine + v * cosine * turning
        if with_energy:
            for i in range(n):
                energy += 0.5 * ((rate[i] - law.v_star) ** 2 + rate[n + i] ** 2)
                energy += max(1 / (a2 - y[n + i] ** 2) - law.edge_reach / a2, 0.0) ** 4
                energy += law.heading_barrier / (rate[i] / y[3 * n + i] - least)
        rate[6 * n] = energy
        return inside

    @numba.njit(inline="always", **FAST)
    def turn(y0, y1, rate0, rate1, h):
        if rate0 * rate1 >= 0:
            return y1
        c1 = h * rate0
        c3 = c1 + h * rate1 - 2 * (y1 - y0)
        c2 = y1 - y0 - c1 - c3
        at = c1 / (np.copysign(np.sqrt(abs(c2 * c2 - 3 * c1 * c3)), c1) - c2)
        return y0 + at * (c1 + at * (c2 + at * c3))

    @numba.njit(inline="always", **FAST)
    def squared(law, y, rate, i, j):
        dx, dy = y[i] - y[j], y[n + i] - y[n + j]
        wide = law.lateral_weight * dy
        return dx * dx + wide * dy, 2 * (
            dx * (rate[i] - rate[j]) + wide * (rate[n + i] - rate[n + j])
        )

    @numba.njit(inline="always", **FAST)
    def stage(law, y, trial, rates, push, h, at):
        for i in range(size):
            total = 0.0
            for j in range(at):
                total += STAGES[at - 1, j] * rates[j, i]
            trial[i] = y[i] + h * total
        return field(law, trial, rates[at], push, at == 6)

    @numba.njit(**FAST)
    def solve(law, y, horizon, tolerance, longest, found):
        trial, rates, push = np.empty(size), np.empty((7, 6 * n + 1)), np.empty(2 * n)
        field(law, y, rates[0], push, True)
        t, h, old, new = 0.0, 0.01, rates[0], rates[6]
        found[:] = 0.0
        found[0] = law.lam**2
        while t < horizon - 1e-12:
            h = min(h, longest, horizon - t)
            inside = stage(law, y, trial, rates, push, h, 1) & stage(
                law, y, trial, rates, push, h, 2
            )
            inside &= stage(law, y, trial, rates, push, h, 3) & stage(
                law, y, trial, rates, push, h, 4
            )
            inside &= stage(law, y, trial, rates, push, h, 5) & stage(
                law, y, trial, rates, push, h, 6
            )
            ratio = 1e-30
            for i in range(size):
                total = 0.0
                for j in range(7):
                    total += ERROR[j] * rates[j, i]
                ratio = max(ratio, abs(total) * h / tolerance)
            ratio = ratio if inside else 1e30
            if ratio <= 1:
                t += h
                for i in range(n):
                    for j in range(i):
                        last, last_rate = squared(law, trial, new, i, j)
                        if last < law.lam**2:
                            first, first_rate = squared(law, y, old, i, j)
                            found[0] = min(
                                found[0], last, turn(first, last, first_rate, last_rate, h)
                            )
                    offset = turn(y[n + i], trial[n + i], old[n + i], new[n + i], h)
                    found[1] = max(found[1], abs(offset), abs(trial[n + i]))
                    found[5] = (
                        t if max(abs(new[i] - law.v_star), abs(new[n + i])) > 0.5 else found[5]
                    )
                for i in range(2 * n):
                    a0, a1, mean = old[size + i], new[size + i], (new[i] - old[i]) * (1 / h)
                    linear, square = 6 * mean - 4 * a0 - 2 * a1, 3 * (a0 + a1) - 6 * mean
                    if linear * (linear + 2 * square) < 0:
                        a0 -= linear * linear / (4 * square)
                    found[2 + i // n] = max(found[2 + i // n], abs(a0), abs(a1))
                found[4] = max(found[4], new[6 * n] - old[6 * n])
                for i in range(size):
                    y[i] = trial[i]
                for i in range(6 * n + 1):
                    old[i] = new[i]
            h *= min(max(0.85 / np.sqrt(np.sqrt(ratio)), 0.2), 5.0)

    @numba.njit(parallel=True)
    def solve_all(law, starts, horizon, tolerance, longest):
        final, found = starts.copy(), np.empty((len(starts), 6))
        for at in numba.prange(len(starts)):
            solve(law, final[at], horizon, tolerance, longest, found[at])
        return final, found

    return solve_all
