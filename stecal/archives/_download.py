"""From stations and days to files in the cache."""

from __future__ import annotations

import datetime
import math
import pathlib
import sys
import threading
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace

from stecal.archives._cache import Cache, CachedFile, are_finished, cache_folder
from stecal.archives._client import TIMEOUT, Client
from stecal.archives._explanation import explain
from stecal.archives._request import (
    Date,
    Wanted,
    age_in_days,
    days_between,
    product_names,
    station_names,
)
from stecal.archives._search import Search
from stecal.archives._table import load_table
from stecal.core.checks import Duration
from stecal.core.datasets import Path, warn
from stecal.errors import InputError

_MISSING_SHOWN = 5


def download(
    station: str | Iterable[str] | None,
    start: Date,
    end: Date | None = None,
    *,
    products: str | Iterable[str] = ("observations", "orbits"),
    cache: Path | None = None,
    mirror: Path | None = None,
    archives: Path | None = None,
    timeout: Duration = TIMEOUT,
    progress: bool | None = None,
) -> dict[str, list[pathlib.Path]]:
    """Fetch daily files from the public GNSS archives, unless they are already in the cache.

    A file is kept only if it is whole, and of the kind, station and day asked for. Otherwise the
    next archive is asked. One that may still grow, such as today's, is fetched again. See
    :doc:`/data`.

    Parameters
    ----------
    station
        A name of four or nine characters in either case, such as ``"bele"`` or ``"BELE00BRA"``,
        or a list of them. Only observations need one.
    start, end
        The first and the last day, as ``"2024-01-10"``, ``"2024-010"`` or a date. By default one
        day. A time of day is ignored.
    products
        Any of ``"observations"``, ``"orbits"``, ``"biases"`` and ``"maps"``.
    cache
        The folder that keeps the files. By default :func:`cache_folder`.
    mirror
        A URL or a folder that holds copies of the archives as ``HOST/PATH``, the way
        ``wget --mirror`` leaves them. No other host is then contacted.
    archives
        A TOML file that adds archives or changes their addresses.
    timeout
        How long a server may be silent. [s]
    progress
        Whether to show a progress bar. By default only in a terminal or a notebook.

    Returns
    -------
    dict
        For each product, a list of paths in the cache, by station and then by day.

    Raises
    ------
    InputError
        If nothing at all is found of a product. It says what was tried, and the likely cause.

    Warns
    -----
    DataWarning
        If some stations or days are missing, or an unfinished file cannot be fetched again.

    Examples
    --------
    >>> files = download("BELE", "2024-01-10", mirror="/data/copies")  # doctest: +SKIP
    >>> tec = calibrate(files["observations"], files["orbits"])  # doctest: +SKIP
    """
    days = days_between(start, end)
    with Downloader(cache, mirror, archives, timeout, progress) as downloader:
        files = downloader.fetch(station_names(station), days, product_names(products))
    return {product: [file.path for file in files[product]] for product in files}


class Downloader(ExitStack):
    """The cache, the table of archives and the connections of one call."""

    def __init__(
        self,
        cache: Path | None,
        mirror: Path | None,
        archives: Path | None,
        timeout: Duration,
        progress: bool | None,
    ) -> None:
        from tqdm import tqdm

        class Bar(tqdm):  # tqdm's own would start a thread and multiprocessing, even when hidden.
            monitor_interval, _lock = 0, threading.RLock()

        super().__init__()
        self._cache = Cache(cache_folder(cache))
        self._table = load_table(archives)
        if progress is None:
            progress = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        bar = Bar(unit="file", leave=False, miniters=0, delay=math.inf, disable=not progress)
        self._bar, self._bytes = self.enter_context(bar), 0
        self._mirror, self._timeout = mirror, timeout
        self._client: Client | None = None
        self._not_renewed: list[str] = []

    def fetch(
        self, stations: list[str], days: list[datetime.date], products: list[str]
    ) -> dict[str, list[CachedFile]]:
        """The files of each product."""
        if "observations" in products and not stations:
            raise InputError("Observations need a station. Name one, such as BELE.")
        owners = {product: stations if product == "observations" else [""] for product in products}
        self._bar.total = len(days) * sum(map(len, owners.values()))
        files = {product: self._fetch_product(product, owners[product], days) for product in owners}
        if self._not_renewed:
            warn(
                f"{_first_few(self._not_renewed)}: the copy in the cache may lack its end, and "
                "could not be fetched again. It is used as it is. Try again later."
            )
        return files

    def _fetch_product(
        self, product: str, stations: list[str], days: list[datetime.date]
    ) -> list[CachedFile]:
        files: dict[str, list[CachedFile]] = {station: [] for station in stations}
        missing: dict[str, list[datetime.date]] = defaultdict(list)
        explanations: dict[str, str] = {}
        if self._client:
            self._client.forgive()
        for day in days:
            for station in stations:
                # Once its nine characters are known, no later day can bring a namesake.
                name = files[station][-1].station if files[station] else station
                found, search = self._fetch_one(Wanted(product, day, name))
                files[station] += found
                if search and not found:
                    missing[station].append(day)
                    if station not in explanations:
                        explanations[station] = explain(search)
                self._bar.update()
            if self._client:
                self._client.forget_listings()

        if not any(files.values()):
            raise InputError(_report(missing, explanations))
        if missing:
            warn(_report(missing, explanations))
        # A month's table of biases serves each of its days, and a station may be named twice.
        distinct = {file.path.name: file for station in stations for file in files[station]}
        return list(distinct.values())

    def _fetch_one(self, wanted: Wanted) -> tuple[list[CachedFile], Search | None]:
        """The files, and the search if the cache did not have them."""
        cached = self._cache.look_up(wanted)
        if are_finished(cached):
            return cached, None
        if cached:  # Only the same station may take their place, and no namesake.
            wanted = replace(wanted, station=cached[0].station)
        if self._client is None:
            self._client = self.enter_context(Client(self._mirror, self._timeout, self._receive))
        search = Search(wanted, self._table, self._client, self._cache)
        if age_in_days(wanted.day) < 0:
            return [], search
        self._bar.delay = 0  # It appears only once a file has to be fetched.
        self._bar.set_description(str(wanted))
        try:
            files = self._run(search, cached)
        except InputError:  # as from a cache that is read-only
            if not cached:
                raise
            files = []
        if cached and not files:
            self._not_renewed.append(cached[0].path.name)
        return files or cached, search

    def _receive(self, size: int) -> None:
        self._bytes += size
        self._bar.set_postfix_str(f"{self._bytes / 1e6:.1f} MB", refresh=False)
        self._bar.update(0)  # redraws at most ten times a second

    def _run(self, search: Search, cached: list[CachedFile]) -> list[CachedFile]:
        with self._cache.locked(search.wanted):
            if are_finished(files := self._cache.look_up(search.wanted)):
                return files  # Another process has just fetched them.
            if files := search.run():
                self._cache.write_receipt(search.wanted, files)
                self._cache.discard(search.wanted, cached, files)
        return files


def _report(missing: dict[str, list[datetime.date]], explanations: dict[str, str]) -> str:
    """Why the first missing day of each station is missing, and which others are."""
    sentences = []
    for station in list(missing)[:_MISSING_SHOWN]:
        sentences.append(explanations[station])
        if later_days := missing[station][1:]:
            sentences.append(f"Also missing: {_first_few(later_days)}.")
    if other_stations := list(missing)[_MISSING_SHOWN:]:
        sentences.append(f"Days are also missing of {', '.join(other_stations)}.")
    return "\n".join(sentences)


def _first_few(items: Sequence[object]) -> str:
    more = f" and {len(items) - _MISSING_SHOWN} more" if len(items) > _MISSING_SHOWN else ""
    return ", ".join(map(str, items[:_MISSING_SHOWN])) + more
