"""A batch from its files to its summary."""

from __future__ import annotations

import pathlib
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from stecal.batch._cluster import Cluster
from stecal.batch._planning import Block, plan
from stecal.batch._settings import Settings, make_settings
from stecal.batch._store import Store, is_of_another_release
from stecal.batch._window import BlockOutcome, calibrate_block
from stecal.core.checks import Duration
from stecal.core.datasets import Path, Paths, warn
from stecal.core.parallel import Report, progress_bar, require_dask, run_each
from stecal.core.station_warnings import warn_by_kind
from stecal.errors import InputError
from stecal.inventory.days import date_of
from stecal.inventory.files import Entry, roles_of_files, usable_entries
from stecal.inventory.stations import Site, group_by_station
from stecal.inventory.surveying import Surveyor
from stecal.io.rinex.stations import name_from_file

if TYPE_CHECKING:
    from distributed import Client


def calibrate_many(
    observations: Paths,
    orbits: Paths,
    output: Path,
    *,
    biases: Paths | None = None,
    client: Client | str | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    overlap: Duration = 86400.0,
    block_days: int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Calibrate every station-day in some folders, in parallel, and save each as netCDF.

    A station-day that fails stops no other, and running again does only what is missing or out of
    date. It needs the ``batch`` extra. See :doc:`/batch`.

    Parameters
    ----------
    observations, orbits, biases
        A folder, which is searched to any depth, a glob, a file, or a list of them. Files are
        told apart and matched by their content, so all may be the same folder.
    output
        The folder of the results, for :func:`open_results`. It is created if need be.
    client, workers
        A Dask client or a scheduler's address, whose workers must see the same paths. Without
        one, so many processes are started here: by default one for each core and 2 GiB of memory.
    progress
        Whether to show a progress bar. By default only in a terminal or a notebook.
    block_days
        How many days are calibrated together, and share their code biases. By default 10, and
        fewer for data denser than 30 s; 1 if ``overlap`` is less than a day.
    overlap
        How much of the day before and of the day after is calibrated with a block. A block of a
        week or more takes six hours at most. [s]
    **options
        Settings of :func:`~stecal.calibrate`, such as ``method``, ``systems``, ``elevation_mask``.

    Returns
    -------
    pandas.DataFrame
        A row for each station-day and each unused file, with ``station``, ``day``, ``outcome``,
        ``cause``, ``warnings`` and ``file``. It is also saved as ``summary.csv``. Failures give
        one warning, and so does each kind of warning in the table.

    Raises
    ------
    InputError
        If an option is wrong, or the files include no observations or no orbits at all. Also if
        the disk fills up, or the cluster stops or has no workers; what is saved by then is kept.

    Examples
    --------
    >>> summary = calibrate_many("rinex/2020", "orbits/2020", "tec")  # doctest: +SKIP
    >>> summary[summary.outcome == "failed"]  # doctest: +SKIP
    """
    require_dask()
    settings = make_settings(options, overlap, block_days, biases is not None)
    store = Store(pathlib.Path(output).expanduser().resolve())
    cluster = Cluster(client, workers, store.notes / "cluster.log")
    given = {"observations": observations, "orbits": orbits}
    given |= {} if biases is None else {"biases": biases}
    roles = roles_of_files(given, store.is_output)

    with store.claimed():
        if store.read_network():
            raise InputError(f"{store.folder} holds a network's results. Choose another folder.")
        with cluster:
            with store.indexed() as index:
                surveyor = Surveyor(index, cluster.client, progress)
                entries = usable_entries(surveyor.entries(roles, settings.date), given)
            known = store.read_stations()
            stations = group_by_station((e for e in entries if e.role == "observations"), known)
            if options.get("position") is not None and len(stations) > 1:
                raise InputError(
                    f"position= is that of one station, and the files are of {len(stations)}. "
                    "Leave it out, or give the files of one station."
                )
            store.write_stations(stations + known)
            store.summary.unlink(missing_ok=True)
            products = [entry for entry in entries if entry.role in ("orbits", "biases")]
            rows = _Run(settings, store, cluster, surveyor).calibrate_stations(stations, products)
        summary = _table([*rows.values(), *_earlier_rows(store, rows), *_unused_rows(entries)])
        store.write_summary(summary)
    done = summary[summary["outcome"] == "done"].itertuples()
    messages = [(row.station, text) for row in done for text in row.warnings.splitlines()]
    warn_by_kind(messages, kept_in=str(store.summary))
    if causes := summary["cause"][summary["outcome"] == "failed"].tolist():
        warn(f"{len(causes)} failed, as {store.summary} lists. The first: {causes[0]}")
    return summary


class _Row(NamedTuple):
    """The outcome of a station-day, or without a day that of a file."""

    station: str
    day: str | None
    outcome: str
    cause: str
    warnings: str
    file: str


class _Run:
    """The calibration of all blocks that are due."""

    def __init__(
        self, settings: Settings, store: Store, cluster: Cluster, surveyor: Surveyor
    ) -> None:
        self.settings, self.store, self.cluster = settings, store, cluster
        self.surveyor = surveyor
        self.rows: dict[tuple[str, int], _Row] = {}  # by a block's fingerprint and the day

    def calibrate_stations(
        self, stations: list[Site], products: list[Entry]
    ) -> dict[pathlib.Path, _Row]:
        """Do what is not up to date, and give the row of each station-day under its result's path.

        A file that is read may turn out to hold other days than its header says. Then there is a
        new plan, and a further round for the blocks that this changes.
        """
        while True:
            blocks = [self._with_due_days(b) for b in plan(stations, products, self.settings)]
            corrections = self._calibrate_blocks([block for block in blocks if block.due])
            if not corrections:
                break
            for station in stations:
                station.files = [corrections.get(entry, entry) for entry in station.files]
            for entry, corrected in corrections.items():
                self.surveyor.correct(entry, corrected)
            self.store.write_index(self.surveyor.index)
        return {
            self.store.result(block.folder, day): self.rows[block.fingerprint, day]
            for block in blocks
            for day in block.days
        }

    def _with_due_days(self, block: Block) -> Block:
        """A block with the days that need work. Each of the others has or gets its row."""
        due = []
        for day in block.days:
            if (block.fingerprint, day) in self.rows:
                continue
            if attrs := self.store.current(self.store.result(block.folder, day), block.fingerprint):
                self._add_row(block, day, "current", Report(warnings=[attrs["warnings"]]))
            else:
                due.append(day)
        return replace(block, due=tuple(due))

    def _calibrate_blocks(self, blocks: list[Block]) -> dict[Entry, Entry]:
        """Add the rows of the due days, and give a corrected entry for each misdated file."""
        if not blocks:
            return {}
        # The long blocks go first, so that at the end no worker waits long for another.
        blocks.sort(key=lambda block: (-len(block.days), block.days[0]))
        work = partial(calibrate_block, self.settings, self.store)
        total = sum(len(block.due) for block in blocks)
        corrections: dict[Entry, Entry] = {}
        with (
            closing(run_each(work, blocks, self.cluster.client(len(blocks)))) as reports,
            progress_bar("Calibrating", "station-day", total, self.surveyor.progress) as advance,
        ):
            for block, report in reports:
                failure = Report[None](cause=report.cause)
                outcome = report.value or BlockOutcome(dict.fromkeys(block.due, failure))
                if outcome.unsaved:
                    raise InputError(f"{outcome.unsaved} The days saved so far are kept.")
                corrections |= outcome.corrections
                for day, of_day in outcome.days.items():
                    self._add_row(block, day, "failed" if of_day.cause else "done", of_day)
                advance(len(block.due))
        return corrections

    def _add_row(self, block: Block, day: int, outcome: str, report: Report[None]) -> None:
        if outcome == "failed":
            file = next(entry.path for entry in block.observations if day in entry.days)
        else:
            file = str(self.store.result(block.folder, day))
        warnings = "\n".join(report.warnings)
        row = _Row(block.station, date_of(day), outcome, report.cause, warnings, file)
        self.rows[block.fingerprint, day] = row


def _earlier_rows(store: Store, planned: Mapping[pathlib.Path, _Row]) -> Iterator[_Row]:
    """Rows for the results of station-days that this run was given no observations of."""
    for path in store.results() + store.results(".nc.stale"):
        is_stale = path.suffix == ".stale"
        if (path.with_suffix("") if is_stale else path) in planned:
            continue
        attrs = store.attributes(path)
        outcome, cause = "kept", "Its observations are not among the files of this run."
        if not attrs:
            outcome, cause = "failed", f"{path.name} is damaged. Give its observations again."
        elif is_stale:
            cause += " An earlier run found it out of date, so open_results leaves it out."
        elif is_of_another_release(attrs):
            cause += f" It was made by stecal {attrs.get('stecal_version')}."
        station = attrs.get("station", path.parent.name)
        day = path.name.partition(".")[0].rpartition("_")[2]
        yield _Row(station, day, outcome, cause, attrs.get("warnings", ""), str(path))


def _unused_rows(entries: list[Entry]) -> Iterator[_Row]:
    """Rows for the files that failed or were ignored."""
    for entry in entries:
        if entry.cause:
            yield _Row(name_from_file(entry.name), None, entry.role, entry.cause, "", entry.path)


def _table(rows: list[_Row]) -> pd.DataFrame:
    """The rows by station and day, and those of files last."""
    rows = sorted(rows, key=lambda row: (row.day is None, row.station, row.day or "", row.file))
    frame = pd.DataFrame(rows, columns=list(_Row._fields))
    return frame.assign(day=pd.to_datetime(frame["day"]).astype("datetime64[ns]"))
