"""Distributions over the samples of a Monte Carlo run."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from .._core._text import count
from ..vehicles._limits import MOST_GRIP
from ._style import COLOURS, axes, legend, note, series, styled

if TYPE_CHECKING:
    from ..studies.ensemble._result import MonteCarlo


@styled
def least_spacings(found: "MonteCarlo", ax: Axes | None = None) -> Axes:
    """Draw a histogram of the least spacing that each Monte Carlo sample reached.

    An outline shows the least spacings at the start, and a dashed line shows the spacing at which
    vehicles touch.

    Args:
        found: the result of `monte_carlo`.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import acc_jax as acc
        >>> starts = acc.UniformPlatoons(3, spacing=(25, 40), speed=(18, 22))
        >>> found = acc.monte_carlo(acc.LinearACC(), starts, samples=200, horizon=20)
        >>> acc.plot.least_spacings(found).get_xlabel()
        'Least spacing in the platoon (m)'
    """
    ax = axes(ax)
    start = np.min(found.initial.spacing, axis=1)
    bins = np.histogram_bin_edges(np.r_[start, found.min_spacing], 50).tolist()
    ax.hist(found.min_spacing, bins, color=COLOURS[0], alpha=0.75, label="Over the whole run")
    ax.hist(start, bins, histtype="step", color="black", label="At the start")
    contact = float(np.median(found.min_spacing - found.min_gap))
    label = f"Contact, in {count(found.collisions, 'sample')}"
    ax.axvline(contact, color=COLOURS[1], ls="--", label=label)
    ax.set(xlabel="Least spacing in the platoon (m)", ylabel="Samples")
    legend(ax)
    return ax


@styled
def peak_accelerations(found: "MonteCarlo", ax: Axes | None = None) -> Axes:
    """Draw a histogram of the hardest acceleration or braking in each Monte Carlo sample.

    A dashed line marks 1 g, which is about the most that tyres give.

    Args:
        found: the result of `monte_carlo`.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import acc_jax as acc
        >>> starts = acc.UniformPlatoons(3, spacing=(25, 40), speed=(18, 22))
        >>> found = acc.monte_carlo(acc.LinearACC(), starts, samples=200, horizon=20)
        >>> acc.plot.peak_accelerations(found).get_xlabel()
        'Peak acceleration or braking (m/s²)'
    """
    ax = axes(ax)
    peaks = np.maximum(found.peak_acceleration[np.isfinite(found.peak_acceleration)], 1e-3)
    bins = np.geomspace(peaks.min(initial=1.0), peaks.max(initial=2 * MOST_GRIP), 51).tolist()
    ax.hist(peaks, bins, color=COLOURS[0], alpha=0.75)
    ax.axvline(MOST_GRIP, color=COLOURS[1], ls="--", label="1 g, the most that tyres give")
    ax.set(xscale="log", xlabel="Peak acceleration or braking (m/s²)", ylabel="Samples")
    legend(ax)
    return ax


@styled
def settling(found: "MonteCarlo", ax: Axes | None = None) -> Axes:
    """Draw the share of the Monte Carlo samples whose speeds have settled, against time.

    The argument `settle_within` of `monte_carlo` sets how near the speeds must stay to count as
    settled.

    Args:
        found: the result of `monte_carlo`.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import acc_jax as acc
        >>> starts = acc.UniformPlatoons(3, spacing=(25, 40), speed=(18, 22))
        >>> found = acc.monte_carlo(acc.LinearACC(), starts, samples=200, horizon=20)
        >>> acc.plot.settling(found).get_xlabel()
        'Time (s)'
    """
    ax = axes(ax)
    time = np.linspace(0.0, found.end_time.max(), 400)
    settled = np.searchsorted(np.sort(found.settling_time), time, side="right")
    ax.plot(time, 100 * settled / found.settling_time.size, **series(0))
    if not settled.any():
        note(ax, "No sample settled before its run ended")
    ax.set(xlabel="Time (s)", ylabel="Samples whose speeds have settled (%)", ylim=(-2, 102))
    return ax
