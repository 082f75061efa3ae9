"""Whether observations come from one station."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

from stecal.core.equipment import is_placeholder
from stecal.errors import InputError
from stecal.io.files.decoding import without_accents

_LONG_NAME = re.compile(r"[A-Z0-9]{4}\d\d[A-Z]{3}")
_IDENTIFIER = re.compile(r"([A-Z0-9]{4})(?:\d\d[A-Z]{3})?(?: |$)")
_FILE_NAME = re.compile(r"(\w{4}\d\d[A-Z]{3})_[RSU]_\d{11}_|(\w{4})\d{3}[0A-X](?:\d\d)?\.\d\d[OD]")
_DOMES = re.compile(r"(?<!\d)(?!0{5}|9{5})\d{5}[MS]\d{3}(?!\d)")
_SURFACE = (6.34e6, 6.39e6)  # m from the centre of the Earth

FARTHEST = 10e3
"""Between two approximate positions of one station. [m]"""


@dataclass(frozen=True)
class Station:
    """What a header says of the site."""

    name: str = ""
    position: tuple[float, ...] | None = None
    domes: str = ""

    @property
    def is_named(self) -> bool:
        """Whether the marker name is more than a placeholder."""
        return not is_placeholder(self.name)

    @property
    def is_located(self) -> bool:
        """Whether the position is on the surface of the Earth."""
        return self.position is not None and _SURFACE[0] < math.hypot(*self.position) < _SURFACE[1]


def domes_number(text: str) -> str:
    """The number that the IERS has given to a monument, if a text holds one; else nothing.

    Examples
    --------
    >>> [domes_number(text) for text in ("BRAZ 41606M001", "00000M000", "12")]
    ['41606M001', '', '']
    """
    found = _DOMES.search(text.upper())
    return found[0] if found else ""


def name_from_file(file_name: str) -> str:
    """The station in a file name that follows the RINEX conventions, else nothing.

    Examples
    --------
    >>> name_from_file("areg0010.20o.gz"), name_from_file("data.obs")
    ('AREG', '')
    """
    found = _FILE_NAME.match(file_name.rpartition(":")[2].upper())
    return (found[1] or found[2]) if found else ""


def short_name(name: str) -> str:
    """The four characters that a marker name begins with, if they stand apart; else the name.

    Examples
    --------
    >>> [short_name(name) for name in ("areg", "AREG00PER", "ALGO Algonquin Park", "La Plata")]
    ['AREG', 'AREG', 'ALGO', 'LA PLATA']
    """
    plain = without_accents(name).upper()
    found = _IDENTIFIER.match(plain)
    return found[1] if found else plain


def same_name(first: str, second: str) -> bool:
    """Whether two marker names are spellings of one, as the four and nine characters are.

    Examples
    --------
    >>> same_name("areg", "AREG00PER"), same_name("AREG00PER", "AREG01PER")
    (True, False)
    """
    first, second = without_accents(first).upper(), without_accents(second).upper()
    # Two long names, or two descriptions, differ in their ends for a reason.
    alike = bool(_LONG_NAME.fullmatch(first)) == bool(_LONG_NAME.fullmatch(second))
    if alike and min(len(first), len(second)) > 4:
        return first.split() == second.split()
    return short_name(first) == short_name(second)


def one_station(sightings: Iterable[tuple[str, Station]]) -> Station:
    """The station that all the named files describe, in order of time."""
    files: dict[Station, str] = {}
    for file, station in sightings:
        files.setdefault(station, file)
    named = {station.name: file for station, file in files.items() if station.is_named}
    for (name, file), (other, other_file) in combinations(named.items(), 2):
        if not same_name(name, other):
            raise _two_stations(f"{name!r} in {file} and {other!r} in {other_file}")
    located = [
        (one.position, file) for one, file in files.items() if one.position and one.is_located
    ]
    for position, file in located[1:]:
        if (distance := math.dist(position, located[0][0])) > FARTHEST:
            raise _two_stations(
                f"the positions in {located[0][1]} and {file} are {distance / 1e3:.0f} km apart"
            )
    stated = [station.position for station in files if station.position]
    return Station(
        min(named or [station.name for station in files], key=_preference),
        located[0][0] if located else next(iter(stated), None),
        next((station.domes for station in files if station.domes), ""),
    )


def _preference(name: str) -> tuple[bool, bool, bool]:
    """Sorts the nine-character form first, and a name with its accents before one without."""
    return not _LONG_NAME.fullmatch(name), not name, name.isascii()


def _two_stations(evidence: str) -> InputError:
    return InputError(
        f"The observations come from two different stations: {evidence}. Pass one station at a "
        "time, or use calibrate_many; if it is one station, mend the header."
    )
