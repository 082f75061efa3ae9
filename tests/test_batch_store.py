"""An output folder loses nothing, whatever is run into it."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from batch_files import (
    DAY,
    HOUR,
    batch_runner,
    outcomes,
    station,
    unpack_kept,
    write_orbits,
    write_span,
)

from stecal import DataWarning, InputError, open_results, read_result, write_result
from stecal.io.files.output import safe_name

pytestmark = pytest.mark.filterwarnings("ignore::stecal.DataWarning")


@pytest.fixture
def run(tmp_path, monkeypatch):
    write_orbits(tmp_path / "in", [0, 1])
    return batch_runner(tmp_path, monkeypatch)


@pytest.fixture
def observe(tmp_path):
    """Write six hours of the station at 35° S, or of that at 10° N."""

    def observe(file="latest.rnx", start=0 * DAY, north=False, **header):
        simulated = station("BBBB", 10.0, days=2) if north else station()
        return write_span(simulated, tmp_path / "in" / file, start, 6 * HOUR, **header)

    return observe


def latitudes(output):
    latitude = open_results(output).latitude.max("day")
    return dict(zip(latitude.station.values, latitude.values.round(), strict=True))


@pytest.mark.parametrize(
    ("first", "second", "forget"),
    [
        ({"station": "BASE"}, {"station": "base"}, False),
        ({"station": "BASE"}, {"station": "BASE"}, True),
        (
            {"station": "BASE", "position": np.zeros(3)},
            {"station": "BASE", "position": np.zeros(3)},
            False,
        ),
    ],
)
def test_a_namesake_of_an_earlier_run_gets_its_own_label(
    run, observe, tmp_path, first, second, forget
):
    observe(**first)
    run()
    if forget:
        shutil.rmtree(tmp_path / "out/.stecal")
    observe(north=True, **second)
    assert sorted(run().outcome) == ["done", "kept"]
    (base, south), (namesake, north) = latitudes(tmp_path / "out").items()
    assert (base, south, north) == ("BASE", -35, 10)
    assert namesake.startswith(f"{second['station']} ") and namesake.endswith("W")
    observe("first.rnx", **first)
    assert outcomes(run()) == "done current"  # The file has another name.
    assert len(latitudes(tmp_path / "out")) == 2


def test_names_that_differ_in_one_foreign_letter_stay_apart(run, observe, tmp_path):
    for name in ("Tromsø", "Tromså", "TROMSØ"):
        path = observe(station="#" * len(name))
        path.write_bytes(path.read_bytes().replace(b"#" * len(name), name.encode("latin-1")))
        run()
    assert latitudes(tmp_path / "out") == {"Tromså": -35, "Tromsø": -35}
    assert {path.parent.name for path in tmp_path.glob("out/*/*.nc")} == {"TROMSA", "TROMSO"}


def test_a_folder_that_0_2_0_named_with_an_accent_opens_and_keeps_its_name(
    run, observe, tmp_path, monkeypatch, accented_home
):
    path = observe(station="######")
    path.write_bytes(path.read_bytes().replace(b"######", "Tromsø".encode("latin-1")))
    with monkeypatch.context() as patch:
        patch.setattr("stecal.inventory.stations.ascii_name", safe_name)
        run()
    assert outcomes(run()) == "current"
    shutil.rmtree(tmp_path / "out/.stecal")
    assert outcomes(run()) == "current"
    assert [path.parent.name for path in tmp_path.glob("out/*/*.nc")] == ["TROMSØ"]
    assert open_results(tmp_path / "out").stec.count() > 0


def test_namesakes_without_positions_are_told_apart_by_their_codes(run, observe, tmp_path):
    for file, start, north in (("a", 0, False), ("b", 6, False), ("c", 0, True)):
        observe(file, start * HOUR, north, station="BASE", position=np.zeros(3))
    assert outcomes(run()) == "done done"
    assert sorted(latitudes(tmp_path / "out").values()) == [-35, 10]


def test_a_reused_file_name_hides_no_earlier_day(run, observe, tmp_path):
    observe()
    run()
    path = observe(start=DAY)
    assert outcomes(run()) == "kept done"
    path.write_bytes(b"")
    observe("other.rnx", north=True)
    assert run().outcome.tolist() == ["kept", "kept", "done", "failed"]
    assert open_results(tmp_path / "out").latitude.count() == 3


@pytest.mark.parametrize("change", ["hours", "place"])
def test_a_result_of_other_hours_or_another_place_is_not_overwritten(run, observe, change):
    observe()
    earlier = read_result(run().file[0])
    if change == "hours":
        observe(start=6 * HOUR)
    else:  # a header copied from the first station
        observe(north=True, station="AAAA", position=earlier.position)
    summary = run()
    (keepsake,) = Path(summary.file[0]).parent.glob("*.earlier-*.nc")
    assert str(keepsake) in summary.warnings[0]
    xr.testing.assert_identical(read_result(keepsake), earlier)


def test_a_damaged_result_is_redone(run, observe, tmp_path):
    observe()
    path = Path(run().file[0])
    whole = path.read_bytes()
    middle = len(whole) // 2
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for content in (flipped, whole[:middle], b""):
        status = path.stat()
        path.write_bytes(content)
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
        assert outcomes(run()) == "done"
        assert [file.read_bytes() for file in path.parent.iterdir()] == [whole]

    shutil.rmtree(tmp_path / "out/.stecal")
    assert outcomes(run()) == "current"
    path.write_bytes(whole[:-4096] + bytes(4096))
    assert outcomes(run()) == "done"

    path.write_bytes(flipped)
    observe(start=DAY)
    summary = run()
    assert outcomes(summary) == "failed done"
    assert "is damaged" in summary.cause[0]


@pytest.mark.parametrize("files_that_fit", range(5))
def test_a_full_disk_stops_the_run_with_one_line(run, observe, monkeypatch, files_that_fit):
    room = iter(range(files_that_fit))

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    observe()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(InputError, match=r"^Cannot write .*No space left on device[^\n]*$"):
            run()
    assert outcomes(run()) in ("done", "current")


@pytest.fixture
def released(tmp_path):
    """What release 0.1.0 saved of AAAA on two days and of BBBB on the second, an hour of each."""
    unpack_kept("batch-0.1.0.tar.gz", tmp_path / "out")
    return {path: xr.load_dataset(path) for path in sorted(tmp_path.glob("out/*/*.nc"))}


def assert_opens_whole(output, results):
    whole = open_results(output).compute()
    for day in results:
        part = whole.sel(station=day.station, day=day.day, time=day.time, sv=day.sv)
        for name in set(day.variables) - {"arc"}:
            np.testing.assert_array_equal(part[name].values, day[name].values)
        assert np.unique(part.arc).size == np.unique(day.arc).size
        assert part.latitude == day.latitude
    return whole


@pytest.mark.filterwarnings("error::stecal.DataWarning")
def test_a_folder_of_the_first_release_opens_whole(released, tmp_path):
    whole = assert_opens_whole(tmp_path / "out", released.values())
    assert len(released) == 3
    assert whole.stec.count() == sum(day.stec.count() for day in released.values())
    assert np.unique(whole.arc).size - 1 == sum(day.arc.max() + 1 for day in released.values())


def test_a_run_into_a_folder_of_the_first_release_loses_nothing(released, run, observe, tmp_path):
    observe(start=DAY, station="aaaa")
    observe("namesake.rnx", DAY, station="BBBB")
    assert outcomes(run(method=lambda tracks: 1 / 0)) == "kept failed kept failed"
    assert_opens_whole(tmp_path / "out", released.values())
    summary = run()
    assert outcomes(summary) == "kept done kept done"
    assert summary.station.tolist() == ["AAAA", "AAAA", "BBBB", "BBBB 35.000S 58.000W"]
    assert_opens_whole(tmp_path / "out", [released[Path(summary.file[n])] for n in (0, 2)])
    assert len(list(tmp_path.glob("out/*/*.nc*"))) == 4


def test_two_meanings_of_vtec_are_not_mixed_in_silence(released, tmp_path):
    path, day = released.popitem()
    write_result(day.assign_attrs(format_version=2), path)
    with pytest.warns(DataWarning, match="vtec"):
        versions = open_results(tmp_path / "out").format_version
    np.testing.assert_array_equal(versions, [[1, 1], [np.nan, 2]])
