"""The daily files, in the layout of a batch, which may be opened while they grow.

New epochs are added to a copy, which then takes the file's place. A reader thus never meets half
a write, and a day at 1 Hz is never held in memory. The state keeps each row until it is written.
"""

import pathlib
import shutil
import time
from contextlib import ExitStack
from typing import Any

import filelock
import numpy as np
import xarray as xr

from stecal.core.datasets import Array, described
from stecal.core.parallel import ONE_AT_A_TIME
from stecal.errors import InputError
from stecal.io.files.netcdf import ascii_path
from stecal.io.files.output import ascii_name, atomic_path
from stecal.io.products.cf import with_cf_attributes
from stecal.live._calibration import Run
from stecal.live._refit import no_dcbs
from stecal.live._rows import SATELLITES, number_signals, to_result

_LEAST_PAUSE = 10.0  # s between two writes
_BYTES_A_SECOND = 250e3  # that the copies may write on average, to spare the disk
_CHUNKS = {"time": 32, "sv": 64}
_DCBS = {
    "satellite_dcb": "satellite's differential code bias, at the day's last refit",
    "receiver_dcb": "receiver's differential code bias, at the day's last refit",
}


class DailyFiles:
    """The output folder of one run."""

    def __init__(self, folder: pathlib.Path, run: Run) -> None:
        self._folder, self._run = folder, run
        self._due = 0.0
        self._locks = ExitStack()
        self._own_folder: pathlib.Path | None = None

    def write(self, *, at_once: bool = False) -> None:
        """Add the epochs that the state has saved, if it is time. A full disk raises OSError."""
        state, saved = self._run.state, self._run.saved
        if saved <= state.progress.written or not (at_once or time.monotonic() >= self._due):
            return
        rows = state.recent.between(state.progress.written + 1, saved + 1)
        days, size = rows["time"].astype("M8[D]"), 0
        for day in np.unique(days):
            folder = self._claimed_folder()
            path = folder / f"{folder.name}_{day}.nc"
            try:
                with ONE_AT_A_TIME, atomic_path(path) as temporary, ascii_path(temporary) as copy:
                    self._extend(path, copy, rows[days == day])
            except RuntimeError as error:  # netCDF's word for a full disk
                raise OSError(f"Cannot write {path}: {error}. Make room.") from error
            except InputError as error:
                raise error.__cause__ if isinstance(error.__cause__, OSError) else error from None
            size = path.stat().st_size
        state.progress.written = saved
        self._due = time.monotonic() + max(_LEAST_PAUSE, size / _BYTES_A_SECOND)

    def close(self) -> None:
        """Let other processes write this station."""
        self._locks.close()

    def _claimed_folder(self) -> pathlib.Path:
        if self._own_folder is None:
            folder = self._folder / ascii_name(self._run.state.progress.attrs["station"])
            folder.mkdir(parents=True, exist_ok=True)
            lock = filelock.FileLock(folder / ".lock", thread_local=False, is_singleton=True)
            try:
                self._locks.enter_context(lock.acquire(timeout=0))
            except filelock.Timeout:
                raise InputError(
                    f"Another process is writing to {folder}. Let it end, or name another station."
                ) from None
            for left_by_a_kill in folder.glob(".stecal-*.tmp"):
                left_by_a_kill.unlink()
            self._own_folder = folder
        return self._own_folder

    def _extend(self, path: pathlib.Path, copy: pathlib.Path, rows: Array) -> None:
        import netCDF4

        sv = SATELLITES[np.unique(rows["satellite"])]
        day, run = rows["time"][0].astype("M8[D]"), str(self._run.state.progress.first)
        if path.exists():
            shutil.copyfile(path, copy)
        else:
            _create(
                self._result(rows[:1], sv, {}, {}).assign_attrs(day=str(day), live_run=""), copy
            )
        with netCDF4.Dataset(copy, "a") as file:
            file.set_auto_mask(False)
            if "live_run" not in file.ncattrs():
                raise InputError(f"{path} is not of a live calibration. Choose another folder.")
            if file.shell_height != self._run.attributes()["shell_height"]:
                raise InputError(f"{path} has another shell_height. Choose another folder.")
            if file.live_run != run:  # A new state counts its arcs from the start again.
                file.live_run, file.live_first_arc = run, file["arc"][:].max(initial=-1) + 1
            elapsed = (rows["time"] - day).astype(np.int64)
            rows = rows[elapsed > file["time"][:].max(initial=-1)]
            rows["arc"] += file.live_first_arc
            # The earlier epochs may be of another state, so the file keeps lists of its own.
            known = file["sv"][:].astype(str)
            texts = zip(known, file["signals"][:], strict=True)
            signals = {name: text.split("; ") for name, text in texts if text}
            number_signals(rows, signals)
            channels = dict(zip(known, file["channel"][:], strict=True))
            result = self._result(
                rows, np.append(known, np.setdiff1d(sv, known)), signals, channels
            )
            _append(file, result.assign_coords(time=(result["time"].values - day).astype(np.int64)))

    def _result(
        self, rows: Array, sv: Array, signals: dict[str, list[str]], channels: dict[str, float]
    ) -> xr.Dataset:
        progress, forecast = self._run.state.progress, self._run.state.forecast
        result = to_result(rows, sv, signals, channels | progress.channels, self._run.attributes())
        dcbs = (
            no_dcbs() if not forecast or forecast.receiver != progress.receiver else forecast.dcbs
        )
        dcbs = dcbs[np.searchsorted(SATELLITES, sv)]
        codes = described(dcbs["dcb_codes"], "1", "codes of the differential biases", ("sv",))
        return result.assign_coords(dcb_codes=codes).assign(
            {name: described(dcbs[name], "ns", text, ("sv",)) for name, text in _DCBS.items()}
        )


def _create(result: xr.Dataset, path: pathlib.Path) -> None:
    """A file with the variables of a result and no epoch, which can grow along both axes."""
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in result.variables.items():
        encoding[name] = {"dtype": str} if variable.dtype.kind == "U" else {}
        if variable.ndim == 2:
            chunks = tuple(_CHUNKS[str(dim)] for dim in variable.dims)
            encoding[name] = {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": chunks}
    encoding["time"] = {"units": f"nanoseconds since {result.attrs['day']}", "dtype": "int64"}
    empty = with_cf_attributes(result.isel(time=slice(0)))
    empty.to_netcdf(path, engine="netcdf4", encoding=encoding, unlimited_dims=list(_CHUNKS))


def _append(file: Any, result: xr.Dataset) -> None:
    """Add the epochs, and replace what is given by satellite and the attributes."""
    start, known = (file.dimensions[dim].size for dim in ("time", "sv"))
    if start and known < result.sizes["sv"]:
        for integer in ("arc", "signal"):  # With a fill value, xarray would read them as floats.
            file[integer][:start, known : result.sizes["sv"]] = -1
    places = {
        "time": slice(start, start + result.sizes["time"]),
        "sv": slice(0, result.sizes["sv"]),
    }
    for name, variable in result.variables.items():
        if variable.size:
            values = (
                variable.values.astype(object) if variable.dtype.kind == "U" else variable.values
            )
            file[name][tuple(places[str(dim)] for dim in variable.dims)] = values
    file.setncatts(result.attrs)
