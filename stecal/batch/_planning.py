"""From surveyed files to stations, and to the work of each station-day."""

import hashlib
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import pymap3d

from stecal.batch._survey import Entry
from stecal.io._bytes.output import safe_name
from stecal.io._rinex.stations import Station, same_name, short_name

# How far apart the approximate positions of one station may be. [m]
_NAMED_REACH = 1000.0
_UNNAMED_REACH = 100.0


@dataclass(frozen=True, slots=True)
class Job:
    """One station-day, with the files of its window."""

    station: str
    day: int
    observations: tuple[Entry, ...]
    orbits: tuple[Entry, ...]
    biases: tuple[Entry, ...]
    fingerprint: str
    """Changes whenever the result might."""

    @property
    def own_files(self) -> list[Entry]:
        """The observation files of the day itself."""
        return [entry for entry in self.observations if self.day in entry.days]


@dataclass
class _Site:
    name: str
    position: tuple[float, ...] | None
    files: list[Entry] = field(default_factory=list)

    def admits(self, name: str, position: tuple[float, ...] | None) -> bool:
        if not same_name(name, self.name):
            return False
        if position is None or self.position is None:
            return True
        return math.dist(position, self.position) <= (_NAMED_REACH if name else _UNNAMED_REACH)


def group_by_station(files: Iterable[Entry]) -> dict[str, list[Entry]]:
    """Observation files under the name of their station. No two names share a folder."""
    headers: dict[tuple[str, tuple[float, ...] | None], list[Entry]] = defaultdict(list)
    sites: list[_Site] = []
    for entry in sorted(files, key=lambda entry: (entry.days, entry.path)):
        header = Station(entry.station, entry.position)
        name = header.name if header.is_named else ""
        position = header.position if header.is_located else None
        if name or position:
            headers[name, position].append(entry)
        else:
            # Nothing shows that another file is of the same station.
            sites.append(_Site(entry.name, None, [entry]))

    namesakes: dict[str, list[_Site]] = defaultdict(list)
    # The headers that say most found the sites, and the vaguer ones join them.
    for name, position in sorted(headers, key=lambda key: (key[1] is None, len(key[0]) != 9)):
        candidates = namesakes[short_name(" ".join(name.split()))]
        site = _choose([one for one in candidates if one.admits(name, position)], position)
        if site is None:
            site = _Site(name, position)
            candidates.append(site)
            sites.append(site)
        site.files += headers[name, position]
    return dict(sorted(zip(_labels(sites), (site.files for site in sites), strict=True)))


def _choose(sites: list[_Site], position: tuple[float, ...] | None) -> _Site | None:
    """The site that a header belongs to; none if it could be one of several."""
    if position is not None:
        return min(sites, key=lambda site: math.dist(position, site.position or ()), default=None)
    sites = [site for site in sites if site.position is None] or sites
    return sites[0] if len(sites) == 1 else None


def _labels(sites: list[_Site]) -> list[str]:
    def folder(name: str) -> str:
        return safe_name(name).upper()

    counts = Counter(folder(site.name) for site in sites)
    labels, taken = [], set()
    for site in sites:
        label = site.name
        if site.position and (not label or counts[folder(label)] > 1):
            label = f"{label[:40]} {_place(site.position)}".strip()
        stem, number = label[:56], 1
        while folder(label) in taken:
            number += 1
            label = f"{stem} {number}"
        taken.add(folder(label))
        labels.append(label)
    return labels


def _place(position: tuple[float, ...]) -> str:
    north, east, _ = (round(float(value), 3) for value in pymap3d.ecef2geodetic(*position))
    return f"{abs(north):.3f}{'NS'[north < 0]} {abs(east):.3f}{'EW'[east < 0]}"


def plan(stations: Mapping[str, list[Entry]], products: Sequence[Entry], mark: str) -> list[Job]:
    """A job for each station and day. ``mark`` is the digest of the settings."""
    orbits = _by_day(entry for entry in products if entry.role == "orbits")
    biases = [entry for entry in products if entry.role == "biases"]
    rank = {entry: number for number, entry in enumerate(products)}
    shared: dict[int, tuple[tuple[Entry, ...], tuple[Entry, ...], str]] = {}
    jobs = []
    for station, files in stations.items():
        observations = _by_day(files)
        for day in sorted(observations):
            if day not in shared:
                # Where products overlap, the one given first prevails.
                near = tuple(sorted(_around(orbits, day), key=rank.__getitem__))
                valid = tuple(b for b in biases if b.days[0] <= day + 1 and b.days[1] >= day - 1)
                shared[day] = near, valid, _fingerprint(mark, near + valid)
            near, valid, common = shared[day]
            window = tuple(sorted(_around(observations, day), key=lambda e: (e.name, e.digest)))
            fingerprint = _fingerprint(f"{common} {station} {day}", window)
            jobs.append(Job(station, day, window, near, valid, fingerprint))
    return jobs


def _by_day(entries: Iterable[Entry]) -> dict[int, list[Entry]]:
    days = defaultdict(list)
    for entry in entries:
        for day in entry.days:
            days[day].append(entry)
    return dict(days)


def _around(days: Mapping[int, list[Entry]], day: int) -> set[Entry]:
    return {entry for near in (day - 1, day, day + 1) for entry in days.get(near, ())}


def _fingerprint(context: str, entries: Iterable[Entry]) -> str:
    text = ascii([context, *((entry.name, entry.digest) for entry in entries)])
    return hashlib.sha256(text.encode()).hexdigest()[:32]
