"""``stecal plot``."""

from __future__ import annotations

import argparse
import pathlib
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import xarray as xr

from stecal import plot
from stecal.cli._console import say
from stecal.cli._options import FILES
from stecal.cli._outputs import (
    DPI,
    FIGURES,
    MOVIES,
    NETCDF,
    checked_output,
    save_animation,
    save_figure,
)
from stecal.cli._saved import add_clock, of_satellites, of_stations
from stecal.errors import InputError
from stecal.io.files.netcdf import open_netcdf
from stecal.io.files.source import expand
from stecal.io.ionex import read_ionex
from stecal.io.netcdf import read_result, write_result
from stecal.io.products.cf import is_gridded
from stecal.io.summary import peek
from stecal.plot.canvas import MAP_SIZE, SERIES_SIZE, page, require_matplotlib
from stecal.published_maps import map_difference

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUMMARY = "draw a saved result, map or assessment, or an IONEX file"
USAGE = "FILE [-o FIGURE] [options]"
DESCRIPTION = """\
Draw a netCDF file that stecal has saved, or an IONEX file: a one-page overview
of a station or a network, any of its panels alone, or the six figures of an
assessment. Maps are drawn at one time, at several, or as a movie, and also less
other maps; of a result they are fitted first. Needs the plot extra."""
EXAMPLES = """\
  stecal plot bele.nc
  stecal plot bele.nc --kind stec --satellites G05 G12 -o two.pdf
  stecal plot bele.nc --kind roti --satellites G E --local-time
  stecal plot net.nc --kind vtec --stations BRAZ AREG --utc
  stecal plot net.nc --kind movie --max-std 5 -o day.gif
  stecal plot codg0010.20i.Z --kind map --time 2020-01-01T18:00
  stecal plot maps.nc --minus codg0010.20i.Z -o difference.png
"""

_AGAINST_TIME = ("overview", "stec", "vtec", "roti")
_OF_MAPS = ("map", "maps", "movie")
_KINDS = (*_AGAINST_TIME, "sky", "pierce-points", "biases", *_OF_MAPS)
_DPI_RANGE = range(30, 1201)
_MAP_SIZE = (7.2, 4.6)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add = parser.add_argument
    add("file", metavar="FILE", help="netCDF that stecal has saved, or IONEX")
    add("-o", "--output", metavar="FIGURE", help=".png, .pdf, .svg; .gif (default: beside FILE)")
    add("--kind", choices=_KINDS, default="overview", metavar="KIND", help=", ".join(_KINDS))
    add("--satellites", metavar="SV", help="only these, such as G05, or E for Galileo", **FILES)
    add("--stations", metavar="NAME", help="only these stations of a network", **FILES)
    add_clock(parser)
    add("--dpi", type=int, help=f"dots an inch (default: {DPI}, and 100 in a movie)")
    add = parser.add_argument_group("maps").add_argument
    add("--time", metavar="TIME", help="of the maps to draw, such as 2020-01-01T18:00", **FILES)
    add("--minus", metavar="FILE", help="maps to subtract; -o x.nc saves the difference", **FILES)
    add("--step", type=float, metavar="S", help="between maps that are fitted (default: 900)")
    add("--max-std", type=float, metavar="TECU", help="leave blank what is less certain")


def run(options: argparse.Namespace) -> int:
    """Draw and save."""
    file, *more = expand(options.file)
    if more:
        raise InputError(f"{options.file} matches {len(more) + 1} files. Name one.")
    if options.dpi is not None and options.dpi not in _DPI_RANGE:
        raise InputError(f"--dpi is {options.dpi}. Give {_DPI_RANGE[0]} to {_DPI_RANGE[-1]}.")
    output = _output(file, options)
    dataset = _load([file])
    of_maps = is_gridded(dataset) or options.kind in _OF_MAPS or bool(options.minus)
    _check_options(file, dataset, of_maps, options)
    (dataset,) = of_satellites(of_stations([dataset], options.stations), options.satellites)
    if of_maps:
        _save_maps(dataset, options, output)
    else:
        save_figure(partial(_draw, dataset, options), output, options.dpi or DPI)
    say(f"wrote {output}")
    return 0


def _output(file: pathlib.Path, options: argparse.Namespace) -> pathlib.Path:
    require_matplotlib()
    suffixes = MOVIES if options.kind == "movie" else FIGURES + NETCDF * bool(options.minus)
    kind = f"-{options.kind}" * (options.kind != "overview")
    usual = file.with_name(f"{file.stem}{'-difference' * bool(options.minus)}{kind}{suffixes[0]}")
    name = str(usual) if options.output is None else options.output
    return checked_output(name, suffixes, [str(file)], options.minus)


def _load(files: list[pathlib.Path]) -> xr.Dataset:
    """IONEX, an assessment, or else a result, whose reader says what is wrong with other files."""
    with suppress(InputError):
        if peek(files[0]).kind == "ionex":
            return read_ionex(files)
    if len(files) > 1:
        raise InputError("--minus takes IONEX files, or one netCDF file. Name fewer.")
    with suppress(OSError, RuntimeError, ValueError), open_netcdf(files[0]) as stored:
        if _is_assessment(stored):
            return stored.load()
    return read_result(files[0])


def _is_assessment(dataset: xr.Dataset) -> bool:
    return "model_effect" in dataset or "contribution" in dataset


def _check_options(
    file: pathlib.Path, dataset: xr.Dataset, of_maps: bool, options: argparse.Namespace
) -> None:
    kind = options.kind
    if _is_assessment(dataset) and (kind != "overview" or of_maps):
        raise InputError(f"{file} is an assessment, which is drawn whole. Leave out --kind.")
    if of_maps and kind not in ("overview", *_OF_MAPS):
        raise InputError(
            f"{file} holds maps, or is taken for them. Give --kind map, maps or movie."
        )
    if options.stations and "station" not in dataset.dims:
        raise InputError("The file holds no network. Leave out --stations.")
    if (options.local_time or (options.utc and not of_maps)) and (
        of_maps or kind not in _AGAINST_TIME
    ):
        flag = "--utc" if options.utc else "--local-time"
        raise InputError(f"--kind {kind} has no time axis here. Leave out {flag}.")
    unused = [] if of_maps else ["time", "step", "max_std"]
    unused += ["satellites", "step"] * is_gridded(dataset) + ["time"] * (kind == "movie")
    for name in [name for name in unused if getattr(options, name) is not None]:
        raise InputError(f"This figure takes no --{name.replace('_', '-')}. Leave it out.")
    if kind == "map" and len(options.time or ()) > 1:
        raise InputError("--kind map draws one --time. For several, give --kind maps.")


def _draw(dataset: xr.Dataset, options: argparse.Namespace, figure: Figure) -> None:
    clock = {name: True for name in ("local_time", "utc") if getattr(options, name)}
    if "model_effect" in dataset:
        plot.assessment(dataset, figure, utc=options.utc)
    elif "contribution" in dataset:
        plot.error_budget(dataset, figure)
    elif options.kind == "overview":
        plot.overview(dataset, figure, **clock)
    else:
        size = MAP_SIZE if options.kind in ("sky", "pierce-points") else SERIES_SIZE
        draw = getattr(plot, options.kind.replace("-", "_"))
        draw(dataset, page(figure, size).add_subplot(), **clock)


def _save_maps(dataset: xr.Dataset, options: argparse.Namespace, output: pathlib.Path) -> None:
    maps = _fitted(dataset, options)
    if options.minus:
        maps = map_difference(maps, _fitted(_load(expand(options.minus)), options))
    variable = "vtec" if "vtec" in maps else str(next(iter(maps.data_vars), "vtec"))
    settings: dict[str, Any] = {"variable": variable, "utc": options.utc}
    geographic = {"latitude", "longitude"} <= set(maps.coords)
    if geographic:
        settings |= {
            "max_std": options.max_std,
            "stations": None if is_gridded(dataset) else dataset,
        }

    def draw(figure: Figure) -> None:
        if options.kind == "map" or not geographic:
            ax = page(figure, _MAP_SIZE).add_subplot()
            plot.grid_map(maps, options.time and options.time[0], ax, **settings)
        else:
            with_std = f"{variable}_std" in maps and bool(maps[f"{variable}_std"].count())
            plot.tec_maps(maps, options.time, figure, uncertainty=with_std, **settings)

    if output.suffix.lower() in NETCDF:
        write_result(maps, output)
    elif options.kind == "movie":
        save_animation(plot.animate_map(maps, **settings), output, options.dpi)
    else:
        save_figure(draw, output, options.dpi or DPI)


def _fitted(dataset: xr.Dataset, options: argparse.Namespace) -> xr.Dataset:
    """Maps as they are, or those of a result."""
    from stecal.network import map_tec

    if is_gridded(dataset):
        return dataset
    return map_tec(dataset) if options.step is None else map_tec(dataset, step=options.step)
