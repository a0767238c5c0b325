"""One platoon whose true spacings are known, written in every way that a file can place it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import acc_jax as acc

NAMES = np.array(["c", "a", "d", "b"])  # Front first.


def road(time, place):
    """The distance along the road, and the speed."""
    phase = 0.3 * time - place
    return 500 + 15 * time - 25 * place + 4 * np.sin(phase), 15 + 1.2 * np.cos(phase)


def platoon(seconds=40, step=0.2, lag=0.0):
    place, time = np.meshgrid(np.arange(4), np.arange(0, seconds, step))
    time = time + lag * place
    along, speed = road(time, place)
    columns = {"time": time, "id": NAMES[place], "speed_mps": speed, "along": along}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def check(table, atol=1e-6, **options):
    table = table.drop(columns="along").sample(frac=1, random_state=0)
    rec = acc.read_recording(table, car_length=5, **options)
    along, speed = road(rec.origin + rec.time[:, None], np.arange(4))
    assert rec.names == tuple(NAMES)
    assert np.isfinite(rec.gap).mean() > 0.97 and not any("check" in x for x in rec.notes)
    for found, truth in ((rec.gap, -np.diff(along) - 5), (rec.speed, speed)):
        assert np.nanmax(abs(found - truth)[1:-1]) <= atol
    return rec


def on_circle(table, radius, turn=1, start=0.0, side=0.0):
    point = (radius + side) * np.exp(1j * (turn * table["along"].to_numpy() / radius + start))
    return table.assign(x=point.real, y=point.imag)


@given(st.floats(20, 3000), st.sampled_from([1, -1]), st.floats(0, 6.3), st.booleans())
def test_x_and_y_on_a_circle(radius, turn, start, speeds):
    table = on_circle(platoon(), radius, turn, start)
    check(table if speeds else table.drop(columns="speed_mps"), atol=0.05)


def test_a_bend_between_two_straights():
    along = (table := platoon())["along"].to_numpy()
    bend = np.clip(along - 700, 0, 50 * np.pi / 2) / 50
    point = 50j * (1 - np.exp(1j * bend)) + np.minimum(along - 700, 0)
    point += 1j * np.maximum(along - 700 - 50 * np.pi / 2, 0)
    check(table.assign(x=point.real, y=point.imag), atol=0.1)


def test_another_lane_and_oncoming_cars_are_told_apart_without_a_lane_column():
    own = on_circle(platoon(), 400)
    beside = on_circle(platoon().query("id == 'a'").eval("along = along + 9"), 400, side=3.5)
    oncoming = on_circle(platoon().query("id == 'c'").eval("along = 1500 - along"), 400, side=-1.9)
    rec = check(pd.concat([own, beside.assign(id="e"), oncoming.assign(id="f")]), atol=0.01)
    assert "Of the file's 6 vehicles, these are used" in "".join(rec.notes)


@pytest.mark.parametrize(("latitude", "longitude"), [(0, 179.995), (45, 8), (-70, -60)])
def test_latitude_and_longitude(latitude, longitude):
    # The lengths of a degree on WGS 84, from their Fourier series.
    at = np.radians(latitude)
    north = 111132.92 - 559.82 * np.cos(2 * at) + 1.175 * np.cos(4 * at)
    east = 111412.84 * np.cos(at) - 93.5 * np.cos(3 * at) + 0.118 * np.cos(5 * at)
    table = platoon()
    lon = (longitude + 0.8 * table["along"] / east + 180) % 360 - 180
    check(table.assign(lat=latitude + 0.6 * table["along"] / north, lon=lon), atol=0.01)


@pytest.mark.parametrize("speeds", [True, False])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("length", [150, 2000 / 3])
def test_positions_on_a_ring(length, direction, speeds):
    table = platoon().eval(f"position = ({direction} * along) % {length}")
    rec = check(table if speeds else table.drop(columns="speed_mps"), atol=0.1)
    assert f"every {length:.4g} m" in "".join(rec.notes)


def test_any_car_can_lead_a_full_ring():
    table = platoon().eval("position = along % 100").drop(columns="along")
    rec = acc.read_recording(table)
    assert rec.names == tuple(NAMES) and "c is taken as the front" in rec.notes[1]
    assert acc.read_recording(table, front="a").names == ("a", "d", "b", "c")


def on_edges(table):
    starts = np.array([0, 520, 700, 712, 730, 1000])
    edge = np.searchsorted(starts, table["along"]) - 1
    return table.assign(position=table["along"] - starts[edge], edge=np.array([*"qwerty"])[edge])


@pytest.mark.parametrize("step", [0.2, 1.0])
def test_positions_that_start_again_on_each_edge(step):
    table = on_edges(platoon(step=step))
    check(table, atol=0.02)
    check(table.assign(position=table["along"]))
    nameless = table.drop(columns="edge")
    check(nameless.assign(x=table["along"], y=0.0))
    rec = acc.read_recording(nameless)
    assert np.isnan(rec.gap).all() and "--column edge=NAME" in "".join(rec.notes)


def test_a_velocity_along_an_axis_that_points_backward():
    check(platoon().eval("x = -along\nspeed_mps = -speed_mps"))
    check(
        platoon()
        .eval(
            "x = -0.6 * along\ny = 0.8 * along\nvx_mps = -0.6 * speed_mps\nvy_mps = 0.8 * speed_mps"
        )
        .drop(columns="speed_mps")
    )


def test_one_stray_position_is_no_ring():
    table = platoon().eval("position = along")
    table.loc[401, "position"] = 0
    rec = acc.read_recording(table.drop(columns="along"))
    assert rec.names == tuple(NAMES) and "ring" not in "".join(rec.notes)


def test_loggers_with_clocks_of_their_own():
    rec = check(platoon(lag=0.037).eval("position = along"), atol=0.005)
    assert "interpolated every 0.2 s" in "".join(rec.notes)


def test_a_wide_table_takes_its_order_from_its_places():
    table = on_circle(platoon(), 200).replace({"id": {"a": 1, "b": 2, "c": 3, "d": 4}})
    wide = table.pivot(index="time", columns="id", values=["x", "y"])
    wide.columns = [f"{axis}{car} (m)" for axis, car in wide.columns]
    rec = acc.read_recording(wide, car_length=5)
    assert rec.vehicles == (3, 1, 4, 2) and "in the order 3, 1, 4, 2" in rec.notes[1]
    assert_allclose(rec.gap, -np.diff(road(rec.time[:, None], np.arange(4))[0]) - 5, atol=0.01)


def test_a_wrong_order_or_an_odometer_is_never_silent():
    table = platoon().eval("position = along").drop(columns="along")
    assert "c behind a for 0%" in acc.read_recording(table, cars=["a", "c"]).notes[0]
    behind = table["id"].map(dict(zip(NAMES, NAMES[1:], strict=False)))
    rec = acc.read_recording(table.assign(leader=behind))
    assert rec.names == tuple(NAMES) and "the cars it names are behind" in rec.notes[0]
    table["position"] -= table.groupby("id")["position"].transform("first")
    rec = acc.read_recording(table)
    assert np.isnan(rec.gap).all() and "same place" in rec.notes[0]
