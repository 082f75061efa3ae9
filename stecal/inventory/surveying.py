"""Surveying many files, here or on a cluster, and only those that are new or have changed."""

import pathlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from stecal.core.parallel import Report, progress_bar, run_each
from stecal.inventory.files import Entry, lacks_position, locate, orbits_of, survey

Index = dict[str, tuple[list[Any], list[Entry]]]
"""For each input file: its state when it was surveyed, and its entries."""

_FEW_FILES = 32  # So many are surveyed here in less time than a cluster takes to start.


@dataclass
class Surveyor:
    """Keeps an index of what files hold."""

    index: Index = field(default_factory=dict)
    client: Callable[[int], Any] = lambda tasks: None
    """Gives the Dask client for so many tasks, or None for this process."""
    progress: bool | None = False

    def entries(self, roles: Mapping[str, list[str]], date: Any) -> list[Entry]:
        """The entries of some files in their roles, with the position of every named station."""
        states = {path: [file_state(path), roles[path], date] for path in roles}
        new = [path for path in roles if self.index.get(path, [None])[0] != states[path]]
        calls = [(path, roles[path], date) for path in new]
        for (path, *_), report in self._for_each_file("Sorting", survey, calls):
            failure = Entry(path, "failed", f"{path}: {report.cause}")
            self.index[path] = states[path], report.value or [failure]
        self._locate_stations([entry for path in roles for entry in self.index[path][1]])
        return [entry for path in roles for entry in self.index[path][1]]

    def correct(self, entry: Entry, corrected: Entry) -> None:
        """Replace an entry of the index."""
        state, entries = self.index[entry.path]
        self.index[entry.path] = state, [corrected if one == entry else one for one in entries]

    def _locate_stations(self, entries: list[Entry]) -> None:
        orbits = [entry for entry in entries if entry.role == "orbits"]
        calls = [(entry, orbits_of(entry, orbits)) for entry in entries if lacks_position(entry)]
        for (entry, _), report in self._for_each_file("Locating", locate, calls):
            self.correct(entry, report.value or entry)

    def _for_each_file(
        self, label: str, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]
    ) -> Iterator[tuple[tuple[Any, ...], Report[Any]]]:
        """Each tuple of arguments, with the report of the function called on it."""
        client = self.client(len(calls)) if len(calls) > _FEW_FILES else None
        with progress_bar(label, "file", len(calls), self.progress) as advance:
            for ended in run_each(lambda arguments: function(*arguments), calls, client):
                yield ended
                advance(1)


def file_state(path: str | pathlib.Path) -> list[int]:
    """What tells, without reading a file, that it may have changed."""
    try:
        status = pathlib.Path(path).stat()
    except OSError:
        return []
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
