"""Maps: of a grid at one time, at several or animated, and of the pierce points' tracks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import xarray as xr

from stecal.core.checks import positive, refuse_text
from stecal.core.datasets import Array, Paths, epoch_of, require, sampling_interval
from stecal.errors import InputError
from stecal.io.ionex import read_ionex
from stecal.io.products.map_grid import in_ut, ordered_maps
from stecal.plot._colors import EMPTY, color_bar, color_by
from stecal.plot._geography import (
    draw_geography,
    draw_stations,
    map_projection,
    mean_longitude,
    suited_pole,
)
from stecal.plot._selection import (
    all_epochs,
    dates,
    grid,
    gridded_stations,
    joint_caption,
    shared_fact,
    station_places,
)
from stecal.plot._sky import draw_dots
from stecal.plot._sky import sky as sky  # Releases defined it here.
from stecal.plot.canvas import MAP_SIZE, axes, memory, page, require_matplotlib, title
from stecal.published_maps import map_difference
from stecal.results import Results

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.figure import Figure

_POLES = {None: None, "north": 1, "south": -1, False: 0}
_POLAR_CAP = 45.0  # degrees of latitude, down to which a global map is shown about a pole
_PAGE_WIDTH = 8.27  # inches, of A4
_PANELS, _MOST_PANELS = 6, 200

Maps: TypeAlias = Results | Paths


def tec_map(
    maps: Maps,
    time: Any = None,
    ax: Axes | None = None,
    *,
    variable: str = "vtec",
    stations: Results | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: Any = None,
    max_std: float | None = None,
    pole: str | bool | None = None,
    coastlines: bool | None = None,
    dip_equator: bool = True,
    colorbar: bool = True,
    minus: Maps | None = None,
    utc: bool = False,
) -> Axes:
    """A map of vertical TEC at one time, with coastlines, the dip equator and stations.

    The colours span the values of all times in ``maps``, so that maps of different times compare.

    Parameters
    ----------
    maps
        What :func:`~stecal.map_tec` or :func:`~stecal.read_ionex` returns, a selection from it,
        or any other dataset over ``time``, ``latitude`` and ``longitude``. IONEX files are read,
        and results are first given to :func:`~stecal.map_tec`.
    time
        The map nearest to this time is drawn, such as ``"2020-01-01T18:00"``. By default the
        middle one.
    ax
        The axes to draw on and return. By default those of a new figure.
    variable
        What to draw: ``"vtec_std"`` is the uncertainty.
    stations
        A result, a list of results or a network, whose stations are marked.
    vmin, vmax, cmap
        The ends of the colour scale, and matplotlib's colour map or its name.
    max_std
        Leave the map blank where ``vtec_std`` is greater. [TECu]
    pole
        ``"north"`` or ``"south"`` for a map about that pole, and ``False`` for one of longitude
        and latitude. By default a regional map that comes within 10° of a pole is about it.
    coastlines
        Whether to draw them. By default they are drawn if ``basemap-data`` is installed.
    dip_equator, colorbar
        Whether to draw them.
    minus
        Other maps, on any grid. Their :func:`~stecal.map_difference` is drawn, centred on zero.
    utc
        Whether ``time`` and the title are in UTC even for a grid, whose times are GPS time.

    Examples
    --------
    >>> maps = stecal.read_ionex("codg0010.20i.Z")  # doctest: +SKIP
    >>> tec_map(maps, "2020-01-01T18:00", vmin=0, vmax=40)  # doctest: +SKIP
    """
    require_matplotlib()
    maps, variable = _resolved(maps, minus, utc, variable)
    maps = _prepared(maps, variable, max_std, pole)
    number = _nearest(maps, time)
    ax = axes(ax, _figure_size(maps, pole))
    projection = map_projection(ax, maps["latitude"].values, _middle(maps), _POLES[pole])

    latitude, longitude = np.meshgrid(
        _edges(maps["latitude"].values).clip(-90, 90),
        _edges(maps["longitude"].values),
        indexing="ij",
    )
    if projection.pole:
        x, y = projection(latitude, longitude)
    else:  # whole turns only: wrapping each edge would tear the cells at the far meridian
        x, y = longitude + 360 * round((projection.centre - _middle(maps)) / 360), latitude
    values = maps[variable].values
    mesh = ax.pcolormesh(x, y, values[number], rasterized=True, zorder=0.8, gid="map")
    bar = {"beside": ax, "width": 0.045 / _shape(maps, pole)} if colorbar else None
    color_by(ax, mesh, maps[variable], values, vmin, vmax, cmap, bar)
    if variable == "difference":
        ax.set_facecolor(EMPTY)
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))

    if stations is not None:
        draw_stations(ax, projection, station_places(stations))
    epoch, height = maps["time"].values[number], maps.attrs.get("shell_height", np.nan)
    draw_geography(ax, projection, epoch, height, coastlines=coastlines, dip_equator=dip_equator)
    title(ax, _moment(maps, number))
    return ax


def tec_maps(
    maps: Maps,
    times: Sequence[Any] | None = None,
    figure: Figure | None = None,
    *,
    uncertainty: bool = False,
    **options: Any,
) -> Figure:
    """Maps of several times on one page, in one colour scale.

    Parameters
    ----------
    maps
        As for :func:`tec_map`.
    times
        The times to draw. By default six, evenly spaced, or three with ``uncertainty``.
    figure
        An empty figure to size, draw on and return. By default a new one.
    uncertainty
        Whether to draw ``vtec_std`` with each map, in a colour scale of its own.
    **options
        Those of :func:`tec_map`. ``vmin``, ``vmax`` and ``cmap`` do not apply to the uncertainty.
    """
    require_matplotlib()
    choice = options.pop("minus", None), options.pop("utc", False), options.pop("variable", "vtec")
    (maps, variable), pole = _resolved(maps, *choice), options.get("pole")
    options["colorbar"] = False  # one bar serves all panels
    layers = {variable: options}
    if uncertainty:
        layers[_std_of(variable)] = options | {
            "vmin": 0,
            "vmax": None,
            "cmap": None,
            "max_std": None,
        }
    maps = ordered_maps(maps, layers)
    if times is None:
        count = min(_PANELS // len(layers), maps.sizes["time"])
        moments = list(maps["time"].values[np.arange(count) * maps.sizes["time"] // count])
    elif not (moments := list(np.ravel(times))):
        raise InputError("times is empty. Give the times to draw, or leave it out.")
    if len(moments) > _MOST_PANELS:
        raise InputError(f"times has {len(moments)}, too many for a page. Use animate_map.")

    shape = _shape(_prepared(maps, variable, None, pole), pole)
    wide = shape > 1.4
    if uncertainty:  # each map has its uncertainty beside it if it is wide, else below it
        rows, columns = (len(moments), 2) if wide else (2, len(moments))
    else:
        columns = min(len(moments), 2 if wide else 3)
        rows = math.ceil(len(moments) / columns)
    panel_width = min((_PAGE_WIDTH - 1.5) / columns, 4.5 * shape)
    size = columns * panel_width + 1.5, rows * (panel_width / shape + 0.3) + 0.3
    figure = page(figure, (size[0], size[1] + 0.6 * (uncertainty and wide)))
    panels = figure.subplots(rows, columns, squeeze=False)

    groups = (panels.T if wide else panels) if uncertainty else [panels.ravel()]
    for group, (name, settings) in zip(groups, layers.items(), strict=True):
        for ax, moment in zip(group, moments, strict=False):
            tec_map(maps, moment, ax, variable=name, **settings)
        side = "bottom" if uncertainty and wide else "right"
        color_bar(_mesh(group[0]), list(group), maps[name], location=side, pad=0.02)
    _tidy(panels)
    return figure


def animate_map(
    maps: Maps, figure: Figure | None = None, *, fps: float = 6.0, **options: Any
) -> FuncAnimation:
    """An animation through every time of some maps, in one colour scale.

    Its ``save`` method writes ``.gif``, ``.webp`` and ``.html`` files with matplotlib alone; a
    video, such as ``.mp4``, needs ffmpeg. As the value of a notebook's cell, it plays there.

    Parameters
    ----------
    maps
        As for :func:`tec_map`.
    figure
        An empty figure to size and draw on. By default a new one, which pyplot does not show.
    fps
        Maps a second.
    **options
        Those of :func:`tec_map`.

    Examples
    --------
    >>> animate_map(maps, vmin=0, vmax=40).save("day.gif")  # doctest: +SKIP
    """
    require_matplotlib()
    fps = positive(fps, "fps", "maps a second")
    choice = options.pop("minus", None), options.pop("utc", False), options.pop("variable", "vtec")
    (maps, variable), pole = _resolved(maps, *choice), options.get("pole")
    maps = _prepared(maps, variable, options.get("max_std"), pole)
    figure = page(figure, _figure_size(maps, pole), managed=False)
    ax = tec_map(maps, maps["time"].values[0], figure.add_subplot(), variable=variable, **options)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the map would shift from frame to frame

    from stecal.plot._notebook import Animation

    def show(number: int) -> list[Any]:
        _mesh(ax).set_array(maps[variable].values[number])
        title(ax, _moment(maps, number))
        return []

    return Animation(figure, show, maps.sizes["time"], interval=1000 / fps)


def grid_map(cells: xr.Dataset, time: Any = None, ax: Axes | None = None, **options: Any) -> Axes:
    """One time of a grid, in any of its coordinates.

    A geographic grid is drawn by :func:`tec_map`, and :func:`tec_maps` and :func:`animate_map`
    take it too, with ``variable=``.

    Parameters
    ----------
    cells
        What :func:`~stecal.grid` returns, or a selection from it.
    time
        The step nearest to this time is drawn. By default the middle one.
    ax
        The axes to draw on and return. By default those of a new figure.
    **options
        ``variable``, by default the one that was gridded; ``vmin``, ``vmax``, ``cmap`` and ``utc``;
        and for a geographic grid the others of :func:`tec_map`.
    """
    require_matplotlib()
    require(cells, ["time"], "grid")
    variable = options.pop("variable", None) or str(next(iter(cells.data_vars), "count"))
    require(cells, [variable], "grid")
    if {"latitude", "longitude"} <= set(cells.coords):
        ax = tec_map(cells, time, ax, variable=variable, **options)
    else:
        cells = cells if "time" in cells.dims else cells.expand_dims("time")
        cells = in_ut(cells) if options.pop("utc", False) else cells
        values = cells[variable].transpose("time", ...)
        if values.ndim != 3 or "cell" not in cells.attrs:
            raise InputError(f"{variable} is not on a grid. Pass what grid returns.")
        number, ax = _nearest(cells, time), axes(ax, MAP_SIZE)
        north, east = (cells[dim] for dim in values.dims[1:])
        y, x = map(_edges, (north.values, east.values), cells.attrs["cell"])
        mesh = ax.pcolormesh(x, y, values.values[number], rasterized=True)
        color_by(ax, mesh, values, values.values, bar={"beside": ax}, **options)
        ax.set(xlabel=_axis_label(east), ylabel=_axis_label(north))
        title(ax, _moment(cells, number))
    ax.set_facecolor(EMPTY)
    return ax


def pierce_points(
    result: Results,
    ax: Axes | None = None,
    *,
    color: str = "vtec",
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: Any = None,
    coastlines: bool | None = None,
    dip_equator: bool = True,
) -> Axes:
    """A map of the pierce points' tracks, with the stations, coastlines and the dip equator.

    The axes are longitude and latitude, and longitude runs on across the date line. If a track
    comes within 10° of a pole, the map is instead azimuthal and equidistant about that pole. On
    axes that hold a map already, its projection and its colour scale serve.

    Parameters
    ----------
    result, color, vmin, vmax, cmap
        As for :func:`sky`.
    ax
        The axes to draw on and return. By default those of a new figure.
    coastlines, dip_equator
        As for :func:`tec_map`.
    """
    stations = gridded_stations(result, [color, "ipp_lat", "ipp_lon"])
    ax, sites = axes(ax, MAP_SIZE), station_places(stations)
    points = [(grid(one, "ipp_lat"), grid(one, "ipp_lon")) for one in stations]
    longitudes = np.array([longitude for *_, longitude in sites])
    if not np.isfinite(longitudes).all():
        longitudes = np.concatenate([longitude.ravel() for _, longitude in points])
    latitudes = np.concatenate([latitude[np.isfinite(latitude)] for latitude, _ in points])
    projection = map_projection(ax, latitudes, mean_longitude(longitudes))

    places = [projection(*point) for point in points]
    draw_dots(ax, stations, places, color, vmin, vmax, cmap, {"beside": ax})
    draw_stations(ax, projection, sites, named=len(sites) > 1)
    ax.margins(0.17 if projection.pole else 0.1)

    time, height = all_epochs(stations), shared_fact(stations, "shell_height")
    draw_geography(ax, projection, time[0], height, coastlines=coastlines, dip_equator=dip_equator)
    shell = f"shell at {height / 1e3:g} km" if np.isfinite(height) else ""
    names = memory(ax).setdefault("stations", set())
    names.update(name for name, *_ in sites)
    if len(names) > len(sites):  # earlier calls drew others
        title(ax, ", ".join(filter(None, [f"{len(names)} stations", dates(time), shell])))
    else:
        title(ax, joint_caption(stations, dates(time), shell))
    return ax


def _resolved(maps: Maps, minus: Maps | None, utc: bool, variable: str) -> tuple[xr.Dataset, str]:
    """The maps to draw, which are read, fitted or subtracted if need be, and their variable."""
    first = _as_maps(maps)
    first = first if minus is None else map_difference(first, _as_maps(minus))
    require(first, ["time"], "map_tec or read_ionex")
    if "difference" in first and variable not in first:
        variable = variable.replace("vtec", "difference")
    return in_ut(first) if utc else first, variable


def _as_maps(given: Any) -> xr.Dataset:
    from stecal.network import map_tec

    first = given[0] if isinstance(given, list | tuple) and given else given
    if not isinstance(first, xr.Dataset):
        return read_ionex(given)
    return map_tec(given) if "stec" in first and "sv" in first.coords else given


def _std_of(variable: str) -> str:
    return "difference_std" if variable.startswith("difference") else "vtec_std"


def _prepared(
    maps: xr.Dataset, variable: str, max_std: float | None, pole: str | bool | None
) -> xr.Dataset:
    """The maps in order, blank where they are too uncertain, and cut to the cap of a pole."""
    refuse_text(max_std=max_std)
    if pole not in _POLES:
        raise InputError(f"pole is {pole!r}. Give 'north', 'south' or False.")
    maps = ordered_maps(maps, [variable] if max_std is None else [variable, _std_of(variable)])
    if max_std is not None:
        maps = maps.assign({variable: maps[variable].where(~(maps[_std_of(variable)] > max_std))})
    poleward = (_POLES[pole] or 0) * maps["latitude"].values
    if poleward.min() < 0:
        maps = ordered_maps(maps.isel(latitude=poleward >= _POLAR_CAP), [variable])
    return maps


def _nearest(maps: xr.Dataset, time: Any) -> int:
    """The number of the map for a time, which may be up to a step from it."""
    epochs = maps["time"].values
    if time is None:
        return epochs.size // 2
    distance = np.abs(epochs - epoch_of(time)) / np.timedelta64(1, "s")
    if not distance.min() <= np.nan_to_num(sampling_interval(epochs), nan=3600):
        first, last = np.datetime_as_string(epochs[[0, -1]], "m")
        raise InputError(f"There is no map near {time}. Give a time from {first} to {last}.")
    return int(distance.argmin())


def _moment(maps: xr.Dataset, number: int) -> str:
    """The time of a map in words, with its scale if the maps name it."""
    epochs, meaning = maps["time"].values, str(maps["time"].attrs.get("long_name", ""))
    whole_minutes = (epochs == epochs.astype("datetime64[m]")).all()
    text = str(np.datetime_as_string(epochs[number], "m" if whole_minutes else "s"))
    scale = " GPS time" if "GPS" in meaning else " UT" if "UT" in meaning else ""
    return text.replace("T", " ") + scale


def _edges(centres: Array, lone: float = 1.0) -> Array:
    """The borders of the cells around some nodes. A single node's cell has the size ``lone``."""
    if centres.size == 1:
        return centres + lone * np.array([-0.5, 0.5])
    between = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - between[0]], between, [2 * centres[-1] - between[-1]]])


def _middle(maps: xr.Dataset) -> float:
    return float(maps["longitude"].values[[0, -1]].mean())


def _shape(maps: xr.Dataset, pole: str | bool | None) -> float:
    """About how many times wider than tall a map is drawn."""
    latitude, longitude = (_edges(maps[name].values) for name in ("latitude", "longitude"))
    if _POLES[pole] or (pole is None and suited_pole(maps["latitude"].values)):
        return 1.0
    ratio = np.ptp(longitude) * np.cos(np.radians(latitude.mean())) / np.ptp(latitude)
    return float(np.clip(ratio, 0.5, 3.0))


def _figure_size(maps: xr.Dataset, pole: str | bool | None) -> tuple[float, float]:
    """Inches for a map, its labels and its colour bar."""
    shape = _shape(maps, pole)
    height = min(3.9, 5.6 / shape)
    return shape * height + 1.7, height + 0.85


def _axis_label(axis: xr.DataArray) -> str:
    unit = "h" if axis.attrs.get("units") == "h" else "°"
    return f"{str(axis.attrs.get('long_name', axis.name)).capitalize()} [{unit}]"


def _mesh(ax: Axes) -> QuadMesh:
    mesh: Any = next(artist for artist in ax.collections if artist.get_gid() == "map")
    return mesh  # type: ignore[no-any-return]


def _tidy(panels: Array) -> None:
    """Keep the legend and the stations' names on the first panel, and ticks at the page's edges."""
    for (row, column), ax in np.ndenumerate(panels):
        if not ax.has_data():
            ax.set_axis_off()
            continue
        lowest = row + 1 == len(panels) or not panels[row + 1, column].has_data()
        ax.tick_params(labelleft=column == 0, labelbottom=lowest, labelsize="small")
        ax.set(xlabel="", ylabel="")
        if row or column:
            names = [text for text in ax.texts if text.get_gid() == "station name"]
            for artist in filter(None, [ax.get_legend(), *names]):
                artist.remove()
