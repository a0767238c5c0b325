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
    """Draw each measured car's speed against time.

    The lines run from dark for the front car to light for the last, and a long dropout breaks a
    line. Up to eight cars are named in a legend. More cars get a colour bar.

    Args:
        measured: the result of `read_recording`.
        ax: the Matplotlib axes to draw on. By default a new pyplot figure is made.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import acc_jax as acc
        >>> import pandas as pd
        >>> table = pd.DataFrame({"time (s)": [0, 1, 2], "speed (km/h)": [72, 75, 73]})
        >>> acc.plot.recording(acc.read_recording(table)).get_ylabel()
        'Speed (m/s)'
    """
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
