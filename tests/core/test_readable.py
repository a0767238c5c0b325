import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import acc_jax as acc
from acc_jax._core._readable import WIDTH, Readable

LAW = acc.Bidirectional(3.713, 20, 30, 35, acc.CubicPotential(5.1, 61))
TRUCK = acc.Vehicle(acc.IDM(), length=16.5, lag=0.6, limits=acc.Limits(0.8, 3.0))


class Box(Readable):
    content: object
    _hidden: int = 1


@pytest.mark.parametrize(
    ("content", "text"),
    [
        (None, ""),
        (jnp.array(0.25), "content=0.25"),
        (np.array([[1, 2], [3, 4]]), "content=[[1, 2], [3, 4]]"),
        (np.zeros((100, 5)), "content=<array of shape (100, 5)>"),
        (pd.DataFrame({"a": range(50)}), "content=<DataFrame of shape (50, 1)>"),
        ({"a": (1.0, "b", True)}, "content={'a': (1, 'b', True)}"),
        (jnp.tanh, "content=<function tanh>"),
        (jax.random.key(0), "content=<random key>"),
        (acc.Limits(2, 8), "content=Limits(acceleration=2, braking=8, jerk=inf)"),
    ],
)
def test_a_field_prints_by_value_or_in_summary(content, text):
    assert repr(Box(content)) == str(Box(content)) == f"Box({text})"


def test_laws_vehicles_and_fleets_print_as_the_calls_that_make_them():
    assert repr(LAW).startswith("Bidirectional(mu=3.713, eps=20, v_star=30, v_max=35, potential=")
    for shown in (LAW, TRUCK, acc.Fleet([TRUCK, LAW], [0, 1, 1]), acc.Mixed([LAW, LAW])):
        again = eval(
            repr(shown), {name: getattr(acc, name) for name in acc.__all__}, {"inf": np.inf}
        )
        assert repr(again) == repr(shown) and max(map(len, repr(shown).split("\n"))) <= WIDTH


def test_a_long_fleet_is_cut_short():
    fleet = acc.with_parameters(acc.Fleet([acc.IDM()], [0] * 500), a=np.linspace(1, 2, 500))
    assert "... 500 in all" in repr(fleet) and len(repr(fleet)) < 2000


@pytest.mark.parametrize("shown", [LAW, TRUCK, acc.Fleet([TRUCK, LAW]), acc.Mixed([LAW, TRUCK])])
def test_traced_stacked_and_emptied_modules_print(shown):
    texts = []
    eqx.filter_eval_shape(lambda x: texts.append(repr(x)), shown)
    assert "<traced" in texts[0]
    for change in (lambda x: np.stack([x, x]), lambda x: None, lambda x: "leaf"):
        assert repr(jax.tree.map(change, shown)).startswith(type(shown).__name__)


def test_a_users_law_prints_the_same_in_ipython():
    class Mine(acc.AbstractController):
        gain: float = 0.3
        L: float = 5.0

        def acceleration(self, view):
            return -self.gain * view.speed

    assert pytest.importorskip("IPython.lib.pretty").pretty(Mine()) == "Mine(gain=0.3, L=5)"
