"""``stecal export``."""

import argparse

from stecal.cli._console import say, working
from stecal.cli._outputs import CMN, MADRIGAL, checked_output, export
from stecal.cli._saved import add_results, opened, result_files
from stecal.errors import InputError

SUMMARY = "write saved results as a .Cmn or a Madrigal file"
USAGE = "RESULT... -o FILE"
DESCRIPTION = """\
Write saved results in a layout that other programs' scripts read: one station as
the .Cmn table of Seemala's GPS-TEC, or any number as a line-of-sight HDF5 file
of Madrigal. The ending of the output's name says which."""
EXAMPLES = """\
  stecal export bele.nc -o bele010-2024-01-10.Cmn
  stecal export tec/ -o los_20240110.001.h5
"""


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_results(parser)
    parser.add_argument(
        "-o", "--output", required=True, metavar="FILE", help=".Cmn, or Madrigal's .h5 or .hdf5"
    )


def run(options: argparse.Namespace) -> int:
    """Read and write."""
    output = checked_output(options.output, (*CMN, *MADRIGAL), result_files(options.results))
    results = opened(options.results)
    if (
        output.suffix.lower() not in MADRIGAL
        and sum(result.sizes.get("station", 1) for result in results) > 1
    ):
        raise InputError("A .Cmn file holds one station. Name the file of one result.")
    with working("Writing"):
        export(results, output)
    say(f"wrote {output}")
    return 0
