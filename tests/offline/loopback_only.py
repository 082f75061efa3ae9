"""Refuses any connection or name look-up beyond this machine's loopback, before it is made."""

import errno
import functools
import ipaddress
import socket

LOOK_UPS = ("getaddrinfo", "gethostbyname", "gethostbyname_ex", "gethostbyaddr", "getnameinfo")
SENDERS = ("connect", "connect_ex", "sendto", "sendmsg")


class NetworkRefused(RuntimeError):
    """Not an OSError, which the code under test would take for a dead server and pass over."""


def is_loopback(host):
    """Whether a host is this machine, judged without looking it up."""
    name = host.decode() if isinstance(host, bytes) else host
    if not name or name.lower() == "localhost":
        return True
    try:
        address = ipaddress.ip_address(name)
    except ValueError:
        return False
    return address.is_loopback or address.is_unspecified


def guarded_look_up(look_up):
    """A function of ``socket`` that takes a host or an address first, for loopback only."""

    @functools.wraps(look_up)
    def guarded(host, *arguments, **keywords):
        name = host[0] if isinstance(host, tuple) else host
        if is_loopback(name):
            return look_up(host, *arguments, **keywords)
        if name == socket.gethostname():  # Dask asks for it, and falls back on 127.0.0.1.
            raise socket.gaierror(socket.EAI_NONAME, "tests look up no name")
        raise NetworkRefused(f"Tests must not look up {name!r}.")

    return guarded


def guarded_sender(send):
    """A method of a socket that takes an address last, for loopback only."""

    @functools.wraps(send)
    def guarded(sock, *arguments):
        address = arguments[-1]
        over_ip = sock.family in (socket.AF_INET, socket.AF_INET6)
        names_a_host = isinstance(address, tuple) and isinstance(address[0], str | bytes)
        if not (over_ip and names_a_host) or is_loopback(address[0]):
            return send(sock, *arguments)
        if sock.type == socket.SOCK_DGRAM:  # How Dask finds its own address; it has a fallback.
            raise OSError(errno.ENETUNREACH, "tests reach loopback only")
        raise NetworkRefused(f"Tests must not connect to {address[0]!r}.")

    return guarded


def install():
    """Guard this process, once."""
    if hasattr(socket.getaddrinfo, "__wrapped__"):
        return
    for name in LOOK_UPS:
        setattr(socket, name, guarded_look_up(getattr(socket, name)))
    for name in SENDERS:
        if hasattr(socket.socket, name):  # Windows has no sendmsg.
            setattr(socket.socket, name, guarded_sender(getattr(socket.socket, name)))
