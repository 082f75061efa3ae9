"""Truths in closed form: a Chapman layer and a plasmasphere. Neither needs numba."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stecal.core.checks import refuse_text_fields
from stecal.core.datasets import Array
from stecal.errors import InputError
from stecal.synthetic._quadrature import RADIUS, TECU, TOP, Panels, Rays, hour_of_day
from stecal.synthetic.truths import Medium, integrate

# The northern pole of the geomagnetic dipole in 2020.
_POLE_LATITUDE, _POLE_LONGITUDE = np.radians(80.6), np.radians(-72.7)
_PLASMAPAUSE_WIDTH = 0.3  # Earth radii
_BASE_HEIGHT, _BASE_WIDTH = 1000e3, 250e3  # m, where the plasmasphere fades in


@dataclass(frozen=True)
class Chapman(Medium):
    r"""One Chapman layer whose content follows the Sun: the cheapest truth.

    .. math::

        N_e = \frac{V}{H \sqrt{2 \pi}} \exp\frac{-z - e^{-z}}{2}, \quad z = \frac{h - h_m}{H},
        \quad V = V_0 \left[1 + a \cos\varphi \cos\frac{2 \pi (t_{local} - 14\,h)}{24\,h}\right]

    It has no equatorial anomaly and no plasmasphere, so it flatters any calibration.

    Parameters
    ----------
    vtec
        Daily mean of the vertical content, :math:`V_0`. [TECu]
    peak_height, scale_height
        Height of the peak and thickness of the layer, :math:`h_m` and :math:`H`. [m]
    diurnal
        Relative amplitude :math:`a` of the daily variation at the equator, from 0 to 1.

    Examples
    --------
    >>> float(Chapman(20, diurnal=0.5).vertical_tec("2020-01-01T14:00", 0, 0).round(2))
    30.0
    """

    vtec: float = 20.0
    peak_height: float = 350e3
    scale_height: float = 60e3
    diurnal: float = 0.6

    def __post_init__(self) -> None:
        refuse_text_fields(self)
        if not (0 <= self.vtec < np.inf and 0 <= self.diurnal <= 1):
            raise InputError(f"{self} needs a vtec of 0 or more and a diurnal from 0 to 1.")
        if not (50e3 <= self.peak_height < TOP and 0 < self.scale_height < self.peak_height):
            raise InputError(
                f"{self} needs a peak above 50 km and a smaller, positive scale height, in metres."
            )

    def _density(self, time: Array, latitude: Array, longitude: Array, height: Array) -> Array:
        daily = self.diurnal * np.cos(np.radians(latitude)) * _daily_cosine(time, longitude, 14)
        # The density is nil long before z is -20, and beyond that exp(-z) could overflow.
        z = np.maximum((height - self.peak_height) / self.scale_height, -20)
        peak = self.vtec * TECU / (self.scale_height * np.sqrt(2 * np.pi))
        return np.asarray(peak * (1 + daily) * np.exp(-(z + np.exp(-z)) / 2))

    def _content(self, rays: Rays) -> Array:
        # The panels follow the layer, wherever it is: all but a millionth lies within them.
        heights = self.peak_height + self.scale_height * np.array([-3.6, 0, 5, 30])
        return integrate(self._density, rays, Panels(heights, [8, 6, 6]))


@dataclass(frozen=True)
class Plasmasphere(Medium):
    r"""A plasmasphere of power laws, to add to a truth that has none.

    .. math::

        N_e \propto L^{-3} \left(\frac{L R}{r}\right)^{3/2}
        \left[1 + 0.25 \cos\frac{2 \pi (t_{local} - 15\,h)}{24\,h}\right]

    Density falls with the shell :math:`L` of a tilted dipole and rises along each field line
    toward the ionosphere. It fades in about 1000 km, and out at a plasmapause that bulges by 12 %
    at dusk. The form is invented, and on purpose unlike the prior of the ``"bayes"`` method, so
    that a simulation does not hand that method its own assumptions.

    Parameters
    ----------
    vtec
        Daily mean of the vertical content at the geomagnetic equator. Models of the real
        plasmasphere hold 4 to 7 there. [TECu]
    plasmapause
        Mean shell of the outer edge, 2 to 8. [Earth radii]

    Examples
    --------
    The geomagnetic equator at 9 h, when the daily variation is nil, and the polar cap:

    >>> Plasmasphere(4).vertical_tec("2020-01-01T13:51", [-9.4, 80], -72.7).round(1)
    array([3.9, 0. ])
    """

    vtec: float = 4.0
    plasmapause: float = 4.0

    _PANELS = Panels(1e3 * np.array([0, 1500, 5000, 12000, 21000, 60000]), [10, 8, 12, 14, 12])

    def __post_init__(self) -> None:
        refuse_text_fields(self)
        if not (0 <= self.vtec < np.inf and 2 <= self.plasmapause <= 8):
            raise InputError(f"{self} needs a vtec of 0 or more and a plasmapause from 2 to 8.")

    @cached_property
    def _normalisation(self) -> float:
        """The factor that gives the profile a vertical content of ``vtec`` at the equator."""
        height = np.linspace(0, TOP, 2001)
        equatorial = _plasmasphere_profile(height, np.ones(1), np.array(self.plasmapause))
        return float(self.vtec * TECU / np.trapezoid(equatorial, height))

    def _density(self, time: Array, latitude: Array, longitude: Array, height: Array) -> Array:
        cos_squared = np.maximum(1 - sin_geomagnetic_latitude(latitude, longitude) ** 2, 1e-6)
        plasmapause = self.plasmapause * (1 + 0.12 * _daily_cosine(time, longitude, 18))
        profile = _plasmasphere_profile(height, cos_squared, plasmapause)
        daily = 1 + 0.25 * _daily_cosine(time, longitude, 15)
        return np.asarray(self._normalisation * profile * daily)


def sin_geomagnetic_latitude(latitude: Array, longitude: Array) -> Array:
    north, from_pole = np.radians(latitude), np.radians(longitude) - _POLE_LONGITUDE
    return np.asarray(
        np.sin(north) * np.sin(_POLE_LATITUDE)
        + np.cos(north) * np.cos(_POLE_LATITUDE) * np.cos(from_pole)
    )


def _plasmasphere_profile(height: Array, cos_squared: Array, plasmapause: Array) -> Array:
    """The density up to a factor, given the squared cosine of the geomagnetic latitude."""
    radius = 1 + height / RADIUS
    l_shell = radius / cos_squared
    inside_plasmapause = 1 + np.tanh((plasmapause - l_shell) / _PLASMAPAUSE_WIDTH)
    above_base = 1 + np.tanh((height - _BASE_HEIGHT) / _BASE_WIDTH)
    return np.asarray(inside_plasmapause * above_base * (l_shell * radius) ** -1.5)


def _daily_cosine(time: Array, longitude: Array, peak_hour: float) -> Array:
    """A cosine of local time that is 1 at the peak hour."""
    return np.asarray(np.cos(np.radians(longitude + 15 * (hour_of_day(time) - peak_hour))))
