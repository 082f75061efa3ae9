"""The results of a batch as one lazy dataset, in the layout of ``stecal.results``."""

import pathlib
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from stecal.batch._store import Store
from stecal.core.datasets import GRID, Array, Path, warn
from stecal.core.parallel import ONE_AT_A_TIME, require_dask
from stecal.errors import InputError
from stecal.io.files.netcdf import netcdf_part, open_netcdf
from stecal.io.netcdf import check_format
from stecal.io.products.cf import without_cf_attributes
from stecal.results import StationDay, blank_for, station_day_axes, tabulate_attributes


def open_results(output: Path) -> xr.Dataset:
    """Open the folder of a batch or of a network, without loading the values.

    Parameters
    ----------
    output
        The output folder of :func:`calibrate_many` or of :func:`calibrate_network`.

    Returns
    -------
    xarray.Dataset
        The variables of :func:`~stecal.calibrate` over ``station``, ``time`` and ``sv``, as Dask
        arrays with a chunk for each station-day. The axes hold every epoch and satellite of any
        result, and there is NaN where a station has none. What holds for a whole station-day,
        such as ``latitude``, ``receiver`` or ``satellite_dcb``, is a variable over ``station``
        and ``day``. A setting is an attribute only if every result has the same. No two arcs
        share a number, and an arc keeps its number through the midnights within a block.

    Raises
    ------
    InputError
        If the folder holds no result, or a damaged one.

    Warns
    -----
    DataWarning
        If the results are of different format versions, in which ``vtec`` differs in meaning,
        or are only a part of a network.

    Examples
    --------
    >>> tec = open_results("tec")  # doctest: +SKIP
    >>> tec.zenith_vtec.sel(station="AREG00PER").resample(time="1h").mean()  # doctest: +SKIP
    """
    require_dask("dask.array")
    import dask.array

    store, folder = Store(pathlib.Path(output).expanduser().resolve()), _Contents()
    of_network = _network_attributes(store)
    for path in store.results():
        with _reading(str(path)):
            folder.add(str(path))
    if not folder.files:
        raise InputError(
            f"There is no result in {output}. Give the output of a batch or a network."
        )

    coords = station_day_axes(folder.files)
    days = sorted(folder.epochs)
    epochs = [folder.epochs[day] for day in days]
    axes = {"time": np.concatenate(epochs), "sv": np.array(sorted(folder.satellites))}
    coords |= {dim: xr.Variable(dim, axes[dim], folder.layouts.pop(dim).attrs) for dim in GRID}

    files = np.array(
        [[folder.files.get((s, day)) for day in days] for s in coords["station"].values]
    )
    lazy_files = dask.array.from_array(files, chunks=1)
    lazy_time = dask.array.from_array(axes["time"], chunks=(tuple(map(len, epochs)),))
    variables: dict[Hashable, xr.Variable] = {
        name: _lazy_variable(name, layout, lazy_files, lazy_time, axes["sv"])
        for name, layout in folder.layouts.items()
        if set(layout.dims) <= set(GRID)
    }
    if left_out := sorted(name for name in folder.layouts if name not in variables):
        warn(f"{', '.join(left_out)}: not over time and sv. Use read_result on a day's file.")
    of_station_days, settings = tabulate_attributes(folder.attributes, taken=variables)
    return xr.Dataset(variables | of_station_days, coords, settings | of_network)


def _network_attributes(store: Store) -> dict[str, str]:
    """What a network has beyond its stations' files. A folder with only a part is warned of."""
    if not (record := store.read_network()):
        return {}
    remedy = "Run calibrate_network again, with the same arguments."
    if not record["finished"]:
        warn(f"The network in {store.folder} is unfinished, so stations may be missing. {remedy}")
        return {}
    files = [file for own in record["results"].values() for file in own]
    if gone := [file for file in files if not (store.folder / file).exists()]:
        warn(f"{store.folder} has lost {len(gone)} of its results, such as {gone[0]}. {remedy}")
    return {"unusable_stations": "\n".join(record["unusable_stations"])}


class _Layout(NamedTuple):
    """How a variable is stored."""

    dims: tuple[Hashable, ...]
    dtype: np.dtype[Any]
    attrs: dict[str, Any]


@dataclass(frozen=True)
class _DayFile:
    """The file of a station-day."""

    path: str
    first_arc: int
    """The number, in the whole dataset, of the first arc of its window."""
    sizes: tuple[int, ...]
    """Its epochs and satellites when it was opened. A live calibration adds to them."""


class _Contents:
    """All that the files of a folder hold, but their values."""

    def __init__(self) -> None:
        self.files: dict[StationDay, _DayFile] = {}
        self.attributes: dict[StationDay, dict[str, Any]] = {}
        self.epochs: dict[str, Array] = {}  # by day
        self.satellites: set[str] = set()
        self.layouts: dict[str, _Layout] = {}
        self._kinds: set[tuple[frozenset[str], str]] = set()  # the variables, and the format
        self._window: tuple[Any, ...] = ()
        self._first_arc = self._next_free_arc = 0

    def add(self, path: str) -> None:
        """Take in a result. Those of one station must come one after another, in order of time."""
        result, names = netcdf_part(path, GRID)
        if (kind := (names, str(result.attrs.get("format_version")))) not in self._kinds:
            self._add_layouts(path)
            self._kinds.add(kind)
        if "batch_arcs" not in result.attrs:
            result = netcdf_part(path, [*GRID, "arc"])[0]
        attrs, time = result.attrs, result["time"].values
        key = attrs["station"], attrs["day"]
        if key in self.files:
            raise InputError(
                f"{self.files[key].path} and {path} are both of {key[0]} on {key[1]}. Remove one."
            )
        # Days that were cut from one solution share its arcs.
        solution = attrs["batch_fingerprint"] if "batch_arcs" in attrs else ""
        window = solution or path, attrs.get("window_start"), attrs.get("window_end")
        if window != self._window:
            self._window, self._first_arc = window, self._next_free_arc
        arc_count = int(_arcs_in_window(result).max(initial=-1)) + 1
        self._next_free_arc = max(self._next_free_arc, self._first_arc + arc_count)

        self.files[key] = _DayFile(path, self._first_arc, (time.size, result.sizes["sv"]))
        self.attributes[key] = {
            name: value
            for name, value in without_cf_attributes(result).attrs.items()
            if not name.startswith(("batch_", "live_"))
        }
        self.epochs[key[1]] = np.union1d(self.epochs.get(key[1], time), time)
        self.satellites.update(result["sv"].values.tolist())

    def _add_layouts(self, path: str) -> None:
        with open_netcdf(path) as result:
            check_format(result, path)
            for name, one in without_cf_attributes(result).variables.items():
                self.layouts.setdefault(str(name), _Layout(one.dims, one.dtype, one.attrs))


def _arcs_in_window(result: xr.Dataset) -> Array:
    """For each arc of a day, the number that it had in the window that the day was cut from."""
    if "batch_arcs" in result.attrs:
        return np.atleast_1d(result.attrs["batch_arcs"])
    return np.arange(result["arc"].values.max() + 1)  # In release 0.1.0 each day had its own.


@contextmanager
def _reading(path: str) -> Iterator[None]:
    try:
        with ONE_AT_A_TIME:
            yield
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{path} is gone, damaged, or no result of a batch ({error}). "
            "Remove it, and repeat the run that made it."
        ) from error


def _lazy_variable(name: str, layout: _Layout, files: Any, time: Any, sv: Array) -> xr.Variable:
    """A variable of all results, with a chunk for each file. One without time is given by day."""
    import dask.array

    has_time, has_sv = "time" in layout.dims, "sv" in layout.dims
    dims = ("station", "time" if has_time else "day", *(["sv"] if has_sv else []))
    blank = blank_for(name, layout.dtype)
    values = dask.array.blockwise(
        _read_chunk,
        dims,
        *(files, dims[:2]),
        *(time, dims[1:2]),
        variable=name,
        stored_dims=layout.dims,
        sv=sv,
        blank=blank,
        new_axes={"sv": sv.size} if has_sv else None,
        adjust_chunks={dims[1]: time.chunks[0] if has_time else files.chunks[1]},
        align_arrays=False,
        meta=np.empty((0,) * len(dims), blank.dtype),
    )
    return xr.Variable(dims, values, layout.attrs)


def _read_chunk(
    files: Array,
    time: Array,
    *,
    variable: str,
    stored_dims: tuple[str, ...],
    sv: Array,
    blank: Array,
) -> Array:
    """One station-day of a variable, on the common axes."""
    has_time, has_sv = "time" in stored_dims, "sv" in stored_dims
    chunk = np.full((time.size if has_time else 1, sv.size if has_sv else 1), blank)
    if file := files.item():
        with _reading(file.path):
            result, _ = netcdf_part(file.path, [*GRID, variable])
            if "live_run" in result.attrs:
                result = result.isel(time=slice(file.sizes[0]), sv=slice(file.sizes[1]))
            rows = pd.Index(time).get_indexer(result["time"].values) if has_time else [0]
            columns = pd.Index(sv).get_indexer(result["sv"].values) if has_sv else [0]
            if min(np.min(rows), np.min(columns)) < 0:
                raise InputError(
                    f"{file.path} changed after it was opened. Call open_results again."
                )
            if variable in result.variables:
                values = result[variable].transpose(*GRID, missing_dims="ignore").values
                if variable == "arc":
                    numbers = file.first_arc + _arcs_in_window(result)
                    values = np.where(values >= 0, numbers[values], -1)
                chunk[np.ix_(rows, columns)] = values.reshape(len(rows), len(columns))
    return chunk[np.newaxis] if has_sv else chunk.T
