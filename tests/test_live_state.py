"""The state: going on from it, its lock, its format, and a full disk."""

import errno
import gzip
import io
import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from live_servers import joined, receiver

from stecal import InputError, LiveCalibration
from stecal.live._rows import ROW, SAMPLE
from stecal.live._state import STATE_VERSION


def epochs(start, stop):
    return receiver()[0].observations.isel(time=slice(start, stop))


@pytest.fixture(scope="module")
def unbroken():
    return joined([LiveCalibration(receiver()[0].orbits).update(epochs(0, 30))])


@pytest.fixture
def live(tmp_path):
    with LiveCalibration(receiver()[0].orbits, state=tmp_path) as calibration:
        yield calibration


def test_it_goes_on_as_if_it_had_never_stopped(live, tmp_path, unbroken):
    results = [live.update(epochs(0, 13))]  # A refit is under way, and at 20 it is in use.
    live.close()
    for stop in (20, 30):
        with LiveCalibration(state=tmp_path) as resumed:
            results.append(resumed.update(epochs(0, stop)))
    xr.testing.assert_allclose(joined(results), unbroken, atol=1e-4)


def test_another_process_is_refused_while_the_state_is_in_use(live, tmp_path):
    code = "import sys, stecal.live; stecal.live.LiveCalibration(state=sys.argv[1])"
    other = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True)
    assert "InputError: Another process is using the state" in other.stderr


def test_in_one_process_the_newer_takes_over_and_the_older_is_told(live, tmp_path):
    live.update(epochs(0, 2))
    with LiveCalibration(state=tmp_path) as newer:
        with pytest.raises(InputError, match="taken over"):
            live.update(epochs(2, 4))
        assert newer.update(epochs(0, 4)).sizes["time"] == 2


def test_a_full_disk_loses_no_epoch(live, tmp_path, unbroken):
    results = [live.update(epochs(0, 5))]
    database = live._run._folder._database
    database.execute("PRAGMA max_page_count = 1")  # which leaves it the pages that it has
    with pytest.raises(OSError, match="Make room") as failure:
        live.update(epochs(5, 20))
    assert failure.value.errno == errno.ENOSPC
    database.execute("PRAGMA max_page_count = 1000000")
    results.append(live.update(epochs(20, 25)))
    with LiveCalibration(state=tmp_path) as resumed:
        results.append(resumed.update(epochs(0, 30)))
    xr.testing.assert_allclose(joined(results), unbroken, atol=1e-4)


def test_the_state_holds_no_more_than_its_history(tmp_path):
    options = {"history": 600, "refit_interval": 600}
    with LiveCalibration(receiver()[0].orbits, state=tmp_path, **options) as live:
        for start in range(0, 80, 10):
            live.update(epochs(start, start + 10))
    with closing(sqlite3.connect(tmp_path / "state.sqlite")) as database:
        (span,) = database.execute("SELECT max(last) - min(last) FROM logs").fetchone()
    assert 600 <= span / 1e9 <= 1200


def test_a_newer_a_damaged_and_a_closed_state_are_refused(live, tmp_path):
    live.update(epochs(0, 2))
    live.close()
    with pytest.raises(InputError, match="closed"):
        live.update(epochs(2, 3))
    with closing(sqlite3.connect(tmp_path / "state.sqlite")) as database:
        database.execute(f"PRAGMA user_version = {STATE_VERSION + 1}")
    with pytest.raises(InputError, match="Upgrade stecal"):
        LiveCalibration(state=tmp_path)
    (tmp_path / "state.sqlite").write_bytes(b"no database" * 100)
    with pytest.raises(InputError, match="damaged"):
        LiveCalibration(state=tmp_path)
    with pytest.raises(InputError, match="Cannot keep a state"):
        LiveCalibration(state=tmp_path / "state.sqlite")


def test_a_state_of_format_1_goes_on(tmp_path):
    """It was left after 27 epochs of the simulated receiver, while its second refit ran."""
    packed = Path(__file__).with_name("data") / "live-state-1.sqlite.gz"
    (tmp_path / "state.sqlite").write_bytes(gzip.decompress(packed.read_bytes()))
    with LiveCalibration(state=tmp_path) as resumed:
        result = resumed.update(epochs(0, 30))
    assert (result.dropped_late_epochs, result.sizes["time"]) == (27, 3)
    assert result.stec_std.median() < 25  # A cold start has over 40.
    assert not (abs(result.stec - receiver()[0].truth.stec) > 3 * result.stec_std).any()
    assert result.roti[0].count() > 4


def layout(path):
    """The tables, the names and types of all that the notes hold, and the sizes of the rows."""
    with closing(sqlite3.connect(path)) as database:
        tables = database.execute("SELECT sql FROM sqlite_master ORDER BY name").fetchall()
        notes = dict(database.execute("SELECT name, content FROM notes"))
        logs = database.execute("SELECT name, last, content FROM logs").fetchall()
    progress = sorted(json.loads(notes.pop("progress")))
    arrays = {
        (note, name): (values.dtype.descr, values.shape[1:])
        for note, content in notes.items()
        for name, values in np.load(io.BytesIO(content)).items()
    }
    for name, last, content in logs:
        rows = np.frombuffer(content, {"recent": ROW, "history": SAMPLE}[name])
        assert rows["time"][-1] == np.datetime64(last, "ns")
        assert all(pair.startswith(b"C1C") for pair in rows["pair"])
    return tables, progress, arrays


def test_a_state_is_stored_as_the_kept_one_of_its_version(live, tmp_path):
    live.update(epochs(0, 27))
    packed = Path(__file__).with_name("data") / f"live-state-{STATE_VERSION}.sqlite.gz"
    (tmp_path / "kept").write_bytes(gzip.decompress(packed.read_bytes()))
    assert layout(tmp_path / "state.sqlite") == layout(tmp_path / "kept")


def test_it_takes_numpys_numbers_and_keeps_its_shell(tmp_path):
    with LiveCalibration(
        receiver()[0].orbits, state=tmp_path, channels={"R01": np.int8(1)}
    ) as live:
        live.update(epochs(0, 2))
    with (
        LiveCalibration(state=tmp_path, shell_height=350e3) as lower,
        pytest.raises(InputError, match="shell_height=450000"),
    ):
        lower.update(epochs(2, 4))
