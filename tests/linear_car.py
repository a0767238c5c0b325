"""SciPy's solution for a linear ACC behind a leader, from a steady start."""

import numpy as np
from scipy.signal import lsim


def linear_follower(times, ahead, time_gap=1.1, k_gap=0.23, k_speed=0.07, lag=0.0, delay=0.0):
    """The follower's gap, speed and acceleration. The delay is a Padé approximant of order 4."""
    s, pade = np.poly1d([1, 0]), np.poly1d([1, 20, 180, 840, 1680])
    late, drive = pade(-delay * s), pade(delay * s) * (1 + lag * s)
    loop = drive * s * s + late * (k_gap + (k_speed + k_gap * time_gap) * s)
    to_speed = late * (k_gap + k_speed * s)
    gap, speed, acceleration = (
        lsim((numerator.c, loop.c), ahead - ahead[0], times)[1]
        for numerator in (drive * s + late * (k_gap * time_gap), to_speed, to_speed * s)
    )
    return 2.0 + time_gap * ahead[0] + gap, ahead[0] + speed, acceleration
