"""NeQuick-G, the ionosphere of Galileo's single-frequency correction."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import xarray as xr

from stecal.core.checks import refuse_text_fields
from stecal.core.datasets import Array, Path
from stecal.errors import InputError
from stecal.synthetic._climate import Climate, climate_of
from stecal.synthetic._quadrature import TECU, Nodes, Panels, Rays, chunks, unit_vector
from stecal.synthetic.truths import Medium

MAX_AZ = 400.0  # sfu
_DEFAULT_AZ = 63.7  # sfu; what broadcast coefficients that are all zero stand for
# Heights, and the nodes between them: most lie in the bottomside, where the profile has kinks.
PANELS = Panels(
    1e3 * np.array([0, 80, 100, 120, 200, 320, 480, 700, 1500, 4000, 12000, np.inf]),
    [1, 3, 4, 12, 26, 24, 8, 6, 5, 4, 3],
)


@dataclass(frozen=True, repr=False, eq=False)
class NeQuick(Medium):
    """The NeQuick-G model: electron density, vertical TEC and slant TEC on arrays.

    The first use compiles the model with numba, which takes a few seconds; later runs load it
    from a cache. Truths add up with ``+``.

    Parameters
    ----------
    az
        Effective ionisation level, 0 to 400, much like the F10.7 flux: 70 at solar minimum and
        200 at a strong maximum. Or a ``DataArray`` along ``time``, as from :func:`adapt`, which is
        interpolated linearly and held beyond its ends. Or Galileo's three broadcast coefficients,
        of a polynomial in the modip of the receiver (of the point, for a density). [sfu]
    month
        Month of the CCIR maps, 1 to 12. The maps jump at a month's end, so by default each call
        uses throughout the month of the middle of its epochs, and warns if they span more.
    modip_grid
        Path of the official grid, ``modipNeQG_wrapped.asc``, which is the field of about 2001.
        By default modip is from IGRF at 300 km, for the middle of the epochs.
    threads
        How many threads integrate; by default one a processor. The result does not depend on it.

    Examples
    --------
    Noon and midnight above La Plata:

    >>> time = np.array(["2006-05-12T16:00", "2006-05-12T04:00"], "datetime64")
    >>> NeQuick(75).vertical_tec(time, -34.91, -57.93).round()
    array([15.,  3.])
    """

    az: float | Sequence[float] | xr.DataArray
    month: int | None = None
    modip_grid: Path | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        refuse_text_fields(self)
        self._check_az()
        if self.month is not None and self.month not in range(1, 13):
            raise InputError(f"The month must be from 1 to 12, not {self.month!r}.")
        _check_threads(self.threads)

    def __repr__(self) -> str:
        az = "<series>" if self._is_series() else np.asarray(self.az).tolist()
        month = "" if self.month is None else f", month={self.month}"
        grid = "" if self.modip_grid is None else ", modip_grid=<file>"
        return f"NeQuick(az={az}{month}{grid})"

    def _check_az(self) -> None:
        az = np.asarray(self.az, float)
        if self._is_series():
            if not np.isfinite(az).any() or np.any((az < 0) | (az > MAX_AZ)):
                raise InputError("The series of Az must have values, all from 0 to 400.")
            return
        if isinstance(self.az, xr.DataArray) and "time" in self.az.dims:
            raise InputError("A series of Az must lie along time alone, with its epochs as labels.")
        is_level = az.shape == () and 0 <= az <= MAX_AZ
        is_broadcast = az.shape == (3,) and np.isfinite(az).all()
        if not (is_level or is_broadcast):
            raise InputError(
                f"Az must be a number from 0 to 400, three broadcast coefficients or a DataArray "
                f"along time, not {self.az!r}."
            )

    def _is_series(self) -> bool:
        az = self.az
        return isinstance(az, xr.DataArray) and az.dims == ("time",) and "time" in az.coords

    def _az_at(self, climate: Climate, time: Array, latitude: Array, longitude: Array) -> Array:
        """Az for each of some epochs and places."""
        if isinstance(self.az, xr.DataArray) and self._is_series():
            series = self.az.dropna("time").sortby("time")
            epochs, second = series["time"].values, np.timedelta64(1, "s")
            start = epochs[0]
            return np.interp((time - start) / second, (epochs - start) / second, series.values)
        az = np.asarray(self.az, float)
        if az.shape == ():
            return np.full(time.size, az)
        if not az.any():
            return np.full(time.size, _DEFAULT_AZ)
        return np.clip(np.polyval(az[::-1], climate.modip(latitude, longitude)), 0, MAX_AZ)

    def _density(self, time: Array, latitude: Array, longitude: Array, height: Array) -> Array:
        climate = climate_of(time, self.month, self.modip_grid)
        az = self._az_at(climate, time[:, 0], latitude[:, 0], longitude[:, 0])

        def density(chunk: slice) -> Array:
            # The content in TECu of a ray with one node, TECU metres long, is that node's density.
            up = unit_vector(latitude[chunk], longitude[chunk])
            nodes = Nodes(*up, height[chunk], length=np.full(height[chunk].shape, TECU))
            slant_tec = climate.slant_tec_function(time[chunk, 0], nodes)
            return slant_tec(np.arange(az[chunk].size), az[chunk])

        return map_on_threads(density, chunks(az.size, 10_000), self.threads)[:, None]

    def _content(self, rays: Rays) -> Array:
        climate = climate_of(rays.time, self.month, self.modip_grid)
        az = self._az_at(climate, rays.time, rays.latitude, rays.longitude)

        def content(chunk: slice) -> Array:
            slant_tec = climate.slant_tec_function(rays.time[chunk], rays.take(chunk).nodes(PANELS))
            return slant_tec(np.arange(az[chunk].size), az[chunk])

        return map_on_threads(content, chunks(az.size), self.threads)


def map_on_threads(
    function: Callable[[slice], Array], slices: list[slice], threads: int | None
) -> Array:
    """Run a function on each slice, and join what it returns. The kernels release the GIL."""
    _check_threads(threads)
    with ThreadPoolExecutor(threads or _processors()) as pool:
        return np.concatenate(list(pool.map(function, slices)))


def _check_threads(threads: int | None) -> None:
    if threads is not None and threads < 1:
        raise InputError(f"There must be at least one thread, not {threads}.")


def _processors() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, 16)
