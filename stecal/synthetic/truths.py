"""What a true ionosphere must offer, and how one is made from an electron density."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from stecal.core.checks import check_broadcast
from stecal.core.datasets import Array, name_of, on_grid, warn
from stecal.errors import InputError
from stecal.synthetic._quadrature import (
    MOST_POINTS,
    TECU,
    TOP,
    Panels,
    Rays,
    chunks,
    ecef,
    lines_of_sight,
    trace,
)


class Truth(Protocol):
    """An ionosphere whose slant TEC is known exactly. Any object with this one method serves."""

    def slant_tec(self, time: Array, receiver: Array, satellite: Array) -> Array:
        """Electron content along straight rays, in TECu.

        Parameters
        ----------
        time
            GPS time of each ray, as ``datetime64``, shape ``(ray,)``.
        receiver, satellite
            ECEF positions, shapes ``(3,)`` and ``(ray, 3)``. [m]
        """


class _Addable(ABC):
    """The vertical TEC and the ``+`` that every built-in truth has."""

    @abstractmethod
    def slant_tec(self, time: ArrayLike, receiver: ArrayLike, satellite: ArrayLike) -> Array:
        """Electron content along straight rays, in TECu."""

    def vertical_tec(self, time: ArrayLike, latitude: ArrayLike, longitude: ArrayLike) -> Array:
        """Electron content from the ground to 20,200 km, the height of GPS, in TECu.

        Parameters
        ----------
        time
            GPS time, as anything that ``datetime64`` takes. The arguments broadcast.
        latitude, longitude
            Geodetic coordinates. [deg]
        """
        return self.slant_tec(time, ecef(latitude, longitude, 0), ecef(latitude, longitude, TOP))

    def __add__(self, other: Truth) -> _Sum:
        return _Sum(self, other) if hasattr(other, "slant_tec") else NotImplemented

    def __radd__(self, other: Truth) -> _Sum:
        return _Sum(other, self) if hasattr(other, "slant_tec") else NotImplemented


@dataclass(frozen=True)
class _Sum(_Addable):
    first: Truth
    second: Truth

    def slant_tec(self, time: ArrayLike, receiver: ArrayLike, satellite: ArrayLike) -> Array:
        rays = np.asarray(time, "datetime64[ns]"), np.asarray(receiver), np.asarray(satellite)
        return np.asarray(self.first.slant_tec(*rays) + self.second.slant_tec(*rays))

    def __repr__(self) -> str:
        return f"{name_of(self.first)} + {name_of(self.second)}"


class Medium(_Addable):
    """A truth that is the integral of an electron density.

    A subclass gives ``_density``, and ``_PANELS`` if its density needs other nodes along a ray.
    """

    _PANELS: ClassVar[Panels] = Panels(
        1e3 * np.array([0, 80, 140, 220, 320, 480, 700, 1200, 2500, 6000, 12000, 21000, np.inf]),
        [1, 8, 10, 16, 20, 12, 10, 8, 8, 10, 12, 5],
    )

    @abstractmethod
    def _density(self, time: Array, latitude: Array, longitude: Array, height: Array) -> Array:
        """Electrons a cubic metre at valid points ``(ray, node)``; time is ``(ray, 1)``."""

    def density(
        self, time: ArrayLike, latitude: ArrayLike, longitude: ArrayLike, height: ArrayLike
    ) -> Array:
        """Electrons a cubic metre; NaN for a point with NaN in it or beyond a pole.

        Parameters
        ----------
        time
            GPS time, as anything that ``datetime64`` takes. The arguments broadcast.
        latitude, longitude
            Geodetic coordinates. [deg]
        height
            Height above the ground. [m]
        """
        point = {"time": time, "latitude": latitude, "longitude": longitude, "height": height}
        check_broadcast(**point, most=MOST_POINTS)
        epochs, north, east, up = np.broadcast_arrays(
            np.asarray(time, "datetime64[ns]"),
            *(np.asarray(values, float) for values in (latitude, longitude, height)),
        )
        valid = ~np.isnat(epochs) & (np.abs(north) <= 90) & np.isfinite(east) & np.isfinite(up)
        density = np.full(valid.shape, np.nan)
        if valid.any():
            points = epochs[valid], north[valid], (east[valid] + 180) % 360 - 180, up[valid]
            density[valid] = self._density(*(values[:, None] for values in points))[:, 0]
        return density

    def slant_tec(self, time: ArrayLike, receiver: ArrayLike, satellite: ArrayLike) -> Array:
        r"""Electron content along straight rays, in TECu.

        .. math:: s = \int_\Gamma N_e \, d\gamma

        The Earth is a sphere of 6371.2 km on which geodetic coordinates are taken as spherical.
        A ray with NaN in it, or that leaves the receiver below the horizon, gives NaN.

        Parameters
        ----------
        time
            GPS time, as anything that ``datetime64`` takes. The arguments broadcast.
        receiver, satellite
            ECEF positions, shape ``(..., 3)``. [m]

        References
        ----------
        Eq. 22 of :cite:`brunini2009`.
        """
        rays, usable = trace(time, receiver, satellite)
        tec = np.full(usable.shape, np.nan)
        if usable.any():
            tec[usable] = self._content(rays)
        return tec

    def _content(self, rays: Rays) -> Array:
        """TECu along usable rays."""
        return integrate(self._density, rays, self._PANELS)


@dataclass(frozen=True, repr=False)
class Density(Medium):
    """A truth made from any function that gives an electron density.

    Each ray is sampled at 120 fixed nodes, about 10 km apart in the F layer and thousands of
    kilometres apart in the plasmasphere, so the density must be smooth on those scales.

    Parameters
    ----------
    function
        Takes arrays of one shape: GPS time as ``datetime64``, latitude and longitude in degrees,
        and height in metres. Returns electrons a cubic metre.

    Examples
    --------
    A slab that holds 1e11 electrons a cubic metre over 100 km is one TECu:

    >>> slab = Density(lambda time, lat, lon, height: 1e11 * (abs(height - 270e3) < 50e3))
    >>> float(slab.vertical_tec("2020-01-01", 45, 10).round(6))
    1.0
    """

    function: Callable[[Array, Array, Array, Array], ArrayLike]

    def _density(self, time: Array, latitude: Array, longitude: Array, height: Array) -> Array:
        density = self.function(np.broadcast_to(time, height.shape), latitude, longitude, height)
        if np.shape(density) not in ((), height.shape):
            raise InputError(
                f"The density function returned shape {np.shape(density)} for points of shape "
                f"{height.shape}. It must return one value a point."
            )
        return np.broadcast_to(np.asarray(density, float), height.shape)

    def __repr__(self) -> str:
        return f"Density({name_of(self.function)})"


def integrate(density: Callable[..., Array], rays: Rays, panels: Panels) -> Array:
    """Content of each ray in TECu, with the nodes of one chunk in memory at a time."""
    content = np.empty(rays.time.size)
    for chunk in chunks(content.size):
        nodes = rays.take(chunk).nodes(panels)
        values = density(rays.time[chunk, None], *nodes.angles(), nodes.height)
        content[chunk] = np.sum(values * nodes.length, axis=1)
    return content / TECU


def check_truth(truth: Any) -> Truth:
    """Refuse what is no truth, such as a class or a bare function."""
    if isinstance(truth, type) or not hasattr(truth, "slant_tec"):
        raise InputError(
            f"A truth is an object with a slant_tec method, such as NeQuick(100), not {truth!r}. "
            "Wrap a density function in stecal.synthetic.Density."
        )
    return cast(Truth, truth)


def slant_tec_on_grid(truth: Truth, tracks: xr.Dataset, wanted: Array) -> Array:
    """A truth's slant TEC in the wanted cells of a station's ``(time, sv)``; NaN elsewhere."""
    used, time, receiver, satellites = lines_of_sight(tracks, wanted)
    return on_grid(used, checked_slant_tec(truth, time, receiver, satellites))


def checked_slant_tec(truth: Truth, time: Array, receiver: Array, satellite: Array) -> Array:
    """Ask a truth, which may be the user's, and check its answer."""
    tec = np.asarray(check_truth(truth).slant_tec(time, receiver, satellite), float)
    if tec.shape != time.shape or not np.isfinite(tec).any():
        raise InputError(
            f"{name_of(truth)} must give a slant TEC for each of {time.size} rays, but gave shape "
            f"{tec.shape} with {np.isfinite(tec).sum()} finite values."
        )
    if lost := np.count_nonzero(~np.isfinite(tec)):
        warn(f"{name_of(truth)} gave no slant TEC for {lost} of {tec.size} rays, now left out.")
        return np.where(np.isfinite(tec), tec, np.nan)
    return tec
