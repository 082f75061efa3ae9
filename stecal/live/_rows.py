"""Observations as a table with a row for each, by time and then by satellite.

A state stores these rows as they are, so any change to their fields needs a new ``STATE_VERSION``.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from stecal.core.datasets import Array, described
from stecal.io.netcdf import CONVENTIONS, FORMAT_VERSION
from stecal.signals import SYSTEM_NAMES
from stecal.version import __version__
from stecal.vertical_tec import add_local_time, add_vertical_tec

SATELLITES = np.array([f"{system}{number:02}" for system in "CEGIJRS" for number in range(100)])
"""A row's ``satellite`` is a place in this list."""

GEOMETRY = {
    "elevation": ("degree", "elevation of the satellite"),
    "azimuth": ("degree", "azimuth of the satellite, east of north"),
    "ipp_lat": ("degrees_north", "latitude of the pierce point"),
    "ipp_lon": ("degrees_east", "longitude of the pierce point"),
    "ipp_modip": ("degree", "modified dip latitude of the pierce point"),
    "mapping": ("1", "slant over vertical TEC"),
}
_PRODUCTS = {
    "stec": ("TECu", "calibrated slant TEC"),
    "stec_std": ("TECu", "standard uncertainty of the slant TEC"),
    "bias": ("TECu", "bias subtracted from the phase, as levelled at the start of its arc"),
    "rot": ("TECu/min", "rate of slant TEC since the previous observation"),
    "roti": ("TECu/min", "rate of TEC index: standard deviation of the rate"),
}
_NUMBERS = {
    "arc": ("1", "arc number, -1 for none"),
    "signal": ("1", "index into the satellite's signals, -1 for none"),
}

SAMPLE = np.dtype(
    [
        ("time", "<M8[ns]"),
        ("satellite", "<i2"),
        ("receiver", "<i2"),
        ("pair", "S15"),  # as "C1C C2W L1C L2W"
        ("values", "<f8", 4),  # of those signals [m, cycles]
        ("half_cycle", "u1", 2),
        ("locks_lost", "<i4"),  # so far, so that a flag survives the thinning of the rows
        ("phase", "<f8"),  # phase TEC less the jumps at all slips so far [TECu]
        ("doubt", "<f8"),  # variance that those jumps have added to it [TECu²]
    ]
)
"""What a refit needs of a row."""

ROW = np.dtype(
    SAMPLE.descr
    + [(name, "<f8") for name in ("phase_tec", "code_tec", "wide_lane", "step")]
    + [(name, "<f8") for name in (*GEOMETRY, *_PRODUCTS)]
    + [("codes", "S7"), ("arc", "<i4"), ("signal", "i1"), ("lock_lost", "?"), ("rising", "?")]
)


def samples(rows: Array) -> Array:
    """Rows with only the fields of :data:`SAMPLE`."""
    return rows[list(SAMPLE.names or ())].astype(SAMPLE)


def epochs(rows: Array) -> Iterator[slice]:
    """The rows of each epoch in turn."""
    edges = np.unique(rows["time"], return_index=True)[1].tolist()
    return (slice(*ends) for ends in pairwise([*edges, rows.size]))


def number_signals(rows: Array, signals: dict[str, list[str]]) -> None:
    """Fill in ``signal``, the place of a pair in its satellite's list. New ones are appended."""
    keys = np.char.add(SATELLITES[rows["satellite"]], rows["pair"].astype(str))
    kinds, first, kind = np.unique(keys, return_index=True, return_inverse=True)
    numbers = np.zeros(kinds.size, int)
    for place in np.argsort(first):
        pairs = signals.setdefault(str(kinds[place][:3]), [])
        if (pair := str(kinds[place][3:])) not in pairs:
            pairs.append(pair)
        numbers[place] = pairs.index(pair)
    rows["signal"] = numbers[kind]


def to_result(
    rows: Array,
    sv: Array,
    signals: Mapping[str, Sequence[str]],
    channels: Mapping[str, float],
    attrs: dict[str, Any],
) -> xr.Dataset:
    """Rows as a result over their epochs and ``sv``, which must hold all their satellites."""
    time, first, epoch = np.unique(rows["time"], return_index=True, return_inverse=True)
    order = np.argsort(sv)
    column = order[np.searchsorted(sv, SATELLITES[rows["satellite"]], sorter=order)]
    variables = {}
    for name, description in (_PRODUCTS | _NUMBERS | GEOMETRY).items():
        grid = np.full((time.size, sv.size), -1 if name in _NUMBERS else np.nan, ROW[name])
        grid[epoch, column] = rows[name]
        variables[name] = described(grid, *description)
    texts = np.array(["; ".join(signals.get(name, ())) for name in sv], str)
    channel = np.array([channels.get(name, np.nan) for name in sv], float)
    coords = {
        "time": ("time", time, {"long_name": "GPS time"}),
        "sv": ("sv", sv, {"long_name": "satellite"}),
        "signals": described(texts, "1", "RINEX codes and phases used", ("sv",)),
        "channel": described(channel, "1", "GLONASS frequency channel", ("sv",)),
        "receiver_number": described(
            rows["receiver"][first], "1", "number of the receiver and antenna in use", ("time",)
        ),
    }
    held = {name[0] for name in signals}
    attrs = attrs | {"systems": "".join(system for system in SYSTEM_NAMES if system in held)}
    stamps = {"stecal_version": __version__, "format_version": FORMAT_VERSION}
    result = xr.Dataset(variables, coords, attrs | stamps | {"Conventions": CONVENTIONS})
    return add_local_time(add_vertical_tec(result))
