"""Putting the results of stations together."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from stecal.core.datasets import GRID, Array, described, warn
from stecal.errors import InputError
from stecal.results._layout import (
    OF_A_STATION_DAY,
    ORIGINAL_DTYPE,
    Results,
    StationDay,
    agree,
    attribute_meaning,
    blank_for,
    days_of,
    station_name,
)
from stecal.results._stations import each_station

_UNITS = OF_A_STATION_DAY | {"elevation_mask": "degree", "shell_height": "m"}
_UNITS |= dict.fromkeys(("max_gap", "min_arc", "roti_window", "overlap"), "s")
_NOT_CARRIED = ("station", "day", "batch_fingerprint", "batch_sources")


def stack_stations(
    results: Results, expected: Mapping[str, tuple[Array, Array]] | None = None
) -> xr.Dataset:
    """The results of several stations as one dataset in memory, in the layout of ``open_results``.

    A result may span several days, and a station may have several results on different days.
    Arcs are numbered on from one result to the next. A variable over other dimensions than
    ``time`` and ``sv`` gains ``station`` and is padded with blanks. A ``dropped_*`` count stands on
    the first day of its result, so that the days add up.

    If the epochs and satellites of each station are ``expected``, results are taken from an
    iterator one at a time, and not held beside the stack. Some of those stations may give none.
    """
    singles: Iterable[xr.Dataset] = each_station(results)
    if expected is None:
        singles = list(singles)
        extents = [([station_name(one)], one["time"].values, one["sv"].values) for one in singles]
    else:
        extents = [([name], time, sv) for name, (time, sv) in expected.items()]
    axes = dict(zip(("station", *GRID), map(_union, zip(*extents, strict=True)), strict=False))

    grids: dict[Hashable, xr.Variable] = {}
    remainders = []
    for result in singles:
        gridded = [name for name, values in result.variables.items() if values.dims == GRID]
        for name in gridded:
            if name not in grids:
                sizes = {dim: axis.size for dim, axis in axes.items()}
                grids[name] = _blank_like(name, result.variables[name], sizes)
            grids[name].values[_cells(result, grids[name].dims, axes)] = result[name].values
        remainders.append((result.drop_vars(gridded), list(result.variables)))
    if not remainders:
        raise InputError("There is no result to put together. Give at least one.")
    remainders.sort(key=lambda pair: (station_name(pair[0]), days_of(pair[0])))
    singles = [result for result, _ in remainders]
    attributes = daily_attributes(singles)
    if "arc" in grids:
        _number_arcs_on(grids["arc"], singles, axes)

    coords = station_day_axes(attributes)
    for dim in dict.fromkeys(dim for result in singles for dim in result.indexes):
        own = [result[dim].variable for result in singles if dim in result.indexes]
        coords[str(dim)] = xr.Variable(dim, _union(own), own[0].attrs)
    used = {
        dim: np.searchsorted(axis, coords[dim].values)
        for dim, axis in axes.items()
        if axis.size > coords[dim].size
    }
    variables = {
        name: grids.pop(name).isel(used) if name in grids else _stacked(name, singles, coords)
        for name in dict.fromkeys(name for _, names in remainders for name in names)
        if name not in coords
    }
    described_stations, shared = tabulate_attributes(attributes, taken=variables)
    return xr.Dataset(variables | described_stations, coords, shared)


def _union(axes: Iterable[Any]) -> Array:
    return np.unique(np.concatenate(list(axes)))


def daily_attributes(results: list[xr.Dataset]) -> dict[StationDay, Mapping[str, Any]]:
    """The attributes of each station-day. What was dropped is counted on a result's first day."""
    attributes: dict[StationDay, Mapping[str, Any]] = {}
    for result in results:
        for number, day in enumerate(days_of(result)):
            if (key := (station_name(result), day)) in attributes:
                raise InputError(
                    f"Two results of {key[0] or 'a station without a name'} cover {day}. Calibrate "
                    "its files together, or name one otherwise: assign_attrs(station='...')."
                )
            counts = [name for name in result.attrs if name.startswith("dropped_")]
            attributes[key] = result.attrs | dict.fromkeys(counts if number else (), 0)
    return attributes


def station_day_axes(keys: Iterable[StationDay]) -> dict[str, xr.Variable]:
    """The sorted coordinates ``station`` and ``day`` that hold some station-days."""
    stations, days = (sorted(set(labels)) for labels in zip(*keys, strict=True))
    return {
        "station": xr.Variable("station", np.array(stations), {"long_name": "station"}),
        "day": xr.Variable("day", np.array(days, "M8[ns]"), {"long_name": "day of GPS time"}),
    }


def tabulate_attributes(
    attributes: Mapping[StationDay, Mapping[str, Any]], taken: Iterable[Hashable] = ()
) -> tuple[dict[Hashable, xr.Variable], dict[str, Any]]:
    """Sort each station-day's attributes into variables over ``(station, day)`` and shared ones.

    The axes are those of :func:`station_day_axes`. Names in ``taken`` are left out.
    """
    left_out = {*_NOT_CARRIED, *taken}
    by_name: dict[str, dict[StationDay, Any]] = defaultdict(dict)
    for key, attrs in attributes.items():
        for name in attrs:
            if name not in left_out:
                by_name[name][key] = attrs[name]
    stations, days = (sorted(set(labels)) for labels in zip(*attributes, strict=True))
    variables: dict[Hashable, xr.Variable] = {}
    shared = {}
    for name, values in by_name.items():
        first = next(iter(values.values()))
        own = name in OF_A_STATION_DAY or name.startswith("window_")
        own = own or (name.startswith("dropped_") and bool(np.any(first)))
        if not own and len(values) == len(attributes) and agree(list(values.values())):
            shared[name] = first
            continue
        table = _table(values, stations, days)
        dims = ("station", "day", "xyz" if name == "position" else f"{name}_element")
        variables[name] = described(
            table, _UNITS.get(name, "1"), attribute_meaning(name), dims[: table.ndim]
        )
        if table.dtype.kind == "f" and all(
            np.asarray(v).dtype.kind == "i" for v in values.values()
        ):
            variables[name].attrs[ORIGINAL_DTYPE] = "int64"
    if len({attrs.get("format_version") for attrs in attributes.values()} - {None}) > 1:
        warn(
            "The results have different format versions, so their vtec does not mean the same. "
            "Calibrate the older ones again."
        )
    return variables, shared


def _table(values: Mapping[StationDay, Any], stations: list[str], days: list[str]) -> Array:
    """Values over station and day: numbers of one shape among NaN, anything else as text."""
    arrays = [np.asarray(value) for value in values.values()]
    shapes = {array.shape for array in arrays}
    numeric = len(shapes) == 1 and all(a.dtype.kind in "biuf" and a.ndim < 2 for a in arrays)
    size = (len(stations), len(days))
    table = np.full(size + shapes.pop(), np.nan) if numeric else np.full(size, "", object)
    rows, columns = ({name: n for n, name in enumerate(axis)} for axis in (stations, days))
    for (station, day), value in values.items():
        table[rows[station], columns[day]] = value if numeric else str(value)
    return table


def _number_arcs_on(arcs: xr.Variable, results: list[xr.Dataset], axes: dict[str, Array]) -> None:
    """In place, so that each result's numbers follow those of the one before."""
    first_free = 0
    for result in results:
        cells = _cells(result, arcs.dims, axes)
        arc = arcs.values[cells]
        if (in_arc := arc >= 0).any():
            arc[in_arc] += first_free - arc[in_arc].min()
            arcs.values[cells], first_free = arc, int(arc.max()) + 1


def _stacked(
    name: Hashable, results: list[xr.Dataset], coords: Mapping[str, xr.Variable]
) -> xr.Variable:
    """One variable of all results, on the common axes."""
    owners = [result for result in results if name in result.variables]
    first = owners[0].variables[name]
    dims = tuple(map(str, first.dims))
    # Large variables, such as a model's coefficients, are not repeated for each day.
    several_a_station = len(results) > coords["station"].size
    daily = "time" not in dims and (set(dims) <= {"sv"} or several_a_station)
    leading = ("station", "day") if daily else ("station",)
    sizes = {
        dim: coords[dim].size if dim in coords else max(one.sizes[dim] for one in owners)
        for dim in (*leading, *dims)
    }
    stacked = _blank_like(name, first, sizes)
    axes = {dim: coords[dim].values for dim in sizes if dim in coords}
    for result in owners:
        stacked.values[_cells(result, sizes, axes)] = result.variables[name].transpose(*dims).values
    return stacked


def _blank_like(name: Hashable, variable: xr.Variable, sizes: Mapping[str, int]) -> xr.Variable:
    blank = blank_for(name, np.dtype(np.int32) if name == "arc" else variable.dtype)
    promoted = variable.dtype.kind in "biu" and blank.dtype.kind == "f"
    note = {ORIGINAL_DTYPE: variable.dtype.name} if promoted else {}
    return xr.Variable(tuple(sizes), np.full(tuple(sizes.values()), blank), variable.attrs | note)


def _cells(result: xr.Dataset, dims: Iterable[Any], axes: Mapping[str, Array]) -> tuple[Array, ...]:
    """Where a result lies in a stacked variable. Along a dimension with no axis it comes first."""

    def places(dim: str) -> Array:
        if dim == "station":
            return np.searchsorted(axes[dim], [station_name(result)])
        if dim not in axes:
            return np.arange(result.sizes[dim])
        labels = np.array(days_of(result), "M8[ns]") if dim == "day" else result[dim].values
        return np.searchsorted(axes[dim], labels)

    return np.ix_(*map(places, dims))
