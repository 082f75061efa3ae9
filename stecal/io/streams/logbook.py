"""All that a stream has reported, with its date."""

import struct
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stecal.core.datasets import Array
from stecal.core.equipment import Equipment, what_changes
from stecal.io.files.framing import NMEA, RTCM, SBF, UBX
from stecal.io.rinex.navigation import Navigation
from stecal.io.rinex.stations import Station
from stecal.io.streams import reports
from stecal.io.streams.dating import Calendar, glonass_time
from stecal.io.streams.ephemerides import Ephemerides
from stecal.io.streams.nmea import read_nmea
from stecal.io.streams.reports import DAY, SECOND, Ephemeris, GlonassEphemeris, Measurements
from stecal.io.streams.rtcm import Rtcm
from stecal.io.streams.sbf import Sbf
from stecal.io.streams.ubx import Ubx

_Timed = Measurements | Ephemeris | GlonassEphemeris

_SILENCE = 120 * SECOND  # after which the observations of another protocol are taken
_MOST_FIXES, _MOST_POSITIONS = 600, 20
_MOST_EPHEMERIDES_FIRST = 500  # more, and the stream is taken to have no observations


class Logbook:
    """Takes in messages, and hands the signals of each to :meth:`keep` once they have a date."""

    most_waiting: int | None = None
    """How many reports may wait for the week to be known."""

    def __init__(self, hint: int | None) -> None:
        self.skipped = Counter[str]()
        self.calendar = Calendar(hint)
        self.ephemerides = Ephemerides()
        self.protocol = ""
        """That of the observations."""
        self.protocols: list[str] = []
        """All but NMEA that have come."""
        self.equipment = Equipment()
        self.channels = np.full(256, np.nan)
        """Of each GLONASS satellite, by its number."""
        self.stated_positions: list[tuple[float, ...]] = []
        """The first few distinct ones."""
        self._site = Station()
        self._fixes = deque[tuple[float, ...]](maxlen=_MOST_FIXES)
        self._parsers = {RTCM: Rtcm().read, UBX: Ubx().read, SBF: Sbf().read, NMEA: read_nmea}
        self._waiting = deque[_Timed]()
        self._has_dates = False
        self._last_heard = 0
        self._latest_orbit = 0

    def keep(self, time: int, measurements: Measurements) -> None:
        """Do something with dated measurements."""

    @property
    def station(self) -> Station:
        """With the position that the stream states, or else the median of the receiver's own."""
        if self._site.is_located or not self._fixes:
            return self._site
        return Station(self._site.name, tuple(np.median(self._fixes, axis=0).tolist()))

    @property
    def is_undated(self) -> bool:
        """Whether there are observations that wait for their week."""
        return not self.calendar.is_settled and bool(self.protocol)

    def navigation(self) -> Navigation:
        """The ephemerides, as if from a navigation file."""
        return Navigation(self.ephemerides.keplerian(), self.ephemerides.glonass(), 0, 0, False)

    def finish(self) -> None:
        """Take in what was held back for more to come."""
        if self.protocol:
            self.calendar.start_on_hinted_day()
        self.settle()
        if not self.protocol:
            self._release()

    def settle(self) -> None:
        """Date the observations that wait, if the hint or a single ephemeris allows it."""
        self.calendar.settle()
        if self.calendar.is_settled and not self._has_dates:
            self._release()

    def read(self, messages: Iterator[tuple[str, bytes]]) -> None:
        """Take in whole messages, each with its protocol."""
        for protocol, message in messages:
            if protocol not in self.protocols and protocol != NMEA:
                self.protocols.append(protocol)
            try:
                with np.errstate(all="ignore"):  # a field may hold any number
                    found = list(self._parsers[protocol](message))
            except (ValueError, IndexError, struct.error):
                found = [reports.Skipped("malformed_messages")]
            for report in found:
                self._note(protocol, report)

    def _note(self, protocol: str, report: reports.Report) -> None:
        match report:
            case Measurements():
                self._note_measurements(protocol, report)
            case Ephemeris():
                self.calendar.note_ephemeris(report)
                self._enter(report)
            case GlonassEphemeris():
                self.channels[int(report.sv[1:])] = report.channel
                self._enter(report)
            case reports.Now(time):
                self.calendar.note("receiver", time)
            case reports.Fix(position) if Station(position=position).is_located:
                self._fixes.append(position)
            case reports.Site():
                self._note_site(report)
            case reports.Skipped(reason, number):
                self.skipped[reason] += number

    def _note_site(self, site: reports.Site) -> None:
        self._site = replace(self._site, name=site.name or self._site.name)
        if site.position and Station(position=site.position).is_located:
            self._site = replace(self._site, position=site.position)
            if site.position not in self.stated_positions:
                self.stated_positions[_MOST_POSITIONS:] = [site.position]
        known = Equipment() if what_changes(self.equipment, site.equipment) else self.equipment
        fields = zip(site.equipment, known, strict=True)
        self.equipment = Equipment._make(new or old for new, old in fields)

    def _note_measurements(self, protocol: str, report: Measurements) -> None:
        # A receiver that sends two protocols gives other time tags and ambiguities in each.
        if self.protocol not in ("", protocol):
            silence = reports.nearest(report.time - self._last_heard, DAY, 0)
            if abs(silence) < _SILENCE:
                self.skipped["second_protocol_messages"] += 1
                if not report.period:
                    self.calendar.note("receiver", report.time)
                return
        self.protocol, self._last_heard = protocol, report.time
        known = report.signals["track"] > 0xFF
        if not known.all():
            self.skipped["unknown_signals"] += int((~known).sum())
            report = report._replace(signals=report.signals[known])
        if not self._has_dates:
            self.calendar.date(report)
        self._enter(report)

    def _enter(self, report: _Timed) -> None:
        if self._has_dates:
            self._enter_dated(report)
            return
        self._waiting.append(report)
        only_orbits = not self.protocol and (
            self._latest_orbit or len(self._waiting) > _MOST_EPHEMERIDES_FIRST
        )
        if self.calendar.is_settled or only_orbits:
            self._release()
        elif self.most_waiting and len(self._waiting) > self.most_waiting:
            self._waiting.popleft()
            self.skipped["undated_messages"] += 1

    def _release(self) -> None:
        if self.calendar.is_settled:
            self.calendar.rewind()
            self._has_dates = True
        while self._waiting:
            self._enter_dated(self._waiting.popleft())

    def _enter_dated(self, report: _Timed) -> None:
        if isinstance(report, Measurements):
            self._complete_channels(report.signals)
            self.keep(self.calendar.date(report) or 0, report)
            return
        now = self.calendar.now
        if isinstance(report, Ephemeris):
            time = self.calendar.time_of(report)
            self._latest_orbit = max(self._latest_orbit, time or 0)
        else:
            time = glonass_time(report, now or self._latest_orbit)
        # Receivers go on sending the ephemerides of satellites that they saw months ago.
        if time is None or (now and abs(time - now) > DAY) or report.sv[1:] == "00":
            self.skipped["stale_ephemerides"] += 1
        else:
            self.ephemerides.add(time, report)

    def _complete_channels(self, signals: Array) -> None:
        number, channel = signals["track"] & 0xFF, signals["channel"]
        is_glonass = signals["track"] >> 24 == ord("R")
        if is_glonass.any():
            stated = is_glonass & ~np.isnan(channel)
            self.channels[number[stated]] = channel[stated]
            channel[is_glonass] = self.channels[number[is_glonass]]
