"""Septentrio's SBF, as the reference guides of its receivers give it.

The observations are unpacked with numpy, for speed, and the other blocks by pysbf2.
"""

import functools
import math
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from stecal.core.datasets import Array
from stecal.core.equipment import Equipment
from stecal.io.streams import reports
from stecal.io.streams.reports import MILLISECOND, SECOND, WEEK, Report
from stecal.io.streams.subframes import Subframes, as_bits

MEAS_EPOCH, MEAS3_RANGES, RECEIVER_SETUP = 4027, 4109, 5902
GPS_NAV, GAL_NAV, GLO_NAV, BDS_NAV, QZS_NAV = 5891, 4002, 4004, 4081, 4095
GPS_RAW, QZS_RAW, GAL_RAW, BDS_RAW = 4017, 4066, 4023, 4047
PVT_CARTESIAN, PVT_GEODETIC = 4006, 4007

ELEMENTS = (
    *("C_rs", "DEL_N", "M_0", "C_uc", "e", "C_us", "SQRT_A", "t_oe", "C_ic", "OMEGA_0", "C_is"),
    *("i_0", "C_rc", "omega", "OMEGADOT", "IDOT", "a_f0", "a_f1", "t_oc"),
)
"""The names in the navigation blocks of ``reports.ORBIT_ELEMENTS``."""

# The first and the last SVID of a range, its system, and the number of its first satellite.
_RANGES = (
    *((1, 37, "G", 1), (38, 61, "R", 1), (63, 68, "R", 25), (71, 106, "E", 1)),
    *((120, 140, "S", 20), (141, 180, "C", 1), (181, 190, "J", 1), (191, 197, "I", 1)),
    *((198, 215, "S", 41), (216, 222, "I", 8), (223, 245, "C", 41)),
)
_SATELLITES = {
    svid: f"{system}{svid - first + number:02}"
    for first, last, system, number in _RANGES
    for svid in range(first, last + 1)
}
_NUMBERS = np.array([int(_SATELLITES.get(svid, "?0")[1:]) for svid in range(256)])
# By signal number, ten to a line.
_SIGNALS = """
    G1C G1W G2W G2L G5Q G1L J1C J2L R1C R1P
    R2P R2C R3Q C1P C5P I5A -   E1C -   E6C
    E5Q E7Q E8Q -   S1C S5I J5Q J6L C2I C7I
    C6I -   J1L J1Z C7D -   -   -   J1E J5P
"""
_TRACKS = np.zeros(64, np.uint32)
_TRACKS[:40] = [reports.track(name) * (name != "-") for name in _SIGNALS.split()]

_FIRST_SIGNAL = np.dtype(
    [
        *(("RxChannel", "u1"), ("Type", "u1"), ("SVID", "u1"), ("Misc", "u1"), ("CodeLSB", "<u4")),
        *(("Doppler", "<i4"), ("CarrierLSB", "<u2"), ("CarrierMSB", "i1"), ("CN0", "u1")),
        *(("LockTime", "<u2"), ("ObsInfo", "u1"), ("N2", "u1")),
    ]
)
_FURTHER_SIGNAL = np.dtype(
    [
        *(("Type", "u1"), ("LockTime", "u1"), ("CN0", "u1"), ("OffsetsMSB", "i1")),
        *(("CarrierMSB", "i1"), ("ObsInfo", "u1"), ("CodeOffsetLSB", "<u2")),
        *(("CarrierLSB", "<u2"), ("DopplerOffsetLSB", "<u2")),
    ]
)
_USES_E6B, _IS_SCRAMBLED = 1 << 6, 1 << 7


class Sbf:
    """Turns blocks into reports."""

    def __init__(self) -> None:
        self._subframes = Subframes()

    def read(self, block: bytes) -> Iterator[Report]:
        """What a block holds."""
        kind = _kind(block)
        if kind == MEAS_EPOCH:
            yield from _measurements(block)
        elif kind == MEAS3_RANGES:
            yield reports.Skipped("meas3_blocks")
        elif kind == RECEIVER_SETUP:
            # pysbf2 lacks the receiver's serial number, and so misplaces all that follows it.
            texts = struct.unpack_from("60s80x20s20s20x20s20s", block, 16)
            name, serial, receiver, antenna_serial, antenna = map(reports.printable, texts)
            yield reports.Site(name, None, Equipment(receiver, serial, antenna, antenna_serial))
        elif kind in (GPS_NAV, GAL_NAV, GLO_NAV, BDS_NAV, QZS_NAV):
            yield _ephemeris(kind, reports.parsed("pysbf2", "SBF", block))
        elif kind in (PVT_CARTESIAN, PVT_GEODETIC):
            yield from _fix(kind, reports.parsed("pysbf2", "SBF", block))
        elif kind in (GPS_RAW, QZS_RAW, GAL_RAW, BDS_RAW):
            yield from self._subframe(kind, block)

    def _subframe(self, kind: int, block: bytes) -> Iterator[Report]:
        sv, is_sound = _satellite(block[14]), block[15]
        words = struct.unpack_from("<8I" if kind == GAL_RAW else "<10I", block, 20)
        bits = "".join(as_bits(words))
        if not is_sound:
            yield reports.Skipped("damaged_subframes")
        elif kind == GAL_RAW and sv[0] == "E":
            yield from self._subframes.inav(sv, bits[:114], bits[114:])
        elif kind == BDS_RAW and "C05" < sv < "C59":
            yield from self._subframes.d1(sv, [int(bits[n : n + 30], 2) for n in range(0, 300, 30)])
        elif kind in (GPS_RAW, QZS_RAW) and sv[0] in "GJ":
            yield from self._subframes.lnav(sv, words)


def is_frequent(block: bytes) -> bool:
    """Whether a block is of a kind that comes at every epoch."""
    return _kind(block) in (MEAS_EPOCH, PVT_CARTESIAN, PVT_GEODETIC)


def _kind(block: bytes) -> int:
    return int.from_bytes(block[4:6], "little") & 0x1FFF  # the other bits give its revision


def _satellite(svid: int) -> str:
    return _SATELLITES.get(svid, "?00")


def _measurements(block: bytes) -> Iterator[Report]:
    time, week, count, first_size, further_size, flags = struct.unpack_from("<IH4B", block, 8)
    if flags & _IS_SCRAMBLED:
        yield reports.Skipped("scrambled_blocks")
        return
    if week >= reports.LAST_WEEK or time * MILLISECOND >= WEEK:
        yield reports.Skipped("undated_messages")
        return
    # Each satellite has a full record of one signal, and then the others' differences from it.
    first_starts, further_starts, start = [], list[int](), 20
    for _ in range(count):
        first_starts.append(start)
        end = start + first_size + further_size * block[start + _FIRST_SIGNAL.itemsize - 1]
        further_starts += range(start + first_size, end, further_size or 1)
        start = end
    first = _records(block, first_starts, _FIRST_SIGNAL)
    further = _records(block, further_starts, _FURTHER_SIGNAL)
    owner = np.repeat(np.arange(count), first["N2"])

    code = 1e-3 * _joined(first["Misc"] & 0x0F, first["CodeLSB"], 0)
    doppler = 1e-4 * np.where(first["Doppler"] == -(2**31), np.nan, first["Doppler"])
    is_fdma = np.isin(first["Type"] & 0x1F, (8, 9, 10, 11))
    channel = np.where(is_fdma, (first["ObsInfo"] >> 3) - 8.0, np.nan)
    leading = _signals(first, first["SVID"], channel, code)
    leading["rate"] = rate = -doppler * reports.wavelengths(leading)

    high = further["OffsetsMSB"]
    offset = 1e-3 * _joined(high << 5 >> 5, further["CodeOffsetLSB"], -4)
    following = _signals(further, first["SVID"][owner], channel[owner], code[owner] + offset)
    offset = 1e-4 * _joined(high >> 3, further["DopplerOffsetLSB"], -16)
    following["rate"] = rate[owner] - offset * reports.wavelengths(following)

    signals = np.concatenate([leading, following])
    if flags & _USES_E6B:
        is_e6 = signals["track"] >> 8 == reports.track("E6C") >> 8
        signals["track"][is_e6] -= reports.track("E6C") - reports.track("E6B")
    on_main_antenna = np.concatenate([first["Type"], further["Type"]]) >> 5 == 0
    if not on_main_antenna.all():
        yield reports.Skipped("second_antenna_signals", int((~on_main_antenna).sum()))
    yield reports.Measurements(week * WEEK + time * MILLISECOND, signals[on_main_antenna])


def _records(block: bytes, starts: list[int], dtype: np.dtype) -> Array:
    places = np.array(starts, int)[:, None] + np.arange(dtype.itemsize)
    return np.frombuffer(block, np.uint8)[places].view(dtype)[:, 0]


def _joined(high: Array, low: Array, no_value: int) -> Array:
    """A number from its two parts. It has no value if ``high`` says so and ``low`` is zero."""
    return np.where((high == no_value) & (low == 0), np.nan, high * 256.0**low.itemsize + low)


def _signals(raw: Array, svid: Array, channel: Array, code: Array) -> Array:
    """What the two kinds of record give alike."""
    kind = np.where(raw["Type"] & 0x1F == 31, 32 + (raw["ObsInfo"] >> 3), raw["Type"] & 0x1F)
    signals = reports.blank_signals(raw.size)
    signals["track"] = np.where(_NUMBERS[svid], _TRACKS[kind] + _NUMBERS[svid], 0)
    signals["channel"], signals["code"] = channel, code
    cycles = 1e-3 * _joined(raw["CarrierMSB"], raw["CarrierLSB"], -128)
    lock, no_lock = raw["LockTime"], np.iinfo(raw["LockTime"].dtype).max
    signals["phase"] = np.where(
        lock < no_lock, code + cycles * reports.wavelengths(signals), np.nan
    )
    signals["least_lock"] = lock
    signals["most_lock"] = np.where(lock < no_lock - 1, lock + 1.0, np.inf)
    signals["half_cycle"] = raw["ObsInfo"] & 4
    is_semicodeless = (kind == 1) | (kind == 2)
    strength = raw["CN0"] / 4 + np.where(is_semicodeless, 0, 10)
    signals["strength"] = np.where(raw["CN0"] == 255, np.nan, strength)
    return signals


def _ephemeris(kind: int, block: Any) -> Report:
    sv = _satellite(block.SVID if kind in (GAL_NAV, GLO_NAV) else block.PRN)
    if sv[0] != {GPS_NAV: "G", GAL_NAV: "E", GLO_NAV: "R", BDS_NAV: "C", QZS_NAV: "J"}[kind]:
        return reports.Skipped("malformed_messages")
    if kind != GLO_NAV:
        values = map(functools.partial(getattr, block), ELEMENTS)
        # Galileo's week is counted here as that of GPS, modulo 4096.
        week = (block.WNt_oe - 1024) % 4096 if kind == GAL_NAV else block.WNt_oe
        return reports.Ephemeris(sv, week, dict(zip(reports.ORBIT_ELEMENTS, values, strict=True)))

    def kilometres(*names: str) -> tuple[float, ...]:
        return tuple(getattr(block, name) / 1000 for name in names)

    return reports.GlonassEphemeris(
        sv=sv,
        time_of_day=block.tb * 60 * SECOND - reports.MOSCOW_LEAD,
        channel=block.FreqNr - 8,
        clock=-block.tau,
        clock_rate=block.gamma,
        position=kilometres("X", "Y", "Z"),
        velocity=kilometres("Dx", "Dy", "Dz"),
        acceleration=kilometres("Ddx", "Ddy", "Ddz"),
        day=block.N_T,
    )


def _fix(kind: int, block: Any) -> Iterator[Report]:
    if block.Error or not block.Type:
        return
    if kind == PVT_CARTESIAN:
        yield reports.Fix((block.X, block.Y, block.Z))
    else:
        latitude, longitude = math.degrees(block.Latitude), math.degrees(block.Longitude)
        yield reports.Fix(reports.ecef(latitude, longitude, block.Height))
