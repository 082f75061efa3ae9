"""Disturbances to add to a quiet ionosphere: travelling waves and plasma bubbles."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from stecal.core.checks import in_seconds, refuse_text_fields
from stecal.core.datasets import Array
from stecal.errors import InputError
from stecal.synthetic._quadrature import RADIUS, TECU, Panels, Rays, unit_vector
from stecal.synthetic.truths import Medium, integrate

_GPS_EPOCH = np.datetime64("1980-01-06", "ns")

_BUBBLE_HEIGHTS = (200e3, 900e3)  # between which the plasma is depleted
_BUBBLE_DRIFT_HEIGHT = 350e3  # at which widths and the drift are measured
_WALL = 0.1  # of a bubble's width, over which the density falls
_IRREGULARITY_SIZES = (15e3, 60e3)  # wavelengths; a ray through the F layer averages out smaller
_IRREGULARITY_WAVES = 6


@dataclass(frozen=True)
class TravellingWave(Medium):
    r"""A travelling ionospheric disturbance, to add to another truth.

    .. math::

        \delta N_e = \frac{A}{\sigma \sqrt{2\pi}} \exp\left(-\frac{(h - h_0)^2}{2\sigma^2}\right)
        g(\tau) \cos\frac{2\pi\tau}{T}, \qquad \tau = t - t_0 - d / c

    The distance :math:`d` from the origin is measured at the height :math:`h_0`: along the
    azimuth for a plane wave, or outward for rings. The fronts are upright, so a slanted ray that
    cuts through several sees a weaker wave.

    Parameters
    ----------
    latitude, longitude
        The origin: where the azimuth holds, or the centre of the rings. [deg]
    amplitude
        Amplitude :math:`A` in vertical TEC. [TECu]
    period
        Period :math:`T` at a fixed place. [s]
    speed
        Phase speed :math:`c`. [m/s]
    azimuth
        Direction toward which the wave travels, east of north. None gives rings. [deg]
    height, thickness
        Height :math:`h_0` of the wave, by default that of the library's shell, and the standard
        deviation :math:`\sigma` about it. [m]
    time, duration
        With these the wave is a packet, whose crest passes the origin at the GPS ``time``
        :math:`t_0`. Its envelope :math:`g` is a Gaussian that is above half for ``duration``
        seconds. Without them the wave has no end.

    Examples
    --------
    A crest, and half a period later a trough:

    >>> wave = TravellingWave(45, 10, amplitude=0.5, period=1200)
    >>> wave.vertical_tec(["2020-01-01T00:00", "2020-01-01T00:10"], 45, 10).round(3)
    array([ 0.5, -0.5])
    """

    latitude: float
    longitude: float
    _: KW_ONLY
    amplitude: float = 0.3
    period: float = 1200.0
    speed: float = 200.0
    azimuth: float | None = 180.0
    height: float = 450e3
    thickness: float = 15e3
    time: str | np.datetime64 | None = None
    duration: float | None = None

    def __post_init__(self) -> None:
        refuse_text_fields(self)
        _check_place(self)
        to_seconds(self, "period", *["duration"] * (self.duration is not None))
        sizes = self.period, self.speed, self.thickness, self.height - 5 * self.thickness
        if not (all(0 < size < np.inf for size in sizes) and np.isfinite(self.amplitude)):
            raise InputError(
                f"{self} needs a positive period, speed and thickness, and a height of over five "
                "thicknesses, in seconds and metres."
            )
        if self.azimuth is not None and not np.isfinite(self.azimuth):
            raise InputError(f"{self} needs an azimuth in degrees, or None for rings.")
        if self.time is not None:
            checked_epoch(self.time)
        if self.duration is not None and self.time is None:
            raise InputError(f"{self} needs a time and a positive duration to be a packet.")

    def _density(self, time: Array, latitude: Array, longitude: Array, height: Array) -> Array:
        up, north, east = _local_components(self.latitude, self.longitude, latitude, longitude)
        if self.azimuth is None:
            angle = np.arctan2(np.hypot(north, east), up)
        else:
            bearing = np.radians(self.azimuth)
            angle = np.arcsin(np.clip(north * np.cos(bearing) + east * np.sin(bearing), -1, 1))
        crest = _GPS_EPOCH if self.time is None else checked_epoch(self.time)
        delay = (time - crest) / np.timedelta64(1, "s")
        delay = delay - (RADIUS + self.height) * angle / self.speed
        envelope = 1.0 if self.duration is None else 0.5 ** ((2 * delay / self.duration) ** 2)
        profile = np.exp(-(((height - self.height) / self.thickness) ** 2) / 2)
        peak = self.amplitude * TECU / (self.thickness * np.sqrt(2 * np.pi))
        return np.asarray(peak * profile * envelope * np.cos(2 * np.pi * delay / self.period))

    def _content(self, rays: Rays) -> Array:
        heights = self.height + self.thickness * np.array([-5, 0, 5])
        return integrate(self._density, rays, Panels(heights, [16, 16]))


@dataclass(frozen=True)
class Bubbles(Medium):
    """A row of equatorial plasma bubbles, to add to the truth that they deplete.

    Each bubble is a channel from north to south with steep walls, between 200 and 900 km, that
    drifts east. Within it, irregularities of 15 to 60 km vary the depletion. The density is
    negative, and never more than the background's, so ``background + Bubbles(background, ...)``
    is an ionosphere. The form is a sketch, with no physics of the instability.

    Parameters
    ----------
    background
        The truth to deplete: one with a density, such as :class:`Chapman` or :class:`NeQuick`.
    latitude, longitude
        Where the middle of the row is at ``time``. [deg]
    time
        GPS time at which the bubbles are deepest.
    duration
        How long they last. They grow in its first quarter and fade in its last. [s]
    depth
        The largest share of the density that a bubble takes away, from 0 to 1.
    count
        The number of bubbles.
    width, spacing, length
        Of each from east to west, from one to the next, and of each from north to south. [m]
    drift
        Eastward speed. [m/s]
    seed
        Seed of the irregularities.

    Examples
    --------
    >>> from stecal.synthetic import Chapman
    >>> quiet = Chapman(40, diurnal=0)
    >>> night = quiet + Bubbles(quiet, 0, -50, "2024-01-10T01:00")
    >>> inside, between = night.vertical_tec("2024-01-10T01:00", 0, [-50, -48.3])
    >>> bool(inside < 32), float(between.round())
    (True, 40.0)
    """

    background: Medium
    latitude: float
    longitude: float
    time: str | np.datetime64
    _: KW_ONLY
    duration: float = 4 * 3600.0
    depth: float = 0.7
    count: int = 3
    width: float = 120e3
    spacing: float = 400e3
    length: float = 2500e3
    drift: float = 100.0
    seed: int = 0

    _PANELS = Panels(np.linspace(*_BUBBLE_HEIGHTS, 8), [16, 24, 24, 16, 12, 8, 8])

    def __post_init__(self) -> None:
        refuse_text_fields(self)
        check_background(self.background)
        _check_place(self)
        checked_epoch(self.time)
        to_seconds(self, "duration")
        sizes = self.duration, self.width, self.spacing, self.length
        if not (all(0 < size < np.inf for size in sizes) and np.isfinite(self.drift)):
            raise InputError(f"{self} needs a positive duration, width, spacing and length.")
        if not (0 <= self.depth <= 1 and self.count >= 1 and self.count == int(self.count)):
            raise InputError(f"{self} needs a depth from 0 to 1 and a whole count of 1 or more.")

    @cached_property
    def _irregularities(self) -> Array:
        """The wavenumber and the phase of each of the sines that roughen the bubbles."""
        random = np.random.default_rng(self.seed)
        wavelengths = np.geomspace(*_IRREGULARITY_SIZES, _IRREGULARITY_WAVES)
        return np.column_stack([2 * np.pi / wavelengths, random.uniform(0, 7, wavelengths.size)])

    def _density(self, time: Array, latitude: Array, longitude: Array, height: Array) -> Array:
        time = np.broadcast_to(time, height.shape)
        age = (time - checked_epoch(self.time)) / np.timedelta64(1, "s")
        metres_a_degree = np.radians(RADIUS + _BUBBLE_DRIFT_HEIGHT)
        north = metres_a_degree * (latitude - self.latitude)
        east = metres_a_degree * ((longitude - self.longitude + 180) % 360 - 180)
        east = east * np.cos(np.radians(self.latitude)) - self.drift * age

        middle = (self.count - 1) / 2
        nearest = np.clip(np.rint(east / self.spacing + middle), 0, self.count - 1) - middle
        bottom, top = _BUBBLE_HEIGHTS
        share = (
            plateau(east - nearest * self.spacing, self.width, 4 * _WALL * self.width)
            * plateau(north, self.length, self.length / 4)
            * plateau(height - (bottom + top) / 2, top - bottom - 50e3, 50e3)
            * plateau(age, 0.75 * self.duration, self.duration / 4)
        )
        inside = share > 0
        ripples = np.mean(
            [np.sin(k * east[inside] + phase) for k, phase in self._irregularities], 0
        )
        roughness = 0.7 + 0.3 * np.tanh(4 * ripples)
        points = time[inside], latitude[inside], longitude[inside], height[inside]
        density = np.zeros(share.shape)
        density[inside] = -self.depth * share[inside] * roughness * self.background.density(*points)
        return density


def plateau(offset: Array, width: float, edge: float) -> Array:
    """1 about zero, a half at ``width / 2`` on either side, and 0 beyond a smooth ``edge``."""
    rise = np.clip((width / 2 - np.abs(offset)) / edge, -0.5, 0.5)
    return np.asarray((1 + np.sin(np.pi * rise)) / 2)


def _local_components(
    origin_latitude: float, origin_longitude: float, latitude: Array, longitude: Array
) -> tuple[Array, Array, Array]:
    """Unit vectors to points, along the vertical, the north and the east of an origin."""
    outward, east, axial = unit_vector(latitude, longitude - origin_longitude)
    sine, cosine = np.sin(np.radians(origin_latitude)), np.cos(np.radians(origin_latitude))
    return outward * cosine + axial * sine, axial * cosine - outward * sine, east


def to_seconds(disturbance: Medium, *names: str) -> None:
    """Turn the timedeltas among a frozen disturbance's settings into seconds."""
    for name in names:
        object.__setattr__(disturbance, name, in_seconds(getattr(disturbance, name), name))


def check_background(background: object) -> None:
    """Refuse a truth that has no density to disturb."""
    if isinstance(background, type) or not hasattr(background, "density"):
        raise InputError(
            f"A disturbance needs a background with a density, such as Chapman(40), not "
            f"{background!r}. Of a sum of truths, give the one that has the F layer."
        )


def _check_place(truth: TravellingWave | Bubbles) -> None:
    if not (abs(truth.latitude) <= 90 and abs(truth.longitude) <= 360):
        raise InputError(f"{truth} needs a latitude and then a longitude, in degrees.")


def checked_epoch(time: str | np.datetime64) -> np.datetime64:
    try:
        epoch = np.datetime64(time).astype("datetime64[ns]")
    except ValueError:
        epoch = np.datetime64("NaT", "ns")
    if np.isnat(epoch):
        raise InputError(f"time is {time!r}. Give a GPS time, such as '2024-01-10T01:00'.")
    return epoch
