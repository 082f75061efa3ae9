"""GPS time, and the other scales in which GNSS files are written."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from stecal.core.datasets import Array
from stecal.errors import InputError

__all__ = ["from_gps", "to_gps"]

GPS_EPOCH = np.datetime64("1980-01-06", "ns")

_SECOND = np.timedelta64(1, "s")

# The UTC days that began with GPS - UTC one second greater than the day before.
_LEAP_DAYS = np.array(
    [
        *("1981-07", "1982-07", "1983-07", "1985-07", "1988-01", "1990-01"),
        *("1991-01", "1992-07", "1993-07", "1994-07", "1996-01", "1997-07"),
        *("1999-01", "2006-01", "2009-01", "2012-07", "2015-07", "2017-01"),
    ],
    dtype="datetime64[ns]",
)
_SECONDS_BEHIND_GPS = {"GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "BDT": 14, "BDS": 14, "TAI": -19}
_FOLLOW_UTC = ("UTC", "GLO")


def to_gps(time: ArrayLike, scale: str) -> Array:
    """Convert epochs of a time scale to GPS time.

    Parameters
    ----------
    time
        Epochs, as anything that ``datetime64`` takes.
    scale
        ``"GPS"``, ``"GAL"``, ``"QZS"``, ``"IRN"``, ``"BDT"``, ``"TAI"``, ``"UTC"`` or ``"GLO"``.
        Case does not matter. As in RINEX, ``"GLO"`` is UTC, not Moscow time.

    Examples
    --------
    >>> str(to_gps("2020-01-01T00:00:00", "UTC"))
    '2020-01-01T00:00:18.000000000'
    """
    epochs = np.asarray(time, dtype="datetime64[ns]")
    return epochs + _lag(epochs, scale, _LEAP_DAYS)


def from_gps(time: ArrayLike, scale: str) -> Array:
    """Convert epochs of GPS time to another scale: the inverse of :func:`to_gps`.

    ``datetime64`` has no 23:59:60, so a leap second reads as the second after it.

    Examples
    --------
    >>> str(from_gps("2020-01-01T00:00:14", "BDT"))
    '2020-01-01T00:00:00.000000000'
    """
    epochs = np.asarray(time, dtype="datetime64[ns]")
    leaps_in_gps_time = _LEAP_DAYS + np.arange(1, _LEAP_DAYS.size + 1) * _SECOND
    return epochs - _lag(epochs, scale, leaps_in_gps_time)


def gps_seconds(time: Array) -> Array:
    """Seconds since the start of GPS time, good to a quarter of a microsecond."""
    return np.asarray((time - GPS_EPOCH) / np.timedelta64(1, "s"))


def _lag(epochs: Array, scale: str, leaps: Array) -> Array:
    name = str(scale).upper()
    if name in _FOLLOW_UTC:
        return np.asarray(np.searchsorted(leaps, epochs, side="right") * _SECOND)
    if name in _SECONDS_BEHIND_GPS:
        return np.asarray(_SECONDS_BEHIND_GPS[name] * _SECOND)
    known = ", ".join([*_SECONDS_BEHIND_GPS, *_FOLLOW_UTC])
    raise InputError(f"Unknown time scale {scale!r}. Use one of {known}.")
