"""The velocity of travelling disturbances, from a few nearby stations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from stecal.core.checks import Duration, check_size, in_seconds
from stecal.core.datasets import Array, described, require, unit_vectors, warn
from stecal.core.station_warnings import merged_warnings
from stecal.disturbances._arcs import PHASE_VARIABLES, stretches
from stecal.disturbances._filters import analytic_signal, butterworth_length
from stecal.disturbances._inputs import (
    check_geometry,
    checked_band,
    common_shell,
    geometry_variables,
    load_stations,
    shell_of,
    shell_points,
)
from stecal.disturbances._plane_wave import (
    PlaneWave,
    Window,
    fit_plane_wave,
    in_or_near,
    uncertainty,
)
from stecal.errors import InputError
from stecal.mapping import EARTH_RADIUS, thin_shell
from stecal.results import Results, station_name

_ORIGIN = np.datetime64("1980-01-06", "ns")  # a midnight, from which epochs are counted
_SAMPLES_A_PERIOD = 8  # of the band's shortest
_LEAST_STATIONS = 3
_LEAST_COVER = 0.4  # of a window, that the stations must have in common
_FALSE_ALARM = 1e-4  # chance that independent noise is as coherent as an accepted wave
_MOST_VALUES = 5_000_000  # in a variable of the table, and epochs in a station's span
_LONGEST_WINDOW = 100_000  # samples
_LONG_END = 0.7  # of a band's longest period, from which on the filter weakens a wave
_LARGE_SHIFT = 0.3  # of the apparent frequency
_LARGEST_ERROR = 0.2  # of the speed, and in radians of the azimuth, for a wave to be reported

_VARIABLES = {
    "speed": ("m/s", "horizontal phase speed on the shell"),
    "azimuth": ("degree", "direction toward which the wave travels, east of north"),
    "period": ("s", "period at a fixed place"),
    "wavelength": ("m", "horizontal wavelength"),
    "speed_std": ("m/s", "standard uncertainty of the speed"),
    "azimuth_std": ("degree", "standard uncertainty of the azimuth"),
    "coherence": ("1", "mean correlation between the stations, once aligned"),
    "amplitude": ("TECu", "amplitude of the band-passed vertical TEC"),
    "ipp_lat": ("degrees_north", "latitude of the centre of the pierce points"),
    "ipp_lon": ("degrees_east", "longitude of the centre of the pierce points"),
    "stations": ("1", "stations that saw the satellite together"),
}


class _Track(NamedTuple):
    """One arc of one station, on the common epochs."""

    station: int
    epochs: Array  # counted from the origin
    signal: Array  # the analytic signal of the band-passed vertical TEC
    direction: Array  # (epoch, 3): unit vectors from the Earth's centre to the pierce points


class _Criteria(NamedTuple):
    """What a fit is judged by."""

    band: tuple[float, float]
    min_coherence: float
    min_amplitude: float
    height_error: float  # relative


@merged_warnings()
def wave_velocity(
    results: Results,
    *,
    band: tuple[Duration, Duration],
    window: Duration = 3600.0,
    step: Duration | None = None,
    elevation_mask: float = 30.0,
    shell_height: float | None = None,
    height_std: float = 50e3,
    min_coherence: float = 0.8,
    min_amplitude: float = 0.05,
) -> xr.Dataset:
    r"""The speed, direction and period of a travelling disturbance, from three or more stations.

    In each window, one plane wave is fitted to what the stations see of one satellite:

    .. math:: \delta v_i(t) \propto \cos\left(\omega t - k \cdot x_i(t) + \phi\right)

    The pierce points :math:`x_i` move, often as fast as the wave, and the fit allows for that.
    The stations should be less than half a wavelength apart, and not on a line.
    :doc:`/disturbances` explains the method and its limits.

    Parameters
    ----------
    results
        The results or tracks of nearby stations, as a list or as one dataset. They need not be
        detrended, and their sampling may differ.
    band
        The shortest and the longest period of the waves. [s]
    window
        Length of a window, which should hold two periods or more. [s]
    step
        Time between the centres of windows; by default half a window. [s]
    elevation_mask
        Lowest elevation used. [deg]
    shell_height
        Height of the wave; by default that of the results' shell. It sets how fast the pierce
        points move, so it matters for slow waves. [m]
    height_std
        Standard uncertainty of that height, which enters ``speed_std``. [m]
    min_coherence
        Least coherence of a wave, from 0 to 1. Few stations, a short window or a narrow band
        raise it, so that noise does not pass.
    min_amplitude
        Least amplitude of a wave. Sunrise and sunset alone can leave a few hundredths. [TECu]

    Returns
    -------
    xarray.Dataset
        Over ``time``, the centre of each window, and ``sv``: ``speed``, the ``azimuth`` toward
        which the wave travels, ``period``, ``wavelength``, ``speed_std`` and ``azimuth_std``.
        These are NaN where there is no coherent wave or the stations lie on a line. ``coherence``,
        the measure of fit, ``amplitude``, the place ``ipp_lat`` and ``ipp_lon``, and the number of
        ``stations`` show why.

    Raises
    ------
    InputError
        If there are fewer than three stations.

    Examples
    --------
    >>> from stecal import prepare
    >>> from stecal.synthetic import Chapman, TravellingWave, simulate
    >>> truth = Chapman() + TravellingWave(45, 10, speed=200, azimuth=120, period=1200)
    >>> sites = {"A": (45.0, 10.0), "B": (45.4, 10.0), "C": (45.0, 10.5)}
    >>> stations = [
    ...     simulate(*site, "2020-01-01", duration=3 * 3600, truth=truth, name=name)
    ...     for name, site in sites.items()
    ... ]
    >>> tracks = [prepare(station.observations, station.orbits) for station in stations]
    >>> wave = wave_velocity(tracks, band=(600, 2400)).median()
    >>> round(float(wave.speed), -1), round(float(wave.azimuth), -1)
    (200.0, 120.0)
    """
    band, window = checked_band(band), in_seconds(window, "window")
    step = window / 2 if step is None else in_seconds(step, "step")
    check_geometry(elevation_mask, shell_height)
    _check_limits(band, window, height_std, min_coherence, min_amplitude)

    interval = _common_interval(band)
    remedy = "Give a shorter window, or a band of longer periods."
    check_size("A window", window / interval, remedy=remedy, most=_LONGEST_WINDOW)
    tracks, height, span = _gather(results, band, elevation_mask, shell_height)
    criteria = _Criteria(band, min_coherence, min_amplitude, height_std / height)
    windows, remedy = (span[1] - span[0]) / step, "Give a longer step, or select a shorter time."
    check_size("The table of waves", windows, len(tracks), remedy=remedy, most=_MOST_VALUES)
    centres = step * np.arange(np.floor(span[0] / step), np.ceil(span[1] / step) + 1)
    satellites = sorted(tracks)
    table = {name: np.full((centres.size, len(satellites)), np.nan) for name in _VARIABLES}
    table["stations"] = np.zeros(table["speed"].shape, np.int32)
    for column, satellite in enumerate(satellites):
        for row, centre in enumerate(centres):
            first, stop = np.ceil((centre + np.array([-window, window]) / 2) / interval).astype(int)
            seen = _seen_together(tracks[satellite], first, stop)
            if seen is not None:
                epochs, signal, direction = seen
                position, place = _on_tangent_plane(direction, EARTH_RADIUS + height)
                fit = _judged(Window(interval * epochs, signal, position), criteria)
                for name, value in (fit | place).items():
                    table[name][row, column] = value
    _report_if_unfitted(table, window)

    time = _ORIGIN + np.rint(1e3 * centres).astype("timedelta64[ms]")
    return xr.Dataset(
        {name: described(values, *_VARIABLES[name]) for name, values in table.items()},
        {"time": time, "sv": np.array(satellites, str)},
        {"band": np.array(band), "window": window, "shell_height": height},
    )


def _check_limits(
    band: tuple[float, float], window: float, height_std: float, coherence: float, amplitude: float
) -> None:
    if window < band[0]:
        raise InputError(
            f"A window of {window:g} s holds no period of {band[0]:g} s or more. Give a longer one."
        )
    if window < band[1]:
        warn(f"Periods longer than the window of {window:g} s are not found. Give a longer one.")
    if not 0 <= coherence < 1:
        raise InputError(f"min_coherence is {coherence}. Give a number from 0 to below 1.")
    if not (0 <= height_std < np.inf and 0 <= amplitude < np.inf):
        raise InputError("height_std and min_amplitude must be finite, and zero or more.")


def _gather(
    results: Results,
    band: tuple[float, float],
    elevation_mask: float,
    shell_height: float | None,
) -> tuple[dict[str, list[_Track]], float, tuple[float, float]]:
    """Each satellite's tracks, the shell's height, and the first and last second of the data."""
    tracks: dict[str, list[_Track]] = defaultdict(list)
    numbers: dict[object, int] = {}
    heights: list[float] = []
    limits: list[float] = []
    needed = [*PHASE_VARIABLES, "elevation", *geometry_variables(elevation_mask, shell_height)]
    for station in load_stations(results, needed):
        require(station, ["elevation"], "calibrate or prepare")
        # Several days of one station count once; stations that share a name count apart.
        place = (round(station.attrs.get(name, 0.0), 3) for name in ("latitude", "longitude"))
        identity = (station_name(station) or len(heights), *place)
        number = numbers.setdefault(identity, len(numbers))
        heights.append(shell_of(station, shell_height))
        limits += [_seconds(station).min(), _seconds(station).max()]
        for satellite in station["sv"].values:
            tracks.setdefault(str(satellite), [])
        for satellite, track in _tracks(station, number, band, elevation_mask, shell_height):
            tracks[satellite].append(track)
    if len(numbers) < _LEAST_STATIONS:
        raise InputError(
            f"A wave's velocity needs three or more stations, and the results hold {len(numbers)}. "
            "Pass a list of results, or a dataset of many stations."
        )
    return tracks, common_shell(heights), (min(limits), max(limits))


def _tracks(
    station: xr.Dataset,
    number: int,
    band: tuple[float, float],
    elevation_mask: float,
    shell_height: float | None,
) -> Iterator[tuple[str, _Track]]:
    """Each of a station's arcs, band-passed and without its ends, with its satellite."""
    latitude, longitude = shell_points(station, shell_height)
    elevation, height = station["elevation"].values, shell_of(station, shell_height)
    epochs, length = _seconds(station) / _common_interval(band), butterworth_length(band)
    remedy = "Give a band of longer periods, or select a shorter time."
    check_size("A track", np.ptp(epochs), remedy=remedy, most=_MOST_VALUES)
    for stretch in stretches(station, length):
        used = stretch.trusted(length) & (elevation[stretch.rows, stretch.column] >= elevation_mask)
        if not used.any():
            continue
        cells = stretch.rows[used], stretch.column
        slant = stretch.filtered(partial(analytic_signal, band=band))[used]
        vertical = slant / thin_shell(elevation[cells], height)
        direction = unit_vectors(latitude[cells], longitude[cells])
        track = _resampled(number, epochs[stretch.rows[used]], vertical, direction)
        if track.epochs.size:
            yield str(station["sv"].values[stretch.column]), track


def _seconds(station: xr.Dataset) -> Array:
    return np.asarray((station["time"].values - _ORIGIN) / np.timedelta64(1, "s"))


def _common_interval(band: tuple[float, float]) -> float:
    """The step of the epochs to which all stations are brought, whatever their sampling."""
    return band[0] / _SAMPLES_A_PERIOD


def _resampled(station: int, observed: Array, signal: Array, direction: Array) -> _Track:
    """A track at the whole epochs among the fractional ones at which it was observed."""
    epochs = np.arange(np.ceil(observed[0]), np.floor(observed[-1]) + 1)
    # Amplitude and phase are smooth even where a period has few samples.
    amplitude, phase, *vector = (
        np.interp(epochs, observed, values)
        for values in (np.abs(signal), np.unwrap(np.angle(signal)), *direction.T)
    )
    return _Track(station, epochs.astype(int), amplitude * np.exp(1j * phase), np.stack(vector, -1))


def _seen_together(
    tracks: list[_Track], first: int, stop: int
) -> tuple[Array, Array, Array] | None:
    """The epochs, from ``first``, that enough stations share, with their signals and directions.

    The stations that saw least are left out until the rest have enough of the window in common.
    """
    tracks = [track for track in tracks if track.epochs[0] < stop and track.epochs[-1] >= first]
    stations = sorted({track.station for track in tracks})
    if len(stations) < _LEAST_STATIONS:
        return None
    signal = np.full((len(stations), stop - first), np.nan, complex)
    direction = np.full((*signal.shape, 3), np.nan)
    for track in tracks:
        inside = (track.epochs >= first) & (track.epochs < stop)
        cells = stations.index(track.station), track.epochs[inside] - first
        signal[cells], direction[cells] = track.signal[inside], track.direction[inside]

    known = np.isfinite(signal + direction[..., 0])
    best_first = np.argsort(-known.sum(axis=1), kind="stable")
    shared = np.logical_and.accumulate(known[best_first], axis=0)
    count = np.count_nonzero(shared.mean(axis=1) >= _LEAST_COVER)
    if count < _LEAST_STATIONS:
        return None
    epochs = np.flatnonzero(shared[count - 1])
    # The phase cannot be followed through a gap, so only the longest unbroken run serves.
    epochs = max(np.split(epochs, np.flatnonzero(np.diff(epochs) > 1) + 1), key=len)
    if epochs.size < _LEAST_COVER * (stop - first):
        return None
    block = np.ix_(np.sort(best_first[:count]), epochs)
    return epochs, signal[block], direction[block]


def _on_tangent_plane(direction: Array, radius: float) -> tuple[Array, dict[str, float]]:
    """Metres east and north of the centre of some points of the shell, and where that centre is."""
    x, y, z = direction.mean(axis=(0, 1))
    latitude, longitude = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
    east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
    north = np.cross(unit_vectors(np.degrees(latitude), np.degrees(longitude)), east)
    place = {"ipp_lat": np.degrees(latitude), "ipp_lon": np.degrees(longitude)}
    return radius * direction @ np.column_stack([east, north]), place


def _judged(window: Window, criteria: _Criteria) -> dict[str, float]:
    """The variables of one window; those of the wave only if it passes every test."""
    stations = len(window.signal)
    amplitude = float(np.median(np.sqrt(np.mean(np.abs(window.signal) ** 2, axis=1))))
    values = {"stations": stations, "amplitude": amplitude}
    wave = fit_plane_wave(window, criteria.band)
    if wave is None:
        return values
    values["coherence"] = wave.coherence

    samples = _independent_samples(wave, criteria.band)
    # Two series of noise reach a coherence c with the chance (1 - c²)ⁿ, in n independent samples,
    # and each further station must do so too.
    significant = np.sqrt(1 - _FALSE_ALARM ** (1 / (samples * (stations - 1))))
    if (
        wave.coherence < max(criteria.min_coherence, significant)
        or amplitude < criteria.min_amplitude
        or wave.ambiguous
        # What the filter leaves of the trend is coherent too, but does not complete a cycle.
        or abs(wave.apparent_frequency) * wave.duration < 2 * np.pi
        or not in_or_near(criteria.band, wave.period)
        or _is_ridden(wave, criteria.band)
    ):
        return values
    fit_errors = uncertainty(wave, window, samples, height_error=0.0)
    if max(fit_errors[0] / wave.speed, np.radians(fit_errors[1])) > _LARGEST_ERROR:
        return values
    speed_std, azimuth_std = uncertainty(wave, window, samples, criteria.height_error)
    return values | {
        "speed": wave.speed,
        "azimuth": wave.azimuth,
        "period": wave.period,
        "wavelength": 2 * np.pi / wave.wavenumber,
        "speed_std": speed_std,
        "azimuth_std": azimuth_std,
    }


def _independent_samples(wave: PlaneWave, band: tuple[float, float]) -> float:
    """The product of time and bandwidth.

    The ionosphere's noise crowds toward the long periods of a wide band, so the bandwidth is
    taken as no more than the frequency that was seen.
    """
    seen = max(abs(wave.apparent_frequency) / (2 * np.pi), 1 / band[1])
    return wave.duration * min(1 / band[0] - 1 / band[1], seen)


def _is_ridden(wave: PlaneWave, band: tuple[float, float]) -> bool:
    """Whether the pierce points nearly keep pace with a wave.

    Its apparent period then runs out of the band, and what the filter leaves is not the wave.
    """
    apparent = abs(wave.apparent_frequency)
    doppler_shift = abs(wave.frequency - wave.apparent_frequency)
    return 2 * np.pi > _LONG_END * band[1] * apparent and doppler_shift > _LARGE_SHIFT * apparent


def _report_if_unfitted(table: dict[str, Array], window: float) -> None:
    """Tell a network that can find no wave from a sky that has none."""
    if not table["stations"].any():
        warn(
            f"No three stations saw a satellite together for {_LEAST_COVER * window:g} s, away "
            "from the ends of its arcs. Give a longer span, or a shorter window or band."
        )
    elif np.isnan(table["coherence"]).all() and np.nanmax(table["amplitude"]) > 0:
        warn("The stations lie on a line, which leaves a wave's velocity unknown. Add one off it.")
