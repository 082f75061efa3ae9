"""Observations and ephemerides as RTCM 3, to simulate a receiver."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from stecal.core.datasets import Array
from stecal.errors import InputError
from stecal.io.files.framing import crc24q
from stecal.io.products.records import from_variables
from stecal.io.streams import reports
from stecal.io.streams.reports import HOUR, MILLISECOND, SECOND, WEEK
from stecal.io.streams.rtcm import (
    EPHEMERIDES,
    FINE_MSM_LOCK,
    LIGHT_MILLISECOND,
    MJD_OF_GPS_EPOCH,
    MSM_SYSTEMS,
    msm_tracks,
)
from stecal.timescales import from_gps

_REPEAT = 600 * SECOND  # between two broadcasts of the date, the position and the ephemerides
_MOST_CELLS = 64


def encode_rtcm(observations: xr.Dataset, orbits: xr.Dataset | None = None) -> Iterator[bytes]:
    """The messages of each epoch: MSM7, and every ten minutes 1005, 1013 and the ephemerides.

    The codes must have the names of RINEX 3. Each phase is moved by whole cycles to lie near its
    code, as a receiver does. Of ``orbits``, the Keplerian records within two hours are sent.
    """
    times = [reports.since_gps_epoch(time) for time in observations.time.values]
    letters = {str(sv)[0] for sv in observations.sv.values}
    systems = [_System(observations, key) for key in MSM_SYSTEMS if MSM_SYSTEMS[key] in letters]
    systems = [system for system in systems if system.places.size]
    if not systems:
        raise InputError("RTCM 3 has no place for these codes. Name them as in RINEX 3, like C1C.")
    ephemerides = list(_ephemerides(from_variables(orbits, "keplerian") if orbits else {}))
    for epoch, time in enumerate(times):
        messages = []
        if epoch == 0 or time // _REPEAT != times[epoch - 1] // _REPEAT:
            day, second = divmod(_in_utc(time) // SECOND, 86_400)
            messages.append(message(1013, {"DF051": day + MJD_OF_GPS_EPOCH, "DF052": second}))
            if "position" in observations.attrs:
                fields = zip(("DF025", "DF026", "DF027"), observations.position, strict=True)
                messages.append(message(1005, dict(fields)))
            messages += [text for toe, text in ephemerides if abs(toe - time) <= 2 * HOUR]
        parts = [(system, group) for system in systems for group in system.groups(epoch)]
        for index, (system, group) in enumerate(parts, 1):
            messages.append(system.msm7(epoch, time, group, more_follow=index < len(parts)))
        yield b"".join(messages)


def framed(fields: Iterable[tuple[ArrayLike, int]]) -> bytes:
    """A message of some integers, or arrays of them, each with its width in bits."""
    bits = [
        np.asarray(values, np.int64).reshape(-1, 1) >> np.arange(width)[::-1] & 1
        for values, width in fields
    ]
    payload = np.packbits(np.concatenate(bits, axis=None)).tobytes()
    start = b"\xd3" + len(payload).to_bytes(2) + payload
    return start + crc24q(start).to_bytes(3)


def message(kind: int, values: Mapping[str, float]) -> bytes:
    """A message without repeated fields, from the values of its data fields. Others are zero."""
    pyrtcm = reports.parser("pyrtcm")
    fields = []
    for name, definition in pyrtcm.RTCM_PAYLOADS_GET[str(kind)].items():
        if isinstance(definition, str):
            form, width, step, _ = pyrtcm.RTCM_DATA_FIELDS[name]
            value = round({**values, "DF002": kind}.get(name, 0) / (step or 1))
            fields.append(
                ((1 << width - 1) - value if form == "SNT" and value < 0 else value, width)
            )
    return framed(fields)


def _ephemerides(records: Mapping[str, Array]) -> Iterator[tuple[int, bytes]]:
    kinds = {definition[0]: kind for kind, definition in EPHEMERIDES.items()}
    for row, sv in enumerate(records.get("sv", ())):
        system, number, week, fields = EPHEMERIDES[kinds[sv[0]]]
        time = reports.since_gps_epoch(records["time"][row])
        if records["second_of_week"][row] % {"E": 60, "C": 8}.get(system, 16):
            raise InputError(f"RTCM 3 cannot give the reference time of an ephemeris of {sv}.")
        own_week = (time - reports.BEIDOU_LAG * (system == "C")) // WEEK - reports.FIRST_WEEK[
            system
        ]
        values = {number: int(sv[1:]), week: own_week}
        for name, field in zip(reports.ORBIT_ELEMENTS, fields, strict=True):
            value = records["second_of_week" if name == "clock_second" else name][row]
            values[field] = value / math.pi if name in reports.IN_SEMICIRCLES else value
        yield time, message(kinds[system], {f"DF{key:03}": one for key, one in values.items()})


def _in_utc(time: int) -> int:
    return reports.since_gps_epoch(from_gps(reports.as_dates(time), "UTC")[()])


class _System:
    """The fields of MSM7 for one system, over time, satellite and signal."""

    def __init__(self, observations: xr.Dataset, family: int) -> None:
        self.family, self.system = family, MSM_SYSTEMS[family]
        own = observations.sel(
            sv=sorted(sv for sv in observations.sv.values if sv[0] == self.system)
        )
        tracks = msm_tracks(self.system)
        names = [reports.signal_of(track)[1:] for track in tracks]
        self.places = np.flatnonzero([f"C{name}" in own or f"L{name}" in own for name in names])
        if not self.places.size:
            return

        def stacked(pattern: str) -> Array:
            absent = np.full((own.time.size, own.sv.size), np.nan)
            codes = [pattern.format(names[place]) for place in self.places]
            grids = [own[c].transpose("time", "sv").values if c in own else absent for c in codes]
            return np.stack(grids, axis=-1)

        self.numbers = np.array([int(sv[1:]) - 19 * (sv[0] == "S") for sv in own.sv.values])
        self.channel = own.channel.values if "channel" in own else np.full(own.sv.size, np.nan)
        signals = reports.blank_signals(own.sv.size * self.places.size).reshape(own.sv.size, -1)
        signals["track"], signals["channel"] = tracks[self.places], self.channel[:, None]
        wavelength = reports.wavelengths(signals)
        code, cycles, flags = stacked("C{}"), stacked("L{}"), np.nan_to_num(stacked("L{}lli"))
        rough = np.round(np.fmax.reduce(code, axis=-1) / LIGHT_MILLISECOND * 1024) / 1024
        near = np.where(np.isnan(code), rough[..., None] * LIGHT_MILLISECOND, code)
        offset = np.round(cycles - near / wavelength)
        goes_on = ~np.isnan(offset) & ~np.isnan(np.roll(offset, 1, axis=0)) & (flags % 2 == 0)
        epoch = np.arange(own.time.size)[:, None, None]
        start = np.maximum.accumulate(np.where(goes_on, 0, epoch), axis=0)
        phase = (cycles - np.take_along_axis(offset, start, axis=0)) * wavelength
        seconds = (own.time.values - own.time.values[0]) / np.timedelta64(1, "s")
        self.lock = np.searchsorted(FINE_MSM_LOCK, seconds[epoch] - seconds[start], "right") - 1
        self.rough = np.nan_to_num(rough * 1024).astype(int)
        self.code = _fine(code / LIGHT_MILLISECOND - rough[..., None], 2**29, 20)
        self.phase = _fine(phase / LIGHT_MILLISECOND - rough[..., None], 2**31, 24)
        self.held = ~np.isnan(code) | ~np.isnan(phase)
        self.half_cycle = flags % 4 >= 2
        self.strength = np.round(16 * np.nan_to_num(stacked("S{}")))

    def groups(self, epoch: int) -> list[Array]:
        """The satellites of an epoch, as many at a time as a message has room for."""
        seen, room = np.flatnonzero(self.held[epoch].any(axis=1)), _MOST_CELLS // self.places.size
        return [seen[start : start + room] for start in range(0, seen.size, room)]

    def msm7(self, epoch: int, time: int, group: Array, more_follow: bool) -> bytes:
        """The message of some satellites."""
        stamp = (time - reports.BEIDOU_LAG * (self.system == "C")) % WEEK // MILLISECOND
        if self.system == "R":
            day, rest = divmod((_in_utc(time) + reports.MOSCOW_LEAD) % WEEK, reports.DAY)
            stamp = day << 27 | rest // MILLISECOND
        held, rough = self.held[epoch, group], self.rough[epoch, group]
        cells = (self.code, self.phase, self.lock, self.half_cycle, self.strength)
        return framed(
            [
                *((10 * self.family + 7, 12), (0, 12), (stamp, 30), (more_follow, 1), (0, 18)),
                (np.isin(np.arange(1, 65), self.numbers[group]), 1),
                *((np.isin(np.arange(32), self.places), 1), (held, 1), (rough >> 10, 8)),
                *((np.nan_to_num(self.channel[group] + 7, nan=15), 4), (rough, 10)),
                (np.full(group.size, 1 << 13), 14),
                *zip((one[epoch, group][held] for one in cells), (20, 24, 10, 1, 10), strict=True),
                (np.full(held.sum(), 1 << 14), 15),
            ]
        )


def _fine(milliseconds: Array, steps: int, width: int) -> Array:
    """As integers, with the lowest for what is missing or out of range."""
    values, limit = np.round(milliseconds * steps), 1 << width - 1
    return np.where(np.abs(values) < limit, values, -limit).astype(np.int32)
