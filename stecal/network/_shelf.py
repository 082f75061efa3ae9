"""Where each station's data wait between the steps: in memory, or in the output folder."""

import pathlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from stecal.batch import Store
from stecal.core.parallel import Report, attempt
from stecal.errors import InputError
from stecal.inventory.days import day_numbers
from stecal.inventory.files import file_digest
from stecal.inventory.stations import folder_of
from stecal.io.files.output import atomic_path
from stecal.network._packing import digest_of, pack, unpack
from stecal.results import daily_attributes


class FolderError(InputError):
    """The output folder fails. That is no station's fault, so it stops the run."""


class Kept(NamedTuple):
    """A value that was put aside: a file of the output folder, or its content."""

    file: str  # from the folder, which may be moved
    digest: str
    content: bytes = b""


class Saved(NamedTuple):
    """The value of a task whose work is all on the shelf."""

    files: list[Kept]


@dataclass(frozen=True)
class Shelf:
    """Keeps values, and in a folder also the reports of finished tasks. Workers get a copy."""

    store: Store | None = None
    drawer: str = "work"
    """The folder among the store's notes."""
    fingerprint: str = ""
    """Of the inputs and the options."""

    def keep(self, value: Any) -> Kept:
        """Put a value aside."""
        content = pack(value)
        if self.store is None:
            return Kept("", "", content)
        return self._write(digest_of(content), content)

    def load(self, kept: Kept) -> Any:
        """A value again."""
        if self.store is None:
            return unpack(kept.content)
        path = self.store.folder / kept.file
        content = attempt(path.read_bytes).value or b""
        if digest_of(content) != kept.digest:
            raise FolderError(f"{path} is gone or damaged. Run again, and it is made anew.")
        return unpack(content)

    def is_whole(self, files: Iterable[Kept]) -> bool:
        """Whether some files are there, and are as they were written."""
        assert self.store is not None
        folder = self.store.folder
        return all(attempt(file_digest, folder / one.file).value == one.digest for one in files)

    def key(self, *task: Any) -> str:
        """What a task's report is filed under; empty if there is no folder."""
        return digest_of(pack([self.fingerprint, task])) if self.store else ""

    def record(self, key: str, report: Report[Any]) -> None:
        """File the report of a task that went well. Its value may name ``files`` that it needs."""
        if key and report.value is not None:
            content = pack([report.value, report.warnings])
            self._write(key, b'["%b", %b]' % (digest_of(content).encode(), content))

    def recall(self, key: str) -> Report[Any] | None:
        """The report of an earlier run, unless it or a file that it needs is gone or damaged."""
        if not key or not (stored := attempt(self._path(key).read_bytes).value):
            return None
        digest, _, content = stored[2:-1].partition(b'", ')
        if digest != digest_of(content).encode():
            return None
        value, warnings = unpack(content)
        return Report(value, warnings) if self.is_whole(getattr(value, "files", ())) else None

    def save_result(self, result: xr.Dataset) -> list[Kept]:
        """Write a station's result as a batch would, with a file for each day."""
        assert self.store is not None
        days, files = day_numbers(result["time"].values), []
        # The days keep the station's numbers of the arcs, and share them by their fingerprint.
        stamps = {
            "batch_arcs": np.arange(result["arc"].values.max() + 1),
            "batch_fingerprint": self.key(result.attrs["station"]),
        }
        for (name, date), attrs in daily_attributes([result]).items():
            day = int(np.datetime64(date, "D").astype(int))
            path = self.store.result(folder_of(name), day)
            of_day = result.isel(time=slice(*np.searchsorted(days, [day, day + 1])))
            with self._writing():
                self.store.save(of_day.assign_attrs({**attrs, **stamps}, day=date), path)
                files.append(self._kept(path, file_digest(path)))
        return files

    def _path(self, name: str) -> pathlib.Path:
        assert self.store is not None
        return self.store.notes / self.drawer / f"{name}.json"

    def _kept(self, path: pathlib.Path, digest: str) -> Kept:
        assert self.store is not None
        return Kept(path.relative_to(self.store.folder).as_posix(), digest)

    def _write(self, name: str, content: bytes) -> Kept:
        path = self._path(name)
        with self._writing():
            path.parent.mkdir(exist_ok=True)
            with atomic_path(path) as temporary:
                temporary.write_bytes(content)
        return self._kept(path, name)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        assert self.store is not None
        try:
            with self.store.writing():
                yield
        except InputError as error:
            raise FolderError(f"{error} What is done so far is kept.") from error


@dataclass(frozen=True)
class Shelved(Sequence[Any]):
    """Values of which each is loaded only while it is used."""

    shelf: Shelf
    kept: Sequence[Kept]

    def __len__(self) -> int:
        return len(self.kept)

    def __getitem__(self, number: Any) -> Any:
        return self.shelf.load(self.kept[number])
