"""The guard that keeps the tests off the network. Only stand-ins are given a foreign address."""

import socket
import subprocess
import sys
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from loopback_only import LOOK_UPS, NetworkRefused, guarded_look_up, guarded_sender

TCP = SimpleNamespace(family=socket.AF_INET, type=socket.SOCK_STREAM)
UDP = SimpleNamespace(family=socket.AF_INET, type=socket.SOCK_DGRAM)


@pytest.mark.parametrize(
    "host", ["archive.invalid", b"archive.invalid", "localhost.invalid", "192.0.2.1", "2001:db8::1"]
)
def test_another_host_is_refused_before_the_call(host):
    call = Mock()
    with pytest.raises(NetworkRefused):
        guarded_look_up(call)(host, 443)
    with pytest.raises(NetworkRefused):
        guarded_sender(call)(TCP, (host, 443))
    with pytest.raises(OSError, match="loopback only"):
        guarded_sender(call)(UDP, b"data", (host, 53))
    call.assert_not_called()


@pytest.mark.parametrize("host", ["127.0.0.1", "::1", "localhost", ""])
def test_loopback_is_let_through(host):
    call = Mock()
    guarded_look_up(call)(host, 80)
    guarded_sender(call)(TCP, (host, 80))
    assert [one.args for one in call.call_args_list] == [(host, 80), (TCP, (host, 80))]


def test_this_process_and_its_children_are_guarded():
    calls = [*(getattr(socket, name) for name in LOOK_UPS), socket.socket.connect]
    assert {call.__code__.co_name for call in calls} == {"guarded"}
    script = "import socket; print(socket.getaddrinfo.__code__.co_name)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "guarded"
