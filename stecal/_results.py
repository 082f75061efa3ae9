"""Results of several stations: stacking them into one dataset, and taking that apart again.

The result of one station lies over ``(time, sv)`` and describes the station in its attributes.
A *stacked* dataset, as ``open_results`` and ``calibrate_network`` give it, holds many:

========================================== ==========================================
In a station's result                      Stacked
========================================== ==========================================
a variable over ``time``, or ``time, sv``  ``(station, time)``, ``(station, time, sv)``
a variable or a coordinate over ``sv``     ``(station, day, sv)``
an attribute that describes the station    ``(station, day)``
a setting that all results share           an attribute
========================================== ==========================================

The axes hold every epoch and satellite of any station. Where a station has none there is a
*blank*: NaN, -1 in ``arc`` and ``signal``, or empty text.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from stecal._datasets import GRID, Array, described, warn
from stecal.errors import InputError

Results: TypeAlias = xr.Dataset | Iterable[xr.Dataset]
StationDay: TypeAlias = tuple[str, str]  # a station's name and an ISO date

# Attributes that belong to a station-day even where all happen to agree, with their units.
_OF_A_STATION_DAY = {
    "latitude": "degrees_north",
    "longitude": "degrees_east",
    "modip": "degree",
    **dict.fromkeys(("position", "height"), "m"),
    **dict.fromkeys(("marker", "receiver", "antenna", "rinex_version", "position_source"), "1"),
    **dict.fromkeys(("systems", "observation_files", "orbit_files", "warnings"), "1"),
    **dict.fromkeys(("bias_files", "bias_gaps"), "1"),
}
_UNITS = _OF_A_STATION_DAY | {"elevation_mask": "degree", "shell_height": "m"}
_UNITS |= dict.fromkeys(("max_gap", "min_arc", "roti_window", "overlap"), "s")
_NOT_CARRIED = ("station", "day", "batch_fingerprint", "batch_sources")
_PLACE = ("position", "latitude", "longitude", "height", "modip")

_INDICES = ("arc", "signal")  # -1 stands for none
_COORDINATES = ("signals", "dcb_codes", "channel", "ambiguity_step", "receiver_number")
# Selecting one satellite or one epoch, and Dataset.where, hide which axes a variable had.
_BY_TIME = ("zenith_vtec", "zenith_vtec_std", "local_time", "receiver_number")
_BY_SATELLITE = (
    *("signals", "dcb_codes", "channel", "ambiguity_step"),
    *("satellite_dcb", "receiver_dcb", "satellite_dcb_std", "receiver_dcb_std"),
)
_ORIGINAL_DTYPE = "original_dtype"  # noted on integers that became floats to hold NaN


# Stacking


def stack_stations(results: Results) -> xr.Dataset:
    """The results of several stations as one dataset in memory, in the layout of ``open_results``.

    A result may span several days, and a station may have several results on different days.
    Arcs are numbered on from one result to the next. A variable over other dimensions than
    ``time`` and ``sv`` gains ``station`` and is padded with blanks. A ``dropped_*`` count stands on
    the first day of its result, so that the days add up.
    """
    singles = sorted(each_station(results), key=lambda one: (station_name(one), days_of(one)))
    if not singles:
        raise InputError("There is no result to put together. Give at least one.")
    attributes: dict[StationDay, Mapping[str, Any]] = {}
    for result in singles:
        for number, day in enumerate(days_of(result)):
            if (key := (station_name(result), day)) in attributes:
                raise InputError(
                    f"Two results of {key[0] or 'a station without a name'} cover {day}. Calibrate "
                    "its files together, or name one otherwise: assign_attrs(station='...')."
                )
            counts = [name for name in result.attrs if name.startswith("dropped_")]
            attributes[key] = result.attrs | dict.fromkeys(counts if number else (), 0)

    coords = station_day_axes(attributes)
    singles = _with_unique_arcs(singles)
    for dim in dict.fromkeys(dim for result in singles for dim in result.indexes):
        axes = [result[dim].variable for result in singles if dim in result.indexes]
        coords[str(dim)] = xr.Variable(dim, np.unique(np.concatenate(axes)), axes[0].attrs)
    names = dict.fromkeys(name for result in singles for name in result.variables)
    variables = {name: _stacked(name, singles, coords) for name in names if name not in coords}
    described_stations, shared = tabulate_attributes(attributes, taken=variables)
    return xr.Dataset(variables | described_stations, coords, shared)


def station_name(result: xr.Dataset) -> str:
    """The name of a single result's station; empty if it has none."""
    return str(result.attrs.get("station") or "")


def days_of(result: xr.Dataset) -> list[str]:
    """The days of GPS time on which a result has epochs, as ISO dates."""
    days = np.unique(result["time"].values.astype("datetime64[D]"))
    return [str(day) for day in days]


def station_day_axes(keys: Iterable[StationDay]) -> dict[str, xr.Variable]:
    """The sorted coordinates ``station`` and ``day`` that hold some station-days."""
    stations, days = (sorted(set(labels)) for labels in zip(*keys, strict=True))
    return {
        "station": xr.Variable("station", np.array(stations), {"long_name": "station"}),
        "day": xr.Variable("day", np.array(days, "M8[ns]"), {"long_name": "day of GPS time"}),
    }


def blank_for(name: Hashable, dtype: np.dtype[Any]) -> Array:
    """What stands in a stacked variable where a station has no value. It gives the type, too."""
    if name in _INDICES and dtype.kind == "i":
        return np.array(-1, dtype)
    if dtype.kind in "mM":
        return np.array("NaT", dtype)
    if dtype.kind in "OSTU":
        return np.array("", object)
    return np.array(np.nan, dtype if dtype.kind in "fc" else float)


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
        own = name in _OF_A_STATION_DAY or name.startswith("window_")
        own = own or (name.startswith("dropped_") and bool(np.any(first)))
        if not own and len(values) == len(attributes) and _agree(list(values.values())):
            shared[name] = first
            continue
        table = _table(values, stations, days)
        dims = ("station", "day", "xyz" if name == "position" else f"{name}_element")
        variables[name] = described(
            table, _UNITS.get(name, "1"), _meaning(name), dims[: table.ndim]
        )
        if table.dtype.kind == "f" and all(
            np.asarray(v).dtype.kind == "i" for v in values.values()
        ):
            variables[name].attrs[_ORIGINAL_DTYPE] = "int64"
    if len({attrs.get("format_version") for attrs in attributes.values()} - {None}) > 1:
        warn(
            "The results have different format versions, so their vtec does not mean the same. "
            "Calibrate the older ones again."
        )
    return variables, shared


def _meaning(attribute: Hashable) -> str:
    """The ``long_name`` of a tabulated attribute, by which it is also known again."""
    return f"attribute {attribute} of each result"


def _agree(values: Sequence[Any]) -> bool:
    return all(np.array_equal(values[0], value) for value in values[1:])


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


def _with_unique_arcs(results: list[xr.Dataset]) -> list[xr.Dataset]:
    renumbered, first_free = [], 0
    for result in results:
        if "arc" in result and (in_arc := result["arc"].values >= 0).any():
            arc = result["arc"].values.astype(np.int32)
            arc[in_arc] += first_free - arc[in_arc].min()
            first_free = int(arc.max()) + 1
            result = result.assign(arc=result["arc"].copy(data=arc))
        renumbered.append(result)
    return renumbered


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
    blank = blank_for(name, first.dtype)
    values = np.full(tuple(sizes.values()), blank)
    for result in owners:
        labels = {"station": [station_name(result)], "day": np.array(days_of(result), "M8[ns]")}
        labels |= {dim: result[dim].values for dim in dims if dim in coords}
        places = [
            np.searchsorted(coords[dim].values, labels[dim])
            if dim in labels
            else np.arange(result.sizes[dim])
            for dim in sizes
        ]
        values[np.ix_(*places)] = result.variables[name].transpose(*dims).values
    promoted = first.dtype.kind in "biu" and blank.dtype.kind == "f"
    note = {_ORIGINAL_DTYPE: first.dtype.name} if promoted else {}
    return xr.Variable(tuple(sizes), values, first.attrs | note)


# Taking apart


def is_stacked(results: xr.Dataset) -> bool:
    """Whether a dataset has the layout of ``open_results``, or is a selection from one."""
    return "station" in results.coords or "station" in results.dims or "day" in results.coords


def each_station(
    results: Results, variables: Iterable[str] | None = None, *, by_day: bool = False
) -> Iterator[xr.Dataset]:
    """Each station's result, loaded, over ``(time, sv)`` and with its attributes.

    Parameters
    ----------
    results
        A result or tracks, a stacked dataset, any selection from either, or a list of such. The
        items of a list stay apart, even if they are of one station.
    variables
        Of the variables over ``time``, load only these. Names that are absent are passed over.
    by_day
        Give the days of a stacked station apart. Otherwise they are joined: their code biases
        are averaged, their counts added, and the station's place is that of the first day.

    Notes
    -----
    A stacked station keeps only its own epochs and satellites, and is passed over if it has
    none in the selection. Its arcs keep the numbers that they have in the stacked dataset.
    """
    wanted = None if variables is None else set(variables)
    if not isinstance(results, xr.Dataset):
        for item in _as_list(results):
            yield from each_station(item, wanted, by_day=by_day)
        return
    if missing := [dim for dim in GRID if dim not in results.variables]:
        raise InputError(f"The dataset has no {', '.join(missing)}. Pass what calibrate returns.")
    if wanted is not None:
        timed = [name for name, values in results.data_vars.items() if "time" in values.dims]
        results = results.drop_vars(
            [name for name in timed if name not in wanted and not _has_own_axes(results, name)]
        )
    if not is_stacked(results):
        yield _on_own_axes(results.compute())
        return
    for selection in _station_selections(results):
        for part in _day_selections(selection) if by_day else [selection]:
            single = _unstacked(part.compute())
            if single.sizes["time"] and single.sizes["sv"]:
                yield single


def one_station(results: Results, variables: Iterable[str] | None = None) -> xr.Dataset:
    """What :func:`each_station` gives, for a function that takes a single station."""
    if isinstance(results, xr.Dataset) and results.sizes.get("station", 1) > 1:
        names = [str(name) for name in results["station"].values]
    else:
        singles = list(each_station(results, variables))
        if len(singles) == 1:
            return singles[0]
        names = [station_name(single) for single in singles]
    if not names:
        raise InputError("The selection holds no observation. Select another station or time.")
    raise InputError(
        f"This takes the result of one station, and was given {len(names)}. Select one, as with "
        f".sel(station={names[0]!r})."
    )


def per_station(
    function: Callable[[xr.Dataset], xr.Dataset],
    results: xr.Dataset,
    variables: Iterable[str] | None = None,
) -> xr.Dataset:
    """Apply a function to each station, and give its variables the layout of ``results``.

    The function gets what :func:`each_station` gives for ``variables``, and returns variables
    over that ``time``, or ``time`` and ``sv``. The attributes are those of its last answer.
    """
    selections = list(_station_selections(results))
    axes = {dim: pd.Index(np.atleast_1d(results[dim].values)) for dim in GRID if dim in results}
    gathered = xr.Dataset()
    for number, selection in enumerate(selections):
        for single in each_station(selection, variables):
            answer = function(single).transpose(*GRID, missing_dims="ignore")
            gathered.attrs = answer.attrs
            for name, variable in answer.data_vars.items():
                dims = [str(dim) for dim in variable.dims]
                if name not in gathered:
                    shape = (len(selections), *(axes[dim].size for dim in dims))
                    blanks = np.full(shape, blank_for(name, variable.dtype))
                    gathered[name] = ("station", *dims), blanks, variable.attrs
                places = [_places(axes[dim], single[dim].values) for dim in dims]
                gathered[name].values[number][np.ix_(*places)] = variable.values
    if not gathered:
        raise InputError("The selection holds no observation. Select another station or time.")
    selected = [dim for dim in ("station", *GRID) if dim not in results.dims]
    coords = {dim: results[dim].variable for dim in ("station", *GRID) if dim in results.coords}
    return gathered.isel(dict.fromkeys(selected, 0), missing_dims="ignore").assign_coords(coords)


def _places(axis: pd.Index, labels: Array) -> Array:
    return np.arange(axis.size) if np.array_equal(axis, labels) else axis.get_indexer(labels)


def _as_list(results: Any) -> list[Any]:
    if isinstance(results, Iterable) and not isinstance(
        results, str | bytes | Mapping | xr.DataArray | pd.DataFrame | np.ndarray
    ):
        return list(results)
    raise InputError(
        f"Expected the dataset that calibrate returns, not {type(results).__name__}. "
        "A saved result is opened with read_result."
    )


def _station_selections(results: xr.Dataset) -> Iterator[xr.Dataset]:
    if "station" not in results.dims:
        yield results
    for number in range(results.sizes.get("station", 0)):
        yield results.isel(station=number)


def _day_selections(station: xr.Dataset) -> Iterator[xr.Dataset]:
    if "time" not in station.dims:
        yield station
        return
    days = station["time"].values.astype("datetime64[D]")
    for day in np.unique(days):
        yield station.isel(time=np.flatnonzero(days == day))


def _is_attribute(results: xr.Dataset, name: Hashable) -> bool:
    long_name = results.variables[name].attrs.get("long_name")
    return long_name == _meaning(name) or (name in _OF_A_STATION_DAY and name not in results.dims)


def _has_own_axes(results: xr.Dataset, name: Hashable) -> bool:
    return name in _BY_SATELLITE or _is_attribute(results, name)


def _is_known(variable: xr.Variable, name: Hashable = None) -> xr.Variable:
    """Where a variable is not blank."""
    known = variable.notnull()
    if variable.dtype.kind in "OSTU":
        return known & (variable != "")
    return known & (variable >= 0) if name in _INDICES else known


def _first_known(variable: xr.Variable, dims: Iterable[Hashable]) -> xr.Variable:
    """A variable without some dimensions: the first value along them that is not blank."""
    for dim in dims:
        if variable.sizes.get(dim):
            first = _is_known(variable).argmax(dim)
            assert isinstance(first, xr.Variable)
            others = {d: xr.Variable(d, np.arange(size)) for d, size in first.sizes.items()}
            variable = variable.isel({dim: first, **others})
    return variable


def _on_own_axes(result: xr.Dataset) -> xr.Dataset:
    """Undo what selecting one epoch or satellite, or ``where``, did to dimensions and types."""
    selected = [dim for dim in GRID if dim not in result.dims]
    variables = {}
    for name, variable in result.variables.items():
        if name in GRID:
            own = [name]
        elif name in _BY_TIME or name in _BY_SATELLITE:
            own = ["time" if name in _BY_TIME else "sv"]
            variable = _first_known(variable, set(GRID) - set(own))
        else:
            on_grid = set(variable.dims) - {"day"} == set(GRID) - set(selected)
            own = list(GRID) if on_grid and name in result.data_vars else []
        if restored := [dim for dim in selected if dim in own]:
            variable = variable.set_dims([*restored, *variable.dims]).copy()
        if name in _INDICES and variable.dtype.kind == "f":
            variable = variable.copy(data=np.nan_to_num(variable.values, nan=-1).astype(np.int32))
        variables[name] = variable
    coords = {name: variables.pop(name) for name in result.coords}
    return xr.Dataset(variables, coords, result.attrs).transpose(*GRID, ...)


def _unstacked(station: xr.Dataset) -> xr.Dataset:
    """One loaded station of a stacked dataset, as ``calibrate`` would have given it."""
    name = {"station": str(station["station"].item())} if "station" in station.coords else {}
    tabulated = {
        str(key): _first_known(station.variables[key], GRID)
        for key in station.data_vars
        if _is_attribute(station, key)
    }
    days = (
        np.atleast_1d(station["day"].values) if "day" in station.coords else np.array([], "M8[D]")
    )
    result = _on_own_axes(station.drop_vars([*tabulated, "station", "day"], errors="ignore"))
    result = _without_blanks(result, "time")

    day_of_epoch = pd.Index(days.astype("M8[ns]")).get_indexer(
        result["time"].values.astype("M8[D]").astype("M8[ns]")
    )
    own_days = np.unique(day_of_epoch[day_of_epoch >= 0])
    if not own_days.size:
        own_days = np.arange(days.size)
    if "signals" in result and "signal" in result and days.size:
        result = _with_joined_signals(result, day_of_epoch)
    result = _with_joined_days(result.isel(day=own_days, missing_dims="ignore"))
    for dim in [dim for dim in result.dims if dim != "time"]:
        result = _without_blanks(result, dim)

    attrs = station.attrs | name
    for key, variable in tabulated.items():
        daily = (
            variable.isel(day=own_days)
            if "day" in variable.dims
            else variable.set_dims(["day", *variable.dims])
        )
        attrs.pop(key, None)
        attrs |= _joined_attribute(key, daily.transpose("day", ...))
    result = result.assign({key: _with_original_dtype(result.variables[key]) for key in result})
    result.attrs = attrs
    return result.set_coords([key for key in _COORDINATES if key in result])


def _without_blanks(result: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """Without the places along a dimension where every variable is blank."""
    used = np.zeros(result.sizes[dim], bool)
    along = [name for name, variable in result.data_vars.items() if dim in variable.dims]
    for name in along:
        variable = result.variables[name]
        used |= _is_known(variable, name).any([d for d in variable.dims if d != dim]).values
    if dim not in result.indexes:  # padded at its end
        used = np.logical_or.accumulate(used[::-1])[::-1]
    return result if used.all() or not along else result.isel({dim: used})


def _with_joined_signals(result: xr.Dataset, day_of_epoch: Array) -> xr.Dataset:
    """One list of ``signals`` a satellite for all days, and ``signal`` counted anew in it.

    An epoch whose day is -1, because that day was not selected, has no known signal.
    """
    signals = result.variables["signals"]
    texts = np.atleast_2d(signals.transpose(..., "sv").fillna("").values)
    old = result["signal"].values
    new = np.full_like(old, -1)
    joined: list[list[str]] = [[] for _ in range(result.sizes["sv"])]
    for day in np.unique(day_of_epoch[day_of_epoch >= 0]):
        rows = np.flatnonzero(day_of_epoch == day)
        for column, names in enumerate(joined):
            of_day = [name for name in str(texts[day, column]).split("; ") if name]
            names += [name for name in of_day if name not in names]
            numbers = np.array([*map(names.index, of_day), -1])
            new[rows, column] = numbers[np.minimum(old[rows, column], len(of_day))]
    return result.assign(
        signal=result["signal"].copy(data=new),
        signals=("sv", np.array(["; ".join(names) for names in joined], str), signals.attrs),
    )


def _with_joined_days(result: xr.Dataset) -> xr.Dataset:
    """Without ``day``: the mean of code biases that are of the same codes, else the first value."""
    joined = {}
    for name in [name for name in result.data_vars if "day" in result[name].dims]:
        variable = result.variables[name]
        joined[name] = first = _first_known(variable, ["day"])
        if "_dcb" in str(name) and variable.dtype.kind == "f" and "dcb_codes" in result:
            codes = result.variables["dcb_codes"]
            change = (variable - first).where(codes == _first_known(codes, ["day"]))
            mean_change = change.sum("day") / change.count("day").clip(min=1)
            joined[name] = first.copy(data=(first + mean_change).values)
    return result.assign(joined)


def _joined_attribute(name: str, daily: xr.Variable) -> dict[str, Any]:
    """An attribute from its value on each day; nothing if it has none, or no single one."""
    known = _is_known(daily).values.reshape(daily.shape[0], -1).all(axis=1) if daily.size else []
    values = list(_with_original_dtype(daily[known]).values) if np.any(known) else []
    if not values:
        return {name: ""} if name in ("receiver", "antenna") else {}
    if "dropped_" in name:
        return {name: int(np.sum(values))}
    if name == "format_version":
        return {name: int(min(values))}
    if daily.dtype.kind not in "OSTU":
        return {name: values[0]} if name in _PLACE or _agree(values) else {}
    if name == "systems":
        return {name: "".join(dict.fromkeys("".join(values)))}
    if name in ("window_start", "window_end"):
        return {name: str(values[0 if name == "window_start" else -1])}
    separator = "\n" if name.endswith(("_files", "_gaps", "warnings")) else "; "
    return {name: separator.join(dict.fromkeys(map(str, values)))}


def _with_original_dtype(variable: xr.Variable) -> xr.Variable:
    attrs = dict(variable.attrs)
    dtype, values = attrs.pop(_ORIGINAL_DTYPE, None), variable.values
    if variable.dtype.kind in "OT":
        values = variable.fillna("").values.astype(str)
    elif dtype == "bool":
        values = values == 1
    elif dtype is not None:
        values = np.nan_to_num(values, nan=0 if dtype.startswith("u") else -1).astype(dtype)
    return xr.Variable(variable.dims, values, attrs)
