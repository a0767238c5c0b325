"""The parameters of the lane-free controller."""

import numpy as np

from .._core._checks import require, require_positive
from .._core._readable import Readable
from ..laws._base import Parameter, parameter
from ..laws._timing_checks import require_scalars


class Controller(Readable):
    """The cruise controller for a road without lanes, of Karafyllis, Theodosis and Papageorgiou.

    Each vehicle steers and accelerates. Its neighbours and the road's edges repel it. On a line
    this is `acc.Bidirectional`. The manual's page on the road without lanes has the equations.

    Args:
        mu: μ₂, the least rate at which the speed along the road relaxes to v*, in 1/s.
        mu_lateral: μ₁, the rate at which the speed across the road dies out, in 1/s.
        eps: ε, the width of the smoothing in the gain, in m/s².
        v_star: v*, the set speed, in m/s.
        v_max: the speed limit, in m/s.
        half_width: a, the greatest distance of a vehicle from the middle of the road, in m.
        max_heading: φ, the greatest angle to the road, in rad. cos φ must exceed v*/v_max.
        lateral_weight: p, in the distance √(Δx² + p·Δy²) between two vehicles.
        L: the distance at which two vehicles touch, in m.
        lam: λ, the distance from which vehicles ignore each other, in m.
        strength: q, the factor on the potential (λ − d)³/(d − L) between two vehicles.
        heading_barrier: A, the strength of the barrier that keeps the heading within ±φ.
        edge_reach: c. The edges repel a vehicle beyond a·√(1 − 1/c) from the middle.

    Example:
        >>> import acc_jax as acc
        >>> float(acc.lanefree.Controller(mu=0.3).mu)
        0.3
    """

    mu: Parameter = parameter("mu", default=0.1)
    mu_lateral: Parameter = parameter("mu_lateral", default=0.5)
    eps: Parameter = parameter("eps", default=0.2)
    v_star: Parameter = parameter("v_star", default=30.0)
    v_max: Parameter = parameter("v_max", default=35.0)
    half_width: Parameter = parameter("half_width", default=7.2)
    max_heading: Parameter = parameter("max_heading", default=0.25)
    lateral_weight: Parameter = parameter("lateral_weight", default=5.11)
    L: Parameter = parameter("L", default=5.59)
    lam: Parameter = parameter("lam", default=25.0)
    strength: Parameter = parameter("strength", default=0.003)
    heading_barrier: Parameter = parameter("heading_barrier", default=1.0)
    edge_reach: Parameter = parameter("edge_reach", default=1.5)

    def __check_init__(self) -> None:
        require_scalars(self)
        for name, value in vars(self).items():
            require_positive(name, value)
        require("lam", self.lam, lambda lam, L: lam > L, "above L = {}", self.L)
        require("edge_reach", self.edge_reach, lambda c: c >= 1, "1 or more")
        require("max_heading", self.max_heading, lambda phi: phi < np.pi / 2, "below π/2")
        require_set_speed("v_star", self.v_star, self)


def require_set_speed(name: str, speed: Parameter, law: Controller) -> None:
    rule = "between 0 and v_max·cos(max_heading), with v_max = {} and max_heading = {}"
    limits = law.v_max, law.max_heading
    require(name, speed, lambda v, top, phi: (v > 0) & (v < top * np.cos(phi)), rule, *limits)


def as_controller(controller: object) -> Controller:
    if not isinstance(controller, Controller):
        raise ValueError(
            f"controller must be an acc.lanefree.Controller, but it is {controller!r:.60}."
        )
    return controller
