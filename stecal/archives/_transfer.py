"""What transfers over HTTP and FTP share: how they fail, and limits on their size and time."""

import time
from collections.abc import Callable, Iterable

CONNECT_TIMEOUT = 8.0  # s; a live server accepts a connection well within it
_SLOWEST_RATE = 1000.0  # bytes/s; at less, a day's observations would take an hour


class Failure(Exception):
    """A request gave nothing of use. The text says why, to follow the archive's name."""


class Absent(Failure):
    """The server answers, and does not have the file."""


class Unreachable(Failure):
    """No connection could be made."""


class Stalled(Failure):
    """The server fell silent."""


class Busy(Failure):
    """A fault that may pass: an overloaded server, or a broken connection."""

    def __init__(self, reason: str, retry_after: float = 0.0) -> None:
        super().__init__(reason)
        self.retry_after = retry_after


def collect(
    pieces: Iterable[bytes], largest: int, timeout: float, on_progress: Callable[[int], object]
) -> bytes:
    """The whole of a body that arrives in pieces, unless it is too large or only trickles."""
    body, started = bytearray(), time.monotonic()
    for piece in pieces:
        body += piece
        check_size(len(body), largest)
        if time.monotonic() - started > timeout + len(body) / _SLOWEST_RATE:
            raise Stalled("timed out, sending too slowly")
        on_progress(len(piece))
    return bytes(body)


def check_size(size: int, largest: int) -> None:
    """Refuse a body of more than ``largest`` bytes."""
    if size > largest:
        raise Failure(f"sent more than the limit of {largest >> 20} MiB")
