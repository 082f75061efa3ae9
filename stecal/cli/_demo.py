"""``stecal demo``."""

import argparse
import os
import pathlib
import shlex
import subprocess
import warnings
from functools import partial

import numpy as np
import xarray as xr

from stecal import plot
from stecal.calibration import estimate
from stecal.cli import _report
from stecal.cli._console import columns, fields, say, working
from stecal.cli._outputs import NETCDF, checked_figure, checked_output, save_figure
from stecal.errors import DataWarning, InputError
from stecal.io.netcdf import write_result
from stecal.preparation import prepare

SUMMARY = "simulate a station and calibrate it, with no need of data"
USAGE = "[-o FOLDER] [--seed N]"
DESCRIPTION = """\
Simulate a day of a low-latitude GPS station under NeQuick, write its RINEX and SP3
files, calibrate those files by each method, and compare with the known truth.
It needs neither data nor a network."""
EXAMPLES = """\
  stecal demo
  stecal demo -o another --seed 1
"""

# The low-latitude site of Brunini and Azpilicueta (2009), on the first of their days there.
_SITE, _DAY, _AZ = (-22.12, -51.41), "2006-05-12", 75
_METHOD_LABELS = {"bayes": "bayes (default)", "satellite": "satellite", "arc": "arc"}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add = parser.add_argument
    add(
        "-o",
        "--output",
        default="stecal-demo",
        metavar="FOLDER",
        help="where the files go (default: stecal-demo)",
    )
    add("--seed", type=int, default=0, metavar="N", help="of biases, noise and slips (default: 0)")


def run(options: argparse.Namespace) -> int:
    """Simulate, calibrate, score and save."""
    from stecal.synthetic import NeQuick, simulate

    folder = pathlib.Path(options.output).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {folder}: {error.strerror}. Choose another.") from error
    output = checked_output(str(folder / "tec.nc"), NETCDF)
    try:
        figure, advice = checked_figure(str(folder / "demo.png")), ""
    except ImportError as error:
        figure, advice = None, f"none. {error}"

    with working("Simulating a day (the first run compiles NeQuick)"):
        station = simulate(*_SITE, _DAY, truth=NeQuick(_AZ), seed=options.seed)
        (observations,), orbits = station.write(folder)
    with working("Calibrating"):
        results = _calibrate_by_each_method(observations, orbits)
    write_result(results["bayes"].assign_attrs(comment="From simulated observations."), output)
    if figure:
        save_figure(partial(plot.comparison, results, station.truth), figure)

    _print_scores(results, station.truth)
    files = {"input": f"{observations}, {orbits}", "result": str(output)}
    say("", "Files", *fields(files | {"figure": advice or str(figure)}))
    say(
        "",
        "To do it yourself, with these files or your own",
        "  " + _command_line("stecal", "calibrate", observations, "--orbits", orbits, "-o", output),
        "  " + _command_line("stecal", "plot", output),
    )
    return 0


def _calibrate_by_each_method(
    observations: pathlib.Path, orbits: pathlib.Path
) -> dict[str, xr.Dataset]:
    with warnings.catch_warnings():
        # The table of scores has a column for the negative values of which the library warns.
        warnings.filterwarnings("ignore", ".* are negative", DataWarning)
        tracks = prepare(observations, orbits)
        return {method: estimate(tracks, method) for method in _METHOD_LABELS}


def _print_scores(results: dict[str, xr.Dataset], truth: xr.Dataset) -> None:
    """What was simulated, and how close each method came to it."""
    facts = {
        "truth": f"NeQuick at Az {_AZ}, a quiet Sun, under the crest of the equatorial anomaly",
        "spoiled by": "code biases, bias drift, noise, multipath and cycle slips",
        **_report.coverage(results["bayes"], "stec"),
    }
    say(f"These data are SIMULATED: station {_report.station(results['bayes'])}", *fields(facts))
    heading = ["method", "rms", "mean", "95 % between", "stec_std", "within 2 std", "negative"]
    scores = [_score(_METHOD_LABELS[method], result, truth) for method, result in results.items()]
    say(
        "",
        "Error of slant TEC against the truth, and the median stec_std, in TECu",
        *columns([heading, *scores]),
    )
    say("", "NeQuick is smoother than the real ionosphere: expect greater errors from real data.")


def _score(label: str, result: xr.Dataset, truth: xr.Dataset) -> list[str]:
    kept = np.isfinite(result["stec"].values)
    stec, std = result["stec"].values[kept], result["stec_std"].values[kept]
    error = stec - truth["stec"].reindex_like(result["stec"]).values[kept]
    return [
        label,
        f"{np.sqrt(np.mean(error**2)):.2f}",
        f"{error.mean():+.2f}",
        _report.bounds(*np.percentile(error, [2.5, 97.5])),
        f"{np.median(std):.2f}",
        f"{100 * np.mean(np.abs(error) <= 2 * std):.0f} %",
        f"{100 * np.mean(stec < 0):.1f} %",
    ]


def _command_line(*words: object) -> str:
    """A command as it must be typed in this system's shell."""
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(list(map(str, words)))
