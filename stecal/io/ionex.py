"""IONEX maps of vertical TEC."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from stecal._datasets import Array, Paths, described, warn, with_dropped
from stecal.errors import InputError
from stecal.io._bytes import fields
from stecal.io._bytes.decoding import documents
from stecal.io._bytes.fields import Lines
from stecal.io._bytes.source import expand, load_each

_MISSING = 9999
_PER_LINE, _WIDTH = 16, 5
_LARGEST_AXIS = 3601  # nodes; a tenth of a degree all round
_MAP = ("time", "latitude", "longitude")


class _Grid(NamedTuple):
    """First, last and step of the latitudes and of the longitudes [deg]; the shell [km]."""

    latitudes: tuple[float, ...]
    longitudes: tuple[float, ...]
    height: float


class _Map(NamedTuple):
    kind: bytes
    time: np.datetime64
    values: Array


def read_ionex(paths: Paths) -> xr.Dataset:
    """Read maps of vertical TEC from IONEX files.

    Parameters
    ----------
    paths
        A path, a glob or a list of them, compressed or not, all on one grid. Of two maps for the
        same midnight, that of the later day is kept.

    Returns
    -------
    xarray.Dataset
        ``vtec`` and ``vtec_std`` in TECu, NaN where a file has no value, on ascending ``time``,
        ``latitude`` and ``longitude``. Times are in UT, as in the files. The attribute
        ``shell_height`` is in metres.

    Examples
    --------
    >>> maps = read_ionex("codg00?0.20i.Z")  # doctest: +SKIP
    >>> maps.vtec.sel(time="2020-01-01T12:00").plot()  # doctest: +SKIP
    """
    grids: dict[_Grid, str] = {}
    files, names, malformed = [], [], 0
    for path in expand(paths):
        for _, member in load_each(path, "ionex"):
            for document in documents(member.content, rb"IONEX VERSION"):
                grid, maps, lost = _parse(document, member.name)
                grids[grid] = member.name
                files.append(maps)
                malformed += lost
            names.append(member.name)
    if len(grids) > 1:
        raise InputError(
            f"{' and '.join(grids.values())} differ in grid or in shell height. Read them apart."
        )
    files.sort(key=lambda maps: min(one.time for one in maps))
    dataset = _as_dataset(grid, [one for maps in files for one in maps])
    dataset.attrs = {"shell_height": 1e3 * grid.height, "ionex_files": "\n".join(names)}
    return with_dropped(dataset, malformed_maps=malformed)


def _as_dataset(grid: _Grid, maps: list[_Map]) -> xr.Dataset:
    latest = {(one.kind, one.time): one.values for one in maps}
    time = np.unique([one.time for one in maps if one.kind == b"TEC"])
    none = np.full(maps[0].values.shape, np.nan)
    vtec, std = (np.stack([latest.get((kind, t), none) for t in time]) for kind in (b"TEC", b"RMS"))
    variables = {
        "vtec": described(vtec, "TECu", "vertical TEC", _MAP),
        "vtec_std": described(std, "TECu", "published standard deviation of vertical TEC", _MAP),
    }
    coordinates = {
        "time": xr.Variable("time", time, {"long_name": "time in UT"}),
        "latitude": described(_axis(grid.latitudes), "degrees_north", "latitude", _MAP[1:2]),
        "longitude": described(_axis(grid.longitudes), "degrees_east", "longitude", _MAP[2:]),
    }
    return xr.Dataset(variables, coordinates).sortby(["latitude", "longitude"])


def _axis(limits: tuple[float, ...]) -> Array:
    first, last, step = limits
    return np.linspace(first, last, round((last - first) / step) + 1)


def _parse(content: bytes, name: str) -> tuple[_Grid, list[_Map], int]:
    header, closed, body = content.partition(b"END OF HEADER")
    if not closed:
        raise InputError(f"{name} has no whole IONEX header: it may be cut off. Fetch it again.")
    lines = Lines.of(header)
    grid = _grid(lines, name)
    exponent = _exponents(lines, -1.0)[-1]
    maps, lost = [], 0
    blocks = re.split(rb"START OF (TEC|RMS|HEIGHT) MAP", body)
    for kind, block in zip(blocks[1::2], blocks[2::2], strict=True):
        lines = Lines.of(block)
        exponents = _exponents(lines, exponent)
        exponent = exponents[-1]
        time, values = _epoch(lines), _values(lines, grid, exponents[1:])
        if np.isnat(time) or values is None:
            lost += 1
        elif kind != b"HEIGHT":
            maps.append(_Map(kind, time, values))

    count = sum(one.kind == b"TEC" for one in maps)
    if not count:
        raise InputError(f"{name} has no whole map of TEC. Fetch it again.")
    declared = fields.integers(_labelled(Lines.of(header), b"# OF MAPS IN FILE").columns(0, 6))
    lost = max(lost, int(declared.max(initial=0)) - count)
    if lost:
        warn(f"{name}: left out {lost} maps that are cut off or unreadable. Fetch it again.")
    return grid, maps, lost


def _has_label(lines: Lines, label: bytes) -> Array:
    return np.asarray(fields.strings(lines.columns(60, 60 + len(label))) == label)


def _labelled(lines: Lines, label: bytes) -> Lines:
    return lines[_has_label(lines, label)]


def _numbers(lines: Lines, start: int, count: int) -> Array:
    """Fields of six characters, ``(lines, count)``."""
    return fields.floats(lines.columns(start, start + 6 * count).reshape(len(lines), count, 6))


def _grid(header: Lines, name: str) -> _Grid:
    found = [_labelled(header, label) for label in (b"LAT1 / LAT2", b"LON1 / LON2", b"HGT1 / HGT2")]
    limits = np.concatenate([_numbers(lines[:1], 2, 3) for lines in found])
    if len(limits) == 3 and (np.abs(limits) < 1e5).all() and (np.abs(limits[:2, 2]) > 1e-3).all():
        if limits[2, 0] != limits[2, 1]:
            raise InputError(f"{name} has maps at several heights. Give a file of a single shell.")
        steps = (limits[:2, 1] - limits[:2, 0]) / limits[:2, 2]
        if ((steps >= 1) & (steps < _LARGEST_AXIS)).all():
            return _Grid(tuple(limits[0]), tuple(limits[1]), float(limits[2, 0]))
    raise InputError(f"{name} has no valid grid of latitude, longitude and height. Fetch it again.")


def _exponents(lines: Lines, before: float) -> Array:
    """The power of ten in force before the first line and at each: a change lasts to the next."""
    changes = _has_label(lines, b"EXPONENT")
    values = np.append(before, _numbers(lines[changes], 0, 1))
    values = np.where(np.abs(values) < 10, values, np.nan)
    return values[np.append(0, np.cumsum(changes))]


def _epoch(lines: Lines) -> np.datetime64:
    parts = _numbers(_labelled(lines, b"EPOCH OF CURRENT MAP"), 0, 6)
    return fields.epochs(*parts.T)[0] if len(parts) == 1 else np.datetime64("NaT", "ns")


def _values(lines: Lines, grid: _Grid, exponents: Array) -> Array | None:
    """One map in TECu, or None unless it has every row of the grid and every number in them."""
    latitudes, count = _axis(grid.latitudes), _axis(grid.longitudes).size
    rows = np.flatnonzero(_has_label(lines, b"LAT/LON1/LON2"))
    if rows.size != latitudes.size:
        return None
    said = _numbers(lines[rows], 2, 4)
    filled = np.flatnonzero(~fields.is_blank(lines.columns(0, 80)))
    following = np.searchsorted(filled, rows)[:, None] + 1 + np.arange(-(-count // _PER_LINE))
    on_grid = (
        np.allclose(said[:, 0], latitudes, atol=0.06) and (said[:, 1:] == grid.longitudes).all()
    )
    if not on_grid or following.max() >= filled.size:
        return None
    data = lines[filled[following.ravel()]]
    text = data.columns(0, _PER_LINE * _WIDTH).reshape(rows.size, -1, _WIDTH)[:, :count]
    numbers = fields.floats(text)
    if np.isnan(numbers + exponents[rows, None]).any() or not fields.is_digit(text[..., -1]).all():
        return None
    return np.where(numbers == _MISSING, np.nan, numbers / 10.0 ** -exponents[rows, None])
