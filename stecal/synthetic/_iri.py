"""The International Reference Ionosphere as a truth, through PyIRI."""

import datetime
import logging
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from stecal.core.checks import refuse_text_fields
from stecal.core.datasets import Array
from stecal.errors import InputError
from stecal.synthetic._quadrature import Panels, Rays, hour_of_day, typical_day
from stecal.synthetic.truths import Medium, integrate

_BOTTOM, _TOP = 70e3, 2000e3  # m
_LEVELS = 48  # evenly spaced in the logarithm of height
_LATITUDE_STEP, _LONGITUDE_STEP = 2.5, 7.5  # degrees
_MARGIN = 2  # Grid points repeated past midnight and past 180 degrees.


@dataclass(frozen=True)
class IRI(Medium):
    """The International Reference Ionosphere from 70 to 2000 km, by PyIRI (the ``iri`` extra).

    For speed PyIRI runs once, for the day in the middle of the epochs, on a global grid of one
    hour, 2.5 by 7.5 degrees and 48 heights. Quadratic splines join the grid, and every day of a
    run is the same. The model has no plasmasphere: add one, as in ``IRI(120) + Plasmasphere(5)``.

    Parameters
    ----------
    f107
        Solar radio flux at 10.7 cm, from 60 to 300. [sfu]
    """

    f107: float

    _PANELS = Panels(1e3 * np.array([70, 130, 220, 480, 900, 2000]), [5, 6, 22, 9, 6])

    def __post_init__(self) -> None:
        refuse_text_fields(self)
        if not 60 <= self.f107 <= 300:
            raise InputError(f"F10.7 must be from 60 to 300 sfu, not {self.f107}.")

    def _density(self, time: Array, latitude: Array, longitude: Array, height: Array) -> Array:
        return _interpolate(
            _splines(typical_day(time), self.f107), time, latitude, longitude, height
        )

    def _content(self, rays: Rays) -> Array:
        density = partial(_interpolate, _splines(typical_day(rays.time), self.f107))
        return integrate(density, rays, self._PANELS)


def _interpolate(
    splines: Array, time: Array, latitude: Array, longitude: Array, height: Array
) -> Array:
    """The density between the points of the grid, and zero above and below it."""
    from scipy.ndimage import map_coordinates

    level = np.log(np.clip(height, _BOTTOM, _TOP) / _BOTTOM) / np.log(_TOP / _BOTTOM)
    indices = np.broadcast_arrays(
        hour_of_day(time) + _MARGIN,
        level * (_LEVELS - 1),
        (latitude + 90) / _LATITUDE_STEP,
        (longitude + 180) / _LONGITUDE_STEP + _MARGIN,
    )
    sqrt_density = map_coordinates(
        splines, indices, order=2, prefilter=False, mode="mirror", output=float
    )
    return np.where((height >= _BOTTOM) & (height <= _TOP), sqrt_density**2, 0.0)


@lru_cache(maxsize=4)
def _splines(day: np.datetime64, f107: float) -> Array:
    """Splines of the density's square root, which keep it positive: (hour, height, lat, lon)."""
    from scipy.ndimage import spline_filter1d

    pyiri, date = _import_pyiri(), datetime.date.fromisoformat(str(day))
    longitude, latitude = np.meshgrid(
        np.arange(-180, 180, _LONGITUDE_STEP), np.arange(-90, 91, _LATITUDE_STEP)
    )
    with np.errstate(all="ignore"):
        *_, density = pyiri.main_library.IRI_density_1day(
            *(date.year, date.month, date.day, np.arange(24.0)),
            longitude.ravel(),
            np.clip(latitude.ravel(), -89.9, 89.9),
            np.geomspace(_BOTTOM, _TOP, _LEVELS) / 1e3,
            f107,
            pyiri.coeff_dir,
        )
    splines = np.sqrt(density).reshape(24, _LEVELS, *latitude.shape)
    for axis, mode in enumerate(["grid-wrap", "mirror", "mirror", "grid-wrap"]):
        splines = spline_filter1d(splines, 2, axis, mode=mode, output=np.float32)
    return np.pad(splines, [(_MARGIN, _MARGIN), (0, 0), (0, 0), (_MARGIN, _MARGIN)], mode="wrap")


def _import_pyiri() -> Any:
    raising = logging.raiseExceptions  # PyIRI turns this off for the whole process.
    try:
        import PyIRI
    except ImportError as error:
        raise ImportError("The IRI truth needs PyIRI: pip install PyIRI") from error
    finally:
        logging.raiseExceptions = raising
    return PyIRI
