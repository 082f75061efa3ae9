"""Which files there are, and what each is good for."""

import glob
import hashlib
import os
import pathlib
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from stecal._datasets import Paths
from stecal.batch._days import day_numbers, days_announced
from stecal.batch._guard import guarded
from stecal.errors import InputError
from stecal.io._bytes.source import KINDS, expand, identify, members
from stecal.io.biases import read_biases
from stecal.io.summary import FileSummary, peek
from stecal.orbits import read_orbits

_ROLES = {"observations": "observations", "navigation": "orbits", "sp3": "orbits"} | dict.fromkeys(
    ("ionex", "bias-sinex", "dcb"), "biases"
)
_DATA_NAME = re.compile(
    r"\.(rnx|crx|obs|nav|sp3|eph|bia|bsx|dcb|inx|\d\d[odngpli])(\.(gz|z|bz2|xz|zip))?$", re.I
)


@dataclass(frozen=True, slots=True)
class Entry:
    """A file in one of its roles."""

    path: str
    role: str
    """``"observations"``, ``"orbits"`` or ``"biases"``; else ``"ignored"`` or ``"failed"``."""
    cause: str = ""
    digest: str = ""
    """Of the content."""
    days: tuple[int, ...] = ()
    """Those that it has data of. For biases, the first and the last."""
    station: str = ""
    position: tuple[float, ...] | None = None

    @property
    def name(self) -> str:
        """Without the folder."""
        return pathlib.Path(self.path).name

    @classmethod
    def from_json(cls, fields: list[Any]) -> "Entry":
        """The inverse of ``dataclasses.astuple`` and JSON."""
        values: list[Any] = [tuple(one) if isinstance(one, list) else one for one in fields]
        return cls(*values)


def find_files(paths: Paths, role: str, is_output: Callable[[str], bool]) -> list[str]:
    """The files under some folders, globs and paths: each once, by its absolute path."""
    if isinstance(paths, xr.Dataset):
        raise InputError(f"{role} is a dataset. Give its files, which the workers read themselves.")
    single = isinstance(paths, str | bytes | os.PathLike) or not isinstance(paths, Iterable)
    entries: list[Any] = [paths] if single else list(paths)  # type: ignore[arg-type]
    found = (os.path.abspath(file) for entry in entries for file in _matches(entry))  # noqa: PTH100
    files = [file for file in dict.fromkeys(found) if not is_output(file)]
    if not files:
        raise InputError(f"There is no file of {role} in {paths}. Check the path.")
    return files


def _matches(entry: Any) -> Iterator[pathlib.Path]:
    folders = []
    if isinstance(entry, str | os.PathLike) and "\0" not in str(entry):
        path = pathlib.Path(entry).expanduser()
        names = [str(path)] if path.exists() else sorted(glob.glob(str(path), recursive=True))  # noqa: PTH207
        folders = [name for name in names if pathlib.Path(name).is_dir()]
    if not folders:
        yield from expand(entry)
        return
    visited: set[pathlib.Path] = set()
    for name in names:
        yield from _walk(pathlib.Path(name), visited)


def _walk(path: pathlib.Path, visited: set[pathlib.Path]) -> Iterator[pathlib.Path]:
    """All below a path but what is hidden. A folder that cannot be listed counts as a file."""
    try:
        children = sorted(path.iterdir())
    except OSError:
        yield path
        return
    if path.resolve() not in visited:
        visited.add(path.resolve())
        for child in children:
            if not child.name.startswith("."):
                yield from _walk(child, visited)


def stamp(path: str) -> list[int]:
    """What tells, without reading a file, that it may have changed."""
    try:
        status = pathlib.Path(path).stat()
    except OSError:
        return []
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def survey(path: str, roles: list[str]) -> list[Entry]:
    """An entry for each of the roles that a file can play, or one that says why it plays none."""
    with guarded() as report:
        summary = peek(path)
    if report.cause:
        unrelated = report.repeatable and not _looks_like_data(path)
        return [Entry(path, "ignored" if unrelated else "failed", report.cause)]
    own = _ROLES.get(summary.kind)
    entries = []
    for role in roles:
        if role == own or (summary.others and role != "observations"):
            with guarded() as report:
                entries.append(_in_role(path, role, summary))
            if report.cause and role == own:
                entries.append(Entry(path, "failed", report.cause))
    cause = f"{summary.name} is {KINDS[summary.kind][0]}, not a file of {' or '.join(roles)}."
    return entries or [Entry(path, "ignored", cause)]


def _looks_like_data(path: str) -> bool:
    if _DATA_NAME.search(path) or pathlib.Path(path).is_dir():
        return True
    with guarded():
        return any(identify(one.content) != "unknown" for one in members(path, start_only=True))
    return False


def _in_role(path: str, role: str, summary: FileSummary) -> Entry:
    with pathlib.Path(path).open("rb") as stream:
        entry = Entry(path, role, digest=hashlib.file_digest(stream, "sha256").hexdigest()[:32])
    if role == "orbits":
        times = [one.values for one in read_orbits(path).values() if one.dtype.kind == "M"]
        return replace(entry, days=tuple(np.unique(day_numbers(np.concatenate(times))).tolist()))
    if role == "biases":
        biases = read_biases(path)
        span = np.array([biases["bias_start"].values.min(), biases["bias_end"].values.max()])
        return replace(entry, days=tuple(day_numbers(span).tolist()))
    if summary.start is None:
        raise InputError(f"{summary.name} has no epoch, nor a date in its header. Fetch it again.")
    days = days_announced(summary.start, summary.end)
    return replace(entry, days=days, station=summary.station, position=summary.position)


def without_copies(entries: Iterable[Entry]) -> list[Entry]:
    """The entries, with each later copy of the same bytes marked as ignored."""
    firsts: dict[tuple[str, str, str], Entry] = {}
    marked = []
    for entry in entries:
        first = firsts.setdefault((entry.role, entry.digest or entry.path, entry.station), entry)
        copy = Entry(entry.path, "ignored", f"{entry.name} is a copy of {first.path}.")
        marked.append(entry if first is entry else copy)
    return marked
