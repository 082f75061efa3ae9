"""Dividing a station's days into blocks, each with the files of its window.

A *block* is a run of consecutive days that one call calibrates together. Its *window* adds some of
the day before and of the day after, so that no arc of the block is cut short. Blocks follow the
calendar, and so depend on neither the order of the work nor the day on which a batch begins.
"""

import functools
import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from stecal.batch._settings import DAY, Settings
from stecal.core.equipment import Equipment, what_changes
from stecal.inventory.files import Entry
from stecal.inventory.stations import Site

_BLOCK_DAYS = 10  # More would save little work, and take more memory.
# A long block fixes its biases by itself. Of its neighbours it needs only the rest of its arcs.
_LONG_BLOCK_DAYS = 7
_OVERLAP_OF_A_LONG_BLOCK = 6 * 3600.0  # s
# At a denser sampling than this, blocks are shortened so that a window needs no more memory.
_FULL_BLOCK_INTERVAL = 30.0  # s


@dataclass(frozen=True, slots=True)
class Block:
    """Some days of one station, and the files of their window."""

    station: str
    folder: str
    days: tuple[int, ...]
    overlap: float
    """How much of each neighbouring day is used. [s]"""
    observations: tuple[Entry, ...]
    orbits: tuple[Entry, ...]
    biases: tuple[Entry, ...]
    left_out: tuple[tuple[int, str], ...]
    """Warnings of neighbouring files that cannot join the window, each with the file's day."""
    fingerprint: str = ""
    """Changes whenever the results might."""
    due: tuple[int, ...] = ()
    """The days whose results are missing or out of date."""


def plan(stations: Iterable[Site], products: Sequence[Entry], settings: Settings) -> list[Block]:
    """The blocks of all stations. ``products`` are the files of orbits and of biases."""
    orbits = _by_day(entry for entry in products if entry.role == "orbits")
    biases = [entry for entry in products if entry.role == "biases"]
    rank = {entry: number for number, entry in enumerate(products)}
    has_biases = functools.cache(lambda day: bool(_valid_biases(biases, [day])))
    blocks = []
    for station in stations:
        files = _by_day(station.files)
        for days in _runs_of_days(files, has_biases, settings):
            window = range(days[0] - 1, days[-1] + 2)
            is_long = len(days) >= _LONG_BLOCK_DAYS
            observations, left_out = _window_files(files, days)
            block = Block(
                station=station.label,
                folder=station.folder,
                days=days,
                overlap=min(settings.overlap, _OVERLAP_OF_A_LONG_BLOCK if is_long else DAY),
                observations=observations,
                # Where products overlap, the one given first prevails.
                orbits=tuple(sorted(_files_of(orbits, window), key=rank.__getitem__)),
                biases=_valid_biases(biases, window) if has_biases(days[0]) else (),
                left_out=left_out,
            )
            blocks.append(replace(block, fingerprint=_fingerprint(block, settings)))
    return blocks


def _runs_of_days(
    files: Mapping[int, list[Entry]], has_biases: Callable[[int], bool], settings: Settings
) -> Iterator[tuple[int, ...]]:
    """A station's days, divided by the calendar and wherever they should not share biases."""

    def kind_of(day: int) -> tuple[int, int, bool]:
        """What all days of a block have in common."""
        length = _block_length(_files_of(files, [day - 1, day, day + 1]), settings)
        return length, day // length, has_biases(day)

    run: list[int] = []
    for day in sorted(files):
        if run and (
            day != run[-1] + 1
            or kind_of(day) != kind_of(run[-1])
            or _equipment_change(_files_of(files, run), files[day])
        ):
            yield tuple(run)
            run = []
        run.append(day)
    yield tuple(run)


def _block_length(files: Iterable[Entry], settings: Settings) -> int:
    """The number of days in a whole block of such files."""
    if settings.block_days is not None:
        return settings.block_days
    if settings.overlap < DAY:  # The user wants small windows.
        return 1
    interval = min((entry.interval for entry in files if entry.interval), default=DAY)
    window_days = round((_BLOCK_DAYS + 2) * min(1.0, interval / _FULL_BLOCK_INTERVAL))
    return max(1, window_days - 2)


def _window_files(
    files: Mapping[int, list[Entry]], days: Sequence[int]
) -> tuple[tuple[Entry, ...], tuple[tuple[int, str], ...]]:
    """The observation files of a block's window, and the warnings of those left out."""
    own = _files_of(files, days)
    window, left_out = set(own), []
    for day in (days[0] - 1, days[-1] + 1):
        for entry in _files_of(files, [day]) - own:
            if part := _equipment_change(own, [entry]):
                warning = f"{entry.name} is left out: its {part} differs, and so may its biases."
                left_out.append((day, warning))
            else:
                window.add(entry)
    return tuple(sorted(window, key=lambda e: (e.name, e.digest))), tuple(sorted(left_out))


def _equipment_change(before: Iterable[Entry], after: Iterable[Entry]) -> str:
    """``"receiver"`` or ``"antenna"`` if a file of ``after`` has one that is new to ``before``."""
    known = sorted({Equipment(*entry.equipment) for entry in before if entry.equipment})
    for entry in after:
        changes = [what_changes(equipment, Equipment(*entry.equipment)) for equipment in known]
        if changes and all(changes):
            return changes[0].split()[0]
    return ""


def _by_day(entries: Iterable[Entry]) -> dict[int, list[Entry]]:
    days = defaultdict(list)
    for entry in entries:
        for day in entry.days:
            days[day].append(entry)
    return dict(days)


def _files_of(by_day: Mapping[int, list[Entry]], days: Iterable[int]) -> set[Entry]:
    return {entry for day in days for entry in by_day.get(day, ())}


def _valid_biases(biases: Iterable[Entry], days: Sequence[int]) -> tuple[Entry, ...]:
    return tuple(e for e in biases if e.days[0] <= days[-1] and e.days[-1] >= days[0])


def _fingerprint(block: Block, settings: Settings) -> str:
    files = [(e.name, e.digest, e.days) for e in block.observations + block.orbits + block.biases]
    text = ascii([settings.fingerprint, block.station, block.days, block.left_out, files])
    return hashlib.sha256(text.encode()).hexdigest()[:32]
