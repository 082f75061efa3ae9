"""The files that commands write: checked before the work, and whole or absent after it."""

from __future__ import annotations

import argparse
import pathlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

from stecal.cli._console import working
from stecal.errors import InputError
from stecal.exports.cmn import write_cmn
from stecal.exports.madrigal import write_madrigal
from stecal.io.files.output import atomic_path
from stecal.io.files.source import expand
from stecal.plot.canvas import require_matplotlib
from stecal.results import Results, one_station

if TYPE_CHECKING:
    from matplotlib.animation import Animation
    from matplotlib.figure import Figure

NETCDF = (".nc", ".nc4")
CMN, MADRIGAL = (".Cmn",), (".h5", ".hdf5")
FIGURES = (".png", ".pdf", ".svg")
MOVIES = (".gif", ".webp")
DPI = 200


class _Rehearsed(Exception):
    """Stops a write that has shown that it could begin."""


def checked_output(
    name: str, suffixes: tuple[str, ...], *inputs: Iterable[str] | None
) -> pathlib.Path:
    """A path that ends in one of the suffixes, can be written, and is none of the input files.

    The case of the suffix does not matter, and with no suffixes any will do.
    """
    path = pathlib.Path(name)
    with suppress(_Rehearsed), atomic_path(path):
        raise _Rehearsed
    files = [file for given in inputs if given for file in expand(given)]
    if path.expanduser().exists() and any(map(path.expanduser().samefile, files)):
        raise InputError(f"{name} is one of the input files. Name another file to write.")
    if suffixes and path.suffix.lower() not in map(str.lower, suffixes):
        endings = f"{', '.join(suffixes[:-1])} or {suffixes[-1]}"
        raise InputError(f"Cannot tell which format {name} is to have. End its name in {endings}.")
    return path


def checked_figure(name: str, *inputs: Iterable[str] | None) -> pathlib.Path:
    """As :func:`checked_output`, for a figure, which also needs matplotlib."""
    require_matplotlib()
    return checked_output(name, FIGURES, *inputs)


def checked_table_and_figure(
    options: argparse.Namespace,
) -> tuple[pathlib.Path | None, pathlib.Path | None]:
    """The netCDF file and the figure, if asked for, of a command that takes ``--colocated``."""
    inputs = options.observations, options.orbits, options.biases, options.colocated
    output = None if options.output is None else checked_output(options.output, NETCDF, *inputs)
    figure = None if options.figure is None else checked_figure(options.figure, *inputs)
    return output, figure


def save_figure(draw: Callable[[Figure], object], path: pathlib.Path, dpi: int = DPI) -> None:
    """Draw on a figure that needs no display, and save it in the format of the path's suffix."""
    from matplotlib.figure import Figure

    with working("Drawing"), atomic_path(path) as temporary:
        figure = Figure(layout="constrained")
        draw(figure)
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=dpi)


def save_animation(animation: Animation, path: pathlib.Path, dpi: int | None = None) -> None:
    """Draw every frame, and save them in the format of the path's suffix."""
    with working("Drawing"), atomic_path(path) as temporary:
        # The writer takes the format from the file's ending, which the temporary file lacks.
        named = temporary.with_suffix(path.suffix.lower())
        try:
            animation.save(named, dpi=dpi)
            named.replace(temporary)
        finally:
            named.unlink(missing_ok=True)


def is_export(path: pathlib.Path) -> bool:
    """Whether a path's suffix is that of a .Cmn or a Madrigal file."""
    return path.suffix.lower() in map(str.lower, (*CMN, *MADRIGAL))


def export(results: Results, path: pathlib.Path) -> None:
    """Write a .Cmn or a Madrigal file, as the path's suffix says."""
    if path.suffix.lower() in MADRIGAL:
        write_madrigal(results, path)
    else:
        write_cmn(one_station(results), path)
