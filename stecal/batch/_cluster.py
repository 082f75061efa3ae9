"""The Dask cluster of a batch: the user's, or a local one that starts only if there is work."""

import os
import pathlib
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from numbers import Integral
from typing import Any

from stecal.core.parallel import check_client, connected
from stecal.errors import InputError

_MEMORY_OF_A_WORKER = 2 << 30  # bytes
_MOST = 1024  # workers on one machine; more is a slip of the hand
_TIME_TO_CLOSE = 30.0  # s, after which a local cluster is killed


class Cluster(ExitStack):
    """Connects when it is first needed, and on exit closes whatever it opened.

    Without a ``log`` for it, no local cluster starts, and the work is left to this process.
    """

    def __init__(self, client: Any, workers: int | None, log: pathlib.Path | None) -> None:
        super().__init__()
        check_client(client)
        if workers is not None and client is not None:
            raise InputError("workers= sizes the local cluster. Leave it out if you give client=.")
        if workers is not None and not (isinstance(workers, Integral) and 0 < workers <= _MOST):
            raise InputError(f"workers is {workers!r}. Give a whole number, from 1 to {_MOST}.")
        self._given, self._workers, self._log = client, workers, log
        self._client = None

    def client(self, tasks: int) -> Any:
        """The client. A local cluster gets no more workers than there are ``tasks``."""
        if self._client is None:
            target = self._given
            if target is None and self._log:
                workers = self._workers or min(tasks, _workers_that_fit())
                target = self.enter_context(_local_cluster(workers, self._log))
            self._client = self.enter_context(connected(target))
        return self._client


def _workers_that_fit() -> int:
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    return int(max(1, min(CPU_COUNT, MEMORY_LIMIT // _MEMORY_OF_A_WORKER)))


@contextmanager
def _local_cluster(workers: int, log: pathlib.Path) -> Iterator[str]:
    """The address of a scheduler whose workers can import whatever this process can."""
    program = pathlib.Path(__file__).with_name("_host.py")
    search_path = os.pathsep.join(str(pathlib.Path(entry).absolute()) for entry in sys.path)
    with (
        log.open("wb") as errors,
        subprocess.Popen(
            [sys.executable, "-P", program, str(workers)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=os.environ | {"PYTHONPATH": search_path},
            start_new_session=True,  # Ctrl-C is for this process, which then closes the cluster.
        ) as host,
    ):
        try:
            address = host.stdout.readline().decode().strip() if host.stdout else ""
            if not address:
                raise ChildProcessError(f"The local Dask cluster did not start. {log} says why.")
            yield address
        finally:
            with suppress(subprocess.TimeoutExpired):
                host.communicate(b"\n", _TIME_TO_CLOSE)
            host.kill()
