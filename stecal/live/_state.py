"""All that a calibration carries from one epoch to the next, and the folder that keeps it.

The folder holds one SQLite database, so each save is whole or absent however the process ends.
Its ``user_version`` is the format's version. Nothing in it is pickled.

``notes``  by name, what is replaced at a save: ``progress`` as JSON, the others as ``.npz``
``logs``   blocks of rows (``recent``) and of samples (``history``), which are added and expire
"""

import bisect
import errno
import io
import json
import re
import sqlite3
import uuid
import weakref
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, SupportsInt

import filelock
import numpy as np
import xarray as xr

from stecal.core.datasets import Array, Path, warn
from stecal.errors import InputError
from stecal.io.rinex.navigation import parse_navigation
from stecal.live._handovers import handovers
from stecal.live._levelling import LEVEL
from stecal.live._refit import Forecast
from stecal.live._rows import ROW, SAMPLE, SATELLITES
from stecal.live._settings import absolute
from stecal.live._signals import CHOICE
from stecal.live._slips import TRACK
from stecal.orbits import broadcast_orbits

STATE_VERSION = 1
"""Raised, with a migration in :class:`Folder`, whenever a release changes what is stored."""

_ORBIT_REACH = np.timedelta64(20, "h")  # from noon
_TABLES = {"choices": CHOICE, "tracks": TRACK, "levels": LEVEL}
_LOGS = {"recent": ROW, "history": SAMPLE}


@dataclass
class Progress:
    """The plain part of a state. Times are nanoseconds of ``datetime64``, and 0 for none."""

    first: int = 0
    last: int = 0
    """The first and the last epoch that were given out."""
    written: int = 0
    """The last epoch in the daily files."""
    cold_since: int = 0
    """When the biases were last unknown."""
    next_refit: int = 0
    refit_began: int = 0
    """The time of the refit that is not yet in use."""
    receiver: int = 0
    equipment: list[str] = field(default_factory=list)
    stated_position: list[float] = field(default_factory=list)
    attrs: dict[str, Any] = field(default_factory=dict)
    signals: dict[str, list[str]] = field(default_factory=dict)
    channels: dict[str, float] = field(default_factory=dict)
    """As a refit has confirmed them, or else as they were first stated."""
    dropped: dict[str, int] = field(default_factory=lambda: {"late_epochs": 0})
    files: dict[str, int] = field(default_factory=dict)
    """How many bytes of each followed file have been read."""


class Log:
    """Blocks of rows in order of time."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.dtype = dtype
        self.blocks: list[Array] = []
        self.unsaved: list[Array] = []
        self.expired = 0

    def add(self, rows: Array) -> None:
        """Append rows that are later than all before."""
        if rows.size:
            self.blocks.append(rows)
            self.unsaved.append(rows)

    def between(self, start: int, stop: int) -> Array:
        """A copy of the rows from one time to before another."""
        # As bytes, since numpy joins structured arrays field by field.
        blocks = self.blocks[bisect.bisect_left(self.blocks, start, key=_end) :]
        rows = np.frombuffer(bytearray().join(map(np.ndarray.tobytes, blocks)), self.dtype)
        return rows[slice(*np.searchsorted(rows["time"].astype(np.int64), [start, stop]))]

    def expire(self, before: int) -> None:
        """Let go of the blocks that end before a time."""
        self.expired = max(self.expired, before)
        for blocks in (self.blocks, self.unsaved):
            del blocks[: bisect.bisect_left(blocks, before, key=_end)]


def _end(rows: Array) -> int:
    return int(rows["time"][-1].astype(np.int64))


class State:
    """A cold start, until a :class:`Folder` fills it."""

    def __init__(self) -> None:
        self.progress = Progress()
        self.choices, self.tracks, self.levels = (
            np.zeros(SATELLITES.size, dtype) for dtype in _TABLES.values()
        )
        self.recent, self.history = (Log(dtype) for dtype in _LOGS.values())
        self.forecast: Forecast | None = None
        self.orbits = broadcast_orbits(parse_navigation(b"3 N END OF HEADER", ""))  # none yet
        self._narrowed: tuple[xr.Dataset | None, object, xr.Dataset] = None, None, self.orbits
        self._handovers: tuple[xr.Dataset, list[tuple[str, np.datetime64]]] = self.orbits, []
        self._said: set[str] = set()

    def handovers(self, history: int) -> list[tuple[str, np.datetime64]]:
        """Each number that the orbits show to pass to another satellite, and when."""
        if self._handovers[0] is not self.orbits:
            self._handovers = self.orbits, handovers(self.orbits, history)
        return self._handovers[1]

    def orbits_for(self, time: np.datetime64) -> xr.Dataset:
        """The records that serve the day of an epoch, which are quicker to search than all."""
        day = time.astype("M8[D]")
        if self._narrowed[0] is not self.orbits or self._narrowed[1] != day:
            noon = day + np.timedelta64(12, "h")
            near = {
                table: np.abs(self.orbits[f"{table}_time"].values - noon) < _ORBIT_REACH
                for table in self.orbits.dims
                if f"{table}_time" in self.orbits
            }
            self._narrowed = self.orbits, day, self.orbits.isel(near)
        return self._narrowed[2]

    def count(self, **dropped: SupportsInt) -> None:
        """Add to the counts of what was left out."""
        for reason, count in dropped.items():
            self.progress.dropped[reason] = self.progress.dropped.get(reason, 0) + int(count)

    def warn_once(self, messages: Iterable[str]) -> None:
        """Warn once of each kind of trouble, which would otherwise be repeated for months."""
        for message in messages:
            # The kind is the start of the text, without its names, numbers and times.
            kind = " ".join(re.findall(r"(?<!\S)[a-z]+(?!\S)", message)[:6])
            if kind not in self._said:
                self._said.add(kind)
                warn(message)


class Folder:
    """A state's home. Other processes are locked out; in this one, the last to open it wins."""

    def __init__(self, path: Path, state: State) -> None:
        self.path, self._state = absolute(path, "state"), state
        self._owner = uuid.uuid4().int >> 97  # SQLite's application_id has 32 bits and a sign
        lock = filelock.FileLock(self.path / "lock", thread_local=False, is_singleton=True)
        with ExitStack() as stack:
            try:
                self.path.mkdir(parents=True, exist_ok=True)
                stack.enter_context(lock.acquire(timeout=0))
                self._database = sqlite3.connect(
                    self.path / "state.sqlite", isolation_level=None, check_same_thread=False
                )
                stack.callback(self._database.close)
                self._open()
                self._load()
            except filelock.Timeout:
                raise InputError(
                    f"Another process is using the state {path}. Let it end, or choose another."
                ) from None
            except InputError:
                raise
            except (OSError, sqlite3.OperationalError) as error:
                raise InputError(
                    f"Cannot keep a state in {path}: {error}. Make room, or choose another folder."
                ) from error
            except (
                sqlite3.DatabaseError,
                zipfile.BadZipFile,
                ValueError,
                TypeError,
                KeyError,
            ) as error:
                raise InputError(
                    f"The state {path} is damaged ({error}). Move it away to start cold."
                ) from error
            self.close = weakref.finalize(self, stack.pop_all().close)
        self._saved: dict[str, Any] = {"forecast": state.forecast, "orbits": state.orbits}

    def _open(self) -> None:
        run = self._database.execute
        (version,) = run("PRAGMA user_version").fetchone()
        if version > STATE_VERSION:
            raise InputError(
                f"The state {self.path} has format version {version}, and this release reads up "
                f"to {STATE_VERSION}. Upgrade stecal."
            )
        run("PRAGMA journal_mode = WAL")
        run("PRAGMA synchronous = FULL")
        with self._transaction():
            run("CREATE TABLE IF NOT EXISTS notes (name TEXT PRIMARY KEY, content BLOB)")
            run("CREATE TABLE IF NOT EXISTS logs (name TEXT, last INTEGER, content BLOB)")
            run("CREATE INDEX IF NOT EXISTS by_time ON logs (name, last)")
            run(f"PRAGMA user_version = {STATE_VERSION}")
            run(f"PRAGMA application_id = {self._owner}")

    def _load(self) -> None:
        state, run = self._state, self._database.execute
        notes = dict(run("SELECT name, content FROM notes"))
        if not notes:
            return
        state.progress = Progress(**json.loads(notes.pop("progress")))
        arrays = {name: dict(np.load(io.BytesIO(content))) for name, content in notes.items()}
        for name in _TABLES:
            getattr(state, name)[arrays["satellites"]["seen"]] = arrays["satellites"][name]
        if arrays.get("forecast"):
            state.forecast = Forecast(**arrays["forecast"])
        if arrays.get("orbits"):
            state.orbits = _orbits_from(arrays["orbits"], state.orbits)
        for name, dtype in _LOGS.items():
            blocks = run("SELECT content FROM logs WHERE name = ? ORDER BY last", [name])
            getattr(state, name).blocks = [np.frombuffer(block, dtype) for (block,) in blocks]

    def save(self) -> None:
        """Store what has changed. After an ``OSError`` the next call tries all of it again."""
        state, run = self._state, self._database.execute
        if not self.close.alive:
            raise InputError(f"The state {self.path} was closed. Open it anew to go on.")
        seen = np.flatnonzero(state.choices["served"])
        tables = {name: getattr(state, name)[seen] for name in _TABLES}
        notes = {"progress": json.dumps(vars(state.progress), default=np.generic.item).encode()}
        notes["satellites"] = _packed(tables | {"seen": seen})
        if state.forecast is not self._saved["forecast"]:
            notes["forecast"] = _packed(state.forecast._asdict() if state.forecast else {})
        if state.orbits is not self._saved["orbits"]:
            notes["orbits"] = _packed(_arrays_of(state.orbits))
        try:
            with self._transaction():
                if run("PRAGMA application_id").fetchone() != (self._owner,):
                    raise InputError(
                        f"Another LiveCalibration has taken over the state {self.path}. Use that."
                    )
                self._database.executemany("REPLACE INTO notes VALUES (?, ?)", notes.items())
                for name in _LOGS:
                    log = getattr(state, name)
                    for rows in log.unsaved:
                        run("INSERT INTO logs VALUES (?, ?, ?)", [name, _end(rows), rows.tobytes()])
                    run("DELETE FROM logs WHERE name = ? AND last < ?", [name, log.expired])
        except sqlite3.OperationalError as error:
            number = errno.ENOSPC if error.sqlite_errorcode == sqlite3.SQLITE_FULL else errno.EIO
            raise OSError(
                number, f"Cannot save the state {self.path}: {error}. Make room."
            ) from error
        self._saved = {"forecast": state.forecast, "orbits": state.orbits}

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._database.execute("BEGIN IMMEDIATE")
        with self._database:  # which commits, or rolls back
            yield


def _packed(arrays: Mapping[str, Any]) -> bytes:
    stream = io.BytesIO()
    np.savez(stream, **arrays)
    return stream.getvalue()


def _arrays_of(orbits: xr.Dataset) -> dict[str, Array]:
    """Each variable under its name and dimensions, such as ``"precise_position precise xyz"``."""
    return {
        " ".join(map(str, [name, *variable.dims])): (
            variable.values.astype(str) if variable.dtype.kind in "OT" else variable.values
        )
        for name, variable in orbits.variables.items()
    }


def _orbits_from(arrays: Mapping[str, Array], empty: xr.Dataset) -> xr.Dataset:
    stored = {key.split()[0]: (key.split()[1:], values) for key, values in arrays.items()}
    return xr.Dataset({**empty.variables, **stored})
