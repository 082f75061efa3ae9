"""Hatanaka's compact RINEX, through the decoder that the hatanaka package ships."""

import contextlib
import importlib.util
import os
import re
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import IO

_PIECE = 1 << 20
_EPOCH_LINE = re.compile(rb"(?m)^((?:> \d{4}| [ \d]\d)(?: [ \d]\d){5}\.\d{7}).*\n")


def run_crx2rnx(content: memoryview, write: Callable[[bytes], object]) -> str:
    """Decode one file piece by piece, and give the decoder's complaint if it fails.

    The package's own function holds the output twice over, knows no limit on it,
    and throws away the good epochs before a fault.
    """
    package = importlib.util.find_spec("hatanaka")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("Compact RINEX needs the package hatanaka.", name="hatanaka")
    program = Path(package.origin).parent / "bin" / ("crx2rnx" + ".exe" * (os.name == "nt"))
    pipe = subprocess.PIPE
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen([program, "-"], stdin=pipe, stdout=pipe, stderr=log) as process,
    ):
        assert process.stdout is not None
        _widen(process.stdout)
        feeder = threading.Thread(target=_feed, args=(process.stdin, content))
        feeder.start()
        try:
            while piece := process.stdout.read(_PIECE):
                write(piece)
        finally:
            process.stdout.close()
            feeder.join()
        if process.wait() == 0:
            return ""
        log.seek(0)
        return " ".join(log.read(200).decode("ascii", "replace").split()) or "nothing"


def sure_length(decoded: bytes) -> int:
    """How much decoded text is right even if the decoder ran out of lines because one was lost.

    The epoch that lost the line is wrong, and any after it repeat its date. Its first line is
    kept, so that it is counted as cut off.
    """
    ends: dict[bytes, int] = {}
    length = len(decoded)
    for line in _EPOCH_LINE.finditer(decoded):
        length = ends.setdefault(line[1], line.end())
    return length


def _widen(pipe: IO[bytes]) -> None:
    """Let the decoder run on while this thread waits for its turn, where the system allows it."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIECE)


def _feed(stream: IO[bytes], content: memoryview) -> None:
    with contextlib.suppress(OSError), stream:  # the decoder stops reading at a fault
        stream.write(content)
