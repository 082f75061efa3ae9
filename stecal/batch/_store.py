"""The output folder: the results, the summary, and the notes that spare a later run its work.

====================================== =========================================================
``AREG00PER/AREG00PER_2020-01-02.nc``  a result; ``.nc.stale`` while it is out of date
``summary.csv``                        the outcomes of the last run
``network.json``                       in place of the summary, if the results are one network's
``.stecal/files.json``                 what each input file holds
``.stecal/stations.json``              the station that each label and folder belongs to
``.stecal/checksums/``                 a hash of each result, by which damage is noticed
====================================== =========================================================

All of ``.stecal`` may be lost: it is then made again from the inputs and the results.
"""

import dataclasses
import json
import os
import pathlib
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stecal.core.parallel import ONE_AT_A_TIME, attempt
from stecal.errors import InputError
from stecal.inventory.days import date_of
from stecal.inventory.files import Entry, file_digest
from stecal.inventory.stations import Site
from stecal.inventory.surveying import Index, file_state
from stecal.io.files.netcdf import netcdf_attributes, open_netcdf
from stecal.io.files.output import atomic_path
from stecal.io.netcdf import FORMAT_VERSION, read_result, write_result
from stecal.io.table import inert_text
from stecal.version import __version__

NETWORK_FORMAT = 1
"""Raised whenever a release changes the meaning of ``network.json``."""

# A result is no mere older version of its successor if this much of it lies at other times...
_SHARE_AT_OTHER_TIMES = 0.1
_OTHER_PLACE = 10e3  # m; ...or if its station is this far away.


@dataclasses.dataclass(frozen=True)
class Store:
    """An output folder."""

    folder: pathlib.Path

    @property
    def summary(self) -> pathlib.Path:
        """The table of outcomes."""
        return self.folder / "summary.csv"

    @property
    def network(self) -> pathlib.Path:
        """The record of a network."""
        return self.folder / "network.json"

    @property
    def notes(self) -> pathlib.Path:
        """The folder of everything that can be made again."""
        return self.folder / ".stecal"

    def result(self, station_folder: str, day: int) -> pathlib.Path:
        """The file of a station-day."""
        return self.folder / station_folder / f"{station_folder}_{date_of(day)}.nc"

    def results(self, suffix: str = ".nc") -> list[pathlib.Path]:
        """All the results that there are, by station and day."""
        return sorted(path for path in self.folder.glob(f"*/*{suffix}") if _suffix(path) == suffix)

    def is_output(self, file: str) -> bool:
        """Whether a file is no input, even if it lies among the inputs."""
        path = pathlib.Path(file)
        if _suffix(path).endswith((".nc", ".nc.stale")):
            return path.parent.parent.resolve() == self.folder
        return any(
            path.name == own.name and path.resolve() == own for own in (self.summary, self.network)
        )

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs out, and clear away what killed processes left behind."""
        import locket

        with self.writing():
            (self.notes / "checksums").mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            try:
                with suppress(OSError):  # Some network file systems have no locks.
                    stack.enter_context(locket.lock_file(str(self.notes / "lock"), timeout=0))
            except locket.LockError:
                raise InputError(
                    f"Another run is writing to {self.folder}. Let it end, or choose another."
                ) from None
            self._remove_temporary_files()
            stack.callback(self._remove_temporary_files)
            yield

    def _remove_temporary_files(self) -> None:
        for temporary in self.folder.rglob(".stecal-*.tmp"):
            with suppress(OSError):
                temporary.unlink()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Turn a failure to write, as on a full disk, into one clear message."""
        try:
            yield
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise InputError(
                f"Cannot write to {self.folder}: {cause}. Make room, or choose another folder."
            ) from error

    # Results

    def save(self, result: xr.Dataset, path: pathlib.Path) -> list[str]:
        """Write a result in place of its predecessor, and give any warning that is due."""
        import dask

        predecessor = path if path.exists() else stale(path)
        warnings = []
        with self.writing(), ONE_AT_A_TIME:
            path.parent.mkdir(exist_ok=True)
            if self._holds_other_data(predecessor, result):
                keepsake = path.with_suffix(f".earlier-{file_digest(predecessor)[:8]}.nc")
                predecessor.replace(keepsake)
                warnings.append(
                    f"The earlier result was of other hours or another place. It is now {keepsake}."
                )
            self._checksum(path).unlink(missing_ok=True)
            # On a worker xarray would open a client, to lock each file through the scheduler.
            with dask.config.set(scheduler="synchronous"):
                write_result(result, path)
            self._write_json(self._checksum(path), [file_state(path), file_digest(path)])
            stale(path).unlink(missing_ok=True)
        return warnings

    def _holds_other_data(self, path: pathlib.Path, successor: xr.Dataset) -> bool:
        def compare() -> bool:
            with open_netcdf(path) as earlier:
                time, span = earlier["time"].values, successor["time"].values
                distance = np.linalg.norm(earlier.attrs["position"] - successor.attrs["position"])
            share_outside = np.mean((time < span[0]) | (time > span[-1]))
            return bool(share_outside > _SHARE_AT_OTHER_TIMES or distance > _OTHER_PLACE)

        return bool(self.attributes(path) and attempt(compare).value)

    def attributes(self, path: pathlib.Path) -> dict[str, Any]:
        """The attributes of a result; none if it is missing or differs from its checksum."""

        def read() -> dict[str, Any]:
            state, digest = _read_json(self._checksum(path)) or (file_state(path), None)
            if state != file_state(path) and digest != file_digest(path):
                return {}
            return netcdf_attributes(path)

        return (attempt(read).value or {}) if path.is_file() else {}

    def current(self, path: pathlib.Path, fingerprint: str) -> dict[str, Any]:
        """The attributes of a result if it is whole and up to date. If not, it is set aside."""
        attrs = self.attributes(path)
        for candidate, its_attrs in ((path, attrs), (stale(path), self.attributes(stale(path)))):
            if its_attrs.get("batch_fingerprint") != fingerprint:
                continue
            # Without a checksum, only reading all values shows damage.
            if _read_json(self._checksum(path)) or not attempt(read_result, candidate).cause:
                with self.writing():
                    candidate.replace(path)
                    stale(path).unlink(missing_ok=True)
                return its_attrs
        # That of another release cannot be made again, so it stays in sight until it is replaced.
        if path.is_file() and not is_of_another_release(attrs):
            with self.writing():
                path.replace(stale(path))
        return {}

    def _checksum(self, path: pathlib.Path) -> pathlib.Path:
        return self.notes / "checksums" / f"{path.name.partition('.')[0]}.json"

    # Notes

    @contextmanager
    def indexed(self) -> Iterator[Index]:
        """The index, which is saved afterwards, so that an interrupted survey need not restart."""
        index = self._read_index()
        try:
            yield index
        finally:
            self.write_index(index)

    def _read_index(self) -> Index:
        """What earlier runs of this release found in the input files."""
        stored = (_read_json(self.notes / "files.json") or {}).get(__version__, {})
        return {
            path: (state, [Entry(**_with_tuples(fields)) for fields in entries])
            for path, (state, entries) in stored.items()
        }

    def write_index(self, index: Index) -> None:
        """Save the index, but for files that failed, which deserve another try."""
        stored = {
            path: (state, [dataclasses.asdict(entry) for entry in entries])
            for path, (state, entries) in index.items()
            if all(entry.role != "failed" for entry in entries)
        }
        self._write_json(self.notes / "files.json", {__version__: stored})

    def read_stations(self) -> list[Site]:
        """The stations that have results here, without files."""
        noted = {site["folder"]: site for site in _read_json(self.notes / "stations.json") or []}
        stations: dict[str, Site] = {}
        for path in self.results() + self.results(".nc.stale"):
            if (folder := path.parent.name) in stations:
                continue
            if folder in noted:
                stations[folder] = Site(**_with_tuples(noted[folder]))
            elif {"station", "marker", "position"} <= (attrs := self.attributes(path)).keys():
                from_codes = attrs.get("position_source") != "header"
                site = Site.from_header(attrs["marker"], tuple(attrs["position"]), from_codes)
                stations[folder] = dataclasses.replace(site, label=attrs["station"], folder=folder)
        return list(stations.values())

    def write_stations(self, stations: Iterable[Site]) -> None:
        """Note whose each folder is. Of two stations with one folder, the later counts."""
        by_folder = {site.folder: dataclasses.replace(site, files=[]) for site in stations}
        self._write_json(self.notes / "stations.json", list(map(vars, by_folder.values())))

    def read_network(self) -> dict[str, Any]:
        """The record of the network that the folder holds; empty if it holds none."""
        if not self.network.exists():
            return {}
        record = _read_json(self.network)
        if not (isinstance(record, dict) and isinstance(record.get("network_format"), int)):
            raise InputError(
                f"{self.network} is damaged, or is not stecal's. Remove it: open_results then "
                "opens whatever results there are."
            )
        if record["network_format"] > NETWORK_FORMAT:
            raise InputError(
                f"{self.network} has format {record['network_format']}, and this release reads up "
                f"to {NETWORK_FORMAT}. Upgrade stecal."
            )
        return record

    def write_network(self, record: dict[str, Any]) -> None:
        """Save the record of a network."""
        self._write_json(self.network, {"network_format": NETWORK_FORMAT} | record)

    def write_summary(self, summary: pd.DataFrame) -> None:
        """Save the summary so that no spreadsheet takes a header's text for a formula."""
        texts = {name: summary[name].map(inert_text) for name in summary.columns.drop("day")}
        with self.writing(), atomic_path(self.summary) as temporary:
            summary.assign(**texts).to_csv(
                temporary, index=False, errors="backslashreplace", lineterminator="\n"
            )

    def _write_json(self, path: pathlib.Path, content: object) -> None:
        with self.writing(), atomic_path(path) as temporary:
            temporary.write_text(json.dumps(content), "ascii")


def stale(path: pathlib.Path) -> pathlib.Path:
    """Where an outdated result waits until a new one takes its place."""
    return path.with_name(f"{path.name}.stale")


def is_of_another_release(attrs: dict[str, Any]) -> bool:
    """Whether a result with these attributes was made by another release of stecal."""
    made_by = attrs.get("stecal_version"), attrs.get("format_version")
    return bool(attrs) and made_by != (__version__, FORMAT_VERSION)


def _suffix(path: pathlib.Path) -> str:
    """What follows the station and the date in the name of a result; empty for any other file."""
    found = re.fullmatch(rf"{re.escape(path.parent.name)}_\d{{4}}-\d\d-\d\d(\..*)", path.name)
    return found[1] if found else ""


def _read_json(path: pathlib.Path) -> Any:
    with suppress(OSError, ValueError):
        return json.loads(path.read_bytes())
    return None


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {
        key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()
    }
