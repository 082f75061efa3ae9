"""The ``stecal`` command."""

import argparse
from collections.abc import Sequence

from stecal.cli import (
    _assess,
    _batch,
    _bubbles,
    _budget,
    _calibrate,
    _demo,
    _detrend,
    _disturbances,
    _download,
    _export,
    _info,
    _live,
    _network,
    _plot,
    _rays,
)
from stecal.cli._console import guarded, say
from stecal.cli._options import Parser
from stecal.version import __version__

__all__ = ["main"]

_COMMANDS = {
    "demo": _demo,
    "calibrate": _calibrate,
    "download": _download,
    "plot": _plot,
    "detrend": _detrend,
    "disturbances": _disturbances,
    "bubbles": _bubbles,
    "export": _export,
    "info": _info,
    "assess": _assess,
    "budget": _budget,
    "batch": _batch,
    "network": _network,
    "live": _live,
    "rays": _rays,
}

_EXAMPLES = """\
  stecal demo
  stecal calibrate --station BELE --date 2024-01-10 -o bele.nc
  stecal calibrate BELE*.crx.gz --orbits BRDC*.rnx.gz -o bele.nc
  stecal plot bele.nc
  stecal calibrate --help
"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status, which :doc:`/command-line` explains.

    Parameters
    ----------
    arguments
        What follows ``stecal``. By default the process's own.
    """
    return guarded(lambda: _run(arguments))


def _run(arguments: Sequence[str] | None) -> int:
    parser = _parser()
    try:
        options = parser.parse_args(arguments)
    except SystemExit as stop:
        return int(stop.code or 0)
    if options.command is None:
        say(*parser.format_help().splitlines())
        return 2
    return int(_COMMANDS[options.command].run(options))


def _parser() -> argparse.ArgumentParser:
    about = "Calibrated slant TEC, with error bars, from GNSS observations."
    parser = Parser(prog="stecal", description=about, examples=_EXAMPLES)
    parser.add_argument("--version", action="version", version=f"stecal {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND")
    for name, command in _COMMANDS.items():
        own = commands.add_parser(
            name,
            help=command.SUMMARY,
            usage=f"stecal {name} {command.USAGE}",
            description=command.DESCRIPTION,
            examples=command.EXAMPLES,
        )
        command.configure(own)
    return parser
