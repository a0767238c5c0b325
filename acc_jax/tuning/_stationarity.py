"""Whether a search has reached a minimum, judged by its gradients and never by its steps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

_RADIUS = 0.02
"""How far from the best point a gain is looked for, as a share of the range of each parameter."""

NEGLIGIBLE = 0.004
"""The share of the objective that is no gain."""

_EXACT_FIT = 1e-6
"""The mean square error that is the solver's own."""


def promised_gain(
    points: Float[np.ndarray, "steps parameters"], found: Sequence[Any], best: int
) -> float:
    """By how much a model of the objective falls near `points[best]`, in the unit box.

    `found` has the `Evaluation` of each point. A minimum at a kink has no zero gradient, so the
    model is made of the tangents at all points near the best. A least-squares fit has a second
    model in its curvature, and the one that promises less counts.
    """
    here = found[best]
    if not np.isfinite(here.objective):
        return np.inf
    gain = _gain_by_tangents(points, found, best)
    if here.curvature.size:
        return min(gain, _gain_by_curvature(here, -points[best], 1 - points[best]) - _EXACT_FIT)
    return gain


def _gain_by_curvature(here: Any, low: np.ndarray, high: np.ndarray) -> float:
    from scipy.optimize import lsq_linear

    sizes, axes = np.linalg.eigh(here.curvature)
    roots = np.sqrt(np.maximum(sizes, 1e-12 * sizes.max() + 1e-300))
    factor, residual = roots[:, None] * axes.T, axes.T @ here.gradient / roots
    step = lsq_linear(factor, -residual, (low, high), method="bvls").x
    return float(-(here.gradient @ step + 0.5 * step @ here.curvature @ step))


def _gain_by_tangents(points: np.ndarray, found: Sequence[Any], best: int) -> float:
    """A linear program in the step and the gain, within the bounds and the linearised limits."""
    from scipy.optimize import linprog

    here, offsets = found[best], points[best] - points
    scale = abs(here.objective) or 1.0
    near = [
        (x, offset)
        for x, offset in zip(found, offsets, strict=True)
        if np.isfinite(x.objective) and np.abs(offset).max() <= _RADIUS
    ]
    # Each tangent is taken to pass below the best point, as it does if the objective is convex.
    rows = [np.r_[x.gradient / scale, 1.0] for x, _ in near]
    room = [abs(here.objective - x.objective - x.gradient @ offset) / scale for x, offset in near]
    if here.limits.size:
        rows += [np.r_[gradient, 0.0] for gradient in here.limit_gradients]
        room += np.maximum(-here.limits, 0.0).tolist()
    reach = np.maximum(-points[best], -_RADIUS), np.minimum(1 - points[best], _RADIUS)
    bounds = [*zip(*reach, strict=True), (0.0, None)]
    solved = linprog(-np.eye(len(bounds))[-1], rows, room, bounds=bounds)
    return float(-solved.fun * scale) if solved.success else np.inf
