"""What a file is and holds: at a glance for sorting many files, or in full for a person."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stecal.core.datasets import Array, Path, sampling_interval
from stecal.errors import InputError
from stecal.io.biases import read_biases
from stecal.io.files.compression import Member
from stecal.io.files.framing import RTCM, SBF, UBX
from stecal.io.files.source import KINDS, identify, members, refusal, sources, warn_of_damage
from stecal.io.ionex import read_ionex
from stecal.io.products.bias_formats import EARLIEST
from stecal.io.products.sp3 import parse_sp3
from stecal.io.rinex.header import read_header
from stecal.io.rinex.joining import Series
from stecal.io.rinex.navigation import Navigation, parse_navigation
from stecal.io.rinex.observation_file import first_epoch, read_recording, station_of
from stecal.io.rinex.recordings import Recording, Selection
from stecal.io.rinex.stations import one_station
from stecal.io.streams.files import StreamFile
from stecal.signals import SYSTEM_NAMES

_GAP = 1.5  # sampling intervals
_GAPS_SHOWN = 5
# For each kind but RINEX: the name of its format, and where its first line has the version.
_FORMATS = {
    "sp3": ("SP3-{}", r"#(\w)"),
    "ionex": ("IONEX {}", r"\s*([\d.]+)"),
    "bias-sinex": ("Bias-SINEX {}", r"%=BIA +([\d.]+)"),
    "dcb": ("CODE DCB table{}", r"()"),
}


@dataclass(frozen=True)
class FileSummary:
    """What :func:`describe` finds. ``str()`` of it is a report for a person.

    Times are in GPS time, except that maps and biases keep the scale of their file.
    """

    name: str
    kind: str
    """``"observations"``, ``"navigation"``, ``"sp3"``, ``"ionex"``, ``"bias-sinex"``, ``"dcb"``,
    ``"weather"`` or ``"clock"``."""
    format: str = ""
    """With its version, such as ``"RINEX 3.04"``; or ``"RTCM 3"``, ``"UBX"`` or ``"SBF"``."""
    packing: tuple[str, ...] = ()
    """From the outermost inwards, such as ``("gzip", "Hatanaka")``."""
    station: str = ""
    receiver: str = ""
    position: tuple[float, ...] | None = None
    """The header's ECEF x, y, z. [m]"""
    start: np.datetime64 | None = None
    end: np.datetime64 | None = None
    interval: float | None = None
    """The usual step between epochs. [s]"""
    satellites: tuple[str, ...] = ()
    signals: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For each system, the codes that have values."""
    gaps: tuple[tuple[np.datetime64, np.datetime64], ...] = ()
    """The epochs before and after each."""
    others: tuple[str, ...] = ()
    """Files of other kinds in the same archive."""
    ephemerides: tuple[str, ...] = ()
    """The satellites of which a receiver's own file has ephemerides."""

    @property
    def systems(self) -> str:
        """The letters of the constellations, such as ``"GRE"``."""
        held = {sv[0] for sv in self.satellites} | set(self.signals)
        return "".join(system for system in SYSTEM_NAMES if system in held)

    @property
    def description(self) -> str:
        """Its kind in words."""
        return KINDS["stream" if self.format.startswith((RTCM, UBX, SBF)) else self.kind][0]

    def __str__(self) -> str:
        rows = {
            "format": ", ".join((self.format, *reversed(self.packing))),
            "station": self.station,
            "receiver": self.receiver,
            "position": "{:.1f}, {:.1f}, {:.1f} m".format(*self.position) if self.position else "",
            "span": "" if self.start is None else _between(self.start, self.end),
            "sampling": f"{self.interval:g} s" if self.interval else "",
        }
        for system in self.systems:
            count = sum(sv[0] == system for sv in self.satellites)
            signals = " ".join(self.signals.get(system, ()))
            rows[SYSTEM_NAMES[system]] = f"{count} satellite{'s' * (count != 1)}  {signals}".strip()
        rows["gaps"] = _listed_gaps(self.gaps) if self.interval else ""
        rows["orbits"] = f"of {len(self.ephemerides)} satellites" if self.ephemerides else ""
        rows["also holds"] = ", ".join(self.others)
        lines = [f"{self.name} is {self.description}"]
        lines += [f"  {label:9} {text}" for label, text in rows.items() if text]
        # Text from a file must not be able to steer a terminal.
        return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", "\n".join(lines))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """A notebook shows the report."""
        printer.text(str(self))


def _listed_gaps(gaps: Sequence[tuple[np.datetime64, np.datetime64]]) -> str:
    heading = str(len(gaps) or "none") + (", the longest:" if len(gaps) > _GAPS_SHOWN else "")
    longest = sorted(gaps, key=lambda gap: gap[1] - gap[0], reverse=True)[:_GAPS_SHOWN]
    return f"\n{'':12}".join([heading, *(_between(*gap) for gap in sorted(longest))])


def _between(*times: np.datetime64 | None) -> str:
    return " to ".join(str(time)[:19].replace("T", " ") for time in times)


def describe(path: Path, *, date: Any = None) -> FileSummary:
    r"""Say what a file is, and give its span, systems, signals and gaps.

    Parameters
    ----------
    path
        One file, with any packing. Of an archive with several kinds of file, the first kind in
        the order of :attr:`FileSummary.kind` is described.
    date
        Any day within three of the data, for RTCM 3 that does not tell its week.

    Raises
    ------
    InputError
        If the path names no single file, or one of no known kind, or nothing in it can be read.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> line = f"{'     3.05           METEOROLOGICAL DATA':60}RINEX VERSION / TYPE"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "site.rnx")
    ...     _ = path.write_text(line)
    ...     print(describe(path))
    site.rnx is a RINEX meteorological (weather) file
      format    RINEX 3.05
    """
    file, *more = sources(path)
    if more:
        raise InputError(f"{path} names {1 + len(more)} files. Describe one at a time.")
    summary, files = _identified(members(file))
    if summary.kind in _OF_PATH:
        return replace(summary, **_OF_PATH[summary.kind](file))
    warn_of_damage(files)
    if summary.kind == "stream":
        return _streams(summary, [StreamFile(member, date) for member in files])
    if summary.kind in _OF_MEMBERS:
        return replace(summary, **_OF_MEMBERS[summary.kind](files))
    return summary


def peek(path: Path, date: Any = None) -> FileSummary:
    """Tell the kind of a file from its start alone, which takes milliseconds.

    For observations the summary also has the station, its position, the first epoch as ``start``,
    and as ``end`` the last epoch if the header states it. Only archives are unpacked whole, and
    receivers' own files, which are skimmed.
    """
    summary, files = _identified(members(path, start_only=True))
    if summary.kind == "stream":
        streams = [StreamFile(member, date, skim=True) for member in files]
        return _streams(summary, streams, at_a_glance=True)
    if summary.kind != "observations":
        return summary
    headers = [read_header(member.name, member.content)[0] for member in files]
    station = one_station(
        (member.name, station_of(member.name, header))
        for member, header in zip(files, headers, strict=True)
    )
    firsts = np.sort([first_epoch(member.name, member.content) for member in files])
    receivers = [header.equipment.receiver for header in headers]
    last = np.max([header.last for header in headers])
    return replace(
        summary,
        station=station.name,
        receiver="; ".join(dict.fromkeys(filter(None, receivers))),
        position=station.position,
        start=None if np.isnat(firsts[0]) else firsts[0],
        end=last if last >= firsts[0] else None,
    )


def _identified(files: list[Member]) -> tuple[FileSummary, list[Member]]:
    """What the first line tells, and the members of that kind."""
    kinds = {member: identify(member.content) for member in files}
    kind = next((kind for kind in KINDS if kind in kinds.values()), None)
    if kind is None:
        raise refusal("unknown", files[0], "a file that stecal reads")
    chosen = [member for member in files if kinds[member] == kind]
    others = tuple(member.name for member in files if kinds[member] not in (kind, "unknown"))
    template, pattern = _FORMATS.get(kind, ("RINEX {}", r"\s*([\d.]+)"))
    version = re.match(pattern, chosen[0].content[:80].decode("latin-1"))
    name = chosen[0].name if len(chosen) == 1 else chosen[0].name.partition(":")[0]
    format = template.format(version[1] if version else "").strip(" -")
    return FileSummary(name, kind, format, chosen[0].packing, others=others), chosen


def _streams(
    summary: FileSummary, files: list[StreamFile], at_a_glance: bool = False
) -> FileSummary:
    """Receivers' own files count as observations, or as navigation if that is all they hold."""
    navigation = _broadcast([file.navigation() for file in files])
    protocols = ", ".join(dict.fromkeys(name for file in files for name in file.protocols))
    summary = replace(summary, format=protocols, ephemerides=navigation["satellites"])
    if summary.ephemerides and not any(file.entries for file in files):
        return replace(summary, kind="navigation", **navigation)
    recordings = [file.recording(Selection(), quietly=at_a_glance) for file in files]
    summary = replace(summary, kind="observations", **_recorded(recordings))
    return replace(summary, interval=None, gaps=()) if at_a_glance else summary


def _observations(files: list[Member]) -> dict[str, Any]:
    return _recorded([read_recording(member, Selection()) for member in files])


def _recorded(recordings: list[Recording]) -> dict[str, Any]:
    series = Series(recordings, Selection().systems)
    blocks = [block for recording in recordings for block in recording.blocks]
    position = series.attrs.get("position")
    return _sampling(series.time) | {
        "station": series.attrs["station"],
        "receiver": series.attrs["receiver"],
        "position": None if position is None else tuple(position.tolist()),
        "satellites": _distinct(sv for block in blocks for sv in block.satellites),
        "signals": _by_system((b.system, code) for b in blocks for code in b.held_codes),
    }


def _navigation(files: list[Member]) -> dict[str, Any]:
    return _broadcast([parse_navigation(member.content, member.name) for member in files])


def _broadcast(parsed: list[Navigation]) -> dict[str, Any]:
    tables = [table for one in parsed for table in (one.keplerian, one.glonass)]
    # Ephemerides come at no regular step, so they have neither sampling nor gaps.
    return _orbits(tables) | {"interval": None, "gaps": ()}


def _precise_orbits(files: list[Member]) -> dict[str, Any]:
    return _orbits([parse_sp3(member.content, member.name).precise for member in files])


def _orbits(tables: list[dict[str, Array]]) -> dict[str, Any]:
    sv, time = (np.concatenate([table[name] for table in tables]) for name in ("sv", "time"))
    return _sampling(np.unique(time)) | {"satellites": _distinct(sv.tolist())}


def _maps(path: Any) -> dict[str, Any]:
    return _sampling(read_ionex(path)["time"].values)


def _biases(path: Any) -> dict[str, Any]:
    biases = read_biases(path)
    sv, first, second = (
        biases[f"bias_{name}"].values.tolist() for name in ("sv", "first", "second")
    )
    start, end = biases["bias_start"].values.min(), biases["bias_end"].values.max()
    names = ("-".join(filter(None, codes)) for codes in zip(first, second, strict=True))
    return ({"start": start, "end": end} if start > EARLIEST else {}) | {
        "satellites": _distinct(name for name in sv if len(name) == 3),
        "signals": _by_system(zip((name[0] for name in sv), names, strict=True)),
    }


def _sampling(time: Array) -> dict[str, Any]:
    """The span, step and gaps of sorted epochs."""
    if time.size < 2:
        return {"start": time[0], "end": time[0]} if time.size else {}
    interval = round(sampling_interval(time), 3)
    before = np.flatnonzero(np.diff(time) / np.timedelta64(1, "s") > _GAP * interval)
    gaps = tuple(zip(time[before], time[before + 1], strict=True))
    return {"start": time[0], "end": time[-1], "interval": interval, "gaps": gaps}


def _distinct(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(sorted(set(names)))


def _by_system(pairs: Iterable[tuple[str, str]]) -> dict[str, tuple[str, ...]]:
    signals: dict[str, tuple[str, ...]] = {}
    for system, signal in sorted(set(pairs)):
        signals[system] = (*signals.get(system, ()), signal)
    return signals


_OF_MEMBERS = {"observations": _observations, "navigation": _navigation, "sp3": _precise_orbits}
_OF_PATH = {"ionex": _maps, "bias-sinex": _biases, "dcb": _biases}
