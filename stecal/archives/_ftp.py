"""Requests over FTP, and over FTP with TLS."""

import ftplib
import ssl
import urllib.request
from collections.abc import Callable
from functools import partial
from urllib.parse import unquote, urlsplit

from stecal.archives._hosts import login_for
from stecal.archives._transfer import (
    CONNECT_TIMEOUT,
    Absent,
    Busy,
    Failure,
    Stalled,
    Unreachable,
    collect,
)

_PIECE = 1 << 16  # bytes


class Ftp:
    """Keeps one connection to each server, since logging in takes longer than a request."""

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self._connections: dict[str, ftplib.FTP] = {}

    def read(self, url: str, largest: int, on_progress: Callable[[int], object]) -> bytes:
        """The content of a file or, for an address that ends in ``/``, a name on each line."""
        address = urlsplit(url)
        path = unquote(address.path)
        # Taken out while in use, so that a connection in an unknown state is never used again.
        connection = self._connections.pop(address.netloc, None) or self._connect(url)
        try:
            connection.voidcmd("TYPE I")
            command = "NLST" if path.endswith("/") else "RETR"
            with connection.transfercmd(f"{command} {path}") as stream:
                pieces = iter(partial(stream.recv, _PIECE), b"")
                body = collect(pieces, largest, self.timeout, on_progress)
                if isinstance(stream, ssl.SSLSocket):
                    stream.unwrap()
            connection.voidresp()
            self._connections[address.netloc] = connection
            return body
        except ftplib.error_perm as error:
            self._connections[address.netloc] = connection
            raise Absent(f"FTP {str(error)[:3]}") from error
        except TimeoutError as error:
            raise Stalled("timed out") from error
        except ftplib.all_errors as error:
            raise Busy("cut off the transfer") from error
        finally:
            if address.netloc not in self._connections:
                connection.close()

    def _connect(self, url: str) -> ftplib.FTP:
        address = urlsplit(url)
        host = address.hostname or ""
        if {"ftp", "all"} & set(urllib.request.getproxies()) and not urllib.request.proxy_bypass(
            host
        ):
            raise Unreachable("gave no connection, since FTP cannot go through the proxy")
        if address.scheme == "ftps":
            context = ssl.create_default_context()
            connection: ftplib.FTP = ftplib.FTP_TLS(context=context, encoding="latin-1")
        else:
            connection = ftplib.FTP(encoding="latin-1")
        try:
            connection.connect(host, address.port or 21, min(CONNECT_TIMEOUT, self.timeout))
            connection.login(*login_for(url) or ())
            if isinstance(connection, ftplib.FTP_TLS):
                connection.prot_p()
        except ftplib.all_errors as error:
            connection.close()
            raise _connection_failure(error) from error
        connection.timeout = self.timeout
        if connection.sock:
            connection.sock.settimeout(self.timeout)
        return connection

    def close(self) -> None:
        """Close every connection."""
        while self._connections:
            self._connections.popitem()[1].close()


def _connection_failure(error: BaseException) -> Failure:
    if isinstance(error, ftplib.error_temp):
        return Busy(f"answered FTP {str(error)[:3]}")
    if isinstance(error, ftplib.error_perm):
        return Unreachable("refused the login")
    if isinstance(error, ssl.SSLError):
        return Unreachable("gave no TLS connection with a trusted certificate")
    return Unreachable("gave no connection")
