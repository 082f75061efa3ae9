"""The output folder: the results, the summary, and what spares a later run its work."""

import dataclasses
import hashlib
import json
import os
import pathlib
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import pandas as pd

from stecal._version import __version__
from stecal.batch._days import date_of
from stecal.batch._guard import guarded
from stecal.batch._planning import Job
from stecal.batch._survey import Entry
from stecal.errors import InputError
from stecal.io._bytes.output import atomic_path, safe_name
from stecal.io.table import inert_text

Index = dict[str, tuple[list[Any], list[Entry]]]
"""For each path: the state of the file when it was surveyed, and its entries."""


@dataclasses.dataclass(frozen=True)
class Store:
    """The layout of an output folder."""

    folder: pathlib.Path

    @property
    def summary(self) -> pathlib.Path:
        """The table of outcomes."""
        return self.folder / "summary.csv"

    @property
    def private(self) -> pathlib.Path:
        """The folder of everything that can be made again."""
        return self.folder / ".stecal"

    def result(self, job: Job) -> pathlib.Path:
        """The file of a station-day."""
        name = safe_name(job.station).upper()
        return self.folder / name / f"{name}_{date_of(job.day)}.nc"

    def results(self) -> list[pathlib.Path]:
        """All the results that there are, by station and day."""
        return sorted(path for path in self.folder.glob("*/*.nc") if _is_result(path))

    def holds(self, file: str) -> bool:
        """Whether a file is output, and so no input even if it lies among the inputs."""
        path = pathlib.Path(file.removesuffix(".stale"))
        if _is_result(path):
            return path.parent.parent.resolve() == self.folder
        return path.name == self.summary.name and path.resolve() == self.summary

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs out, and clear away what killed processes left behind."""
        import locket

        try:
            (self.private / "days").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.folder}: {error.strerror}. Choose another output folder."
            ) from error
        with ExitStack() as stack:
            try:
                with suppress(OSError):  # some network file systems have no locks
                    stack.enter_context(locket.lock_file(str(self.private / "lock"), timeout=0))
            except locket.LockError:
                raise InputError(
                    f"Another run is writing to {self.folder}. Let it end, or choose another."
                ) from None
            self._sweep()
            stack.callback(self._sweep)
            yield

    def _sweep(self) -> None:
        for pattern in (".stecal-*.tmp", "*/.stecal-*.tmp", ".stecal/days/.stecal-*.tmp"):
            for temporary in self.folder.glob(pattern):
                with suppress(OSError):
                    temporary.unlink()

    def read_index(self) -> Index:
        """What earlier runs of this release found in the files."""
        try:
            stored = json.loads((self.private / "index.json").read_bytes())[__version__]
            return {
                path: (state, [Entry.from_json(fields) for fields in entries])
                for path, (state, entries) in stored.items()
            }
        except (OSError, ValueError, KeyError, TypeError):
            return {}

    def write_index(self, index: Index) -> None:
        """Save the index, but for files that failed, which deserve another try."""
        stored = {
            path: (state, [dataclasses.astuple(entry) for entry in entries])
            for path, (state, entries) in index.items()
            if all(entry.role != "failed" for entry in entries)
        }
        _write_json(self.private / "index.json", {__version__: stored})

    def note_days(self, entry: Entry, days: tuple[int, ...]) -> None:
        """Record the days that a file turned out to hold, against the word of its header."""
        _write_json(self.private / "days" / entry.digest, days)

    def noted_days(self) -> dict[str, tuple[int, ...]]:
        """What :meth:`note_days` recorded, by the digest of the file."""
        notes = (self.private / "days").glob("[!.]*")
        return {note.name: tuple(json.loads(note.read_bytes())) for note in notes}

    def current(self, job: Job) -> dict[str, Any]:
        """The attributes of a job's result if it is up to date. Any other result is set aside."""
        path = self.result(job)
        for candidate in (path, stale(path)):
            attrs = attributes(candidate)
            if attrs.get("batch_fingerprint") == job.fingerprint:
                candidate.replace(path)
                return attrs
        set_aside(path)
        return {}

    def write_summary(self, summary: pd.DataFrame) -> None:
        """Save the summary so that no spreadsheet takes a header's text for a formula."""
        texts = {name: summary[name].map(inert_text) for name in summary.columns.drop("day")}
        with atomic_path(self.summary) as temporary:
            summary.assign(**texts).to_csv(
                temporary, index=False, errors="backslashreplace", lineterminator="\n"
            )


def _is_result(path: pathlib.Path) -> bool:
    return bool(re.fullmatch(rf"{re.escape(path.parent.name)}_\d{{4}}-\d\d-\d\d\.nc", path.name))


def _write_json(path: pathlib.Path, content: object) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps(content), "ascii")


def stale(path: pathlib.Path) -> pathlib.Path:
    """Where an outdated result waits until a new one takes its place."""
    return path.with_name(f"{path.name}.stale")


def set_aside(path: pathlib.Path) -> None:
    """Keep a result from passing as current."""
    with suppress(FileNotFoundError):
        path.replace(stale(path))


def attributes(path: pathlib.Path) -> dict[str, Any]:
    """The attributes of a result; none if it is missing or damaged."""
    if path.is_file():
        with guarded():
            import netCDF4

            with netCDF4.Dataset(path) as stored:
                return dict(stored.__dict__)
    return {}


def source_marks(paths: Iterable[str]) -> list[str]:
    """Tokens by which a result knows its files again, without telling where they are."""
    return [hashlib.sha256(os.fsencode(path)).hexdigest()[:16] for path in paths]
