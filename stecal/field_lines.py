"""The International Geomagnetic Reference Field: its dip, and magnetic latitude along its lines.

Plasma moves freely along a field line and hardly at all across it, so the ionosphere and the
plasmasphere are ordered by the line that passes through a point, more than by the point itself.
"""

from functools import cache, lru_cache
from math import factorial
from typing import NamedTuple

import numpy as np
import pymap3d
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from stecal.core.datasets import Array
from stecal.core.lattices import periodic_spline, spline_at
from stecal.mapping import EARTH_RADIUS

_REFERENCE_RADIUS = 6371.2e3  # m, of the model's harmonics
_FULL_DEGREE = 13
_LINE_DEGREE = 6  # above 300 km, the higher harmonics turn a field line by a fraction of a degree
_ROTATION_DEGREE = 8  # above 300 km, the higher ones are a thousandth or two of the field
_POINTS_AT_ONCE = 1000  # whose harmonics stay in the processor's cache
_STEPS = 4  # along each line
_LONGEST_STEP = 0.5  # of the distance from the Earth's centre

# Lines are traced from a lattice, once for each month that is asked for.
_LATITUDE_STEP, _LONGITUDE_STEP = 7.5, 15.0
_INVERSE_RADII = np.array([0.96, 0.8, 0.55, 0.27])  # per Earth radius


class _Gradient(NamedTuple):
    """The matrix that turns solid harmonics into the field's x, y and z, as its real part."""

    matrix: Array
    degree: int  # the highest of those harmonics


def sine_of_dip(latitude: Array, longitude: Array, height: float, day: np.datetime64) -> Array:
    """Sine of the whole field's inclination at a row of geodetic places. [deg, deg, m]"""
    point = np.array(pymap3d.geodetic2ecef(latitude, longitude, height)) / _REFERENCE_RADIUS
    x, y, z = _direction(point, _field_terms(day, _FULL_DEGREE))
    return np.asarray(-pymap3d.uvw2enu(x, y, z, latitude, longitude)[2])


def magnetic_field(points: Array, day: np.datetime64) -> Array:
    """The field in the ionosphere and above, at ECEF points with x, y, z on the last axis. [T]"""
    terms = _field_terms(day.astype("M8[D]"), _ROTATION_DEGREE)
    field = _field(points.reshape(-1, 3).T / _REFERENCE_RADIUS, terms)
    return np.asarray(1e-9 * field.T.reshape(points.shape))


def quasi_dipole_latitude(
    latitude: ArrayLike, longitude: ArrayLike, height: ArrayLike, date: str | np.datetime64
) -> Array:
    r"""The latitude that a point would have in a dipole whose field line rises as high as its own.

    .. math:: \cos^2 \lambda = r / r_\mathrm{apex}

    It is zero on the dip equator at every height, and good to a few tenths of a degree.

    Parameters
    ----------
    latitude, longitude, height
        Geodetic coordinates, which broadcast. [deg, deg, m]
    date
        Day of the field. Outside 1900-2030 the nearest end serves.

    References
    ----------
    Richmond (1995), J. Geomag. Geoelectr. 47, 191.

    Examples
    --------
    Jicamarca's radar was built on the dip equator of 1960.

    >>> bool(abs(quasi_dipole_latitude(-11.95, -76.87, 400e3, "1960-01-01")) < 1.5)
    True
    """
    cubic = _splines(str(np.datetime64(date).astype("datetime64[M]")))
    north, east = np.broadcast_arrays(latitude, longitude)
    index = (north + 90) / _LATITUDE_STEP, east / _LONGITUDE_STEP
    inverse_radius = EARTH_RADIUS / (EARTH_RADIUS + np.asarray(height))
    if north.ndim == 2 and north.shape[1:] == inverse_radius.shape:
        # A column of points for each height. One spline for each is a quarter of the work.
        splines = np.moveaxis(polyval(inverse_radius, cubic), -1, 0)
        sine = spline_at(splines, *index, np.arange(len(splines)))
    else:
        coefficients = [spline_at(spline, *index) for spline in cubic]
        sine = polyval(inverse_radius, coefficients, tensor=False)
    return np.asarray(np.degrees(np.arcsin(np.clip(sine, -1, 1))))


@lru_cache(maxsize=32)
def _splines(month: str) -> Array:
    """The latitude's sine as a cubic in 1/r, each coefficient a spline over the globe.

    The sine is interpolated because, unlike the angle, it is smooth at the magnetic poles.
    """
    latitude = np.arange(-90, 90 + _LATITUDE_STEP, _LATITUDE_STEP)[:, None]
    longitude = np.arange(0, 360, _LONGITUDE_STEP)
    height = EARTH_RADIUS * (1 / _INVERSE_RADII[:, None, None] - 1)
    nodes = np.array(pymap3d.geodetic2ecef(*np.broadcast_arrays(latitude, longitude, height)))
    terms = _field_terms(np.datetime64(month), _LINE_DEGREE)
    sine = _trace(nodes.reshape(3, -1) / EARTH_RADIUS, terms)
    cubic = np.linalg.solve(
        np.vander(_INVERSE_RADII, increasing=True), sine.reshape(_INVERSE_RADII.size, -1)
    ).reshape(nodes.shape[1:])
    # Going on over a pole leads down the opposite meridian, which makes latitude periodic too.
    far_side = np.roll(cubic[:, -2:0:-1], longitude.size // 2, axis=2)
    return periodic_spline(np.hstack([cubic, far_side]))


def _trace(start: Array, terms: _Gradient) -> Array:
    """Sine of the quasi-dipole latitude of points, given as x, y, z in Earth radii.

    Each line is followed upward by Runge-Kutta steps, until it is near its apex or so far out
    that the field is a dipole's. A dipole with the same inclination then gives the rest.
    """
    point = start
    direction = _direction(point, terms)
    hemisphere = np.sign(_tangent_of_latitude(point, direction))
    for _ in range(_STEPS):
        tangent, radius = _tangent_of_latitude(point, direction), np.linalg.norm(point, axis=0)
        # The field points down in the north, so a line rises against it there.
        step = -radius * np.clip(tangent, -_LONGEST_STEP, _LONGEST_STEP)
        second = _direction(point + step / 2 * direction, terms)
        third = _direction(point + step / 2 * second, terms)
        fourth = _direction(point + step * third, terms)
        point = point + step * (direction + 2 * second + 2 * third + fourth) / 6
        direction = _direction(point, terms)
    apex = np.linalg.norm(point, axis=0) * (1 + _tangent_of_latitude(point, direction) ** 2)
    return np.asarray(hemisphere * np.sqrt(np.maximum(1 - np.linalg.norm(start, axis=0) / apex, 0)))


def _tangent_of_latitude(point: Array, direction: Array) -> Array:
    """In a dipole, the tangent of the latitude is half that of the inclination."""
    down = -(point * direction).sum(axis=0) / np.linalg.norm(point, axis=0)
    return np.asarray(down / np.sqrt(np.maximum(1 - down**2, 1e-12)) / 2)


def _direction(point: Array, terms: _Gradient) -> Array:
    """Unit vectors of the field. ppigrf gives the same, but takes several times as long."""
    field = _field(point, terms)
    return np.asarray(field / np.linalg.norm(field, axis=0))


def _field(point: Array, terms: _Gradient) -> Array:
    """The field's x, y and z, at points whose own are given in reference radii. [nT]"""
    parts = np.array_split(point, point.shape[1] // _POINTS_AT_ONCE + 1, axis=1)
    harmonics = (_solid_harmonics(part, terms.degree) for part in parts)
    return np.hstack([terms.matrix.real @ re - terms.matrix.imag @ im for re, im in harmonics])


def _solid_harmonics(point: Array, degree: int) -> Array:
    """P_nm(sin φ) exp(i m λ) / r^(n + 1) by Cunningham's recurrence, in rows by :func:`_row`.

    The real parts come first, and then the imaginary ones.
    """
    inverse_square = 1 / (point**2).sum(axis=0)
    x, y, z = point * inverse_square
    harmonics = np.empty((2, _row(degree + 1, 0), x.size))
    sectoral = np.sqrt(inverse_square) + 0j
    harmonics[:, 0] = sectoral.real, sectoral.imag
    for n in range(1, degree + 1):
        m, this = np.arange(n)[:, None], harmonics[:, _row(n, 0) : _row(n, n)]
        np.multiply((2 * n - 1) / (n - m) * z, harmonics[:, _row(n - 1, 0) : _row(n, 0)], out=this)
        before = harmonics[:, _row(n - 2, 0) : _row(n - 1, 0)]
        this[:, :-1] -= ((n + m - 1) / (n - m))[:-1] * inverse_square * before
        sectoral *= (2 * n - 1) * (x + 1j * y)
        harmonics[:, _row(n, n)] = sectoral.real, sectoral.imag
    return harmonics


def _field_terms(date: np.datetime64, degree: int) -> _Gradient:
    """The field of a month or a day, up to some degree.

    The gradient of a harmonic of degree n is a sum of those of degree n + 1 (Montenbruck and
    Gill 2000, Satellite Orbits, Eq. 3.33).
    """
    epochs, coefficients = _gauss_coefficients()
    elapsed = (epochs.astype(date.dtype) - date).astype(float)
    gradient = np.zeros((3, _row(degree + 2, 0)), complex)
    for n, m in (key for key in coefficients if key[0] <= degree):
        schmidt = np.sqrt((2 if m else 1) * factorial(n - m) / factorial(n + m))
        gauss = schmidt * np.interp(0, elapsed, coefficients[n, m])
        gradient[2, _row(n + 1, m)] -= (n - m + 1) * gauss
        gradient[:2, _row(n + 1, m + 1)] += np.array([-1, 1j]) * gauss / (2 if m else 1)
        if m:
            factor = (n - m + 2) * (n - m + 1) / 2
            gradient[:2, _row(n + 1, m - 1)] += np.array([1, 1j]) * gauss * factor
    return _Gradient(-gradient, degree + 1)


@cache
def _gauss_coefficients() -> tuple[Array, dict[tuple[int, int], Array]]:
    """The epochs of the model, and g - i h at those epochs for each degree and order."""
    from ppigrf.ppigrf import read_shc

    g, h = read_shc()
    return g.index.values, dict(zip(g.columns, (g.values - 1j * h.values).T, strict=True))


def _row(degree: int, order: int) -> int:
    return degree * (degree + 1) // 2 + order
