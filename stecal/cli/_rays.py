"""``stecal rays``."""

import argparse
import pathlib

import numpy as np
import pymap3d
import xarray as xr

from stecal.cli._console import say, working
from stecal.cli._outputs import NETCDF, checked_output
from stecal.cli._saved import opened, result_files
from stecal.core.checks import check_size, in_seconds
from stecal.core.datasets import Array, epoch_of
from stecal.core.parallel import attempt
from stecal.errors import InputError
from stecal.io.files.netcdf import netcdf_attributes
from stecal.io.files.output import atomic_path
from stecal.ionosphere.fitted import predict_tec, read_ionosphere
from stecal.sources import source_angles
from stecal.timescales import to_gps

SUMMARY = "tabulate TEC and Faraday rotation toward a celestial source"
USAGE = "FIT... --place LAT LON HEIGHT --source RA DEC --start TIME --end TIME [options]"
DESCRIPTION = """\
Follow a source across a telescope's sky, and tabulate the slant TEC and the rotation
measure toward it, with their uncertainties. The input is a saved fit, saved results,
a batch's folder, or IONEX files. Times are UTC. Below the horizon the values are empty."""
EXAMPLES = """\
  stecal rays fit.nc --place 53 7 50 --source 123.4 48.2 --start 2020-10-29T02 --end 2020-10-29T10
  stecal rays *.20i --place 53 7 50 --source 83.6 22 --start 2020-10-29 --end 2020-10-30 -o rm.csv
"""

_MOST_ROWS = 1_000_000


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add = parser.add_argument
    add("inputs", nargs="+", metavar="FIT", help="a saved fit, results (.nc), a folder, or IONEX")
    place, source = ("LAT", "LON", "HEIGHT"), ("RA", "DEC")
    add("--place", required=True, nargs=3, type=float, metavar=place, help="degrees and metres")
    add("--source", required=True, nargs=2, type=float, metavar=source, help="J2000, in degrees")
    add("--start", required=True, metavar="TIME", help="UTC, as 2020-10-29T02:00")
    add("--end", required=True, metavar="TIME", help="likewise")
    add("--step", type=float, default=300.0, metavar="SECONDS", help="between rows (default: 300)")
    add("-o", "--output", metavar="FILE", help="write the table as .csv, instead of showing it")


def run(options: argparse.Namespace) -> int:
    """Predict, and write or show the table."""
    output = options.output and checked_output(
        options.output, (".csv",), result_files(options.inputs)
    )
    if not abs(options.place[0]) <= 90:
        raise InputError(f"--place has the latitude {options.place[0]:g}. Give degrees within ±90.")
    utc = _epochs(options)
    position, time = pymap3d.geodetic2ecef(*options.place), to_gps(utc, "UTC")
    sky = source_angles(position, time, *options.source)
    with working("Predicting"):
        rays = _predicted(
            options.inputs, position, time, sky["elevation"].values, sky["azimuth"].values
        )
    table = rays.reset_coords()[["elevation", "azimuth", *rays.data_vars]].to_pandas()
    text = table.set_index(np.datetime_as_string(utc, "s")).to_csv(
        index_label="time_utc", float_format="%.4f", lineterminator="\n"
    )
    if output:
        with atomic_path(output) as file:
            file.write_text(text, "utf-8")
        say(f"wrote {output}: {int(rays['stec'].count())} of {utc.size} rows have a value")
    else:
        say(*text.splitlines())
    return 0


def _epochs(options: argparse.Namespace) -> Array:
    start, end, step = (
        epoch_of(options.start),
        epoch_of(options.end),
        in_seconds(options.step, "--step"),
    )
    if end < start:
        raise InputError(f"--end {options.end} is before --start {options.start}. Swap them.")
    count = (end - start) / np.timedelta64(1, "s") // step + 1
    check_size("The table", count, most=_MOST_ROWS, remedy="Give a longer --step.")
    return np.asarray(start + np.round(np.arange(count) * step * 1e9).astype("m8[ns]"))


def _predicted(names: list[str], *rays: Array) -> xr.Dataset:
    first = pathlib.Path(names[0]).expanduser()
    if not first.is_dir() and first.suffix.lower() not in NETCDF:
        return predict_tec(names, *rays)
    # What is wrong with a file that is no netCDF is said when it is opened as a result.
    if len(names) == 1 and "fit_format" in (attempt(netcdf_attributes, first).value or {}):
        return read_ionosphere(first).rays(*rays)
    return predict_tec(opened(names), *rays)
