"""The table of a batch's outcomes."""

import pathlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from stecal.batch._days import date_of
from stecal.batch._planning import Job
from stecal.batch._store import Store, attributes, set_aside, source_marks
from stecal.batch._survey import Entry
from stecal.io._rinex.stations import name_from_file


class Row(NamedTuple):
    """The outcome of a station-day, or without a day that of a file."""

    station: str
    day: str | None
    outcome: str
    cause: str
    warnings: str
    file: str


def row_of(job: Job, store: Store, outcome: str, cause: str, warnings: str) -> Row:
    """The row of a job: with its result, or with an input if it failed."""
    file = job.own_files[0].path if cause else str(store.result(job))
    return Row(job.station, date_of(job.day), outcome, cause, warnings, file)


def earlier_rows(
    store: Store, planned: Mapping[pathlib.Path, Row], inputs: Mapping[str, object]
) -> Iterator[Row]:
    """Rows for the results that this run has no job for. Outdated ones are set aside."""
    sources = set(source_marks(inputs))
    for path in store.results():
        if path in planned:
            continue
        attrs = attributes(path)
        if sources.intersection(attrs.get("batch_sources", "").split()):
            # Its file is now unreadable, or of another station or day.
            set_aside(path)
        else:
            station, warnings = attrs.get("station", path.parent.name), attrs.get("warnings", "")
            cause = "Its observations are not among the files of this run."
            yield Row(station, attrs.get("day"), "kept", cause, warnings, str(path))


def unused_rows(entries: list[Entry]) -> Iterator[Row]:
    """Rows for the files that failed or were ignored."""
    for entry in entries:
        if entry.cause:
            yield Row(name_from_file(entry.name), None, entry.role, entry.cause, "", entry.path)


def table(rows: list[Row]) -> pd.DataFrame:
    """The rows by station and day, and those of files last."""
    rows = sorted(rows, key=lambda row: (row.day is None, row.station, row.day or "", row.file))
    frame = pd.DataFrame(rows, columns=list(Row._fields))
    return frame.assign(day=pd.to_datetime(frame["day"]).astype("datetime64[ns]"))
