"""All of NeQuick-G that does not depend on Az: the CCIR maps, modip and the Sun."""

from collections.abc import Callable
from functools import cache, lru_cache
from importlib import resources

import numpy as np

from stecal._datasets import Array, Path
from stecal.errors import InputError
from stecal.modip import modified_dip
from stecal.synthetic._rays import TECU, Nodes, hour_of_day, middle, typical_day
from stecal.timescales import from_gps

_UNIT = 1e11  # The model's unit of density, in electrons a cubic metre.

# How many powers of sin(modip) go with each harmonic of longitude, in foF2 and in M(3000)F2.
_TERMS = np.array([12, 12, 9, 5, 2, 1, 1, 1, 1]), np.array([7, 8, 6, 3, 2, 1, 1])
_SUN_STEPS = 2**14


class Climate:
    """The maps of one month and a grid of modip. Making one imports numba."""

    def __init__(self, month: int, grid: Array) -> None:
        from stecal.synthetic import _kernels

        self.kernels, self.month, self.grid, self.maps = _kernels, month, grid, _read_maps(month)

    def modip(self, latitude: Array, longitude: Array) -> Array:
        """Modip at points with longitudes within 180 degrees."""
        modip = np.empty(latitude.size)
        self.kernels.modip(self.grid, latitude.flatten(), longitude.flatten(), modip)
        return modip.reshape(latitude.shape)

    def slant_tec_function(self, time: Array, nodes: Nodes) -> Callable[[Array, Array], Array]:
        """A function from the indices of some rays, and the Az of each, to their TECu.

        A fit of Az calls that function again and again, and pays for the maps only once.
        """
        epochs, epoch = np.unique(time, return_inverse=True)
        hour = hour_of_day(from_gps(epochs, "UTC"))
        latitude, longitude = nodes.angles()
        sine = np.sin(np.radians(self.modip(latitude, longitude)))
        fields = np.empty((5, *sine.shape))
        for place, (coefficients, terms) in enumerate(zip(self.maps, _TERMS, strict=True)):
            for level, series in enumerate(_at_hour(coefficients, hour)):
                field = fields[2 * place + level]
                self.kernels.ccir(series[epoch], terms, sine, nodes.x, nodes.y, field)
        x, y, z = _sun(self.month, hour)[:, epoch, None]
        season = -1 if self.month in (11, 12, 1, 2) else int(5 <= self.month <= 8)
        fields[4] = (1.112 - 0.019 * season * np.tanh(0.15 * latitude)) ** 2
        fields[4] *= _sunlight(x * nodes.x + y * nodes.y + z * nodes.z)
        height, length, summer = nodes.height / 1e3, nodes.length, 4 <= self.month <= 9

        def content(rays: Array, az: Array) -> Array:
            total = np.empty(rays.size)
            self.kernels.integrate(fields, height, length, rays, az, summer, total)
            return total * (_UNIT / TECU)

        return content


def climate_of(time: Array, month: int | None = None, grid: Path | None = None) -> Climate:
    """By default the month, and the field of IGRF, in the middle of some epochs."""
    day = middle(time) if month else typical_day(time)
    month = int(month or day.astype("datetime64[M]").astype(int) % 12 + 1)
    return Climate(month, _igrf_grid(day) if grid is None else _read_grid(grid))


@lru_cache(maxsize=8)
def _igrf_grid(day: np.datetime64) -> Array:
    """Modip laid out like the official grid, which goes one step past each pole and 180 degrees."""
    inner = modified_dip(np.arange(-85, 90, 5)[:, None], np.arange(-180, 180, 10), 300e3, day)
    beyond, pole = np.roll(inner[[0, -1]], 18, axis=1), np.full(36, 90.0)
    rows = np.vstack([beyond[0], -pole, inner, pole, beyond[1]])
    return np.pad(rows, ((0, 0), (1, 2)), mode="wrap")


def _read_grid(path: Path) -> Array:
    """The official grid of modip."""
    try:
        grid = np.loadtxt(path)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the modip grid {path}: {error}") from error
    if grid.shape != (39, 39) or not np.all(np.abs(grid) <= 90):
        raise InputError(
            f"{path} is not a modip grid of 39 by 39 angles. Pass modipNeQG_wrapped.asc, or "
            "nothing for IGRF."
        )
    return grid


@cache
def _read_maps(month: int) -> tuple[Array, Array]:
    """Coefficients of foF2 and of M(3000)F2, each ``(level of activity, term, wave)``."""
    text = (resources.files("stecal.synthetic") / "data" / f"ccir{month + 10}.asc").read_bytes()
    # The numbers touch where one is negative, but an exponent's sign always follows an E.
    values = np.array(text.replace(b"-", b" -").replace(b"E -", b"E-").split(), float)
    return values[:1976].reshape(2, 76, 13), values[1976:].reshape(2, 49, 9)


def _at_hour(coefficients: Array, hour: Array) -> Array:
    """Sum the Fourier series in universal time, giving ``(level of activity, epoch, term)``."""
    angle = np.radians(15 * hour - 180)[:, None] * np.arange(1, coefficients.shape[2] // 2 + 1)
    waves = np.ones((hour.size, coefficients.shape[2]))
    waves[:, 1::2], waves[:, 2::2] = np.sin(angle), np.cos(angle)
    return np.einsum("ek,ltk->let", waves, coefficients, order="C")


def _sun(month: int, hour: Array) -> Array:
    """The x, y and z of the Sun's direction in the middle of a month."""
    anomaly = np.radians(0.9856 * (30.5 * month - 15 + (18 - hour) / 24) - 3.289)
    ecliptic = anomaly + np.radians(1.916 * np.sin(anomaly) + 0.02 * np.sin(2 * anomaly) + 282.634)
    z = 0.39782 * np.sin(ecliptic)
    level, longitude = np.sqrt(1 - z**2), np.radians(180 - 15 * hour)
    return np.stack([level * np.cos(longitude), level * np.sin(longitude), z])


def _sunlight(cosine: Array) -> Array:
    """The E layer's dependence on the cosine of the Sun's zenith angle, read from a table."""
    table, slope = _sunlight_table()
    place = (cosine + 1) * (_SUN_STEPS / 2)
    index = place.astype(int)
    return np.asarray(table.take(index) + slope.take(index) * (place - index))


@cache
def _sunlight_table() -> tuple[Array, Array]:
    angle = np.degrees(np.arccos(np.linspace(-1, 1, _SUN_STEPS + 1)))
    dark = (1 + np.tanh(6 * (angle - 86.23292796211615))) / 2
    effective = dark * (90 - 0.24 * np.exp(20 - 0.2 * angle)) + (1 - dark) * angle
    table = np.cos(np.radians(effective)) ** 0.6
    return table, np.diff(table, append=table[-1])
