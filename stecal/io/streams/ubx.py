"""u-blox's UBX, as the interface descriptions of its generations 8 to 10 give it.

The observations are unpacked with numpy, for speed, and the other messages by pyubx2.
"""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from stecal.core.equipment import Equipment
from stecal.io.streams import reports
from stecal.io.streams.reports import WEEK, Report
from stecal.io.streams.subframes import Subframes, as_bits

RAWX, SFRBX, RAW = b"\x02\x15", b"\x02\x13", b"\x02\x10"
POSECEF, PVT, VERSION = b"\x01\x01", b"\x01\x07", b"\x0a\x04"

# By gnssId: the system, and its signals by sigId.
_SIGNALS = {
    0: ("G", {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"}),
    1: ("S", {0: "1C"}),
    2: ("E", {0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B", 9: "6C", 10: "6A"}),
    3: (
        "C",
        {0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 5: "1P", 6: "1D", 7: "5P", 8: "5D", 10: "6I"},
    ),
    5: ("J", {0: "1C", 1: "1Z", 4: "2S", 5: "2L", 8: "5I", 9: "5Q", 12: "1E"}),
    6: ("R", {0: "1C", 2: "2C"}),
    7: ("I", {0: "5A"}),
}
_TRACKS = np.zeros((256, 256), np.uint32)
for _gnss, (_system, _names) in _SIGNALS.items():
    _TRACKS[_gnss, list(_names)] = [reports.track(_system + name) for name in _names.values()]

_MEASUREMENT = np.dtype(
    [
        *(("prMes", "<f8"), ("cpMes", "<f8"), ("doMes", "<f4")),
        *(("gnssId", "u1"), ("svId", "u1"), ("sigId", "u1"), ("freqId", "u1"), ("locktime", "<u2")),
        *(("cno", "u1"), ("prStdev", "u1"), ("cpStdev", "u1"), ("doStdev", "u1")),
        *(("trkStat", "u1"), ("reserved", "u1")),
    ]
)
_CODE_VALID, _PHASE_VALID, _HALF_CYCLE_KNOWN, _HALF_CYCLE_SUBTRACTED = 1, 2, 4, 8
_LONGEST_LOCK = 64_500  # ms, at which the counter stops
_NOISIEST_PHASE = 5  # in 0.004 cycles. RTKLIB has the same limit.
_WORST_FIX = 100.0  # m


class Ubx:
    """Turns messages into reports."""

    def __init__(self) -> None:
        self._subframes = Subframes()

    def read(self, message: bytes) -> Iterator[Report]:
        """What a message holds."""
        kind, payload = message[2:4], message[6:-2]
        if not payload:  # a request for that message
            return
        if kind == RAWX:
            yield from _measurements(payload)
        elif kind == SFRBX:
            yield from self._subframe(payload)
        elif kind == RAW:
            yield reports.Skipped("old_ubx_messages")
        elif kind in (POSECEF, PVT, VERSION):
            yield from _other(kind, reports.parsed("pyubx2", "UBX", message))

    def _subframe(self, payload: bytes) -> Iterator[Report]:
        gnss, number, signal, slot, count = payload[:5]
        words = struct.unpack_from(f"<{count}I", payload, 8)
        system = _SIGNALS[gnss][0] if gnss in _SIGNALS and 0 < number < 64 else "?"
        sv = f"{system}{number:02}"
        if system in "GJ" and count == 10:
            yield from self._subframes.lnav(sv, words)
        elif system == "E" and count >= 8 and signal in (0, 1, 5, 6):
            bits = "".join(as_bits(words))
            yield from self._subframes.inav(sv, bits[:128], bits[128:])
        elif system == "C" and count == 10 and signal in (0, 2, 4) and 5 < number < 59:
            yield from self._subframes.d1(sv, words)
        elif system == "R" and count == 4:
            yield from self._subframes.glonass(sv, slot - 7, "".join(as_bits(words)), words[3])


def is_frequent(message: bytes) -> bool:
    """Whether a message is of a kind that comes at every epoch."""
    return message[2:4] in (RAWX, POSECEF, PVT)


def _measurements(payload: bytes) -> Iterator[Report]:
    second, week, _, count = struct.unpack_from("<dHbB", payload)
    raw = np.frombuffer(payload, _MEASUREMENT, count, 16)
    if not count:
        return
    if not (0 < week < reports.LAST_WEEK and 0 <= second < 604_801):
        yield reports.Skipped("undated_messages")
        return
    status, number = raw["trkStat"], raw["svId"] - 100 * (raw["gnssId"] == 1)
    signals = reports.blank_signals(count)
    tracks = _TRACKS[raw["gnssId"], raw["sigId"]]
    signals["track"] = np.where((number > 0) & (number < 100), tracks + number, 0)
    signals["channel"] = np.where(
        (raw["gnssId"] == 6) & (raw["freqId"] < 14), raw["freqId"], np.nan
    )
    signals["channel"] -= 7
    wavelength = reports.wavelengths(signals)
    has_phase = (status & _PHASE_VALID > 0) & (raw["cpMes"] != 0) & (raw["cpMes"] != -0.5)
    is_noisy = has_phase & (raw["cpStdev"] & 0x0F > _NOISIEST_PHASE)
    # The phases of BeiDou's geostationary satellites are half a cycle from those of the others.
    is_geostationary = (raw["gnssId"] == 3) & ((number <= 5) | (number >= 59))
    cycles = np.where(has_phase & ~is_noisy, raw["cpMes"] + 0.5 * is_geostationary, np.nan)
    signals["code"] = np.where(status & _CODE_VALID, raw["prMes"], np.nan)
    signals["phase"], signals["rate"] = cycles * wavelength, -raw["doMes"] * wavelength
    signals["strength"] = np.where(raw["cno"], raw["cno"], np.nan)
    lock = raw["locktime"]
    signals["least_lock"] = lock / 1000
    signals["most_lock"] = np.where(lock < _LONGEST_LOCK, (lock + 1.0) / 1000, np.inf)
    signals["half_cycle"] = status & _HALF_CYCLE_KNOWN == 0
    signals["variant"] = status & _HALF_CYCLE_SUBTRACTED
    yield reports.Measurements(week * WEEK + 100 * round(second * 1e7), signals)
    if is_noisy.any():
        yield reports.Skipped("noisy_phases", int(is_noisy.sum()))


def _other(kind: bytes, message: Any) -> Iterator[Report]:
    if kind == POSECEF and message.pAcc / 100 < _WORST_FIX:
        yield reports.Fix((message.ecefX / 100, message.ecefY / 100, message.ecefZ / 100))
    elif kind == PVT:
        if message.gnssFixOk and message.fixType >= 3:
            yield reports.Fix(reports.ecef(message.lat, message.lon, message.height / 1000))
        if message.validDate and message.validTime:
            yield reports.now(message.year, message.month, message.day, message.hour, message.min)
    elif kind == VERSION:
        lines = (value for name, value in vars(message).items() if name.startswith("extension"))
        for line in map(reports.printable, lines):
            if line.startswith("MOD="):
                yield reports.Site(equipment=Equipment(receiver=line.removeprefix("MOD=")))
