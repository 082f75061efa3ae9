"""Going through the stations of any kind of results, one at a time."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stecal.core.checks import refuse_repeats
from stecal.core.datasets import GRID, Array, as_variable
from stecal.errors import InputError
from stecal.results._identity import check_one_place, with_own_places
from stecal.results._layout import (
    BY_SATELLITE,
    Results,
    blank_for,
    is_attribute,
    is_stacked,
    station_name,
)
from stecal.results._unstacking import on_own_axes, unstacked

_OF_A_RAY = ("stec", "levelled_tec", "arc", "elevation")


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
        Give the days of a stacked station apart. Otherwise they are joined: the code biases of
        the first satellite and receiver are averaged, the counts are added, and the station's place
        is that of the first day.

    Notes
    -----
    A stacked station keeps only its own epochs and satellites, and is passed over if it has
    none in the selection. Its arcs keep the numbers that they have in the stacked dataset. Epochs
    come in order of time. Where ``xarray.concat`` has given all stations the first one's
    attributes, each gets its own place back from its rays.
    """
    wanted = None if variables is None else set(variables)
    if not isinstance(results, xr.Dataset):
        items: Any = results if isinstance(results, Iterator) else as_list(results)
        for item in items:
            yield from each_station(item, wanted, by_day=by_day)
        return
    if missing := [dim for dim in GRID if dim not in results.variables]:
        raise InputError(f"The dataset has no {', '.join(missing)}. Pass what calibrate returns.")
    for selection in _selections(results):
        if wanted is not None:
            timed = [name for name, values in selection.data_vars.items() if "time" in values.dims]
            selection = selection.drop_vars(
                name for name in timed if not (name in wanted or _describes_station(results, name))
            )
        selection = _by_time(selection)
        if not is_stacked(results):
            yield on_own_axes(_loaded(selection))
            return
        for part in _day_selections(selection) if by_day else [selection]:
            single = unstacked(part.compute())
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
    *,
    takes_empty: bool = False,
) -> xr.Dataset:
    """Apply a function to each station, and give its variables the layout of ``results``.

    The function gets what :func:`each_station` gives for ``variables``, and returns variables
    over that ``time``, or ``time`` and ``sv``. The attributes are those of its last answer.
    A selection without any observation is refused, unless the function ``takes_empty`` results.
    """
    selections = station_selections(results)
    axes = {dim: pd.Index(np.atleast_1d(results[dim].values)) for dim in GRID if dim in results}
    gathered = xr.Dataset()
    for number, selection in enumerate(selections):
        singles = list(each_station(selection, variables))
        if takes_empty and not singles and not gathered:  # to learn what the function gives
            singles = [_emptied(selection)]
        for single in singles:
            answer = function(single).transpose(*GRID, missing_dims="ignore")
            gathered.attrs = answer.attrs
            for name, variable in answer.data_vars.items():
                dims = [str(dim) for dim in variable.dims]
                if name not in gathered:
                    shape = (len(selections), *(axes[dim].size for dim in dims))
                    blanks = np.full(shape, blank_for(name, variable.dtype))
                    gathered[name] = as_variable(("station", *dims), blanks, variable.attrs)
                places = [_places(axes[dim], single[dim].values) for dim in dims]
                gathered[name].values[number][np.ix_(*places)] = variable.values
    if not gathered:
        raise InputError("The selection holds no observation. Select another station or time.")
    selected = [dim for dim in ("station", *GRID) if dim not in results.dims]
    coords = {dim: results[dim].variable for dim in ("station", *GRID) if dim in results.coords}
    return gathered.isel(dict.fromkeys(selected, 0), missing_dims="ignore").assign_coords(coords)


def as_list(results: Any) -> list[Any]:
    """The items of a list of results. Anything else that is no dataset is refused."""
    if isinstance(results, Iterable) and not isinstance(
        results, str | bytes | Mapping | xr.DataArray | pd.DataFrame | np.ndarray
    ):
        return list(results)
    remedy = "A saved result is opened with read_result."
    if hasattr(type(results), "results"):  # a fitted ionosphere
        remedy = "Pass its .results, or use its own methods."
    raise InputError(
        f"Expected the dataset that calibrate returns, not {type(results).__name__}. {remedy}"
    )


def _loaded(dataset: xr.Dataset) -> xr.Dataset:
    """As ``compute``, which would import Dask even for plain arrays."""
    arrays = (one.data for name, one in dataset.variables.items() if name not in dataset.xindexes)
    return dataset.copy() if all(type(one) is np.ndarray for one in arrays) else dataset.compute()


def _emptied(station: xr.Dataset) -> xr.Dataset:
    nothing = station.isel(dict.fromkeys(GRID, slice(0)), missing_dims="ignore")
    return unstacked(nothing.compute())


def _places(axis: pd.Index, labels: Array) -> Array:
    return np.arange(axis.size) if np.array_equal(axis, labels) else axis.get_indexer(labels)


def station_selections(results: xr.Dataset) -> list[xr.Dataset]:
    """Each station of a dataset, not loaded, and with no place but its own."""
    return list(_selections(results))


def _selections(results: xr.Dataset) -> Iterable[xr.Dataset]:
    rays = [results.variables[name] for name in _OF_A_RAY if name in results.variables]
    for dim in {dim for variable in rays for dim in variable.dims} - {"station", "day", *GRID}:
        raise InputError(
            f"The dataset holds several of {dim}, and this takes one {dim} at a time. Select it "
            f"with .isel({{{dim!r}: 0}}), or if those are stations, pass their results as a list."
        )
    if "station" in results.dims and "station" not in results.coords:
        raise InputError("The stations have no names. Pass their results as a list.")
    if rays:  # Mere points, such as those at which a map is read, may share a time.
        refuse_repeats(results)
    if not is_stacked(results):
        check_one_place(results)
    if "station" not in results.dims:
        return with_own_places([results])
    # Stations of the stacked layout know their places. There may be too many to select at once.
    stations = (results.isel(station=n) for n in range(results.sizes["station"]))
    return stations if "day" in results.variables else with_own_places(list(stations))


def _by_time(dataset: xr.Dataset) -> xr.Dataset:
    time = dataset.indexes.get("time", pd.Index([]))
    return (
        dataset.sortby("time") if time.is_unique and not time.is_monotonic_increasing else dataset
    )


def _day_selections(station: xr.Dataset) -> Iterator[xr.Dataset]:
    if "time" not in station.dims:
        yield station
        return
    days = station["time"].values.astype("datetime64[D]")
    for day in np.unique(days):
        yield station.isel(time=np.flatnonzero(days == day))


def _describes_station(results: xr.Dataset, name: Hashable) -> bool:
    """Whether a variable lies over ``time`` only because ``where`` has spread it there."""
    return name in BY_SATELLITE or is_attribute(results, name)
