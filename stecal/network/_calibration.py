"""A network from its files to its result: the steps in a row."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import xarray as xr

from stecal.core.datasets import Paths
from stecal.core.parallel import check_client, connected
from stecal.errors import InputError
from stecal.estimators import BayesMethod, resolve
from stecal.io.biases import read_biases
from stecal.ionosphere.model import model_of
from stecal.network._finishing import finish_station
from stecal.network._inputs import stations_and_orbits
from stecal.network._joint import solve_jointly
from stecal.network._members import read_member
from stecal.network._runner import Runner
from stecal.preparation import check_options
from stecal.rates import check_roti_window
from stecal.results import stack_stations
from stecal.signals import system_letters


def calibrate_network(
    observations: Paths | Sequence[xr.Dataset],
    orbits: Paths | xr.Dataset | None = None,
    *,
    client: Any = None,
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
    observations
        Folders, globs or files, which are sorted into stations by their content; or a list of
        datasets from :func:`~stecal.read_observations`.
    orbits
        Folders, globs or files of navigation or SP3, or what :func:`~stecal.read_orbits` returns.
        By default they are looked for among the observations' files.
    client
        A ``distributed.Client`` or a scheduler's address, on whose workers each station's work is
        done. By default all is done in this process, without Dask.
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
        If an option is wrong, or no station can be used.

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
    method = _checked_method(method)
    model = model_of(method.model, method.prior)
    check_client(client)
    check_roti_window(roti_window)
    if options.get("systems") is not None:
        options["systems"] = system_letters(options["systems"])  # An iterator would serve once.
    check_options(**options)
    stations, orbits = stations_and_orbits(observations, orbits, options.get("date"))
    if options.get("position") is not None and len(stations) > 1:
        raise InputError("position is one station's. Leave it out, or mend that station's header.")
    if not isinstance(options.get("biases"), xr.Dataset | None):
        options["biases"] = read_biases(options["biases"])

    with connected(client) as client:
        run = Runner(client, progress)
        reading = partial(read_member, orbits=orbits, model=model, options=options)
        read = dict(run.survivors("Reading", reading, {one[0]: one for one in stations.items()}))
        members = [read[name][0] for name in sorted(read)]
        tracks = {name: read[name][1] for name in sorted(read)}

        findings = solve_jointly(run, members, model)

        finishing = partial(finish_station, method=method, roti_window=roti_window)
        tasks = {name: (tracks[name], findings.get(name)) for name in tracks}
        results = (
            result.assign_attrs(warnings=run.warnings_of(name))
            for name, result in run.survivors("Calibrating", finishing, tasks)
        )
        network = stack_stations(results, {name: (t.time, t.sv) for name, t in tracks.items()})
    run.report_warnings()
    return network.assign_attrs(unusable_stations="\n".join(sorted(run.left_out)))


def _checked_method(method: str | BayesMethod) -> BayesMethod:
    name, estimator = resolve(method)
    if not isinstance(estimator, BayesMethod):
        raise InputError(
            f"A joint solution needs the 3-D model, which the {name} method lacks. Leave method "
            "out, or calibrate each station alone with calibrate_many."
        )
    return estimator
