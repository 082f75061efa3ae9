"""Any variable in cells of space and time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from stecal.core.checks import Duration, check_size, in_seconds, positive
from stecal.core.datasets import GRID, Array, described, require, warn
from stecal.core.sampling import in_words, samplings
from stecal.disturbances._inputs import (
    check_geometry,
    common_shell,
    geometry_variables,
    load_stations,
    maker_of,
    shell_of,
    shell_points,
    site,
)
from stecal.disturbances._magnetic import geomagnetic, magnetic_local_time, mean_local_time
from stecal.errors import InputError
from stecal.geometry import wrap_longitude
from stecal.modip import modified_dip
from stecal.results import Results


class _Axis(NamedTuple):
    """A coordinate, whose cells are counted from the start of its range."""

    name: str
    units: str
    meaning: str
    start: float
    span: float


LATITUDES = {
    "geographic": _Axis("latitude", "degrees_north", "latitude", -90, 180),
    "magnetic": _Axis("magnetic_latitude", "degree", "geomagnetic latitude", -90, 180),
    "modip": _Axis("modip", "degree", "modified dip latitude", -90, 180),
}
LONGITUDES = {
    "geographic": _Axis("longitude", "degrees_east", "longitude", -180, 360),
    "magnetic": _Axis("magnetic_longitude", "degree", "geomagnetic longitude", -180, 360),
    "local_time": _Axis("local_time", "h", "local mean time", 0, 24),
    "magnetic_local_time": _Axis("magnetic_local_time", "h", "magnetic local time", 0, 24),
}

_ORIGIN = np.datetime64("1970-01-01", "ns")  # of the steps, so that they begin at midnight
_JITTER = np.timedelta64(5, "ms")  # an epoch this much before a step is meant to begin it
_FOR_EVER = np.timedelta64(2**63 - 1, "ns")
_STEPS_AT_ONCE = 12  # whose medians are taken together, which bounds the memory for sorting
_TOO_LARGE = "That is too large: give a larger cell or step, or select a shorter time."
_SETTINGS = ("detrending", "roti_window")


class _Samples(NamedTuple):
    """Values, and the number of the step, the row and the column of the cell of each."""

    step: Array
    row: Array
    column: Array
    value: Array


def grid(
    results: Results,
    variable: str,
    *,
    cell: float | tuple[float, float] = 1.0,
    step: Duration | None = 300.0,
    latitude: Literal["geographic", "magnetic", "modip"] = "geographic",
    longitude: Literal["geographic", "magnetic", "local_time", "magnetic_local_time"] = (
        "geographic"
    ),
    elevation_mask: float = 0.0,
    shell_height: float | None = None,
) -> xr.Dataset:
    """The median and the count of a variable in cells of space and time.

    A value counts in the cell of its pierce point. One that is given by time alone, such as
    ``zenith_vtec``, counts in that of its station. Nothing is interpolated.

    Parameters
    ----------
    results
        A result or tracks, a list of them, or a dataset of many stations. One from
        :func:`open_results` is read a station at a time.
    variable
        The name of the variable, such as ``"roti"``, ``"vtec"`` or ``"detrended_vtec"``.
    cell
        The size of a cell, or its sizes in latitude and in longitude. An hour of local time is
        15°. [deg]
    step
        The duration of a cell. None puts all times into one. [s]
    latitude
        ``"geographic"``; ``"magnetic"``, about the centred dipole of the IGRF; or ``"modip"``.
    longitude
        ``"geographic"``, ``"magnetic"``, ``"local_time"`` or ``"magnetic_local_time"``.
    elevation_mask
        Lowest elevation used. [deg]
    shell_height
        Height at which to place the pierce points; by default the results' own. [m]

    Returns
    -------
    xarray.Dataset
        The median, under the variable's own name, and ``count``, over
        ``(time, latitude, longitude)``. The coordinates are the centres of the cells, and cover
        the data. Other coordinates than geographic ones have their own names:
        ``magnetic_latitude``, ``modip``, ``magnetic_longitude``, and in hours ``local_time`` and
        ``magnetic_local_time``. An empty cell has NaN and a count of 0. For a region across the
        date line, the longitudes of the far side of the globe are left out.

    Examples
    --------
    >>> sky = {"roti": [[0.1, 0.2, 0.9]], "ipp_lat": [[4.2] * 3], "ipp_lon": [[-50.7] * 3]}
    >>> coords = {"time": [np.datetime64("2024-01-10", "ns")], "sv": ["G01", "G02", "G03"]}
    >>> result = xr.Dataset({name: (("time", "sv"), sky[name]) for name in sky}, coords)
    >>> cell = grid(result, "roti")
    >>> cell.latitude.item(), cell.longitude.item(), cell.roti.item(), cell["count"].item()
    (4.5, -50.5, 0.2, 3)
    """
    axes = _chosen(LATITUDES, latitude, "latitude"), _chosen(LONGITUDES, longitude, "longitude")
    sizes = _cell_sizes(cell, axes[1])
    duration = (
        _FOR_EVER if step is None else np.timedelta64(round(1e9 * in_seconds(step, "step")), "ns")
    )
    check_geometry(elevation_mask, shell_height)
    if not isinstance(variable, str):
        raise InputError("variable must be a name, such as 'roti'. Assign the values first.")

    batches: dict[int, list[_Samples]] = defaultdict(list)
    heights, intervals, span = set(), set(), []
    settings: dict[str, set[Any]] = {name: set() for name in _SETTINGS}
    needed = [variable, *geometry_variables(elevation_mask, shell_height)]
    for station in load_stations(results, needed):
        time, north, east, value = observations(station, variable, elevation_mask, shell_height)
        heights.add(height := shell_of(station, shell_height))
        if not value.size:
            continue
        north, east = _converted(time, north, east, height, latitude, longitude)
        steps = (time - (_ORIGIN - _JITTER)) // duration
        rows, columns = map(_cell_number, (north, east), axes, sizes)
        _add_to_batches(batches, _Samples(steps, rows, columns, value))
        intervals.update(samplings(np.unique(time)))
        span += [time.min(), time.max()]
        variable_attrs = station[variable].attrs
        for name in settings.keys() & station.attrs.keys():
            settings[name].add(station.attrs[name])
    if not batches:
        raise InputError(
            f"The results hold no value of {variable} above {elevation_mask:g}°. Select more, or "
            "lower the elevation_mask."
        )

    turn = round(360 / sizes[1]) if axes[1].span == 360 else None
    steps, rows, columns = _covering(batches, turn)
    median, count = _medians(batches, [steps, rows, columns])
    if step is None:
        duration = max(span) - min(span)
    centres = (min(span) if step is None else _ORIGIN) + steps * duration + duration // 2
    coords = {"time": xr.Variable("time", centres, {"long_name": "GPS time"})} | {
        axis.name: described(
            axis.start + (cells + 0.5) * size, axis.units, axis.meaning, (axis.name,)
        )
        for axis, size, cells in zip(axes, sizes, (rows, columns), strict=True)
    }
    dims = tuple(coords)
    meaning = f"{variable_attrs.get('long_name', variable)}, median"
    variables = {
        variable: described(median, variable_attrs.get("units", "1"), meaning, dims),
        "count": described(count, "1", "values in the cell", dims),
    }
    attrs = {name: values.pop() for name, values in settings.items() if len(values) == 1} | {
        "cell": np.array(sizes),
        "step": float(duration / np.timedelta64(1, "s")),
        "elevation_mask": float(elevation_mask),
        "shell_height": common_shell(heights),
    }
    if intervals:
        attrs["interval"] = np.squeeze(sorted(intervals))[()]
    report_samplings(variable, intervals)
    return xr.Dataset(variables, coords, attrs)


def observations(
    station: xr.Dataset, variable: str, elevation_mask: float, shell_height: float | None
) -> tuple[Array, Array, Array, Array]:
    """The time, latitude, longitude and value of each of a variable's finite values."""
    require(station, [variable], maker_of(variable))
    values, time = station[variable].values, station["time"].values
    if station[variable].dims not in (GRID, ("time",)) or values.dtype.kind not in "biuf":
        raise InputError(f"{variable} is no number over time, or over time and sv. Name another.")
    if values.ndim == 1:
        latitude, longitude = (np.full(time.size, angle) for angle in site(station))
    else:
        latitude, longitude = shell_points(station, shell_height)
    used = np.isfinite(values + latitude + longitude)
    if elevation_mask and values.ndim == 2:
        require(station, ["elevation"], "calibrate")
        used &= station["elevation"].values >= elevation_mask
    return time[np.nonzero(used)[0]], latitude[used], longitude[used], values[used].astype(float)


def _chosen(axes: dict[str, _Axis], name: str, argument: str) -> _Axis:
    if not isinstance(name, str) or name not in axes:
        raise InputError(f"{argument} is {name!r}. Give one of {', '.join(map(repr, axes))}.")
    return axes[name]


def _cell_sizes(cell: Any, east_axis: _Axis) -> tuple[float, float]:
    """The height and the width of a cell, each in the unit of its axis."""
    pair = cell if np.shape(cell) == (2,) else (cell, cell)
    height, width = (positive(size, "cell", "degrees, or two") for size in pair)
    check_size("An axis", 360 / min(height, width), remedy=_TOO_LARGE)
    return height, width * east_axis.span / 360


def _converted(
    time: Array, north: Array, east: Array, height: float, latitude: str, longitude: str
) -> tuple[Array, Array]:
    """Geographic latitude and longitude in the chosen coordinates."""
    norths, easts = {"geographic": north}, {"geographic": wrap_longitude(east)}
    day = time[time.size // 2]
    if latitude == "modip":
        norths["modip"] = modified_dip(north, east, height, day)
    if latitude == "magnetic" or longitude.startswith("magnetic"):
        norths["magnetic"], magnetic_longitude = geomagnetic(north, east, day)
        easts["magnetic"] = wrap_longitude(magnetic_longitude)
    if longitude == "local_time":
        easts["local_time"] = mean_local_time(time, east)
    if longitude == "magnetic_local_time":
        easts["magnetic_local_time"] = magnetic_local_time(time, easts["magnetic"], day)
    return norths[latitude], easts[longitude]


def _cell_number(coordinate: Array, axis: _Axis, size: float) -> Array:
    """A cell holds its lower edge. The last one holds the end of the range too, as the pole."""
    last = np.ceil(round(axis.span / size, 6)) - 1
    return np.asarray(np.clip(np.floor((coordinate - axis.start) / size), 0, last), np.int32)


def _add_to_batches(batches: dict[int, list[_Samples]], samples: _Samples) -> None:
    batch = samples.step // _STEPS_AT_ONCE
    order = np.argsort(batch, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(batch[order])) + 1):
        batches[int(batch[members[0]])].append(_Samples(*(field[members] for field in samples)))


def _covering(batches: dict[int, list[_Samples]], turn: int | None) -> list[Array]:
    """The numbers of the steps, the rows and the columns that cover the samples.

    ``turn`` is the number of columns around the globe, if they are of longitude.
    """
    parts = [part for batch in batches.values() for part in batch]
    steps, rows, *columns = (
        range(min(p[axis].min() for p in parts), max(p[axis].max() for p in parts) + 1)
        for axis in range(3)
    )
    if turn is not None and len(columns[0]) > turn / 2:
        used = np.unique(np.concatenate([np.unique(part.column) for part in parts]))
        widest = np.diff(used, append=used[-1]).argmax()
        if used.size > 1 and used[widest + 1] - used[widest] > max(turn / 2, 2):
            # The data straddle the date line, and the far side of the globe is left out. An empty
            # column stays at each side, so that no plot stretches a value across the hole.
            columns = [range(used[0], used[widest] + 2), range(used[widest + 1] - 1, used[-1] + 1)]
    check_size("The grid", len(steps), len(rows), sum(map(len, columns)), remedy=_TOO_LARGE)
    return [np.array(steps), np.array(rows), np.concatenate(columns)]


def _medians(batches: dict[int, list[_Samples]], axes: list[Array]) -> tuple[Array, Array]:
    """The median and the count of each cell. The batches are emptied, to free their memory."""
    shape = tuple(axis.size for axis in axes)
    median, count = np.full(shape, np.nan), np.zeros(shape, np.int32)
    while batches:
        *numbers, value = map(np.concatenate, zip(*batches.popitem()[1], strict=True))
        places = [np.searchsorted(*pair) for pair in zip(axes, numbers, strict=True)]
        cells, medians, counts = median_by_key(np.ravel_multi_index(places, shape), value)
        median.flat[cells], count.flat[cells] = medians, counts
    return median, count


def median_by_key(keys: Array, values: Array) -> tuple[Array, Array, Array]:
    """The distinct keys, and the median and the number of the values that have each."""
    order = np.argsort(values)
    order = order[np.argsort(keys[order], kind="stable")]
    keys, values = keys[order], values[order]
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    counts = np.diff(starts, append=keys.size)
    middle = (values[starts + (counts - 1) // 2] + values[starts + counts // 2]) / 2
    return keys[starts], middle, counts


def report_samplings(variable: str, intervals: Iterable[float]) -> None:
    """Warn if rates of TEC are put together from several samplings, which differ in noise."""
    if len(distinct := sorted(set(intervals))) > 1 and variable in ("rot", "roti"):
        warn(
            f"The results are sampled every {in_words(distinct)}, and {variable} depends on the "
            "sampling. Thin them to one interval, and call add_rates."
        )
