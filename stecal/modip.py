"""The modified dip latitude, from the International Geomagnetic Reference Field."""

from __future__ import annotations

import datetime
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from stecal.core.checks import check_broadcast
from stecal.core.datasets import Array, warn
from stecal.core.lattices import periodic_spline, spline_at
from stecal.errors import InputError
from stecal.field_lines import sine_of_dip

__all__ = ["modified_dip"]

_IGRF_SPAN = (np.datetime64("1900-01-01"), np.datetime64("2030-01-01"))
_STEP = 3.0  # degrees between the nodes at which the field is computed


def modified_dip(
    latitude: ArrayLike,
    longitude: ArrayLike,
    height: float,
    date: str | datetime.date | np.datetime64,
) -> Array:
    r"""Modified dip latitude (modip) from IGRF-14, in degrees.

    .. math:: \tan\mu = \frac{I}{\sqrt{\cos\varphi}}

    The inclination :math:`I` is computed on a fixed 3° lattice and interpolated by a cubic
    spline, so a point's value does not depend on the other points. NaN gives NaN.

    Parameters
    ----------
    latitude, longitude
        Geodetic coordinates. [deg]
    height
        Height at which to take the field. [m]
    date
        Day of the field. Outside 1900-2030 the nearest end serves, with a warning.

    References
    ----------
    Section 2.1 of :cite:`brunini2009`.

    Examples
    --------
    The paper gives 36.56° S for La Plata.

    >>> float(modified_dip(-34.91, -57.93, 450e3, "2006-05-12").round(1))
    -36.6
    """
    check_broadcast(latitude=latitude, longitude=longitude)
    latitude, longitude = np.broadcast_arrays(
        np.asarray(latitude, float), np.asarray(longitude, float)
    )
    valid = (np.abs(latitude) <= 90) & np.isfinite(longitude)
    modip = np.full(latitude.shape, np.nan)
    if valid.any():
        spline = _spline(float(height), _covered_day(date))
        places = [(latitude[valid] + 90) / _STEP - 0.5, longitude[valid] % 360 / _STEP]
        sine = spline_at(spline, *places)
        inclination = np.arcsin(np.clip(sine, -1, 1))
        cosine = np.cos(np.radians(latitude[valid]))
        modip[valid] = np.degrees(np.arctan2(inclination, np.sqrt(cosine)))
    return modip


def _covered_day(date: str | datetime.date | np.datetime64) -> np.datetime64:
    try:
        day = np.datetime64(date).astype("datetime64[D]")
    except ValueError as error:
        raise InputError(f"date is {date!r}. Give one such as '2020-01-01'.") from error
    covered = min(max(day, _IGRF_SPAN[0]), _IGRF_SPAN[1])
    if covered != day:
        warn(f"IGRF-14 does not cover {day}; modip is that of {covered}.")
    return covered


@lru_cache(maxsize=16)
def _spline(height: float, day: np.datetime64) -> Array:
    """The coefficients of a periodic cubic spline through the sine of the dip.

    Unlike the angle, the sine is smooth at the dip poles. The rows run from the south pole to the
    north pole and back down the far side of the globe, so that they are periodic too.
    """
    parallels, meridians = np.arange(_STEP / 2 - 90, 90, _STEP), np.arange(0, 360, _STEP)
    latitude, longitude = np.meshgrid(parallels, meridians, indexing="ij")
    sine = sine_of_dip(latitude.ravel(), longitude.ravel(), height, day).reshape(latitude.shape)
    far_side = np.roll(sine[::-1], sine.shape[1] // 2, axis=1)
    return periodic_spline(np.vstack([sine, far_side]))
