"""Time and memory that files made to exhaust them cost before they are read or refused.

Each file is read in a process of its own. Run as ``python benchmarks/limits.py [NAME...]``.
"""

import bz2
import gzip
import io
import lzma
import pathlib
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Sequence

import hatanaka
import ncompress
import numpy as np

MIB = 1 << 20
READER = """
import resource, sys, time, warnings, stecal
warnings.simplefilter("ignore")
start, outcome = time.process_time(), "read"
try:
    (stecal.read_orbits if "orbits" in sys.argv[1] else stecal.read_observations)(sys.argv[2])
except stecal.InputError as error:
    outcome = f"refused: {str(error)[:70]}"
seconds = time.process_time() - start + resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
peak = next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1]
print(f"{seconds:5.1f} s {int(peak) // 1000:5} MB  {outcome}")
"""


def record(text: str, label: str) -> bytes:
    return f"{text:60}{label}\n".encode()


def codes(count: int, first: int = 0) -> list[str]:
    letters = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
    names = [f"{kind}{band}{mode}" for kind in "CLDS" for band in range(1, 10) for mode in letters]
    return names[first : first + count]


def header(types: dict[str, list[str]], version: float = 3.04) -> bytes:
    text = record(f"{version:9}{'':11}{'OBSERVATION DATA':20}M", "RINEX VERSION / TYPE")
    for system, names in types.items():
        for start in range(0, len(names), 13):
            lead = " " * 6 if start else f"{system}{len(names):5}"
            text += record(" ".join([lead, *names[start : start + 13]]), "SYS / # / OBS TYPES")
    return text + record("", "END OF HEADER")


def epoch(second: int, satellites: Sequence[str], values: str) -> bytes:
    clock = f"{second // 3600:02} {second // 60 % 60:02}{second % 60:11.7f}"
    lines = [f"> 2020 01 01 {clock}  0{len(satellites):3}", *(sv + values for sv in satellites)]
    return "\n".join([*lines, ""]).encode()


VALUE = f"{2e7:14.3f}  "
HEADER = header({"G": codes(4)})
EPOCH = epoch(0, ["G01", "G02"], 4 * VALUE)
OLD_HEADER = header({"G": ["C1", "L1", "P2", "L2", "S1", "S2"]}, 2.11)
NAVIGATION = record(f"{3.04:9}{'':11}N", "RINEX VERSION / TYPE") + record("", "END OF HEADER")
SP3 = b"#dP2020  1  1  0  0  0.00000000       1\n"


def flood(
    filler: bytes, mebibytes: int, start: bytes = HEADER + EPOCH, pack: Callable = gzip.compress
) -> bytes:
    """A start and then one thing over and over, as packed streams that follow one another."""
    return pack(start) + pack(filler * (4 * MIB // len(filler))) * (mebibytes // 4)


def zipped(content: bytes, method: int) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        archive.writestr("member", content)
    return stream.getvalue()


def many_satellites(types: dict[str, list[str]], per_epoch: int, epochs: int, values: str) -> bytes:
    names = [
        f"{system}{number:02}" for system in types for number in range(1, 400 // len(types) + 1)
    ]
    groups = [names[start : start + per_epoch] for start in range(0, len(names), per_epoch)]
    body = (epoch(second, groups[second % len(groups)], values) for second in range(epochs))
    return gzip.compress(header(types) + b"".join(body), 1)


def hatanaka_flood() -> bytes:
    compact = hatanaka.rnx2crx(header({"G": codes(40)}) + 6 * epoch(0, ["G01"], 40 * VALUE))
    return flood(b"".join(compact.splitlines(keepends=True)[-3:]), 24, compact)


SPREAD = {system: codes(128, 128 * n) for n, system in enumerate("GRECJIS")}
FILES: dict[str, Callable[[], bytes]] = {
    "gzip": lambda: flood(b" ", 20_000),
    "gzip after noise": lambda: (
        gzip.compress(np.random.default_rng(0).bytes(40 * MIB), 0) + flood(b" ", 5000)
    ),
    "gzip in gzip": lambda: gzip.compress(flood(b" ", 5000)),
    "bzip2": lambda: flood(b" ", 5000, pack=bz2.compress),
    "xz": lambda: flood(b" ", 5000, pack=lzma.compress),
    "compress": lambda: ncompress.compress(bytes(100 * MIB)),
    "zip with bzip2": lambda: zipped(bytes(100 * MIB), zipfile.ZIP_BZIP2),
    "Hatanaka": hatanaka_flood,
    "blank lines": lambda: flood(b"\n", 60),
    "lines of blanks": lambda: flood(b" " * 60 + b"\n", 60),
    "lines of blanks, RINEX 2": lambda: flood(b" " * 60 + b"\n", 60, OLD_HEADER),
    "one long line": lambda: flood(b"1", 60),
    "accents": lambda: flood("é".encode() * 30 + b"\n", 60),
    "NUL bytes": lambda: flood(b"\0a", 60),
    "comments": lambda: flood(record("", "COMMENT"), 60),
    "headers": lambda: flood(HEADER + EPOCH, 60),
    "1400 headers": lambda: gzip.compress(
        (HEADER + record("  2020 1 1 0 0 0", "TIME OF FIRST OBS") + EPOCH) * 1400
    ),
    "one epoch over and over": lambda: flood(EPOCH, 48),
    "empty epochs": lambda: flood(b"> 2020 01 01 00 00 0.0 0 999\n", 28),
    "empty epochs, RINEX 2": lambda: flood(b" 20 01 01 00 00  0.0000000  0999\n", 28, OLD_HEADER),
    "900 codes": lambda: many_satellites(dict.fromkeys("GRECJ", codes(900)), 400, 2000, VALUE),
    "900 codes over 7 systems": lambda: many_satellites(SPREAD, 400, 2000, VALUE),
    "900 codes, one satellite an epoch": lambda: many_satellites(SPREAD, 1, 20_000, 128 * VALUE),
    "160 codes, one satellite an epoch": lambda: many_satellites(
        dict.fromkeys("GRECJ", codes(160)), 1, 4000, 160 * VALUE
    ),
    "orbits: blank lines": lambda: flood(b" " * 60 + b"\n", 60, NAVIGATION),
    "orbits: first lines": lambda: flood(
        b"G01 2020 01 01 00 00 00".ljust(60) + b"\n", 56, NAVIGATION
    ),
    "orbits: SP3": lambda: flood(
        b"*  2020  1  1  0  0  0.0\n" + b"PG01  26560.000000      0.000000      0.000000\n" * 9,
        44,
        SP3,
    ),
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = pathlib.Path(folder, "file")
        for name in sys.argv[1:] or FILES:
            size = path.write_bytes(FILES[name]())
            print(f"{name:34}{size / 1e6:7.2f} MB on disk", end=" ", flush=True)
            subprocess.run([sys.executable, "-c", READER, name, path], check=False)
