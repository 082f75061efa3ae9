"""Where a celestial source stands in a place's sky."""

from __future__ import annotations

import numpy as np
import pymap3d
import xarray as xr
from numpy.typing import ArrayLike

from stecal.errors import InputError
from stecal.ionosphere.arguments import broadcast, ground_position
from stecal.timescales import from_gps

_J2000 = np.datetime64("2000-01-01T12:00", "ns")
_DAYS_A_CENTURY = 36525.0


def source_angles(
    position: ArrayLike, time: ArrayLike, right_ascension: ArrayLike, declination: ArrayLike
) -> xr.Dataset:
    """The elevation and the azimuth of a celestial source, for :func:`~stecal.predict_tec`.

    Precession and the Earth's rotation are applied, by the IAU's formulas of 1976 and 1982.
    Nutation, aberration and UT1 - UTC are not, and come to about 0.01°. Neither is refraction.

    Parameters
    ----------
    position
        ECEF x, y, z of the telescope. [m]
    time
        GPS time, as ``datetime64`` or ISO text.
    right_ascension, declination
        J2000, both in degrees. They broadcast with ``time``.

    Returns
    -------
    xarray.Dataset
        ``elevation``, negative below the horizon, and ``azimuth``, east of north. [deg]

    Examples
    --------
    The pole star stands about as high as the place's latitude.

    >>> lofar = pymap3d.geodetic2ecef(52.9, 6.9, 0)
    >>> round(source_angles(lofar, "2024-01-10T01:00", 37.95, 89.26).elevation.item())
    53
    """
    latitude, longitude, _ = ground_position(position)
    sky = broadcast("ray", time=time, right_ascension=right_ascension, declination=declination)
    epochs, alpha, delta = sky.values
    if np.any(np.abs(delta) > 90):
        raise InputError(f"A declination is {np.nanmax(np.abs(delta)):g}. Give degrees within ±90.")
    valid = ~np.isnat(epochs) & np.isfinite(alpha + delta)
    days = (from_gps(epochs[valid], "UTC") - _J2000) / np.timedelta64(1, "D")
    centuries = days / _DAYS_A_CENTURY
    zeta, z, theta = (
        np.radians(centuries * (rate + change * centuries) / 3600)
        for rate, change in ((2306.2181, 0.30188), (2306.2181, 1.09468), (2004.3109, -0.42665))
    )
    alpha, delta = np.radians(alpha[valid]) + zeta, np.radians(delta[valid])
    x, y, polar = np.cos(delta) * np.cos(alpha), np.cos(delta) * np.sin(alpha), np.sin(delta)
    x, polar = x * np.cos(theta) - polar * np.sin(theta), x * np.sin(theta) + polar * np.cos(theta)
    sidereal = np.radians(280.46061837 + 360.98564736629 * days)
    fixed = (x + 1j * y) * np.exp(1j * (z - sidereal))
    east, north, up = pymap3d.uvw2enu(fixed.real, fixed.imag, polar, latitude, longitude)
    return sky.dataset(
        valid,
        elevation=(np.degrees(np.arctan2(up, np.hypot(east, north))), "degrees", "elevation"),
        azimuth=(np.degrees(np.arctan2(east, north)) % 360, "degrees", "azimuth, east of north"),
    )
