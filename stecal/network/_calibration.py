"""A network from its arguments to its result, in memory or in a folder."""

from __future__ import annotations

import pathlib
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from stecal.batch import Cluster, Store, make_settings, open_results
from stecal.core.datasets import Path, Paths
from stecal.core.parallel import require_dask
from stecal.core.station_warnings import warn_by_kind
from stecal.errors import InputError
from stecal.estimators import BayesMethod, resolve
from stecal.inventory.surveying import Surveyor
from stecal.io.biases import read_biases
from stecal.io.streams.dating import check_date
from stecal.ionosphere.model import model_of
from stecal.ionosphere.pool import Pool
from stecal.network._folder import Folder
from stecal.network._inputs import digest_of_stations, stations_and_orbits
from stecal.network._packing import digest_of, pack
from stecal.network._runner import Runner
from stecal.network._shelf import Shelf
from stecal.network._steps import Job, pool_folder, solve_in_memory, solve_into
from stecal.preparation import check_options
from stecal.rates import check_roti_window
from stecal.signals import system_letters
from stecal.version import __version__


def calibrate_network(
    observations: Paths | Sequence[xr.Dataset],
    orbits: Paths | xr.Dataset | None = None,
    *,
    output: Path | None = None,
    client: Any = None,
    workers: int | None = None,
    method: str | BayesMethod = "bayes",
    roti_window: float = 300.0,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Calibrate several stations together, under one ionosphere.

    The stations share the 3-D model of the default method, its plasmasphere and the satellites'
    biases. That fixes the level of TEC better than any one of them can. See :doc:`/networks`.

    Parameters
    ----------
    observations, orbits
        Folders, globs or files, which are sorted by their content, so both may be the same. Or a
        list of datasets from :func:`~stecal.read_observations`, and one from ``read_orbits``.
    output
        A folder in which each station's result is saved, for a network of any size. A run that
        was stopped goes on there, and the result is lazy. It needs the ``batch`` extra.
    client, workers
        A ``distributed.Client`` or a scheduler's address; or, with ``output``, how many processes
        to start here. By default all is done in this process.
    method
        ``"bayes"``, or a :class:`~stecal.BayesMethod` with a prior or a model of your own.
    progress
        Whether to show progress bars. By default only terminals and notebooks do.
    roti_window, **options
        Settings of :func:`~stecal.calibrate`, such as ``systems`` and ``elevation_mask``.

    Returns
    -------
    xarray.Dataset
        Over ``station``, ``time`` and ``sv``, in the layout of :func:`~stecal.open_results`.
        ``network_stations`` says with how many stations each was solved.

    Raises
    ------
    InputError
        If an option is wrong, no station can be used, or ``output`` holds other results.

    Warns
    -----
    DataWarning
        For a station that cannot be read or calibrated, which is left out, and for one that the
        others contradict, which is calibrated alone.

    Examples
    --------
    >>> network = calibrate_network("rinex/2020/303", "COD21294.EPH.Z")  # doctest: +SKIP
    >>> network.zenith_vtec.plot(hue="station")  # doctest: +SKIP
    """
    settings = {"method": method, "roti_window": roti_window, **options}
    return solve_network(observations, orbits, output, client, workers, progress, settings)[0]


def solve_network(
    observations: Paths | Sequence[xr.Dataset],
    orbits: Paths | xr.Dataset | None,
    output: Path | None,
    client: Any,
    workers: int | None,
    progress: bool | None,
    settings: Mapping[str, Any],
    *,
    with_pool: bool = False,
) -> tuple[xr.Dataset, Pool | None]:
    """The results; and if it is asked for and there is an output folder, the pool of their fit."""
    options = dict(settings)
    method = _checked_method(options.pop("method"))
    roti_window = options.pop("roti_window", 300.0)
    check_roti_window(roti_window)
    if options.get("systems") is not None:
        options["systems"] = system_letters(options["systems"])  # An iterator would serve once.
    check_options(**options)

    def gather(surveyor: Surveyor, *is_output: Any) -> Job:
        date = check_date(options.get("date"))
        stations, tables = stations_and_orbits(observations, orbits, date, surveyor, *is_output)
        if options.get("position") is not None and len(stations) > 1:
            raise InputError("position is one station's. Leave it out, or mend its header.")
        if not isinstance(options.get("biases"), xr.Dataset | None):
            options["biases"] = read_biases(options["biases"])
        return Job(stations, tables, method, roti_window, options)

    if output is None:
        if workers is not None:
            raise InputError("workers= needs a folder as output=. Give one, or give client=.")
        with Cluster(client, None, None) as cluster:
            run = Runner(cluster, Shelf(), progress)
            network = solve_in_memory(run, gather(Surveyor({}, cluster.client, progress)))
        _warn(run.warnings)
        return network, None

    require_dask("dask.array")
    store = Store(pathlib.Path(output).expanduser().resolve())
    cluster = Cluster(client, workers, None if workers is None else store.notes / "cluster.log")
    with store.claimed():
        with cluster:
            with store.indexed() as index:
                job = gather(Surveyor(index, cluster.client, progress), store.is_output)
            folder = Folder(store, _made_from(job, digest_of_stations(job.stations, index)))
            if not folder.is_current():
                solve_into(folder, Runner(cluster, folder.shelf, progress), job)
            _warn(folder.warnings)
            model = model_of(method.model, method.prior)
            pool = pool_folder(folder, model, cluster, progress) if with_pool else None
        return open_results(store.folder), pool


def _made_from(job: Job, observations: str) -> dict[str, str]:
    """A hash of each thing that the results depend on."""
    options = {**job.options, "method": job.method, "roti_window": job.roti_window}
    biases = options.pop("biases", None)
    return {
        "release of stecal": __version__,
        "options": make_settings(options, 0.0, None, with_biases=False).fingerprint,
        "observations": observations,
        "orbits": digest_of(pack(job.orbits)),
        "biases": digest_of(pack(biases)),
    }


def _warn(warnings: Mapping[str, list[str]]) -> None:
    """Warn once of each thing, with the stations that it concerns."""
    messages = [(name, text) for name, texts in warnings.items() for text in texts]
    warn_by_kind(messages, kept_in="the result's variable warnings")


def _checked_method(method: str | BayesMethod) -> BayesMethod:
    name, estimator = resolve(method)
    if not isinstance(estimator, BayesMethod):
        raise InputError(
            f"A joint solution needs the 3-D model, which the {name} method lacks. Leave method "
            "out, or calibrate each station alone with calibrate_many."
        )
    return estimator
