"""The lane-free equations as they are written, in NumPy, and SciPy's solution of them."""

import types

import numpy as np
from scipy.integrate import solve_ivp


def plain(law, traffic):
    """A function from (x, y, θ, v) to their rates, H, Ḣ by its identity, and the distances."""
    c = types.SimpleNamespace(**{name: float(x) for name, x in vars(law).items()})
    aim = c.v_star if traffic.set_speed is None else np.asarray(traffic.set_speed)
    a, p, least = c.half_width, c.lateral_weight, np.cos(c.max_heading)

    def field(x, y, theta, v):
        dx, dy, cos, sin = x[:, None] - x, y[:, None] - y, np.cos(theta), np.sin(theta)
        if traffic.length is not None:
            dx = (dx + float(traffic.length) / 2) % float(traffic.length) - float(
                traffic.length
            ) / 2
        d = np.sqrt(dx**2 + p * dy**2) + 1e6 * np.eye(len(x))
        depth = np.maximum(c.lam - d, 0)
        slope = -c.strength * (3 * depth**2 / (d - c.L) + depth**3 / (d - c.L) ** 2)
        sx, sy = (slope * dx / d).sum(1), p * (slope * dy / d).sum(1)
        f = np.where(
            sx > c.eps, 0, np.where(sx > 0, (c.eps - sx) ** 2 / (2 * c.eps), c.eps / 2 - sx)
        )
        k = c.mu + sx / aim + c.v_max * cos * f / (aim * (c.v_max * cos - aim))
        force = -(k * (v * cos - aim) + sx) / cos
        edge = np.maximum(1 / (a**2 - y**2) - c.edge_reach / a**2, 0)
        push = c.mu_lateral * v * sin + 8 * y * edge**3 / (a**2 - y**2) ** 2 + sy + force * sin
        u = -push / (aim + c.heading_barrier / (v * (cos - least) ** 2))
        own = ((v * cos - aim) ** 2 + (v * sin) ** 2) / 2 + edge**4
        own += c.heading_barrier * (1 / (cos - least) - 1 / (1 - least))
        energy = own.sum() + c.strength * (depth**3 / (d - c.L)).sum() / 2
        fall = (k * (v * cos - aim) ** 2 + c.mu_lateral * (v * sin) ** 2 - aim * sx).sum()
        return np.stack([v * cos, v * sin, u, force]), energy, -fall, d

    return field


def by_scipy(law, traffic, times):
    """The states, with the axes (times, quantities, vehicles)."""
    field, start = (
        plain(law, traffic),
        np.stack([traffic.x, traffic.y, traffic.heading, traffic.speed]),
    )
    options = {"rtol": 1e-11, "atol": 1e-11, "max_step": 0.05, "t_eval": times}
    with np.errstate(all="ignore"):
        found = solve_ivp(
            lambda _, y: field(*y.reshape(4, -1))[0].ravel(),
            (0, times[-1]),
            start.ravel(),
            "DOP853",
            **options,
        )
    return found.y.T.reshape(-1, *start.shape)
