"""``stecal network``."""

import argparse
import pathlib
from functools import partial

import numpy as np
import xarray as xr

from stecal import plot
from stecal.biases import write_biases
from stecal.cli._console import columns, fields, say, working
from stecal.cli._options import FILES, add_date, add_settings, given, settings
from stecal.cli._outputs import NETCDF, checked_figure, checked_output, save_figure
from stecal.errors import InputError
from stecal.io.ionex import write_ionex
from stecal.io.netcdf import write_result
from stecal.network import calibrate_network, fit_ionosphere

SUMMARY = "calibrate several stations together, and map their TEC"
USAGE = "FOLDER... [--orbits FOLDER...] -o FILE|FOLDER [options]"
DESCRIPTION = """\
Calibrate all stations in some folders or files in one joint solution, and save it
as netCDF. Files are found at any depth and matched by their content. A station that
cannot be used is named and left out. With a folder as the output, memory does not
grow with the stations, and a run that was stopped goes on when it is repeated."""
EXAMPLES = """\
  stecal network rinex/2020/303 --orbits COD21294.EPH.Z -o europe.nc
  stecal network rinex --orbits products -o net.nc --ionex net3030.20i --figure net.png
  stecal network rinex --orbits products -o net --sinex net.bia --workers 8
"""

_MOST_LISTED = 40
_SHOWN = ["latitude", "longitude", "stec", "stec_std"]


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add = parser.add_argument
    add("observations", nargs="+", metavar="FOLDER", help="folders or files of observations")
    add(
        "--orbits", metavar="FOLDER", help="folders or files of orbits (default: the same)", **FILES
    )
    add("-o", "--output", required=True, metavar="FILE", help="a netCDF file (.nc), or a folder")
    add("--ionex", metavar="FILE", help="also write maps of vertical TEC, as IONEX")
    add("--sinex", metavar="FILE", help="also write the code biases, as Bias-SINEX")
    add("--figure", metavar="FILE", help="also draw some of the maps: .png, .pdf or .svg")
    add("--step", type=float, metavar="SECONDS", help="between maps (default: 900)")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--workers", type=int, metavar="N", help="start so many processes; needs a folder as -o")
    add("--scheduler", metavar="ADDRESS", help="do each station's work on this Dask cluster")
    add_date(parser)
    add_settings(parser)


def run(options: argparse.Namespace) -> int:
    """Calibrate, save, map and summarise."""
    orbits = options.orbits or options.observations
    named = [*options.observations, *orbits, *(options.biases or [])]
    inputs = [name for name in named if pathlib.Path(name).is_file()]
    output = pathlib.Path(options.output).expanduser()
    is_folder = output.is_dir() or not output.suffix or options.output.endswith("/")
    paths = {"output": output if is_folder else checked_output(options.output, NETCDF, inputs)}
    for name, text in given(options, "ionex", "sinex").items():
        paths[name] = checked_output(text, (), inputs)
    if options.figure is not None:
        paths["figure"] = checked_figure(options.figure)
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise InputError("Two outputs have the same name. Give each its own.")
    if options.step is not None and not 1 <= options.step < np.inf:
        raise InputError(f"--step is {options.step:g}. Give seconds, 1 or more.")
    if options.workers is not None and not is_folder:
        raise InputError(f"--workers needs a folder as the output. Give -o {output.stem}.")

    keywords = settings(options) | {"client": options.scheduler, "workers": options.workers}
    keywords["output"] = output if is_folder else None
    with_maps, fitted = "ionex" in paths or "figure" in paths, None
    if is_folder and with_maps:  # The workers then share the fit as well.
        fitted = fit_ionosphere(options.observations, orbits, **keywords)
    network = (
        fitted.results if fitted else calibrate_network(options.observations, orbits, **keywords)
    )
    with working("Writing"):
        if not is_folder:
            write_result(network, output)
        if "sinex" in paths:
            write_biases(network, paths["sinex"])
    if with_maps:
        maps = (fitted or fit_ionosphere(network)).map(**given(options, "step"))
        if "ionex" in paths:
            write_ionex(maps, paths["ionex"])
        if "figure" in paths:
            draw = partial(plot.tec_maps, maps, None, stations=network, uncertainty=True)
            save_figure(draw, paths["figure"])
    rows = {"left out": network.attrs["unusable_stations"].replace("\n", ", ")}
    say(*_stations(network), *fields(rows | {"wrote": ", ".join(map(str, paths.values()))}))
    return 0


def _stations(network: xr.Dataset) -> list[str]:
    rows = [["station", "latitude", "longitude", "values", "median stec_std", "solution"]]
    for name in network["station"].values[:_MOST_LISTED]:
        station = network[_SHOWN].sel(station=name).compute()
        place = (f"{float(station[axis].mean()):.2f}" for axis in ("latitude", "longitude"))
        count, std = int(station["stec"].count()), float(station["stec_std"].median())
        solution = "joint" if np.nanmax(network.sel(station=name).network_stations) > 1 else "alone"
        rows.append([str(name), *place, f"{count:,}", f"{std:.2f}", solution])
    count = network.sizes["station"]
    more = [f"  and {count - _MOST_LISTED:,} more"] if count > _MOST_LISTED else []
    return [f"{count:,} station{'s' * (count > 1)}", *columns(rows), *more]
