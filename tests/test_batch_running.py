import gzip
import os
import shutil
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from batch_files import (
    DAY,
    HOUR,
    QUICK,
    START,
    archive,
    batch_runner,
    outcomes,
    station,
    threaded_client,
    write_days,
    write_orbits,
    write_span,
)

from stecal import DataWarning, InputError, calibrate, read_result
from stecal.batch import _running, _settings, _window, calibrate_many, open_results
from stecal.batch._store import Store
from stecal.io import observations as reader
from stecal.orbits import _reading

pytestmark = pytest.mark.filterwarnings("ignore::stecal.DataWarning")


@pytest.fixture
def run(tmp_path, monkeypatch):
    return batch_runner(tmp_path, monkeypatch)


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "in"


def test_a_day_is_its_blocks_window_calibrated_and_cut(run, folder):
    files, orbits = write_days(station(), folder, range(4)), write_orbits(folder, range(4))
    summary = run(elevation_mask=15, block_days=2)
    assert list(summary.columns) == ["station", "day", "outcome", "cause", "warnings", "file"]
    assert summary.day.tolist() == list(pd.date_range("2020-01-01", periods=4))
    window = calibrate(files[:3], orbits[:3], method=QUICK, elevation_mask=15)
    for file, date in zip(summary.file, ("2020-01-01", "2020-01-02"), strict=False):
        day = read_result(file)
        for name in ("stec", "stec_std", "roti", "zenith_vtec"):
            xr.testing.assert_allclose(day[name], window[name].sel(time=date), atol=1e-8)
    assert np.unique(day.arc).tolist() == list(range(-1, day.arc.max().item() + 1))
    assert day.observation_files == "AAAA_1.rnx"
    assert day.window_observation_files == window.observation_files
    assert day.window_dropped_below_mask == window.dropped_below_mask
    assert not [name for name in day.attrs if name.startswith("dropped_")]
    assert (day.window_start, day.window_end) == ("2020-01-01T00:00:00", "2020-01-03T23:55:00")


def test_the_window_shrinks_the_step_at_midnight(run, folder, tmp_path):
    archive(folder, 2)
    truth = station().truth.stec

    def step(**options):
        run(**options)
        error = open_results(tmp_path / "out").stec[0] - truth
        return float(abs(error.diff("time").sel(time=START + DAY)).mean())

    assert step() < step(overlap=0) / 2


def test_a_block_is_read_and_solved_once_and_stations_share_orbits(run, folder, monkeypatch):
    archive(folder, 2)
    write_days(station(), folder / "other", range(2), station="BBBB")
    calls = Counter()

    def counting(function, name):
        return lambda *given, **named: calls.update([name]) or function(*given, **named)

    def from_now_on_counting(*arguments):
        calls.clear()
        return plan(*arguments)

    plan = _running.plan
    monkeypatch.setattr(_running, "plan", from_now_on_counting)
    monkeypatch.setitem(reader._ENGINES, "native", counting(reader._ENGINES["native"], "read"))
    monkeypatch.setattr(_reading, "_parse", counting(_reading._parse, "orbits"))
    monkeypatch.setattr(_window, "calibrate", counting(calibrate, "solved"))
    assert outcomes(run()) == "done done done done"
    assert calls == {"read": 4, "orbits": 2, "solved": 2}


def test_an_extended_or_resumed_run_gives_the_bytes_of_a_single_one(run, folder, tmp_path):
    def saved(output):
        return {path.name: path.read_bytes() for path in output.glob("AAAA/*")}

    write_orbits(folder, range(3))
    write_days(station(), folder, [2])
    run(block_days=2)
    write_days(station(), folder, [0, 1])
    summary = run(block_days=2)
    Path(summary.file[1]).unlink()
    assert outcomes(run(block_days=2)) == "current done current"
    run(block_days=2, output=tmp_path / "single")
    assert saved(tmp_path / "out") == saved(tmp_path / "single")


def test_a_days_biases_are_named_for_its_own_codes():
    simulated = station()
    first = simulated.observations.sel(time=slice("2020-01-01T18", "2020-01-01"))
    rest = simulated.observations.sel(time="2020-01-02")
    first = first.rename({name: name.replace("2W", "2L") for name in first if "2W" in name})
    window = calibrate([first, rest], simulated.orbits, method=QUICK)
    assert set(window.dcb_codes.values) == {"C1C-C2W"}
    day = _window._cut_out_day(window, int(START.astype("M8[D]").astype(int)))
    assert set(day.dcb_codes.values) == {"C1C-C2L"}
    assert "dcb_codes" in day.coords


def test_hourly_long_and_repeated_files_give_what_daily_ones_give(run, folder, tmp_path):
    archive(folder, 3)
    expected = [read_result(file) for file in run().file]
    for path in folder.glob("*.rnx"):
        path.unlink()
    for hour in range(0, 24, 6):
        write_span(station(), folder / f"deep/er/part{hour}", hour * HOUR, 6 * HOUR)
    long = write_span(station(), folder / "long.rnx", DAY, 2 * DAY)  # no end in its header
    shutil.copy(long, folder / "more.rnx")
    again = write_span(station(), folder / "again.rnx", 2 * DAY, station="aaaa")
    (folder / "again.rnx.gz").write_bytes(gzip.compress(again.read_bytes()))
    again.unlink()
    (folder / "notes.txt").write_text("Mind the antenna.")
    summary = run()
    assert outcomes(summary) == "done done done"
    assert summary.outcome[3:].tolist() == ["ignored", "ignored"]
    assert "copy of" in summary.cause[3]
    assert "again.rnx.gz is left out" in summary.warnings[2]
    for file, daily in zip(summary.file, expected, strict=False):
        xr.testing.assert_allclose(read_result(file).stec, daily.stec, atol=1e-8)
    assert outcomes(run()) == "current current current"


def test_bad_files_and_missing_orbits_fail_only_their_own_day(run, folder):
    files = write_days(station(), folder, range(5))
    write_orbits(folder, [0, 1, 2, 4])
    files[1].write_text(files[1].read_text().partition("\n>")[0] + "\n")
    (folder / "cccc0010.20o").write_text("<html>Please sign in</html>")
    with pytest.warns(DataWarning, match="3 failed"):
        summary = run()
    assert summary.outcome.tolist() == ["done", "failed", "done", "failed", "done", "failed"]
    assert "no whole epoch" in summary.cause[1]
    assert summary.file[1] == str(files[1])
    assert "AAAA_1.rnx is left out" in summary.warnings[0]
    assert "orbits of that day" in summary.cause[3]
    assert (summary.station[5], "web page" in summary.cause[5]) == ("CCCC", True)
    sound = calibrate([files[0], *files[2:]], folder / "orbit_*.sp3", method=QUICK)
    first = read_result(summary.file[0])
    xr.testing.assert_allclose(first.stec, sound.stec.sel(time="2020-01-01"), atol=1e-8)


def test_a_day_that_spoils_a_window_leaves_its_neighbours_to_themselves(run, folder):
    def picky(tracks):
        if tracks.time[-1] >= START + 2 * DAY:
            raise ZeroDivisionError("on the third day")
        return QUICK(tracks)

    archive(folder, 3)
    summary = run(method=picky)
    assert outcomes(summary) == "done done failed"
    assert "a window of its own" in summary.warnings[0]
    assert read_result(summary.file[0]).window_end == "2020-01-02T23:55:00"
    assert "calibrated alone" in summary.warnings[1]
    assert summary.cause[2] == "ZeroDivisionError: on the third day"


def test_days_of_another_receiver_stay_out_of_the_window(run, folder):
    write_days(station(), folder, [0])
    write_days(station(), folder, [1], receiver="NEW MODEL")
    write_orbits(folder, range(2))
    summary = run()
    assert "AAAA_1.rnx is left out: its receiver differs" in summary.warnings[0]
    assert read_result(summary.file[1]).window_observation_files == "AAAA_1.rnx"


def test_a_second_run_does_only_what_changed(run, folder):
    archive(folder, 3)
    first = run(block_days=2)
    os.utime(folder / "AAAA_2.rnx")
    second = run(block_days=2, elevation_mask=10)
    assert outcomes(second) == "current current current"
    assert second.warnings.equals(first.warnings)

    write_span(station(), folder / "AAAA_0.rnx", HOUR, 23 * HOUR)
    assert outcomes(run(block_days=2)) == "done done current"
    write_orbits(folder, [3])
    assert outcomes(run(block_days=2)) == "current current done"


def test_settings_code_and_release_count_as_changes(run, folder, monkeypatch):
    def mapping(factor):
        return lambda elevation, height: 1 + factor * (90 - elevation) / 90

    archive(folder, 1)
    assert outcomes(run(mapping=mapping(1.5))) == "done"
    assert outcomes(run(mapping=mapping(1.5))) == "current"
    summary = run(mapping=mapping(1.6))
    result = read_result(summary.file[0])
    np.testing.assert_allclose(result.mapping, mapping(1.6)(result.elevation, None))
    monkeypatch.setattr(_settings, "__version__", "99")
    assert outcomes(run(mapping=mapping(1.6))) == "done"
    monkeypatch.setattr(_window, "check_release", lambda _: _settings.check_release("98"))
    assert "same release" in run().cause[0]


def test_an_outdated_result_never_passes_as_current(run, folder, tmp_path):
    archive(folder, 1)
    write_span(station(), folder / "BBBB_0.rnx", 0 * DAY, station="BBBB")
    run()
    assert outcomes(run(method=lambda tracks: 1 / 0)) == "failed failed"
    with pytest.raises(InputError, match="no result"):
        open_results(tmp_path / "out")
    (folder / "BBBB_0.rnx").unlink()
    summary = run()
    assert outcomes(summary) == "current kept"
    assert summary.file[1].endswith(".nc.stale") and "out of date" in summary.cause[1]


def test_biases_are_matched_by_time(run, folder):
    write_days(station(), folder, [0, 3])
    write_orbits(folder, [0, 3])
    lines = [
        f" DSB       {sv} {name:9} C1C  C2W  2020:001:00000 2020:002:00000 ns {1.0:21.4f} 0.01"
        for sv, name in [*((sv, "") for sv in station().truth.sv.values), ("G  ", "AAAA")]
    ]
    text = "\n".join(["%=BIA 1.00", "+BIAS/SOLUTION", *lines, "-BIAS/SOLUTION", "%=ENDBIA\n"])
    (folder / "first.bia").write_text(text)
    summary = run(method="published", biases=folder)
    assert outcomes(summary) == "done failed"
    assert read_result(summary.file[0]).bias.mean() == pytest.approx(2 * -2.854, abs=0.01)
    summary = run(biases=folder)
    assert outcomes(summary) == "done done"
    assert "No file of biases holds for 2020-01-04" in summary.warnings[1]


def test_header_text_stays_text_and_output_may_lie_among_the_input(run, folder, capsys):
    write_days(station(), folder, [0], station="=1+1/../..")
    write_orbits(folder, [0])
    for outcome, progress in (("done", True), ("current", None)):
        summary = run(output=folder, progress=progress)
        assert summary[["station", "outcome"]].values.tolist() == [["=1+1/../..", outcome]]
        assert ("1/1" in capsys.readouterr().err) == bool(progress)
    assert summary.file[0] == str(folder / "1_1/1_1_2020-01-01.nc")
    saved = pd.read_csv(folder / "summary.csv")
    assert saved.values[0, :3].tolist() == ["'=1+1/../..", "2020-01-01", "current"]


def test_many_files_are_sorted_by_the_workers(folder):
    archive(folder, 1)
    for number in range(40):
        (folder / f"{number}.log").write_text(f"Line {number}")
    with threaded_client() as client:
        summary = calibrate_many(folder, folder, folder / "out", client=client, method=QUICK)
        assert client.cluster.scheduler.n_tasks > 40
    assert Counter(summary.outcome) == {"done": 1, "ignored": 40}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mask": 5}, "no option mask"),
        ({"method": "best"}, "method is"),
        ({"method": "published"}, "biases="),
        ({"elevation_mask": 95}, "elevation_mask"),
        ({"workers": 10**6}, "workers"),
        ({"overlap": -1}, "overlap"),
        ({"overlap": "1 h"}, "overlap"),
        ({"block_days": 0.5}, "block_days"),
        ({"roti_window": 0}, "roti_window|ROTI"),
        ({"roti_window": "5 min"}, "roti_window|ROTI"),
        ({"weighting": "flat"}, "weighting"),
        ({"engine": "fast"}, "engine"),
        ({"systems": "X"}, "X"),
        ({"max_gap": -1}, "max_gap"),
        ({"position": (1, 2)}, "position"),
        ({"workers": 2, "client": "tcp://127.0.0.1:1"}, "Leave it out"),
        ({"workers": 0}, "from 1 to"),
        ({"client": 8786}, "distributed.Client"),
        ({"biases": "no such folder"}, "No file matches"),
        ({"biases": xr.Dataset()}, "is a dataset"),
    ],
)
def test_bad_options_are_refused_before_any_work(run, folder, tmp_path, options, message):
    folder.mkdir()
    (folder / "unread.rnx").touch()
    with pytest.raises(InputError, match=message):
        run(**options)
    assert not (tmp_path / "out").exists()


def test_one_position_is_refused_for_two_stations(run, folder):
    archive(folder, 1)
    write_span(station(), folder / "other.rnx", 0 * DAY, HOUR, station="BBBB")
    with pytest.raises(InputError, match="files are of 2"):
        run(position=(6378137.0, 0, 0))


def test_a_folder_without_orbits_is_refused(run, folder):
    write_days(station(), folder, [0])
    with pytest.raises(InputError, match="no usable file of orbits"):
        run()


def test_two_runs_do_not_share_a_folder(run, folder, tmp_path):
    archive(folder, 1)
    with Store((tmp_path / "out").resolve()).claimed(), pytest.raises(InputError, match="Another"):
        run()


def test_the_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r'pip install "dask\[distributed\]"$'):
        run()
