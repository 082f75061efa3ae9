"""The header of a RINEX observation file, and the header records that events bring."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from stecal.errors import InputError
from stecal.io._bytes.fields import epochs
from stecal.io._rinex.equipment import Equipment
from stecal.io._rinex.stations import Station
from stecal.signals import SYSTEM_NAMES
from stecal.timescales import to_gps

CODE = re.compile(r"[A-Z][0-9][A-Z]?|[CLDS][A-D]")
"""An observation code of any version."""

_LABEL = re.compile(
    r"(RINEX VERSION / TYPE|MARKER NAME|REC # / TYPE / VERS|ANT # / TYPE|APPROX POSITION XYZ"
    r"|# / TYPES OF OBSERV|SYS / # / OBS TYPES|SYS / SCALE FACTOR|OBS SCALE FACTOR"
    r"|WAVELENGTH FACT L1/2|GLONASS SLOT / FRQ #|SYS / DCBS APPLIED|TIME OF (?:FIRST|LAST) OBS)"
    r"\s*$"
)
_END = re.compile(rb"END OF HEADER(?![^\n]{0,80}COMMENT)[^\n]*\n?")
_OWN_SCALE = {"R": "GLO", "C": "BDT"}
_NO_TIME = np.datetime64("NaT", "ns")


@dataclass(frozen=True)
class Layout:
    """What must be known to read the epochs that follow."""

    version: float
    default_system: str
    """Stands for a blank system letter."""
    time_scale: str
    codes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For each system, in the order of the columns."""
    factors: Mapping[tuple[str, str], int] = field(default_factory=dict)
    """By system and code; the code ``""`` stands for all."""

    def factor(self, system: str, code: str) -> int:
        """What the stored values must be divided by."""
        return self.factors.get((system, code), self.factors.get((system, ""), 1))


@dataclass(frozen=True)
class Header:
    """All that the library takes from a header."""

    layout: Layout
    station: Station
    equipment: Equipment = field(default_factory=Equipment)
    channels: Mapping[str, int] = field(default_factory=dict)
    half_cycles: frozenset[str] = frozenset()
    """Phases of which some have an ambiguity of half a cycle."""
    dcbs_applied: str = ""
    """Systems whose codes were corrected for biases before they were written."""
    first: np.datetime64 = _NO_TIME
    last: np.datetime64 = _NO_TIME


def read_header(name: str, content: bytes) -> tuple[Header, int]:
    """The header of a file, and the offset of the first byte after it."""
    end = _END.search(content)
    if not end:
        raise InputError(
            f"{name} has no END OF HEADER line: it is cut off or was edited. Fetch it again."
        )
    lines = content[: end.start()].decode("latin-1").split("\n")
    return updated(name, None, lines), end.end()


def updated(name: str, header: Header | None, lines: Iterable[str]) -> Header:
    """A header after some more header lines. A version line among them starts a new one."""
    records: dict[str, list[str]] = defaultdict(list)
    for line in lines:
        if label := _LABEL.search(line[:200].replace("VERSION/TYPE", "VERSION / TYPE")):
            if label[1] == "RINEX VERSION / TYPE":
                header = _started(name, line)
                records.clear()
            records[label[1]].append(line[: label.start()].ljust(60))
    if header is None:
        raise InputError(f"{name} has no readable RINEX VERSION / TYPE line. Mend its header.")
    layout = _layout(name, header.layout, records)
    return Header(
        layout,
        _station(header.station, records),
        _equipment(header.equipment, records),
        {**header.channels, **_channels(records["GLONASS SLOT / FRQ #"])},
        header.half_cycles | _half_cycles(records["WAVELENGTH FACT L1/2"]),
        header.dcbs_applied + _corrected_systems(records["SYS / DCBS APPLIED"]),
        _time(records["TIME OF FIRST OBS"], layout.time_scale, header.first),
        _time(records["TIME OF LAST OBS"], layout.time_scale, header.last),
    )


def _started(name: str, line: str) -> Header:
    found = re.match(r"\s*(\d(?:\.\d*)?)\s+[Oo]", line)
    if not found:
        raise InputError(
            f"{name} holds a header that is not that of observations: {line.strip()[:60]!r}. "
            "Keep each kind of data in a file of its own."
        )
    version = float(found[1])
    if not 1 <= version < 5:
        raise InputError(f"{name} is RINEX {version:g}. Convert it to version 2, 3 or 4.")
    word = line[40:60].strip().upper()
    system = "R" if word.startswith("GLO") else "E" if word.startswith("GAL") else word[:1]
    system = system if system in SYSTEM_NAMES else "G"
    return Header(Layout(version, system, _OWN_SCALE.get(system, "GPS")), Station())


def _layout(name: str, layout: Layout, records: dict[str, list[str]]) -> Layout:
    codes, factors = dict(layout.codes), dict(layout.factors)
    for record in _continued(records["# / TYPES OF OBSERV"], 6):
        codes |= dict.fromkeys(SYSTEM_NAMES, _codes(name, record))
    for record in _continued(records["SYS / # / OBS TYPES"], 6):
        codes[record[0].strip() or layout.default_system] = _codes(name, record[1:])
    if not codes:
        raise InputError(
            f"{name} does not list its observation types (SYS / # / OBS TYPES or "
            "# / TYPES OF OBSERV). Mend its header."
        )
    scalings = [(record[0], record[1:]) for record in _continued(records["SYS / SCALE FACTOR"], 6)]
    for record in _continued(records["OBS SCALE FACTOR"], 6):
        scalings += [(system, record) for system in SYSTEM_NAMES]
    for letter, record in scalings:
        factor, listed = _scaling(name, record)
        system = letter.strip() or layout.default_system
        if not listed:
            factors = {key: value for key, value in factors.items() if key[0] != system}
        factors |= {(system, code): factor for code in listed or [""]}
    scale = layout.time_scale
    for record in records["TIME OF FIRST OBS"]:
        scale = "".join(re.findall("[A-Z]", record.upper()))[:3] or scale
    try:
        to_gps(_NO_TIME, scale)
    except InputError as error:
        raise InputError(f"{name}, TIME OF FIRST OBS: {error}") from None
    return replace(layout, codes=codes, factors=factors, time_scale=scale)


def _continued(lines: list[str], indent: int) -> list[str]:
    """Join each record to its continuation lines, which begin with blanks."""
    records: list[str] = []
    for line in lines:
        if records and not line[:indent].strip():
            records[-1] += line
        else:
            records.append(line)
    return records


def _codes(name: str, record: str) -> tuple[str, ...]:
    count, *codes = record.split() or [""]
    if not (count.isdecimal() and int(count) == len(codes) and all(map(CODE.fullmatch, codes))):
        raise InputError(
            f"{name} has a faulty list of observation types: {' '.join(record.split())[:200]!r} "
            "must be a count and that many codes. Mend its header."
        )
    return tuple(codes)


def _scaling(name: str, record: str) -> tuple[int, list[str]]:
    found = re.fullmatch(r"\s*0*([1-9]\d*)(?:\s+\d+)?((?:\s+[A-Z]\d[A-Z]?)*)\s*", record)
    if not found:
        raise InputError(
            f"{name} has a faulty scale factor: {' '.join(record.split())[:200]!r}. "
            "Mend its header."
        )
    return int(found[1]), found[2].split()


def _station(station: Station, records: dict[str, list[str]]) -> Station:
    for line in records["MARKER NAME"]:
        station = replace(station, name=line.strip() or station.name)
    for line in records["APPROX POSITION XYZ"]:
        # Long numbers touch, and careless writers ignore the columns.
        for parts in (line.split(), (line[:14], line[14:28], line[28:42])):
            if len(parts) == 3 and all(
                re.fullmatch(r" *[-+]?(\d+\.?|\.\d)\d* *", p) for p in parts
            ):
                x, y, z = map(float, parts)
                station = replace(station, position=(x, y, z))
    return station


def _equipment(equipment: Equipment, records: dict[str, list[str]]) -> Equipment:
    for line in records["REC # / TYPE / VERS"]:
        serial, model = line[:20].strip(), line[20:40].strip()
        equipment = equipment._replace(receiver=model, receiver_serial=serial)
    for line in records["ANT # / TYPE"]:
        serial, model = line[:20].strip(), line[20:40].strip()
        equipment = equipment._replace(antenna=model, antenna_serial=serial)
    return equipment


def _channels(lines: list[str]) -> dict[str, int]:
    pairs = re.findall(r"R([ \d]\d) +([-+]?\d\d?)(?!\d)", " ".join(lines))
    return {f"R{int(slot):02}": int(channel) for slot, channel in pairs if -7 <= int(channel) <= 13}


def _half_cycles(lines: list[str]) -> set[str]:
    return {
        phase
        for line in lines
        for phase, factor in (("L1", line[:6]), ("L2", line[6:12]))
        if factor.strip() == "2"
    }


def _corrected_systems(lines: list[str]) -> str:
    return "".join(line[0] for line in lines if line[0] in SYSTEM_NAMES and line[1:].strip())


def _time(lines: list[str], scale: str, otherwise: np.datetime64) -> np.datetime64:
    parts = re.findall(r"\d+\.?\d*|\.\d+", lines[-1]) if lines else []
    if len(parts) != 6:
        return otherwise
    return cast(np.datetime64, to_gps(epochs(*map(float, parts)), scale)[()])
