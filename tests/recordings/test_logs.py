"""One pair of cars whose motion is known, in tables whose columns or units are easy to mistake."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import acc_jax as acc

SI = {"speed_unit": "m/s"}
T = np.arange(200) / 10
LEAD, OWN = 15 + 2 * np.cos(T / 2), 15 + np.cos(T / 2)
GAP, X = 20 + 2 * np.sin(T / 2), 15 * T + 2 * np.sin(T / 2)
PAIR = {"lead_speed_mps": LEAD, "ego_speed_mps": OWN, "gap": GAP}
LOG = {"t": T, "v_mps": OWN, "gap": GAP}


def csv(columns, **options):
    return pd.DataFrame(columns).to_csv(index=False, **options)


def check(rec, phrase="", atol=1e-6):
    assert_allclose(rec.time, T, atol=1e-5)
    assert_allclose(rec.speed, np.c_[LEAD, OWN], atol=atol)
    assert_allclose(rec.gap[:, 0], GAP, atol=1e-6)
    assert phrase in " ".join(rec.notes)
    return rec


def two_cars(time, car, speed, position):
    columns = {time: np.tile(np.arange(200), 2), car: np.repeat([1, 2], 200)}
    return pd.DataFrame(columns | {speed: np.r_[LEAD, OWN], position: np.r_[X + GAP + 4.5, X]})


def test_the_lengths_of_the_cars_check_a_formats_units(read):
    metric = two_cars("Frame_ID", "Vehicle_ID", "v_Vel", "Local_Y").assign(v_length=4.5)
    assert "lengths" in check(read(csv(metric)), "read in m and m/s").units["speed"]
    check(read(csv(metric.eval("v_Vel = 3.6 * v_Vel")), speed_unit="km/h"))
    feet = metric.assign(**{x: metric[x] / 0.3048 for x in ("v_Vel", "Local_Y", "v_length")})
    assert check(read(csv(feet))).notes == ()
    check(read(csv(feet.drop(columns="v_length")), car_length=4.5), "distances in ft")
    assert_allclose(read(csv(metric), distance_unit="ft").speed[:, 0], LEAD * 0.3048)


@pytest.mark.parametrize("name", ["timestep", "t", "time_index"])
def test_a_step_counter_is_not_the_time(read, name):
    content = csv({name: range(200), "time_elapsed": T} | PAIR)
    check(read(content), "count steps")
    check(read(content + "end\n"))
    assert read(content, frame_rate=20).duration == pytest.approx(9.95)


def test_a_counter_alone_is_noted_and_a_lap_time_is_no_clock(read):
    assert "--frame-rate" in read("timestep,v_mps\n0,9\n1,9\n2,9\n").notes[0]
    assert read(csv({"time": range(200), "lap time": T % 3, "v_mps": OWN})).duration == 199


def test_frames_show_against_a_velocity(read):
    content = csv({"time": range(200), "x": X, "y": 0, "vx": OWN, "vy": 0})
    with pytest.raises(ValueError, match=r"--frame-rate .* to 10\b"):
        read(content, **SI)


@pytest.mark.parametrize("header", [False, True])
def test_with_no_time_each_row_is_a_frame(read, header):
    content = csv({"Golf": LEAD, "Niro": OWN}, header=header)
    with pytest.raises(ValueError, match="--frame-rate"):
        read(content, **SI)
    with pytest.raises(ValueError, match="two rows or more"):
        read("", frame_rate=10)
    rec = read(content, frame_rate=10, **SI)
    assert_allclose(np.c_[rec.time, rec.speed], np.c_[T, LEAD, OWN])
    for columns in ({"v": OWN}, {"frame": range(7, 207), "v": OWN}):
        rec = read(csv(columns, header=header), frame_rate=10, **SI)
        assert_allclose(np.c_[rec.time, rec.speed], np.c_[T, OWN], atol=1e-9)


@pytest.mark.parametrize(
    ("more", "phrase", "atol"),
    [
        ({"dv[m/s]": OWN - LEAD}, "less the logged range rate", 1e-6),
        ({"RangeRate (km/h)": 3.6 * (LEAD - OWN)}, "plus the logged range rate", 1e-6),
        ({"rel_speed": 3.6 * (LEAD - OWN)}, "Not used: the range rate", 0.02),
        ({"pos": X}, "gap's rate of change", 0.02),
        ({"ID": 8, "leadID": 7, "lane": 2, "pos": X}, "as vehicle 7", 0.02),
    ],
)
def test_the_car_ahead_is_rebuilt_from_one_cars_gap(read, more, phrase, atol):
    rec = check(read(csv(LOG | more)), phrase, atol)
    assert_allclose(rec.pair(rec.vehicles[1]).gap, GAP)
    assert_allclose(read(csv(LOG | more), front=rec.vehicles[1]).speed, OWN[:, None])


@pytest.mark.parametrize("name", ["distance_to_lead", "Range", "lead_distance"])
def test_other_names_of_a_gap(read, name):
    check(read(csv({"t": T, "v_mps": OWN, name: GAP, "v_rel": LEAD - OWN})), "bumper to bumper")


def test_a_cut_in_or_a_lost_target_is_no_speed(read):
    gap = np.where((T > 5) & (T < 6), 255, GAP - 8 * (T > 12))
    rec = read(csv(LOG | {"gap": gap}))
    assert np.nanmax(abs(rec.speed[:, 0] - LEAD)) < 0.05 and np.isnan(rec.gap).sum() == 9
    assert "first at 12.1 s" in " ".join(rec.notes)


def test_no_car_is_rebuilt_from_what_is_no_gap_ahead(read):
    for content, options in (
        (csv({"t": T, "v_mps": OWN, "headway": GAP / OWN}), {}),
        (csv({"t": T, "lead_speed_mps": LEAD, "gap": GAP}), {}),
        (csv({"t": T, "v1_mps": LEAD, "v2_mps": OWN, "gap": GAP}), {"columns": {"speed": 2}}),
    ):
        rec = read(content, **options)
        assert rec.vehicles == (1,) and "Not used" in rec.notes[0]


@pytest.mark.parametrize("word", ["noise", "measured", "perturbed"])
def test_a_copy_of_a_column_is_no_car(read, word):
    noise = 0.1 * (-1) ** np.arange(200)
    copies = {f"fv_x_{word}": X + noise, f"fv_v_{word}": OWN + noise}
    columns = {"t": T} | copies | {"fv_x": X, "fv_v": OWN, "lv_x": X + GAP + 5, "lv_v": LEAD}
    check(read(csv(columns), **SI), f"Not used: the column 'fv_x_{word}'")


def test_a_column_of_runs_is_no_vehicle(read):
    first = pd.DataFrame({"t": T} | PAIR)
    runs = pd.concat([first.assign(n=1), (first[:150] + [0, 1, 1, 1]).assign(n=2)])
    check(read(csv(runs.rename(columns={"n": "trajectory_number"}))), "Only the run 1")
    for columns in ({}, {"vehicle": "n"}):
        with pytest.raises(ValueError, match="--column run=NAME") as refusal:
            read(csv(runs), columns=columns)
        assert "vehicle=" not in str(refusal.value)


def test_vissim_links(read):
    table = two_cars("$VEHICLE:SIMSEC", "NO", "SPEED", "POS")
    table["$VEHICLE:SIMSEC"] /= 10
    table["LANE\\LINK"], table["POS"] = np.divmod(table["POS"], 100)
    rec = read(csv(table, sep=";"), car_length=4.5, **SI)
    assert_allclose(rec.gap[:, 0], GAP, atol=0.01)
    assert "ring" not in " ".join(rec.notes)


def test_tgsim_with_a_velocity_and_a_column_acc(read):
    table = two_cars("time", "id", "speed", "along").assign(lane_kf=1, length_smoothed=4.5)
    table = table.eval(
        "time = time / 10\nxloc_kf = 0.6 * along\nyloc_kf = -0.8 * along\n"
        "speed_kf_x = 0.6 * speed\nspeed_kf_y = -0.8 * speed"
    )
    table["acc"] = np.repeat(["No", "Yes"], 200)
    rec = check(read(csv(table.drop(columns=["speed", "along"]))))
    assert (rec.format, rec.drivers) == ("TGSIM", ("human", "automated"))


@pytest.mark.parametrize("speed", [0, 0.5])
def test_a_ring_of_edges_on_which_the_cars_hardly_move(speed):
    time, car = (x.ravel() for x in np.meshgrid(T[:10], np.arange(22)))
    along, starts = 1 + car * 230 / 22 + speed * time, np.array([0, 70, 120, 175])
    edge, point = np.searchsorted(starts, along) - 1, 115 / np.pi * np.exp(1j * np.pi * along / 115)
    table = {"time": time, "id": car, "speed": speed, "x": point.real, "y": point.imag}
    table |= {"edge_id": edge, "lane_number": 0, "relative_position": along - starts[edge]}
    rec = acc.read_recording(pd.DataFrame(table))
    assert_allclose(rec.gap, np.full((10, 21), 230 / 22 - 5), atol=0.01 if speed else 0.15)


@pytest.mark.parametrize(("name", "day"), [("Time", 45_000), ("Date", 45_000), ("t", 738_000)])
def test_serial_dates(read, name, day):
    check(read(csv({name: day + 0.9999 + T / 86_400} | PAIR)), "serial dates")
    assert read(csv({name: day + np.arange(9) / 1440, "v_mps": 9})).duration == 480
    assert read(csv({"t": day + np.arange(9) / 1000, "v_mps": 9})).duration < 0.01


@pytest.mark.parametrize(("separator", "decimal"), [",.", ";,", "\t."])
def test_units_inside_cells(read, separator, decimal):
    def cells(values, unit):
        return [f"{x:.9f}{unit}".replace(".", decimal) for x in values]

    own = cells(OWN[:90], " m/s") + cells(OWN[90:] / 0.44704, "mph")
    columns = {"time": cells(1000 * T, " ms"), "v1": cells(3.6 * LEAD, " km/h"), "v2": own}
    content = csv(columns | {"gap": cells(GAP / 0.3048, " ft")}, sep=separator)
    assert check(read(content)).units["distance"] == "ft (from the cells)"
    check(read(content, speed_unit="mph"), "such as km/h, are read in that unit")


def test_a_unit_of_another_quantity_is_no_number(read):
    with pytest.raises(ValueError, match="must hold numbers"):
        read("t,v_mps\n0,3 m\n1,4 m\n")


def test_a_unit_in_one_cell_leaves_the_other_cells_in_the_headings(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "time (s),speed (mph)\n0,45\n1,72.42 km/h\n2,45\n3,45\n"
    )
    np.testing.assert_allclose(acc.read_recording(path).speed, 20.117, atol=1e-3)
    path.write_text("step,speed_mps\n0,20\n1,20.1\n2,20\n")
    assert acc.read_recording(path, frame_rate=10).duration == pytest.approx(0.2)


def test_a_gap_in_feet_or_a_count_of_frames_is_refused_and_a_held_gap_is_joined_up(tmp_path):
    time, path = np.arange(600) / 10, tmp_path / "log.csv"
    gap, rate = 30 + 4 * np.sin(0.4 * time), 1.6 * np.cos(0.4 * time)

    def read(header, *columns):
        np.savetxt(path, np.column_stack(columns), "%.4f", ",", header=header, comments="")
        return acc.read_recording(path)

    with pytest.raises(ValueError, match="in feet"):
        read("time,speed_mps,gap,range_rate", time, 20 - rate, gap / 0.3048, rate)
    with pytest.raises(ValueError, match="frames.*about 10"):
        read("time,speed_mps,gap_m,range_rate", np.arange(600), 20 - rate, gap, rate)
    held = read("time,speed_mps,gap_m", time, 20 - rate, gap[::10].repeat(10))
    np.testing.assert_allclose(held.speed[:580, 0], 20, atol=0.35)
