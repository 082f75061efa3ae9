"""RTCM 3 (RTCM standard 10403.3). The names DFnnn are those of its data fields.

The observations are unpacked with numpy, for speed, and the other messages by pyrtcm.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from stecal.core.datasets import Array
from stecal.core.equipment import Equipment
from stecal.io.streams import reports
from stecal.io.streams.bits import Bits, signed, unsigned
from stecal.io.streams.reports import DAY, MILLISECOND, SECOND, WEEK, Report
from stecal.signals import SPEED_OF_LIGHT

LIGHT_MILLISECOND = SPEED_OF_LIGHT / 1000

MSM_SYSTEMS = {107: "G", 108: "R", 109: "E", 110: "S", 111: "J", 112: "C", 113: "I"}
"""By the first three digits of a multiple-signal message; the last says how much it holds."""

# The system, and the data fields of the satellite, the week and reports.ORBIT_ELEMENTS.
EPHEMERIDES = {
    1019: ("G", 9, 76, (*range(86, 101), 79, 84, 83, 81)),
    1042: ("C", 488, 489, (*range(498, 513), 491, 496, 495, 493)),
    1044: ("J", 429, 452, (*range(435, 450), 450, 433, 432, 430)),
    1045: ("E", 252, 289, (*range(297, 312), 292, 296, 295, 293)),
    1046: ("E", 252, 289, (*range(297, 312), 292, 296, 295, 293)),
}

# The least lock time that each value of an indicator stands for, which the next exceeds. [s]
_MSM_LOCK = np.r_[0, 2.0 ** np.arange(5, 20), np.inf] / 1000
FINE_MSM_LOCK = np.r_[0, np.cumsum(np.repeat(2.0 ** np.arange(21), [64] + [32] * 20))] / 1000
_FINE_MSM_LOCK = np.r_[FINE_MSM_LOCK, np.full(320, np.inf)]
_LEGACY_LOCK = np.r_[0, np.cumsum(np.repeat([1, 2, 4, 8, 16, 32, 1], [24] * 5 + [6, 1])), np.inf]

# The widths of a satellite's fields, and the signals that its two code indicators name.
_LEGACY = {
    1004: ((6, 1, 0, 24, 20, 7, 8, 8, 2, 14, 20, 7, 8), ("1C", "1P"), ("2X", "2P", "2D", "2W")),
    1012: ((6, 1, 5, 25, 20, 7, 7, 8, 2, 14, 20, 7, 8), ("1C", "1P"), ("2C", "2P", "2C", "2C")),
}
_ROLLOVER = 1500  # cycles by which a legacy phase is brought back to its code
_PARTIAL = (1001, 1002, 1003, 1009, 1010, 1011)  # of one band, or without whole ranges
MJD_OF_GPS_EPOCH = 44_244


class Rtcm:
    """Turns messages into reports."""

    def __init__(self) -> None:
        # The last phase less code of the legacy messages, by type, band and satellite. [cycles]
        self._divergence = {kind: np.full((2, 64), np.nan) for kind in _LEGACY}
        self._open_epoch: int | None = None
        self._beidou_lag = reports.BEIDOU_LAG

    def read(self, message: bytes) -> Iterator[Report]:
        """What a message holds."""
        payload = message[3:-3]
        kind = int.from_bytes(payload[:2]) >> 4
        is_msm = kind // 10 in MSM_SYSTEMS and 1 <= kind % 10 <= 7
        if is_msm and kind % 10 >= 4:
            system = MSM_SYSTEMS[kind // 10]
            yield self._in_gps_time(system, _msm(payload, system, kind % 10))
        elif kind in _LEGACY:
            yield self._legacy(payload, kind)
        elif is_msm or kind in _PARTIAL:
            yield reports.Skipped("partial_rtcm_messages")
        elif kind in (*EPHEMERIDES, 1005, 1006, 1007, 1008, 1013, 1020, 1033):
            yield _other(message, kind)

    def _in_gps_time(self, system: str, report: reports.Measurements) -> reports.Measurements:
        """Early receivers stamp BeiDou with GPS time, as the epoch's other messages show."""
        if system == "C":
            lag = None if self._open_epoch is None else (self._open_epoch - report.time) % WEEK
            if lag in (0, reports.BEIDOU_LAG):
                self._beidou_lag = lag
            report = report._replace(time=report.time + self._beidou_lag)
        if report.ends_epoch or system != "R":
            self._open_epoch = None if report.ends_epoch else report.time
        return report

    def _legacy(self, payload: bytes, kind: int) -> reports.Measurements:
        system = "G" if kind == 1004 else "R"
        widths, *names = _LEGACY[kind]
        bits = Bits(payload)
        station = bits.number(24) & 0xFFF
        time = bits.number(30 if system == "G" else 27) * MILLISECOND
        more_follow, count, _ = bits.number(1), bits.number(5), bits.number(4)
        fields = np.split(bits.rows(count, sum(widths)), np.cumsum(widths)[:-1], axis=1)
        number, first_kind, channel, rest, first_phase, first_lock, whole, first_strength = fields[
            :8
        ]
        second_kind, second_code, second_phase, second_lock, second_strength = fields[8:]
        prn = unsigned(number)
        modulus = LIGHT_MILLISECOND * (1 if system == "G" else 2)
        code = unsigned(whole) * modulus + 0.02 * unsigned(rest)

        signals = reports.blank_signals(2 * count).reshape(2, count)
        signals["variant"] = 2 * station
        for row, indicator in enumerate((first_kind, second_kind)):
            tracks = np.array([reports.track(system + name) for name in names[row]])
            signals["track"][row] = tracks[unsigned(indicator)] + prn
        if system == "R":
            signals["channel"] = unsigned(channel) - 7
        else:  # from 40 on, the numbers are those of SBAS less 80
            signals["track"][0, prn >= 40] = reports.track("S1C") + prn[prn >= 40] - 20
            signals["track"][1, prn >= 40] = 0
        wavelength = reports.wavelengths(signals)
        cycles = 0.0005 * np.array([signed(first_phase), signed(second_phase)]) / wavelength
        before = self._divergence[kind][:, prn]
        cycles += _ROLLOVER * np.nan_to_num(np.round((before - cycles) / _ROLLOVER))
        self._divergence[kind][:, prn] = np.where(np.isnan(cycles), before, cycles)
        signals["phase"] = code + cycles * wavelength
        signals["code"] = code, code + 0.02 * signed(second_code)
        strength = 0.25 * np.array([unsigned(first_strength), unsigned(second_strength)])
        signals["strength"] = np.where(strength, strength, np.nan)
        lock = np.array([unsigned(first_lock), unsigned(second_lock)])
        signals["least_lock"], signals["most_lock"] = _LEGACY_LOCK[lock], _LEGACY_LOCK[lock + 1]
        signals = signals[(signals["track"] > 0) & (prn > 0)]
        if system == "G":
            return reports.Measurements(time, signals, not more_follow, WEEK)
        return reports.Measurements(time - reports.MOSCOW_LEAD, signals, not more_follow, DAY, True)


def is_frequent(message: bytes) -> bool:
    """Whether a message is of a kind that comes at every epoch."""
    kind = int.from_bytes(message[3:5]) >> 4
    return kind // 10 in MSM_SYSTEMS or kind in _LEGACY


@functools.cache
def msm_tracks(system: str) -> Array:
    """The track of each place in the signal mask of a system; 0 for a signal that is not known."""
    family = next(str(key) for key, letter in MSM_SYSTEMS.items() if letter == system)
    tracks = np.zeros(32, np.uint32)
    for place, (_, name) in reports.parser("pyrtcm.rtcmtables").PRNSIGMAP[family][1].items():
        tracks[place - 1] = reports.track(system + name)
    return tracks


def _msm(payload: bytes, system: str, level: int) -> reports.Measurements:
    has_rates, is_fine = level in (5, 7), level >= 6
    bits = Bits(payload)
    station, time, more_follow = bits.number(24) & 0xFFF, bits.number(30), bits.number(1)
    bits.rows(1, 18)
    numbers = bits.rows(1, 64)[0].nonzero()[0] + (20 if system == "S" else 1)
    tracks = msm_tracks(system)[bits.rows(1, 32)[0].nonzero()[0]]
    satellite, signal = bits.rows(numbers.size, tracks.size).nonzero()
    count, cells = numbers.size, satellite.size

    signals = reports.blank_signals(cells)
    signals["track"] = tracks[signal] + numbers[satellite]
    signals["variant"] = 2 * station + 1
    whole = bits.unsigned(count, 8)
    if has_rates:
        extra = bits.unsigned(count, 4)
        if system == "R":
            signals["channel"] = np.where(extra <= 13, extra - 7, np.nan)[satellite]
    rough = (np.where(whole == 255, np.nan, whole) + bits.unsigned(count, 10) / 1024)[satellite]
    rough_rate = bits.signed(count, 14)[satellite] if has_rates else np.nan
    code = bits.signed(cells, 20) / 2**29 if is_fine else bits.signed(cells, 15) / 2**24
    phase = bits.signed(cells, 24) / 2**31 if is_fine else bits.signed(cells, 22) / 2**29
    signals["code"] = (rough + code) * LIGHT_MILLISECOND
    signals["phase"] = (rough + phase) * LIGHT_MILLISECOND
    lock, bounds = bits.unsigned(cells, 10 if is_fine else 4), (_MSM_LOCK, _FINE_MSM_LOCK)[is_fine]
    signals["least_lock"], signals["most_lock"] = bounds[lock], bounds[lock + 1]
    signals["half_cycle"] = bits.unsigned(cells, 1)
    strength = bits.unsigned(cells, 10) / 16 if is_fine else bits.unsigned(cells, 6)
    signals["strength"] = np.where(strength, strength, np.nan)
    if has_rates:
        signals["rate"] = rough_rate + 1e-4 * bits.signed(cells, 15)

    if system != "R":
        return reports.Measurements(time * MILLISECOND, signals, not more_follow, WEEK)
    day, time = divmod(time, 1 << 27)  # day 7 is an unknown one
    time = day * DAY + time * MILLISECOND - reports.MOSCOW_LEAD
    return reports.Measurements(time, signals, not more_follow, WEEK if day < 7 else DAY, True)


@functools.lru_cache(maxsize=512)  # most are sent over and over
def _other(frame: bytes, kind: int) -> Report:
    message = reports.parsed("pyrtcm", "RTCM", frame)

    def field(number: int) -> Any:
        return getattr(message, f"DF{number:03}")

    def text(number: int) -> str:
        letters = (value for name, value in vars(message).items() if name[:5] == f"DF{number:03}")
        return "".join(filter(str.isprintable, letters)).strip()

    if kind in EPHEMERIDES:
        system, number, week, fields = EPHEMERIDES[kind]
        elements = dict(zip(reports.ORBIT_ELEMENTS, map(field, fields), strict=True))
        return reports.Ephemeris(f"{system}{field(number):02}", field(week), elements)
    if kind == 1020:
        return reports.GlonassEphemeris(
            sv=f"R{field(38):02}",
            time_of_day=field(110) * 900 * SECOND - reports.MOSCOW_LEAD,
            channel=field(40) - 7,
            clock=-field(124) / 2**30,
            clock_rate=field(121) / 2**40,
            position=(field(112), field(115), field(118)),
            velocity=(field(111), field(114), field(117)),
            acceleration=(field(113), field(116), field(119)),
            day=field(129),
        )
    if kind == 1013:
        return reports.Now((field(51) - MJD_OF_GPS_EPOCH) * DAY + field(52) * SECOND)
    if kind in (1005, 1006):
        return reports.Site(position=(field(25), field(26), field(27)))
    return reports.Site(equipment=Equipment(text(228), text(232), text(30), text(33)))
