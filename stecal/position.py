"""The receiver's position: as given, from the header, or solved from the codes."""

from __future__ import annotations

import re

import numpy as np
import pymap3d
import xarray as xr
from numpy.typing import ArrayLike

from stecal.core.datasets import Array, listed_files, require, seconds, warn
from stecal.errors import InputError
from stecal.orbits import earth_fixed, satellite_clocks, satellite_positions
from stecal.signals import SPEED_OF_LIGHT

__all__ = ["receiver_position"]

_CODE = re.compile(r"[CP]\d[A-Z]?")
_HEIGHTS = (-2e3, 20e3)  # m; a position outside them is not that of a station
_PLAINLY_WRONG = 10e3  # m; a tenth of a degree, in elevation and at the pierce points

_EPOCHS = 12  # of a solution; one would do with clocks, but not without them
_LONGEST_SPAN = 2 * 3600.0  # s; an unknown satellite clock stays within some 100 m as long
_WORST_RESIDUAL = 300.0  # m; above every delay that is not modelled
_LEAST_NOISE = 10.0  # m; the ionosphere and the troposphere are not modelled
_WORST_UNCERTAINTY = 300.0  # m; with few satellites the error can be several times as large
_MOST_REJECTED = 0.25  # of the satellites


def receiver_position(
    observations: xr.Dataset, orbits: xr.Dataset, position: ArrayLike | None = None
) -> tuple[Array, str]:
    """The receiver's position, and where it came from.

    The header's position is checked against a solution from the code observations of a dozen
    epochs. The solution takes its place, with a :class:`~stecal.DataWarning`, if the header has
    none, or one that is off the Earth's surface or more than 10 km from the solution. A solution
    counts only if it fits the codes and is certain to 300 m, and lies on the Earth's surface.

    Parameters
    ----------
    observations
        What :func:`~stecal.read_observations` returns, of one or more systems.
    orbits
        What :func:`~stecal.read_orbits` returns.
    position
        ECEF x, y, z. When given, it is used as it is, unchecked. [m]

    Returns
    -------
    position : numpy.ndarray
        ECEF x, y, z. [m]
    source : str
        ``"argument"``, ``"header"`` or ``"code solution"``.

    Examples
    --------
    >>> receiver_position(xr.Dataset(), xr.Dataset(), [4027881.6, 306998.5, 4919498.9])
    (array([4027881.6,  306998.5, 4919498.9]), 'argument')
    """
    if position is not None:
        return checked_position(position), "argument"
    require(observations, ["time", "sv"], "read_observations")
    header = np.asarray(observations.attrs.get("position", []), float).ravel()
    plausible = header.size == 3 and _on_surface(header)
    solution = _solve(observations, orbits)
    if solution is None and not plausible:
        solution = _middle_of_the_way(observations, orbits)
    if plausible and (solution is None or np.linalg.norm(solution - header) < _PLAINLY_WRONG):
        return header.copy(), "header"

    files = listed_files(observations, "observation_files")
    if header.size != 3:
        fault = "the header has no position"
    elif plausible and solution is not None:
        distance = np.linalg.norm(solution - header) / 1e3
        fault = f"the header's position is {distance:.0f} km from where the codes put the receiver"
    else:
        fault = f"the header's position ({_listed(header)}) is not on the Earth's surface"
    if solution is None:
        raise InputError(
            f"{files}: {fault}, and the codes give none with these orbits. Check that the time "
            "tags are right and the orbits of the same day, or pass position=(x, y, z) in metres."
        )
    warn(
        f"{files}: {fault}. Using the code solution ({_listed(solution)}) m; "
        "pass position=(x, y, z) to override it."
    )
    return solution, "code solution"


def checked_position(position: ArrayLike) -> Array:
    """A ``position`` argument as an array; refused unless it is ECEF in metres."""
    try:
        given = np.array(position, float)
    except (TypeError, ValueError):
        given = np.zeros(0)
    # Latitude, longitude and height, or kilometres, would lie deep inside the Earth.
    if given.shape != (3,) or not 6e6 < np.hypot.reduce(given) < np.inf:
        raise InputError(
            f"position={position!r} is not a place on the Earth. Give ECEF x, y, z in metres; "
            "pymap3d.geodetic2ecef converts latitude, longitude and height."
        )
    return given


def _listed(position: Array) -> str:
    return ", ".join(f"{value:.0f}" for value in position)


def _on_surface(position: Array) -> bool:
    if not 6e6 < np.hypot.reduce(position) < 7e6:
        return False
    return bool(_HEIGHTS[0] < pymap3d.ecef2geodetic(*position)[2] < _HEIGHTS[1])


def _solve(observations: xr.Dataset, orbits: xr.Dataset) -> Array | None:
    """A position from the codes, or None if they give none that can be trusted."""
    sv = observations["sv"].values.astype(str)
    for rows in _epoch_samples(observations["time"].values):
        time = observations["time"].values[rows]
        ranges = pseudoranges(observations, rows)
        satellites = _at_transmission(orbits, time, sv, ranges)
        usable = np.isfinite(satellites[..., 0])
        clocks = SPEED_OF_LIGHT * satellite_clocks(orbits, time, sv)
        # Without clocks, each satellite's range has an unknown offset, and only its change helps.
        for corrected, constants in ((ranges + clocks, sv.astype("U1")), (ranges, sv)):
            solution = _robust_fit(np.where(usable, corrected, np.nan), satellites, constants)
            if solution is not None:
                return solution
    return None


def _middle_of_the_way(observations: xr.Dataset, orbits: xr.Dataset) -> Array | None:
    """For a receiver that moves, one of its positions, from about the middle epoch."""
    time, sv = observations["time"].values, observations["sv"].values.astype(str)
    rows = np.unique(np.linspace(0, time.size - 1, min(_EPOCHS, time.size)).astype(int))
    positions = epoch_positions(orbits, time[rows], sv, pseudoranges(observations, rows))
    return positions[len(positions) // 2] if 2 * len(positions) > _EPOCHS else None


def epoch_positions(orbits: xr.Dataset, time: Array, sv: Array, ranges: Array) -> Array:
    """A row of x, y, z for each epoch whose codes alone fix the position. [m]"""
    satellites = _at_transmission(orbits, time, sv, ranges)
    corrected = ranges + SPEED_OF_LIGHT * satellite_clocks(orbits, time, sv)
    corrected[np.isnan(satellites[..., 0])] = np.nan
    fits = (
        _robust_fit(corrected[[row]], satellites[[row]], sv.astype("U1"))
        for row in range(time.size)
    )
    return np.reshape([fit for fit in fits if fit is not None], (-1, 3))


def _epoch_samples(time: Array) -> list[Array]:
    """Sets of a few epochs, to try in turn: the orbits may cover only a part of the time."""
    if not time.size:
        return []
    time_line = seconds(time)
    order = np.argsort(time_line)
    samples = []
    for share in (0.5, 0.0, 1.0, 0.25, 0.75):
        start = time_line.min() + share * max(np.ptp(time_line) - _LONGEST_SPAN, 0)
        first = np.searchsorted(time_line[order], start)
        stop = np.searchsorted(time_line[order], time_line[order[first]] + _LONGEST_SPAN, "right")
        samples.append(order[np.unique(np.linspace(first, stop - 1, _EPOCHS).astype(int))])
    return samples if np.ptp(time_line) > _LONGEST_SPAN else samples[:1]


def pseudoranges(observations: xr.Dataset, rows: Array) -> Array:
    """Any one code of each satellite at some epochs, lowest band first; NaN for none. [m]"""
    codes = [str(name) for name in observations.data_vars if _CODE.fullmatch(str(name))]
    ranges = np.full((rows.size, observations.sizes["sv"]), np.nan)
    for code in sorted(codes, key=lambda name: name[1:]):
        values = observations.variables[code].transpose("time", "sv").values[rows]
        ranges = np.where(np.isnan(ranges) & (values > 1e6) & (values < 1e9), values, ranges)
    return ranges


def _at_transmission(orbits: xr.Dataset, time: Array, sv: Array, ranges: Array) -> Array:
    """Where each satellite sent its signal. Code and epoch share the receiver clock's error."""
    # A signal travels for about 0.1 s, over which an orbit is a straight line.
    times = np.concatenate([time, time - np.timedelta64(100, "ms")])
    wanted = np.tile(np.isfinite(ranges), (2, 1))
    now, before = np.split(satellite_positions(orbits, times, sv, wanted), 2)
    return np.asarray(now + (before - now) * (ranges / SPEED_OF_LIGHT / 0.1)[..., None])


def _robust_fit(ranges: Array, satellites: Array, constants: Array) -> Array | None:
    """Fit, rejecting the worst satellite for as long as one does not fit.

    Satellites with the same label in ``constants`` share an unknown offset of their ranges.
    """
    usable = np.isfinite(ranges)
    for _ in range(1 + int(_MOST_REJECTED * usable.any(axis=0).sum())):
        row, column = np.nonzero(usable)
        # The unknowns beside the position: a clock for each epoch and a constant for each label.
        labels = [row, constants[column]]
        nuisance = np.hstack([label[:, None] == np.unique(label) for label in labels])
        fit = _fit(ranges[usable], satellites[usable], nuisance.astype(float))
        if fit is None:
            return None
        position, residuals, uncertainty = fit
        if np.abs(residuals).max() < _WORST_RESIDUAL:
            return position if uncertainty < _WORST_UNCERTAINTY and _on_surface(position) else None
        usable[:, column[np.abs(residuals).argmax()]] = False
    return None


def _fit(ranges: Array, satellites: Array, nuisance: Array) -> tuple[Array, Array, float] | None:
    """Gauss-Newton: the position, the residuals and the position's standard uncertainty."""
    if ranges.size < nuisance.shape[1] + 3:
        return None
    inverse = np.linalg.pinv(nuisance.T @ nuisance, rtol=1e-10, hermitian=True)
    freedom = ranges.size - np.trace(inverse @ nuisance.T @ nuisance) - 3
    # The satellites in view gather above the receiver.
    zenith = satellites.mean(axis=0)
    position = 6.37e6 * zenith / np.linalg.norm(zenith)
    for _ in range(12):
        travel = np.linalg.norm(satellites - position, axis=1) / SPEED_OF_LIGHT
        sight = position - earth_fixed(satellites, travel)
        distance = np.linalg.norm(sight, axis=1)
        system = np.column_stack([sight / distance[:, None], ranges - distance])
        # Projecting out the clocks and offsets leaves least squares for the position alone.
        system -= nuisance @ (inverse @ (nuisance.T @ system))
        step, _, _, singular = np.linalg.lstsq(system[:, :3], system[:, 3])
        position = position + step
        if singular[-1] < 1e-9 or np.linalg.norm(position) > 1e8:
            return None
        if np.linalg.norm(step) < 1:
            residuals = system[:, 3] - system[:, :3] @ step
            noise = max(np.sqrt(residuals @ residuals / freedom), _LEAST_NOISE)
            return position, residuals, float(noise / singular[-1])  # in its worst direction
    return None
