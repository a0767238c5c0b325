"""Figures away from the defaults: few and many cars, long names, and collisions."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import acc_jax as acc
from acc_jax import plot
from acc_jax.plot import _animation, _style
from acc_jax.studies._run import Run

LONG = [f"{n} is a law with a very long name from a user's file"[:50] for n in range(8)]
SAFE, WEAK = acc.LinearACC(0.2, 0.8, 1.5), acc.LinearACC(0.02, 0.02, 0.6)
STOP = acc.SpeedProfile([0, 5, 10, 30], [20, 20, 2, 2])
CLOSE = acc.Measure("close", lambda m: m.gap < 25, unit="s")


def panel():
    return plot.figure()[1]


def entries(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def inches(ax):
    ax.figure.draw_without_rendering()
    return ax.bbox.size / ax.figure.dpi


def run_of(cars, crash=np.inf, ring=False):
    """Cars 20 m apart at 10 m/s, frozen from `crash` on."""
    time = np.arange(11.0)
    position = 10 * np.minimum(time, crash)[:, None] - 20.0 * np.arange(cars)
    speed = 10 + 1e-13 * position
    spacing = np.full((len(time), cars - (not ring)), 20.0)
    ending = np.array(0), np.array(crash), np.array(2 * np.isfinite(crash))
    return Run(time, spacing, speed, position, 0 * speed, *ending, ring)


@pytest.fixture(scope="module")
def compared():
    with pytest.warns(UserWarning):
        laws = {"safe": SAFE, "weak": WEAK}
        return acc.compare(laws, STOP, 2, horizon=30.0, measures=[CLOSE, "discomfort"])


@pytest.fixture(scope="module")
def crashed():
    with pytest.warns(UserWarning):
        return acc.amplification(WEAK, STOP, 3, horizon=30.0)


def test_a_tall_legend_does_not_squash_its_panel(crashed):
    short, tall = (plot.factors(dict.fromkeys(x, crashed), panel()) for x in ("ab", LONG))
    assert inches(tall)[1] > 0.9 * inches(short)[1]


def test_a_users_own_figure_keeps_its_size(crashed):
    made = _style.Figure(figsize=(5, 4))
    plot.factors(dict.fromkeys(LONG, crashed), made.subplots())
    assert made.get_figheight() == 4


def test_long_car_names_are_whole_and_do_not_narrow_the_panel():
    table = pd.DataFrame({"time": [0, 1, 2], "speed1": 20.0, "speed2": 21.0})
    cars = acc.read_recording(table, speed_unit="m/s", time_unit="s")
    usual = inches(plot.recording(cars, panel()))[0]
    ax = plot.recording(dataclasses.replace(cars, names=tuple(LONG[:2])), panel())
    assert entries(ax) == [f"1 {LONG[0]}", f"2 {LONG[1]}"]
    assert inches(ax)[0] >= usual


def test_a_label_wider_than_the_panel_is_wrapped(crashed):
    ax = plot.factors({"$ a " * 40: crashed}, panel())
    assert inches(ax)[0] > 4 and ax.get_legend().get_window_extent().width < ax.figure.bbox.width


@pytest.mark.parametrize("draw", [plot.speeds, plot.spacings, plot.accelerations, plot.time_space])
def test_a_collision_ends_the_figure_and_leaves_the_title_free(draw):
    ax = draw(run_of(3, crash=4.5), panel())
    assert ax.dataLim.x1 == 4.5 and [x.get_marker() for x in ax.lines].count("X") == 1
    assert "vehicle 2 collides" in ax.get_xlabel() and not ax.get_title("right")


def test_the_report_of_a_run_marks_its_collision_once():
    run = run_of(3, crash=4.5)
    panels = acc.report(dataclasses.replace(run, gap=run.spacing - 5)).figures["run"].axes
    marked = [ax.get_ylabel() for ax in panels for x in ax.lines if x.get_marker() == "X"]
    told = [ax.get_ylabel() for ax in panels if "collides" in ax.get_xlabel()]
    assert marked == told == ["Spacing (m)"]


def test_a_film_ends_at_a_collision():
    film = _animation._film_of(run_of(3, crash=4.5), 10)
    assert ["collided" in x for x in film.captions] == [False] * 9 + [True]
    assert (np.diff(film.position, axis=0) > 0).all()


def test_paths_on_a_ring_reach_both_edges():
    ax = plot.time_space(run_of(2, ring=True), panel())
    paths = np.clip(np.array(ax.collections[0].get_segments())[..., 1], 0, 40)
    assert ax.get_ylim() == (0, 40) and np.diff(paths).sum() == pytest.approx(2 * 100)


def test_round_off_does_not_fill_a_scale():
    assert np.ptp(plot.speeds(run_of(2), panel()).get_ylim()) > 0.5
    assert np.ptp(plot.time_space(run_of(2), panel()).collections[0].get_clim()) > 0.005


def test_the_leader_of_many_cars_lies_on_top():
    leader, *rest = plot.speeds(run_of(25), panel()).lines
    assert all(leader.zorder > x.zorder for x in rest)


@pytest.mark.parametrize("cars", [2, 25])
@pytest.mark.parametrize("draw", [plot.spacings, plot.accelerations])
def test_limits_are_in_view_and_have_one_entry(draw, cars):
    ax = draw(run_of(cars), panel(), limits=[-3.5, 40, np.inf])
    assert [x.get_ydata()[0] for x in ax.lines[-2:]] == [-3.5, 40]
    assert entries(ax).count("Limit") == 1 and len(entries(ax)) <= 3
    assert ax.get_ylim()[0] < -3.5 and ax.get_ylim()[1] > 40
    with pytest.raises(ValueError, match="limits must be"):
        draw(run_of(cars), panel(), limits=["high"])


def test_the_spacing_factor_of_a_collision_does_not_fill_the_scale(crashed):
    ax = plot.factors({"weak": crashed}, panel(), quantity="spacing")
    assert ax.get_ylim()[1] < 1e9 and entries(ax) == ["weak (collided)"]


@pytest.mark.parametrize("quantity", ["min_gap", "time_to_collision"])
def test_an_axis_does_not_run_down_to_the_round_off_of_a_collision(compared, quantity):
    found = dataclasses.replace(compared, **{quantity: np.array([[5.0], [1e-10]])})
    assert plot.comparison(found, panel(), quantity=quantity).get_yscale() == "linear"


def test_the_last_cars_are_drawn_with_their_leader(compared):
    time, speed = plot.comparison(compared, panel(), quantity="speed").lines[-1].get_data()
    assert time[-1] == 30
    np.testing.assert_allclose(speed, np.interp(time, STOP.time, STOP.speed), atol=1e-4)


def test_the_panels_of_a_comparison_share_one_legend_at_the_bottom(compared):
    panels = acc.report(compared).figures["comparison"].axes
    assert [ax for ax in panels if ax.get_legend()] == panels[-1:]


def test_a_law_without_a_potential_has_no_panel_for_its_spacing_factor(crashed):
    panels = acc.report(crashed).figures["factors"].axes
    assert len(panels) == 2 and all("δ" not in ax.get_ylabel() for ax in panels)


def test_a_map_of_stability_does_not_reach_below_zero():
    found = acc.stability_map(SAFE, {"time_gap": [0.1, 2.0], "k_speed": [0.0, 1.0]}, 20.0)
    ax = plot.stability_map(found, panel())
    assert ax.get_xlim()[0] == ax.get_ylim()[0] == 0


@pytest.mark.slow
def test_a_map_of_safety_does_not_reach_below_zero():
    stop = acc.Scenario(leader=STOP, vehicles=2, horizon=30.0)
    ax = plot.safety_map(acc.safety_map(SAFE, stop, {"lag": [0, 1], "delay": [0, 2]}), panel())
    assert ax.get_xlim()[0] == ax.get_ylim()[0] == 0


def test_an_empty_panel_says_why_and_keeps_the_axis_of_its_neighbours(compared):
    nothing = {"amplification": np.full((2, 1), np.nan), "collision_vehicle": np.array([2, 2])}
    empty = plot.comparison(dataclasses.replace(compared, **nothing), panel())
    assert "every law collided" in empty.texts[0].get_text()
    low, high = empty.get_xlim()
    assert (low, high) == plot.comparison(compared, panel(), quantity="min_gap").get_xlim()
    assert [x for x in empty.get_xticks() if low <= x <= high] == [2]


@pytest.mark.slow
def test_margins_side_by_side_share_a_scale():
    found = acc.margins(SAFE, acc.Scenario(leader=STOP, vehicles=2, horizon=30.0), points=4)
    assert len({plot.margin(found, name, panel()).get_ylim() for name in found}) == 1


@pytest.mark.parametrize(
    ("quantity", "title"),
    [
        ("close", "close (s)"),
        ("discomfort", "Discomfort, as RMS acceleration (m/s²)"),
        ("gamma", "Amplification γ"),
    ],
)
def test_a_comparison_draws_any_of_its_measures(compared, quantity, title):
    ax = plot.comparison(compared, panel(), quantity=quantity)
    values = compared.measures.get(quantity, compared.gamma)
    assert ax.get_ylabel() == title and ax.lines[0].get_ydata() == values[0]


def test_an_unknown_measure_lists_the_users_own(compared):
    with pytest.raises(ValueError, match="close, discomfort, but it is 'far'"):
        plot.comparison(compared, panel(), quantity="far")


def test_the_risk_of_an_event_is_not_drawn_against_a_gap():
    levels = pd.DataFrame({"gap": [2.0, 0.0], "probability": [0.1, 0.01]})
    found = acc.Risk(0.01, (0.005, 0.02), 9, 0.0, 0.0, levels, None, np.zeros(0), levels, 1, 0, "")
    assert plot.risk(found, panel()).get_xlabel() == "Gap (m)"
    ax = plot.risk(dataclasses.replace(found, event=CLOSE, threshold=3.0), panel())
    assert ax.get_xlabel() == "Shortfall of close from the threshold of 3 s"


def test_a_risk_with_one_level_has_a_decade_of_scale():
    levels = pd.DataFrame({"gap": [0.0], "probability": [0.7]})
    found = acc.Risk(0.7, (0.68, 0.72), 9, 0.0, 0.0, levels, None, np.zeros(0), levels, 1, 0, "")
    low, high = plot.risk(found, panel()).get_ylim()
    assert 10 * low < 0.7 < high


@pytest.mark.slow
def test_a_tradeoff_in_which_every_run_collides_keeps_its_panels():
    bounds = {"k_gap": (0.01, 0.02), "k_speed": (0.01, 0.02)}
    with pytest.warns(UserWarning):
        found = acc.tradeoff(WEAK, STOP, 2, bounds=bounds, points=2, map_size=2, horizon=30)
    assert [inches(ax)[0] > 4 for ax in acc.report(found).figures["tradeoff"].axes] == [True] * 2


def test_drivers_below_their_noise_floor_are_grey():
    table = pd.DataFrame(
        {"input": LONG[:3], "influence": [0.6, 0.2, 0.1], "noise_floor": [0.1, 0.3, 0.2]}
    )
    ax = plot.drivers(table, panel(), most=2)
    assert [x.get_width() for x in ax.patches] == [0.6, 0.2] and ax.yaxis_inverted()
    assert [np.ptp(x.get_facecolor()[:3]) == 0 for x in ax.patches] == [False, True]
    assert [x[0, 0] for x in ax.collections[0].get_segments()] == [0.1, 0.3]
    assert [x.get_text().replace("\n", " ") for x in ax.get_yticklabels()] == LONG[:2]
    assert plot.drivers(table[:0], panel()).texts
    with pytest.raises(ValueError, match="must have the columns"):
        plot.drivers(table[["input"]], panel())
