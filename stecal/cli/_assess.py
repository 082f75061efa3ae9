"""``stecal assess``."""

import argparse
from functools import partial

import numpy as np
import xarray as xr

from stecal import plot
from stecal.cli import _report
from stecal.cli._console import columns, fields, say, working
from stecal.cli._options import FILES, METHODS, add_inputs, add_settings, settings
from stecal.cli._outputs import NETCDF, checked_figure, checked_output, save_figure
from stecal.io._bytes.output import atomic_path

SUMMARY = "measure how wrong each method is at a station"
USAGE = "OBS... --orbits ORBIT... [--colocated OBS...] [options]"
DESCRIPTION = """\
Measure how wrong each method is at a station: Table 1 of Brunini and Azpilicueta
(2009). The model error comes from NeQuick, adapted to the station's own TEC. The
levelling error needs a second receiver within a kilometre."""
EXAMPLES = """\
  stecal assess BRAZ*.crx.gz --orbits COD*.EPH.Z --systems G
  stecal assess AREG*.crx.gz --colocated AREQ*.crx.gz --orbits COD*.EPH.Z --figure areg.pdf
"""

_CAVEAT = """\
The model error holds only if the ionosphere is like NeQuick, which is smooth and has
little plasmasphere. The real error can be several times greater, most of all at low
latitude. Nor does it rank the methods fairly: bayes expects a plasmasphere."""


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_inputs(parser)
    add = parser.add_argument
    add("--colocated", metavar="OBS", help="files of a second receiver, same days", **FILES)
    add(
        "--methods",
        choices=METHODS,
        metavar="METHOD",
        help="the methods to assess (default: satellite arc bayes)",
        **FILES,
    )
    add(
        "--smoothing",
        type=float,
        default=0.0,
        metavar="SECONDS",
        help="running mean of NeQuick's fitted ionisation level (default: none)",
    )
    add("-o", "--output", metavar="FILE", help="save the table and its data as netCDF (.nc)")
    add("--figure", metavar="FILE", help="draw the paper's six figures: .png, .pdf or .svg")
    add_settings(parser, one_method=False)


def run(options: argparse.Namespace) -> int:
    """Assess, save what was asked for, and print the table."""
    from stecal.assessment import assess

    inputs = options.observations, options.orbits, options.biases, options.colocated
    output = None if options.output is None else checked_output(options.output, NETCDF, *inputs)
    figure = None if options.figure is None else checked_figure(options.figure, *inputs)
    keywords = settings(options) | {"colocated": options.colocated, "smoothing": options.smoothing}
    if options.methods:
        keywords["methods"] = list(dict.fromkeys(options.methods))

    with working("Assessing"):
        table = assess(options.observations, options.orbits, **keywords)
    if output:
        with working("Writing"), atomic_path(output) as temporary:
            table.to_netcdf(temporary, engine="netcdf4")
    if figure:
        save_figure(partial(plot.assessment, table), figure)

    rows = _report.coverage(table, "synthetic_stec")
    if options.colocated:
        rows["beside"] = "{colocated_station}, {distance:.0f} m away".format_map(table.attrs)
    rows["wrote"] = ", ".join(str(path) for path in (output, figure) if path)
    say(_report.station(table), *fields(rows))
    say("", "Error of slant TEC, in TECu, for 95 % of the observations", *_table(table), "")
    if not options.colocated:
        say("The levelling error needs a second receiver: give its files after --colocated.")
    say(*_CAVEAT.splitlines())
    return 0


def _table(table: xr.Dataset) -> list[str]:
    names = "method", "model_error", "levelling_error", "combined_error"
    rows = [["method", "model", "levelling", "combined"]]
    for method, model, levelling, combined in zip(*(table[n].values for n in names), strict=True):
        level = "-" if np.isnan(levelling) else f"+/-{levelling:.1f}" if levelling else "immune"
        rows.append([str(method), _report.bounds(*model), level, _report.bounds(*combined)])
    return columns(rows)
