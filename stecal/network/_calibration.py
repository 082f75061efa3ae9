"""A network from its files to its result: the steps in a row."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from stecal._datasets import Observations, Paths, warn
from stecal._inventory import take_inventory
from stecal._parallel import Report, check_client, connected, progress_bar, run_each
from stecal.errors import InputError
from stecal.estimators import BayesMethod, resolve
from stecal.io.biases import read_biases
from stecal.ionosphere.prior import Prior
from stecal.network._biases import share_biases
from stecal.network._conditional import condition
from stecal.network._finishing import Findings, finish_station, stack_as_they_come
from stecal.network._members import Member, PackedTracks, read_member
from stecal.network._misfits import blame, suspect_neighbourhoods
from stecal.network._neighbours import choose_neighbours, sweep_order
from stecal.network._solution import solve
from stecal.orbits import read_orbits
from stecal.preparation import check_options
from stecal.rates import check_roti_window

_Value = TypeVar("_Value")

_MOST_NAMED = 5  # stations in one warning
_MOST_ROUNDS = 6  # of leaving out stations that misfit


def calibrate_network(
    observations: Paths | Sequence[xr.Dataset],
    orbits: Paths | xr.Dataset,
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
    client
        A ``distributed.Client`` or a scheduler's address, on whose workers each station's work is
        done. By default all is done in this process, without Dask.
    method
        ``"bayes"``, or a :class:`~stecal.BayesMethod` with a prior of your own.
    progress
        Whether to show progress bars. By default only terminals and notebooks do.
    roti_window, **options
        As for :func:`~stecal.calibrate`, but for ``position``.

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
        For a station that cannot be read, which is left out, and for one that the others
        contradict, which is calibrated alone.

    Examples
    --------
    >>> network = calibrate_network("rinex/2020/303", "COD21294.EPH.Z")  # doctest: +SKIP
    >>> network.zenith_vtec.plot(hue="station")  # doctest: +SKIP
    """
    method = _checked_method(method)
    check_client(client)
    check_roti_window(roti_window)
    check_options(**options)
    stations, orbits = _stations_and_orbits(observations, orbits)
    if options.get("position") is not None and len(stations) > 1:
        raise InputError("position is one station's. Leave it out, or mend that station's header.")
    if not isinstance(options.get("biases"), xr.Dataset | None):
        options["biases"] = read_biases(options["biases"])

    with connected(client) as client:
        run = _Runner(client, progress)
        reading = partial(read_member, orbits=orbits, prior=method.prior, options=options)
        members, tracks = _read(run, reading, stations)
        findings = _solve_jointly(run, members, method.prior)
        finishing = partial(finish_station, method=method, roti_window=roti_window)
        tasks = {name: (tracks[name], findings.get(name)) for name in tracks}
        results = (
            result.assign_attrs(warnings="\n".join(run.warnings[name]))
            for name, result in run.values("Calibrating", finishing, tasks)
        )
        network = stack_as_they_come(results, tracks)
    run.report_warnings()
    return network.assign_attrs(unusable_stations="\n".join(sorted(set(stations) - set(tracks))))


class _Runner:
    """Runs a step for each station, and keeps what each has been warned of."""

    def __init__(self, client: Any, progress: bool | None) -> None:
        self._client, self._progress = client, progress
        self.warnings: dict[str, list[str]] = defaultdict(list)

    def reports(
        self, label: str, step: Callable[[Any], _Value], tasks: Mapping[str, Any]
    ) -> Iterator[tuple[str, Report[_Value]]]:
        """Each station's name and report, in any order."""
        with progress_bar(label, "station", len(tasks), self._progress) as advance:
            for (name, _), report in run_each(partial(_on_task, step), tasks.items(), self._client):
                self.warnings[name] += report.warnings
                advance(1)
                yield name, report

    def values(
        self, label: str, step: Callable[[Any], _Value], tasks: Mapping[str, Any]
    ) -> Iterator[tuple[str, _Value]]:
        """Likewise, for a step that must not fail."""
        for name, report in self.reports(label, step, tasks):
            if report.value is None:
                raise InputError(f"{name}: {report.cause} Leave that station out, or try again.")
            yield name, report.value

    def report_warnings(self) -> None:
        """Warn once of each thing, with the stations that it concerns."""
        concerned = defaultdict(list)
        for name in sorted(self.warnings):
            for message in dict.fromkeys(self.warnings[name]):
                concerned[message].append(name)
        for message, names in concerned.items():
            more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
            warn(f"{', '.join(names[:_MOST_NAMED])}{more}: {message}")


def _on_task(step: Callable[[Any], _Value], task: tuple[str, Any]) -> _Value:
    return step(task[1])


def _checked_method(method: str | BayesMethod) -> BayesMethod:
    name, estimator = resolve(method)
    if not isinstance(estimator, BayesMethod):
        raise InputError(
            f"A joint solution needs the 3-D model, which the {name} method lacks. Leave method "
            "out, or calibrate each station alone with calibrate_many."
        )
    return estimator


def _stations_and_orbits(
    observations: Paths | Sequence[xr.Dataset], orbits: Paths | xr.Dataset
) -> tuple[dict[str, Observations], xr.Dataset]:
    given: Any = [observations] if isinstance(observations, xr.Dataset) else observations
    if isinstance(given, Sequence) and any(isinstance(item, xr.Dataset) for item in given):
        read = orbits if isinstance(orbits, xr.Dataset) else read_orbits(orbits)
        return _datasets_by_station(given), read
    inventory = take_inventory(given, None if isinstance(orbits, xr.Dataset) else orbits)
    for failure in inventory.failures:
        warn(f"{failure} It was left out.")
    if not isinstance(orbits, xr.Dataset):
        if not inventory.orbits:
            raise InputError(f"No orbits in {orbits} are of the observations' days. Give some.")
        orbits = read_orbits(inventory.orbits)
    return dict(inventory.stations), orbits


def _datasets_by_station(datasets: Sequence[Any]) -> dict[str, Observations]:
    """Datasets of one name and place are one station's. Namesakes elsewhere are numbered."""
    if not all(isinstance(item, xr.Dataset) for item in datasets):
        raise InputError("observations mixes datasets and paths. Give all in one form.")
    stations: dict[str, list[xr.Dataset]] = {}
    for dataset in datasets:
        marker = name = str(dataset.attrs.get("station") or "UNNAMED")
        number = 1
        while name in stations and not _at_one_place(dataset, stations[name][0]):
            number += 1
            name = f"{marker} {number}"
        stations.setdefault(name, []).append(dataset)
    return {name: stations[name] for name in sorted(stations)}


def _at_one_place(first: xr.Dataset, second: xr.Dataset) -> bool:
    positions = [np.asarray(one.attrs.get("position", np.zeros(3))) for one in (first, second)]
    return bool(np.linalg.norm(positions[0] - positions[1]) < 1000)


def _read(
    run: _Runner,
    reading: Callable[[tuple[str, Observations]], tuple[Member, PackedTracks]],
    stations: Mapping[str, Observations],
) -> tuple[list[Member], dict[str, PackedTracks]]:
    """The stations that can be used, in order of name."""
    reports = dict(
        run.reports("Reading", reading, {name: (name, stations[name]) for name in stations})
    )
    usable, failures = {}, []
    for name in sorted(reports):
        if (value := reports[name].value) is None:
            failures.append(f"{name}: {reports[name].cause}")
            run.warnings[name].append(f"This station was left out. {reports[name].cause}")
        else:
            usable[name] = value
    if not usable:
        raise InputError(f"No station can be calibrated. {' '.join(failures[:_MOST_NAMED])}")
    return [member for member, _ in usable.values()], {name: usable[name][1] for name in usable}


def _solve_jointly(run: _Runner, members: list[Member], prior: Prior) -> dict[str, Findings]:
    """The findings for each station that fits the others."""
    for round_number in range(1, _MOST_ROUNDS + 1):
        if len(members) < 2:
            return {}
        latitude, longitude = np.transpose([member.place for member in members])
        groups, count = share_biases(members)
        neighbours = choose_neighbours(latitude, longitude)
        stations = list(zip(members, groups, strict=True))
        tasks = {
            member.name: [stations[n] for n in (*neighbours[number], number)]
            for number, member in enumerate(members)
        }
        by_name = dict(run.values("Comparing", partial(condition, prior=prior), tasks))
        conditionals = [by_name[member.name] for member in members]
        solution = solve(conditionals, count, sweep_order(latitude, longitude))

        chi_square = np.array([one.chi_square(*solution[:2]) for one in conditionals])
        suspects = suspect_neighbourhoods(chi_square, neighbours, latitude, longitude)
        tasks = {members[group[0]].name: [stations[n] for n in group] for group in suspects}
        verdicts = run.values("Checking", partial(blame, prior=prior), tasks)
        misfits = {name for _, names in verdicts for name in names}
        if not misfits or round_number == _MOST_ROUNDS:
            break
        for name in misfits:
            run.warnings[name].append(
                "Its TEC does not fit that of the stations around it, so it was calibrated alone "
                "and had no say in theirs. Check its receiver, its position and its time tags."
            )
        members = [member for member in members if member.name not in misfits]
    return {
        member.name: Findings(
            *solution.of_groups(number, groups[number]),
            parameters=solution.parameters,
            state=member.state,
            stations=len(members),
        )
        for number, member in enumerate(members)
    }
