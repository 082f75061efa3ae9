"""Receivers' own files, wherever RINEX is read."""

import gzip
import io
import random
import re
import warnings
import zipfile
from collections import Counter

import numpy as np
import pytest
import xarray as xr
from stream_files import (
    SECOND,
    START,
    as_ubx,
    assert_alike,
    convbin,
    epochs,
    gps_orbits,
    legacy,
    rawx,
    sbf,
    truth,
    ubx,
    ubx_message,
)

import stecal
from stecal import DataWarning, InputError, describe, read_observations, read_orbits
from stecal.cli import main
from stecal.inventory import take_inventory
from stecal.io.files.framing import Framer
from stecal.io.products.records import from_variables
from stecal.io.streams import encode_rtcm
from stecal.io.streams.rtcm_writer import framed, message
from stecal.synthetic import simulate

SENTENCE = b"$GNGLL,,,,,,V,N*7A\r\n"


@pytest.fixture(scope="module")
def hour():
    """A station, and its RTCM 3 without the message that gives the date."""
    orbits = gps_orbits(START)
    station = simulate(45, 10, START, duration=3600, orbits=orbits)
    parts = encode_rtcm(station.observations, orbits)
    date_length = len(message(1013, {}))
    return station, [part[date_length:] if part[3:5] == b"\x3f\x50" else part for part in parts]


@pytest.fixture
def log(hour, tmp_path):
    (tmp_path / "logs").mkdir()
    (path := tmp_path / "logs" / "my.dat").write_bytes(b"".join(hour[1]))
    return path


@pytest.fixture
def undated(hour, tmp_path):
    (path := tmp_path / "undated").write_bytes(b"".join(hour[1][1:20]))
    return path


def zipped(content):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("log", content)
    return stream.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped, (SENTENCE * 3000).__add__])
def test_a_file_is_known_by_content(pack, tmp_path):
    (path := tmp_path / "site0360.21o").write_bytes(pack(as_ubx(truth())))
    with warnings.catch_warnings(action="error"):
        found = read_observations(path)
    assert_alike(found, truth())
    assert {sv[0] for sv in read_observations(path, systems="RE").sv.values} == {"R", "E"}


def test_open_files_are_read_and_left_as_they_were(log, hour, tmp_path):
    with log.open("rb") as stream:
        xr.testing.assert_identical(read_observations(stream), read_observations(log))
        xr.testing.assert_identical(read_orbits([stream]), read_orbits(log))
        assert describe(stream) == describe(log)
    with log.open(encoding="utf-8") as stream, pytest.raises(InputError, match="'rb'"):
        read_observations(stream)
    (rinex,), orbits = hour[0].write(tmp_path)
    text = io.StringIO(rinex.read_text())
    xr.testing.assert_equal(read_observations(text), read_observations(rinex))
    assert describe(io.BytesIO(orbits.read_bytes())).kind == "sp3"


def test_damage_is_skipped_counted_and_reported(hour):
    parts = list(hour[1])
    parts[5], parts[9] = parts[5][:-1] + b"?", parts[9][:30]
    content = gzip.compress(b"".join(parts)[7:])[:-300]
    with pytest.warns(DataWarning) as caught:
        found = read_observations(io.BytesIO(content))
    assert "cut off" in str(caught[0].message) and "2 damaged stretches" in str(caught[1].message)
    assert found.dropped_damaged_stretches == 2
    assert np.isin(hour[0].observations.time[:12], found.time).tolist().count(False) == 2
    assert_alike(hour[0].observations, found, "C", whole=False)


def test_files_join_in_any_order_with_one_that_has_no_observations(hour, log):
    pieces = [b"".join(hour[1][60:]), message(1005, {}), b"".join(hour[1][:70])]
    with pytest.warns(DataWarning, match="adds nothing"):
        joined = read_observations(map(io.BytesIO, pieces))
    xr.testing.assert_equal(joined, read_observations(log))


def test_the_week_is_asked_for(undated, hour):
    for read in read_observations, describe, stecal.calibrate:
        with pytest.raises(InputError, match=r"undated is RTCM 3.*date="):
            read(undated)
    found = read_observations(undated, date="2021-02-03")
    assert found.time[0] == hour[0].observations.time[1]


def test_the_ephemerides_overrule_a_date_which_overrules_the_receiver(log, undated):
    with pytest.warns(DataWarning, match="2021-02-05 by its own account"):
        xr.testing.assert_equal(read_observations(log, date="2022-01-01"), read_observations(log))
    an_era_early = message(1013, {"DF051": 59_250 - 7168, "DF052": 54_000})
    with pytest.warns(DataWarning, match="2021-02-05, but its receiver"):
        read_observations(io.BytesIO(an_era_early + undated.read_bytes()), date=START)


def test_glonass_alone_begins_on_the_given_day():
    found = read_observations(io.BytesIO(legacy(1012, 4 * 3_600_000)), date=START)
    assert found.time == np.datetime64("2021-02-05T01:00:18")


def test_epochs_before_the_receiver_knows_the_date_are_dropped():
    satellites = next(epochs(truth()))[1]
    content = rawx(5, satellites) + rawx(1024 * 604_800, satellites) + as_ubx(truth())
    with pytest.warns(DataWarning, match="1 undated messages; 1 misdated messages"):
        assert_alike(read_observations(io.BytesIO(content)), truth())


def test_another_station_in_the_file_is_reported(log, hour):
    with pytest.warns(DataWarning, match="several stations"):
        found = read_observations(io.BytesIO(log.read_bytes() + message(1005, {"DF025": 6.37e6})))
    np.testing.assert_allclose(found.position, hour[0].observations.position, 0, 1e-3)


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        (sbf(4109, bytes(50)), "Meas3.*sbf2rin"),
        (ubx(b"\x02\x10", bytes(8)), "RXM-RAW .*convbin"),
        (framed([(1071, 12), (0, 60), (0, 60), (0, 60)]), "MSM4"),
        (ubx_message("NAV-PVT"), "no observations.*RXM-RAWX"),
        (SENTENCE * 5, "NMEA"),
        (
            b"\xaa\x44\x12\x1c" + random.Random(0).randbytes(999),
            "NovAtel.*BINEX.*convbin.*runpkr00",
        ),
    ],
    ids=range(6),
)
def test_what_is_not_read_is_refused_with_a_remedy(content, remedy):
    for read in read_observations, describe:
        with pytest.raises(InputError, match=remedy):
            read(io.BytesIO(content))


def test_a_file_of_ephemerides_alone():
    orbits = gps_orbits("2025-05-23T15:00")
    observations = truth().isel(time=[0]).assign_coords(time=[np.datetime64("2025-05-23T15", "ns")])
    first = next(encode_rtcm(observations, orbits))
    messages = Framer(Counter()).messages(first)
    stream = io.BytesIO(b"".join(one for _, one in messages if one[3] << 4 | one[4] >> 4 == 1019))
    with pytest.raises(InputError, match="date="):  # it may as well be of 2005
        read_orbits(stream)
    found = read_orbits(stream, date="2025-05-23")
    assert found.sizes["keplerian"] == 60 and found.keplerian_time.isin(orbits.keplerian_time).all()
    assert describe(stream, date="2025-05-23").kind == "navigation"
    with pytest.raises(InputError, match="only ephemerides"):
        read_observations(stream, date="2025-05-23")
    galileo = message(1046, {"DF252": 1, "DF289": 2367 - 1024, "DF304": SECOND})
    with pytest.warns(DataWarning, match="1 of E01"):  # It is no orbit, but tells the era.
        assert read_orbits(io.BytesIO(stream.getvalue() + galileo)).sizes["keplerian"] == 60


def test_describe(log):
    summary = describe(log)
    assert (summary.kind, summary.format, summary.interval) == ("observations", "RTCM 3", 30)
    assert summary.signals == {"G": ("C1C", "C2W", "L1C", "L2W")}
    assert re.search(r"(?s)receiver's own output.*15:59:30.*of 30 satellites", str(summary))


@pytest.mark.filterwarnings("ignore::stecal.DataWarning")
def test_calibrate_needs_nothing_else(log, hour, tmp_path, monkeypatch, capsys):
    expected = stecal.calibrate(hour[0].observations, gps_orbits(START), method="arc")
    monkeypatch.chdir(tmp_path)
    assert main(["calibrate", str(log), "--method", "arc"]) == 0
    np.testing.assert_allclose(stecal.read_result("my.nc").stec, expected.stec, 0, 0.05)
    assert main(["calibrate", str(log)]) == 1
    assert "my.nc exists" in capsys.readouterr().err
    with pytest.raises(InputError, match="no ephemerides"):
        stecal.calibrate(hour[0].observations)


@pytest.mark.filterwarnings("ignore::stecal.DataWarning")
def test_the_date_reaches_every_reader(undated, log, tmp_path, capsys, no_cluster):
    assert main(["info", str(undated), "--date", "2021-036"]) == 0
    assert "2021-02-05 15:00:30" in capsys.readouterr().out
    options = ["--orbits", str(log), "--date", "2021-02-04", "--method", "arc"]
    assert main(["calibrate", str(undated), "-o", str(tmp_path / "tec.nc"), *options]) == 0
    assert (
        main(["batch", str(undated), "-o", str(tmp_path / "tec"), "--workers", "1", *options]) == 0
    )
    alone, in_batch = stecal.read_result(tmp_path / "tec.nc"), next(tmp_path.glob("tec/*/*.nc"))
    np.testing.assert_allclose(stecal.read_result(in_batch).stec, alone.stec, 0, 1e-3)


def test_a_second_system_gives_the_position_that_the_first_cannot():
    station = simulate(45, 10, START, duration=600, systems="GE")
    observations = station.observations
    few = [sv for sv in observations.sv.values if sv[0] == "E"] + [observations.sv.item(-1)]
    log = io.BytesIO(b"".join(encode_rtcm(observations.sel(sv=few).drop_attrs())))
    with pytest.warns(DataWarning, match="code solution"):
        tracks = stecal.prepare(log, station.orbits)
    assert tracks.systems == "GE" and tracks.latitude == pytest.approx(45, abs=1e-3)


def test_an_inventory_takes_a_file_for_observations_and_orbits(log, undated):
    stations, orbits, (failure,) = take_inventory(undated.parent, undated.parent)
    assert (stations, orbits) == ({"45.000N 10.000E": [str(log)]}, [str(log)])
    assert "date=" in failure
    assert not take_inventory(undated.parent, date=START).failures


@pytest.mark.filterwarnings("ignore::stecal.DataWarning")
@pytest.mark.parametrize(
    ("name", "protocol", "date", "count", "orbits"),
    [
        ("dropped-packets-STR24.rtcm3", "rtcm3", "2018-07-12", 1312, 64),
        ("RTK134_202102051543.rtcm3", "rtcm3", "2021-02-05", 971, 17),
        ("GMSD7_20121014.rtcm3", "rtcm3", "2012-10-13", 257, 31),
        ("switch-legacy-msm-legacy-msm.rtcm", "rtcm3", "2018-05-23", 422, 0),
        ("pygpsdata-rtcm3.log", "rtcm3", "2022-02-08", 158, 0),
        ("pygpsdata_testobsnavdata.log", "ubx", "2026-04-13", 75, 15),
        ("F9T-L2-5min.ubx.gz", "ubx", "2025-08-11", 299, 0),
        ("16dBatt_no_interference_coldstart.ubx.gz", "ubx", "2025-04-25", 562, 9),
        ("log_0000.sbf", "sbf", "2025-04-01", 12, 44),
    ],
)
def test_real_recordings_against_rtklib(name, protocol, date, count, orbits, shared, tmp_path):
    path = shared / "data" / "streams" / name
    content = gzip.decompress(path.read_bytes()) if name.endswith(".gz") else path.read_bytes()
    (tmp_path / "log").write_bytes(content)
    theirs, navigation = convbin(tmp_path / "log", protocol, tmp_path, date)
    ours = read_observations(path)
    assert ours.sizes["time"] == count
    if name.startswith("GMSD"):  # It stamps BeiDou with GPS time, and RTKLIB keeps nothing else.
        theirs["time"] = theirs.time - np.timedelta64(14, "s")
    assert_alike(ours, theirs, "CLD" if protocol == "sbf" else "CLDS", whole=False)
    if not orbits:
        return
    ours, theirs, compared = read_orbits(path), read_orbits(navigation), 0
    for table in "keplerian", "glonass":
        one, other = from_variables(ours, table), from_variables(theirs, table)
        pairs = (one["sv"][:, None] == other["sv"]) & (one["time"][:, None] == other["time"])
        rows, columns = pairs.nonzero()
        compared += len(set(rows))
        for field in one.keys() - {"sv", "time"}:
            np.testing.assert_allclose(one[field][rows], other[field][columns], 1e-7, 1e-12)
    assert compared == orbits


@pytest.mark.filterwarnings("ignore::stecal.DataWarning")
def test_a_network_is_given_the_week(undated, hour):
    network = stecal.calibrate_network(undated, hour[0].orbits, date="2021-02-03")
    alone = stecal.calibrate(undated, hour[0].orbits, date="2021-02-03")
    np.testing.assert_array_equal(network.stec.isel(station=0), alone.stec)
