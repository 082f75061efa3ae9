"""What is expected of the ionosphere before any data are seen."""

from dataclasses import dataclass, fields
from numbers import Real

import numpy as np

from stecal.errors import InputError

_DIVISORS = ("_width", "_distance", "_time", "scale_height")  # endings of what cannot be zero
_LIMITS = {
    "peak_height": (200e3, 800e3),
    "scale_height": (30e3, 300e3),
    "evening_rise": (0.0, 150e3),
    "peak_rise": (0.0, 100e3),
    "plasmasphere_base": (500e3, 3000e3),
    "plasmasphere_afternoon": (0.0, 1.0),
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Prior:
    """The constants of the 3-D model of the ionosphere. :doc:`/bayes` explains each.

    Give only those that you want to change. A name that ends in ``_std`` is a standard deviation.
    The ``_size`` of a random field is a fraction of the layer's vertical TEC, and its
    ``_roughness`` a multiple of the observed roughness. A ``_width`` is in degrees of magnetic
    latitude, a ``_distance`` in degrees of arc, a ``_time`` in seconds and a height in metres.

    Examples
    --------
    A plasmasphere that a storm has emptied:

    >>> import stecal
    >>> stecal.BayesMethod(prior=Prior(plasmasphere_size=0.4))
    BayesMethod(prior=Prior(plasmasphere_size=0.4))

    ``dataclasses.asdict(Prior())`` lists every value.
    """

    peak_height: float = 324e3
    """Daily mean height of the layer's peak, where the layer holds 15 TECu."""
    scale_height: float = 90e3
    """Scale height of the Chapman layer."""
    evening_rise: float = 52e3
    """How much higher the peak is at 21 h local time, and lower at 9 h."""
    peak_rise: float = 22e3
    """How much higher it is for each factor e of vertical TEC."""

    steady_height_std: float = 17e3
    """Of the peak's height, lasting through the run."""
    large_height_std: float = 27e3
    """Of the peak's height, on the scales of the large field."""
    medium_height_std: float = 16e3
    """Of the peak's height, on the scales of the medium field."""
    height_width: float = 12.0
    """Correlation of the steady and the large changes of height."""
    steady_thickness_std: float = 0.09
    """Of the scale height, as a fraction, lasting through the run."""
    large_thickness_std: float = 0.12
    """Of the scale height, as a fraction, on the scales of the large field."""

    steady_size: float = 1.2
    """The steady field is the part of vertical TEC that depends on magnetic latitude alone."""
    steady_width: float = 33.0

    large_size: float = 0.23
    """The large field is the daily course of vertical TEC, which drifts west with the Sun."""
    large_roughness: float = 15.0
    large_width: float = 19.0
    large_distance: float = 63.0
    large_time: float = 25000.0
    westward_drift: float = 0.78
    """Speed of that drift, as a fraction of the Sun's."""
    anomaly_size: float = 0.37
    """What the equatorial anomaly adds to ``large_size``."""
    anomaly_width: float = 19.0
    """How far from the dip equator it does so."""

    medium_size: float = 0.0091
    """The medium field holds crests, troughs and large travelling disturbances."""
    medium_roughness: float = 3.2
    medium_width: float = 6.6
    medium_distance: float = 14.0
    medium_time: float = 13000.0

    small_size: float = 0.0082
    """The small field holds medium-scale travelling disturbances."""
    small_roughness: float = 1.8
    small_distance: float = 6.8
    small_time: float = 1300.0
    lean_weight: float = 0.93
    """How far the medium and the small field tell apart rays that cross from different sides."""
    ray_roughness: float = 1.1
    """Structure too fine for two rays to share, as a multiple of each ray's own roughness."""

    plasmasphere_size: float = 0.92
    """Density of the plasmasphere at L = 1.5, as a multiple of that of Ozhogin et al. (2012)."""
    plasmasphere_slope: float = 0.44
    """Fall of the density's decimal logarithm for each unit of L."""
    plasmasphere_base: float = 1500e3
    """Height at which the plasmasphere takes over from the layer."""
    plasmapause: float = 4.3
    """L of its outer edge."""
    plasmasphere_afternoon: float = 0.22
    """The fraction by which it is denser at 15 h local time, and thinner at 3 h."""
    plasmasphere_size_std: float = 0.36
    """Of its density, as a fraction."""
    plasmasphere_slope_std: float = 0.21
    """Of ``plasmasphere_slope``."""
    plasmasphere_tilt_std: float = 0.049
    """Of the fraction by which it is denser at 30° north, and thinner at 30° south."""
    plasmasphere_base_std: float = 150e3
    """Of ``plasmasphere_base``."""
    plasmasphere_daily_std: float = 0.096
    """Of the cosine and of the sine of its daily wave."""
    plasmasphere_large_std: float = 0.13
    """Of its density, as a fraction, on the scales of the large field."""
    least_plasmasphere: float = 0.6
    """Slant TEC is unlikely to fall below this fraction of the expected plasmasphere's."""

    isotropic_std: float = 0.3
    """Of TEC that is the same in every direction, which nothing can tell from a bias. [TECu]"""
    levelling_std: float = 0.27
    """Of an arc's levelling, beyond the error that its own codes show. [TECu]"""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            least, most = _LIMITS.get(field.name, (0.0, np.inf))
            if not (isinstance(value, Real) and least <= float(value) <= most and value != np.inf):
                raise InputError(
                    f"The prior's {field.name} is {value!r}. Give a number from {least:g} to "
                    f"{most:g}; its default is {field.default:g}."
                )
            if value == 0 and field.name.endswith(_DIVISORS):
                raise InputError(f"The prior's {field.name} is 0. Give a positive number.")

    def __repr__(self) -> str:
        changed = [f.name for f in fields(self) if getattr(self, f.name) != f.default]
        return f"Prior({', '.join(f'{name}={getattr(self, name)!r}' for name in changed)})"


def check_prior(prior: object) -> None:
    """Refuse a ``prior`` argument of another type."""
    if not isinstance(prior, Prior):
        raise InputError(f"prior is {prior!r}. Give a stecal.Prior, as Prior(peak_height=350e3).")
