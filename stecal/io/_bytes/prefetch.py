"""Unpacking files in the background, which is mostly waiting for zlib and the Hatanaka decoder."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from stecal._datasets import Paths
from stecal.io._bytes.compression import Member
from stecal.io._bytes.source import expand, members


class Unpacking:
    """Some files in their order, of which the next is being unpacked from the moment of asking.

    It can be gone through once. A file's error is raised when its turn comes.
    """

    def __init__(self, paths: Paths) -> None:
        self._waiting = expand(paths)
        self._next = self._begin()

    def __iter__(self) -> Iterator[list[Member]]:
        while self._next:
            found = self._next.result()
            self._next = self._begin()
            yield found

    def _begin(self) -> Future[list[Member]] | None:
        if not self._waiting:
            return None
        pool = ThreadPoolExecutor(1)
        future = pool.submit(members, self._waiting.pop(0))
        pool.shutdown(wait=False)
        return future
