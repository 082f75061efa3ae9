"""The positive phase of a great geomagnetic storm, to add to a quiet ionosphere."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from stecal.core.checks import refuse_text_fields
from stecal.core.datasets import Array
from stecal.errors import InputError
from stecal.synthetic._disturbances import check_background, checked_epoch, plateau, to_seconds
from stecal.synthetic._layers import sin_geomagnetic_latitude
from stecal.synthetic._quadrature import RADIUS, Panels, hour_of_day
from stecal.synthetic.truths import Medium

# Latitudes are geomagnetic degrees, and local times are hours.
_SECTOR, _SECTOR_HOURS, _SECTOR_EDGE = 15.5, 9.0, 5.0  # the afternoon in which the storm acts
_CREST, _CREST_WIDTH = 30.0, 18.0
_EQUATORIAL_LOSS, _EQUATORIAL_WIDTH = 0.3, 12.0
_WALL_WIDTH, _TROUGH_LOSS = 3.0, 0.5
_PLUME_BASE, _PLUME_WIDTH = 16.0, 0.4  # where it leaves the wall, and its half width
_PLUME_LEAN, _PLUME_LENGTH = 0.15, 30.0  # hours toward noon for each degree poleward; degrees
_WAVE_SPEED, _WAVE_PERIOD = 475.0, 4800.0  # m/s and s
_FOOT, _TOP = 150e3, 2000e3  # m; the storm leaves the E layer and the plasmasphere as they are


@dataclass(frozen=True)
class Storm(Medium):
    """A storm's change to the ionosphere, to add to the truth that it disturbs.

    In the afternoon sector of both hemispheres the F layer is lifted, and plasma moves from the
    equator to swollen crests at 30° of geomagnetic latitude. The swelling ends at a wall, 3° wide,
    beyond which half of the plasma is lost. A plume leaves the wall at 16 h local time, and runs
    poleward and toward noon. At all local times, waves of 80 minutes travel toward the equator at
    475 m/s. The form is a sketch with observed sizes, and has no physics.

    Parameters
    ----------
    background
        The truth to disturb: one with a density, such as :class:`Chapman` or :class:`NeQuick`.
        ``background + Storm(background, ...)`` is an ionosphere.
    time
        GPS time of the storm's height. It strikes where it is then afternoon.
    duration
        From its onset to its end. It grows in the first third and fades in the last. [s]
    uplift
        How far the layer rises. [m]
    swelling
        The gain at the crests, as a share of the quiet density. The Halloween storms of 2003
        raised the dayside TEC by 0.4 and by 2.5.
    wall
        Geomagnetic latitude of the wall, from 35 to 70. [deg]
    plume
        The density in the plume's base over that of the trough beside it, less one.
    waves
        Amplitude of the waves at high latitude, as a share of the density, from 0 to 1.

    References
    ----------
    The uplift, the crests and their gain: Mannucci et al. (2005), doi:10.1029/2004GL021467. The
    wall and the plume: Foster and Rideout (2005), doi:10.1029/2004GL021719. The large waves:
    Tsugawa et al. (2004), doi:10.1029/2003JA010302.

    Examples
    --------
    The crest, and the trough beyond the wall, under a sky of 40 TECu:

    >>> from stecal.synthetic import Chapman
    >>> quiet = Chapman(40, diurnal=0)
    >>> sky = quiet + Storm(quiet, "2003-10-30T22:00", waves=0)
    >>> sky.vertical_tec("2003-10-30T22:00", [21, 50], -75).round(-1)
    array([120.,  20.])
    """

    background: Medium
    time: str | np.datetime64
    _: KW_ONLY
    duration: float = 9 * 3600.0
    uplift: float = 200e3
    swelling: float = 2.0
    wall: float = 48.0
    plume: float = 4.0
    waves: float = 0.1

    _PANELS = Panels(1e3 * np.array([150, 320, 500, 750, 1200, 2000]), [24, 28, 28, 20, 12])

    def __post_init__(self) -> None:
        refuse_text_fields(self)
        check_background(self.background)
        checked_epoch(self.time)
        to_seconds(self, "duration")
        if not (0 <= self.uplift <= 500e3 and 35 <= self.wall <= 70):
            raise InputError(
                f"{self} needs an uplift of 0 to 500 km, in metres, and a wall at 35 to 70 degrees."
            )
        if not (0 <= self.swelling < np.inf and 0 <= self.plume < np.inf and 0 <= self.waves <= 1):
            raise InputError(f"{self} needs a swelling and a plume of 0 or more, and waves to 1.")

    def _density(self, time: Array, latitude: Array, longitude: Array, height: Array) -> Array:
        age = (time - checked_epoch(self.time)) / np.timedelta64(1, "s")
        strength = plateau(age, 2 * self.duration / 3, self.duration / 3)
        active = (strength > 0) & (height > _FOOT) & (height < _TOP)
        change = np.zeros(height.shape)
        if active.any():
            values = time, latitude, longitude, height, age, strength
            change[active] = self._change(*(one[active] for one in np.broadcast_arrays(*values)))
        return change

    def _change(
        self, time: Array, latitude: Array, longitude: Array, height: Array, age: Array, peak: Array
    ) -> Array:
        """The stormy less the quiet density. ``peak`` is the storm's strength, from 0 to 1."""
        sine = np.clip(sin_geomagnetic_latitude(latitude, longitude), -1, 1)
        magnetic = np.abs(np.degrees(np.arcsin(sine)))
        local_time = _SECTOR + (hour_of_day(time) + longitude / 15 - _SECTOR + 12) % 24 - 12
        afternoon = peak * plateau(local_time - _SECTOR, _SECTOR_HOURS, _SECTOR_EDGE)
        inside = plateau(magnetic, 2 * self.wall, _WALL_WIDTH)

        crest = 1 + self.swelling * _bell(magnetic - _CREST, _CREST_WIDTH) * (
            1 - _bell(magnetic, _EQUATORIAL_WIDTH)
        )
        fountain = crest - _EQUATORIAL_LOSS * _bell(magnetic, _EQUATORIAL_WIDTH)
        beyond = magnetic - self.wall
        plume = _bell(local_time - _PLUME_BASE + _PLUME_LEAN * beyond, _PLUME_WIDTH)
        trough = (1 - _TROUGH_LOSS) * (1 + self.plume * plume * _bell(beyond, _PLUME_LENGTH))
        gain = afternoon * (inside * fountain + (1 - inside) * trough - 1)

        # The waves die out toward the equator, where those of the two hemispheres would meet.
        phase = 2 * np.pi * (age + np.radians(magnetic) * RADIUS / _WAVE_SPEED) / _WAVE_PERIOD
        wave = peak * self.waves * np.tanh(magnetic / _CREST) * np.cos(phase)

        # 1 through the F layer, and 0 at the foot and the top.
        layer = plateau(height - _FOOT, 3000e3, 700e3) * (1 - _bell(height - _FOOT, 30e3))
        source = height - self.uplift * afternoon * inside
        lifted = self.background.density(time, latitude, longitude, np.maximum(source, _FOOT))
        quiet = self.background.density(time, latitude, longitude, height)
        return np.asarray(layer * (lifted * (1 + gain) * (1 + wave) - quiet))


def _bell(offset: Array, width: float) -> Array:
    return np.asarray(np.exp(-((offset / width) ** 2)))
