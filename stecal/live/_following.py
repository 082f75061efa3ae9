"""A source joined to a calibration, and to the daily files."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from stecal.core.checks import Duration, in_seconds
from stecal.core.datasets import Path, Paths, collected_warnings, warn
from stecal.errors import InputError
from stecal.io.streams.dating import check_date
from stecal.live._calibration import Run
from stecal.live._connections import Connection, is_connection
from stecal.live._days import DailyFiles
from stecal.live._intake import as_dataset
from stecal.live._schedule import REFIT_TIME
from stecal.live._settings import Settings, absolute
from stecal.live._sources import Files, OrbitFiles, Piece, from_connection

_Value = TypeVar("_Value")
_KINDS = (os.path.isfile, os.path.isdir)  # which unlike pathlib's raise nothing for any name
_DISK_PAUSE = 2.0  # s between two tries at a full disk


def follow(
    source: Path,
    *,
    orbits: Paths | xr.Dataset | None = None,
    state: Path | None = None,
    output: Path | None = None,
    date: Any = None,
    timeout: Duration = 60.0,
    stop_after: Duration | None = None,
    **options: Any,
) -> Generator[xr.Dataset, None, None]:
    """Calibrate a receiver's data as they arrive, and give a result for each few new epochs.

    A broken connection is opened again, and a full disk is waited out, each with a
    :class:`~stecal.DataWarning`. :doc:`/live` goes from the cable to a plot.

    Parameters
    ----------
    source
        ``ntrip://host:port/MOUNTPOINT``, or ``ntrips://`` for TLS; ``tcp://host:port``; a serial
        port such as ``/dev/ttyACM0`` or ``COM3?baud=460800``; a growing file; or a folder in which
        files appear. A caster's login is taken from ``STECAL_NTRIP_USER`` and
        ``STECAL_NTRIP_PASSWORD``, or else from ``.netrc``.
    orbits
        Needed unless the source has ephemerides. A glob is watched for new files.
    state
        A folder from which a later call goes on. By default ``state`` within ``output``, if any.
    output
        A folder for daily files, which :func:`~stecal.open_results` opens at any time.
    date
        A day within three of the first data, for a recording of RTCM 3 that does not tell its week.
    timeout
        Silence after which a connection is opened again. [s]
    stop_after
        Silence after which the iterator ends. By default it never does. [s]
    **options
        As for :class:`LiveCalibration`. ``station`` is by default a caster's mountpoint.

    Returns
    -------
    iterator of xarray.Dataset
        What :meth:`LiveCalibration.update` returns, but never without an epoch.

    Raises
    ------
    InputError
        If the source does not exist or refuses the first connection's login, mountpoint or
        certificate, or another process is using the state.

    Examples
    --------
    >>> for tec in follow("/dev/ttyACM0", state="state"):  # doctest: +SKIP
    ...     print(tec.time.values[-1], tec.zenith_vtec.values[-1])
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"source is a {type(source).__name__}. Give an address or a path.")
    timeout = in_seconds(timeout, "timeout")
    patience = np.inf if stop_after is None else in_seconds(stop_after, "stop_after")
    check_date(date)
    text, connection = os.fspath(source), None
    if is_connection(text):
        connection = Connection(text, timeout)
        options["station"] = options.get("station") or connection.mountpoint
    elif not any(is_kind(os.path.expanduser(text)) for is_kind in _KINDS):  # noqa: PTH111
        raise InputError(
            f"There is no file, folder or serial port {text.rpartition('@')[2]}. Check the path, "
            "or begin an address with ntrip://, ntrips:// or tcp://."
        )
    folder = None if output is None else absolute(output, "output")
    state = folder / "state" if state is None and folder else state
    run = Run(Settings(**options), state, has_output=folder is not None)
    watched = None if isinstance(orbits, xr.Dataset | None) else OrbitFiles(orbits)
    run.add_orbits(watched.changed() if watched else orbits)

    if connection:
        name, pieces = connection.name, from_connection(connection, date)
    else:
        own = [absolute(path, "state") for path in (state, output) if path is not None]
        name, pieces = text, Files(absolute(text, "source"), run.state, date, own).pieces()
    pieces = _watched(pieces, run, name, timeout, patience)
    return _results(pieces, run, watched, None if folder is None else DailyFiles(folder, run))


def _results(
    pieces: Generator[Piece, None, None],
    run: Run,
    orbits: OrbitFiles | None,
    days: DailyFiles | None,
) -> Generator[xr.Dataset, None, None]:
    with ExitStack() as stack:
        stack.enter_context(closing(run))
        if days:
            stack.enter_context(closing(days))
            stack.callback(days.write, at_once=True)
        stack.enter_context(closing(pieces))
        first = run.saved
        for piece in pieces:
            if orbits:
                _add_new_files(orbits, run)
            run.add_orbits(piece.orbits)
            if piece.observations is not None:
                try:
                    _take(piece.observations, run)
                except InputError as error:
                    # At the start it is likely the wrong state, and later a stray file.
                    if run.saved == first:
                        raise
                    run.state.warn_once([f"Some data were passed over. {error}"])
                result = _with_room(partial(run.give, np.zeros(0, str)))
                if result.sizes["time"]:
                    yield result
            if days:
                _with_room(days.write)


def _take(observations: xr.Dataset, run: Run) -> None:
    losses = {key: n for key, n in observations.attrs.items() if key.startswith("dropped_")}
    run.state.count(**{key.removeprefix("dropped_"): n for key, n in losses.items()})
    # Epochs that come in bulk are late already, so they wait for their refit as in a replay.
    is_backlog = np.ptp(observations["time"].values) > np.timedelta64(REFIT_TIME, "ns")
    run.take(as_dataset(observations, run.settings), patient=bool(is_backlog))


def _add_new_files(orbits: OrbitFiles, run: Run) -> None:
    with collected_warnings() as remarks, suppress(InputError, OSError):  # if none matches just now
        for file in orbits.changed():
            try:
                run.add_orbits(file)
            except InputError as error:
                remarks.append(f"A file of orbits was passed over. {error}")
    run.state.warn_once(remarks)


def _with_room(write: Callable[[], _Value]) -> _Value:
    """Try until the disk takes it. Meanwhile nothing is given out, and the source's data wait."""
    is_reported = False
    while True:
        try:
            return write()
        except OSError as error:
            if not is_reported:
                warn(f"{error.strerror or error} Waiting until it can be written.")
            is_reported = True
            time.sleep(_DISK_PAUSE)


def _watched(
    pieces: Generator[Piece, None, None], run: Run, name: str, timeout: float, stop_after: float
) -> Generator[Piece, None, None]:
    """The pieces until a long silence, with a warning when data come and yield nothing."""
    heard, barren_since, last, has_epochs = time.monotonic(), np.inf, run.saved, False
    with closing(pieces):
        for piece in pieces:
            yield piece
            now = time.monotonic()
            has_epochs |= piece.observations is not None
            if run.saved != last:
                last, barren_since, has_epochs = run.saved, np.inf, False
            elif piece.has_bytes and piece.orbits is None:
                barren_since = min(barren_since, now)
            heard = now if piece.has_bytes else heard
            has_ended = now - heard > stop_after
            if barren_since < now and (now - barren_since > timeout or has_ended):
                run.state.warn_once([f"{name}: {_why_barren(piece, has_epochs, run)}"])
            if has_ended:
                return


def _why_barren(piece: Piece, has_epochs: bool, run: Run) -> str:
    if piece.is_undated:
        return "the data do not tell their week. Give date=, or have the ephemerides sent."
    if not has_epochs:
        return (
            "bytes arrive, but no observations in RTCM 3, UBX, SBF or RINEX. Check the baud rate, "
            "and that the receiver sends its raw measurements."
        )
    counts = ", ".join(
        f"{n} {why.replace('_', ' ')}" for why, n in run.state.progress.dropped.items() if n
    )
    return (
        f"epochs arrive, but give no new TEC (dropped so far: {counts}). They need two bands, and "
        "ephemerides or orbits."
    )
