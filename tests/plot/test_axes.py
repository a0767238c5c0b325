import inspect

import numpy as np
import pytest

import acc_jax as acc

FIGURES = [
    x for x in acc.plot.__all__ if "ax" in inspect.signature(getattr(acc.plot, x)).parameters
]


@pytest.mark.parametrize("name", FIGURES)
def test_the_axes_may_come_second(name):
    draw = getattr(acc.plot, name)
    names = list(inspect.signature(draw).parameters)
    assert names[1] == "ax" or name in ("fit", "margin", "fluid_profiles", "fluid_time_space")


def test_axes_in_second_place_draw_what_they_do_in_third():
    model, density, speed = acc.macro.example_3()
    flow = acc.macro.exact(model, density, speed, np.linspace(-1, 3, 9), [0.0, 1.0])
    _, (old, second, named) = acc.plot.figure(1, 3)
    assert acc.plot.fluid_profiles(flow, "speed", old) is old
    assert acc.plot.fluid_profiles(flow, second, "speed") is second
    assert acc.plot.fluid_profiles(flow, named, field="speed") is named
    for ax in (old, second, named):
        np.testing.assert_array_equal(ax.lines[-1].get_ydata(), flow.speed[-1])
