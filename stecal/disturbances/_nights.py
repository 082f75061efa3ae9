"""Results cut into nights, from one local noon to the next, and into the passes of satellites."""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
import xarray as xr

from stecal.core.datasets import Array, require
from stecal.disturbances._inputs import site
from stecal.errors import InputError
from stecal.results import Results, as_list, each_station, station_name, station_selections

_VARIABLES = ["stec", "elevation", "azimuth", "ipp_lat", "ipp_lon", "ipp_modip"]
_SECONDS_A_DEGREE = 240.0  # of longitude
_LONGEST_GAP = 3600.0  # s within a pass; a deep bubble can keep the lock away for most of that
_LEAST_SAMPLES = 5
SHORTEST_PASS = 600.0
"""Seconds, under which a pass cannot hold a bubble and both its shoulders."""


class Pass(NamedTuple):
    """One satellite's observations from its rising to its setting, with any gaps and slips."""

    sv: str
    time: Array
    seconds: Array  # of GPS time since the night's day began
    local_time: Array  # hours at the pierce point since that day began
    stec: Array
    elevation: Array
    azimuth: Array
    latitude: Array
    longitude: Array
    modip: Array


class Night(NamedTuple):
    """What one station saw in one night."""

    station: str
    site: tuple[float, float]
    day: np.datetime64  # of the evening
    passes: list[Pass]


def nights(results: Results) -> Iterator[Night]:
    """Each station's nights, in order. Of a lazy dataset, a day at a time is loaded.

    Successive results of one station are joined, since midnight of GPS time is evening in America.
    Where they overlap, the one that starts first prevails.
    """
    held: dict[np.datetime64, list[xr.Dataset]] = {}
    last = None
    for result in each_station(_in_order(results), _VARIABLES, by_day=True):
        require(result, _VARIABLES, "calibrate")
        result = result[_VARIABLES].reset_coords(drop=True)
        days = _evenings(result)
        goes_on = last is not None and _is_one_station(last, result)
        for day in sorted(day for day in held if not goes_on or day < days[0]):
            yield _night(held.pop(day))
        for day in np.unique(days):
            held.setdefault(day, []).append(result.isel(time=days == day))
        last = result
    yield from (_night(held[day]) for day in sorted(held))


def _in_order(results: Results) -> list[xr.Dataset]:
    """The results of each station together, and in order of time."""
    items = [results] if isinstance(results, xr.Dataset) else as_list(results)
    for item in items:
        require(item, ["time"], "calibrate")
        if "stec" not in item and "levelled_tec" in item:
            raise InputError(
                "These are tracks without calibration, and a bubble's depth is measured against "
                "the true TEC. Pass what calibrate or estimate returns."
            )

    def name_and_start(one: xr.Dataset) -> tuple[str, np.datetime64]:
        name = str(one["station"].item()) if "station" in one.coords else station_name(one)
        return name, one["time"].values.min()

    singles = [one for item in items if item["time"].size for one in station_selections(item)]
    return sorted(singles, key=name_and_start)


def _evenings(result: xr.Dataset) -> Array:
    """For each epoch, the date of the last local noon."""
    ahead = round(_SECONDS_A_DEGREE * (site(result)[1] - 180))
    return np.asarray((result["time"].values + np.timedelta64(ahead, "s")).astype("datetime64[D]"))


def _is_one_station(one: xr.Dataset, other: xr.Dataset) -> bool:
    is_near = np.allclose(site(one), site(other), rtol=0, atol=0.01)
    return bool(is_near and station_name(one) == station_name(other))


def _night(parts: list[xr.Dataset]) -> Night:
    joined = reduce(xr.Dataset.combine_first, parts)
    day, place, time = _evenings(joined)[0], site(joined), joined["time"].values
    seconds = (time - day) / np.timedelta64(1, "s")
    values = np.stack([joined[name].values for name in _VARIABLES], dtype=float)
    # Counted from the station, so that local time does not jump at the date line.
    longitude = place[1] + (joined["ipp_lon"].values - place[1] + 180) % 360 - 180
    local_time = (seconds[:, None] + _SECONDS_A_DEGREE * longitude) / 3600

    passes = []
    for column, sv in enumerate(joined["sv"].values):
        known = np.flatnonzero(np.isfinite(values[:, :, column]).all(axis=0))
        for rows in np.split(known, np.flatnonzero(np.diff(seconds[known]) > _LONGEST_GAP) + 1):
            if rows.size >= _LEAST_SAMPLES and np.ptp(seconds[rows]) >= SHORTEST_PASS:
                times = time[rows], seconds[rows], local_time[rows, column]
                passes.append(Pass(str(sv), *times, *values[:, rows, column]))
    return Night(station_name(joined), place, day, passes)
