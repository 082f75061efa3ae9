"""Keeps every test and doctest, and the Python processes that they start, off the network."""

import os
import sys
from pathlib import Path

OFFLINE = str(Path(__file__).resolve().parent / "tests" / "offline")


def pytest_configure() -> None:
    sys.path.insert(0, OFFLINE)
    import loopback_only

    loopback_only.install()
    # Python imports the sitecustomize.py on its path at start-up, so child processes are guarded.
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [OFFLINE, os.getenv("PYTHONPATH")]))
    # A proxy on this machine would pass a request on to any host.
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            del os.environ[name]
