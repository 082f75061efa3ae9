import bz2
import gzip
import zipfile
from types import SimpleNamespace

import hatanaka
import ncompress
import numpy as np
import pytest
from observation_files import POSITION, START, record, rinex, saved

from stecal.errors import InputError
from stecal.io.summary import describe, peek

LAST = record("  2021     3     4    11    39   30.0000000     GPS", "TIME OF LAST OBS")


def at(second):
    return np.datetime64(START, "ns") + np.timedelta64(second, "s")


def test_observations(tmp_path):
    text = rinex(2.11, [0, 30, 60, 600, 630], marker="SITE\x1b[2J")
    summary = describe(saved(tmp_path, gzip.compress(text.encode())))
    assert (summary.kind, summary.format, summary.packing) == (
        "observations",
        "RINEX 2.11",
        ("gzip",),
    )
    assert (summary.start, summary.end, summary.interval) == (at(0), at(630), 30)
    assert (summary.systems, summary.gaps) == ("GRE", ((at(60), at(600)),))
    assert summary.signals["R"] == ("C1", "D1", "L1", "L2", "P2", "S1", "S2")
    assert "2021-03-04 05:01:00 to 2021-03-04 05:10:00" in str(summary)
    assert "GPS       2 satellites" in str(summary)
    assert "\x1b" not in str(summary)
    shown = []  # by a notebook
    summary._repr_pretty_(SimpleNamespace(text=shown.append), False)
    assert shown == [str(summary)]


@pytest.fixture(scope="module")
def long_file():
    return rinex(3.04, range(30, 24_000, 30), extra=LAST).encode()


@pytest.mark.parametrize(
    "pack",
    [bytes, gzip.compress, bz2.compress, lambda text: ncompress.compress(text), hatanaka.rnx2crx],
)
def test_peek_gives_station_and_span(tmp_path, long_file, pack):
    glance = peek(saved(tmp_path, pack(long_file)))
    assert (glance.kind, glance.station, glance.position) == ("observations", "SITE", POSITION)
    assert (glance.start, glance.end) == (at(30), at(23_970))


def test_peek_leaves_the_rest_of_the_file_alone(tmp_path, long_file):
    path = saved(tmp_path, gzip.compress(long_file, 0)[:-8] + b"checksum")
    assert peek(path).start == at(30)
    with pytest.raises(InputError, match="damaged"):
        describe(path)


def test_an_archive_of_several_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "day.zip", "w") as archive:
        archive.writestr("nav", record("     2.11           N", "RINEX VERSION / TYPE"))
        archive.writestr("late", rinex(2.11, [60]))
        archive.writestr("early", rinex(2.11, [0, 30]))
    summary, glance = describe(tmp_path / "day.zip"), peek(tmp_path / "day.zip")
    assert (summary.name, summary.end, summary.others) == ("day.zip", at(60), ("day.zip:nav",))
    assert (glance.start, glance.end) == (at(0), None)


def test_precise_orbits(tmp_path):
    position = "PG07" + f"{15000:14.6f}" * 3 + f"{1:14.6f}\n"
    body = "".join(f"*  2021  3  4  5 {minute:2}  0.00000000\n{position}" for minute in (0, 15, 30))
    text = f"#cP2021  3  4  5  0  0.00000000       3 ORBIT\n%c G  cc GPS\n{body}EOF\n"
    summary = describe(saved(tmp_path, text))
    assert (summary.format, summary.satellites, summary.interval) == ("SP3-c", ("G07",), 900)


@pytest.mark.parametrize("look", [describe, peek])
def test_a_file_of_no_known_kind_is_refused(tmp_path, look):
    with pytest.raises(InputError, match="web page"):
        look(saved(tmp_path, "<html>"))


@pytest.mark.parametrize(
    ("name", "kind", "systems", "start"),
    [
        ("formats/amel0010.21g", "navigation", "R", "2020-12-31"),
        ("formats/jplg0010.17i.gz", "ionex", "", "2017-01-01"),
        ("formats/code.bia", "bias-sinex", "GRE", "2024-08-24"),
        ("2018-001/P1C11801.DCB", "dcb", "G", "2018-01-01"),
        ("formats/POTS00DEU_R_20232540000_01D_05M_MM.rnx.gz", "weather", "", "None"),
    ],
)
def test_real_files_of_other_kinds(shared, name, kind, systems, start):
    summary = describe(shared / "data" / name)
    assert (summary.kind, summary.systems, str(summary.start)[:10]) == (kind, systems, start)


def test_a_path_must_name_one_file(tmp_path):
    for name in ("a.rnx", "b.rnx"):
        saved(tmp_path, rinex(3.04), name)
    assert describe(tmp_path / "a.*").name == "a.rnx"
    for pattern, cause in {"*.rnx": "names 2 files", "": "is a folder", "c*": "No file"}.items():
        with pytest.raises(InputError, match=cause):
            describe(tmp_path / pattern)
