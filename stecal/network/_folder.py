"""A network's output folder: a batch's, with a record of what the network was made from.

==================== ==========================================================================
``network.json``     hashes of the inputs; once it is finished, the results and the warnings
``.stecal/work/``    each finished task and each station's data, until the network is finished
``.stecal/fit/``     each station's part of the fitted ionosphere
==================== ==========================================================================

Only the release that wrote the last two reads them, and they may be lost.
"""

import shutil
from collections.abc import Mapping
from typing import Any

from stecal.batch import Store
from stecal.errors import InputError
from stecal.network._packing import digest_of, pack
from stecal.network._shelf import Kept, Shelf


class Folder:
    """An output folder that is empty, or holds this very network or a part of it."""

    def __init__(self, store: Store, made_from: Mapping[str, str]) -> None:
        """``made_from`` has a hash for each kind of input, under the name that a user knows."""
        self._store, self._made_from = store, dict(made_from)
        self._record = store.read_network()
        self.shelf = Shelf(store, fingerprint=digest_of(pack(self._made_from)))
        self._work = store.notes / self.shelf.drawer
        self._refuse_another()

    def _refuse_another(self) -> None:
        store, earlier = self._store, self._record.get("made_from")
        remedy = "Choose another folder, or delete this one."
        if earlier is None:
            if store.results() or store.results(".nc.stale"):
                raise InputError(f"{store.folder} holds results that are no network's. {remedy}")
        elif earlier != self._made_from and (store.results() or any(self._work.glob("*.json"))):
            other = [
                name for name, digest in self._made_from.items() if earlier.get(name) != digest
            ]
            raise InputError(
                f"{store.folder} holds a network that differs from this one in its "
                f"{' and '.join(other)}, and all stations of a network depend on one another. "
                f"{remedy} To read what it holds, use open_results."
            )

    @property
    def results(self) -> dict[str, list[Kept]]:
        """The files of each station, once the network is finished."""
        return {
            name: [Kept(*pair) for pair in files.items()]
            for name, files in self._record.get("results", {}).items()
        }

    @property
    def warnings(self) -> dict[str, list[str]]:
        """What each station was warned of, once the network is finished."""
        return dict(self._record["warnings"])

    def is_current(self) -> bool:
        """Whether the network is finished and whole, and another try could add nothing."""
        files = [file for own in self.results.values() for file in own]
        return bool(files) and not self._record["mischance"] and self.shelf.is_whole(files)

    def begin(self) -> None:
        """Mark the folder as this network's, and as unfinished."""
        with self._store.writing():
            self._work.mkdir(exist_ok=True)
        self._write({"finished": False})

    def finish(
        self,
        results: Mapping[str, list[Kept]],
        warnings: Mapping[str, list[str]],
        unusable: list[str],
        mischance: bool,
    ) -> None:
        """Record the outcome. If a task failed by mischance, the work stays for another try."""
        store, names = self._store, sorted(results)
        files = {name: {one.file: one.digest for one in results[name]} for name in names}
        paths = {store.folder / file for own in files.values() for file in own}
        with store.writing():
            for path in set(store.results()) - paths:  # of a station that has failed since
                path.unlink()
        outcome = {"results": files, "unusable_stations": unusable, "mischance": mischance}
        self._write({"finished": True, **outcome, "warnings": dict(sorted(warnings.items()))})
        if not mischance:
            shutil.rmtree(self._work, ignore_errors=True)

    def _write(self, state: Mapping[str, Any]) -> None:
        self._record = {"made_from": self._made_from, **state}
        self._store.write_network(self._record)
