"""Where each line of sight points, and where it pierces the ionosphere."""

from __future__ import annotations

from numbers import Real

import numpy as np
import pymap3d
import xarray as xr
from numpy.typing import ArrayLike

from stecal.core.checks import check_broadcast, in_time_order, refuse_text
from stecal.core.datasets import (
    GRID,
    Array,
    described,
    listed_files,
    name_of,
    on_grid,
    require,
    warn,
    with_dropped,
    with_values,
)
from stecal.errors import InputError
from stecal.mapping import MappingFunction, thin_shell
from stecal.mapping import central_angle as central_angle
from stecal.modip import modified_dip
from stecal.orbits import numbers_that_pass_on, orbit_span, satellite_positions
from stecal.position import checked_position
from stecal.signals import system_names

__all__ = ["add_geometry", "look_angles", "pierce_points"]

_USUAL_SHELL_HEIGHT = 450e3  # m
_SHELL_HEIGHTS = (50e3, 20_000e3)
_EPOCHS_AT_ONCE = 8192  # bounds the memory that the satellites' positions take
_UNDER_HORIZON = -5.0  # deg; from a mountain or an aircraft, a little below zero is in view
_STRAY_SHARE = 0.05  # of a satellite's observations, which may be locks on another satellite


def look_angles(position: ArrayLike, satellites: Array) -> tuple[Array, Array]:
    """Elevation above the ellipsoid's horizon and azimuth east of north, in degrees.

    Parameters
    ----------
    position
        The receiver's ECEF x, y, z. [m]
    satellites
        ECEF positions, with x, y, z along the last axis. [m]

    Examples
    --------
    >>> elevation, azimuth = look_angles([6378137.0, 0, 0], np.array([7378137.0, 1e6, 0]))
    >>> float(elevation.round(6)), float(azimuth.round(6))
    (45.0, 90.0)
    """
    receiver = np.asarray(position, float)
    if receiver.shape != (3,) or np.shape(satellites)[-1:] != (3,):
        raise InputError("Give position as x, y, z, and satellites with those along the last axis.")
    latitude, longitude, _ = pymap3d.ecef2geodetic(*receiver)
    x, y, z = np.moveaxis(satellites - receiver, -1, 0)
    east, north, up = pymap3d.ecef2enuv(x, y, z, latitude, longitude)
    elevation = np.degrees(np.arctan2(up, np.hypot(east, north)))
    return elevation, np.degrees(np.arctan2(east, north)) % 360


def pierce_points(
    latitude: float | Array,
    longitude: float | Array,
    elevation: Array,
    azimuth: Array,
    height: float | Array = 450e3,
) -> tuple[Array, Array]:
    r"""Latitude and longitude, in degrees, at which lines of sight cross a spherical shell.

    The point lies at the angle :math:`\psi` from the receiver, along the azimuth. Longitudes are
    from -180° to 180°, and the far side of a pole is handled.

    .. math:: \psi = \arccos\frac{R \cos E}{R + h} - E

    Parameters
    ----------
    latitude, longitude
        The receiver's coordinates. [deg]
    elevation, azimuth
        Direction of each line of sight. [deg]
    height
        Height of the shell. [m]

    Examples
    --------
    Looking north from 85° N crosses the pole.

    >>> np.round(pierce_points(85.0, 10.0, np.array(10.0), np.array(0.0)), 1)
    array([  81.9, -170. ])
    """
    rays = {"elevation": elevation, "azimuth": azimuth, "height": height}
    refuse_text(latitude=latitude, longitude=longitude, **rays)
    check_broadcast(latitude=latitude, longitude=longitude, **rays)
    angle = central_angle(elevation, height)
    bearing, origin = np.radians(azimuth), np.radians(latitude)
    # The unit vector to the point: first by up, north and east at the receiver, then along the
    # Earth's axis and outward from it. Unlike an arcsine, this holds across a pole.
    up, across = np.cos(angle), np.sin(angle)
    north, east = across * np.cos(bearing), across * np.sin(bearing)
    axial = up * np.sin(origin) + north * np.cos(origin)
    outward = up * np.cos(origin) - north * np.sin(origin)
    return (
        np.degrees(np.arctan2(axial, np.hypot(outward, east))),
        wrap_longitude(longitude + np.degrees(np.arctan2(east, outward))),
    )


def wrap_longitude(longitude: Array) -> Array:
    """The same meridians, from -180° to 180°."""
    return (longitude + 180) % 360 - 180


def add_geometry(
    observables: xr.Dataset,
    orbits: xr.Dataset,
    *,
    position: ArrayLike,
    elevation_mask: float = 10.0,
    shell_height: float | None = None,
    mapping: MappingFunction | None = None,
) -> xr.Dataset:
    """Locate every observation, and drop those below the mask or without an orbit.

    Parameters
    ----------
    observables
        What :func:`~stecal.form_observables` returns.
    orbits
        What :func:`~stecal.read_orbits` returns.
    position
        The receiver's ECEF x, y, z. [m]
    elevation_mask
        Lowest elevation kept. [deg]
    shell_height
        Height of the shell that holds the pierce points; by default 450 km. [m]
    mapping
        Ratio of slant to vertical TEC; by default that of a thin shell.

    Returns
    -------
    xarray.Dataset
        The observables with ``elevation``, ``azimuth``, ``ipp_lat``, ``ipp_lon``, ``ipp_modip``
        and ``mapping``, and the station's coordinates as attributes. ``mapping_source`` is
        ``"argument"`` if ``shell_height`` or ``mapping`` was given, and else ``"default"``.
    """
    require(observables, ["phase_tec", "code_tec"], "form_observables")
    if shared := numbers_that_pass_on(orbits, observables["sv"].values):
        warn(
            f"{listed_files(orbits, 'orbit_files')}: {', '.join(shared)} passes to another "
            "satellite, and the later stages would give both one bias. Use prepare or calibrate, "
            "which keep them apart."
        )
    names = ["phase_tec", "code_tec"]
    return locate(observables, names, orbits, position, elevation_mask, shell_height, mapping)


def locate(
    observables: xr.Dataset,
    names: list[str],
    orbits: xr.Dataset,
    position: ArrayLike,
    elevation_mask: float,
    shell_height: float | None,
    mapping: MappingFunction | None,
) -> xr.Dataset:
    """:func:`add_geometry` for any variables, of which the first says what was observed.

    A ``signal_strength`` is kept wherever it is above the mask, whatever else was observed.
    """
    check_settings(elevation_mask, shell_height, mapping)
    mapping_source = "default" if shell_height is None and mapping is None else "argument"
    shell_height = _USUAL_SHELL_HEIGHT if shell_height is None else shell_height
    mapping = thin_shell if mapping is None else mapping
    observables = in_time_order(observables).transpose(*GRID, ...)
    receiver = checked_position(position)
    latitude, longitude, height = (float(value) for value in pymap3d.ecef2geodetic(*receiver))
    observed = np.isfinite(observables[names[0]].values)
    strength = observables.variables.get("signal_strength")
    heard = observed if strength is None else observed | np.isfinite(strength.values)
    elevation, azimuth = _observed_look_angles(observables, orbits, receiver, heard)
    if strength is not None:
        above = np.where(elevation >= elevation_mask, strength.values, np.nan)
        observables = observables.assign(signal_strength=with_values(strength, above))
        elevation[~observed] = np.nan
    without_orbit = observed & np.isnan(elevation)
    kept = observed & (elevation >= elevation_mask)
    _report_below_horizon(observables, elevation)
    _report_coverage(observables, orbits, observed, without_orbit, kept)

    elevation, azimuth = elevation[kept], azimuth[kept]
    ipp_lat, ipp_lon = pierce_points(latitude, longitude, elevation, azimuth, shell_height)
    time = observables["time"].values
    # The station goes last, to get its own modip from the same evaluation of the field.
    modip = modified_dip(
        np.append(ipp_lat, latitude),
        np.append(ipp_lon, longitude),
        shell_height,
        time[time.size // 2],
    )
    columns = {
        "elevation": (elevation, "degree", "elevation of the satellite"),
        "azimuth": (azimuth, "degree", "azimuth of the satellite, east of north"),
        "ipp_lat": (ipp_lat, "degrees_north", "latitude of the pierce point"),
        "ipp_lon": (ipp_lon, "degrees_east", "longitude of the pierce point"),
        "ipp_modip": (modip[:-1], "degree", "modified dip latitude of the pierce point"),
        "mapping": (
            _checked_mapping(mapping, elevation, shell_height),
            "1",
            "slant over vertical TEC",
        ),
    }
    located = observables.assign(
        {
            name: described(on_grid(kept, values), units, text)
            for name, (values, units, text) in columns.items()
        }
    )
    for name in names:
        located[name] = with_values(located[name], np.where(kept, located[name].values, np.nan))
    return with_dropped(
        located,
        no_orbit=without_orbit.sum(),
        below_mask=(observed & ~(without_orbit | kept)).sum(),
    ).assign_attrs(
        position=receiver,
        latitude=latitude,
        longitude=longitude,
        height=height,
        modip=float(modip[-1]),
        elevation_mask=float(elevation_mask),
        shell_height=float(shell_height),
        mapping_function=name_of(mapping),
        mapping_source=mapping_source,
    )


def check_settings(
    elevation_mask: float, shell_height: float | None, mapping: MappingFunction | None
) -> None:
    """Refuse a mask, a shell or a mapping function that cannot be meant."""
    if mapping is not None and not callable(mapping):
        raise InputError(f"mapping is {mapping!r}. Give a function, as stecal.mapping.thick_shell.")
    if not (isinstance(elevation_mask, Real) and 0 <= elevation_mask < 90):
        raise InputError(f"elevation_mask is {elevation_mask!r}. Give degrees from 0 to below 90.")
    lowest, highest = _SHELL_HEIGHTS
    if shell_height is not None and not (
        isinstance(shell_height, Real) and lowest <= shell_height <= highest
    ):
        raise InputError(f"shell_height is {shell_height!r}. Give it in metres, such as 450e3.")


def _observed_look_angles(
    observables: xr.Dataset, orbits: xr.Dataset, receiver: Array, observed: Array
) -> tuple[Array, Array]:
    time, sv = observables["time"].values, observables["sv"].values
    elevation, azimuth = np.full((2, *observed.shape), np.nan)
    for start in range(0, time.size, _EPOCHS_AT_ONCE):
        part = slice(start, start + _EPOCHS_AT_ONCE)
        seen = observed[part]
        satellites = satellite_positions(orbits, time[part], sv, where=seen)
        elevation[part][seen], azimuth[part][seen] = look_angles(receiver, satellites[seen])
    return elevation, azimuth


def _report_below_horizon(observables: xr.Dataset, elevation: Array) -> None:
    located = np.isfinite(elevation).sum(axis=0)
    hidden = (elevation < _UNDER_HORIZON).sum(axis=0) > _STRAY_SHARE * located
    if hidden.any():
        names = ", ".join(observables["sv"].values[hidden])
        warn(
            f"{listed_files(observables, 'observation_files')}: {hidden.sum()} satellites were "
            f"observed while their orbits put them below the horizon ({names}), so the result is "
            "not to be trusted. Check the time tags, the orbits and the receiver's position."
        )


def _checked_mapping(mapping: MappingFunction, elevation: Array, height: float) -> Array:
    ratio = np.asarray(mapping(elevation, height), float)
    if ratio.shape != elevation.shape or not np.all(np.isfinite(ratio) & (ratio > 0.9)):
        raise InputError(
            f"The mapping function {name_of(mapping)} must give slant over vertical TEC, "
            "1 or more, for each elevation in degrees."
        )
    return ratio


def _report_coverage(
    observables: xr.Dataset, orbits: xr.Dataset, observed: Array, without_orbit: Array, kept: Array
) -> None:
    time = observables["time"].values
    files = listed_files(orbits, "orbit_files")
    if without_orbit.sum() == observed.sum():
        spans = [
            np.datetime_as_string(np.array(span), "m")
            for span in (orbit_span(orbits), time[[0, -1]])
        ]
        raise InputError(
            f"{files}: no orbit for any observation. The orbits cover {' to '.join(spans[0])} and "
            f"the observations {' to '.join(spans[1])}. Give orbits of the same days and systems, "
            "or check the date of the time tags."
        )
    if not kept.any():
        raise InputError(
            "No observation is above the elevation mask. Lower it, or check the position."
        )
    systems = observables["sv"].values.astype("U1")
    located = (observed & ~without_orbit).any(axis=0)
    if low := set(systems[located]) - set(systems[kept.any(axis=0)]):
        warn(
            f"{listed_files(observables, 'observation_files')}: every observation of "
            f"{system_names(low)} is below the elevation mask, and was dropped."
        )
    if without_orbit.any():
        satellites = observables["sv"].values[without_orbit.any(axis=0)]
        warn(
            f"{files}: no orbit for {without_orbit.sum()} of {observed.sum()} observations, "
            f"which were dropped ({', '.join(satellites)})."
        )
