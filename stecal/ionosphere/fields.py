"""Random fields: how the ionosphere departs from its background, and over what scales.

A random field is short across magnetic latitude and long along it. A low ray crosses ten degrees
of latitude inside the layer, so that part of the correlation is summed along both rays. Distance
and time are taken between the pierce points:

    covariance = (sum along both rays of a Matérn in latitude) × (a Matérn in distance and time)
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stecal.core.datasets import Array, unit_vectors
from stecal.ionosphere.background import Conditions
from stecal.ionosphere.layer import Profile
from stecal.ionosphere.paths import Paths
from stecal.ionosphere.plasmasphere import PlasmasphereTec
from stecal.ionosphere.prior import Constants, Prior

# A Matérn process in latitude is a sum of waves with independent amplitudes. Each wave is summed
# along a ray once, and the double sum over two rays is then a product of matrices.
_WAVENUMBERS = 2 * np.pi / 135 * np.arange(24)  # per degree
_WIDE = 12.0  # deg; a wider field has no power to speak of in the shorter half of the waves
_ROWS_AT_ONCE = 64


class Scene(NamedTuple):
    """The mean ionosphere along some paths, which a random field varies."""

    paths: Paths
    hours: Array  # since the first sample
    waves: Array  # as latitude_waves gives them
    content: Array  # the layer's vertical TEC at each node
    conditions: Conditions  # at each pierce point
    layer: Profile
    plasmasphere: PlasmasphereTec


class Field(NamedTuple):
    """A random field as some paths see it."""

    modes: Array  # each path's TEC for one standard deviation of each independent mode
    position: Array  # of each path in space and time, in units of the correlation's scales
    smooth: bool = False  # whether the Matérn correlation has order 5/2, or else 3/2

    def select(self, rows: Array | slice) -> "Field":
        """The field as some of the paths see it."""
        return Field(self.modes[rows], self.position[rows], self.smooth)

    def blocks(self, other: "Field | None" = None) -> Iterator[tuple[tuple[slice, slice], Array]]:
        """The covariance with other paths, or the lower triangle of that among these, by rows.

        Each block is small enough to stay in the processor's cache. A field that is not smooth
        needs only single precision, which is twice as quick. Another has that of its modes.
        """
        second, precision = other or self, self.modes.dtype if self.smooth else "float32"
        left, right = _for_squared_distances(self.position, second.position)
        own_modes, modes = self.modes.astype(precision), second.modes.T.astype(precision)
        for start in range(0, len(left), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            columns = slice(None if other else rows.stop)
            squares = np.abs(left[rows] @ right[:, columns], dtype=precision)
            block = matern(np.sqrt(squares, out=squares), self.smooth)
            block *= own_modes[rows] @ modes[:, columns]
            yield (rows, columns), block


@dataclass(frozen=True, kw_only=True, repr=False)
class RandomField(Constants):
    """One scale of the ionosphere's variation: a Gaussian process with Matérn correlations.

    The fields of an :class:`~stecal.IonosphereModel` add. The fit scales each, hour by hour, as the
    data ask.

    Examples
    --------
    Waves of 2 % that are 300 km across and last a quarter of an hour:

    >>> RandomField(size=0.02, distance=3, time=900)
    RandomField(distance=3, time=900, size=0.02)
    """

    distance: float
    """Over which it is correlated. [degrees of arc]"""
    time: float
    """Likewise. [s]"""
    size: float = 0.0
    """Standard deviation of the layer's vertical TEC, as a fraction."""
    roughness: float = 0.0
    """What is added to that, as a multiple of the observed roughness."""
    anomaly_size: float = 0.0
    """What is added to ``size`` under the equatorial anomaly."""
    width: float | None = None
    """Correlation across magnetic latitude. With None a ray sees its pierce point alone. [deg]"""
    height_std: float = 0.0
    """Of the peak's height. [m]"""
    height_width: float | None = None
    """As ``width``, for the height."""
    thickness_std: float = 0.0
    """Of the scale height, as a fraction."""
    plasmasphere_std: float = 0.0
    """Of the plasmasphere's density, as a fraction."""
    plasmasphere_shape: float = 0.0
    """How much the plasmasphere's other errors vary, as a multiple of their lasting size."""
    isotropic_std: float = 0.0
    """Of TEC that does not grow toward the horizon, such as a drift of the phases' bias. [TECu]"""
    westward_drift: float = 0.0
    """Of the pattern, as a fraction of the Sun's."""
    lean_weight: float = 0.0
    """How far it tells apart rays that cross at one pierce point from different sides."""
    smooth: bool = False
    """Whether the correlation in distance and time has order 5/2, or else 3/2."""

    def project(self, scene: Scene, prior: Prior) -> Field:
        """The field along some paths."""
        hours = scene.hours
        longitude = scene.paths.longitude + 15 * self.westward_drift * hours
        # Points in space, not angles, so that a pole or the date line is no special place.
        place = [unit_vectors(scene.paths.latitude, longitude), self.lean_weight * scene.paths.lean]
        position = [np.hstack(place) / np.radians(self.distance), 3600 * hours / self.time]
        return Field(self.modes(scene, prior), np.column_stack(position), self.smooth)

    def modes(self, scene: Scene, prior: Prior) -> Array:
        """Each path's TEC for one standard deviation of each of the field's independent parts."""
        layer, content = scene.layer, scene.content
        squared = (scene.paths.layer.magnetic_latitude / prior.anomaly_width) ** 2
        anomaly = np.exp(-(squared**2))  # ten times as quick as a fourth power
        std = (self.size + self.anomaly_size * anomaly) * content
        std += self.roughness * scene.conditions.roughness[:, None]
        modes = [along_paths(scene.waves, layer.weights * std, self.width)]
        if self.height_std:
            std = self.height_std * (1 + prior.anomaly_height * anomaly) * content
            modes.append(along_paths(scene.waves, layer.per_height * std, self.height_width))
        if self.thickness_std:
            modes.append(self.thickness_std * (layer.per_thickness * content).sum(axis=1))
        if self.plasmasphere_std:
            modes.append(self.plasmasphere_std * scene.plasmasphere.expected)
        if self.plasmasphere_shape:
            effects = scene.plasmasphere.effects
            modes += [self.plasmasphere_shape * effects[name] for name in effects if name != "size"]
        if self.isotropic_std:
            modes.append(self.isotropic_std * scene.paths.isotropic)
        return np.column_stack(modes)


def usual_fields(prior: Prior) -> tuple[RandomField, ...]:
    """The large, the medium and the small field of a prior."""
    large = RandomField(
        distance=prior.large_distance,
        time=prior.large_time,
        size=prior.large_size,
        roughness=prior.large_roughness,
        anomaly_size=prior.anomaly_size,
        width=prior.large_width,
        height_std=prior.large_height_std,
        height_width=prior.height_width,
        thickness_std=prior.large_thickness_std,
        plasmasphere_std=prior.plasmasphere_large_std,
        plasmasphere_shape=prior.plasmasphere_large_shape,
        isotropic_std=prior.large_isotropic_std,
        westward_drift=prior.westward_drift,
        smooth=True,
    )
    medium = RandomField(
        distance=prior.medium_distance,
        time=prior.medium_time,
        size=prior.medium_size,
        roughness=prior.medium_roughness,
        anomaly_size=prior.medium_anomaly_size,
        width=prior.medium_width,
        height_std=prior.medium_height_std,
        height_width=prior.medium_width,
        plasmasphere_std=prior.plasmasphere_medium_std,
        isotropic_std=prior.medium_isotropic_std,
        lean_weight=prior.lean_weight,
    )
    small = RandomField(
        distance=prior.small_distance,
        time=prior.small_time,
        size=prior.small_size,
        roughness=prior.small_roughness,
        lean_weight=prior.lean_weight,
    )
    return large, medium, small


def matern(distance: Array, smooth: bool) -> Array:
    r"""Matérn correlation, :math:`(1 + d + d^2 / 3)\, e^{-d}` or :math:`(1 + d)\, e^{-d}`."""
    d = distance * -math.sqrt(5 if smooth else 3)
    correlation = np.exp(d)
    correlation *= 1 + d * (d / 3 - 1) if smooth else 1 - d
    return np.asarray(correlation)


def latitude_waves(magnetic_latitude: Array) -> Array:
    """The cosine and the sine of each wave at each node: (path, node, wave)."""
    waves = np.empty((*magnetic_latitude.shape, _WAVENUMBERS.size), complex)
    waves[..., 0], waves[..., 1:] = 1, np.exp(1j * _WAVENUMBERS[1] * magnetic_latitude)[..., None]
    return np.cumprod(waves, axis=-1).view(float)


def along_paths(waves: Array, weights: Array, width: float | None) -> Array:
    """The modes of a field with a Matérn correlation of order 5/2 and some ``width`` in latitude.

    ``weights`` is the TEC that each node gives each path where the field is 1.
    """
    if width is None:
        return np.asarray(weights.sum(axis=1))
    waves = waves[..., : _WAVENUMBERS.size] if width >= _WIDE else waves
    spectrum = (1 + (_WAVENUMBERS * width) ** 2 / 5) ** -3 * np.where(_WAVENUMBERS, 1, 0.5)
    amplitudes = np.repeat(np.sqrt(spectrum / spectrum.sum()), 2)[: waves.shape[-1]]
    return np.asarray((weights[:, None] @ waves)[:, 0] * amplitudes)


def _for_squared_distances(first: Array, second: Array) -> tuple[Array, Array]:
    """Two matrices whose product is the squared distance of each first position to each second."""
    first, second = first - second[0], second - second[0]  # so that the squares lose no digits
    left = np.column_stack([-2 * first, (first**2).sum(axis=1), np.ones(len(first))])
    return left, np.vstack([second.T, np.ones(len(second)), (second**2).sum(axis=1)])
