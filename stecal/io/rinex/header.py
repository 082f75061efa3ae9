"""The header of a RINEX observation file, and the header records that events bring."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias, cast

import numpy as np

from stecal.core.equipment import Equipment
from stecal.errors import InputError
from stecal.io.files.decoding import LABEL_COLUMN
from stecal.io.files.fields import epochs
from stecal.io.rinex.stations import Station, domes_number
from stecal.signals import SYSTEM_NAMES
from stecal.timescales import to_gps

CODE = re.compile(r"[A-Z][0-9][A-Z]?|[CLDS][A-D]")
"""An observation code of any version. The second form is that of RINEX 2.12."""

FIELD_WIDTH = 16
"""Of one observation: 14 columns of number, the loss-of-lock digit and the signal strength."""

FIELDS_A_LINE = 5
"""In RINEX 2. Later versions write a record on one line, after the satellite's name."""

LABELS = (
    *("RINEX VERSION / TYPE", "MARKER NAME", "MARKER NUMBER", "APPROX POSITION XYZ"),
    *("REC # / TYPE / VERS", "ANT # / TYPE", "TIME OF FIRST OBS", "TIME OF LAST OBS"),
    *("# / TYPES OF OBSERV", "SYS / # / OBS TYPES", "SYS / SCALE FACTOR", "OBS SCALE FACTOR"),
    *("WAVELENGTH FACT L1/2", "GLONASS SLOT / FRQ #", "SYS / DCBS APPLIED"),
)
"""Of the records that are read."""

_MOST_TYPES = 160  # of one system; RINEX 4 defines about 100 for BeiDou
_LONGEST_HEADER = 4 << 20  # bytes
_LABEL = re.compile(rf"({'|'.join(LABELS)})\s*$")
_END = re.compile(rb"END OF HEADER(?![^\n]{0,80}COMMENT)[^\n]*\n?")
_EPOCH_LINE = re.compile(rb"\n(?:> \d{4}| [ \d]\d)(?: [ \d]\d){5}\.\d")
_COORDINATE = re.compile(r" *[-+]?(\d+\.?|\.\d)\d* *")
_OWN_SCALE = {"R": "GLO", "C": "BDT"}
_NO_TIME = np.datetime64("NaT", "ns")

_Records: TypeAlias = dict[str, list[str]]
"""The text of the lines under each label."""


@dataclass(frozen=True)
class Layout:
    """What must be known to read the epochs that follow."""

    version: float
    is_rinex_2: bool
    """Whether epochs are written as in that version."""
    default_system: str
    """Stands for a blank system letter."""
    time_scale: str
    codes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For each system, in the order of the columns."""
    factors: Mapping[tuple[str, str], int] = field(default_factory=dict)
    """By system and code; the code ``""`` stands for all."""

    @property
    def lines_per_record(self) -> int:
        """How many lines each satellite takes in an epoch."""
        return self.place(max(map(len, self.codes.values())) - 1)[0] + 1

    def place(self, index: int) -> tuple[int, int]:
        """The line within its record, and the column, at which an observation begins."""
        if not self.is_rinex_2:
            return 0, 3 + FIELD_WIDTH * index
        line, position = divmod(index, FIELDS_A_LINE)
        return line, FIELD_WIDTH * position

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
    c1_converted: bool = False
    """Whether the IGS's program cc2noncc has added the P1-C1 biases to the codes."""
    first: np.datetime64 = _NO_TIME
    last: np.datetime64 = _NO_TIME
    miscount: str = ""
    """What is amiss, if a list of types is not as long as its count."""


def read_header(name: str, content: bytes) -> tuple[Header, int]:
    """The header of a file, and the offset of the first byte after it."""
    end = _END.search(content, 0, _LONGEST_HEADER)
    if end:
        text = content[: end.start()]
        header = updated(name, None, text.split(b"\n"))
        return replace(header, c1_converted=b"CC2NONCC" in text.upper()), end.end()
    if _EPOCH_LINE.search(content, 0, _LONGEST_HEADER):
        remedy = "before its first epoch. Mend its header."
    elif len(content) > _LONGEST_HEADER:
        remedy = f"within the limit of {_LONGEST_HEADER >> 20} MiB. Mend its header."
    else:
        remedy = "and no epoch: it is cut off. Fetch it again."
    raise InputError(f"{name} has no END OF HEADER line {remedy}")


def updated(name: str, header: Header | None, lines: Iterable[bytes]) -> Header:
    """A header after some more header lines. A version line among them starts a new one."""
    records: _Records = defaultdict(list)
    for raw in filter(None, lines):
        line = raw[:200].decode(errors="replace").replace("VERSION/TYPE", "VERSION / TYPE")
        if label := _LABEL.search(line):
            if label[1] == "RINEX VERSION / TYPE":
                header = _started(name, line)
                records.clear()
            records[label[1]].append(line[: label.start()].ljust(LABEL_COLUMN))
    if header is None:
        raise InputError(f"{name} has no readable RINEX VERSION / TYPE line. Mend its header.")
    types, miscount = _observation_types(name, header.layout, records)
    layout = replace(
        header.layout,
        codes=types,
        factors=_scale_factors(name, header.layout, records),
        time_scale=_time_scale(name, header.layout, records),
    )
    corrected = header.dcbs_applied + _corrected_systems(records["SYS / DCBS APPLIED"])
    return Header(
        layout=layout,
        station=_station(header.station, records),
        equipment=_equipment(header.equipment, records),
        channels={**header.channels, **_channels(records["GLONASS SLOT / FRQ #"])},
        half_cycles=header.half_cycles | _half_cycles(records["WAVELENGTH FACT L1/2"]),
        dcbs_applied="".join(dict.fromkeys(corrected)),
        c1_converted=header.c1_converted,
        first=_time(records["TIME OF FIRST OBS"], layout.time_scale, header.first),
        last=_time(records["TIME OF LAST OBS"], layout.time_scale, header.last),
        miscount=miscount,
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
    system = named_system(line[40:LABEL_COLUMN]) or "G"
    return Header(Layout(version, version < 3, system, _OWN_SCALE.get(system, "GPS")), Station())


def named_system(text: str) -> str:
    """The system that a version line gives as a letter or a word; nothing for a mixed file.

    Examples
    --------
    >>> [named_system(text) for text in ("R (GLONASS)", "GLONASS", "I: NavIC", "M (MIXED)")]
    ['R', 'R', 'I', '']
    """
    word = text.strip().upper()
    for system, system_name in SYSTEM_NAMES.items():
        if word.startswith(system_name[:3].upper()) and not word.startswith("NAVIG"):
            return system
    return word[0] if word[:1] in SYSTEM_NAMES else ""


def _observation_types(
    name: str, layout: Layout, records: _Records
) -> tuple[dict[str, tuple[str, ...]], str]:
    """The codes of each system, and in words where a list is not as long as its count."""
    lists = [("".join(SYSTEM_NAMES), line) for line in records["# / TYPES OF OBSERV"]]
    lists += [(line[0].strip(), line[1:]) for line in records["SYS / # / OBS TYPES"]]
    found: dict[str, tuple[int | None, list[str]]] = {}
    systems = layout.default_system
    for letters, text in lists:
        count, listed = _type_line(name, text)
        systems = letters or (systems if count is None else layout.default_system)
        announced, codes = found.get(systems, (count, []))
        # Some converters repeat the count on continuation lines, where it should be blank.
        lacks_some = count == announced and len(codes) < (announced or 0)
        if count is not None and not (lacks_some and listed[:1] != codes[:1]):
            announced, codes = count, []
        found[systems] = announced, codes + listed
        if len(codes) + len(listed) > _MOST_TYPES:
            raise InputError(
                f"{name} lists more than the limit of {_MOST_TYPES} observation types for one "
                "system, which is more than RINEX defines. Mend its header."
            )
    types, miscount = dict(layout.codes), ""
    for systems, (announced, codes) in found.items():
        types |= dict.fromkeys(systems, tuple(codes))
        if announced not in (None, len(codes)):
            miscount = f"counts {announced} observation types but lists {len(codes)}"
    if not any(types.values()):
        raise InputError(
            f"{name} does not list its observation types (SYS / # / OBS TYPES or "
            "# / TYPES OF OBSERV). Mend its header."
        )
    return types, miscount


def _type_line(name: str, text: str) -> tuple[int | None, list[str]]:
    """The count, if there is one, and the codes."""
    words = text.upper().split()
    count = int(words.pop(0)) if words and words[0].isdecimal() else None
    if not all(map(CODE.fullmatch, words)):
        raise InputError(
            f"{name} has a faulty list of observation types: {' '.join(text.split())!r} "
            "must be a count and codes such as C1C or L1. Mend its header."
        )
    return count, words


def _scale_factors(name: str, layout: Layout, records: _Records) -> dict[tuple[str, str], int]:
    factors = dict(layout.factors)
    scalings = [(record[0], record[1:]) for record in _continued(records["SYS / SCALE FACTOR"])]
    for record in _continued(records["OBS SCALE FACTOR"]):
        scalings += [(system, record) for system in SYSTEM_NAMES]
    for letter, record in scalings:
        factor, listed = _scaling(name, record)
        system = letter.strip() or layout.default_system
        if not listed:
            factors = {key: value for key, value in factors.items() if key[0] != system}
        factors |= {(system, code): factor for code in listed or [""]}
    return factors


def _time_scale(name: str, layout: Layout, records: _Records) -> str:
    scale = layout.time_scale
    for record in records["TIME OF FIRST OBS"]:
        scale = "".join(re.findall("[A-Z]", record.upper()))[:3] or scale
    try:
        to_gps(_NO_TIME, scale)
    except InputError as error:
        raise InputError(f"{name}, TIME OF FIRST OBS: {error}") from None
    return scale


def _continued(lines: list[str]) -> list[str]:
    """Join each record to its continuation lines, which begin with six blanks."""
    records: list[str] = []
    for line in lines:
        if records and not line[:6].strip():
            records[-1] += line
        else:
            records.append(line)
    return records


def _scaling(name: str, record: str) -> tuple[int, list[str]]:
    found = re.fullmatch(r"\s*0*([1-9]\d*)(?:\s+\d+)?((?:\s+[A-Z][\dA-D][A-Z]?)*)\s*", record)
    if not found:
        raise InputError(
            f"{name} has a faulty scale factor: {' '.join(record.split())[:200]!r}. "
            "Mend its header."
        )
    return int(found[1]), found[2].split()


def _station(station: Station, records: _Records) -> Station:
    for line in records["MARKER NAME"]:
        station = replace(station, name=line.strip() or station.name)
    for line in records["MARKER NUMBER"]:
        station = replace(station, domes=domes_number(line) or station.domes)
    for line in records["APPROX POSITION XYZ"]:
        # Long numbers touch, and careless writers ignore the columns.
        for parts in (line.split(), (line[:14], line[14:28], line[28:42])):
            if len(parts) == 3 and all(map(_COORDINATE.fullmatch, parts)):
                x, y, z = map(float, parts)
                station = replace(station, position=(x, y, z))
    return station


def _equipment(equipment: Equipment, records: _Records) -> Equipment:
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
