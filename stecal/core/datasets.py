"""Conventions shared by the datasets that pass from stage to stage."""

import dataclasses
import functools
import inspect
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.indexes import PandasIndex

from stecal.errors import DataWarning, InputError

Array: TypeAlias = NDArray[Any]
Path: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = Path | Iterable[Path]
Observations: TypeAlias = Paths | xr.Dataset | list[xr.Dataset]

GRID = ("time", "sv")

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def as_variable(dims: Any, values: Any, attrs: Mapping[Any, Any] | None = None) -> xr.Variable:
    """An ``xarray.Variable``, for which xarray need not import Dask.

    It does so to ask whether the values are Dask's, unless told that they are ready as they are.
    That import takes as long as all the stages before the estimator do for a day of GPS.
    """
    ready = type(values) is np.ndarray and (
        values.dtype.kind in "biufU" or values.dtype == "datetime64[ns]"
    )
    return xr.Variable(dims, values, attrs, fastpath=ready)


def as_axis(dim: str, labels: Array, attrs: Mapping[Any, Any] | None = None) -> xr.Variable:
    """Likewise the coordinate of a dimension."""
    axis = PandasIndex(pd.Index(labels), dim, coord_dtype=labels.dtype).create_variables()[dim]
    axis.attrs = attrs or {}
    return axis


def with_values(variable: xr.Variable | xr.DataArray, values: Array) -> xr.Variable:
    """Likewise a variable's dimensions and attributes, with other values."""
    return as_variable(variable.dims, values, variable.attrs)


def selected(dataset: xr.Dataset, dim: str, index: Array) -> xr.Dataset:
    """Likewise ``isel`` with a mask or a row of integers, for a dataset that is in memory."""
    variables = dict(dataset.variables)
    for name, one in dataset.variables.items():
        if dim in one.dims:
            values = one.values[tuple(index if other == dim else slice(None) for other in one.dims)]
            variables[name] = with_values(one, values)
    variables[dim] = as_axis(dim, variables[dim].values, variables[dim].attrs)
    coords = {name: variables.pop(name) for name in dataset.coords}
    return xr.Dataset(variables, coords, dataset.attrs)


def described(values: Any, units: str, long_name: str, dims: tuple[str, ...] = GRID) -> xr.Variable:
    """A variable with the CF attributes that every variable of the library carries."""
    return as_variable(dims, values, {"units": units, "long_name": long_name})


def on_grid(where: Array, values: Array) -> Array:
    """Values given for the true cells of a mask, in the mask's shape with NaN elsewhere."""
    grid = np.full(where.shape, np.nan)
    grid[where] = values
    return grid


def name_of(model: Any) -> str:
    """How a function or an object of the user's is recorded in a result's attributes."""
    if isinstance(model, functools.partial):
        settings = [*map(repr, model.args), *(f"{k}={v!r}" for k, v in model.keywords.items())]
        text = f"{name_of(model.func)}({', '.join(settings)})"
    elif dataclasses.is_dataclass(model):
        text = repr(model)
    else:
        text = getattr(model, "__name__", type(model).__name__)
    return re.sub(r" at 0x[0-9a-fA-F]+", "", text)


def listed_files(dataset: xr.Dataset, attribute: str) -> str:
    """The first few file names that an attribute holds, for a message."""
    names = str(dataset.attrs.get(attribute) or "The dataset").split("\n")
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def with_dropped(dataset: xr.Dataset, **counts: int) -> xr.Dataset:
    """Add each count of discarded observations to the attribute ``dropped_<reason>``."""
    totals = {
        f"dropped_{reason}": int(dataset.attrs.get(f"dropped_{reason}", 0)) + int(count)
        for reason, count in counts.items()
    }
    return dataset.assign_attrs(totals)


def require(dataset: xr.Dataset, names: Iterable[str], source: str) -> None:
    """Refuse a dataset without the named variables; ``source`` is the function that makes them."""
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            f"Expected the dataset that {source} returns, not {type(dataset).__name__}."
        )
    missing = [name for name in names if name not in dataset.variables]
    if missing:
        raise InputError(f"The dataset has no {', '.join(missing)}. Pass what {source} returns.")


def seconds(time: Array) -> Array:
    """Seconds since the first of some ``datetime64`` epochs."""
    return np.asarray((time - time[:1]) / np.timedelta64(1, "s"))


def sampling_interval(time: Array) -> float:
    """The usual step between sorted epochs in seconds; NaN for a single epoch."""
    return float(np.median(np.diff(seconds(time)))) if time.size > 1 else np.nan


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold back what this thread gives to :func:`warn`. ``catch_warnings`` would hit all threads.

    Examples
    --------
    >>> with collected_warnings() as messages:
    ...     warn("Mind the gap.")
    >>> messages
    ['Mind the gap.']
    """
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def unit_vectors(latitude: Any, longitude: Any) -> Array:
    """From the Earth's centre toward some places on a sphere, with x, y, z along the last axis."""
    north, east = np.radians(latitude), np.radians(longitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


def warn(message: str) -> None:
    """Issue a :class:`DataWarning` that points at the line which called into the library."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    frame, level, outermost = inspect.currentframe(), 1, 1
    # The library's frames may have those of xarray, Dask or contextlib between them. A context
    # manager that decorates a function also puts contextlib's between them and the caller.
    while frame is not None:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package == "stecal" or (package == "contextlib" and level == outermost + 1):
            outermost = level
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=outermost + 1)


def epoch_of(time: Any) -> np.datetime64:
    """A time that the user has given."""
    try:
        moment = pd.to_datetime(np.ravel(time)).item().to_datetime64()
    except (TypeError, ValueError):
        moment = np.datetime64("NaT", "ns")
    if np.isnat(moment):
        raise InputError(f"time is {time!r}. Give one such as '2012-10-28T09:00'.")
    return np.datetime64(moment, "ns")
