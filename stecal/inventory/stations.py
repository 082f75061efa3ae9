"""Which observation files are of one station, and a label for it that no other station has."""

import math
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import pymap3d

from stecal.inventory.files import Entry
from stecal.io.files.output import ascii_name
from stecal.io.rinex.stations import Station, same_name, short_name

Position: TypeAlias = tuple[float, ...] | None

# How far apart the approximate positions of one station may be. [m]
_SPREAD_IF_NAMED = 1000.0
_SPREAD_IF_NAMELESS = 100.0
_SPREAD_IF_FROM_CODES = 10e3  # An hour's code solution may be off by a kilometre.
# Labels become folders, whose names are cut at 64 characters. These leave room for what is added.
_LONGEST_BEFORE_PLACE = 40
_LONGEST_BEFORE_NUMBER = 56


@dataclass(eq=False)
class Site:
    """A station as its headers describe it, and its files."""

    name: str
    """The marker name; empty if the headers have only a placeholder."""
    position: Position
    """ECEF x, y, z; None if the headers have none on the Earth. [m]"""
    position_from_codes: bool = False
    label: str = ""
    """The name under which its results are known."""
    folder: str = ""
    """A form of the label that is safe, and still unique, on any file system."""
    files: list[Entry] = field(default_factory=list)

    @classmethod
    def from_header(cls, name: str, position: Position, from_codes: bool = False) -> "Site":
        """A site without the placeholders that headers have for an unknown name or position."""
        header = Station(unicodedata.normalize("NFC", name), position)
        name = header.name if header.is_named else ""
        return cls(name, position if header.is_located else None, from_codes)

    def may_be(self, other: "Site") -> bool:
        """Whether nothing in their names and positions tells two sites apart."""
        spread = _SPREAD_IF_NAMED if self.name else _SPREAD_IF_NAMELESS
        if self.name and (self.position_from_codes or other.position_from_codes):
            spread = _SPREAD_IF_FROM_CODES
        return same_name(self.name, other.name) and self.distance_to(other) <= spread

    def distance_to(self, other: "Site") -> float:
        """The distance; zero if either position is unknown. [m]"""
        return math.dist(self.position, other.position) if self.position and other.position else 0.0


def group_by_station(files: Iterable[Entry], known: Sequence[Site] = ()) -> list[Site]:
    """The stations of some observation files, sorted by label.

    ``known`` are stations that were labelled earlier. Each keeps its label, and no other gets it.
    """
    sites: list[Site] = []
    headers: dict[tuple[str, Position], Site] = {}
    for entry in sorted(files, key=_in_order_of_time):
        site = Site.from_header(entry.station, entry.position, entry.position_from_codes)
        if site.name or site.position:
            headers.setdefault((site.name, site.position), site).files.append(entry)
        else:  # Nothing shows that another file is of the same station.
            sites.append(Site(entry.name, None, files=[entry]))
    sites += _merge_spellings(headers.values())
    _inherit_labels(sites, known)
    _make_labels(sites, known)
    return sorted(sites, key=lambda site: site.label)


def _in_order_of_time(entry: Entry) -> tuple[tuple[int, ...], str]:
    return entry.days, entry.path


def _family(site: Site) -> str:
    """What all spellings of a name share, so that few sites need to be compared."""
    return short_name(" ".join(site.name.split()))


def _vagueness(site: Site) -> tuple[bool, bool, bool]:
    """Headers with a position say most, and among them those with a nine-character name."""
    return site.position is None, len(site.name) != 9, site.position_from_codes


def _merge_spellings(headers: Iterable[Site]) -> list[Site]:
    """One site for each station. The vaguer headers join those that say more."""
    families: dict[str, list[Site]] = defaultdict(list)
    for header in sorted(headers, key=_vagueness):
        family = families[_family(header)]
        if site := _best_match(header, family):
            site.files = sorted(site.files + header.files, key=_in_order_of_time)
        else:
            family.append(header)
    return [site for family in families.values() for site in family]


def _best_match(site: Site, candidates: Iterable[Site]) -> Site | None:
    """The candidate that is the same station; None if it could be any of several."""
    possible = [candidate for candidate in candidates if site.may_be(candidate)]
    located = [candidate for candidate in possible if candidate.position]
    if site.position and located:
        return min(located, key=site.distance_to)
    possible = [candidate for candidate in possible if not candidate.position] or located
    return possible[0] if len(possible) == 1 else None


def _inherit_labels(sites: list[Site], known: Sequence[Site]) -> None:
    """Give each known label to the site that is that station, if there is one."""
    families: dict[str, list[Site]] = defaultdict(list)
    for site in sites:
        families[_family(site)].append(site)
    claims: dict[Site, list[Site]] = defaultdict(list)
    for earlier in known:
        if match := _best_match(earlier, families[_family(earlier)]):
            claims[match].append(earlier)
    for site, claimants in claims.items():
        if match := _best_match(site, claimants):
            site.label, site.folder = match.label, match.folder


def _make_labels(sites: list[Site], known: Sequence[Site]) -> None:
    """Label the other sites by name, with their place if that is not enough, then with a number."""
    new = [site for site in sites if not site.label]
    taken = {form for site in known for form in (site.folder, folder_of(site.label))}
    name_counts = Counter(folder_of(site.name) for site in [*new, *known])
    for site in new:
        label = site.name
        ambiguous = not label or name_counts[folder_of(label)] > 1 or folder_of(label) in taken
        if ambiguous and site.position:
            label = f"{label[:_LONGEST_BEFORE_PLACE]} {_place(site.position)}".strip()
        stem, number = label[:_LONGEST_BEFORE_NUMBER], 1
        while folder_of(label) in taken:
            number += 1
            label = f"{stem} {number}"
        site.label, site.folder = label, folder_of(label)
        taken.add(site.folder)


def folder_of(label: str) -> str:
    """The name of the folder of a station's results."""
    return ascii_name(label).upper()  # Some file systems do not tell upper from lower case.


def _place(position: tuple[float, ...]) -> str:
    north, east, _ = (round(float(value), 3) for value in pymap3d.ecef2geodetic(*position))
    return f"{abs(north):.3f}{'NS'[north < 0]} {abs(east):.3f}{'EW'[east < 0]}"
