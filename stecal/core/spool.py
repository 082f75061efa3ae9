"""Tables that may outgrow memory, sorted by way of temporary files.

A *table* is a named tuple of arrays with a row for each item, or of further such tuples.
"""

import mmap
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from stecal.core.datasets import Array

_MOST_IN_MEMORY = 8 << 20  # bytes
_BLOCK = 1 << 16  # rows


class Spool(ExitStack):
    """Takes tables of one kind in any order, and joins them with one bin of rows in memory."""

    def __init__(self) -> None:
        super().__init__()
        self._file = self.enter_context(tempfile.SpooledTemporaryFile(_MOST_IN_MEMORY))  # noqa: SIM115
        self._places: dict[int, dict[int, tuple[int, int]]] = defaultdict(dict)  # by bin and table
        self._first: Any = None

    def add(self, number: int, table: Any, bins: Array) -> None:
        """Put a table aside under a number. ``bins`` has one for each row, in rising order."""
        self._first = self._first or table
        records = _as_records(table, _record_type(self._first))
        labels, starts = np.unique(bins, return_index=True)
        for label, rows in zip(labels.tolist(), np.split(records, starts[1:]), strict=True):
            self._places[label][number] = self._file.tell(), rows.nbytes
            self._file.write(rows.tobytes())

    def joined(self, numbers: Sequence[int], arrange: Callable[[Any, Array], Any]) -> Any:
        """The rows of some tables, bin after bin. If they are many, they stay on the disk.

        ``arrange`` may change, sort or drop the rows of each bin. It is also told, for each row,
        the place of its table among ``numbers``.
        """
        kind, rank = _record_type(self._first), {number: n for n, number in enumerate(numbers)}
        with tempfile.SpooledTemporaryFile(_MOST_IN_MEMORY) as file:
            for _, places in sorted(self._places.items()):
                if present := sorted(rank[number] for number in places if number in rank):
                    records, counts = self._read([places[numbers[n]] for n in present], kind)
                    rows = arrange(_as_table(records, self._first), np.repeat(present, counts))
                    file.write(_as_records(rows, kind).view(np.uint8).data)
            is_small = file.tell() <= _MOST_IN_MEMORY
            file.seek(0)
            if is_small:
                return _as_table(np.frombuffer(file.read(), kind), self._first, np.array)
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return _as_table(np.ndarray(len(content) // kind.itemsize, kind, content), self._first)

    def _read(self, places: list[tuple[int, int]], kind: np.dtype[Any]) -> tuple[Array, list[int]]:
        """The records at some places, and how many each has."""
        content = bytearray()
        for start, size in places:
            self._file.seek(start)
            content += self._file.read(size)
        return np.frombuffer(content, kind), [size // kind.itemsize for _, size in places]


def in_blocks(column: Array, rows: slice = slice(None)) -> Iterator[slice]:
    """Some rows of a column's table, in runs. If it is on the disk, none stays in memory after."""
    start, stop, _ = rows.indices(len(column))
    content: Any = column
    while isinstance(content, np.ndarray):
        content = content.base
    for first in range(start, stop, _BLOCK):
        yield slice(first, min(first + _BLOCK, stop))
        if isinstance(content, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):  # not on Windows
            content.madvise(mmap.MADV_DONTNEED)


def _record_type(table: Any) -> np.dtype[Any]:
    if not isinstance(table, tuple):
        return np.dtype((table.dtype, table.shape[1:]))
    return np.dtype([(str(n), _record_type(part)) for n, part in enumerate(table)], align=True)


def _columns(table: Any) -> list[Array]:
    return (
        [one for part in table for one in _columns(part)] if isinstance(table, tuple) else [table]
    )


def _as_records(table: Any, kind: np.dtype[Any]) -> Array:
    columns = _columns(table)
    records = np.zeros(len(columns[0]), kind)
    for target, column in zip(_columns(_as_table(records, table)), columns, strict=True):
        np.copyto(target, column, casting="safe")
    return records


def _as_table(records: Array, like: Any, convert: Callable[[Array], Array] = np.asarray) -> Any:
    if not isinstance(like, tuple):
        return convert(records)
    return type(like)(*(_as_table(records[str(n)], part, convert) for n, part in enumerate(like)))
