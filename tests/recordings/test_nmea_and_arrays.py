"""Logs of satellite receivers, and the files of MATLAB and NumPy."""

import functools
import gzip
import io
import operator
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from tests.recordings.test_logs import GAP, LEAD, OWN, SI, T, check


def sentence(body):
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n"


def nmea(*kinds):
    """A car drives south at 20 m/s over midnight. At 40° a minute of latitude is 1850.58 m."""
    lines = []
    for at, clock in enumerate(["235957", "235958", "235959", "000000", "000001", "000002"]):
        place = f"{4000 + 20 * at / 1850.58:.6f},S,00300.0000,W"
        date = "311224" if at < 3 else "010125"
        bodies = {
            "GGA": f"GPGGA,{clock}.00,{place},1,09,0.9,10.0,M,0.0,M,,",
            "RMC": f"GNRMC,{clock}.00,A,{place},38.877,180.0,{date},,,A",
            "GSV": "GPGSV,1,1,01,05,40,083,46",
        }
        lines += [sentence(bodies[kind]) for kind in kinds]
    return lines


@pytest.mark.parametrize("kinds", [["GGA"], ["RMC"], ["GSV", "GGA", "RMC"]])
def test_nmea(read, kinds):
    text = "".join(lines := nmea(*kinds))
    stamped = "".join(f"[12:00:00] {line}" for line in lines)
    cut = "N,0*1F\r" + text.replace("\n", "")
    for content in (text, cut, stamped, gzip.compress(text.encode())):
        rec = read(content)
        assert_allclose(np.c_[rec.time, rec.speed], np.c_[0:6, [20] * 6], atol=0.005)
        assert rec.format == "NMEA" and bool(rec.notes) == ("RMC" not in kinds)


def test_nmea_with_damage_or_no_fix(read):
    lines, no_fix = nmea("RMC"), sentence("GNRMC,000000.00,V,,,,,,,010125,,,N")
    lines[1], lines[3] = lines[1].replace("38.877", "98.877"), no_fix
    rec = read("".join(lines) + lines[0][:30])
    assert rec.time.tolist() == [0, 2, 4, 5] and "3 RMC sentences" in rec.notes[0]
    with pytest.raises(ValueError, match="NMEA log must have"):
        read(no_fix * 3)


def mat(**arrays):
    scipy.io.savemat(file := io.BytesIO(), arrays, do_compression=True)
    return file.getvalue()


def npz(**arrays):
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return file.getvalue()


@pytest.mark.parametrize("saved", [mat, npz])
def test_vectors_and_matrices(read, saved):
    check(read(saved(t=T, v_lead=LEAD, v_ego=OWN, gap=GAP, dt=0.1, k=[1, 2]), **SI), "variable k,")
    check(read(saved(time=T, speed=np.array([LEAD, OWN]), gap=GAP), **SI))
    columns = {"time": 1, "speed": [2, 3], "gap": 4}
    for matrix in (np.c_[T, LEAD, OWN, GAP], np.array([T, LEAD, OWN, GAP])):
        check(read(saved(data=matrix), columns=columns, **SI))
    with pytest.raises(ValueError, match="damaged|zip archive"):
        read(saved(t=T, v=OWN)[:-30], **SI)


def test_structures(read):
    run = {"t": T, "v1": LEAD, "v2": OWN, "gap": GAP}
    check(read(mat(log=run), **SI))
    content = mat(first=run | {"t": 2 * T}, second=run)
    with pytest.raises(ValueError, match="--sheet"):
        read(content, **SI)
    check(read(content, sheet="second", **SI))
    np.save(file := io.BytesIO(), np.rec.fromarrays([*run.values()], names=[*run]))
    check(read(file.getvalue(), **SI))
    with pytest.raises(ValueError, match="save -v7"):
        read(b"MATLAB 7.3 MAT-file" + bytes(200))


def test_nothing_is_unpickled(read, tmp_path):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    pickled = np.array([Marker()] * 200)
    assert "variable extra" in read(npz(t=T, v_mps=OWN, extra=pickled)).notes[0]
    np.save(file := io.BytesIO(), pickled)
    for content in (npz(extra=pickled), file.getvalue()):
        with pytest.raises(ValueError, match="plain arrays"):
            read(content)
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize(("limit", "most"), [("MAX_ROWS", 100), ("MAX_BYTES", 5000)])
def test_the_limits_hold_unpacked(read, monkeypatch, limit, most):
    monkeypatch.setattr(f"acc_jax.recordings._files.{limit}", most)
    zeros, log = np.zeros(2000), "".join(nmea("GGA") * 50).encode()
    for content in (npz(t=zeros), mat(log={"t": zeros}), gzip.compress(log)):
        with pytest.raises(ValueError, match="must have at most"):
            read(content)
