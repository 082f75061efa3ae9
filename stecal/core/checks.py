"""Checks of the arguments that many public functions share: durations, sizes and epochs."""

import datetime
import math
from dataclasses import fields
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from stecal.errors import InputError

Duration: TypeAlias = float | datetime.timedelta | np.timedelta64
"""Seconds, or a timedelta of Python, NumPy or pandas."""

MOST_VALUES = 500_000_000
"""In one array: 4 GB of floats."""

# A datetime64 of nanoseconds ends in 2262, and an epoch plus a duration must fit into one.
_SHORTEST, _LONGEST = 1e-9, 100 * 365.25 * 86400  # s


def positive(value: Any, name: str, unit: str) -> float:
    """An argument that must be a finite number above zero."""
    number = _number(value)
    if not 0 < number < math.inf:
        raise InputError(f"{name} is {value!r}. Give a positive number of {unit}.")
    return number


def in_seconds(value: Any, name: str, *, allow_zero: bool = False) -> float:
    """An argument that is a length of time, given in seconds or as any timedelta, in seconds.

    >>> in_seconds(np.timedelta64(15, "m"), "step"), in_seconds(900, "step")
    (900.0, 900.0)
    """
    length = _scalar(value)
    if isinstance(length, datetime.timedelta):
        length = length / datetime.timedelta(seconds=1)
    elif isinstance(length, np.timedelta64):
        # Months, years and a bare count have no fixed length.
        fixed = np.datetime_data(length.dtype)[0] not in ("Y", "M", "generic")
        length = length / np.timedelta64(1, "s") if fixed else math.nan
    seconds = _number(length)
    if allow_zero and seconds == 0:
        return 0.0
    if not 0 < seconds < math.inf:
        wanted = "zero or a positive" if allow_zero else "a positive"
        raise InputError(f"{name} is {value!r}. Give {wanted} number of seconds, or a timedelta.")
    if not _SHORTEST <= seconds <= _LONGEST:
        raise InputError(
            f"{name} is {seconds:g} seconds. Give a time between a nanosecond and a century."
        )
    return seconds


def refuse_text(**arguments: Any) -> None:
    """Refuse text for arguments that are numbers or arrays of them, before any is compared.

    >>> refuse_text(height=450e3, latitude="45")
    Traceback (most recent call last):
    stecal.errors.InputError: latitude is '45', which is text. Give a number.
    """
    for name, value in arguments.items():
        if isinstance(value, str | bytes):
            raise InputError(f"{name} is {value!r}, which is text. Give a number.")


def refuse_text_fields(settings: Any) -> None:
    """As :func:`refuse_text`, for each field of a dataclass that is declared a number."""
    numbers = float, int, float | None, int | None
    numeric = (field.name for field in fields(settings) if field.type in numbers)
    refuse_text(**{name: getattr(settings, name) for name in numeric})


def check_size(what: str, *lengths: float, remedy: str, most: float = MOST_VALUES) -> None:
    """Refuse an array whose axes would have these lengths. Call it before any axis is made.

    The lengths may be floats such as ``span / step``, so that nothing overflows on the way here.

    >>> check_size("The grid", 86400 / 1e-6, 180, 360, remedy="Choose a longer step.")
    Traceback (most recent call last):
    stecal.errors.InputError: The grid would have 5.6e+15 values, more than the limit of 5e+08. \
Choose a longer step.
    """
    counts = [_number(length) for length in lengths]
    # An axis takes memory of its own, even if another is empty.
    size = math.prod(max(count, 1.0) for count in counts)
    if not size <= most:
        raise InputError(
            f"{what} would have {size:.2g} values, more than the limit of {most:.2g}. {remedy}"
        )


def in_time_order(dataset: xr.Dataset) -> xr.Dataset:
    """A dataset with its epochs in rising order, which :func:`refuse_repeats` has checked."""
    refuse_repeats(dataset)
    is_sorted = "time" not in dataset.indexes or dataset.indexes["time"].is_monotonic_increasing
    return dataset if is_sorted else dataset.sortby("time")


def refuse_repeats(dataset: xr.Dataset) -> None:
    """Refuse a dataset that holds an epoch, a satellite or a station twice, or an undated epoch."""
    for dim, items in {"time": "epochs", "sv": "satellites", "station": "stations"}.items():
        if dim in dataset.indexes and (labels := dataset.indexes[dim]).has_duplicates:
            raise InputError(
                f"The dataset has repeated {items}: {labels[labels.duplicated()][0]} occurs twice. "
                f"Remove a copy with .drop_duplicates({dim!r}), or pass the results as a list."
            )
    if "time" in dataset.indexes and dataset.indexes["time"].hasnans:
        raise InputError("The dataset has undated epochs. Select those where time.notnull().")


def check_broadcast(*, most: Any = MOST_VALUES, **arguments: Any) -> None:
    """Refuse arguments that do not broadcast, or that would make too large an array together."""
    names = ", ".join(arguments)
    try:
        shape = np.broadcast_shapes(*map(np.shape, arguments.values()))
    except ValueError as error:
        raise InputError(f"{names} must have shapes that broadcast: {error}") from error
    remedy = "Give them one shape, or fewer values."
    check_size(f"Broadcast together, {names}", *shape, remedy=remedy, most=most)


def _scalar(value: Any) -> Any:
    """The one value of an array or a DataArray with no dimensions; anything else as it is."""
    return np.asarray(value)[()] if getattr(value, "shape", None) == () else value


def _number(value: Any) -> float:
    """A real number as a float, and NaN for anything else."""
    value = _scalar(value)
    if not isinstance(value, Real) or isinstance(value, bool | np.timedelta64):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.inf
