"""Waves along arcs: one arc above another, and the periods within one."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from stecal.core.checks import Duration, positive, refuse_text
from stecal.core.datasets import Array, require
from stecal.core.sampling import local_sampling
from stecal.disturbances import (
    PHASE_VARIABLES,
    Stretch,
    butterworth,
    checked_band,
    load_stations,
    maker_of,
    polynomial,
    stretches,
)
from stecal.errors import InputError
from stecal.plot._colors import color_bar
from stecal.plot._selection import caption, gps_epoch, gridded, joint_caption
from stecal.plot._tracks import consecutive, draw_line, joint_time_axis, time_axis
from stecal.plot.canvas import (
    LITERAL,
    PALETTE,
    axes,
    legend,
    printable,
    require_matplotlib,
    swatch,
    title,
)
from stecal.results import Results, one_station, station_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 45
_ROW_HEIGHT = 0.2  # inches
_PERIODS = 64  # rows of a spectrogram
_MORLET_CYCLES = 6.0  # radians of the wave in one standard deviation of the wavelet's envelope
_TREND, _HIGHEST_DEGREE = 1.6, 30  # the trend's shortest period over the longest that is drawn
_PERIOD_TICKS = (0.1, 0.2, 0.5, 1, 2, 3, 5, 10, 20, 30, 60, 120, 180)  # min


class _Row(NamedTuple):
    satellite: str
    station: int
    column: int


def detrended_arcs(
    results: Results,
    ax: Axes | None = None,
    *,
    variable: str = "detrended_vtec",
    spacing: float | None = None,
    elevation_mask: float = 0.0,
    local_time: bool = False,
    utc: bool = False,
) -> Axes:
    """Detrended TEC against time, with each satellite on a row of its own.

    Up to seven stations share a satellite's row, each in its colour, so that the delays between
    them show. More stations are drawn in one colour. A bar gives the scale.

    Parameters
    ----------
    results
        What :func:`~stecal.add_detrended_tec` returns, or a selection from it.
    ax
        The axes to draw on and return. By default those of a new figure.
    variable
        What to draw, such as ``"detrended_stec"`` or ``"rot"``.
    spacing
        Distance between the rows, in the variable's unit. By default the rows hardly overlap.
    elevation_mask
        Lowest elevation drawn. [deg]
    local_time, utc
        Whether to use each station's local mean time, or UTC, in place of GPS time.
    """
    require_matplotlib()
    refuse_text(elevation_mask=elevation_mask)
    stations, values = [], []
    for station in load_stations(results, [variable, "arc", "elevation"]):
        stations.append(station := gridded(station, [variable], maker_of(variable)))
        if station[variable].ndim != 2:
            raise InputError(f"{variable} is not given for each satellite. Name another variable.")
        require(station, ["elevation"] if elevation_mask else [], "calibrate")
        high = station["elevation"].values >= elevation_mask if elevation_mask else True
        values.append(np.where(high, station[variable].values, np.nan))
    rows = [
        _Row(str(stations[number]["sv"].values[column]), number, int(column))
        for number, table in enumerate(values)
        for column in np.flatnonzero(np.isfinite(table).any(axis=0))
    ]
    if not rows:
        raise InputError(f"The selection holds no value of {variable}. Select a longer time.")
    satellites = sorted({row.satellite for row in rows})
    spacing = _spacing(values) if spacing is None else positive(spacing, "spacing", "TECu")

    ax = axes(ax, (7.2, float(np.clip(1.2 + _ROW_HEIGHT * len(satellites), 3.2, 10))))
    epochs = joint_time_axis(ax, stations, local_time, utc)
    colors = PALETTE if len(stations) <= len(PALETTE) else PALETTE[:1] * len(stations)
    for satellite, number, column in rows:
        station = stations[number]
        joined = consecutive(station)
        if "arc" in station:
            joined &= np.diff(station["arc"].values[:, column]) == 0
        y = values[number][:, column] + spacing * satellites.index(satellite)
        draw_line(ax, epochs[number], y, joined, colors[number], 0.8, gid=satellite)

    labelled = slice(None, None, -(-len(satellites) // _MOST_LABELS))
    levels = spacing * np.arange(len(satellites))
    ax.set_yticks(levels[labelled], map(printable, satellites[labelled]), size="small", **LITERAL)
    low, high = ax.dataLim.intervaly
    ax.set_ylim(min(low - spacing / 4, -spacing), max(high, levels[-1] + spacing) + 0.8 * spacing)
    _scale_bar(ax, spacing, stations[0][variable].attrs.get("units", ""))
    if 1 < len(stations) <= len(PALETTE):
        entries = {station_name(one): swatch(c) for one, c in zip(stations, colors, strict=False)}
        legend(ax, entries, ncols=len(PALETTE))
    meaning = str(stations[0][variable].attrs.get("long_name", variable))
    ax.set_ylabel(printable(meaning[:1].upper() + meaning[1:]), **LITERAL)
    recipe = stations[0].attrs.get("detrending", "") if variable.startswith("detrended_") else ""
    title(ax, joint_caption(stations, recipe))
    return ax


def _spacing(values: list[Array]) -> float:
    """A round distance between rows that only the greatest waves cross."""
    sizes = np.concatenate([np.abs(table[np.isfinite(table)]) for table in values])
    wanted = 2.5 * np.percentile(sizes, 97) or 1.0
    decade = 10 ** np.floor(np.log10(wanted))
    return float(next(decade * step for step in (1, 2, 3, 5, 10) if decade * step >= wanted))


def _scale_bar(ax: Axes, length: float, units: str) -> None:
    """A bar as long as a row is high, beside the right edge."""
    beside: dict[str, Any] = {"transform": ax.get_yaxis_transform(), "clip_on": False}
    ax.vlines(1.012, 0, length, color="k", linewidth=2, **beside)
    text = printable(f"{length:g} {units}")
    ax.text(1.022, length / 2, text, va="center", size="small", **beside, **LITERAL)


def spectrogram(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    sv: str | None = None,
    time: Any = None,
    band: tuple[Duration, Duration] | None = None,
    utc: bool = False,
) -> Axes:
    """The amplitude of the waves in one arc's slant TEC, by time and period.

    It is a Morlet wavelet transform, scaled so that a steady wave shows its amplitude in TECu.
    What the ends of the arc affect is hatched. The periods are those that the moving pierce point
    sees.

    Parameters
    ----------
    result
        The result or the tracks of one station. They need not be detrended.
    ax
        The axes to draw on and return. By default those of a new figure.
    sv
        The satellite. It may be left out if one has been selected.
    time
        A time within the arc, such as ``"2012-10-28T09:00"``. By default the longest arc is drawn.
    band
        The shortest and the longest period. By default from four samples, but at least 30 s, to an
        hour or a quarter of the arc. [s]
    utc
        Whether the axis and ``time`` are in UTC, in place of GPS time.
    """
    require_matplotlib()
    station = one_station(result, PHASE_VARIABLES)
    stretch = _chosen_arc(station, sv, None if time is None else gps_epoch(time, utc))
    interval = float(local_sampling(np.diff(stretch.seconds)).max())
    usual = max(4 * interval, 30.0), min(3600.0, stretch.seconds[-1] / 4)
    shortest, longest = usual if band is None else checked_band(band)
    if not 2 * interval <= shortest < longest <= stretch.seconds[-1]:
        raise InputError(
            f"An arc of {stretch.seconds[-1]:g} s, sampled every {interval:g} s, cannot show "
            f"periods from {shortest:g} to {longest:g} s. Choose a longer arc or another band."
        )
    periods = np.geomspace(shortest, longest, _PERIODS)
    waves = stretch._replace(tec=stretch.filtered(partial(_less_trend, longest=longest)))
    amplitude = np.array([waves.filtered(partial(_morlet, period=p)) for p in periods])

    ax, arc = axes(ax), station.isel(time=stretch.rows)
    epochs, minutes = time_axis(ax, arc, utc=utc), periods / 60
    reach = np.sqrt(2) * _MORLET_CYCLES / (2 * np.pi)  # periods from an end, in which it is felt
    clear = stretch.from_ends() >= reach * periods[:, None]
    highest = amplitude[clear].max() if clear.any() else amplitude.max()
    mesh = ax.pcolormesh(epochs, minutes, amplitude, vmin=0, vmax=highest or 1, rasterized=True)
    cone = np.clip(stretch.from_ends() / reach / 60, minutes[0], minutes[-1])
    hatching: dict[str, Any] = {"facecolor": (1, 1, 1, 0.45), "edgecolor": "w", "hatch": "//"}
    ax.fill_between(epochs, cone, minutes[-1], linewidth=0, **hatching)
    ax.set(yscale="log", ylabel="Period [min]")
    ax.set_yticks(_PERIOD_TICKS, [f"{tick:g}" for tick in _PERIOD_TICKS])
    ax.set_yticks([], minor=True)
    ax.set_ylim(minutes[0], minutes[-1])
    label = xr.DataArray(attrs={"long_name": "Amplitude in slant TEC", "units": "TECu"})
    color_bar(mesh, ax, label, extend="max")
    title(ax, caption(station, str(station["sv"].values[stretch.column])))
    return ax


def _chosen_arc(station: xr.Dataset, sv: str | None, time: Any) -> Stretch:
    satellites = [str(name) for name in station["sv"].values]
    sv = satellites[0] if sv is None and len(satellites) == 1 else sv
    if sv not in satellites:
        raise InputError(f"Name the satellite with sv=, one of {' '.join(satellites)}.")
    arcs = [arc for arc in stretches(station, np.inf) if satellites[arc.column] == sv]
    if time is not None:
        epochs = station["time"].values
        arcs = [arc for arc in arcs if epochs[arc.rows[0]] <= time <= epochs[arc.rows[-1]]]
    if not arcs:
        when = "" if time is None else f" at {time.astype('M8[s]')} GPS time"
        raise InputError(f"{sv} has no arc{when}. Choose another satellite or time.")
    return max(arcs, key=lambda arc: arc.seconds[-1])


def _less_trend(seconds: Array, tec: Array, longest: float) -> Array:
    """Without the trend, which is hundreds of times the waves and would leak in from the ends.

    A polynomial of degree n follows periods over pi / n of the arc in its middle, and ever shorter
    ones toward the ends, where slant TEC bends most and a filter alone would leave a step.
    """
    degree = min(round(np.pi * seconds[-1] / (_TREND * longest)), _HIGHEST_DEGREE)
    return butterworth(seconds, polynomial(seconds, tec, degree), band=(0, 2 * longest))


def _morlet(seconds: Array, tec: Array, period: float) -> Array:
    """The amplitude near one period: a Gaussian window on the positive frequencies."""
    length = 2 * tec.size  # the zeros keep one end from wrapping onto the other
    cycles = period * np.fft.fftfreq(length, seconds[1])
    response = 2 * np.exp(-((_MORLET_CYCLES * (cycles - 1)) ** 2) / 2)
    return np.asarray(np.abs(np.fft.ifft(np.fft.fft(tec, length) * response)[: tec.size]))
