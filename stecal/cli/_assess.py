"""``stecal assess``."""

import argparse
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from stecal import plot
from stecal.assessment import REALISTIC_PLASMASPHERE, WITH_PLASMASPHERE
from stecal.cli import _report
from stecal.cli._console import columns, fields, say, working
from stecal.cli._options import FILES, METHODS, add_date, add_inputs, add_settings, settings
from stecal.cli._outputs import checked_table_and_figure, save_figure
from stecal.io.files.netcdf import save_netcdf

SUMMARY = "measure how wrong each method is at a station"
USAGE = "OBS... --orbits ORBIT... [--colocated OBS...] [options]"
DESCRIPTION = """\
Measure how wrong each method is at a station: Table 1 of Brunini and Azpilicueta
(2009). The model error comes from NeQuick, made to follow the station's own TEC:
once alone, and once with a plasmasphere added. The levelling error needs a second
receiver within a kilometre."""
EXAMPLES = """\
  stecal assess BRAZ*.crx.gz --orbits COD*.EPH.Z --systems G
  stecal assess AREG*.crx.gz --colocated AREQ*.crx.gz --orbits COD*.EPH.Z --figure areg.pdf
"""

_CAVEAT = """\
A model error holds only if the ionosphere is like its truth, so read the tables together.
NeQuick has little plasmasphere: under a quiet Sun the error with one is the better guide."""


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_inputs(parser)
    add_date(parser)
    add = parser.add_argument
    add("--colocated", metavar="OBS", help="files of a second receiver, same days", **FILES)
    add(
        "--methods",
        choices=METHODS,
        metavar="METHOD",
        help="the methods to assess (default: satellite arc bayes)",
        **FILES,
    )
    truth = partial(parser.add_mutually_exclusive_group().add_argument, action="store_const")
    truth("--fitted", dest="truth", const="fitted", help="use the station's own fitted ionosphere")
    truth("--paper", dest="truth", const="paper", help="adapt NeQuick by one level an epoch")
    add(
        "--smoothing",
        type=float,
        metavar="SECONDS",
        help="running mean of that level (default: none); implies --paper",
    )
    add(
        "--plasmasphere",
        type=float,
        metavar="TECU",
        help="vertical content at the magnetic equator of the plasmasphere in the second "
        f"experiment; 0 leaves that out (default: {REALISTIC_PLASMASPHERE:g}; 0 with --fitted)",
    )
    add("-o", "--output", metavar="FILE", help="save the table and its data as netCDF (.nc)")
    add("--figure", metavar="FILE", help="draw both experiments: .png, .pdf or .svg")
    add_settings(parser, one_method=False)


def run(options: argparse.Namespace) -> int:
    """Assess, save what was asked for, and print the table."""
    from stecal.assessment import assess

    output, figure = checked_table_and_figure(options)
    plasmasphere = options.plasmasphere
    if plasmasphere is None:
        plasmasphere = 0.0 if options.truth == "fitted" else REALISTIC_PLASMASPHERE
    keywords: dict[str, Any] = settings(options) | {
        "colocated": options.colocated,
        "truth": options.truth,
        "smoothing": options.smoothing,
        "plasmasphere": plasmasphere,
    }
    if options.methods:
        keywords["methods"] = list(dict.fromkeys(options.methods))

    with working("Assessing"):
        orbits = options.orbits or options.observations
        table = assess(options.observations, orbits, **keywords)
    if output:
        with working("Writing"):
            save_netcdf(table, output)
    if figure:
        save_figure(partial(plot.assessment, table), figure)

    facts = _report.coverage(table, "synthetic_stec")
    if options.colocated:
        facts["beside"] = "{colocated_station}, {distance:.0f} m away".format_map(table.attrs)
    facts["wrote"] = ", ".join(str(path) for path in (output, figure) if path)
    say(_report.station(table), *fields(facts))
    _print_errors(table, plasmasphere)
    return 0


def _print_errors(table: xr.Dataset, plasmasphere: float) -> None:
    """Table 1 of each experiment, and how to read them."""
    say("", "Error of slant TEC, in TECu, for 95 % of the observations")
    headings = {
        "": f"Under {table.attrs['truth']}",
        WITH_PLASMASPHERE: f"The same with a plasmasphere of {plasmasphere:g} TECu",
    }
    for suffix, heading in headings.items():
        if f"misfit{suffix}" in table:
            misfit = table[f"misfit{suffix}"].item()
            say("", f"{heading} (misfit {misfit:.1f} rms)", *_table_1(table, suffix))
    say("")
    if "difference" not in table:
        say("The levelling error needs a second receiver: give its files after --colocated.")
    say(*_CAVEAT.splitlines())


def _table_1(table: xr.Dataset, suffix: str = "") -> list[str]:
    """The lines of one experiment, whose variables' names end in the suffix."""
    rows = [["method", "model", "levelling", "combined"]]
    for method in table["method"].values:
        errors = table.sel(estimator=method)
        rows.append(
            [
                str(method),
                _report.bounds(*errors[f"model_error{suffix}"].values),
                _levelling_text(errors["levelling_error"].item()),
                _report.bounds(*errors[f"combined_error{suffix}"].values),
            ]
        )
    return columns(rows)


def _levelling_text(error: float) -> str:
    if np.isnan(error):
        return "-"
    return f"+/-{error:.1f}" if error else "immune"
