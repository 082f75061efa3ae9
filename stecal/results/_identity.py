r"""Whose rays a dataset holds, after xarray has joined results under the first one's attributes.

A pierce point :math:`p` lies at an angle :math:`\psi` from its station :math:`u`, and that angle
follows from the elevation. So :math:`p \cdot u = \cos\psi`, and a few rays give the place back.
"""

from typing import Any

import numpy as np
import pymap3d
import xarray as xr

from stecal.core.datasets import Array, unit_vectors
from stecal.core.station_warnings import warn_by_kind
from stecal.errors import InputError
from stecal.mapping import central_angle
from stecal.results._layout import station_name

_RAYS = ("ipp_lat", "ipp_lon", "elevation")
_SETTINGS = (
    *("elevation_mask", "shell_height", "mapping_function", "mapping_source", "method", "overlap"),
    *("roti_window", "detrending", "time_system", "stecal_version", "format_version"),
)
_EPOCHS = 200  # that are looked at
_SAME_PLACE = 2e-5  # in the cosine: about a kilometre
_EXACT = 1e-6  # in the cosine, which allows for single precision
_REMEDY = "Pass the results as a list, which keeps each one's attributes."


def with_own_places(stations: list[xr.Dataset]) -> list[xr.Dataset]:
    """Stations that were selected from many, each with no attribute that belongs to another."""
    placed = list(map(_with_own_place, stations))
    recovered = [new for old, new in zip(stations, placed, strict=True) if new is not old]
    text = (
        "the place was recovered from the pierce points, since xarray has lost the attributes. The "
        f"equipment is unknown, and a file's height may be wrong. {_REMEDY}"
    )
    warn_by_kind((station_name(one), text) for one in recovered if "latitude" in one.attrs)
    return placed


def _with_own_place(station: xr.Dataset) -> xr.Dataset:
    """Without rays, a station whose attributes are another's gets no place at all."""
    if {"latitude", "day"} & station.variables.keys() or "station" not in station.coords:
        return station
    name, attrs = str(station["station"].item()), station.attrs
    points, cosine, _ = _rays(station)
    at_home = not _is_elsewhere(points, cosine, attrs).any()
    if at_home and name == station_name(station) and "latitude" in attrs:
        return station
    of_one_station = bool({"station", "latitude"} & attrs.keys())
    own = {key: value for key, value in attrs.items() if key in _SETTINGS or not of_one_station}
    if at_home and cosine.size and "latitude" in attrs:  # renamed, or a receiver beside the first
        own |= {key: attrs[key] for key in ("height", "modip") if key in attrs}
    own["station"] = name
    if (place := _place(points, cosine)) is not None:
        position = np.array(pymap3d.geodetic2ecef(*place, own.setdefault("height", 0.0)))
        own |= {"latitude": place[0], "longitude": place[1], "position": position}
    elif not at_home and np.linalg.matrix_rank(points, _EXACT) == 3:
        raise InputError(
            f"The pierce points of {name} are not those of one place and a shell at "
            f"{attrs['shell_height'] / 1e3:g} km, as if results of unlike shells were joined. "
            f"{_REMEDY}"
        )
    return station.drop_attrs(deep=False).assign_attrs(own)


def check_one_place(result: xr.Dataset) -> None:
    """Refuse a single result in which some epochs are those of another station."""
    points, cosine, epoch = _rays(result)
    elsewhere = _is_elsewhere(points, cosine, result.attrs)
    # A selection may hold none of the first station's epochs, but it keeps this mark of joining.
    was_joined = "satellite_dcb" in result and "time" in result["satellite_dcb"].dims
    if elsewhere.any() and (was_joined or not elsewhere.all()):
        fullest = elsewhere & (epoch == np.bincount(epoch[elsewhere]).argmax())
        if fullest.sum() > 3 and (place := _place(points[fullest], cosine[fullest])):
            raise InputError(
                f"The dataset is that of {station_name(result) or 'one station'}, but has rays "
                f"from {place[0]:.2f}°N, {place[1]:.2f}°E, as after xarray.concat of several "
                f"stations along time. {_REMEDY}"
            )


def _rays(station: xr.Dataset) -> tuple[Array, Array, Array]:
    """Of a sample of rays: the pierce point, the cosine of its angle, and the epoch's number."""
    if "shell_height" not in station.attrs or not all(name in station for name in _RAYS):
        return np.empty((0, 3)), np.empty(0), np.empty(0, int)
    rays = [station.variables[name] for name in _RAYS]
    sizes = {"time": 1} | {dim: size for one in rays for dim, size in one.sizes.items()}
    grids = [one.set_dims(sizes) for one in rays]
    elevation = grids[-1].values
    epochs = np.flatnonzero((~np.isnan(elevation)).any(axis=tuple(range(1, elevation.ndim))))
    sampled = epochs[:: epochs.size // _EPOCHS + 1]
    latitude, longitude, elevation = (one.values[sampled].astype(float) for one in grids)
    known = np.isfinite(latitude + longitude + elevation)
    cosine = np.cos(central_angle(elevation[known], station.attrs["shell_height"]))
    return unit_vectors(latitude[known], longitude[known]), cosine, np.nonzero(known)[0]


def _is_elsewhere(points: Array, cosine: Array, attrs: dict[Any, Any]) -> Array:
    """Which rays do not come from the place in the attributes; none if there is no such place."""
    home = unit_vectors(attrs.get("latitude", np.nan), attrs.get("longitude", np.nan))
    return np.asarray(np.abs(points @ home - cosine) > _SAME_PLACE)


def _place(points: Array, cosine: Array) -> tuple[float, float] | None:
    """The latitude and the longitude from which all of some rays come, if there is one such."""
    up, _, rank, _ = np.linalg.lstsq(points, cosine, rcond=1e-9)
    if rank < 3 or np.abs(points @ up / np.linalg.norm(up) - cosine).max() > _EXACT:
        return None
    latitude, longitude = np.arctan2(up[2], np.hypot(*up[:2])), np.arctan2(up[1], up[0])
    return round(float(np.degrees(latitude)), 7), round(float(np.degrees(longitude)), 7)
