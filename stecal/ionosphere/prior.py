"""What is expected of the ionosphere before any data are seen."""

from dataclasses import MISSING, dataclass, fields
from numbers import Real

import numpy as np

from stecal.errors import InputError

_DIVISORS = ("width", "distance", "time", "amplitude_weight")  # endings of what cannot be zero
_LIMITS = {
    "peak_height": (200e3, 800e3),
    "scale_height": (30e3, 300e3),
    "evening_rise": (0.0, 150e3),
    "peak_rise": (0.0, 100e3),
    "plasmasphere_base": (500e3, 3000e3),
    "plasmasphere_afternoon": (0.0, 1.0),
    "equator_rise": (-100e3, 200e3),
    "fountain_rise": (0.0, 150e3),
    "day_thickening": (-1.0, 1.0),
    "topside_share": (0.0, 1.0),
    "topside_height": (100e3, 5000e3),
}


@dataclass(frozen=True, repr=False)
class Constants:
    """Named numbers, each checked against its limits, whose repr shows those that were changed."""

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = f"{type(self).__name__}'s {field.name}", getattr(self, field.name)
            if value is field.default:
                continue
            least, most = _LIMITS.get(field.name, (0.0, np.inf))
            if not (isinstance(value, Real) and least <= float(value) <= most and value != np.inf):
                default = "" if field.default is MISSING else f"; its default is {field.default}"
                raise InputError(
                    f"The {name} is {value!r}. Give a number from {least:g} to {most:g}{default}."
                )
            if value == 0 and field.name.endswith(_DIVISORS):
                raise InputError(f"The {name} is 0. Give a positive number.")

    def __repr__(self) -> str:
        changed = [f.name for f in fields(self) if getattr(self, f.name) != f.default]
        values = ", ".join(f"{name}={getattr(self, name)!r}" for name in changed)
        return f"{type(self).__name__}({values})"


@dataclass(frozen=True, kw_only=True, repr=False)
class Prior(Constants):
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

    peak_height: float = 305e3
    """Daily mean height of the layer's peak, where the layer holds 15 TECu."""
    scale_height: float = 80e3
    """Scale height of the Chapman layer."""
    evening_rise: float = 62e3
    """How much higher the peak is at ``highest_hour``, and lower twelve hours later."""
    highest_hour: float = 22.0
    """In local time."""
    peak_rise: float = 28e3
    """How much higher it is for each factor e of vertical TEC."""
    equator_rise: float = 15e3
    """How much higher it is at the dip equator."""
    equator_width: float = 11.0
    """How far from the dip equator that reaches."""
    fountain_rise: float = 6.6e3
    """How much higher again it is there at ``fountain_hour``, and lower twelve hours later."""
    fountain_hour: float = 14.0
    """In local time."""
    day_thickening: float = 0.1
    """What the scale height's logarithm gains at 13 h local time, and loses at 1 h."""
    topside_share: float = 0.005
    """The share of the layer's content that lies in an exponential topside, above 600 km."""
    topside_height: float = 1500e3
    """Scale height of that topside."""

    steady_height_std: float = 14e3
    """Of the peak's height, lasting through the run."""
    large_height_std: float = 24e3
    """Of the peak's height, on the scales of the large field."""
    medium_height_std: float = 13e3
    """Of the peak's height, on the scales of the medium field."""
    height_width: float = 16.0
    """Correlation of the steady and the large changes of height."""
    anomaly_height: float = 0.3
    """The fraction by which all those are larger under the equatorial anomaly."""
    steady_thickness_std: float = 0.09
    """Of the scale height, as a fraction, lasting through the run."""
    large_thickness_std: float = 0.12
    """Of the scale height, as a fraction, on the scales of the large field."""
    topside_std: float = 0.1
    """Of a topside that does not grow with the layer, lasting through the run. [TECu]"""

    steady_size: float = 0.88
    """The steady field is the part of vertical TEC that depends on magnetic latitude alone."""
    steady_width: float = 38.0

    large_size: float = 0.2
    """The large field is the daily course of vertical TEC, which drifts west with the Sun."""
    large_roughness: float = 6.5
    large_width: float = 23.0
    large_distance: float = 68.0
    large_time: float = 21000.0
    westward_drift: float = 0.63
    """Speed of that drift, as a fraction of the Sun's."""
    anomaly_size: float = 0.27
    """What the equatorial anomaly adds to ``large_size``, and ``medium_anomaly_size`` likewise."""
    anomaly_width: float = 21.0
    """How far from the dip equator it does so."""
    large_isotropic_std: float = 0.1
    """Of TEC that does not grow toward the horizon, on the large field's scales. [TECu]"""

    medium_size: float = 0.0099
    """The medium field holds crests, troughs and large travelling disturbances."""
    medium_anomaly_size: float = 0.0054
    medium_roughness: float = 3.6
    medium_width: float = 7.5
    medium_distance: float = 12.0
    medium_isotropic_std: float = 0.06
    """As ``large_isotropic_std``. [TECu]"""
    medium_time: float = 8000.0

    small_size: float = 0.013
    """The small field holds medium-scale travelling disturbances."""
    small_roughness: float = 0.88
    small_distance: float = 8.5
    small_time: float = 1700.0
    lean_weight: float = 0.85
    """How far the medium and the small field tell apart rays that cross from different sides."""
    ray_roughness: float = 0.97
    """Structure too fine for two rays to share, as a multiple of each ray's own roughness."""
    ray_time: float = 1500.0
    """How long that structure lasts."""
    amplitude_weight: float = 4.0
    """The degrees of freedom that these sizes count for, when a few hours' data scale them."""

    plasmasphere_size: float = 1.0
    """Density of the plasmasphere at L = 1.5, as a multiple of that of Ozhogin et al. (2012)."""
    plasmasphere_slope: float = 0.49
    """Fall of the density's decimal logarithm for each unit of L."""
    plasmasphere_rise: float = 0.56
    """Exponent of the density's rise along a field line, from the equator toward the ground."""
    plasmasphere_base: float = 1230e3
    """Height at which the plasmasphere takes over from the layer."""
    plasmapause: float = 4.1
    """L of its outer edge."""
    plasmasphere_afternoon: float = 0.15
    """The fraction by which it is denser at ``plasmasphere_hour``, and thinner 12 h later."""
    plasmasphere_hour: float = 14.0
    """In local time."""
    plasmasphere_size_std: float = 0.23
    """Of its density, as a fraction."""
    plasmasphere_slope_std: float = 0.057
    """Of ``plasmasphere_slope``."""
    plasmasphere_rise_std: float = 0.19
    """Of ``plasmasphere_rise``."""
    plasmapause_std: float = 0.65
    """Of ``plasmapause``."""
    plasmasphere_tilt_std: float = 0.04
    """Of the fraction by which it is denser at 30° north, and thinner at 30° south."""
    plasmasphere_base_std: float = 110e3
    """Of ``plasmasphere_base``."""
    plasmasphere_daily_std: float = 0.08
    """Of the cosine and of the sine of its daily wave."""
    plasmasphere_large_std: float = 0.11
    """Of its density, as a fraction, on the scales of the large field."""
    plasmasphere_medium_std: float = 0.17
    """Likewise, on those of the medium field."""
    plasmasphere_large_shape: float = 0.65
    """How much its shape varies on the large field's scales, as a multiple of the stds above."""
    least_plasmasphere: float = 0.25
    """Slant TEC is unlikely to fall below this fraction of the expected plasmasphere's."""

    unobserved_std: float = 35.0
    """Of the layer's vertical TEC where nothing has been observed. [TECu]"""
    unobserved_distance: float = 30.0
    """How far from the nearest sample that begins."""
    unobserved_time: float = 21600.0
    unobserved_size: float = 3.0
    """Nearer than that, a fraction of the layer's TEC that grows as the distance squared."""

    isotropic_std: float = 0.3
    """Of TEC that is the same in every direction, which nothing can tell from a bias. [TECu]"""
    auroral_size: float = 0.08
    """Likewise under the auroral zone and the polar cap, as a fraction of the layer's TEC."""
    least_level_size: float = 0.035
    """The least std of the level, as a fraction of the layer's TEC, whose profile is unknown."""
    levelling_std: float = 0.27
    """Of an arc's levelling, beyond the error that its own codes show. [TECu]"""


def check_prior(prior: object) -> None:
    """Refuse a ``prior`` argument of another type."""
    if not isinstance(prior, Prior):
        raise InputError(f"prior is {prior!r}. Give a stecal.Prior, as Prior(peak_height=350e3).")
