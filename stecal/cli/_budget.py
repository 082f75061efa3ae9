"""``stecal budget``."""

import argparse
import textwrap
from functools import partial

import numpy as np
import xarray as xr

from stecal import plot
from stecal.cli import _report
from stecal.cli._console import columns, fields, say
from stecal.cli._options import FILES, METHODS, add_date, add_inputs, add_settings, settings
from stecal.cli._outputs import checked_table_and_figure, save_figure
from stecal.io.files.netcdf import save_netcdf

SUMMARY = "give the error budget of a station's record"
USAGE = "OBS... --orbits ORBIT... [--colocated OBS...] [--biases PATH...] [options]"
DESCRIPTION = """\
Give the error budget of one receiver's record: what each source contributes, checks
of the error bars on the real data, and a bound for 95 % of the errors of slant TEC.
Published biases serve as a check: the calibration that is judged does not use them."""
EXAMPLES = """\
  stecal budget BELE*.crx.gz --orbits BRDC*.rnx.gz --biases CAS*.BIA.gz --figure bele.pdf
  stecal budget AREG*.crx.gz --colocated AREQ*.crx.gz --orbits COD*.EPH.Z -o areg.nc
"""


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add_inputs(parser)
    add_date(parser)
    add = parser.add_argument
    add("--colocated", metavar="OBS", help="files of a second receiver, same days", **FILES)
    estimating = [name for name in METHODS if name != "published"]
    add("--method", choices=estimating, help="the method to judge (default: bayes)")
    add("-o", "--output", metavar="FILE", help="save the budget as netCDF (.nc)")
    add("--figure", metavar="FILE", help="draw it on one page: .png, .pdf or .svg")
    add_settings(parser, one_method=False)


def run(options: argparse.Namespace) -> int:
    """Work out the budget, save what was asked for, and print it."""
    from stecal.assessment import error_budget

    output, figure = checked_table_and_figure(options)
    orbits = options.orbits or options.observations
    budget = error_budget(
        options.observations, orbits, colocated=options.colocated, **settings(options)
    )
    if output:
        save_netcdf(budget, output)
    if figure:
        save_figure(partial(plot.error_budget, budget), figure)

    span = "{time_coverage_start} to {time_coverage_end}".format_map(budget.attrs)
    facts = {"span": f"{span.replace('T', ' ')} GPS time"}
    facts |= {name: budget.attrs[name] for name in ("systems", "method")}
    facts["wrote"] = ", ".join(str(path) for path in (output, figure) if path)
    say(_report.station(budget), *fields(facts))
    say("", "Errors in TECu, for 95 % of the observations", *_sources(budget))
    say("", "Checks on the real data: the difference, and what stec_std allows", *_checks(budget))
    say("", *textwrap.wrap(budget.attrs["verdict"], 100))
    return 0


def _sources(budget: xr.Dataset) -> list[str]:
    table = budget[["contribution", "source_note"]].to_dataframe()
    rows = [(name, _number(value, ".2f"), note) for name, value, note in table.itertuples()]
    return _with_notes([*rows, ("bound", f"{budget['bound'].item():.2f}", "of stec")])


def _checks(budget: xr.Dataset) -> list[str]:
    table = budget[["difference", "allowed", "contradicts", "check_note"]].to_dataframe()
    rows = [
        (name, _number(found, "+z.1f"), _number(allowed, ".1f"), "FAILS: " * fails + note)
        for name, found, allowed, fails, note in table.itertuples()
    ]
    return _with_notes(rows)


def _with_notes(rows: list) -> list[str]:
    """A table whose last column is text, flush left."""
    lines = columns([row[:-1] for row in rows])
    return [f"{line}   {row[-1]}" for line, row in zip(lines, rows, strict=True)]


def _number(value: float, form: str) -> str:
    return format(value, form) if np.isfinite(value) else "-"
