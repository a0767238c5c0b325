"""Measured speeds."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from ..recordings._drivers import who_drove
from ._style import axes, legend, literal, styled, vehicle_key, vehicle_lines

if TYPE_CHECKING:
    from ..recordings._recording import Recording

_LONGEST_AT_THE_SIDE = 12
"""A longer label goes under the panel, since at the side it would narrow every panel."""


@styled
def recording(measured: "Recording", ax: Axes | None = None) -> Axes:
    """Each car's speed against time, dark at the front. Long dropouts break lines."""
    ax = axes(ax)
    time, speed = measured._bridged()
    before = len(ax.lines)
    vehicle_lines(ax, time, speed, 1 + np.arange(len(measured.vehicles)))
    if ax.get_legend():
        cars = zip(measured.vehicles, measured.names, measured.drivers, strict=True)
        labels = [f"{n} {name}".strip() + f" ({who})" * bool(who) for n, name, who in cars]
        for line, label in zip(ax.lines[before:], labels, strict=True):
            line.set_label(literal(label))
        (vehicle_key if max(map(len, labels)) <= _LONGEST_AT_THE_SIDE else legend)(ax)
    else:
        ax.figure.axes[-1].set_ylabel("Place in the platoon")
        ax.set_title(who_drove(measured.vehicles, measured.drivers), fontsize=8, wrap=True)
    ax.set(xlabel="Time (s)", ylabel="Speed (m/s)")
    return ax
