"""Vertical TEC over the station at every epoch.

The fit gives it at the sampled epochs, and knows nothing of what passes between them. That shows
in each ray, as its departure from the fitted one. It is the model's small field, and is kriged to
the zenith epoch by epoch. So the zenith becomes a ray's own ``vtec`` as that ray comes overhead.
"""

import numpy as np
import xarray as xr

from stecal.core.datasets import Array, seconds
from stecal.geometry import central_angle
from stecal.ionosphere.fields import matern
from stecal.ionosphere.paths import PIERCE_HEIGHT
from stecal.ionosphere.prior import Prior

_RAYS = 6  # the most telling of each epoch
_SATELLITES_AT_ONCE = 8  # bounds the memory at 1 Hz
_FADE = 900.0  # s over which a ray gains its weight after a gap, and loses it before one
_REACH = np.radians(7.0)  # from the zenith to the farthest pierce point that has any weight


def between_samples(tracks: xr.Dataset, departure: Array, prior: Prior) -> Array:
    """The zenith's departure at each epoch, from that of each ray's vtec. NaN has no weight."""
    elevation, arc = tracks["elevation"].values, tracks["arc"].values
    elapsed, presence = seconds(tracks["time"].values), np.zeros(departure.shape)
    for first in range(0, departure.shape[1], _SATELLITES_AT_ONCE):
        some = np.s_[:, first : first + _SATELLITES_AT_ONCE]
        # The share of a ray's departure that is the field's, and not its own.
        presence[some] = _presence(elapsed, np.where(np.isfinite(departure[some]), arc[some], -1))
        angle = central_angle(elevation[some], PIERCE_HEIGHT)
        presence[some] *= np.nan_to_num(np.maximum(1 - (angle / _REACH) ** 2, 0) ** 2)
    nearest = np.argsort(-presence, axis=1, kind="stable")[:, :_RAYS]
    departure, presence, elevation, azimuth = (
        np.take_along_axis(x, nearest, 1)
        for x in (departure, presence, elevation, tracks["azimuth"].values)
    )
    distance = central_angle(elevation, PIERCE_HEIGHT) / np.radians(prior.small_distance)
    departure, distance, azimuth = map(np.nan_to_num, (departure, distance, azimuth))
    place = distance * np.exp(1j * np.radians(azimuth))
    among = matern(np.abs(place[:, :, None] - place[:, None]), smooth=False)
    noise = 1 / (presence + 1e-9) - 1 + 1e-6
    among += noise[:, :, None] * np.eye(noise.shape[1])
    weights = np.linalg.solve(among, matern(distance, smooth=False)[..., None])[..., 0]
    return np.asarray((weights * departure).sum(axis=1))


def _presence(elapsed: Array, arc: Array) -> Array:
    """From 0 at an arc's gaps and ends to 1 far from them, so that they make no step."""
    seen = (arc >= 0) & (np.diff(arc, axis=0, prepend=arc[:1]) == 0)
    last_gap = np.maximum.accumulate(np.where(seen, -np.inf, elapsed[:, None]))
    next_gap = np.minimum.accumulate(np.where(seen, np.inf, elapsed[:, None])[::-1])[::-1]
    clear = np.minimum(elapsed[:, None] - last_gap, next_gap - elapsed[:, None])
    return np.asarray(np.sin(np.pi / 2 * np.minimum(clear / _FADE, 1)) ** 4)
