"""One station of a stacked dataset, or a selection of a result, in the form of a whole result."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stecal.core.datasets import GRID, Array
from stecal.core.equipment import Equipment
from stecal.results._changes import bias_owners, with_holders_marked, with_receivers_in_turn
from stecal.results._layout import (
    BY_SATELLITE,
    BY_TIME,
    INDICES,
    ORIGINAL_DTYPE,
    agree,
    is_attribute,
    is_known,
)

_PLACE = ("position", "latitude", "longitude", "height", "modip")
_COORDINATES = (
    "signals",
    "dcb_codes",
    "channel",
    "ambiguity_step",
    "receiver_number",
    "strength_signal",
)


def unstacked(station: xr.Dataset) -> xr.Dataset:
    """One loaded station of a stacked dataset, as ``calibrate`` would have given it."""
    attributes = [name for name in station.data_vars if is_attribute(station, name)]
    result = on_own_axes(station.drop_vars([*attributes, "station", "day"], errors="ignore"))
    result = _without_blanks(result, "time")

    day_of_epoch = _day_numbers(station, result["time"].values)
    own_days = np.unique(day_of_epoch[day_of_epoch >= 0])
    if not own_days.size:
        own_days = np.arange(station.sizes.get("day", 1))
    daily = {str(name): _by_day(station.variables[name], own_days) for name in attributes}
    equipment = [
        {
            name: str(daily[name].fillna("").values[day])
            for name in Equipment._fields
            if name in daily
        }
        for day in range(own_days.size)
    ]
    result = result.isel(day=own_days, missing_dims="ignore")
    day_of_epoch = pd.Index(own_days).get_indexer(day_of_epoch)
    if "signals" in result and result["signals"].sizes.get("day", 1) > 1:
        result["signals"] = with_holders_marked(result["signals"], station["day"].values[own_days])
    joined = _joined_days(result, equipment)
    if "signals" in result and "signal" in result:
        joined |= _joined_signals(result, day_of_epoch)
    result = _with_receiver_numbers(result.assign(joined))
    result, in_turn = with_receivers_in_turn(result, equipment, day_of_epoch)
    for dim in [dim for dim in result.dims if dim != "time"]:
        result = _without_blanks(result, dim)
    result = result.assign({name: _with_original_dtype(result.variables[name]) for name in result})

    result.attrs = {key: value for key, value in station.attrs.items() if key not in attributes}
    if "station" in station.coords:
        result.attrs["station"] = str(station["station"].item())
    for name, values in daily.items():
        result.attrs |= _joined_attribute(name, values)
    result.attrs |= in_turn
    return result.set_coords([name for name in _COORDINATES if name in result])


def _by_day(attribute: xr.Variable, days: Array) -> xr.Variable:
    """An attribute on each of some days, which are given by their places on that axis."""
    attribute = _first_known(attribute, GRID)
    if "day" in attribute.dims:
        return attribute.isel(day=days).transpose("day", ...)
    return attribute.set_dims(["day", *attribute.dims])


def _day_numbers(station: xr.Dataset, time: Array) -> Array:
    """The place of each epoch's day on the axis ``day``; -1 if that day was not selected."""
    if "day" not in station.coords:
        return np.zeros(time.size, int)
    days = np.atleast_1d(station["day"].values).astype("M8[D]").astype(int)
    return np.asarray(pd.Index(days).get_indexer(time.astype("M8[D]").astype(int)))


def on_own_axes(result: xr.Dataset) -> xr.Dataset:
    """Undo what selecting one epoch or satellite, or ``where``, did to dimensions and types."""
    # xarray.open_dataset gives the pierce points of a saved result as coordinates.
    result = result.reset_coords([name for name in ("ipp_lat", "ipp_lon") if name in result.coords])
    selected = [dim for dim in GRID if dim not in result.dims]
    variables = {}
    for name, variable in result.variables.items():
        if name in GRID:
            own = [name]
        elif name in BY_TIME or name in BY_SATELLITE:
            own = ["time" if name in BY_TIME else "sv"]
            variable = _first_known(variable, set(GRID) - set(own))
        else:
            on_grid = set(variable.dims) - {"day"} == set(GRID) - set(selected)
            own = list(GRID) if on_grid and name in result.data_vars else []
        if restored := [dim for dim in selected if dim in own]:
            variable = variable.set_dims([*restored, *variable.dims]).copy()
        if name in INDICES and variable.dtype.kind == "f":
            variable = variable.copy(data=np.nan_to_num(variable.values, nan=-1).astype(np.int32))
        variables[name] = variable
    coords = {name: variables.pop(name) for name in result.coords}
    return xr.Dataset(variables, coords, result.attrs).transpose(*GRID, ...)


def _first_known(variable: xr.Variable, dims: Iterable[Hashable]) -> xr.Variable:
    """A variable without some dimensions: the first value along them that is not blank."""
    for dim in dims:
        if variable.sizes.get(dim):
            first = is_known(variable).argmax(str(dim))
            assert isinstance(first, xr.Variable)
            others = {d: xr.Variable(d, np.arange(size)) for d, size in first.sizes.items()}
            variable = variable.isel({dim: first, **others})
    return variable


def _without_blanks(result: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """Without the places along a dimension where every variable is blank."""
    used = np.zeros(result.sizes[dim], bool)
    along = [name for name, variable in result.data_vars.items() if dim in variable.dims]
    for name in along:
        variable = result.variables[name]
        used |= is_known(variable, name).any([d for d in variable.dims if d != dim]).values
    if dim not in result.indexes:  # padded at its end
        used = np.logical_or.accumulate(used[::-1])[::-1]
    return result if used.all() or not along else result.isel({dim: used})


def _joined_signals(result: xr.Dataset, day_of_epoch: Array) -> dict[Hashable, Any]:
    """One list of ``signals`` a satellite for all days, and ``signal`` counted anew in it.

    An epoch whose day is -1, because that day was not selected, has no known signal.
    """
    signals = result.variables["signals"]
    texts = np.atleast_2d(signals.transpose(..., "sv").fillna("").values)
    day_of_epoch = np.minimum(day_of_epoch, len(texts) - 1)  # one list may serve all days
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
    return {
        "signal": result["signal"].copy(data=new),
        "signals": ("sv", np.array(["; ".join(names) for names in joined], str), signals.attrs),
    }


def _joined_days(result: xr.Dataset, equipment: list[dict[str, str]]) -> dict[Hashable, Any]:
    """The variables over ``day`` without it: the first value, or the mean of a code bias.

    That mean is of the days with the first one's codes, and its satellite or its receiver.
    """
    joined = {}
    for name in [name for name in result.data_vars if "day" in result[name].dims]:
        variable = result.variables[name]
        joined[name] = first = _first_known(variable, ["day"])
        if "_dcb" in str(name) and variable.dtype.kind == "f" and "dcb_codes" in result:
            change = variable - first
            for kind in (result.variables["dcb_codes"], bias_owners(result, str(name), equipment)):
                change = change.where(kind == _first_known(kind.where(variable.notnull()), ["day"]))
            mean_change = change.sum("day") / change.count("day").clip(min=1)
            joined[name] = first.copy(data=(first + mean_change).values)
    return joined


def _with_receiver_numbers(result: xr.Dataset) -> xr.Dataset:
    """Keep ``receiver_number`` only if this station has it. On days without, it is 0."""
    if "receiver_number" not in result:
        return result
    if result["receiver_number"].isnull().all():
        return result.drop_vars("receiver_number")
    return result.assign(receiver_number=result["receiver_number"].fillna(0).astype(int))


def _joined_attribute(name: str, daily: xr.Variable) -> dict[str, Any]:
    """An attribute from its value on each day; nothing if it has none, or no single one."""
    known = is_known(daily).all(daily.dims[1:]).values
    values = list(_with_original_dtype(daily[known]).values)
    if not values:
        return {name: ""} if name in ("receiver", "antenna") else {}
    if "dropped_" in name:
        return {name: int(np.sum(values))}
    if name == "format_version":
        return {name: int(min(values))}
    if daily.dtype.kind not in "OSTU":
        return {name: values[0]} if name in _PLACE or agree(values) else {}
    if name == "systems":
        return {name: "".join(dict.fromkeys("".join(values)))}
    if name in ("window_start", "window_end"):
        return {name: str(values[0 if name == "window_start" else -1])}
    separator = "\n" if name.endswith(("_files", "_gaps", "warnings")) else "; "
    return {name: separator.join(dict.fromkeys(map(str, values)))}


def _with_original_dtype(variable: xr.Variable) -> xr.Variable:
    attrs = dict(variable.attrs)
    dtype, values = attrs.pop(ORIGINAL_DTYPE, None), variable.values
    if variable.dtype.kind in "OT":
        values = variable.fillna("").values.astype(str)
    elif dtype == "bool":
        values = values == 1
    elif dtype is not None:
        values = np.nan_to_num(values, nan=0 if dtype.startswith("u") else -1).astype(dtype)
    return xr.Variable(variable.dims, values, attrs)
