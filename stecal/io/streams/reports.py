"""What a message can report, in one form for all protocols.

Times are whole nanoseconds, since the start of GPS time unless they say otherwise.
"""

import importlib
from collections.abc import Mapping
from datetime import datetime
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pymap3d

from stecal.core.datasets import Array
from stecal.core.equipment import Equipment
from stecal.errors import InputError
from stecal.signals import SPEED_OF_LIGHT, SYSTEM_NAMES, frequency
from stecal.timescales import GPS_EPOCH, to_gps

MILLISECOND, SECOND = 10**6, 10**9
HOUR = 3600 * SECOND
DAY = 24 * HOUR
WEEK = 7 * DAY
BEIDOU_LAG = 14 * SECOND
MOSCOW_LEAD = 3 * HOUR
LAST_WEEK = 6000  # a later one is no date

FIRST_WEEK = {"G": 0, "J": 0, "E": 1024, "C": 1356}
"""The GPS week from which each system counts its own."""

ORBIT_ELEMENTS = (
    *("crs", "motion", "mean_anomaly", "cuc", "eccentricity", "cus", "root_axis"),
    *("second_of_week", "cic", "node", "cis", "inclination", "crc", "perigee", "node_rate"),
    *("inclination_rate", "clock", "clock_rate", "clock_second"),
)
"""Of a Keplerian ephemeris. The clock refers to ``clock_second``, within the week."""

IN_SEMICIRCLES = (
    *("motion", "mean_anomaly", "node", "inclination", "perigee", "node_rate"),
    "inclination_rate",
)

SIGNAL = np.dtype(
    [
        ("track", "u4"),  # see `track`
        ("code", "f8"),  # m
        ("phase", "f8"),  # m, since RTCM may not say the wavelength
        ("rate", "f4"),  # m/s
        ("strength", "f4"),  # dB-Hz
        ("least_lock", "f4"),  # s for which the phase has been tracked, at least
        ("most_lock", "f4"),  # and less than this
        ("channel", "f2"),  # of GLONASS
        ("half_cycle", "?"),  # whether the phase may be half a cycle off
        ("variant", "u2"),  # the phase has a new ambiguity when this changes; odd in MSM
    ]
)
"""What a receiver measured of one signal of one satellite. NaN stands for no value."""


class Measurements(NamedTuple):
    """The signals in one message."""

    time: int
    signals: Array
    ends_epoch: bool = True
    period: int = 0
    """``WEEK`` or ``DAY``, if the time counts only from the start of one."""
    is_utc: bool = False


class Ephemeris(NamedTuple):
    """A Keplerian orbit as broadcast: angles in semicircles, times in the system's own scale."""

    sv: str
    week: int
    """Modulo 1024 for GPS and QZSS."""
    elements: Mapping[str, float]


class GlonassEphemeris(NamedTuple):
    """A state vector in kilometres and seconds."""

    sv: str
    time_of_day: int
    """In UTC."""
    channel: int
    clock: float
    clock_rate: float
    position: tuple[float, ...]
    velocity: tuple[float, ...]
    acceleration: tuple[float, ...]
    day: int = 0
    """Counted from 1 in each leap year, in Moscow time; 0 if it is not given."""


class Site(NamedTuple):
    """Some of what a RINEX header would say."""

    name: str = ""
    position: tuple[float, ...] | None = None
    equipment: Equipment = Equipment()


class Fix(NamedTuple):
    """The position that the receiver has worked out for itself."""

    position: tuple[float, ...]


class Now(NamedTuple):
    """The date and time, good to a minute."""

    time: int


class Skipped(NamedTuple):
    """Something that is left out, and counted as ``dropped_<reason>``."""

    reason: str
    number: int = 1


Report: TypeAlias = Measurements | Ephemeris | GlonassEphemeris | Site | Fix | Now | Skipped


def track(signal: str) -> int:
    """A signal such as ``"G1C"`` as a number, to which that of a satellite is added."""
    return int.from_bytes(signal.encode()) << 8


def signal_of(track: int) -> str:
    """The inverse of :func:`track`.

    Examples
    --------
    >>> signal_of(track("G1C") + 5)
    'G1C'
    """
    return (int(track) >> 8).to_bytes(3).decode()


def blank_signals(count: int) -> Array:
    """So many signals without a value."""
    return np.repeat(_BLANK, count)


def wavelengths(signals: Array) -> Array:
    """Of each signal; NaN for one that is not known, or lacks its GLONASS channel. [m]"""
    system, band = signals["track"] >> 24, signals["track"] >> 16 & 0x0F
    middle, spacing = _CARRIERS[:, system, band]
    return np.asarray(
        SPEED_OF_LIGHT / (middle + np.where(spacing, spacing * signals["channel"], 0))
    )


def since_gps_epoch(time: np.datetime64 | Array) -> int:
    """A date as the reports count time."""
    return int((time - GPS_EPOCH).astype(np.int64))


def as_dates(time: Array | int) -> Array:
    """The inverse of :func:`since_gps_epoch`."""
    return np.asarray(GPS_EPOCH + np.asarray(time).astype("timedelta64[ns]"))


def from_utc(time: int) -> int:
    """With the leap seconds added."""
    return since_gps_epoch(to_gps(as_dates(time), "UTC")[()])


def nearest(time: int, period: int, to: int) -> int:
    """The time nearest ``to`` among those that differ from ``time`` by whole periods."""
    return to + (time - to + period // 2) % period - period // 2


def parser(name: str) -> ModuleType:
    """One of the packages of the extra ``streams``."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f'RTCM 3, UBX and SBF need {name}: pip install "stecal[streams]"'
        ) from error


def parsed(package: str, protocol: str, message: bytes) -> Any:
    """A whole message as pyrtcm, pyubx2 or pysbf2 gives it; ValueError if it cannot."""
    module = parser(package)
    errors = tuple(
        getattr(module, f"{protocol}{kind}Error") for kind in ("Message", "Parse", "Type")
    )
    try:
        return getattr(module, f"{protocol}Reader").parse(message, validate=0)
    except errors as error:
        raise ValueError(str(error)) from error


def printable(text: bytes) -> str:
    """A text that is padded with NUL bytes."""
    return "".join(filter(str.isprintable, text.partition(b"\0")[0].decode("latin-1"))).strip()


def now(year: int, month: int, day: int, hour: int, minute: int) -> Now:
    """From a calendar; ValueError for what is no date of GNSS."""
    if not 1980 < year < 2100:
        raise ValueError(f"The year is {year}.")
    return Now(since_gps_epoch(np.datetime64(datetime(year, month, day, hour, minute), "ns")))


def ecef(latitude: float, longitude: float, height: float) -> tuple[float, ...]:
    """From degrees and metres above the ellipsoid."""
    return tuple(map(float, pymap3d.geodetic2ecef(latitude, longitude, height)))


def _carriers() -> Array:
    """The frequency of channel 0 and the step between channels, by system letter and band."""
    table = np.full((2, 128, 16), np.nan)
    for system in SYSTEM_NAMES:
        for band in range(1, 10):
            try:
                middle, above = frequency(system, band, 0), frequency(system, band, 1)
            except InputError:
                continue
            table[:, ord(system), band] = middle, above - middle
    return table


_CARRIERS = _carriers()
_BLANK = np.array([(0, *[np.nan] * 4, 0, np.inf, np.nan, False, 0)], SIGNAL)
